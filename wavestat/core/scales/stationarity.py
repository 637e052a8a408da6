"""A test that each scale's variance is constant, after Nason (2013).

The series is halved, and each half halved again. In every window and at every scale, the two
halves are compared by the ranks of their squared coefficients, so that no outlier decides.
Bonferroni's rule gives each depth an equal share.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.scales.moments import batch_sums
from wavestat.core.wavelets.modwt import Modwt

_FEWEST = 10  # independent values in half a window
_RANKED = 0.8  # about what ranking leaves of the correlation between squares
_DEEPEST = 6  # halvings
_BATCH = 4  # independent values' worth of coefficients


def contrasts(transform: Modwt, values: Floats) -> Floats:
    """Rows of scale, start, middle, end, the later variance over the earlier, and the p-value.

    The p-value allows for all the others. Places are counted in steps of the series.
    """
    from scipy.special import ndtr
    from scipy.stats import rankdata

    families = []
    for scale, coefs in enumerate(transform.inner(values), 1):
        is_seen, worth = ~np.isnan(coefs), transform.overlaps[scale - 1, scale - 1]
        squares, times = coefs[is_seen] ** 2, transform.times(scale, np.flatnonzero(is_seen) * 1.0)
        ranks = rankdata(squares) / len(squares)
        scatter = _scatter(ranks, worth)
        for sums, counts in _halves(np.array([ranks, squares]), _FEWEST * worth):
            ends = np.r_[0, np.cumsum(counts)].clip(0, len(times) - 1)
            before, after = (sums[:, k::2] / counts[k::2] + 1e-300 for k in (0, 1))
            scores = (after[0] - before[0]) / np.sqrt(
                scatter * (1 / counts[::2] + 1 / counts[1::2])
            )
            ratios = after[1] / before[1]
            places = times[[ends[:-2:2], ends[1::2], ends[2::2]]]
            pvalues = 2 * ndtr(-np.abs(scores)) * len(ratios)
            families.append(np.vstack([np.full(len(ratios), scale), places, ratios, pvalues]))
    table = np.hstack([np.empty((6, 0)), *families])
    table[-1] = np.minimum(table[-1] * len(families), 1)
    return table


def _halves(rows: Floats, fewest: float) -> Iterator[tuple[Floats, Floats]]:
    for parts in 2 ** np.arange(1, _DEEPEST + 1):
        if rows.shape[1] >= parts * fewest:
            yield batch_sums(rows, rows.shape[1] / (parts + 0.5))


def _scatter(ranks: Floats, worth: float) -> float:
    """A mean's variance times its count: as for Gaussian values, or as neighbours show.

    A change of variance hardly touches the differences between neighbouring short batches.
    """
    sums, counts = batch_sums(ranks, _BATCH * worth)
    seen = np.sum(np.diff(sums / counts) ** 2) / 2 / max(len(sums) - 1, 1) * counts.mean()
    return float(max(seen, _RANKED * worth / 12))
