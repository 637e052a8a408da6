"""The judge: detail beyond the plain spline counts as far as held-out rows confirm it.

Both fits predict each fold from the others. With g a row's gain in deviance, less the blend's
extra edf, z = sum(g) / sqrt(sum(g^2)). The blend's share rises from 0 at z = 0 to 1 at z = 2.
"""

from __future__ import annotations

import numpy as np

from wavestat.core.arrays import Floats, Ints, Mask
from wavestat.core.noise.autoregression import FREQUENCIES, Autoregression
from wavestat.core.points import FEWEST_POINTS, Points
from wavestat.core.smoothing.plain import PlainFit
from wavestat.core.smoothing.tasks import Task, together
from wavestat.core.terms.between import interpolate
from wavestat.core.terms.partial_curve import PartialCurve
from wavestat.core.terms.pieces import PieceFit
from wavestat.core.terms.plain_spline import PlainSpline

FOLDS = 5  # so that no quarter, month or weekday is always in the same one
_PLAIN = 100  # variances of the noise
_ENOUGH = 2**16  # rows in all the fits together; a longer series tries fewer of its folds


def share_of_detail(
    curve: PartialCurve, form: PlainSpline, penalty: Floats, plain: PlainFit, pilot: PieceFit
) -> Task[float]:
    """The folds cost several fits, so the two plainest cases are settled without them."""
    points = curve.piece.points
    if curve.partial.is_as_piloted and pilot.blend and pilot.lead < 2:
        return 0.0  # the blend gains less than one parameter costs, even on rows that it has seen
    folds, units = _folds(curve)
    if (yield from _wins_from_few(curve, plain, pilot, units)):
        return 1.0
    t, others = points.at_rows(points.t), [curve.only(~is_out) for is_out in folds]
    if min(own.piece.points.size for own in others) < FEWEST_POINTS:
        return 0.0
    splines = [
        own.spline(form, penalty).at(t[is_out]) for own, is_out in zip(others, folds, strict=True)
    ]
    return (yield from _heard(curve, others, folds, splines, units, plain.edf))


def _wins_from_few(
    curve: PartialCurve, plain: PlainFit, pilot: PieceFit, units: Ints
) -> Task[bool]:
    """A blend that is far ahead may beat the spline of all the rows when it has seen only a few."""
    edf = max(pilot.smooth.edf(), 1)
    stride = int(min(np.cbrt(pilot.lead / edf), units.max() / (2 * edf)))
    if stride < 2 or curve.process is not None:
        return False
    few, is_out = curve.only(units % stride == 0), units % stride == stride // 2
    if few.piece.points.size < FEWEST_POINTS:
        return False
    spline = curve.piece.points.at_rows(plain.curve)[is_out]
    return (yield from _heard(curve, [few], [is_out], [spline], units, plain.edf)) == 1


def _heard(
    curve: PartialCurve,
    others: list[PartialCurve],
    folds: list[Mask],
    splines: list[Floats],
    units: Ints,
    plain_edf: float,
) -> Task[float]:
    """The share that the folds confirm, for the blends of the others against these predictions."""
    points = curve.piece.points
    fits = yield from together(own.rough() for own in others)
    if not all(fit.smooth.sigma.value for fit in fits):
        return 1.0  # the data are free of noise, so all their detail is real
    gains, noise = [], fits[0].smooth.sigma.value ** 2 * curve.partial.dispersion
    for is_out, smooth, fit in zip(folds, splines, fits, strict=True):
        assert fit.curve is not None
        held, t = curve.only(is_out), points.at_rows(points.t)[is_out]
        rough = interpolate(fit.smooth.t, fit.curve, t, False)
        losses = np.array([held.deviances(smooth), held.deviances(rough)])
        if heaviness := curve.partial.tail / noise:
            losses = np.log1p(losses * heaviness) / heaviness  # Student's deviance
        gains.append(losses[0] - losses[1])
    gain, edf = np.concatenate(gains), float(np.mean([fit.smooth.edf() for fit in fits]))
    cost = edf - plain_edf + 0.5 + _borrowed(curve.process, (plain_edf, edf), points.size)
    cost *= noise * len(gain) / points.rows
    of_units = np.bincount(np.concatenate([units[is_out] for is_out in folds]), gain)
    return share_confirmed(of_units, cost, noise)


def share_confirmed(gains: Floats, cost: float, noise: float) -> float:
    """From independent gains in deviance, in the units of which the noise has this variance."""
    noise = max(noise, 1e-150)
    # A gain far beyond the noise is no accident, so its variance grows only as its size.
    variances = gains**2 / (1 + np.abs(gains) / (_PLAIN * noise))
    z = (gains.sum() - cost) / np.sqrt(variances.sum() + 4 * noise**2)
    return float(np.clip(z / 2, 0, 1))


def _folds(curve: PartialCurve) -> tuple[list[Mask], Ints]:
    """The rows that each fold holds out, and each row's unit, whose rows share their noise."""
    partial, points = curve.partial, curve.piece.points
    y, folds = partial.y[curve.piece.rows], range(int(np.clip(_ENOUGH // points.rows, 1, FOLDS)))
    if partial.subjects is not None:
        subject = np.unique(partial.subjects[curve.piece.rows], return_inverse=True)[1]
        rank = np.argsort(np.argsort(np.bincount(subject, y) / np.bincount(subject)))
        if len(rank) >= FOLDS:
            return [rank[subject] % FOLDS == k for k in folds], subject
    if points.of_row is None or (partial.is_on_timeline and curve.process is not None):
        units = points.at_rows(np.arange(points.size))
    else:
        units = np.argsort(_in_order(points, y))
    # The ends stay, and all folds are equally large.
    is_inner = (units > 0) & (units < units.max() - (units.max() - 1) % FOLDS)
    return [is_inner & (units % FOLDS == k) for k in folds], units


def _in_order(points: Points, y: Floats) -> Ints:
    """The rows by t. Each tie is shuffled by its own rows, so that one more changes few folds."""
    point, place = points.at_rows(np.arange(points.size)), points.at_rows(points.unit_t)
    by_value = np.lexsort((y * np.copysign(1, (place - place.mean()) @ y), point))
    rank = np.empty(len(y))
    rank[by_value] = 1 + np.arange(len(y)) - np.searchsorted(point[by_value], point[by_value])
    return np.lexsort((np.sin(rank**2 * (1 + 100 * place)), point))


def _borrowed(process: Autoregression | None, edfs: tuple[float, float], points: int) -> float:
    """What the rougher fit gains, in variances, merely by following its neighbours' noise.

    Each fit is taken to pass the slowest frequencies, as many as its edf.
    """
    if process is None:
        return 0.0
    excess = np.cumsum(process.spectrum - 1) - (process.spectrum[0] + process.spectrum - 2) / 2
    plain, rough = np.interp(np.pi * np.array(edfs) / points, FREQUENCIES, excess)
    return float(max(2 * points * (rough - plain) / len(FREQUENCIES), 0))
