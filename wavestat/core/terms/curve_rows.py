"""The rows of one curve, and their fits: a smoother's, in any family, and the spline's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wavestat.core.arrays import Floats, Mask
from wavestat.core.b_splines import b_splines
from wavestat.core.linalg import Whitener, cross_products, inverse_root
from wavestat.core.noise.sigma import FIXED_BY_FAMILY
from wavestat.core.points import FEWEST_POINTS, Points
from wavestat.core.smoothing.centred import Given, Scatter, Smoother
from wavestat.core.smoothing.stabilised import Stabilised, smooth_stabilised
from wavestat.core.terms.pieces import Piece, PieceFit
from wavestat.core.terms.plain_spline import PlainSpline
from wavestat.core.terms.rows import Rows
from wavestat.core.terms.shapes import SplineShape


@dataclass(frozen=True)
class CurveRows(Rows):
    points: Points
    given: Given

    def __getitem__(self, chosen: Mask) -> Self:
        rows = super().__getitem__(chosen)
        given = replace(self.given, spent_df=self.given.spent_df * len(rows) / len(self))
        return replace(rows, points=Points.of(rows.places), given=given)

    def scatter(self, y: Floats) -> Scatter:
        data, weights = self.linearised(y)
        given = self.given if self.family.is_linear else replace(self.given, sigma=FIXED_BY_FAMILY)
        return Scatter(data, self.points.reweighted(weights), given)

    def spline(self, piece: Piece, form: PlainSpline, penalty: Floats) -> SplineShape:
        """The plain spline of these rows alone, under a penalty that is given."""
        (data, points, given), whole = self.scatter(self.for_mean), replace(form, has_level=True)
        means, weights = points.means(data), points.weights
        whiten = Whitener.of(weights)
        if given.process is not None:
            whiten = given.process.whitener(points.positions, weights)
        level, basis = weights @ means / weights.sum(), whole.unrolled

        def rows(part: slice) -> Floats:
            design = b_splines((points.t[part] - piece.start) / piece.span, form.intervals)
            return np.column_stack([design, means[part] - level]).T

        products = cross_products(rows, points.size, whiten)
        gram, penalised = basis.T @ products[:-1, :-1] @ basis, slice(whole.free - form.free, None)
        gram[penalised, penalised] += penalty
        root = inverse_root(gram) @ basis.T
        return piece.spline(root.T @ (root @ products[:-1, -1]) + level)


def fit_curves(curves: Sequence[CurveRows], smoother: Smoother, is_default: bool) -> list[PieceFit]:
    """The smoother's own fit to each. They are of one term."""
    if curves and not curves[0].family.is_linear and curves[0].z is None:
        posed = [
            Stabilised(
                own.family,
                Scatter(own.y, own.points.reweighted(own.weights), own.given),
                own.rest,
                own.current,
                is_default,
            )
            for own in curves
        ]
        return [PieceFit(*fit) for fit in smooth_stabilised(posed, smoother)]
    scatters = [own.scatter(own.y) if own.z is None else _pooled(own) for own in curves]
    return [PieceFit(fit, fit.curve) for fit in smoother(scatters)]


def _pooled(curve: CurveRows) -> Scatter:
    """Where x is near zero a row says nothing, and would pass for a spike or a hole."""
    data, points, given = scatter = curve.scatter(curve.y)
    share = np.mean(points.weights > 0.1 * points.weights.mean())
    run = int(
        min(np.ceil(np.log(0.01) / np.log(max(1 - share, 1e-9))), points.size // FEWEST_POINTS)
    )
    return Scatter(data, points.pooled(run), replace(given, process=None)) if run > 1 else scatter
