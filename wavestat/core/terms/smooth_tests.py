"""The hypothesis tests of a smooth: a flat curve, and equal curves."""

from __future__ import annotations

import functools

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.covariates import TermValues
from wavestat.core.lazy import Lazy
from wavestat.core.significance.curves import absent_curves, absent_departures
from wavestat.core.significance.hypotheses import Alternative
from wavestat.core.significance.multiscale import TestResult, combine
from wavestat.core.terms.base import Columns, Null, Posterior

_ROWS_PER_KNOT = 6  # of the curve that all levels share if they are equal
_MOST_KNOTS = 256


def alternative_of(values: TermValues, tests_mean: bool, is_departure: bool = False) -> Alternative:
    assert values.t is not None
    level = np.zeros(len(values.t), int) if values.group is None else values.group
    z = None if values.z is None else values.z[0] / (np.abs(values.z).max() or 1.0)
    return Alternative(values.t, level, z, values.clock is not None, tests_mean, is_departure)


def curve_tests(posterior: Posterior, values: TermValues) -> list[Lazy[TestResult]]:
    """That each of a term's curves is zero, but for a level that the formula gives it."""
    count = 1 if values.group is None else int(values.group.max()) + 1

    def find() -> list[TestResult]:
        if (null := posterior.null()).is_exact:
            return [combine([])] * count
        assert null.model is not None
        tests_mean = values.z is not None and not posterior.frees_levels
        return absent_curves(null.model(), alternative_of(values, tests_mean))

    tests = Lazy(find)
    return [Lazy(functools.partial(lambda k: tests()[k], number)) for number in range(count)]


def equality_test(posterior: Posterior, values: TermValues) -> TestResult:
    """Look for each level's own curve in the residuals of the model with one curve for all."""
    from scipy import sparse

    curves = alternative_of(values, not posterior.frees_levels, is_departure=True)
    rows, levels = len(curves.t), len(curves.sizes)
    z = np.ones(rows) if curves.multiplier is None else curves.multiplier
    columns = [_broken_line(curves.t, z)]
    if posterior.frees_levels:
        constants = sparse.csr_array((z, curves.level, np.arange(rows + 1)))
        columns.append(Columns(constants, np.ones((1, 1)), levels, 1, 1))
    null = posterior.with_columns_instead(columns)
    if np.ptp(null.residuals) <= 1e-9 * np.abs(posterior.partial().y).max():
        return combine([])
    return absent_departures(null, curves)


def _broken_line(t: Floats, z: Floats) -> Columns:
    """With so many knots that it needs no tuning, and follows a jump within a few rows."""
    from scipy import sparse

    count = int(np.clip(len(t) // _ROWS_PER_KNOT, 2, _MOST_KNOTS))
    if len(knots := np.unique(t)) > count:
        knots = knots[np.linspace(0, len(knots) - 1, count).round().astype(int)]
    before = np.minimum(np.searchsorted(knots, t, "right"), len(knots) - 1) - 1
    share = (t - knots[before]) / np.diff(knots)[before]
    entries, places = np.c_[z * (1 - share), z * share], np.c_[before, before + 1]
    design = sparse.csr_array((entries.ravel(), places.ravel(), 2 * np.arange(len(t) + 1)))
    return Columns(design, np.eye(len(knots)), 1, len(knots))


def score_test(
    null: Null, columns: Columns, number: int, first: int, edf: float, counts: tuple[int, ...]
) -> tuple[TestResult, float] | None:
    """Of so many of a group's columns from the `first`; and the share that the null model takes."""
    from scipy.special import fdtrc

    assert null.explained is not None
    raw, size = columns.basis.shape
    kept = np.arange(first, min(first + counts[-1], size))
    design = columns.design[:, number * raw : (number + 1) * raw] @ columns.basis[:, kept]
    white = null.precision.root_times(np.column_stack([design, np.ones(len(design))]))
    design, ones = white[:, :-1], white[:, -1]
    scores = design.T @ null.precision.root_times(null.residuals[:, None])[:, 0]
    whole, places = design.T @ design, number * size + kept
    left = whole - null.explained()[np.ix_(places, places)]
    centred = np.trace(whole) - np.sum((ones @ design) ** 2) / (ones @ ones)
    if not len(kept) or not null.scale or centred <= 0:
        return None
    taken = float(np.clip(1 - np.trace(left) / centred, 1e-9, 1 - 1e-9))
    df = min(
        max(null.groups - 2, 1) / taken**2 if null.groups else np.inf, max(len(ones) - null.edf, 1)
    )
    pvalues = []
    for count in {min(count, len(kept)) for count in counts}:
        spread, axes = np.linalg.eigh(left[:count, :count])
        if (is_seen := spread > 1e-8 * whole.max()).any():
            squares = np.mean((scores[:count] @ axes)[is_seen] ** 2 / spread[is_seen])
            # Shapes that the curve left are in the groups' variance too, which tames the tail.
            tamed = df * max(count / max(edf, 1), 1) ** 2
            pvalues.append(float(fdtrc(is_seen.sum(), tamed, squares / null.scale)))
    return combine(pvalues), taken
