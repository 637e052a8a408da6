"""The coordinates in which directions are sought: whitened, with a diagonal penalty."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.mave.basis import row_levels

DECAY = 0.5  # a direction's coefficients are expected to fall like 2^(-DECAY * level)
SCALAR_SIZE = 30.0  # scalars are few and were picked by the user, so they are hardly shrunk
RANK_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Space:
    """Principal axes of m features, each weighted by the size expected of its coefficient.

    Attributes
    ----------
    centre : (m,) array
        Means of the features.
    sizes : (m,) array
        Prior standard deviations of a direction's entries, up to a common factor.
    axes : (m, r) array
        Orthonormal principal axes of the centred features times ``sizes``.
    spreads : (r,) array
        Standard deviations along the axes, falling.
    """

    centre: Floats
    sizes: Floats
    axes: Floats
    spreads: Floats

    @property
    def whitener(self) -> Floats:
        """(m, r): takes centred features to uncorrelated columns of unit variance."""
        return self.sizes[:, None] * self.axes / self.spreads

    def whiten(self, features: Floats) -> Floats:
        """Coordinates (n, r) of the rows."""
        return (features - self.centre) @ self.whitener

    def from_features(self, directions: Floats) -> Floats:
        """Orthonormal whitened directions (r, d) with the same indices as these (m, d)."""
        weighted = directions / self.sizes[:, None]
        return np.linalg.qr(self.spreads[:, None] * (self.axes.T @ weighted))[0]


def fit_space(features: Floats, level: int, sizes: Floats | None = None) -> Space:
    """Whiten ``2**level`` wavelet coefficients and the scalars that follow them."""
    if sizes is None:
        sizes = np.full(features.shape[1], SCALAR_SIZE)
        sizes[: 2**level] = 2.0 ** (-DECAY * row_levels(level))
    centre = features.mean(axis=0)
    weighted = (features - centre) * sizes / np.sqrt(len(features))
    if len(weighted) > 2 * weighted.shape[1]:
        weighted = np.linalg.qr(weighted, mode="r")  # same axes, with no tall factor to build
    _, spreads, axes = np.linalg.svd(weighted, full_matrices=False)
    # Features arrive in units of their own spread, so an absolute tolerance has a meaning.
    kept = spreads > RANK_TOLERANCE
    return Space(centre, sizes, axes[kept].T, spreads[kept])
