"""A regression's fitted values, residuals, noise and measures of fit."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wavestat.core.additive.problem import AdditiveFit
from wavestat.core.errors import generator
from wavestat.core.noise.model import Noise
from wavestat.formula.model_frame import ModelFrame
from wavestat.results.base import Results
from wavestat.results.labelled import Labelled


class FitStatistics(Results):
    _record: AdditiveFit

    def __init__(self, design: ModelFrame, record: AdditiveFit) -> None:
        super().__init__(design, record)
        self._parts = Labelled(design, record)
        self._fitted = self._parts.fitted

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted mean of each row used."""
        return self._by_row(self._fitted.mean)

    @property
    def resid(self) -> pd.Series:
        """The response minus the fitted mean."""
        return self._by_row(self._record.y - self._fitted.mean)

    @property
    def resid_response(self) -> pd.Series:
        """The same as `resid`."""
        return self.resid

    @property
    def resid_pearson(self) -> pd.Series:
        """Each residual over the sd that the model gives its row; for a GLM, at a scale of 1."""
        return self._by_row(self._fitted.pearson_residuals())

    @property
    def resid_deviance(self) -> pd.Series:
        """The signed root of each row's part in the deviance."""
        return self._by_row(self._fitted.deviance_residuals())

    @property
    def resid_working(self) -> pd.Series:
        """Each residual on the scale of the link, to first order."""
        return self._by_row(self._fitted.working[0])

    @property
    def resid_quantile(self) -> pd.Series:
        """Randomised quantile residuals, which are standard normal even for counts. Seeded."""
        return self._by_row(self._fitted.quantile_residuals(generator(0)))

    @property
    def noise(self) -> Noise:
        """The kinds of noise that were found or named, with their parameters."""
        return self._record.noise

    @property
    def sigma(self) -> float:
        """The noise's sd in a typical row of weight 1. For a GLM, the root of `scale`.

        Under long tails it is taken after the outliers are pulled in, and so can be less.
        """
        return self._record.sigma

    @property
    def scale(self) -> float:
        """The square of `sigma`. For counts it is 1, unless they are clearly overdispersed."""
        return self.sigma**2

    @property
    def dispersion(self) -> float:
        """For a GLM, the estimated variance over the family's, used or not. Otherwise `scale`."""
        return self.scale if self._record.dispersion is None else self._record.dispersion

    @property
    def theta(self) -> float:
        """Of a negative binomial, whose variance is mean + mean^2 / theta."""
        if "theta" not in (parameters := self._record.family.parameters()):
            raise AttributeError("Only a fit with family='negative_binomial' has a theta.")
        return parameters["theta"]

    @property
    def variance_components(self) -> dict[str, Any]:
        """For each grouping, the variance of its effects, or their covariance as a DataFrame."""
        found: dict[str, list[pd.DataFrame]] = {}
        for term, fitted in self._parts.random():
            table = pd.DataFrame(fitted.covariance, term.names, term.names)
            found.setdefault(term.group, []).append(table)
        tables = {group: pd.concat(parts).fillna(0.0) for group, parts in found.items()}
        return {group: t if t.size > 1 else float(t.iloc[0, 0]) for group, t in tables.items()}

    @property
    def random_effects(self) -> dict[str, Any]:
        """For each grouping, the predicted effects: a Series, or a DataFrame if it has several."""
        found: dict[str, list[pd.DataFrame]] = {}
        for term, fitted in self._parts.random():
            table = pd.DataFrame(fitted.effects, term.levels, term.names, copy=True)
            found.setdefault(term.group, []).append(table)
        return {group: pd.concat(parts, axis=1).squeeze(axis=1) for group, parts in found.items()}

    @property
    def quantile(self) -> float | None:
        """The level of the quantile that was fitted; None for the mean."""
        return self._record.quantile

    @property
    def converged(self) -> bool:
        """Whether the fitting loop settled."""
        return self._record.converged

    @property
    def edf(self) -> float:
        """The effective degrees of freedom of the whole fit: its divergence in the response."""
        return self._fitted.edf

    @property
    def df_model(self) -> float:
        """`edf` without the intercept."""
        return self.edf - 1

    @property
    def df_resid(self) -> float:
        """`nobs` minus `edf`."""
        return self.nobs - self.edf

    @cached_property
    def deviance(self) -> float:
        """The deviance; for a Gaussian response, the weighted residual sum of squares."""
        return self._fitted.deviance_of(self._fitted.mean)

    @property
    def null_deviance(self) -> float:
        """The deviance of a constant, beside any offset."""
        return self._fitted.null_deviance

    @property
    def ssr(self) -> float:
        """The sum of the squared residuals, times the weights that were given."""
        squares, weights = (self._record.y - self._fitted.mean) ** 2, self._record.weights
        return float(np.sum(squares if weights is None else squares * weights))

    @property
    def rsquared(self) -> float:
        """The share of the deviance about a constant that the fit explains."""
        null = self._fitted.null_deviance
        return 1 - self.deviance / null if np.ptp(self._record.y) > 0 and null > 0 else 1.0

    @property
    def rsquared_adj(self) -> float:
        """`rsquared`, adjusted for `edf`."""
        return 1 - (1 - self.rsquared) * (self.nobs - 1) / max(self.df_resid, 1e-9)

    @property
    def llf(self) -> float:
        """The log-likelihood under the fitted noise, given the curves and any random effects."""
        return self._record.llf()

    @property
    def aic(self) -> float:
        """-2 `llf` + 2 (`edf` + the parameters of the noise and the family, but for the scale)."""
        return -2 * self.llf + 2 * (self.edf + self._record.noise_df)

    @property
    def bic(self) -> float:
        """As `aic`, with log(`nobs`) in place of 2 for each parameter."""
        return float(-2 * self.llf + np.log(self.nobs) * (self.edf + self._record.noise_df))

    @property
    def gcv(self) -> float:
        """`nobs` times `deviance`, over the square of `df_resid`."""
        if self.df_resid <= 0:
            return np.inf if self.deviance else 0.0
        return self.nobs * self.deviance / self.df_resid**2
