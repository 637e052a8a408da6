"""The rows that a model uses: its columns read and cleaned, with incomplete rows left out."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from wavestat.core.arrays import Floats, Mask
from wavestat.core.errors import InputError, unknown
from wavestat.formula.columns import as_factor, check_levels, clean, is_factor
from wavestat.formula.expression import Use
from wavestat.formula.source import Source


@dataclass(frozen=True)
class Rows:
    index: pd.Index
    columns: dict[Use, pd.Series]
    curves: Sequence[Floats] = ()

    def complete(self) -> Mask:
        complete = np.ones(len(self.index), dtype=bool)
        for values in self.columns.values():
            complete &= values.notna().to_numpy()
        for curves in self.curves:
            complete &= ~np.isnan(curves).any(axis=1)
        return complete

    def take(self, chosen: Mask) -> Rows:
        """Some rows, which must be complete, so that nullable booleans can become plain ones."""
        if chosen.all():
            rows = self
        else:
            columns = {use: v[chosen].reset_index(drop=True) for use, v in self.columns.items()}
            rows = Rows(self.index[chosen], columns, [curves[chosen] for curves in self.curves])
        plain = {use: v.astype(bool) for use, v in rows.columns.items() if v.dtype.kind == "b"}
        return replace(rows, columns={**rows.columns, **plain})

    def with_used_levels(self) -> Rows:
        factors = {
            u: v.cat.remove_unused_categories() for u, v in self.columns.items() if is_factor(v)
        }
        for use, values in factors.items():
            check_levels(use.name, len(values.cat.categories))
        return replace(self, columns={**self.columns, **factors})


def read_columns(
    source: Source, uses: Iterable[Use], outside: Mapping[str, Any]
) -> dict[Use, pd.Series]:
    """`outside` has values that are not in the data, such as an array of weights."""
    columns = {}
    for use in sorted(uses, key=lambda use: use.name not in source.names):
        if use.name not in source.names and use.name not in outside:
            raise unknown("column", use.name, source.names)
        values = source.column(use.name, None if use.name in source.names else outside[use.name])
        columns[use] = (as_factor if use.as_labels else clean)(use.name, values)
    return columns


def drop_missing(rows: Rows, missing: str, curve_names: Sequence[Sequence[str]] = ()) -> Rows:
    complete = rows.complete()
    if not complete.all():
        counts = {use.name: int(values.isna().sum()) for use, values in rows.columns.items()}
        for names, curves in zip(curve_names, rows.curves, strict=True):
            for name, count in zip(names, np.isnan(curves).sum(axis=0), strict=True):
                counts[name] = max(counts.get(name, 0), count)
        worst = max(counts, key=lambda name: counts[name])
        if missing == "raise":
            names = ", ".join(repr(name) for name, count in list(counts.items())[:200] if count)
            raise InputError(
                f"There are missing values in {names or repr(worst)}, first in the row "
                f"{rows.index[~complete][0]!r}. Fill them in, or pass missing='drop'."
            )
        if counts[worst] == len(complete):
            raise InputError(f"The column {worst!r} has only missing values. Leave it out.")
    return rows.take(complete)


def read_like(source: Source, fitted: Mapping[Use, pd.Series]) -> dict[Use, pd.Series]:
    """New data's columns, with factors coded as in the fitted data."""
    columns = {}
    for use, known in fitted.items():
        if use.name not in source.names:
            raise InputError(
                f"The new data have no column {use.name!r}, which the model needs. "
                f"They have: {', '.join(source.names[:40])}."
            )
        values = source.column(use.name)
        if not is_factor(known):
            values = clean(use.name, values)
            is_flag = known.dtype.kind == "b" and not is_factor(values)
            is_flag = is_flag and values.dropna().isin([0, 1]).all()
            columns[use] = values.astype("boolean") if is_flag else values
            continue
        values = as_factor(use.name, values)
        values = values.cat.remove_unused_categories()
        levels = list(known.cat.categories)
        if unseen := [level for level in values.cat.categories if level not in levels]:
            raise InputError(
                f"{use.name!r} has the level {unseen[0]!r}, which was not in the fitted data. "
                f"Its levels were: {', '.join(map(str, levels[:40]))}."
            )
        codes = np.array([*map(levels.index, values.cat.categories), -1])[values.cat.codes]
        columns[use] = pd.Series(pd.Categorical.from_codes(codes, dtype=known.dtype))
    return columns
