"""Every standard error: a linear form in the joint posterior, plus the variance of the detail."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wavestat.core.additive.covariance import Covariance, Form
from wavestat.core.additive.problem import AdditiveFit
from wavestat.core.arrays import Floats, Ints
from wavestat.core.covariates import Covariates, TermValues
from wavestat.core.linalg import Matrix
from wavestat.core.terms.curves import FittedSmooth
from wavestat.core.terms.random_effect import FittedEffects
from wavestat.core.terms.sheets import FittedSurface


@dataclass(frozen=True)
class JointErrors:
    """It is an `Errors`. `rows` are the fitted ones."""

    fit: AdditiveFit
    rows: Covariates

    @cached_property
    def covariance(self) -> Covariance:
        assert self.fit.covariance is not None
        return self.fit.covariance()

    def of_rows(self, rows: Covariates) -> Floats:
        pairs = list(zip(self.fit.terms, rows.terms, strict=True))
        beyond = sum(term.variance_beyond(values) for term, values in pairs)
        unseen = sum(
            term.variance_beyond(v) for term, v in pairs if isinstance(term, FittedEffects)
        )
        total = self._tempered(self.covariance.variances(self.form(rows)) + beyond - unseen)
        if rows is self.rows:
            return total + unseen
        # In a wide gap the spline's vast variance is added and taken away, and never exactly.
        return np.maximum(total + unseen, sum(term.gap_variance_at(v) for term, v in pairs))

    def of_curve(self, k: int, level: int, t: Floats) -> Floats:
        """A centred curve has no error on average, so its band has that of the mean as well."""
        form, term = self._of_term(k, level, t), self.smooth(k)
        if term.has_level:
            others = self._mean(k, level).copy()
            for j, own in enumerate(self.fit.terms):
                if j == k or (isinstance(own, FittedSmooth) and own.origin):  # shown at x = 0
                    others[self.where(j)] = 0
            form = replace(form, common=others)
        curve = term.curves[level]
        total = self._tempered(self.covariance.variances(form) + curve.variance_beyond(t))
        return np.maximum(total, curve.gap_variance_at(t))

    def of_sheet(self, k: int, level: int, values: TermValues) -> Floats:
        """As for a curve, with the error of the mean."""
        from scipy import sparse

        term, others = self.fit.terms[k], self._mean(k, level).copy()
        others[self.where(k)], own = 0, term.design(values)
        entries = own.data, own.indices + self.covariance.starts[k], own.indptr
        form = Form(sparse.csr_array(entries, (own.shape[0], len(others))), others)
        return self._tempered(self.covariance.variances(form) + term.variance_beyond(values))

    def along_spline(self, k: int, level: int, t: Floats) -> tuple[Floats, Floats]:
        return self.of_curve(k, level, t), self.of_slope(k, level, t)

    def of_slope(self, k: int, level: int, t: Floats) -> Floats:
        curve = self.smooth(k).curves[level]
        variance = self.covariance.variances(self._of_term(k, level, t, is_slope=True))
        return np.maximum(variance + curve.slope_variance_beyond(t), 0)

    def of_difference(self, k: int, levels: tuple[int, int], t: Floats) -> Floats:
        beyond = sum(self.smooth(k).curves[level].variance_beyond(t) for level in levels)
        one, other = (self.curve_form(k, level, t) for level in levels)
        return np.maximum(self.covariance.variances(one - other) + beyond, 0)

    def smooth(self, k: int) -> FittedSmooth:
        term = self.fit.terms[k]
        assert isinstance(term, FittedSmooth)
        return term

    def form(self, rows: Covariates) -> Form:
        """Of the linear predictor."""
        from scipy import sparse

        x = (
            sparse.csr_array(rows.x[np.flatnonzero(self.fit.is_slope[1:])].T)
            if rows.x.shape[0]
            else None
        )
        parts = [np.ones((len(rows), 1)), *([] if x is None else [x])]
        parts += [
            term.design(values) for term, values in zip(self.fit.terms, rows.terms, strict=True)
        ]
        means, common = self.covariance.means, np.zeros(len(self.covariance.modes))
        common[1 : 1 + len(means)] = -means
        return Form(sparse.hstack(list(map(sparse.csr_array, parts)), "csr"), common)

    def curve_form(self, k: int, level: int, t: Floats) -> Form:
        """Of a curve as it is reported, up to what all its levels share."""
        form = self._of_term(k, level, t)
        if self.smooth(k).frees_levels and self.smooth(k).has_level:
            form.common[self.where(k)] = -self._mean(k, level)[self.where(k)]
        return form

    @cached_property
    def fitted_form(self) -> Form:
        return self.form(self.rows)

    def _tempered(self, variances: Floats) -> Floats:
        """Over a stretch with no events a spline's error is vast, but all towards the bound.

        The limit on the other side grows as the log of the sd, so above 1 the sd is made to do so.
        """
        family, sds = self.fit.family, np.sqrt(np.maximum(variances, 0))
        has_curve = any(isinstance(term, FittedSmooth | FittedSurface) for term in self.fit.terms)
        if has_curve and family.is_discrete and family.is_unbounded:
            sds = np.minimum(sds, 1 + np.log(np.maximum(sds, 1)))
        return sds**2

    def _of_term(self, k: int, level: int, t: Floats, is_slope: bool = False) -> Form:
        from scipy import sparse

        own, size = (
            self.smooth(k).design(TermValues(t, np.full(len(t), level)), is_slope),
            len(self.covariance.modes),
        )
        places = own.indices + self.covariance.starts[k]
        return Form(
            sparse.csr_array((own.data, places, own.indptr), (len(t), size)), np.zeros(size)
        )

    def where(self, k: int) -> slice:
        start, stop = np.r_[self.covariance.starts, len(self.covariance.modes)][k : k + 2]
        return np.s_[start:stop]

    def _mean(self, k: int, level: int) -> Floats:
        """Of the predictor's form, over the rows on which a curve was centred."""
        group, term = self.rows.terms[k].group, self.fit.terms[k]
        assert isinstance(term, FittedSmooth | FittedSurface)
        if group is None or not term.frees_levels:
            return self._whole_mean
        return self._mean_over(np.flatnonzero(group == level))

    @cached_property
    def _whole_mean(self) -> Floats:
        return self._mean_over(slice(None))

    def _mean_over(self, rows: Ints | slice) -> Floats:
        design: Matrix = self.fitted_form.rows[rows]
        weights = np.ones(design.shape[0]) if self.fit.weights is None else self.fit.weights[rows]
        return weights @ design / weights.sum() + self.fitted_form.common
