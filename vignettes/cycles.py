# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Cycles of the sun and of business
#
# The sun's cycle lasts about 11 years. Has it always, and is there a slower one too? We use the
# yearly sunspot numbers of the US National Geophysical Data Center, in square roots.

# %%
import matplotlib.pyplot as plt
import numpy as np

import wavestat as ws

plt.rcParams.update({"figure.figsize": (8, 4.2), "figure.constrained_layout.use": True})
sunspots = ws.datasets.load("sunspots")
power = ws.WaveletScales("~ sqrt(sunspots)", sunspots, along="year").fit(progress=False).power()
power.plot()
plt.show()
power.regions().round(3)

# %% [markdown]
# One region runs through the record. It weakens and slows around 1800, in the Dalton minimum.
# Averaged over time, the power also has a small peak near a century.

# %%
power.plot_average()
plt.show()

# %% [markdown]
# That peak has no region. Three centuries hold three such cycles, most of them inside the cone of
# influence, and red noise makes patches like that by chance.

# %% tags=["remove-cell"]
(cycle,) = power.regions().itertuples()
assert 10 < cycle.period < 11.5
assert cycle.end - cycle.start > 250
assert 80 < power.average().sel(period=slice(30, None)).idxmax() < 110

# %% [markdown]
# ## Does spending lead output?
#
# These are US figures from FRED, as per cent growth in each quarter.

# %%
levels = ws.datasets.load("economy").set_index("date")
growth = (100 * np.log(levels).diff()).dropna().reset_index()
fit = ws.WaveletScales("~ spending + gdp", growth, along="date").fit(progress=False)
coherence = fit.coherence("spending", "gdp")
coherence.plot()
plt.show()
coherence.regions().round({"period": 1, "shortest": 1, "longest": 1, "lag": 2, "phase": 2})

# %% [markdown]
# At the periods of business cycles the two move together, and the arrows tilt upwards: spending
# leads, by about half a quarter. Correlations at a range of lags say the same with intervals,
# though for the whole record at once.

# %%
fit.plot_correlation("spending", "gdp", range(-8, 9))
plt.show()

# %% [markdown]
# At the slower scales, the peaks lie a little to the right of zero. A lead does not show a cause,
# and spending is itself the largest part of output.

# %% tags=["remove-cell"]
assert 0.25 < coherence.regions().lag[0] < 0.75
by_lag = fit.correlation("spending", "gdp", [-1, 1]).estimate
assert (by_lag.loc[1] > by_lag.loc[-1]).all()
