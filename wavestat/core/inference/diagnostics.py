"""Tests of the assumptions on the noise.

An adaptive fit takes correlated noise and outliers for signal, which hides them from its
residuals. So these tests also look at the data themselves, in ways that jumps do not disturb.
"""

from __future__ import annotations

import numpy as np

from wavestat.core.arrays import Floats, normal_scores
from wavestat.core.inference.detail_rows import DetailRows
from wavestat.core.noise.sigma import OUTLIER, lone_outliers, mad
from wavestat.core.points import FEWEST_POINTS, Points
from wavestat.core.significance.multiscale import combine, scale_pvalues


def autocorrelation(
    data: Floats, residuals: Floats, points: Points, edf: float
) -> tuple[float, float]:
    """The residuals' lag-one correlation, and a p-value that also compares the finest levels."""
    from scipy.special import fdtr, ndtr

    n = len(residuals)
    lag_one = float(residuals[1:] @ residuals[:-1] / max(residuals @ residuals, 1e-300))
    # Smoothing alone pulls the correlation below zero, by up to about 1.5 edf / n.
    pvalue = 2 * ndtr(-np.sqrt(n) * max(lag_one, -1.5 * edf / n - lag_one, 0))
    transform = DetailRows(points)
    rows = transform.forward(data) / transform.noise
    limits = np.array([mad(rows[band]) for band in transform.bands]).repeat(transform.sizes)
    calm = ~transform.around(np.abs(rows) > np.sqrt(2 * np.log(n)) * limits)
    finest, second = (rows[band][calm[band]] for band in transform.bands[:2])
    if min(len(finest), len(second)) >= FEWEST_POINTS and finest.any():
        below = fdtr(len(second), len(finest), np.mean(second**2) / np.mean(finest**2))
        pvalue = 2 * min(pvalue, 2 * below, 2 * (1 - below))
    return lag_one, float(min(pvalue, 1))


def changing_variance(residuals: Floats) -> tuple[float, float]:
    """The noisiest quarter's sd over the calmest one's, and a rank test at all coarse scales."""
    spreads = [np.sqrt(np.mean(part**2)) for part in np.array_split(residuals, 4)]
    n = len(residuals)
    pvalues = scale_pvalues(_size_scores(residuals), np.ones(n), least_weight=min(32, n / 4))
    return float(max(spreads) / min(spreads)) if min(spreads) else 1.0, combine(pvalues).pvalue


def _size_scores(residuals: Floats) -> Floats:
    """Normal scores of the sizes, less what a shift of the residuals would do to them.

    Under skew, an error in the fitted mean would otherwise pass for a change in the spread.
    """
    sizes = np.sort(np.abs(residuals))
    scores, shift = normal_scores(sizes), np.median(sizes) / 2 + 1e-300
    down, own, up = (np.interp(np.abs(residuals + k * shift), sizes, scores) for k in (-1, 0, 1))
    return own - residuals * np.mean(up - down) / (2 * shift)


def heavy_tails(scores: Floats) -> tuple[float, float]:
    """The share of values that stand far beyond both neighbours, against a Gaussian's share."""
    from scipy.special import bdtrc, ndtr, owens_t

    n = len(scores) - 2
    count = lone_outliers(scores)
    cautious = OUTLIER * (1 - 1 / np.sqrt(n))  # sigma is only an estimate
    # Its two steps are normal with correlation one half, and Owen's T gives their joint tail.
    score = cautious / np.sqrt(2)
    chance = 2 * (ndtr(-score) - 2 * owens_t(score, 1 / np.sqrt(3)))
    return count / n, float(bdtrc(count - 1, n, chance)) if count else 1.0
