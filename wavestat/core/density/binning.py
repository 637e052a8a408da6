"""Bins for a sample, with rounded values spread back over the intervals that they stand for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wavestat.core.arrays import Floats

_FEWEST_BINS, _MOST_BINS = 16, 2**16


@dataclass(frozen=True)
class Histogram:
    edges: Floats
    counts: Floats
    widths: Floats  # that the counts refer to; an end bin cut by the support is scaled up to it
    resolution: float  # to which the sample was rounded; 0 if it was not


def histogram(x: Floats, support: tuple[float, float]) -> Histogram:
    """About two values to a bin. An infinite end of the support lies a little past the data."""
    values, counts = np.unique(x, return_counts=True)
    resolution, spans = _rounding(values, counts)
    low, middle, high = np.quantile(x, [0.05, 0.5, 0.95])
    bulk = (high - low) or np.ptp(values)
    margin = min(0.1 * np.ptp(values), bulk) + spans.max()
    start = values[0] - margin if np.isinf(support[0]) else support[0]
    stop = values[-1] + margin if np.isinf(support[1]) else support[1]
    size = int(np.clip(2 ** np.round(np.log2(len(x) / 2)), _FEWEST_BINS, _MOST_BINS))
    if stop - start > 6 * bulk:
        # Long tails would leave few bins for the bulk, so the bins widen along them.
        ends = np.arcsinh((np.array([start, stop]) - middle) / bulk)
        edges = middle + bulk * np.sinh(np.linspace(ends[0], ends[1], size + 1))
        edges[[0, -1]] = start, stop
        widths = np.diff(edges)
    elif resolution and _FEWEST_BINS <= (stop - start) / resolution < size:
        # Finer bins would show nothing but the steps from one rounded value to the next.
        first = values[counts.argmax()] - resolution / 2
        steps = np.arange(
            np.ceil((start - first) / resolution + 0.25), (stop - first) / resolution - 0.25
        )
        edges = np.r_[start, first + resolution * steps, stop]
        widths = np.full(len(edges) - 1, resolution)
    else:
        edges = np.linspace(start, stop, size + 1)
        widths = np.diff(edges)
    if not spans.any():
        cuts = np.searchsorted(values, edges[1:-1])
        return Histogram(
            edges, np.diff(np.r_[0, np.cumsum(counts)][np.r_[0, cuts, -1]]) * 1.0, widths, 0.0
        )
    lefts, rights = np.maximum(values - spans / 2, start), np.minimum(values + spans / 2, stop)
    binned = np.maximum(np.diff(_mass_below(edges, lefts, rights, counts)), 0)
    return Histogram(edges, binned * widths / np.diff(edges), widths, resolution)


def _rounding(values: Floats, counts: Floats) -> tuple[float, Floats]:
    """The common resolution, if there is one, and the width of each value's interval."""
    if len(values) > 0.95 * counts.sum():
        return 0.0, np.zeros(len(values))
    gaps = np.diff(values)
    step = np.quantile(gaps, 0.1, method="lower")
    if np.mean(np.abs(gaps / step - np.round(gaps / step)) < 0.01) < 0.9:
        # Rounded, then transformed: each value reaches as far as its nearer neighbour allows.
        nearer = np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]])
        return 0.0, np.maximum(nearer, 1e-7 * np.ptp(values))
    ticks, n = np.round((values - values[counts.argmax()]) / step), counts.sum()
    # The mode is where the ticks start, so it must not count for more than the next value.
    capped = np.minimum(counts, np.sort(counts)[-2])
    spread = np.diff(np.interp([0.05 * n, 0.95 * n], np.cumsum(counts), ticks))[0]
    # People favour round numbers. The coarsest multiple with clearly more than its share wins.
    multiple = 1
    for candidate in (2, 4, 5, 10, 20, 25, 50, 100):
        if candidate % multiple == 0 and 3 * candidate <= spread:
            pool = ticks % multiple == 0
            total, share = capped[pool].sum(), multiple / candidate
            excess = capped[pool & (ticks % candidate == 0)].sum() - share * total
            if excess > max(3 * np.sqrt(total * share * (1 - share)), 0.1 * share * total):
                multiple = candidate
    return float(multiple * step), np.full(len(values), multiple * step)


def _mass_below(edges: Floats, lefts: Floats, rights: Floats, counts: Floats) -> Floats:
    """The sample's distribution function, with each value uniform on its interval."""
    corners = np.r_[lefts, rights]
    heights = counts / (rights - lefts)
    order = np.argsort(corners)
    density = np.maximum(np.cumsum(np.r_[heights, -heights][order])[:-1], 0)
    return np.interp(edges, corners[order], np.r_[0, np.cumsum(density * np.diff(corners[order]))])
