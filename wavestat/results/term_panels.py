"""What the plots of one term, of the subjects and of a counterfactual show, as plain tables."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from wavestat.core.arrays import Floats
from wavestat.core.covariates import Covariates
from wavestat.core.errors import InputError, unknown
from wavestat.core.inference.averages import Averages
from wavestat.core.inference.components import joint_errors, random_terms
from wavestat.core.inference.fitted import critical_value
from wavestat.formula.axis import Axis
from wavestat.results.labelled import Labelled
from wavestat.results.marginal import Margins, is_link, shares, within_range
from wavestat.results.scenarios import Scenarios

_PLACES = 25  # along a linear term
_CENTILES = (0.1, 0.5, 0.9)  # at which a second number is held
_MOST_LEVELS = 8  # of a factor that splits the subjects
_MOST_SUBJECTS = 200
_MOST_TIMES = 200


@dataclass(frozen=True)
class Bands:
    """Tables of ``estimate lower upper`` on one index, by their names in the legend."""

    ylabel: str
    tables: dict[str, pd.DataFrame]
    is_factor: bool = False
    points: pd.Series | None = None
    thin: dict[str, list[pd.Series]] = field(default_factory=dict)  # lines about each table


def linear_variables(parts: Labelled) -> dict[str, list[str]]:
    """The columns that each linear term reads."""
    code, names = parts.frame.code, Scenarios(parts).names
    terms = {":".join(code.factors[c].code for c in term): term for term in code.syntax.linear}
    each = {k: [u.name for c in term for u in code.factors[c].uses] for k, term in terms.items()}
    return {label: [n for n in dict.fromkeys(own) if n in names] for label, own in each.items()}


def means_panel(parts: Labelled, names: list[str], scale: str, alpha: float) -> Bands:
    """Adjusted means along one column, for each value of the others."""
    scenarios = Scenarios(parts)
    name, *others = sorted(names, key=scenarios.is_factor)
    at = {}
    for own in names:
        column = scenarios.column(own)
        if scenarios.is_factor(own) or column.nunique() <= len(_CENTILES):
            at[own] = scenarios.levels(own)[1]
        else:
            x = (axis := Axis.of(own, column)).numbers(column)
            along = np.linspace(x.min(), x.max(), _PLACES)
            at[own] = axis.labels(along if own == name else np.unique(np.quantile(x, _CENTILES)))
    tables = {}
    for values in itertools.product(*(at[own] for own in others)):
        held = dict(zip(others, values, strict=True))
        words = (
            f"{k} = {v:.4g}" if isinstance(v, float) else f"{k} = {v}" for k, v in held.items()
        )
        margins = Margins(parts, name, None, {name: at[name], **held}, "average", scale, alpha)
        tables[", ".join(words)] = margins.means()
    is_factor = scenarios.is_factor(name) or len(at[name]) <= len(_CENTILES)
    return Bands(_ylabel(parts, scale, "adjusted "), tables, is_factor)


def subjects_panel(parts: Labelled, label: str | None, scale: str | None, alpha: float) -> Bands:
    """Each subject's curve about a typical one's, or without a curve each one's effect."""
    terms = dict(zip(random_terms(parts.fitted), parts.frame.random, strict=True))
    if not terms:
        raise InputError("This fit has no subjects to draw. Add a random effect, as in (1 | id).")
    known = {t.group: t.group for t in terms.values()} | {t.label: t.group for t in terms.values()}
    if label is not None and label not in known:
        raise unknown("random effect", label, known)
    grouping = known[label or next(iter(known))]
    chosen = [k for k, term in terms.items() if term.group == grouping]
    scenarios, rows = Scenarios(parts), parts.fitted.rows
    slopes = [name for k in chosen for name in terms[k].names if name in scenarios.names]
    if (name := _time(scenarios, slopes)) is None:
        if scale is not None and not is_link(scale) and parts.fit.family.link_name != "identity":
            raise InputError(
                "With no curve or random slope, the subjects' effects are drawn on the scale of "
                "the link. Leave out scale=, or use predict() for their means."
            )
        return _effects_panel(parts, chosen[0], terms[chosen[0]], alpha)

    scale = scale or "response"
    subject = rows.terms[chosen[0]].group
    assert subject is not None
    first = np.unique(subject, return_index=True)[1]
    axis = Axis.of(name, scenarios.column(name))
    t = axis.numbers(scenarios.column(name))
    times = np.unique(np.quantile(t, np.linspace(0, 1, _MOST_TIMES), method="nearest"))
    # Subjects are coloured by a factor that divides them, such as their treatment.
    group, titles = np.zeros(len(t), int), ["typical subject"]
    for own in filter(scenarios.is_factor, scenarios.names):
        codes, levels = scenarios.levels(own)
        if len(levels) <= _MOST_LEVELS and np.array_equal(codes[first][subject], codes):
            group, titles = codes, [f"{own} = {level}" for level in levels]
            break
    picks = np.unique(np.linspace(0, len(t) - 1, 10 * _MOST_SUBJECTS).astype(int))
    picks = np.union1d(picks, np.unique(group, return_index=True)[1])
    shown = first[:: len(first) // _MOST_SUBJECTS + 1]
    averages, tables, thin = Averages(parts.fitted, True), {}, dict[str, list[pd.Series]]()

    def along(sample: Any) -> Covariates:
        x = pd.Series(axis.labels(np.tile(times, len(sample))))
        return scenarios.rows({name: x}, sample.repeat(len(times)))

    for code, title in enumerate(titles):
        sample = picks[group[picks] == code]
        weights = _mean_of_each(np.tile(np.arange(len(times)), len(sample)))
        sums = averages.of(along(sample), weights)
        table = _limits(sums.values, *averages.errors(sums), alpha).set_axis(axis.labels(times))
        tables[title], thin[title] = _on_scale(parts, table, scale), []
        if len(members := shown[group[shown] == code]):
            own_rows, labels = along(members), subject[members].repeat(len(times))
            effects = sum(
                parts.fit.terms[k].at(replace(own_rows.terms[k], group=labels)) for k in chosen
            )
            for row, effect in zip(members, np.reshape(effects, (len(members), -1)), strict=True):
                seen = t[subject == subject[row]]
                curve = (table.estimate + effect)[(times >= seen.min()) & (times <= seen.max())]
                thin[title].append(_on_scale(parts, curve, scale))
    return Bands(_ylabel(parts, scale), tables, thin=thin)


def counterfactual_panel(parts: Labelled, label: str, along: Any, alpha: float) -> Bands:
    """The fit at each time, and what it would be if a linear term's columns were zero."""
    slices, scenarios, rows = parts.frame.linear.slices, Scenarios(parts), parts.fitted.rows
    names = {name.replace(" ", ""): name for name in slices}
    if not isinstance(label, str) or label.replace(" ", "") not in names:
        raise unknown("linear term", label, slices)
    label = names[label.replace(" ", "")]
    if (name := _time(scenarios, []) if along is None else scenarios.variable(along)) is None:
        raise InputError("This fit has no curve to draw the effect along. Name a column in along=.")
    without = _without(scenarios, label)
    axis = Axis.of(name, scenarios.column(name))
    times, codes = np.unique(axis.numbers(scenarios.column(name)), return_inverse=True)
    weights, averages, tables = shares(parts, codes), Averages(parts.fitted), {}
    for title, own_rows in (("fitted", rows), (f"without {label}", without)):
        sums = averages.of(own_rows, weights)
        table = _limits(sums.values, *averages.errors(sums), alpha)
        tables[title] = within_range(parts, table).set_axis(axis.labels(times))
    fitted, other = tables.values()
    other[np.isclose(fitted.estimate, other.estimate, 1e-12, 0)] = np.nan
    points = pd.Series(weights @ parts.fit.y, axis.labels(times))
    return Bands(_ylabel(parts, "response"), tables, points=points)


def _without(scenarios: Scenarios, label: str) -> Covariates:
    """The fitted rows less a linear term, and less its interactions, curves and random slopes."""
    from scipy import sparse

    parts, factors = scenarios.parts, set(label.split(":"))
    code, linear, rows = parts.frame.code, parts.frame.linear, parts.fitted.rows
    is_kept, terms = np.ones(rows.x.shape[0]), list(rows.terms)
    for own, part in linear.slices.items():
        is_kept[part] = not factors <= set(own.split(":"))
    gone = [name for name, keep in zip(linear.names, is_kept, strict=True) if not keep]
    for k, term in zip(random_terms(parts.fitted), parts.frame.random, strict=True):
        terms[k] = replace(terms[k], z=np.c_[~np.isin(term.names, gone)] * np.asarray(terms[k].z))
    columns = set(linear_variables(parts)[label])
    surfaces = enumerate((own[0] for own in code.surfaces), len(terms) - len(code.surfaces))
    for k, smooth in (*enumerate(code.smooths), *surfaces):
        if not columns <= {use.name for e in smooth.others for use in e.uses}:
            continue
        try:
            name, off = scenarios.variable(label), 0
        except InputError:
            raise InputError(
                f"A curve differs with {label} too, and cannot be switched off with it. Make the "
                "term one column of the data, or use contrast()."
            ) from None
        if scenarios.is_factor(name):
            levels = scenarios.levels(name)[1]
            off = levels[scenarios.reference(name, levels)]
        terms[k] = scenarios.rows({name: scenarios.constant(name, off)}).terms[k]
    return replace(rows, x=sparse.diags_array(is_kept) @ rows.x, terms=terms, timelines={})


def _mean_of_each(codes: Any) -> Any:
    from scipy import sparse

    return sparse.csr_array((1 / np.bincount(codes)[codes], (codes, np.arange(len(codes)))))


def _effects_panel(parts: Labelled, k: int, term: Any, alpha: float) -> Bands:
    errors, effects = joint_errors(parts.fitted), random_terms(parts.fitted)[k].effects
    covariance, where = errors.covariance, errors.where(k)
    variances = np.square(covariance.modes[where]).sum(axis=1) + covariance.blocks.diagonal()[where]
    se, order = np.sqrt(variances).reshape(effects.shape), np.argsort(effects[:, 0])
    tables = {
        name * (len(term.names) > 1): _limits(own, sd, np.inf, alpha)
        .set_axis(term.levels)
        .iloc[order]
        for name, own, sd in zip(term.names, effects.T, se.T, strict=True)
    }
    return Bands(term.label, tables, True)


def _time(scenarios: Scenarios, first: list[str]) -> str | None:
    """The first number among these, or else among the variables of the curves."""
    curves = [own.variable.uses[0].name for own in scenarios.parts.frame.code.smooths]
    return next((name for name in (*first, *curves) if not scenarios.is_factor(name)), None)


def _limits(estimates: Floats, se: Floats, dfs: Any, alpha: float) -> pd.DataFrame:
    margin = critical_value(alpha, dfs) * se
    return pd.DataFrame(
        {"estimate": estimates, "lower": estimates - margin, "upper": estimates + margin}
    )


def _on_scale(parts: Labelled, values: Any, scale: str) -> Any:
    values = values.copy()
    if not is_link(scale):
        values.iloc[:] = parts.fit.family.mean(values.to_numpy())
    return values


def _ylabel(parts: Labelled, scale: str, kind: str = "") -> str:
    link = parts.fit.family.link_name
    return kind + (
        f"{link}({parts.response})" if is_link(scale) and link != "identity" else parts.response
    )
