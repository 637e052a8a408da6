# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Choosing a rule
#
# Antoniadis (2007) describes ten ways to shrink a wavelet coefficient. How much does the choice
# matter, and does it matter more than the threshold? We redraw the paper's Figures 1 to 5 and its
# Table 1, then tune a threshold.
#
# ## Three views of each rule

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import wavestat as ws

plt.rcParams["figure.constrained_layout.use"] = True
x = np.linspace(-4, 4, 801)
CLASSICAL = ["linear", "soft", "hard", "garrote", "firm", "scad"]
DIFFUSIVE = ["charbonnier", "perona_malik", "weickert", "tukey"]


def shrinkage_and_diffusivity(names):
    _, axes = plt.subplots(2, len(names), figsize=(9, 3.6), sharex=True, sharey="row")
    for name, (top, bottom) in zip(names, axes.T, strict=True):
        rule = ws.rules.get(name)
        top.plot(x, x, ":", color="grey")
        top.plot(x, rule.shrink(x, 1))
        bottom.plot(x, rule.diffusivity(x, 1))
        top.set_title(name)
        bottom.set_xlabel("x")
    axes[0, 0].set_ylabel("shrinkage")
    axes[1, 0].set_ylabel("diffusivity")


# %% [markdown]
# **Figure 1.** The classical rules at $\lambda = 1$, and the diffusivities that they imply.

# %%
shrinkage_and_diffusivity(CLASSICAL)

# %% [markdown]
# **Figure 2.** Four diffusivities from image processing, and the rules that they imply.

# %%
shrinkage_and_diffusivity(DIFFUSIVE)

# %% [markdown]
# **Figure 3.** The penalty that each rule minimises. One that levels off leaves large coefficients
# unbiased; one with a corner at zero gives exact zeros.

# %%
figure, axes = plt.subplots(2, 5, figsize=(9, 3.8), sharex=True)
for name, ax in zip(CLASSICAL + DIFFUSIVE, axes.flat, strict=True):
    ax.plot(x, ws.rules.get(name).penalty(x, 1))
    ax.set_title(name)
figure.supxlabel("coefficient")
figure.supylabel("penalty")
plt.show()
# %% [markdown]
# ## The rules at work
#
# **Figure 4.** The four test signals, at a signal-to-noise ratio of 3.

# %%
SIGNALS = ["heavisine", "blip", "corner", "wave"]
figure, axes = plt.subplots(2, 2, figsize=(9, 5), sharex=True)
for name, ax in zip(SIGNALS, axes.flat, strict=True):
    data = ws.signals.simulate(name, 512, snr=3, seed=0)
    ax.plot(data.t, data.y, ".", color="0.7", markersize=3)
    ax.plot(data.t, data.truth)
    ax.set_title(name)
figure.supxlabel("t")
plt.show()
# %% [markdown]
# **Figure 5.** Each rule on the blip, with the universal threshold, beside the truth in grey. The
# last two panels are a block rule and wavestat's default.

# %%
blip = ws.signals.simulate("blip", 512, snr=3, seed=0)
model = ws.WaveletRegression("y ~ s(t)", blip)
fits = {name: model.fit(rule=name, boundary="periodic") for name in [*CLASSICAL, *DIFFUSIVE]}
fits |= {"neighblock": model.fit(rule="neighblock", boundary="periodic"), "default": model.fit()}
figure, axes = plt.subplots(3, 4, figsize=(9, 6), sharex=True, sharey=True)
for (name, fit), ax in zip(fits.items(), axes.flat, strict=True):
    ax.plot(blip.t, blip.truth, color="0.7")
    ax.plot(blip.t, fit.fittedvalues, linewidth=1)
    ax.set_title(name)
figure.supxlabel("t")
plt.show()
# %%
table = ws.compare(**fits)[["edf", "aic"]]
table["true error x 1e4"] = [
    1e4 * np.mean((f.fittedvalues - blip.truth) ** 2) for f in fits.values()
]
table.round(1)

# %% [markdown]
# **Table 1.** Each rule's mean squared error over the hard rule's, in 100 runs. The page on
# [accuracy](../accuracy.md#table-1-of-the-paper) sets these ratios beside the paper's.

# %%
errors = {}
for snr in (3, 7):
    for signal in SIGNALS:
        runs = [ws.signals.simulate(signal, 512, snr, seed) for seed in range(100)]
        y, truth = np.array([run.y for run in runs]), runs[0].truth.to_numpy()
        errors[snr, signal] = {
            rule: np.mean(
                (ws.denoise(y, rule=rule, boundary="periodic", progress=False) - truth) ** 2
            )
            for rule in CLASSICAL + DIFFUSIVE
        }
errors = pd.DataFrame(errors).rename_axis(columns=["SNR", "signal"])
(errors / errors.loc["hard"]).round(2)

# %% [markdown]
# ## Tuning the threshold
#
# The soft rule does badly above because the universal threshold is too high for it. SURE and
# cross-validation both choose a lower one.

# %%
tuned = {
    name: model.fit(rule="soft", threshold=name, by_level=False, boundary="periodic")
    for name in ("universal", "sure", "cv")
}
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2))
tuned["sure"].plot_tuning(left)
tuned["cv"].plot_tuning(right)
plt.show()
# %%
pd.concat({"SURE": tuned["sure"].sure_table(), "CV": tuned["cv"].cv_table()}).query("chosen")

# %%
table = ws.compare(**tuned)[["edf", "aic"]]
table["threshold"] = [fit.threshold for fit in tuned.values()]
table["true error x 1e4"] = [
    1e4 * np.mean((f.fittedvalues - blip.truth) ** 2) for f in tuned.values()
]
table.round(3)

# %% [markdown]
# The residuals of the universal threshold still hold part of the jump. Those of the default do not.

# %%
_, axes = plt.subplots(1, 2, figsize=(9, 3), sharey=True)
for name, ax in zip(("soft", "default"), axes, strict=True):
    ax.plot(blip.t, fits[name].resid_pearson, ".", markersize=3)
    ax.set(title=name, xlabel="t", ylabel="standardised residual")

# %%
fits["default"].check()

# %% [markdown]
# ## What we learnt
#
# With the universal threshold, the rules that leave large coefficients alone (firm, Weickert,
# Tukey) are within about a quarter of the hard rule, while the soft rule, which shrinks them all,
# has up to 3.5 times its error. A tuned threshold wins back much of that. On this curve the default
# gains more than either choice does, because it averages over shifts and pays for the jump only
# once.
