"""One level of the periodic wavelet transform, as matrix products.

A filter is a banded matrix. Cutting the signal into short overlapping windows turns the
band into one small dense block, which BLAS multiplies several times faster than a loop
can convolve. Arrays have shape (..., branch, sample); a branch is one shift of the signal.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.wavelets import filters

_LONGEST_BLOCK = 32
_WINDOWS_AT_ONCE = 1024  # keeps the windows in the processor's cache


def analyse(signal: Floats, wavelet: str, phases: int, squared: bool) -> tuple[Floats, Floats]:
    """Split into low and high halves; with two phases, each branch becomes two."""
    *lead, branches, length = signal.shape
    block = min(length, _LONGEST_BLOCK)
    matrices, before = _analysis_blocks(wavelet, block, phases, squared)
    windows = _windows(signal, block, before, matrices.shape[-2])
    halves = np.empty((2, phases, *windows.shape[:-1], block // 2))
    for part in _parts(windows.shape):
        chunk = windows[part].reshape(-1, windows.shape[-1])
        target = halves[(slice(None), slice(None), *part)]
        np.matmul(chunk, matrices, out=target.reshape(2, phases, -1, block // 2))
    halves = halves.reshape(2, phases, -1, branches, windows.shape[1] * block // 2)
    halves = halves[..., : length // 2].swapaxes(1, 2)
    low, high = halves.reshape(2, *lead, phases * branches, length // 2)
    return low, high


def synthesise(low: Floats, high: Floats, wavelet: str, phases: int, squared: bool) -> Floats:
    """The adjoint of `analyse`, averaged over phases: for unsquared filters, its inverse."""
    *lead, branches, half = low.shape
    block = min(2 * half, _LONGEST_BLOCK)
    matrix, before = _synthesis_block(wavelet, block, phases, squared)
    width = matrix.shape[0] // (2 * phases)
    size = branches // phases
    sources = [
        _windows(band[..., start : start + size, :], block // 2, before, width)
        for band in (low, high)
        for start in range(0, branches, size)
    ]
    signal = np.empty((*sources[0].shape[:-1], block))
    for part in _parts(signal.shape):
        chunk = np.concatenate([source[part] for source in sources], axis=-1)
        np.matmul(chunk.reshape(-1, len(matrix)), matrix, out=signal[part].reshape(-1, block))
    return signal.reshape(*lead, size, -1)[..., : 2 * half]


def _windows(signal: Floats, step: int, before: int, width: int) -> Floats:
    """A view (row, window, sample) of windows that start every `step` samples, wrapping round."""
    length = signal.shape[-1]
    count = -(-length // step)
    after = (count - 1) * step + width - before - length
    if max(before, after) <= length:
        pieces = signal[..., length - before :], signal, signal[..., :after]
        padded = np.concatenate(pieces, axis=-1)
    else:
        padded = signal.take(np.arange(-before, length + after), axis=-1, mode="wrap")
    padded = np.ascontiguousarray(padded).reshape(-1, padded.shape[-1])
    row, item = padded.strides
    shape = len(padded), count, width
    return np.ndarray(shape, padded.dtype, padded, strides=(row, step * item, item))


def _parts(shape: tuple[int, ...]) -> list[tuple[slice, slice]]:
    """Contiguous pieces of a (row, window, ...) array, of a cache's worth each."""
    rows, count = shape[:2]
    step = max(1, _WINDOWS_AT_ONCE // count)
    return [
        (slice(row, row + step), slice(start, start + _WINDOWS_AT_ONCE))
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
