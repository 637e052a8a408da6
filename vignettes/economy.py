# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Do people spend a windfall?
#
# Friedman's permanent income hypothesis says that spending follows lasting changes in income, and
# ignores passing ones. If so, the slope of spending on income rises with the time scale. Ramsey and
# Lampart (1998) looked at it in this way. We use US figures for 1959 to 2009, as per cent growth in
# each quarter.

# %%
import matplotlib.pyplot as plt
import numpy as np
import statsmodels.formula.api as smf

import wavestat as ws

plt.rcParams.update({"figure.figsize": (8, 3.8), "figure.constrained_layout.use": True})
levels = ws.datasets.load("economy").set_index("date")
growth = (100 * np.log(levels).diff()).dropna().reset_index()
fit = ws.WaveletScales("spending ~ income", growth, along="date").fit()
print(fit.summary())

# %% [markdown]
# The `Slope` table answers the question. One regression over all scales would average its rows.

# %%
slopes, overall = fit.slopes().loc["income"], smf.ols("spending ~ income", growth).fit()
_, ax = plt.subplots()
ax.errorbar(slopes.period, slopes.estimate, slopes.upper - slopes.estimate, fmt="o")
ax.axhline(overall.params["income"], color="0.5", linestyle="--", label="least squares")
ax.set(xlabel="period", ylabel="slope of spending on income")
ax.legend(frameon=False, loc="upper left")
plt.show()

# %% [markdown]
# Of a change in income that is undone within a year, little is spent. Of one that lasts two to
# four years, and so has a period of four to eight, about all is. The slopes describe how the two
# move together, and do not show which drives the other.

# %% tags=["remove-cell"]
assert slopes.upper[1] < overall.params["income"] < slopes.lower[4]
assert slopes.estimate.is_monotonic_increasing
assert slopes.lower[4] < 1 < slopes.upper[4]

# %% [markdown]
# ## The Great Moderation
#
# Output grew much more steadily from the mid-1980s. Was that so at every scale?

# %%
output = ws.WaveletScales("~ gdp", growth, along="date").fit(wavelet="db2", scales=4)
output.plot_spectrum()
plt.show()
output.variance_changes().round({"pvalue": 4, "ratio": 2})

# %% [markdown]
# The variance fell to a quarter or less at each of the three finer scales. Fifty years hold too few
# slower swings to tell. The test splits a series at halves and quarters, so its dates are rough.

# %% tags=["remove-cell"]
changes = output.variance_changes()
assert set(changes.scale) == {1, 2, 3}
assert changes.ratio.max() < 0.25
assert changes.location.dt.year.between(1982, 1986).all()
