"""Smoothing counts, proportions and other families with the Gaussian smoother.

On the link scale, the working response of a small mean has a tail so long that it passes for
spikes. So a smooth of Anscombe's transform gives a pilot, which is biased at small means. One
step, linearised on the scale where the variance is constant, removes the bias. It maps the
change back along the same tangent, which cannot overshoot the data.

A gamma's skew, and a negative binomial's, does not fade as the mean grows. There the step is taken
on Wilson and Hilferty's cube root, which is nearly normal and whose mean is known.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.families import Family
from wavestat.core.noise.sigma import FIXED_BY_FAMILY, from_differences
from wavestat.core.points import FEWEST_POINTS, Points
from wavestat.core.smoothing.centred import Scatter, Smoother
from wavestat.core.smoothing.record import Smooth

_LOG_TAIL = 1.5  # variance added at a shape of 1, so that the pilot ignores it; by simulation
_LONGEST_STEP = 3.5  # sds from the pilot, which has taken whatever is larger and real


class StabilisedSmooth(NamedTuple):
    smooth: Smooth  # on the variance-stabilised scale
    curve: Floats  # on the link scale, at smooth.t
    stretch: Floats  # the slope of the stabilised scale against the link scale


class Stabilised:
    """The curve in link(E y) = rest + curve. The current one sets only the rows' weights."""

    def __init__(
        self, family: Family, rows: Scatter, rest: Floats, current: Floats, is_default: bool
    ) -> None:
        y, points, given = rows
        prior = np.ones(len(y)) if points.row_weights is None else points.row_weights
        self.family, self.is_default = family, is_default
        self.given = replace(given, sigma=FIXED_BY_FAMILY)
        self.centre, self.is_sparse = np.average(rest, weights=prior), points.rows < 2 * points.size
        # `mean` is what the curve would give if the rest of the model were at its average.
        mean, slope = family.mean(current + self.centre), family.link.slope(current + self.centre)
        residuals, weights = family.working(y, rest + current, prior)
        weights = weights / slope * (family.variance(mean) / slope)
        cells = _cells(family, y, points.reweighted(weights))
        self.observed, self.spline = cells.means(mean + slope * residuals), cells.means(mean)
        self.cells = Points(cells.t, None, cells.weights)
        # The size of one event, which sets the margins; a continuous response has none to speak of.
        self.event = 1 / np.median(cells.weights) if family.is_discrete else 0.3 * mean.min()
        self.floor = min(0.02 * self.event, 0.01 if family.is_discrete else np.inf)
        self.margin, self.top = 0.2 * self.event, family.bounds[1]
        # This is 1 / shape. A gamma's log has a long lower tail, and lies below its mean's log.
        self.spread = family.squared_part() / cells.weights

    def transformed(self) -> Scatter:
        values = self.family.stabilised(np.clip(self.observed, 0, self.top), 0.375 * self.event)[0]
        weights = self.cells.weights / (1 + _LOG_TAIL * np.minimum(self.spread, 1))
        return Scatter(values, self.cells.reweighted(weights), self.given)

    def pilot(self, fit: Smooth) -> Floats:
        family = self.family
        mean = family.unstabilised(fit.curve, 0.3 * self.event)
        mean = np.clip(mean, self.floor, self.top - self.floor)
        if self.spread.any():
            weights = self.cells.weights * mean**2 / family.variance(mean)
            mean *= np.average(self.observed / mean, weights=weights)
        return mean

    def linearised(self, pilot: Floats) -> Scatter:
        (value, rise, bend), cells, given = self._tangent(pilot), self.cells, self.given
        lean = bend * np.minimum(1 / cells.weights, 1 / (bend**2 + 1e-300)) / 3
        step = (_rooted(rise * (self.observed - pilot), bend) + lean) / (1 - bend * lean / 3)
        if self.is_default:
            most = 1 / self.event if self.family.is_discrete else np.inf
            bound = _LONGEST_STEP / np.sqrt(np.minimum(cells.weights, most))
            step = np.clip(step, -bound, bound)
        if (self.spread.any() or given.process is not None) and self.is_sparse:
            # Pearson's estimate of a skewed or correlated noise is often too low for fine levels.
            # Means of several rows are past that, and their differences are mostly signal.
            spectrum = None if given.process is None else given.process.spectrum
            seen = from_differences(value + step, cells, spectrum)
            given = replace(given, sigma=seen if seen.value > 1 else FIXED_BY_FAMILY)
        return Scatter(value + step, cells, given)

    def finished(self, pilot: Floats, fit: Smooth) -> StabilisedSmooth:
        (value, rise, bend), family, link = self._tangent(pilot), self.family, self.family.link
        change = fit.curve - value
        change *= 1 + bend * change / 3 + (bend * change) ** 2 / 27  # which undoes the cube root
        lowest, highest = np.array([self.floor, self.top - self.floor])
        if self.is_default:  # where the spline is nearer still to a bound, the blend may be too
            lowest, highest = np.minimum(lowest, self.spline), np.maximum(highest, self.spline)
        mean = np.clip(pilot + change / rise, lowest, highest)
        slope = link.slope(link.of(mean))
        # The likelihood's equation for the level: fitted and observed totals agree.
        pull = self.cells.weights * slope / family.variance(mean)
        shift = pull @ (self.observed - mean) / (pull @ slope)
        reach = 0.3 * np.median(np.abs(family.variance(mean) / slope))
        shift = np.clip(shift, -reach, reach) if family.is_discrete else shift
        stretch = family.stabilised(mean, self.margin)[1] * slope
        return StabilisedSmooth(fit, link.of(mean) + shift - self.centre, stretch)

    def _tangent(self, pilot: Floats) -> tuple[Floats, Floats, Floats]:
        """The stabilised pilot, that scale's slope, and how far the cube root bends it."""
        value, rise = self.family.stabilised(pilot, self.margin)
        return value, rise, self.family.squared_part() * pilot / self.family.variance(pilot) / rise


def smooth_stabilised(curves: Sequence[Stabilised], smoother: Smoother) -> list[StabilisedSmooth]:
    firsts = smoother([own.transformed() for own in curves])
    pilots = list(map(Stabilised.pilot, curves, firsts))
    fits = smoother(list(map(Stabilised.linearised, curves, pilots)))
    return list(map(Stabilised.finished, curves, pilots, fits))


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
