"""The area, location, height and width of each peak, with their standard errors.

Each is a weighted sum of the data less the baseline, or is linearised as one. None is read from a
shrunk fit, and none assumes a shape.
"""

from __future__ import annotations

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.peaks.baseline import Baseline
from wavestat.core.peaks.fit import PeakFit
from wavestat.core.peaks.profile import Profile
from wavestat.core.smoothing.record import Table

COLUMNS = (
    *("location", "start", "end", "height", "width", "area", "area_se", "pvalue"),
    *("location_se", "height_se", "width_se"),
)
_PLACES = 49  # at which a peak's outline is estimated
_MOST_POINTS = 128  # in an outline; more are pooled
_BANDWIDTH = 0.35  # widths, times z^(-2/9): the bias at a bell's top is then a quarter of its se
_SUMMIT = 3.0  # sds of the smoothed noise below the top, at which its middle is taken


class Excess:
    """The data less the baseline, from one point to another, with peaks pointing up."""

    def __init__(self, profile: Profile, baseline: Baseline, first: int, last: int) -> None:
        self.baseline, self.rows = baseline, slice(first, last + 1)
        self.t, y, mean = profile.t[self.rows], baseline.y[self.rows], baseline.mean[self.rows]
        self.values = profile.sign * (y - mean)
        self._baseline_slope = 1 / np.abs(profile.stabilised(mean)[1])
        local = np.convolve(np.r_[y[0], y, y[-1]], np.full(3, 1 / 3), "valid")
        self._sds = np.sqrt(profile.variance(local))  # over those on the stabilised scale
        added = baseline.growth * np.maximum(profile.sign * (local - mean), 0)
        self._sds *= np.sqrt(1 + added / baseline.noise.variances[self.rows])

    def noise_variance(self, multiples: Floats) -> float:
        return self.baseline.noise.variance_of_sum(self.rows, multiples * self._sds)

    def se(self, multiples: Floats) -> float:
        under = self.baseline.spline.variance_of_sum(self.t, multiples * self._baseline_slope)
        return float(np.sqrt(self.noise_variance(multiples) + under))

    def area(self, start: float, end: float, width: float) -> tuple[float, float]:
        """By the trapezium rule. The se allows for what the gaps between these limits may hide."""
        multiples = np.convolve(np.diff(self.t), [0.5, 0.5]) if len(self.t) > 1 else np.zeros(1)
        se = np.hypot(self.se(multiples), self._unseen(start, end, width))
        return float(multiples @ self.values), float(se)

    def _unseen(self, start: float, end: float, width: float) -> float:
        """A chord errs by the cube of a short gap, and by its whole area over a long one."""
        steps = np.diff(self.t)
        usual = np.median(steps) if len(steps) else 0.0
        gaps = np.maximum(np.r_[self.t[0] - start, steps - usual, end - self.t[-1]], 0)
        heights = np.abs(np.r_[0, self.values, 0])
        errors = np.maximum(heights[:-1], heights[1:]) * gaps**3 / (gaps**2 + width**2)
        return float(np.linalg.norm(errors))


def _span(t: Floats, values: Floats, centre: float, width: float) -> Floats:
    """A width and a half on each side, or more where the data have not fallen by then."""
    sums, reach = np.r_[0, np.cumsum(values)], np.full(2, 1.5 * width)

    def level(low: Floats | float, high: Floats | float) -> Floats:
        first, last = np.searchsorted(t, low), np.searchsorted(t, high, "right")
        return np.asarray((sums[last] - sums[first]) / np.maximum(last - first, 1))

    top, sides = level(centre - width / 2, centre + width / 2), np.array([-1, 1])
    for _ in range(2):
        ends = centre + sides * reach
        reach *= 1 + (level(ends - width / 2, ends + width / 2) > top / 2)
    return np.clip(centre + sides * reach, t[0], t[-1])


class _Outline:
    """A local parabola through the excess, at close places."""

    def __init__(self, excess: Excess, centre: float, width: float, z: float) -> None:
        t = excess.t
        first, last = _span(t, excess.values, centre, width)
        self.places = np.linspace(first, last, _PLACES)
        self.excess, precision = excess, 1 / excess.baseline.noise.variances[excess.rows]
        self.cell = np.arange(len(t)) * min(len(t), 2 * _MOST_POINTS) // len(t)
        weights = np.bincount(self.cell, precision)
        self.shares = precision / weights[self.cell]
        x = np.bincount(self.cell, self.shares * (t - centre)) - (self.places - centre)[:, None]
        third = np.partition(np.abs(x), min(2, len(weights) - 1))[:, min(2, len(weights) - 1), None]
        x /= np.maximum(_BANDWIDTH * width * max(z, 1) ** (-2 / 9), third / 3)
        kernel = np.exp(-(x**2) / 2) * weights / weights.max()
        terms = np.array([kernel, kernel * x, kernel * x**2])
        moments = np.concatenate([terms.sum(axis=2), (terms[1:] * x**2).sum(axis=2)]).T
        gram = moments[:, np.add.outer(range(3), range(3))] + np.diag([0, 1e-9, 1e-9])
        self.smoother = np.einsum("pk,kpc->pc", np.linalg.inv(gram)[:, 0], terms)
        self.values = self.smoother @ np.bincount(self.cell, self.shares * excess.values)

    def se(self, multiples: Floats) -> float:
        return self.excess.se(multiples[self.cell] * self.shares)

    def crossing(self, top: int, level: float, step: int) -> tuple[float, Floats, float] | None:
        """Where it first falls to this level, the multiples that move that place, and its slope."""
        way = np.arange(top, -1 if step < 0 else _PLACES, step)
        if not (is_below := self.values[way] < level).any() or is_below[0]:
            return None
        outer = way[is_below.argmax()]
        inner = outer - step
        share = (self.values[inner] - level) / (self.values[inner] - self.values[outer])
        run = self.places[outer] - self.places[inner]
        slope = (self.values[outer] - self.values[inner]) / run
        multiples = (1 - share) * self.smoother[inner] + share * self.smoother[outer]
        return self.places[inner] + share * run, -multiples / slope, slope


def _shape(excess: Excess, centre: float, width: float, z: float) -> dict[str, float]:
    outline = _Outline(excess, centre, width, z)
    is_near = np.abs(outline.places - centre) <= width / 2 + np.ptp(outline.places) / _PLACES
    top = int(np.argmax(np.where(is_near, outline.values, -np.inf)))
    height, at_top = outline.values[top], outline.smoother[top]
    found = {"height": height, "height_se": outline.se(at_top)}
    # The middle of the summit is steadier than its highest place, and centres a flat top.
    noise = np.sqrt(excess.noise_variance(at_top[outline.cell] * outline.shares))
    depth = min(max(_SUMMIT * noise, height / _PLACES), height / 2)
    ends = [outline.crossing(top, height - depth, step) for step in (-1, 1)]
    found["location"], found["location_se"] = outline.places[top], width / max(z, 1)
    if ends[0] and ends[1]:
        found["location"] = (ends[0][0] + ends[1][0]) / 2
        found["location_se"] = outline.se(ends[0][1] + ends[1][1]) / 2
    # Where a neighbour hides one side, the other is doubled; where both, the valleys bound it.
    sides = [side for step in (-1, 1) if (side := outline.crossing(top, height / 2, step))]
    found["width"], found["width_se"] = np.ptp(outline.places), np.nan
    if sides:
        moves = sum(np.sign(-slope) * (own + at_top / (2 * slope)) for _, own, slope in sides)
        found["width"] = 2 * np.mean([abs(place - found["location"]) for place, *_ in sides])
        found["width_se"] = outline.se(np.asarray(moves)) * 2 / len(sides)
        if len(sides) == 1:
            found["width_se"] = np.hypot(found["width_se"], 2 * found["location_se"])
    return found


def measure(fit: PeakFit) -> Table:
    """In units of t and of y. A dip's height and area are negative."""
    t, extents, rows = fit.profile.t, fit.extents, []
    for k, (first, last) in enumerate(zip(extents.first, extents.last, strict=True)):
        excess = Excess(fit.profile, fit.baseline, first, last)
        row = _shape(excess, t[fit.peaks.top[k]], extents.width[k], fit.peaks.z[k])
        row["area"], row["area_se"] = excess.area(t[first], t[last], extents.width[k])
        rows.append(row | {"start": t[first], "end": t[last], "pvalue": fit.peaks.pvalue[k]})
    table = {name: np.array([row[name] for row in rows], float) for name in COLUMNS}
    return table | {name: fit.profile.sign * table[name] for name in ("height", "area")}
