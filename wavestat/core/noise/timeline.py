"""The order in which noise runs: one series, or one for each group, laid end to end."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.covariates import Covariates, Series
from wavestat.core.points import SPARSEST_LATTICE, Points

APART = 2**13  # lags between series: more than any correlation reaches


@dataclass(frozen=True)
class Timeline:
    variable: str  # a key of `Covariates.variable`
    series: Series  # whose groups are separate series
    start: float
    span: float
    points: Points  # of the clock, with the rows that share each of its values
    lattice: Floats | None  # each point's whole number of steps, if t moves in steps
    step: float | None = None  # the distance in t that is one lag, if lags are distances

    @classmethod
    def of(cls, covariates: Covariates, variable: str, series: Series) -> Timeline:
        key = variable, None if covariates.group(series) is None else series
        if key not in covariates.timelines:
            covariates.timelines[key] = cls._sorted(covariates, *key)
        return covariates.timelines[key]

    @classmethod
    def _sorted(cls, covariates: Covariates, variable: str, series: Series) -> Timeline:
        t, group = covariates.variable(variable), covariates.group(series)
        assert t is not None
        start, span = float(t.min()), float(np.ptp(t))
        if group is None:
            points = Points.of(t)
            return cls(variable, series, start, span, points, points.lattice)
        whole, points = Points.of(t), Points.of(t - start + 2 * span * group)
        lattice = whole.lattice
        if lattice is not None:
            lattice = points.means(whole.at_rows(lattice) + (lattice[-1] + APART) * group).round()
        return cls(variable, series, start, span, points, lattice)

    def by_distance(self, step: float | None) -> Timeline:
        return self if step is None else replace(self, step=step)

    @cached_property
    def series_of_point(self) -> Floats:
        if self.series is None:
            return np.zeros(self.points.size)
        return np.floor(self.points.t / (2 * self.span) + 0.25)

    @cached_property
    def usual_step(self) -> float:
        """The median distance between neighbours in a series."""
        spacings = np.diff(self.points.t)[np.diff(self.series_of_point) == 0]
        return float(np.median(spacings)) if len(spacings) else self.span

    @cached_property
    def positions(self) -> Floats:
        """Without a step, lags count steps of the lattice, or else design points."""
        t, apart = self.points.t, APART * self.series_of_point
        if self.step is not None:
            return (t - t[0]) / self.step + apart
        return np.arange(float(len(t))) + apart if self.lattice is None else self.lattice

    @cached_property
    def moves_in_steps(self) -> bool:
        """Series that each have few of the lattice's steps say nothing of its lags."""
        if self.lattice is None:
            return False
        steps = np.diff(self.lattice)[np.diff(self.series_of_point) == 0]
        return bool(steps.sum() <= SPARSEST_LATTICE * self.points.size)

    @property
    def has_ties(self) -> bool:
        return self.points.rows > self.points.size

    @property
    def is_series(self) -> bool:
        """Whether it has about one row at each value."""
        return self.points.rows <= 1.5 * self.points.size

    @property
    def is_time(self) -> bool:
        return self.is_series and self.lattice is not None

    def locate(self, covariates: Covariates) -> Floats | None:
        """The positions of other rows. Past the ends of a series, lags go on at the usual pace."""
        t, group = covariates.variable(self.variable), covariates.group(self.series)
        if t is None:
            return None
        known, positions = self.points.t, self.positions
        pace = 1 / self.step if self.step else np.median(np.diff(positions) / np.diff(known))
        clock, first, last = t, np.zeros(len(t), int), np.full(len(t), len(known) - 1)
        if group is not None:
            clock = t - self.start + 2 * self.span * group
            first = np.searchsorted(known, 2 * self.span * (group - 0.25))
            last = np.searchsorted(known, 2 * self.span * (group + 0.75)) - 1
        inside = np.clip(clock, known[first], known[last])
        beyond = np.clip((clock - inside) * pace, -APART / 2, APART / 2)
        located = np.interp(inside, known, positions) + beyond
        return located if group is None else np.where(group < 0, -float(APART), located)
