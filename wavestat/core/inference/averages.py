"""Weighted sums of predictions, with their standard errors by the delta method.

Every effect, adjusted mean and difference is such a sum. `Averages.of` reduces rows and weights to
a `Sums`, whose size does not depend on the number of rows; `Averages.errors` finds its variance.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavestat.core.additive.covariance import Form
from wavestat.core.arrays import Floats
from wavestat.core.covariates import Covariates, TermValues
from wavestat.core.errors import InputError
from wavestat.core.inference.components import Components, joint_errors, random_terms
from wavestat.core.inference.detail_errors import DetailErrors
from wavestat.core.inference.fitted import Fitted
from wavestat.core.linalg import Matrix, dense

_NODES = 25  # of Gauss and Hermite's rule, over the random effects


@dataclass(frozen=True)
class Sums:
    """Estimates, and their sparse derivatives in each source of error, as (estimate, source)."""

    values: Floats
    derivatives: dict[Any, Matrix]

    def __add__(self, other: Sums) -> Sums:
        both = {key: own + other.derivatives[key] for key, own in self.derivatives.items()}
        return Sums(self.values + other.values, both)

    def mixed(self, matrix: Matrix) -> Sums:
        """The combinations of these estimates that the rows of a sparse matrix give."""
        return Sums(matrix @ self.values, {k: matrix @ v for k, v in self.derivatives.items()})

    @classmethod
    def stacked(cls, parts: Sequence[Sums]) -> Sums:
        from scipy import sparse

        keys = parts[0].derivatives
        return cls(
            np.concatenate([part.values for part in parts]),
            {key: sparse.vstack([part.derivatives[key] for part in parts], "csr") for key in keys},
        )


def unseen_variance(fitted: Fitted, rows: Covariates) -> Floats:
    """That of the random effects in each row whose group was not fitted."""
    own = (term.variance_beyond(rows.terms[k]) for k, term in random_terms(fitted).items())
    return np.maximum(sum(own, np.zeros(len(rows))), 0)


class Averages:
    """A row whose group was not fitted has no random effect, or else is averaged over them.

    `over_subjects` asks for the average, and has what is needed for the error of their variance.
    """

    def __init__(
        self, fitted: Fitted, is_link: bool = False, over_subjects: Components | None = None
    ) -> None:
        self._fitted, self._errors, self._is_link = fitted, joint_errors(fitted), is_link
        self._random = random_terms(fitted)
        is_curved = not is_link and fitted.fit.family.link_name != "identity"
        self._components = over_subjects if is_curved and self._random else None
        self._details = [DetailErrors.of(fitted, k) for k in range(len(fitted.fit.terms))]
        self._last: dict[Any, tuple[TermValues, Any]] = {}

    def of(self, rows: Covariates, weights: Matrix) -> Sums:
        """`weights` is sparse, as (estimate, row)."""
        from scipy import sparse

        fit, weights = self._fitted.fit, sparse.csr_array(weights)
        means, slopes, bends = self.means(rows)
        entries = weights.data * slopes[weights.indices], weights.indices, weights.indptr
        pulls = sparse.csr_array(entries, weights.shape)
        total = pulls.sum(axis=1)[:, None]
        linear = dense(pulls @ rows.x.T) if sparse.issparse(rows.x) else _sums(pulls, rows.x)
        found: dict[Any, Any] = {"total": total, "linear": linear}
        joint = [total, linear[:, fit.is_slope[1:]] - total * self._errors.covariance.means]
        for k, (term, values) in enumerate(zip(fit.terms, rows.terms, strict=True)):
            joint.append(pulls @ self._reused(("design", k), values, term.design))
            if (detail := self._details[k]) is not None:
                found[k] = pulls @ self._reused(("detail", k), values, detail.loadings)
            elif values.z is not None:
                is_unseen = 1 if values.group is None else values.group < 0
                found[k] = _sums(pulls, values.z * is_unseen)
        found["joint"] = sparse.hstack(list(map(sparse.csr_array, joint)), "csr")
        if self._components is not None:
            each = []
            for own in self._components.each:
                z, group = rows.terms[own.term].z, rows.terms[own.term].group
                assert z is not None
                assert group is not None
                each.append(bends * (group < 0) * np.sum(own.places @ z * z, axis=0))
            found["components"] = _sums(weights, np.array(each))
        return Sums(weights @ means, {key: sparse.csr_array(own) for key, own in found.items()})

    def means(self, rows: Covariates) -> tuple[Floats, Floats, Floats | float]:
        """Each row's mean, and its slopes in the predictor and in the random effects' variance."""
        family, predictor = self._fitted.fit.family, self._fitted.predictor_at(rows)
        if self._is_link:
            return predictor, np.ones(len(rows)), 0.0
        if self._components is None:
            return family.mean(predictor), family.link.slope(predictor), 0.0
        sds, found = np.sqrt(unseen_variance(self._fitted, rows)), np.zeros((3, len(rows)))
        nodes, masses = np.polynomial.hermite_e.hermegauss(_NODES)
        for node, mass in zip(nodes, masses / masses.sum(), strict=True):
            shifted = predictor + node * sds
            if family.inside(shifted, self._fitted.fit.y) is not shifted:
                raise InputError(
                    f"Under the {family.link_name} link some subjects would have no mean, so there "
                    "is no average over them. Pass subjects='typical', or fit with the log link."
                )
            slopes = mass * family.link.slope(shifted)
            found[0] += mass * family.mean(shifted)
            found[1] += slopes
            found[2] += node * slopes
        return found[0], found[1], found[2] / np.where(sds > 0, 2 * sds, np.inf)

    def errors(
        self, sums: Sums, units: int | None = None, of_new_subject: bool = False
    ) -> tuple[Floats, Floats]:
        """The standard errors, and their degrees of freedom.

        `units` is the random effect whose groups the estimates compare. `of_new_subject` adds the
        variance of one subject that was not fitted.
        """
        errors, joint = self._errors, sums.derivatives["joint"]
        form = Form(joint, np.zeros(joint.shape[1]))
        variances = errors.covariance.variances(form)
        dfs = self._dfs(sums, variances)
        if units is not None:
            # An estimate that sets particular subjects apart is about them, not about their groups.
            is_general = sum(abs(joint[:, errors.where(k)]).sum(axis=1) for k in self._random) == 0
            robust, own = self._fitted.subjects(units).variances(form)
            variances, dfs = np.where(is_general, robust, variances), np.where(is_general, own, dfs)
        for k, detail in enumerate(self._details):
            if detail is not None:
                variances = variances + detail.variances(sums.derivatives[k])
            elif k in self._random:
                variances = variances + of_new_subject * self._of_subject(sums, k)
            elif k in sums.derivatives:
                variances = variances + self._beyond(sums, k)
        if self._components is not None:
            slopes = dense(sums.derivatives["components"])
            variances = variances + np.sum(
                slopes @ self._components.covariance[:-1, :-1] * slopes, 1
            )
        return np.sqrt(np.maximum(variances, 0)), dfs

    def _of_subject(self, sums: Sums, k: int) -> Floats:
        z = dense(sums.derivatives[k])
        return np.sum(z @ self._random[k].covariance * z, axis=1)

    def _beyond(self, sums: Sums, k: int) -> Floats:
        """For a term that is linear in `z`. Its variance is quadratic, so three values fix it."""
        term, fitted = self._fitted.fit.terms[k], self._fitted.rows.terms[k].z
        assert fitted is not None
        total = dense(sums.derivatives["total"])[:, 0]
        centre = np.outer(fitted.mean(axis=1), np.ones(len(total)))
        start = TermValues(z=centre)
        end = TermValues(z=dense(sums.derivatives[k]).T + (1 - total) * centre)
        apart = term.variance_between(end, start) - total * term.variance_beyond(start)
        return np.maximum(total * term.variance_beyond(end) + (1 - total) * apart, 0)

    def _dfs(self, sums: Sums, variances: Floats) -> Floats:
        """Each source of error counts by its share of the variance."""
        fit, most = self._fitted.fit, np.full(len(variances), self._fitted.df)
        if not self._random:
            return most
        x, linear = self._fitted.rows.x, dense(sums.derivatives["linear"])
        centred = linear - dense(sums.derivatives["total"]) * np.ravel(x.mean(axis=1))
        shares = centred**2 * np.diag(fit.cov())[1:]
        of_slopes = shares @ (1 / fit.group_dfs()[1:])
        of_slopes /= np.maximum(shares.sum(axis=1), variances) + 1e-300
        of_groups = np.zeros(len(variances))
        for k, term in self._random.items():
            count = len(term.effects)
            share = self._of_subject(sums, k) / count / (variances + 1e-300)
            of_groups += np.minimum(share, 1) / (count - 1)
        return np.clip(1 / (np.maximum(of_slopes, of_groups) + 1e-300), 1, most)

    def _reused(self, key: Any, values: TermValues, make: Callable[[TermValues], Any]) -> Any:
        """Most terms read the same values in one set of rows as in the last."""
        if key not in self._last or not all(
            map(np.array_equal, vars(values).values(), vars(self._last[key][0]).values())
        ):
            self._last[key] = values, make(values)
        return self._last[key][1]


def _sums(weights: Matrix, columns: Floats) -> Floats:
    """(estimate, column), from (column, row), which is not copied."""
    return np.reshape([weights @ column for column in columns], (-1, weights.shape[0])).T
