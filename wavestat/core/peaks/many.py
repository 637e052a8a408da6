"""The areas of many curves in one set of peaks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wavestat.core.arrays import Floats, Mask, Progress
from wavestat.core.families import Family
from wavestat.core.peaks.baseline import fit_baseline, lorentzian_tails
from wavestat.core.peaks.bells import Bells
from wavestat.core.peaks.extents import Extents, find_extents, with_enough
from wavestat.core.peaks.fit import PeakFit, apart, fit_peaks
from wavestat.core.peaks.measures import Excess, measure
from wavestat.core.peaks.profile import Profile
from wavestat.core.smoothing.record import Table


@dataclass(frozen=True)
class CommonPeaks:
    table: Table  # of the mean curve
    area: Floats  # (curve, peak)
    se: Floats


def common_peaks(
    t: Floats, curves: Floats, family: Family, sign: int, alpha: float, progress: Progress
) -> CommonPeaks:
    """Half of alpha goes to the mean curve, and half to peaks that single curves show alone.

    The curves are rows, at rising t, with NaN for a missing value.
    """
    is_seen = ~np.isnan(curves)
    profiles = [
        Profile(t[seen], y[seen], np.ones(seen.sum()), family, sign)
        for y, seen in zip(curves, is_seen, strict=True)
    ]
    mean = sum(np.interp(t, own.t, own.y) for own in profiles) / len(curves)
    weights = np.maximum(is_seen.sum(axis=0), 1.0)
    pooled = fit_peaks(Profile(t, np.asarray(mean), weights, family, sign), alpha / 2)
    share = alpha / 2 / len(curves)
    fits = [fit_peaks(own, share) for own in progress(profiles, "Peaks")]
    pooled = _with_rare_peaks(pooled, fits, is_seen)
    area, se = np.empty((2, len(curves), len(pooled.peaks)))
    for k in progress(range(len(curves)), "Areas"):
        area[k], se[k] = _areas(fits[k], is_seen[k], pooled)
    return CommonPeaks(measure(pooled), sign * area, se)


def _with_rare_peaks(pooled: PeakFit, fits: list[PeakFit], is_seen: Mask) -> PeakFit:
    """A peak of a few curves may be lost in the mean. The strongest of each place is added."""
    profile, found = pooled.profile, list[tuple[int, float, float, float]]()
    for fit, seen in zip(fits, is_seen, strict=True):
        own, pvalue = fit.peaks, np.minimum(2 * len(fits) * fit.peaks.pvalue, 1)
        found += zip(np.flatnonzero(seen)[own.top], fit.extents.width, own.z, pvalue, strict=True)
    own = pooled.peaks
    peaks = Bells(own.top, pooled.extents.width, own.z, np.minimum(2 * own.pvalue, 1))
    for row in sorted(found, key=lambda row: -row[2]):
        one = Bells(*(np.array([value]) for value in row))
        if len(apart(profile.t, peaks, one)) == len(peaks):
            peaks += apart(profile.t, one, peaks)
    noise, sharp = pooled.baseline.noise, pooled.sharp
    extents = find_extents(profile.t, sharp, np.sqrt(noise.variances), peaks, None)
    tails = lorentzian_tails(profile, sharp, peaks.top, extents, pooled.baseline.values)
    baseline = fit_baseline(profile, extents.is_free, noise.variances, tails)
    return PeakFit(profile, sharp, peaks, extents, baseline)


def _areas(fit: PeakFit, is_seen: Mask, pooled: PeakFit) -> Floats:
    """Over the curve's own baseline. NaN where it has no value within a peak's half height."""
    profile, t, common = fit.profile, pooled.profile.t, pooled.extents
    found = np.full((2, len(pooled.peaks)), np.nan)
    if not len(pooled.peaks):
        return found
    first, last, top = np.minimum(
        np.searchsorted(profile.t, t[[common.first, common.last, pooled.peaks.top]]),
        len(profile.t) - 1,
    )
    extents = Extents(first, last, common.width, with_enough(common.is_free[is_seen], fit.sharp))
    tails = lorentzian_tails(profile, fit.sharp, top, extents, fit.baseline.values)
    baseline = fit_baseline(profile, extents.is_free, fit.baseline.noise.variances, tails)
    centres = t[pooled.peaks.top]
    distances = np.abs(profile.t[[np.maximum(top - 1, 0), top]] - centres).min(axis=0)
    for k in np.flatnonzero(distances <= common.width / 2):
        excess = Excess(profile, baseline, first[k], last[k])
        found[:, k] = excess.area(t[common.first[k]], t[common.last[k]], common.width[k])
    return found
