"""A regression as arrays, before and after it is fitted."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from wavestat.core.additive.covariance import Covariance
from wavestat.core.arrays import Floats, Mask
from wavestat.core.covariates import Covariates, Series
from wavestat.core.families import Family
from wavestat.core.lazy import Lazy
from wavestat.core.noise.model import Noise
from wavestat.core.terms.base import FittedTerm, Term


@dataclass(frozen=True)
class Problem:
    y: Floats  # for a binomial, the proportion
    weights: Floats | None  # for a binomial, the totals
    covariates: Covariates
    names: Sequence[str]  # of the linear columns
    terms: Sequence[Term]
    family: Family
    noises: tuple[str, ...] | None = None  # the kinds that the user named; None to find them
    along: tuple[str, str] | None = None  # the key and name of the variable that they follow
    sigma: float | None = None
    slopes: str = "refit"
    quantile: float | None = None  # its level, if the loss is the pinball and not the deviance


class Errors(Protocol):
    """The variances of a fit's estimates. A curve is given by its term's number and its level."""

    def of_rows(self, rows: Covariates) -> Floats: ...

    def of_curve(self, k: int, level: int, t: Floats) -> Floats: ...

    def along_spline(self, k: int, level: int, t: Floats) -> tuple[Floats, Floats]:
        """Of a curve that has no detail, and of its slope, for its simultaneous band."""

    def of_slope(self, k: int, level: int, t: Floats) -> Floats: ...

    def of_difference(self, k: int, levels: tuple[int, int], t: Floats) -> Floats: ...


@dataclass(frozen=True)
class AdditiveFit:
    y: Floats
    weights: Floats | None
    family: Family
    params: Floats  # the intercept first
    cov: Lazy[Floats]
    group_dfs: Lazy[Floats]  # that the variance components leave each one's error; inf if none
    is_slope: Mask  # False for the intercept, and for columns that a term has taken up
    terms: tuple[FittedTerm, ...]
    noise: Noise
    noise_weights: Floats | None  # the prior weights, over the noise's variances
    timeline: tuple[str, Series] | None  # the variable and series along which noise was sought
    sigma: float
    sigma_method: str
    dispersion: float | None  # for counts, as estimated, whether or not it was used
    llf: Lazy[float]
    noise_df: float  # what the noise and the family cost in the AIC
    slopes: str
    converged: bool
    covariance: Lazy[Covariance] | None
    older_errors: Callable[[AdditiveFit], Errors] | None = None  # in its place, in an older format
    quantile: float | None = None  # the level, if this is not the mean
