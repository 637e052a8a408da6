"""The links by name, and the paper's local linear one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.mave.local import STEADY, evenly, kernel_weights, outer_rows, twins, usual_width
from wavestat.core.mave.process import ProcessLink, fit_process

CHUNK = 2**21  # entries of the smoother matrix held at once
WIDTHS = np.geomspace(0.35, 8, 10)  # bandwidths to try, as multiples of `usual_width`


@dataclass(frozen=True)
class LocalLinearLink:
    """A local linear smoother with a Gaussian kernel, on whitened indices.

    Attributes
    ----------
    points : (n, d) array
        The training indices.
    values : (n,) array
        The training response.
    bandwidth : float
        The kernel's standard deviation.
    edf : float
        Trace of the hat matrix; for large n, estimated from evenly spread rows.
    """

    points: Floats
    values: Floats
    bandwidth: float
    edf: float

    def evaluate(self, u: Floats) -> tuple[Floats, Floats]:
        """The link at each row, and its variance for noise of unit variance."""
        mean, variance = np.empty(len(u)), np.empty(len(u))
        size = max(1, CHUNK // len(self.values))
        for first in range(0, len(u), size):
            part = slice(first, first + size)
            hat = _hat_rows(u[part], self.points, self.bandwidth)
            mean[part], variance[part] = hat @ self.values, (hat**2).sum(axis=1)
        return mean, variance


def fit_local_linear(u: Floats, y: Floats, energy: Floats, thorough: bool) -> LocalLinearLink:
    """Fit the link, with the bandwidth of least leave-one-out error."""
    n, d = u.shape
    rows = evenly(n, min(1000 if thorough else 200, max(100, 4 * CHUNK // n)))
    copies = twins(u, rows) & (y[rows, None] == y)  # each would predict the other perfectly
    trials = []
    for bandwidth in WIDTHS[:: 1 if thorough else 2] * usual_width(n, d):
        hat = _hat_rows(u[rows], u, bandwidth)
        kept = np.maximum(1 - hat.sum(axis=1, where=copies), 1e-8)
        error = np.mean(((y[rows] - hat @ y) / kept) ** 2)
        edf = n * hat[np.arange(len(rows)), rows].mean()
        trials.append((float(error), float(bandwidth), float(edf)))
    return LocalLinearLink(u, y, *min(trials)[1:])


def _hat_rows(centres: Floats, points: Floats, bandwidth: float) -> Floats:
    """The weight of each training response in the fit at each centre."""
    n, d = points.shape
    weights = kernel_weights(centres, points, bandwidth)
    means = weights @ points
    cov = (weights @ outer_rows(points) - outer_rows(means)).reshape(-1, d, d)
    ridge = STEADY * bandwidth**2
    lever = np.linalg.solve(cov + ridge * np.eye(d), (centres - means)[:, :, None])[:, :, 0]
    weights *= lever @ points.T + (1 - (lever * means).sum(axis=1, keepdims=True))
    # What the ridge takes from the local slope goes to the global one, as in `local_fits`.
    weights += (ridge / n * lever) @ points.T
    return weights


Link: TypeAlias = ProcessLink | LocalLinearLink

LINKS: dict[str, Callable[[Floats, Floats, Floats, bool], Link]] = {
    "gaussian_process": fit_process,
    "local_linear": fit_local_linear,
}
