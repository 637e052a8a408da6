"""The coefficients that a fit reports, level by level."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wavestat.core.arrays import Floats, Mask
from wavestat.core.wavelets.basis import Basis


@dataclass(frozen=True)
class Level:
    """One level of the decimated transform; every array runs over its positions."""

    level: int
    locations: Floats
    empirical: Floats
    fitted: Floats
    kept: Mask
    sigma: float  # the typical noise of a coefficient


def describe_levels(
    basis: Basis, empirical: Sequence[Floats], fitted: Sequence[Floats], mean: float, sigma: float
) -> list[Level]:
    """The scaling coefficients of the uncentred curve, then the details from the coarsest."""
    # With no exact zeros to count, a coefficient is kept if more than its noise is left.
    has_zeros = np.mean(fitted[0] == 0) > 0.1 and sigma > 0
    levels = []
    for band in reversed(range(basis.depth + 1)):
        is_scaling = band == basis.depth
        lift = is_scaling * mean * 2 ** (basis.depth / 2)
        seen, left = (basis.inside(bands[band], band)[0] + lift for bands in (empirical, fitted))
        noise = sigma * np.ravel(basis.inside(basis.noise[band], band))
        floor = 0 if has_zeros else np.maximum(noise, 1e-9 * np.abs(empirical[-1]).max())
        level = basis.j0 if is_scaling else basis.level(band)
        kept = (np.abs(left) > floor) | is_scaling
        levels.append(
            Level(level, basis.locations(band), seen, left, kept, float(np.median(noise)))
        )
    return levels
