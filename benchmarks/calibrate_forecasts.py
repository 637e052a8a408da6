"""How often a forecast's 95% interval holds the next values, under each kind of data."""

from __future__ import annotations

import numpy as np
import pandas as pd
from calibration import COLUMNS
from scipy.signal import lfilter

import wavestat as ws

CONDITIONS = COLUMNS
PAST, AHEAD = 100, 6


def simulate(condition, rng):
    """A formula, its options, and rows about a gentle trend for the past and the future."""
    each = {"ties": 3, "unequal groups": 2, "subjects": 8}.get(condition, 1)
    t, g = np.divmod(np.arange((PAST + AHEAD) * each), each)
    trend, noise = 2 + np.sin(t / 40 + rng.uniform(0, 2 * np.pi)), rng.normal(size=len(t))
    data, formula, options = pd.DataFrame({"t": t, "g": g}), "y ~ s(t)", {}
    if condition == "skew":
        noise = rng.exponential(size=len(t)) - 1
    elif condition == "long tails":
        noise = rng.standard_t(3, len(t))
    elif condition == "ties":  # of the times, and of the values
        noise = np.round(trend + noise) - trend
    elif condition == "a mass at zero":
        noise = trend * ((rng.random(len(t)) < 0.4) * rng.exponential(2.5, len(t)) - 1)
    elif condition == "unequal groups":  # the second is louder, and starts late
        formula, noise = "y ~ s(t, by=g)", np.where((g == 1) & (t < 60), np.nan, noise * 4**g)
    elif condition == "weights":
        data["w"], options = rng.lognormal(size=len(t)), {"weights": "w"}
        noise = noise / np.sqrt(data.w)
    elif condition == "correlation":
        noise = lfilter([1], [1, -0.7], noise)
    elif condition == "subjects":
        formula, noise = "y ~ s(t) + (1 | g)", noise + rng.normal(0, 2, each)[g]
    elif condition == "one wild value":
        noise[rng.integers(PAST)] = 1000
    return formula, options, data.assign(y=trend + noise)


def coverage(condition, rng, runs):
    """The share of new rows inside their intervals. A refusal is raised as an InputError.

    With groups it is the worse group's share, and with subjects the worse of a known subject's
    and a new one's.
    """
    shares = []
    for _ in range(runs):
        formula, options, data = simulate(condition, rng)
        is_past = data.t < PAST
        if condition == "subjects":  # the first is not fitted
            is_past &= data.g > 0
        fit = ws.gam(formula, data[is_past].dropna(), progress=False, **options)
        future, keys = data[data.t >= PAST], ["g", "t"] if "g" in formula else ["t"]
        limits = fit.forecast(AHEAD, future.drop_duplicates(keys)).conf_int(obs=True)
        rows = future.join(limits, on=keys)
        shares.append(rows.y.between(rows.lower, rows.upper).groupby(rows.g > 0).mean())
    by_kind = pd.concat(shares, axis=1).mean(axis=1)
    return float(by_kind.min())


ROWS = {"forecast covers": coverage}
