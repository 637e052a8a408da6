"""The scale on which a surface spaces a variable's knots and cells evenly.

It is Johnson's asinh((t - centre) / width), chosen to make the distinct values most nearly normal:
a log for a skewed variable, and a log on both sides for long tails. It is kept as the spline that
gives t, so that a line in t is still among the surface's shapes.
"""

from __future__ import annotations

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.b_splines import DEGREE, spline_at
from wavestat.core.noise.part import support

_ENOUGH = 512  # values, to judge a scale by or to tabulate it


def warp_of(values: Floats, intervals: int) -> Floats | None:
    """B-spline coefficients that rise from 0 to 1; None if these sorted values need no warp."""
    from scipy.optimize import minimize

    count = min(len(values), _ENOUGH)
    low, middle, high = np.quantile(values, [0.25, 0.5, 0.75])
    t = (np.quantile(values, np.linspace(0, 1, count)) - middle) / (high - low)

    def deviance(own: Floats) -> float:
        centre, width = own[0], np.exp(own[1])
        spread = np.var(np.arcsinh((t - centre) / width))
        return float(count * np.log(spread) + np.log(width**2 + (t - centre) ** 2).sum())

    # A width under the spacing of the values would be spent on one of them.
    bounds = (t[0], t[-1]), (-np.log(count), np.log(np.ptp(t)))
    starts = [np.array([centre, 0.0]) for centre in (t[0], 0.0, t[-1])]
    best = minimize(deviance, min(starts, key=deviance), method="L-BFGS-B", bounds=bounds)
    kept = support(count * np.log(np.var(t)) - best.fun, 2 * np.log(count))
    if not kept:
        return None
    first, last = np.arcsinh((t[[0, -1]] - best.x[0]) / np.exp(best.x[1]))
    middles = (np.arange(intervals + DEGREE) - 1) / intervals  # of the B-splines
    coefs = np.sinh(kept * (first + (last - first) * middles))
    start, end = spline_at(np.array([0.0, 1.0]), coefs)
    warp = (coefs - start) / (end - start)
    # One value can be so far below the rest that rounding leaves no steps between those.
    return warp if np.all(np.diff(warp) > 1e-12 * warp[1:]) else None


def unwarped(shares: Floats, warp: Floats) -> Floats:
    """Where the warp has these values, by a table and then Newton's method."""
    table = np.linspace(0, 1, _ENOUGH)
    unit = np.interp(shares, spline_at(table, warp), table)
    for _ in range(2):
        unit = np.clip(unit - (spline_at(unit, warp) - shares) / spline_at(unit, warp, True), 0, 1)
    return unit
