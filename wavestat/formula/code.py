"""A formula's expressions, each with its names resolved."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from wavestat.formula.conditions import condition
from wavestat.formula.expression import Expression, evaluate_option
from wavestat.formula.linear import check_width
from wavestat.formula.names import Scope, Use
from wavestat.formula.random_effects import RandomCode
from wavestat.formula.smooths import SmoothCode
from wavestat.formula.spelling import translated
from wavestat.formula.surfaces import periods_of
from wavestat.formula.syntax import parse
from wavestat.formula.variables import named_in


class Code:
    """`extras` has the code of the weights, offset, exposure, subset, along and groups."""

    def __init__(self, formula: str, extras: Mapping[str, str], scope: Scope) -> None:
        def read(code: str, labels: bool = False) -> Expression:
            return Expression(code, scope, labels)

        def extra(role: str) -> Expression | None:
            return read(translated(extras[role])) if role in extras else None

        self.formula, self.extras, self.syntax = formula, dict(extras), parse(formula)
        syntax = self.syntax
        self.response = [read(code) for code in syntax.response]
        self.factors = {code: read(code) for term in syntax.linear for code in term}
        self.smooths = [
            SmoothCode(
                read(smooth.variable),
                read(smooth.by, True) if smooth.by else None,
                [read(code) for code in smooth.times],
                smooth.period and evaluate_option("period", smooth.period, scope.variables),
                smooth.period,
            )
            for smooth in syntax.smooths
        ]
        self.surfaces = []
        for surface in syntax.surfaces:
            given = surface.period and evaluate_option("period", surface.period, scope.variables)
            by, times = read(surface.by, True) if surface.by else None, [*map(read, surface.times)]
            pairs = zip(surface.variables, periods_of(given), strict=True)
            self.surfaces.append([SmoothCode(read(v), by, times, p, repr(p)) for v, p in pairs])
        curves = [*self.smooths, *(margin for margins in self.surfaces for margin in margins)]
        self.random = [
            RandomCode(
                term,
                {code: read(code, not term.is_mixed) for code in term.groups},
                {code: read(code) for codes in term.terms for code in codes},
                read(term.curve) if term.curve else None,
                evaluate_option("k", term.size, scope.variables),
            )
            for term in syntax.random
        ]
        self.offsets = [*map(read, syntax.offsets), *filter(None, [extra("offset")])]
        if "exposure" in extras:
            self.offsets.append(read(f"np.log({translated(extras['exposure'])})"))
        self.weights, self.along = extra("weights"), extra("along")
        self.groups = read(translated(extras["groups"]), True) if "groups" in extras else None
        self.subset = None
        if "subset" in extras:
            self.subset = Expression(condition(extras["subset"]), scope, sees_gaps=True)
        self.predictors = [
            *self.factors.values(),
            *(e for s in curves for e in (s.variable, s.by, *s.times) if e),
            *(e for term in self.random for e in (*term.groups.values(), *term.factors.values())),
            *(term.curve for term in self.random if term.curve),
            *self.offsets,
        ]
        of_rows = filter(None, [self.weights, self.along, self.groups])
        self.all = [*self.response, *self.predictors, *of_rows]
        periods = " ".join(smooth.period or "" for smooth in syntax.smooths)
        periods += "".join(f" {surface.period}" for surface in syntax.surfaces)
        periods += "".join(f" {term.size}" for term in syntax.random)
        self.variables: dict[str, Any] = named_in(periods, scope.variables)
        self.uses: dict[Use, None] = {}
        self.outside: dict[str, Any] = {}
        cycles = [smooth.variable for smooth in curves if smooth.period is not None]
        self.by_clock: set[Use] = set()  # the columns whose local time matters
        for expression in (*self.all, *filter(None, [self.subset])):
            self.variables |= expression.variables
            self.uses |= dict.fromkeys(expression.uses)
            self.outside |= expression.outside
            if expression.reads_clock or expression in cycles:
                self.by_clock.update(expression.uses)
        widths = ([self.factors[code].least_width for code in term] for term in syntax.linear)
        check_width(sum(map(math.prod, widths)))
