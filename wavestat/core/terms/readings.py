"""The default curve: a plain spline, and a blend under each of two readings of the data.

In the sharp reading the noise is white, of the size that the quiet stretches show, and all that
stands above it is curve. In the usual one the noise is the model's, and held-out rows must confirm
the detail. `comparison.py` decides how much of the sharp reading stands.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.lazy import Lazy
from wavestat.core.noise.outliers import lone_values
from wavestat.core.noise.sigma import Sigma, is_rounding
from wavestat.core.options import Options
from wavestat.core.points import FEWEST_POINTS
from wavestat.core.smoothing.centred import CentredData, Scatter
from wavestat.core.smoothing.default import quiet_sigma, smooth_curves
from wavestat.core.smoothing.plain import PlainFit, by_sure, mixed, plain_smooth
from wavestat.core.smoothing.record import Smooth
from wavestat.core.terms.base import Partial, Stage
from wavestat.core.terms.between import interpolate
from wavestat.core.terms.comparison import Comparison
from wavestat.core.terms.curve_rows import CurveRows, fit_curves
from wavestat.core.terms.judge import (
    Folds,
    Predictions,
    Split,
    confirmed_shares,
    cost_of_detail,
    dealt,
)
from wavestat.core.terms.pieces import PieceFit
from wavestat.core.terms.smooth import MANY, SmoothTerm

_SAME_SD = 1.03  # a ratio of sds that moves a curve by about a tenth of its standard error
_EVIDENT = 0.7  # a held-out loss, over the spline's, so low that folds could add nothing
Fits = dict[int, PieceFit]  # by the number of the piece


class DefaultSmooth(SmoothTerm):
    def fit_pieces(self, partial: Partial, curves: list[CurveRows]) -> list[PieceFit]:
        step = _Step(self, partial, curves)
        is_free = self.limits.edf is None and not _is_exact(partial)
        free = [k for k, own in enumerate(curves) if is_free and own.points.size >= FEWEST_POINTS]
        if self.options.noises == ():
            fits = step.sharp(free)
        elif partial.stage is Stage.PILOT:
            fits = step.pilots(free)
        elif partial.stage is Stage.JUDGE:
            free = [k for k in free if partial.last.fits[k].blend or not step.search_cost]
            usual = step.usual(step.confirmed(free), has_tails=partial.tamed is not partial.y)
            fits = step.compared(free, usual)
        else:
            fits = step.usual({k: partial.last.shares[k] for k in free})
        fits = {k: own for k, own in fits.items() if own.smooth.edf() - 1 <= self.limits.most_edf}
        return [fits[k] if k in fits else step.plain(k) for k in range(len(curves))]


@dataclass(frozen=True)
class _Step:
    """A piece that a method leaves out of its answer keeps the plain spline."""

    term: DefaultSmooth
    partial: Partial
    curves: list[CurveRows]

    @cached_property
    def splines(self) -> list[PlainFit]:
        term, given = self.term, self.partial
        coefs = given.coefs @ term.spline.unrolled.T + given.intercept * term.is_in_curve
        edfs, is_fixed = given.edf + (not term.spline.has_level), term.limits.edf is not None
        return [
            PlainFit(piece.spline(own).at(piece.points.t), float(edf), is_fixed)
            for piece, own, edf in zip(term.pieces, coefs, edfs, strict=True)
        ]

    @property
    def search_cost(self) -> float:
        """In deviance. Among many curves, some stand out by chance."""
        return max(2 * float(np.log(len(self.curves) / MANY)), 0)

    def plain(self, k: int) -> PieceFit:
        scatter = self.curves[k].scatter(self.curves[k].for_mean)
        return PieceFit(plain_smooth(scatter, self.term.options, self.splines[k]), None, share=0.0)

    def pilots(self, numbers: list[int]) -> Fits:
        """All the detail but lone values, so that the residuals can show long tails."""
        if self.search_cost:
            numbers = [k for k in numbers if self._standing_out(k) > self.search_cost]
        curves = [_less_lone(self.curves[k], self.term.options) for k in numbers]
        blends = fit_curves(curves, self._smoother, True)
        return {k: self._pilot(k, own) for k, own in zip(numbers, blends, strict=True)}

    def _standing_out(self, k: int) -> float:
        rows, spline = self.curves[k], self.splines[k]
        return Comparison(rows, spline, spline).standing_out(self._quiet_sigma(rows))

    def _pilot(self, k: int, blend: PieceFit) -> PieceFit:
        """It counts for less as far as it has merely followed the noise, which it would hide."""
        fit, rows, spline = self._mixed(k, blend), self.curves[k], self.splines[k]
        if not (fit.share and (sigma := blend.smooth.sigma.value)):
            return fit
        case, rough = Comparison(rows, spline, spline), _at_points(fit, rows.points.t)
        kept = case.unrefuted(rough, 1.0)
        if rows.given.process is not None:
            kept *= case.beside_correlation(rough, sigma)
        return self._mixed(k, blend, kept * fit.share) if kept < 1 else fit

    def usual(self, shares: dict[int, float], has_tails: bool = False) -> Fits:
        """What the pilot followed of long tails has not been pulled in yet."""
        curves = {k: self.curves[k] for k, share in shares.items() if share}
        if has_tails:
            curves = {k: _less_lone(own, self.term.options) for k, own in curves.items()}
        return {k: self._mixed(k, own, shares[k]) for k, own in self._blends(curves).items()}

    def sharp(self, numbers: list[int]) -> Fits:
        rows = self.curves if self.term.options.noises == () else self._white
        curves = {k: rows[k] for k in numbers}
        return {k: self._mixed(k, own) for k, own in self._blends(curves).items()}

    def compared(self, numbers: list[int], usual: Fits) -> Fits:
        """Each usual fit, moved to the sharp one as far as that stands."""
        if self.term.options.noises is not None or _is_known(self.partial.sigma):
            return usual
        fits, open_cases = dict(usual), {}
        for k in numbers:
            rows = self._white[k]
            fit = _at_points(usual[k], rows.points.t) if k in usual else self.splines[k]
            case = Comparison(rows, fit, self.splines[k])
            if case.is_open(self._quiet_sigma(rows)):
                open_cases[k] = case
        for k, sharp in self.sharp(list(open_cases)).items():
            case, t = open_cases[k], self.curves[k].points.t
            if weight := case.share(_at_points(sharp, t), sharp.smooth.sigma.value, case.tolerance):
                share = usual[k].share if k in usual else 0.0
                share += weight * (sharp.share - share)
                moved = _mixed(sharp, t, case.usual, weight)
                fits[k] = replace(moved, share=share, blend=sharp.blend, sharpness=weight)
        return fits

    def _quiet_sigma(self, rows: CurveRows) -> float:
        scatter = rows.scatter(rows.y)
        return quiet_sigma(scatter, CentredData.of_rows(scatter, self.term.options)).value

    def confirmed(self, numbers: list[int]) -> dict[int, float]:
        """The blend's share in the usual reading. A pilot that leaves no doubt needs no folds."""
        given, cases = self.partial, {}
        shares = {k: share for k in numbers if (share := self._evident(k)) is not None}
        for k in (k for k, share in shares.items() if share < 1):
            curve, rows = self.curves[k], self.term.pieces[k].rows
            subjects = None if given.subjects is None else given.subjects[rows]
            by_point = given.is_on_timeline and curve.given.process is not None
            case = Folds(curve, *dealt(curve.points, given.y[rows], subjects, by_point))
            sizes = (np.count_nonzero(curve.points.sums(1.0 * ~own)) for own in case.held_out())
            if min(sizes) >= FEWEST_POINTS:
                cases[k] = case
        found = confirmed_shares(
            list(cases.values()), partial(self._predicted, list(cases)), given.tail
        )
        # The folds decide what the comparison has left open.
        pairs = zip(cases, found, strict=True)
        return shares | {k: shares[k] + (1 - shares[k]) * share for k, share in pairs}

    def _evident(self, k: int) -> float | None:
        """The pilot's share by the comparison, under the noise as it is now fitted.

        None if it has no detail, or if by SURE that gains less than one parameter costs.
        """
        pilot, curve, spline = self.partial.last.fits[k].blend, self.curves[k], self.splines[k]
        if pilot is None:
            return None
        is_linear, rough = curve.family.is_linear, _at_points(pilot, curve.points.t)
        sigma = ((is_linear and curve.given.sigma) or pilot.smooth.sigma).value
        before, after = (
            curve.deviances(curve.points.at_rows(own.curve)).sum() for own in (spline, rough)
        )
        if before - after < (2 * (rough.edf - spline.edf + 1) + self.search_cost) * sigma**2:
            return None
        case = Comparison(replace(curve, for_mean=curve.y), spline, spline)
        tolerance = min(_EVIDENT, case.tolerance)
        return case.share(rough, sigma, tolerance) if case.is_open(sigma) else 0.0

    def _predicted(self, numbers: list[int], splits: list[Split[CurveRows]]) -> list[Predictions]:
        term, found = self.term, []
        blends = fit_curves([split.kept for split in splits], self._smoother, True)
        for (case, kept, held), blend in zip(splits, blends, strict=True):
            k, smooth = numbers[case], blend.smooth
            assert blend.curve is not None
            penalty = self.partial.penalty[k] / self.partial.dispersion
            plain = kept.spline(term.pieces[k], term.spline, penalty).at(held.places)
            edfs = self.splines[k].edf, smooth.edf()
            cost = cost_of_detail(kept.given.process, *edfs, self.curves[k].points.size)
            rough = interpolate(smooth.t, blend.curve, held.places, False)
            found.append(
                Predictions(plain, rough, cost / len(self.curves[k]), smooth.sigma.value**2)
            )
        return found

    @cached_property
    def _white(self) -> list[CurveRows]:
        """The rows as the sharp reading takes them."""
        return [
            replace(own, given=replace(own.given, sigma=None, process=None))
            for own in self.term.as_observed(self.partial, self.curves)
        ]

    def _smoother(self, curves: Sequence[Scatter]) -> list[Smooth]:
        return smooth_curves(curves, self.term.options, self.partial.progress)

    def _blends(self, curves: dict[int, CurveRows]) -> Fits:
        last: Any = self.partial.last.fits
        fits = {k: fit for k, own in curves.items() if last and (fit := _again(own, last[k].blend))}
        stale = [k for k in curves if k not in fits]
        fresh = fit_curves([curves[k] for k in stale], self._smoother, True)
        return fits | dict(zip(stale, fresh, strict=True))

    def _mixed(self, k: int, blend: PieceFit, share: float | None = None) -> PieceFit:
        return _mixed(blend, self.curves[k].points.t, self.splines[k], share)


def _mixed(blend: PieceFit, t: Floats, plain: PlainFit, share: float | None) -> PieceFit:
    """Without a share, that of least SURE, so that the fit is never worse than the spline."""
    assert blend.curve is not None
    smooth, stretch = blend.smooth, blend.stretch
    base = plain.curve if len(smooth.t) == len(t) else np.interp(smooth.t, t, plain.curve)
    gap = blend.curve - base
    as_smoothed = PlainFit(smooth.curve - gap * (1 if stretch is None else stretch), plain.edf)
    share = by_sure(smooth, as_smoothed) if share is None else share
    return PieceFit(
        mixed(smooth, as_smoothed, share), base + share * gap, stretch, share, gap, blend
    )


def _is_known(sigma: Sigma | None) -> bool:
    return sigma is not None and sigma.method == "given"


def _less_lone(rows: CurveRows, options: Options) -> CurveRows:
    if not rows.family.is_linear or _is_known(rows.given.sigma):
        return rows
    lone = lone_values(*rows.scatter(rows.y)[:2], "heavy" in (options.noises or ()))
    return replace(rows, y=rows.y - lone * (1 if rows.z is None else rows.z))


def _is_exact(partial: Partial) -> bool:
    """Whether the splines leave only rounding errors."""
    left = partial.tamed - partial.rest - partial.current
    return partial.family.is_linear and bool(is_rounding(np.std(left) / 10, partial.tamed))


def _at_points(fit: PieceFit, t: Floats) -> PlainFit:
    assert fit.curve is not None
    is_pooled = len(fit.curve) != len(t)
    return PlainFit(
        np.interp(t, fit.smooth.t, fit.curve) if is_pooled else fit.curve, fit.smooth.edf()
    )


def _again(curve: CurveRows, last: PieceFit | None) -> PieceFit | None:
    """The last blend, if the data and their noise have hardly changed since."""
    if not (last and last.smooth.sigma.value and curve.family.is_linear):
        return None
    old, (data, points, given) = last.smooth, curve.scatter(curve.y)
    if given.process or old.spectrum is not None or len(old.t) != points.size:
        return None
    if (sigma := given.sigma) is None:
        if old.sigma.method == "residuals":
            return None
        sigma = old.sigma
    means = points.means(data)
    sds = sigma.value / old.sigma.value * np.sqrt(old.weights / points.weights)
    is_same = 1 / _SAME_SD < sds.min() <= sds.max() < _SAME_SD
    if not is_same or points.weights @ (means - old.data) ** 2 > sigma.value**2 / 2:
        return None
    variance = Lazy(lambda: old.variance() * sds**2)
    smooth = replace(old, data=means, weights=points.weights, sigma=sigma, variance=variance)
    return replace(last, smooth=smooth)
