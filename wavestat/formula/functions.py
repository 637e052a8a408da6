"""The functions that a formula may call, and what to write for those of R that it may not."""

from __future__ import annotations

import builtins
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from wavestat import limits
from wavestat.core.errors import InputError

_SMOOTH = ("this smoother", "s(x), or s(x, df=4) to set how smooth it is")
_SPLINE = ("R's natural spline", "cr(x, df=4, constraints='center'), or s(x)")
_LACKING = {
    "t2": ("this tensor product", "te(x, z)"),
    **dict.fromkeys(("te", "ti"), ("a surface inside an expression", "te(x, z) as a term")),
    **dict.fromkeys(("lo", "loess", "pb", "ps", "cs", "pspline", "gp"), _SMOOTH),
    **dict.fromkeys(("ns", "rcs"), _SPLINE),
    **dict.fromkeys(("Error", "random", "re"), ("this term", "a random effect, (1 | g)")),
    **dict.fromkeys(("ar", "ar1", "corAR1"), ("this term", "fit(noise='correlated')")),
    "poly": ("R's orthogonal polynomial", "x + I(x**2), or bs(x, df=4)"),
    "relevel": ("this function of R", "C(g, Treatment('a'))"),
    "ordered": ("this function of R", "C(g, Poly)"),
    "interaction": ("this function of R", "a:b, or a column that joins the two"),
    "ifelse": ("this function of R", "np.where(condition, a, b)"),
    "cut": ("this function of R", "pd.cut(x, [0, 10, 20])"),
    "lag": ("this function of R", "x.shift(1)"),
    "pmin": ("this function of R", "np.minimum(a, b)"),
    "pmax": ("this function of R", "np.maximum(a, b)"),
    "c": ("this function of R", "a list, [a, b]"),
    "Surv": ("survival analysis", "family='poisson' with offset(log(time))"),
}


def is_lacking(function: str) -> bool:
    return function in _LACKING


def lacking(function: str, written: str | None = None) -> InputError:
    what, nearest = _LACKING[function]
    return InputError(
        f"{written or function + '()'}: wavestat lacks {what}. The nearest thing is {nearest}."
    )


@dataclass(frozen=True)
class Labelled:
    """What C() gives: values to be taken as labels, with patsy's arguments."""

    data: Any
    contrast: Any = None
    levels: Any = None


def _labelled(data: Any, contrast: Any = None, levels: Any = None) -> Labelled:
    if isinstance(data, Labelled):
        contrast = data.contrast if contrast is None else contrast
        data, levels = data.data, data.levels if levels is None else levels
    return Labelled(data, contrast, levels)


class Transform:
    """One call of a transform such as center(), which learns from the first values that it sees.

    patsy's transforms cannot take missing values, so those rows go round them.
    """

    def __init__(self, name: str, function: Any) -> None:
        self._name, self._make = name, function.__patsy_stateful_transform__
        self.forget()

    def forget(self) -> None:
        self._transform, self._is_new = self._make(), True

    def __call__(self, x: Any, *arguments: Any, **options: Any) -> Any:
        self._check_size(x, arguments, options)
        present: Any = np.asarray(pd.notna(x)) if np.ndim(x) == 1 else np.True_
        x = x if present.all() else x[present]
        if self._is_new:
            self._transform.memorize_chunk(x, *arguments, **options)
            self._transform.memorize_finish()
            self._is_new = False
        try:
            values = self._transform.transform(x, *arguments, **options)
        except NotImplementedError as error:  # of bs()
            raise ValueError(
                "some values lie beyond its outermost knots. Fit with lower_bound= and "
                "upper_bound=, or use cr(), which extrapolates."
            ) from error
        if present.all():
            return values
        filled = np.full((len(present), *np.shape(values)[1:]), np.nan)
        filled[present] = values
        return filled

    def _check_size(self, x: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> None:
        if self._name == "te":
            width = np.prod([np.shape(b)[1] for b in (x, *arguments) if np.ndim(b) == 2])
        elif self._name in ("bs", "cr", "cc"):
            given = dict(zip(("df", "knots", "degree"), arguments, strict=False)) | options
            width = given.get("df") or np.size(given.get("knots", ())) + given.get("degree", 0)
        else:
            return
        remedy = "Lower df, or smooth with s()."
        limits.check_limit(int(width), limits.LINEAR_COLUMNS, f"Columns of {self._name}()", remedy)
        limits.check_limit(
            int(width) * len(x), limits.MATRIX_VALUES, f"Values in {self._name}()", remedy
        )


_NUMPY_NAMES = ("log", "log2", "log10", "log1p", "exp", "sqrt", "sin", "cos", "tan", "floor", "pi")
BUILT_IN: dict[str, Any] = {
    **{name: getattr(builtins, name) for name in ("abs", "round", "int", "float", "str", "bool")},
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    **{name: getattr(np, name) for name in _NUMPY_NAMES},
    "C": _labelled,
    "factor": _labelled,
    "numeric": lambda values: values.astype(float),
    "np": np,
    "pd": pd,
    "TRUE": True,
    "FALSE": False,
}
