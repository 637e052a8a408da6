# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Spectra: fat from near-infrared light
#
# Measuring the fat in minced meat by chemistry is slow. Can we read it from the sample's
# near-infrared spectrum instead? The data were recorded on a Tecator Infratec Food and Feed
# Analyzer. As is usual with them, we train on the first 172 samples and test on the other 43.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.cross_decomposition import PLSRegression
from sklearn.model_selection import GridSearchCV

import wavestat as ws

plt.rcParams["figure.figsize"] = 7, 4.5
tecator = ws.datasets.load("tecator")
train, test = tecator[:172], tecator[172:]
model = ws.FunctionalMAVE('fat ~ curve("x_*")', train)
fit = model.fit(progress=False)
print(fit.summary())

# %% [markdown]
# Cross-validation chose the resolution and the number of directions.

# %%
fit.plot_tuning()
plt.show()
# %%
fit.plot()
plt.show()
# %% [markdown]
# ## Beside partial least squares
#
# Like PLS, the term `curve()` in `gam` is linear in the spectrum.

# %%
fits = {
    "default": fit,
    "local linear link": model.fit(link="local_linear", progress=False),
    "one direction": model.fit(dim=1, progress=False),
}
ws.compare(**fits).drop(columns="formula").round(3)

# %%
search = GridSearchCV(
    PLSRegression(), {"n_components": range(1, 21)}, scoring="neg_mean_squared_error"
)
pls = search.fit(train.filter(like="x_"), train.fat)
predictions = pd.DataFrame({name: f.predict(test) for name, f in fits.items()})
linear = ws.gam('fat ~ curve("x_*")', train, progress=False)
predictions["curve() in gam"] = linear.predict(test)
predictions["PLS"] = pls.predict(test.filter(like="x_")).ravel()
squares = predictions.sub(test.fat, axis=0) ** 2
unseen = ~tecator.duplicated()[172:]
rmse = np.sqrt(pd.DataFrame({"test RMSE": squares.mean(), "without twins": squares[unseen].mean()}))
print(f"{(~unseen).sum()} test samples are exact copies of earlier ones.")
rmse.round(2)

# %% [markdown]
# A copy of a training sample is no test, so the second column leaves the copies out. Next we count
# the test samples inside their 95% prediction intervals, and look at the residuals.

# %%
intervals = fit.get_prediction(test).summary_frame()
print(f"{test.fat.between(intervals.obs_ci_lower, intervals.obs_ci_upper).sum()} of 43 inside")
fit.plot_diagnostics()
plt.show()
# %% [markdown]
# ## The paper's Model 1
#
# With simulated curves we know the answer. $X$ is Brownian motion, and
# $Y = \exp\langle\beta_1, X\rangle + \exp|\langle\beta_2, X\rangle| + 0.1\varepsilon$, with
# $\beta_1 \propto \sin(3\pi t/2)$ and $\beta_2 \propto \sin(5\pi t/2)$ of unit norm.

# %%
rng, t = np.random.default_rng(0), np.arange(1, 129) / 128
curves = rng.normal(size=(200, 128)).cumsum(axis=1) / np.sqrt(128)
truth = curves @ (np.sqrt(2) * np.sin(np.outer(t, [1.5 * np.pi, 2.5 * np.pi]))) / 128
y = np.exp(truth[:, 0]) + np.exp(np.abs(truth[:, 1])) + rng.normal(0, 0.1, 200)
simulated = ws.FunctionalMAVE("y ~ curve(x)", {"y": y, "x": curves}).fit(progress=False)
simulated

# %% [markdown]
# **Figure 6.** The true projections against the estimated ones. Only the plane of the two indices
# is identified, so we first express each true index in that plane, by least squares.

# %%
plane = np.column_stack([np.ones(200), simulated.indices])
estimated = plane @ np.linalg.lstsq(plane, truth, rcond=None)[0]
_, axes = plt.subplots(1, 2, figsize=(8, 3.8), layout="constrained")
for k, ax in enumerate(axes):
    ax.plot(truth[:, k], estimated[:, k], ".")
    ax.axline((0, 0), slope=1, color="grey", linewidth=0.8)
    ax.set(xlabel=f"true index {k + 1}", ylabel="estimated")
    ax.set_title(f"correlation {np.corrcoef(truth[:, k], estimated[:, k])[0, 1]:.3f}")

# %% tags=["remove-cell"]
assert fit.dim == simulated.dim == 2
assert (rmse.loc["PLS"] > 3 * rmse.loc["default"]).all()
assert (rmse.loc["curve() in gam"] < 1.1 * rmse.loc["PLS"]).all()
assert test.fat.between(intervals.obs_ci_lower, intervals.obs_ci_upper).mean() > 0.9
assert min(np.corrcoef(truth[:, k], estimated[:, k])[0, 1] for k in range(2)) > 0.98

# %% [markdown]
# ## The answer
#
# The spectrum does give the fat. Two indices with a smooth link have under a third of the error of
# the two linear methods, and the prediction intervals hold on the test samples. On the paper's
# model, MAVE finds both directions, although the response is symmetric in the second.
