"""Values to and from JSON and arrays: the vocabulary of a stored fit.

A value that is not plain JSON becomes an object with a "type". The names of the types are part
of the file format.
"""

from __future__ import annotations

import dataclasses
import datetime
import decimal
import enum
import fractions
import importlib
import ipaddress
import pathlib
import types
import uuid
import zlib
import zoneinfo
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from wavestat.core.errors import InputError, warn

# Types that their text rebuilds.
_WRITTEN: dict[str, type] = {
    "uuid": uuid.UUID,
    "decimal": decimal.Decimal,
    "fraction": fractions.Fraction,
    "complex": complex,
    "path": pathlib.Path,
    "posix path": pathlib.PurePosixPath,
    "windows path": pathlib.PureWindowsPath,
    "ipv4": ipaddress.IPv4Address,
    "ipv6": ipaddress.IPv6Address,
}


@dataclasses.dataclass(frozen=True)
class Stored:
    """A record of the schema, as plain values."""

    tag: str
    parts: dict[str, Any]


@dataclasses.dataclass(frozen=True)
class _Label:
    value: Any


def row_labels(index: pd.Index) -> Any:
    """An index to store, in which a label of an unknown type may become text."""
    if isinstance(index, pd.MultiIndex):
        levels = [row_labels(index.get_level_values(k)) for k in range(index.nlevels)]
        return Stored("multi index", {"levels": levels})
    if index.dtype != object or index.inferred_type == "string":
        return index
    return Stored(
        "index", {"values": list(map(_Label, index)), "dtype": "object", "name": index.name}
    )


class Encoder:
    """Turns a value into JSON, and collects its arrays.

    A pickle or a copy, unlike a file, can carry any object. For those, pass a list as `aside`: it
    collects the objects that have no stored form, and `decode` needs it back.
    """

    def __init__(self, aside: list[Any] | None = None) -> None:
        self._aside, self._has_warned = aside, False
        self.arrays: list[np.ndarray] = []
        self._numbers: dict[tuple[Any, ...], int] = {}

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = value.item()
        if isinstance(value, float) and not np.isfinite(value):
            return {"type": "float", "value": str(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list):
            return [self(item) for item in value]
        if isinstance(value, np.ndarray) and value.dtype != object:
            return {"type": "array", "number": self._number(value)}
        if isinstance(value, _Label):
            return self._label(value.value)
        try:
            kind, parts = _parts(value)
        except InputError:
            if self._aside is None:
                raise
            self._aside.append(value)
            kind, parts = "aside", {"number": len(self._aside) - 1}
        return {"type": kind, **{name: self(part) for name, part in parts.items()}}

    def _label(self, label: Any) -> Any:
        """A row's label only names it, so a fit is not refused for the sake of one."""
        try:
            return self(label)
        except InputError:
            if not self._has_warned:
                warn(f"Row labels such as {label!r:.60} have no stored form, so are saved as text.")
            self._has_warned = True
            return str(label)

    def _number(self, array: np.ndarray) -> int:
        """Equal arrays are stored once."""
        content = array.tobytes()
        key = array.dtype, array.shape, zlib.crc32(content)
        if key not in self._numbers or self.arrays[self._numbers[key]].tobytes() != content:
            self._numbers[key] = len(self.arrays)
            self.arrays.append(array)
        return self._numbers[key]


def _parts(value: Any) -> tuple[str, dict[str, Any]]:
    if isinstance(value, Stored):
        return value.tag, value.parts
    if isinstance(value, dict):
        return "mapping", {"keys": list(value), "values": list(value.values())}
    if isinstance(value, tuple | range | np.ndarray):
        return "tuple", {"items": list(value)}
    if isinstance(value, set | frozenset):
        return "set" if isinstance(value, set) else "frozen set", {"items": list(value)}
    if isinstance(value, pd.Series):
        parts = {"values": pd.Index(value, tupleize_cols=False)}
        is_numbered = value.index.equals(pd.RangeIndex(len(value)))
        return "series", parts | ({} if is_numbered else {"index": value.index})
    if isinstance(value, pd.DataFrame):
        columns = [value.iloc[:, k] for k in range(value.shape[1])]
        return "table", {"columns": columns, "names": value.columns}
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return "values", {"index": pd.Index(value)}
    if isinstance(value, pd.Index):
        return _index_parts(value)
    if value is pd.NA or value is pd.NaT:
        return "missing", {}
    if isinstance(
        value,
        datetime.datetime
        | datetime.timedelta
        | np.datetime64
        | np.timedelta64
        | pd.Period
        | pd.Interval,
    ):
        return "label", {"index": pd.Index([value])}
    if isinstance(value, datetime.date):
        return "date", {"value": value.isoformat()}
    if isinstance(value, datetime.time):
        return "time", {"value": value.isoformat()}
    if isinstance(value, bytes):
        return "bytes", {"value": value.hex()}
    if isinstance(value, pd.DateOffset) and "calendar" not in value.kwds:
        given = {"n": value.n, "normalize": value.normalize, **value.kwds}
        return "offset", {"kind": type(value).__name__, "arguments": given}
    if isinstance(value, enum.Enum) and _parts(type(value)):
        return "member", {"kind": type(value), "name": value.name}
    for kind, written in _WRITTEN.items():
        if isinstance(value, written):
            return kind, {"text": str(value)}
    if isinstance(value, types.ModuleType):
        return "import", {"module": value.__name__, "name": ""}
    module = getattr(value, "__module__", None) or (
        "numpy" if isinstance(value, np.ufunc) else None
    )
    name = getattr(value, "__name__", "")
    if module not in (None, "__main__") and getattr(_import(str(module)), name, None) is value:
        return "import", {"module": module, "name": name}
    raise InputError(
        f"This fit cannot be stored, because it depends on {value!r:.80}, which another process "
        "could not rebuild. Compute that term as a column of the data, and fit again."
    )


def _index_parts(index: pd.Index) -> tuple[str, dict[str, Any]]:
    if isinstance(index, pd.MultiIndex):
        return "multi index", {"levels": [index.get_level_values(k) for k in range(index.nlevels)]}
    if isinstance(index, pd.RangeIndex):
        kind, parts = "range", {"start": index.start, "stop": index.stop, "step": index.step}
    elif isinstance(index, pd.CategoricalIndex):
        kind, parts = (
            "factor",
            {"codes": index.codes, "levels": index.categories, "ordered": index.ordered},
        )
    elif isinstance(index, pd.PeriodIndex):
        kind, parts = "periods", {"ordinals": index.asi8, "dtype": str(index.dtype)}
    elif isinstance(index, pd.IntervalIndex):
        kind, parts = (
            "intervals",
            {"left": index.left, "right": index.right, "closed": index.closed},
        )
    elif isinstance(index, pd.DatetimeIndex):
        utc = index if index.tz is None else index.tz_convert(None)
        kind, parts = (
            "dates",
            {"utc": utc.to_numpy(), "zone": _zone(index.tz), "freq": index.freqstr},
        )
    else:
        is_plain = isinstance(index.dtype, np.dtype) and index.dtype != object
        is_arrow = isinstance(index.dtype, pd.ArrowDtype)
        values = index.to_numpy() if is_plain else list(index)
        dtype = None if is_plain or is_arrow or str(index.dtype) == "str" else str(index.dtype)
        kind, parts = "index", {"values": values, "dtype": dtype}
    return kind, {**parts, "name": index.name}


def _zone(zone: datetime.tzinfo | None) -> str | None:
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    if zone.utcoffset(None) is None:
        if name := _dateutil_name(zone):
            return name
        raise InputError(
            f"This fit cannot be stored, because its time zone {zone!r} has no name. Convert the "
            "dates with .tz_convert('Europe/Paris') or the like, and fit again."
        )
    offset = datetime.datetime(2000, 1, 1, tzinfo=zone).isoformat()[19:]
    return "UTC" if offset == "+00:00" else offset


def _dateutil_name(zone: datetime.tzinfo) -> str | None:
    """dateutil's zones do not tell their names, but those with the same rules are equal."""
    from dateutil import tz

    if isinstance(zone, tz.tzlocal):
        return "tzlocal()"
    names = sorted(zoneinfo.available_timezones(), key=lambda name: ("/" not in name, name))
    return next((f"dateutil/{name}" for name in names if tz.gettz(name) == zone), None)


def decode(node: Any, array: Callable[[int], np.ndarray], aside: Sequence[Any] = ()) -> Any:
    if isinstance(node, list):
        return [decode(item, array, aside) for item in node]
    if not isinstance(node, dict):
        return node
    kind = node["type"]
    if kind == "array":
        return array(node["number"])
    if kind == "aside":
        return aside[node["number"]]
    if kind in _WRITTEN:
        return _WRITTEN[kind](node["text"])
    parts = {name: decode(part, array, aside) for name, part in node.items() if name != "type"}
    return _BUILDERS[kind](**parts) if kind in _BUILDERS else Stored(kind, parts)


def _dates(utc: np.ndarray, zone: str | None, freq: str | None, name: Any) -> pd.Index:
    index = pd.DatetimeIndex(utc, name=name)
    index = index if zone is None else index.tz_localize("UTC").tz_convert(zone)
    try:
        return pd.DatetimeIndex(index, freq=freq)
    except ValueError:  # a custom frequency, or one that this pandas spells otherwise
        return index


@cache
def _import(module: str) -> types.ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(f"This fit's formula needs the module {module!r}. Install it.") from error


_BUILDERS: dict[str, Callable[..., Any]] = {
    "float": lambda value: float(value),
    "mapping": lambda keys, values: dict(zip(keys, values, strict=True)),
    "tuple": lambda items: tuple(items),
    "set": lambda items: set(items),
    "frozen set": lambda items: frozenset(items),
    "series": lambda values, index=None: pd.Series(values.array, index),
    "table": lambda columns, names: pd.concat(columns, axis=1).set_axis(names, axis=1),
    "values": lambda index: index.array,
    "time": lambda value: datetime.time.fromisoformat(value),
    "bytes": lambda value: bytes.fromhex(value),
    "offset": lambda kind, arguments: getattr(pd.offsets, kind)(**arguments),
    "member": lambda kind, name: kind[name],
    "missing": lambda: None,
    "label": lambda index: index[0],
    "date": lambda value: datetime.date.fromisoformat(value),
    "import": lambda module, name: getattr(_import(module), name) if name else _import(module),
    "multi index": lambda levels: pd.MultiIndex.from_arrays(levels),
    "range": pd.RangeIndex,
    "factor": lambda codes, levels, ordered, name: pd.CategoricalIndex(
        pd.Categorical.from_codes(codes, levels, ordered), name=name
    ),
    "periods": lambda ordinals, dtype, name: pd.PeriodIndex(
        pd.arrays.PeriodArray(ordinals, dtype=pd.api.types.pandas_dtype(dtype)), name=name
    ),
    "intervals": pd.IntervalIndex.from_arrays,
    "dates": _dates,
    "index": lambda values, dtype, name: pd.Index(
        values, dtype=dtype, name=name, tupleize_cols=False
    ),
}
