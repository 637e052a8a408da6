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
# An ECG is quiet for most of each heartbeat, and then changes by its whole range within a few
# samples. Can we take the noise out of the quiet stretches without blunting the beats?

# %%
import matplotlib.pyplot as plt
import pandas as pd

import wavestat as ws

plt.rcParams["figure.figsize"] = 8, 4
ecg = ws.datasets.load("ecg")
model = ws.WaveletRegression("ecg ~ s(t)", ecg)
fit = model.fit()
print(fit.summary())

# %% [markdown]
# A bare `fit()` needs no tuning. The last lines of the summary say what it chose.

# %%
figure, (whole, detail) = plt.subplots(2, figsize=(8, 6), layout="constrained")
fit.plot(whole)
fit.plot(detail)
detail.set(xlim=(230, 480), ylim=(-75, 0))
plt.show()
# %% [markdown]
# The lower panel shows the fit and its 95% band between two beats. The coefficients show where the
# fit spends its degrees of freedom: at the finest level on the three beats, but at level 8
# everywhere.

# %%
fit.plot_coefs()
plt.show()
# %%
fit.level_table().round(2)

# %% [markdown]
# They are an xarray, so it is easy to ask where the largest coefficient of a level lies.

# %%
level = abs(fit.coefs.sel(level=7))
float(level.location[level.argmax("position")])

# %% [markdown]
# ## Is the noise what the model assumed?

# %%
fit.check()

# %%
fit.plot_diagnostics()
plt.show()
# %% [markdown]
# The noise is not white: it has a ripple about six samples long, like mains hum. The first fit
# measured sigma at the finest scale, where there is least noise, and took the ripple for signal.
# `check()` names the remedy. We fit that, and two textbook estimators beside it.

# %%
fits = {
    "default": fit,
    "correlated": model.fit(noise="correlated"),
    "VisuShrink": model.fit(rule="soft", noise="correlated"),
    "linear": model.fit(rule="linear", noise="correlated"),
}
ws.compare(**fits).drop(columns="formula").round(2)

# %% [markdown]
# AIC and GCV assume independent errors, so they favour the fit that follows the correlated noise.
# What we asked about can be measured directly: the height left in the tallest beat, and the
# roughness left between beats.

# %%
curves = pd.DataFrame({"data": ecg.ecg} | {name: f.fittedvalues for name, f in fits.items()})
pd.DataFrame({"tallest beat": curves.max(), "roughness": curves[330:480].diff().std()}).round(2)

# %%
fits["correlated"].plot().axes[0].set(xlim=(230, 480), ylim=(-75, 0))
plt.show()

# %% [markdown]
# ## What we learnt
#
# With the right noise model, the default keeps the beats' height and smooths the stretches between
# them. Soft thresholding smooths too, but shaves the beats. The linear rule, which like a spline
# treats every place alike, has to stay rough everywhere in order to follow the beats.
