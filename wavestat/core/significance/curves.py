"""Whether a model's residuals hold a curve: its smooth shapes and its fine scales, together."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.linalg import least_squares
from wavestat.core.noise.precision import Precision
from wavestat.core.significance.fine_scales import fine_pvalues
from wavestat.core.significance.hypotheses import Alternative, NullModel
from wavestat.core.significance.multiscale import TestResult, at_least_one, normal_score
from wavestat.core.significance.persistence import leftover_persistence
from wavestat.core.significance.scores import (
    Evidence,
    Residuals,
    evidence_of,
    smooth_pvalues,
)

# Of the level, for the slow sum, the flat sum, a bump and a wave. The flat sum has the slow one's
# shapes too and seldom rejects without it, so its share comes on top.
_SHARES = np.array([0.95, 0.1, 0.035, 0.015])
_FEW_LEVELS = 8  # of more, each is too small a part of the data for the model to take much of it
_CELLS = 2048  # of a level, at least, where its rows are pooled


def pvalues_of_parts(null: NullModel, curves: Alternative, count: int) -> Floats:
    """(part, level), for the first so many levels."""
    is_few = len(curves.sizes) <= _FEW_LEVELS
    is_independent = null.precision.process is None and null.subject is None
    if is_few and is_independent and null.pooled_fit and curves.sizes.max() >= 2 * _CELLS:
        cells, coarse = _pooled(null, curves)
        noise = _residuals(cells, coarse)
        evidence, values = _beside_model(cells, noise, coarse, count), null.white_residuals
    else:
        noise, values = _residuals(null, curves), null.white_residuals
        if null.precision.process is not None:
            noise, values = _with_persistence(null, noise, curves)
        evidence = (
            _beside_model(null, noise, curves, count) if is_few else _apart(null, noise, curves)
        )
    if curves.is_departure and is_few:
        fine = _fine_departures(null, values, curves, count)
    else:
        values = values if curves.multiplier is None else values * curves.multiplier
        fine = fine_pvalues(*(own[curves.order] for own in (values, curves.t, curves.level)))
    if null.detail is not None:
        fine[0] = np.minimum(fine[0], _tallest_detail(null.whitened(null.detail[None])[0], curves))
    return np.r_[smooth_pvalues(list(evidence)), fine]


def _tallest_detail(scores: Floats, curves: Alternative) -> Floats:
    """A feature that the fit has kept is no part of its noise, however long that noise's tails."""
    from scipy.special import ndtr

    tallest = np.zeros(len(curves.sizes))
    np.maximum.at(tallest, curves.level, np.abs(scores))
    return 2 * curves.sizes * ndtr(-tallest)


def _residuals(null: NullModel, curves: Alternative) -> Residuals:
    values = null.white_residuals
    size, rows = np.abs(values).max() or 1.0, len(values)
    return Residuals(
        values / size,
        _centred_ranks(values),
        curves.level,
        max(1 - null.edf / rows, 1 / rows),
        null.known_scale and null.known_scale / size**2,
        null.subject,
    )


def _pooled(null: NullModel, curves: Alternative) -> tuple[NullModel, Alternative]:
    """Runs of a level's rows as one row each: they have the same scores of smooth shapes."""
    from scipy import sparse

    assert null.pooled_fit is not None
    order, sizes, rows = curves.order, curves.sizes, len(curves.t)
    t, ends = curves.t[order], np.cumsum(sizes)
    runs = zip(ends - sizes, ends, np.maximum(sizes // _CELLS, 1), strict=True)
    edges = np.concatenate([*(np.arange(*own) for own in runs), [rows]])
    if (is_new := t[1:] != t[:-1]).sum() < rows - 1:  # tied rows may have come sorted by y
        is_new[ends[:-1] - 1] = True
        order = order[np.argsort(np.r_[0, is_new.cumsum()] + np.random.default_rng(0).random(rows))]
    z = 1.0 if curves.multiplier is None else curves.multiplier[order]
    pulls = null.precision.weights[order] * z
    weights = np.add.reduceat(pulls * z, edges[:-1])
    precision = Precision(weights + 1e-12 * weights.mean())
    shares = pulls / precision.weights.repeat(np.diff(edges))
    means = sparse.csr_array((shares, order, edges), (len(weights), rows))
    fit, edf = null.pooled_fit(means, precision), null.edf * len(weights) / rows
    centres, level = (
        np.add.reduceat(t, edges[:-1]) / np.diff(edges),
        curves.level[order[edges[:-1]]],
    )
    return (
        NullModel(means @ null.residuals, precision, edf, fit, null.known_scale),
        replace(
            curves,
            t=np.clip(centres, t[edges[:-1]], t[edges[1:] - 1]),
            level=level,
            multiplier=None,
        ),
    )


def _fine_departures(null: NullModel, values: Floats, curves: Alternative, count: int) -> Floats:
    """Each level against the others nearby. A wild value bends the common curve, which misleads
    the residuals, or takes its level's weight, which misleads the ranks. So both must agree.
    """
    ranks, order = np.empty(len(values)), np.argsort(curves.t)
    for rows in curves.rows:
        ranks[rows] = _centred_ranks(values[rows])
    z = 1.0 if curves.multiplier is None else curves.multiplier
    signs = np.array([(z * _against_others(null, curves, k))[order] for k in range(count)])
    t, level = np.tile(curves.t[order], count), np.arange(count).repeat(len(order))
    return np.maximum(
        *(fine_pvalues((signs * v[order]).ravel(), t, level) for v in (values, ranks))
    )


def _with_persistence(
    null: NullModel, noise: Residuals, curves: Alternative
) -> tuple[Residuals, Floats]:
    """The residuals with what is left of their correlation noted, and their values without it."""
    points, process = null.precision.points, null.precision.process
    assert process is not None
    shapes, weights = curves.shapes[0], null.precision.weights
    if not curves.tests_mean and curves.multiplier is None:
        shapes = shapes - (shapes @ weights / weights.sum())[:, None]
    shapes, unexplained, spent = null.whitened(shapes), noise.values.copy(), 0
    for rows in curves.rows:
        own = shapes[: noise.shapes_allowed(len(rows)), rows]
        unexplained[rows] -= least_squares(own, unexplained[rows]) @ own
        spent += len(own)
    series, unexplained, shapes = (
        points.sums(null.shares * own) for own in (noise.values, unexplained, shapes)
    )
    # The levels' own shapes take the lowest frequencies, and a common curve its part of the next.
    levels, lowest = len(curves.sizes), np.arange(points.size)
    taken = np.maximum(
        lowest < min(spent, points.size // 3),
        curves.is_departure * (lowest < levels * null.edf) / levels,
    )
    found = leftover_persistence(series, unexplained, shapes, taken, process.at(np.ones(1))[0])
    whiter = noise.values + null.shares * points.at_rows(found.whiter - series)
    return replace(noise, inflations=found.inflations, most_df=found.df), whiter


def _centred_ranks(values: Floats) -> Floats:
    """In single precision, so that rounding errors do not break ties."""
    rounded = (values / (np.abs(values).max() or 1.0)).astype(np.float32)
    _, which, counts = np.unique(rounded, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2)[which]
    return (ranks - len(values) / 2) / len(values)


def _against_others(null: NullModel, curves: Alternative, level: int) -> Floats:
    """A level's indicator, less its share of the rows nearby."""
    is_own, z = 1.0 * (curves.level == level), curves.multiplier
    fitted = null.fit((is_own if z is None else is_own * z)[:, None])[0][:, 0]
    if z is not None:
        fitted = np.divide(fitted, z, out=np.zeros(len(z)), where=z != 0)
    return is_own - np.clip(fitted, 0, 1)


def _beside_model(
    null: NullModel, noise: Residuals, curves: Alternative, count: int
) -> Iterator[Evidence]:
    every, frequencies = curves.shapes
    for level in range(count):
        rows = curves.sizes[level]
        rows = min(rows, len(curves.t) - rows) if curves.is_departure else rows
        used = slice(noise.shapes_allowed(rows))
        # Of two levels, each departs from their middle as far as the other.
        shapes = every[used] * ((curves.level == level) - (count < len(curves.sizes)) / 2)
        fixed, random = null.fit(shapes.T)
        rest = null.whitened(shapes - fixed.T)
        left = rest if random is None else rest - null.whitened(random.T)
        yield evidence_of(noise, null.whitened(shapes), frequencies[used], left, rest)


def _apart(null: NullModel, noise: Residuals, curves: Alternative) -> Iterator[Evidence]:
    """Each level on its own rows. To ignore what the model fits can only overstate a variance."""
    shapes, frequencies = curves.shapes
    constant = np.ones(len(curves.t)) if curves.multiplier is None else curves.multiplier
    white = null.whitened(np.r_[constant[None], shapes]).take(curves.order, axis=1)
    values, ranks = noise.values[curves.order], noise.ranks[curves.order]
    subject = None if noise.subject is None else noise.subject[curves.order]
    for stop, size in zip(np.cumsum(curves.sizes), curves.sizes, strict=True):
        rows, count = slice(stop - size, stop), noise.shapes_allowed(size)
        ones, own = white[0, rows], white[1 : count + 1, rows]
        if not curves.tests_mean:
            own = own - np.outer(own @ ones / (ones @ ones + 1e-300), ones)
        alone = replace(noise, values=values[rows], ranks=ranks[rows], level=np.zeros(size, int))
        if subject is not None:
            alone = replace(alone, subject=np.unique(subject[rows], return_inverse=True)[1])
        yield evidence_of(alone, own, frequencies[:count], own, own)


def _combined(parts: Floats) -> Floats:
    """By Bonferroni's rule with unequal shares."""
    return np.minimum((parts / _SHARES[:, None]).min(axis=0), 1)


def absent_curves(null: NullModel, curves: Alternative) -> list[TestResult]:
    """For each level, the test that it has no curve."""
    parts = pvalues_of_parts(null, curves, len(curves.sizes))
    pairs = zip(parts.min(axis=0), _combined(parts), strict=True)
    return [TestResult(normal_score(least), float(pvalue)) for least, pvalue in pairs]


def absent_departures(null: NullModel, curves: Alternative) -> TestResult:
    """That no level departs from the common curve."""
    from scipy.special import chdtrc

    levels = len(curves.sizes)
    parts = pvalues_of_parts(null, curves, 1 if levels == 2 else levels)
    each = _combined(parts)
    pvalue = at_least_one(each.min(), len(each))
    if levels > _FEW_LEVELS:  # many may each differ a little, which Fisher's sum finds
        summed = chdtrc(2 * levels, -2 * np.log(parts[0] + 1e-300).sum())
        pvalue = at_least_one(min(pvalue, summed), 2)
    return TestResult(normal_score(min(parts.min(), pvalue)), pvalue)
