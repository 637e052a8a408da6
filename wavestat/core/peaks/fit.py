"""Peaks, their baseline and the noise, each estimated given the others."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.noise.sigma import Sigma
from wavestat.core.options import resolve
from wavestat.core.peaks.baseline import Baseline, bridged, fit_baseline, lorentzian_tails
from wavestat.core.peaks.bells import Bells, least_z
from wavestat.core.peaks.extents import Extents, find_extents
from wavestat.core.peaks.noise import (
    WHITE,
    PeakNoise,
    broad_part,
    first_noise,
    is_masking,
    variance_growth,
)
from wavestat.core.peaks.profile import Profile
from wavestat.core.peaks.scan import faint_peaks
from wavestat.core.peaks.search import Search
from wavestat.core.points import Points
from wavestat.core.smoothing.centred import Given, Scatter
from wavestat.core.smoothing.default import smooth_curves

_ROUNDS = 8
_SETTLED = 0.1  # share of the points in peaks that a last round may change
_STRONG = 4  # times the least z that is significant
_WEAK = 0.99  # a p-value


@dataclass(frozen=True)
class PeakFit:
    profile: Profile
    sharp: Floats  # on the stabilised scale
    peaks: Bells
    extents: Extents
    baseline: Baseline


def fit_peaks(profile: Profile, alpha: float) -> PeakFit:
    t, (noise, white) = profile.t, first_noise(profile)
    values = bridged(profile, noise.variances)
    sharp = sharp_fit(t, values, white)
    search = Search(t, values, sharp, profile.rounding)
    settled = partial(_settled, profile, sharp, np.sqrt(white), search, alpha)
    fit = settled(noise, _first_peaks(profile, sharp, search, noise, alpha))
    # Peaks that were missed at first pass for correlated noise, or for a rough baseline.
    own = fit.baseline
    if own.noise.process.reach and is_masking(own.noise, own.residuals, own.is_free):
        noise = replace(noise, variances=white, process=WHITE)
        fit = settled(noise, _first_peaks(profile, sharp, search, noise, alpha))
        own = fit.baseline
    peaks = search.significant(replace(own.noise_on_ground, roughness=None), alpha)
    missed = apart(t, peaks[peaks.z > _STRONG * least_z(len(t), alpha)], fit.peaks)
    fit = _listed(fit, alpha)
    if len(missed):
        other = _listed(settled(own.noise, fit.peaks + missed), alpha)
        # Noise that has lost most of its rows to peaks can no longer refute them.
        if len(other.peaks) > len(fit.peaks) and other.baseline.is_free.mean() > 1 / _STRONG:
            return other
    return fit


def _settled(
    profile: Profile,
    sharp: Floats,
    sds: Floats,
    search: Search,
    alpha: float,
    noise: PeakNoise,
    peaks: Bells,
) -> PeakFit:
    """Stops when the baseline and the noise are those of the points outside the peaks they show."""
    t, faint = profile.t, Bells.none()
    extents, tails = find_extents(t, sharp, sds, peaks, None), None
    for _ in range(_ROUNDS):
        baseline = fit_baseline(profile, extents.is_free, noise.variances, tails)
        fit, noise = PeakFit(profile, sharp, peaks, extents, baseline), baseline.noise
        clear = search.significant(baseline.noise_on_ground, alpha)
        # A wide peak that was only just lost would pass for correlated noise, and hide more.
        if len(lost := apart(t, peaks, clear + faint)):
            weak = search.significant(baseline.noise_on_ground, _WEAK)
            is_wide = weak.width > t[weak.top + 1] - t[weak.top - 1]
            clear += weak[np.isin(weak.top, lost.top) & is_wide]
        is_rough = tails is None and len(peaks) > 0  # since no baseline has shown their widths
        if not is_rough:
            faint += faint_peaks(profile, search.levelled_values, baseline, alpha)
        peaks = clear + apart(t, faint, clear)
        extents = find_extents(t, sharp, sds, peaks, baseline.values)
        moved = np.count_nonzero(extents.is_free != baseline.is_free)
        is_same = len(peaks) == len(fit.peaks) and not len(apart(t, peaks, fit.peaks))
        if is_same and not is_rough and moved <= _SETTLED * np.count_nonzero(~extents.is_free):
            return replace(fit, peaks=replace(fit.peaks, pvalue=peaks.pvalue))
        tails = lorentzian_tails(profile, sharp, peaks.top, extents, baseline.values)
    return fit


def _first_peaks(
    profile: Profile, sharp: Floats, search: Search, noise: PeakNoise, alpha: float
) -> Bells:
    """With no baseline yet, the floor of the sharp fit shows whether noise grows with signal."""
    from scipy.ndimage import grey_opening

    if not len(peaks := search.significant(noise, alpha)):
        return peaks
    ground = broad_part(sharp - grey_opening(sharp, len(sharp) // 2))
    growth = variance_growth(profile, noise, ground, ground <= np.median(ground))
    louder = replace(noise, variances=noise.variances + growth * ground)
    return search.significant(louder, alpha) if growth else peaks


def _listed(fit: PeakFit, alpha: float) -> PeakFit:
    kept, own = fit.peaks.pvalue <= alpha, fit.extents
    extents = Extents(own.first[kept], own.last[kept], own.width[kept], own.is_free)
    return replace(fit, peaks=fit.peaks[kept], extents=extents)


def sharp_fit(t: Floats, values: Floats, variances: Floats) -> Floats:
    typical = float(np.median(variances))
    points = Points(t, None, None if np.ptp(variances) <= 1e-9 * typical else typical / variances)
    given = Given(Sigma(float(np.sqrt(typical)), "given"))
    (smooth,) = smooth_curves([Scatter(values, points, given)], resolve({}))
    return smooth.at_rows(smooth.curve, points)


def apart(t: Floats, peaks: Bells, others: Bells) -> Bells:
    """The peaks that have none of the others within their width."""
    first, last = np.searchsorted(t[others.top], t[peaks.top] + peaks.width * [[-1], [1]])
    return peaks[first == last]
