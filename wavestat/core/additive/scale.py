"""The size of the noise: sigma for a linear model, and the dispersion for any other."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.noise.sigma import Sigma, differences, mad
from wavestat.core.noise.timeline import Timeline

_FULL_SAY = 0.3  # of the mean working weight


def pooled_sigma(told: Sequence[Sequence[Sigma]], group: Ints | None) -> Sigma:
    """From each term's smoothers; with a `group`, there is one for each of its levels."""
    counts = None if group is None else np.bincount(group)
    variances = [np.average([sigma.value**2 for sigma in term], weights=counts) for term in told]
    is_pooled = len({sigma.value for term in told for sigma in term}) > 1
    return Sigma(float(np.sqrt(np.mean(variances))), told[0][0].method + ", pooled" * is_pooled)


def dispersion(residuals: Floats, weights: Floats, edf: float) -> tuple[float, float]:
    """Pearson's estimate, and the standard error of its log."""
    rows = len(residuals)
    squares = residuals**2 * weights * rows / max(rows - edf, rows / 4)
    # One event where almost none is expected would swamp the rest, so such rows count for less.
    say = np.minimum(weights / np.mean(weights) / _FULL_SAY, 1)
    # Small counts have long tails, which make the estimate less sure than a Gaussian's would be.
    kurtosis = np.clip(np.var(say * squares) / (np.mean(say * squares) ** 2 + 1e-300), 2, 9)
    return float(np.average(squares, weights=say)), float(np.sqrt(kurtosis / max(rows - edf, 1)))


def first_dispersion(
    residuals: Floats, weights: Floats, curve: Floats | float, timeline: Timeline | None, edf: float
) -> tuple[float, float]:
    """A plain fit leaves features in its residuals, which differences along the time cancel."""
    estimate, error = dispersion(residuals, weights, edf)
    if timeline is None or timeline.points.size <= 16:
        return estimate, error
    points = timeline.points.reweighted(weights)
    sizes = np.abs(np.pad(differences(points.means(residuals + curve), points), 2, mode="reflect"))
    return min(estimate, float(np.mean(sizes[sizes < 4 * max(float(mad(sizes)), 1.0)] ** 2))), error
