"""Shapes that keep the shrinking of a coefficient function out of the slopes beside it.

What is shrunk out of the function goes to any covariate that the curves predict, and biases its
slope. So the function may also hold, almost freely, the shape that predicts that covariate (Hahn,
Carvalho, Puelz and He, 2018). The slope then rests on what the curves do not tell of it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.linalg import Matrix, dense
from wavestat.core.predictors.posterior import Belief, Deviance, fit_belief, fit_plain
from wavestat.core.predictors.replicates import group_means
from wavestat.core.predictors.shapes import Shapes
from wavestat.core.predictors.significance import score_pvalues

_MOST_COLUMNS = 100  # more are the levels of a factor
_MOST_SHAPES = 10
_PRIOR_SD = 2.0  # of a shape's coefficient, over that of a row's noise
_UNRELATED = 0.2  # the p-value at which a covariate's shape has faded out


def confounders(
    shapes: Shapes, scores: Floats, x: Matrix, groupings: Sequence[Ints]
) -> list[Belief]:
    """The functions that predict the standardised rows of `x`, as far as any does.

    A covariate of whole groups is predicted from their means, as replicates would give it away.
    """
    found = []
    columns = dense(x) if x.shape[0] <= _MOST_COLUMNS else np.empty((0, len(scores)))
    for labels in [*sorted(groupings, key=np.max), np.arange(len(scores))]:
        _, first, group = np.unique(labels, return_index=True, return_inverse=True)
        is_own = np.all(columns == columns[:, first[group]], axis=1)
        own, columns = columns[is_own][:, first], columns[~is_own]
        if not len(own):
            continue
        means, df = group_means(scores, group), len(first) - 1
        means -= means.mean(axis=0)
        own = (own - own.mean(axis=1, keepdims=True)) / own.std(axis=1, keepdims=True)
        pvalues = score_pvalues(shapes, means.T @ means, own @ means, np.sum(own**2, axis=1), df)
        for k in np.argsort(pvalues)[:_MOST_SHAPES]:
            if (weight := 1 - pvalues[k] / _UNRELATED) > 0:
                found.append(fit_plain(shapes, means, weight * own[k], df))
    return found


def fit_beside(
    shapes: Shapes,
    information: Floats,
    moments: Floats,
    deviance: Deviance,
    others: Sequence[Belief],
    weight: float,
) -> Belief:
    """With the confounders' shapes too. A typical row has this weight."""
    size = _PRIOR_SD / np.sqrt(weight)
    known = size * np.reshape([own.mean for own in others], (-1, len(shapes.loadings))).T
    columns = shapes.loadings.T @ known
    shared, own = information @ columns, moments @ columns
    inverse = np.linalg.inv(columns.T @ shared + np.eye(len(own)))
    rest = information - shared @ inverse @ shared.T, moments - shared @ inverse @ own
    belief = fit_belief(shapes, *rest, lambda fall: deviance(fall + own @ inverse @ own))
    coefs = inverse @ (own - belief.mean @ shapes.loadings @ shared)
    spectrum, variances = belief.spectrum, belief.variances
    # A shape is itself an estimate, so the function is as unsure as its share of that shape.
    for coef, other in zip(coefs, others, strict=True):
        share = (coef * size) ** 2 * other.noise / belief.noise
        spectrum, variances = spectrum + share * other.spectrum, variances + share * other.variances
    mean = belief.mean + known @ coefs
    return replace(belief, mean=mean, spectrum=spectrum, variances=variances, known=known)
