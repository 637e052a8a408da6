"""Curves of equal length as one array, in units of their noise."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.linalg import Whitener
from wavestat.core.noise.autoregression import Autoregression
from wavestat.core.options import Options
from wavestat.core.points import Points
from wavestat.core.wavelets.designs import Grid


@dataclass(frozen=True)
class KnownNoise:
    sigma: Floats  # of each curve, at a point of weight 1
    process: Autoregression | None = None
    spectrum: Floats | None = None  # on [0, pi], with mean 1: the process's, or a named rule's


@dataclass(frozen=True)
class Stack:
    """Arrays are (curve, point), with a typical noise of 1. What all curves share has one row."""

    data: Floats
    values: Floats  # on the grid
    unit_t: Floats
    lattice: Floats | None  # if t moves in steps, with holes
    variances: Floats | None
    grid: Grid
    whitener: Whitener | None
    options: Options
    spectrum: Floats | None
    process: Autoregression | None

    @classmethod
    def of(
        cls,
        y: Floats,
        weights: Floats | None,
        noise: KnownNoise,
        points: Sequence[Points],
        options: Options,
        grid: Grid | None,
    ) -> Stack:
        data, process = y / noise.sigma[:, None], noise.process
        whitener = None if weights is None else Whitener.of(_shared(weights))
        if process is not None:
            pairs = zip(points, np.ones(y.shape) if weights is None else weights, strict=True)
            taps = _shared([process.whitener(own.positions, w).taps for own, w in pairs])
            whitener = Whitener(taps.swapaxes(0, 1))
        variances = None if weights is None else 1 / _shared(weights)
        if grid is None or grid.onto is None:
            grid = Grid(points[0].t, variances)
        else:
            grid = replace(grid, offset=grid.offset / noise.sigma[0])
        return cls(
            data=data,
            values=data if grid.onto is None else grid.values(data[0])[None],
            unit_t=_shared([own.unit_t for own in points]),
            lattice=_shared([own.positions for own in points]) if _steps(points[0]) else None,
            variances=variances,
            grid=grid,
            whitener=whitener,
            options=options,
            spectrum=noise.spectrum,
            process=process,
        )


def layout(points: Points) -> Hashable:
    """What the designs of one stack must have in common."""
    return points.size, _steps(points)


def _steps(points: Points) -> float:
    """Of the lattice, if there is one and it has holes."""
    return 0 if points.is_regular or points.lattice is None else points.lattice[-1]


def _shared(arrays: Sequence[Floats] | Floats) -> Floats:
    is_shared = all(own is arrays[0] or np.array_equal(own, arrays[0]) for own in arrays[1:])
    return arrays[0][None] if is_shared else np.asarray(arrays)
