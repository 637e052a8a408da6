"""Finding peaks among the maxima of the sharp fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wavestat.core.arrays import Floats, Ints, Mask
from wavestat.core.noise.sigma import running_median
from wavestat.core.peaks.bells import (
    Bells,
    beyond_baseline,
    information,
    least_z,
    local_z,
    pvalues,
)
from wavestat.core.peaks.extents import free_points, valleys
from wavestat.core.peaks.noise import WHITE, PeakNoise
from wavestat.core.points import FEWEST_POINTS

WINDOW = 3  # widths on each side, in which a bell is tested
BROAD = 0.1  # of the range of t
_FEET = 1.4  # widths from the middle, where a broad peak is down and a wave has risen again
_NARROWER = 8  # times
_LEVELLED = 6  # stretches in a curve, each with its own slope
_LONGEST_MEDIAN = 256  # points on each side


class Search:
    """The maxima of the sharp fit; and, away from those, the maxima of that fit once levelled."""

    def __init__(self, t: Floats, values: Floats, sharp: Floats, rounding: float) -> None:
        level, self.widest = levelled(t, sharp)
        self.t, self.plain = t, _Maxima(t, values, sharp, rounding)
        self.tilted = _Maxima(t, values, level, rounding)
        self.levelled_values = values - (sharp - level)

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
        is_hump = np.maximum(width, self.width[tried] * (share >= 0.5)) > BROAD * (t[-1] - t[0])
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
            reach = np.searchsorted(t, t[centre] + WINDOW * width * [[-1], [1]])
            reach = np.array([np.minimum(reach[0], centre - 4), np.maximum(reach[1], centre + 4)])
            rows = reach.clip(*limits[:, own])
            is_bent = np.all(rows == reach.clip(0, len(t) - 1), axis=0)
            about = centre, width, rows, is_bent
            z = match = local_z(t, self.values, white, *about)
            if noise.process.reach:
                z = local_z(t, self.values, noise, *about)
            if share < 1:  # the edge of a flat top is no narrow peak
                z = np.minimum(z, self._most(self._drops(centre, rows), tried[own], share, noise))
            z = z * beyond_baseline(centre, self.points[tried[own]] * share, noise)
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
