"""How loud a whitened residual is at each scale and place, and how far to trust it there.

Each estimate is pulled to the one above it (the noise, a level, a wide window, a narrow one)
unless it clearly differs. So white noise gets equal weights, and loses no efficiency.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from wavestat.core.arrays import Floats

# Evidence is twice a log likelihood ratio. These constants were set on simulated curves whose
# features a covariate shares, and on effects planted in real series.
_LEVEL_EVIDENCE = 3.0
_WINDOWS = ((12, 7.0), (1, 5.0))  # the half-width in coefficients, and the evidence that it needs
_FEATURE_EVIDENCE = 7.0
_QUIETEST = 0.9  # of its level; a place that seems quieter is mostly lucky
_TRUSTED = 1.3  # times the noise; a louder place may share a feature with a covariate
_LOWER_QUARTILE = 0.535  # of a mean of five squared normal values


@dataclass(frozen=True)
class Loudness:
    noise: float
    variances: list[Floats]  # for each band, by position
    trusts: list[Floats]


def measure_loudness(
    energies: list[Floats],
    shares: list[Floats],
    ties: tuple[float, int],
    floor: float,
    known: float | None,
    is_tamed: bool = False,
) -> Loudness:
    """`shares` is the energy of unit noise, and `ties` a sum of squares with its df.

    Where long tails have been tamed, single places have had their weights already.
    """
    typical, counts = np.transpose([_typical(*pair) for pair in zip(energies, shares, strict=True)])
    scatter, tied = ties
    noise = (counts[0] * typical[0] + scatter) / (counts[0] + tied) + floor
    agree = (_chance_of_equal(typical / noise, counts, _LEVEL_EVIDENCE) * counts)[:-1]
    noise = (
        known
        or (agree @ typical[:-1] + scatter + 1e-9 * noise) / (agree.sum() + tied + 1e-9) + floor
    )
    levels = np.maximum(_towards(noise, typical, counts, _LEVEL_EVIDENCE), known or floor)
    # The plain curves have emptied the coarse levels, which are no quieter for that.
    for finer, coarser in pairwise(range(len(levels))):
        levels[coarser] = max(levels[coarser], min(levels[finer], noise))
    variances, trusts = [], []
    for energy, share, level in zip(energies, shares, levels, strict=True):
        variance = np.full(len(energy), level)
        for reach, evidence in _WINDOWS[:1] if is_tamed else _WINDOWS:
            local = _towards(variance, *_local_mean(energy, share, reach), evidence)
            variance = np.maximum(local, _QUIETEST * level)
        variances.append(variance)
        # A loud level may be dense with features, or hold a season: it is half trusted.
        trusts.append(np.minimum(1, _TRUSTED * np.sqrt(level) * np.sqrt(noise) / variance) ** 2)
    return Loudness(noise, variances, trusts)


def _typical(energy: Floats, share: Floats) -> tuple[float, float]:
    """A level's mean energy away from its loud places, and the count behind it."""
    local, count = _local_mean(energy, share, 2)
    quiet = np.quantile(local[share > 0.5 * share.max()], 0.25) / _LOWER_QUARTILE
    calm = _chance_of_equal(np.clip(local / (quiet + 1e-150), 1, 1e6), count, _FEATURE_EVIDENCE)
    return float(calm @ energy / (calm @ share)), float(calm @ share)


def _local_mean(energy: Floats, share: Floats, reach: int) -> tuple[Floats, Floats]:
    """Under a triangular window, and the number of coefficients that each mean is worth."""
    from scipy.ndimage import correlate1d

    window = 1 - np.abs(np.arange(-reach, reach + 1)) / (reach + 1)
    mass = correlate1d(share, window, mode="wrap") + 1e-9
    return correlate1d(energy, window, mode="wrap") / mass, mass * window.sum() / (window @ window)


def _chance_of_equal(ratio: Floats, count: Floats, evidence: float) -> Floats:
    """That a mean square of so many values, this many times a variance, has that variance."""
    deviance = count * (ratio - 1 - np.log(ratio + 1e-300))
    return 1 / (1 + np.exp(np.minimum(deviance - evidence, 200) / 2))


def _towards(variance: Floats | float, seen: Floats, count: Floats, evidence: float) -> Floats:
    return seen + _chance_of_equal(seen / variance, count, evidence) * (variance - seen)
