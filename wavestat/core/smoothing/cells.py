"""Fitting a long series on the means of short runs, wherever its finest levels hold only noise."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wavestat.core.arrays import Floats, Ints, Mask
from wavestat.core.detail.blend import Blended
from wavestat.core.lazy import Lazy
from wavestat.core.points import Points
from wavestat.core.smoothing.centred import CentredData

_FEWEST_CELLS = 2**12
_FEW = 100  # busy places with shorter runs of their own; more would distort a smooth curve
# A jump can be placed about 30 times more finely than the width at which it is first seen.
_SPARE_LEVELS = 5
_BLOCK = 32  # contrasts whose energy is taken together, to see what is faint but dense


def quiet_starts(series: CentredData, unit: float) -> Ints | None:
    """Of runs that may be averaged without loss, if any. `unit` is the sd of a typical point."""
    size, width = series.points.size, 1
    if size < 4 * _FEWEST_CELLS or series.spectrum is not None:
        return None
    mass = np.ones(size) if series.variances is None else 1 / series.variances
    sums, is_busy, cuts = series.data * mass / unit, np.zeros(size, bool), []
    # What stands out at one width needs runs of this length around it.
    while 2 * (run := width >> _SPARE_LEVELS) <= size // _FEWEST_CELLS:
        _mark_loud(is_busy, sums / mass, mass)
        if run:
            if is_busy.sum() > _FEW:
                break
            cuts.append(width * np.flatnonzero(is_busy)[:, None] + np.arange(0, width, run))
        even, width = len(sums) // 2 * 2, 2 * width
        sums, mass, is_busy = (own[:even:2] + own[1:even:2] for own in (sums, mass, is_busy))
    is_start = np.zeros(size, bool)
    is_start[: size // run * run : run] = True
    for places in cuts:
        is_start[places] = True
    return None if is_start.all() else np.flatnonzero(is_start)


def _mark_loud(is_busy: Mask, means: Floats, mass: Floats) -> None:
    """Every pair of neighbours is contrasted, so that no jump can hide between two pairs."""
    squares = np.diff(means) ** 2 * (mass[1:] * mass[:-1] / (mass[1:] + mass[:-1]))
    loud = np.flatnonzero(squares > 2 * np.log(len(squares)) + 8)
    is_busy[loud] = is_busy[loud + 1] = True
    squares[loud] = 0
    blocks = squares[: len(squares) // _BLOCK * _BLOCK].reshape(-1, _BLOCK).mean(axis=1)
    is_busy[_BLOCK * np.flatnonzero(blocks > 3.6)[:, None] + np.arange(_BLOCK)] = True


def on_cells(series: CentredData, starts: Ints) -> tuple[CentredData, float]:
    """The means of the runs, and the length of a typical one."""
    points, run = series.points, float(np.median(np.diff(starts)))
    weights = np.ones(points.size) if series.variances is None else 1 / series.variances
    mass = np.add.reduceat(weights, starts)

    def means(values: Floats) -> Floats:
        return np.add.reduceat(weights * values, starts) / mass

    cells = Points(points.t[0] + means(points.t - points.t[0]))
    variances = run / mass if np.ptp(mass) else None
    return replace(series, points=cells, data=means(series.data), variances=variances), run


def at_points(fit: Blended, cells: Floats, t: Floats) -> tuple[Floats, Lazy[Floats]]:
    """The curve and its variance, from those of the cells."""
    return np.interp(t, cells, fit.curve), Lazy(lambda: np.interp(t, cells, fit.variance()))
