# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Growth curves: which diet, and from when?
#
# Fifty chicks were given one of four protein diets, and weighed from hatching to day 21 (Crowder
# and Hand, 1990). Do the diets differ, and from what age?

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import wavestat as ws

plt.rcParams.update({"figure.figsize": (8, 3.8), "figure.constrained_layout.use": True})
chicks = ws.datasets.load("chicks").astype({"diet": "category"})

# %% [markdown]
# Each diet gets a curve, and each bird a random curve about its diet's. Growth multiplies, so we
# model the log of the weight.

# %%
fit = ws.gam("log(weight) ~ s(day, by=diet) + (s(day) | chick)", chicks)
print(fit.summary())

# %% [markdown]
# The test of equal curves has the 50 birds as its units. The `Random effect` table says how birds
# on one diet differ: in size at mid-course, in rate of growth, and in the bends of their curves.
#
# ## The curves
#
# Grey lines are the birds' own fitted curves. `random=False` gives each diet's, with its band.

# %%
_, axes = plt.subplots(1, 4, sharey=True)
days = np.linspace(0, 21, 43)
for ax, (diet, rows) in zip(axes, chicks.groupby("diet", observed=True), strict=True):
    for _, bird in rows.groupby("chick"):
        ax.plot(bird.day, np.exp(fit.fittedvalues[bird.index]), color="0.75", linewidth=0.7)
    new = pd.DataFrame({"day": days, "diet": diet})
    band = np.exp(fit.get_prediction(new, random=False).summary_frame())
    ax.fill_between(days, band.mean_ci_lower, band.mean_ci_upper, alpha=0.3, zorder=3)
    ax.plot(days, band["mean"], zorder=4)
    ax.set(title=f"diet {diet}", xlabel="day")
axes[0].set_ylabel("weight, g")
plt.show()

# %% [markdown]
# ## When does diet 3 pull ahead?
#
# A simultaneous band holds over all days at once, so we may look for the first day on which it
# leaves 1.

# %%
ratio = np.exp(fit.difference(3, 1, at=days, simultaneous=True))
_, ax = plt.subplots()
ax.fill_between(days, ratio.lower, ratio.upper, alpha=0.3)
ax.plot(days, ratio.estimate)
ax.axhline(1, color="0.4", linewidth=0.8)
ax.set(xlabel="day", ylabel="weight on diet 3 over diet 1")
plt.show()
print("The band first clears 1 on day", days[ratio.lower.to_numpy() > 1][0])

# %% [markdown]
# ## A check against the simplest analysis
#
# Welch's test on the last day's weights uses no model. It sees only the birds that were still being
# weighed, and four of the five that dropped out were on diet 1. Ours carries their curves forward.

# %%
last = chicks[chicks.day == 21]
welch = stats.ttest_ind(*(np.log(last.weight[last.diet == k]) for k in (3, 1)), equal_var=False)
ours = fit.contrast({"day": [21], "diet": [3]}, {"day": [21], "diet": [1]}, random=False).iloc[0]
limits = {"wavestat": [ours.lower, ours.upper], "Welch": list(welch.confidence_interval())}
np.exp(pd.DataFrame(limits, ["lower", "upper"]).T).round(2)

# %% tags=["remove-cell"]
assert fit.equality_test().pvalue < 0.01
assert 0.7 < np.ptp(limits["wavestat"]) / np.ptp(limits["Welch"]) < 1.4
assert ours.lower > 0
assert (chicks.groupby("chick").last().query("day < 21").diet == 1).sum() == 4
