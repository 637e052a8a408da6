"""Reading curve() terms: columns by a glob, or one variable with a curve in each row."""

from __future__ import annotations

import ast
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property

import numpy as np
import pandas as pd

from wavestat import limits
from wavestat.core.arrays import Floats, Ints
from wavestat.core.errors import InputError
from wavestat.formula.axis import as_numbers
from wavestat.formula.columns import check_finite, converted
from wavestat.formula.headers import find_column, folded, misread, unknown_column
from wavestat.formula.source import Source
from wavestat.formula.spelling import BARE, tree

_NUMBER = re.compile(r"(?:(?<![^\W_])-)?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?")


@dataclass(frozen=True)
class CurveTerm:
    name: str  # the glob, or the variable
    is_glob: bool
    grid: pd.Index  # the matched columns, or the labels of the variable's points
    styles: Sequence[Sequence[str]] = ()  # in which each matched column's text was read

    @property
    def label(self) -> str:
        return f'curve("{self.name}")' if self.is_glob else f"curve({self.name})"

    @property
    def key(self) -> str:
        """The name without its pattern: "x" for "x_*"."""
        stem = re.sub(r"\[.*?\]|[*?]", "", self.name).strip(" _.-") if self.is_glob else ""
        return stem or self.name

    @cached_property
    def _places(self) -> pd.Index:
        places = self.grid if self.grid.dtype.kind in "iufmM" else _numbers_in(self.grid)
        return places.rename(places.name or "point")

    @cached_property
    def order(self) -> slice | Ints:
        """Of the points along the axis, since columns may have been sorted as text."""
        places = self._places
        is_sorted = places.dtype.kind not in "iufmM" or places.is_monotonic_increasing
        return slice(None) if is_sorted else places.argsort()

    @property
    def axis(self) -> pd.Index:
        """The points in that order: numbers if their labels hold any, as "900 nm" does."""
        return self._places[self.order]

    def read(self, source: Source) -> Floats:
        """The curves of new data, which must be on the same grid."""
        if self.is_glob:
            columns = dict.fromkeys(source.names)
            found = {name: find_column(name, columns) for name in self.grid}
            absent = [name for name, column in found.items() if column is None]
            if absent:
                raise InputError(
                    f"The new data lack {len(absent)} of the columns of curve({self.name!r}), such "
                    f"as {absent[0]!r}. New curves must be on the grid that was fitted."
                )
            return _from_columns(source, list(map(str, found.values())), self.styles)[0]
        values, grid = _from_variable(source, self.name)
        is_labelled = not any(g.equals(pd.RangeIndex(len(g))) for g in (grid, self.grid))
        if len(grid) != len(self.grid) or (is_labelled and not grid.equals(self.grid)):
            raise InputError(
                f"The new curves in {self.name!r} are on another grid ({len(grid)} points) than "
                f"those that were fitted ({len(self.grid)} points). Interpolate them to it first."
            )
        return values


def with_curves(rows: pd.DataFrame, terms: Sequence[CurveTerm], source: Source) -> pd.DataFrame:
    """Rows that are labelled by their positions in the source, with its curves beside them."""
    for term in terms:
        values = term.read(source)
        if len(values) <= rows.index.max():
            raise InputError(f"{term.label} needs a curve for each new row, and has {len(values)}.")
        if term.is_glob:
            rows = pd.concat(
                [rows, pd.DataFrame(values[rows.index], rows.index, term.grid)], axis=1
            )
        else:
            rows = rows.assign(**{term.name: list(values[rows.index])})
    return rows


def _numbers_in(labels: pd.Index) -> pd.Index:
    """The one number in which the labels differ, named by any unit after it; else the labels."""
    names = [str(label).strip() for label in labels]
    found = [list(_NUMBER.finditer(name)) for name in names]
    if len({len(own) for own in found}) > 1:
        return labels
    varying = [own for own in zip(*found, strict=True) if len({m[0] for m in own}) > 1]
    if len(varying) != 1 or len({_NUMBER.sub("", name) for name in names}) > 1:
        return labels
    numbers = pd.Index(pd.to_numeric([match[0].replace(",", ".") for match in varying[0]]))
    unit = names[0][varying[0][0].end() :].strip(" _()[]")
    return numbers.rename(labels.name or unit or None) if numbers.is_unique else labels


def find_curves(code: str, source: Source, taken: Collection[str]) -> tuple[CurveTerm, Floats]:
    """`taken` are the columns that the rest of the formula uses."""
    node = tree(code)
    if isinstance(node, ast.Call) and ast.unparse(node.func) in ("Q", BARE):
        node = node.args[0]
    name = str(node.value) if isinstance(node, ast.Constant) else code
    if not isinstance(node, ast.Constant) or source.is_matrix(name):
        values, grid = _from_variable(source, name)
        return CurveTerm(name, False, grid), values
    names = [column for column in source.names if fnmatchcase(column.strip(), name.strip())]
    names = names or [c for c in source.names if fnmatchcase(folded(c), folded(name))]
    if not names:
        cause = misread(
            lambda cell: fnmatchcase(folded(cell), folded(name)), source.names, source.top
        )
        if cause:
            raise InputError(f"curve({name!r}) matches no column. {cause}")
        raise InputError(
            f"curve({name!r}) matches no column. The first columns are "
            f"{', '.join(source.names[:8])}; a * stands for any run of characters."
        )
    if overlap := [column for column in names if column in taken]:
        raise InputError(
            f"curve({name!r}) also matches {overlap[0]!r}, which the formula uses elsewhere. "
            "Narrow the pattern."
        )
    values, styles = _from_columns(source, names)
    return CurveTerm(name, True, pd.Index(names), styles), values


def _from_columns(
    source: Source, names: list[str], known: Sequence[Sequence[str]] = ()
) -> tuple[Floats, list[Sequence[str]]]:
    _check_size(len(source.column(names[0])), len(names))
    values = np.full((len(source.index), len(names)), np.nan)
    styles: list[Sequence[str]] = []
    for position, name in enumerate(names):
        column, found = converted(name, source.column(name), known[position] if known else ())
        styles.append(found)
        values[column.notna().to_numpy(), position] = as_numbers(name, column.dropna())
    return values, styles if any(styles) else []


def _from_variable(source: Source, name: str) -> tuple[Floats, pd.Index]:
    if (found := find_column(name, source.names)) is None:
        raise unknown_column(name, source.names, source.top)
    values, grid = source.matrix(found)
    _check_size(*values.shape)
    try:
        values = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The curves in {name!r} must hold numbers: {error}") from error
    check_finite(name, values, allow_missing=True)
    return values, grid


def _check_size(rows: int, points: int) -> None:
    remedy = "Use fewer curves or a coarser grid."
    limits.check_limit(rows * points, limits.MATRIX_VALUES, "Values in the curves", remedy)
