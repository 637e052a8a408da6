"""What stays fixed while a regression is fitted, and what each step makes anew."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from wavestat.core.additive.joint import FIRST_TERM, Joint, System
from wavestat.core.additive.problem import Problem
from wavestat.core.additive.slopes import Slopes
from wavestat.core.additive.timing import NoiseSetting, noise_setting
from wavestat.core.arrays import Floats, Progress
from wavestat.core.families import Family
from wavestat.core.linalg import Matrix
from wavestat.core.noise.model import Noise
from wavestat.core.noise.precision import Precision
from wavestat.core.noise.sigma import FIXED_BY_FAMILY, Sigma
from wavestat.core.terms.base import Columns, Refined

_ROWS_EACH = 256
_WIDEST = 10.0  # the prior sd of a predictor about its level, on the scale of a log or a logit


@dataclass(frozen=True)
class Model:
    problem: Problem
    x: Matrix  # (row, column): the linear columns that have slopes
    names: list[str]
    progress: Progress

    @cached_property
    def prior(self) -> Floats:
        weights = self.problem.weights
        return np.broadcast_to(1.0, len(self.problem.y)) if weights is None else weights

    @cached_property
    def anchor(self) -> tuple[float, Floats | float]:
        """A faint normal prior on each row's predictor: its weight, and its centre.

        A spline would otherwise head for infinity over a stretch with no events, or nothing else.
        """
        problem, family = self.problem, self.problem.family
        has_spline = not all(term.has_own_noise or term.is_random for term in problem.terms)
        if not (has_spline and family.is_discrete and family.is_unbounded):
            return 0.0, 0.0
        offset = problem.covariates.offset
        level = np.mean(family.start(problem.y, self.prior) - offset)
        return _WIDEST**-2 / len(problem.y), level + offset

    def working(self, family: Family, eta: Floats) -> tuple[Floats, Floats]:
        """The working residuals and weights, with that prior."""
        residuals, weights = family.working(self.problem.y, eta, self.prior)
        weight, centre = self.anchor
        return (weights * residuals + weight * (centre - eta)) / (
            weights + weight
        ), weights + weight

    @cached_property
    def parts(self) -> list[Columns]:
        """Of the joint system."""
        rows, count = self.x.shape
        level = Columns(np.ones((rows, 1)), np.eye(1), 1, 1)
        slopes = Columns(self.x, np.eye(count), 1, count)
        return [level, slopes, *(term.columns for term in self.problem.terms)]

    @cached_property
    def turns(self) -> list[int]:
        terms = self.problem.terms
        return sorted(range(len(terms)), key=lambda k: terms[k].rank())

    @cached_property
    def setting(self) -> NoiseSetting:
        return noise_setting(self.problem)

    @cached_property
    def has_own_noise(self) -> bool:
        return bool(self.problem.terms) and all(term.has_own_noise for term in self.problem.terms)

    @cached_property
    def is_scale_free(self) -> bool:
        family, y = self.problem.family, self.problem.y
        return family.scale_rule == "free" and family.shows_dispersion(y, self.prior)


@dataclass(frozen=True)
class NoiseFit:
    noise: Noise
    mean: Floats | None  # the linear predictor that its variance may follow
    for_mean: Floats  # the response, with any long tails cut back as far as the mean allows
    tamed: Floats  # and as far as the detail needs
    sigma: Sigma
    of_detail: Sigma | None = None  # the sigma of `tamed`; None to let each smoother find its own
    dispersion: float | None = None
    weights: Floats | None = None  # those of a quantile, in place of the rows' own

    @classmethod
    def white(cls, problem: Problem) -> NoiseFit:
        sigma = Sigma(problem.sigma, "given") if problem.sigma else FIXED_BY_FAMILY
        return cls(Noise(), None, problem.y, problem.y, sigma)


@dataclass(frozen=True)
class ColumnFit:
    """The solution of the joint system."""

    joint: Joint
    penalties: list[Floats]
    coefs: Floats
    level: float  # taken from the response, so that it loses no digits in the sums of squares
    scale: float  # of what the columns leave
    edfs: list[Floats]  # of each term, by group
    slopes: Slopes
    sigma: Sigma | None  # for a lone curve, if the slopes have one for it
    converged: bool

    @property
    def intercept(self) -> float:
        return self.level + float(self.coefs[0])

    @cached_property
    def values(self) -> list[Floats | float]:
        """Of each part, at the rows."""
        return [self.intercept, *self.joint.all_values(self.coefs)[1:]]


@dataclass(frozen=True)
class State:
    model: Model
    family: Family
    noise: NoiseFit
    columns: ColumnFit
    refined: tuple[Refined, ...]
    fields: Callable[[], Any] = lambda: None  # a `WithFields`, once a surface has been judged

    def extra(self, without: int | None = None) -> Floats | float:
        """What the terms have added to their columns' fit."""
        return sum((own.extra for k, own in enumerate(self.refined) if k != without), 0.0)

    @cached_property
    def eta(self) -> Floats:
        problem = self.model.problem
        total = sum(self.columns.values, problem.covariates.offset) + self.extra()
        return np.broadcast_to(total, problem.y.shape)

    @property
    def has_detail(self) -> bool:
        return any(np.ndim(own.extra) for own in self.refined)

    @property
    def sharpness(self) -> float:
        return max((own.sharpness for own in self.refined), default=0.0)

    def curve(self, k: int) -> Floats | float:
        return self.columns.values[FIRST_TERM + k] + self.refined[k].extra

    def edf(self, without: int | None = None) -> float:
        pairs = enumerate(zip(self.model.problem.terms, self.refined, strict=True))
        terms = sum(own.edfs().sum() - term.is_in_curve for k, (term, own) in pairs if k != without)
        return float(1 + len(self.model.names) + terms)

    def leverages(self) -> Floats:
        """About how far the fit follows each row: the variance of its terms over the noise's."""
        joint = self.columns.joint
        system, total = System(joint, self.columns.penalties), np.zeros(len(self.eta))
        for k, own in enumerate(self.refined, FIRST_TERM):
            if joint.parts[k].basis.size:
                # With hundreds of rows to a coefficient, leverages are slight and a mean serves.
                stride = len(total) // (_ROWS_EACH * joint.parts[k].design.shape[1]) + 1
                rows = np.arange(0, len(total), stride)
                each = system.row_variances(k, system.own_cov(k), rows)
                each *= joint.precision.weights[rows]
                total += each if stride == 1 else each.mean()
            total = total if own.leverages is None else np.maximum(total, own.leverages())
        return np.minimum(total, 1 - 1e-7)

    @property
    def dispersion_in_use(self) -> float:
        is_known = self.model.problem.sigma or self.family.is_linear
        return 1.0 if is_known else self.noise.sigma.value**2

    @cached_property
    def precision(self) -> Precision:
        """Of the working residuals."""
        model = self.model
        if self.family.is_linear:
            return precision_of(model, self.noise, model.prior)
        return precision_of(model, self.noise, model.working(self.family, self.eta)[1])


def precision_of(model: Model, fit: NoiseFit, weights: Floats) -> Precision:
    weights = weights if fit.weights is None else fit.weights
    return fit.noise.precision(replace(model.problem.covariates, mean=fit.mean), weights)
