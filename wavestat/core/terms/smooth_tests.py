"""The hypothesis tests of a smooth: a flat curve, and equal curves."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.covariates import TermValues
from wavestat.core.lazy import Lazy
from wavestat.core.linalg import Matrix, dense
from wavestat.core.options import Options
from wavestat.core.points import FEWEST_POINTS, Points
from wavestat.core.significance.multiscale import (
    TestResult,
    at_least_one,
    combine,
    scale_pvalues,
)
from wavestat.core.significance.scores import (
    MOST_COLUMNS,
    added_columns_test,
    either,
    polynomials,
)
from wavestat.core.smoothing.centred import Given, Scatter
from wavestat.core.smoothing.default import smooth_curves
from wavestat.core.smoothing.record import Smooth
from wavestat.core.smoothing.stabilised import Stabilised, smooth_stabilised
from wavestat.core.terms.base import Columns, Null, Partial, Posterior
from wavestat.core.terms.plain_spline import PlainSpline

_COUNT_INFORMATION = 10.0  # a contrast with fewer expected events is not near normal
_MANY_LEVELS = 20  # from here, a level is so small a part of the common curve that it faces that
_SMOOTHEST = (1, 4)  # how many of a spline's first columns are tested together: a line, and bends
_TAIL_POWER = 4  # a normal tail near 1% falls about as this power of the variance
_MOST_SHARE = 0.9  # so that a sharp feature can still be found
_COMMON_INTERVALS = (2, 40)  # the fewest and most, of a spline that stands in for a common curve


def curve_tests(
    posterior: Posterior, columns: Columns, pieces: Sequence[tuple[Any, Points]], values: TermValues
) -> list[Lazy[TestResult]]:
    """That each of a term's curves is zero, but for a level that the formula gives it."""

    def test(number: int) -> TestResult:
        (rows, points), null = pieces[number], posterior.null()
        z = None if values.z is None else values.z[0][rows]
        flat = flatness_test(null, rows, points, z, not posterior.frees_levels)
        if null.is_exact or not 0 < columns.groups * columns.basis.shape[1] <= MOST_COLUMNS:
            return flat
        first = max(columns.levels, int(posterior.frees_levels))
        return _with_smoothest(flat, null, columns, number, first, posterior.partial().edf[number])

    return [Lazy(functools.partial(test, number)) for number in range(len(pieces))]


def _with_smoothest(
    flat: TestResult, null: Null, columns: Columns, number: int, first: int, edf: float
) -> TestResult:
    """Add score tests of the spline's smoothest columns: a line, and a line with bends.

    Contrasts spread a smooth shape over several scales, and random effects or related variables
    can hide it from them. The score tests get more of the level, the more those have taken.
    """
    if (found := score_test(null, columns, number, first, edf, _SMOOTHEST)) is None:
        return flat
    smooth, taken = found
    share = float(np.clip(1 - (1 - taken) ** _TAIL_POWER, 1 - _MOST_SHARE, _MOST_SHARE))
    if smooth.pvalue / share < flat.pvalue / (1 - share):
        return TestResult(smooth.statistic, at_least_one(smooth.pvalue, 1 / share))
    return TestResult(flat.statistic, at_least_one(flat.pvalue, 1 / (1 - share)))


def score_test(
    null: Null, columns: Columns, number: int, first: int, edf: float, counts: tuple[int, ...]
) -> tuple[TestResult, float] | None:
    """Of so many of a group's columns from the `first`; and the share that the null model takes."""
    from scipy.special import fdtrc

    assert null.explained is not None
    raw, size = columns.basis.shape
    kept = np.arange(first, min(first + counts[-1], size))
    design = columns.design[:, number * raw : (number + 1) * raw] @ columns.basis[:, kept]
    white = null.precision.root_times(np.column_stack([design, np.ones(len(design))]))
    design, ones = white[:, :-1], white[:, -1]
    scores = design.T @ null.precision.root_times(null.residuals[:, None])[:, 0]
    whole, places = design.T @ design, number * size + kept
    left = whole - null.explained()[np.ix_(places, places)]
    centred = np.trace(whole) - np.sum((ones @ design) ** 2) / (ones @ ones)
    if not len(kept) or not null.scale or centred <= 0:
        return None
    taken = float(np.clip(1 - np.trace(left) / centred, 1e-9, 1 - 1e-9))
    df = min(
        max(null.groups - 2, 1) / taken**2 if null.groups else np.inf, max(len(ones) - null.edf, 1)
    )
    pvalues = []
    for count in {min(count, len(kept)) for count in counts}:
        spread, axes = np.linalg.eigh(left[:count, :count])
        if (is_seen := spread > 1e-8 * whole.max()).any():
            squares = np.mean((scores[:count] @ axes)[is_seen] ** 2 / spread[is_seen])
            # Shapes that the curve left are in the groups' variance too, which tames the tail.
            tamed = df * max(count / max(edf, 1), 1) ** 2
            pvalues.append(float(fdtrc(is_seen.sum(), tamed, squares / null.scale)))
    return combine(pvalues), taken


def flatness_test(
    null: Null, rows: Any, points: Points, z: Floats | None, with_mean: bool = True
) -> TestResult:
    """Look for structure along t, times z, in the residuals of the model without the curve."""
    residuals, weights = null.independent[rows], null.precision.weights[rows]
    if null.is_exact:
        return combine([])
    least = _COUNT_INFORMATION * null.family.is_discrete * null.dispersion
    if z is not None:
        z = np.where(z == 0, 1e-9 * np.abs(z).max() + 1e-150, z)
        residuals, weights, least = residuals / z, weights * z**2, least * np.mean(z**2)
    with_mean = with_mean and z is not None
    return combine(_pvalues(residuals, points.reweighted(weights), least, with_mean, True))


def equality_test(
    partial: Partial,
    values: TermValues,
    pieces: Sequence[Any],
    fits: Sequence[Smooth],
    options: Options,
    levels_are_free: bool,
) -> TestResult:
    """Fit one curve to all levels, then contrast each level's residuals with the earlier ones'."""
    family, t, group = partial.family, values.t, values.group
    assert t is not None
    assert group is not None
    prior = partial.precision.weights if family.is_linear else partial.prior / partial.dispersion
    if family.is_linear and all(fit.sigma.value for fit in fits):
        prior = (
            prior / np.array([fit.sigma.value / fits[0].sigma.value for fit in fits])[group] ** 2
        )
    points, rest, y = Points.of(t, prior), partial.rest, partial.tamed
    smoother = functools.partial(
        smooth_curves, options=Options(admits_plain=True)
    )  # the weights and the tamed values allow for it
    level = np.full(len(y), np.average(partial.current, weights=prior) + partial.intercept)
    is_joint = options.rule is None and len(pieces) < _MANY_LEVELS and values.z is None
    if is_joint:
        common_columns = _common_columns(t, group if levels_are_free else None, fits)
    if is_joint and levels_are_free:
        shifts = _level_shifts(partial, prior, common_columns, len(pieces))[group]
        rest = rest + shifts - np.average(shifts, weights=prior)
    if points.size < FEWEST_POINTS:
        eta = rest + points.at_rows(points.means(partial.current)) + partial.intercept
    elif family.is_linear:
        (common,) = smoother([Scatter(y - rest, points, Given(process=partial.precision.process))])
        eta = rest + common.at_rows(common.curve, points)
    else:
        (counts,) = smooth_stabilised(
            [Stabilised(family, Scatter(y, points, Given()), rest, level, True)], smoother
        )
        eta = rest + counts.smooth.at_rows(counts.curve, points)
    working, weights = family.working(y, eta, prior)
    residuals = replace(partial.precision, weights=weights).innovations(working) / np.sqrt(weights)
    if family.is_linear and np.ptp(residuals) > 0:
        # Each level has its own sigma. An error in their ratio would pass for a difference.
        spreads = np.bincount(group, weights * residuals**2) / np.bincount(group)
        weights = weights / np.maximum(spreads, 1e-6 * spreads.max())[group]
    least, pvalues = _COUNT_INFORMATION * (family.is_discrete or family.squared_part() > 0), []
    for index in range(1, len(pieces)):
        rows, sign = pieces[index], np.ones(len(pieces[index]))
        if len(pieces) < _MANY_LEVELS:
            rows = group <= index
            here, is_newest = Points.of(t[rows], weights[rows]), group[rows] == index
            sign = is_newest - here.at_rows(_local_share(is_newest, here))
        # Where only one side has rows, there is nothing to compare.
        used = np.abs(sign) > 0.02
        if used.sum() >= 4:
            contrasts = Points.of(t[rows][used], (weights[rows] * sign**2)[used])
            scores = residuals[rows][used] / sign[used]
            pvalues += _pvalues(
                scores, contrasts, least, not levels_are_free, contrasts.size < FEWEST_POINTS
            )
    if not is_joint or np.ptp(working) <= 1e-9 * np.abs(eta).max():
        return combine(pvalues)
    precision, lines = replace(partial.precision, weights=weights), [polynomials(t, 1, group)]
    tilted = added_columns_test(working, precision, common_columns, lines, partial.spent_df)
    return either(combine(pvalues), tilted)


def _common_columns(t: Floats, group: Ints | None, fits: Sequence[Smooth]) -> Matrix:
    """Each level's constant, then a spline that is supple enough to join the levels' curves."""
    from scipy import sparse

    intervals = int(np.clip(max(fit.edf() for fit in fits), *_COMMON_INTERVALS))
    spline = PlainSpline(intervals, False, True).design((t - t.min()) / np.ptp(t))
    return sparse.hstack([polynomials(t, 0, group), spline], "csr")


def _level_shifts(partial: Partial, prior: Floats, columns: Matrix, levels: int) -> Floats:
    """How the levels move if they share one curve: each was centred on its own range of t."""
    eta = partial.rest + partial.current + partial.intercept
    weighted = columns.T * partial.family.working(partial.tamed, eta, prior)[1]
    return np.linalg.lstsq(dense(weighted @ columns), weighted @ partial.current, 1e-10)[0][:levels]


def _local_share(is_member: Floats, points: Points) -> Floats:
    """The share of the weight near each point that belongs to the members."""
    window, own = np.ones(min(31, points.size)), points.means(1.0 * is_member)
    total = np.convolve(points.weights, window, "same")
    return np.convolve(own * points.weights, window, "same") / total


def _pvalues(
    residuals: Floats, points: Points, least: float, with_mean: bool, ties_are_noise: bool
) -> list[float]:
    assert points.row_weights is not None
    means, weights = points.means(residuals), np.array(points.weights)
    scatter = float(points.row_weights @ (residuals - points.at_rows(means)) ** 2)
    has_noise = ties_are_noise and scatter > 1e-20 * (weights @ means**2)
    within = (scatter, points.rows - points.size) if has_noise else (0.0, 0.0)
    return scale_pvalues(means, weights, within, with_mean, least)
