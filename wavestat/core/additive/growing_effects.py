"""A variance curve must not turn an effect into that of the quiet rows.

As animals grow, both their spread and a diet's effect do. Weights would then measure the diet at
birth. So the curve is given up as far as weighting would move a slope, by Hausman's check.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.covariates import Covariates
from wavestat.core.noise.heteroscedastic import VarianceCurve
from wavestat.core.noise.model import Noise
from wavestat.core.noise.part import support


def keeping_slopes(
    curves: list[VarianceCurve], covariates: Covariates, residuals: Floats
) -> list[VarianceCurve]:
    x, rows = covariates.x, len(residuals)
    if not (curves and x.shape[0]):
        return curves
    weights = 1 / (Noise(tuple(curves)).variances(covariates) + np.zeros(rows))
    pulls, means = (weights / weights.mean() - 1) * residuals, x @ np.ones(rows) / rows
    variances = (x * x) @ pulls**2 - 2 * means * (x @ pulls**2) + means**2 * (pulls @ pulls)
    largest = np.max((x @ pulls - means * pulls.sum()) ** 2 / (np.abs(variances) + 1e-300))
    if not (kept := 1 - float(support(largest, np.log(rows * len(means))))):
        return []
    return [replace(own, sds=[sds**kept for sds in own.sds], edf=kept * own.edf) for own in curves]
