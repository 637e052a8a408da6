"""Least squares and whitening."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from wavestat.core.arrays import Floats, in_chunks

Matrix: TypeAlias = Any  # a NumPy array or a scipy.sparse array
_NEVER = 1e12  # a lag at which nothing is correlated


def dense(matrix: Matrix) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


def times(matrices: Floats, vectors: Floats) -> Floats:
    """Each matrix times its vector. Here and in `dot`, leading axes broadcast."""
    return (matrices @ vectors[..., None])[..., 0]


def dot(one: Floats, other: Floats) -> Floats:
    return (one[..., None, :] @ other[..., None])[..., 0, 0]


def inverse_root(matrices: Floats) -> Floats:
    """W with W A W' = I, for each positive definite A: a third of the cost of NumPy's inverse."""
    from scipy.linalg.lapack import dpotrf, dtrtri

    roots = np.array(matrices, order="C")
    for k, root in enumerate(roots.reshape(-1, *roots.shape[-2:]) if roots.size else ()):
        # The transpose is in Fortran's order, so LAPACK works in place.
        if dpotrf(root.T, overwrite_a=True)[1]:
            root[:] = _clipped_root(matrices[np.unravel_index(k, matrices.shape[:-2])])
        else:
            dtrtri(root.T, overwrite_c=True)
    return roots


def _clipped_root(matrix: Floats) -> Floats:
    """For a matrix that rounding has cost its least eigenvalues."""
    scale = np.sqrt(np.abs(np.diag(matrix))) + 1e-150
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    return (vectors / np.sqrt(np.maximum(np.abs(values), 1e-12))).T / scale


def with_ones(rows: Matrix, count: int = 1) -> Matrix:
    """The rows under a first one of ones, or under none."""
    from scipy import sparse

    ones = np.ones((count, rows.shape[1]))
    if isinstance(rows, np.ndarray):
        return np.vstack([ones, rows])
    return sparse.vstack([sparse.csr_array(ones), rows], "csr")


def scaled_inverse(gram: Floats) -> Floats:
    """The pseudo-inverse of a Gram matrix, whatever the units of its variables."""
    scale = np.sqrt(np.maximum(np.diag(gram), 0))
    scale = np.outer(*[np.where(scale > 0, scale, 1.0)] * 2)
    return np.linalg.pinv(gram / scale, 1e-13, hermitian=True) / scale


def least_squares(design: Matrix, y: Matrix, weights: Floats | None = None) -> Floats:
    """The coefficients of y, or of each of its columns; `design` has a row for each."""
    weighted = design if weights is None else design * weights
    return scaled_inverse(dense(weighted @ design.T)) @ dense(weighted @ y)


def first_dependent(gram: Floats, totals: Floats, least: float) -> int | None:
    """The first variable of which the earlier ones leave less than this share of its total."""
    left = gram / np.sqrt(np.outer(totals, totals))
    for index in range(len(left)):
        if not left[index, index] > least:
            return index
        rest = slice(index + 1, None)
        left[rest, rest] -= np.outer(left[index, rest], left[index, rest]) / left[index, index]
    return None


def cross_products(rows: Callable[[slice], Floats], size: int, whiten: Whitener | None) -> Floats:
    """Of whitened rows of this size, which are made a stretch at a time."""
    total = np.zeros(())
    for part in in_chunks(size):
        lead = 0 if whiten is None else min(len(whiten.taps) - 1, part.start)
        wider = slice(part.start - lead, part.stop)
        white = rows(wider)
        if whiten is not None:
            white = Whitener(whiten.taps[..., wider]).of_rows(white)[..., lead:]
        total = total + white @ transposed(white)
    return total


@dataclass(frozen=True)
class Whitener:
    """A banded lower triangle that turns noise into independent values of variance 1.

    Innovation i is the sum over k of taps[k, i] * value[i - k]. Methods act on the last axis, and
    the taps of a stack of curves have one for the curve between those two.
    """

    taps: Floats

    @classmethod
    def of(cls, weights: Floats) -> Whitener:
        return cls(np.sqrt(weights)[None])

    @classmethod
    def of_series(
        cls, correlation: Callable[[Floats], Floats], order: int, positions: Floats, weights: Floats
    ) -> Whitener:
        """Condition each value on the `order` before it, given the correlation at each distance."""
        n, before = (
            len(positions),
            np.r_[-_NEVER * np.arange(order, 0, -1) + positions[0], positions],
        )
        is_plain = (positions - before[:n] == order) & np.all(positions % 1 == 0)
        odd = np.flatnonzero(~is_plain)
        places = np.vstack(
            [-np.arange(order + 1), before[odd[:, None] + order - np.arange(order + 1)]]
        )
        # Holes make the same few patterns again and again, and each is solved once.
        keys = (
            np.ascontiguousarray(places - places[:, :1], float).view(f"V{8 * (order + 1)}").ravel()
        )
        _, firsts, pattern = np.unique(keys, return_index=True, return_inverse=True)
        places = places[firsts]
        lags = np.abs(places[:, :, None] - places[:, None, :])
        covariance = correlation(lags) + 1e-10 * np.eye(order + 1)
        rows = np.linalg.inv(covariance)[:, 0]
        rows = (rows / np.sqrt(rows[:, :1]))[pattern]
        taps = np.repeat(rows[0][:, None], n, axis=1)
        taps[:, odd] = rows[1:].T
        root = np.sqrt(weights)
        for lag in range(order + 1):
            taps[lag] *= np.r_[np.zeros(lag), root[: max(n - lag, 0)]][:n]
        return cls(taps)

    def __call__(self, values: Floats) -> Floats:
        white = values * self.taps[0]
        for lag, taps in enumerate(self.taps[1:], 1):
            white[..., lag:] += taps[..., lag:] * values[..., :-lag]
        return white

    @cached_property
    def of_rows(self) -> Whitener:
        """For several rows of values to each curve."""
        return Whitener(self.taps[..., None, :])

    def precision(self, values: Floats) -> Floats:
        """The values times the inverse of the noise's covariance."""
        if len(self.taps) == 1:
            return values * self.taps[0] ** 2
        white = self(values)
        result = white * self.taps[0]
        for lag, taps in enumerate(self.taps[1:], 1):
            result[..., :-lag] += (taps * white)[..., lag:]
        return result

    def undo(self, white: Floats) -> Floats:
        from scipy.linalg import solve_banded

        bands = np.array([np.roll(taps, -lag) for lag, taps in enumerate(self.taps)])
        return solve_banded((len(bands) - 1, 0), bands, white)

    def matrix(self) -> Matrix:
        from scipy import sparse

        bands = [taps[lag:] for lag, taps in enumerate(self.taps)]
        return sparse.diags_array(bands, offsets=-np.arange(len(bands)), format="csr")
