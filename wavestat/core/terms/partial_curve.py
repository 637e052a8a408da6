"""One curve's partial residuals, and its two fits to them: the smoother's and the spline's."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wavestat.core.arrays import Floats, Mask
from wavestat.core.b_splines import b_splines
from wavestat.core.lazy import Lazy
from wavestat.core.linalg import Whitener, cross_products, inverse_root
from wavestat.core.noise.autoregression import Autoregression
from wavestat.core.noise.sigma import FIXED_BY_FAMILY, beside_features, from_differences, is_exact
from wavestat.core.noise.spikes import spikes_of
from wavestat.core.options import Options
from wavestat.core.points import FEWEST_POINTS, Points
from wavestat.core.smoothing.centred import Given
from wavestat.core.smoothing.pipeline import smoothing
from wavestat.core.smoothing.plain import PlainFit, plain_smooth
from wavestat.core.smoothing.stabilised import smooth_stabilised
from wavestat.core.smoothing.tasks import Task
from wavestat.core.terms.base import Partial, Stage
from wavestat.core.terms.pieces import Piece, PieceFit
from wavestat.core.terms.plain_spline import PlainSpline
from wavestat.core.terms.shapes import SplineShape

_SAME_SD = 1.03  # a ratio of sds that moves a curve by about a tenth of its standard error


@dataclass(frozen=True)
class PartialCurve:
    """link(E y) = rest + multiplier * curve, in the rows of one piece."""

    partial: Partial
    piece: Piece
    options: Options
    z: Floats | None  # over all rows: the x of x:s(t)
    process: Autoregression | None  # of the noise along the piece's points

    def only(self, is_kept: Mask) -> PartialCurve:
        piece, points = self.piece, self.piece.points
        kept = np.flatnonzero(is_kept)
        rows = kept if isinstance(piece.rows, slice) else piece.rows[kept]
        own = Points.of(points.at_rows(points.t)[kept])
        return replace(self, piece=replace(piece, rows=rows, points=own))

    @cached_property
    def multiplier(self) -> Floats | float:
        return 1.0 if self.z is None else self.z[self.piece.rows]

    @cached_property
    def rest(self) -> Floats:
        """A curve carries the intercept, and a coefficient does not."""
        return self.partial.rest[self.piece.rows] + self.partial.intercept * (self.z is not None)

    @cached_property
    def current(self) -> Floats:
        """The spline of the joint system, times the multiplier."""
        return self.partial.current[self.piece.rows] + self.partial.intercept * (self.z is None)

    def deviances(self, curve: Floats) -> Floats:
        """Of each row, if the curve had these values there."""
        partial, rows = self.partial, self.piece.rows
        mean = partial.family.mean(self.rest + self.multiplier * curve)
        return partial.precision.weights[rows] * partial.family.deviances(
            partial.for_mean[rows], mean
        )

    def rough(self) -> Task[PieceFit]:
        """The smoother's own fit."""
        partial, options, rows = self.partial, self.options, self.piece.rows
        y = partial.tamed if options.noise == "white" else partial.y
        data, points, given = self._as_gaussian(y)
        if not partial.family.is_linear and self.z is None:
            points = points.reweighted(partial.prior[rows] / partial.dispersion)
            counts = yield from smooth_stabilised(
                partial.family, y[rows], points, self.rest, self.current, options, given
            )
            return PieceFit(counts.smooth, counts.curve, counts.stretch)
        if self.z is not None and (run := _run_to_pool(points)) > 1:
            points, given = points.pooled(run), replace(given, process=None)
        if partial.stage is Stage.PILOT and options.admits_plain:
            data = data - points.at_rows(_outliers(points.means(data), points))
        if options.admits_plain and given.sigma is None and points.rows == points.size:
            means = points.means(data)
            sigma = None if is_exact(means) else beside_features(means, points, given.process)
            given = replace(given, sigma=sigma)
        fit = yield from smoothing(data, points, options, given)
        return PieceFit(fit, fit.curve)

    def plain(self, fit: PlainFit) -> PieceFit:
        """The record of a curve that is this spline and no more."""
        data, points, given = self._as_gaussian(self.partial.for_mean)
        return PieceFit(plain_smooth(data, points, self.options, given, fit), None, share=0.0)

    def spline(self, form: PlainSpline, penalty: Floats) -> SplineShape:
        """The plain spline of these rows alone, under a penalty that is given."""
        piece, whole = self.piece, replace(form, has_level=True)
        data, points, _ = self._as_gaussian(self.partial.for_mean)
        means, weights = points.means(data), points.weights * self.partial.dispersion
        whiten = Whitener.of(weights)
        if self.process is not None:
            whiten = self.process.whitener(points.positions, weights)
        level, basis = weights @ means / weights.sum(), whole.unrolled

        def rows(part: slice) -> Floats:
            design = b_splines((points.t[part] - piece.start) / piece.span, form.intervals)
            return np.column_stack([design, means[part] - level]).T

        products = cross_products(rows, points.size, whiten)
        gram, penalised = basis.T @ products[:-1, :-1] @ basis, slice(whole.free - form.free, None)
        gram[penalised, penalised] += penalty
        root = inverse_root(gram) @ basis.T
        return piece.spline(root.T @ (root @ products[:-1, -1]) + level)

    def again(self, last: PieceFit | None) -> PieceFit | None:
        """The smoother's last fit, if the data and their noise have hardly changed since."""
        partial, sigma = self.partial, self.partial.sigma
        if not (last and last.smooth.sigma.value and sigma and partial.family.is_linear):
            return None
        old, (data, points, given) = last.smooth, self._as_gaussian(partial.tamed)
        if given.process or old.spectrum is not None or len(old.t) != points.size:
            return None
        means, ratio = points.means(data), sigma.value / old.sigma.value
        sds = ratio * np.sqrt(old.weights / points.weights)
        is_same = 1 / _SAME_SD < sds.min() <= sds.max() < _SAME_SD
        if not is_same or points.weights @ (means - old.data) ** 2 > sigma.value**2 / 2:
            return None
        variance = Lazy(lambda: old.variance() * sds**2)
        smooth = replace(old, data=means, weights=points.weights, sigma=sigma, variance=variance)
        return replace(last, smooth=smooth)

    def _as_gaussian(self, y: Floats) -> tuple[Floats, Points, Given]:
        """The curve as each row shows it, to first order on the scale of the link."""
        partial, rows, points = self.partial, self.piece.rows, self.piece.points
        given = Given(partial.sigma, partial.spent_df * points.rows / len(y), self.process)
        prior = partial.precision.weights if self.options.noise == "white" else partial.prior
        data, weights = y[rows] - self.rest, None if prior.strides == (0,) else prior[rows]
        if not partial.family.is_linear:
            eta = self.rest + self.current
            residuals, working = partial.family.working(y[rows], eta, partial.prior[rows])
            data, weights = self.current + residuals, working / partial.dispersion
            given = replace(given, sigma=FIXED_BY_FAMILY)
        if self.z is not None:
            z = self.z[rows]
            z = np.where(z == 0, 1e-9 * np.abs(z).max() + 1e-150, z)
            data, weights = data / z, z**2 * (1.0 if weights is None else weights)
        return data, points.reweighted(weights), given


def _run_to_pool(points: Points) -> int:
    """Where x is near zero a row says nothing, and would pass for a spike or a hole."""
    share = np.mean(points.weights > 0.1 * points.weights.mean())
    run = np.ceil(np.log(0.01) / np.log(max(1 - share, 1e-9)))
    return int(min(run, points.size // FEWEST_POINTS))


def _outliers(means: Floats, points: Points) -> Floats:
    """Tall spikes. One that several rows agree on, such as every December's, is none."""
    sd = from_differences(means, points).value / np.sqrt(points.weights)
    is_alone = points.sums(np.ones(points.rows)) == 1
    return spikes_of(means, sd * (sd > 1e-9 * np.ptp(means)))[1] * is_alone
