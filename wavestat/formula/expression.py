"""One piece of a formula's code: which columns it needs, and its value on them."""

from __future__ import annotations

import ast
import builtins
import inspect
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from wavestat.core.errors import InputError, unknown
from wavestat.formula.syntax import r_spelling, tree

_FACTOR_FUNCTIONS = ("C", "factor")
_NUMPY_NAMES = ("log", "log2", "log10", "log1p", "exp", "sqrt", "sin", "cos", "tan", "floor", "pi")
_BUILT_IN: dict[str, Any] = {
    **{name: getattr(builtins, name) for name in ("abs", "round", "int", "float", "str", "bool")},
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    **{name: getattr(np, name) for name in _NUMPY_NAMES},
    "factor": patsy.builtins.C,
    "numeric": lambda values: values.astype(float),
    "np": np,
    "pd": pd,
    "TRUE": True,
    "FALSE": False,
}
_ALIASES = {f"_{name}": value for name, value in _BUILT_IN.items()}


class Use(NamedTuple):
    """A column, and whether the formula takes its values as labels."""

    name: str
    as_labels: bool = False


def callers_variables(code: str) -> dict[str, Any]:
    """The variables that the code may name, as they stand where wavestat was called."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "wavestat":
        frame = frame.f_back
    scope = {} if frame is None else {**frame.f_globals, **frame.f_locals}
    words = set("".join(c if c.isalnum() or c == "_" else " " for c in code).split())
    return {name: scope[name] for name in words & scope.keys()}


def evaluate_option(name: str, code: str, variables: Mapping[str, Any]) -> Any:
    import wavestat

    try:
        return eval(code, {**_BUILT_IN, "ws": wavestat, **variables})
    except NameError as error:
        raise InputError(f"In the option {name}={code}: {error}. Put a word in quotes.") from error


class Expression:
    """Code whose columns are told apart from its functions, so that a column may be called C."""

    def __init__(
        self,
        code: str,
        columns: Collection[str],
        variables: Mapping[str, Any],
        labels: bool = False,
    ) -> None:
        self.code = code
        rewriter = _Rewriter(columns, variables)
        node = tree(code)
        rewriter.local = {n.arg for n in ast.walk(node) if isinstance(n, ast.arg)} | {
            n.id for n in ast.walk(node) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
        }
        self._code = ast.unparse(rewriter.column(node, labels) or rewriter.visit(node))
        self.uses = rewriter.uses
        if not self.uses:
            raise unknown("column", code, columns)
        self.variables = rewriter.variables  # of the caller, which storage has to keep
        self.is_column = self._code == "_column0"
        self.label = self.uses[0].name if self.is_column else code
        self._state: dict[str, Any] = {}

    def learn(self, columns: Mapping[Use, pd.Series]) -> None:
        """Let transforms such as center() see the data that the model is fitted to."""
        if self.is_column:
            return
        self._state = {}
        factor, scope = patsy.EvalFactor(self._code), {**_BUILT_IN, **_ALIASES, **self.variables}
        with self._explaining():
            for sweep in range(
                factor.memorize_passes_needed(self._state, patsy.EvalEnvironment([scope]))
            ):
                factor.memorize_chunk(self._state, sweep, self._data(columns))
                factor.memorize_finish(self._state, sweep)

    def __call__(self, columns: Mapping[Use, pd.Series]) -> Any:
        if self.is_column:
            return columns[self.uses[0]]
        with self._explaining():
            return patsy.EvalFactor(self._code).eval(self._state, self._data(columns))

    def _data(self, columns: Mapping[Use, pd.Series]) -> dict[str, pd.Series]:
        return {f"_column{k}": columns[use] for k, use in enumerate(self.uses)}

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            # A log of zero is reported later, with the term's name.
            with np.errstate(all="ignore"):
                yield
        except (patsy.PatsyError, TypeError, ValueError) as error:
            cause = error.__cause__ or error
            raise InputError(f"Cannot evaluate {self.code} in the formula: {cause}") from error


class _Rewriter(ast.NodeTransformer):
    """Replace each column by a plain identifier, and note every other name's value."""

    def __init__(self, columns: Collection[str], variables: Mapping[str, Any]) -> None:
        # Python normalises identifiers, so that a typed µ arrives as the Greek letter.
        self._columns = {unicodedata.normalize("NFKC", name): name for name in columns}
        self._columns.update({name: name for name in columns})
        self._scope = variables
        self.local: set[str] = set()
        self.uses: list[Use] = []
        self.variables: dict[str, Any] = {}

    def column(self, node: ast.expr, as_labels: bool = False) -> ast.Name | None:
        name = ast.unparse(node) if isinstance(node, ast.Name | ast.Attribute) else None
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "Q" and len(node.args) == 1:
            quoted = node.args[0]
            name = str(quoted.value if isinstance(quoted, ast.Constant) else ast.unparse(quoted))
            name = name if name in self._columns else unicodedata.normalize("NFKC", name)
            if name not in self._columns:
                raise self._unknown_column(name)
        if name is None or name in self.local:
            return None
        is_outside_column = isinstance(self._scope.get(name), np.ndarray | pd.Series)
        if name not in self._columns and not (is_outside_column and np.size(self._scope[name]) > 7):
            return None
        use = Use(self._columns.get(name, name), as_labels)
        self.uses += [use] * (use not in self.uses)
        return ast.Name(f"_column{self.uses.index(use)}", ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if column := self.column(node):
            return column
        if node.id in self._scope and node.id not in self.local:
            self.variables[node.id] = self._scope[node.id]
        elif node.id not in _BUILT_IN and node.id not in self.local:
            raise self._unknown_column(node.id)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> Any:
        return self.column(node) or self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if column := self.column(node):
            return column
        function = node.func.id if isinstance(node.func, ast.Name) else None
        if function is None:
            node.func = self.visit(node.func)
        elif callable(self._scope.get(function)) and function not in ("C", "I"):
            self.variables[function] = self._scope[function]
        elif function in _BUILT_IN:
            # Under another name, so that a variable of the caller cannot hide it.
            node.func = ast.Name(f"_{function}", ast.Load())
        elif spelling := r_spelling(function):
            raise InputError(f"R's {function}() is not known here. Write {spelling}.")
        else:
            raise unknown("function", function, [n for n in _BUILT_IN if callable(_BUILT_IN[n])])
        node.args = [
            (function in _FACTOR_FUNCTIONS and k == 0 and self.column(arg, True)) or self.visit(arg)
            for k, arg in enumerate(node.args)
        ]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node

    def _unknown_column(self, name: str) -> InputError:
        names = list(dict.fromkeys(self._columns.values()))
        if len(names) == 1 and any(separator in names[0] for separator in ";\t|"):
            return InputError(
                f"There is no column {name!r}: the data have the single column {names[0]!r}. "
                "Read the file again with the right sep=."
            )
        return unknown("column", name, names)
