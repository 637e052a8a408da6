"""For the named rules: bins of rows, which turn awkward noise into weighted Gaussian noise."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.errors import InputError
from wavestat.core.noise.sigma import MAD_CONSTANT, differences, mad, running_median
from wavestat.core.points import FEWEST_POINTS, Points

MEDIAN_VARIANCE = np.pi / 2  # of a median of Gaussian values, over that of their mean

_SMALLEST_BIN = 5  # the median of fewer Cauchy values has no variance


def bin_medians(y: Floats, points: Points) -> tuple[Floats, Points]:
    """Brown, Cai and Zhou: the medians of about n^(3/4) bins, corrected for skewness."""
    size = max(_SMALLEST_BIN, round(points.rows**0.25))
    bins = points.at_rows(equal_bins(points, size, "heavy"))
    weights = np.ones(points.rows) if points.row_weights is None else points.row_weights
    t, mass = points.at_rows(points.t), np.bincount(bins, weights)
    medians = _medians(y, bins, weights)
    # A median's bias goes as 1 / size, so that of half a bin is twice as large.
    order = np.argsort(t, kind="stable")
    filled, halves = np.unique(2 * bins[order] + np.arange(len(t)) % 2, return_inverse=True)
    excess = _medians(y[order], halves, weights[order]) - medians[filled // 2]
    bound = 3 * mad(excess)
    centres = t.min() + np.bincount(bins, weights * (t - t.min())) / mass
    return medians - np.clip(excess, -bound, bound).mean(), Points(centres, None, mass)


def sigma_of_medians(medians: Floats, bins: Points) -> float:
    """From differences, trimmed lightly: the medians' own tails are part of their noise."""
    scores = differences(medians, bins, order=2)
    bound = 5 * mad(scores)
    return float(np.sqrt(np.mean((np.clip(scores, -bound, bound) if bound else scores) ** 2)))


def variance_curve(y: Floats, points: Points, smooth: Callable[[Floats, Points], Floats]) -> Floats:
    """The variance of a row of weight 1 at each point: a smooth of log local mean squares."""
    data = points.means(y)
    scores = np.pad(differences(data, points, order=2), 1, mode="edge")
    local = running_median(np.abs(scores), 15, mirror="symmetric") / MAD_CONSTANT
    # A score far above its neighbours is a jump or a spike of the curve.
    squares = np.where(np.abs(scores) > 5 * local, local, scores) ** 2
    scatter = (y - points.at_rows(data)) ** 2
    squares += points.sums(scatter if points.row_weights is None else scatter * points.row_weights)
    counts = points.sums(np.ones(points.rows))
    bins = equal_bins(points, int(np.clip(points.rows // 32, _SMALLEST_BIN, 12)), "heteroscedastic")
    sizes = np.bincount(bins, counts)
    floor = 1e-8 * (squares.mean() or np.var(y))
    logs = np.log(np.maximum(np.bincount(bins, squares) / sizes, floor))
    rank = np.arange(points.size)
    centres = np.bincount(bins, rank * counts) / sizes
    curve = np.exp(np.interp(rank, centres, smooth(logs, Points(centres, None, sizes))))
    return np.maximum(curve * np.sum(squares / curve) / points.rows, floor)


def equal_bins(points: Points, size: int, noise: str) -> Ints:
    """The bin of each point: about `size` rows to a bin, with ties kept together."""
    counts = points.sums(np.ones(points.rows))
    before = (np.cumsum(counts) - counts).astype(np.int64)
    bins = np.unique(before * max(points.rows // size, 1) // points.rows, return_inverse=True)[1]
    if bins[-1] + 1 < FEWEST_POINTS:
        raise InputError(
            f"noise={noise!r} needs at least {FEWEST_POINTS} bins of {size} rows, and these "
            f"{points.rows} rows fill {bins[-1] + 1}. Use noise='white', or more data."
        )
    return bins


def _medians(y: Floats, bins: Ints, weights: Floats) -> Floats:
    order = np.lexsort((y, bins))
    mass, running = np.bincount(bins, weights), np.cumsum(weights[order])
    middle = np.cumsum(mass) - mass / 2
    low, high = (np.searchsorted(running, middle + side * 1e-6 * mass) for side in (-1, 1))
    return (y[order[low]] + y[order[np.minimum(high, len(y) - 1)]]) / 2
