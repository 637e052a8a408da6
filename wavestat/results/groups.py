"""Comparing the curves of the levels of a `by` factor."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wavestat.core.errors import InputError, unknown
from wavestat.results.smooth import band_table

if TYPE_CHECKING:
    from wavestat.results.regression import RegressionResults


def difference(
    fit: RegressionResults,
    first: Any,
    second: Any,
    at: Any,
    term: str | None,
    alpha: float,
    simultaneous: bool,
) -> pd.DataFrame:
    index = _term_with_levels(fit, term)
    levels = fit._design.smooths[index].levels
    for level in (first, second):
        if level not in levels:
            raise unknown("level", level, levels)
    if first == second:
        raise InputError(f"Name two different levels, not {first!r} twice.")
    one, other = (fit._terms[index][levels.index(level)] for level in (first, second))
    if at is None:
        t = np.union1d(one._t, other._t)
        t = t[(t >= max(one._t.min(), other._t.min())) & (t <= min(one._t.max(), other._t.max()))]
        if not len(t):
            raise InputError(f"The levels {first!r} and {second!r} have no range of t in common.")
    else:
        t = one._numbers(at)
        one._warn_outside(t)
        other._warn_outside(t)
    shift = one._imitation_at(t) - other._imitation_at(t)
    variance = (
        one._variance_at(t) + other._variance_at(t) + (fit._slopes.cov @ shift * shift).sum(axis=0)
    )
    multiple = max(smooth._multiple(alpha, simultaneous) for smooth in (one, other))
    return band_table(one._axis, t, one._at(t) - other._at(t), variance, multiple)


def equality_test(fit: RegressionResults, term: str | None) -> pd.Series:
    index = _term_with_levels(fit, term)
    equality = fit._record.fit.terms[index].equality
    assert equality is not None
    values = {"statistic": equality().statistic, "pvalue": equality().pvalue}
    return pd.Series(values, name=fit._design.smooths[index].label)


def _term_with_levels(fit: RegressionResults, term: str | None) -> int:
    found = {t.label: index for index, t in enumerate(fit._design.smooths) if len(t.levels) > 1}
    if not found:
        raise InputError(
            "This fit has no curves to compare. Fit s(t, by=g), with two or more levels."
        )
    if term is None and len(found) > 1:
        raise InputError(f"Several smooths have a by=. Pass term=, one of {', '.join(found)}.")
    if term is not None and term not in found:
        raise unknown("term", term, found)
    return found[term or next(iter(found))]
