"""F tests for the smoothest shapes that a model lacks, by generalised least squares.

Haar contrasts find any shape, but they spread a smooth one over several scales, and correlated
noise or a variable that the model half explains hides it from them.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.linalg import Matrix, dense
from wavestat.core.noise.precision import Precision
from wavestat.core.significance.multiscale import TestResult, combine

MOST_COLUMNS = 1000  # for the cross-products that such a test needs


def polynomials(t: Floats, degree: int, group: Ints | None, z: Floats | None = None) -> Matrix:
    """(row, column): each group's own polynomials in t, times z."""
    from scipy import sparse

    group = np.zeros(len(t), dtype=int) if group is None else group
    counts = np.bincount(group)
    t = t - (np.bincount(group, t) / counts)[group]
    t = t / (np.sqrt(np.bincount(group, t**2) / counts)[group] + 1e-300)
    powers = np.vander(t, degree + 1) * (1.0 if z is None else z[:, None])
    places = group[:, None] * (degree + 1) + np.arange(degree + 1)
    return sparse.csr_array(
        (powers.ravel(), places.ravel(), np.arange(0, powers.size + 1, degree + 1))
    )


def added_columns_test(
    residuals: Floats, precision: Precision, old: Matrix, additions: Sequence[Matrix], spent: float
) -> TestResult:
    """The best F test of any one addition to the `old` columns; `spent` more df are gone."""
    from scipy import sparse
    from scipy.special import fdtrc

    scores = precision.root_times(residuals[:, None])[:, 0]

    def explained(*parts: Matrix) -> tuple[float, int]:
        white = precision.root_times(sparse.hstack([sparse.csr_array(p) for p in parts], "csr"))
        gram = dense(white.T @ white)
        sizes = np.sqrt(np.diag(gram)) + 1e-150
        spread, axes = np.linalg.eigh(gram / sizes / sizes[:, None])
        is_seen = spread > 1e-9
        moments = (white.T @ scores / sizes) @ axes[:, is_seen]
        return float(np.sum(moments**2 / spread[is_seen])), int(is_seen.sum())

    (before, had), pvalues = explained(old), []
    for after, rank in (explained(old, new) for new in additions):
        df, rest, left = rank - had, len(residuals) - rank - spent, scores @ scores - after
        if min(df, rest) >= 1 and after > before:
            pvalues.append(fdtrc(df, rest, (after - before) / df * rest / left) if left > 0 else 0)
    return combine([float(pvalue) for pvalue in pvalues])


def either(one: TestResult, other: TestResult) -> TestResult:
    """The stronger of two tests, which share the level equally."""
    best = min(one, other, key=lambda test: test.pvalue)
    return TestResult(best.statistic, best.pvalue * (2 - best.pvalue))
