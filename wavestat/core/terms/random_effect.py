"""Random effects: each group's coefficients are drawn from one normal distribution."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.covariates import TermValues
from wavestat.core.errors import InputError
from wavestat.core.lazy import Lazy
from wavestat.core.linalg import Matrix, least_squares, scaled_inverse
from wavestat.core.significance.multiscale import TestResult, combine
from wavestat.core.terms.base import Columns, Likelihood, Null, Posterior, Refined, Term

_LEAST = 1e-6  # a variance, as a share of that of one group's own estimate: as good as zero
_FEW = 1000  # coefficients, for the exact test
_MOST_GROWTH = 30.0  # of a variance in one step of scoring


@dataclass(frozen=True)
class FittedEffects:
    effects: Floats  # (group, column)
    covariance: Floats  # of the distribution that they are drawn from
    edf: float
    result: Lazy[TestResult]

    def test(self) -> TestResult:
        return self.result()

    def at(self, values: TermValues) -> Floats:
        assert values.z is not None
        return np.einsum("iq,qi->i", np.pad(self.effects, ((0, 1), (0, 0)))[values.group], values.z)

    def design(self, values: TermValues) -> Matrix:
        assert values.z is not None
        assert values.group is not None
        return _design(
            values.z * (values.group >= 0), np.maximum(values.group, 0), len(self.effects)
        )

    def variance_beyond(self, values: TermValues) -> Floats:
        return self._variance_of(_unseen(values))

    def variance_between(self, one: TermValues, other: TermValues) -> Floats:
        """Groups that were not fitted count as the same one."""
        return self._variance_of(_unseen(one) - _unseen(other))

    gap_variance_at = variance_beyond

    def _variance_of(self, z: Floats) -> Floats:
        return np.sum(self.covariance @ z * z, axis=0)


def _unseen(values: TermValues) -> Floats:
    assert values.z is not None
    assert values.group is not None
    return values.z * (values.group < 0)


def _design(z: Floats, group: Ints, groups: int) -> Matrix:
    from scipy import sparse

    size, rows = z.shape
    places, starts = (group[:, None] * size + np.arange(size)).ravel(), size * np.arange(rows + 1)
    return sparse.csr_array((z.T.ravel(), places, starts), (rows, groups * size))


class RandomEffect(Term):
    """The last `bends` columns are the shapes of a random curve, which share one variance."""

    is_in_curve, is_random = False, True

    def __init__(self, label: str, values: TermValues, groups: int, bends: int = 0) -> None:
        from scipy.linalg import block_diag

        assert values.z is not None
        assert values.group is not None
        self.label, self.values, (size, rows) = label, values, values.z.shape
        # Orthonormal columns make the search the same in any units and about any origin.
        free = values.z[: size - bends]
        spread, axes = np.linalg.eigh(free @ free.T / rows)
        basis = block_diag(axes / np.sqrt(np.maximum(spread, 1e-14 * spread[-1])), np.eye(bends))
        self.columns = Columns(_design(values.z, values.group, groups), basis, groups, 0)
        # (element, parameter): the ways in which the covariance may change.
        is_free = np.arange(size) < len(free)
        self._ways = np.eye(size**2)[:, np.outer(is_free, is_free).ravel()]
        if bends:
            self._ways = np.column_stack([self._ways, np.diag(~is_free).ravel()])

    def _inverse_curvature(self, one: Floats, other: Floats) -> Floats:
        """Of the likelihood in the covariance's elements, from each group's two informations."""
        size, ways = one.shape[1], self._ways
        products = (one.reshape(len(one), -1).T @ other.reshape(len(one), -1)).reshape([size] * 4)
        curvature = ways.T @ products.swapaxes(1, 2).reshape(size**2, -1) @ ways
        return ways @ scaled_inverse((curvature + curvature.T) / 2) @ ways.T

    def retuned(
        self, penalty: Floats | None, information: Floats, fit: Likelihood | None
    ) -> Floats:
        """One step of Fisher scoring on the covariance."""
        size = information.shape[1]
        typical = float(np.trace(information.mean(axis=0))) / size
        if penalty is None or fit is None:
            return np.broadcast_to(np.eye(size) * typical / 3, information.shape)
        precision, (means, covs) = penalty[0], fit.posterior()
        seen, pulls = precision - precision @ covs @ precision, means @ precision
        products = pulls.T @ (pulls - fit.skew() @ precision) / fit.scale
        score = (products + products.T) / 2 - seen.sum(axis=0)
        step = (self._inverse_curvature(seen, seen) @ score.ravel()).reshape(size, size)
        covariance = np.linalg.inv(precision)
        spread, axes = np.linalg.eigh(covariance + step)
        # A step that overshoots zero goes most of the way there, and may come back.
        floor = np.maximum(np.diag(axes.T @ covariance @ axes) / _MOST_GROWTH, _LEAST / typical)
        ceiling = _MOST_GROWTH * (np.trace(covariance) + 1 / typical)
        return np.broadcast_to(axes / np.clip(spread, floor, ceiling) @ axes.T, information.shape)

    @cached_property
    def _has_level(self) -> bool:
        assert self.values.z is not None
        z = self.values.z
        return bool(np.allclose(least_squares(z, np.ones(z.shape[1])) @ z, 1))

    def check(self, x: Matrix, is_scale_free: bool) -> None:
        group, groups = self.values.group, self.columns.groups
        assert group is not None
        if self._has_level and is_scale_free and groups == len(group):
            raise InputError(
                f"{self.label} has one row in each group, so it cannot be told from the noise. "
                "Leave it out, or name a column whose values repeat."
            )
        if self._has_level and x.shape[0] >= groups - 1:
            first = np.unique(group, return_index=True)[1][group]
            if np.sum(np.asarray(abs(x - x[:, first]).sum(axis=1)) == 0) >= groups - 1:
                raise InputError(
                    f"The linear terms already give each group of {self.label} its own level, "
                    "which leaves no variance to estimate. Keep one or the other."
                )

    def doubt(self, moves: Floats, penalty: Floats, cov: Floats, own_cov: Floats) -> Floats:
        """The delta method. In a balanced design it gives the exact degrees of freedom."""
        precision, size = penalty[0], penalty.shape[1]
        seen, own = (precision - precision @ part @ precision for part in (cov, own_cov))
        pulls = precision @ moves
        slopes = np.einsum("gip,gjp->ijp", pulls, pulls).reshape(size**2, -1)
        return np.sum(slopes * (self._inverse_curvature(seen, own) @ slopes), axis=0) * 2

    def fitted(self, posterior: Posterior, refined: Refined) -> FittedEffects:
        basis, scale = self.columns.basis, posterior.scale
        covariance = scale * basis @ np.linalg.inv(posterior.penalty[0]) @ basis.T

        return FittedEffects(
            posterior.coefs @ basis.T,
            covariance,
            float(refined.edfs().sum()),
            Lazy(lambda: variance_test(self.columns, posterior.null())),
        )


def variance_test(columns: Columns, null: Null) -> TestResult:
    """The F test of giving each group its own coefficients, in the model without them."""
    from scipy.linalg import block_diag
    from scipy.special import fdtrc

    white, size = null.precision.root_times(columns.design), len(columns.basis)
    residuals = null.precision.root_times(null.residuals[:, None])[:, 0]
    moments = (white.T @ residuals).reshape(-1, 1, size) @ columns.basis
    information = columns.within_groups(white.T @ white)
    top, absorbed = information.max(), size
    if null.explained is not None and moments.size <= _FEW:
        # The rest of the model may take much of so few groups, as an inner grouping does.
        information = (block_diag(*information) - null.explained())[None]
        moments, absorbed = moments.reshape(1, 1, -1), 0
    spread, axes = np.linalg.eigh(information)
    is_seen = spread > 1e-8 * top
    between = float(np.sum((moments @ axes)[:, 0][is_seen] ** 2 / spread[is_seen]))
    df = is_seen.sum() - absorbed
    within, rest = residuals @ residuals - between, len(null.residuals) - df - null.edf
    if df < 1 or between <= 0:
        return combine([])
    # With one row to a group, only the family's own scale can tell the noise.
    noise, rest = (within / rest, rest) if rest >= 1 and within > 0 else (null.scale, 1e9)
    return combine([float(fdtrc(df, rest, between / df / noise))])
