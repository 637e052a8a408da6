"""Values that stand alone: among their neighbours in t, or at the end of a tail."""

from __future__ import annotations

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.noise.part import support
from wavestat.core.noise.sigma import from_differences, is_rounding, running_median
from wavestat.core.points import Points

_SHOULDER = 1.5  # sds by which three neighbours together stand out, and a tenth of the height
_SPIKE = 2.5  # sds by which a lone value may stand out
AROUND = 6  # points on each side


def lone_values(y: Floats, points: Points, has_tails: bool = False) -> Floats:
    """What to take from each row so that none stands far from the running median on its own.

    The usual reading starts from this. A peak with shoulders is left alone, and so is a point that
    several rows agree on, such as every December. If the user says that the noise `has_tails`,
    a peak must be wider.
    """
    values = points.means(y)
    sd = from_differences(values, points).value / np.sqrt(points.weights)
    narrow, tall = running_median(values, AROUND if has_tails else 2), np.zeros(len(values))
    beyond = values - narrow
    scores = np.abs(beyond) / (sd + 1e-150)
    places = np.flatnonzero((scores > _SPIKE) & (points.sums(np.ones(points.rows)) == 1))
    cost = 2 * np.log(len(values))  # nothing is taken while the largest could be a normal error
    if scores[places].max(initial=0) ** 2 <= cost or is_rounding(sd.min(), values):
        return points.at_rows(tall)
    beyond, rises = beyond[places], narrow - running_median(narrow, AROUND)
    # Where the curve turns at every point, a spike is nothing unusual.
    steps = running_median(np.abs(np.diff(values, append=values[-2])), AROUND + 2)
    usual = np.maximum(sd, steps)[places]
    excess = beyond - np.clip(beyond, -_SPIKE * usual, _SPIKE * usual)
    is_lone = np.sign(beyond) * rises[places] <= np.maximum(_SHOULDER * usual, np.abs(beyond) / 10)
    excess *= is_lone
    largest = np.max(scores[places] * (excess != 0))
    tall[places] = excess * support(largest**2, cost)
    return points.at_rows(tall)


def detached(scores: Floats) -> Floats | None:
    """The largest sizes in rising order, over how far each is cut off from the tail below it.

    In a Pareto tail, k log(size k / size k + 1) is exponential with one mean for all k, and in a
    lighter tail it falls with k. So a gap counts as far as it exceeds the mean of those below it:
    the trimmed Hill test of Bhattacharya, Kallitsis and Stoev (2019). The mean is taken as
    at least a half, that of the longest tail with a variance.
    """
    count = min(int(np.sqrt(len(scores))), (len(scores) - 1) // 3)
    sizes = -np.sort(np.partition(-np.abs(scores), 2 * count)[: 2 * count + 1])
    gaps = -np.arange(1, 2 * count + 1) * np.diff(np.log(sizes + 1e-300))
    below = np.cumsum(gaps[::-1])[::-1][1 : count + 1] / np.arange(2 * count - 1, count - 1, -1)
    shares = np.r_[0, support(gaps[:count] / np.maximum(below, 0.5), np.log(len(scores)))[::-1]]
    # Each counts from the middle of its gap, since its residual will move as the fit does.
    middles = np.sqrt(sizes[: count + 1] * sizes[1 : count + 2])[::-1]
    return np.array([middles, np.maximum.accumulate(shares)]) if shares.any() else None
