"""Tests for what is too narrow for smooth shapes to find: a short bump, or a quick wave.

Both work on windows of 1, 2, 4, ... distinct values of t, for many curves at once. Neither takes
the scores for normal or their variance for constant, and so one wild value is no evidence.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wavestat.core.arrays import Floats, Ints

_FEWEST_WINDOWS = 8  # side by side along a curve; wider ones are left to the smooth shapes
_SURROUND = 16  # points on each side of a window, at least, that show the noise around it
_FEWEST_POOLED = 2**17  # points that are left of a curve, where runs of them are merged for speed
_TILTS = np.sinh(np.linspace(-5, 5, 81)) / 4
_BINS_PER_UNIT = 32  # of asinh(score)


@dataclass(frozen=True)
class _Points:
    """The distinct t of each curve in turn."""

    curve: Ints
    first: Ints  # of each curve, and then the number of points
    totals: Floats  # (power, point): running sums of the scores to the powers 0, 1, 2 and 4

    def windows(self) -> Iterator[tuple[int, Ints, Ints]]:
        """Each width, the starts of its overlapping windows, and their places in a curve."""
        sizes, starts, width = np.diff(self.first), np.arange(len(self.curve)), 1
        places, size = starts - self.first[self.curve], sizes[self.curve]
        while len(starts):
            yield width, starts, places
            width *= 2
            fits = (places + width <= size) & (width * _FEWEST_WINDOWS <= size)
            kept = np.flatnonzero(fits & (places & max(width // 4 - 1, 0) == 0))
            starts, places, size = starts[kept], places[kept], size[kept]

    def sums(self, starts: Ints, stops: Ints, powers: int = 4) -> Floats:
        totals = self.totals[:powers]
        return totals.take(stops, axis=1) - totals.take(starts, axis=1)


def fine_pvalues(scores: Floats, t: Floats, curve: Ints) -> Floats:
    """(test, curve): for a bump and for a wave. Rows are in order of their curve, and then of t."""
    rms = np.sqrt(np.bincount(curve, scores**2) / np.bincount(curve))
    scores = scores / (rms[curve] + 1e-300)
    is_first = np.r_[True, curve[1:] != curve[:-1]]
    starts = np.flatnonzero(is_first | np.r_[True, t[1:] != t[:-1]])
    if (run := len(starts) // len(rms) // _FEWEST_POOLED) > 1:
        is_first[starts[::run]] = True
        starts = np.flatnonzero(is_first)
    totals = np.zeros((4, len(starts) + 1))
    totals[0] = np.r_[starts, len(t)]
    for total, values in zip(totals[1:], (scores, squares := scores**2, squares**2), strict=True):
        np.cumsum(np.add.reduceat(values, starts), out=total[1:])
    points = _Points(curve[starts], np.searchsorted(curve[starts], np.arange(len(rms) + 1)), totals)
    windows, tilted = list(points.windows()), _tilted(scores)
    bumps = [_bump(points, width, starts, tilted) for width, starts, _ in windows]
    waves = [_wave(points, width, at[place & (width - 1) == 0]) for width, at, place in windows[1:]]
    return np.array([_bonferroni(bumps, len(rms)), _bonferroni(waves, len(rms))])


def _bonferroni(scales: list[Floats], curves: int) -> Floats:
    """Over the scales that each curve has; the others are NaN."""
    pvalues = np.reshape(scales, (-1, curves))
    least = np.fmin.reduce(pvalues, axis=0, initial=1.0)
    return np.minimum(least * np.maximum(np.isfinite(pvalues).sum(axis=0), 1), 1)


def _tilted(scores: Floats) -> tuple[Floats, Floats]:
    """Means of k draws from these scores, and each one's normal score over the root of k.

    That is the signed root of the likelihood ratio of the exponential tilt with that mean.
    """
    bins = np.round(np.arcsinh(scores) * _BINS_PER_UNIT).astype(int)
    counts, sums = np.bincount(bins - bins.min()), np.bincount(bins - bins.min(), scores)
    values, shares = sums[counts > 0] / counts[counts > 0], counts[counts > 0] / len(scores)
    exponents = _TILTS[:, None] * values
    largest = exponents.max(axis=1)
    masses = shares * np.exp(exponents - largest[:, None])
    means = masses @ values / masses.sum(axis=1)
    rates = _TILTS * means - largest - np.log(masses.sum(axis=1))
    return means, np.sign(_TILTS) * np.sqrt(2 * np.maximum(rates, 0))


def _bump(points: _Points, width: int, starts: Ints, tilted: tuple[Floats, Floats]) -> Floats:
    """The most unlikely mean of a window, if its rows were drawn from all the scores.

    A mean counts as far as it stands out from the rows around it, and for less where the rows
    there scatter more than the rest.
    """
    from scipy.special import ndtr

    count, total = points.sums(starts, starts + width, 2)
    curves = len(points.first) - 1
    tries = np.bincount(points.curve[starts], count > 1, curves)
    starts = starts[(count > 1) & (total**2 > 4 * count)]  # no other can be the one that counts
    curve, reach = points.curve[starts], max(2 * width, _SURROUND)
    inside = points.sums(starts, starts + width, 3)
    low = np.maximum(starts - reach, points.first[curve])
    around = points.sums(low, np.minimum(starts + width + reach, points.first[curve + 1]), 3)
    level = (around[1] - inside[1]) / np.maximum(around[0] - inside[0], 1)
    mean = inside[1] / inside[0]
    variance = np.maximum((around[2] - inside[1] * mean) / (around[0] - 1), 1)
    mean = np.clip(mean - level, np.minimum(mean, 0), np.maximum(mean, 0)) / np.sqrt(variance)
    largest = np.zeros(curves)
    np.maximum.at(largest, curve, np.abs(np.interp(mean, *tilted)) * np.sqrt(inside[0]))
    return np.where(tries > 0, 2 * ndtr(-largest) * tries, np.nan)


def _wave(points: _Points, width: int, starts: Ints) -> Floats:
    """The energy of one scale's Haar contrasts, less the part that each row has by itself.

    What is left is a sum of products of different rows, whose variance their squares give.
    """
    from scipy.special import gammaincc

    middles = starts + width // 2
    left, right = points.sums(starts, middles), points.sums(middles, starts + width)
    ratio = right[0] / left[0]
    excess = (left[1] * ratio - right[1]) ** 2 / ratio - (own := left[2] * ratio + right[2] / ratio)
    pairs = np.maximum(own**2 - left[3] * ratio**2 - right[3] / ratio**2, 0)
    curve, curves, count = points.curve[starts], len(points.first) - 1, left[0] + right[0]
    energy, second, third = (
        np.bincount(curve, values, curves)
        for values in (excess / count, pairs / count**2, pairs**1.5 / count**3)
    )
    # A chi-square with the same three cumulants.
    is_tested = second > 1e-9
    unit = np.where(is_tested, third, 1) / np.where(is_tested, second, 1)
    df = np.where(is_tested, second / unit**2, np.nan)
    return gammaincc(df / 2, np.maximum(df + energy / unit, 0) / 2)
