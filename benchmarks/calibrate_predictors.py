"""The rows of the calibration matrix for a curve as a predictor."""

from __future__ import annotations

import numpy as np
from calibration import COLUMNS
from conditions import autoregression, averaged, covers, rejects

import wavestat as ws

CONDITIONS = COLUMNS
FITTED, POINTS, SLOPE, WILD = 120, 100, 0.5, 1e4
_LINES = np.exp(-0.5 * ((np.arange(POINTS) - np.linspace(4, POINTS - 5, 14)[:, None]) / 1.5) ** 2)
_BASELINES = np.cos(np.outer(np.arange(4), np.linspace(0, np.pi, POINTS)))


def spectra(condition, rng, subject):
    """Lines of skewed heights on a wandering baseline; and the heights, standardised."""
    shape = len(subject), len(_LINES) + len(_BASELINES)
    draws = rng.normal(size=shape)
    if condition == "subjects":  # a subject's curves are alike
        draws = 0.6 * draws + 0.8 * rng.normal(size=shape)[subject]
    elif condition == "correlation":  # and so are those of neighbouring times
        draws = autoregression(rng, shape[::-1]).T
    heights = np.exp(0.4 * draws[:, : len(_LINES)])
    curves = heights @ _LINES + 0.2 * draws[:, len(_LINES) :] @ _BASELINES
    return curves + rng.normal(0, 0.03, curves.shape), (heights - 1.083) / 0.451


def simulate(condition, rng, rows):
    """A formula, its options and data. Two lines of x have an effect, and z goes with one."""
    t, formula, options = np.arange(rows), "y ~ z + curve(x) + curve(idle)", {}
    data, noise = {"t": t, "g": t // 4}, rng.normal(size=rows)
    (curves, heights), (idle, _) = (spectra(condition, rng, data["g"]) for _ in range(2))
    if condition == "subjects":
        formula, noise = formula + " + (1 | g)", noise + rng.normal(size=rows)[data["g"]]
    elif condition == "correlation":
        noise, options = autoregression(rng, rows), {"along": "t"}
    elif condition == "skew":
        noise = rng.exponential(size=rows) - 1
    elif condition == "long tails":
        noise = rng.standard_t(3, rows)
    elif condition == "a mass at zero":
        noise = (rng.random(rows) < 0.4) * rng.exponential(2.5, rows)
    elif condition == "unequal groups":  # the smaller is louder
        data["g"] = t % 5 == 0
        formula, noise = formula + " + g", np.where(data["g"], 1 + 3 * noise, noise)
    elif condition == "weights":
        data["w"], options = rng.lognormal(size=rows), {"weights": "w"}
        noise = noise / np.sqrt(data["w"])
    elif condition == "one wild value":
        noise[rng.integers(FITTED)] = WILD
    z = 0.6 * heights[:, 3] + 0.8 * rng.normal(size=rows)
    y = SLOPE * z + heights[:, 3] - heights[:, 9] + noise
    y = y.round() if condition == "ties" else y
    return formula, options, data | {"y": y, "z": z, "x": curves, "idle": idle}


@averaged
def predictors(condition, rng):
    """The new rows are later, and of new subjects."""
    formula, options, data = simulate(condition, rng, 2 * FITTED)
    old, new = ({k: v[part] for k, v in data.items()} for part in np.s_[:FITTED, FITTED:])
    found = ws.gam(formula, old, progress=False, **options)
    idle, limits = found.curves["idle"], found.get_prediction(new).conf_int(obs=True)
    lower, upper = found.conf_int().loc["z"]
    return {
        "curve(): test": rejects(idle.pvalue),
        "curve(): a false region": len(idle.regions()) > 0,
        "curve(): slope covers": lower <= SLOPE <= upper,
        "curve(): new row covers": covers(limits, new["y"]),
    }


ROWS = {
    f"curve(): {row}": predictors
    for row in ("test", "a false region", "slope covers", "new row covers")
}
