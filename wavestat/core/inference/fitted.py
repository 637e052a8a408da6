"""A fit together with the rows that it was made from: its predictions, residuals and measures."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from wavestat.core.additive.forms import JointErrors
from wavestat.core.additive.problem import AdditiveFit, Errors
from wavestat.core.additive.subjects import Subjects, subjects_of
from wavestat.core.arrays import Floats
from wavestat.core.covariates import Covariates
from wavestat.core.families.glm import fit_glm
from wavestat.core.noise.correlated import Correlation
from wavestat.core.noise.heavy import StudentTails
from wavestat.core.noise.precision import Precision
from wavestat.core.points import Points
from wavestat.core.terms.curves import Curve
from wavestat.core.terms.random_effect import FittedEffects


def critical_value(alpha: float, df: Any = np.inf) -> Any:
    """The two-sided quantile of Student's t, or of the normal for infinite `df`."""
    from scipy.special import ndtri, stdtrit

    return -np.where(np.isinf(df), ndtri(alpha / 2), stdtrit(np.minimum(df, 1e15), alpha / 2))[()]


def pinball(residuals: Floats, level: float) -> Floats:
    return residuals * (level - (residuals < 0))


@dataclass(frozen=True)
class Forecast:
    """For each row, on the scale of the link."""

    predictor: Floats
    variance: Floats  # of that estimate
    noise: Floats  # the variance of a new row of weight 1 about it, over the scale
    of_group: Floats | float = 0.0  # the part of `variance` that is an unseen group's


@dataclass(frozen=True)
class Fitted:
    fit: AdditiveFit
    rows: Covariates

    @cached_property
    def predictor(self) -> Floats:
        return self._added_up(self.rows)

    @cached_property
    def mean(self) -> Floats:
        return self.fit.family.mean(self.predictor)

    @cached_property
    def weights(self) -> Floats:
        """The prior weights, over the noise's variances."""
        weights = self.fit.noise_weights
        return np.ones(len(self.fit.y)) if weights is None else weights

    @cached_property
    def working(self) -> tuple[Floats, Precision]:
        """The working residuals, and their precision."""
        if self.fit.quantile is not None:  # it was fitted on the scale of the link
            residuals = self.fit.family.link.of(self.fit.y) - self.predictor
            return residuals, self.fit.noise.correlated(Precision(self.weights), self.rows)
        residuals, weights = self.fit.family.working(self.fit.y, self.predictor, self.weights)
        return residuals, self.fit.noise.correlated(Precision(weights), self.rows)

    @cached_property
    def edf(self) -> float:
        fit = self.fit
        return float(min(1 + fit.is_slope.sum() + sum(term.edf for term in fit.terms), len(fit.y)))

    @property
    def df(self) -> float:
        """Of Student's t for an estimate; infinite unless the family's scale is free."""
        is_estimated = self.fit.family.scale_rule == "free"
        return max(len(self.fit.y) - self.edf, 1.0) if is_estimated else np.inf

    @cached_property
    def errors(self) -> Errors:
        older = self.fit.older_errors
        return JointErrors(self.fit, self.rows) if older is None else older(self.fit)

    def subjects(self, term: int) -> Subjects:
        """The groups of a random effect, as the units of a comparison."""
        assert isinstance(self.errors, JointErrors)
        residuals, precision = self.working
        if (level := self.fit.quantile) is not None:
            slopes, prior = self.fit.family.link.slope(self.predictor), self.fit.weights
            pulls = np.sign(slopes) * (level - (self.fit.y < self.mean))
            residuals = pulls / np.sqrt(
                level * (1 - level) * self.weights / (1 if prior is None else prior)
            )
        elif self.fit.family.is_linear:
            residuals = self.fit.noise.tame(residuals, precision.weights, True)
        return Subjects(self.errors, term, residuals, precision)

    def units_of(self, k: int) -> int | None:
        """The random effect whose groups are the subjects in the levels of a smooth's `by`."""
        group = self.rows.terms[k].group
        if group is None or not isinstance(self.errors, JointErrors):
            return None
        return subjects_of(self.errors, group)

    @property
    def row_sds(self) -> Floats:
        """Of each row's noise, if its prior weight were 1."""
        prior = 1.0 if self.fit.weights is None else self.fit.weights
        return self.fit.sigma * np.sqrt(prior / self.weights)

    def sd_along(self, rows: Any, t: Floats, curve: Curve) -> tuple[Floats, Floats]:
        """The distinct t of a curve's rows, and the sd of the noise at each."""
        points, smooth = Points.of(t), curve.smooth
        if curve.has_own_sigma:
            shape = np.ones(len(smooth.t)) if smooth.noise_curve is None else smooth.noise_curve
            return points.t, smooth.sigma.value * np.interp(points.t, smooth.t, shape)
        return points.t, np.sqrt(points.means(self.row_sds[rows] ** 2))

    def deviance_of(self, mean: Floats) -> float:
        if self.fit.quantile is not None:
            prior = 1.0 if self.fit.weights is None else self.fit.weights
            return float(2 * np.sum(prior * pinball(self.fit.y - mean, self.fit.quantile)))
        return float(self.weights @ self.fit.family.deviances(self.fit.y, mean))

    @cached_property
    def null_deviance(self) -> float:
        family, y, offset = self.fit.family, self.fit.y, self.rows.offset
        if self.fit.quantile is not None:
            is_rising = family.link.slope(self.predictor[0]) > 0
            share = self.fit.quantile if is_rising else 1 - self.fit.quantile
            constant = np.quantile(family.link.of(y) - offset, share)
            return self.deviance_of(family.mean(np.full(len(y), constant) + offset))
        level = fit_glm(family, y, np.ones((1, len(y))), offset, self.weights)[-1]
        return self.deviance_of(family.mean(np.full(len(y), level[0]) + offset))

    def pearson_residuals(self) -> Floats:
        """As in statsmodels, they are over sigma for a linear model and not for another."""
        family = self.fit.family
        spread = np.sqrt(family.variance(self.mean) / self.weights)
        return (
            (self.fit.y - self.mean) / spread / ((self.fit.sigma if family.is_linear else 1) or 1)
        )

    def deviance_residuals(self) -> Floats:
        squares = self.weights * self.fit.family.deviances(self.fit.y, self.mean)
        return np.sign(self.fit.y - self.mean) * np.sqrt(np.maximum(squares, 0))

    def quantile_residuals(self, rng: np.random.Generator) -> Floats:
        """Dunn and Smyth's: standard normal under the model, even for counts."""
        from scipy.special import ndtri

        family, y = self.fit.family, self.fit.y
        if family.is_linear:
            return self.pearson_residuals()
        variance = self.fit.sigma**2 * family.variance(self.mean) / self.weights
        law, multiple = family.distribution(self.mean, variance, self.weights)
        value = np.round(y * multiple) if family.is_discrete else y * multiple
        high = law.cdf(value)
        low = law.cdf(value - 1) if family.is_discrete else high
        # Each row's draw follows its rank, so that the order of the rows does not matter.
        draws = np.empty(len(y))
        draws[np.lexsort((y, self.mean.astype(np.float32)))] = rng.uniform(size=len(y))
        return ndtri(np.clip(low + draws * (high - low), 1e-15, 1 - 1e-15))

    def predictor_at(self, rows: Covariates) -> Floats:
        return self.predictor if rows is self.rows else self._added_up(rows)

    def _added_up(self, rows: Covariates) -> Floats:
        params = self.fit.params
        total = np.full(len(rows), params[0]) + rows.offset
        if len(params) > 1:
            total += params[1:] @ rows.x
        for term, values in zip(self.fit.terms, rows.terms, strict=True):
            total += term.at(values)
        return total

    def from_neighbours(self, rows: Covariates, predictor: Floats) -> tuple[Floats, Floats] | None:
        """The noise that the fitted rows predict at these, and the share of its variance left."""
        residuals, precision = self.working
        if (correlation := self.fit.noise.part(Correlation)) is None or self.fit.quantile:
            return None
        found = correlation.from_neighbours(precision, residuals, rows)
        family, (scores, left) = self.fit.family, found
        shift = scores / np.sqrt(self._unit_weights(rows, predictor) * self._typical_weight)
        if family.is_linear:
            return shift, left
        # The best linear prediction is of the response itself, which a curved link would overshoot.
        mean = family.mean(predictor)
        top = family.bounds[1]
        highest = top + left * (mean - top) if np.isfinite(top) else top
        mean = np.clip(mean + shift * family.link.slope(predictor), left * mean, highest)
        return family.link.of(np.clip(mean, 1e-200, top - 1e-13)) - predictor, left

    @property
    def _typical_weight(self) -> float:
        return 1.0 if self.fit.weights is None else float(np.mean(self.fit.weights))

    def _unit_weights(self, rows: Covariates, predictor: Floats) -> Floats:
        """The working weight of each row, if its prior weight were 1."""
        family, variances = self.fit.family, self.fit.noise.variances(replace(rows, mean=predictor))
        return family.working(family.mean(predictor), predictor, np.ones(len(rows)) / variances)[1]

    def forecast(self, rows: Covariates, is_conditional: bool) -> Forecast:
        fit, predictor = self.fit, self.predictor_at(rows)
        variance = self.errors.of_rows(rows)
        noise = np.broadcast_to(fit.noise.variances(replace(rows, mean=predictor)), len(rows))
        if is_conditional and (found := self.from_neighbours(rows, predictor)) is not None:
            # The neighbours show an error in the curve too, as far as they show the noise.
            shift, left = found
            own = [term.gap_variance_at(v) for term, v in zip(fit.terms, rows.terms, strict=True)]
            hidden = sum(own, np.zeros(len(rows)))
            return Forecast(predictor + shift, hidden + (variance - hidden) * left**2, noise * left)
        pairs = zip(fit.terms, rows.terms, strict=True)
        unseen = (term.gap_variance_at(v) for term, v in pairs if isinstance(term, FittedEffects))
        return Forecast(predictor, variance, noise, sum(unseen, 0.0))

    def _over_groups(self, forecast: Forecast) -> tuple[Floats, Floats]:
        """The mean and sd of an unseen group's mean, which varies too much for a tangent."""
        nodes, masses = np.polynomial.hermite_e.hermegauss(15)
        masses, family = masses / masses.sum(), self.fit.family
        means = family.mean(forecast.predictor + np.sqrt(forecast.of_group) * nodes[:, None])
        mean, rest = masses @ means, np.maximum(forecast.variance - forecast.of_group, 0)
        rest = rest * family.link.slope(forecast.predictor) ** 2
        return mean, np.sqrt(masses @ (means - mean) ** 2 + rest)

    def limits(self, forecast: Forecast, weights: Floats, alpha: float) -> tuple[Floats, Floats]:
        """The interval for a new row. One quantile cannot tell it."""
        if self.fit.quantile is not None:
            return forecast.predictor * np.nan, forecast.predictor * np.nan
        family, levels = self.fit.family, np.array([alpha / 2, 1 - alpha / 2])
        mean, relative = family.mean(forecast.predictor), forecast.noise / weights
        se = np.sqrt(forecast.variance) * np.abs(family.link.slope(forecast.predictor))
        if family.is_linear and (tails := self.fit.noise.part(StudentTails)) is not None:
            ends = tails.quantiles(levels)[:, None] * np.sqrt(relative)
            more = np.hypot(ends, critical_value(alpha) * se) - np.abs(ends)
            return mean + ends[0] - more[0], mean + ends[1] + more[1]
        if not family.is_linear and np.any(forecast.of_group):
            mean, se = self._over_groups(forecast)
        variance = self.fit.sigma**2 * family.variance(mean) * relative + se**2
        if family.is_linear:
            margin = critical_value(alpha, self.df) * np.sqrt(variance)
            return mean - margin, mean + margin
        law, multiple = family.distribution(mean, variance, weights)
        low, high = law.ppf(levels[:, None]) / multiple
        return low, high
