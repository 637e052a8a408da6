"""How a column was read for a fit, so that new data can be read the same way."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wavestat.core.errors import InputError, warn
from wavestat.formula.columns import as_factor, converted, is_factor, places, without_blanks
from wavestat.formula.headers import folded
from wavestat.formula.text import has_several_zones

_KINDS = {"M": "dates", "m": "timedeltas", "O": "labels", "b": "True and False"}


@dataclass(frozen=True)
class Reading:
    """What the column as read, with its type, zone and levels, does not itself tell."""

    kind: str = ""  # of a factor: "categories" if the user made it one, else "text"
    styles: Sequence[str] = ()  # of numbers or dates that came as text


def read(
    name: str, values: pd.Series, as_labels: bool, by_clock: bool = False
) -> tuple[pd.Series, Reading]:
    """`by_clock` says that the formula uses the column's local time."""
    column, styles = (
        (without_blanks(as_factor(values)), ()) if as_labels else converted(name, values)
    )
    if is_factor(column):
        column = column.cat.remove_unused_categories() if is_factor(values) else column
        _warn_of_look_alikes(name, column.cat.categories)
        return column, Reading("categories" if is_factor(values) else "text")
    if by_clock and column.dtype.kind == "M" and values.dtype.kind == "O":
        _warn_of_zones(name, has_several_zones(values), "UTC")
    return column, Reading("", styles)


def read_like(
    name: str,
    values: pd.Series,
    reading: Reading,
    known: pd.Series | None = None,
    by_clock: bool = False,
) -> pd.Series:
    """New values, in the type, zone and unit of the `known` ones that were fitted."""
    if known is not None and is_factor(known):
        return _labels_like(name, values, known.dtype)
    column, styles = converted(name, values, reading.styles)
    if known is None:
        return column
    if column.isna().all():
        return known.iloc[:0].reindex(column.index)
    column = _in_type_of(known, column)
    then, now = (_KINDS.get(v.dtype.kind, "numbers") for v in (known, column))
    if then != now:
        raise InputError(
            f"{name!r} held {then} when the model was fitted, but now holds {now}, such as "
            f"{column.dropna().tolist()[0]!r}. Convert it."
        )
    if now == "numbers" and "1.234,5" in reading.styles and not styles:
        _warn_of_lost_thousands(name, column, known)
    if now == "dates":
        if (column.dt.tz is None) != (known.dt.tz is None):
            raise InputError(
                f"{name!r} has a time zone in only one of the fitted and the new data. "
                "Use .dt.tz_localize() to add or remove it."
            )
        if known.dt.tz is not None:
            written, column = column.dt.tz_localize(None), column.dt.tz_convert(known.dt.tz)
            if by_clock and reading.styles and styles:
                _warn_of_zones(name, not written.equals(column.dt.tz_localize(None)), known.dt.tz)
    if now in ("dates", "timedeltas"):
        with contextlib.suppress(ValueError):  # if they are out of that unit's range
            alike = column.dt.as_unit(known.dt.unit)
            column = alike if alike.dt.as_unit(column.dt.unit).equals(column) else column
    return column


def _in_type_of(known: pd.Series, column: pd.Series) -> pd.Series:
    if known.dtype.kind == "f" and column.dtype.kind in "biu":
        return pd.Series(column.to_numpy(dtype=float, na_value=np.nan))
    if known.dtype.kind == "f" and is_factor(column) and column.cat.categories.dtype.kind in "iuf":
        return column.astype(float)
    if known.dtype.kind == "b" and column.dtype.kind in "fO":
        meanings = {"true": True, "1.0": True, "false": False, "0.0": False}
        flags = column.astype(object).map(lambda value: meanings.get(str(value).strip().lower()))
        return flags.astype("boolean") if flags.count() == column.count() else column
    return column


def _labels_like(name: str, values: pd.Series, known: pd.CategoricalDtype) -> pd.Series:
    """The known levels, then any new ones. A code may have been text then and a number now."""
    levels = known.categories
    factor = without_blanks(as_factor(values), keep=levels)
    if factor.cat.categories.equals(levels):
        return pd.Series(pd.Categorical.from_codes(factor.cat.codes, dtype=known))
    factor = factor.cat.remove_unused_categories()
    labels = factor.cat.categories
    found = places(levels, labels)
    if "O" in (levels.dtype.kind, labels.dtype.kind) and (found < 0).any():
        found[found < 0] = _in_another_type(name, labels[found < 0].tolist(), levels.tolist())
    if (is_new := found < 0).any():
        found[is_new] = len(levels) + np.arange(is_new.sum())
        is_alike = levels.dtype == labels.dtype
        fresh = labels[is_new] if is_alike else labels[is_new].astype(object)
        known = pd.CategoricalDtype(levels.astype(fresh.dtype).append(fresh), known.ordered)
    return pd.Series(pd.Categorical.from_codes(np.append(found, -1)[factor.cat.codes], dtype=known))


def _in_another_type(name: str, labels: list[Any], levels: list[Any]) -> list[int]:
    """The place of the one level that each label spells in another type; else -1."""
    alike: dict[str, list[int]] = {}
    for place, level in enumerate(levels):
        alike.setdefault(_essence(level), []).append(place)
    found, near = [], []
    for label in labels:
        own = alike.get(_essence(label), [])
        is_same = len(own) == 1 and isinstance(label, str) != isinstance(levels[own[0]], str)
        found.append(own[0] if is_same else -1)
        near += [[label, *(levels[place] for place in own)]] if own and not is_same else []
    _warn_of(name, near)
    return found


def _essence(label: Any) -> str:
    """What is left of a label when its type, spaces, letter case and Unicode form are ignored."""
    text = folded(str(label)).removesuffix(".0")
    if re.match(r"\d{4}-\d\d-\d\d", text):
        with contextlib.suppress(ValueError):
            time = pd.to_datetime(text.upper(), format="ISO8601")
            return (time if time.tz is None else time.tz_convert("UTC")).isoformat()
    return (text.lstrip("0") or "0") if text.isdigit() else text


def _warn_of_look_alikes(name: str, labels: pd.Index) -> None:
    if labels.dtype.kind == "O":
        alike: dict[str, list[Any]] = {}
        for label in labels.tolist():
            alike.setdefault(folded(str(label)).rstrip(".\0"), []).append(label)
        _warn_of(name, [group for group in alike.values() if len(group) > 1])


def _warn_of(name: str, groups: list[list[Any]]) -> None:
    if groups:
        examples = "; ".join(" and ".join(map(_visible, group[:4])) for group in groups[:5])
        warn(
            f"{name!r} has labels that differ only in how they are written, and they are taken as "
            f"different levels: {examples}. If they mean the same, clean the column with "
            ".str.strip(), .str.lower() or .str.normalize('NFC')."
        )


def _visible(label: Any) -> str:
    is_plain = not isinstance(label, str) or label.isascii()
    return repr(label) if is_plain else f"{label!r} ({label!a})"


def _warn_of_zones(name: str, do_differ: bool, zone: Any) -> None:
    if do_differ:
        warn(
            f"The times in {name!r} have several offsets from UTC, so their hours and days are "
            f"those of {zone}, not those written. Give them their zone first, as in "
            "pd.to_datetime(..., utc=True).dt.tz_convert('Europe/Paris')."
        )


def _warn_of_lost_thousands(name: str, column: pd.Series, known: pd.Series) -> None:
    """pandas reads 1.617 as a decimal unless another value in the same file stops it."""
    suspects = column[(column.abs() < known.abs().min()) & (column % 1 != 0)]
    if (suspects * 1000).between(known.min(), known.max()).any():
        warn(
            f"{name!r} was fitted from text with a point between thousands, and now has numbers "
            f"such as {suspects.iloc[0]:g}. If that is a misreading, read the new file with "
            "thousands='.', decimal=','."
        )
