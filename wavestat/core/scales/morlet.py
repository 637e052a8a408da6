"""The continuous transform in Morlet's wavelet (Torrence and Compo, 1998).

Periods are counted in steps. A coefficient is scaled so that a cycle of any period has its own
variance as its squared modulus, which makes power comparable between periods (Liu et al., 2007).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavestat.core.arrays import Floats, Mask

VOICES = 12  # periods in an octave
_OMEGA = 6.0  # radians in an sd of the wavelet's envelope
_SD = (_OMEGA + np.sqrt(2 + _OMEGA**2)) / (4 * np.pi)  # of that envelope, in periods
_CONE = np.sqrt(2)  # sds, in which the power of an edge falls by e squared
REACH = 4  # sds, beyond which a wavelet is taken as zero
_BRIDGED = 0.25  # the longest gap that a line can bridge, in periods


def longest_period(length: int) -> float:
    """Beyond it, the cone of influence covers the whole series."""
    return (length - 1) // 2 / (_CONE * _SD)


def period_grid(shortest: float, longest: float) -> Floats:
    count = np.floor(VOICES * np.log2(longest / shortest) + 1e-9) + 1
    return shortest * 2 ** (np.arange(count) / VOICES)


def cone(length: int) -> Floats:
    """At each step, the longest period that the two ends do not disturb."""
    steps = np.arange(length)
    return np.minimum(steps, steps[::-1]) / (_CONE * _SD)


def reliable(is_seen: Mask, periods: Floats) -> Mask:
    """As (period, step): whether a cell is clear of the ends and the gaps.

    Gaps may hold as much of a wavelet's envelope as lies beyond an end at the cone's edge. One that
    is short beside the period is bridged well, and does not count.
    """
    from scipy.ndimage import label
    from scipy.special import ndtr

    clear = periods[:, None] <= cone(len(is_seen)) * (1 + 1e-9)
    gaps = label(~is_seen)[0]
    sizes = np.where(is_seen, 0, np.bincount(gaps)[gaps])
    for k in np.flatnonzero(_BRIDGED * periods < sizes.max()):
        lost = Band(periods[[k]], len(is_seen)).smooth(1.0 * (sizes > _BRIDGED * periods[k])[None])
        clear[k] &= lost[0].real < ndtr(-_CONE)
    return clear


def bridged(series: Floats) -> Floats:
    """Each row less its mean, with straight lines across its gaps, which all rows share."""
    if (is_gap := np.isnan(series[0])).any():
        seen = np.flatnonzero(~is_gap)
        series = np.array([np.interp(np.arange(len(row)), seen, row[seen]) for row in series])
    return series - series[:, ~is_gap].mean(axis=1, keepdims=True)


@dataclass(frozen=True)
class Band:
    """The wavelets of some periods, at every `stride`-th step of a series with zeros beyond it.

    A wavelet passes a narrow band, so a stride of up to half its period loses nothing.
    """

    periods: Floats
    length: int
    stride: int = 1

    @cached_property
    def _size(self) -> int:
        from scipy.fft import next_fast_len

        return next_fast_len(int((self.length + REACH * self.periods.max()) / self.stride) + 1)

    @cached_property
    def _filters(self) -> Floats:
        whole = self._size * self.stride
        angles = 2 * np.pi * np.arange(min(self._size, (whole + 1) // 2)) / whole
        return np.sqrt(2) / self.stride * _bell(np.outer(_SD * self.periods, angles) - _OMEGA)

    @cached_property
    def _smoothers(self) -> Floats:
        angles = 2 * np.pi * np.fft.fftfreq(self._size, self.stride)
        return _bell(np.outer(_SD * self.periods, angles))

    def transform(self, series: Floats) -> Floats:
        """From (..., step) to complex (..., period, step)."""
        from scipy.fft import ifft, rfft

        waves = rfft(series, self._size * self.stride)[..., None, : self._filters.shape[1]]
        filtered = waves * self._filters
        return ifft(filtered, self._size, overwrite_x=True)[..., : -(-self.length // self.stride)]

    def smooth(self, values: Floats) -> Floats:
        """Along time, by each wavelet's own envelope. The result is complex."""
        from scipy.fft import fft, ifft

        waves = fft(values, self._size)
        waves *= self._smoothers
        return ifft(waves, overwrite_x=True)[..., : values.shape[-1]]

    @cached_property
    def white_power(self) -> Floats:
        """As a column: the mean squared modulus, for white noise of variance 1."""
        return np.sum(self._filters**2, axis=1, keepdims=True) * self.stride / self._size


def _bell(x: Floats) -> Floats:
    """With its far tails cut, whose subnormal numbers are slow."""
    return np.exp(-(x**2) / 2) * (np.abs(x) < 2 * REACH)


def octaves(count: int) -> list[slice]:
    return [slice(start, min(start + VOICES, count)) for start in range(0, count, VOICES)]


def cwt(series: Floats, periods: Floats) -> Floats:
    """From (series, step), with any gaps as NaN, to complex (series, period, step)."""
    series, length = bridged(series), series.shape[1]
    coefs = np.empty((len(series), len(periods), length), complex)
    for rows in octaves(len(periods)):
        coefs[:, rows] = Band(periods[rows], length).transform(series)
    return coefs
