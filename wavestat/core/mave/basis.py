"""Orthonormal wavelets on an interval, for a grid of any length.

A spectrum does not end where it began, so periodic wavelets would spend their few coefficients
on a jump that is not there. Here the scaling functions that meet an end are merged into edge
functions that keep polynomials, after Cohen, Daubechies and Vial, and each level is made
orthonormal on the grid itself.
"""

from __future__ import annotations

import numpy as np
import pywt
from numpy.polynomial.legendre import legvander

from wavestat.core.arrays import Floats, Ints


def interval_basis(points: int, level: int, wavelet: str) -> Floats:
    """The first ``2**level`` basis functions at ``points`` equally spaced places.

    Row 0 is the constant, and row ``2**j + k`` is the wavelet of level j and position k, so a
    coarser basis is the first rows of a finer one. Rows are orthonormal under the mean over
    the grid. ``2**level`` may not exceed ``points``.

    Examples
    --------
    >>> interval_basis(4, 1, "haar").round(12)
    array([[ 1.,  1.,  1.,  1.],
           [ 1.,  1., -1., -1.]])
    """
    t = (np.arange(points) + 0.5) / points
    family = pywt.Wavelet(wavelet)
    half = family.rec_len // 2
    phi, psi, x = family.wavefun(level=10)
    if half == 1:  # the tabulated Haar functions jump one step late
        x = np.array([-1e-12, 0, 0.5 - 1e-12, 0.5, 1 - 1e-12, 1])
        phi, psi = np.array([0, 1, 1, 1, 1, 0]), np.array([0, 1, 1, -1, -1, 0])

    columns = np.full((points, 1), points**-0.5)
    for j in range(level):
        finer = np.linalg.qr(_scaling_span(t, 2 ** (j + 1), half, x, phi))[0]
        finer -= columns @ (columns.T @ finer)
        details = np.linalg.svd(finer, full_matrices=False)[0][:, : 2**j]
        # Of all orthonormal bases of the new details, take the nearest to the plain wavelets.
        plain = np.interp(2**j * t[:, None] - np.arange(2**j) + half - 1, x, psi, 0, 0)
        left, _, right = np.linalg.svd(details.T @ plain)
        columns = np.hstack([columns, details @ left @ right])
    return columns.T * np.sqrt(points)


def row_levels(level: int) -> Ints:
    """The level of each row of `interval_basis`; the constant counts as level 0."""
    return np.log2(np.maximum(np.arange(2**level), 1)).astype(int)


def _scaling_span(t: Floats, size: int, half: int, x: Floats, phi: Floats) -> Floats:
    """``size`` columns that span the scaling space of that dimension."""
    if size < 2 * half:  # the two ends overlap, and only the polynomials are left
        return legvander(2 * t - 1, size - 1)
    edge = 2 * half - 1
    shifted = np.interp(size * t[:, None] - np.arange(1 - edge, size), x, phi, 0, 0)
    merge = legvander(np.linspace(-1, 1, edge), half - 1)
    return np.hstack(
        [shifted[:, :edge] @ merge, shifted[:, edge:-edge], shifted[:, -edge:] @ merge]
    )
