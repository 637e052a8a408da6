"""A smooth term, bound to data: its axis, and the levels or the multiplier of its curve."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wavestat import limits
from wavestat.core.arrays import Floats, Ints
from wavestat.core.errors import InputError
from wavestat.formula.axis import Axis, as_numbers
from wavestat.formula.cycles import Cycle
from wavestat.formula.expression import Expression, Values
from wavestat.formula.factors import is_categorical, level_codes, levels_of, one_column
from wavestat.formula.reading import Reading, read_like

_FEWEST_POINTS = 8  # that a curve can be fitted to
# Whole numbers are codes, not amounts, if there are this few or only this share of them is rare.
_FEW_CODES, _RARE_SHARE = 12, 0.1


@dataclass(frozen=True)
class SmoothCode:
    variable: Expression
    by: Expression | None
    times: list[Expression]
    period: Any
    period_code: str | None

    @property
    def others(self) -> list[Expression]:
        return [*self.times, *filter(None, [self.by])]


@dataclass(frozen=True)
class SmoothTerm:
    label: str
    axis: Axis
    by: str | None
    levels: list[Any]
    multiplier: str | None
    _factor: int | None  # its place among the code's `others`; the rest multiply the curve
    _reading: Reading

    @classmethod
    def of(
        cls, code: SmoothCode, values: Mapping[Expression, Values], readings: Mapping[Any, Reading]
    ) -> SmoothTerm:
        variable = code.variable
        series = one_column(variable.code, values[variable])
        axis, label = Axis.of(variable.label, series), f"s({variable.label})"
        if code.period is not None:
            axis = Cycle.along(axis, code.period, series)
            label = f"s({variable.label}, period={code.period_code})"
        factors = [other for other in code.times if is_categorical(values[other])]
        multipliers = [other for other in code.times if other not in factors]
        if by := code.by:
            is_declared = by.is_column and readings[by.uses[0]].kind == "categories"
            is_amount = not is_declared and _is_amount(by, values[by], axis.numbers(series))
            (multipliers if is_amount else factors).append(by)
        if len(factors) > 1:
            raise InputError(
                f"{label} can have a curve for each level of one factor, not of both "
                f"{factors[0].label} and {factors[1].label}. Make a column that joins them."
            )
        factor = factors[0] if factors else None
        levels = [] if factor is None else levels_of(factor.label, values[factor])
        name = factor.label if factor else None
        multiplier = ":".join(m.label for m in multipliers) or None
        remedy = f"Use (1 | {name}) for so many groups, or {name}:{label} if it is an amount."
        what = f"Levels of the factor {name!r}"
        limits.check_limit(len(levels), limits.FACTOR_LEVELS, what, remedy)
        reading = readings[variable.uses[0]] if variable.is_column else Reading()
        label = ":".join(filter(None, [multiplier, label, name]))
        place = None if factor is None else code.others.index(factor)
        return cls(label, axis, name, list(levels), multiplier, place, reading)

    @property
    def piece_labels(self) -> list[str]:
        return [f"{self.label}[{level}]" for level in self.levels] or [self.label]

    @property
    def period(self) -> float | None:
        """The length of the cycle, in the axis's numbers."""
        return self.axis.period if isinstance(self.axis, Cycle) else None

    @property
    def unit(self) -> float:
        """The axis's numbers in one natural unit: a day for time, and otherwise 1."""
        return self.axis.unit

    def numbers(self, values: pd.Series) -> Floats:
        """Of the places that a user asks for: values of the variable, or phases of a cycle."""
        name = self.axis.name
        values = read_like(name, pd.Series(values).reset_index(drop=True), self._reading)
        if values.hasnans:
            raise InputError(f"at= has a missing value of {name!r}. Leave it out.")
        return self.axis.numbers_at(values)

    @property
    def line(self) -> Axis:
        """The axis, unwrapped."""
        return Axis(self.axis.name, self.axis.origin)

    def clock(self, code: SmoothCode, values: Mapping[Expression, Values]) -> Floats | None:
        """For a cycle, each row's place on that line."""
        if self.period is None:
            return None
        return self.line.numbers(one_column(code.variable.code, values[code.variable]))

    def coded(
        self, code: SmoothCode, values: Mapping[Expression, Values]
    ) -> tuple[Floats, Ints | None, Floats | None]:
        """Each row's t, level and multiplier."""
        t = self.axis.numbers(one_column(code.variable.code, values[code.variable]))
        groups, others = None, code.others
        if self._factor is not None:
            factor, levels = others.pop(self._factor), pd.Index(self.levels, tupleize_cols=False)
            groups = level_codes(factor.label, values[factor], levels)
        amounts = [as_numbers(m.label, one_column(m.code, values[m])) for m in others]
        return t, groups, np.prod(amounts, axis=0) if amounts else None


def _is_amount(by: Expression, values: Values, t: Floats) -> bool:
    """Whether by= has numbers that cannot be a factor, since some level could get no curve."""
    levels = levels_of(by.label, values)
    is_binned = not by.is_column and is_categorical(values)
    if is_binned or levels.dtype.kind not in "iuf":
        return False
    is_whole = bool((levels.to_numpy() % 1 == 0).all())
    if len(levels) > limits.FACTOR_LEVELS and not is_whole:
        return True
    pairs = pd.DataFrame({"level": level_codes(by.label, values, levels), "t": t})
    is_rare = np.bincount(pairs.drop_duplicates().level) < _FEWEST_POINTS
    is_codes = is_whole and (len(levels) <= _FEW_CODES or is_rare.mean() <= _RARE_SHARE)
    return bool(is_rare.any()) and not is_codes
