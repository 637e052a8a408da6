"""Bins for a sample, with rounded values spread back over the intervals that they stand for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wavestat.core.arrays import Floats, Mask
from wavestat.core.errors import warn

_FEWEST_BINS, _MOST_BINS = 16, 2**16
_ROUND = (2, 4, 5, 10, 20, 25, 50, 100)  # the multiples of a step that people favour
_SHORTFALL = 0.1  # by simulation, it parts heaps from modes that lie 3 to 12 steps apart


@dataclass(frozen=True)
class Histogram:
    edges: Floats
    counts: Floats
    widths: Floats  # that the counts refer to; an end bin cut by the support is scaled up to it
    resolution: float  # to which the sample was rounded; 0 if it was not


def histogram(
    x: Floats, support: tuple[float, float], resolution: float | None = None
) -> Histogram:
    """About two values to a bin. An infinite end of the support lies a little past the data.

    Without a `resolution`, the rounding is found from the values.
    """
    values, counts = np.unique(x, return_counts=True)
    if resolution is None:
        resolution, spans = _rounding(values, counts)
    else:
        spans = np.full(len(values), resolution)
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
    by_chance = 4 / size
    is_crowded = shares(equal).max() > 0.05 + by_chance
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
    if shares(edges).max() > 0.2 + by_chance:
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
    multiple = _heaping(np.round((values - values[counts.argmax()]) / step), counts)
    return float(multiple * step), np.full(len(values), multiple * step)


def _heaping(ticks: Floats, counts: Floats) -> int:
    """The round multiple of the step that people favoured: the coarsest with more than its share.

    Modes may lie on round numbers too. A mode raises the values beside it, and a heap does not.
    """
    n = counts.sum()
    # The mode is where the ticks start, so it must not count for more than the next value.
    capped = np.minimum(counts, np.sort(counts)[-2])
    spread = np.diff(np.interp([0.05 * n, 0.95 * n], np.cumsum(counts), ticks))[0]

    def has_excess(chosen: Mask, pool: Mask, share: float) -> bool:
        total = capped[pool].sum()
        excess = capped[pool & chosen].sum() - share * total
        return excess > max(3 * np.sqrt(total * share * (1 - share)), 0.1 * share * total)

    def has_shoulders(period: int, step: int) -> bool:
        away = np.minimum(ticks % period, -ticks % period)
        pool, places = (ticks % step == 0) & (away > 0), period // step - 1
        reaches = range(1, (places + 1) // 4 + 1)
        return any(has_excess(away <= k * step, pool, 2 * k / places) for k in reaches)

    def is_favoured(period: int, step: int, pool: Mask) -> bool:
        return has_excess(ticks % period == 0, pool & (ticks % step == 0), step / period)

    def is_everywhere(period: int, step: int, pool: Mask) -> bool:
        """A habit favours every round number; modes at another spacing favour just a few."""
        pool, share = pool & (ticks % step == 0), step / period
        _, cell = np.unique(np.floor(ticks[pool] / period + 0.5), return_inverse=True)
        totals = np.bincount(cell, capped[pool])
        excess = np.bincount(cell, capped[pool] * (ticks[pool] % period == 0)) - share * totals
        shortfall = np.maximum(-excess - np.sqrt(totals * share * (1 - share)), 0)
        return shortfall.sum() < _SHORTFALL * excess.sum()

    pool = np.ones(len(ticks), dtype=bool)
    periods = [period for period in _ROUND if 3 * period <= spread]
    if modes := next((p for p in periods if is_favoured(p, 1, pool) and has_shoulders(p, 1)), 0):
        # A heap must then show between the modes, and be too fine to blur them.
        pool, periods = ticks % modes != 0, [period for period in periods if 2 * period < modes]
    multiple = 1
    for period in periods:
        if period % multiple == 0 and is_favoured(period, multiple, pool):
            if has_shoulders(period, multiple):
                break
            multiple = period if is_everywhere(period, multiple, pool) else multiple
    return multiple


def _mass_below(edges: Floats, lefts: Floats, rights: Floats, counts: Floats) -> Floats:
    """The sample's distribution function, with each value uniform on its interval."""
    corners = np.r_[lefts, rights]
    heights = counts / (rights - lefts)
    order = np.argsort(corners)
    density = np.maximum(np.cumsum(np.r_[heights, -heights][order])[:-1], 0)
    return np.interp(edges, corners[order], np.r_[0, np.cumsum(density * np.diff(corners[order]))])
