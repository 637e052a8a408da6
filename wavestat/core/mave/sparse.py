"""A prior for the directions that lets a few narrow bumps through."""

from __future__ import annotations

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.mave.space import SCALAR_SIZE
from wavestat.core.predictors.posterior import fit_plain
from wavestat.core.predictors.shapes import Shapes, cosines, principal_scores


def sparse_sizes(features: Floats, y: Floats, basis: Floats) -> tuple[Floats, float]:
    """Each feature's prior sd, from a linear fit with bumps; and how many bumps that expects.

    The features are the coefficients of the basis, and then the scalars.
    """
    count, sizes = len(basis), np.full(features.shape[1], SCALAR_SIZE)
    fixed = np.column_stack([np.ones(len(y)), features[:, count:]])
    both = np.column_stack([features[:, :count], y])
    both = both - fixed @ np.linalg.lstsq(fixed, both, rcond=None)[0]
    rest, df = both[:, -1], len(y) - fixed.shape[1]
    if not (np.abs(both[:, :-1]).max() > 1e-9 and rest.any()):
        return sizes, 0.0
    scores, loadings = principal_scores(both[:, :-1])
    axes = basis.T / np.sqrt(basis.shape[1])
    shapes = Shapes.of(axes @ loadings)
    belief = fit_plain(shapes, scores, rest, df)
    variances = belief.spectrum @ cosines(axes) ** 2 + belief.variances @ (shapes.bumps @ axes) ** 2
    sizes[:count] = np.sqrt(variances / variances.max())
    return sizes, belief.count
