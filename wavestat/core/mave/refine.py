"""Refined MAVE with a ridge penalty that tunes itself.

For whitened rows x_i and orthonormal B (r, d), the criterion is

    mean over anchors l of  sum_i w_li (y_i - a_l - b_l' B' x_i)^2  +  sum_k ridge_k B_k' P B_k,

with Gaussian weights w_li in the indices B'x, and P = diag(1 / spreads^2), which makes the
penalty a weighted sum of squared wavelet coefficients. A round fits the local planes, sets the
ridges, and moves B by one Gauss-Newton step orthogonal to itself.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.mave.local import (
    STEADY,
    choose_bandwidth,
    evenly,
    kernel_weights,
    local_fits,
    outer_rows,
)

INNER_STEPS = 3
MOST_SPENT = 0.6  # share of the rows' degrees of freedom that the directions may take
MOST_WEIGHTS = 2**23  # entries of the anchors-by-rows table


@dataclass(frozen=True)
class Effort:
    """How hard to work: the most rounds and anchors, and the move that counts as none."""

    rounds: int
    anchors: int
    tolerance: float


ROUGH = Effort(rounds=5, anchors=60, tolerance=2e-2)
QUICK = Effort(rounds=10, anchors=100, tolerance=5e-3)
FULL = Effort(rounds=200, anchors=400, tolerance=1e-4)


@dataclass(frozen=True)
class Solution:
    """Where refined MAVE stopped.

    Attributes
    ----------
    directions : (r, d) array
        Orthonormal, in falling order of ``energy``.
    energy : (d,) array
        Mean squared slope of the link along each direction.
    ridge : (d, d) array
        The penalty, which is ``trace(ridge @ B.T @ P @ B)``.
    edf : float
        Effective number of coefficients spent on the directions.
    score : float
        Roughly minus twice the log marginal likelihood, for comparing local minima.
    """

    directions: Floats
    energy: Floats
    ridge: Floats
    edf: float
    score: float
    bandwidth: float
    rounds: int
    converged: bool


def next_pace(pace: float, step: Floats, last: Floats) -> float:
    """Slower if the directions have turned back, and else a little faster."""
    return pace / 2 if np.vdot(step, last) < 0 else min(1.2 * pace, 1.5)


def refine(
    x: Floats,
    y: Floats,
    spreads: Floats,
    start: Floats,
    effort: Effort,
    bandwidth: float | None = None,
) -> Solution:
    """Improve the orthonormal directions ``start`` until they stop moving."""
    n, d = len(y), start.shape[1]
    anchors = evenly(n, min(effort.anchors, max(50, MOST_WEIGHTS // n)))
    bandwidth = bandwidth or choose_bandwidth(x @ start, y, anchors)
    penalty = spreads[:, None] ** -2.0
    directions, last = start, np.zeros_like(start)
    edf, pace, rounds, moved = 0.0, 1.0, 0, np.inf

    while rounds < effort.rounds and moved > effort.tolerance:
        rounds += 1
        u = x @ directions
        weights = kernel_weights(u[anchors], u, bandwidth)
        planes = local_fits(weights, u, y, STEADY * bandwidth**2)
        # Both the planes and the directions have soaked up some of the noise.
        free = np.mean((1 - np.einsum("li,li->l", weights, weights)) ** (1 + d / 2))
        noise = max(planes.mean_squares.mean(), 1e-12) / max(free, 0.05) / (n - edf)

        turn, back = _decouple(directions / spreads[:, None], planes.slopes)
        slopes = planes.slopes @ back.T
        energy = (slopes**2).mean(axis=0) + 1e-20
        counts = _effective_counts(energy, noise * penalty)
        if counts.sum() > MOST_SPENT * n:
            noise = _affordable_noise(energy, noise, penalty, MOST_SPENT * n)
            counts = _effective_counts(energy, noise * penalty)
        ridge = noise * counts
        edf = float(np.maximum(counts - 1, 0).sum())  # a direction's length is not estimated
        if d == len(directions):
            moved = 0.0  # every feature is already an index
            break

        step = _gauss_newton(
            x, y, directions @ turn, weights, planes.intercepts, slopes, ridge * penalty
        )
        step = step @ back
        # The weights and the ridge move with the directions, which can set up a cycle.
        pace = next_pace(pace, step, last)
        last = step
        left, _, right = np.linalg.svd(directions + pace * step, full_matrices=False)
        directions = left @ right
        # Judge the move by its effect on the fit: an idle direction may drift for ever.
        change = planes.slopes @ step.T
        moved = np.sqrt((change**2).sum() / ((planes.slopes**2).sum() + 1e-20))

    sizes, order = np.linalg.eigh(planes.slopes.T @ planes.slopes / len(anchors))
    order = order[:, ::-1]
    root = np.sqrt(ridge)[:, None] * turn.T @ order
    return Solution(
        directions=directions @ order,
        energy=np.maximum(sizes[::-1], 1e-12),
        ridge=root.T @ root,
        edf=edf,
        score=float(n * np.log(noise) + np.log1p(energy / (ridge * penalty)).sum()),
        bandwidth=bandwidth,
        rounds=rounds,
        converged=bool(moved <= effort.tolerance),
    )


def _decouple(coefficients: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """A change of basis, and its inverse, after which each direction can be tuned alone.

    It makes the coefficient vectors orthonormal and the slopes uncorrelated.
    """
    _, sizes, axes = np.linalg.svd(coefficients, full_matrices=False)
    scaled = slopes @ axes.T * sizes
    rotation = np.linalg.eigh(scaled.T @ scaled)[1]
    return axes.T / sizes @ rotation, rotation.T * sizes @ axes


def _effective_counts(energy: Floats, noise: Floats) -> Floats:
    """How many coefficients of each direction the data determine.

    MacKay's condition for the greatest marginal likelihood is ridge = noise variance * count
    / squared length, where count = sum of energy / (energy + ridge * penalty) over the axes.
    The length is 1 here. Geometric averaging makes the iteration a contraction.
    """
    counts = np.full(len(energy), np.sqrt(len(noise)))
    for _ in range(6):
        counts = np.sqrt(counts * (energy / (energy + counts * noise)).sum(axis=0))
    return counts


def _affordable_noise(energy: Floats, noise: float, penalty: Floats, budget: float) -> float:
    """The least noise variance at which the counts keep to the budget, by bisection.

    With about as many coefficients as rows, a smaller ridge leaves smaller residuals, which
    ask for a smaller ridge still, until the fit interpolates.
    """
    low, high = noise, 1e16 * noise
    for _ in range(16):
        middle = (low * high) ** 0.5
        if _effective_counts(energy, middle * penalty).sum() > budget:
            low = middle
        else:
            high = middle
    return high


def _gauss_newton(
    x: Floats,
    y: Floats,
    directions: Floats,
    weights: Floats,
    intercepts: Floats,
    slopes: Floats,
    penalty: Floats,
) -> Floats:
    """The step (r, d), orthogonal to the directions, with the local intercepts profiled out."""
    count, d = slopes.shape
    spread = weights.T @ np.hstack([slopes, intercepts[:, None] * slopes, outer_rows(slopes)])
    curvature = spread[:, 2 * d :].reshape(-1, d, d)

    def hessian(step: Floats) -> Floats:
        u = x @ step
        shifts = ((weights @ u) * slopes).sum(axis=1, keepdims=True)
        rows = np.einsum("ikl,il->ik", curvature, u) - weights.T @ (shifts * slopes)
        return x.T @ rows / count + penalty * step

    # For Gaussian rows the Hessian is nearly this diagonal, so a few steps are enough.
    inverse = 1 / ((slopes**2).mean(axis=0) + penalty + 1e-20)
    fixed = np.linalg.qr(np.sqrt(inverse).T[:, :, None] * directions)[0]

    def precondition(residual: Floats) -> Floats:
        scaled = (np.sqrt(inverse) * residual).T[:, :, None]
        scaled = scaled - fixed @ (fixed.transpose(0, 2, 1) @ scaled)
        return np.sqrt(inverse) * scaled[:, :, 0].T

    rows = y[:, None] * spread[:, :d] - spread[:, d : 2 * d]
    rows -= np.einsum("ikl,il->ik", curvature, x @ directions)
    return _conjugate_gradients(hessian, precondition, x.T @ rows / count - penalty * directions)


def _conjugate_gradients(
    apply: Callable[[Floats], Floats], precondition: Callable[[Floats], Floats], residual: Floats
) -> Floats:
    solution, search = np.zeros_like(residual), precondition(residual)
    size = np.vdot(residual, search)
    floor = max(1e-6 * size, 1e-18)
    for _ in range(INNER_STEPS):
        if size <= floor:
            break
        image = apply(search)
        length = size / np.vdot(search, image)
        solution += length * search
        residual = residual - length * image
        steepest = precondition(residual)
        size, previous = np.vdot(residual, steepest), size
        search = steepest + size / previous * search
    return solution
