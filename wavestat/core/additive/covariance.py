"""The one covariance: the joint posterior of every coefficient in the model.

The coefficients are the intercept, the slopes of the centred columns, and then each term's own: a
smooth's B-splines, level by level, and a random effect's columns, group by group.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.linalg import Matrix, dense

Packed: TypeAlias = tuple[Floats, Ints, Ints]  # a square CSR matrix, as it is stored
_VALUES_AT_ONCE = 2**20


def packed(matrix: Matrix) -> Packed:
    rows = matrix.tocsr()
    rows.eliminate_zeros()
    return rows.data, rows.indices, rows.indptr


def _unpacked(parts: Packed) -> Matrix:
    from scipy import sparse

    return sparse.csr_array(parts, (len(parts[2]) - 1,) * 2)


@dataclass(frozen=True)
class Form:
    """Linear functions of the coefficients: each of the sparse `rows`, plus `common`."""

    rows: Matrix
    common: Floats

    def __len__(self) -> int:
        return int(self.rows.shape[0])

    def __sub__(self, other: Form) -> Form:
        return Form(self.rows - other.rows, self.common - other.common)

    def parts(self, width: int) -> list[Form]:
        """Few enough rows at a time that each may have so many values."""
        step = max(_VALUES_AT_ONCE // max(width, 1), 1)
        return [Form(self.rows[k : k + step], self.common) for k in range(0, len(self) or 1, step)]

    def times(self, columns: Matrix) -> Floats:
        return dense(self.rows @ columns) + self.common @ columns


@dataclass(frozen=True)
class Covariance:
    """It is modes @ modes.T + blocks, so that its size is linear in the number of groups."""

    modes: Floats  # (coefficient, mode)
    packed_blocks: Packed  # within each group, given everything outside the groups
    packed_penalty: Packed  # the prior precision of the smooths' coefficients
    starts: Ints  # of each term's coefficients
    means: Floats  # of the columns that have slopes

    @cached_property
    def blocks(self) -> Matrix:
        return _unpacked(self.packed_blocks)

    @cached_property
    def penalty(self) -> Matrix:
        return _unpacked(self.packed_penalty)

    def times(self, columns: Matrix) -> Floats:
        return self.modes @ (columns.T @ self.modes).T + dense(self.blocks @ columns)

    def variances(self, form: Form) -> Floats:
        shared, found = self.blocks @ form.common, []
        for part in form.parts(self.modes.shape[1]):
            own = ((part.rows @ self.blocks) * part.rows).sum(axis=1) + 2 * part.rows @ shared
            found.append(own + np.square(part.times(self.modes)).sum(axis=1))
        return np.maximum(np.concatenate(found) + form.common @ shared, 0)
