"""How the directions vary when the rows are resampled."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from wavestat.core.arrays import Floats, Ints, Progress
from wavestat.core.errors import InputError, generator
from wavestat.core.mave import inputs, unpenalised
from wavestat.core.mave.basis import interval_basis
from wavestat.core.mave.predictor import posterior
from wavestat.core.mave.record import MaveFit
from wavestat.core.mave.refine import Effort, Solution, refine
from wavestat.core.mave.space import Space, fit_space
from wavestat.core.mave.sparse import sparse_sizes

EFFORT = Effort(rounds=30, anchors=200, tolerance=1e-3)


@dataclass(frozen=True)
class Bands:
    """Pointwise bands for the directions; each array is (dim, p)."""

    se: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, draws: Floats, alpha: float) -> Bands:
        # The k-th of m draws has on average k / (m + 1) of their distribution below it.
        lower, upper = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0, method="weibull")
        return cls(draws.std(axis=0), lower, upper)


def bootstrap_directions(
    fit: MaveFit,
    curves: ArrayLike,
    y: ArrayLike,
    scalars: ArrayLike | None = None,
    *,
    subjects: Ints | None = None,
    draws: int = 200,
    seed: int | np.random.Generator | None = None,
    progress: Progress | None = None,
) -> Floats:
    """Refit the directions to rows drawn with replacement.

    The dimension and bandwidth stay those of the fit, and rows of one subject or with equal
    predictors are drawn together. The draws use one level more, if the grid allows: the level that
    predicts best cuts off detail, and bands at that level would miss the true direction. Resampling
    cannot show what the ridge holds back either, so each draw adds a draw of that from its prior.

    Only the span of the directions is identified, so each draw is rotated
    within its span to lie nearest to ``fit.directions``.

    Parameters
    ----------
    fit : MaveFit
    curves, y, scalars, subjects : arrays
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
    order, groups = inputs.canonical_order(curves, scalars, y, subjects)
    count, is_paper = groups.max() + 1, fit.method == "paper"
    # A resample holds about 0.63 of the distinct rows.
    if is_paper and not unpenalised.has_room(0.63 * count, 2**level + scalars.shape[1]):
        level = fit.level
    basis = interval_basis(points, level, fit.wavelet)
    features = np.hstack(units.standardise(curves, scalars, basis))
    if len(y) != len(fit.fitted) or not np.isclose(y.mean(), units.y_mean, atol=1e-8 * y.std()):
        raise InputError("These are not the data of the fit. Give the rows that were fitted.")
    result = np.empty((draws, *fit.directions.shape))
    if fit.predictor is None:
        return result

    sizes = sparse_sizes(features, y / units.y_scale, basis)[0] if fit.is_sparse else None
    loadings = fit.loadings * units.scalar_scale / units.curve_scale
    target = np.hstack([fit.directions @ basis.T / points, loadings]).T
    for draw in progress(range(draws), "Bootstrapping") if progress else range(draws):
        while True:  # a resample can miss the only rows in which a feature varies
            times = np.bincount(rng.integers(count, size=count), minlength=count)
            rows = np.repeat(order, times[groups])
            space = fit_space(features[rows], level, sizes)
            if len(space.spreads) >= fit.dim:
                break
        x, response = space.whiten(features[rows]), (y[rows] - units.y_mean) / units.y_scale
        start = space.from_features(target)
        solve = unpenalised.refine if is_paper else refine
        solution = solve(x, response, space.spreads, start, EFFORT, fit.bandwidth)
        span, lengths = np.linalg.qr(space.whitener @ solution.directions)
        unseen = np.zeros_like(span)
        if not is_paper:
            bias = fit.predictor.sigma * _held_back(space, solution, len(rows), rng)
            unseen = bias @ np.linalg.inv(lengths)
        # A direction has unit length, so the bias adds the sine of its angle, not the tangent.
        away, tangents, axes = np.linalg.svd(unseen - span @ (span.T @ unseen), full_matrices=False)
        moved = span + away * (tangents / np.hypot(1, tangents)) @ axes
        left, _, right = np.linalg.svd(span.T @ target)
        result[draw] = units.express((moved @ left @ right).T, basis)[0]
    return result


def _held_back(space: Space, solution: Solution, n: int, rng: np.random.Generator) -> Floats:
    """A draw (m, d) of the ridge's bias, for noise of unit variance.

    A ridge keeps a share g of the truth along each axis. The rest, 1 - g times a draw from its
    prior, has the variance by which the posterior's exceeds that of resampling.
    """
    mixing, information = posterior(solution, n)
    truth = rng.normal(size=(len(space.sizes), len(information)))
    kept = 1 - 1 / (1 + np.outer(space.spreads**2, information))
    return space.sizes[:, None] * (truth - space.axes @ (kept * (space.axes.T @ truth))) @ mixing.T
