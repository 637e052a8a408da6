# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Partial linear models: bike hire and the weather
#
# How much does a warmer or a more humid day change the number of bicycles hired in Washington?
# Temperature follows the seasons, and so do holidays, daylight and the growth of the scheme. We
# want the effect of the weather with all of that held fixed, storms and Christmas included.
#
# The data are those of Fanaee-T and Gama (2013). `temp` is degrees Celsius over 41, and `hum` is
# relative humidity from 0 to 1. One day has an impossible humidity of 0, so we leave it out.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import wavestat as ws

plt.rcParams["figure.figsize"] = 8, 4
bikes = ws.datasets.load("bikes").query("hum > 0")
model = ws.PartialLinearWavelet("np.log(bikers) ~ temp + hum + s(date)", bikes)
fit = model.fit()
print(fit.summary())

# %%
fit.plot()
plt.show()
# %% [markdown]
# The curve has the rise of spring, and sharp dips: snow in January, Hurricane Irene in late August,
# Christmas.
#
# ## Beside least squares and a spline

# %%
bikes = bikes.assign(day=bikes.date.dt.day_of_year)
fits = {
    "OLS": smf.ols("np.log(bikers) ~ temp + hum", bikes).fit(),
    "spline": smf.ols("np.log(bikers) ~ temp + hum + bs(day, df=12)", bikes).fit(),
    "penalized": model.fit(slopes="penalized"),
    "refit": fit,
}
ws.compare(**fits).drop(columns="formula").round(3)


# %%
def slopes(fits):
    rows = {
        name: {v: f"{f.params[v]:.2f} ({f.bse[v]:.2f})" for v in ("temp", "hum")}
        for name, f in fits.items()
    }
    return pd.DataFrame(rows).T


slopes(fits)

# %% [markdown]
# Least squares credits temperature with the whole of summer. The spline takes out the seasons, but
# leaves each storm to pull on the slopes. The paper's penalized slopes cap that pull. The
# refitted ones leave those days out, and so describe ordinary weather.
#
# ## The residuals

# %%
fit.check()

# %%
fit.plot_diagnostics()
plt.show()
# %% [markdown]
# `check()` finds heavy tails and correlation. Whether a storm is part of the curve or an outlier is
# ours to say. If we want the slow course of the year alone, we call it noise:

# %%
robust = model.fit(noise="heavy")
robust.plot()
plt.show()
# %%
slopes({"white": fit, "heavy": robust, "correlated": model.fit(noise="correlated")})

# %% [markdown]
# ## Why refit the slopes?
#
# Here we do not know the truth, so we simulate. The covariate shares the jumps of the curve, and
# its true slope is 1.

# %%
rng, t = np.random.default_rng(0), np.arange(1024) / 1024
f = ws.signals.blocks(t) / 2
rows = []
for _ in range(50):
    x = 0.5 * f + rng.normal(size=1024)
    data = {"t": t, "x": x, "y": x + f + rng.normal(0, 0.25, 1024)}
    for method in ("penalized", "refit"):
        run = ws.PartialLinearWavelet("y ~ x + s(t)", data).fit(slopes=method)
        low, high = run.conf_int().loc["x"]
        rows.append({"slopes": method, "estimate": run.params["x"], "covers": low < 1 < high})
pd.DataFrame(rows).groupby("slopes").mean().round(3)

# %% [markdown]
# ## What we learnt
#
# A more humid day has fewer hires and a warmer one more, under every noise model. The effect of
# temperature is far smaller than least squares says, and far less certain, because only its
# day-to-day changes can be told from the seasons. The paper's slopes are biased when a covariate
# shares the curve's features, which is why refitting is the default.
