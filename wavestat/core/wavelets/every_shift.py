"""The translation-invariant transform of a short series, in several wavelets at once.

With every shift kept, each band is a circular convolution. So one Fourier transform gives all
the levels of all the wavelets, where the filter bank would take a step for each.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.wavelets.taps import filters


@dataclass(frozen=True)
class EveryShift:
    """Bands are (..., wavelet, band, position): the details, finest first, then the scaling."""

    wavelets: tuple[str, ...]
    length: int
    depth: int
    is_squared: bool = False  # as for `Transform.squared`

    def forward(self, signal: Floats) -> Floats:
        from scipy.fft import irfft, rfft

        size, responses = _responses(self)
        bands = irfft(rfft(signal, size)[..., None, None, :] * responses, size)
        return self._wrapped(bands, slice(self.length, 2 * self.length))

    def inverse(self, bands: Floats) -> Floats:
        """As (..., wavelet, sample)."""
        from scipy.fft import irfft, rfft

        size, responses = _responses(self)
        shares = 0.5 ** np.minimum(np.arange(1, self.depth + 2), self.depth)
        spectra = rfft(bands, size)
        spectra *= responses.conj() * shares[:, None]
        return self._wrapped(irfft(spectra.sum(axis=-2), size), slice(-self.length, None))

    def _wrapped(self, values: Floats, overhang: slice) -> Floats:
        is_padded = values.shape[-1] > self.length
        return values[..., : self.length] + values[..., overhang] if is_padded else values


@lru_cache(maxsize=32)
def _responses(transform: EveryShift) -> tuple[int, Floats]:
    """The length of the Fourier transforms, and each band's frequency response."""
    from scipy.fft import fft, irfft, next_fast_len, rfft

    length, depth = transform.length, transform.depth
    wrapped = np.zeros((2, len(transform.wavelets), length))
    for k, wavelet in enumerate(transform.wavelets):
        for row, taps in zip(wrapped[:, k], filters(wavelet), strict=True):
            np.add.at(row, -np.arange(len(taps)) % length, taps ** (1 + transform.is_squared))
    # Each level spreads the taps twice as far, which doubles the frequencies.
    low, high = fft(wrapped)[..., np.outer(2 ** np.arange(depth), range(length // 2 + 1)) % length]
    passed = np.cumprod(low, axis=1)
    responses = np.concatenate([high[:, :1], high[:, 1:] * passed[:, :-1], passed[:, -1:]], axis=1)
    if next_fast_len(length) == length:
        return length, responses
    # A length with a large prime factor is ten times slower than twice the length without one.
    size = next_fast_len(2 * length, real=True)
    return size, rfft(irfft(responses, length), size)
