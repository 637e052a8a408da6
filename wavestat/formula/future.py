"""The rows that a forecast is for: later times, for each group, joined with the covariates."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from wavestat.core.arrays import Floats, Ints
from wavestat.core.errors import InputError
from wavestat.formula.axis import Axis
from wavestat.formula.calendars import nearest, read_calendar, unequal_steps
from wavestat.formula.columns import is_factor
from wavestat.formula.model_frame import ModelFrame
from wavestat.formula.names import Use
from wavestat.formula.source import Source

_MOST_STEPS = 100_000


@dataclass(frozen=True)
class Future:
    """Its rows are in order of group and time. Steps count from the last fitted time."""

    data: pd.DataFrame  # labelled by the rows of exog that they came from
    index: pd.Index
    steps: Ints
    past_index: pd.Index  # of the fitted rows
    past_steps: Ints
    exog: Source

    def spread(self, name: str, values: Any) -> Any:
        """An argument that is given for each row of exog, of the forecast, or of one group."""
        if values is None or (np.ndim(values) == 0 and not isinstance(values, str)):
            return values
        if isinstance(values, pd.Series):
            for labels in (self.index, self.index.get_level_values(-1)):
                if values.index.is_unique and labels.isin(values.index).all():
                    return values.reindex(labels).to_numpy()
        if isinstance(values, str):
            if values not in self.exog.names:
                raise InputError(f"{name}={values!r} needs exog= to have that column.")
            values = self.exog.column(values).to_numpy()
        if len(values) == self.exog.size and self.data.index.max() < len(values):
            return self.exog.column(name, values).to_numpy()[self.data.index]
        if len(values) not in (len(self.data), len(self.index.unique(-1))):
            raise InputError(f"{name}= has {len(values)} values. Give it one for each step.")
        return np.resize(values, len(self.data))


def future_rows(frame: ModelFrame, time: Use, steps: Any, exog: Any) -> Future:
    given, source = frame.given, Source({} if exog is None else exog)
    past = pd.DataFrame({use.name: own[frame.kept] for use, own in given.columns.items()})
    past[time.name] = given.columns[time][frame.kept]
    uses = [use for use in frame.code.uses if given.are_in(source, [use])]
    read = given.read_alike(source, uses, frame.code.by_clock)
    table = pd.DataFrame({use.name: read[use] for use in uses})
    has_dates = isinstance(source.index, pd.DatetimeIndex | pd.PeriodIndex)
    if has_dates and time not in read and past[time.name].dtype.kind == "M":
        table[time.name] = _read_times(frame, time, source.index)
    axis = Axis.of(time.name, past[time.name])
    t, later, past_steps, later_steps = _times(frame, time, axis, steps, table.get(time.name))
    if time.name in table:
        table = table.assign(**{time.name: axis.numbers(table[time.name])})
        table = table[table[time.name].isin(axis.numbers(pd.Series(later)))]
    elif table.columns.empty:
        table = pd.DataFrame(index=range(len(later)))
    table, groups = _for_each_group(frame, past, table, time.name, len(later))
    table = table.sort_values([*groups, *({time.name} & {*table})], kind="stable")
    which = np.arange(len(table)) % len(later)
    table[time.name] = later[which]

    def index(rows: pd.DataFrame, times: pd.Index) -> pd.Index:
        labels = [pd.Index(rows[name].tolist(), name=label) for name, label in groups.items()]
        return pd.MultiIndex.from_arrays([*labels, times]) if labels else times

    indexes = index(table, later[which]), index(past, axis.labels(t))
    return Future(table, indexes[0], later_steps[which], indexes[1], past_steps, source)


def _read_times(frame: ModelFrame, time: Use, values: Any) -> pd.Series:
    source = Source({time.name: pd.Series(values).reset_index(drop=True)})
    return frame.given.read_alike(source, [time], frame.code.by_clock)[time]


def _times(
    frame: ModelFrame, time: Use, axis: Axis, steps: Any, offered: pd.Series | None
) -> tuple[Floats, pd.Index, Ints, Ints]:
    """The fitted rows' times as numbers, the later times, and the steps of each."""
    is_count, column = np.ndim(steps) == 0, frame.given.columns[time]
    if not (
        isinstance(steps, Integral) and 1 <= int(steps) <= _MOST_STEPS if is_count else len(steps)
    ):
        raise InputError(
            f"steps is how many times to forecast, from 1 to {_MOST_STEPS:,}, or else those "
            f"times, not {steps!r}."
        )
    t = axis.numbers(column[frame.kept])
    distinct, which = np.unique(t, return_inverse=True)
    calendar = read_calendar(axis, distinct, axis.numbers(column.dropna()))
    last = axis.labels(distinct[-1:])[0]
    if (named := offered if is_count else _read_times(frame, time, steps)) is None:
        if calendar is None:
            raise InputError(
                f"{unequal_steps(axis, distinct)} So the next times are not known. Pass them in "
                "place of the number of steps."
            )
        ends = calendar.steps[which] - calendar.steps[-1], np.arange(1, steps + 1)
        return t, calendar.after(steps).rename(axis.name), *ends
    if named.hasnans:
        raise InputError(f"The forecast's {axis.name!r} has a missing value. Leave it out.")
    numbers, first = np.unique(axis.numbers(named), return_index=True)
    count, is_later = steps if is_count else len(numbers), numbers > distinct[-1]
    if is_later.sum() < count:
        raise InputError(
            f"The forecast needs {count} values of {axis.name!r} after {last}, the last that was "
            f"fitted, and {'exog=' if is_count else 'steps'} has {is_later.sum()}."
        )
    numbers, later = numbers[is_later], pd.Index(named.iloc[first[is_later]], name=axis.name)
    if calendar is None:
        step = np.median(np.diff(distinct))
        past, ahead = (np.round((own - distinct[-1]) / step) for own in (t, numbers))
    else:
        slots = axis.numbers(pd.Series(calendar.after(count)))
        while slots[-1] < numbers[-1] and len(slots) <= _MOST_STEPS:
            slots = axis.numbers(pd.Series(calendar.after(2 * len(slots))))
        if (is_kept := np.isin(numbers, slots)).sum() >= count:  # such as the days a shop is open
            numbers, later = numbers[is_kept], later[is_kept]
        past, ahead = calendar.steps[which] - calendar.steps[-1], nearest(slots, numbers) + 1
    if ahead[count - 1] > _MOST_STEPS:
        raise InputError(f"{later[count - 1]} is over {_MOST_STEPS:,} steps after {last}.")
    return t, later[:count], past.astype(int), np.maximum(ahead[:count], 1).astype(int)


def _for_each_group(
    frame: ModelFrame, past: pd.DataFrame, table: pd.DataFrame, time: str, count: int
) -> tuple[pd.DataFrame, dict[str, str]]:
    """With the levels of `by` that exog leaves out; and the groups' columns, with their labels."""
    by, rows = dict[str, str](), len(table)
    for term, code in zip(frame.smooths, frame.code.smooths, strict=True):
        names = [use.name for e in code.others if e.label == term.by for use in e.uses]
        # Otherwise its levels are computed from the time or from covariates.
        if len(names) == 1 and past[names[0]].nunique() == len(term.levels):
            by[names[0]] = str(term.by)
    groups = {name: by[name] for name in by if name not in table}
    if groups:
        levels = past[list(groups)].drop_duplicates().sort_values(list(groups))
        is_in_turn = time not in table and len(table) == count * len(levels)
        table = table if is_in_turn else table.iloc[np.tile(np.arange(len(table)), len(levels))]
        table = table.assign(
            **{n: levels[n].array.repeat(len(table) // len(levels)) for n in groups}
        )
    subjects = [e for term in frame.random for e in term.expressions]
    needed = {use.name for e in frame.code.predictors if e not in subjects for use in e.uses}
    if lacking := sorted(needed - {*table, time, "(offset)"}):
        raise InputError(
            f"The forecast needs the future values of {', '.join(lacking)}. Pass them as exog=, a "
            f"data frame with a row for each of the {count} steps."
        )

    def sizes(names: list[str]) -> pd.Series:
        return table.groupby([np.zeros(len(table)), *names], observed=True, dropna=False).size()

    # A factor is a group if it tells rows of one time apart, and otherwise a covariate.
    factors = [use.name for e in (*subjects, *frame.code.factors.values()) for use in e.uses]
    factors.sort(key=lambda name: not is_factor(past[name]))
    for name in (name for name in [*by, *factors] if name in table and name != time):
        before, after = sizes([*groups]), sizes([*{*groups, name}])
        if not (after % count).any() and (name in by or len(after) > len(before)):
            groups[name] = by.get(name, name)
    has_repeats = time in table and table.duplicated([*groups, time]).any()
    if has_repeats or {*sizes([*groups])} != {count}:
        raise InputError(
            f"exog= has {rows} rows for the forecast. Give it one for each of the "
            f"{count} steps, in each group if it has groups."
        )
    return table, groups
