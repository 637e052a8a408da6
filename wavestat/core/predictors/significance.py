"""The test that a curve has no effect, and the regions in which it has one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.predictors.posterior import whitened
from wavestat.core.predictors.shapes import DECAYS, Shapes

_TESTED = [DECAYS.index(0), DECAYS.index(2)]


def score_pvalues(
    shapes: Shapes, information: Floats, moments: Floats, squares: Floats, df: float
) -> Floats:
    """For each response, whose residuals without the curve have these moments, squares and df.

    F tests of the leading 1, 2, 4, ... components, plain and smoothed, share half of the level.
    A t test of each bump has the rest. Simes's rule combines them, and none owes anything to the
    fitted function.
    """
    from scipy.special import betainc

    root, u = whitened(information, moments)
    if not u.any() or df < 2:
        return np.ones(len(moments))
    most = max(min(len(root), int(df / 2)), 1)
    counts = np.unique(np.minimum(2 ** np.arange(most.bit_length() + 1), most))
    axes = np.linalg.eigh(root @ shapes.kernels[_TESTED] @ root.T)[1][:, :, ::-1]
    leading = np.hstack(list(np.cumsum((u @ axes) ** 2, axis=2)[:, :, counts - 1]))
    seen = root @ shapes.seen
    single = (u @ seen) ** 2 / (np.sum(seen**2, axis=0) + 1e-300)
    dfs = np.r_[np.tile(counts, len(_TESTED)), np.ones(seen.shape[1])]
    left = np.clip(1 - np.hstack([leading, single]) / (squares[:, None] + 1e-300), 0, 1)
    weights = np.r_[np.full(leading.shape[1], 1 / leading.shape[1]), shapes.chances] / 2
    pvalues = betainc((df - dfs) / 2, dfs / 2, left)
    spent = np.cumsum(weights[np.argsort(pvalues)], axis=1)
    return np.minimum(np.min(np.sort(pvalues) / (spent + 1e-300), axis=1), 1)


class Regions(NamedTuple):
    starts: Ints
    widths: Ints
    pvalues: Floats


def find_regions(starts: Ints, widths: Ints, z: Floats, pvalues: Floats, alpha: float) -> Regions:
    """Join the significant windows that hold no narrower one, where they touch and share a sign."""
    found = []
    for sign in (-1, 1):
        own = np.flatnonzero((pvalues < alpha) & (sign * z > 0))
        own = own[np.lexsort((-widths[own], starts[own]))]
        ends = starts[own] + widths[own]
        # In this order, a window holds another if and only if a later one ends no later.
        least = np.minimum.accumulate(np.r_[ends, np.inf][::-1])[::-1]
        own, ends = own[ends < least[1:]], ends[ends < least[1:]]
        breaks = np.flatnonzero(starts[own][1:] > ends[:-1]) + 1
        for run in np.split(own, breaks) if len(own) else ():
            first, last = starts[run[0]], starts[run[-1]] + widths[run[-1]]
            found.append((first, last - first, pvalues[run].min()))
    table = np.reshape(sorted(found), (-1, 3))
    return Regions(table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2])
