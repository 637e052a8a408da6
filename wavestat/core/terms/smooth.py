"""A smooth of one variable: a plain spline, unless the smoother finds more in its residuals."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavestat.core.arrays import Floats, Mask
from wavestat.core.covariates import TermValues
from wavestat.core.inference.smooth_tests import curve_tests, equality_test
from wavestat.core.lazy import Lazy
from wavestat.core.linalg import Matrix
from wavestat.core.noise.sigma import FIXED_BY_FAMILY
from wavestat.core.noise.spikes import lone_part
from wavestat.core.options import Options
from wavestat.core.points import FEWEST_POINTS, Points, rows_by_group
from wavestat.core.smoothing.centred import Given, PlainFit
from wavestat.core.smoothing.pipeline import smoothing
from wavestat.core.smoothing.plain import is_plain, plain_smooth
from wavestat.core.smoothing.stabilised import smooth_stabilised
from wavestat.core.smoothing.tasks import Task, together
from wavestat.core.terms.base import Columns, Likelihood, Partial, Posterior, Refined, Term
from wavestat.core.terms.curves import FittedSmooth
from wavestat.core.terms.joint_errors import ErrorTable
from wavestat.core.terms.pieces import CurveMaker, Piece, PieceFit, spline_shape
from wavestat.core.terms.plain_spline import Modes, PlainSpline

_INTERVALS = 40  # of the plain spline; what is finer is left to the wavelets
_INTERVALS_OF_MANY = 16  # where there are more curves than this
_FEW_TERMS = 2  # smooths, each of which can have the whole blend
_SPIKE = 3.0  # sds by which a lone value must stand out to be held back


def _has_one_row(points: Points) -> Mask | bool:
    """A spike that several rows agree on, such as every December's, is no outlier."""
    return points.rows == points.size or points.sums(np.ones(points.rows)) == 1


@dataclass(frozen=True)
class Limits:
    """What the user has fixed about a curve, besides the smoother's options."""

    edf: float | None = None
    most_edf: float = np.inf
    period: float | None = None  # t is then the phase, from 0
    season: float | None = None  # the period of a cycle that another term has in the same t


class SmoothTerm(Term):
    _modes: Modes | None = None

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
        self.is_textbook = options.rule is not None
        self.is_limited = limits.edf is not None or limits.most_edf < np.inf
        self.is_cyclic = options.boundary == "periodic" or limits.period is not None
        self.pieces = [self._piece(rows) for rows in rows_by_group(values.group, groups)]
        sizes = [piece.points.size for piece in self.pieces]
        most = _INTERVALS if groups <= _INTERVALS_OF_MANY else _INTERVALS_OF_MANY
        intervals = max(
            min(max(sizes) - (not self.is_cyclic), max(most, int(2 * (limits.edf or 0)))), 4
        )
        has_level = groups > 1 or values.z is not None
        # A trend is slower than its season, or it would take it. The blend may still add to it.
        cycles = max(p.span for p in self.pieces) / limits.season if limits.season else np.inf
        most_edf = min(limits.most_edf, 2 + cycles)
        self.spline = PlainSpline(intervals, self.is_cyclic, has_level, limits.edf, most_edf)
        # A textbook rule with nothing beside it has no use for the spline.
        self.has_spline = options.admits_plain or not is_alone or self.is_limited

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
            design.data *= self.values.z[0].repeat(4)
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
        """The columns that are constant at each level of `by`."""
        if len(self.pieces) == 1 or not x.shape[0]:
            return super().takes_up(x)
        first = np.array([piece.rows[0] for piece in self.pieces])[self.values.group]
        return np.asarray(abs(x - x[:, first]).sum(axis=1)).ravel() == 0

    def retuned(
        self, penalty: Floats | None, information: Floats, fit: Likelihood | None
    ) -> Floats:
        if not self.has_spline:
            return np.zeros_like(information)
        if fit is None:
            modes = self.spline.modes(information, is_tuned=False)
            return self.spline.penalty(modes, np.zeros(information.shape[:2]), None)
        information, moments, deviance = fit.marginal()
        # The levels of `by`, and the curves of `denoise`, bring the same information each time.
        if self._modes is None or not np.array_equal(self._modes.information, information):
            self._modes = self.spline.modes(information, is_tuned=True)
        return self.spline.penalty(self._modes, moments, deviance)

    def refine(self, partial: Partial) -> Task[Refined]:
        numbers = range(len(self.pieces))
        shown = partial.progress(numbers, self.label) if len(numbers) > 1 else numbers
        fits = yield from together(self._fit_within_limits(partial, number) for number in shown)
        sigmas = tuple(fit.smooth.sigma for fit in fits)
        edfs = Lazy(lambda: np.array([fit.smooth.edf() for fit in fits]))
        if all(fit.curve is None for fit in fits):
            return Refined(0.0, edfs, fits, sigmas)
        extra = np.zeros(len(partial.y))
        for piece, fit in zip(self.pieces, fits, strict=True):
            if fit.curve is not None:
                values = self._times(fit.smooth.at_rows(fit.curve, piece.points), piece)
                extra[piece.rows] = values - self._split(partial, piece)[1]
        return Refined(extra, edfs, fits, sigmas)

    def _fit_within_limits(self, partial: Partial, number: int) -> Task[PieceFit]:
        piece, plain = self.pieces[number], None
        if self.has_spline:
            coefs = self.spline.basis @ partial.coefs[number] + partial.intercept * self.is_in_curve
            curve = self._plain_at_points(partial, piece, coefs)
            plain = PlainFit(curve, float(partial.edf[number]) + (not self.spline.has_level))
        is_free = piece.points.size >= FEWEST_POINTS and self.limits.edf is None
        fit = yield from self._fit(partial, piece, plain, is_free)
        if is_free and self.is_limited and fit.smooth.edf() - 1 > self.limits.most_edf + 0.01:
            fit = yield from self._fit(partial, piece, plain, False)
        return fit

    def _plain_at_points(self, partial: Partial, piece: Piece, coefs: Floats) -> Floats:
        if self.values.z is None and piece.points.rows == piece.points.size:
            return piece.points.means(self._split(partial, piece)[1])  # it is known at the rows
        return spline_shape(self.spline, piece, coefs).at(piece.points.t)

    def _fit(
        self, partial: Partial, piece: Piece, plain: PlainFit | None, is_free: bool
    ) -> Task[PieceFit]:
        rows, family, options = piece.rows, partial.family, self.options
        is_textbook = options.noise != "white"
        y = (partial.y if is_textbook else partial.tamed)[rows]
        weights = partial.prior if is_textbook else partial.precision.weights
        points = piece.points.reweighted(None if weights.strides == (0,) else weights[rows])
        process = None if is_textbook else self._process(partial)
        spent = partial.spent_df * points.rows / len(partial.y)
        is_many = options.admits_plain and (
            partial.smooths > _FEW_TERMS or len(self.pieces) > _INTERVALS_OF_MANY
        )
        given = Given(
            partial.sigma, spent, process, plain if options.admits_plain else None, is_many
        )
        rest, current = self._split(partial, piece)
        if not family.is_linear and is_free and self.values.z is None:
            points = points.reweighted(partial.prior[rows] / partial.dispersion)
            counts = yield from smooth_stabilised(family, y, points, rest, current, options, given)
            return PieceFit(
                counts.smooth, None if is_plain(counts.smooth) else counts.curve, counts.stretch
            )
        data = y - rest
        if not family.is_linear:
            residuals, working = family.working(y, rest + current, partial.prior[rows])
            data, points = current + residuals, points.reweighted(working / partial.dispersion)
            given = replace(given, sigma=FIXED_BY_FAMILY)
        data, points, given = self._per_unit(data, points, piece, given, is_free)
        if not is_free or points.size < FEWEST_POINTS:
            assert plain is not None
            curve = np.interp(points.t, piece.points.t, plain.curve)
            return PieceFit(
                plain_smooth(
                    data, points, options, replace(given, plain=PlainFit(curve, plain.edf))
                ),
                None,
            )
        if partial.hides_spikes:
            sd = np.sqrt(partial.scale / points.weights)
            lone = lone_part(points.means(data), sd) * _has_one_row(points)
            data = data - points.at_rows(lone - np.clip(lone, -_SPIKE * sd, _SPIKE * sd))
        fit = yield from smoothing(data, points, options, given)
        return PieceFit(fit, None if is_plain(fit) else fit.curve)

    def _process(self, partial: Partial) -> Any:
        if partial.precision.process is None or partial.is_on_timeline:
            return partial.precision.process
        point, before = np.empty(len(partial.y)), 0
        for piece in self.pieces:
            point[piece.rows] = piece.points.at_rows(before + np.arange(piece.points.size))
            before += piece.points.size + 2
        return partial.precision.seen_along(point)

    def _split(self, partial: Partial, piece: Piece) -> tuple[Floats, Floats]:
        """The rest of the model, and this term's spline, which here carries the intercept."""
        return partial.rest[piece.rows], partial.current[piece.rows] + partial.intercept

    def _per_unit(
        self, data: Floats, points: Points, piece: Piece, given: Given, is_free: bool
    ) -> tuple[Floats, Points, Given]:
        return data, points, given

    def _times(self, curve: Floats, piece: Piece) -> Floats:
        return curve

    def lone_spikes(self, refined: Refined, sd: Floats) -> Floats | float:
        if np.ndim(refined.extra) == 0 or self.values.z is not None:
            return 0.0
        spikes = np.zeros(len(sd))
        for piece, fit in zip(self.pieces, refined.fits, strict=True):
            if fit.curve is not None and len(fit.curve) == piece.points.size:
                noise = piece.points.sums(sd[piece.rows] ** -2.0) ** -0.5
                spikes[piece.rows] = piece.points.at_rows(
                    lone_part(fit.curve, noise) * _has_one_row(piece.points)
                )
        return spikes

    @property
    def shares_errors(self) -> bool:
        return len(self.pieces) == 1 and self.has_spline and not self.is_textbook

    def error_table(self, posterior: Posterior, modes: Floats) -> ErrorTable:
        basis, piece = self.columns.basis, self.pieces[0]
        maker = CurveMaker(self.spline, basis, self.options, self.values, piece, 0, posterior)
        return maker.error_table(modes)

    def fitted(self, posterior: Posterior, refined: Refined) -> FittedSmooth:
        pairs = enumerate(zip(self.pieces, refined.fits, strict=True))
        tests = curve_tests(
            posterior, self.columns, [(p.rows, p.points) for p in self.pieces], self.values
        )
        curves = tuple(
            CurveMaker(
                self.spline, self.columns.basis, self.options, self.values, piece, number, posterior
            ).curve(fit, tests[number])
            for number, (piece, fit) in pairs
        )
        pieces, smooths = [piece.rows for piece in self.pieces], [curve.smooth for curve in curves]
        equality = Lazy(
            lambda: equality_test(
                posterior.partial(),
                self.values,
                pieces,
                smooths,
                self.options,
                posterior.frees_levels,
            )
        )
        level_variance = Lazy.of(0.0) if self.is_in_curve else posterior.level_variance
        return FittedSmooth(
            curves, equality if len(curves) > 1 else None, self.is_in_curve, level_variance
        )
