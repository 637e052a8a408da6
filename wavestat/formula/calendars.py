"""The calendar that some times keep: each one's step from the first, and the times that follow.

A calendar is a run of slots. It is pandas' own frequency where pandas finds one. Otherwise it is
the one that describes the times most briefly, among equal steps, days of the month, and patterns of
weekdays and hours. The description must give the pattern, the empty slots, and the times that miss
their slots, and its length is in nats (Rissanen's minimum description length).
"""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from wavestat.core.arrays import Floats, Ints, Mask
from wavestat.core.errors import InputError
from wavestat.core.points import SPARSEST_LATTICE
from wavestat.formula.axis import DAY, Axis

_WEEK, _MONTH = 7 * DAY, 365.25 * DAY / 12
_UNITS = {
    "years": 12 * _MONTH,
    "quarters": 3 * _MONTH,
    "months": _MONTH,
    "weeks": _WEEK,
    "days": DAY,
    "hours": 3600.0,
    "minutes": 60.0,
}
_WORKING = {"B": (1.0, "working days"), "bh": (1.0, "working hours")}
_ROUNDING = 0.3  # of a step: how far a time may lie from its slot
_DRIFT = 0.1  # of a step: how far each spacing may be off, if those errors add up
_PANDAS_TIMES = 2000  # pandas steps slowly, and more times than these show their own pattern
_HOLIDAYS = 0.1  # the share of open days that may be holidays


@dataclass(frozen=True)
class Calendar:
    steps: Ints  # of each time, from the first
    step: float
    unit: str
    axis: Axis  # of the local clock if there is a `zone`
    later: Callable[[int], Floats]  # that many slots after the last time, as numbers of the axis
    length: float = 0.0  # of its description of the times
    zone: object = None

    def after(self, count: int) -> pd.Index:
        """The next times."""
        numbers = self.later(count)
        if not isinstance(self.axis.origin, pd.Timestamp):
            return self.axis.labels(numbers)
        if self.axis.origin.year + numbers[-1] / _UNITS["years"] > 9998:
            raise InputError(f"{count:,} steps go past the last year that dates can have.")
        if self.zone is None:
            return self.axis.labels(numbers)
        # Slots in an hour that the clocks skip move to its end, where they may meet another.
        skipped = int(_UNITS["hours"] / np.diff(self.later(2))[0])
        times = self.axis.labels(self.later(count + skipped))
        times = times.tz_localize(self.zone, np.ones(len(times), bool), "shift_forward")
        return times.unique()[:count]


def read_calendar(axis: Axis, t: Floats, listed: Floats | None = None) -> Calendar | None:
    """Of distinct, sorted times. Those `listed` had a row, if an empty one, and are no holidays."""
    best = None
    for calendar in _candidates(axis, t, t if listed is None else listed):
        if best is None or calendar.length < best.length:
            best = calendar
        if not best.length:
            break
    return best


def unequal_steps(axis: Axis, t: Floats) -> str:
    """Why some times have no calendar."""
    spacings = pd.Series(axis.labels(t)).diff()
    least, most = (f"{x:.6g}" if isinstance(x, float) else x for x in spacings.agg(["min", "max"]))
    return f"{axis.name!r} does not move in equal steps: they run from {least} to {most}."


def _candidates(axis: Axis, t: Floats, listed: Floats) -> Iterator[Calendar]:
    """Of two that are equally brief, the first stands."""
    if not isinstance(axis.origin, pd.Timestamp):
        yield from _equal_steps(axis, t)
        return
    # Hours are counted as they pass, and days by the local clock, unless the times show otherwise.
    is_daily = np.median(np.diff(t)) >= DAY
    if not is_daily:
        yield from _equal_steps(axis, t)
    times = axis.labels(t).tz_localize(None)
    monday = times[0].normalize() - pd.Timedelta(days=times[0].day_of_week).as_unit("s")
    local = Axis(axis.name, monday)
    clock, listed = (
        local.numbers(pd.Series(own)) for own in (times, axis.labels(listed).tz_localize(None))
    )
    if np.all(np.diff(clock) > 0):
        for calendar in itertools.chain(
            _pandas_frequency(local, times, clock),
            _equal_steps(local, clock),
            _days_of_month(local, times, clock),
            _weekdays_and_hours(local, clock, listed),
        ):
            yield replace(calendar, zone=axis.origin.tz)
    if is_daily:
        yield from _equal_steps(axis, t)


def _pandas_frequency(axis: Axis, times: pd.DatetimeIndex, t: Floats) -> Iterator[Calendar]:
    """It is checked, as pandas takes any eight hours for nine to five and overlooks some holes."""
    if not 3 <= len(t) <= _PANDAS_TIMES or not np.ptp(np.diff(t)) or np.diff(t).min() < 1:
        return
    times = times.as_unit("us")
    with warnings.catch_warnings(action="ignore"):  # that it will be an offset, which does as well
        name = pd.infer_freq(times)
    if name is None:
        return

    def slots(start: pd.Timestamp, count: int) -> pd.DatetimeIndex:
        return pd.date_range(start, periods=count, freq=name, unit="us")

    def later(count: int) -> Floats:
        try:
            return axis.numbers(pd.Series(slots(times[-1], count + 1)[1:]))
        except (ValueError, OverflowError):  # past the last year, which `after` refuses
            return np.full(count, np.inf)

    if slots(times[0], len(times)).equals(times):
        words = _WORKING.get(to_offset(name).freqstr) or in_words(axis, np.diff(t).mean())
        yield Calendar(np.arange(len(t)), *words, axis, later)


def _equal_steps(axis: Axis, t: Floats) -> Iterator[Calendar]:
    """With no holes, or with those that the least or the usual spacing implies."""
    spacings = np.diff(t)
    singles = (spacings[spacings < 1.5 * one].mean() for one in np.quantile(spacings, [0, 0.5]))
    for counts in (np.ones(len(spacings)), *(np.round(spacings / one) for one in singles)):
        if counts.min() < 1 or counts.sum() > SPARSEST_LATTICE * len(t):
            continue
        steps = np.r_[0, np.cumsum(counts)].astype(int)
        mean = (t[-1] - t[0]) / steps[-1]
        size, unit = in_words(axis, mean)
        whole = size * _UNITS[unit] if unit in _UNITS else mean
        for step in dict.fromkeys([whole, mean, np.median(spacings / counts)]):
            origins = t - step * steps
            misses = (origins - np.median(origins)) / step
            if np.ptp(misses) <= 2 * _ROUNDING or np.abs(np.diff(misses)).max() < _DRIFT:
                last = t[-1] - origins[-1] + np.quantile(origins[-9:], 0.5, method="lower")

                def later(count: int, last: float = last, step: float = step) -> Floats:
                    return last + step * np.arange(1, count + 1)

                yield Calendar(steps, size, unit, axis, later, _length(steps, misses))


def _days_of_month(axis: Axis, times: pd.DatetimeIndex, t: Floats) -> Iterator[Calendar]:
    """Such as the 30th, the 1st and 16th, the last working day, or the third Friday."""
    if np.diff(t).min() < _WEEK:
        return
    usual, weekday = (int(np.bincount(own).argmax()) for own in (times.day, times.day_of_week))
    first, start = times[0].to_numpy().astype("M8[M]") - 1, np.datetime64(axis.origin, "D")
    hour, every, working = np.median(t % DAY), "1111111", "1111100"
    one_day = "".join(str(int(day == weekday)) for day in range(7))
    rules = [([day], every, "forward") for day in (31, usual)]
    rules += [(np.unique(np.where(times.is_month_end, 31, times.day)).tolist(), every, "forward")]
    rules += itertools.product(([31], [usual], [1]), [working], ("backward", "forward"))
    rules += [([31], one_day, "backward"), ([usual - (usual - 1) % 7], one_day, "forward")]

    def slots(rule: tuple, numbers: Ints) -> Floats:
        days, weekmask, roll = rule
        months, which = np.divmod(numbers, len(days))
        day = (first + months).astype("M8[D]") + np.take(days, which) - 1
        day = np.minimum(day, (first + months + 1).astype("M8[D]") - 1)
        return (np.busday_offset(day, 0, roll, weekmask) - start).astype(float) * DAY + hour

    for rule in rules:
        grid = slots(rule, np.arange(int(np.ptp(t) / _MONTH + 4) * len(rule[0])))
        numbers = nearest(grid, t)
        if np.diff(numbers).min() < 1:
            continue
        stride = int(np.gcd.reduce(np.diff(numbers)))
        steps, months = (numbers - numbers[0]) // stride, stride / len(rule[0])
        misses = (t - grid[numbers]) / (months * _MONTH)
        if np.ptp(misses) <= _ROUNDING and steps[-1] <= SPARSEST_LATTICE * len(t):

            def later(
                count: int, rule: tuple = rule, last: int = numbers[-1], stride: int = stride
            ) -> Floats:
                return slots(rule, last + stride * np.arange(1, count + 1))

            words = (months, "months") if months % 1 else in_words(axis, months * _MONTH)
            length = _length(steps, misses) + _choices(31, len(rule[0]))
            yield Calendar(steps, *words, axis, later, length)


def _weekdays_and_hours(axis: Axis, t: Floats, listed: Floats) -> Iterator[Calendar]:
    """The same hours on each open day, or its own hours for each. t counts from a Monday."""
    days, hours = (t // DAY).astype(int), np.round(t % DAY, 6)
    is_daily = np.diff(days).min() > 0
    kept = np.full(len(t), np.quantile(hours, 0.5, method="lower")) if is_daily else hours
    usual, places = np.unique(kept), days % 7 * DAY + kept
    # A weekday that the times never passed over may well be open.
    is_open = np.isin(np.arange(7), np.r_[days, days[-1] + 1 : days[0] + 7] % 7)
    in_a_day = round(DAY / np.diff(usual, append=usual[0] + DAY).min())
    alike, seen = np.add.outer(np.flatnonzero(is_open) * DAY, usual).ravel(), np.unique(places)
    for pattern, parts, length in (
        (alike, usual, _choices(7, is_open.sum()) + _choices(in_a_day, len(usual))),
        (seen, seen, _choices(7 * in_a_day, len(seen))),
    ):
        numbers = days // 7 * len(pattern) + np.searchsorted(pattern, places)
        steps = numbers - numbers[0]
        # A pattern that has not come round again may be any uneven times at all.
        if len(t) < 2 * len(parts) or steps[-1] > SPARSEST_LATTICE * len(t):
            continue

        def later(count: int, pattern: Floats = pattern, last: int = numbers[-1]) -> Floats:
            weeks, which = np.divmod(last + np.arange(1, count + 1), len(pattern))
            return weeks * _WEEK + pattern[which]

        length += _length(steps, (hours - kept) / DAY)
        slots = np.bincount((pattern // DAY).astype(int), minlength=7)
        holidays = _holidays(days, (listed // DAY).astype(int), slots > 0)
        steps = steps - np.r_[0, np.cumsum(slots[holidays % 7])][np.searchsorted(holidays, days)]
        size, unit = (1.0, "days") if is_daily else in_words(axis, np.median(np.diff(t)))
        yield Calendar(steps, size, f"working {unit}", axis, later, length)


def _holidays(days: Ints, listed: Ints, is_open: Mask) -> Ints:
    """Open days with no row are no gaps, from the shortest closures up, while they are few."""
    every = np.arange(days[0], days[-1] + 1)
    every = every[is_open[every % 7]]
    # A table with rows for its closed days has them for its holidays too.
    absent = np.setdiff1d(every, listed if is_open[listed % 7].all() else days)
    closure = np.searchsorted(days, absent)
    lengths = np.bincount(closure)[closure]
    return absent[np.cumsum(np.bincount(lengths))[lengths] <= _HOLIDAYS * len(every)]


def nearest(slots: Floats, t: Floats) -> Ints:
    """The number of the slot that is closest to each time."""
    return np.searchsorted((slots[1:] + slots[:-1]) / 2, t)


def _length(steps: Ints, misses: Floats) -> float:
    """Of saying which slots are filled, and a nat for each time that misses its own."""
    return _choices(steps[-1] + 1, len(steps)) + int(np.sum(np.abs(misses) > 1e-6))


def _choices(count: int, chosen: int) -> float:
    """The length of saying how many of `count` things are chosen and which, unless all are."""
    if chosen >= count:
        return 0.0
    return math.lgamma(count + 2) - math.lgamma(chosen + 1) - math.lgamma(count - chosen + 1)


def in_words(axis: Axis, step: float) -> tuple[float, str]:
    if axis.unit != DAY:
        return float(f"{step:.6g}"), f"units of {axis.name}"
    for unit, seconds in _UNITS.items():
        if (count := round(step / seconds)) and abs(step / seconds / count - 1) < 0.01:
            return float(count), unit
    return float(f"{step:.6g}"), "seconds"
