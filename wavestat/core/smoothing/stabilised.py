"""Smoothing counts, proportions and other families with the Gaussian smoother.

On the link scale, the working response of a small mean has a tail so long that it passes for
spikes. So a smooth of Anscombe's transform gives a pilot, which is biased at small means. One
step, linearised on the scale where the variance is constant, removes the bias. It maps the
change back along the same tangent, which cannot overshoot the data.

A gamma's skew, and a negative binomial's, does not fade as the mean grows. There the step is taken
on Wilson and Hilferty's cube root, which is nearly normal and whose mean is known.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.families import Family
from wavestat.core.noise.sigma import FIXED_BY_FAMILY, from_differences
from wavestat.core.options import Options
from wavestat.core.points import FEWEST_POINTS, Points
from wavestat.core.smoothing.centred import Given
from wavestat.core.smoothing.pipeline import smoothing
from wavestat.core.smoothing.record import Smooth
from wavestat.core.smoothing.tasks import Task

_LOG_TAIL = 1.5  # variance added at a shape of 1, so that the pilot ignores it; by simulation
_LONGEST_STEP = 3.5  # sds from the pilot, which has taken whatever is larger and real


@dataclass(frozen=True)
class StabilisedSmooth:
    smooth: Smooth  # on the variance-stabilised scale
    curve: Floats  # on the link scale, at smooth.t
    stretch: Floats  # the slope of the stabilised scale against the link scale


def smooth_stabilised(
    family: Family,
    y: Floats,
    points: Points,
    rest: Floats,
    current: Floats,
    options: Options,
    given: Given = Given(),  # noqa: B008
) -> Task[StabilisedSmooth]:
    """Fit the curve in link(E y) = rest + curve. The current one sets only the rows' weights."""
    prior = np.ones(len(y)) if points.row_weights is None else points.row_weights
    centre, link = float(np.average(rest, weights=prior)), family.link
    # `mean` is what the curve would give if the rest of the model were at its average.
    mean, slope = family.mean(current + centre), link.slope(current + centre)
    residuals, weights = family.working(y, rest + current, prior)
    cells = _cells(family, y, points.reweighted(weights / slope * (family.variance(mean) / slope)))
    observed, merged = cells.means(mean + slope * residuals), Points(cells.t, None, cells.weights)
    # The size of one event, which sets the margins; a continuous response has none to speak of.
    event = 1 / float(np.median(cells.weights)) if family.is_discrete else 0.3 * float(mean.min())
    floor, top = min(0.02 * event, 0.01 if family.is_discrete else np.inf), family.bounds[1]
    given = replace(given, sigma=FIXED_BY_FAMILY)

    anscombe = family.stabilised(np.clip(observed, 0, top), 0.375 * event)[0]
    # This is 1 / shape. A gamma's log has a long lower tail, and lies below its mean's log.
    spread = family.squared_part() / cells.weights
    wary = merged.reweighted(cells.weights / (1 + _LOG_TAIL * np.minimum(spread, 1)))
    pilot = (yield from smoothing(anscombe, wary, options, given)).curve
    pilot = np.clip(family.unstabilised(pilot, 0.3 * event), floor, top - floor)
    if spread.any():
        pilot *= np.average(
            observed / pilot, weights=cells.weights * pilot**2 / family.variance(pilot)
        )
    margin = 0.2 * event
    value, rise = family.stabilised(pilot, margin)
    bend = family.squared_part() * pilot / family.variance(pilot) / rise
    lean = bend * np.minimum(1 / cells.weights, 1 / (bend**2 + 1e-300)) / 3
    step = (_rooted(rise * (observed - pilot), bend) + lean) / (1 - bend * lean / 3)
    lowest: Floats | float = floor
    highest: Floats | float = top - floor
    if options.admits_plain:
        # Where the spline is nearer still to a bound, the blend may be too.
        spline = cells.means(mean)
        lowest, highest = np.minimum(lowest, spline), np.maximum(highest, spline)
        bound = _LONGEST_STEP / np.sqrt(
            np.minimum(merged.weights, 1 / event) if family.is_discrete else merged.weights
        )
        step = np.clip(step, -bound, bound)
    if (spread.any() or given.process is not None) and points.rows < 2 * points.size:
        # Pearson's estimate of a skewed or correlated noise is often too low for the fine levels.
        # Means of several rows are past that, and their differences are mostly signal.
        spectrum = None if given.process is None else given.process.spectrum
        seen = from_differences(value + step, merged, spectrum)
        given = replace(given, sigma=seen if seen.value > 1 else FIXED_BY_FAMILY)
    fit = yield from smoothing(value + step, merged, options, given)
    change = fit.curve - value
    change *= 1 + bend * change / 3 + (bend * change) ** 2 / 27  # which undoes the cube root
    updated = np.clip(pilot + change / rise, lowest, highest)
    slope = link.slope(link.of(updated))
    # The likelihood's equation for the level: fitted and observed totals agree.
    pull = cells.weights * slope / family.variance(updated)
    shift = pull @ (observed - updated) / (pull @ slope)
    reach = (
        0.3 * np.median(np.abs(family.variance(updated) / slope)) if family.is_discrete else np.inf
    )
    curve = link.of(updated) + np.clip(shift, -reach, reach)
    return StabilisedSmooth(fit, curve - centre, family.stabilised(updated, margin)[1] * slope)


def _rooted(step: Floats, bend: Floats) -> Floats:
    """3 (cbrt(1 + bend step) - 1) / bend, in a form that holds at a bend of 0."""
    root = np.cbrt(1 + bend * step)
    return 3 * step / (root**2 + root + 1)


def _cells(family: Family, y: Floats, points: Points) -> Points:
    """The points, or runs of them if events are so rare that each would pass for a spike."""
    is_bounded = family.bounds[1] == 1
    events = 1 - y if is_bounded and y.mean() > 0.5 else y
    share = float(np.mean(points.sums(1.0 * (events > 0)) > 0))
    is_lone = is_bounded or np.mean(y > 1) <= 0.25 * np.mean(y > 0)
    # Below a shape of 1, not even the cube root of a gamma is near normal.
    skewed = round(family.squared_part() / float(np.median(points.weights)))
    run = min(
        max(int(0.3 / max(share, 1e-9)) * is_lone, skewed), points.size // (4 * FEWEST_POINTS)
    )
    return points.pooled(run) if run >= 2 else points
