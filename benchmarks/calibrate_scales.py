"""The rows of the calibration matrix for WaveletScales."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.signal import lfilter

import wavestat as ws
from wavestat.core.wavelets.modwt import Modwt

RED = 0.6


def redden(shocks, coefficient=RED):
    """An AR(1) with the variance of its shocks. The last of them serve as its past."""
    both = lfilter([np.sqrt(1 - coefficient**2)], [1, -coefficient], np.tile(shocks, 2))
    return both[len(shocks) :]


def with_wild_value(rng, values):
    return values + 10 * (np.arange(len(values)) == rng.integers(len(values)))


# Each has variance 1, but for the wild value, which is no part of the truth.
NOISES = {
    "clean": lambda rng, n: rng.normal(size=n),
    "skew": lambda rng, n: rng.exponential(size=n),
    "long tails": lambda rng, n: rng.standard_t(3, n) / np.sqrt(3),
    "ties": lambda rng, n: rng.poisson(1, n) * 1.0,
    "a mass at zero": lambda rng, n: (rng.random(n) < 0.2) * rng.exponential(size=n) / 0.6,
    "correlation": lambda rng, n: redden(rng.normal(size=n)),
    "one wild value": lambda rng, n: with_wild_value(rng, rng.normal(size=n)),
}


def fit(formula, **series):
    return ws.WaveletScales(formula, series).fit(progress=False)


def covers(table, truth):
    return ((table.lower <= truth) & (truth <= table.upper)).to_numpy()


def intervals(noise, rng, runs, n=512):
    """Of variances, correlations and slopes at their worst scale, and of the memory."""
    response = RED ** np.arange(60) * np.sqrt(1 - RED**2) if noise == "correlation" else [1.0]
    hits = {"variance": [], "correlation": [], "slope": [], "memory": []}
    variances = None
    for _ in range(runs):
        x, error = NOISES[noise](rng, n), NOISES[noise](rng, n)
        found = fit("y ~ x", x=x, y=x + error)
        if variances is None:
            inner = Modwt("sym4", len(found.periods)).inner(np.pad(response, n))
            variances = [own @ own for own in inner]
        hits["variance"].append(covers(found.variance().loc["x"], variances))
        hits["correlation"].append(covers(found.correlation("x", "y"), 0.5**0.5))
        hits["slope"].append(covers(found.slopes(), 1))
        hits["memory"].append(covers(found.memory().loc[["x"]], 0))
    return {f"scales: {name} covers": np.mean(own, axis=0).min() for name, own in hits.items()}


def stationarity(noise, rng, runs, n=512):
    tests = (fit("~ y", y=NOISES[noise](rng, n)).stationarity() for _ in range(runs))
    return {"scales: stationarity": np.mean([test.pvalue.item() <= 0.05 for test in tests])}


def place_of_a_change(noise, rng, runs, n=512):
    """The sd is 2.5 times as large from a random row on. Of the runs that list a change."""
    hits = []
    for place in rng.integers(n // 4, 3 * n // 4, runs):
        y = NOISES[noise](rng, n)
        y = (y - np.median(y)) * np.where(np.arange(n) < place, 1, 2.5)
        hits.extend(covers(fit("~ y", y=y).variance_changes().head(1), place))
    return {"scales: place of a change covers": np.mean(hits)}


def power_regions(noise, rng, runs, n=256):
    pictures = (fit("~ y", y=NOISES[noise](rng, n)).power(surrogates=39) for _ in range(runs))
    return {"power: a false region": np.mean([len(own.regions()) > 0 for own in pictures])}


def coherence_regions(noise, rng, runs, n=256):
    draw = partial(NOISES[noise], rng, n)
    pictures = (fit("~ a + b", a=draw(), b=draw()).coherence(surrogates=39) for _ in range(runs))
    return {"coherence: a false region": np.mean([len(own.regions()) > 0 for own in pictures])}


CONDITIONS = tuple(NOISES)
ROWS = {
    **{
        f"scales: {row} covers": intervals for row in ("variance", "correlation", "slope", "memory")
    },
    "scales: place of a change covers": place_of_a_change,
    "scales: stationarity": stationarity,
    "power: a false region": power_regions,
    "coherence: a false region": coherence_regions,
}
