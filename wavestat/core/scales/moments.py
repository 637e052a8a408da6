"""Variances, correlations and slopes of one scale's coefficients, with their uncertainty.

Each is a smooth function of means of products. The variance of such a mean is the greater of two:
that for Gaussian coefficients, and that which batches of the products show. The first holds where
batches are few, and the second under long tails or a variance that clusters.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from wavestat.core.arrays import Floats

_BATCH = 8  # independent values' worth of coefficients
_WIDENING = 6  # standard errors of the batches' variance
_FEWEST_DF = 4  # below which widening would only make the upper limit absurd


def complete(columns: Floats) -> Floats:
    """Of (variable, time), the times that have every variable."""
    has_gap = np.isnan(columns.sum(axis=0))
    return columns[:, ~has_gap] if has_gap.any() else columns


def batch_sums(values: Floats, size: float) -> tuple[Floats, Floats]:
    """Along the last axis, in nearly equal runs of at least about this size; and their lengths."""
    count = values.shape[-1]
    starts = np.linspace(0, count, max(int(count / size), 1) + 1).astype(int)
    return np.add.reduceat(values, starts[:-1], axis=-1), np.diff(starts)


def _batch_terms(values: Floats, worth: float) -> Floats:
    """Each batch's part of the variance of the mean; 0 if there is only one."""
    sums, sizes = batch_sums(values, _BATCH * worth)
    gaps = sums - sizes * sums.sum(axis=-1, keepdims=True) / sizes.sum()
    return gaps**2 * len(sizes) / max(len(sizes) - 1, 1) / sizes.sum() ** 2


def _variance_of_mean(values: Floats, worth: float) -> Floats:
    return _batch_terms(values, worth).sum(axis=-1)


def variances(scales: Iterable[Floats], worths: Floats) -> Floats:
    """For each scale: the estimate, the df of its chi-square, and how many coefficients it has.

    So many coefficients are `worth` one independent value. The kurtosis of a series' shocks adds
    the same to every scale's relative variance, and the finest scale shows it best.
    """
    found, kurtosis = [], None
    for coefs, worth in zip(scales, worths, strict=True):
        squares = complete(coefs[None])[0] ** 2
        estimate, count = squares.mean(), len(squares)
        gaussian = 2 / max(count / worth, 1)
        terms = _batch_terms(squares / (estimate or 1), worth)
        excess = max(terms.sum() - gaussian, 0)
        # A sample that lacks the rare large values understates the variance and its error together.
        # So the excess over the Gaussian is widened, as far as it rests on few batches.
        widened = excess * (1 + _WIDENING * np.linalg.norm(terms) / (terms.sum() + 1e-300))
        kurtosis = widened * count if kurtosis is None else kurtosis
        spread = min(gaussian + max(widened, kurtosis / count), 2 / _FEWEST_DF)
        found.append((estimate, 2 / max(spread, gaussian + excess), count))
    return np.array(found)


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
