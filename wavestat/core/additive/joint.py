"""Penalised least squares on all the terms' columns at once, with penalties chosen by REML.

The parts of the system are the intercept, the slopes, and then each term. Those that fall into
independent blocks are eliminated block by block, so 10,000 groups cost no more than their rows.
Penalties are in units of 1 / scale.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from wavestat.core.additive.blocks import Blocks
from wavestat.core.arrays import Floats, Ints
from wavestat.core.errors import InputError
from wavestat.core.linalg import Matrix, dense, inverse_root
from wavestat.core.noise.precision import Precision
from wavestat.core.terms.base import Columns

INTERCEPT, SLOPES, FIRST_TERM = 0, 1, 2
BARRED = 1e40  # a penalty that holds a coefficient at zero
_RIDGE = 1e-11  # of each coefficient's information; it settles terms that share a line or a level
_MOST_DENSE = 6000  # coefficients; the solve takes their cube


class Joint:
    """The cross-products of the columns. Coefficients are flat, with those in blocks last."""

    def __init__(self, parts: Sequence[Columns], precision: Precision) -> None:
        self.parts, self.precision = parts, precision
        self._white = [precision.root_times(part.design) for part in parts]
        sizes = [part.groups * part.basis.shape[1] for part in parts]
        self.apart = Blocks.of(parts, self._white)
        self.grouped = list(self.apart.block)
        together = [k for k in range(len(parts)) if k not in self.grouped]
        order = together + self.grouped
        ends = dict(zip(order, np.cumsum([sizes[k] for k in order]), strict=True))
        self.slices = [slice(ends[k] - size, ends[k]) for k, size in enumerate(sizes)]
        self.size = sum(sizes)
        self.dense_size = sum(sizes[k] for k in together)
        if self.dense_size > _MOST_DENSE:
            raise InputError(
                f"Coefficients outside the largest grouping: {self.dense_size:,}, which is above "
                f"the limit of {_MOST_DENSE:,}. Use fewer crossed groups or levels."
            )
        self.gram = np.zeros((self.size, self.dense_size))  # against the dense coefficients
        for place, k in enumerate(order):
            for other in together[: place + 1]:
                if sizes[k] and sizes[other]:
                    block = self._rotated(k, dense(self._white[k].T @ self._white[other]))
                    block = self._rotated(other, block.T).T
                    self.gram[self.slices[k], self.slices[other]] = block
                    if k in together:
                        self.gram[self.slices[other], self.slices[k]] = block.T

    def under(self, precision: Precision) -> Joint:
        return self if precision.is_like(self.precision) else Joint(self.parts, precision)

    def _rotated(self, k: int, products: Floats) -> Floats:
        part, width = self.parts[k], products.shape[1]
        return (part.basis.T @ products.reshape(part.groups, -1, width)).reshape(-1, width)

    def moments(self, y: Floats) -> tuple[Floats, float]:
        """The products of y with the columns, and with itself."""
        white, moments = self.precision.root_times(y[:, None]), np.zeros(self.size)
        for k, (columns, where) in enumerate(zip(self._white, self.slices, strict=True)):
            if where.stop > where.start:
                moments[where] = self._rotated(k, columns.T @ white)[:, 0]
        return moments, float(white[:, 0] @ white[:, 0])

    def products(self, k: int, others: Matrix) -> Floats:
        """The unweighted products of a part's columns with other (row, column) ones."""
        return self._rotated(k, dense(self.parts[k].design.T @ others))

    def of_groups(self, k: int, coefs: Floats) -> Floats:
        part = self.parts[k]
        return coefs[self.slices[k]].reshape(part.groups, part.basis.shape[1], *coefs.shape[1:])

    def values(self, k: int, coefs: Floats) -> Floats:
        """A part's contribution to each row."""
        part, own = self.parts[k], self.of_groups(k, coefs)
        raw = part.basis @ own if coefs.ndim > 1 else own @ part.basis.T
        return part.design @ raw.reshape(-1, *coefs.shape[1:])

    def all_values(self, coefs: Floats) -> list[Floats | float]:
        """Of each part in turn; zero for one with no columns."""
        return [
            self.values(k, coefs) if s.stop > s.start else 0.0 for k, s in enumerate(self.slices)
        ]

    def columns(self, k: int) -> Floats:
        """The cross-products of every coefficient with those of a part."""
        where = self.slices[k]
        if k not in self.grouped:
            return self.gram[:, where]
        units = np.eye(
            self.size - self.dense_size, where.stop - where.start, self.dense_size - where.start
        )
        return np.vstack([self.gram[where].T, self.apart.times(self.apart.gram, units)])

    def information(self, k: int) -> Floats:
        """The cross-products within each group of a part."""
        return (
            self.apart.gram[self.apart.cells(k)] if k in self.grouped else self.blocks(k, self.gram)
        )

    @cached_property
    def ridges(self) -> list[Floats]:
        """For each part, as a penalty."""
        diagonals = (self.information(k).diagonal(0, 1, 2) for k in range(len(self.parts)))
        return [(_RIDGE * own + 1e-150)[:, :, None] * np.eye(own.shape[1]) for own in diagonals]

    def blocks(self, k: int, matrix: Floats) -> Floats:
        groups, size = self.parts[k].groups, self.parts[k].basis.shape[1]
        square = matrix[self.slices[k], self.slices[k]].reshape(groups, size, groups, size)
        return square[np.arange(groups), :, np.arange(groups)]

    def times(self, coefs: Floats) -> Floats:
        """The whole cross-product matrix times coefficients."""
        small, large = coefs[: self.dense_size], coefs[self.dense_size :]
        product = self.gram @ small
        product[: self.dense_size] += self.gram[self.dense_size :].T @ large
        product[self.dense_size :] += self.apart.times(self.apart.gram, large)
        return product


def _inverse(matrices: Floats) -> Floats:
    scale = np.sqrt(np.diagonal(matrices, axis1=-2, axis2=-1))
    scale = scale[..., :, None] * scale[..., None, :]
    return np.linalg.inv(matrices / scale) / scale


class System:
    """The joint system with its penalties, factorised. Parts that are left out stay at zero."""

    def __init__(
        self, joint: Joint, penalties: Sequence[Floats], without: Collection[int] = ()
    ) -> None:
        self.joint, self.without, size = joint, without, joint.dense_size
        self.penalties = [own + ridge for own, ridge in zip(penalties, joint.ridges, strict=True)]
        matrix, self._kept = joint.gram[:size].copy(), np.ones(size, dtype=bool)
        blocks = joint.apart.gram.copy()
        for k, penalty in enumerate(self.penalties):
            if k in joint.grouped:
                barred = BARRED * np.eye(penalty.shape[1])
                blocks[joint.apart.cells(k)] += barred if k in without else penalty
            elif k in without:
                self._kept[joint.slices[k]] = False
            elif len(penalty) == 1:
                matrix[joint.slices[k], joint.slices[k]] += penalty[0]
            else:
                places = np.arange(size)[joint.slices[k]].reshape(penalty.shape[:2])
                matrix[places[:, :, None], places[:, None, :]] += penalty
        self._group_inverse = np.zeros_like(blocks)
        self._carried = np.zeros((joint.size - size, size))
        if any(k not in without for k in joint.grouped):
            self._group_inverse = _inverse(blocks)
            self._carried = self._within_groups(joint.gram[size:])
            matrix -= joint.gram[size:].T @ self._carried
        kept = np.flatnonzero(self._kept)
        self._root = inverse_root(matrix.take(kept, axis=0).take(kept, axis=1))

    def _solve_dense(self, moments: Floats) -> Floats:
        coefs = np.zeros(moments.shape)
        coefs[self._kept] = self._root.T @ (self._root @ moments[self._kept])
        return coefs

    @cached_property
    def _inverse(self) -> Floats:
        inverse = np.zeros((self.joint.dense_size,) * 2)
        inverse[np.ix_(self._kept, self._kept)] = self._root.T @ self._root
        return inverse

    def _within_groups(self, moments: Floats) -> Floats:
        return self.joint.apart.times(self._group_inverse, moments)

    def solve(self, moments: Floats) -> Floats:
        small, large = moments[: self.joint.dense_size], moments[self.joint.dense_size :]
        if not len(large):
            return self._solve_dense(small)
        coefs = self._solve_dense(small - self._carried.T @ large)
        return np.concatenate([coefs, self._within_groups(large) - self._carried @ coefs])

    def cov(self, k: int) -> Floats:
        """Of each group's coefficients, over the scale."""
        if k in self.joint.grouped:
            return self._grouped_cov[self.joint.apart.cells(k)]
        return self.joint.blocks(k, self._inverse)

    @cached_property
    def _grouped_cov(self) -> Floats:
        through, carried = map(
            self.joint.apart.stacked, (self._carried @ self._inverse, self._carried)
        )
        return self._group_inverse + through @ carried.swapaxes(1, 2)

    def modes(self, more: Floats) -> Floats:
        """A root of the covariance but for `blocks`, with `more` errors in the dense part."""
        root = np.zeros((self.joint.dense_size, len(self._root)))
        root[self._kept] = self._root.T
        root = np.hstack([root, more])
        return np.vstack([root, -self._carried @ root])

    def blocks(self) -> Matrix:
        """The covariance of the coefficients in blocks, if the dense ones were known; sparse."""
        from scipy import sparse

        joint, count = self.joint, len(self._group_inverse)
        if not count:
            return sparse.csr_array((joint.size, joint.size))
        whole = sparse.bsr_array(
            (self._group_inverse, np.arange(count), np.arange(count + 1))
        ).tocsr()
        if (places := joint.apart.places) is not None:
            whole = whole[places][:, places]
        return sparse.block_diag([sparse.csr_array((joint.dense_size,) * 2), whole], "csr")

    def own_cov(self, k: int) -> Floats:
        """The same, if all other parts were known."""
        return _inverse(self.joint.information(k) + self.penalties[k])

    def row_variances(self, k: int, cov: Floats, rows: Ints | None = None) -> Floats:
        """Of a part's value at each row, if each group's coefficients have this covariance."""
        from scipy import sparse

        part = self.joint.parts[k]
        places = np.arange(part.groups + 1)
        blocks = sparse.bsr_array((part.basis @ cov @ part.basis.T, places[:-1], places))
        design = part.design if rows is None else part.design[rows]
        return ((design @ blocks) * design).sum(axis=1)

    def edf(self, k: int) -> Floats:
        return self.penalties[k].shape[1] - np.sum(self.cov(k) * self.penalties[k], axis=(1, 2))

    def roughness(self, coefs: Floats) -> Floats:
        """The penalties' cross-products of several (coefficient, column) fits."""
        total = np.zeros((coefs.shape[1],) * 2)
        for k, penalty in enumerate(self.penalties):
            own = self.joint.of_groups(k, coefs)
            total += np.einsum("gqi,gqj->ij", own, penalty @ own, optimize=True)
        return total
