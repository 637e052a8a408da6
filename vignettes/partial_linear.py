# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Measuring an effect: the Nile, and bicycle hire
#
# A partial linear model, `y ~ x + s(t)`, measures the effect of `x` while a curve takes whatever
# else changes with time. We use it for an event with a date, and then for the weather.
#
# ## How far did the Nile fall in 1899?
#
# The river's yearly flow at Aswan, in units of $10^8$ cubic metres, is lower from 1899 on
# (Cobb, 1978). A difference of means would credit that year with any slow drift as well, so we put
# a step beside a curve.

# %%
import matplotlib.pyplot as plt
import numpy as np
import statsmodels.formula.api as smf

import wavestat as ws

plt.rcParams.update({"figure.figsize": (8, 3.8), "figure.constrained_layout.use": True})
nile = ws.datasets.load("nile")
nile["after"] = (nile.year >= 1899).astype(int)
step = ws.gam("volume ~ after + s(year)", nile)
print(step.summary())

# %% [markdown]
# The row `after` is the step. A curve could jump in 1899 too, so something must tell the two apart.
# It is an assumption: the curve is taken to be no rougher there than around it.
#
# `step.plot()` would draw the curve alone. To see it with the step, we plot the predictions.

# %%
band = step.get_prediction().summary_frame()
_, ax = plt.subplots()
ax.plot(nile.year, nile.volume, ".", color="0.6")
ax.fill_between(nile.year, band.mean_ci_lower, band.mean_ci_upper, alpha=0.25)
ax.plot(nile.year, band["mean"])
ax.set(xlabel="year", ylabel="volume")
plt.show()

# %% [markdown]
# ### Beside statsmodels

# %%
fits = {
    "wavestat": step,
    "difference of means": smf.ols("volume ~ after", nile).fit(),
    "line": smf.ols("volume ~ after + year", nile).fit(),
    "spline, 5 df": smf.ols("volume ~ after + bs(year, df=5)", nile).fit(),
    "spline, 20 df": smf.ols("volume ~ after + bs(year, df=20)", nile).fit(),
}
drops = ws.compare(**fits)[["edf", "aic"]]
drops["step"] = [f.params["after"] for f in fits.values()]
drops["se"] = [f.bse["after"] for f in fits.values()]
drops.round(1)

# %% tags=["remove-cell"]
assert step.smooth_table().edf.iloc[0] < 2.5
assert abs(drops.step["wavestat"] - drops.step["line"]) < drops.se["wavestat"] / 2
assert drops.se["spline, 20 df"] > 2 * drops.se["wavestat"]
assert -drops.step["spline, 20 df"] < 2 * drops.se["spline, 20 df"]
assert 0.2 < -step.params["after"] / nile.volume[nile.after == 0].mean() < 0.3

# %% [markdown]
# The flow fell by about a quarter. Once the step is in the model, wavestat finds that the rest is
# close to a line, and so agrees with the regression on a line. With a spline the answer rests on
# the degrees of freedom that you pick: at 20, the fall is within two standard errors of zero.
#
# ## Does the weather change how many bicycles are hired?
#
# These are the daily hires in Washington in 2011, from Fanaee-T and Gama (2013). Temperature
# follows the seasons, but so do daylight and holidays. We want the effect of the weather with the
# time of year held fixed. `temp` and `hum` are both scaled to lie between 0 and 1. One day has an
# impossible humidity of 0, so we leave it out.

# %%
bikes = ws.datasets.load("bikes").query("hum > 0")
FORMULA = "np.log(bikers) ~ temp + hum + s(date)"
fit = ws.gam(FORMULA, bikes)
print(fit.summary())

# %%
fit.plot()
plt.show()

# %% [markdown]
# The points are the log hires less the effects of temperature and humidity. The curve rises through
# the spring and falls late in the year. A few days lie far below it, and the `Noise` line says that
# the fit took them for the long tail of the errors. `check()` tests what that noise model leaves.

# %%
fit.check().round(3)

# %% tags=["remove-cell"]
assert "heavy" in fit.noise.kinds
assert fit.edf < 30
assert list(fit.check().flagged) == [False, False, True]

# %% [markdown]
# The correlation and the changing variance are accounted for. The worst days are flagged still:
# they all lie on one side, further out than a symmetric tail expects.
#
# ### Beside least squares and a spline
#
# We add two variants of our own: errors taken as independent and Gaussian, and the penalised slopes
# of Antoniadis (2007).

# %%
bikes["day"] = bikes.date.dt.day_of_year
fits = {
    "wavestat": fit,
    "wavestat, white noise": ws.gam(FORMULA, bikes, noise="white"),
    "wavestat, penalised slopes": ws.gam(FORMULA, bikes, slopes="penalized"),
    "no curve": smf.ols("np.log(bikers) ~ temp + hum", bikes).fit(),
    "spline, 12 df": smf.ols("np.log(bikers) ~ temp + hum + bs(day, df=12)", bikes).fit(),
}
slopes = ws.compare(**fits)[["edf"]]
for name in ("temp", "hum"):
    slopes[name] = [f.params[name] for f in fits.values()]
    slopes[f"se({name})"] = [f.bse[name] for f in fits.values()]
slopes.round(2)

# %% tags=["remove-cell"]
assert (slopes.hum < -2 * slopes["se(hum)"]).all()
assert slopes.temp["no curve"] > 2 * slopes.temp["wavestat"]

# %% [markdown]
# Every fit finds fewer hires on humid days. Without a curve, temperature gets the credit for the
# whole summer, and its slope is more than twice ours.
#
# ### Can it be too hot?
#
# One slope cannot say so. We add a square, and hold the kinds of noise fixed so that only the terms
# differ.

# %%
noise = list(fit.noise.kinds)
bent = ws.gam(f"{FORMULA} + I(temp**2)", bikes, noise=noise)
print(bent.anova().to_string(float_format="{:.3f}".format))

# %%
best = -bent.params["temp"] / (2 * bent.params["I(temp ** 2)"])
print(f"Hires peak at temp = {best:.2f}; {(bikes.temp > best).mean():.0%} of days are hotter.")
print(f"Ten points more humidity change hires by {np.expm1(bent.params['hum'] / 10):.0%}.")

# %% tags=["remove-cell"]
assert bent.params["I(temp ** 2)"] < 0
assert bent.pvalues["I(temp ** 2)"] < 0.001
assert 0.15 < (bikes.temp > best).mean() < 0.5

# %% [markdown]
# The square is needed, and its peak is well inside the range of the data. At a given time of year,
# warmth brings out more riders up to a point, and fewer beyond it. The single slope of the first
# fit was an average of the two.
