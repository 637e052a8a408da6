"""Johnstone and Silverman's sigma for each level, as a spectrum that any wavelet can use."""

from __future__ import annotations

from functools import cache

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.errors import InputError
from wavestat.core.noise.autoregression import FREQUENCIES
from wavestat.core.noise.sigma import mad
from wavestat.core.wavelets.basis import Basis, count_levels
from wavestat.core.wavelets.coefficient_variance import of_spectrum
from wavestat.core.wavelets.designs import Grid

_CORRELATIONS = np.tanh(np.linspace(-1.5, 2.1, 73))
WAVELET = "db3"
_MOST_LEVELS = 8
FEWEST_POINTS = 32


def estimate_spectrum(data: Floats, grid: Grid) -> tuple[float, Floats]:
    """The noise's standard deviation, and its spectrum on [0, pi] scaled to mean 1.

    A level with many coefficients gives its own sigma. A coarse level cannot tell
    noise from signal, so it follows the AR(1) process that best matches the finer ones.
    """
    n = len(data)
    if n < FEWEST_POINTS:
        raise too_few_points(n)
    depth = int(np.clip(np.log2(n / 48), 2, _MOST_LEVELS))
    seen, counts = level_noise(data, grid, depth)
    # A level that shoots up, faster than the finer ones did, is full of signal such as a season.
    growth = seen[1:] / np.maximum(seen[:-1], 1e-300)
    allowed = np.clip(np.minimum.accumulate(growth)[:-1], 1.5, 2) * (1.1 + 3 / np.sqrt(counts[2:]))
    is_signal = growth[1:] > allowed
    depth = 2 + int(is_signal.argmax()) if is_signal.any() else depth
    seen, counts = seen[:depth], counts[:depth]
    misfits = 2 * np.log(np.maximum(seen, 1e-9 * seen.max())) - _log_level_variances()[:, :depth]
    scales = np.average(misfits, axis=1, weights=counts)
    octave = np.log2(np.pi / np.maximum(FREQUENCIES, 1e-9)) - 0.5
    best = int(((misfits - scales[:, None]) ** 2 @ counts).argmin())
    # The noise cannot vary much more than the data do; if it would, the correlation is too high.
    for index in range(best, -1, -1):
        departures = (misfits[index] - scales[index]) * counts / (counts + 128)
        factors = np.exp(scales[index] + np.interp(octave, np.arange(depth), departures))
        spectrum = _autoregression(_CORRELATIONS[index]) * factors
        if spectrum.mean() <= 1.2 * data.var() or _CORRELATIONS[index] <= 0:
            break
    return float(np.sqrt(spectrum.mean())), spectrum / spectrum.mean()


def too_few_points(count: int) -> InputError:
    return InputError(
        f"noise='correlated' needs at least {FEWEST_POINTS} distinct points to measure the "
        f"noise of several levels, and there are {count}. Use noise='white'."
    )


def level_noise(data: Floats, grid: Grid, depth: int) -> tuple[Floats, Floats]:
    """The sigma of each level, finest first, and the number of coefficients that it rests on.

    A jump or spike shows best at the fine levels, and spoils ever more of the coarser ones. So
    each level leaves out the places near anything that stood out at it or at a finer one.
    """
    from scipy.ndimage import maximum_filter1d

    n = len(data)
    basis = Basis.of(grid, WAVELET, "reflect", count_levels(n) - depth, invariant=True)
    bands, length = basis.analyse(data), basis.transform.length
    is_feature, sigmas, counts = np.zeros(length, dtype=bool), [], []
    for band in range(depth):
        scores, spacing = basis.standardise(bands[band], band), 2 ** (band + 1)
        starts = np.add.outer(np.arange(len(scores)), spacing * np.arange(scores.shape[1]))
        places = (starts + round(basis.transform.offset(band))) % length
        for _ in range(2):
            is_calm = ~maximum_filter1d(is_feature, 3 * spacing + 1, mode="wrap")[places]
            has_calm = is_calm.mean() > 0.1
            calm = scores[is_calm] if has_calm else scores.ravel()
            is_feature[places[is_calm & (np.abs(scores) > 4 * mad(calm))]] = True
        sigmas.append((np.sqrt(np.mean(calm**2)) + mad(calm)) / 2 if has_calm else mad(calm))
        counts.append(basis.count(band) * max(is_calm.mean() ** 2, 0.01))
    return np.array(sigmas), np.array(counts)


def _autoregression(correlation: float) -> Floats:
    return 1 / (1 - 2 * correlation * np.cos(FREQUENCIES) + correlation**2)


@cache
def _log_level_variances() -> Floats:
    spectra = map(_autoregression, _CORRELATIONS)
    return np.log([of_spectrum(spectrum, WAVELET, _MOST_LEVELS) for spectrum in spectra])
