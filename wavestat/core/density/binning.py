"""Bins for a sample, with rounded values spread back over the intervals that they stand for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.errors import warn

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
    # An end reaches past the data about as far as the outermost few values are spread.
    ordered, few = values.repeat(counts), max(3, min(10, len(x) // 5))
    reach = 3 * np.array([ordered[few] - ordered[0], ordered[-1] - ordered[-1 - few]])
    margins = np.minimum(reach, 0.1 * np.ptp(values)) + spans[[0, -1]]
    start = values[0] - margins[0] if np.isinf(support[0]) else support[0]
    stop = values[-1] + margins[1] if np.isinf(support[1]) else support[1]
    size = int(np.clip(2 ** np.round(np.log2(len(x) / 2)), _FEWEST_BINS, _MOST_BINS))
    edges = _edges(values, counts, start, stop, size)
    if np.ptp(np.diff(edges)) > 0.01 * (edges[1] - edges[0]):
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
        widths = np.diff(edges)
    if not spans.any():
        cuts = np.searchsorted(values, edges[1:-1])
        return Histogram(
            edges, np.diff(np.r_[0, np.cumsum(counts)][np.r_[0, cuts, -1]]) * 1.0, widths, 0.0
        )
    lefts, rights = np.maximum(values - spans / 2, start), np.minimum(values + spans / 2, stop)
    binned = np.maximum(np.diff(_mass_below(edges, lefts, rights, counts)), 0)
    return Histogram(edges, binned * widths / np.diff(edges), widths, resolution)


def _edges(values: Floats, counts: Floats, start: float, stop: float, size: int) -> Floats:
    """Equal bins, unless long tails would leave few for the bulk: then they widen along them."""
    below = np.r_[0, np.cumsum(counts)] / counts.sum()

    def shares(edges: Floats) -> Floats:
        cuts = np.r_[0, np.searchsorted(values, edges[1:-1]), len(values)]
        return np.diff(below[cuts]) * (np.diff(cuts) > 1)  # no bin can split a single value

    def widening(centre: float, scale: float) -> Floats:
        ends = np.arcsinh((np.array([start, stop]) - centre) / scale)
        return np.r_[
            start, centre + scale * np.sinh(np.linspace(ends[0], ends[1], size + 1)[1:-1]), stop
        ]

    equal = np.linspace(start, stop, size + 1)
    low, middle, high = np.interp([0.15, 0.5, 0.85], below[1:], values)
    is_crowded = shares(equal).max() > 0.05 + 4 / size
    if not shares(equal).any() or (stop - start < 12 * (high - low) and not is_crowded):
        return equal
    centres = middle, values[0], values[-1]
    scales = np.geomspace(stop - start, max(np.diff(values).min(), 1e-12 * (stop - start)), 24)
    candidates = [widening(centre, scale) for scale in scales for centre in centres]
    crowding = np.array([np.sum(shares(edges) ** 2) for edges in candidates])
    if crowding.min() > 0.4 * np.sum(shares(equal) ** 2):
        edges = equal
    else:
        edges = candidates[np.argmax(crowding <= 1.3 * crowding.min())]  # the gentlest that serves
    if shares(edges).max() > 0.2 + 4 / size:
        warn(
            f"{shares(edges).max():.0%} of the values fall in one bin, because other values lie "
            "very far from them, so the density is blurred there. Transform the variable, or "
            "fit each cluster of values on its own."
        )
    return edges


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
