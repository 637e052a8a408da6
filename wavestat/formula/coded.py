"""The right-hand side of a formula, as arrays over the complete rows of some data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wavestat.core.arrays import Floats, Ints, Mask
from wavestat.core.covariates import Covariates, TermValues
from wavestat.formula.linear import check_dense
from wavestat.formula.random_effects import RandomCoded


@dataclass(frozen=True)
class Coded:
    index: pd.Index  # of all rows
    complete: Mask
    columns: Any  # (linear column, row): an array, or a CSR array if a factor has many levels
    t: list[Floats]  # for each smooth; for a cycle, the phase
    clocks: list[Floats | None]  # for a cycle, the variable itself
    groups: list[Ints | None]  # each row's level of a smooth's `by`
    multipliers: list[Floats | None]  # the x of x:s(t)
    random: list[RandomCoded]
    offset: Floats | float
    curves: Sequence[Floats]
    along: Floats | None  # None if the data lack it; NaN in a new row that does
    surfaces: Sequence[TermValues] = ()
    orders: Sequence[slice | Ints] = ()  # of each curve's points along its axis

    def covariates(self) -> Covariates:
        """The terms are the smooths, the random effects, each curve(), and the surfaces."""
        smooths = zip(self.t, self.groups, self.multipliers, self.clocks, strict=True)
        terms = [
            TermValues(t, group, None if z is None else z[None], clock)
            for t, group, z, clock in smooths
        ]
        terms += [TermValues(None, own.codes, own.z) for own in self.random]
        pairs = zip(self.curves, self.orders, strict=False)
        terms += [TermValues(z=curves.T[order]) for curves, order in pairs]
        return Covariates(self.columns, [*terms, *self.surfaces], self.offset, self.along)

    @cached_property
    def x(self) -> Floats:
        """`columns` as a dense array."""
        if isinstance(self.columns, np.ndarray):
            return self.columns
        check_dense(*self.columns.shape)
        return self.columns.toarray()
