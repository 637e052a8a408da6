"""The inverse covariance of the fitted rows' noise, up to sigma."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.linalg import Matrix, Whitener
from wavestat.core.noise.autoregression import STRONGEST, Autoregression
from wavestat.core.noise.timeline import Timeline
from wavestat.core.points import Points

_LAGS_SEEN = 32  # by a smooth of another variable; beyond them, rows are seldom its neighbours


@dataclass(frozen=True)
class Precision:
    """Rows that share a time scatter independently about their mean, and the means correlate."""

    weights: Floats
    timeline: Timeline | None = None
    process: Autoregression | None = None
    between: float = 1.0  # the variance of a mean of weight 1
    within: float = 1.0  # and of a row about it

    @cached_property
    def points(self) -> Points:
        assert self.timeline is not None
        return self.timeline.points.reweighted(self.weights)

    @cached_property
    def of_means(self) -> Whitener:
        assert self.timeline is not None
        weights = self.points.weights / self.between
        if self.process is None:
            return Whitener.of(weights)
        return self.process.whitener(self.timeline.positions, weights)

    @cached_property
    def matrix(self) -> Matrix:
        """A sparse root: whitened rows are `matrix @ rows`, and there may be more of them."""
        from scipy import sparse

        points, rows = self.points, np.arange(len(self.weights))
        of_row = points.at_rows(np.arange(points.size))
        shares = self.weights / points.weights[of_row]
        means = sparse.csr_array((shares, (of_row, rows)), (points.size, len(rows)))
        white = self.of_means.matrix() @ means
        if points.rows == points.size:
            return white
        scatter = sparse.eye_array(len(rows), format="csr") - means[of_row]
        return sparse.vstack([white, scatter * np.sqrt(self.weights / self.within)[:, None]], "csr")

    def is_like(self, other: Precision) -> bool:
        """Of two for the same rows. A noise that is held gives the very same process each time."""
        return self.process is other.process and (
            self.weights is other.weights or np.array_equal(self.weights, other.weights)
        )

    def root_times(self, columns: Matrix) -> Matrix:
        """Whiten the columns of a (row, column) matrix."""
        if self.process is not None:
            return self.matrix @ columns
        if self.weights.strides == (0,):
            return columns  # the model has no weights
        root = np.sqrt(self.weights)
        if isinstance(columns, np.ndarray):
            return columns * root[:, None]
        scaled = columns.tocsr(copy=True)
        scaled.data *= root.repeat(np.diff(scaled.indptr))
        return scaled

    def innovations(self, values: Floats) -> Floats:
        """An uncorrelated score for each row, as far as ties allow."""
        if self.process is None or self.points.rows > self.points.size:
            return values * np.sqrt(self.weights)
        return self.points.at_rows(self.of_means(self.points.means(values)))

    def log_determinant(self) -> float:
        total = float(np.log(self.weights).sum())
        if self.process is None:
            return total
        points = self.points
        means = np.log(self.of_means.taps[0] ** 2 / points.weights).sum()
        return float(total + means - (points.rows - points.size) * np.log(self.within))

    def seen_along(self, point_of_row: Floats) -> Autoregression | None:
        """The correlation between neighbouring design points of a smooth."""
        assert self.timeline is not None
        assert self.process is not None
        point, positions = self.points.means(point_of_row), self.timeline.positions
        shared = np.array([len(point), 0.0])
        for lag in range(1, min(_LAGS_SEEN, len(point))):
            apart = np.abs(point[lag:] - point[:-lag])
            table = self.process.at(positions[lag:] - positions[:-lag])
            shared += 2 * table @ (apart < 0.5), table @ (np.abs(apart - 1) < 0.5)
        return Autoregression(np.clip(shared[1:] / shared[0], -STRONGEST, STRONGEST))
