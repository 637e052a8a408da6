"""The plain form of a surface: a tensor product of cubic P-splines.

In the eigenvectors of each margin's second differences, every penalty here is diagonal. `te` has
one for each margin, in a ratio that REML chooses. `s` has the thin plate's, in the variables' own
unit, and REML may add its square. `ti` leaves out what either variable does alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.b_splines import MEETING, b_spline_pieces
from wavestat.core.linalg import Matrix
from wavestat.core.points import Points
from wavestat.core.terms.plain_spline import PlainSpline, TunedByReml

_RATIOS = 10.0 ** np.array([0, -1, 1, -2, 2, -4, 4])  # of the two penalties; the first is the usual


@dataclass(frozen=True)
class Margin:
    """One variable of a surface: its B-splines, and the equal cells that hold the detail."""

    start: float
    span: float
    intervals: int
    is_cyclic: bool
    cells: int  # their centres run from the start to the end, or round the cycle

    @classmethod
    def of(cls, t: Floats, period: float | None, intervals: int, cells: int) -> Margin:
        """A variable in steps keeps them as its cells, unless they are far more than `cells`."""
        points = Points(np.unique(t))
        start, span = (float(points.t[0]), float(np.ptp(t))) if period is None else (0.0, period)
        if points.lattice is not None and points.lattice[-1] < 4 * cells:
            cells = round(span * points.lattice[-1] / np.ptp(t)) + (period is None)
        intervals = max(min(intervals, points.size - 2), 1 if period is None else MEETING)
        return cls(start, span, intervals, period is not None, cells)

    @property
    def spline(self) -> PlainSpline:
        return PlainSpline(self.intervals, self.is_cyclic, has_level=True)

    @property
    def centres(self) -> Floats:
        return self.start + np.linspace(0, self.span, self.cells, endpoint=not self.is_cyclic)

    def unit(self, t: Floats) -> Floats:
        """From 0 to 1. Beyond the data, a surface holds the value at its edge."""
        unit = (t - self.start) / self.span
        return unit % 1 if self.is_cyclic else np.clip(unit, 0, 1)

    def in_cells(self, t: Floats) -> Floats:
        return self.unit(t) * (self.cells - (not self.is_cyclic))


def tensor_design(
    margins: tuple[Margin, ...], places: Floats, group: Ints | None, groups: int
) -> Matrix:
    """(row, group x product of B-splines), for places as (variable, row)."""
    from scipy import sparse

    columns, values = np.zeros((places.shape[1], 1), int), np.ones((places.shape[1], 1))
    columns += 0 if group is None else group[:, None]
    for margin, t in zip(margins, places, strict=True):
        (first, pieces), raw = b_spline_pieces(margin.unit(t), margin.intervals), margin.spline.raw
        own, width = (first[:, None] + np.arange(MEETING)) % raw, MEETING * columns.shape[1]
        columns = (raw * columns[:, :, None] + own[:, None]).reshape(-1, width)
        values, groups = (values[:, :, None] * pieces[:, None]).reshape(-1, width), groups * raw
    starts = columns.shape[1] * np.arange(len(columns) + 1)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(columns), groups))


@dataclass(frozen=True)
class TensorSpline(TunedByReml):
    kind: str  # "s", "te" or "ti"
    margins: tuple[Margin, Margin]
    has_level: bool
    edf: float | None = None
    most_edf: float = np.inf
    places: Floats | None = None  # of the rows, over which each margin of `ti` is centred

    @cached_property
    def _pairs(self) -> Ints:
        """Which eigenvector of each margin a column has, from the smoothest column."""
        pairs = np.indices([margin.spline.raw for margin in self.margins]).reshape(2, -1)
        is_kept = np.count_nonzero(pairs, axis=0) >= 1 + (self.kind == "ti")
        is_kept[0] = self.has_level
        pairs = pairs[:, is_kept]
        return pairs[:, np.lexsort((pairs.sum(axis=0), self._roughness(pairs).sum(axis=0)))]

    def _roughness(self, pairs: Ints) -> Floats:
        """Of each margin's part of each column."""
        rows = []
        for margin, own in zip(self.margins, pairs, strict=True):
            step = margin.span / margin.intervals if self.kind == "s" else 1 / margin.intervals
            rows.append(margin.spline.roughness[own] / step**4)
        return np.array(rows) / np.max(rows)

    @property
    def lines(self) -> int:
        return int(np.sum(~self._roughness(self._pairs).any(axis=0))) - self.has_level

    @cached_property
    def basis(self) -> Floats:
        bases = [margin.spline.basis.copy() for margin in self.margins]
        if self.kind == "ti" and self.places is not None:
            # Or a product could be nearly constant in one variable where the rows are.
            for basis, margin, t in zip(bases, self.margins, self.places, strict=True):
                basis[:, 1:] -= (
                    tensor_design((margin,), t[None], None, 1).mean(axis=0) @ basis[:, 1:]
                )
        one, other = (basis[:, own] for basis, own in zip(bases, self._pairs, strict=True))
        return (one[:, None] * other).reshape(-1, one.shape[1])

    @cached_property
    def shapes(self) -> tuple[Floats, Floats]:
        one, other = self._roughness(self._pairs)[:, self.free :]
        diagonals = one + _RATIOS[:, None] * other
        if self.kind == "s":
            plate = (np.sqrt(one) + np.sqrt(other)) ** 2
            diagonals = plate + np.c_[[0, 0.01, 1]] * plate**2 / plate.min()
        identity = np.eye(len(one))
        return diagonals[:, None] * identity, diagonals[:, None] ** -0.5 * identity
