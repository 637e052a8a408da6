"""What a larger regression adds to a smaller, and which test each addition gets."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from wavestat.core.arrays import Floats
from wavestat.core.errors import InputError
from wavestat.core.inference.nested import (
    added_contrasts,
    added_curve_test,
    added_effect_test,
    wald_test,
)
from wavestat.core.linalg import dense
from wavestat.core.significance.multiscale import combine
from wavestat.formula.smooths import SmoothTerm
from wavestat.results.labelled import Labelled


def nested_pvalue(small: Labelled, large: Labelled) -> float:
    """Test each thing that the larger model adds, and correct for their number."""
    for name, (one, other) in {
        "weights": [1.0 if p.fit.weights is None else p.fit.weights for p in (small, large)],
        "offsets": [p.fitted.rows.offset for p in (small, large)],
    }.items():
        if not np.allclose(one, other):
            raise InputError(
                f"These fits have different {name}, so they are not nested. Give both the same."
            )
    before, after = _variables(small), _variables(large)
    for name in before.keys() & after.keys():
        if not np.allclose(before[name], after[name], atol=1e-9):
            raise InputError(
                f"{name} has other values in the second fit, so the fits are not nested. Fit both "
                "to one table."
            )
    pvalues = [*_of_columns(small, large), *_of_smooths(small, large), *_of_effects(small, large)]
    pvalues += _of_whole_terms(small, large)
    if not pvalues:
        raise InputError(
            "These fits have the same terms, and differ at most in their options or in the "
            "correlation of random effects. To compare those, use ws.compare."
        )
    return combine(pvalues).pvalue


def _variables(parts: Labelled) -> dict[str, Floats]:
    """The values behind each linear column and each term, by name."""
    rows = parts.fitted.rows
    found = {repr(name): dense(rows.x[[k]])[0] for k, name in enumerate(parts.names[1:])}
    for term, values in zip(parts.frame.smooths, rows.terms, strict=False):
        if term.period is None and values.t is not None:
            found[repr(term.axis.name)] = values.t
        own = {term.by: values.group, term.multiplier: values.z}
        found |= {
            f"{name!r}, in {term.label},": v.ravel() for name, v in own.items() if v is not None
        }
    for effect, values in zip(
        parts.frame.random, rows.terms[len(parts.frame.smooths) :], strict=False
    ):
        found[f"The group {effect.group!r}"] = pd.factorize(values.group)[0]
    for sheet in parts.sheets:
        for margin, t in zip(
            sheet.term.margins, np.asarray(rows.terms[sheet.number].places), strict=True
        ):
            found |= {repr(margin.axis.name): t} if margin.period is None else {}
    for number, curve, _ in parts.functions():
        found[curve.label] = np.std(np.asarray(rows.terms[number].z), axis=0)
    # Units and origins do not bear on nesting.
    return {name: (values - values[0]) / (np.ptp(values) or 1) for name, values in found.items()}


def _lacks(what: str) -> InputError:
    return InputError(
        f"The second fit lacks {what} of the first, so they are not nested. Pass the "
        "smaller model first, or use ws.compare for models that are not nested."
    )


def _line_in(term: SmoothTerm) -> str | None:
    """The linear column that a smooth can stand in for."""
    return term.multiplier or (term.axis.name if term.period is None else None)


def _of_columns(small: Labelled, large: Labelled) -> Iterator[float]:
    curved = {_line_in(term) for term in large.frame.smooths} - {*large.names}
    kept = [k for k, name in enumerate(small.names[1:]) if name not in curved]
    lost = [small.names[k + 1] for k in kept if small.names[k + 1] not in large.names]
    contrasts = np.eye(len(large.names))[[name not in small.names for name in large.names]]
    if lost:  # perhaps only by name, as x is inside C(x)
        spanned = added_contrasts(small.fitted.rows.x[kept], large.fitted.rows.x)
        if spanned is None:
            raise _lacks(lost[0])
        contrasts = spanned
    if len(contrasts):
        yield wald_test(large.fitted, contrasts)[1]


def _of_smooths(small: Labelled, large: Labelled) -> Iterator[float]:
    def curve(term: SmoothTerm) -> tuple[object, ...]:
        return term.axis.name, term.period, term.multiplier

    before = {(curve(term), term.by) for term in small.frame.smooths}
    after = {(curve(term), by) for term in large.frame.smooths for by in (term.by, None)}
    for term in small.frame.smooths:
        if (curve(term), term.by) not in after:
            raise _lacks(term.label)
    for number, (term, fitted) in enumerate(large.smooths()):
        if (curve(term), term.by) in before:
            continue
        if fitted.equality is not None and (curve(term), None) in before:
            yield fitted.equality().pvalue
        elif _line_in(term) in {*small.names} - {*large.names}:
            yield added_curve_test(small.fitted, large.fitted.rows.terms[number]).pvalue
        else:
            yield fitted.test().pvalue


def _of_whole_terms(small: Labelled, large: Labelled) -> Iterator[float]:
    before, after = (
        {own.term.label: p.fit.terms[own.number] for own in p.sheets}
        | {term.label: fitted for _, term, fitted in p.functions()}
        for p in (small, large)
    )
    for label in sorted(before.keys() - after.keys()):
        raise _lacks(label)
    yield from (term.test().pvalue for label, term in after.items() if label not in before)


def _of_effects(small: Labelled, large: Labelled) -> Iterator[float]:
    before, after = (
        {(term.group, name) for term in parts.frame.random for name in term.names}
        for parts in (small, large)
    )
    for group, name in sorted(before - after):
        raise _lacks(f"the random effect {name} | {group}")
    for number, (term, fitted) in enumerate(large.random(), len(large.frame.smooths)):
        is_new = np.array([(term.group, name) not in before for name in term.names])
        if is_new.all():
            yield fitted.test().pvalue
        elif is_new.any():
            fixed = int(np.isin(term.names, small.names)[is_new].sum())
            values = large.fitted.rows.terms[number]
            yield added_effect_test(small.fitted, values, is_new, fixed).pvalue
