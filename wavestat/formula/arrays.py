"""Curves that come without a formula: an array, Series, DataFrame or DataArray in and out."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd

from wavestat.core.arrays import Floats
from wavestat.core.errors import InputError, unknown
from wavestat.formula.axis import Axis, as_numbers
from wavestat.formula.columns import check_finite, clean
from wavestat.formula.source import is_from

# (curves as rows, their t or None) -> new curves
Filter = Callable[[Floats, "Floats | None"], Floats]


def map_curves(function: Filter, y: Any, dim: Hashable | None, axis: int) -> Any:
    """Apply a function along one axis, and return the kind of object that came in."""
    if is_from(y, "xarray", "DataArray"):
        return _map_labelled(function, y, dim, axis)
    if is_from(y, "xarray", "Dataset"):
        raise InputError("y is a Dataset. Pass one of its variables, or use its .map().")
    if dim is not None:
        raise InputError(
            "dim= names a dimension of an xarray DataArray. For other data, use axis=."
        )
    _check_axis(axis, np.ndim(y))
    if isinstance(y, pd.Series):
        return pd.Series(_map_last(function, floats(y), positions(y.index)), y.index, name=y.name)
    if isinstance(y, pd.DataFrame):
        values = np.moveaxis(floats(y), axis, -1)
        mapped = _map_last(function, values, positions(y.axes[axis]))
        return pd.DataFrame(np.moveaxis(mapped, -1, axis), y.index, y.columns)
    if is_from(y, "dask.array", "Array"):
        whole = y.rechunk({axis % y.ndim: -1})
        return whole.map_blocks(_map_axis, function, axis, meta=np.empty((0,) * y.ndim))
    return _map_axis(y, function, axis)


def floats(y: Any) -> Floats:
    """The values as floats, with NaN for those that are missing."""
    if isinstance(y, pd.DataFrame):
        return np.column_stack([floats(y.iloc[:, k]) for k in range(y.shape[1])])
    if isinstance(y, pd.Series):
        name = "y" if y.name is None else str(y.name)
        column = clean(name, y)
        values = np.full(len(y), np.nan)
        values[column.notna().to_numpy()] = as_numbers(name, column.dropna())
        return values
    try:
        if np.iscomplexobj(y):
            raise TypeError("they are complex")
        values = (
            np.ma.filled(y.astype(float), np.nan)
            if np.ma.isMaskedArray(y)
            else np.asarray(y, float)
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"y must hold real numbers, in curves of equal length: {error}") from error
    return values


def positions(labels: pd.Index) -> Floats | None:
    """The t that labels give, if they are distinct numbers or times in order; else None."""
    if isinstance(labels, pd.RangeIndex | pd.MultiIndex) or labels.hasnans:
        return None
    is_time = labels.dtype.kind in "mM" or isinstance(labels, pd.PeriodIndex)
    is_ordered = labels.is_monotonic_increasing or labels.is_monotonic_decreasing
    if not is_time and not (labels.dtype.kind in "iuf" and is_ordered and labels.is_unique):
        return None
    values = clean("the index", pd.Series(labels))
    return Axis.of("the index", values).numbers(values)


def _map_labelled(function: Filter, y: Any, dim: Hashable | None, axis: int) -> Any:
    if dim is None:
        _check_axis(axis, y.ndim)
        dim = y.dims[axis]
    elif dim not in y.dims:
        raise unknown("dimension", dim, y.dims)
    axis, t = y.get_axis_num(dim), positions(y.indexes[dim]) if dim in y.indexes else None
    return y.copy(data=map_curves(lambda curves, _: function(curves, t), y.data, None, axis))


def _map_axis(y: Any, function: Filter, axis: int) -> Floats:
    return np.moveaxis(_map_last(function, np.moveaxis(floats(y), axis, -1), None), -1, axis)


def _map_last(function: Filter, values: Floats, t: Floats | None) -> Floats:
    if not np.isfinite(values.sum()):
        check_finite("y", values, allow_missing=True)
    curves = values.reshape(int(np.prod(values.shape[:-1])), values.shape[-1])
    return function(curves, t).reshape(values.shape)


def _check_axis(axis: Any, dimensions: int) -> None:
    if not isinstance(axis, int | np.integer) or not -dimensions <= axis < dimensions:
        raise InputError(f"y has {dimensions} dimensions, so it has no axis {axis!r}.")
