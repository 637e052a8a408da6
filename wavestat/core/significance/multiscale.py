"""The result of a test, and a test that independent normal values have a constant mean.

Weighted Haar contrasts are independent under the null, for any n and any weights. So is each
level's share of the energy left after the coarser levels, which has a beta distribution. One
more test, of the largest contrast, catches a lone spike. Šidák's rule combines them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wavestat.core.arrays import Floats


@dataclass(frozen=True)
class TestResult:
    __test__ = False  # not for pytest to collect

    statistic: float  # the strongest evidence of any one of its parts, as a two-sided normal score
    pvalue: float


def scale_pvalues(values: Floats, weights: Floats, least_weight: float = 0.0) -> list[float]:
    """Independent p-values, one for each scale.

    Contrasts with less than `least_weight` behind them are too far from normal to test, and count
    as noise.
    """
    from scipy.special import betainc

    # Sums of squares with their df: of contrasts that are near normal, and of the others.
    noise, thin = np.zeros(2), np.zeros(2)
    pvalues, largest, tested = [], 0.0, 0
    for level, support in _haar_squares(values, weights):
        is_tested = support >= least_weight
        squares = level[is_tested]
        if len(squares) < len(level):
            thin += level[~is_tested].sum(), len(level) - len(squares)
        if len(squares):
            total = squares.sum()
            # Long-tailed contrasts measure the noise well enough only if they are many.
            energy, df = noise + thin * (noise[1] < 30 and thin[1] >= 10 * len(squares))
            if df > 0:
                share = energy / (energy + total) if total else 1.0
                pvalues.append(float(betainc(df / 2, len(squares) / 2, share)))
            noise += total, len(squares)
            largest, tested = max(largest, squares.max()), tested + len(squares)
    energy, df = noise + thin
    if tested and energy > 0:
        single = betainc((df - 1) / 2, 0.5, max(1 - largest / energy, 0))
        pvalues.append(at_least_one(single, tested))
    return pvalues


def combine(pvalues: Sequence[float]) -> TestResult:
    least = min(pvalues, default=1.0)
    return TestResult(normal_score(least), at_least_one(least, len(pvalues)))


def normal_score(pvalue: float) -> float:
    from scipy.special import ndtri

    return abs(float(ndtri(max(pvalue, 1e-300) / 2)))


def at_least_one(chance: float, tries: float) -> float:
    return 1.0 if chance >= 1 else float(-np.expm1(tries * np.log1p(-chance)))


def _haar_squares(values: Floats, weights: Floats) -> list[tuple[Floats, Floats]]:
    """Squared contrasts of neighbouring halves, finest first, with the weight behind each."""
    levels = []
    while len(values) > 1:
        # Cut a length that is not a power of two evenly, so that every later level is balanced.
        pairs = len(values) - 2 ** ((len(values) - 1).bit_length() - 1)
        left = np.arange(pairs) * (len(values) - pairs) // pairs + np.arange(pairs)
        right, is_kept = left + 1, np.ones(len(values), dtype=bool)
        one, other, gaps = weights[left], weights[right], values[right] - values[left]
        share = other / (one + other)
        levels.append((gaps**2 * one * share, 4 * one * share))
        is_kept[right], merged = False, left - np.arange(pairs)
        values, weights = values[is_kept], weights[is_kept]
        values[merged] += gaps * share
        weights[merged] += other
    # A first level of a few pairs is too thin to stand for the noise on its own.
    if len(levels) > 2 and len(levels[0][0]) < len(levels[1][0]):
        levels[:2] = [(np.r_[levels[0][0], levels[1][0]], np.r_[levels[0][1], levels[1][1]])]
    return levels
