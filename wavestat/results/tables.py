"""The tables that answer questions about a fitted regression."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wavestat.core.errors import InputError, unknown
from wavestat.core.inference.bands import difference_band
from wavestat.core.inference.checks import check_noise
from wavestat.core.inference.nested import wald_test
from wavestat.results.labelled import Labelled
from wavestat.results.smooth import band_table, places, warn_outside

_FAULTS = {
    "correlated": "autocorrelation",
    "heteroscedastic": "changing variance",
    "heavy": "heavy tails",
    "dispersion": "overdispersion",
}


def check_table(parts: Labelled, alpha: float) -> pd.DataFrame:
    if parts.fit.quantile is not None:
        raise InputError("A quantile assumes no distribution to check. Check a fit of the mean.")
    rows = {}
    for kind, (statistic, pvalue) in check_noise(parts.fitted).items():
        remedy = f'noise="{kind}"' + " (in use)" * (kind in parts.fit.noise.kinds)
        remedy = f"sigma={statistic**0.5:.3g}" if kind == "dispersion" else remedy
        rows[_FAULTS[kind]] = statistic, pvalue, pvalue < alpha, remedy
    return pd.DataFrame.from_dict(
        rows, "index", columns=["statistic", "pvalue", "flagged", "remedy"]
    )


def anova_table(parts: Labelled) -> pd.DataFrame:
    rows, identity = {}, np.eye(len(parts.names))[1:]
    for name, columns in parts.frame.linear.slices.items():
        contrasts = identity[columns]
        rows[name] = float(len(contrasts)), "F", *wald_test(parts.fitted, contrasts)
    for label, term in zip(parts.term_labels, parts.fit.terms, strict=True):
        rows[label] = term.edf, "z", term.test().statistic, term.test().pvalue
    return pd.DataFrame.from_dict(rows, "index", columns=["df", "test", "statistic", "pvalue"])


def difference_table(
    parts: Labelled, pair: tuple[Any, Any], at: Any, label: str | None, alpha: float, is_whole: bool
) -> pd.DataFrame:
    number = term_with_levels(parts, label)
    levels = parts.frame.smooths[number].levels
    for level in pair:
        if level not in levels:
            raise unknown("level", level, levels)
    if pair[0] == pair[1]:
        raise InputError(f"Name two different levels, not {pair[0]!r} twice.")
    curves = [named for named in parts.curves if named.number == number]
    one, other = (curves[levels.index(level)] for level in pair)
    if at is None:
        t = np.union1d(one.t, other.t)
        t = t[(t >= max(one.t.min(), other.t.min())) & (t <= min(one.t.max(), other.t.max()))]
        if not len(t):
            raise InputError(
                f"The levels {pair[0]!r} and {pair[1]!r} have no range of t in common."
            )
    else:
        warn_outside(other, t := places(one, at))
    return band_table(
        one, t, difference_band(parts.fitted, number, (one.level, other.level), t, alpha, is_whole)
    )


def term_with_levels(parts: Labelled, label: str | None) -> int:
    found = {t.label: number for number, t in enumerate(parts.frame.smooths) if len(t.levels) > 1}
    if not found:
        raise InputError(
            "This fit has no curves to compare. Fit s(t, by=g), with two or more levels."
        )
    if label is None and len(found) > 1:
        raise InputError(f"Several smooths have a by=. Pass term=, one of {', '.join(found)}.")
    if label is not None and label not in found:
        raise unknown("term", label, found)
    return found[label or next(iter(found))]
