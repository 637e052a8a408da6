"""The variances of a fit of format 2, which were added up term by term. This file is frozen.

Such a fit has no joint covariance, and loading never refits, so it keeps the sums that it had.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavestat.core.additive.problem import AdditiveFit
from wavestat.core.arrays import Floats
from wavestat.core.covariates import Covariates, TermValues
from wavestat.core.linalg import dense
from wavestat.core.points import rows_by_group
from wavestat.core.terms.curves import Curve, FittedSmooth
from wavestat.core.terms.shapes import SplineShape

_ROWS_AT_ONCE = 2**13


@dataclass(frozen=True)
class SummedErrors:
    """It is an `Errors`, once it has been called with its fit."""

    terms: list[dict[str, Any]]  # the fields of each that format 3 dropped
    joint: dict[str, Any] | None  # the errors that plain splines share
    centre: Floats
    fit: Any = None

    def __call__(self, fit: AdditiveFit) -> SummedErrors:
        return replace(self, fit=fit)

    def of_rows(self, rows: Covariates) -> Floats:
        parts = [slice(k, k + _ROWS_AT_ONCE) for k in range(0, len(rows) or 1, _ROWS_AT_ONCE)]
        return np.concatenate(
            [self._of_rows(rows.x[:, part], [v.take(part) for v in rows.terms]) for part in parts]
        )

    def of_curve(self, k: int, level: int, t: Floats) -> Floats:
        moves = self._imitation(k, level, t) - self._old(k, level)["mean"][:, None]
        return self._variance(k, level, t, False) + self._carried(moves)

    def along_spline(self, k: int, level: int, t: Floats) -> tuple[Floats, Floats]:
        shape, cov = self._curve(k, level).shape, self._old(k, level)["cov"]
        assert isinstance(shape, SplineShape)
        return shape.variance_at(t, cov), shape.variance_at(t, cov, is_slope=True)

    def of_slope(self, k: int, level: int, t: Floats) -> Floats:
        curve, old = self._curve(k, level), self._old(k, level)
        t, slopes = curve.wrapped(t), np.gradient(old["values"], old["knots"], axis=1)
        carried = self._carried(_interpolated(t, old["knots"], slopes))
        if isinstance(curve.shape, SplineShape):
            return self.along_spline(k, level, t)[1] + carried
        return curve.shape.slope_at(t, curve.leverage())[1] + carried

    def of_difference(self, k: int, levels: tuple[int, int], t: Floats) -> Floats:
        one, other = (self._imitation(k, level, t) for level in levels)
        return sum(self._variance(k, own, t, False) for own in levels) + self._carried(one - other)

    def _curve(self, k: int, level: int) -> Curve:
        return self.fit.terms[k].curves[level]

    def _old(self, k: int, level: int) -> dict[str, Any]:
        return self.terms[k]["curves"][level]

    def _carried(self, moves: Floats) -> Floats:
        return (self.fit.cov()[np.ix_(self.fit.is_slope, self.fit.is_slope)] @ moves * moves).sum(0)

    def _imitation(self, k: int, level: int, t: Floats) -> Floats:
        old = self._old(k, level)
        return _interpolated(self._curve(k, level).wrapped(t), old["knots"], old["values"])

    def _variance(self, k: int, level: int, t: Floats, is_own: bool) -> Floats:
        """If the slopes were known; with `is_own`, if the other terms were too."""
        curve, old = self._curve(k, level), self._old(k, level)
        t, shape = curve.wrapped(t), curve.shape
        unseen = 0.0 if old["unseen"] is None else np.interp(t, curve.smooth.t, old["unseen"])
        if isinstance(shape, SplineShape):
            return shape.variance_at(t, old["own_cov" if is_own else "cov"]) + unseen
        if old["shared"] is not None and not is_own:
            unseen = unseen + np.interp(t, shape.t, old["shared"], period=shape.period)
        return shape.variance_at(t) + unseen

    def _of_rows(self, x: Any, terms: list[TermValues]) -> Floats:
        fit, variance = self.fit, np.zeros(x.shape[1])
        free = dense(x[np.flatnonzero(fit.is_slope[1:])]) - self.centre[:, None]
        for k, values in enumerate(terms):
            of_term = (
                self._of_smooth if isinstance(fit.terms[k], FittedSmooth) else self._of_effects
            )
            own, moves = of_term(k, values)
            variance, free = variance + own, free - moves
        if self.joint is not None:
            variance = _with_shared(self.joint, variance, terms)
        if not terms:
            variance += np.r_[1, self.centre] @ fit.cov() @ np.r_[1, self.centre]
        return variance + self._carried(free)

    def _of_smooth(self, k: int, values: TermValues) -> tuple[Floats, Floats]:
        assert values.t is not None
        old, z = self.terms[k], 1.0 if values.z is None else values.z[0]
        variance, moves = np.zeros(len(values.t)), np.zeros((len(self.centre), len(values.t)))
        for level, rows in enumerate(rows_by_group(values.group, len(old["curves"]))):
            if len(t := values.t[rows]):
                variance[rows] = self._variance(k, level, t, True)
                if len(imitation := self._imitation(k, level, t)):
                    moves[:, rows] = imitation
        return variance * z**2 + old["level_variance"], moves * z

    def _of_effects(self, k: int, values: TermValues) -> tuple[Floats, Floats]:
        assert values.z is not None
        old, z = self.terms[k], values.z

        def of_rows(name: str, unseen: Floats | float = 0.0) -> Floats:
            last = np.broadcast_to(unseen, (1, *old[name].shape[1:]))
            return np.concatenate([old[name], last])[values.group]

        own = np.einsum("qi,iqr,ri->i", z, of_rows("doubts", self.fit.terms[k].covariance), z)
        level = old["level_variance"] * (1 - np.einsum("iq,qi->i", of_rows("made_up"), z)) ** 2
        return own + level, np.einsum("iqp,qi->pi", of_rows("imitation"), z)


def _interpolated(t: Floats, knots: Floats, rows: Floats) -> Floats:
    return np.reshape([np.interp(t, knots, row) for row in rows], (len(rows), len(t)))


def _with_shared(joint: dict[str, Any], variance: Floats, terms: list[TermValues]) -> Floats:
    variance, moves = variance - joint["counted"], joint["level"][:, None]
    for table, values in zip(joint["tables"], terms, strict=True):
        if table is not None:
            t, knots, z = values.t, table["knots"], 1.0 if values.z is None else values.z[0]
            assert t is not None
            t = t if table["period"] is None else knots[0] + (t - knots[0]) % table["period"]
            moves = moves + _interpolated(t, knots, table["modes"].T) * z
            variance = variance - np.interp(t, knots, table["own"]) * z**2
    return np.maximum(variance, 0) + np.square(moves).sum(axis=0)
