"""The correlation that whitening has left, because the fitted curve took it for its own.

A curve that follows slow noise leaves residuals that look less persistent than the noise is, and
the test of that curve would then confirm it. So the persistence is estimated again, by Whittle's
likelihood, from the frequencies above those of the shapes that are tested.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wavestat.core.arrays import Floats

_LAG_ONE = np.tanh(np.linspace(-2, 3, 201))  # the correlations that are tried
_MOST_BANDS = 400


@dataclass(frozen=True)
class Persistence:
    inflations: Floats  # of the variance of each shape's score; at least 1
    df: float  # on which the first of those is known
    whiter: Floats  # the series without that correlation


def leftover_persistence(
    series: Floats, unexplained: Floats, shapes: Floats, taken: Floats, lag_one: float
) -> Persistence:
    """Of a whitened series, what its shapes leave of it, and those (shape, time).

    `taken` is the share of each frequency that was fitted, and the whitening assumed `lag_one`.
    """
    from scipy.fft import dct, idct

    size = len(series)
    edges = np.geomspace(1, size, _MOST_BANDS).astype(int)
    starts = np.unique(np.r_[0, np.flatnonzero(np.diff(taken)) + 1, edges[edges < size]])
    counts = np.diff(starts, append=size)
    cosines = np.cos(np.pi * (starts + (counts - 1) / 2) / size)

    def power(values: Floats) -> Floats:
        return np.add.reduceat(dct(values, norm="ortho") ** 2, starts, axis=-1)

    # Each correlation's spectrum over the one that was assumed, with mean 1 where it is seen.
    tried, is_seen = _LAG_ONE[:, None], taken[starts] < 1
    spectra = (1 + lag_one**2 - 2 * lag_one * cosines) / (1 + tried**2 - 2 * tried * cosines)
    seen = counts * (1 - taken[starts])
    spectra /= (spectra @ seen / seen.sum())[:, None]
    scales = (1 / spectra) @ (power(unexplained) * is_seen) + 1e-300
    likelihoods = -(seen.sum() * np.log(scales) + np.log(spectra) @ seen) / 2
    posterior = np.exp(likelihoods - likelihoods.max()) * (1 - _LAG_ONE**2)  # a flat prior
    posterior /= posterior.sum()

    energies = power(shapes) + 1e-300
    logs = np.log(spectra @ energies.T / energies.sum(axis=1))
    means = posterior @ logs
    variance = posterior @ (logs[:, 0] - means[0]) ** 2
    gains = np.exp(-posterior @ np.log(spectra) / 2).repeat(counts)
    whiter = idct(dct(series, norm="ortho") * gains, norm="ortho")
    return Persistence(np.exp(np.maximum(means, 0)), max(2 / (variance + 1e-12), 1.0), whiter)
