"""A regression's fitted values, residuals and measures of fit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from wavestat.core.arrays import Floats
from wavestat.core.regression.families import FAMILIES, Family, fit_glm
from wavestat.core.regression.terms import AdditiveFit
from wavestat.results.base import Results


@dataclass(frozen=True)
class Regression:
    y: Floats  # for a binomial, the proportion
    weights: Floats | None  # for a binomial, the totals
    family: str
    fit: AdditiveFit


class FitStatistics(Results):
    _record: Regression

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted mean of each row used."""
        return self._by_row(self._mean)

    @property
    def resid(self) -> pd.Series:
        """The response minus the fitted mean."""
        return self._by_row(self._record.y - self._mean)

    @property
    def resid_pearson(self) -> pd.Series:
        """Each residual over the standard deviation that the model gives its row."""
        spread = (self.sigma or 1.0) * np.sqrt(self._family.variance(self._mean) / self._weights)
        return self._by_row((self._record.y - self._mean) / spread)

    @property
    def sigma(self) -> float:
        """The noise's standard deviation in a row of weight 1. For counts it is 1, unless given."""
        return self._record.fit.sigma

    @property
    def scale(self) -> float:
        """The square of `sigma`."""
        return self.sigma**2

    @property
    def dispersion(self) -> float:
        """For counts, their estimated variance over the family's. Otherwise `scale`."""
        estimate = self._record.fit.dispersion
        return self.scale if estimate is None else estimate

    @property
    def converged(self) -> bool:
        """Whether backfitting settled."""
        return self._record.fit.converged

    @cached_property
    def edf(self) -> float:
        """The effective degrees of freedom of the whole fit: its divergence in the response."""
        fit = self._record.fit
        curves = sum(piece.smooth.edf() for term in fit.terms for piece in term.pieces)
        return float(min(curves - (len(fit.terms) - 1) + fit.is_slope.sum(), self.nobs))

    @property
    def df_resid(self) -> float:
        """`nobs` minus `edf`."""
        return self.nobs - self.edf

    @cached_property
    def deviance(self) -> float:
        """The deviance; for a Gaussian response, the weighted residual sum of squares."""
        return self._family.deviance(self._record.y, self._mean, self._weights)

    @cached_property
    def rsquared(self) -> float:
        """The share of the deviance about a constant that the fit explains."""
        y, family, offset = self._record.y, self._family, self._design.fitted.offset
        level = fit_glm(family, y, np.ones((1, len(y))), offset, self._weights)
        null = family.deviance(y, family.mean(np.full(len(y), level[0]) + offset), self._weights)
        return 1 - self.deviance / null if np.ptp(y) > 0 and null > 0 else 1.0

    @cached_property
    def llf(self) -> float:
        """The log-likelihood, for independent rows. A Gaussian's variance is at its maximum."""
        if not self._family.is_gaussian:
            return self._family.log_likelihood(self._record.y, self._mean, self._weights)
        if self.deviance == 0:
            return np.inf
        variance = self.deviance / self.nobs
        return (
            float(np.log(self._weights).sum() - self.nobs * (np.log(2 * np.pi * variance) + 1)) / 2
        )

    @property
    def aic(self) -> float:
        """-2 `llf` + 2 `edf`."""
        return -2 * self.llf + 2 * self.edf

    @property
    def bic(self) -> float:
        """-2 `llf` + log(`nobs`) `edf`."""
        return float(-2 * self.llf + np.log(self.nobs) * self.edf)

    @property
    def gcv(self) -> float:
        """`nobs` times `deviance`, over the square of `df_resid`."""
        if self.df_resid <= 0:
            return np.inf if self.deviance else 0.0
        return self.nobs * self.deviance / self.df_resid**2

    @property
    def _family(self) -> Family:
        return FAMILIES[self._record.family]

    @cached_property
    def _mean(self) -> Floats:
        return self._family.mean(self._record.fit.predictor)

    @cached_property
    def _weights(self) -> Floats:
        """The prior weights, over any variance curve."""
        weights = self._record.fit.noise_weights
        return np.ones(self.nobs) if weights is None else weights
