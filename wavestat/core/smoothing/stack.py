"""Curves of equal length, which the default rule takes as one array."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.linalg import Whitener
from wavestat.core.noise.autoregression import Autoregression
from wavestat.core.options import Options
from wavestat.core.points import Points
from wavestat.core.smoothing.centred import CentredData
from wavestat.core.wavelets.designs import Grid

_VALUES_AT_ONCE = 2**12  # each has hundreds of coefficients, which should fit the processor's cache


@dataclass(frozen=True)
class Request:
    series: CentredData
    grid: Grid  # with any offset in units of the noise
    unit: float  # the noise of a typical point

    def kind(self) -> Hashable:
        """What the curves of a stack have in common. A grid of its own keeps a curve apart."""
        series = self.series
        return (
            series.points.size,
            (id(series.options), id(series.spectrum), id(self.grid.onto)),
            (series.variances is None, _steps(series.points)),
        )


def alike(requests: Sequence[Request]) -> list[list[int]]:
    """The numbers of the requests in each stack."""
    kinds, stacks = defaultdict(list), []
    for number, request in enumerate(requests):
        kinds[request.kind()].append(number)
    for numbers in kinds.values():
        most = max(_VALUES_AT_ONCE // requests[numbers[0]].series.points.size, 1)
        stacks += [numbers[start : start + most] for start in range(0, len(numbers), most)]
    return stacks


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
    def of(cls, requests: Sequence[Request]) -> Stack:
        series, grid = [request.series for request in requests], requests[0].grid
        first, units = series[0], np.array([[request.unit] for request in requests])
        data = _rows([own.data for own in series]) / units
        variances = whitener = None
        if first.variances is not None:
            variances = _shared([own.variances for own in series if own.variances is not None])
        if first.whitener is not None:
            taps = _shared([own.whitener.taps for own in series if own.whitener])
            whitener = Whitener(taps.swapaxes(0, 1))
        return cls(
            data=data,
            values=data if grid.onto is None else grid.values(data[0])[None],
            unit_t=_shared([own.points.unit_t for own in series]),
            lattice=_shared([own.points.positions for own in series])
            if _steps(first.points)
            else None,
            variances=variances,
            grid=replace(grid, variances=variances) if grid.onto is None else grid,
            whitener=whitener,
            options=first.options,
            spectrum=first.spectrum,
            process=first.given.process,
        )


def _steps(points: Points) -> float:
    """Of the lattice, if there is one and it has holes."""
    return 0 if points.is_regular or points.lattice is None else points.lattice[-1]


def _rows(arrays: Sequence[Floats]) -> Floats:
    return arrays[0][None] if len(arrays) == 1 else np.array(arrays)


def _shared(arrays: Sequence[Floats]) -> Floats:
    is_shared = all(np.array_equal(array, arrays[0]) for array in arrays[1:])
    return _rows(arrays[:1] if is_shared else arrays)
