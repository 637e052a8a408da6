"""From the formula's terms and the user's options to the terms of the core."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.covariates import Covariates, TermValues
from wavestat.core.errors import InputError, unknown
from wavestat.core.options import OPTION_NAMES, is_number, resolve
from wavestat.core.points import FEWEST_POINTS, check_size, rows_by_group
from wavestat.core.terms.base import Term
from wavestat.core.terms.random_effect import RandomEffect
from wavestat.core.terms.smooth import Limits
from wavestat.core.terms.surface import Surface, margins_of
from wavestat.core.terms.tensor_spline import TensorSpline
from wavestat.core.textbook.term import smooth_term
from wavestat.formula import smooths
from wavestat.formula.expression import evaluate_option
from wavestat.formula.model_frame import ModelFrame
from wavestat.formula.surfaces import SurfaceTerm, check_written
from wavestat.models.curve_terms import curve_terms

_FEWEST_VALUES = 3  # of t, for a plain spline
_MOST_DF = 300
# mgcv's bases, and whether each is a cycle. They all get the same curve here.
_BASES = dict.fromkeys(["tp", "ts", "cr", "cs", "ps", "bs", "ds", "ad", "gp"], False) | {
    "cc": True,
    "cp": True,
}
_LIMITS = ("df", "k", "bs", "fx", "m")
_LACKING = {
    "sp": "To fix how smooth a curve is, write s(t, df=6).",
    "gamma": "For a smoother curve, write s(t, df=6) or s(t, k=7).",
    "knots": "A curve places its own. For the ends of a cycle, write s(t, period=12).",
    "select": "A curve shrinks to a line at most; fit.anova() tests whether it is needed.",
    "id": "Each curve is tuned on its own; give them the same df= to make them alike.",
    "pc": "A curve is centred; subtract its value at that point from band().",
    "xt": "Leave it out.",
}


def build_terms(
    frame: ModelFrame,
    covariates: Covariates,
    options: Mapping[str, Any],
    variables: Mapping[str, Any],
) -> list[Term]:
    """In the order of `covariates.terms`."""
    is_alone = len(covariates.terms) == 1 and not frame.linear.names
    terms: list[Term] = []
    for term, syntax, values in zip(
        frame.smooths, frame.code.syntax.smooths, covariates.terms, strict=False
    ):
        own = {
            name: evaluate_option(name, code, variables) for name, code in syntax.options.items()
        }
        seasons = (o.period for o in frame.smooths if o.axis.name == term.axis.name and o.period)
        season = None if term.period else max(seasons, default=None)
        terms.append(_smooth(term, values, {**options, **own}, is_alone, season))
    for effect, values in zip(frame.random, covariates.terms[len(terms) :], strict=False):
        effect.check_groups()
        if len(effect.levels) < 2:
            raise InputError(
                f"{effect.label} has one group, which the Intercept covers. Leave it out."
            )
        terms.append(
            RandomEffect(
                effect.label, values, len(effect.levels), effect.curve.bends if effect.curve else 0
            )
        )
    terms += curve_terms(frame, covariates.terms[len(terms) :], options)
    for surface, written, values in zip(
        frame.surfaces, frame.code.syntax.surfaces, covariates.terms[len(terms) :], strict=True
    ):
        own = {
            k: evaluate_option(k, code, {**variables, "c": _listed})
            for k, code in written.options.items()
        }
        # The options of curves are not for it, unless there are no curves.
        shared = {k: v for k, v in options.items() if k in ("df", "k") or not frame.smooths}
        check_written(surface.label, own, frame.along is not None)
        terms.append(_surface(surface, values, {**shared, **own}))
    return terms


def _listed(*values: Any) -> list[Any]:
    return list(values)


def _surface(term: SurfaceTerm, values: TermValues, given: dict[str, Any]) -> Term:
    assert values.places is not None
    for name in given.keys() - {*_LIMITS, "noise", "sigma"}:
        raise InputError(
            f"{term.label} takes by=, period=, df=, k=, noise= and sigma=, but not {name}=."
        )
    k, groups = given.get("k"), len(term.piece_labels)
    if (
        term.kind != "s"
        and k is not None
        and all(is_number(own) and own >= 2 for own in np.ravel(k))
    ):
        # As in mgcv, it is then the size of each margin.
        given["k"] = float(np.prod(np.resize(k, 2) - (term.kind == "ti")) + (term.kind == "ti"))
    bases = np.resize(given.get("bs", "tp"), 2).tolist()
    cycles = [_is_cyclic(basis) for basis in bases]
    periods = [margin.period for margin in term.margins]
    if any(is_cyclic and not period for is_cyclic, period in zip(cycles, periods, strict=True)):
        raise InputError(f"Give the cycle of {term.label} its length, as in period=(None, 24).")
    df, most = _edfs(term.label, *(given.get(name) for name in ("df", "k", "fx")))
    for label, rows in zip(term.piece_labels, rows_by_group(values.group, groups), strict=True):
        _check_spread(label, values.places[:, rows])
    rows = values.places.shape[1] / groups
    margins = margins_of(term.kind, values.places, periods, rows, df or 0)
    spline = TensorSpline(term.kind, margins, groups > 1, df, most, values.places)
    if not spline.lines <= min(df or most, most) or (df or 0) >= spline.basis.shape[1] - (
        groups > 1
    ):
        raise InputError(
            f"The edf of {term.label} can be from {spline.lines} to under "
            f"{spline.basis.shape[1] - (groups > 1)}. Change df= or k=."
        )
    noise = resolve({name: given.get(name) for name in ("noise", "sigma")})
    return Surface(term.label, values, groups, spline, Limits(df, most), noise)


def _check_spread(label: str, places: Floats) -> None:
    fewest = min(len(np.unique(t)) for t in places)
    if fewest < _FEWEST_VALUES or places.shape[1] < 2 * FEWEST_POINTS:
        raise InputError(
            f"A surface needs {2 * FEWEST_POINTS} rows and {_FEWEST_VALUES} values of each "
            f"variable. {label} has {places.shape[1]} and {fewest}. Use a curve for each level of "
            "a factor instead, as in s(x, by=C(z))."
        )
    if abs(np.corrcoef(places)[0, 1]) > 1 - 1e-8:
        raise InputError(
            f"The two variables of {label} lie on a line, so they span no surface. Fit a curve "
            "in one of them."
        )


def _is_cyclic(basis: Any) -> bool:
    if basis is not None and not (isinstance(basis, str) and basis in _BASES):
        raise InputError(f"There is no bs={basis!r}; the bases are {', '.join(_BASES)}, re and fs.")
    return _BASES.get(basis or "", False)


def _edfs(label: str, df: Any, k: Any, is_fixed: Any) -> tuple[float | None, float]:
    """The edf that is fixed, if any, and the most that it may be."""
    if k is not None and not (is_number(k) and (k >= 2 or k == -1)):
        raise InputError(f"k caps the edf of {label} at k - 1, so it must be 2 or more, not {k!r}.")
    most = np.inf if k in (None, -1) else k - 1.0
    df = (most if most < np.inf else 9.0) if is_fixed and df is None else df
    if df is not None and not (is_number(df) and 1 <= df <= min(most, _MOST_DF)):
        raise InputError(f"df of {label} must be from 1 to {min(most, _MOST_DF):g}, not {df!r}.")
    return df, most


def _smooth(
    term: smooths.SmoothTerm,
    values: TermValues,
    given: dict[str, Any],
    is_alone: bool,
    season: float | None,
) -> Term:
    for name in given:
        if name in _LACKING:
            raise InputError(f"wavestat lacks mgcv's {name}=. {_LACKING[name]}")
        if name == "period":
            raise InputError(
                "period= belongs to one smooth: write it in the formula, as s(t, period=12)."
            )
        if name not in (*OPTION_NAMES, *_LIMITS, "by"):
            raise unknown("option", name, [*OPTION_NAMES, "df", "k", "bs", "period", "along"])
    df, k, basis, is_fixed, _ = (given.pop(name, None) for name in _LIMITS)
    if (_is_cyclic(basis) or term.period is not None) and given.get("boundary") is None:
        given["boundary"] = "periodic"
    df, most = _edfs(term.label, df, k, is_fixed)
    options = resolve(given)
    if (df is not None or most < np.inf) and not options.admits_plain:
        raise InputError(
            f"df= and k= set the edf of the default rule, and {term.label} has its own rule or "
            "wavelets. Leave out one or the other; threshold= makes a named rule smoother."
        )
    built = smooth_term(options)(
        term.label,
        term.axis.name,
        values,
        len(term.piece_labels),
        options,
        Limits(df, most, term.period, season),
        is_alone,
    )
    for number, piece in enumerate(built.pieces):
        name = f"the level {term.levels[number]!r} of {term.by!r}" if term.levels else term.label
        size = piece.points.size
        if not options.admits_plain or piece.points.rows < FEWEST_POINTS:
            check_size(size, name)
        if size < _FEWEST_VALUES:
            raise InputError(
                f"A curve needs a minimum of {_FEWEST_VALUES} distinct points, and {name} "
                f"has {size}. Make the variable a linear term or a factor."
            )
        if df is not None and df > size - 1:
            raise InputError(
                f"df={df:g} needs more than {df:g} distinct points, and {name} has {size}."
            )
    return built
