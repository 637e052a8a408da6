"""The Gaussian-process link: a plane plus a Matern surface on a few knots."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.mave.local import evenly, squared_distances

KNOTS_PER_INDEX = 25
MOST_KNOTS = 200
TUNING_ROWS = 1000
LENGTHS = (1.5, 5.0)
LENGTH_RANGE = (0.2, 50.0)
RATIOS = np.geomspace(1e-12, 1e4, 65)  # noise variance over the surface's, per row


@dataclass(frozen=True)
class ProcessLink:
    """A posterior for the link, on whitened indices u.

    The link is ``[1, u, matern(u / lengths, knots / lengths)] @ weights``.

    Attributes
    ----------
    knots : (k, d) array
    lengths : (d,) array
        Length scale along each index.
    weights : (1 + d + k,) array
    root : (1 + d + k, s) array
        ``root @ root.T`` is the covariance of ``weights`` for noise of unit variance.
    edf : float
        Trace of the hat matrix.
    """

    knots: Floats
    lengths: Floats
    weights: Floats
    root: Floats
    edf: float

    def evaluate(self, u: Floats) -> tuple[Floats, Floats]:
        """The link at each row, and its variance for noise of unit variance."""
        surface = _matern(u / self.lengths, self.knots / self.lengths)
        design = np.column_stack([np.ones(len(u)), u, surface])
        return design @ self.weights, ((design @ self.root) ** 2).sum(axis=1)


def fit_process(u: Floats, y: Floats, energy: Floats, thorough: bool) -> ProcessLink:
    """Fit the link, with length scales and smoothness of greatest restricted likelihood.

    The length scales start longer along indices of less ``energy``. If ``thorough``, each is
    then tuned alone, on more knots.
    """
    n, d = u.shape
    rows = evenly(n, TUNING_ROWS)
    shape = np.minimum((energy[0] / energy) ** 0.25, 10)
    count = min(KNOTS_PER_INDEX * d * (2 if thorough else 1), MOST_KNOTS, n // 2)
    knots = u[rows][_spread_out(u[rows] / shape, count)]

    def attempt(lengths: Floats) -> tuple[float, ProcessLink]:
        return _posterior(u[rows], y[rows], knots, np.clip(lengths, *LENGTH_RANGE))

    score, link = min((attempt(length * shape) for length in LENGTHS), key=lambda pair: pair[0])
    for factor in (2.0, 2.0, 1.4) if thorough else ():
        for along in np.vstack([np.eye(d), np.ones(d)]):
            for power in (along, -along):
                trial_score, trial = attempt(link.lengths * factor**power)
                if trial_score < score - 0.01:
                    score, link = trial_score, trial
                    break
    return link if len(rows) == n else _posterior(u, y, knots, link.lengths)[1]


def _posterior(u: Floats, y: Floats, knots: Floats, lengths: Floats) -> tuple[float, ProcessLink]:
    """Minus twice the restricted log likelihood at the best smoothness, and that fit."""
    n, d = u.shape
    prior = _matern(knots / lengths, knots / lengths) + 1e-8 * np.eye(len(knots))
    unmix = np.linalg.inv(np.linalg.cholesky(prior)).T
    surface = _matern(u / lengths, knots / lengths) @ unmix

    # Take the unpenalised plane out; what remains is a ridge regression, diagonal on its axes.
    plane = np.column_stack([np.ones(n), u])
    solver = np.linalg.pinv(plane, 1e-8)
    overlap, trend = solver @ surface, solver @ y
    surface -= plane @ overlap
    rest = y - plane @ trend
    values, axes = np.linalg.eigh(surface.T @ surface)
    scores = axes.T @ (surface.T @ rest)

    ridges = n * RATIOS[:, None]
    totals = np.maximum(values, 0) + ridges
    left = np.maximum(rest @ rest - (scores**2 / totals).sum(axis=1), 1e-10 * n)
    criterion = (n - d - 1) * np.log(left) + np.log(totals / ridges).sum(axis=1)
    best = np.argmin(criterion)

    back = np.vstack([-overlap, unmix]) @ axes
    pad = ((0, len(knots)), (0, 0))
    plane_root = np.pad(np.linalg.qr(solver.T).R.T, pad)
    return float(criterion[best]), ProcessLink(
        knots=knots,
        lengths=lengths,
        weights=np.pad(trend, pad[0]) + back @ (scores / totals[best]),
        root=np.hstack([plane_root, back / np.sqrt(totals[best])]),
        edf=float(d + 1 + (1 - ridges[best] / totals[best]).sum()),
    )


def _matern(first: Floats, second: Floats) -> Floats:
    """The Matern 5/2 correlation: smooth, yet able to follow a kink."""
    distance = np.sqrt(5 * squared_distances(first, second))
    return (1 + distance + distance**2 / 3) * np.exp(-distance)


def _spread_out(points: Floats, count: int) -> list[int]:
    """Up to ``count`` distinct rows, each the farthest from those before it."""
    chosen: list[int] = []
    gaps = (points**2).sum(axis=1) + 1e-6
    while len(chosen) < count and gaps.max() > 1e-12:
        chosen.append(int(gaps.argmax()))
        reach = ((points - points[chosen[-1]]) ** 2).sum(axis=1)
        gaps = reach if len(chosen) == 1 else np.minimum(gaps, reach)
    return chosen
