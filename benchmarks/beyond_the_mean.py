"""The coverage of a quantile's slope, and a forecast after a late change of level beside ETS's."""

from __future__ import annotations

import numpy as np
import pandas as pd
from command_line import run_seeded
from statsmodels.tsa.exponential_smoothing.ets import ETSModel

import wavestat as ws


def slopes(rng, runs=100, n=300):
    t = np.arange(n) / n
    for formula, curve in (("y ~ x + t", t), ("y ~ x + s(t)", np.sin(5 * t))):
        covered = []
        for x, noise in zip(rng.normal(size=(runs, n)), rng.standard_t(5, (runs, n)), strict=True):
            data = {"t": t, "x": x, "y": curve + x + (0.3 + 0.3 * t) * noise}
            fits = ws.gam(formula, data, quantile=[0.5, 0.9]).fits.values()
            covered.append([np.prod(fit.conf_int().loc["x"] - 1) < 0 for fit in fits])
        print(f"{formula}: covered at 0.5 and 0.9", np.mean(covered, axis=0).round(3))


def level_shift(rng, runs=40, n=120, steps=12):
    t, scores = np.arange(n + steps), []
    for _ in range(runs):
        y = pd.Series(0.02 * t + 6.0 * (t >= n - 15) + rng.normal(size=n + steps))
        ours = ws.gam("y ~ s(t)", {"t": t[:n], "y": y[:n]}).forecast(steps).summary_frame()
        theirs = ETSModel(y[:n], trend="add", damped_trend=True).fit(disp=False)
        theirs = theirs.get_prediction(n, n + steps - 1).summary_frame()
        future, row = y[n:].to_numpy(), []
        for table in (ours.iloc[:, [0, -2, -1]], theirs.iloc[:, [0, -2, -1]]):
            mean, low, high = table.to_numpy().T
            miss = np.maximum(np.maximum(low - future, future - high), 0)
            row.append([np.abs(future - mean).mean(), np.mean(high - low + 40 * miss)])
        scores.append(row)
    error, score = np.divide(*np.mean(scores, axis=0))
    print(f"over damped ETS: absolute error {error:.2f}, interval score {score:.2f}")


if __name__ == "__main__":
    run_seeded(slopes, level_shift, description=__doc__)
