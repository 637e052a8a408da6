"""How much of the sharp reading stands. This is where a spike is told from an outlier.

It stands as far as it explains the rows better, by penalised likelihood, than the usual fit does
with any ordinary noise. It falls as far as it predicts each point from its neighbours worse than
the plain spline. Held-out rows cannot confirm a narrow feature, but they can refute one.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import tee

import numpy as np
import pywt

from wavestat.core.arrays import Floats
from wavestat.core.noise.autoregression import MOST_LAGS, lag_products, partial_autocorrelations
from wavestat.core.noise.heavy import student_deviance
from wavestat.core.noise.heteroscedastic import log_mean
from wavestat.core.noise.outliers import AROUND, lone_values
from wavestat.core.noise.part import support
from wavestat.core.noise.sigma import running_median
from wavestat.core.smoothing.plain import PlainFit
from wavestat.core.terms.curve_rows import CurveRows

# Deviance for each edf. A long tail can explain any peak, so beside one an edf costs 1 less.
_CHARGE = 4.5
_DECISIVE = 0.05  # a lead in deviance, for each row
_ENOUGH = 2**15  # scores, to show the shape of any number
_TOLERATED, _FADE = 0.9, 0.3  # held-out losses, over those of the spline


@dataclass(frozen=True)
class Comparison:
    """Fits are given at the points. Deviances are -2 log likelihood, less n log(2 pi)."""

    rows: CurveRows  # as the sharper fit takes them
    usual: PlainFit
    spline: PlainFit

    def is_open(self, sigma: float) -> bool:
        """Whether a sharp fit could lead: something must stand out, and of noise it leaves most."""
        if self.standing_out(sigma) <= _CHARGE:
            return False
        least = len(self.rows) * (np.log(sigma**2 + 1e-300) + _TOLERATED)
        return all(own + charge * self.usual.edf > least for own, charge in self._noises())

    def standing_out(self, sigma: float) -> float:
        """What the residuals' Haar contrasts would gain in deviance, beyond their cost."""
        levels = pywt.wavedec(self._of_points(self._scores), "haar", "periodization")
        scores = np.concatenate(levels) / max(sigma, 1e-50 * np.abs(self._scores).max(), 1e-150)
        return float(np.maximum(scores**2 - 2 * _CHARGE, 0).sum())

    def share(self, sharp: PlainFit, sigma: float, tolerance: float) -> float:
        share, kept = 1.0, self.unrefuted(sharp, tolerance)
        for lead in self._leads(sharp, sigma, self._noises()) if kept else [0.0]:
            if (share := min(share, kept * lead)) <= 0:
                return 0.0
        return share

    def beside_correlation(self, sharp: PlainFit, sigma: float) -> float:
        """From 1 down to 0, as the usual fit with AR(1) noise explains the rows better."""
        (lead,) = self._leads(sharp, sigma, [(self._autoregressive(self._scores, 1), _CHARGE)])
        return float(np.clip(1 + lead, 0, 1))

    def _leads(
        self, sharp: PlainFit, sigma: float, noises: Iterable[tuple[float, float]]
    ) -> Iterator[float]:
        """Over each ordinary noise in turn, in units of a decisive lead."""
        rows, noise = len(self.rows), max(sigma**2, 1e-20 * float(np.mean(self._scores**2)), 1e-300)
        scores, points = self._scores_of(sharp.curve), self.rows.points
        deviance = rows * np.log(noise) + scores @ scores / noise
        if (process := self.rows.given.process) is not None:
            whiten = process.whitener(points.positions, np.ones(points.size))
            means = self._of_points(scores)
            deviance += np.sum((whiten(means) ** 2 - means**2) / noise - 2 * np.log(whiten.taps[0]))
        for own, charge in noises:
            gap = own - deviance + charge * (self.usual.edf - sharp.edf) - 2 * charge
            yield float(gap / (_DECISIVE * rows))

    @property
    def tolerance(self) -> float:
        """Scattered rows and tied values bear a heavier burden of proof than a series does."""
        points = self.rows.points
        pairs = np.array([(gaps := np.diff(points.t))[1:], gaps[:-1]])
        evenness = np.mean(pairs.min(axis=0) / pairs.max(axis=0)) ** 2 * points.size / points.rows
        values = points.means(self.rows.y)
        evenness *= np.mean(values[1:] != values[:-1])  # equal values are not quiet ones
        if not self.rows.family.is_discrete:  # nor is a mass, such as the dry days of rainfall
            counts = np.sort(np.r_[0, np.unique(values, return_counts=True)[1]])
            evenness *= max(1 - 4 * (counts[-1] - counts[-2]) / len(values), 0)
        return float(_TOLERATED - (1 - evenness) / 2)

    def unrefuted(self, sharp: PlainFit, tolerance: float) -> float:
        """1 while its held-out loss is within `tolerance` times the spline's, and then fading."""
        return float(np.clip(1 - (self._held_out_ratio(sharp) - tolerance) / _FADE, 0, 1))

    def _noises(self) -> Iterator[tuple[float, float]]:
        """Each is worked out once, and only if those before it have left the question open."""
        return copy(self._remembered)

    @cached_property
    def _remembered(self) -> Iterator[tuple[float, float]]:
        return tee(self._each_noise(), 1)[0]

    def _each_noise(self) -> Iterator[tuple[float, float]]:
        """The deviance of the usual fit's residuals under each ordinary noise, and its charge."""
        scores, points, family = self._scores, self.rows.points, self.rows.family
        if not np.ptp(scores):
            yield -np.inf, _CHARGE
            return
        yield self._autoregressive(scores), _CHARGE
        if not family.can_straighten(self.rows.y):
            return  # counts so small that their own skew would pass for a tail
        sizes = log_mean(points.reweighted(None), np.abs(scores) / np.abs(scores).mean() + 1e-6)
        logs = points.at_rows(np.interp(points.t, sizes.knots, sizes.logs))
        uneven = self._autoregressive(scores / np.exp(logs)) + 2 * logs.sum()
        yield uneven + (_CHARGE - 1) * sizes.edf, _CHARGE
        yield _lognormal_deviance(scores) + 2 * (_CHARGE - 1), _CHARGE - 1
        handicap = len(scores) * self._like_its_peaks()
        if (lone := lone_values(scores, points.reweighted(None))).any():
            # One wild value on each side, which pays for its place and its size.
            is_wild = (lone != 0) & np.isin(lone, [lone.min(), lone.max()])
            rest = np.where(is_wild, 0, scores)
            cost = 2 * np.log(len(scores) * np.abs(scores[is_wild]) / rest.std() + 1).sum()
            yield self._autoregressive(rest) + cost + handicap, _CHARGE
        yield student_deviance(scores) + _CHARGE - 1 + handicap, _CHARGE - 1
        if points.size == points.rows:  # all three at once
            even = self._of_points(scores / np.exp(logs))
            shocks = np.r_[even[0], even[1:] - even[:-1] * (even[1:] @ even[:-1] / (even @ even))]
            deviance = min(student_deviance(shocks), _lognormal_deviance(shocks)) + 2 * logs.sum()
            cost = 6 * np.log(len(scores)) + (_CHARGE - 1) * (sizes.edf - 1)  # to earn each in full
            yield deviance + cost + handicap, _CHARGE

    def _like_its_peaks(self) -> float:
        """From 0 to 1: how far the largest residual is no taller than the usual fit's own peaks."""
        curve, side = self.usual.curve, np.sign(np.sum(self._scores**3))
        tallest = np.max(side * (curve - running_median(curve, AROUND)))
        left = self.rows.linearised(self.rows.y)[0] - self.rows.points.at_rows(curve)
        return float(support(2 * tallest, np.max(side * left, initial=1e-150)))

    def _autoregressive(self, scores: Floats, lags: int = MOST_LAGS) -> float:
        rows, points = len(scores), self.rows.points
        variance = max(float(np.mean(scores**2)), float(self.rows.family.is_discrete))
        means = self._of_points(scores)
        products = lag_products(means, points.positions, min(lags, points.size // 8))
        gains = -points.size * np.log1p(-(partial_autocorrelations(products) ** 2)) - _CHARGE + 1
        return rows * np.log(variance) + scores @ scores / variance - gains.cumsum().max(initial=0)

    def _of_points(self, scores: Floats) -> Floats:
        points = self.rows.points
        return points.sums(scores) / np.sqrt(points.sums(np.ones(len(scores))))

    @cached_property
    def _scores(self) -> Floats:
        return self._scores_of(self.usual.curve)

    def _scores_of(self, curve: Floats) -> Floats:
        """Deviance residuals."""
        rows, values = self.rows, self.rows.points.at_rows(curve)
        signs = np.sign(rows.y - rows.family.mean(rows.predictor(values)))
        return signs * np.sqrt(np.maximum(rows.deviances(values), 0))

    def _held_out_ratio(self, sharp: PlainFit) -> float:
        """The sharp fit's error over the spline's, in its mean size times its root mean square.

        Each point takes the detail from its two neighbours. For a fit that has followed pure noise
        the ratio is 1.5. The spline's errors are its residuals, allowing for its leverage.
        """
        t, detail = self.rows.points.t, sharp.curve - self.spline.curve
        between = np.zeros(len(t))
        along = (t[1:-1] - t[:-2]) / (t[2:] - t[:-2])
        between[1:-1] = detail[:-2] + along * (detail[2:] - detail[:-2])
        is_inner = self.rows.points.at_rows(np.arange(len(t)) % (len(t) - 1) > 0)
        rough, plain = (
            np.abs(own := self._scores_of(self.spline.curve + more)[is_inner]).sum()
            * np.linalg.norm(own)
            for more in (between, 0)
        )
        return float(rough / (plain + 1e-300) * (1 - min(self.spline.edf / len(t), 0.5)) ** 2)


def _lognormal_deviance(scores: Floats) -> float:
    """Skewed either way, from a floor at the best of a few distances beyond the last score."""
    deviances, some = [], scores[:: len(scores) // _ENOUGH + 1]
    for side in (some - scores.min(), scores.max() - some):
        for floor in (np.median(side) + 1e-9 * side.max()) * np.logspace(-2, 0.5, 6):
            logs = np.log(side + floor)
            deviances.append(len(scores) * (np.log(logs.var()) + 1 + 2 * logs.mean()))
    return float(min(deviances))
