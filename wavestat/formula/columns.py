"""Cleaning a column, so that its meaning no longer depends on how it was stored."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from wavestat import limits
from wavestat.core.errors import InputError
from wavestat.formula.text import read_text

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}


def clean(name: str, values: pd.Series) -> pd.Series:
    """A private copy, as floats, booleans, dates, timedeltas or a factor. Missing stays missing."""
    values = _plain(values)
    if values.dtype == object:
        values = read_text(name, values)
    if values.dtype == object:
        return as_factor(name, values)
    if types.is_complex_dtype(values):
        raise InputError(f"The column {name!r} is complex. Take its real part or its modulus.")
    if not types.is_numeric_dtype(values) or types.is_bool_dtype(values):
        return values.copy()
    numbers = values.to_numpy(dtype=float, na_value=np.nan, copy=True)
    check_finite(name, numbers, allow_missing=True)
    return pd.Series(numbers, copy=False)


def as_factor(name: str, values: pd.Series) -> pd.Series:
    """The values as labels, whatever they look like."""
    values = _plain(values)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.copy()
    codes, labels = pd.factorize(values)
    check_levels(name, len(labels))
    order = sorted(range(len(labels)), key=lambda k: (isinstance(labels[k], str), labels[k]))
    ranks = np.append(np.argsort(order), -1).astype(int)
    return pd.Series(pd.Categorical.from_codes(ranks[codes], pd.Index(list(labels[order]))))


def check_levels(name: str, count: int) -> None:
    remedy = "If it holds numbers or dates, convert it; if identifiers, leave it out."
    limits.check_limit(count, limits.FACTOR_LEVELS, f"Levels of the factor {name!r}", remedy)


def check_finite(name: str, numbers: Any, allow_missing: bool = False) -> None:
    is_bad = np.isinf(numbers) if allow_missing else ~np.isfinite(numbers)
    if is_bad.any():
        kind = "an infinite value" if np.isinf(numbers[is_bad][0]) else "an undefined value (NaN)"
        place = ", ".join(map(str, np.argwhere(np.atleast_1d(is_bad.squeeze()))[0]))
        raise InputError(
            f"{name!r} has {kind} in {is_bad.sum()} of its places, first at position "
            f"{place}. Correct or drop those rows; the log of a number that "
            "is not positive is a common cause."
        )


def is_factor(values: pd.Series) -> bool:
    return isinstance(values.dtype, pd.CategoricalDtype)


def _plain(values: pd.Series) -> pd.Series:
    """Undo Arrow, sparse, period and object storage. Text comes back as objects."""
    dtype = values.dtype
    if isinstance(dtype, pd.PeriodDtype):
        return values.dt.to_timestamp()
    if isinstance(dtype, pd.SparseDtype):
        return _plain(values.sparse.to_dense())
    if isinstance(dtype, pd.ArrowDtype) and dtype.kind not in "iufb":
        return _plain(pd.Series(values.array.__arrow_array__().to_pandas()))
    if isinstance(dtype, pd.StringDtype) or dtype.kind in "SU":
        values = values.astype(object).where(values.notna(), None)
    if values.dtype != object:
        return values
    kind = types.infer_dtype(values, skipna=True)
    if kind in _NUMBERS:
        return values.map(float, na_action="ignore").where(values.notna(), np.nan).astype(float)
    if kind == "boolean":
        return values.astype("boolean")
    if kind in ("date", "datetime", "datetime64"):
        return pd.to_datetime(
            values, utc=len({getattr(v, "tzinfo", None) for v in values.dropna()}) > 1
        )
    if kind in ("timedelta", "timedelta64"):
        return pd.to_timedelta(values)
    if kind == "time":
        return pd.to_timedelta(values.map(str, na_action="ignore"))
    if kind == "period":
        return pd.Series(pd.PeriodIndex(values).to_timestamp())
    if kind == "bytes":
        return values.map(lambda word: word.decode(errors="replace"), na_action="ignore").astype(
            object
        )
    return values
