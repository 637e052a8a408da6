"""Weighted penalised splines in t. Each `...` is for the curves of a stack, if there is one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.b_splines import b_splines
from wavestat.core.linalg import Whitener, inverse_root, transposed

_MOST_INTERVALS = 60
_PENALTIES = np.logspace(-3, 13, 41)


@dataclass(frozen=True)
class Spline:
    """With penalty number i, the fit to y is basis @ (gains[i] * (basis' W y))."""

    basis: Floats  # (..., point, function), orthonormal under the weights or else zero
    gains: Floats  # (penalty, ..., function)
    complexity: Floats  # (penalty, ...): the log determinant in the marginal likelihood


def splines(design: Floats, information: Floats, orders: tuple[int, ...]) -> list[Spline]:
    """One P-spline for each order of the difference penalty. `information` is B'WB."""
    return [_diagonalised(design, information, order) for order in orders]


def level(noise: Whitener, shape: tuple[int, ...]) -> Spline:
    """A constant, as a spline with one function and one penalty."""
    ones = np.ones(shape)
    basis = ones / np.linalg.norm(noise(ones), axis=-1, keepdims=True)
    return Spline(basis[..., None], np.ones((1, *shape[:-1], 1)), np.zeros((1, *shape[:-1])))


def cubic_basis(t: Floats) -> Floats:
    """B-splines with equally spaced knots on [0, 1], at the points t."""
    size = t.shape[-1]
    return b_splines(t, int(np.clip(min(size // 3, 3 * size**0.5), 2, _MOST_INTERVALS)))


def _diagonalised(design: Floats, information: Floats, order: int) -> Spline:
    identity, total = np.eye(information.shape[-1]), information.trace(0, -2, -1)[..., None, None]
    difference = np.diff(identity, order, axis=0)
    penalty = difference.T @ difference
    # The ridge matters only if t crowds into so few places that a cubic is not determined.
    penalty = penalty / np.trace(penalty) + 1e-12 * identity / len(identity)
    whiten = inverse_root(information + total * penalty)
    seen, rotation = np.linalg.eigh(whiten @ information @ transposed(whiten))
    is_supported = seen > 1e-8  # the rest live in gaps
    seen = np.where(is_supported, seen, 1.0)
    vectors = transposed(whiten) @ rotation * (is_supported / np.sqrt(seen))[..., None, :]
    basis = transposed(transposed(vectors) @ transposed(design))  # each function is contiguous
    ease = np.multiply.outer(1 / _PENALTIES, is_supported * seen / np.maximum(1 - seen, 1e-15))
    gains = ease / (1 + ease)
    gains[..., -order:] = is_supported[..., -order:]
    return Spline(basis, gains, np.log1p(ease[..., :-order]).sum(axis=-1))
