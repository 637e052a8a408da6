"""Refined MAVE as Antoniadis (2007, section 4.2.1) prints it.

For whitened rows x_i, the criterion (4.13) is

    sum over all l and i of  w_li (y_i - a_l - b_l' B' (x_i - x_l))^2,   with B'B = I.

The first weights come from a kernel in all the coordinates, and later ones from a kernel in
the indices B'x. A round solves for the planes given B, and then for B given their slopes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from wavestat.core.arrays import Floats, Ints, Progress
from wavestat.core.errors import InputError
from wavestat.core.mave.local import kernel_weights, outer_rows, squared_distances
from wavestat.core.mave.refine import FULL, Effort, Solution, next_pace
from wavestat.core.mave.selection import Candidate, Sample
from wavestat.core.mave.space import fit_space

MOST_ROWS = 4000  # a table of weights for every pair of rows then takes 128 MB
FIRST = Effort(rounds=20, anchors=MOST_ROWS, tolerance=1e-2)  # its answer is only a start
ROUNDING = 1e-10  # a local variance below this is none; the indices have variance 1
FLAT = 1e-6  # a prior this weak beside the data is flat, and keeps the covariance finite


def check_size(rows: int, distinct: int, features: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(
            f"method='paper' weighs every pair of rows, and takes at most {MOST_ROWS:,}; the data "
            f"have {rows:,}. Use the default method, or fit a sample of the rows."
        )
    if not has_room(distinct, features):
        raise InputError(
            f"method='paper' has no penalty, so {features} coefficients and scalars need at least "
            f"{2 * features} distinct rows; the data have {distinct}. Lower level, or use the "
            "default method."
        )


def has_room(rows: float, features: int) -> bool:
    return 2 * features <= rows


def affordable(levels: range, rows: int) -> range:
    """The levels with at most sqrt(n) coefficients.

    CV(d) reuses directions that saw every row, so it would reward any finer level.
    """
    return levels[: max(1, sum(4**level <= rows for level in levels))]


def bandwidth_for(rows: int, dim: int) -> float:
    """The normal reference bandwidth, for indices of unit variance."""
    return float((4 / (dim + 2) / rows) ** (1 / (dim + 4)))


def solve(x: Floats, y: Floats, spreads: Floats, dim: int) -> Solution:
    """MAVE with a kernel in all coordinates, then its refinement."""
    # Rows lie about sqrt(2 r) apart, so a typical one gets e^-4 of the anchor's weight.
    weights = kernel_weights(x, x, np.sqrt(x.shape[1]) / 2)
    gradients = _local_slopes(weights, x, y)
    start = np.linalg.svd(gradients, full_matrices=False)[2][:dim].T
    first = refine(x, y, spreads, start, FIRST, np.nan, weights)
    return refine(x, y, spreads, first.directions, FULL, bandwidth_for(len(y), dim))


def refine(
    x: Floats,
    y: Floats,
    spreads: Floats,
    start: Floats,
    effort: Effort,
    bandwidth: float,
    fixed_weights: Floats | None = None,
) -> Solution:
    """Alternate the two least-squares problems until the directions stop moving."""
    directions, last = start, np.zeros_like(start)
    pace, rounds, moved = 1.0, 0, np.inf
    while rounds < effort.rounds and moved > effort.tolerance:
        rounds += 1
        u = x @ directions
        weights = kernel_weights(u, u, bandwidth) if fixed_weights is None else fixed_weights
        slopes = _local_slopes(weights, u, y)
        best = np.linalg.qr(directions + _step(weights, x, y, directions, slopes))[0]
        left, _, right = np.linalg.svd(best.T @ directions)
        step = best @ left @ right - directions
        # The weights move with the directions, which can set up a cycle.
        pace = next_pace(pace, step, last)
        left, _, right = np.linalg.svd(directions + pace * step, full_matrices=False)
        directions, last, moved = left @ right, step, float(np.linalg.norm(step))

    # A lone row's plane can be as steep as it likes, so count each by the spread that it rests on.
    support = np.sqrt(1 - np.einsum("li,li->l", weights, weights).clip(max=1))[:, None]
    sizes, order = np.linalg.eigh((support * slopes).T @ (support * slopes) / len(y))
    energy = np.maximum(sizes[::-1], 1e-12)
    rank, dim = directions.shape
    return Solution(
        directions=directions @ order[:, ::-1],
        energy=energy,
        ridge=FLAT * spreads[-1] ** 2 * np.diag(energy),
        edf=float(dim * (rank - dim)),
        score=np.nan,
        bandwidth=bandwidth,
        rounds=rounds,
        converged=bool(moved <= effort.tolerance),
    )


def cross_validate(
    sample: Sample,
    levels: Sequence[int],
    dims: Sequence[int],
    progress: Progress | None,
    by_group: bool = False,
) -> list[Candidate]:
    """CV(0), and CV(d) at each level: every row is predicted by a kernel mean of the others."""
    y, none = sample.y, np.zeros(len(sample.y))
    units = sample.groups if by_group else np.arange(len(y))  # that are left out
    mean_only = Candidate(0, 0, (y - y.mean()) ** 2, none, 0.0, 0.0)
    candidates = [mean_only]
    tasks = [(level, dim) for level, dim in product(levels, dims) if dim]
    for level, dim in progress(tasks, "Cross-validating") if progress else tasks:
        space = fit_space(sample.features(level), level)
        if dim > len(space.spreads):
            continue
        x = space.whiten(sample.features(level))
        found = solve(x, y, space.spreads, dim)
        errors = (y - _left_out_means(x @ found.directions, y, found.bandwidth, units)) ** 2
        candidates.append(
            replace(mean_only, level=level, dim=dim, errors=errors, edf=found.edf, solution=found)
        )
    return candidates


def _left_out_means(u: Floats, y: Floats, bandwidth: float, units: Ints) -> Floats:
    distances = squared_distances(u, u)
    distances[units[:, None] == units] = np.inf
    weights = np.exp((distances.min(axis=1, keepdims=True) - distances) / (2 * bandwidth**2))
    return weights @ y / weights.sum(axis=1)


def _local_slopes(weights: Floats, u: Floats, y: Floats) -> Floats:
    """Weighted least squares at each row; no slope along a way in which its weight has no reach."""
    d, both = u.shape[1], np.column_stack([u, y])
    cov = (weights @ outer_rows(both) - outer_rows(weights @ both)).reshape(-1, d + 1, d + 1)
    sizes, axes = np.linalg.eigh(cov[:, :d, :d])
    cross = np.einsum("lij,li->lj", axes, cov[:, :d, d])
    return np.einsum("lij,lj->li", axes, cross * (sizes > ROUNDING) / np.maximum(sizes, ROUNDING))


def _step(weights: Floats, x: Floats, y: Floats, directions: Floats, slopes: Floats) -> Floats:
    """The least-squares change in B, given the slopes and with the intercepts profiled out."""
    means = weights @ x
    local = (means[:, :, None] * slopes[:, None, :]).reshape(len(x), -1)
    rank, dim = directions.shape
    curvature = weights.T @ outer_rows(slopes)
    normal = np.stack([(x.T * column) @ x for column in curvature.T]).reshape(dim, dim, rank, rank)
    normal = normal.transpose(2, 0, 3, 1).reshape(rank * dim, -1) - local.T @ local
    moment = ((x.T * y) @ (weights.T @ slopes)).ravel() - local.T @ (weights @ y)
    step = np.linalg.lstsq(normal, moment - normal @ directions.ravel(), rcond=ROUNDING)[0]
    return step.reshape(rank, dim)
