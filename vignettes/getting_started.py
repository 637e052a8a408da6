# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Getting started: an electrocardiogram
#
# An ECG is quiet for most of each heartbeat, and then crosses its whole range within a few samples.
# Can we take the noise out of the quiet stretches without blunting the beats?
#
# ## A first fit
#
# `ws.gam` takes a formula and a data frame. As in mgcv, `s(t)` stands for an unknown curve in `t`.

# %%
import matplotlib.pyplot as plt
import pandas as pd
import statsmodels.formula.api as smf
from scipy.interpolate import make_smoothing_spline

import wavestat as ws

plt.rcParams.update({"figure.figsize": (8, 4), "figure.constrained_layout.use": True})
ecg = ws.datasets.load("ecg")
fit = ws.gam("ecg ~ s(t)", ecg)
print(fit.summary())

# %% [markdown]
# Read three things first:
#
# - `edf`, the effective degrees of freedom, is the number of parameters that the curve is worth.
# - `sigma` is the standard deviation of the noise.
# - `Noise` is what the fit found out about the errors. It takes these to be independent.

# %%
QUIET = {"xlim": (320, 480), "ylim": (-60, -15)}
_, (whole, detail) = plt.subplots(2, figsize=(8, 5.5))
fit.plot(whole)
fit.plot(detail)
detail.set(**QUIET)
plt.show()

# %% [markdown]
# The curve climbs all three beats. Between two of them, in the lower panel, it follows a ripple in
# the data. The shading is a 95% band for the curve, not for the points.
#
# ## Is the ripple noise?
#
# The data alone cannot say whether a ripple is a rough curve or correlated noise. Muscles and the
# mains add such noise to an ECG, so we say so with `noise="correlated"`.

# %%
default, fit = fit, ws.gam("ecg ~ s(t)", ecg, noise="correlated")
fit.plot().axes[0].set(**QUIET)
plt.show()

# %%
ws.compare(default=default, correlated=fit)[["noise", "edf", "sigma"]].round(1)

# %% tags=["remove-cell"]
assert default.noise.kinds == ("white",)
assert default.edf > 1.25 * fit.edf

# %% [markdown]
# This fit leaves out most of the ripple, and spends far fewer degrees of freedom. Its band allows
# for the correlation.
#
# ## Beside a spline
#
# We try three other smoothers: a regression spline with 60 degrees of freedom, a smoothing spline
# tuned by generalised cross-validation (GCV), and soft thresholding, the textbook wavelet method.

# %%
curves = pd.DataFrame(
    {
        "wavestat": fit.fittedvalues,
        "spline, 60 df": smf.ols("ecg ~ bs(t, df=60)", ecg).fit().fittedvalues,
        "spline by GCV": make_smoothing_spline(ecg.t, ecg.ecg)(ecg.t),
        "soft threshold": ws.gam("ecg ~ s(t)", ecg, rule="soft", noise="correlated").fittedvalues,
    }
)
_, axes = plt.subplots(4, 2, figsize=(8, 7), sharex="col", width_ratios=[1, 2])
for name, (beat, quiet) in zip(curves, axes, strict=True):
    for ax in (beat, quiet):
        ax.plot(ecg.t, ecg.ecg, ".", color="0.65", markersize=4)
        ax.plot(ecg.t, curves[name])
    beat.set(xlim=(170, 215), ylabel=name)
    quiet.set(**QUIET)
axes[0, 0].set_title("the tallest beat")
axes[0, 1].set_title("between beats")
plt.show()

# %% [markdown]
# Two numbers sum that up: the height left in the tallest beat, and the roughness left in a quiet
# stretch, as the standard deviation of the steps from one sample to the next.

# %%
curves.insert(0, "data", ecg.ecg)
scores = pd.DataFrame({"height": curves.max(), "roughness": curves[330:450].diff().std()})
scores.round(2)

# %% tags=["remove-cell"]
kept = scores / scores.loc["data"]
assert "correlated" in fit.noise.kinds
assert kept.height["wavestat"] > 0.98
assert kept.roughness["wavestat"] < 0.5
assert kept.height["spline, 60 df"] < 0.5
assert kept.roughness["spline, 60 df"] < 0.2
assert kept.height["spline by GCV"] > 0.98
assert kept.roughness["spline by GCV"] > 0.75
assert kept.height["soft threshold"] < 0.9

# %% [markdown]
# Each spline is equally flexible everywhere, so it must choose. The stiff one is smooth between
# beats, but reaches less than half the height. The one tuned by GCV keeps the height, and most of
# the ripple too. Soft thresholding shaves more than a tenth off the beat. wavestat keeps over 98%
# of the height and under half the roughness.
#
# ## How it does both
#
# A wavelet is a short wiggle with a place and a width. Any curve is a sum of wavelets, and the
# *coefficients* say how much of each it holds. They come in *levels*, each with wavelets half as
# wide as the one before. The fit keeps the coefficients that stand out from the noise, and shrinks
# the rest towards zero.

# %%
fit.plot_coefs()
plt.show()

# %% [markdown]
# At the finest levels, the large coefficients are at the three beats. So the curve has fine detail
# there, and little elsewhere.
#
# ## The answer
#
# Yes: told that the ripple is noise, the fit smooths the quiet stretches and leaves the beats their
# height. The [next vignette](hurricane.py) finds and measures a jump.
