"""The whole fit: check, standardise, choose, refit on all rows, and express in the user's units."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from wavestat.core.arrays import Floats, Ints, Progress
from wavestat.core.errors import InputError, unknown, warn
from wavestat.core.families import Family
from wavestat.core.mave import inputs, unpenalised
from wavestat.core.mave.basis import interval_basis
from wavestat.core.mave.links import LINKS
from wavestat.core.mave.predictor import fit_predictor
from wavestat.core.mave.record import GAUSSIAN, MaveFit, Units
from wavestat.core.mave.refine import FULL, Solution, refine
from wavestat.core.mave.selection import (
    MARGIN,
    Sample,
    as_table,
    choose,
    cross_validate,
    descend,
    held_out_sigma,
)
from wavestat.core.mave.space import Space
from wavestat.core.predictors.replicates import warn_of_replicates
from wavestat.core.wavelets.taps import check_wavelet

METHODS = {"ridge": "gaussian_process", "paper": "local_linear"}  # each with its default link
COARSEST, FINEST = 2, 8  # the levels that cross-validation tries
SEARCH_DIM = 4  # the search starts from this many directions, even if fewer are wanted


def fit_mave(
    curves: ArrayLike,
    y: ArrayLike,
    scalars: ArrayLike | None = None,
    *,
    dim: int | str = "cv",
    max_dim: int = 4,
    level: int | str = "cv",
    wavelet: str = "sym4",
    link: str | None = None,
    method: str = "ridge",
    subjects: Ints | None = None,
    family: Family = GAUSSIAN,
    progress: Progress | None = None,
) -> MaveFit:
    """Predict a number from a few linear functionals of a curve, by wavelet MAVE.

    Parameters
    ----------
    curves : (n, p) array
        A curve in each row, all on one grid, which is taken as equally spaced.
    y : (n,) array
        The response.
    scalars : (n, q) array, optional
        Covariates that enter the indices beside the curve. A constant one gets loading 0.
    dim : int or "cv"
        The number of directions; "cv" tries 0 to ``max_dim``.
    max_dim : int
        Used only if ``dim`` is "cv".
    level : int or "cv"
        Keep ``2**level`` wavelet coefficients, at most p; "cv" tries levels 2 to 8.
    wavelet : str
        An orthogonal wavelet.
    link : {"gaussian_process", "local_linear"}, optional
        The smoother of y on the indices; by default the first, or the second for "paper".
    method : {"ridge", "paper"}
        "paper" has no penalty, takes every row as an anchor, and chooses by leave-one-out CV(d).
    subjects : (n,) array of int, optional
        Rows that share a value are held out together.
    family : Family
        The fit is by least squares in any, but its mean stays in the family's range.
    progress : callable, optional
        ``progress(iterable, description)`` wraps the long loop and yields its items.

    Returns
    -------
    MaveFit

    Raises
    ------
    InputError
        If the data or an option cannot be used.

    Warns
    -----
    WavestatWarning
        If the directions were still moving at the last iteration, or rows look like replicates.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> curves = rng.normal(size=(100, 50)).cumsum(axis=1)
    >>> y = np.tanh(curves.mean(axis=1) / 4) + 0.05 * rng.normal(size=100)
    >>> fit = fit_mave(curves, y)
    >>> fit.dim, fit.directions.shape, round(fit.sigma, 2)
    (1, (1, 50), 0.05)
    """
    wanted, given_level = inputs.number_or_cv("dim", dim), inputs.number_or_cv("level", level)
    max_dim = inputs.whole_number("max_dim", max_dim, 0)
    check_wavelet(wavelet)
    if not isinstance(method, str) or method not in METHODS:
        raise unknown("method", method, METHODS)
    link = METHODS[method] if link is None else link
    if not isinstance(link, str) or link not in LINKS:
        raise unknown("link", link, LINKS)
    if progress is not None and not callable(progress):
        raise InputError(f"progress is {progress!r}. Give a function of (iterable, description).")
    curves, scalars = inputs.as_predictors(curves, scalars)
    y = inputs.as_response(y, len(curves))
    levels = _levels(given_level, curves.shape[1])

    order, groups = inputs.canonical_order(curves, scalars, y, subjects)
    distinct = len(np.unique(groups))
    inputs.check_size(distinct, scalars.shape[1], wanted)
    if method == "paper":
        levels = unpenalised.affordable(levels, distinct)
        unpenalised.check_size(len(y), distinct, 2 ** levels[-1] + scalars.shape[1])
    units = _measure(curves, scalars, y)
    if not units.y_scale and wanted:
        raise InputError(f"The response is constant, so dim={wanted} has no meaning. Use dim=0.")
    basis = interval_basis(curves.shape[1], levels[-1], wavelet)
    coefs, others = units.standardise(curves, scalars, basis)
    response = (y - units.y_mean) / units.y_scale if units.y_scale else np.zeros(len(y))
    sample = Sample(coefs[order], others[order], response[order], groups, basis)
    remedy = "Name the specimens with groups=, or average their rows."
    warn_of_replicates(curves[order], y[order], [groups], remedy)

    room = distinct // inputs.ROWS_PER_INDEX if units.y_scale else 0
    dims = range(min(max_dim, room) + 1) if wanted is None else [wanted]
    highest = min(max(dims[-1], SEARCH_DIM), room)
    if method == "paper":
        by_group, margin = subjects is not None, 0.0
        candidates = unpenalised.cross_validate(sample, levels, dims, progress, by_group)
    else:
        candidates, margin = cross_validate(sample, levels, dims, highest, link, progress), MARGIN
    if wanted and len(candidates) == 1:
        raise InputError(
            f"dim={wanted} is more than the number of independent ways in which the predictors "
            f"vary at level {levels[-1]}. Lower dim, or raise level."
        )
    chosen = choose([candidate for candidate in candidates if candidate.dim in dims], margin)

    level = chosen.level if given_level is None else given_level
    fit = _mean_only(y, units, basis[: 2**level].copy(), wavelet, link, method)
    fit = replace(fit, cv=as_table(candidates, chosen, units.y_scale), family=family)
    if chosen.dim == 0:
        return _with_family(fit, y)

    features = sample.features(level)
    space = sample.space(level, chosen.is_sparse)
    x = space.whiten(features)
    solution = chosen.solution
    if solution is None:
        path = descend(space, x, sample.y, highest, max(dims))
        start = next(s for s in path if len(s.energy) == chosen.dim)
        solution = refine(x, sample.y, space.spreads, start.directions, FULL)
    if not solution.converged:
        warn(
            f"MAVE did not converge in {solution.rounds} iterations with dim={chosen.dim} and "
            f"level={level}: the data hardly determine the directions. Lower dim or level."
        )
    predictor, fitted = fit_predictor(space, x, sample.y, solution, link, thorough=True)
    ridge = 0.0
    if method == "ridge":
        # Residuals are flattered by the fitting, and the winner's held-out errors by having won.
        predictor = replace(predictor, sigma=max(predictor.sigma, held_out_sigma(chosen)))
        ridge = float(np.trace(solution.ridge) / chosen.dim)

    vectors = _orthonormal(space, solution)
    directions, loadings = units.express(vectors, fit.basis)
    restore = np.argsort(order)
    fit = replace(
        fit,
        dim=chosen.dim,
        bandwidth=solution.bandwidth,
        regularisation=ridge,
        converged=solution.converged,
        iterations=solution.rounds,
        directions=directions,
        loadings=loadings,
        scaling_coefs=vectors[:, :1],
        detail_coefs=tuple(vectors[:, 2**j : 2 ** (j + 1)] for j in range(level)),
        indices=units.curve_scale * (features @ vectors.T)[restore],
        fitted=units.y_mean + units.y_scale * fitted[restore],
        sigma=units.y_scale * predictor.sigma,
        edf=predictor.link.edf,
        direction_edf=solution.edf,
        predictor=predictor,
    )
    if not family.is_linear:
        fit = replace(fit, fitted=fit.predict(curves, scalars)[0])
    return _with_family(fit, y)


def _with_family(fit: MaveFit, y: Floats) -> MaveFit:
    """With the family's own parameters estimated."""
    return replace(fit, family=fit.family.refitted(y, fit.fitted, np.ones(len(y)), fit.total_edf))


def _levels(level: int | None, points: int) -> range:
    if points < 2:
        raise InputError(f"The curves have {points} point(s). Give at least 2 columns.")
    top = points.bit_length() - 1
    if level is None:
        return range(min(COARSEST, top), min(FINEST, top) + 1)
    if level > top:
        raise InputError(
            f"level={level} asks for 2^{level} coefficients, but the curves have only {points} "
            f"points. Use a level of at most {top}."
        )
    return range(level, level + 1)


def _measure(curves: Floats, scalars: Floats, y: Floats) -> Units:
    if not inputs.varies(curves).any():
        raise InputError("Every row has the same curve. Check which columns were selected.")
    moving = inputs.varies(scalars)
    return Units(
        curve_mean=curves.mean(axis=0),
        curve_scale=float(np.sqrt(curves.var(axis=0).mean())),
        scalar_mean=np.where(moving, scalars.mean(axis=0), scalars[0]),
        scalar_scale=np.where(moving, scalars.std(axis=0), 1.0),
        y_mean=float(y.mean()),
        y_scale=float(y.std(ddof=1)) if inputs.varies(y) else 0.0,
    )


def _mean_only(
    y: Floats, units: Units, basis: Floats, wavelet: str, link: str, method: str
) -> MaveFit:
    level = len(basis).bit_length() - 1
    return MaveFit(
        dim=0,
        level=level,
        wavelet=wavelet,
        link=link,
        method=method,
        bandwidth=np.nan,
        regularisation=0.0,
        converged=True,
        iterations=0,
        directions=np.empty((0, basis.shape[1])),
        loadings=np.empty((0, len(units.scalar_mean))),
        scaling_coefs=np.empty((0, 1)),
        detail_coefs=tuple(np.empty((0, 2**j)) for j in range(level)),
        basis=basis,
        indices=np.empty((len(y), 0)),
        fitted=np.full(len(y), units.y_mean),
        sigma=units.y_scale,
        edf=1.0,
        direction_edf=0.0,
        cv={},
        units=units,
        predictor=None,
    )


def _orthonormal(space: Space, solution: Solution) -> Floats:
    """Orthonormal rows over the features, each with its largest entry positive."""
    vectors = np.linalg.qr(space.whitener @ solution.directions)[0].T
    largest = np.take_along_axis(vectors, np.abs(vectors).argmax(axis=1)[:, None], axis=1)
    return vectors * np.sign(largest)
