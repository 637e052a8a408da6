"""A fitted smooth term: one curve, or one for each level of its `by`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.b_splines import MEETING
from wavestat.core.covariates import TermValues
from wavestat.core.lazy import Lazy
from wavestat.core.linalg import Matrix
from wavestat.core.points import rows_by_group
from wavestat.core.significance.multiscale import TestResult, at_least_one
from wavestat.core.smoothing.record import Smooth, Table
from wavestat.core.terms.shapes import PointShape, SplineShape

_PLACES = 256  # at which a curve's moves are measured


@dataclass(frozen=True)
class Curve:
    """It is centred, and on the scale of the link. The last fields are None in an older format."""

    smooth: Smooth  # of the partial residuals; for rough counts, on the variance-stabilised scale
    shape: SplineShape | PointShape
    stretch: Floats | None  # the slope of that scale against the link's
    cycle: tuple[float, float] | None  # its start and period
    test: Lazy[TestResult]  # of a flat curve
    has_own_sigma: bool  # whether its smoother, and not the model, estimated the noise
    widening: Lazy[float]  # of its simultaneous band
    spline: SplineShape | None = None  # its part in the joint system
    own_cov: Lazy[Floats] | None = None  # of that spline given the rest, if there is detail
    changes: Lazy[Table] | None = None

    def wrapped(self, t: Floats) -> Floats:
        if self.cycle is None:
            return t
        start, period = self.cycle
        return np.where((t < start) | (t >= start + period), start + (t - start) % period, t)

    def at(self, t: Floats) -> Floats:
        return self.shape.at(self.wrapped(t))

    def slope_at(self, t: Floats) -> Floats:
        if isinstance(self.shape, SplineShape):
            return self.shape.at(self.wrapped(t), is_slope=True)
        return self.shape.slope_at(self.wrapped(t), self.leverage())[0]

    def variance_beyond(self, t: Floats) -> Floats:
        """The variance of the fit with its detail, less that of the spline which it replaces."""
        if self.spline is None or self.own_cov is None or isinstance(self.shape, SplineShape):
            return self._variance_outside(t)
        t = self.wrapped(t)
        own = self.shape.variance_at(t) - self.spline.variance_at(t, self.own_cov())
        return own + self._variance_outside(t)

    def _variance_outside(self, t: Floats) -> Floats:
        """The curve is held at its end, and may in truth have moved as it does over that far."""
        first, last = self.smooth.t[[0, -1]]
        distances = np.maximum(np.maximum(first - t, t - last), 0) / (last - first)
        if self.cycle is not None or not distances.any():
            return np.zeros(len(t))
        values, lags = self.at(np.linspace(first, last, _PLACES + 1)), np.arange(_PLACES // 2 + 1)
        moves = [np.mean((values[lag:] - values[: len(values) - lag]) ** 2) for lag in lags]
        within = np.interp(distances, lags / _PLACES, np.maximum.accumulate(moves))
        return within * np.maximum(2 * distances, 1) ** 2

    def slope_variance_beyond(self, t: Floats) -> Floats:
        if self.spline is None or self.own_cov is None or isinstance(self.shape, SplineShape):
            return np.zeros(len(t))
        t = self.wrapped(t)
        own = self.spline.variance_at(t, self.own_cov(), is_slope=True)
        return self.shape.slope_at(t, self.leverage())[1] - own

    def gap_variance_at(self, t: Floats) -> Floats:
        if isinstance(self.shape, SplineShape):
            return np.zeros(len(t))
        return self.shape.gap_variance_at(self.wrapped(t))

    def leverage(self) -> Floats:
        """Of each point, as its variance shows it."""
        smooth = self.smooth
        leverage = smooth.variance() * smooth.weights / max(smooth.sigma.value**2, 1e-300)
        if smooth.spectrum is not None:
            leverage = leverage / max(smooth.spectrum[0], 1)
        return leverage if smooth.sigma.value else leverage + 1

    def find_changes(self) -> Table:
        from wavestat.core.changes.table import find_changes  # few fits need it

        period = None if self.cycle is None else self.cycle[1]
        return find_changes(self.smooth, self.at(self.smooth.t), self.stretch, period)


@dataclass(frozen=True)
class FittedSmooth:
    curves: tuple[Curve, ...]
    equality: Lazy[TestResult] | None  # the test that the curves are one
    has_level: bool  # whether one of its edf is the intercept's
    frees_levels: bool = False  # whether the formula gives each curve its own level
    origin: float = 0.0  # the x of x:s(t) at which its detail is independent of s(t)'s

    @property
    def edf(self) -> float:
        return sum(curve.smooth.edf() for curve in self.curves) - self.has_level

    def test(self) -> TestResult:
        best = max((curve.test() for curve in self.curves), key=lambda test: test.statistic)
        least = min(curve.test().pvalue for curve in self.curves)
        return TestResult(best.statistic, at_least_one(least, len(self.curves)))

    def at(self, values: TermValues) -> Floats:
        return self._each(values, Curve.at) * _multiplier(values)

    def design(self, values: TermValues, is_slope: bool = False) -> Matrix:
        from scipy import sparse

        assert values.t is not None
        count, size = len(values.t), 0
        places, pieces = np.empty((count, MEETING), int), np.empty((count, MEETING))
        for level, rows in enumerate(rows_by_group(values.group, len(self.curves))):
            curve = self.curves[level]
            assert curve.spline is not None
            size = len(curve.spline.coefs)
            if len(t := values.t[rows]):
                places[rows], pieces[rows] = curve.spline.pieces(curve.wrapped(t), is_slope)
                places[rows] += level * size
        entries = (
            (pieces.T * _multiplier(values)).T.ravel(),
            places.ravel(),
            MEETING * np.arange(count + 1),
        )
        return sparse.csr_array(entries, (count, size * len(self.curves)))

    def variance_beyond(self, values: TermValues) -> Floats:
        z = _multiplier(values)
        return self._each(values, Curve.variance_beyond) * z * (z - 2 * self.origin)

    def variance_between(self, one: TermValues, other: TermValues) -> Floats:
        """The errors of detail are taken as independent, unless they are at the same place."""
        is_curve = np.ones(1, bool) if one.group is None else one.group == other.group
        own = [self.variance_beyond(values) for values in (one, other)]
        same = self._each(one, Curve.variance_beyond) * (_multiplier(one) - _multiplier(other)) ** 2
        apart = np.where(is_curve, np.maximum(own, 0).sum(axis=0), np.sum(own, axis=0))
        return np.where(is_curve & (one.t == other.t), same, apart)

    def gap_variance_at(self, values: TermValues) -> Floats:
        return self._each(values, Curve.gap_variance_at) * _multiplier(values) ** 2

    def _each(self, values: TermValues, evaluate: Callable[[Curve, Floats], Floats]) -> Floats:
        assert values.t is not None
        result, pieces = np.empty(len(values.t)), rows_by_group(values.group, len(self.curves))
        for curve, rows in zip(self.curves, pieces, strict=True):
            if len(t := values.t[rows]):
                result[rows] = evaluate(curve, t)
        return result


def _multiplier(values: TermValues) -> Floats | float:
    return 1.0 if values.z is None else values.z[0]
