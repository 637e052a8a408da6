"""The right-hand side of a regression, as arrays over fitted or new rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.linalg import Matrix, dense

# What puts rows in groups: a term, or the start and stop of a factor's linear columns.
Series: TypeAlias = int | tuple[int, int] | None


@dataclass(frozen=True)
class TermValues:
    """What one term reads from each row. It leaves out what it does not use."""

    t: Floats | None = None
    group: Ints | None = None  # -1 for a group that was not fitted
    z: Floats | None = None  # (column, row): what multiplies the term's coefficients
    clock: Floats | None = None  # for a cycle, t before it was wrapped
    places: Floats | None = None  # (variable, row), for a surface

    def take(self, rows: slice | Ints) -> TermValues:
        return TermValues(*(v if v is None else v[..., rows] for v in vars(self).values()))


@dataclass(frozen=True)
class Covariates:
    x: Matrix  # (linear column, row), without the intercept
    terms: Sequence[TermValues]
    offset: Floats | float = 0.0
    along: Floats | None = None  # the column that orders correlated noise, if one was named
    mean: Floats | None = None  # the linear predictor, once there is one
    timelines: dict[Any, Any] = field(default_factory=dict)  # a cache, since each needs a sort

    def __len__(self) -> int:
        return int(self.x.shape[1])

    def take(self, rows: Ints) -> Covariates:
        along, mean = (own if own is None else own[rows] for own in (self.along, self.mean))
        offset = self.offset[rows] if isinstance(self.offset, np.ndarray) else self.offset
        terms = [own.take(rows) for own in self.terms]
        return Covariates(self.x[:, rows], terms, offset, along, mean)

    def variable(self, key: str) -> Floats | None:
        """By its key: "term 0", "clock 0", "column 2", "along" or "mean"."""
        kind, _, number = key.partition(" ")
        if kind == "term":
            return self.terms[int(number)].t
        if kind == "clock":
            return self.terms[int(number)].clock
        return dense(self.x[[int(number)]])[0] if kind == "column" else getattr(self, kind)

    def group(self, series: Series) -> Ints | None:
        if isinstance(series, tuple):
            codes = np.arange(1, series[1] - series[0] + 1) @ self.x[slice(*series)]
            return np.rint(codes).astype(int)
        return None if series is None else self.terms[series].group
