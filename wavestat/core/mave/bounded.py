"""A mean that its family confines, such as a probability."""

from __future__ import annotations

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.families import Family

_FARTHEST = 5.0  # standard errors outside the range; beyond that the ratios lose their digits


def within_bounds(family: Family, mean: Floats, se: Floats) -> tuple[Floats, Floats]:
    """The mean and sd of a normal estimate, given that the truth is in the family's range."""
    from scipy.special import ndtr

    if family.is_linear:
        return mean, se
    (low, high), sd = family.bounds, np.maximum(se, 1e-12)
    centre = np.clip(mean, low - _FARTHEST * sd, high + _FARTHEST * sd)
    ends = np.clip(np.array([low - centre, high - centre]) / sd, -40, 40)
    densities = np.exp(-(ends**2) / 2) / np.sqrt(2 * np.pi) / (ndtr(ends[1]) - ndtr(ends[0]))
    shift = densities[0] - densities[1]
    variance = 1 + ends[0] * densities[0] - ends[1] * densities[1] - shift**2
    return centre + sd * shift, sd * np.sqrt(np.maximum(variance, 0))
