"""How often peaks are listed in noise, and how often areas and baselines are covered."""

from __future__ import annotations

import numpy as np
import pandas as pd
from command_line import run_seeded
from scipy.signal import lfilter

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
    "a changing variance",
    "counts",
)
PLACES = 500


def simulate(condition, rng, peaks):
    """A formula, its options, and rows with their true `baseline` and `excess` over it."""
    each = {"ties": 3, "unequal groups": 2, "subjects": 4}.get(condition, 1)
    t, g = np.divmod(np.arange(PLACES * each), each)
    baseline, excess = 3 + 2 * np.sin(t / 150 + rng.uniform(0, 2 * np.pi)), np.zeros(len(t))
    for place in (np.arange(peaks) + rng.uniform(0.3, 0.7, peaks)) * PLACES / max(peaks, 1):
        excess += rng.uniform(10, 30) * np.exp(-0.5 * ((t - place) / rng.uniform(1.5, 4)) ** 2)
    data, formula, options = pd.DataFrame({"t": t, "g": g}), "y ~ s(t)", {}
    mean, noise = baseline + excess, rng.normal(size=len(t))
    if condition == "skew":
        noise = rng.exponential(size=len(t)) - 1
    elif condition == "long tails":
        noise = rng.standard_t(3, len(t))
    elif condition == "ties":  # of the places, and of the values
        noise = np.round(mean + noise) - mean
    elif condition == "a mass at zero":
        noise = baseline * ((rng.random(len(t)) < 0.4) * rng.exponential(2.5, len(t)) - 1)
    elif condition == "unequal groups":  # the second is louder, and starts late
        formula, noise = "y ~ s(t, by=g)", np.where((g == 1) & (t < 200), np.nan, noise * 3**g)
    elif condition == "weights":
        data["w"], options = rng.lognormal(size=len(t)), {"weights": "w"}
        noise = noise / np.sqrt(data.w)
    elif condition == "correlation":
        noise = lfilter([1], [1, -0.7], noise)
    elif condition == "subjects":
        formula, baseline = "y ~ s(t) + (1 | g)", baseline + rng.normal(0, 2, each)[g]
    elif condition == "one wild value":  # downwards, since one upwards is a peak
        noise[rng.integers(PLACES)] = -1000
    elif condition == "a changing variance":
        noise = noise * 4 ** (t / PLACES - 0.5)
    elif condition == "counts":
        options, noise = {"family": "poisson"}, rng.poisson(mean) - mean
    y = baseline + excess + noise
    data = data.assign(
        y=y.round() if condition == "counts" else y, baseline=baseline, excess=excess
    )
    return formula, options, data.dropna()


def curves(condition, rng, runs, peaks):
    """Each fitted curve, with its rows."""
    for _ in range(runs):
        formula, options, data = simulate(condition, rng, peaks)
        fit = ws.gam(formula, data, progress=False, **options)
        for level, curve in enumerate(fit.smooths.values()):
            yield curve, data[data.g == level] if "by" in formula else data


def false_peaks(condition, rng, runs=100):
    """The share of curves without peaks that list one at the level 0.05."""
    return float(np.mean([len(own.peaks()) > 0 for own, _ in curves(condition, rng, runs, 0)]))


def area_coverage(condition, rng, runs=100):
    """The share of listed peaks whose true area from start to end is within 1.96 se."""
    is_covered = []
    for curve, rows in curves(condition, rng, runs, 4):
        excess = rows.groupby("t").excess.mean()
        for peak in curve.peaks().itertuples():
            own = excess.loc[int(peak.start) : int(peak.end)]
            is_covered.append(abs(peak.area - np.trapezoid(own, own.index)) < 1.96 * peak.area_se)
    return float(np.mean(is_covered))


def baseline_coverage(condition, rng, runs=100):
    """The share of rows whose true baseline is inside the 95% band."""
    shares = []
    for curve, rows in curves(condition, rng, runs, 4):
        band = curve.baseline()
        shares.append(rows.baseline.between(band.lower, band.upper).mean())
    return float(np.mean(shares))


def rates(rng):
    print(f"{'':20}{'false':>8}{'areas':>8}{'band':>8}")
    for condition in CONDITIONS:
        found = (rate(condition, rng) for rate in (false_peaks, area_coverage, baseline_coverage))
        print(f"{condition:20}" + "".join(f"{share:8.1%}" for share in found), flush=True)


if __name__ == "__main__":
    run_seeded(rates, description=__doc__)
