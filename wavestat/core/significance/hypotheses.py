"""The two sides of a test of a curve: the model without it, and the shapes that it may have."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.linalg import Matrix
from wavestat.core.noise.precision import Precision
from wavestat.core.significance.scores import (
    smooth_shapes,
)

# What a model fits of (row, column) values: all but the subjects' effects, and those effects.
Fit: TypeAlias = Callable[[Floats], tuple[Floats, Floats | None]]


@dataclass(frozen=True)
class NullModel:
    """A model that is linear in its working response, and lacks the curve."""

    residuals: Floats
    precision: Precision
    edf: float
    fit: Fit
    known_scale: float | None = None
    subject: Ints | None = None
    # The same fit for (cell, row) means of the rows, with the cells' precision.
    pooled_fit: Callable[[Matrix, Precision], Fit] | None = None
    detail: Floats | None = None  # that the full model keeps of the curve, in sigmas

    def whitened(self, columns: Floats) -> Floats:
        """Of (column, row) values: uncorrelated, with each value still at its own row."""
        precision = self.precision
        white = precision.root_times(columns.T).T
        if precision.process is None:
            return white
        points = precision.points
        of_means = self.shares * points.at_rows(white[:, : points.size])
        return of_means + white[:, points.size :] if points.rows > points.size else of_means

    @cached_property
    def white_residuals(self) -> Floats:
        return self.whitened(self.residuals[None])[0]

    @cached_property
    def shares(self) -> Floats:
        """Of each whitened row in the whitened mean of the rows at its time."""
        points = self.precision.points
        return np.sqrt(self.precision.weights / points.at_rows(points.weights))


@dataclass(frozen=True)
class Alternative:
    """A curve in t for each level, perhaps times a multiplier."""

    t: Floats
    level: Ints
    multiplier: Floats | None
    is_cyclic: bool
    tests_mean: bool  # whether a constant counts as a curve
    is_departure: bool = False  # from a curve that the levels share, which the null model has
    is_bend: bool = False  # from a line that the null model has, whose place a parabola takes

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.level)

    @cached_property
    def order(self) -> Ints:
        order = np.argsort(self.t) if np.any(self.t[1:] < self.t[:-1]) else np.arange(len(self.t))
        return order[np.argsort(self.level[order], kind="stable")] if self.level.any() else order

    @property
    def rows(self) -> list[Ints]:
        return np.split(self.order, np.cumsum(self.sizes)[:-1])

    @cached_property
    def shapes(self) -> tuple[Floats, Floats]:
        """(shape, row), and their frequencies."""
        frame = 0 * self.level if self.is_departure else self.level
        order = np.argsort(self.t) if self.is_departure else self.order
        shapes, frequencies = smooth_shapes(self.t[order], frame[order], self.is_cyclic)
        if np.any(order[1:] < order[:-1]):
            places = np.empty_like(order)
            places[order] = np.arange(len(order))
            shapes = shapes.take(places, axis=1)
        if self.is_bend:
            shapes[0] = shapes[0] ** 2 - 1 - shapes[0] * np.mean(shapes[0] ** 3)
        if self.tests_mean:
            shapes, frequencies = np.r_[np.ones_like(shapes[:1]), shapes], np.r_[1, frequencies]
        return shapes if self.multiplier is None else shapes * self.multiplier, frequencies
