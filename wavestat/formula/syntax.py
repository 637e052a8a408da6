"""Reading a formula: its response, linear terms, smooths, curves and offsets."""

from __future__ import annotations

import ast
import re
from dataclasses import dataclass

import patsy

from wavestat.core.errors import InputError

_QUOTED = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`)""")
_SPECIAL = ("s", "curve", "offset")
_R_ONLY = {
    "poly": "x + I(x**2), or bs(x, df=4)",
    "ns": "cr(x, df=4, constraints='center')",
    "te": "s(t) + s(u); there are no smooths of two variables",
    "ti": "s(t) + s(u); there are no smooths of two variables",
    "relevel": "C(g, Treatment('a'))",
    "ifelse": "np.where(condition, a, b)",
    "c": "a list, [a, b]",
}


@dataclass(frozen=True)
class SmoothSyntax:
    variable: str
    by: str | None
    options: dict[str, str]  # the code of each


@dataclass(frozen=True)
class Syntax:
    """Every piece is Python code, as patsy normalises it."""

    response: tuple[str, ...]  # none; one; or a binomial's successes and failures
    linear: tuple[tuple[str, ...], ...]  # each term's factors
    smooths: tuple[SmoothSyntax, ...]
    curves: tuple[str, ...]
    offsets: tuple[str, ...]


def parse(formula: object) -> Syntax:
    if not isinstance(formula, str) or "~" not in formula:
        raise InputError(
            f'A formula is a string with a ~, such as "y ~ x + s(t)", not {formula!r:.80}.'
        )
    try:
        description = patsy.ModelDesc.from_formula(_translated(formula))
    except (patsy.PatsyError, SyntaxError) as error:
        raise InputError(f"Cannot read the formula {formula!r}: {error}") from error
    if patsy.INTERCEPT not in description.rhs_termlist:
        raise InputError(
            "The Intercept carries the level of the fit, so it cannot be removed. "
            "Take the '- 1' or '0 +' out of the formula."
        )
    linear: list[tuple[str, ...]] = []
    special: dict[str, list[ast.Call]] = {name: [] for name in _SPECIAL}
    for term in description.rhs_termlist:
        codes = tuple(factor.code for factor in term.factors)
        calls = [call for code in codes for call in _special_calls(code)]
        if not calls:
            linear += [codes] if codes else []
        elif len(codes) > 1 or ast.unparse(calls[0]) != ast.unparse(tree(codes[0])):
            raise InputError(
                f"{ast.unparse(calls[0])} must be a term of its own, not part of {term.name()}. "
                "For one curve at each level of a factor, write s(t, by=g)."
            )
        else:
            special[ast.unparse(calls[0].func)].append(calls[0])
    return Syntax(
        _response(description),
        tuple(linear),
        tuple(_smooth(call) for call in special["s"]),
        tuple(_only_argument(call) for call in special["curve"]),
        tuple(_only_argument(call) for call in special["offset"]),
    )


def tree(code: str) -> ast.expr:
    try:
        return ast.parse(code.strip(), mode="eval").body
    except SyntaxError as error:
        raise InputError(
            f"Cannot read {code!r} in the formula. Put a name with spaces or symbols in backticks "
            'or in Q("..."), and list the terms one by one: there is no "." for all columns.'
        ) from error


def r_spelling(function: str) -> str | None:
    """What to write for an R function that has no namesake here."""
    return _R_ONLY.get(function)


def _translated(formula: str) -> str:
    """Give R's ^, backticks and as.factor their R meaning, leaving quoted text alone."""
    parts = _QUOTED.split(formula)
    for index, part in enumerate(parts):
        if index % 2 == 0:
            part = re.sub(r"\bas\.factor\(", "factor(", part.replace("^", "**"))
            parts[index] = re.sub(r"\s+", " ", re.sub(r"\bas\.numeric\(", "numeric(", part))
        elif part.startswith("`"):
            parts[index] = f"Q({part[1:-1]!r})"
    return "".join(parts)


def _special_calls(code: str) -> list[ast.Call]:
    calls = (node for node in ast.walk(tree(code)) if isinstance(node, ast.Call))
    return [call for call in calls if ast.unparse(call.func) in _SPECIAL]


def _response(description: patsy.ModelDesc) -> tuple[str, ...]:
    if any(len(term.factors) != 1 for term in description.lhs_termlist):
        raise InputError("Put arithmetic on the response inside I(), as in I(y / n) ~ s(t).")
    codes = tuple(term.factors[0].code for term in description.lhs_termlist)
    call = tree(codes[0]) if len(codes) == 1 else None
    if isinstance(call, ast.Call) and ast.unparse(call.func) == "cbind":
        return tuple(ast.unparse(argument) for argument in call.args)
    return codes


def _smooth(call: ast.Call) -> SmoothSyntax:
    if len(call.args) != 1 or any(keyword.arg is None for keyword in call.keywords):
        raise InputError(
            f"{ast.unparse(call)} needs exactly one variable, then options by name, as in "
            "s(t, rule='soft'). For two variables, write s(t) + s(u)."
        )
    options = {str(keyword.arg): ast.unparse(keyword.value) for keyword in call.keywords}
    by = options.pop("by", None)
    return SmoothSyntax(_column_code(ast.unparse(call.args[0])), by and _column_code(by), options)


def _column_code(code: str) -> str:
    """A quoted name where a variable belongs is that column."""
    node = tree(code)
    return f"Q({code})" if isinstance(node, ast.Constant) and isinstance(node.value, str) else code


def _only_argument(call: ast.Call) -> str:
    if len(call.args) != 1 or call.keywords:
        raise InputError(f"{ast.unparse(call)} takes one argument. Pass options to fit().")
    return ast.unparse(call.args[0])
