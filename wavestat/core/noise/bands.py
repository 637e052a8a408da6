"""The variance of a series in bands of frequency, away from its jumps, peaks and seasons."""

from __future__ import annotations

from functools import cache

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.noise.autoregression import FREQUENCIES
from wavestat.core.noise.sigma import mad, running_median
from wavestat.core.noise.spikes import local_sd
from wavestat.core.wavelets.taps import filters

_WAVELET = "db3"
_LEVELS = 7
_FEATURE = 4.0  # sds beyond which a step or a coefficient belongs to the curve
_PEAK = 5.0  # the same for a cosine, whose neighbours give a rougher sd
_FEWEST = 6  # coefficients in a band


@cache
def _bank() -> list[tuple[Floats, float]]:
    """The taps of each band, finest first, and its share of the frequencies.

    They are wavelet levels, with the finest split in two: it holds half of the evidence.
    """

    def spread(taps: Floats, spacing: int) -> Floats:
        return np.kron(taps, np.eye(spacing)[0])[: (len(taps) - 1) * spacing + 1]

    low, high = filters(_WAVELET)
    bank, passed = [(np.convolve(high, spread(half, 2)), 0.25) for half in filters("db2")], low
    for level in range(1, _LEVELS):
        bank.append((np.convolve(passed, spread(high, 2**level)), 0.5 ** (level + 1)))
        passed = np.convolve(passed, spread(low, 2**level))
    return bank


@cache
def band_gains() -> Floats:
    """(band, frequency): the weights with which each band averages a spectrum."""
    gains = np.abs([np.fft.rfft(taps, 2 * len(FREQUENCIES) - 2) for taps, _ in _bank()]) ** 2
    return gains / gains.sum(axis=1, keepdims=True)


def band_variances(series: Floats, weights: Floats) -> tuple[Floats, Floats, float]:
    """For as many bands as the series can fill, the variance and the count that it rests on.

    Last comes the share of the steps that were jumps or outliers.
    """
    from scipy.ndimage import maximum_filter1d

    steps = _large_steps(series)
    series = _without_seasons(series - np.r_[0, np.cumsum(steps)])
    is_feature, found = np.zeros(len(series), dtype=bool), list[tuple[float, float]]()
    variances, is_even = 1 / weights, np.ptp(weights) == 0
    for taps, share in _bank():
        if len(series) - len(taps) < _FEWEST / share and len(found) > 2:
            break
        scores = np.convolve(series, taps, "valid")
        scores /= np.sqrt(
            np.convolve(variances[: len(taps) if is_even else None], taps**2, "valid")
        )
        centre = round(np.arange(len(taps)) @ taps[::-1] ** 2)
        places = slice(centre, centre + len(scores))
        # A feature shows best in the fine bands, and spoils ever more of the coarser ones.
        for _ in range(2):
            is_calm = ~maximum_filter1d(is_feature, int(2 / share) + 1)[places]
            calm = scores[is_calm] if is_calm.mean() > 0.1 else scores
            is_feature[places] |= is_calm & (np.abs(scores) > _FEATURE * mad(calm))
        variance = np.mean(np.minimum(calm**2, (_FEATURE * mad(calm)) ** 2))
        found.append((variance, share * max(is_calm.sum() * is_calm.mean(), 1e-3)))
    seen, counts = np.transpose(found)
    return seen, counts, float(np.mean(steps != 0))


def _large_steps(series: Floats) -> Floats:
    """The jumps and lone outliers, which are single large steps."""
    steps = np.diff(series)
    excess = steps - running_median(steps, 3)
    is_large = np.abs(excess) > _FEATURE * local_sd(steps - running_median(steps, 10))
    # The two steps of an outlier cancel, or it would leave a small jump behind.
    is_paired = is_large[:-1] & is_large[1:] & (excess[:-1] * excess[1:] < 0)
    for place in np.flatnonzero(is_paired):
        if abs(both := excess[place] + excess[place + 1]) < 0.5 * abs(excess[place]):
            excess[place : place + 2] -= both / 2
    is_lone = (
        is_large
        & ~np.r_[False, is_large[:-1] & ~is_paired]
        & ~np.r_[is_large[1:] & ~is_paired, False]
    )
    return excess * is_lone


def _without_seasons(series: Floats) -> Floats:
    """Take out the cosines that stand far above those of similar frequencies."""
    from scipy.fft import dct, idct

    coefs, reach = dct(series), 12
    usual = running_median(np.abs(coefs), reach) / 0.6745
    is_peak = np.abs(coefs) > _PEAK * usual
    is_peak[:reach] = False
    is_peak = np.convolve(is_peak, np.ones(5), "same") > 0
    return idct(np.where(is_peak, np.clip(coefs, -usual, usual), coefs))
