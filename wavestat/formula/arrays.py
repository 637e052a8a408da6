"""Curves that come without a formula: an array, Series, DataFrame or DataArray in and out."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from wavestat import limits
from wavestat.core.arrays import Floats
from wavestat.core.errors import InputError, unknown, warn
from wavestat.formula.axis import Axis, as_numbers
from wavestat.formula.columns import check_finite, clean
from wavestat.formula.source import is_from, shape_of

# (curves as rows, their t or None) -> new curves
Filter = Callable[[Floats, "Floats | None"], Floats]

_PACKING = (
    *("dtype", "scale_factor", "add_offset", "_Unsigned", "_FillValue", "missing_value"),
    *("least_significant_digit", "significant_digits", "quantize_mode", "filters"),
)


def map_curves(function: Filter, y: Any, dim: Hashable | None, axis: int | None) -> Any:
    """Apply a function along one axis, and return the kind of object that came in."""
    if is_from(y, "xarray", "DataArray"):
        return _map_labelled(function, y, dim, axis)
    if is_from(y, "xarray", "Dataset"):
        raise InputError("y is a Dataset. Pass one of its variables, or use its .map().")
    if dim is not None:
        raise InputError(
            "dim= names a dimension of an xarray DataArray. For other data, use axis=."
        )
    if axis is None:
        axis = usual_axis(y.axes) if isinstance(y, pd.DataFrame) else -1
    check_shape(y, axis)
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


def map_images(function: Callable[[Floats], Floats], y: Any, dim: Any, axis: Any) -> Any:
    """Apply the function to each picture in a pair of dimensions or axes, and keep the labels."""
    if is_labelled := is_from(y, "xarray", "DataArray"):
        for name in (name for name in dim or () if name not in y.dims):
            raise unknown("dimension", name, y.dims)
        axis = y.get_axis_num(tuple(dim)) if dim else axis
    elif axis is None:
        raise InputError("dim= is for a DataArray. For an array, pass axis=(0, 1).")
    for own in axis:
        check_shape(y, own)
    if len({own % len(shape_of(y)) for own in axis}) != len(axis) or len(axis) != 2:
        raise InputError(f"A picture has two different axes, and {tuple(axis)} does not name two.")
    images = np.moveaxis(floats(y), axis, (-2, -1))
    limits.check_limit(math.prod(images.shape[-2:]), limits.CELLS, "Cells", "Cut it into tiles.")
    check_finite("y", images, allow_missing=True)
    mapped = [function(image) for image in images.reshape(-1, *images.shape[-2:])]
    values = np.moveaxis(np.reshape(mapped, images.shape), (-2, -1), axis)
    if is_labelled:
        return _with_values(y, values)
    return pd.DataFrame(values, y.index, y.columns) if isinstance(y, pd.DataFrame) else values


def check_shape(y: Any, axis: Any) -> None:
    """Refuse a wrong axis, or a size past the limits, before anything is copied."""
    is_nested = isinstance(y, list | tuple) and len(y) and isinstance(y[0], tuple | range)
    shape = np.shape(y) if is_nested else shape_of(y)
    if not isinstance(axis, int | np.integer) or not -len(shape) <= axis < len(shape):
        raise InputError(f"y has {len(shape)} dimensions, so it has no axis {axis!r}.")
    limits.check_limit(shape[axis], limits.ROWS, "Values in a curve", "Bin or cut it first.")
    if getattr(y, "chunks", None) is None:
        remedy = "Pass fewer at a time, or a dask array."
        limits.check_limit(math.prod(shape), limits.MATRIX_VALUES, "Values in the curves", remedy)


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


def usual_axis(labels: Sequence[pd.Index]) -> int:
    """The last, unless it has names and just one other has times or measured places."""
    places = [k for k, own in enumerate(labels[:-1]) if _is_time(own) or own.dtype.kind == "f"]
    if not labels or _is_time(labels[-1]) or not places:
        return -1
    has_names = labels[-1].dtype.kind == "O" and not all(map(_is_number, labels[-1]))
    if len(places) == 1 and has_names:
        return places[0]
    if labels[-1].dtype.kind != "f" and _is_time(labels[places[0]]):
        warn(
            f"y has times along axis {places[0]}, but is filtered along its last axis, as by "
            f"default. Pass axis={places[0]} to follow the times, or axis=-1 to keep this."
        )
    return -1


def _is_time(labels: pd.Index) -> bool:
    if labels.dtype.kind != "O" or isinstance(labels, pd.MultiIndex):
        return labels.dtype.kind in "mM"
    try:
        return clean("the index", pd.Series(labels[:1000])).dtype.kind in "mM"
    except InputError:
        return False


def _is_number(label: Any) -> bool:
    return re.fullmatch(r"[-+.,\d ]+", str(label)) is not None


def _map_labelled(function: Filter, y: Any, dim: Hashable | None, axis: int | None) -> Any:
    if dim is None:
        if axis is None:
            axis = usual_axis([y.get_index(name) for name in y.dims])
        check_shape(y, axis)
        dim = y.dims[axis]
    elif dim not in y.dims:
        raise unknown("dimension", dim, y.dims)
    axis, t = y.get_axis_num(dim), positions(y.indexes[dim]) if dim in y.indexes else None
    return _with_values(y, map_curves(lambda curves, _: function(curves, t), y.data, None, axis))


def _with_values(y: Any, values: Any) -> Any:
    result = y.copy(data=values)
    # Packed as its input was, the result would be rounded or would overflow when it is saved.
    result.encoding = {key: value for key, value in y.encoding.items() if key not in _PACKING}
    return result


def _map_axis(y: Any, function: Filter, axis: int) -> Floats:
    return np.moveaxis(_map_last(function, np.moveaxis(floats(y), axis, -1), None), -1, axis)


def _map_last(function: Filter, values: Floats, t: Floats | None) -> Floats:
    if not np.isfinite(values.sum()):
        check_finite("y", values, allow_missing=True)
    curves = values.reshape(int(np.prod(values.shape[:-1])), values.shape[-1])
    return function(curves, t).reshape(values.shape)
