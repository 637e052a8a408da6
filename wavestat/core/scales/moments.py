"""Variances, correlations and slopes of one scale's coefficients, with their uncertainty.

Each is a smooth function of means of products. The variance of such a mean is the greater of two:
that for Gaussian coefficients, and that which batches of the products show. The first holds where
batches are few, and the second under long tails or a variance that clusters.
"""

from __future__ import annotations

import numpy as np

from wavestat.core.arrays import Floats

_BATCH = 8  # independent values' worth of coefficients


def complete(columns: Floats) -> Floats:
    """Of (variable, time), the times that have every variable."""
    has_gap = np.isnan(columns.sum(axis=0))
    return columns[:, ~has_gap] if has_gap.any() else columns


def batch_sums(values: Floats, size: float) -> tuple[Floats, Floats]:
    """Along the last axis, in nearly equal runs of at least about this size; and their lengths."""
    count = values.shape[-1]
    starts = np.linspace(0, count, max(int(count / size), 1) + 1).astype(int)
    return np.add.reduceat(values, starts[:-1], axis=-1), np.diff(starts)


def _variance_of_mean(values: Floats, worth: float) -> Floats:
    """By batches; 0 if there is only one."""
    sums, sizes = batch_sums(values, _BATCH * worth)
    gaps = sums - sizes * sums.sum(axis=-1, keepdims=True) / sizes.sum()
    return np.sum(gaps**2, axis=-1) * len(sizes) / max(len(sizes) - 1, 1) / sizes.sum() ** 2


def variance(coefs: Floats, worth: float) -> tuple[float, float, int]:
    """The estimate, the degrees of freedom of its chi-square, and how many coefficients it has.

    So many coefficients are `worth` one independent value.
    """
    squares = complete(coefs[None])[0] ** 2
    estimate, df = float(squares.mean()), max(len(squares) / worth, 1)
    spread = _variance_of_mean(squares, worth) / estimate**2 if estimate else 0.0
    return estimate, float(2 / max(2 / df, spread)), len(squares)


def correlation(pair: Floats, worth: float) -> tuple[float, float, int]:
    """The estimate, the standard error of Fisher's z, and the count."""
    pair = complete(pair)
    if not (count := pair.shape[1]) or not pair.any(axis=1).all():
        return np.nan, np.nan, count
    a, b = pair / np.sqrt(np.mean(pair**2, axis=1, keepdims=True))
    estimate, df = float(np.clip(np.mean(a * b), -1, 1)), count / worth
    influence = (a * b - estimate * (a**2 + b**2) / 2) / max(1 - estimate**2, 1e-12)
    gaussian = 1 / (df - 1) if df > 1 else np.inf
    return estimate, float(np.sqrt(max(gaussian, _variance_of_mean(influence, worth)))), count


def slopes(columns: Floats, worth: float) -> Floats:
    """The first variable on the others: rows of estimate, standard error, df and count.

    All are NaN where the scale has too few coefficients, or the covariates are collinear in it.
    """
    columns = complete(columns)
    y, x, count = columns[0], columns[1:], columns.shape[1]
    df, sizes = count / worth - len(x), np.linalg.norm(x, axis=1)
    found = np.full((4, len(x)), np.nan)
    found[3] = count
    if df < 1 or not sizes.all():
        return found
    unit = x / sizes[:, None]
    if np.linalg.cond(gram := unit @ unit.T) > 1e12:
        return found
    pulls = np.linalg.solve(gram, unit) / sizes[:, None]
    found[0] = pulls @ y
    residuals = y - found[0] @ x
    gaussian = np.sum(pulls**2, axis=1) * (residuals @ residuals) / df
    found[1] = np.sqrt(np.maximum(gaussian, _variance_of_mean(count * pulls * residuals, worth)))
    found[2] = df
    return found
