"""One curve of a smooth term: its rows, its fit, and the finished curve."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.b_splines import DEGREE, MEETING
from wavestat.core.covariates import TermValues
from wavestat.core.lazy import Lazy
from wavestat.core.options import Options
from wavestat.core.points import FEWEST_POINTS, Points
from wavestat.core.significance.multiscale import TestResult
from wavestat.core.smoothing.record import Smooth
from wavestat.core.terms.base import Posterior
from wavestat.core.terms.between import usual_spacing
from wavestat.core.terms.curves import Curve
from wavestat.core.terms.shapes import PointShape, SplineShape, diagonals

# Beside jumps and spikes, errors have longer tails than a normal bound allows. A simultaneous band
# widens by this share as the edf goes from 0 to _ROUGH; both were set by simulation.
_WIDENING, _ROUGH = 0.6, 40
_NORMAL = 1.96


@dataclass(frozen=True)
class Piece:
    rows: Any
    points: Points
    start: float  # of the spline's range, which for a cycle is one period
    span: float

    def spline(self, coefs: Floats) -> SplineShape:
        return SplineShape(self.start, self.span, coefs)


@dataclass(frozen=True)
class PieceFit:
    smooth: Smooth
    curve: Floats | None  # on the link scale, at smooth.t; None if the plain spline stands
    stretch: Floats | None = None
    share: float = 1.0  # of the blend; the plain spline has the rest
    gap: Floats | float = 0.0  # between those two, on the link scale
    blend: PieceFit | None = None  # before it was mixed
    sharpness: float = 0.0  # the sharp reading's share, in the round that compares the two


@dataclass(frozen=True)
class CurveMaker:
    basis: Floats  # from the term's coefficients to those of B-splines
    has_level: bool  # whether a constant is among those
    options: Options
    values: TermValues
    piece: Piece
    number: int
    posterior: Posterior

    def curve(self, fit: PieceFit, test: Lazy[TestResult]) -> Curve:
        record, piece, options = fit.smooth, self.piece, self.options
        if fit.curve is None:
            record = replace(record, variance=Lazy(lambda: self._own_variance(record.t)))
            if self._strays(record.t):
                fit = replace(fit, smooth=record, curve=record.curve)
        is_named = options.rule is not None and options.noises is not None
        curve = Curve(
            smooth=record,
            shape=self._spline if fit.curve is None else self._at_points(fit, fit.curve),
            stretch=fit.stretch,
            cycle=(piece.start, piece.span) if options.boundary == "periodic" else None,
            test=test,
            has_own_sigma=is_named and fit.stretch is None,
            widening=Lazy(lambda: 1 + _WIDENING * min(max(record.edf() - 1, 0) / _ROUGH, 1)),
            spline=self._spline,
            own_cov=None if fit.curve is None else Lazy(lambda: self._own_cov),
        )
        return replace(curve, changes=Lazy(curve.find_changes))

    @cached_property
    def _level(self) -> float:
        """What the parametric coefficients have taken from the curve."""
        levels, z = self.posterior.levels[self.piece.rows], self.values.z
        if z is None:
            return float(levels[0])
        where = np.abs(z[0][self.piece.rows]).argmax()
        return float(levels[where] / (z[0][self.piece.rows][where] or 1.0))

    @cached_property
    def _spline(self) -> SplineShape:
        return self.piece.spline(self.basis @ self.posterior.coefs[self.number] - self._level)

    @cached_property
    def _own_cov(self) -> Floats:
        """Of the spline with its level, if the rest of the model were known."""
        basis, posterior = self.basis, self.posterior
        cov = posterior.own_cov()[self.number]
        if self.has_level:
            return diagonals(posterior.scale * basis @ cov @ basis.T)
        about = basis - posterior.with_intercept()
        return diagonals(posterior.scale * (about @ cov @ about.T + 1 / posterior.mass()))

    def _strays(self, t: Floats) -> bool:
        """Whether in the widest gap the spline, or its band, leaves the chord by more than its
        whole range at the data. It is then held at the points, and bridges the gap as a blend does.
        """
        widest, spline = int(np.diff(t).argmax()), self._spline
        ends = t[widest : widest + 2]
        if np.ptp(ends) * (len(spline.coefs) - DEGREE) < MEETING * spline.span:
            return False
        inside, values = np.linspace(ends[0], ends[1], FEWEST_POINTS), spline.at(t)
        away = np.abs(spline.at(inside) - np.interp(inside, t, values))
        margins = (_NORMAL * np.sqrt(self._own_variance(own)) for own in (inside, t))
        return bool(np.max(away + next(margins)) > np.ptp(values) + 2 * next(margins).max())

    def _own_variance(self, t: Floats) -> Floats:
        return self._spline.variance_at(t, self._own_cov)

    def _at_points(self, fit: PieceFit, values: Floats) -> PointShape:
        t, stretch, is_default = fit.smooth.t, fit.stretch, self.options.rule is None

        def variance() -> Floats:
            """Of the mixture of the two fits' errors."""
            own = fit.smooth.variance()
            own = own if stretch is None else _on_link(own, stretch, is_default)
            if fit.share == 1:
                return own
            plain = self._own_variance(t) + fit.share * fit.gap**2
            return fit.share * own + (1 - fit.share) * plain

        return PointShape(
            t,
            values,
            self._level + self.posterior.intercept * (self.values.z is None),
            Lazy(variance),
            Lazy.of(np.empty((3, 0))) if is_default else None,
            self.piece.span if self.options.boundary == "periodic" else None,
            # No more than the gaps of an even design, or one wide gap would pass for usual.
            Lazy(lambda: min(usual_spacing(t), np.ptp(t) / FEWEST_POINTS)),
            reach=3,
        )


def _on_link(variance: Floats, stretch: Floats, is_default: bool) -> Floats:
    """The delta method, tempered where a mean is so near its bound that it would explode."""
    reach = _NORMAL * np.sqrt(variance) / np.abs(stretch)
    margin = np.arcsinh(reach)
    if is_default:
        # Far out only the limit away from the bound matters, and that is 1 + reach times the mean.
        margin = np.minimum(margin, np.log(1.5 * (1 + reach)))
    return (margin / _NORMAL) ** 2
