"""The rows of a regular series: their order, their steps, and the length of a step in words."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from wavestat.core.arrays import Floats, Ints
from wavestat.core.errors import InputError
from wavestat.core.points import Points
from wavestat.formula.axis import DAY, Axis
from wavestat.formula.model_frame import ModelFrame

_UNITS = {
    "years": 365.25 * DAY,
    "quarters": 365.25 * DAY / 4,
    "months": 365.25 * DAY / 12,
    "weeks": 7 * DAY,
    "days": DAY,
    "hours": 3600.0,
    "minutes": 60.0,
}
_HOLIDAYS = 0.1  # the share of weekdays that a calendar of working days may lack


@dataclass(frozen=True)
class Clock:
    order: Ints  # of the fitted rows
    steps: Ints  # of each in that order, from the first
    times: pd.Index  # likewise
    step: float
    unit: str

    @classmethod
    def of(cls, frame: ModelFrame) -> Clock:
        """Without `along`, the rows are in order. A row that was left out leaves a gap."""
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
        given = np.unique(axis.numbers(frame.code.along(frame.given.columns).data))
        given = given[(given >= t[0]) & (given <= t[-1])]
        if _are_working_days(axis.labels(given)):
            return cls(order, np.searchsorted(given, t), times, 1.0, "working days")
        steps = regular_steps(times, t, ", or leave out along= to take the rows as equally spaced")
        return cls(order, steps, times, *_in_words(axis, np.ptp(t) / steps[-1]))

    def periods(self, scales: int) -> list[str]:
        """The band of each scale, such as "4 to 8 months"."""
        ends = [f"{end:.6g}" for end in self.edges(scales)]
        return [f"{ends[k]} to {ends[k + 1]} {self.unit}" for k in range(scales)]

    def edges(self, scales: int) -> Floats:
        return self.step * 2.0 ** np.arange(1, scales + 2)

    def near(self, steps: Floats) -> pd.Index:
        """The times of the rows at or just after these steps."""
        return self.times[np.searchsorted(self.steps, steps).clip(0, len(self.steps) - 1)]


def regular_steps(times: pd.Index, t: Floats, or_else: str = "") -> Ints:
    """Of each of some distinct, sorted times, from the first; `t` has their numbers."""
    if _are_working_days(times):
        return np.arange(len(t))
    if (lattice := Points(t).lattice) is None:
        spacings = pd.Series(times).diff()
        raise InputError(
            f"{times.name!r} does not move in equal steps: they run from {spacings.min()} "
            f"to {spacings.max()}. Resample the series to regular times{or_else}."
        )
    return lattice.astype(int)


def times_after(times: pd.Index, t: Floats, count: int) -> pd.Index:
    """The next times, on the calendar if they are dates."""
    ahead, step = np.arange(1, count + 1), (times[-1] - times[0]) / regular_steps(times, t)[-1]
    if not isinstance(times, pd.DatetimeIndex):
        return pd.Index(times[-1] + step * ahead, name=times.name)
    size, unit = _in_words(Axis("", times[0]), step.total_seconds())
    if _are_working_days(times):
        offset = pd.offsets.BDay()
    elif months := int(size) * {"years": 12, "quarters": 3, "months": 1}.get(unit, 0):
        is_end = times.is_month_end.all()
        offset = pd.offsets.MonthEnd(months) if is_end else pd.DateOffset(months=months)
    elif days := int(size) * {"weeks": 7, "days": 1}.get(unit, 0):
        offset = pd.DateOffset(days=days)  # by the clock, across a change to summer time
    else:
        offset = step
    return pd.DatetimeIndex([times[-1] + k * offset for k in ahead.tolist()], name=times.name)


def _are_working_days(times: pd.Index) -> bool:
    """Weekends and holidays are then no gaps: the market or the office was shut."""
    if not isinstance(times, pd.DatetimeIndex) or (times.day_of_week > 4).any():
        return False
    days = times.tz_localize(None).to_numpy().astype("M8[D]")
    weekdays = np.busday_count(days[0], days[-1]) + 1
    return bool(np.all(np.diff(days).astype(int) > 0) and len(days) >= (1 - _HOLIDAYS) * weekdays)


def _in_words(axis: Axis, step: float) -> tuple[float, str]:
    if axis.unit != DAY:
        return float(f"{step:.6g}"), f"units of {axis.name}"
    for unit, seconds in _UNITS.items():
        if (count := round(step / seconds)) and abs(step / seconds / count - 1) < 0.01:
            return float(count), unit
    return float(f"{step:.6g}"), "seconds"
