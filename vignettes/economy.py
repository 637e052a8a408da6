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
# The variance changed once, in about 1984, and at the scale that shows it best it fell to a fifth.
# The spectrum shows the fall at the other scales too.

# %% tags=["remove-cell"]
(change,) = output.variance_changes().itertuples()
assert change.ratio < 0.25
assert 1980 < change.lower.year < 1984 < change.upper.year < 1988
assert 1983 <= change.location.year <= 1984
spectrum = output.spectrum()[0, :3]
assert (spectrum.sel(time="1995-01-01") < spectrum.sel(time="1975-01-01") / 2).all()
