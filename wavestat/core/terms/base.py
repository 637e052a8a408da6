"""The protocol of a term: penalised columns in the joint system, and perhaps more than they fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from wavestat.core.arrays import Floats, Ints, Mask, Progress
from wavestat.core.covariates import TermValues
from wavestat.core.families import Family
from wavestat.core.lazy import Lazy
from wavestat.core.linalg import Matrix
from wavestat.core.noise.precision import Precision
from wavestat.core.noise.sigma import Sigma
from wavestat.core.significance.hypotheses import NullModel
from wavestat.core.significance.multiscale import TestResult


@dataclass(frozen=True)
class Columns:
    """Each group has its own coefficients c, which enter as `design @ (basis @ c)`."""

    design: Matrix  # (row, group x raw column); no row meets two groups
    basis: Floats  # (raw column, coefficient)
    groups: int
    free: int  # how many of a group's first coefficients have no penalty
    levels: int = 0  # and how many of those give the group its level, which tests leave free

    def within_groups(self, products: Matrix) -> Floats:
        """Each group's block of the design's sparse cross-products, for its coefficients."""
        cells, raw = products.tocoo(), len(self.basis)
        own = cells.row // raw == cells.col // raw
        blocks = np.zeros((self.groups, raw, raw))
        blocks[cells.row[own] // raw, cells.row[own] % raw, cells.col[own] % raw] = cells.data[own]
        return self.basis.T @ blocks @ self.basis


class Likelihood(Protocol):
    """What the joint system tells a term that is choosing its penalty, in units of the scale."""

    @property
    def scale(self) -> float: ...

    def marginal(self) -> tuple[Floats, Floats, Callable[[Floats], Floats]]:
        """Each group's information and moments, with the rest of the model allowed for.

        The function turns a fall in the penalised sum of squares into -2 log likelihood.
        """

    def posterior(self) -> tuple[Floats, Floats]:
        """The mean and covariance of each group's coefficients."""

    def skew(self) -> Floats:
        """How far Laplace's approximation would move those means; zero for a Gaussian."""


class Stage(Enum):
    PILOT = auto()  # all the detail but lone spikes, so that the residuals show the noise
    JUDGE = (
        auto()
    )  # as much as held-out rows confirm, or the sharp reading where that is far better
    REFIT = auto()  # as much as was confirmed


@dataclass(frozen=True)
class Partial:
    """What one term is left to explain: link(E y) = rest + intercept + term."""

    family: Family
    y: Floats
    for_mean: Floats  # y, with any long tails cut back as far as the mean allows
    tamed: Floats  # and as far as the detail needs
    tail: float  # 1 / (df + 1) of symmetric long tails; 0 without them
    prior: Floats  # the rows' own weights
    rest: Floats
    current: Floats  # its columns' fit
    intercept: float
    coefs: Floats  # (group, coefficient): its fit in the joint system
    penalty: Floats
    edf: Floats  # of that fit, for each group
    precision: Precision
    is_on_timeline: bool
    scale: float  # of the joint system
    dispersion: float  # by which the prior weights of a family are to be divided
    spent_df: float  # by the rest of the model
    sigma: Sigma | None
    progress: Progress
    subjects: Ints | None  # of each row, if each has a series of its own
    stage: Stage
    last: Refined


@dataclass(frozen=True)
class Refined:
    """A term's own fit to its partial residuals."""

    extra: Floats | float  # at the rows: what it adds to its columns' fit
    edfs: Lazy[Floats]  # of each group, with its level
    fits: Any = None  # for the term's own use
    sigmas: tuple[Sigma, ...] = ()  # what it made of the noise, in each group
    shares: tuple[float, ...] = ()
    leverages: Lazy[Floats] | None = None  # of its detail, at the rows
    sharpness: float = 0.0  # how far this round has taken for curve what had passed for noise


@dataclass(frozen=True)
class Posterior:
    """A term's part of the finished joint system. Arrays have a leading axis for the group."""

    coefs: Floats
    penalty: Floats
    scale: float
    intercept: float
    levels: Floats  # what the parametric coefficients have taken from each row's value
    frees_levels: bool  # whether the formula gives its groups their own levels
    mass: Lazy[float]  # the information on a constant
    own_cov: Lazy[Floats]  # given all else but the intercept
    with_intercept: Lazy[Floats]  # the mean of each of its columns, as the noise weighs the rows
    partial: Lazy[Partial]
    null: Lazy[Null]
    with_columns_instead: Callable[[list[Columns]], NullModel]  # unpenalised, in the term's place


@dataclass(frozen=True)
class Null:
    """The working residuals of the model without the term, for its test."""

    residuals: Floats
    precision: Precision
    family: Family
    has_long_tails: bool
    edf: float
    scale: float
    size: float  # of the response, beside which rounding errors are judged
    explained: Lazy[Floats] | None = None  # what that model fits of the term's own cross-products
    groups: float = 0.0  # the fewest groups of any random effect in that model; 0 if it has none
    dispersion: float = 1.0  # as estimated for counts, each of which is then worth less
    model: Lazy[NullModel] | None = None  # the same fit, as the test of a curve needs it

    @cached_property
    def is_exact(self) -> bool:
        return bool(np.ptp(self.residuals) <= 1e-9 * self.size)


class FittedTerm(Protocol):
    @property
    def edf(self) -> float: ...

    def test(self) -> TestResult:
        """That the whole term is zero."""

    def at(self, values: TermValues) -> Floats: ...

    def design(self, values: TermValues) -> Matrix:
        """(row, coefficient): sparse, for its part of the `Covariance`."""

    def variance_beyond(self, values: TermValues) -> Floats:
        """What a prediction's variance has besides that: for detail, or for an unseen group."""

    def variance_between(self, one: TermValues, other: TermValues) -> Floats:
        """The same for the difference of two predictions."""

    def gap_variance_at(self, values: TermValues) -> Floats | float:
        """The part of that variance which the neighbouring rows' residuals know nothing of."""


class Term:
    """A subclass gives the attributes, and the methods that raise here."""

    label: str
    values: TermValues
    columns: Columns
    variable: str | None = None  # the name of `values.t`, which the noise may follow
    is_cyclic: bool = False
    is_random: bool = False  # whether its groups are a sample, as subjects are
    is_limited: bool = False  # whether the user has held down its edf
    has_own_noise: bool = False  # whether it estimates sigma, and treats the noise, in its own way
    steps_from_columns: bool = False  # whether, in a GLM, its detail is one step from their fit
    is_in_curve: bool = True  # whether its mean belongs to the intercept
    may_drift: bool = False  # whether it has many columns that may change slowly in time

    def retuned(
        self, penalty: Floats | None, information: Floats, fit: Likelihood | None
    ) -> Floats:
        """The next penalty, (group, coefficient, coefficient). The first call has no fit."""
        raise NotImplementedError

    def fitted(self, posterior: Posterior, refined: Refined) -> FittedTerm:
        raise NotImplementedError

    @property
    def stored_basis(self) -> Floats:
        """From a group's coefficients to those that its `FittedTerm.design` multiplies."""
        return self.columns.basis

    def rank(self) -> tuple[Any, ...]:
        """Terms take their turns in this order, so that the order of the formula cannot matter."""
        return 0, self.label

    def ranks(self) -> Floats:
        """Of each row's t."""
        return np.unique(self.values.t, return_inverse=True)[1] * 1.0  # type: ignore[call-overload]

    def check(self, x: Matrix, is_scale_free: bool) -> None:
        """Refuse what these linear columns, or the noise, leave no way to estimate."""

    def doubt(self, moves: Floats, penalty: Floats, cov: Floats, own_cov: Floats) -> Floats | float:
        """The variance that estimating its penalty gives to the variances of some estimates.

        `moves`, (group, coefficient, estimate), are the covariances with those. The scale is 1.
        """
        return 0.0

    def takes_up(self, x: Matrix) -> Mask:
        """The linear columns that are among its own unpenalised ones."""
        return np.zeros(x.shape[0], dtype=bool)

    def refine(self, partial: Partial) -> Refined:
        return Refined(0.0, Lazy.of(partial.edf))
