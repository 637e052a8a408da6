"""P-splines whose penalty varies smoothly along t, for curves that are quiet in places."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.b_splines import b_splines
from wavestat.core.linalg import inverse_root, times, transposed

_UPDATES = 15
_TUNING_EDF = 2.5  # what tuning the penalties costs
_ORDER, _INTERVALS = 3, 4  # of the differences in the penalty, and of the spline that weights them


@dataclass(frozen=True)
class Adaptive:
    """Each array has a leading axis for the curve."""

    coefs: Floats
    covariance: Floats
    edf: Floats


def adaptive_fit(information: Floats, moments: Floats) -> Adaptive:
    """The penalties climb the marginal likelihood by Fellner and Schall's updates."""
    size = information.shape[-1]
    difference, shapes, parts = _penalty_parts(size)
    typical = information.trace(0, 1, 2)[:, None] / size
    seen = information + 1e-12 * typical[..., None] * np.eye(size)
    penalties = np.ones((len(moments), len(parts))) * typical
    for _ in range(_UPDATES):
        local = penalties @ shapes.T
        root = inverse_root(seen + (penalties @ parts).reshape(-1, size, size))
        scores, spread = times(root, moments), root @ difference.T
        allowed = np.maximum(1 / local - np.einsum("cij,cij->cj", spread, spread), 0)
        penalties *= (allowed @ shapes) / (times(transposed(spread), scores) ** 2 @ shapes + 1e-30)
        penalties = np.minimum(np.maximum(penalties, 1e-6 * typical), 1e8 * typical)
    covariance = transposed(root) @ root
    return Adaptive(
        times(transposed(root), scores),
        covariance,
        np.sum(covariance * information, axis=(1, 2)) + _TUNING_EDF,
    )


@cache
def _penalty_parts(size: int) -> tuple[Floats, Floats, Floats]:
    """The differences, the shapes that weight their squares, and each shape's flattened matrix."""
    difference = np.diff(np.eye(size), _ORDER, axis=0)
    shapes = b_splines(np.linspace(0, 1, len(difference)), _INTERVALS)
    parts = (difference.T * shapes.T[:, None]) @ difference
    return difference, shapes, parts.reshape(len(parts), -1)
