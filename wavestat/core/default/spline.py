"""A weighted penalised spline in t, in the basis that makes its penalty diagonal."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wavestat.core.arrays import Floats

_MOST_INTERVALS = 60
_PENALTIES = np.logspace(-3, 13, 41)[:, None]


@dataclass(frozen=True)
class Spline:
    """With penalty number i, the fit to y is basis @ (gains[i] * (basis' W y))."""

    basis: Floats  # (point, function), orthonormal under the weights
    gains: Floats  # (penalty, function)
    complexity: Floats  # (penalty,): the log determinant in the marginal likelihood


def splines(t: Floats, weights: Floats, orders: tuple[int, ...]) -> list[Spline]:
    """Cubic P-splines on [0, 1], one for each order of the difference penalty."""
    design = _b_splines(t, int(np.clip(len(t) // 3, 2, _MOST_INTERVALS)))
    information = (design.T * weights) @ design
    return [_diagonalised(design, information, order) for order in orders]


def _b_splines(t: Floats, intervals: int) -> Floats:
    first = np.minimum((t * intervals).astype(int), intervals - 1)
    u = t * intervals - first
    v = 1 - u
    pieces = v**3, 4 - 3 * u**2 * (1 + v), 4 - 3 * v**2 * (1 + u), u**3
    design = np.zeros((len(t), intervals + 3))
    for k, piece in enumerate(pieces):
        design[np.arange(len(t)), first + k] = piece / 6
    return design


def _diagonalised(design: Floats, information: Floats, order: int) -> Spline:
    difference = np.diff(np.eye(len(information)), order, axis=0)
    penalty = difference.T @ difference
    penalty *= np.trace(information) / np.trace(penalty)
    # The ridge matters only if t crowds into so few places that a cubic is not determined.
    ridge = 1e-12 * np.trace(information) / len(information) * np.eye(len(information))
    whiten = np.linalg.inv(np.linalg.cholesky(information + penalty + ridge))
    seen, rotation = np.linalg.eigh(whiten @ information @ whiten.T)
    roughness = np.r_[np.maximum(1 - seen[:-order], 1e-15), np.zeros(order)]
    supported = seen > 1e-8  # the rest live in gaps
    seen, roughness = seen[supported], roughness[supported]
    basis = design @ (whiten.T @ rotation[:, supported] / np.sqrt(seen))
    stiffness = _PENALTIES * roughness / seen
    return Spline(basis, 1 / (1 + stiffness), np.log1p(1 / stiffness[:, roughness > 0]).sum(axis=1))
