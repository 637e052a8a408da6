"""A random field on fine B-splines, which stands in for a surface's detail in tests beside it.

Its spectrum falls as the cube of the frequency, as do those of an edge and of an exponential
covariance.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.b_splines import MEETING
from wavestat.core.covariates import TermValues
from wavestat.core.terms.base import Columns
from wavestat.core.terms.plain_spline import PlainSpline, TunedByReml
from wavestat.core.terms.tensor_spline import Margin, unit_design

_MOST_CELLS = 700  # of all the levels together; the work is their cube


@dataclass(frozen=True)
class RoughField(TunedByReml):
    margins: tuple[Margin, Margin]
    values: TermValues
    groups: int
    has_level = False
    edf = None
    most_edf = np.inf

    @property
    def lines(self) -> int:
        return 0

    @cached_property
    def _splines(self) -> list[PlainSpline]:
        """With an interval for each of the detail's cells, if there are few enough."""
        cells = np.array([margin.cells for margin in self.margins])
        sizes = cells * min(np.sqrt(_MOST_CELLS / self.groups / cells.prod()), 1)
        return [
            PlainSpline(max(int(size), MEETING), margin.is_cyclic, has_level=True)
            for size, margin in zip(sizes, self.margins, strict=True)
        ]

    @cached_property
    def _frequencies(self) -> Floats:
        """Squared, for each product of the margins' eigenvectors. The spline has those of none."""
        return np.add.outer(*(np.sqrt(own.roughness) for own in self._splines)).ravel()

    @property
    def _kept(self) -> Ints:
        return np.flatnonzero(self._frequencies)

    @property
    def shapes(self) -> tuple[Floats, Floats]:
        diagonal = self._frequencies[self._kept] ** 1.5
        return np.diag(diagonal)[None], np.diag(diagonal**-0.5)[None]

    @property
    def columns(self) -> Columns:
        assert self.values.places is not None
        units = [own.unit(t) for own, t in zip(self.margins, self.values.places, strict=True)]
        design = unit_design(self._splines, units, self.values.group, self.groups)
        one, other = (own.basis / np.linalg.norm(own.basis, axis=0) for own in self._splines)
        return Columns(design, np.kron(one, other)[:, self._kept], self.groups, 0)
