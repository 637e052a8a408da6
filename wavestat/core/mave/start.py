"""First guesses at the directions, from outer products of gradients."""

from __future__ import annotations

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.mave.local import evenly, kernel_weights, local_fits

AXES = 10  # local fits in more dimensions than this are mostly noise
ROUNDS = 4
ANCHORS = 80
ROWS = 4000


def first_directions(x: Floats, y: Floats, spreads: Floats, dim: int) -> Floats:
    """Orthonormal directions (r, dim) for whitened x, the most promising first.

    Gradients are taken along the leading principal axes and along the ridge regression of y,
    which brings in whatever linear signal lies on the other axes. Each round narrows the
    kernel along the directions in which the last round's gradients were large.
    """
    n, rank = x.shape
    count = min(rank, max(dim, min(AXES, n // 8)))
    frame = np.eye(rank, count)
    if count < rank:
        rest = ridge_slopes(x, y, spreads)
        rest[:count] = 0
        if rest.any():
            frame = np.column_stack([frame, rest / np.linalg.norm(rest)])

    rows = evenly(n, ROWS)
    u, y = x[rows] @ frame, y[rows]
    anchors = evenly(len(y), ANCHORS)
    metric = np.eye(u.shape[1]) / np.sqrt(u.shape[1])
    for bandwidth in np.geomspace(0.6, 0.45, ROUNDS):
        seen = u @ metric
        slopes = local_fits(kernel_weights(seen[anchors], seen, bandwidth), u, y, 0.05).slopes
        _, sizes, turn = np.linalg.svd(slopes, full_matrices=False)
        sizes += 1e-12
        metric = turn.T * sizes / np.linalg.norm(sizes)
    return frame @ turn[:dim].T


def ridge_slopes(x: Floats, y: Floats, spreads: Floats) -> Floats:
    """Ridge regression on whitened x, with the penalty of greatest marginal likelihood."""
    n = len(y)
    slopes = x.T @ y / n
    penalties = np.geomspace(spreads[-1] ** 2 / 100, spreads[0] ** 2, 40)[:, None]
    lost = penalties / (spreads**2 + penalties)
    left = max(y.var() - slopes @ slopes, 1e-12) + lost @ slopes**2
    best = np.argmin((n - 1) * np.log(left) - np.log(lost).sum(axis=1))
    return slopes * (1 - lost[best])
