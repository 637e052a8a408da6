"""What a coefficient function is made of: a smooth part in cosines, and a few local bumps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.linalg import Matrix

DECAYS = (-0.5, 0.0, 0.5, 1.0, 2.0, 3.0)  # the prior sd falls by 2^-decay with each level
_SHIFTS = 2  # windows that start within the width of one


def cosines(values: Floats) -> Floats:
    """The orthonormal cosine transform of each column."""
    from scipy.fft import dct

    return dct(values, norm="ortho", axis=0)


def from_cosines(coefs: Floats) -> Floats:
    from scipy.fft import idct

    return idct(coefs, norm="ortho", axis=0)


def spectra(points: int) -> Floats:
    """(decay, cosine): prior variances. The three slowest cosines are about equally likely."""
    return np.hypot(1, np.arange(points) / 3) ** (-2 * np.array(DECAYS)[:, None])


def windows(points: int) -> tuple[Ints, Ints]:
    """The starts and widths of overlapping windows at each scale, alike from either end."""
    widths = np.minimum(2 ** np.arange((points - 1).bit_length() + 1), points)
    starts = []
    for width in widths:
        count = -(-(points - width) // max(width // _SHIFTS, 1)) + 1
        half = np.linspace(0, points - width, count)[: (count + 1) // 2].astype(int)
        starts.append(np.union1d(half, points - width - half))
    return np.concatenate(starts), np.repeat(widths, list(map(len, starts)))


def boxes(starts: Ints, widths: Ints, points: int) -> Matrix:
    """(window, point), sparse: 1 inside each window."""
    from scipy import sparse

    ends = np.r_[0, np.cumsum(widths)]
    places = np.arange(ends[-1]) + np.repeat(starts - ends[:-1], widths)
    return sparse.csr_array((np.ones(len(places)), places, ends), (len(starts), points))


def bumps(points: int) -> tuple[Matrix, Ints]:
    """(bump, point), sparse, and the width of each: a bell about each window.

    They are scaling functions, at enough shifts that a line need not fall on a dyadic point.
    """
    starts, widths = windows(points)
    low, high = np.maximum(starts - widths // 2, 0), np.minimum(starts + widths * 3 // 2, points)
    bells = boxes(low, high - low, points)
    centre, width = (np.repeat(own, high - low) for own in (starts + (widths - 1) / 2, widths))
    bells.data = np.cos(np.pi / 2 * (bells.indices - centre) / width) ** 2
    return bells, widths


@dataclass(frozen=True)
class Shapes:
    """As some curves show them. A function f has the coordinates `loadings.T @ f`."""

    loadings: Floats  # (point, coordinate)
    kernels: Floats  # (decay, coordinate, coordinate): the covariance of the smooth part
    bumps: Matrix  # (bump, point)
    seen: Floats  # (coordinate, bump)
    chances: Floats  # the prior probability of each bump

    @classmethod
    def of(cls, loadings: Floats) -> Shapes:
        waves, (bells, widths) = cosines(loadings), bumps(len(loadings))
        roots = (waves * np.sqrt(spectrum)[:, None] for spectrum in spectra(len(loadings)))
        seen = np.ascontiguousarray((bells @ loadings).T)
        # Every scale is as likely; within one, a bump is likely where the curves vary.
        sds = np.linalg.norm(seen, axis=0)
        chances = sds / (np.bincount(widths, sds)[widths] + 1e-300)
        kernels = np.array([root.T @ root for root in roots])
        return cls(loadings, kernels, bells, seen, chances / chances.sum())


def principal_scores(centred: Floats) -> tuple[Floats, Floats]:
    """Orthonormal scores (row, coordinate) and loadings, with `scores @ loadings.T` the curves."""
    scores, sizes, axes = np.linalg.svd(centred, full_matrices=False)
    is_seen = sizes > 1e-7 * sizes[0]
    return scores[:, is_seen], axes[is_seen].T * sizes[is_seen]
