"""From rows to design points: sorted, with ties merged into weights."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wavestat.core.arrays import Floats, Ints

FEWEST_POINTS = 8


@dataclass(frozen=True)
class Points:
    """The distinct values of t in order, and how the rows map onto them."""

    t: Floats
    of_row: Ints | None = None  # each row's point; None if the rows are the points, in order
    row_weights: Floats | None = None  # None if all are 1

    @classmethod
    def of(cls, t: Floats, weights: Floats | None = None) -> Points:
        if np.all(t[1:] > t[:-1]):
            return cls(t, None, weights)
        distinct, of_row = np.unique(t, return_inverse=True)
        return cls(distinct, of_row, weights)

    def reweighted(self, weights: Floats | None) -> Points:
        return replace(self, row_weights=weights)

    @property
    def size(self) -> int:
        return len(self.t)

    @property
    def rows(self) -> int:
        return self.size if self.of_row is None else len(self.of_row)

    @cached_property
    def weights(self) -> Floats:
        if self.of_row is not None:
            return np.bincount(self.of_row, self.row_weights).astype(float)
        return np.broadcast_to(1.0, self.size) if self.row_weights is None else self.row_weights

    @cached_property
    def has_equal_weights(self) -> bool:
        if self.row_weights is None and self.rows == self.size:
            return True
        return bool(np.ptp(self.weights) <= 1e-12 * self.weights[0])

    @cached_property
    def is_regular(self) -> bool:
        """Whether t is equally spaced, up to the rounding of a large offset."""
        steps = np.diff(self.t)
        return bool(np.ptp(steps) <= 1e-2 * steps[0])

    @cached_property
    def unit_t(self) -> Floats:
        """The points on [0, 1]."""
        if self.is_regular:
            return np.linspace(0, 1, self.size)
        return (self.t - self.t[0]) / (self.t[-1] - self.t[0])

    def sums(self, values: Floats) -> Floats:
        """Add up the rows of each point, along the last axis."""
        if self.of_row is None:
            return values
        sums = [np.bincount(self.of_row, row) for row in values.reshape(-1, self.rows)]
        return np.reshape(sums, (*values.shape[:-1], self.size))

    def means(self, values: Floats) -> Floats:
        """The weighted mean of each point's rows."""
        if self.of_row is None:
            return values
        weighted = values if self.row_weights is None else values * self.row_weights
        return self.sums(weighted) / self.weights

    def at_rows(self, values: Floats) -> Floats:
        return values if self.of_row is None else values[..., self.of_row]
