"""The columns of a random curve for each group: a line, and bends that are ever finer.

A cubic spline's prior, white noise in the second derivative, is a line plus the sines
sin(pi j u) / j^2 with independent coefficients of one variance. Each sine is freed of its own line.
"""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.errors import InputError
from wavestat.formula.axis import Axis
from wavestat.formula.expression import Expression, Values
from wavestat.formula.factors import is_categorical, one_column

_MOST_COLUMNS = 30


class RandomCurve:
    def __init__(self, variable: Expression, values: Values, size: Any) -> None:
        name = variable.label
        if is_categorical(values):
            raise InputError(
                f"A random curve runs along numbers or dates, and {name!r} has labels. Write the "
                "variable first and the grouping second, as in s(t, id, bs='fs')."
            )
        if not (isinstance(size, Integral) and 2 <= int(size) <= _MOST_COLUMNS):
            raise InputError(
                f"k of a random curve must be from 2 to {_MOST_COLUMNS}, not {size!r}."
            )
        series = one_column(variable.code, values)
        self._variable, self._axis = variable, Axis.of(name, series)
        t = np.unique(self._axis.numbers(series))
        if len(t) < 2:
            raise InputError(f"{name!r} has one value, so it has no curve. Use (1 | g) instead.")
        self._start, self._span, self.bends = t[0], t[-1] - t[0], min(int(size), len(t)) - 2
        self.names = [name, *(f"s({name}).{j + 1}" for j in range(self.bends))]

    def columns(self, values: Mapping[Expression, Values]) -> Floats:
        """(name, row). The line is about the middle of the range; beyond that, all hold still."""
        t = self._axis.numbers(one_column(self._variable.code, values[self._variable]))
        u = np.clip((t - self._start) / self._span, 0, 1)
        return np.vstack([(u - 0.5) * self._span / self._axis.unit, self._bends_at(u)])

    @property
    def mean_square(self) -> float:
        """The variance of the bends at an average place, if each coefficient's is 1."""
        return float(np.square(self._bends_at(np.linspace(0, 1, 1001))).sum(axis=0).mean())

    def _bends_at(self, u: Floats) -> Floats:
        j = np.arange(1, self.bends + 1)[:, None]
        line = np.where(j % 2, 2, -12 * (u - 0.5)) / (np.pi * j)
        return (np.sin(np.pi * j * u) - line) / j**2
