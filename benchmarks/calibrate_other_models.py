"""The rows of the calibration matrix for curves as the response, densities and MAVE."""

from __future__ import annotations

import numpy as np
import pandas as pd
from calibration import COLUMNS
from conditions import WILD, autoregression, averaged, covers, design, rejects, response
from scipy import stats

import wavestat as ws

CONDITIONS = tuple(name for name in COLUMNS if name != "weights")  # none of them takes any
POINTS = 16
DISTRIBUTIONS = {"skew": stats.lognorm(0.6), "long tails": stats.t(3)}


@averaged
def functional(condition, rng):
    """Each point of the curves is drawn as a response is. Correlation runs along the curve."""
    table = design(condition, rng, 45 if condition == "subjects" else 30)
    if condition == "correlation":
        y = autoregression(rng, (len(table), POINTS))
    else:
        each = "clean" if condition == "one wild value" else condition
        y = np.transpose([response(each, rng, table, 3.0) for _ in range(POINTS)])
    if condition == "one wild value":
        y[rng.integers(len(y)), rng.integers(POINTS)] = WILD
    formula = "curve(y) ~ g" + " + (1 | id)" * (condition == "subjects")
    model = ws.FunctionalRegression(formula, {"y": y, "g": table.g, "id": table.id})
    found = model.fit(permutations=256, progress=False)
    return {
        "functional: test": rejects(found.anova().pvalue["g"]),
        "functional: band covers": covers(found.band("g"), 0),
        "functional: simultaneous band covers": covers(found.band("g", True), 0) == 1,
    }


@averaged
def density(condition, rng):
    """Of 300 values, at the true percentiles 5 to 95."""
    if condition in ("unequal groups", "subjects"):
        return {}
    truth, rows = DISTRIBUTIONS.get(condition, stats.norm()), 300
    x = autoregression(rng, rows) if condition == "correlation" else truth.rvs(rows, rng)
    at, share = truth.ppf(np.linspace(0.05, 0.95, 19)), 1.0
    if condition == "ties":
        x = np.round(4 * x) / 4
    elif condition == "a mass at zero":  # judged away from it
        x, at, share = np.where(rng.uniform(size=rows) < 0.3, 0, x + 4), at + 4, 0.7
        truth = stats.norm(4)
    elif condition == "one wild value":
        x[0] = WILD
    band = ws.WaveletDensity("~ x", {"x": x}).fit().band(at)
    return {"density: band covers": covers(band, share * truth.pdf(at))}


@averaged
def mave(condition, rng):
    """Of 60 Brownian curves, with the dimension and the level given, for 60 new ones."""
    table = design(condition, rng)
    x = rng.normal(size=(len(table), POINTS)).cumsum(axis=1) / np.sqrt(POINTS)
    mean = pd.Series(3 + 2 * np.tanh(2 * x.mean(axis=1)))
    y = response(condition, rng, table, mean).to_numpy()
    is_old = rng.permutation(len(table)) < 60
    model = ws.FunctionalMAVE("y ~ curve(x)", {"y": y[is_old], "x": x[is_old]})
    predicted = model.fit(dim=1, level=2, progress=False).get_prediction({"x": x[~is_old]})
    return {
        "MAVE: mean covers": covers(predicted.conf_int(), mean[~is_old].to_numpy()),
        "MAVE: prediction interval covers": covers(predicted.conf_int(obs=True), y[~is_old]),
    }


ROWS = {
    "functional: test": functional,
    "functional: band covers": functional,
    "functional: simultaneous band covers": functional,
    "density: band covers": density,
    "MAVE: mean covers": mave,
    "MAVE: prediction interval covers": mave,
}
