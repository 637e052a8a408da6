"""What all models share: the three ways of giving them their data."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, Self, TypeVar

from wavestat.core.errors import InputError, unknown
from wavestat.formula.model_frame import ModelFrame
from wavestat.formula.source import Source
from wavestat.formula.syntax import Syntax, parse, refuse_misreadings
from wavestat.formula.variables import Portable, by_value, callers_variables

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class Model:
    _fewest_rows = 8
    _takes_surfaces = False
    _data: Any = None  # in which fit() may look for one more column

    def __init__(
        self,
        formula: str,
        data: Any = None,
        *,
        missing: str = "drop",
        subset: Any = None,
        **extras: Any,
    ) -> None:
        if missing not in ("drop", "raise"):
            raise unknown("value of missing", missing, ("drop", "raise"))
        if (syntax := parse(formula)).surfaces and not self._takes_surfaces:
            raise InputError(f"{type(self).__name__} takes no surface. Fit one with ws.gam.")
        self._check_formula(syntax)
        extras = {role: by_value(value) for role, value in {**extras, "subset": subset}.items()}
        self.formula, self._missing, self._extras = formula, missing, extras
        self._variables = callers_variables(self._code)
        refuse_misreadings(formula, self._variables)
        self._design = None
        if data is not None:
            self._design, self._data = self._bind(data), Source(data).snapshot()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.formula!r})"

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_variables": Portable.of(self._variables, self._code)}

    @property
    def _code(self) -> str:
        return " ".join([self.formula, *(v for v in self._extras.values() if isinstance(v, str))])

    @classmethod
    def from_formula(cls, formula: str, data: Any, **arguments: Any) -> Self:
        """The same as calling the class, under statsmodels' name."""
        return cls(formula, data, **arguments)

    def _check_formula(self, syntax: Syntax) -> None:
        raise NotImplementedError

    def _bind(self, data: Any) -> ModelFrame:
        return ModelFrame.bind(
            self.formula, data, self._variables, self._missing, self._fewest_rows, **self._extras
        )

    def _design_for(self, data: Any, along: Any = None) -> ModelFrame:
        """The frame to fit. `along` is one more column, which need not be in the formula."""
        design = self._design if data is None else self._bind(data)
        if design is None:
            raise InputError(
                f"This model has no data. Pass them to {type(self).__name__}() or to fit()."
            )
        if along is None:
            return design
        data = self._data if data is None else data
        return design.with_along(data, along, self._missing, self._fewest_rows)


def refuses_unknown(fit: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Answer a misspelt option with the valid ones, and keep the signature that help() shows."""
    names = list(inspect.signature(fit).parameters)[1:]

    @functools.wraps(fit)
    def checked(*args: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        for name in options:
            if name not in names:
                raise unknown("option", name, [valid for valid in names if valid != "data"])
        return fit(*args, **options)

    return checked
