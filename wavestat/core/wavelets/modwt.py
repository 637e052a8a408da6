"""The maximal overlap transform (Percival and Walden, 2000). Scale 1 is the finest."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavestat.core.arrays import Floats, in_chunks
from wavestat.core.wavelets.taps import filters

_PER_OCTAVE = 256  # frequencies, for integrals of the filters' gains


@dataclass(frozen=True)
class Modwt:
    wavelet: str
    scales: int

    @cached_property
    def taps(self) -> Floats:
        """The scaling and wavelet filters, in Percival and Walden's direction."""
        low = filters(self.wavelet)[0] / np.sqrt(2)
        low = low if self.wavelet.startswith("db") else low[::-1]
        return np.array([low, low[::-1] * (-1) ** np.arange(len(low))])

    def width(self, scale: int) -> int:
        """How many values a coefficient touches."""
        return int((2**scale - 1) * (self.taps.shape[1] - 1) + 1)

    def delay(self, scale: int, is_smooth: bool = False) -> int:
        """From a coefficient's centre of energy to the last value that it touches."""
        low, high = 2 * self.taps**2 @ np.arange(self.taps.shape[1])
        return round((2 ** (scale - 1) - 1) * low + 2 ** (scale - 1) * (low if is_smooth else high))

    def inner(self, values: Floats) -> Iterator[Floats]:
        """Each scale's coefficients that touch no end. Those that touch a NaN are NaN."""
        taps = self.taps[:, ::-1].copy()
        for step in 2 ** np.arange(self.scales):
            count = max(len(values) - step * (taps.shape[1] - 1), 0)
            both, lags = np.empty((2, count)), step * np.arange(taps.shape[1])
            for start, stop in ((part.start, part.stop) for part in in_chunks(count)):
                both[:, start:stop] = taps @ np.array([values[start + k : stop + k] for k in lags])
            values = both[0]
            yield both[1]

    def times(self, scale: int, places: Floats) -> Floats:
        """The places in the series at which these of the `inner` coefficients are centred."""
        return places + self.width(scale) - 1 - self.delay(scale)

    def responses(self, frequencies: Floats) -> Iterator[Floats]:
        """The transfer function of each scale, and then of the smooth; aligned in time."""
        passed = np.ones(len(frequencies), complex)
        for scale in range(1, self.scales + 1):
            turns = np.exp(-1j * np.pi * (2**scale * frequencies % 2))
            low, high = (np.polyval(own[::-1], turns) for own in self.taps)
            yield passed * high * np.exp(2j * np.pi * frequencies * self.delay(scale))
            passed = passed * low
        yield passed * np.exp(2j * np.pi * frequencies * self.delay(self.scales, is_smooth=True))

    def circular(self, values: Floats) -> Floats:
        """As (..., scale, time), with the smooth last. Each series is closed into a circle."""
        from scipy.fft import irfft, rfft, rfftfreq

        n, waves = values.shape[-1], rfft(values)
        return np.stack([irfft(waves * own, n) for own in self.responses(rfftfreq(n))], axis=-2)

    def inverse(self, coefs: Floats) -> Floats:
        from scipy.fft import irfft, rfft, rfftfreq

        n = coefs.shape[-1]
        pairs = zip(np.moveaxis(coefs, -2, 0), self.responses(rfftfreq(n)), strict=True)
        return irfft(sum(rfft(row) * own.conj() for row, own in pairs), n)

    def components(self, values: Floats) -> Floats:
        """The multiresolution analysis, with the smooth last. The ends are reflected."""
        from scipy.fft import dct, idct

        waves, frequencies = dct(values), np.arange(len(values)) / (2 * len(values))
        parts = np.array([idct(waves * np.abs(own) ** 2) for own in self.responses(frequencies)])
        parts[-1] = values - parts[:-1].sum(axis=0)  # the tabulated filters are exact to 1e-12
        return parts

    @cached_property
    def overlaps(self) -> Floats:
        """The inner products of the autocorrelations of white noise's coefficients, by scale.

        On the diagonal, that is how many coefficients are worth one independent value.
        """
        _, widths, gains = self.gains
        return 2 * (gains * widths) @ gains.T

    @cached_property
    def gains(self) -> tuple[Floats, Floats, Floats]:
        """For integrals: frequencies, their widths, and each scale's squared gain, of mean 1."""
        edges = np.r_[0, 0.5 ** np.arange(self.scales + 3, 0, -1)]
        widths = np.diff(edges).repeat(_PER_OCTAVE) / _PER_OCTAVE
        frequencies = np.cumsum(widths) - widths / 2
        gains = np.abs([*self.responses(frequencies)][:-1]) ** 2
        return frequencies, widths, gains * 2 ** np.arange(1, self.scales + 1)[:, None]
