"""From rows to design points: sorted, with ties merged into weights."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from wavestat.core.arrays import Floats, Ints, in_chunks
from wavestat.core.errors import InputError

FEWEST_POINTS = 8
SPARSEST_LATTICE = 4  # steps for each point


def check_size(size: int, name: str = "the design") -> None:
    if size < FEWEST_POINTS:
        raise InputError(
            f"Smoothing needs a minimum of {FEWEST_POINTS} distinct points, and {name} has "
            f"{size}. Use more rows, or treat so few values as a factor."
        )


def rows_by_group(group: Ints | None, count: int) -> list[Any]:
    """For each group, what picks its rows out of an array."""
    if group is None:
        return [slice(None)]
    order = np.argsort(group, kind="stable")
    return np.split(order, np.searchsorted(group[order], np.arange(1, count)))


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
        points = replace(self, row_weights=weights)
        for name in ("is_regular", "unit_t", "lattice"):  # these do not depend on the weights
            if name in vars(self):
                vars(points)[name] = vars(self)[name]
        return points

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
        pieces = (np.diff(self.t[own.start : own.stop + 1]) for own in in_chunks(self.size - 1))
        ends = [(steps.min(), steps.max()) for steps in pieces]
        return bool(np.ptp(ends) <= 1e-2 * (self.t[1] - self.t[0]))

    @cached_property
    def unit_t(self) -> Floats:
        """The points on [0, 1]."""
        if self.is_regular:
            return np.linspace(0, 1, self.size)
        return (self.t - self.t[0]) / (self.t[-1] - self.t[0])

    @cached_property
    def lattice(self) -> Floats | None:
        """Each point's number of steps from the first, if t is regular but for some holes."""
        if self.size < 2 or self.is_regular:
            return np.arange(float(self.size))
        spacings = np.diff(self.t)
        # The allowance is for months, which are steps of 28 to 31 days.
        step = spacings[spacings < 1.2 * spacings.min()].mean()
        counts = np.round(spacings / step)
        is_whole = np.abs(spacings / step - counts).max() < 0.1
        if not is_whole or counts.sum() > SPARSEST_LATTICE * self.size:
            return None
        return np.r_[0, np.cumsum(counts)]

    @property
    def positions(self) -> Floats:
        """Along which lags are counted: steps of the lattice, or else points."""
        return np.arange(float(self.size)) if self.lattice is None else self.lattice

    def order(self, values: Floats) -> Any:
        """The rows in order of t. Ties are shuffled, whatever order they came in."""
        if self.of_row is None:
            return slice(None)
        if self.rows == self.size:
            return np.argsort(self.of_row)
        by_value = np.lexsort((values, self.of_row))
        shuffled = by_value[np.random.default_rng(0).permutation(self.rows)]
        return shuffled[np.argsort(self.of_row[shuffled], kind="stable")]

    def pooled(self, run: int) -> Points:
        """Runs of neighbouring points, each as one point at their mean."""
        cell = np.arange(self.size) * (self.size // run) // self.size
        centres = np.bincount(cell, self.t) / np.bincount(cell)
        return Points(centres, self.at_rows(cell), self.row_weights)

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
