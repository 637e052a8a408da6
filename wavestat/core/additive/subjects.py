"""Comparisons between groups of subjects, with the subject as the unit.

A random intercept or slope is seldom the whole of how subjects differ, so the model's own variance
is too sure of such a comparison. Each subject's influence on it is measured instead: a sandwich,
with the HC2 correction and Satterthwaite's degrees of freedom. For two groups seen at one time,
that is Welch's test.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavestat.core.additive.covariance import Form
from wavestat.core.additive.forms import JointErrors
from wavestat.core.arrays import Floats, Ints
from wavestat.core.covariates import Covariates
from wavestat.core.linalg import Matrix, dense, scaled_inverse
from wavestat.core.noise.precision import Precision
from wavestat.core.significance.multiscale import TestResult, at_least_one, combine
from wavestat.core.terms.random_effect import FittedEffects

_TIMES = 16  # at which curves are compared
_DRAWS = 4000
_MOST_FLIPPED = 200  # comparisons; the draws for more are slow, and Sidak's bound serves


def is_between(subject: Ints, values: Matrix) -> np.ndarray:
    """For each row of values, whether it is constant within every subject."""
    first = np.unique(subject, return_index=True)[1][subject]
    return np.asarray(abs(values - values[:, first]).sum(axis=1)).ravel() == 0


def subjects_of(errors: JointErrors, labels: Floats) -> int | None:
    """The random effect with the fewest groups, among those whose groups each have one label.

    Every label needs two of them, or they could show no scatter.
    """
    found = []
    for k, (term, values) in enumerate(zip(errors.fit.terms, errors.rows.terms, strict=True)):
        if isinstance(term, FittedEffects) and values.group is not None:
            first = np.unique(values.group, return_index=True)[1]
            counts = np.unique(labels[first], return_counts=True)[1]
            is_repeated = counts.min() > 1 or 2 * len(counts) > len(first) > len(counts) > 2
            if is_between(values.group, labels[None]).all() and is_repeated:
                found.append((len(first), k))
    return min(found)[1] if found else None


@dataclass(frozen=True)
class Subjects:
    errors: JointErrors
    term: int
    residuals: Floats  # the working ones, with any long tails tamed
    precision: Precision

    @cached_property
    def of_row(self) -> Ints:
        group = self.errors.rows.terms[self.term].group
        assert group is not None
        return group

    def variances(self, form: Form) -> tuple[Floats, Floats]:
        """Of each row of the form, and their degrees of freedom."""
        found, axes = [], self._axes
        for part in form.parts(len(axes)):
            influence, bias = self._influence(part)
            squares = influence**2
            expected = np.maximum(axes @ (axes.T @ squares), 0)
            spread = expected**2 / self._left[:, None]
            df = (expected.sum(axis=0) ** 2 + 1e-300) / (spread.sum(axis=0) + 1e-300)
            found.append((squares.sum(axis=0) + bias, np.maximum(df, 1)))
        variances, dfs = np.concatenate(found, axis=1)
        return variances, dfs

    def largest(self, form: Form, estimates: Floats, beyond: Floats) -> TestResult:
        """That all of the form's rows are zero, by their largest |t|.

        Its distribution comes from giving each subject's influence a random sign.
        """
        from scipy.special import stdtr

        variances, dfs = self.variances(form)
        # Where few subjects are seen near a time, their residuals understate their scatter.
        variances = np.maximum(variances, self.errors.covariance.variances(form))
        scores = np.abs(estimates) / np.sqrt(variances + beyond + 1e-300)
        bound = at_least_one(float(np.min(2 * stdtr(dfs, -scores))), len(scores))
        if len(scores) > _MOST_FLIPPED:
            return TestResult(combine([bound]).statistic, bound)
        influence, bias = self._influence(form)
        # Signs follow the subjects' ranks, so that their labels and order cannot matter.
        rank = np.argsort(np.argsort(np.square(influence).sum(axis=1)))
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_DRAWS, len(rank)))[:, rank]
        draws = np.zeros(_DRAWS)
        for own, more in zip(influence.T, bias + beyond, strict=True):
            flipped = signs * own
            left = flipped - flipped @ self._axes @ self._axes.T
            variance = left**2 @ (1 / self._left) + more + 1e-300
            draws = np.maximum(draws, np.abs(flipped.sum(axis=1)) / np.sqrt(variance))
        # The draws cannot resolve a tiny chance, for which Sidak's bound serves.
        pvalue = min((1 + np.sum(draws >= scores.max())) / (1 + _DRAWS), bound)
        return TestResult(combine([pvalue]).statistic, float(pvalue))

    def _influence(self, form: Form) -> tuple[Floats, Floats]:
        """As (subject, row of the form); and the variance that the splines' penalties leave."""
        from scipy import sparse

        covariance, used = self.errors.covariance, np.unique(form.rows.indices)
        units = sparse.eye_array(len(form.common), format="csc")[:, used]
        moves = covariance.times(sparse.hstack([units, sparse.csc_array(form.common[:, None])]))
        rows = np.column_stack([dense(form.rows[:, used]), np.ones(len(form))])
        bias = np.sum(rows @ (moves.T @ (covariance.penalty @ moves)) * rows, axis=1)
        return self._scores.times(moves) @ rows.T, np.maximum(bias, 0)

    @cached_property
    def _scores(self) -> Form:
        """Each subject's part in the gradient: that of its rows, and of its own effects' prior."""
        from scipy import sparse

        errors, precision, subject = self.errors, self.precision, self.of_row
        pulls = precision.weights * self.residuals
        if precision.process is not None:
            pulls = precision.matrix.T @ (precision.matrix @ self.residuals)
        sums = sparse.csr_array(
            (pulls / (errors.fit.sigma**2 or 1.0), (subject, np.arange(len(subject))))
        )
        form = errors.fitted_form
        centring = sparse.csr_array(sums.sum(axis=1)[:, None]) @ sparse.csr_array(form.common[None])
        scores = sums @ form.rows + centring
        for k, (term, values) in enumerate(zip(errors.fit.terms, errors.rows.terms, strict=True)):
            group = values.group
            if (
                isinstance(term, FittedEffects)
                and group is not None
                and is_between(group, subject[None]).all()
            ):
                owner = subject[np.unique(group, return_index=True)[1]].repeat(len(term.covariance))
                prior = term.effects @ scaled_inverse(term.covariance)
                places = owner, np.arange(len(form.common))[errors.where(k)]
                scores = scores - sparse.csr_array((prior.ravel(), places), scores.shape)
        return Form((scores * self._left[:, None] ** -0.5).tocsr(), 0 * form.common)

    @cached_property
    def _axes(self) -> Floats:
        """An orthonormal basis for what the model knows about whole subjects."""
        from scipy.linalg import orth

        rows, subject = self.errors.rows, self.of_row
        first = np.unique(subject, return_index=True)[1]
        x = dense(rows.x[np.flatnonzero(is_between(subject, rows.x))][:, first]).T
        columns = [np.ones((len(first), 1)), (x - x.mean(axis=0)) / (x.std(axis=0) + 1e-300)]
        for labels in _levels(self.errors, rows):
            if is_between(subject, labels[None]).all():
                columns.append(1.0 * (labels[first, None] == np.arange(labels.max() + 1)))
        return orth(np.hstack(columns))

    @cached_property
    def _left(self) -> Floats:
        """One less each subject's leverage."""
        return np.maximum(1 - np.square(self._axes).sum(axis=1), 1 / len(self._axes))


def _levels(errors: JointErrors, rows: Covariates) -> list[Ints]:
    """Of each smooth's `by`."""
    pairs = zip(errors.fit.terms, rows.terms, strict=True)
    return [
        v.group for term, v in pairs if not isinstance(term, FittedEffects) and v.group is not None
    ]


def subjects_between(errors: JointErrors, one: Covariates, other: Covariates) -> int | None:
    """The subjects that these rows compare groups of, if the rows differ in such a variable."""
    differing = np.flatnonzero(np.asarray(abs(one.x - other.x).sum(axis=1)).ravel())
    labels = list(dense(errors.rows.x[differing]))
    triples = zip(*(_levels(errors, rows) for rows in (errors.rows, one, other)), strict=True)
    labels += [fitted for fitted, a, b in triples if np.any(a != b)]
    return next((k for own in labels if (k := subjects_of(errors, own)) is not None), None)


def equal_curves(subjects: Subjects, k: int) -> TestResult:
    """Compare each level of a smooth with the mean of the others, where all have data."""
    from scipy import sparse

    errors, values = subjects.errors, subjects.errors.rows.terms[k]
    assert values.t is not None
    assert values.group is not None
    term = errors.smooth(k)
    ends = np.array([(curve.smooth.t[0], curve.smooth.t[-1]) for curve in term.curves])
    t = values.t[(values.t >= ends[:, 0].max()) & (values.t <= ends[:, 1].min())]
    t = np.unique(np.quantile(t if len(t) else values.t, (np.arange(_TIMES) + 0.5) / _TIMES))
    forms = [errors.curve_form(k, level, t) for level in range(len(ends))]
    # The mean over time is tested too, unless the formula leaves each level its own.
    over_time = (
        np.eye(len(t)) - 1 / len(t)
        if term.frees_levels
        else np.r_[np.eye(len(t)), [np.ones(len(t)) / len(t)]]
    )
    over_levels = (np.eye(len(ends)) - 1 / len(ends))[: 1 if len(ends) == 2 else None]
    mix = sparse.kron(sparse.csr_array(over_levels), sparse.csr_array(over_time), "csr")
    form = Form(mix @ sparse.vstack([own.rows for own in forms]), 0 * forms[0].common)
    estimates = np.concatenate([curve.at(t) for curve in term.curves])
    beyond = np.concatenate([np.maximum(curve.variance_beyond(t), 0) for curve in term.curves])
    return subjects.largest(form, mix @ estimates, (mix * mix) @ beyond)
