"""The upper tail of a weighted sum of chi-squares, over an estimated variance."""

from __future__ import annotations

import numpy as np

from wavestat.core.arrays import Floats

_HALVINGS = 48
_MOST_DF = 1e7  # as good as a known variance


def upper_tail(statistics: Floats, weights: Floats, dfs: Floats) -> Floats:
    """P(sum of weights x chi2(1) > statistic x chi2(df) / df), with the weights on the last axis.

    By a saddlepoint (Kuonen 1999), whose relative error stays small however far out the tail is.
    """
    from scipy.special import ndtr

    weights, dfs = np.maximum(weights, 0), np.minimum(dfs, _MOST_DF)
    largest = weights.max(axis=-1, keepdims=True)
    top = np.maximum(largest[..., 0], 1e-30 * statistics + 1e-300)
    below = np.maximum(statistics / top, 1e-12) / dfs
    weights = np.where(largest > 0, weights / np.where(largest > 0, largest, 1), 1.0)

    # Twice the saddlepoint lies between -1 / below and 1. Bisect the log of its distance from 1.
    low, width = -np.log(1 + dfs), np.log1p(1 / below) + np.log(1 + dfs)
    for _ in range(_HALVINGS):
        width = width / 2
        point = -np.expm1(low + width)
        tilted = weights / (1 - point[..., None] * weights)
        low = low + width * (tilted.sum(axis=-1) * (1 + point * below) > dfs * below)

    exponent = np.log1p(-point[..., None] * weights).sum(axis=-1) + dfs * np.log1p(point * below)
    curvature = np.sum(tilted**2, axis=-1) + dfs * (below / (1 + point * below)) ** 2
    root = np.sign(point) * np.sqrt(np.maximum(exponent, 0))
    # At the centre the correction is 0 / 0, and its limit is a sixth of the skewness.
    is_central = np.abs(root) < 1e-3
    skew = (np.sum(tilted**3, axis=-1) - dfs * below**3) / curvature**1.5 * np.sqrt(8)
    safe = np.where(is_central, 1.0, root)
    ratio = np.where(is_central, 1.0, point * np.sqrt(curvature / 2) / safe)
    return ndtr(-root - np.where(is_central, skew / 6, np.log(ratio) / safe))
