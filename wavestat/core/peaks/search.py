"""Finding peaks: among the maxima of the sharp fit, and then in what the baseline leaves."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wavestat.core.arrays import Floats, Ints, Mask
from wavestat.core.linalg import Whitener
from wavestat.core.noise.sigma import running_median
from wavestat.core.peaks.baseline import Baseline
from wavestat.core.peaks.bells import Bells, bell, information, least_z, local_z, pvalues
from wavestat.core.peaks.extents import free_points, valleys
from wavestat.core.peaks.noise import WHITE, PeakNoise
from wavestat.core.peaks.profile import Profile
from wavestat.core.points import FEWEST_POINTS

_WINDOW = 3  # widths on each side, in which a bell is tested
_BROAD = 0.1  # of the range of t
_FEET = 1.4  # widths from the middle, where a broad peak is down and a wave has risen again
_NARROWER = 8  # times
_LEVELLED = 6  # stretches in a curve, each with its own slope
_LONGEST_MEDIAN = 256  # points on each side
_SCANNED = 2.0 ** np.array([0, 1, 1.5, 2, 2.5])  # widths in cells; the last two in every octave


class Search:
    """The maxima of the sharp fit; and, away from those, the maxima of that fit once levelled."""

    def __init__(self, t: Floats, values: Floats, sharp: Floats, rounding: float) -> None:
        level, self.widest = levelled(t, sharp)
        self.t, self.plain = t, _Maxima(t, values, sharp, rounding)
        self.tilted = _Maxima(t, values, level, rounding)

    def significant(self, noise: PeakNoise, alpha: float) -> Bells:
        t, found, tilted = self.t, self.plain.significant(noise, alpha), self.tilted
        reach = np.searchsorted(t, t[found.top] + 2 * found.width * [[-1], [1]]).clip(0, len(t) - 1)
        is_new = free_points(len(t), *reach)[tilted.top] & (tilted.width <= self.widest)
        return found + tilted.significant(noise, alpha, is_new)


class _Maxima:
    """Of a smooth curve. Each is tested in the data, since the smoother has chosen it."""

    def __init__(self, t: Floats, values: Floats, sharp: Floats, rounding: float) -> None:
        from scipy.signal import find_peaks

        self.t, self.values = t, values
        # Of equal tops only the first is the highest, so a tie makes one peak and not two.
        self.sharp = np.round(sharp / rounding) * rounding - np.linspace(0, rounding / 2, len(t))
        self.top, found = find_peaks(self.sharp, prominence=rounding, width=0)
        self.prominence, self.points = found["prominences"], np.maximum(found["widths"], 1)
        left, right = (np.interp(found[k], np.arange(len(t)), t) for k in ("left_ips", "right_ips"))
        self.width, self.middle = right - left, (left + right) / 2
        feet = self.middle + _FEET * self.width * [[-1], [1]]
        rises = np.interp(feet, t, self.sharp, np.inf, np.inf) - self.sharp[self.top]
        is_few = self.points <= FEWEST_POINTS
        self.may_be_broad = np.all(rises < -0.75 * self.prominence, axis=0) | is_few

    def significant(self, noise: PeakNoise, alpha: float, among: Mask | bool = True) -> Bells:
        """A z is at most that of a bell as high as the prominence, so a step has none."""
        t, least = self.t, least_z(len(self.t), alpha)
        most = self._most(self.prominence, np.arange(len(self.top)), 1.0, noise)
        if not len(tried := np.flatnonzero((most > least) & among)):
            return Bells.none()
        z, share, top = self._best_widths(tried, noise, least)
        z, width = np.minimum(z, most[tried]), self.width[tried] * share
        points = np.maximum(self.points[tried] * share, 1)
        found = Bells(top, width, z, pvalues(z, top, points, noise, noise.skew))
        is_hump = np.maximum(width, self.width[tried] * (share >= 0.5)) > _BROAD * (t[-1] - t[0])
        is_hump &= ~self.may_be_broad[tried]
        return _without_humps(t, found[(found.pvalue <= alpha) & ~is_hump] + Bells.none())

    def _best_widths(
        self, tried: Ints, noise: PeakNoise, least: float
    ) -> tuple[Floats, Floats, Ints]:
        """Each one's z, its width as a share of that at half prominence, and its centre.

        It is the narrowest significant width that matches better than the next, since a peak
        that stands on a hump has the hump's prominence.
        """
        t, top, prominence = self.t, self.top[tried], self.prominence[tried]
        # A window stops at the valley before a greater neighbour.
        between, limits = valleys(self.sharp, top), np.tile([[0], [len(t) - 1]], len(top))
        limits[0, 1:] = np.where(prominence[:-1] > prominence[1:] / 2, between, 0)
        limits[1, :-1] = np.where(prominence[1:] > prominence[:-1] / 2, between, len(t) - 1)
        middle = np.searchsorted(t, self.middle[tried] + (t[top - 1] - t[top]) / 2).clip(*limits)
        is_flat = self.sharp[top] - self.sharp[middle] < prominence / _NARROWER
        centres = np.where(is_flat, middle, top).clip(1, len(t) - 2)
        best, shares, chosen = np.full(len(top), -np.inf), np.ones(len(top)), centres.copy()
        wider, share, white = best.copy(), 1.0, replace(noise, process=WHITE)
        while len(own := np.flatnonzero(self.points[tried] * share > 0.5)):
            centre, width = (centres if share == 1 else top)[own], self.width[tried[own]] * share
            reach = np.searchsorted(t, t[centre] + _WINDOW * width * [[-1], [1]])
            reach = np.array([np.minimum(reach[0], centre - 4), np.maximum(reach[1], centre + 4)])
            rows = reach.clip(*limits[:, own])
            is_bent = np.all(rows == reach.clip(0, len(t) - 1), axis=0)
            about = centre, width, rows, is_bent
            z = match = local_z(t, self.values, white, *about)
            if noise.process.reach:
                z = local_z(t, self.values, noise, *about)
            if share < 1:  # the edge of a flat top is no narrow peak
                z = np.minimum(z, self._most(self._drops(centre, rows), tried[own], share, noise))
            is_better = (z > least) & (match > wider[own])
            is_taken = np.where(best[own] > least, is_better, z > best[own])
            taken = own[is_taken]
            best[taken], shares[taken], chosen[taken] = z[is_taken], share, centre[is_taken]
            wider[own], share = match, share / 2
        return best, shares, chosen

    def _most(self, heights: Floats, which: Ints, share: float, noise: PeakNoise) -> Floats:
        """The z of a bell so high, at these maxima and at this share of their widths."""
        squares = information(self.points[which] * share, noise.process)
        return heights * np.sqrt(squares / noise.variances[self.top[which]])

    def _drops(self, top: Ints, rows: Ints) -> Floats:
        """The prominence of each top within its window."""
        edges = np.column_stack([rows[0], top, rows[1] + 1]).ravel()
        lowest = np.minimum.reduceat(np.r_[self.sharp, 0], edges).reshape(-1, 3)
        return self.sharp[top] - lowest[:, :2].max(axis=1)


def levelled(t: Floats, sharp: Floats) -> tuple[Floats, float]:
    """The curve less its usual slope, and the widest peak that this leaves whole.

    A peak on a steep baseline is a maximum only here. A step stays a step.
    """
    steps, reach = np.diff(t), min(len(t) // (2 * _LEVELLED) + 1, _LONGEST_MEDIAN)
    slopes = running_median(np.diff(sharp) / steps, reach)
    return sharp - np.r_[0, np.cumsum(slopes * steps)], reach * float(np.median(steps)) / 2


def _without_humps(t: Floats, found: Bells) -> Bells:
    """What carries several much narrower peaks is their baseline."""
    first, last = np.searchsorted(t[found.top], t[found.top] + found.width * [[-1], [1]])
    carried = [
        np.count_nonzero(found.width[a:b] * _NARROWER < width)
        for a, b, width in zip(first, last, found.width, strict=True)
    ]
    return found[np.array(carried, int) < 2]


def faint_peaks(profile: Profile, baseline: Baseline, alpha: float) -> Bells:
    """Those that only a baseline from many points can show, by a scan of its residuals."""
    t, noise, is_free = profile.t, baseline.noise, baseline.is_free
    residuals, found = baseline.residuals * is_free, []
    is_open = is_free.copy()
    for top, points in _scan(residuals, noise, 0.8 * least_z(len(t), alpha)):
        reach = int(np.ceil(points))
        if top < reach or top + reach >= len(t) or not is_open[top - reach : top + reach + 1].all():
            continue
        near = slice(max(top - _WINDOW * reach, 0), min(top + _WINDOW * reach + 1, len(t)))
        x = (np.arange(near.start, near.stop) - top) / points
        z = _score(t[near], bell(x) * is_free[near], near, baseline)
        skew = noise.skew + _family_skew(profile, baseline, top)
        pvalue = pvalues(np.array([z]), np.array([top]), np.array([points]), noise, skew)[0]
        if pvalue <= alpha and _falls_on_both_sides(x, near, baseline):
            found.append((top, points * (t[top + reach] - t[top - reach]) / (2 * reach), z, pvalue))
            is_open[top - reach : top + reach + 1] = False
    tops, *rest = np.reshape(found, (-1, 4)).T
    return Bells(tops.astype(int), *rest)


def _scan(residuals: Floats, noise: PeakNoise, least: float) -> list[tuple[int, float]]:
    """The places and widths at which a bell matches best, from the strongest down."""
    scores, weights = noise.whitener.precision(residuals), 1 / noise.variances
    run, widths, found = 1, _SCANNED, []
    while len(widths := widths[widths * run <= max(_BROAD * len(residuals), 1)]):
        gains = information(widths * run, noise.process) / run
        for width, gain in zip(widths, gains, strict=True):
            kernel = bell(np.arange(-int(1.5 * width), int(1.5 * width) + 1) / width)
            z = np.convolve(scores, kernel, "same") / np.sqrt(weights * gain)
            high = np.flatnonzero(z[1:-1] > least) + 1
            high = high[(z[high] >= z[high - 1]) & (z[high] > z[high + 1])]
            found += [(-z[k], k * run + run // 2, width * run) for k in high]
        scores, weights = (v[: len(v) - 1 : 2] + v[1::2] for v in (scores, weights))
        run, widths = 2 * run, _SCANNED[-2:]
    return [(top, width) for _, top, width in sorted(found)]


def _score(t: Floats, shape: Floats, near: slice, baseline: Baseline) -> float:
    """The score test for adding this shape to the baseline, which has taken a part of it."""
    multiples = Whitener(baseline.noise.whitener.taps[:, near]).precision(shape)
    whole = float(multiples @ shape)
    left = max(whole - baseline.spline.variance_of_sum(t, multiples), whole / 2)
    return float(multiples @ (baseline.residuals * baseline.is_free)[near]) / np.sqrt(left)


def _family_skew(profile: Profile, baseline: Baseline, top: int) -> float:
    """In an exponential family, the third cumulant follows from the variance function's slope."""
    mean, family = baseline.mean[top : top + 1], profile.family
    sd = np.sqrt(baseline.noise.variances[top] * profile.variance(mean))
    slope = (family.variance(mean + sd) - family.variance(mean - sd)) / 2
    return float(profile.sign * (slope / profile.variance(mean))[0])


def _falls_on_both_sides(x: Floats, near: slice, baseline: Baseline) -> bool:
    """Unlike the overshoot at a step. The slope that both sides show is allowed for."""
    y = baseline.residuals[near] + baseline.values[near]
    sides: list[Mask] = [x <= -1, x >= 1]
    slopes = [np.gradient(baseline.values[near])[side].mean() for side in sides]
    y = y - np.median([*slopes, 0]) * np.arange(len(y))
    drops = [y[np.abs(x) <= 0.5].mean() - y[side].mean() for side in sides]
    return bool(min(drops) > max(drops) / _WINDOW)
