"""Arrays whose labels netCDF cannot hold as they are. They keep those until they are written."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)


class DataArray(xr.DataArray):
    """Pickles name this class, so it must stay here."""

    __slots__ = ()

    def to_netcdf(self, *args: Any, **options: Any) -> Any:
        """As in xarray. Periods are written as their starts, and times with a zone in UTC."""
        return xr.DataArray.to_netcdf(for_netcdf(self), *args, **options)


def writable(array: xr.DataArray) -> xr.DataArray:
    """The array itself, unless its labels need help."""
    if not _substitutes(array):
        return array
    return DataArray(array.variable, array.coords, name=array.name)


def for_netcdf(data: Labelled) -> Labelled:
    data = data.assign_coords(_substitutes(data)).copy(deep=False)
    for coord in data.coords.values():
        if coord.dtype.kind == "M":  # older xarray cannot read back times held as 32-bit integers
            coord.encoding.setdefault("dtype", "float64")
    return data


def _substitutes(data: xr.DataArray | xr.Dataset) -> dict[Hashable, Any]:
    """Periods by their starts, zones as UTC, and tuples or intervals as text."""
    found = {}
    for name, coord in data.coords.items():
        is_plain = isinstance(coord.dtype, np.dtype) and coord.dtype != object
        if is_plain or "dtype" in coord.encoding:
            continue
        if name in data.indexes:
            labels = data.indexes[name]
        else:
            labels = pd.Index(coord.values.ravel(), tupleize_cols=False).infer_objects()
        if isinstance(labels, pd.PeriodIndex):
            labels = labels.to_timestamp()
        elif isinstance(labels, pd.DatetimeIndex):
            labels = labels if labels.tz is None else labels.tz_convert(None)
        elif labels.inferred_type in ("string", "datetime") or isinstance(labels, pd.MultiIndex):
            continue
        elif labels.dtype.kind == "O":
            labels = pd.Index([str(label) for label in labels], dtype=object)
        found[name] = (coord.dims, labels.to_numpy().reshape(coord.shape), coord.attrs)
    return found
