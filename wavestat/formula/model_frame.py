"""A formula bound to the data that it was fitted to, which can then code new data alike."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wavestat.core.arrays import Floats, Ints, Mask
from wavestat.core.errors import InputError
from wavestat.formula.axis import Axis, as_numbers
from wavestat.formula.code import Code
from wavestat.formula.coded import Coded
from wavestat.formula.columns import check_finite
from wavestat.formula.curves import CurveTerm, find_curves
from wavestat.formula.expression import Expression, Values
from wavestat.formula.factors import is_categorical, level_codes, levels_of, one_column
from wavestat.formula.headers import find_column
from wavestat.formula.linear import LinearTerms
from wavestat.formula.names import Scope, Use
from wavestat.formula.random_effects import RandomTerm
from wavestat.formula.rows import Rows, read_rows
from wavestat.formula.selection import select
from wavestat.formula.smooths import SmoothTerm
from wavestat.formula.source import Source
from wavestat.formula.surfaces import SurfaceTerm
from wavestat.formula.variables import Portable

Evaluated = dict[Expression, Values]


class ModelFrame:
    """Everything here follows from the code, the columns and the rows kept, which are stored.

    `given` has every row of the data, since terms are evaluated before rows are dropped.
    `kept` marks those that the model uses, and `rows` has their labels and curves.
    """

    def __init__(
        self,
        code: Code,
        given: Rows,
        kept: Mask,
        dropped: dict[str, int],
        curves: Sequence[CurveTerm] = (),
        values: Evaluated | None = None,
    ) -> None:
        self.code, self.given, self.kept = code, given, kept
        self.dropped, self.curves = dropped, curves
        self.rows = _labels_and_curves(given, kept)
        values = values or {e: e.learn(given.columns, given.text) for e in code.all}
        self._values = values = _taken(values, kept, self.rows.index)
        factors = {name: values[factor] for name, factor in code.factors.items()}
        self.linear = LinearTerms([(), *code.syntax.linear], factors)
        self.linear.check_size(len(self.rows.index))
        self.smooths = [SmoothTerm.of(smooth, values, given.readings) for smooth in code.smooths]
        self.random = [RandomTerm(term, values) for term in code.random]
        self.surfaces = [
            SurfaceTerm.of(syntax.kind, margins, values, given.readings)
            for syntax, margins in zip(code.syntax.surfaces, code.surfaces, strict=True)
        ]
        self.along = None
        if code.along is not None:
            self.along = Axis.of(code.along.label, one_column("along", values[code.along]))

    @classmethod
    def bind(
        cls,
        formula: str,
        data: Any,
        variables: Mapping[str, Any],
        missing: str,
        fewest: int,
        *,
        subset: Any = None,
        **extras: Any,
    ) -> ModelFrame:
        """Read the data. Each of `extras` is a column's name, an expression or an array."""
        source = Source(data)
        codes, arrays = _extra_codes({**extras, "subset": subset}, source)
        names = dict.fromkeys([*source.names, *arrays])
        code = Code(formula, codes, Scope(names, variables, source.size, source.top))
        rows = read_rows(source, code.uses, code.outside | arrays, code.by_clock)
        taken = [use.name for use in code.uses]
        found = [find_curves(curve, source, taken) for curve in code.syntax.curves]
        index = source.index if code.uses or found else pd.RangeIndex(source.size)
        index = data.index if isinstance(data, pd.DataFrame) else index
        rows = replace(rows, index=index, curves=[values for _, values in found])
        return cls._of(code, rows, [term for term, _ in found], missing, fewest)

    def with_along(self, data: Any, along: Any, missing: str, fewest: int) -> ModelFrame:
        """This frame, and one more column of the data that it was read from."""
        source, given = Source(data), self.given
        if isinstance(along, str) and find_column(along, source.names) is None:
            along = f"Q({along!r})"
        codes, arrays = _extra_codes({"along": along}, source)
        names = [*dict.fromkeys([*(use.name for use in given.columns), *source.names, *arrays])]
        code = Code(self.code.formula, self.code.extras | codes, Scope(names, self.code.variables))
        more = read_rows(source, [use for use in code.uses if use not in given.columns], arrays)
        if any(len(values) != len(given.index) for values in more.columns.values()):
            raise InputError(f"along= needs one value for each of the {len(given.index)} rows.")
        rows = replace(
            given, columns=given.columns | more.columns, readings=given.readings | more.readings
        )
        frame = self._of(code, rows, self.curves, missing, fewest)
        _ = frame.fitted  # so that a column of labels is refused here
        return frame

    @classmethod
    def _of(
        cls, code: Code, rows: Rows, curves: Sequence[CurveTerm], missing: str, fewest: int
    ) -> ModelFrame:
        count, dropped = len(rows.index), dict[str, int]()
        if count >= fewest:
            values = {e: e.learn(rows.columns, rows.text) for e in code.all}
            kept, dropped = select(code, rows, values, curves, missing)
            count = int(kept.sum())
        if count < fewest:
            reasons = ", ".join(f"{n} ({why})" for why, n in dropped.items() if n)
            raise InputError(
                f"This model needs a minimum of {fewest} rows, and {count} are usable."
                + (f" Left out: {reasons}." if reasons else "")
            )
        return cls(code, rows, kept, dropped, curves, values)

    @cached_property
    def fitted(self) -> Coded:
        return self._coded(self._values, self.rows, np.ones(len(self.rows.index), dtype=bool))

    def numbers(self, expression: Expression) -> Floats:
        """The value of one of the code's expressions in the fitted rows."""
        return _numbers(expression, self._values)

    @cached_property
    def outcomes(self) -> pd.Index | None:
        """If the response is two labels: that of a failure, and that of a success."""
        expression, *others = self.code.response
        values = self._values[expression]
        if others or not is_categorical(values):
            return None
        levels = levels_of(expression.label, values)
        return levels if len(levels) == 2 and levels.dtype.kind not in "iufb" else None

    def response(self, takes_labels: bool = True) -> list[Floats]:
        """Its columns in the fitted rows. Of two labels, the second counts as 1."""
        if takes_labels and self.outcomes is not None:
            return [1.0 * level_codes("", self._values[self.code.response[0]], self.outcomes)]
        return [self.numbers(expression) for expression in self.code.response]

    def factors(self) -> dict[str, pd.Series]:
        """The labels of each factor among the linear terms, in the fitted rows."""
        own = {e.label: self._values[e] for e in self.code.factors.values()}
        return {name: one_column(name, v) for name, v in own.items() if is_categorical(v)}

    def subjects(self) -> Ints | None:
        """A number for each fitted row's group, from groups= or the only random effect."""
        if (groups := self.code.groups) is not None:
            return pd.factorize(one_column("groups", self._values[groups]))[0]
        return self.fitted.random[0].codes if self.random else None

    def checksums(self) -> list[float]:
        """Of the terms that call the user's functions, which may have changed when next loaded."""
        own = [self._values[e].data for e in self.code.all if e.has_own_function]
        numbers = [np.asarray(v, dtype=float) for v in own if v.dtype.kind in "biuf"]
        return [float(np.abs(values).sum()) for values in numbers]

    @property
    def has_array_offset(self) -> bool:
        return Use("(offset)") in self.code.uses

    def new(self, data: Any, offset: Any = None) -> Coded:
        """Code new data. An offset that was given as an array has to be given again."""
        source, given = Source(data), Use("(offset)")
        if self.has_array_offset != (offset is not None):
            raise InputError(
                "The model's offset or exposure was an array, so pass offset= or exposure= for "
                "the new rows too."
                if offset is None
                else "offset= and exposure= are for a model whose own were arrays. If this one's "
                "was a column, put that column in the new rows, or in a forecast's exog=."
            )
        optional = [e for term in self.random for e in term.expressions]
        optional += filter(None, [self.code.along])
        needed = [e for e in self.code.predictors if e not in optional]
        optional = [e for e in optional if self.given.are_in(source, e.uses)]
        arrays = {} if offset is None else {given: pd.Series(self.aligned(data, offset, "offset"))}
        values = self._evaluated(source, [*needed, *optional], arrays)
        curves = [term.read(source) for term in self.curves]
        rows = Rows(source.index if values or curves else _index(data), {}, curves)
        complete = np.ones(len(rows.index), dtype=bool)
        for expression in needed:
            complete &= values[expression].present
        for matrix in curves:
            complete &= ~np.isnan(matrix).any(axis=1)
        used = _labels_and_curves(rows, complete)
        return self._coded(_taken(values, complete, used.index), used, complete, rows.index)

    def new_weights(self, data: Any) -> Floats | None:
        """The weights of new rows, if the data have the columns that they come from."""
        found = self.code.weights and self._new_numbers(data, [self.code.weights])
        return found[0] if found else None

    def new_response(self, data: Any) -> list[Floats] | None:
        """The response's columns over all new rows, with NaN for gaps, if the data have them."""
        return self._new_numbers(data, self.code.response)

    def aligned(self, data: Any, values: Any, name: str) -> Floats:
        """An argument as a number for each row of the data. A Series is aligned, or refused."""
        source = Source(data)
        known = [find_column(use.name, source.names) for use in self.code.uses]
        for column in filter(None, known):
            source.column(column)  # the rows of a dict are known only from its columns
        if isinstance(values, str):
            expression = Expression(f"Q({values!r})", Scope(source.names, {}))
            values = source.column(expression.label).to_numpy()
        elif np.ndim(values) == 0:
            values = np.full(len(source.index) or source.size, values)
        column = read_rows(source, [Use(name)], {name: values}).columns[Use(name)]
        numbers = np.full(len(column), np.nan)
        numbers[column.notna()] = as_numbers(name, column.dropna())
        return numbers

    def _new_numbers(self, data: Any, expressions: list[Expression]) -> list[Floats] | None:
        source = Source(data)
        if not expressions or not all(self.given.are_in(source, e.uses) for e in expressions):
            return None
        values = self._evaluated(source, expressions, {})
        return [_spread(values[e], _numbers(e, values)) for e in expressions]

    def _evaluated(
        self, source: Source, expressions: Iterable[Expression], arrays: dict[Use, pd.Series]
    ) -> Evaluated:
        uses = dict.fromkeys(use for e in expressions for use in e.uses if use not in arrays)
        columns = self.given.read_alike(source, uses, self.code.by_clock) | arrays
        for expression in expressions:
            expression.check_unchanged()
            if not expression.is_row_wise and not all(
                columns[use].equals(self.given.columns[use]) for use in expression.uses
            ):
                raise InputError(
                    f"{expression.code} depends on the other rows, so it would change its meaning "
                    "on new data. Use center() or standardize(), or make it a column beforehand."
                )
        return {expression: expression(columns) for expression in expressions}

    def _coded(
        self, values: Evaluated, used: Rows, complete: Mask, index: pd.Index | None = None
    ) -> Coded:
        code, count = self.code, len(used.index)
        if not count:
            # Columns with nothing in them have no type to check.
            nothing = np.zeros(len(self.rows.index), dtype=bool)
            values = {e: self._values[e].take(nothing) for e in values}
        smooths = [t.coded(c, values) for t, c in zip(self.smooths, code.smooths, strict=True)]
        along = None
        if self.along is not None and code.along in values:
            own = values[code.along]
            along = _spread(own, self.along.numbers(own.data) if len(own.data) else np.empty(0))
        return Coded(
            used.index if index is None else index,
            complete,
            self.linear.matrix({name: values[e] for name, e in code.factors.items()}, count),
            [t for t, _, _ in smooths],
            [t.clock(c, values) for t, c in zip(self.smooths, code.smooths, strict=True)],
            [groups for _, groups, _ in smooths],
            [multiplier for _, _, multiplier in smooths],
            [term.coded(values, count) for term in self.random],
            sum((_numbers(e, values) for e in code.offsets), 0.0),
            used.curves,
            along,
            [term.coded(values) for term in self.surfaces],
            [term.order for term in self.curves],
        )

    def __getstate__(self) -> dict[str, Any]:
        """Expressions hold patsy's objects, which do not pickle, so keep what they are made of."""
        return {
            "formula": self.code.formula,
            "extras": self.code.extras,
            "variables": Portable(self.code.variables),
            "parts": (self.given, self.kept, self.dropped, self.curves),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        scope = Scope([use.name for use in state["parts"][0].columns], state["variables"])
        ModelFrame.__init__(self, Code(state["formula"], state["extras"], scope), *state["parts"])


def _extra_codes(
    extras: Mapping[str, Any], source: Source
) -> tuple[dict[str, str], dict[str, Any]]:
    """The code of each argument, and those that are arrays, as columns of the code."""
    codes, arrays = {}, {}
    for role, value in extras.items():
        if isinstance(value, str):
            codes[role] = f"Q({value!r})" if find_column(value, source.names) else value
        elif value is not None:
            codes[role], arrays[f"({role})"] = f"Q('({role})')", value
    return codes, arrays


def _index(data: Any) -> pd.Index:
    return data.index if isinstance(data, pd.DataFrame) else pd.RangeIndex(Source(data).size)


def _labels_and_curves(rows: Rows, chosen: Mask) -> Rows:
    if chosen.all():
        return Rows(rows.index, {}, rows.curves)
    return Rows(rows.index[chosen], {}, [curves[chosen] for curves in rows.curves])


def _taken(values: Evaluated, chosen: Mask, index: pd.Index) -> Evaluated:
    taken = {expression: own.take(chosen) for expression, own in values.items()}
    for expression, own in taken.items():
        if own.data.dtype.kind == "f" and own.present.all():
            check_finite(expression.label, np.asarray(own.data, dtype=float), rows=index)
    return taken


def _numbers(expression: Expression, values: Evaluated) -> Floats:
    return as_numbers(expression.label, one_column(expression.code, values[expression]))


def _spread(values: Values, numbers: Floats) -> Floats:
    """Over all rows, with NaN where there is no value."""
    spread = np.full(len(values.present), np.nan)
    spread[values.present] = numbers
    return spread
