"""Small tables with what real data bring: the columns of the calibration matrix."""

from __future__ import annotations

from functools import wraps

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import wavestat as ws

ROWS, SUBJECTS, CORRELATION, WILD = 120, 15, 0.8, 50


def averaged(one_run):
    """A measure, from a function that gives {label: hit or share} for one simulation.

    A draw that is refused, such as one whose events a factor separates, is left out. If most are,
    the cell is a refusal.
    """

    @wraps(one_run)
    def measure(condition, rng, runs):
        found = []
        for run in range(1, runs + 1):
            try:
                found.append(one_run(condition, rng))
            except ws.InputError:
                if run - len(found) > runs / 2:
                    raise
        return pd.DataFrame(found, dtype=float).mean().to_dict()

    return measure


def rejects(pvalue):
    """A missing p-value counts against the test."""
    return not pvalue > 0.05


def covers(table, truth):
    return np.mean((np.asarray(table["lower"]) <= truth) & (truth <= np.asarray(table["upper"])))


def autoregression(rng, shape):
    """Stationary along the last axis, with variance 1."""
    shocks = rng.normal(size=shape)
    shocks[..., 1:] *= np.sqrt(1 - CORRELATION**2)
    return lfilter([1], [1, -CORRELATION], shocks)


def design(condition, rng, rows=ROWS):
    """A time t, covariates x and u, factors g and h, subjects and weights."""
    t = (np.arange(rows) + 0.5) / rows
    subject = rng.permutation(rows) % SUBJECTS
    table = {
        "t": (np.floor(t * 20) + 0.5) / 20 if condition == "ties" else t,
        "x": autoregression(rng, rows) if condition == "correlation" else rng.normal(size=rows),
        "u": rng.uniform(size=rows),
        "g": np.where(subject < (3 if condition == "unequal groups" else 7), "b", "a"),
        "h": np.array(["p", "q", "r"])[rng.permutation(rows) % 3],
        "id": subject,
        "level": rng.normal(size=SUBJECTS)[subject] * (condition == "subjects"),
        "w": rng.lognormal(size=rows) if condition == "weights" else 1.0,
    }
    return pd.DataFrame(table)


def response(condition, rng, table, mean):
    """Measurements with this positive mean, given the subjects' levels."""
    rows = len(table)
    if condition == "a mass at zero":
        chance = 0.15 + 0.5 * table.t
        return mean * (rng.uniform(size=rows) < chance) * rng.exponential(size=rows) / chance
    if condition == "skew":
        noise = rng.exponential(size=rows) - 1
    elif condition == "long tails":
        noise = rng.standard_t(3, rows)
    elif condition == "correlation":
        noise = autoregression(rng, rows)
    else:
        noise = rng.normal(size=rows) / np.sqrt(table.w.to_numpy())
    if condition == "unequal groups":
        noise = noise * np.where(table.g == "b", 3, 1)
    if condition == "one wild value":
        noise[rng.integers(rows)] = WILD
    y = mean + table.level + noise
    return y.round() if condition == "ties" else y


def fit(condition, terms, table, **options):
    """The default fit. The weights and the subjects are declared, and nothing else is."""
    if condition == "weights":
        options["weights"] = "w"
    if condition == "subjects" and "| id" not in terms:
        terms += " + (1 | id)"
    return ws.gam(f"y ~ {terms}", table, progress=False, **options)
