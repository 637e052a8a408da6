"""Peaks, their baseline and the noise, each estimated given the others."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.noise.sigma import Sigma
from wavestat.core.options import resolve
from wavestat.core.peaks.baseline import Baseline, fit_baseline, lorentzians, without_lone_dips
from wavestat.core.peaks.bells import Bells
from wavestat.core.peaks.extents import Extents, find_extents
from wavestat.core.peaks.noise import first_noise
from wavestat.core.peaks.profile import Profile
from wavestat.core.peaks.search import Maxima, faint_peaks
from wavestat.core.points import Points
from wavestat.core.smoothing.centred import Given, Scatter
from wavestat.core.smoothing.default import smooth_curves

_ROUNDS = 6


@dataclass(frozen=True)
class PeakFit:
    profile: Profile
    sharp: Floats  # on the stabilised scale
    peaks: Bells
    extents: Extents
    baseline: Baseline


def fit_peaks(profile: Profile, alpha: float) -> PeakFit:
    """Stops when the baseline and the noise are those of the points outside the peaks they show."""
    t, (noise, white) = profile.t, first_noise(profile)
    values = without_lone_dips(profile.values, noise.variances)
    sharp = sharp_fit(t, values, white)
    maxima = Maxima(t, values, sharp, profile.rounding)
    peaks, faint, baseline = maxima.significant(noise, alpha), Bells.none(), None
    for number in range(_ROUNDS):
        level = None if baseline is None else baseline.values
        extents = find_extents(t, sharp, np.sqrt(white), peaks, level)
        tails = None
        if baseline is not None:
            heights = profile.mean(sharp[peaks.top]) - baseline.mean[peaks.top]
            tails = lorentzians(t, peaks.top, extents.width, heights)
        baseline = fit_baseline(profile, extents.is_free, noise.variances, tails)
        fit, noise = PeakFit(profile, sharp, peaks, extents, baseline), baseline.noise
        clear = maxima.significant(noise, alpha)
        if number or not len(peaks):  # until then, the extents are rough
            faint += faint_peaks(profile, baseline, alpha)
        found = clear + _apart(t, faint, clear)
        if len(found) == len(peaks) and (number or not len(peaks)):
            moves = np.abs(t[found.top] - t[peaks.top])
            if np.all(moves <= peaks.width / 2):
                return PeakFit(profile, sharp, Bells(peaks.top, peaks.width, found.z, found.pvalue), extents, baseline)  # fmt: skip
        peaks = found
    return fit


def sharp_fit(t: Floats, values: Floats, variances: Floats) -> Floats:
    typical = float(np.median(variances))
    points = Points(t, None, None if np.ptp(variances) <= 1e-9 * typical else typical / variances)
    given = Given(Sigma(float(np.sqrt(typical)), "given"))
    (smooth,) = smooth_curves([Scatter(values, points, given)], resolve({}))
    return smooth.at_rows(smooth.curve, points)


def _apart(t: Floats, faint: Bells, clear: Bells) -> Bells:
    """The faint peaks that are not also among the clear ones."""
    places = t[clear.top]
    first, last = np.searchsorted(places, t[faint.top] + faint.width * [[-1], [1]])
    return faint[first == last]
