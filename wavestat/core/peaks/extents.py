"""How far each peak reaches, and so which points are left to the baseline."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wavestat.core.arrays import Floats, Ints, Mask
from wavestat.core.peaks.bells import Bells
from wavestat.core.points import FEWEST_POINTS

_LONGEST_RUN = 12  # widths, over which a baseline is carried with no point of its own
_FURTHEST = 4.0  # widths, for a peak that has almost no noise


@dataclass(frozen=True)
class Extents:
    first: Ints  # the point at which each peak starts. Two peaks share their valley
    last: Ints
    width: Floats  # at half height, in units of t
    is_free: Mask  # for each point, whether it shows the baseline


def valleys(sharp: Floats, top: Ints) -> Ints:
    """The lowest point between each top and the next."""
    return np.array([a + sharp[a:b].argmin() for a, b in zip(top, top[1:], strict=False)], int)


def find_extents(
    t: Floats, sharp: Floats, sds: Floats, peaks: Bells, baseline: Floats | None
) -> Extents:
    """A peak reaches 1 + log10(z) widths each way, or to the valley before the next one."""
    if not len(peaks):
        return Extents(peaks.top, peaks.top, peaks.width, np.ones(len(t), bool))
    top, between = peaks.top, valleys(sharp, peaks.top)
    between = np.where(between > top[:-1], between, (top[:-1] + top[1:]) // 2)
    limits = np.array([np.r_[0, between], np.r_[between, len(t) - 1]])
    halves = np.tile(peaks.width / 2, (2, 1))
    if baseline is not None:
        halves = _half_widths(t, sharp - baseline, top, limits).clip(halves * 0.7, halves * 4)
    width = halves.sum(axis=0)
    reach = (halves + width / 2) * np.minimum(1 + np.log10(np.maximum(peaks.z, 1)), _FURTHEST)
    reach = np.minimum(reach, np.maximum(1.5 * width, (t[-1] - t[0]) / 4))
    first = np.minimum(np.searchsorted(t, t[top] - reach[0]), top - 1).clip(*limits)
    last = np.maximum(np.searchsorted(t, t[top] + reach[1], "right") - 1, top + 1).clip(*limits)
    is_free = free_points(len(t), first, last)
    for k in _grounded(t, sharp, first, last, width):
        # The floor of this valley is baseline, as far as it is level to within the noise.
        high = top[k] + np.flatnonzero(sharp[top[k] : top[k + 1] + 1] > (sharp + sds)[last[k]])
        left, right = high[high < last[k]], high[high > last[k]]
        ends = left.max(initial=top[k]) + 1, right.min(initial=top[k + 1]) - 1
        spare = (ends[1] - ends[0]) // 4
        last[k], first[k + 1] = min(ends[0] + spare, last[k]), max(ends[1] - spare, last[k])
        is_free[last[k] : first[k + 1] + 1] = True
    return Extents(first, last, width, with_enough(is_free, sharp))


def free_points(size: int, first: Ints, last: Ints) -> Mask:
    edges = np.bincount(first, minlength=size + 1) - np.bincount(last + 1, minlength=size + 1)
    return np.cumsum(edges[:size]) == 0


def with_enough(is_free: Mask, values: Floats) -> Mask:
    """Where peaks leave too few points for a baseline, the lowest of each half join them."""
    if is_free.sum() >= FEWEST_POINTS:
        return is_free
    is_free = is_free.copy()
    for half in np.array_split(np.arange(len(values)), 2):
        is_free[half[np.argsort(values[half])[: min(FEWEST_POINTS, len(half)) // 2]]] = True
    return is_free


def _half_widths(t: Floats, excess: Floats, top: Ints, limits: Ints) -> Floats:
    halves = np.empty((2, len(top)))
    for k, (centre, first, last) in enumerate(zip(top, *limits, strict=True)):
        for side, way in enumerate((np.arange(centre, first - 1, -1), np.arange(centre, last + 1))):
            lowest = np.minimum.accumulate(excess[way])
            halves[side, k] = np.interp(-excess[centre] / 2, -lowest, np.abs(t[way] - t[centre]))
    return halves


def _grounded(t: Floats, sharp: Floats, first: Ints, last: Ints, width: Floats) -> list[int]:
    """The valleys that cut long runs of peaks short: each is the deepest below its run's chord."""
    starts = np.flatnonzero(np.r_[True, first[1:] > last[:-1] + 1])
    runs, found = list(zip(starts, np.r_[starts[1:], len(first)] - 1, strict=True)), []
    while runs:
        a, b = runs.pop()
        ends, inner = [first[a], last[b]], last[a:b]
        is_long = np.ptp(t[ends]) > _LONGEST_RUN * width[a : b + 1].max()
        if a < b and is_long:
            k = a + int(np.argmin(sharp[inner] - np.interp(t[inner], t[ends], sharp[ends])))
            found.append(k)
            runs += [(a, k), (k + 1, b)]
    return found
