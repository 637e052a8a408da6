# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Awkward data
#
# Real series are seldom one curve plus white noise on a regular grid. Here are five that are not.
#
# ## Gaps: what was the CO2 level while the instrument was down?
#
# The weekly record from Mauna Loa lacks 59 weeks, 18 of them in one run in 1964.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.stats import gaussian_kde

import wavestat as ws

plt.rcParams["figure.figsize"] = 8, 3.8
co2 = ws.datasets.load("co2")
model = ws.WaveletRegression("co2 ~ s(date)", co2)
white = model.fit()
window = {"xlim": pd.to_datetime(["1962-06", "1966-01"]), "ylim": (314, 325)}
white.plot().axes[0].set(**window)
plt.show()
# %%
spring = pd.DataFrame({"date": pd.to_datetime(["1964-01-18", "1964-03-28"])})
white.get_prediction(spring).summary_frame().set_axis(spring.date).round(2)

# %% [markdown]
# Across a gap the curve is a straight line. Its band swells by as much as the curve strays from
# such lines elsewhere.
#
# ## Correlated noise: is every wiggle real?

# %%
white.check()

# %%
correlated = model.fit(noise="correlated")
correlated.plot().axes[0].set(**window)
ws.compare(white=white, correlated=correlated)[["edf", "sigma"]].round(2)

# %% [markdown]
# Weather lasts longer than a week, so one week's error resembles the next. With a sigma for each
# level, the fit keeps the seasons and spends about a third fewer degrees of freedom on wiggles.
#
# ## Counts: is a rate changing?
#
# We simulate a year of daily cases, with a seasonal rate, a short outbreak, and a population at
# risk that is smaller at weekends.

# %%
rng, day = np.random.default_rng(1), np.arange(365)
rate = 0.5 + 2 * np.sin(np.pi * day / 365) ** 4 + 6 * np.exp(-(((day - 280) / 4) ** 2))
cases = pd.DataFrame({"day": day, "at_risk": np.where(day % 7 < 5, 2.0, 0.8)})
cases["count"] = rng.poisson(rate * cases.at_risk)
counts = ws.WaveletRegression(
    "count ~ s(day)", cases, family="poisson", offset="log(at_risk)"
).fit()
band = counts.get_prediction(cases.assign(at_risk=1.0)).summary_frame()
_, ax = plt.subplots(layout="constrained")
ax.plot(day, cases["count"] / cases.at_risk, ".", color="0.7", markersize=4)
ax.fill_between(day, band.mean_ci_lower, band.mean_ci_upper, alpha=0.25)
ax.plot(day, band["mean"], label="fitted")
ax.plot(day, rate, "k:", label="true")
ax.set(xlabel="day", ylabel="cases for each unit at risk")
ax.legend(frameon=False)
plt.show()
# %%
unadjusted = ws.WaveletRegression("count ~ s(day)", cases, family="poisson").fit()
ws.compare(offset=counts, none=unadjusted)[["edf", "llf", "aic"]].round(1)

# %%
counts.check()

# %% [markdown]
# ## A change point: when did the Nile's flow drop?

# %%
nile = ws.WaveletRegression("volume ~ s(year)", ws.datasets.load("nile")).fit()
nile.plot()
nile.changepoints().round(3)

# %%
nile.check()

# %% [markdown]
# ## A density: one kind of penguin, or several?
#
# Flipper lengths were recorded in whole millimetres, with a liking for multiples of five. The data
# are those of Gorman, Williams and Fraser (2014), from the Palmer Station LTER.

# %%
penguins = ws.datasets.load("penguins")
model = ws.WaveletDensity("~ flipper_length_mm", penguins)
density = model.fit()
print(density.summary())

# %%
ax = density.plot().axes[0]
grid = np.linspace(*density.support, 300)
ax.plot(grid, gaussian_kde(penguins.flipper_length_mm.dropna())(grid), "k:", label="gaussian_kde")
ax.legend(frameon=False)
fits = {method: model.fit(method=method) for method in ("root", "block", "threshold")}
ws.compare(**fits)[["edf", "llf", "aic"]].round(1)

# %% [markdown]
# ## What we learnt
#
# A gap costs precision, and the band says how much. Correlated noise passes for signal until the
# model is told of it. An offset keeps a weekly pattern in exposure out of the rate. The Nile fell
# once, from 1899 on, and is otherwise close to level. The flippers have two modes: Gentoo penguins
# are larger than the other two species.
