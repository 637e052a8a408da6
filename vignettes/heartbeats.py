# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Heartbeats: the waves of an ECG
#
# Each beat has a small P wave, a tall and narrow R wave, and a broad T wave. They stand on a
# baseline that wanders by more than the small waves are high. The record is the one that comes
# with PyWavelets, which gives neither its unit nor its sampling rate.

# %%
import matplotlib.pyplot as plt
from scipy.signal import find_peaks

import wavestat as ws

plt.rcParams["figure.figsize"] = 8, 4
data = ws.datasets.load("ecg")
fit = ws.gam("ecg ~ s(t)", data)
fit.plot_peaks()
plt.show()

# %% [markdown]
# Three beats give nine peaks. The band of the baseline widens under each wave, where no row shows
# it, and the standard errors include that.

# %%
waves = fit.peaks().assign(wave=list("PRT") * 3, beat=[1, 1, 1, 2, 2, 2, 3, 3, 3])
waves[["wave", "location", "location_se", "height", "height_se", "width", "pvalue"]].round(2)

# %% [markdown]
# ## Intervals
#
# The R waves are placed to a small part of a sample, so the two intervals between them can be told
# apart. The P and T waves are lower and rounder, and their places are less certain.

# %%
places = waves.pivot(index="beat", columns="wave", values="location")
places.assign(RR=places.R.diff(), P_to_R=places.R - places.P, R_to_T=places["T"] - places.R).round(
    1
)

# %% [markdown]
# ## Beside a threshold
#
# SciPy's `find_peaks` gives the same count if it is told a suitable prominence, which we could
# choose here only because we know the answer.

# %%
counts = {least: len(find_peaks(data.ecg, prominence=least)[0]) for least in (2, 5, 20, 100)}
counts

# %% tags=["remove-cell"]
tall = waves[waves.wave == "R"]
assert tall.height.min() > 4 * waves[waves.wave != "R"].height.max()
assert tall.location_se.max() < 0.2
assert abs(places.R.diff().diff().iloc[-1]) > 5 * tall.location_se.max()
assert counts[2] > counts[20] == len(waves) > counts[100]

# %% [markdown]
# ## The answer
#
# The beats are about 330 samples apart, and each has all three waves. The Q wave just before each
# R wave points down, so it is not in this table.
