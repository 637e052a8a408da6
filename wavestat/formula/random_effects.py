"""A random effect, bound to data: its groups, and the columns that vary between them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wavestat.core.arrays import Floats, Ints
from wavestat.core.errors import InputError, warn
from wavestat.formula.expression import Expression, Values
from wavestat.formula.factors import is_categorical, level_codes, levels_of
from wavestat.formula.linear import LinearTerms
from wavestat.formula.random_curves import RandomCurve
from wavestat.formula.syntax import RandomSyntax


@dataclass(frozen=True)
class RandomCode:
    syntax: RandomSyntax
    groups: dict[str, Expression]  # by their code
    factors: dict[str, Expression]
    curve: Expression | None
    size: Any


@dataclass(frozen=True)
class RandomCoded:
    codes: Ints  # each row's group; -1 if the fit did not see it, or the data do not say
    z: Floats  # (name, row)


class RandomTerm:
    def __init__(self, code: RandomCode, values: Mapping[Expression, Values]) -> None:
        groups, terms = code.groups, code.syntax.terms
        self._factors = dict(code.factors)
        self._numbers: list[tuple[str, Values]] = []  # of s(g, x, bs='re'), if none is a factor
        if code.syntax.is_mixed:
            factors = [name for name, e in groups.items() if is_categorical(values[e])]
            slopes = {n: e for n, e in groups.items() if n not in (factors or list(groups)[:1])}
            groups = {name: e for name, e in groups.items() if name not in slopes}
            terms = ((*slopes, *terms[0]),)
            self._factors |= slopes
            self._numbers = [] if factors else [(e.label, values[e]) for e in code.groups.values()]
        self.expressions = list(groups.values())  # that give the groups
        self.label = code.syntax.label
        if self._factors and all(
            _is_flag(values[e]) for e in (*self.expressions, *self._factors.values())
        ):
            raise InputError(
                f"{self.label} reads as a random effect, of only the groups True and False. For "
                f"a logical or, write I{self.label}."
            )
        self.group = ":".join(e.label for e in self.expressions)
        self._linear = LinearTerms(terms, self._own(values), keep_intercept=True)
        self.curve = code.curve and RandomCurve(code.curve, values[code.curve], code.size)
        self.names = self._linear.names + (self.curve.names if self.curve else [])
        self._levels = [levels_of(e.label, values[e]) for e in self.expressions]
        labels = [_whole(levels) for levels in self._levels]
        self.levels = labels[0].rename(self.group)
        self._cells = None
        if len(labels) > 1:
            self._cells = pd.MultiIndex.from_arrays(self._codes(values)).unique().sort_values()
            words = [
                own.map(str)[self._cells.get_level_values(k)].tolist()
                for k, own in enumerate(labels)
            ]
            self.levels = pd.Index(list(map(":".join, zip(*words, strict=True))), name=self.group)

    def check_groups(self) -> None:
        """Among numbers, the first gives the groups. mgcv would need that one to be a factor."""
        if len(self._numbers) < 2:
            return
        names = [name for name, _ in self._numbers]
        whole = [name for name, own in self._numbers if _is_whole(own)]
        remedy = "Mark the groups with C(), as in s(x, C(g), bs='re'), or write (0 + x | g)."
        if names[0] not in whole:
            raise InputError(f"{self.label} has no factor, and {names[0]!r} is no label. {remedy}")
        if len(whole) > 1:
            warn(f"{self.label} has no factor, so {names[0]!r} is taken for the groups. {remedy}")

    def coded(self, values: Mapping[Expression, Values], rows: int) -> RandomCoded:
        """`values` may lack the groups, or have them for only some of the rows."""
        codes = np.full(rows, -1)
        if rows and all(e in values for e in self.expressions):
            each = self._codes(values)
            cells = self._cells
            codes = each[0] if cells is None else cells.get_indexer(pd.MultiIndex.from_arrays(each))
        z = self._linear.matrix(self._own(values), rows)
        return RandomCoded(codes, np.vstack([z, self.curve.columns(values)]) if self.curve else z)

    def _own(self, values: Mapping[Expression, Values]) -> dict[str, Values]:
        return {code: values[expression] for code, expression in self._factors.items()}

    def _codes(self, values: Mapping[Expression, Values]) -> list[Ints]:
        found = []
        for expression, levels in zip(self.expressions, self._levels, strict=True):
            own = values[expression]
            found.append(np.full(len(own.present), -1))
            found[-1][own.present] = level_codes(expression.label, own, levels, may_be_new=True)
        return found


def _is_whole(values: Values) -> bool:
    return values.data.dtype.kind != "f" or bool(np.all(values.data % 1 == 0))


def _is_flag(values: Values) -> bool:
    return isinstance(values.data, pd.Series) and levels_of("", values).dtype == bool


def _whole(levels: pd.Index) -> pd.Index:
    """Identifiers turn into floats when some are missing, but should read as they were typed."""
    if levels.dtype.kind == "f" and ((levels % 1 == 0) & (np.abs(levels) < 2**53)).all():
        return levels.astype(np.int64)
    return levels
