"""Fitting a long series on the means of short runs, when its finest levels hold only noise."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.lazy import Lazy
from wavestat.core.points import Points
from wavestat.core.smoothing.blend import Blended
from wavestat.core.smoothing.centred import CentredData

_FEWEST_CELLS = 2**12
# A jump can be placed about 30 times more finely than the width at which it is first seen.
_SPARE_LEVELS = 5
_BLOCK = 32  # contrasts whose energy is taken together, to see what is faint but dense


def quiet_run(series: CentredData, unit: float) -> int:
    """How many points may be averaged without loss. `unit` is the sd of a typical one."""
    size, run = series.points.size, 1
    if size < 4 * _FEWEST_CELLS or series.spectrum is not None:
        return 1
    sums = series.data / unit
    mass = np.ones(size) if series.variances is None else 1 / series.variances
    sums = sums if series.variances is None else sums * mass
    while size // run >= _FEWEST_CELLS >> _SPARE_LEVELS:
        # Every pair of neighbours is contrasted, so that no jump can hide between two pairs.
        squares = np.diff(sums / mass) ** 2 * (mass[1:] * mass[:-1] / (mass[1:] + mass[:-1]))
        blocks = squares[: len(squares) // _BLOCK * _BLOCK].reshape(-1, _BLOCK).mean(axis=1)
        if squares.max() > 2 * np.log(len(squares)) + 8 or blocks.max() > 3.6:
            break
        even = len(sums) // 2 * 2
        sums, mass, run = sums[:even:2] + sums[1:even:2], mass[:even:2] + mass[1:even:2], 2 * run
    return max(min(run >> _SPARE_LEVELS, size // _FEWEST_CELLS), 1)


def on_cells(series: CentredData, run: int) -> CentredData:
    points = series.points
    weights = np.ones(points.size) if series.variances is None else 1 / series.variances
    starts = np.arange(points.size // run) * run
    mass = np.add.reduceat(weights, starts)

    def means(values: Floats) -> Floats:
        return np.add.reduceat(weights * values, starts) / mass

    cells = Points(points.t[0] + means(points.t - points.t[0]))
    variances = run / mass if np.ptp(mass) else None
    return replace(series, points=cells, data=means(series.data), variances=variances)


def at_points(fit: Blended, cells: Floats, t: Floats, run: int) -> tuple[Floats, Lazy[Floats]]:
    """The curve and its variance, from those of cells whose noise was taken as the unit."""
    return np.interp(t, cells, fit.curve) / np.sqrt(run), Lazy(
        lambda: np.interp(t, cells, fit.variance()) / run
    )
