"""The change points of a fitted curve, for a series of any length or a cycle."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from wavestat.core.arrays import Floats, Ints, Mask
from wavestat.core.errors import InputError
from wavestat.core.inference.abruptness import (
    SHORTEST,
    continuous_rival,
    follows_gap,
    leaps,
    strays,
)
from wavestat.core.inference.backgrounds import MOST_LAGS, Account, Series, straight
from wavestat.core.inference.break_tests import Trial
from wavestat.core.inference.events import Change, likely_points
from wavestat.core.inference.seasons import without_season
from wavestat.core.noise.autoregression import Autoregression
from wavestat.core.points import Points
from wavestat.core.smoothing.members.breaks import KINK, STEP
from wavestat.core.smoothing.members.broken_spline import MOST_POINTS
from wavestat.core.terms.curves import Curve

KINDS = {"jump": (STEP,), "bend": (KINK,), "any": (STEP, KINK)}
_USUAL_LEVEL = 0.05  # every stricter alpha has this search, and only filters its table
_CELLS = 1000  # of a long series
_CLOSE_UP = 40  # points on each side of a leap; the spline then has a knot at every third
_ROUNDING = 1e-9  # of the data's range: the noise of noise-free data


def find_changes(curve: Curve, alpha: float, kind: str) -> dict[str, Floats]:
    """The columns of the table, in units of t and on the scale of the link."""
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"kind is {kind!r}. Use 'jump', 'bend' or 'any'.")
    smooth, level = curve.smooth, max(alpha, _USUAL_LEVEL)
    series, index, unit = _series(curve)
    if curve.cycle is None or len(series) < 4 * SHORTEST:
        found = _changes(series, level)
    else:
        # Half a lap more at each end puts the seam inside.
        n, laps = len(series), np.arange(-(len(series) // 2), len(series) * 3 // 2)
        series, index = series[laps % n], index[laps % n]
        series = replace(
            series,
            t=series.t + laps // n * curve.cycle[1],
            positions=series.positions + laps // n * (np.ptp(series.positions) + 1),
        )
        found = _round_a_cycle(series, n, level)
    found = [
        change
        for change in found
        if change.kind in KINDS[kind]
        and change.pvalue <= alpha
        and not (change.kind == STEP and follows_gap(series.t, change.point))
    ]
    found.sort(key=lambda change: index[change.point])
    kinds, point, first, last = (
        np.array([getattr(change, name) for change in found], int)
        for name in ("kind", "point", "first", "last")
    )
    size, se, pvalue = np.reshape([(c.size, c.se, c.pvalue) for c in found], (-1, 3)).T
    size, se = size * unit, se * unit
    if curve.stretch is not None:
        size, se = _on_link(curve, index[point], kinds == STEP, size, se)
    # A step may have come at any stray value just before its first point.
    lower = np.where(kinds == STEP, (index[first - 1] + 1) % len(smooth.t), index[first])
    return {
        "location": smooth.t[index[point]],
        "size": size,
        "se": se * (smooth.sigma.value > 0),
        "pvalue": pvalue * (smooth.sigma.value > 0),
        "kind": np.where(kinds == STEP, "jump", "bend"),
        "lower": smooth.t[lower],
        "upper": smooth.t[index[last]],
    }


def _series(curve: Curve) -> tuple[Series, Ints, float]:
    """The values that count, in sds of a typical one; their indices among all; and that sd."""
    smooth, process = curve.smooth, None
    y, n = smooth.data - smooth.data[0], len(smooth.t)
    rounding = _ROUNDING * np.ptp(y) + 1e-14 * np.abs(smooth.data).max() or 1.0
    variance = max(smooth.sigma.value**2, rounding**2 * smooth.weights.max())
    positions = np.arange(float(n))
    if smooth.spectrum is not None:
        products = np.fft.irfft(smooth.spectrum)
        process, variance = (
            Autoregression.fit(products[: MOST_LAGS + 1], 1e4, 1.0),
            variance * products[0],
        )
        lattice = Points.of(smooth.t).lattice
        positions = positions if lattice is None else lattice
    index = np.flatnonzero(smooth.weights > 0)
    typical = np.median(smooth.weights[index])
    unit = float(np.sqrt(variance / typical))
    series = Series(
        smooth.t,
        y / unit,
        smooth.weights / typical,
        positions,
        np.ones(n, int),
        smooth.curve / unit,
        process,
        smooth.sigma.method == "given",
    )
    series = series[index]
    if len(series) <= MOST_POINTS:  # the cells of a longer one average a short season away
        series = without_season(series)
    kept = np.flatnonzero(~strays(series))
    return series[kept], index[kept], unit


def _on_link(
    curve: Curve, points: Ints, is_step: Mask, size: Floats, se: Floats
) -> tuple[Floats, Floats]:
    """From the scale of constant variance, by the chord across a jump or else by the tangent."""
    assert curve.stretch is not None
    sides = np.clip(points + np.c_[[-SHORTEST, SHORTEST - 1]], 0, len(curve.stretch) - 1)
    slopes = 1 / curve.stretch[sides]
    rise = np.diff(curve.smooth.curve[sides], axis=0)[0]
    link = curve.at(curve.smooth.t[sides[1]]) - curve.at(curve.smooth.t[sides[0]])
    slope = np.sqrt(slopes.prod(axis=0)) * np.sign(slopes[0])
    np.divide(
        link,
        rise,
        out=slope,
        where=(np.abs(rise) > np.abs(size) / 2) & is_step & (link * rise * slope > 0),
    )
    return size * slope, se * np.maximum(np.sqrt(np.mean(slopes**2, axis=0)), np.abs(slope))


def _changes(series: Series, level: float) -> list[Change]:
    """Search the whole; then, close up, wherever the curve jumps and the table does not."""
    if len(series) < 2 * SHORTEST or np.ptp(series.y) == 0:
        return []
    found = _overview(series, level)
    if len(series) <= 4 * _CLOSE_UP:
        return found
    seen = -1
    for point in leaps(series).tolist():
        if point < seen or any(c.kind == STEP and abs(c.point - point) < SHORTEST for c in found):
            continue
        start, seen = max(point - _CLOSE_UP, 0), point + _CLOSE_UP // 2
        for change in _within(series, start, point + _CLOSE_UP, level):
            pvalue = min(change.pvalue * len(series) / (2 * _CLOSE_UP), 1)
            is_new = all(
                c.kind == KINK or not c.first - SHORTEST < change.point < c.last + SHORTEST
                for c in found
            )
            if change.kind == STEP and pvalue <= level and is_new:
                # Kinks there were the overview's way of drawing this step.
                found = [
                    c for c in found if c.kind == STEP or abs(c.point - change.point) >= SHORTEST
                ]
                found.append(replace(change, pvalue=pvalue))
    return found


def _within(series: Series, start: int, stop: int, level: float) -> list[Change]:
    return [change.shifted(start) for change in _changes(series[start:stop], level)]


def _overview(series: Series, level: float) -> list[Change]:
    n = len(series)
    edges = None if n <= MOST_POINTS else _cell_edges(series.curve)
    trial = Trial(series if edges is None else series.pooled(edges[:-1]), level)
    found = trial.changes()
    if trial.is_full and n > 4 * _CLOSE_UP:
        left, right = _within(series, 0, n * 5 // 8, level), _within(series, n * 3 // 8, n, level)
        cut = _quietest(left + right, n * 7 // 16, n * 9 // 16)
        found = [c for c in left if c.point < cut] + [c for c in right if c.point >= cut]
        return [replace(change, pvalue=min(change.pvalue * 8 / 5, 1)) for change in found]
    if edges is None:
        return found
    return [c for k in range(len(found)) for c in _in_points(series, edges, found, k, level)]


def _round_a_cycle(series: Series, n: int, level: float) -> list[Change]:
    """Two searches of one lap each, half a lap apart; each answers for its middle."""
    left, right = _within(series, 0, n, level), _within(series, n // 2, n // 2 + n, level)
    cut = _quietest(left + right, n * 5 // 8, n * 7 // 8)
    start = _quietest(left + [c.shifted(-n) for c in right], n // 8, n * 3 // 8)
    return [c for c in left if start <= c.point < cut] + [
        c for c in right if cut <= c.point < start + n
    ]


def _quietest(found: list[Change], start: int, stop: int) -> int:
    """A point in this range far from any change, where two searches can be joined."""
    points = sorted({start, stop, *(c.point for c in found if start < c.point < stop)})
    return sum(max(pairwise(points), key=lambda pair: pair[1] - pair[0])) // 2


def _cell_edges(curve: Floats) -> Ints:
    """Cells of about equal counts. An edge moves to a nearby step of the curve."""
    width = -(-len(curve) // _CELLS)
    count = (len(curve) - width // 2 - 1) // width - 1
    rises = np.abs(np.diff(curve))[width // 2 :][: count * width].reshape(count, width)
    is_step = rises.max(axis=1) > np.minimum(5 * rises.mean(axis=1), 0.6 * rises.sum(axis=1))
    offsets = np.where(is_step, rises.argmax(axis=1), (width - 1) // 2)
    return np.r_[0, width // 2 + 1 + width * np.arange(count) + offsets, len(curve)]


def _in_points(
    series: Series, edges: Ints, found: list[Change], number: int, level: float
) -> list[Change]:
    """Place a change of the cells among the points, where a step may turn out to be a ramp."""
    change = found[number]
    if change.kind == KINK:
        point = int(edges[change.point] + edges[change.point + 1]) // 2
        return [
            replace(change, point=point, first=edges[change.first], last=edges[change.last + 1] - 1)
        ]
    margin = 4 + 2 * (change.last - change.first)
    others = np.array([0, len(edges), *(c.point for c in found)])
    low = max(change.first - margin, others[others < change.point].max() + 1)
    high = min(change.last + margin, others[others > change.point].min() - 1)
    start, stop = int(edges[low]), int(edges[high])
    window = series[start:stop]
    line = straight(window)
    profile = Account.of([], [line]).profile(range(0))[STEP]
    profile[:2] = profile[-1] = 0
    point = int(profile.argmax())
    account = Account.of([(STEP, point)], [line])
    if continuous_rival(window, account, 0):
        return _within(series, start, stop, level) if 2 * len(window) < len(series) else []
    first, last = likely_points(account.profile(range(1))[STEP])
    return [replace(change, point=point, first=max(first, 1), last=last).shifted(start)]
