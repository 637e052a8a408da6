"""Whether the tests, intervals and regions of a model with curve() hold their level."""

from __future__ import annotations

import numpy as np
import pandas as pd
from command_line import run_seeded
from scipy.signal import lfilter
from scipy.special import expit

import wavestat as ws

CONDITIONS = (
    "clean",
    "skew",
    "long tails",
    "ties",
    "a mass at zero",
    "unequal groups",
    "weights",
    "correlation",
    "subjects",
    "one wild value",
    "binary",
    "counts",
)
ROWS, POINTS, SLOPE = 120, 100, 0.5
_LINES = np.exp(-0.5 * ((np.arange(POINTS) - np.linspace(4, POINTS - 5, 14)[:, None]) / 1.5) ** 2)
_BASELINES = np.cos(np.outer(np.arange(4), np.linspace(0, np.pi, POINTS)))


def spectra(rng, rows):
    """Lines of skewed heights on a wandering baseline; and the heights, standardised."""
    heights = rng.lognormal(0, 0.4, (rows, len(_LINES)))
    curves = heights @ _LINES + rng.normal(0, 0.2, (rows, 4)) @ _BASELINES
    return curves + rng.normal(0, 0.03, curves.shape), (heights - 1.083) / 0.451


def simulate(condition, rng, effect, rows=ROWS):
    """A formula, its options and data. Two lines have this effect, and z goes with one of them."""
    curves, heights = spectra(rng, rows)
    t, formula, options = np.arange(rows), "y ~ z + curve(x)", {}
    data, noise = {"t": t, "g": t // 4}, rng.normal(size=rows)
    if condition == "subjects":  # a subject's curves are alike
        own, of_own = spectra(rng, rows // 4)
        curves, heights = 0.8 * own[t // 4] + 0.6 * curves, 0.8 * of_own[t // 4] + 0.6 * heights
        formula, noise = formula + " + (1 | g)", noise + rng.normal(size=rows // 4)[t // 4]
    elif condition == "correlation":  # of the curves too
        curves, heights, noise = (
            lfilter([0.7], [1, -0.7], own - own.mean(axis=0), axis=0)
            for own in (curves, heights, noise)
        )
        options = {"along": "t"}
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
        noise[rng.integers(min(rows, ROWS))] = 1000
    z = 0.6 * heights[:, 3] + 0.8 * rng.normal(size=rows)
    mean = SLOPE * z + effect * (heights[:, 3] - heights[:, 9])
    y = np.round(mean + noise) if condition == "ties" else mean + noise
    if condition == "binary":
        y, options = 1.0 * (rng.random(rows) < expit(mean)), {"family": "binomial"}
    elif condition == "counts":
        y, options = rng.poisson(np.exp(SLOPE * z + (mean - SLOPE * z) / 3)), {"family": "poisson"}
    return formula, options, data | {"y": y, "z": z, "x": curves}


def _fits(condition, rng, runs, effect):
    for _ in range(runs):
        formula, options, data = simulate(condition, rng, effect)
        yield ws.gam(formula, data, progress=False, **options)


def size(condition, rng, runs=200):
    """The share of fits in which a curve with no effect has a p-value under 0.05."""
    return float(np.mean([fit.curves["x"].pvalue < 0.05 for fit in _fits(condition, rng, runs, 0)]))


def false_regions(condition, rng, runs=200):
    """The share of fits in which a curve with no effect has a region."""
    fits = _fits(condition, rng, runs, 0)
    return float(np.mean([len(fit.curves["x"].regions()) > 0 for fit in fits]))


def slope_coverage(condition, rng, runs=200):
    """The share of 95% intervals that hold the slope of a covariate that goes with the curve."""
    limits = np.array([fit.conf_int().loc["z"] for fit in _fits(condition, rng, runs, 1)])
    return float(np.mean((limits[:, 0] <= SLOPE) & (limits[:, 1] >= SLOPE)))


def coverage(condition, rng, runs=100):
    """The share of new rows inside their 95% prediction intervals. Their subjects are new too."""
    shares = []
    for _ in range(runs):
        formula, options, data = simulate(condition, rng, 1, 2 * ROWS)
        old, new = ({k: v[part] for k, v in data.items()} for part in np.s_[:ROWS, ROWS:])
        limits = ws.gam(formula, old, progress=False, **options).get_prediction(new).conf_int(True)
        shares.append(pd.Series(new["y"]).between(limits.lower, limits.upper).mean())
    return float(np.mean(shares))


def levels(rng):
    checks = size, false_regions, slope_coverage, coverage
    print(f"{'':16}" + "".join(f"{check.__name__:>16}" for check in checks))
    for condition in CONDITIONS:
        figures = "".join(f"{check(condition, rng):16.1%}" for check in checks)
        print(f"{condition:16}{figures}", flush=True)


if __name__ == "__main__":
    run_seeded(levels, description=__doc__)
