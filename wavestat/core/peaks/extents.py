"""How far each peak reaches, and so which points are left to the baseline."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from wavestat.core.arrays import Floats, Ints, Mask
from wavestat.core.peaks.bells import Bells
from wavestat.core.points import FEWEST_POINTS

_LONGEST_RUN = 12  # widths, over which a baseline is carried with no point of its own
_EXTENSIONS = 3  # of a tail, each by half
_SLIGHT = 0.005  # of the height
_FURTHEST = 4.0  # widths, for a peak that has almost no noise


@dataclass(frozen=True)
class Extents:
    first: Ints  # the point at which each peak starts. Two peaks share their valley
    last: Ints
    width: Floats  # at half height, in units of t
    is_free: Mask  # for each point, whether it shows the baseline


def valleys(sharp: Floats, top: Ints) -> Ints:
    """The lowest point between each top and the next."""
    return np.array([a + sharp[a:b].argmin() for a, b in pairwise(top)], int)


def find_extents(
    t: Floats, sharp: Floats, sds: Floats, peaks: Bells, baseline: Floats | None
) -> Extents:
    """A peak reaches 1 + log(z) / 4 widths each way, or to the valley before the next one."""
    if not len(peaks):
        return Extents(peaks.top, peaks.top, peaks.width, np.ones(len(t), bool))
    top, between = peaks.top, valleys(sharp, peaks.top)
    limits = np.array([np.r_[0, between], np.r_[between, len(t) - 1]])
    halves = np.tile(peaks.width / 2, (2, 1))
    if baseline is not None:
        halves = _half_widths(t, sharp - baseline, top, limits).clip(halves * 0.7, halves * 8)
    width = halves.sum(axis=0)
    reach = (halves + width / 2) * np.minimum(1 + np.log(np.maximum(peaks.z, 1)) / 4, _FURTHEST)
    reach = _with_tails(t, sharp, sds, top, limits, reach)
    reach = np.minimum(reach, np.maximum(1.5 * width, (t[-1] - t[0]) / 4))
    first = np.minimum(np.searchsorted(t, t[top] - reach[0]), top - 1)
    last = np.maximum(np.searchsorted(t, t[top] + reach[1], "right") - 1, top + 1)
    for k in map(int, np.flatnonzero(last[:-1] > first[1:])):
        low, high = max(first[k + 1], top[k] + 1), min(last[k], top[k + 1])
        last[k] = first[k + 1] = low + sharp[low : high + 1].argmin()
    is_free, ceiling = free_points(len(t), first, last), sharp + sds
    # A peak that runs to an end of the data leaves it to the baseline, if it has come down by then.
    if first[0] == 0:
        way = np.arange(top[0], -1, -1)
        if (foot := _foot(t, sharp, ceiling, way, last[0], width[0])) is not None:
            first[0], is_free[: foot + 1] = foot, True
    if last[-1] == len(t) - 1:
        way = np.arange(top[-1], len(t))
        if (foot := _foot(t, sharp, ceiling, way, first[-1], width[-1])) is not None:
            last[-1], is_free[foot:] = foot, True
    for k in _grounded(t, sharp, first, last, width):
        # The floor of this valley is baseline, as far as it is level to within the noise.
        high = top[k] + np.flatnonzero(sharp[top[k] : top[k + 1] + 1] > ceiling[last[k]])
        left, right = high[high < last[k]], high[high > last[k]]
        ends = left.max(initial=top[k]) + 1, right.min(initial=top[k + 1]) - 1
        spare = (ends[1] - ends[0]) // 4
        last[k], first[k + 1] = sorted([ends[0] + spare, ends[1] - spare])
        is_free[last[k] : first[k + 1] + 1] = True
    return Extents(first, last, width, with_enough(is_free, sharp))


def free_points(size: int, first: Ints, last: Ints) -> Mask:
    edges = np.bincount(first, minlength=size + 1) - np.bincount(last + 1, minlength=size + 1)
    return np.cumsum(edges[:size]) == 0


def with_enough(is_free: Mask, values: Floats) -> Mask:
    """Where peaks leave too few points for a baseline, the lowest of each half join them."""
    if is_free.sum() >= (fewest := min(FEWEST_POINTS, len(values) // 2)):
        return is_free
    is_free = is_free.copy()
    for half in np.array_split(np.arange(len(values)), 2):
        is_free[half[np.argsort(values[half])[: fewest // 2]]] = True
    return is_free


def _with_tails(
    t: Floats, sharp: Floats, sds: Floats, top: Ints, limits: Ints, reach: Floats
) -> Floats:
    """Reach further on a side where the curve is still falling and levelling out."""
    sides, room = np.array([[-1], [1]]), np.abs(t[limits] - t[top])
    for _ in range(_EXTENSIONS):
        near, mid, far = (np.interp(t[top] + sides * reach * k, t, sharp) for k in (1, 1.5, 2))
        least = np.maximum(sds[top], _SLIGHT * (sharp[top] - mid))
        is_tail = (near - mid > least + np.abs(mid - far)) & (1.5 * reach < room)
        reach = np.where(is_tail, 1.5 * reach, reach)
    return reach


def _foot(
    t: Floats, sharp: Floats, ceiling: Floats, way: Ints, other: int, width: float
) -> int | None:
    """Where the way from a top is level, if it has come down to the baseline there."""
    lowest = int(sharp[way].argmin())
    foot = way[(np.argmax(sharp[way] <= ceiling[way[lowest]]) + lowest + 1) // 2]
    is_down = abs(t[foot] - t[way[0]]) > 1.5 * width or sharp[foot] < ceiling[other]
    is_down |= sharp[way[-1]] > 2 * ceiling[foot] - sharp[foot]  # since it rises again
    return int(foot) if is_down and foot != way[0] else None


def _half_widths(t: Floats, excess: Floats, top: Ints, limits: Ints) -> Floats:
    halves = np.empty((2, len(top)))
    for k, (centre, first, last) in enumerate(zip(top, *limits, strict=True)):
        floor = max(excess[first : last + 1].min(), 0)  # so that a low baseline cannot widen it
        for side, way in enumerate((np.arange(centre, first - 1, -1), np.arange(centre, last + 1))):
            lowest = np.minimum.accumulate(excess[way])
            halves[side, k] = np.interp(
                -(excess[centre] + floor) / 2, -lowest, np.abs(t[way] - t[centre])
            )
    return halves


def _grounded(t: Floats, sharp: Floats, first: Ints, last: Ints, width: Floats) -> list[int]:
    """The valleys that reach the baseline. In a run of peaks that is the deepest one, if it is
    below the chord between the run's ends or if the run is too long to bridge.
    """
    starts: Ints = np.flatnonzero(np.r_[True, first[1:] > last[:-1] + 1])
    runs, found = list(zip(starts, np.r_[starts[1:], len(first)] - 1, strict=True)), []
    while runs:
        a, b = runs.pop()
        ends, inner = [first[a], last[b]], last[a:b]
        is_long = np.ptp(t[ends]) > _LONGEST_RUN * width[a : b + 1].max()
        levels = sharp[inner] - np.interp(t[inner], t[ends], sharp[ends])
        if a < b and (is_long or levels.min() < 0):
            k = int(a + levels.argmin())
            found.append(k)
            runs += [(a, k), (k + 1, b)]
    return found
