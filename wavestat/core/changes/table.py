"""The table of a curve's changes, for a series of any length or a cycle."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.changes.backgrounds import Series
from wavestat.core.changes.break_tests import Trial
from wavestat.core.changes.events import SHORTEST, Change
from wavestat.core.detail.break_search import MOST_BREAKS
from wavestat.core.detail.breaks import STEP
from wavestat.core.detail.broken_spline import cell_starts
from wavestat.core.noise.autoregression import MOST_LAGS, Autoregression
from wavestat.core.points import Points
from wavestat.core.smoothing.record import Smooth, Table

_LEAP = 3.0  # sds by which the curve moves between two points, beyond its moves beside them
_LONG_GAP = 5.01  # times the 90th percentile of the nearby spacings; not whole, for rounding


def find_changes(
    smooth: Smooth, on_link: Floats, stretch: Floats | None, period: float | None
) -> Table:
    """In units of t and on the scale of the link, where the curve has the values `on_link`."""
    series, unit = _series(smooth)
    index = np.arange(len(series))
    if period is not None:
        # A cycle is cut where it is calmest, so that its seam is inside.
        calm = np.convolve(np.abs(np.diff(series.curve)), np.ones(2 * SHORTEST), "valid")
        index = np.roll(index, -(calm.argmin() + SHORTEST))
        series, is_late = series[index], index < index[0]
        lap = np.ptp(series.positions) + 1
        series = replace(
            series, t=series.t + period * is_late, positions=series.positions + lap * is_late
        )
    found = [c for c in _changes(series) if c.kind != STEP or not _follows_gap(series.t, c.point)]
    found.sort(key=lambda change: index[change.point])
    is_step = np.array([change.kind == STEP for change in found], bool)
    places = np.reshape([(c.point, c.first, c.last) for c in found], (-1, 3)).astype(int)
    point, first, last = index[places.T]
    size, se, pvalue = np.reshape(
        [(c.size * unit, c.se * unit, c.pvalue) for c in found], (-1, 3)
    ).T
    if stretch is not None:
        # From the scale of constant variance, by the chord across a jump or else by the tangent.
        sides = np.clip([first - SHORTEST, last + SHORTEST - 1], 0, len(stretch) - 1)
        slopes = 1 / stretch[sides]
        rise, link = (np.diff(values[sides], axis=0)[0] for values in (smooth.curve, on_link))
        slope = np.sqrt(slopes.prod(axis=0)) * np.sign(slopes[0])
        np.divide(link, rise, out=slope, where=is_step & (link * rise * slope > 0))
        size, se = size * slope, se * np.maximum(np.sqrt(np.mean(slopes**2, axis=0)), np.abs(slope))
    return {
        "location": smooth.t[point],
        "size": size,
        "se": se * (smooth.sigma.value > 0),
        "pvalue": pvalue * (smooth.sigma.value > 0),
        "kind": np.where(is_step, "jump", "bend"),
        "lower": smooth.t[first],
        "upper": smooth.t[last],
    }


def _series(smooth: Smooth) -> tuple[Series, float]:
    """The values in sds of a typical one, and that sd."""
    y, n, process = smooth.data - smooth.data[0], len(smooth.t), None
    rounding = 1e-9 * np.ptp(y) + 1e-14 * np.abs(smooth.data).max() or 1.0
    variance = max(smooth.sigma.value**2, rounding**2 * smooth.weights.max())
    if smooth.spectrum is not None:
        products = np.fft.irfft(smooth.spectrum)
        process = Autoregression.fit(products[: MOST_LAGS + 1], n, 0.5)
        variance *= products[0]
    typical = np.median(smooth.weights)
    unit, is_given = float(np.sqrt(variance / typical)), smooth.sigma.method == "given"
    arrays = (
        smooth.t,
        y / unit,
        smooth.weights / typical,
        Points(smooth.t).positions,
        np.ones(n, int),
    )
    return Series(*arrays, smooth.curve / unit, process, is_given), unit


def _changes(series: Series) -> list[Change]:
    """A series with more leaps than one search holds is cut in two, between the middle ones."""
    if len(series) < 2 * SHORTEST or np.ptp(series.y) == 0:
        return []
    leaps = _leaps(series)
    if len(leaps) > MOST_BREAKS:
        cut = (leaps[len(leaps) // 2] + leaps[len(leaps) // 2 - 1]) // 2
        found = _changes(series[:cut]) + [c.shifted(cut) for c in _changes(series[cut:])]
        return [replace(change, pvalue=min(2 * change.pvalue, 1)) for change in found]
    starts = np.union1d(cell_starts(series.curve), leaps)
    cells = series if len(starts) == len(series) else series.pooled(starts)
    found = Trial(cells).changes([(STEP, int(k)) for k in np.searchsorted(starts, leaps)])
    ends = np.r_[starts[1:], len(series)] - 1
    return [
        # A step may be anywhere in the cells on either side of its own edge.
        replace(c, point=starts[c.point], first=starts[c.first - 1] + 1, last=ends[c.last])
        for c in found
    ]


def _leaps(series: Series) -> Ints:
    """The points at which the fitted curve plainly jumps."""
    rises = np.pad(np.abs(np.diff(series.curve)), 1)
    excess = rises[1:-1] - 2 * np.maximum(rises[:-2], rises[2:])
    return np.flatnonzero(excess * np.sqrt(series.weights[1:]) > _LEAP) + 1


def _follows_gap(t: Floats, point: int) -> bool:
    """Whether a smooth curve could have gone anywhere unseen before this point."""
    spacings = np.diff(t[max(point - MOST_LAGS, 0) : point + MOST_LAGS])
    return bool(t[point] - t[point - 1] > _LONG_GAP * np.quantile(spacings, 0.9, method="lower"))
