"""P-splines whose penalty varies smoothly along t, for curves that are quiet in places."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.linalg import dot, inverse_root, log_determinant, times, transposed
from wavestat.core.smoothing.members.spline import b_splines

_UPDATES = 15
_TUNING_EDF = 2.5  # what tuning the penalties costs


@dataclass(frozen=True)
class Form:
    name: str
    order: int  # of the penalty's differences
    intervals: int  # over which its size varies
    liberty: float  # what tuning so many sizes adds to the deviance; set as in `spline_odds`


FORMS = (Form("adaptive2", 2, 4, 3), Form("adaptive3", 3, 8, 5), Form("adaptive2,fine", 2, 8, 10))
ONE_FORM = Form("adaptive3", 3, 4, 0)  # for the variance curves of the named rules


@dataclass(frozen=True)
class Adaptive:
    """Each array has a leading axis for the curve."""

    coefs: Floats
    covariance: Floats
    edf: Floats
    deviance: Floats  # -2 log restricted likelihood, less the data's sum of squares


def adaptive_fit(information: Floats, moments: Floats, form: Form) -> Adaptive:
    """The penalties climb the marginal likelihood by Fellner and Schall's updates."""
    size = information.shape[-1]
    difference, shapes, parts = _penalty_parts(size, form.order, form.intervals)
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
    # The penalty leaves a polynomial free, and its own determinant is that of the rest.
    free = np.linalg.qr(np.linspace(-1, 1, size)[:, None] ** np.arange(form.order))[0]
    prior = np.log(local).sum(axis=1) + np.linalg.slogdet(difference @ difference.T)[1]
    prior += np.linalg.slogdet(free.T @ seen @ free)[1]
    covariance = transposed(root) @ root
    return Adaptive(
        times(transposed(root), scores),
        covariance,
        np.sum(covariance * information, axis=(1, 2)) + _TUNING_EDF,
        log_determinant(root) - prior - dot(scores, scores),
    )


@lru_cache(maxsize=16)
def _penalty_parts(size: int, order: int, intervals: int) -> tuple[Floats, Floats, Floats]:
    """The differences, the shapes that weight their squares, and each shape's flattened matrix."""
    difference = np.diff(np.eye(size), order, axis=0)
    shapes = b_splines(np.linspace(0, 1, len(difference)), intervals)
    parts = (difference.T * shapes.T[:, None]) @ difference
    return difference, shapes, parts.reshape(len(parts), -1)
