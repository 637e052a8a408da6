"""Weighted penalised splines in t. Each `...` is for the curves of a stack, if there is one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.linalg import inverse_root, log_determinant, transposed

_MOST_INTERVALS = 60
_PENALTIES = np.logspace(-3, 13, 41)


@dataclass(frozen=True)
class Spline:
    """With penalty number i, the fit to y is basis @ (gains[i] * (basis' W y))."""

    basis: Floats  # (..., point, function), orthonormal under the weights or else zero
    gains: Floats  # (penalty, ..., function)
    complexity: Floats  # (penalty, ...): the log determinant in the marginal likelihood


@dataclass(frozen=True)
class Pencil:
    """Coefficients in which the information is diag(seen), and the penalty diag(1 - seen)."""

    order: int  # of the penalty's differences
    size: Floats  # and its multiple of their sum of squares
    vectors: Floats
    seen: Floats
    log_determinant: Floats  # of the information plus the penalty

    @classmethod
    def of(cls, information: Floats, order: int) -> Pencil:
        identity = np.eye(information.shape[-1])
        difference = np.diff(identity, order, axis=0)
        penalty, total = difference.T @ difference, information.trace(0, -2, -1)[..., None, None]
        size = total / np.trace(penalty)
        # The ridge matters only if t crowds into so few places that a cubic is not determined.
        whiten = inverse_root(
            information + size * penalty + 1e-12 * total / len(penalty) * identity
        )
        seen, rotation = np.linalg.eigh(whiten @ information @ transposed(whiten))
        vectors = transposed(whiten) @ rotation
        return cls(order, size[..., 0, 0], vectors, seen, log_determinant(whiten))

    def spline(self, design: Floats) -> Spline:
        is_supported = self.seen > 1e-8  # the rest live in gaps
        seen = np.where(is_supported, self.seen, 1.0)
        roughness = np.maximum(1 - seen, 1e-15)
        roughness[..., -self.order :] = 0
        basis = design @ (self.vectors * (is_supported / np.sqrt(seen))[..., None, :])
        gains = is_supported / (1 + np.multiply.outer(_PENALTIES, roughness / seen))
        is_rough = is_supported & (roughness > 0)
        ease = np.multiply.outer(1 / _PENALTIES, is_rough * seen / (roughness + ~is_rough))
        return Spline(basis, gains, np.log1p(ease).sum(axis=-1))


def splines(design: Floats, information: Floats, orders: tuple[int, ...]) -> list[Spline]:
    """One P-spline for each order of the difference penalty. `information` is B'WB."""
    return [Pencil.of(information, order).spline(design) for order in orders]


def cubic_basis(t: Floats) -> Floats:
    """B-splines with equally spaced knots on [0, 1], at the points t."""
    return b_splines(t, int(np.clip(t.shape[-1] // 3, 2, _MOST_INTERVALS)))


def b_spline_pieces(t: Floats, intervals: int) -> tuple[Ints, Floats]:
    """For each t in [0, 1], the first of the four B-splines that reach it, and their values."""
    first = np.minimum((t * intervals).astype(np.int32), intervals - 1)
    u = t * intervals - first
    v, pieces = 1 - u, np.empty((len(t), 4))
    for near, outer, inner in ((u, 3, 1), (v, 0, 2)):
        square = near * near
        pieces[:, outer] = square * near / 6
        pieces[:, inner] = 2 / 3 - square * (1 - near / 2)
    return first, pieces


def b_splines(t: Floats, intervals: int) -> Floats:
    first, pieces = b_spline_pieces(t.ravel(), intervals)
    design = np.zeros((t.size, intervals + 3))
    design[np.arange(t.size)[:, None], first[:, None] + np.arange(4)] = pieces
    return design.reshape(*t.shape, -1)
