"""Tests of whole terms, and of what a larger model adds to a smaller."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wavestat.core.arrays import Floats, Ints, Mask
from wavestat.core.covariates import TermValues
from wavestat.core.inference.fitted import Fitted
from wavestat.core.linalg import Matrix, dense, least_squares, scaled_inverse, with_ones
from wavestat.core.significance.curves import absent_curves
from wavestat.core.significance.hypotheses import NullModel
from wavestat.core.significance.multiscale import TestResult, at_least_one, combine
from wavestat.core.terms.random_effect import FittedEffects
from wavestat.core.terms.smooth_tests import alternative_of

_MISSED = np.tanh(np.linspace(-2, 3, 101))  # lag-one correlations within a group


def contrast_dfs(fitted: Fitted, contrasts: Floats) -> Floats:
    """Of Student's t for each combination of the parameters: the least of those that it uses."""
    dfs = np.minimum(fitted.fit.group_dfs(), fitted.df)
    return np.where(contrasts != 0, dfs, np.inf).min(axis=1)


def wald_test(fitted: Fitted, contrasts: Floats) -> tuple[float, float]:
    """The F statistic and p-value of these linear combinations of the parameters being zero."""
    from scipy.special import fdtrc

    gaps, cov = contrasts @ fitted.fit.params, contrasts @ fitted.fit.cov() @ contrasts.T
    statistic = float(gaps @ scaled_inverse(cov) @ gaps) / len(gaps)
    if not cov.any() and gaps.any():
        return np.inf, 0.0
    df = min(contrast_dfs(fitted, contrasts).min(), 1e9)
    return statistic, float(fdtrc(len(gaps), df, statistic))


def added_contrasts(small: Matrix, large: Matrix) -> Floats | None:
    """What is zero of the larger design's coefficients in the smaller; None if it is not inside."""
    from scipy.linalg import null_space

    large, small = dense(with_ones(large)), dense(with_ones(small))
    sizes = np.linalg.norm(large, axis=1)
    large, small = large / sizes[:, None], small / np.linalg.norm(small, axis=1)[:, None]
    coefs = least_squares(large, small.T)
    if np.linalg.norm(small - coefs.T @ large, axis=1).max() > 1e-6:
        return None
    contrasts = null_space(coefs.T).T
    return np.where(np.abs(contrasts) > 1e-9, contrasts, 0) * sizes


def added_curve_test(small: Fitted, values: TermValues) -> TestResult:
    """Look in the smaller model's residuals for a smooth that it lacks.

    Only its linear columns are allowed for, so its other terms can only make the test cautious.
    """
    from scipy import sparse

    fit, (residuals, precision) = small.fit, small.working
    if np.ptp(residuals) <= 1e-9 * np.abs(small.predictor).max():
        return combine([])
    x = small.rows.x
    x = with_ones(x - x.mean(axis=1, keepdims=True) if isinstance(x, np.ndarray) else x).T
    white = precision.root_times(x if isinstance(x, np.ndarray) else sparse.csr_array(x))
    inverse = scaled_inverse(dense(white.T @ white))

    def linear_fit(columns: Floats) -> tuple[Floats, None]:
        return x @ (inverse @ (white.T @ precision.root_times(columns))), None

    if fit.family.is_linear:
        residuals = fit.noise.tame(residuals, precision.weights, True)
    pairs = zip(fit.terms, small.rows.terms, strict=True)
    groups = [np.asarray(own.group) for term, own in pairs if isinstance(term, FittedEffects)]
    null = NullModel(
        residuals - linear_fit(residuals[:, None])[0][:, 0],
        precision,
        small.edf,
        linear_fit,
        None if fit.family.scale_rule == "free" else fit.sigma**2,
        min(groups, key=lambda group: group.max(), default=None),
    )
    curves = alternative_of(values, values.group is not None)
    tests = absent_curves(null, replace(curves, is_bend=values.z is None and values.group is None))
    best = min(tests, key=lambda test: test.pvalue)
    return TestResult(best.statistic, at_least_one(best.pvalue, len(tests)))


def added_effect_test(small: Fitted, values: TermValues, is_new: Mask, fixed: int) -> TestResult:
    """The F test of new random columns, with each group's old ones fitted freely.

    `fixed` counts the new columns that are linear terms too, so that their means are spent.
    Group effects take some correlation out of the residuals, and what the fit has missed would
    pass for the new columns. So the p-value is averaged over that, by its restricted likelihood.
    """
    assert values.z is not None
    assert values.group is not None
    residuals, precision = small.working
    calm, spent = (
        small.fit.noise.tame(residuals, precision.weights, False),
        small.fit.is_slope.sum(),
    )
    process = precision.process
    # A first-order process is estimated afresh below; a higher one is only added to.
    known = replace(precision, process=None) if process and len(process.coefs) == 1 else precision
    columns = np.array([known.innovations(column) for column in (*values.z, calm)])
    if process is None or precision.timeline is None:
        return combine([_grouped_test(columns, values.group, is_new, fixed, spent)[0]])
    points = precision.timeline.points
    order = np.lexsort((points.at_rows(points.t), values.group))
    columns, group = columns[:, order], values.group[order]
    is_first, before = np.diff(group, prepend=-1) > 0, np.roll(columns, 1, axis=1)
    pvalues, likelihoods = [], []
    for missed in _MISSED:
        white = np.where(is_first, columns * np.sqrt(1 - missed**2), columns - missed * before)
        pvalue, likelihood = _grouped_test(white, group, is_new, fixed, spent)
        pvalues.append(pvalue)
        likelihoods.append(likelihood + is_first.sum() * np.log(1 - missed**2) / 2)
    return combine([float(np.average(pvalues, weights=np.exp(likelihoods - np.max(likelihoods))))])


def _grouped_test(
    columns: Floats, group: Ints, is_new: Mask, fixed: int, spent: int
) -> tuple[float, float]:
    """The p-value, and the larger model's restricted log likelihood. The last column is y."""
    from scipy.special import fdtrc

    products = np.array([[np.bincount(group, a * b) for a in columns] for b in columns]).T

    def explained(used: Mask) -> tuple[float, Floats]:
        places = np.flatnonzero(used)
        spread, axes = np.linalg.eigh(products[:, places][:, :, places])
        is_seen = spread > 1e-10 * spread[:, -1:]
        moments = np.einsum("gi,gij->gj", products[:, places, -1], axes)
        return float(np.sum(moments[is_seen] ** 2 / spread[is_seen])), spread[is_seen]

    (before, old), (after, spread) = explained(~is_new), explained(np.ones_like(is_new))
    df, rest = len(spread) - len(old) - fixed, len(group) - len(spread) - spent
    if min(df, rest) < 1 or after <= before:
        return 1.0, 0.0
    left = max(products[:, -1, -1].sum() - after, 1e-300)
    pvalue = fdtrc(df, rest, (after - before) / df * rest / left)
    return float(pvalue), -float(rest * np.log(left) + np.log(spread).sum()) / 2
