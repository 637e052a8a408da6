"""Times, periods and frequencies as the labels of a series by scale."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wavestat.core.arrays import Floats, Ints
from wavestat.core.errors import InputError
from wavestat.core.options import is_number
from wavestat.formula.clock import Clock
from wavestat.formula.model_frame import ModelFrame

if TYPE_CHECKING:
    import xarray as xr


def check_fs(fs: Any) -> float | None:
    if fs is not None and not (is_number(fs) and 0 < fs < np.inf):
        raise InputError(f"fs is the number of rows in a second, such as 1000, not {fs!r}.")
    return None if fs is None else float(fs)


def check_rate(fs: float | None, times: pd.Index, steps: int) -> None:
    """Dates or durations that span so many steps have a rate of their own."""
    if fs is None or times.dtype.kind not in "mM" or not times.max() > times.min():
        return
    rate = steps / (times.max() - times.min()).total_seconds()
    if not np.isclose(rate, fs, rtol=0.01):
        name = "the index" if times.name is None else repr(times.name)
        raise InputError(
            f"fs is {fs:g}, but {name} has {rate:.6g} rows in a second. Correct one of them, or "
            "leave out fs=."
        )


def clock_of(design: ModelFrame, fs: float | None, steps: Ints | None = None) -> Clock:
    """With `fs`, periods are in seconds, and so are times that were only row numbers."""
    clock = Clock.of(design, steps)
    if fs is None:
        return clock
    times = clock.times
    if design.along is None and times.dtype.kind in "iu":
        times = pd.Index(np.flatnonzero(design.kept) / fs, name="seconds")
    check_rate(fs, times, clock.steps[-1])
    return replace(clock, times=times, step=1 / fs, unit="seconds")


def in_hertz(edges: Floats) -> list[str]:
    """The bands between these periods in seconds, such as "125 to 250 Hz"."""
    return [f"{1 / edges[k + 1]:.6g} to {1 / edges[k]:.6g} Hz" for k in range(len(edges) - 1)]


def drawable(times: pd.Index) -> pd.Index:
    """As numbers, dates or durations in order; failing that, as row numbers."""
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    is_ordered = times.dtype.kind in "iufmM" and times.is_monotonic_increasing and times.is_unique
    return times if is_ordered else pd.RangeIndex(len(times), name="row")


def with_smooth(array: xr.DataArray) -> xr.DataArray:
    """Scales are numbers and then "smooth", a mixture that netCDF can hold only as text."""
    array["scale"].encoding["dtype"] = "U6"
    return array
