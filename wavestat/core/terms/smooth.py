"""A smooth of one variable: its spline in the joint system, and what its fits have in common."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavestat.core.arrays import Floats, Ints, Mask
from wavestat.core.b_splines import MEETING
from wavestat.core.covariates import TermValues
from wavestat.core.lazy import Lazy
from wavestat.core.linalg import Matrix, dense
from wavestat.core.noise.autoregression import Autoregression
from wavestat.core.options import Options
from wavestat.core.points import Points, rows_by_group
from wavestat.core.smoothing.centred import Given
from wavestat.core.terms.base import Columns, Likelihood, Partial, Posterior, Refined, Term
from wavestat.core.terms.curve_rows import CurveRows
from wavestat.core.terms.curves import FittedSmooth
from wavestat.core.terms.pieces import CurveMaker, Piece, PieceFit
from wavestat.core.terms.plain_spline import PlainSpline
from wavestat.core.terms.smooth_tests import curve_tests, equality_test

_INTERVALS = 40  # of the plain spline; what is finer is left to the wavelets
MANY = 16  # curves; where there are more, each has only so many intervals


def constant_within(x: Matrix, pieces: list[Any], group: Ints | None) -> Mask:
    """The linear columns that are constant at each level of `by`, whose rows are the pieces."""
    if len(pieces) == 1 or not x.shape[0]:
        return np.zeros(x.shape[0], dtype=bool)
    first = np.array([rows[0] for rows in pieces])[group]
    return np.asarray(abs(x - x[:, first]).sum(axis=1)).ravel() == 0


@dataclass(frozen=True)
class Limits:
    """What the user has fixed about a curve, besides the smoother's options."""

    edf: float | None = None
    most_edf: float = np.inf
    period: float | None = None  # t is then the phase, from 0
    season: float | None = None  # the period of a cycle that another term has in the same t


class SmoothTerm(Term):
    """A subclass gives `fit_pieces`. With a z, the term is z times a curve: each row then shows
    the curve as y / z, with the weight z^2.
    """

    has_spline = True

    def __init__(
        self,
        label: str,
        variable: str,
        values: TermValues,
        groups: int,
        options: Options,
        limits: Limits,
        is_alone: bool,
    ) -> None:
        assert values.t is not None
        self.label, self.variable, self.values = label, variable, values
        self.options, self.limits = options, limits
        self.is_alone, self.is_in_curve = is_alone, values.z is None
        self.is_limited = limits.edf is not None or limits.most_edf < np.inf
        self.is_cyclic = options.boundary == "periodic" or limits.period is not None
        self.pieces = [self._piece(rows) for rows in rows_by_group(values.group, groups)]
        sizes = [piece.points.size for piece in self.pieces]
        most = _INTERVALS if groups <= MANY else MANY
        intervals = max(
            min(max(sizes) - (not self.is_cyclic), max(most, int(2 * (limits.edf or 0)))), MEETING
        )
        has_level = groups > 1 or values.z is not None
        # A trend is slower than its season, or it would take it. The blend may still add to it.
        cycles = max(p.span for p in self.pieces) / limits.season if limits.season else np.inf
        most_edf = min(limits.most_edf, 2 + cycles)
        self.spline = PlainSpline(intervals, self.is_cyclic, has_level, limits.edf, most_edf)

    def _piece(self, rows: Any) -> Piece:
        assert self.values.t is not None
        points = Points.of(self.values.t[rows])
        if self.limits.period is not None:
            return Piece(rows, points, 0.0, self.limits.period)
        span = float(points.t[-1] - points.t[0])
        has_holes = self.is_cyclic and points.size > 1 and not points.is_regular
        steps = points.lattice[-1] if has_holes and points.lattice is not None else points.size - 1
        return Piece(rows, points, float(points.t[0]), span * (1 + self.is_cyclic / max(steps, 1)))

    @functools.cached_property
    def columns(self) -> Columns:  # type: ignore[override]
        from scipy import sparse

        t, group, groups = self.values.t, self.values.group, len(self.pieces)
        assert t is not None
        if not self.has_spline:
            if groups == 1:
                return Columns(np.empty((len(t), 0)), np.empty((0, 0)), 1, 0)
            levels = sparse.csr_array((np.ones(len(t)), group, np.arange(len(t) + 1)))
            return Columns(levels, np.ones((1, 1)), groups, 1, 1)
        starts, spans = np.array([(piece.start, piece.span) for piece in self.pieces]).T
        unit_t = (t - starts[0]) / spans[0] if group is None else (t - starts[group]) / spans[group]
        design = self.spline.design(unit_t, group, groups)
        if self.values.z is not None:
            design.data *= self.values.z[0].repeat(MEETING)
        is_level = groups > 1 and self.values.z is None
        return Columns(design, self.spline.basis, groups, self.spline.free, int(is_level))

    def ranks(self) -> Floats:
        points = self.pieces[0].points
        return (
            points.at_rows(np.arange(float(points.size)))
            if len(self.pieces) == 1
            else super().ranks()
        )

    def rank(self) -> tuple[Any, ...]:
        """Cycles go first, since a trend can imitate a season and a season cannot a trend."""
        return 1 + (not self.is_cyclic), self.pieces[0].points.size, self.label

    def takes_up(self, x: Matrix) -> Mask:
        if self.values.z is None:
            return constant_within(x, [piece.rows for piece in self.pieces], self.values.group)
        z, is_same = self.values.z[0], np.zeros(x.shape[0], dtype=bool)
        for index in np.flatnonzero(np.isclose(x @ z, z @ z, atol=0)):
            is_same[index] = np.allclose(dense(x[[index]])[0], z, atol=0)
        return is_same

    def retuned(
        self, penalty: Floats | None, information: Floats, fit: Likelihood | None
    ) -> Floats:
        if not self.has_spline:
            return np.zeros_like(information)
        return self.spline.retuned(information, fit)

    def fit_pieces(self, partial: Partial, curves: list[CurveRows]) -> list[PieceFit]:
        raise NotImplementedError

    def as_observed(self, partial: Partial, curves: list[CurveRows]) -> list[CurveRows]:
        """The rows with their own values and weights, whatever the model makes of the noise."""
        found = []
        for piece, own in zip(self.pieces, curves, strict=True):
            y, prior = partial.y[piece.rows], partial.prior
            weights = None if prior.strides == (0,) else prior[piece.rows]
            weights = weights if partial.family.is_linear else own.weights
            found.append(replace(own, y=y, for_mean=y, weights=weights))
        return found

    def refine(self, partial: Partial) -> Refined:
        t, z = self.values.t, None if self.values.z is None else self.values.z[0]
        assert t is not None
        process, curves = self._process(partial), []
        for piece in self.pieces:
            given = Given(partial.sigma, partial.spent_df * piece.points.rows / len(t), process)
            curves.append(CurveRows.of(partial, piece.rows, t, z, points=piece.points, given=given))
        fits = self.fit_pieces(partial, curves)
        shares = tuple(fit.share for fit in fits)
        sigmas = tuple(fit.smooth.sigma for fit in fits)
        edfs = Lazy(lambda: np.array([fit.smooth.edf() for fit in fits]))
        if all(fit.curve is None for fit in fits):
            return Refined(0.0, edfs, fits, sigmas, shares)
        extra = np.zeros(len(partial.y))
        for piece, curve, fit in zip(self.pieces, curves, fits, strict=True):
            if fit.curve is not None:
                values = fit.smooth.at_rows(fit.curve, piece.points)
                extra[piece.rows] = (values if z is None else curve.z * values) - curve.current
        leverages = None if self.has_own_noise else Lazy(lambda: self._leverages(fits))
        sharpness = np.average([fit.sharpness for fit in fits], weights=list(map(len, curves)))
        return Refined(extra, edfs, fits, sigmas, shares, leverages, float(sharpness))

    def _leverages(self, fits: list[PieceFit]) -> Floats:
        """How far the blend follows each row, judged by its variance there."""
        assert self.values.t is not None
        leverages = np.zeros(len(self.values.t))
        for piece, fit in zip(self.pieces, fits, strict=True):
            if fit.curve is not None and (smooth := fit.smooth).sigma.value:
                own = np.minimum(smooth.variance() * smooth.weights / smooth.sigma.value**2, 1)
                rows = piece.points.rows / len(own)
                leverages[piece.rows] = (
                    (fit.sharpness or fit.share) * smooth.at_rows(own, piece.points) / rows
                )
        return leverages

    def _process(self, partial: Partial) -> Autoregression | None:
        if partial.precision.process is None or partial.is_on_timeline:
            return partial.precision.process
        point, before = np.empty(len(partial.y)), 0
        for piece in self.pieces:
            point[piece.rows] = piece.points.at_rows(before + np.arange(piece.points.size))
            before += piece.points.size + 2
        return partial.precision.seen_along(point)

    @property
    def stored_basis(self) -> Floats:
        if self.has_spline:
            return self.spline.unrolled
        return np.ones((len(self.spline.unrolled), self.columns.basis.shape[1]))

    def fitted(self, posterior: Posterior, refined: Refined) -> FittedSmooth:
        pairs = enumerate(zip(self.pieces, refined.fits, strict=True))
        tests = curve_tests(posterior, self.values)
        about = self.stored_basis, self.spline.has_level, self.options, self.values
        curves = tuple(
            CurveMaker(*about, piece, number, posterior).curve(fit, tests[number])
            for number, (piece, fit) in pairs
        )
        equality = Lazy(lambda: equality_test(posterior, self.values))
        has_levels = len(curves) > 1
        return FittedSmooth(
            curves, equality if has_levels else None, self.is_in_curve, posterior.frees_levels
        )
