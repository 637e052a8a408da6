"""The baseline: a spline through the points that are in no peak, and the noise about it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from wavestat.core.arrays import Floats, Ints, Mask
from wavestat.core.peaks.extents import Extents
from wavestat.core.peaks.noise import FAR, PeakNoise, broad_part, fit_noise, variance_growth
from wavestat.core.peaks.profile import Profile
from wavestat.core.peaks.spline import Cells, Spline, fit_spline
from wavestat.core.points import FEWEST_POINTS

_TAIL = 30  # widths, beyond which a Lorentzian has nothing left


@dataclass(frozen=True)
class Baseline:
    spline: Spline  # on the stabilised scale, as are the values and the residuals
    values: Floats
    mean: Floats  # on the scale of y
    y: Floats  # the data, with wild values that point away from the peaks bridged
    residuals: Floats  # from the baseline and the peaks' tails
    is_free: Mask
    noise: PeakNoise
    growth: float  # of the noise's variance, with each unit above the baseline
    ground: Floats  # the broad part of the peaks, on which narrow ones may stand

    @property
    def noise_on_ground(self) -> PeakNoise:
        if not self.growth:
            return self.noise
        return replace(self.noise, variances=self.noise.variances + self.growth * self.ground)


def fit_baseline(
    profile: Profile, is_free: Mask, variances: Floats, tails: Floats | None = None
) -> Baseline:
    """`tails` is what the peaks would add to y as Lorentzians. A share of it is fitted too."""
    t, least = profile.t, profile.least_variance / variances.max()
    y = measured = profile.y
    if profile.family.is_linear:
        y = profile.sign * without_lone_dips(profile.values, variances)
        measured = profile.sign * bridged(profile, variances)
    tails = np.zeros(len(t)) if tails is None else tails
    cells = Cells(t, is_free / variances)
    observed, extra = cells.means(y), cells.means(tails)
    values, slope = profile.stabilised(observed)
    if profile.family.scale_rule != "free":  # rare events leave the transform a smaller variance
        level = np.array(np.average(observed, weights=cells.weights))
        least = float(profile.variance(level) * profile.stabilised(level)[1] ** 2)
    spline = fit_spline(cells, values, slope * extra, least, not profile.is_white)
    if not profile.family.is_linear:  # a step along the tangent removes the transform's bias
        mean = profile.mean(cells.fitted(spline))
        values, slope = profile.stabilised(mean)
        values += slope * (observed - mean)
        spline = fit_spline(cells, values, slope * extra, least, not profile.is_white)
    values = spline.shape.at(t)
    mean = profile.mean(values)
    expected = mean + spline.extra * tails
    residuals = profile.sign * (y - expected) / np.sqrt(profile.variance(expected))
    noise = replace(
        fit_noise(profile, residuals, is_free, spline.edf), roughness=spline.roughness(t)
    )
    ground = np.zeros(len(t)) if is_free.all() else broad_part(profile.values - values)
    growth = variance_growth(profile, noise, ground, is_free)
    return Baseline(spline, values, mean, measured, residuals, is_free, noise, growth, ground)


def without_lone_dips(values: Floats, variances: Floats) -> Floats:
    """A wild value that points away from the peaks is pulled up towards its lowest neighbour."""
    padded, lowest = np.pad(values, FEWEST_POINTS, "reflect"), np.full(len(values), np.inf)
    for start in {*range(2 * FEWEST_POINTS + 1)} - {FEWEST_POINTS}:
        np.minimum(lowest, padded[start : start + len(values)], out=lowest)
    # An end may be the foot of a steep slope, and fall as far again as its neighbours do.
    lowest[[0, -1]] -= np.ptp(padded[:FEWEST_POINTS]), np.ptp(padded[-FEWEST_POINTS:])
    return np.maximum(values, lowest - FAR * np.sqrt(variances))


def bridged(profile: Profile, variances: Floats) -> Floats:
    """The values with each lone dip taken as missing: even pulled up, it would part a peak."""
    t, values = profile.t, profile.values
    is_kept = without_lone_dips(values, variances) == values
    return np.interp(t, t[is_kept], values[is_kept])


def lorentzian_tails(
    profile: Profile, sharp: Floats, top: Ints, extents: Extents, baseline: Floats
) -> Floats:
    """Heights are taken from the peaks' own feet, so that a low baseline cannot add to them."""
    t, width = profile.t, extents.width
    feet = np.maximum(np.minimum(sharp[extents.first], sharp[extents.last]), baseline[top])
    heights = profile.mean(np.maximum(sharp[top], feet)) - profile.mean(feet)
    total, reach = np.zeros(len(t)), np.searchsorted(t, t[top] + _TAIL * width * [[-1], [1]])
    for centre, own, height, first, last in zip(t[top], width, heights, *reach, strict=True):
        total[first:last] += height / (1 + (2 * (t[first:last] - centre) / own) ** 2)
    return total
