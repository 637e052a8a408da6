"""The variance of each wavelet coefficient, when the noise on the grid is not white."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.wavelets.boundary import extend
from wavestat.core.wavelets.designs import Grid, Sparse
from wavestat.core.wavelets.taps import filters
from wavestat.core.wavelets.transform import Transform

_WIDE = 128  # grid cells; a point that reaches more would fill the covariance matrix


def of_spectrum(spectrum: Floats, wavelet: str, depth: int) -> Floats:
    """The variance of each band under stationary noise, given its spectrum on [0, pi]."""
    return _passed(len(spectrum), wavelet, depth) @ spectrum


@lru_cache(maxsize=64)
def _passed(size: int, wavelet: str, depth: int) -> Floats:
    """(band, frequency): the share of each band's energy. The coarsest are not told apart."""
    circle, bands = 2 * (size - 1), []
    low, high = (np.abs(np.fft.fft(taps, circle)) ** 2 for taps in filters(wavelet))
    passed = np.r_[0.5, np.ones(size - 2), 0.5]  # the trapezoid rule
    for step in range(min(depth, int(np.log2(circle)) - 3)):
        index = np.arange(size) * 2**step % circle
        bands.append(passed * high[index])
        passed = passed * low[index]
    energies = np.array(bands + [passed] * (depth + 1 - len(bands)))
    return energies / energies.sum(axis=1, keepdims=True)


def of_grid(grid: Grid, transform: Transform, boundary: str) -> list[Floats]:
    """Kovac and Silverman's recursion: carry the banded covariance down the levels.

    It is exact for the decimated transform. Other shifts interpolate between its positions.
    """
    from scipy import sparse

    assert grid.onto is not None
    noise = grid.onto
    if grid.variances is not None:
        noise = noise @ sparse.diags_array(np.sqrt(grid.variances))
    noise = noise.tocsr()[extend(np.arange(len(grid.t)), boundary, transform.length)].tocsc()
    is_wide = np.diff(noise.indptr) > _WIDE
    narrow, wide = noise[:, ~is_wide], noise[:, is_wide]
    covariance = narrow @ narrow.T
    variances = []
    for _ in range(transform.depth):
        low, high = (_halving(taps, covariance.shape[0]) for taps in filters(transform.wavelet))
        variances.append(((high @ covariance) * high).sum(axis=1) + _row_energy(high @ wide))
        covariance, wide = low @ covariance @ low.T, low @ wide
    variances.append(covariance.diagonal() + _row_energy(wide))
    spins = [min(step + 1, transform.spins) for step in range(transform.depth + 1)]
    return [_between(band, 2**spin) for band, spin in zip(variances, spins, strict=True)]


def _row_energy(matrix: Sparse) -> Floats:
    return (matrix * matrix).sum(axis=1)


def _halving(taps: Floats, length: int) -> Sparse:
    from scipy import sparse

    rows = np.arange(length // 2).repeat(len(taps))
    columns = (2 * rows + np.tile(np.arange(len(taps)), length // 2) - len(taps) // 2 + 1) % length
    return sparse.csr_array((np.tile(taps, length // 2), (rows, columns)), (length // 2, length))


def _between(variances: Floats, branches: int) -> Floats:
    share = np.arange(branches)[:, None] / branches
    return (1 - share) * variances + share * np.roll(variances, -1)
