"""Checks on the data and the options, and an order of rows that does not depend on the user's."""

from __future__ import annotations

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from wavestat.core.arrays import Floats, Ints, Mask
from wavestat.core.errors import InputError

FEWEST_ROWS = 10
ROWS_PER_INDEX = 5


def as_predictors(curves: ArrayLike, scalars: ArrayLike | None) -> tuple[Floats, Floats]:
    """Finite arrays (n, p) and (n, q); q is 0 if there are no scalars."""
    table = _finite(curves, "curves", 2)
    others = np.empty((len(table), 0)) if scalars is None else _finite(scalars, "scalars", 2)
    _same_rows(others, "scalars", len(table))
    return table, others


def as_response(y: ArrayLike, rows: int) -> Floats:
    """A finite array (rows,)."""
    response = _finite(y, "response", 1)
    _same_rows(response, "response", rows)
    return response


def whole_number(name: str, value: object, lowest: int, alternative: str = "") -> int:
    """The value of an option that must be an integer."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < lowest:
        raise InputError(f"{name} is {value!r}. Give {alternative}a whole number from {lowest} up.")
    return int(value)


def number_or_cv(name: str, value: object) -> int | None:
    """The value of an option that cross-validation can choose; None if it should."""
    if isinstance(value, str) and value == "cv":
        return None
    return whole_number(name, value, 0, "'cv' or ")


def check_size(distinct: int, scalars: int, dim: int | None) -> None:
    """Refuse a sample too small to cross-validate."""
    fewest = max(FEWEST_ROWS, ROWS_PER_INDEX * (dim or 0)) + 2 * scalars
    if distinct < fewest:
        raise InputError(
            f"This model needs at least {fewest} rows with distinct predictors, but the data have "
            f"{distinct}, counting a group as one. Add rows"
            + (", or ask for fewer scalars or directions." if fewest > FEWEST_ROWS else ".")
        )


def varies(values: Floats) -> Mask:
    """Whether each column differs by more than rounding."""
    return np.ptp(values, axis=0) > 1e-13 * np.abs(values).max(axis=0)


def canonical_order(
    curves: Floats, scalars: Floats, y: Floats, subjects: Ints | None = None
) -> tuple[Ints, Ints]:
    """Rows by rising response, and a label that a subject's rows, or equal predictors, share.

    Folds and anchors are taken at even steps along this order. That spreads them over the
    response, and makes the fit blind to the order and the units in which the rows came.
    """
    rows = np.hstack([curves, scalars]) if scalars.size else curves
    # Big-endian bytes of these integers sort as the numbers do, and far faster than by column.
    bits = np.ascontiguousarray(rows + 0.0).view(np.int64)
    bits ^= (bits >> 63) | np.int64(-(2**63))
    keys = bits.astype(">i8").view(f"V{8 * rows.shape[1]}")[:, 0]
    labels = np.unique(keys, return_inverse=True)[1]
    order = np.lexsort((labels, y))
    first = np.unique(labels[order], return_index=True)[1]
    twins = np.argsort(np.argsort(first))[labels[order]]
    return order, twins if subjects is None else _joined(twins, subjects[order])


def _joined(twins: Ints, subjects: Ints) -> Ints:
    """Labels, in order of appearance, that rows share if they are twins or of one subject."""
    from scipy.sparse import coo_array, csgraph

    others = twins.max() + 1 + np.unique(subjects, return_inverse=True)[1]
    graph = coo_array((np.ones(len(twins)), (twins, others)), (others.max() + 1,) * 2)
    labels = csgraph.connected_components(graph, directed=False)[1][twins]
    return np.argsort(np.argsort(np.unique(labels, return_index=True)[1]))[labels]


def _finite(values: ArrayLike, name: str, ndim: int) -> Floats:
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"The {name} must be real numbers, in rows of equal length. Convert any text to "
            "numbers, and interpolate curves of unequal length to one grid."
        ) from None
    if array.ndim != ndim:
        wanted = "a table with one row" if ndim == 2 else "a vector with one value"
        raise InputError(
            f"The shape of the {name} is {array.shape}. Give {wanted} for each observation."
        )
    bad = ~np.isfinite(array)
    if bad.any():
        place = zip(("row", "column"), np.argwhere(bad)[0], strict=False)
        raise InputError(
            f"Missing or infinite values in the {name}: {bad.sum()}, the first at "
            f"{', '.join(f'{axis} {index}' for axis, index in place)} (counting from 0). "
            "Drop those rows or fill the values in."
        )
    return array


def _same_rows(values: Floats, name: str, rows: int) -> None:
    if len(values) != rows:
        raise InputError(
            f"There are {rows} curves but {len(values)} rows of the {name}. "
            "Give one row for each curve."
        )
