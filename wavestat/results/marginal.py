"""Tables of effects, adjusted means and their differences."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wavestat.core.additive.subjects import subjects_between, subjects_of
from wavestat.core.arrays import Floats, Ints
from wavestat.core.covariates import Covariates
from wavestat.core.errors import InputError, unknown
from wavestat.core.inference import bands
from wavestat.core.inference.averages import Averages, Sums
from wavestat.core.inference.components import Components, joint_errors
from wavestat.core.inference.fitted import critical_value
from wavestat.core.inference.studentized_range import tukey_critical_value, tukey_pvalue
from wavestat.core.linalg import Matrix
from wavestat.results.base import check_alpha
from wavestat.results.labelled import Labelled
from wavestat.results.scenarios import Changes, Scenarios

_SUBJECTS = {"average": "averaged over subjects", "typical": "for a typical subject"}


def components_of(parts: Labelled) -> Components:
    return Components(parts.fitted, [t.curve.bends if t.curve else 0 for t in parts.frame.random])


def is_link(scale: Any) -> bool:
    if scale not in ("response", "link"):
        raise unknown("scale", scale, ("response", "link"))
    return bool(scale == "link")


def shares(parts: Labelled, codes: Ints | None = None) -> Matrix:
    """(set, row): the weights of the mean over each set of the fitted rows.

    A binomial's row counts once for each trial, so that it is the same to tally the trials or not.
    """
    from scipy import sparse

    fit, rows = parts.fit, np.arange(len(parts.fit.y))
    counts = (
        fit.weights if fit.family.has_totals and fit.weights is not None else np.ones(len(rows))
    )
    if codes is None:
        return sparse.csr_array((counts / counts.sum(), rows, [0, len(rows)]))
    return sparse.csr_array((counts / np.bincount(codes, counts)[codes], (codes, rows)))


class Margins:
    """One variable's tables, for each set of rows in `by` and each choice of values in `at`."""

    def __init__(
        self, parts: Labelled, name: Any, by: Any, at: Any, subjects: str, scale: str, alpha: float
    ) -> None:
        if subjects not in tuple(_SUBJECTS):
            raise unknown("value of subjects", subjects, _SUBJECTS)
        over = components_of(parts) if subjects == "average" else None
        self._parts, self._averages = parts, Averages(parts.fitted, is_link(scale), over)
        self._alpha, self._is_link, self._subjects = check_alpha(alpha), is_link(scale), subjects
        self._scenarios = scenarios = Scenarios(parts)
        self._name, self._at = scenarios.variable(name), scenarios.choices(at)
        self._units: int | None = None
        self._sets, codes = pd.DataFrame(index=[0]), None
        if names := [] if by is None else list(by) if isinstance(by, list | tuple) else [by]:
            names = list(dict.fromkeys(map(scenarios.variable, names)))
            if both := [own for own in names if own in self._at]:
                raise InputError(f"{both[0]!r} is in both by= and at=. Keep one.")
            each, levels = zip(*map(scenarios.levels, names), strict=True)
            sizes = [len(own) for own in levels]
            codes, cells = pd.factorize(np.ravel_multi_index(each, sizes), sort=True)
            places = zip(levels, np.unravel_index(cells, sizes), strict=True)
            self._sets = pd.DataFrame({own.name: own[where] for own, where in places})
            self._units = subjects_of(joint_errors(parts.fitted), codes)
        self._shares = shares(parts, codes)

    def effects(self) -> pd.DataFrame:
        if not self._scenarios.is_factor(self._name):
            return self._table(self._slopes(), self._index(self._at, None))
        sums, levels, others = self._of_levels(2)
        first = self._scenarios.reference(self._name, levels)
        rest = np.delete(np.arange(len(levels)), first)
        sums = _differences(sums, len(levels), rest, 0 * rest + first)
        return self._table(sums, self._index(others, levels[rest]), note=f"minus {levels[first]}")

    def means(self) -> pd.DataFrame:
        sums, levels, others = self._of_levels(1)
        table = self._table(sums, self._index(others, levels)).drop(columns="pvalue")
        return table if self._is_link else within_range(self._parts, table)

    def pairs(self) -> pd.DataFrame:
        sums, levels, others = self._of_levels(2)
        one, other = np.triu_indices(len(levels), 1)
        names = [f"{a} - {b}" for a, b in zip(levels[one], levels[other], strict=True)]
        index = self._index(others, pd.Index(names, name=self._name))
        return self._table(_differences(sums, len(levels), one, other), index, len(levels))

    def _slopes(self) -> Sums:
        found = []
        for changes in self._scenarios.grid(self._at):
            low, high, widths = self._scenarios.about(self._name, changes)
            if changes:
                self._scenarios.warn_outside(self._scenarios.rows(changes))
            below, above = (self._scenarios.rows({**changes, self._name: x}) for x in (low, high))
            self._find_units(below, above)
            weights = self._shares * (1 / widths)
            found.append(self._averages.of(above, weights) + self._averages.of(below, -weights))
        return Sums.stacked(found)

    def _of_levels(self, fewest: int) -> tuple[Sums, pd.Index, dict[str, Any]]:
        """The means, with the level changing fastest; the levels; and the rest of `at`."""
        from scipy import sparse

        name, others, scenarios = self._name, dict(self._at), self._scenarios
        if name in self._sets:
            raise InputError(f"Each row is given every level of {name!r}, so leave it out of by=.")
        levels = others.pop(name) if name in others else scenarios.levels(name)[1]
        levels = levels if isinstance(levels, pd.Index) else pd.Index([levels], name=name)
        if len(levels) < fewest:
            raise InputError(f"A difference needs two levels of {name!r}, and there is only one.")
        values, found = [scenarios.constant(name, level) for level in levels], []
        order = np.arange(len(levels) * len(self._sets)).reshape(len(levels), -1).T.ravel()
        for changes in scenarios.grid(others):
            each = [self._mean({**changes, name: value}) for value in values]
            found.append(
                Sums.stacked(each).mixed(sparse.eye_array(len(order), format="csr")[order])
            )
        if self._parts.frame.random:
            self._find_units(scenarios.rows({name: values[-1]}), self._parts.fitted.rows)
        return Sums.stacked(found), levels, others

    def _mean(self, changes: Changes) -> Sums:
        rows = self._scenarios.rows(changes)
        self._scenarios.warn_outside(rows)
        return self._averages.of(rows, self._shares)

    def _find_units(self, one: Covariates, other: Covariates) -> None:
        if self._parts.frame.random:
            found = subjects_between(joint_errors(self._parts.fitted), one, other)
            self._units = self._units if found is None else found

    def _index(self, at: Mapping[str, Any], last: pd.Index | None) -> pd.Index:
        factors = [own.to_frame(index=False) for own in at.values() if isinstance(own, pd.Index)]
        labels = pd.DataFrame(index=[0])
        for own in (*factors, self._sets, *([] if last is None else [last.to_frame(index=False)])):
            labels = labels.merge(own, how="cross")
        if labels.shape[1] > 1:
            return pd.MultiIndex.from_frame(labels)
        return pd.Index(labels.iloc[:, 0] if labels.shape[1] else [self._name])

    def _table(self, sums: Sums, index: pd.Index, means: int = 2, note: str = "") -> pd.DataFrame:
        se, dfs = self._averages.errors(sums, self._units)
        table = estimates_table(sums.values, se, dfs, self._alpha, means).set_axis(index)
        if self._parts.frame.random:
            table.attrs["subjects"] = self._subjects
            note = ", ".join(filter(None, [note, _SUBJECTS[self._subjects]]))
        return table.rename_axis(columns=note or None)


def within_range(parts: Labelled, means: pd.DataFrame) -> pd.DataFrame:
    """With limits found on the scale of the link, which keeps them in the response's range."""
    if (family := parts.fit.family).link_name == "identity":
        return means
    centre = family.link.of(means.estimate.to_numpy())
    margin = (means.upper - means.estimate).to_numpy() / family.link.slope(centre)
    lower, upper = family.mean(family.inside(centre + np.outer([-1, 1], margin), parts.fit.y))
    return means.assign(lower=lower, upper=upper)


def estimates_table(
    estimates: Floats, se: Floats, dfs: Floats, alpha: float, means: int = 2
) -> pd.DataFrame:
    """With more than two `means`, the rows are all their differences, adjusted as by Tukey."""
    from scipy.special import stdtr

    scores = np.abs(estimates) / (se + 1e-150)
    multiples, pvalues = critical_value(alpha, dfs), 2 * stdtr(np.minimum(dfs, 1e15), -scores)
    if means > 2:
        multiples = np.array([tukey_critical_value(alpha, means, df) for df in dfs])
        adjusted = [tukey_pvalue(t, means, df) for t, df in zip(scores, dfs, strict=True)]
        pvalues = np.clip(adjusted, pvalues, np.minimum(pvalues * means * (means - 1) / 2, 1))
    limits = {"lower": estimates - multiples * se, "upper": estimates + multiples * se}
    return pd.DataFrame({"estimate": estimates, "se": se, **limits, "pvalue": pvalues})


def contrast(
    parts: Labelled, one: Covariates, other: Covariates, random: bool, scale: str
) -> tuple[Floats, Floats, Floats]:
    """Row by row: the difference, its variance and its degrees of freedom."""
    from scipy import sparse

    fitted = parts.fitted
    if is_link(scale) or fitted.fit.family.link_name == "identity" or not len(one):
        return bands.contrast(fitted, one, other, random)
    averages, each = Averages(fitted), sparse.eye_array(len(one), format="csr")
    sums = averages.of(one, each) + averages.of(other, -each)
    se, dfs = averages.errors(sums, subjects_between(joint_errors(fitted), one, other), random)
    return sums.values, se**2, dfs


def _differences(sums: Sums, levels: int, one: Ints, other: Ints) -> Sums:
    from scipy import sparse

    each, sets = sparse.eye_array(levels, format="csr"), len(sums.values) // levels
    return sums.mixed(sparse.kron(sparse.eye_array(sets), each[one] - each[other], "csr"))
