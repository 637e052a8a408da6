"""Draws from the posterior of the linear predictor, and of new responses about their means."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from wavestat.core.additive.covariance import Form
from wavestat.core.arrays import Floats, Ints
from wavestat.core.covariates import Covariates
from wavestat.core.errors import InputError
from wavestat.core.inference.averages import unseen_variance
from wavestat.core.inference.components import joint_errors, random_terms
from wavestat.core.inference.detail_errors import DetailErrors
from wavestat.core.inference.fitted import Fitted
from wavestat.core.linalg import Matrix
from wavestat.core.noise.correlated import Correlation
from wavestat.core.noise.timeline import APART

NewGroups = Mapping[int, Ints]  # for a random effect: each row's label, numbered from 0


def draw_predictors(
    fitted: Fitted, rows: Covariates, groups: NewGroups, count: int, rng: np.random.Generator
) -> Floats:
    """(row, draw). A group in `groups` that was not fitted gets new effects in each draw."""
    from scipy import sparse

    errors, random = joint_errors(fitted), random_terms(fitted)
    covariance, form = errors.covariance, errors.form(rows)
    coefs = covariance.modes @ rng.normal(size=(covariance.modes.shape[1], count))
    coefs += _root(covariance.blocks) @ rng.normal(size=coefs.shape)
    found, added = np.zeros((len(rows), count)), np.zeros(len(rows))
    kept = [form.rows[:, : 1 + len(covariance.means)]]
    for k, (term, values) in enumerate(zip(fitted.fit.terms, rows.terms, strict=True)):
        kept.append(design := form.rows[:, errors.where(k)])
        if k in random:
            continue
        beyond = term.variance_beyond(values)
        if (detail := DetailErrors.of(fitted, k)) is not None:
            found += detail.draws(values, count, rng)
            added += detail.variances(detail.loadings(values))
        else:
            assert values.z is not None
            alike = np.unique(values.z, axis=1, return_inverse=True)[1].ravel()
            found += np.sqrt(np.maximum(beyond, 0))[:, None] * rng.normal(size=found.shape)[alike]
            added += np.maximum(beyond, 0)
        if (beyond < 0).any() and values.z is None:
            # Between its jumps a curve is known better than the spline that stands in for it.
            entries = design.data, design.indices + covariance.starts[k], design.indptr
            alone = Form(sparse.csr_array(entries, form.rows.shape), 0 * form.common)
            left = 1 + beyond / (covariance.variances(alone) + 1e-300)
            kept[-1] = design * np.sqrt(np.clip(left, 0, 1))[:, None]
    form = Form(sparse.hstack(kept, "csr"), form.common)
    found += form.times(coefs)
    # Each row gets exactly the variance of its band.
    wanted = np.maximum(errors.of_rows(rows) - unseen_variance(fitted, rows), 0)
    found *= np.sqrt(wanted / (covariance.variances(form) + added + 1e-300))[:, None]
    if np.isfinite(fitted.df):
        found *= np.sqrt(fitted.df / rng.chisquare(fitted.df, count))
    for k, labels in groups.items():
        z, group, size = rows.terms[k].z, rows.terms[k].group, len(random[k].covariance)
        assert z is not None
        assert group is not None
        normal = rng.normal(size=(labels.max(initial=0) + 1, size, count))
        effects = _roots(random[k].covariance) @ normal
        for j, column in enumerate(z * (group < 0)):
            found += column[:, None] * effects[labels, j]
    return found + fitted.predictor_at(rows)[:, None]


def draw_responses(
    fitted: Fitted,
    rows: Covariates,
    groups: NewGroups,
    predictors: Floats,
    weights: Floats,
    rng: np.random.Generator,
) -> Floats:
    """With the fitted noise. A Gaussian copula carries its correlation to any distribution."""
    from scipy.special import ndtr

    fit, scores = fitted.fit, _normal_scores(fitted, rows, groups, predictors.shape[1], rng)
    means = fit.family.mean(predictors)
    noise = fit.noise.variances(replace(rows, mean=fitted.predictor_at(rows)))
    relative = np.broadcast_to(noise / weights, len(rows))[:, None]
    if fit.family.is_linear:
        tails = fit.noise.quantiles(ndtr(scores)) if fit.noise.has_shape else None
        return means + np.sqrt(relative) * (fit.sigma * scores if tails is None else tails)
    variances = fit.sigma**2 * fit.family.variance(means) * relative
    law, multiple = fit.family.distribution(means, variances, weights[:, None])
    if fit.noise.part(Correlation) is None and not fit.family.has_totals:  # the quicker way
        return law.rvs(size=means.shape, random_state=rng) / multiple
    return law.ppf(ndtr(scores)) / multiple


def _normal_scores(
    fitted: Fitted, rows: Covariates, groups: NewGroups, count: int, rng: np.random.Generator
) -> Floats:
    from scipy.sparse.linalg import spsolve_triangular

    scores, correlation = rng.normal(size=(len(rows), count)), fitted.fit.noise.part(Correlation)
    if correlation is None or (timeline := fitted.working[1].timeline) is None:
        return scores
    group = rows.group(correlation.series)
    apart: Floats | float = 0.0
    if group is not None and (group < 0).any():
        # A new subject's times are spaced as a fitted one's would be, in a series of its own.
        k = correlation.series
        assert isinstance(k, int)
        terms = [*rows.terms]
        terms[k] = replace(terms[k], group=np.maximum(group, 0))
        rows, apart = replace(rows, terms=terms), (group < 0) * (1.0 + groups.get(k, 0))
    positions = timeline.locate(rows)
    if positions is None or np.isnan(positions).any():
        raise InputError(f"The noise is correlated along {correlation.name!r}. Give that column.")
    positions, which = np.unique(positions - 2 * APART * apart, return_inverse=True)
    whitener = correlation.process.whitener(positions, np.ones(len(positions))).matrix()
    shared = spsolve_triangular(whitener, rng.normal(size=(len(positions), count)))
    share = min(correlation.between * timeline.points.size / timeline.points.rows, 1)
    return np.sqrt(share) * shared[which] + np.sqrt(1 - share) * scores


def _roots(squares: Floats) -> Floats:
    spread, axes = np.linalg.eigh(squares)
    return axes * np.sqrt(np.maximum(spread, 0))[..., None, :]


def _root(blocks: Matrix) -> Matrix:
    """Of a sparse covariance that falls into blocks, those of each size at once."""
    from scipy import sparse

    labels = sparse.csgraph.connected_components(blocks, directed=False)[1]
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    root = sparse.csr_array(blocks.shape)
    for size in np.unique(sizes):
        members = order[sizes[labels[order]] == size].reshape(-1, size)
        rows, columns = members.repeat(size, axis=1).ravel(), np.tile(members, size).ravel()
        own = _roots(np.asarray(blocks[rows, columns]).reshape(-1, size, size))
        root = root + sparse.csr_array((own.ravel(), (rows, columns)), blocks.shape)
    return root
