"""Finding faint peaks in what the baseline leaves."""

from __future__ import annotations

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.linalg import Whitener
from wavestat.core.peaks.baseline import Baseline
from wavestat.core.peaks.bells import Bells, bell, information, least_z, pvalues
from wavestat.core.peaks.noise import PeakNoise
from wavestat.core.peaks.profile import Profile
from wavestat.core.peaks.search import BROAD, WINDOW

_SCANNED = 2.0 ** np.array([0, 1, 1.5, 2, 2.5])  # widths in cells; the last two in every octave


def faint_peaks(profile: Profile, levelled: Floats, baseline: Baseline, alpha: float) -> Bells:
    """Those that only a baseline from many points can show. `levelled` is the data less a trend."""
    t, noise, is_free = profile.t, baseline.noise, baseline.is_free
    # An innovation counts only if none of the points that it is made from is in a peak.
    taps, found = noise.whitener.taps, []
    taps = taps * (np.convolve(~is_free, np.ones(len(taps)))[: len(t)] == 0)
    scores = Whitener(taps).precision(baseline.residuals)
    is_open = is_free.copy()
    for top, points in _scan(scores, noise, 0.8 * least_z(len(t), alpha)):
        reach = int(np.ceil(points))
        if top < reach or top + reach >= len(t) or not is_open[top - reach : top + reach + 1].all():
            continue
        near = slice(max(top - WINDOW * reach, 0), min(top + WINDOW * reach + 1, len(t)))
        x = (np.arange(near.start, near.stop) - top) / points
        z, height = _score(t[near], bell(x), scores[near], Whitener(taps[:, near]), baseline)
        skew = noise.skew + _family_skew(profile, baseline, top)
        pvalue = pvalues(np.array([z]), np.array([top]), np.array([points]), noise, skew)[0]
        if pvalue <= alpha and _is_bell_shaped(x, levelled[near], height):
            found.append((top, points * (t[top + reach] - t[top - reach]) / (2 * reach), z, pvalue))
            is_open[top - reach : top + reach + 1] = False
    tops, *rest = np.reshape(found, (-1, 4)).T
    return Bells(tops.astype(int), *rest)


def _scan(scores: Floats, noise: PeakNoise, least: float) -> list[tuple[int, float]]:
    """The places and widths at which a bell matches best, from the strongest down."""
    weights, widest = 1 / noise.variances, max(BROAD * len(scores), 1)
    run, widths, found = 1, _SCANNED, []
    while len(widths := widths[widths * run <= widest]):
        gains = information(widths * run, noise.process) / run
        for width, gain in zip(widths, gains, strict=True):
            kernel = bell(np.arange(-int(1.5 * width), int(1.5 * width) + 1) / width)
            z = np.convolve(scores, kernel, "same") / np.sqrt(weights * gain)
            high = np.flatnonzero(z[1:-1] > least) + 1
            high = high[(z[high] >= z[high - 1]) & (z[high] > z[high + 1])]
            found += [(-z[k], k * run + run // 2, width * run) for k in high]
        scores, weights = (v[: len(v) - 1 : 2] + v[1::2] for v in (scores, weights))
        run, widths = 2 * run, _SCANNED[-2:]
    return [(top, width) for _, top, width in sorted(found)]


def _score(
    t: Floats, shape: Floats, scores: Floats, whitener: Whitener, baseline: Baseline
) -> tuple[float, float]:
    """The z and the height of this shape, if added to the baseline, which has taken part of it."""
    multiples = whitener.precision(shape)
    whole = float(multiples @ shape) or np.inf
    left = max(whole - baseline.spline.variance_of_sum(t, multiples), whole / 2)
    score = float(shape @ scores)
    return score / np.sqrt(left), score / left


def _family_skew(profile: Profile, baseline: Baseline, top: int) -> float:
    """In an exponential family, the third cumulant follows from the variance function's slope."""
    mean, family = baseline.mean[top : top + 1], profile.family
    sd = np.sqrt(baseline.noise.variances[top] * profile.variance(mean))
    slope = (family.variance(mean + sd) - family.variance(mean - sd)) / 2
    return float(profile.sign * (slope / profile.variance(mean))[0])


def _is_bell_shaped(x: Floats, y: Floats, height: float) -> bool:
    """Whether the data fall by about the bell's height on both sides, as at a step they do not."""
    top = y[np.abs(x) <= 0.5].mean()
    drops = [top - y[x <= -1].mean(), top - y[x >= 1].mean(), height]
    return bool(min(drops) > max(drops) / WINDOW)
