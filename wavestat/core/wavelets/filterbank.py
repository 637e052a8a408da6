"""One level of the periodic wavelet transform, as matrix products.

A filter is a banded matrix. Cutting the signal into short overlapping windows turns the
band into one small dense block, which BLAS multiplies several times faster than a loop
can convolve. Arrays have shape (..., branch, sample); a branch is one shift of the signal.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.wavelets.taps import filters

_LONGEST_BLOCK = 16
_WINDOWS_AT_ONCE = 1024  # keeps the windows in the processor's cache


def analyse(signal: Floats, wavelet: str, phases: int, squared: bool) -> tuple[Floats, Floats]:
    """Split into low and high halves; with two phases, each branch becomes two."""
    *lead, branches, length = signal.shape
    block = min(length, _LONGEST_BLOCK)
    matrices, before = _analysis_blocks(wavelet, block, phases, squared)
    signal, count = signal.reshape(-1, length), -(-length // block)
    halves = np.empty((2, phases, len(signal), count, block // 2))
    for rows, windows in _parts(len(signal), count):
        chunk = _windows(signal[rows], windows, block, before, matrices.shape[-2])
        target = halves[:, :, rows, windows].reshape(2, phases, -1, block // 2)
        np.matmul(np.ascontiguousarray(chunk).reshape(-1, chunk.shape[-1]), matrices, out=target)
    halves = halves.reshape(2, phases, -1, branches, count * block // 2)
    halves = halves[..., : length // 2].swapaxes(1, 2)
    low, high = halves.reshape(2, *lead, phases * branches, length // 2)
    return low, high


def synthesise(low: Floats, high: Floats, wavelet: str, phases: int, squared: bool) -> Floats:
    """The adjoint of `analyse`, averaged over phases: for unsquared filters, its inverse."""
    *lead, branches, half = low.shape
    block, size = min(2 * half, _LONGEST_BLOCK), branches // phases
    matrix, before = _synthesis_block(wavelet, block, phases, squared)
    width, count = len(matrix) // (2 * phases), -(-2 * half // block)
    sources = [
        band[..., start : start + size, :].reshape(-1, half)
        for band in (low, high)
        for start in range(0, branches, size)
    ]
    signal = np.empty((len(sources[0]), count, block))
    for rows, windows in _parts(len(signal), count):
        chunks = [_windows(source[rows], windows, block // 2, before, width) for source in sources]
        target = signal[rows, windows].reshape(-1, block)
        np.matmul(np.concatenate(chunks, axis=-1).reshape(-1, len(matrix)), matrix, out=target)
    return signal.reshape(*lead, size, -1)[..., : 2 * half]


def _windows(signal: Floats, which: slice, step: int, before: int, width: int) -> Floats:
    """A view (row, window, sample) of windows that start every `step` samples, wrapping round."""
    length = signal.shape[-1]
    start, stop = which.start * step - before, (which.stop - 1) * step - before + width
    if start < -length or stop > 2 * length:
        stretch = signal.take(np.arange(start, stop), axis=-1, mode="wrap")
    elif start < 0 or stop > length:
        head, tail = signal[:, length + min(start, 0) :], signal[:, : max(stop - length, 0)]
        stretch = np.concatenate([head, signal[:, max(start, 0) : stop], tail], axis=-1)
    else:
        stretch = signal[:, start:stop]
    stretch = np.ascontiguousarray(stretch)
    shape, item = (len(stretch), which.stop - which.start, width), stretch.itemsize
    return np.ndarray(shape, stretch.dtype, stretch, 0, ((stop - start) * item, step * item, item))


def _parts(rows: int, count: int) -> list[tuple[slice, slice]]:
    """Contiguous pieces of a (row, window) array, of a cache's worth each."""
    step = max(1, _WINDOWS_AT_ONCE // count)
    return [
        (slice(row, row + step), slice(start, min(start + _WINDOWS_AT_ONCE, count)))
        for row in range(0, rows, step)
        for start in range(0, count, _WINDOWS_AT_ONCE)
    ]


def _taps(wavelet: str, squared: bool, lag: Floats) -> Floats:
    """Both filters at each lag, zero outside their support; aligned as in PyWavelets."""
    pair = np.stack(filters(wavelet)) ** (2 if squared else 1)
    index = lag + pair.shape[1] // 2 - 1
    inside = (index >= 0) & (index < pair.shape[1])
    return np.where(inside, pair[:, np.where(inside, index, 0)], 0.0)


@cache
def _analysis_blocks(wavelet: str, block: int, phases: int, squared: bool) -> tuple[Floats, int]:
    before = len(filters(wavelet)[0]) // 2 - 1
    sample = np.arange(-before, block + before + phases - 1)[:, None]
    phase = np.arange(phases)[:, None, None]
    lag = sample - phase - 2 * np.arange(block // 2)
    return np.ascontiguousarray(_taps(wavelet, squared, lag)), before


@cache
def _synthesis_block(wavelet: str, block: int, phases: int, squared: bool) -> tuple[Floats, int]:
    reach = len(filters(wavelet)[0]) // 2
    before = (reach + phases - 1) // 2
    coefficient = np.arange(-before, block // 2 + reach // 2)[:, None]
    phase = np.arange(phases)[:, None, None]
    taps = _taps(wavelet, squared, np.arange(block) - phase - 2 * coefficient)
    return np.ascontiguousarray(taps.reshape(-1, block) / phases), before
