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
from wavestat.core.b_splines import MEETING, b_spline_pieces, spline_at
from wavestat.core.linalg import Matrix
from wavestat.core.points import Points
from wavestat.core.terms.plain_spline import PlainSpline, TunedByReml
from wavestat.core.terms.warp import unwarped, warp_of

_RATIOS = 10.0 ** np.array([0, -1, 1, -2, 2, -4, 4])  # of the two penalties; the first is the usual


@dataclass(frozen=True)
class Margin:
    """One variable of a surface: its B-splines, and the cells that hold the detail."""

    start: float
    span: float
    intervals: int
    is_cyclic: bool
    cells: int  # their centres run from the start to the end, or round the cycle
    warp: Floats | None = None  # the B-splines' coefficients for (t - start) / span, if not a line

    @classmethod
    def of(cls, t: Floats, period: float | None, intervals: int, cells: int) -> Margin:
        """A variable in steps keeps them as its cells, unless they are far more than `cells`."""
        points = Points(np.unique(t))
        start, span = (float(points.t[0]), float(np.ptp(t))) if period is None else (0.0, period)
        intervals = max(min(intervals, points.size - 2), 1 if period is None else MEETING)
        warp = warp_of(points.t, intervals) if period is None else None
        if warp is None and points.lattice is not None and points.lattice[-1] < 4 * cells:
            cells = round(span * points.lattice[-1] / np.ptp(t)) + (period is None)
        return cls(start, span, intervals, period is not None, cells, warp)

    @property
    def spline(self) -> PlainSpline:
        return PlainSpline(self.intervals, self.is_cyclic, has_level=True)

    @cached_property
    def modes(self) -> tuple[Floats, Floats]:
        """Its penalty's eigenvectors, from the constant and the line in t; and their roughness.

        A line on the warped scale is no longer free, but costs as much as the gentlest bend.
        """
        basis, roughness = self.spline.basis, self.spline.roughness
        if self.warp is None:
            return basis, roughness
        size = np.linalg.norm(basis[:, 1])
        even, line = basis[:, 1] / size, self.warp - self.warp.mean()
        penalty = (basis * roughness) @ basis.T + roughness[2] * np.outer(even, even)
        pull = penalty @ line
        roughness, vectors = np.linalg.eigh(penalty - np.outer(pull, pull) / (line @ pull))
        free = basis[:, 0], line * size / np.linalg.norm(line)
        return np.column_stack([*free, vectors[:, 2:]]), np.r_[0, 0, roughness[2:]]

    @property
    def centres(self) -> Floats:
        return self.at_unit(np.linspace(0, 1, self.cells, endpoint=not self.is_cyclic))

    def at_unit(self, unit: Floats) -> Floats:
        return self.start + self.span * (unit if self.warp is None else spline_at(unit, self.warp))

    def unit(self, t: Floats) -> Floats:
        """From 0 to 1. Beyond the data, a surface holds the value at its edge."""
        unit = (t - self.start) / self.span
        if self.warp is not None:
            return unwarped(np.clip(unit, 0, 1), self.warp)
        return unit % 1 if self.is_cyclic else np.clip(unit, 0, 1)

    def in_cells(self, t: Floats) -> Floats:
        return self.unit(t) * (self.cells - (not self.is_cyclic))

    def length(self, t: Floats) -> float:
        """The span that it would have, if all its knots were as close as at the median of t."""
        if self.warp is None:
            return self.span
        return self.span * spline_at(self.unit(np.median(t)[None]), self.warp, True).item()


def tensor_design(
    margins: tuple[Margin, ...], places: Floats, group: Ints | None, groups: int
) -> Matrix:
    """(row, group x product of B-splines), for places as (variable, row)."""
    units = [margin.unit(t) for margin, t in zip(margins, places, strict=True)]
    return unit_design([margin.spline for margin in margins], units, group, groups)


def unit_design(
    splines: list[PlainSpline], units: list[Floats], group: Ints | None, groups: int
) -> Matrix:
    from scipy import sparse

    columns, values = np.zeros((len(units[0]), 1), int), np.ones((len(units[0]), 1))
    columns += 0 if group is None else group[:, None]
    for spline, unit in zip(splines, units, strict=True):
        (first, pieces), raw = b_spline_pieces(unit, spline.intervals), spline.raw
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
    edf: float | None
    most_edf: float
    places: Floats  # of the rows, over which each margin of `ti` is centred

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
        for margin, length, own in zip(self.margins, self._lengths, pairs, strict=True):
            rows.append(margin.modes[1][own] * (margin.intervals / length) ** 4)
        return np.array(rows) / np.max(rows)

    @cached_property
    def _lengths(self) -> list[float]:
        pairs = zip(self.margins, self.places, strict=True)
        return [margin.length(t) if self.kind == "s" else 1.0 for margin, t in pairs]

    @property
    def lines(self) -> int:
        return int(np.sum(~self._roughness(self._pairs).any(axis=0))) - self.has_level

    @cached_property
    def basis(self) -> Floats:
        bases = [margin.modes[0].copy() for margin in self.margins]
        if self.kind == "ti":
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
