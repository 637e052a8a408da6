"""The variable of a smooth: numbers, dates or durations outside, floats inside."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wavestat.core.arrays import Floats
from wavestat.core.errors import InputError
from wavestat.formula.columns import check_finite, is_factor

DAY = 86400.0
_SECOND = pd.Timedelta(1, "s").as_unit("s")
# Nanoseconds span 292 years, and reach from 1677 to 2262.
_OUT_OF_RANGE = OverflowError, pd.errors.OutOfBoundsDatetime, pd.errors.OutOfBoundsTimedelta


@dataclass(frozen=True)
class Axis:
    """Time is held as seconds from an origin, which keeps its precision. So are long integers."""

    name: str
    origin: pd.Timestamp | pd.Timedelta | int | None

    @classmethod
    def of(cls, name: str, values: pd.Series) -> Axis:
        if values.dtype.kind in "iu" and max(int(values.max()), -int(values.min())) > 2**53:
            return cls(name, int(values.min()))
        return cls(name, values.min() if values.dtype.kind in "mM" else None)

    @property
    def unit(self) -> float:
        """The numbers in one natural unit, which for time is a day."""
        return DAY if isinstance(self.origin, pd.Timestamp | pd.Timedelta) else 1.0

    def numbers(self, values: pd.Series) -> Floats:
        if self.origin is None:
            return as_numbers(self.name, values)
        if isinstance(self.origin, int):
            if values.dtype.kind not in "iu":
                return as_numbers(self.name, values) - self.origin
            # In two halves, each of which a float holds exactly.
            high, low = np.divmod(values.to_numpy(dtype=f"{values.dtype.kind}8"), 2**32)
            first_high, first_low = divmod(self.origin, 2**32)
            return (high.astype(float) - first_high) * 2**32 + (low.astype(float) - first_low)
        is_date = isinstance(self.origin, pd.Timestamp)
        if values.dtype.kind != ("M" if is_date else "m"):
            raise InputError(
                f"{self.name!r} held {'dates' if is_date else 'timedeltas'} when the model was "
                f"fitted, but now holds {values.dtype}. Convert it."
            )
        if is_date and (values.dt.tz is None) != (self.origin.tz is None):
            raise InputError(
                f"{self.name!r} has a time zone in only one of the fitted and the new data. "
                "Use .dt.tz_localize() to add or remove it."
            )
        try:
            elapsed = values - self.origin
        except _OUT_OF_RANGE:
            elapsed = values.dt.as_unit("us") - self.origin.as_unit("us")
        return (elapsed / _SECOND).to_numpy(dtype=float)

    def numbers_at(self, values: pd.Series) -> Floats:
        """Of the places that a user asks for, which may be written as `labels` writes them."""
        return self.numbers(values)

    def labels(self, numbers: Floats) -> pd.Index:
        if self.origin is None:
            return pd.Index(numbers, name=self.name)
        if isinstance(self.origin, int):
            if not np.isfinite(numbers).all() or self.origin + numbers.max(initial=0) >= 2**63:
                return pd.Index(numbers + float(self.origin), name=self.name)
            return pd.Index(np.round(numbers).astype(np.int64) + self.origin, name=self.name)
        # Microseconds reach any historical date; nanoseconds only where the data need them.
        is_fine = self.origin.unit == "ns" and np.nanmax(np.abs(numbers), initial=0) < 1e6
        unit, per_second = ("ns", 1e9) if is_fine else ("us", 1e6)
        offsets = np.round(numbers * per_second).astype(f"m8[{unit}]")
        try:
            return (self.origin + pd.TimedeltaIndex(offsets)).rename(self.name)
        except _OUT_OF_RANGE:
            return (self.origin.as_unit("us") + pd.TimedeltaIndex(offsets)).rename(self.name)


def as_numbers(name: str, values: Any) -> Floats:
    """The values as finite floats, or an error that says what they are instead."""
    values = pd.Series(values, copy=False)
    if is_factor(values) and pd.api.types.is_numeric_dtype(values.cat.categories):
        values = values.astype(float)
    if not pd.api.types.is_numeric_dtype(values):
        raise InputError(
            f"{name!r} must hold numbers, but it has values such as {values.iloc[0]!r}. "
            "Convert it, or use it as a factor: a linear term, or by= in a smooth."
        )
    numbers = values.to_numpy(dtype=float)
    check_finite(name, numbers)
    return numbers
