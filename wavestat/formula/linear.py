"""The matrix of the linear terms."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy

from wavestat import limits
from wavestat.core.arrays import Floats
from wavestat.core.errors import InputError
from wavestat.formula.columns import check_finite, check_levels

_KEEP_ALL = patsy.NAAction(on_NA="raise", NA_types=[])
_FEWER = "Use fewer factors, fewer levels or fewer interactions."


class LinearTerms:
    """Codes the values of factors as columns. The intercept is left out of the matrix."""

    def __init__(
        self, terms: Sequence[Sequence[str]], values: Mapping[str, Any], rows: int
    ) -> None:
        values = {code: _for_patsy(code, value) for code, value in values.items()}
        widths = {code: _width(code, value) for code, value in values.items()}
        width = sum(math.prod(widths[code] or 1 for code in term) for term in terms)
        limits.check_limit(width, limits.LINEAR_COLUMNS, "Linear columns", _FEWER)
        limits.check_limit(width * rows, limits.MATRIX_VALUES, "Values in the linear terms", _FEWER)
        self._numeric = [code for code, width in widths.items() if width is None]
        self._info = None
        self.names = [":".join(term) for term in terms]
        self.slices = {name: slice(k, k + 1) for k, name in enumerate(self.names)}
        # Plain numeric columns need no coding, and patsy would copy them several times.
        if len(self._numeric) < len(values) or any(len(term) > 1 for term in terms):
            described = [patsy.Term([patsy.LookupFactor(code) for code in t]) for t in [(), *terms]]
            try:
                (self._info,) = patsy.design_matrix_builders(
                    [described], lambda: iter([values]), patsy.EvalEnvironment([]), _KEEP_ALL
                )
            except patsy.PatsyError as error:
                raise InputError(f"Cannot code the linear terms: {error.message}") from error
            self.names = self._info.column_names[1:]
            slices = list(self._info.term_name_slices.items())[1:]
            self.slices = {name: slice(part.start - 1, part.stop - 1) for name, part in slices}

    def matrix(self, values: Mapping[str, Any], rows: int) -> Floats:
        """With a row for each column of the design."""
        values = {code: _for_patsy(code, value) for code, value in values.items()}
        for code in self._numeric:
            if _width(code, values[code]) is not None:
                raise InputError(f"{code!r} held numbers when the model was fitted. Convert it.")
        if self._info is None:
            return np.array([values[name] for name in self.names]).reshape(-1, rows)
        try:
            (matrix,) = patsy.build_design_matrices([self._info], values, _KEEP_ALL)
        except patsy.PatsyError as error:
            raise InputError(f"Cannot code the linear terms: {error}") from error
        return np.ascontiguousarray(np.asarray(matrix).T[1:])


def constraint(hypothesis: Any, names: Sequence[str]) -> tuple[Floats, Floats]:
    """R and q of the hypothesis R b = q, from a string such as "x1 = x2", a matrix or a pair."""
    try:
        parsed = patsy.DesignInfo(list(names)).linear_constraint(hypothesis)
    except (patsy.PatsyError, ValueError) as error:
        raise InputError(
            f"Cannot read the hypothesis: {error}\nThe parameters are {', '.join(names)}."
        ) from error
    return parsed.coefs, parsed.constants.ravel()


def _for_patsy(code: str, value: Any) -> Any:
    """Time becomes days, and numbers are checked."""
    if not isinstance(value, pd.Series | pd.DataFrame | np.ndarray):
        return value
    kind = value.dtype.kind if isinstance(value, pd.Series) else np.asarray(value).dtype.kind
    if kind == "M":
        value = pd.Series(value) - pd.Timestamp(0, unit="s", tz=pd.Series(value).dt.tz)
    if kind in "mM":
        value = value / pd.Timedelta(1, "D")
    if kind in "iufmM":
        value = np.asarray(value, dtype=float)
        check_finite(code, value)
    return value


def _width(code: str, value: Any) -> int | None:
    """How many columns a factor can give; None for a single numeric column."""
    if isinstance(value, np.ndarray) and value.dtype == float:
        return None if value.ndim == 1 else value.shape[1]
    labels: Any = (
        value if hasattr(value, "dtype") else getattr(value, "data", None)
    )  # C() wraps them
    if np.ndim(labels) != 1:
        raise InputError(f"{code} must give one value for each row.")
    if pd.isna(labels).any():
        raise InputError(f"{code} is undefined for some rows. Correct or drop them.")
    count = pd.Series(labels).nunique()
    check_levels(code, count)
    return count
