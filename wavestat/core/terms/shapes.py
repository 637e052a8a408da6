"""The two forms in which a fitted curve is held: as a spline, or at its design points."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.b_splines import DEGREE, MEETING, b_spline_pieces, spline_at
from wavestat.core.lazy import Lazy
from wavestat.core.noise.sigma import running_median
from wavestat.core.terms.between import interpolate, interpolation_variance

# The variance of a smoother's slope over that of its value, in units of (pi leverage / spacing)^2.
_SLOPE_VARIANCE = 0.5  # an ideal low-pass filter has 1/3 and a cubic spline 0.8
_PARTS = 5  # of that stretch; a blurred jump can spoil two
_CALM = 2  # stretches on either side, over which the leverage is taken as steady


@dataclass(frozen=True)
class SplineShape:
    """Cubic B-splines with equally spaced knots."""

    start: float
    span: float
    coefs: Floats

    def at(self, t: Floats, is_slope: bool = False) -> Floats:
        return spline_at(self._unit(t), self.coefs, is_slope) / self.span**is_slope

    def variance_at(self, t: Floats, cov: Floats, is_slope: bool = False) -> Floats:
        """`cov` has the `diagonals` of the coefficients' covariance."""
        (places, pieces), total = self.pieces(t, is_slope), np.zeros(len(t))
        for lag, band in enumerate(cov):
            kept = slice(len(cov) - lag)
            total += (2 - (lag == 0)) * np.sum(
                pieces[:, kept] * pieces[:, lag:] * band[places[:, kept]], axis=1
            )
        return np.maximum(total, 0)

    def pieces(self, t: Floats, is_slope: bool = False) -> tuple[Ints, Floats]:
        """The four B-splines that reach each t, and their values or slopes there."""
        first, pieces = b_spline_pieces(self._unit(t), len(self.coefs) - DEGREE, is_slope)
        return first[:, None] + np.arange(MEETING), pieces / self.span if is_slope else pieces

    def _unit(self, t: Floats) -> Floats:
        return np.clip((t - self.start) / self.span, 0, 1)


def diagonals(cov: Floats) -> Floats:
    return np.array([np.pad(np.diag(cov, lag), (0, lag)) for lag in range(MEETING)])


def _typical(leverage: Floats) -> Floats:
    """Without the humps where a blend's members disagree, which say nothing of its stretch."""
    places, stretch = np.arange(len(leverage)), 1 / np.median(leverage)
    step = max(int(stretch / 8), 1)
    calm = running_median(leverage[::step], int(_CALM * stretch / step))
    return np.interp(places, places[::step], calm)


@dataclass(frozen=True)
class PointShape:
    t: Floats
    values: Floats
    level: float  # to be taken from the values, which are shared with the smoother's record
    variance: Lazy[Floats]
    holes: Lazy[Floats] | None  # more (t, value, variance), in an older format; None for chords
    period: float | None
    # For `interpolation_variance`. The defaults are those of formats 1 to 3.
    spacing: Lazy[float] | None = None
    reach: int = 6

    def at(self, t: Floats) -> Floats:
        if np.array_equal(t, self.t):
            return self.values - self.level
        knots, values, _ = self._filled
        return interpolate(knots, values, t, self.holes is None)

    def variance_at(self, t: Floats) -> Floats:
        variance = self.variance()
        if np.array_equal(t, self.t):
            return variance
        return np.interp(t, self.t, variance, period=self.period) + self.gap_variance_at(t)

    def gap_variance_at(self, t: Floats) -> Floats:
        knots, values, doubts = self._filled
        spacing = None if self.spacing is None else self.spacing()
        sag = interpolation_variance(knots, values, t, self.holes is None, spacing, self.reach)
        return np.interp(t, knots, doubts) + sag

    def slope_at(self, t: Floats, leverage: Floats) -> tuple[Floats, Floats]:
        """The median slope over the stretch about t whose leverages add up to one.

        The smoother averages over about as much. A mean would spread a jump over all of it.
        """
        knots, variance = self.t, self.variance()
        shares = _typical(np.clip(leverage, 1 / len(knots), 1))
        if self.period is not None:
            knots = np.r_[knots - self.period, knots, knots + self.period]
            shares, variance = np.tile(shares, 3), np.tile(variance, 3)
        spent, doubt = (np.cumsum(v) - v / 2 for v in (shares, shares * variance))
        here = np.interp(t, knots, spent)
        first, last = np.maximum(here - 0.5, spent[0]), np.minimum(here + 0.5, spent[-1])
        low, high = np.interp([first, last], spent, knots)
        ends = np.array([self.at(places) for places in np.linspace(low, high, _PARTS + 1)])
        rise = _PARTS * np.median(np.diff(ends, axis=0), axis=0)
        total = np.interp(last, spent, doubt) - np.interp(first, spent, doubt)
        variance = total * (last - first) * _SLOPE_VARIANCE * (np.pi / (high - low)) ** 2
        return rise / (high - low), variance

    @cached_property
    def _filled(self) -> Floats:
        table = np.array([self.t, self.values, np.zeros(len(self.t))])
        if self.holes is not None:
            table = np.hstack([table, self.holes()])
            table = table[:, np.argsort(table[0], kind="stable")]
        table[1] -= self.level
        if self.period is not None:
            lap = np.array([[self.period], [0], [0]])
            table = np.hstack([table - lap, table, table + lap])
        return table
