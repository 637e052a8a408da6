"""Curves for a transform: their values with time last, and the labels of every dimension."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wavestat import limits
from wavestat.core.arrays import Floats
from wavestat.core.errors import InputError, unknown
from wavestat.core.points import FEWEST_POINTS
from wavestat.formula.arrays import check_shape, floats, positions, usual_axis
from wavestat.formula.axis import Axis
from wavestat.formula.calendars import read_calendar
from wavestat.formula.columns import check_finite, clean
from wavestat.formula.source import is_from, shape_of

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Curves:
    values: Floats  # (..., time)
    times: pd.Index
    dims: list[Hashable]  # all but time
    coords: dict[Hashable, Any]  # of those

    @classmethod
    def of(cls, y: Any, axis: int | None, dim: Hashable | None) -> Curves:
        if is_from(y, "xarray", "Dataset"):
            raise InputError("y is a Dataset. Pass one of its variables.")
        is_labelled, shape = is_from(y, "xarray", "DataArray"), shape_of(y)
        if dim is not None:
            if not is_labelled or axis is not None:
                raise InputError("dim= names a dimension of a DataArray, in place of axis=.")
            if dim not in y.dims:
                raise unknown("dimension", dim, y.dims)
            axis = y.get_axis_num(dim)
        labels = y.axes if isinstance(y, pd.Series | pd.DataFrame) else []
        labels = [y.get_index(name) for name in y.dims] if is_labelled else labels
        if axis is None:
            axis = usual_axis(labels)
            if isinstance(y, pd.DataFrame) and axis == -1 and shape[1] < FEWEST_POINTS <= shape[0]:
                raise InputError(
                    f"Each row of y would be a curve of only {shape[1]} values. Pass axis=0 if its "
                    "columns are the curves, or axis=1 if its rows are."
                )
        check_shape(y, axis)
        limits.check_limit(math.prod(shape), limits.MATRIX_VALUES, "Values", "Pass fewer curves.")
        values = np.array(np.moveaxis(floats(y), axis, -1))
        if not values.size:
            raise InputError(f"y has no values: its shape is {shape}.")
        check_finite("y", values)
        times = labels[axis] if labels else pd.RangeIndex(values.shape[-1])
        if is_labelled:
            along = y.dims[axis]
            coords = {
                name: own for name, own in y.coords.items() if own.dims and along not in own.dims
            }
            return cls(values, times, [name for name in y.dims if name != along], coords)
        if isinstance(y, pd.DataFrame):
            others = y.axes[1 - axis % 2].to_flat_index()
            name = "curve" if others.name is None else others.name
            return cls(values, times, [name], {name: others.rename(name)})
        count = values.ndim - 1
        return cls(
            values, times, ["curve"] if count == 1 else [f"dim_{k}" for k in range(count)], {}
        )

    @property
    def time_coord(self) -> pd.Index:
        return self.times.to_flat_index().rename("time")

    def unevenness(self) -> str | None:
        """What the labels show against values at equal steps, with the remedy."""
        if (t := positions(self.times)) is None or len(t) < 3:
            return None
        spacings, or_else = np.diff(t), "or pass its bare values to take them as equally spaced."
        if not (np.all(spacings > 0) or np.all(spacings < 0)):
            return f"The times of y are out of order, or repeat. Sort or average them, {or_else}"
        if not np.ptp(spacings):
            return None
        calendar = read_calendar(Axis.of("", clean("", pd.Series(self.times))), np.sort(t))
        if calendar is not None and calendar.steps[-1] < len(t):
            return None
        return f"The times of y have gaps or unequal steps. Resample it, {or_else}"

    def check_result(self, each: int) -> None:
        """Refuse a transform with so many coefficients for each curve, if they are too many."""
        count = math.prod(self.values.shape[:-1])
        # One curve has a limit of its own, on its length.
        size, remedy = count * each * (count > 1), "Pass fewer curves at a time."
        limits.check_limit(size, limits.MATRIX_VALUES, "Coefficients", remedy)

    def labelled(
        self, values: Floats, dims: Sequence[Hashable], coords: Mapping[Any, Any]
    ) -> xr.DataArray:
        """Coefficients by the other dimensions, and then by these."""
        import xarray as xr

        for name in {*self.dims, *self.coords} & {*dims, *coords}:
            raise InputError(f"The transform has a {name!r} of its own. Rename that of y.")
        return xr.DataArray(values, {**self.coords, **coords}, [*self.dims, *dims], "coefs")
