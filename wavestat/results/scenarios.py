"""The fitted rows, with some of their columns set to other values."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wavestat.core.arrays import Floats, Ints
from wavestat.core.covariates import Covariates
from wavestat.core.errors import InputError, unknown
from wavestat.core.inference.components import random_terms
from wavestat.core.inference.detail_errors import has_detail
from wavestat.formula.axis import Axis
from wavestat.formula.columns import is_factor
from wavestat.formula.expression import Expression, Values
from wavestat.formula.factors import is_categorical
from wavestat.formula.reading import read_like
from wavestat.formula.rows import Rows
from wavestat.results.labelled import Labelled
from wavestat.results.smooth import warn_outside
from wavestat.results.surface import warn_beyond

_MOST_VALUES = 30  # of a number, for each to be taken as a level
_STEP = 1e-5  # in standard deviations, for a derivative
Changes = Mapping[str, pd.Series]


def without_subjects(parts: Labelled, rows: Covariates) -> Covariates:
    """The same rows, in groups that were not fitted."""
    terms, unseen = list(rows.terms), np.full(len(rows), -1)
    for k in random_terms(parts.fitted):
        terms[k] = replace(terms[k], group=unseen)
    return replace(rows, terms=terms, timelines={})


class Scenarios:
    def __init__(self, parts: Labelled) -> None:
        self.parts, self._frame = parts, parts.frame
        groups = [e for term in parts.frame.random for e in term.expressions]
        self._expressions = [e for e in parts.frame.code.predictors if e not in groups]
        self._groups = {use.name for e in groups for use in e.uses}
        self._uses = list(dict.fromkeys(use for e in self._expressions for use in e.uses))
        self.names = [n for n in dict.fromkeys(u.name for u in self._uses) if n != "(offset)"]

    def variable(self, name: Any) -> str:
        """The column that is meant. ``C(g)`` and ``s(x)`` stand for theirs."""
        known = {e.label: e.uses[0].name for e in self._expressions if _is_relabelled(e)}
        known |= {f"s({own})": own for own in self.names if self._curves(own)}
        known |= {own: own for own in self.names}
        if isinstance(name, str) and name in known:
            return known[name]
        error = unknown("variable", name, self.names)
        if isinstance(name, str) and name in self._groups:
            error = InputError(f"{error} For the groups of a random effect, use predict().")
        elif isinstance(name, str):
            error = InputError(f"{error} A fit keeps only the columns that its formula uses.")
        raise error

    def column(self, name: str) -> pd.Series:
        """In the fitted rows; as numbers, if the formula reads it in both ways."""
        return self._fitted(min(use for use in self._uses if use.name == name))

    def is_factor(self, name: str) -> bool:
        column, values = self.column(name), self._frame._values
        is_labels = all(_is_relabelled(e) and is_categorical(values[e]) for e in self._using(name))
        return is_labels or column.dtype.kind not in "iufmM"

    def levels(self, name: str) -> tuple[Ints, pd.Index]:
        """Each fitted row's level, and those levels."""
        codes, levels = pd.factorize(self.column(name), sort=True)
        if not self.is_factor(name) and len(levels) > _MOST_VALUES:
            raise InputError(
                f"{name!r} is a number with {len(levels)} values, and not a factor. Choose some, "
                f"as in at={{{name!r}: [..., ...]}}."
            )
        if not self.is_factor(name) and levels.dtype.kind == "f" and _are_whole(levels):
            levels = levels.astype(int)
        return codes, pd.Index(levels.tolist(), name=name, tupleize_cols=False)

    def reference(self, name: str, levels: pd.Index) -> int:
        """The place of the level that the coefficients are measured from; else of the first."""
        linear = self._frame.linear
        for code, e in self._frame.code.factors.items():
            if code in linear.levels and e in self._using(name) and e.code in linear.slices:
                names = linear.names[linear.slices[e.code]]
                left = [k for k, v in enumerate(levels) if f"{e.code}[T.{v}]" not in names]
                if len(left) == 1:
                    return left[0]
        return 0

    def choices(self, at: Any) -> dict[str, Any]:
        """`at`, by the names of its columns. An Index holds several values, to be taken in turn."""
        if at is not None and not isinstance(at, Mapping):
            raise InputError("at= gives columns their values, as in at={'age': [30, 60]}.")
        found = {}
        for key, values in (at or {}).items():
            name = self.variable(key)
            if np.ndim(values) > 1 or not np.size(values) or np.any(pd.isna(values)):
                raise InputError(f"at= needs a value of {name!r} or a list of them, none missing.")
            found[name] = pd.Index(values, name=name).unique() if np.ndim(values) else values
        return found

    def grid(self, choices: Mapping[str, Any]) -> Iterator[dict[str, pd.Series]]:
        lists = [own if isinstance(own, pd.Index) else [own] for own in choices.values()]
        for values in itertools.product(*lists):
            yield {n: self.constant(n, value) for n, value in zip(choices, values, strict=True)}

    def constant(self, name: str, value: Any) -> pd.Series:
        """As one value, read as the column was."""
        use, known = min(use for use in self._uses if use.name == name), self.column(name)
        own = read_like(name, pd.Series([value]), self._frame.given.readings[use], known)
        if self.is_factor(name) and not known.isin(own.tolist()).any():
            raise unknown(f"level of {name}", value, self.levels(name)[1])
        return own

    def rows(self, changes: Changes, picks: Ints | None = None) -> Covariates:
        """Each change is one value, or one for each row. `picks` takes some rows, with repeats."""
        frame, used, values = self._frame, self._frame.rows, self._frame._values
        if picks is not None:
            used = Rows(pd.RangeIndex(len(picks)), {}, [own[picks] for own in used.curves])
            values = {e: _picked(own, picks) for e, own in values.items()}
        values = values | self._values(changes, picks)
        coded = frame._coded(values, used, np.ones(len(used.index), dtype=bool))
        return without_subjects(self.parts, coded.covariates())

    def warn_outside(self, rows: Covariates) -> None:
        for named in self.parts.curves:
            values = rows.terms[named.number]
            assert values.t is not None
            is_own = slice(None) if values.group is None else values.group == named.level
            warn_outside(named, values.t[is_own])
        for sheet in self.parts.sheets:
            if sheet.level == 0:
                warn_beyond(sheet, np.asarray(rows.terms[sheet.number].places))

    def about(self, name: str, changes: Changes) -> tuple[pd.Series, pd.Series, Floats]:
        """A number a little below and above its value in each row, and the distance between.

        Where the fit can jump, the step is wide enough for many rows to cross the jump.
        """
        column = self.column(name)
        axis = Axis.of(name, column)
        fitted = axis.numbers(column)
        x = np.broadcast_to(axis.numbers(changes[name]), len(fitted)) if name in changes else fitted

        def moved(step: Floats | float) -> tuple[pd.Series, pd.Series]:
            low = np.maximum(x - step, np.minimum(x, fitted.min()))
            high = np.minimum(x + step, np.maximum(x, fitted.max()))
            return pd.Series(axis.labels(low)), pd.Series(axis.labels(high))

        if not (sd := float(fitted.std())):
            raise InputError(f"{name!r} has one value in the fitted rows, so it has no slope.")
        # A positive number may be inside a log, which bends on the scale of the number itself.
        step = _STEP * (np.clip(x, _STEP * sd, sd) if fitted.min() > 0 else sd)
        if self._can_jump(name, changes, [*moved(step), *moved(2 * step)]):
            step = max(sd / np.cbrt(len(x)) / 2, np.median(np.diff(np.unique(fitted))))
        low, high = moved(step)
        return low, high, (axis.numbers(high) - axis.numbers(low)) / axis.unit

    def _can_jump(self, name: str, changes: Changes, near_and_far: list[pd.Series]) -> bool:
        if any(has_detail(self.parts.fit.terms[k]) for k in self._curves(name)):
            return True
        used = [e for e in self._using(name) if not e.is_column]
        if isinstance(Axis.of(name, self.column(name)).origin, int):
            return True  # such long integers move only in whole steps
        if not used or any(is_categorical(self._frame._values[e]) for e in used):
            return bool(used)
        each = [self._values({**changes, name: own}) for own in near_and_far]
        for e in used:
            a, b, c, d = (np.asarray(values[e].data, float) for values in each)
            # A slope gives twice the change over twice the step. A jump does not, or is missed.
            if np.array_equal(a, b) or np.abs(b - a).sum() > 0.75 * np.abs(d - c).sum():
                return True
        return False

    def _curves(self, name: str) -> list[int]:
        """The numbers of the curves and surfaces that run along this column."""
        code, using = self._frame.code, self._using(name)
        first = len(self.parts.fit.terms) - len(code.surfaces)
        every = [*enumerate([s] for s in code.smooths), *enumerate(code.surfaces, first)]
        return [k for k, margins in every if any(own.variable in using for own in margins)]

    def _using(self, name: str) -> list[Expression]:
        return [e for e in self._expressions if any(use.name == name for use in e.uses)]

    def _fitted(self, use: Any) -> pd.Series:
        column, kept = self._frame.given.columns[use], self._frame.kept
        return (column if kept.all() else column[kept]).reset_index(drop=True)

    def _values(self, changes: Changes, picks: Ints | None = None) -> dict[Expression, Values]:
        found, count = {}, len(self._frame.rows.index if picks is None else picks)
        for e in dict.fromkeys(e for name in changes for e in self._using(name)):
            if not e.is_row_wise:
                raise InputError(
                    f"{e.code} depends on the other rows, so it cannot be set to other values. "
                    "Use center() or standardize(), or make it a column beforehand."
                )
            e.check_unchanged()
            columns = {use: self._fitted(use) for use in e.uses}
            if picks is not None:
                columns = {k: own.iloc[picks].reset_index(drop=True) for k, own in columns.items()}
            for use in (use for use in e.uses if use.name in changes):
                own = changes[use.name]
                if is_factor(columns[use]) and not is_factor(own):
                    own = read_like(use.name, own, self._frame.given.readings[use], columns[use])
                columns[use] = own if len(own) == count else pd.Series(own.array.repeat(count))
            found[e] = values = e(columns)
            is_finite = values.data.dtype.kind != "f" or np.isfinite(np.asarray(values.data)).all()
            if not (values.present.all() and is_finite):
                raise InputError(f"{e.code} is undefined at these values. Choose others in at=.")
        return found


def _are_whole(values: Any) -> bool:
    return bool(np.all((np.abs(values) < 2**53) & (values == np.round(values))))


def _picked(values: Values, picks: Ints) -> Values:
    data = values.data
    data = data.iloc[picks].reset_index(drop=True) if isinstance(data, pd.Series) else data[picks]
    return replace(values, data=data, present=values.present[picks])


def _is_relabelled(expression: Expression) -> bool:
    """Whether it is a column, or C() of one."""
    name = expression.uses[0].name
    starts = tuple(f"C({word}{end}" for word in (name, f"Q({name!r})", f"`{name}`") for end in ",)")
    return expression.is_column or expression.code.startswith(starts)
