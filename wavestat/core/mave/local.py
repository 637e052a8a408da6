"""Kernel weights and batches of local linear fits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wavestat.core.arrays import Floats, Ints, Mask

STEADY = 0.02  # ridge on local slopes, as a share of the kernel's variance
WIDTHS = (1.1, 0.75, 0.5)  # bandwidths to try, as multiples of `usual_width`
WORTHWHILE = 0.95  # a narrower kernel must cut the error to this share


def usual_width(rows: int, dim: int) -> float:
    """The rate at which the best bandwidth of a local plane falls."""
    return float(rows ** (-1 / (dim + 4)))


@dataclass(frozen=True)
class LocalFits:
    """Planes ``intercepts[l] + slopes[l] @ u``, and the weighted mean square that each leaves."""

    intercepts: Floats
    slopes: Floats
    mean_squares: Floats


def evenly(n: int, count: int) -> Ints:
    """At most ``count`` of the numbers below n, evenly spread."""
    count = min(n, count)
    return ((np.arange(count) + 0.5) * n / count).astype(int)


def squared_distances(first: Floats, second: Floats) -> Floats:
    """Between each row of ``first`` and each row of ``second``."""
    table = first @ (-2 * second.T)
    table += (first**2).sum(axis=1)[:, None]
    table += (second**2).sum(axis=1)
    return np.maximum(table, 0, out=table)


def kernel_weights(centres: Floats, points: Floats, bandwidth: float) -> Floats:
    """Gaussian weights (centres, points), each row with sum 1."""
    # A centre's own square is the same along its row, so the row sum would cancel it.
    left = np.column_stack([centres, np.full(len(centres), -0.5)]) / bandwidth**2
    weights = left @ np.column_stack([points, (points**2).sum(axis=1)]).T
    weights -= weights.max(axis=1, keepdims=True)
    np.exp(np.maximum(weights, -200, out=weights), out=weights)  # subnormal numbers are slow
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


def twins(u: Floats, rows: Ints) -> Mask:
    """(rows, n): who shares each row's first index, and so must be left out with it."""
    return np.abs(u[rows, :1] - u[:, 0]) < 1e-9


def outer_rows(values: Floats) -> Floats:
    """Each row's outer product with itself, flattened: (n, d) to (n, d * d)."""
    return (values[:, :, None] * values[:, None, :]).reshape(len(values), -1)


def local_fits(weights: Floats, u: Floats, y: Floats, ridge: float) -> LocalFits:
    """Regress y on whitened u once for each row of weights.

    Every local moment comes from one matrix product. The ridge pulls a slope towards the
    global one, so a lone point gets a sensible plane and a linear truth is fitted exactly.
    """
    d = u.shape[1]
    overall = u.T @ y / len(y)
    both = np.column_stack([u, y - u @ overall])
    moments = weights @ np.hstack([both, outer_rows(both)])
    means = moments[:, : d + 1]
    cov = (moments[:, d + 1 :] - outer_rows(means)).reshape(-1, d + 1, d + 1)
    cross = cov[:, :d, d]
    slopes = np.linalg.solve(cov[:, :d, :d] + ridge * np.eye(d), cross[:, :, None])[:, :, 0]
    return LocalFits(
        intercepts=means[:, d] - (slopes * means[:, :d]).sum(axis=1),
        slopes=slopes + overall,
        mean_squares=cov[:, d, d] - (slopes * (cross + ridge * slopes)).sum(axis=1),
    )


def choose_bandwidth(u: Floats, y: Floats, anchors: Ints) -> float:
    """Narrow the normal-reference bandwidth while the leave-one-out error clearly falls.

    The directions were fitted to these rows, which flatters a narrow kernel; hence the margin.
    The error is absolute, so that a few extrapolations at the edge do not decide.
    """
    n, d = u.shape
    others = ~twins(u, anchors)
    best, lowest = 0.0, np.inf
    for bandwidth in np.multiply(WIDTHS, usual_width(n, d)):
        weights = kernel_weights(u[anchors], u, bandwidth) * others
        weights /= weights.sum(axis=1, keepdims=True)
        planes = local_fits(weights, u, y, STEADY * bandwidth**2)
        fitted = planes.intercepts + (planes.slopes * u[anchors]).sum(axis=1)
        error = np.abs(y[anchors] - fitted).mean() + 1e-8
        if error > WORTHWHILE * lowest:
            break
        best, lowest = float(bandwidth), error
    return best
