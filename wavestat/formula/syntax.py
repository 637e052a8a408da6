"""Reading a formula: its response, linear terms, smooths, random effects, curves and offsets."""

from __future__ import annotations

import ast
import re
from collections.abc import Collection
from dataclasses import dataclass

import patsy

from wavestat import limits
from wavestat.core.errors import InputError, warn
from wavestat.formula.spelling import (
    in_groups,
    is_bracketed,
    most_terms,
    outline,
    shown,
    split,
    translated,
    tree,
)

_SPECIAL = ("s", "curve", "offset")
_OVERCOUNT = 5  # the bound on terms also counts those that repeat or are subtracted


@dataclass(frozen=True)
class SmoothSyntax:
    variable: str
    by: str | None
    options: dict[str, str]  # the code of each
    period: str | None = None
    times: tuple[str, ...] = ()  # the other factors of x:s(t)


@dataclass(frozen=True)
class SurfaceSyntax:
    kind: str  # s, te or ti
    variables: tuple[str, ...]
    by: str | None
    options: dict[str, str]
    period: str | None
    times: tuple[str, ...]


@dataclass(frozen=True)
class RandomSyntax:
    label: str
    groups: tuple[str, ...]  # the factors whose combinations are the groups
    terms: tuple[tuple[str, ...], ...]  # what varies between groups; () is the intercept
    is_mixed: bool = False  # as in s(g, x, bs="re"), where the numbers among `groups` are slopes
    curve: str | None = None  # the t of a random curve for each group
    size: str = "10"  # and the code of its number of columns


@dataclass(frozen=True)
class ResponseCurve:
    variable: str
    along: str | None
    id: str | None


@dataclass(frozen=True)
class Syntax:
    """Every piece is Python code, as patsy normalises it."""

    response: tuple[str, ...]  # none; one; or a binomial's successes and failures
    linear: tuple[tuple[str, ...], ...]  # each term's factors
    smooths: tuple[SmoothSyntax, ...]
    curves: tuple[str, ...]
    offsets: tuple[str, ...]
    random: tuple[RandomSyntax, ...]
    response_curve: ResponseCurve | None
    right_side: str  # as it was written, without the ~
    surfaces: tuple[SurfaceSyntax, ...] = ()


def parse(formula: object) -> Syntax:
    if not isinstance(formula, str) or "~" not in formula:
        raise InputError(
            f'A formula is a string with a ~, such as "y ~ x + s(t)", not {formula!r:.80}.'
        )
    left, right = _sides(formula)
    if left.startswith("-"):
        raise _arithmetic(left)
    fixed, random = _without_random(translated(right))
    description = _described(f"{translated(left)} ~ {in_groups(fixed)}", formula)
    if patsy.INTERCEPT not in description.rhs_termlist:
        raise InputError(
            "The Intercept carries the level of the fit, so it cannot be removed. "
            "Take the '- 1' or '0 +' out of the formula."
        )
    linear, smooths, curves, offsets, surfaces = [], [], [], [], []
    for codes in filter(None, map(_codes, description.rhs_termlist)):
        call, others = _special_call(codes)
        if call is None:
            linear.append(codes)
        elif ast.unparse(call.func) == "curve":
            curves.append(_only_argument(call))
        elif ast.unparse(call.func) == "offset":
            offsets.append(_only_argument(call))
        elif _options(call).get("bs") == "'re'":
            random.append(_random_smooth(call, others))
        elif _options(call).get("bs") == "'fs'":
            random.append(_random_curve(call, others))
        elif _is_surface(call):
            surfaces.append(_surface(call, others))
        else:
            smooths.append(_smooth(call, others))
    response, curve = _response(description)
    parts = tuple(linear), tuple(smooths), tuple(curves), tuple(offsets), tuple(random)
    return Syntax(response, *parts, curve, right, tuple(surfaces))


def refuse_misreadings(formula: str, variables: Collection[str]) -> None:
    """Refuse what patsy would accept, but with another meaning than R gives it."""
    left = translated(_sides(formula)[0])
    while is_bracketed(left):
        left = left[1:-1].strip()
    parts = split(left, r"\+")
    has_operator = re.search(r"[-*/:]", outline(left)) or any(map(is_bracketed, parts))
    if has_operator or len(set(parts)) < len(parts) or any(part.isdigit() for part in parts):
        raise _arithmetic(left)
    for surface in parse(formula).surfaces:
        if surface.kind != "s" and surface.kind in variables:
            warn(
                f"{surface.kind}() of two plain variables is a smooth surface, and not your own "
                f"function of that name. To call that, write I({surface.kind}(...))."
            )


def column_code(code: str) -> str:
    """A quoted name where a variable belongs is that column."""
    node = tree(code)
    return f"Q({code})" if isinstance(node, ast.Constant) and isinstance(node.value, str) else code


def _arithmetic(left: str) -> InputError:
    return InputError(f"Put arithmetic on the response inside I(), as in I({shown(left)}) ~ s(t).")


def _sides(formula: str) -> tuple[str, str]:
    sides = split(formula, "~")
    if len(sides) != 2:
        raise InputError(
            f"Cannot read the formula {formula!r:.200}: it needs one ~, outside any brackets, and "
            "every bracket and quote closed."
        )
    return sides[0], sides[1]


def _described(text: str, formula: str) -> patsy.ModelDesc:
    count = max(map(most_terms, split(text, "~")))
    if count > _OVERCOUNT * limits.LINEAR_COLUMNS:
        remedy = "Write (a + b + c)^2 for interactions of two at a time."
        limits.check_limit(count, limits.LINEAR_COLUMNS, "Terms in the formula", remedy)
    try:
        return patsy.ModelDesc.from_formula(text)
    except (patsy.PatsyError, SyntaxError, RecursionError) as error:
        raise InputError(f"Cannot read the formula {formula!r:.300}: {error}") from error


def _codes(term: patsy.Term) -> tuple[str, ...]:
    return tuple(factor.code for factor in term.factors)


def _without_random(right: str) -> tuple[str, list[RandomSyntax]]:
    """Take out each (... | g), in which patsy would read | as Python's."""
    fixed, random = [], []
    for part in split(right, r"\+|(?=-)"):
        if _is_random(part):
            random += _random_terms(part[1:-1])
        elif _has_bar(part):
            raise InputError(
                f"Cannot read {shown(part)}. A random effect is a term of its own, in brackets: "
                "y ~ x + (1 | g). For a logical or, write I(a | b)."
            )
        else:
            fixed.append(part)
    text = "".join(f" {part}" if part.startswith("-") else f" + {part}" for part in fixed)
    return (text.removeprefix(" + ") or "1") if random else right, random


def _is_random(term: str) -> bool:
    """Not if a condition follows the bar, as in ((x < 0) | (x > 1))."""
    if not is_bracketed(term) or "|" not in outline(term[1:-1]):
        return False
    group = split(term[1:-1], r"\|")[-1]
    return not re.search(r"[<>&]|[=!]=|\.is\w+\(", group) or group.startswith(("Q(", "C(", "I("))


def _has_bar(text: str) -> bool:
    parts = split(text, r"[-+*/:]")
    return any(
        _is_random(part) or _has_bar(part[1:-1]) for part in parts if is_bracketed(part)
    ) or bool(re.fullmatch(r"[01] ?\|.*", outline(text)))


def _random_terms(text: str) -> list[RandomSyntax]:
    sides = split(text, r"\|\|?")
    if len(sides) != 2 or not all(sides):
        raise InputError(f"Cannot read ({shown(text)}). Write (1 | g) or (x | g).")
    terms, groupings = (
        [_codes(term) for term in _described(f"~ {side}", f"({text})").rhs_termlist]
        for side in sides
    )
    calls = [_special_call(codes) for codes in filter(None, terms)]
    if (
        len(calls) == 1
        and (call := calls[0][0])
        and ast.unparse(call.func) == "s"
        and any(groupings)
    ):
        return [
            _random_curve(call, calls[0][1], groups, f"({sides[0]} | {':'.join(groups)})")
            for groups in filter(None, groupings)
        ]
    if not terms or not any(groupings) or any(call for call, _ in calls):
        raise InputError(
            f"({shown(text)}) needs linear terms, a 1 or one s(t) before the |, and a group after "
            "it. A random curve, (s(t) | g), has its own level and slope."
        )
    blocks = [(sides[0], tuple(terms))]
    if "||" in outline(text):
        blocks = [(f"0 + {':'.join(term)}" if term else "1", (term,)) for term in terms]
    return [
        RandomSyntax(shown(f"({written} | {':'.join(groups)})"), groups, block)
        for groups in filter(None, groupings)
        for written, block in blocks
    ]


def _special_call(codes: tuple[str, ...]) -> tuple[ast.Call | None, tuple[str, ...]]:
    """A term's s(), curve() or offset(), and the factors that multiply it."""
    found = [
        (code, node)
        for code in codes
        for node in ast.walk(tree(code))
        if isinstance(node, ast.Call)
        and (ast.unparse(node.func) in _SPECIAL or (_is_tensor(node) and _is_all(node, code)))
    ]
    if not found:
        return None, codes
    (code, call), name = found[0], shown(":".join(codes))
    others = tuple(other for other in codes if other != code)
    is_smooth = [ast.unparse(node.func) == "s" or _is_tensor(node) for _, node in found]
    if sum(is_smooth) > 1:
        raise InputError(f"{name} multiplies smooths. For a surface, write te(x, z).")
    if len(found) > 1 or not _is_all(call, code) or (others and not is_smooth[0]):
        raise InputError(
            f"{shown(ast.unparse(call))} must be a term of its own, not part of {name}. For a "
            "curve at each level of a factor, write s(t, by=g); for a varying slope, x:s(t)."
        )
    return call, others


def _is_all(call: ast.Call, code: str) -> bool:
    return ast.unparse(call) == ast.unparse(tree(code))


def _is_tensor(call: ast.Call) -> bool:
    """Not patsy's te(), which multiplies spline bases."""
    has_basis = re.search(r"\b(bs|cr|cc) ?\(", ast.unparse(call))
    return ast.unparse(call.func) in ("te", "ti") and not has_basis


def _is_surface(call: ast.Call) -> bool:
    has_number = any(
        isinstance(part, ast.Constant) and not isinstance(part.value, str) for part in call.args
    )
    return len(call.args) > 1 and not has_number and _options(call).get("bs") != "'sz'"


def _surface(call: ast.Call, times: tuple[str, ...]) -> SurfaceSyntax:
    options, variables = _options(call), tuple(column_code(ast.unparse(a)) for a in call.args)
    if len(variables) > 2:
        raise InputError(
            f"{shown(ast.unparse(call))} has {len(variables)} variables, and a surface takes two. "
            "Add up surfaces of pairs, as in te(x, y) + ti(x, z) + s(z)."
        )
    by, period = options.pop("by", "None"), options.pop("period", None)
    factor = None if by in ("NA", "None") else column_code(by)
    return SurfaceSyntax(ast.unparse(call.func), variables, factor, options, period, times)


def _response(description: patsy.ModelDesc) -> tuple[tuple[str, ...], ResponseCurve | None]:
    if any(len(term.factors) != 1 for term in description.lhs_termlist):
        raise _arithmetic("y / n")
    codes = tuple(term.factors[0].code for term in description.lhs_termlist)
    call = tree(codes[0]) if len(codes) == 1 else None
    if isinstance(call, ast.Call) and ast.unparse(call.func) == "cbind":
        return tuple(ast.unparse(argument) for argument in call.args), None
    if isinstance(call, ast.Call) and ast.unparse(call.func) == "curve":
        options = {name: column_code(code) for name, code in _options(call).items()}
        if len(call.args) != 1 or options.keys() - {"along", "id"}:
            raise InputError(
                f'Cannot read {shown(codes[0])}. Write curve("y_*"), curve(y) or '
                "curve(y, along=time, id=trial)."
            )
        return (), ResponseCurve(ast.unparse(call.args[0]), options.get("along"), options.get("id"))
    return codes, None


def _options(call: ast.Call) -> dict[str, str]:
    if any(keyword.arg is None for keyword in call.keywords):
        raise InputError(f"Write out the options of {ast.unparse(call)}, as in rule='soft'.")
    return {str(keyword.arg): ast.unparse(keyword.value) for keyword in call.keywords}


def _smooth(call: ast.Call, times: tuple[str, ...]) -> SmoothSyntax:
    options, written = _options(call), shown(ast.unparse(call))
    if options.get("bs") == "'sz'":
        raise InputError(
            f"{written}: wavestat lacks bs='sz'. The nearest are s(t, by=g), a curve for each "
            "level, and s(t, g, bs='fs'), a random curve for each."
        )
    if len(call.args) != 1:
        raise InputError(
            f"{written} needs its variable, then options by name, as in s(t, df=6). "
            "For two variables, write s(t) + s(u) or te(t, u)."
        )
    by, period = options.pop("by", None), options.pop("period", None)
    return SmoothSyntax(
        column_code(ast.unparse(call.args[0])),
        None if by in (None, "NA", "None") else column_code(str(by)),
        options,
        None if period == "None" else period,
        times,
    )


def _random_smooth(call: ast.Call, times: tuple[str, ...]) -> RandomSyntax:
    options = _options(call)
    # mgcv ignores k for a random effect too.
    if not call.args or options.keys() - {"bs", "by", "k"}:
        raise InputError(
            f"{shown(ast.unparse(call))} takes a group, and a variable or by= for a random slope."
        )
    groups = tuple(column_code(ast.unparse(part)) for part in call.args)
    slopes = (*times, *([column_code(options["by"])] if "by" in options else []))
    label = ":".join([f"s({', '.join(groups)})", *slopes])
    return RandomSyntax(shown(label), groups, (slopes,), len(groups) > 1)


def _random_curve(
    call: ast.Call, times: tuple[str, ...], groups: tuple[str, ...] = (), label: str = ""
) -> RandomSyntax:
    options, parts = _options(call), [column_code(ast.unparse(part)) for part in call.args]
    # mgcv's m and xt choose a penalty and a basis, of which there is one here.
    if len(parts) != 2 - bool(groups) or times or options.keys() - {"bs", "k", "m", "xt"}:
        raise InputError(
            f"Cannot read the random curve {shown(label or ast.unparse(call))}. It takes one "
            "variable, one grouping and perhaps k=, as in s(t, id, bs='fs', k=6) or (s(t) | id)."
        )
    label, size = shown(label or f"s({', '.join(parts)})"), options.get("k", RandomSyntax.size)
    return RandomSyntax(label, groups or (parts[1],), ((),), curve=parts[0], size=size)


def _only_argument(call: ast.Call) -> str:
    if len(call.args) != 1 or call.keywords:
        raise InputError(f"{ast.unparse(call)} takes one argument. Pass options to fit().")
    return ast.unparse(call.args[0])
