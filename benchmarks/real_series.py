"""Known effects planted in the shipped series, and rows hidden from them, beside statsmodels."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd
from accuracy import markdown
from command_line import run_seeded
from scipy.signal import lfilter
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.structural import UnobservedComponents

import wavestat as ws

RUNS = 8
PEERS = {
    "local linear trend": lambda y, x=None: UnobservedComponents(y, "local linear trend", exog=x),
    "ARIMA(2,1,1)": lambda y, x=None: SARIMAX(y, x, order=(2, 1, 1)),
}


def series():
    load = ws.datasets.load
    found = {
        "bikes": np.log(load("bikes").bikers),
        "co2": load("co2").co2.iloc[-500:],
        "ecg": load("ecg").ecg.iloc[:600],
        "nile": load("nile").volume,
        "sunspots": load("sunspots").sunspots,
    }
    return {name: ((y - y.mean()) / y.diff().std()).to_numpy() for name, y in found.items()}


def covariates(n, rng):
    t, start = np.arange(n), rng.integers(n // 4, 3 * n // 4)
    return {
        "step": 1.0 * (t >= start),
        "window": 1.0 * ((t >= start) & (t < start + 12)),
        "cycle": np.sin(2 * np.pi * (t / rng.uniform(8, 40) + rng.uniform())),
        "slow covariate": lfilter([0.45], [1, -0.9], rng.normal(size=n)),
        "quick covariate": rng.normal(size=n),
    }


def relative(scores, by):
    """Ours over each peer's: the geometric mean over the series."""
    means = scores.groupby([by, "series"], sort=False).mean()
    ratios = means[list(PEERS)].rdiv(means.wavestat, axis=0)
    table = np.exp(np.log(ratios).groupby(by, sort=False).mean()).map("{:.2f}".format)
    return table.assign(coverage=means.covered.groupby(by, sort=False).mean().map("{:.0%}".format))


def effects(rng):
    """Gneiting and Raftery's score of a 95% interval: its width, plus 40 times any miss."""
    rows = []
    for name, y in list(series().items()) * RUNS:
        for kind, x in covariates(len(y), rng).items():
            fit = ws.gam(
                "y ~ x + s(t)", {"t": np.arange(len(y)), "x": x, "y": y + x}, progress=False
            )
            limits = {"wavestat": fit.conf_int().loc["x"].to_numpy()}
            for peer, model in PEERS.items():
                theirs = model(y + x, x).fit(disp=False)
                limits[peer] = theirs.conf_int()[[p.endswith("x1") for p in theirs.param_names]][0]
            scores = {
                k: high - low + 40 * max(low - 1, 1 - high, 0) for k, (low, high) in limits.items()
            }
            low, high = limits["wavestat"]
            rows.append({"effect": kind, "series": name, "covered": low <= 1 <= high, **scores})
    print("Our interval score over each peer's, and our coverage:\n")
    print(markdown(relative(pd.DataFrame(rows), "effect")))


def gaps(rng):
    rows = []
    for name, y in list(series().items()) * RUNS:
        t = np.arange(len(y))
        for kind, run in {"single rows": 1, "runs of four": 4}.items():
            hidden = (rng.uniform(size=len(y)) < 0.1)[t // run] & (t > 0) & (t < t[-1])
            if not hidden.any():
                continue
            fit = ws.gam("y ~ s(t)", {"t": t[~hidden], "y": y[~hidden]}, progress=False)
            ours = fit.get_prediction({"t": t[hidden]}, conditional=True).summary_frame()
            filled = {"wavestat": ours["mean"].to_numpy()}
            for peer, model in PEERS.items():
                theirs = model(np.where(hidden, np.nan, y)).fit(disp=False)
                filled[peer] = theirs.smoother_results.smoothed_forecasts[0][hidden]
            errors = {k: np.mean((values - y[hidden]) ** 2) for k, values in filled.items()}
            covered = np.mean((ours.obs_ci_lower <= y[hidden]) & (y[hidden] <= ours.obs_ci_upper))
            rows.append({"hidden": kind, "series": name, "covered": covered, **errors})
    print("\nOur squared error over each peer's, and our coverage:\n")
    print(markdown(relative(pd.DataFrame(rows), "hidden")))


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the peers' optimisers often complain
    run_seeded(effects, gaps, description=__doc__)
