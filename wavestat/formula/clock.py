"""The rows of a regular series: their order, their steps, and the length of a step in words."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from wavestat.core.arrays import Floats, Ints
from wavestat.core.errors import InputError
from wavestat.formula.calendars import in_words, read_calendar, unequal_steps
from wavestat.formula.model_frame import ModelFrame


@dataclass(frozen=True)
class Clock:
    order: Ints  # of the fitted rows
    steps: Ints  # of each in that order, from the first
    times: pd.Index  # likewise
    step: float
    unit: str

    @classmethod
    def of(cls, frame: ModelFrame, steps: Ints | None = None) -> Clock:
        """Without `along`, the rows are in order. A row that was left out leaves a gap.

        A stored fit passes its own `steps`, which stand however its calendar is read today.
        """
        if frame.along is None or frame.code.along is None:
            places = np.flatnonzero(frame.kept)
            return cls(np.arange(len(places)), places - places[0], frame.rows.index, 1.0, "rows")
        axis, t = frame.along, np.asarray(frame.fitted.along)
        order = np.argsort(t, kind="stable")
        t, times = t[order], axis.labels(t[order])
        if times.has_duplicates:
            raise InputError(
                f"{axis.name!r} has {times[times.duplicated()][0]} more than once, so the rows are "
                "not one series. Average them, or pick one series with subset=."
            )
        listed = axis.numbers(frame.code.along(frame.given.columns).data)
        calendar = read_calendar(axis, t, listed[(listed >= t[0]) & (listed <= t[-1])])
        if steps is not None and (calendar is None or not np.array_equal(calendar.steps, steps)):
            # The stored formats 1 to 3 knew only equal steps and working days.
            step = np.ptp(t) / steps[-1]
            is_equal = np.array_equal(np.round(np.diff(t) / step), np.diff(steps))
            size, unit = in_words(axis, step) if is_equal else (1.0, "working days")
            return cls(order, steps, times, size, unit)
        if calendar is None:
            raise InputError(
                f"{unequal_steps(axis, t)} Resample the series to regular times, or leave out "
                "along= to take the rows as equally spaced."
            )
        return cls(order, calendar.steps, times, calendar.step, calendar.unit)

    def periods(self, scales: int) -> list[str]:
        """The band of each scale, such as "4 to 8 months"."""
        ends = [f"{end:.6g}" for end in self.edges(scales)]
        return [f"{ends[k]} to {ends[k + 1]} {self.unit}" for k in range(scales)]

    def edges(self, scales: int) -> Floats:
        return self.step * 2.0 ** np.arange(1, scales + 2)

    def near(self, steps: Floats) -> pd.Index:
        """The times of the rows at or just after these steps."""
        return self.times[np.searchsorted(self.steps, steps).clip(0, len(self.steps) - 1)]
