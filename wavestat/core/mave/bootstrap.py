"""How the directions vary when the rows are resampled."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from wavestat.core.arrays import Floats, Progress
from wavestat.core.errors import InputError, generator
from wavestat.core.mave import inputs
from wavestat.core.mave.basis import interval_basis
from wavestat.core.mave.record import MaveFit
from wavestat.core.mave.refine import Effort, refine
from wavestat.core.mave.space import fit_space

EFFORT = Effort(rounds=30, anchors=200, tolerance=1e-3)


def bootstrap_directions(
    fit: MaveFit,
    curves: ArrayLike,
    y: ArrayLike,
    scalars: ArrayLike | None = None,
    *,
    draws: int = 200,
    seed: int | np.random.Generator | None = None,
    progress: Progress | None = None,
) -> Floats:
    """Refit the directions to rows drawn with replacement.

    The dimension and bandwidth stay those of the fit, and rows with equal predictors are drawn
    together. The draws use one level more, if the grid allows: the level that predicts best
    cuts off detail, and bands at that level would miss the true direction.

    Only the span of the directions is identified, so each draw is rotated
    within its span to lie nearest to ``fit.directions``.

    Parameters
    ----------
    fit : MaveFit
    curves, y, scalars : arrays
        The data of the fit.
    draws : int
        The number of resamples.
    seed : int or numpy.random.Generator, optional
    progress : callable, optional
        ``progress(iterable, description)`` wraps the loop over the draws.

    Returns
    -------
    (draws, dim, p) array
        Quantiles along the first axis give pointwise bands.

    Examples
    --------
    >>> from wavestat.core.mave import fit_mave
    >>> rng = np.random.default_rng(0)
    >>> curves = rng.normal(size=(60, 20))
    >>> y = curves[:, :10].sum(axis=1) + rng.normal(size=60)
    >>> fit = fit_mave(curves, y, dim=1, level=2)
    >>> bootstrap_directions(fit, curves, y, draws=5, seed=1).shape
    (5, 1, 20)
    """
    draws = inputs.whole_number("draws", draws, 1)
    rng = generator(seed)
    curves, scalars = inputs.as_predictors(curves, scalars)
    y, units = inputs.as_response(y, len(curves)), fit.units
    points = fit.basis.shape[1]
    level = min(fit.level + 1, points.bit_length() - 1)
    basis = interval_basis(points, level, fit.wavelet)
    features = np.hstack(units.standardise(curves, scalars, basis))
    if len(y) != len(fit.fitted) or not np.isclose(y.mean(), units.y_mean, atol=1e-8 * y.std()):
        raise InputError("These are not the data of the fit. Give the rows that were fitted.")
    result = np.empty((draws, *fit.directions.shape))
    if fit.predictor is None:
        return result

    order, groups = inputs.canonical_order(curves, scalars, y)
    count = groups.max() + 1
    loadings = fit.loadings * units.scalar_scale / units.curve_scale
    target = np.hstack([fit.directions @ basis.T / points, loadings]).T
    for draw in progress(range(draws), "Bootstrapping") if progress else range(draws):
        while True:  # a resample can miss the only rows in which a feature varies
            times = np.bincount(rng.integers(count, size=count), minlength=count)
            rows = np.repeat(order, times[groups])
            space = fit_space(features[rows], level)
            if len(space.spreads) >= fit.dim:
                break
        x, response = space.whiten(features[rows]), (y[rows] - units.y_mean) / units.y_scale
        start = space.from_features(target)
        solution = refine(x, response, space.spreads, start, EFFORT, fit.bandwidth)
        span = np.linalg.qr(space.whitener @ solution.directions)[0]
        left, _, right = np.linalg.svd(span.T @ target)
        result[draw] = units.express((span @ left @ right).T, basis)[0]
    return result
