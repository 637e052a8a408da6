"""Which rows a model uses, and why it leaves out the others."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wavestat.core.arrays import Mask
from wavestat.core.errors import InputError
from wavestat.formula.axis import as_numbers
from wavestat.formula.code import Code
from wavestat.formula.curves import CurveTerm
from wavestat.formula.expression import Expression, Values
from wavestat.formula.factors import one_column
from wavestat.formula.rows import Rows


def select(
    code: Code,
    rows: Rows,
    values: Mapping[Expression, Values],
    curves: Sequence[CurveTerm],
    missing: str,
) -> tuple[Mask, dict[str, int]]:
    """The rows to use, and how many are left out for each reason."""
    chosen = _subset(code.subset, rows)
    gaps: dict[str, Any] = {}
    for expression, own in values.items():
        gaps[expression.label] = chosen & ~own.present
    for term, matrix in zip(curves, rows.curves, strict=True):
        is_nan = np.isnan(matrix) & chosen[:, None]
        if term.is_glob:
            gaps |= {term.grid[k]: is_nan[:, k] for k in np.flatnonzero(is_nan.any(axis=0))}
        else:
            gaps[term.name] = is_nan.any(axis=1)
    complete = chosen.copy()
    for name, is_gap in gaps.items():
        complete &= ~is_gap
        if is_gap.any() and is_gap.sum() == chosen.sum():
            raise InputError(f"The column {name!r} has only missing values. Leave it out.")
    if missing == "raise" and (complete != chosen).any():
        names = ", ".join([repr(name) for name, is_gap in gaps.items() if is_gap.any()][:40])
        raise InputError(
            f"There are missing values in {names}, first in the row "
            f"{rows.index[chosen & ~complete].tolist()[0]!r}. Fill them in, or pass missing='drop'."
        )
    kept = complete.copy()
    if code.weights is not None and complete.any():
        name, index = code.weights.label, rows.index[complete]
        weights = as_numbers(name, one_column(name, values[code.weights].take(complete)))
        if (weights < 0).any():
            raise InputError(
                f"The weights {name!r} have a negative value, {weights.min():g}, in the row "
                f"{index.tolist()[weights.argmin()]!r}. A weight is 1 / variance, so it cannot be "
                "negative."
            )
        kept[complete] = weights > 0
    dropped = {
        "missing values": int(chosen.sum() - complete.sum()),
        "zero weight": int(complete.sum() - kept.sum()),
    }
    if len(code.response) == 2 and kept.any():
        both = (one_column(e.label, values[e].take(kept)).to_numpy() for e in code.response)
        if (is_empty := np.logical_and(*(counts == 0 for counts in both))).any():
            dropped["no trials"] = int(is_empty.sum())
            kept[np.flatnonzero(kept)[is_empty]] = False
    return kept, dropped | ({} if code.subset is None else {"subset": int((~chosen).sum())})


def _subset(subset: Expression | None, rows: Rows) -> Mask:
    chosen = np.full(len(rows.index), subset is None)
    if subset is not None:
        values = subset.learn(rows.columns, rows.text)
        flags = one_column("subset", values)
        if flags.dtype.kind != "b" and not flags.isin([0, 1]).all():
            raise InputError(
                f"subset= must be True or False for each row, as 'year > 2000' is, but it has "
                f"values such as {flags.tolist()[-1]!r}. For labels, pass data.index.isin(labels)."
            )
        chosen[values.present] = flags.to_numpy(dtype=bool)
        if not chosen.any():
            raise InputError("subset= is true for no row, so there is nothing to fit.")
    return chosen
