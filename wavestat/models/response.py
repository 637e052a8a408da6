"""A regression's family, and a response and weights that suit it."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from wavestat.core.arrays import Floats
from wavestat.core.errors import InputError, unknown, warn
from wavestat.core.families import FAMILIES, Family
from wavestat.core.families.base import Fault
from wavestat.core.families.links import find_link
from wavestat.core.families.poisson import count_faults
from wavestat.core.options import is_number
from wavestat.formula.model_frame import ModelFrame

_OTHER_NAMES = {
    "nb": "negative_binomial",
    "negativebinomial": "negative_binomial",
    "normal": "gaussian",
}
_OTHER_LINKS = {
    "inversepower": "inverse",
    "inverse_power": "inverse",
    "inversesquared": "inverse_squared",
    "cauchit": "cauchy",
}
_FOR_PROPORTIONS = ("logit", "probit", "cloglog", "loglog", "cauchy", "logc")
_AS_IN_R = re.compile(r"""(\w+)\(\s*(?:(?:link\s*=\s*)?["']?([a-z_]+)["']?)?\s*\)""")
_NEAREST = {
    "tweedie": "'quasipoisson' if there are zeros, and otherwise 'gamma'",
    "tw": "'quasipoisson' if there are zeros, and otherwise 'gamma'",
    "inversegaussian": "'gamma'",
    "beta": "'quasibinomial'",
    "betar": "'quasibinomial'",
    "scat": "'gaussian' with noise='heavy'",
    "gaulss": "'gaussian' with noise='heteroscedastic'",
    "multinom": "'binomial', for each class against the rest",
    "ocat": "'binomial', for the response being above each level",
    "coxph": "'poisson', with a row for each interval at risk and its log length as the offset",
    "zip": "'negative_binomial'",
}


def find_family(family: Any) -> Family:
    """From a name, R's "binomial(link='probit')", or a statsmodels family with its link."""
    family = family() if isinstance(family, type) else family
    if isinstance(family, Family):
        return family
    name, named_link = (family if isinstance(family, str) else type(family).__name__).lower(), None
    if call := _AS_IN_R.fullmatch(name):
        name, named_link = call.groups()
    if (name := _OTHER_NAMES.get(name, name)) not in FAMILIES:
        if nearest := _NEAREST.get(name.replace(".", "").replace("_", "")):
            raise InputError(f"wavestat has no {name} family. The nearest is family={nearest}.")
        raise unknown("family", name, FAMILIES)
    if isinstance(family, str):
        if named_link is None:
            return FAMILIES[name]()
        link = named_link
    else:
        link = type(family.link).__name__.lower()
    link = _OTHER_LINKS.get(link, link)
    if link == "power" and not named_link:
        link = "identity" if family.link.power == 1 else f"power {family.link.power}"
    if link == "negativebinomial" and not named_link:
        link = f"nbinom {family.link.alpha}"
    find_link(link)
    if link in _FOR_PROPORTIONS and FAMILIES[name].bounds[1] > 1:
        raise InputError(
            f"The {link} link is for proportions, and does not suit the {name} family. Use "
            "family='quasibinomial' with it, or the log link."
        )
    # statsmodels holds a negative binomial's alpha fixed, and so do we.
    own = {"theta": 1 / family.alpha, "is_fixed": True} if hasattr(family, "alpha") else {}
    return FAMILIES[name](link, **own)


def check_quantile(quantile: Any, family: Family) -> float | list[float] | None:
    """A level, or some distinct levels in rising order."""
    if quantile is None:
        return None
    levels = np.ravel(quantile).tolist()
    if not levels or not all(is_number(level) and 0 < level < 1 for level in levels):
        raise InputError(f"quantile must lie between 0 and 1, such as 0.9, not {quantile!r}.")
    if family.is_discrete:
        raise InputError(
            f"The quantiles of the {family.name} family move in whole steps, and have no curve. "
            "Use the obs_ci columns of get_prediction(), or leave out family= for large counts."
        )
    levels = [round(level, 12) for level in levels]  # as np.arange gives 0.30000000000000004
    return sorted(set(levels)) if np.ndim(quantile) else levels[0]


def read_response(design: ModelFrame, family: Family) -> tuple[Floats, Floats | None]:
    """The response and its weights. For a binomial these are the proportions and the totals."""
    code = design.code
    columns = design.response(family.has_totals)
    weights = None if code.weights is None else design.numbers(code.weights)
    y, name = columns[0], code.response[0].label

    def refuse(faults: Iterable[Fault], values: Floats, name: str) -> None:
        for rows, what, remedy in faults:
            if rows.any():
                row = design.rows.index[[rows.argmax()]].tolist()[0]
                raise InputError(
                    f"{name!r} has {what}, {values[rows][0]:g}, in the row {row!r}. {remedy}"
                )

    if len(columns) > 1 + family.has_totals:
        raise InputError(
            "A formula has one response. Only family='binomial' takes two, the successes and the "
            "failures. For a sum, write I(a + b)."
        )
    if len(columns) == 2:
        for counts, expression in zip(columns, code.response, strict=True):
            refuse(count_faults(counts), counts, expression.label)
        totals = columns[0] + columns[1]
        y, weights = y / totals, totals if weights is None else totals * weights
    refuse(family.faults(y, weights), y, name)
    return y, weights


def check_levels_vary(design: ModelFrame, y: Floats, family: Family) -> None:
    """Name the level that separates the response. No column stands for the first one."""
    for name, labels in design.factors().items():
        means = pd.Series(y).groupby(labels.to_numpy()).mean()
        for level, mean in means[means.isin(family.bounds)].items():
            raise InputError(
                f"{name!r} separates the response: its level {level!r} has "
                f"{'only' if mean else 'no'} events, so a slope is infinite. Merge that level "
                "with another, or leave the term out."
            )


def warn_of_lost_totals(y: Floats, weights: Floats | None, family: Family) -> None:
    if family.has_totals and family.scale_rule != "free" and weights is None and np.any(y % 1):
        warn(
            "The response has proportions but no totals, so each row counts as one trial and the "
            "fit is far too flat. Pass the totals as weights=, or use family='quasibinomial'."
        )
