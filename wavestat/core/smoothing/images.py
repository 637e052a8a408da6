"""The smoother of a grid: local Wiener filters in the invariant two-dimensional transform.

A coefficient is multiplied by e / (e + its noise), where e is the energy of the signal around it.
That is first judged from the data, and then from the mean of those fits over three wavelets. Cells
that are empty or light are filled from the fit, and the whole is repeated.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.noise.sigma import mad
from wavestat.core.wavelets.modwt import Modwt

WAVELETS = ("haar", "db2", "sym4")
_LEVELS = 4
_WINDOWS = 9, 3  # cells across, for the energy of the data and of the pilot
_FILLINGS = 3
_ENOUGH = 200  # differences, to estimate sigma from


@dataclass(frozen=True)
class Image:
    values: Floats
    leverages: Floats  # each cell's posterior variance, over that of a full cell's noise
    full: float  # the weight of a full cell


def smooth_image(means: Floats, weights: Floats, sigma: float, wraps: tuple[bool, bool]) -> Image:
    """A cell's mean has the variance sigma^2 / weight. A weight of 0 is a hole."""
    from scipy.ndimage import gaussian_filter

    is_seen = weights > 0
    full, level = float(weights[is_seen].mean()), float(np.average(means, weights=weights))
    data = np.where(is_seen, means - level, 0) / (unit := sigma / np.sqrt(full) or 1.0)
    shares, fit = np.minimum(weights / full, 1), np.zeros(means.shape)
    is_whole = shares.min() > 1 - 1e-9
    for width in () if is_whole else 2.0 ** np.arange(_LEVELS, -1, -2):
        sums, mass = (gaussian_filter(v, width) for v in (shares * (data - fit), shares))
        fit += sums / (mass + 1e-3)
    transform, leverages = Transform(means.shape, wraps), np.ones(means.shape)
    for _ in range(1 if is_whole else _FILLINGS):
        fit += shares * (data - fit)
        if sigma:
            fit, leverages = transform.filtered(fit)
    return Image(level + unit * fit, leverages, full)


def sigma_of(means: Floats, weights: Floats) -> float | None:
    """From mixed differences of neighbouring cells; None if too few are complete.

    An edge spoils fewer of the first, and a texture inflates the second less.
    """
    sizes, found = np.where(weights > 0, means, np.nan), []
    variances = 1 / np.where(weights > 0, weights, np.nan)
    for order in (1, 2):
        taps = np.diff(np.eye(order + 1), order)[:, 0] ** 2
        scores, spread = sizes, variances
        for axis in (0, 1):
            scores = np.diff(scores, order, axis)
            spread = np.lib.stride_tricks.sliding_window_view(spread, order + 1, axis) @ taps
        scores = (scores / np.sqrt(spread))[~np.isnan(scores)]
        found += [float(mad(scores))] if len(scores) >= min(_ENOUGH, means.size / 4) else []
    return min(found, default=None)


class Transform:
    """By Fourier transforms, of the grid reflected beyond each edge that does not wrap."""

    def __init__(self, shape: tuple[int, ...], wraps: tuple[bool, bool]) -> None:
        from scipy.fft import next_fast_len

        self.levels, margin = min(_LEVELS, max(min(shape).bit_length() - 2, 1)), 2**_LEVELS
        self._pads = [
            (0, 0) if is_cycle else (margin, next_fast_len(size + 2 * margin, True) - size - margin)
            for size, is_cycle in zip(shape, wraps, strict=True)
        ]
        self._inside = tuple(slice(p[0], p[0] + n) for p, n in zip(self._pads, shape, strict=True))
        self._shape = tuple(n + sum(p) for p, n in zip(self._pads, shape, strict=True))

    def coefficients(self, image: Floats, wavelet: str) -> Floats:
        """As (level, orientation, row, column), finest first. White noise keeps its variance."""
        waves = self._forward(image)
        bands = [2**j * self._back(waves * own)[self._inside] for j, own in self._bands(wavelet)]
        return np.reshape(bands, (self.levels, 3, *image.shape)).astype(float)

    def filtered(self, image: Floats) -> tuple[Floats, Floats]:
        """The fit to an image whose noise has variance 1, and each cell's leverage."""
        from scipy.fft import rfft2
        from scipy.ndimage import uniform_filter

        # Only what is taken away goes through single precision, so large values lose nothing.
        waves, pilot = self._forward(image), None
        for window in _WINDOWS:
            removed, lost = np.zeros_like(waves), np.zeros(self._shape, np.float32)
            for level, response in (band for name in WAVELETS for band in self._bands(name)):
                noise, coefs = np.float32(4.0**-level), self._back(waves * response)
                guide = coefs if pilot is None else self._back(pilot * response)
                energy = uniform_filter(guide**2, window + (2**level - 2) * (pilot is None))
                loss = noise / np.maximum(energy + noise * (pilot is not None), noise)
                removed += rfft2(loss * coefs) * response.conj()
                lost += noise * loss
            pilot = waves - removed / len(WAVELETS)
        taken = self._back(removed)[self._inside] / len(WAVELETS)
        return image - taken, 1 - lost[self._inside].astype(float) / len(WAVELETS)

    def _forward(self, image: Floats) -> Floats:
        from scipy.fft import rfft2

        return rfft2(np.pad(image, self._pads, "symmetric")).astype(np.complex64)

    def _back(self, waves: Floats) -> Floats:
        from scipy.fft import irfft2

        return irfft2(waves, self._shape)

    def _bands(self, wavelet: str) -> Iterator[tuple[int, Floats]]:
        """At each level: change along the first axis, along the second, and along both."""
        frequencies = np.fft.fftfreq(self._shape[0]), np.fft.rfftfreq(self._shape[1])
        for level in range(1, self.levels + 1):
            (high, low), (across, even) = (
                np.array([*Modwt(wavelet, level).responses(own)][-2:], np.complex64)
                for own in frequencies
            )
            for pair in ((high, even), (low, across), (high, across)):
                yield level, np.outer(*pair)
