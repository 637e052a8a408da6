"""The noise about a baseline: its variance along t, its correlation, its skew and its tails."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavestat.core.arrays import Floats, Mask, local_mean
from wavestat.core.linalg import Whitener
from wavestat.core.noise.autoregression import MOST_LAGS, Autoregression
from wavestat.core.noise.sigma import beside_features, differences, is_exact, mad, quiet_variance
from wavestat.core.peaks.profile import Profile
from wavestat.core.peaks.spline import MOST_CELLS, Cells, fit_spline
from wavestat.core.points import FEWEST_POINTS, Points

FAR = 4.0  # sds
_CLEAR = 3.0  # standard errors, by which a departure from white normal noise must show
_BLOCK = 12  # points that give one reading of the variance
_ORDER = 6  # of the differences that show the noise inside a peak
_LAG = 3  # that is compared with 1, for a first idea of the correlation
_OVER_QUARTILE = 30  # a normal variance is 10 times the lower quartile of the squares
_TAIL_DFS = 2.0 ** np.arange(1, 5, 0.5)
_LEAST_NEW = 1e-3  # share of the variance; what the past predicts better is not noise
WHITE = Autoregression(np.empty(0))


@dataclass(frozen=True)
class PeakNoise:
    """On the profile's stabilised scale."""

    variances: Floats  # of each point
    process: Autoregression
    positions: Floats
    count: float  # of the points that it was estimated from, less the baseline's edf
    error: Floats | float = 0.0  # the variance of the log of each variance
    skew: float = 0.0
    tails: tuple[float, float] | None = None  # the df of Student's t, and its scale in sds
    roughness: Floats | None = None  # of the baseline, as `Spline.roughness` gives it
    step: float = 0.0  # to which the values are rounded

    @cached_property
    def whitener(self) -> Whitener:
        if not self.process.reach:
            return Whitener.of(1 / self.variances)
        return self.process.whitener(self.positions, 1 / self.variances)

    def df(self, points: Floats, widths: Floats) -> Floats:
        """Of the standard error of an average over so many points about each of these."""
        error = np.broadcast_to(self.error, len(self.variances))[points]
        memory = np.minimum(max(self.process.spectrum[0], 1), widths)
        return 2 / (error + FAR * np.sqrt(self.process.reach) * memory / self.count + 1e-9)

    def variance_of_sum(self, points: slice, multiples: Floats) -> float:
        from scipy.signal import convolve

        terms = multiples * np.sqrt(self.variances[points])
        if not self.process.reach:
            return float(terms @ terms)
        slots = (self.positions[points] - self.positions[points.start]).astype(int)
        terms = np.bincount(slots, terms)
        half = self.process.autocorrelation[: len(terms)]
        return max(float(terms @ convolve(terms, np.r_[half[:0:-1], half], "same")), 0.0)


def first_noise(profile: Profile) -> tuple[PeakNoise, Floats]:
    """From second differences, which few peaks reach; and the variances if the noise is white."""
    values, weights, size = profile.values, profile.weights, len(profile.t)
    near = differences(values, Points(profile.t, None, weights), 2)
    shape, is_shown = np.ones(size), _shows_noise(profile.levels)
    if not (profile.family.is_discrete or profile.is_white or is_exact(values)):
        scores = differences(values, Points(profile.t, None, weights))
        shown = np.flatnonzero(is_shown[1:-1])
        shape = _variance_shape(profile, shown + 2, scores[shown], is_robust=True)[0]
    weights, far = weights / shape, []
    for first in range(_LAG):
        every = slice(first, None, _LAG)
        if len(values[every]) > 2:
            scores = differences(values[every], Points(profile.t[every], None, weights[every]), 2)
            far.append(scores[_shows_noise(profile.levels[every])])
    white = _allowed(profile, _quiet((near / np.sqrt(shape[1:-1]))[is_shown]))
    wide = min(_allowed(profile, _quiet(np.concatenate(far))), white * _LAG**4)  # no noise has more
    process, variance = WHITE, white
    if not profile.is_white and np.log(wide / white) > 2 * _CLEAR / np.sqrt(size):
        r = np.linspace(0, 0.95)
        gains = [(1 - r**lag) * (1 - r**lag / 3) for lag in (1, _LAG)]  # of a second difference
        k = min(int(np.searchsorted(gains[1] / gains[0], wide / white)), len(r) - 1)
        process, variance = Autoregression(r[k : k + 1]), wide / gains[1][k]
    noise = PeakNoise(variance / weights, process, profile.positions, size, 2 / size)
    if process.reach:  # crowded peaks reach second differences too
        quiet = beside_features(values, Points(profile.t, None, weights), None).value ** 2
        white = min(_allowed(profile, quiet), white)
    return noise, white / weights


def broad_part(excess: Floats) -> Floats:
    """Without whatever is narrow, noise included."""
    from scipy.ndimage import grey_opening

    return np.maximum(grey_opening(local_mean(excess, 2), 2 * FEWEST_POINTS + 1), 0)


def variance_growth(profile: Profile, noise: PeakNoise, ground: Floats, is_free: Mask) -> float:
    """What a unit of signal adds to the variance, as in shot noise. `ground` is its broad part."""
    is_high = (ground > FAR * np.sqrt(noise.variances))[_ORDER // 2 : -_ORDER // 2]
    is_low = is_free[_ORDER // 2 : -_ORDER // 2]
    if (
        not profile.family.is_linear
        or profile.is_white
        or min(is_high.sum(), is_low.sum()) < _BLOCK
    ):
        return 0.0
    scores = differences(profile.values, Points(profile.t, None, 1 / noise.variances), _ORDER)
    least = profile.least_variance / np.median(noise.variances)
    ratios = scores[is_high] ** 2 / max(np.median(scores[is_low] ** 2), least)
    if np.median(ratios) < 1 + _BLOCK * np.sqrt(1 / is_high.sum() + 1 / is_low.sum()):
        return 0.0
    inner = (ground / noise.variances)[_ORDER // 2 : -_ORDER // 2][is_high]
    return float(np.median((ratios - 1) / inner))


def is_masking(noise: PeakNoise, residuals: Floats, is_free: Mask) -> bool:
    """Whether the correlation is that of crowded peaks: they point one way, and noise does not."""
    scores = (residuals / np.sqrt(noise.variances))[is_free]
    scores, correlations = scores - scores.mean(), noise.process.autocorrelation
    correlations = np.minimum.accumulate(correlations).clip(0)  # a train's own echoes do not count
    error = np.sqrt(6 * (2 * np.sum(correlations**3) - 1) / len(scores))
    is_skewed = np.mean(scores**2 * scores) > _CLEAR * error * scores.std() ** 3
    return bool(is_skewed and correlations[1:2].sum() > 0.5)


def fit_noise(profile: Profile, residuals: Floats, is_free: Mask, edf: float) -> PeakNoise:
    """From the residuals of the points that are in no peak."""
    free, family = np.flatnonzero(is_free), profile.family
    scores, positions = (residuals * np.sqrt(profile.weights))[free], profile.positions[free]
    count, size = max(len(free) - edf, 1.0), len(residuals)
    process, shape = WHITE, np.ones(size)
    error: Floats | float = 0.0
    is_rounding = np.mean(residuals[free] ** 2) <= profile.rounding**2
    if not profile.is_white and not is_rounding:
        process = _process(scores, positions, edf)
        shape, error = _variance_shape(profile, free, _innovations(scores, positions, process))
    if np.ndim(error):
        scores = scores / np.sqrt(shape[free])
        process = _process(scores, positions, edf)
    estimate = float(scores @ scores) / count
    # The baseline takes more from correlated noise than its edf alone.
    estimate /= 1 - min(edf * (process.spectrum[0] - 1) / count, 0.5)
    variances = np.maximum(estimate * shape, profile.least_variance * profile.weights)
    is_known = profile.sigma is not None or (
        family.scale_rule != "free"
        and not np.ndim(error)
        and estimate < 1 + _CLEAR * np.std(scores**2) / np.sqrt(count)
    )
    if is_known:
        variances = np.full(size, (profile.sigma or 1.0) ** 2)
    elif family.scale_rule != "free":
        variances = np.maximum(variances, 1)
    about = variances / profile.weights, process, profile.positions, count
    error = error + 2 / count * (not is_known)
    if profile.is_white or is_rounding or not family.is_linear:
        return PeakNoise(*about, error)
    innovations = _innovations(scores, positions, process)
    innovations = (innovations - innovations.mean()) / (innovations.std() or 1.0)
    skew = float(np.mean(innovations**2 * innovations))
    error_of_skew = np.sqrt(6 / count)
    skew = (skew + error_of_skew) * (skew > _CLEAR * error_of_skew)
    return PeakNoise(*about, error, skew, _tails(innovations), step=profile.step)


def _shows_noise(values: Floats) -> Mask:
    """Of each three values in a row. Ties hide the noise, unless they are most of the curve."""
    is_tied = (values[:-2] == values[1:-1]) & (values[1:-1] == values[2:])
    return np.asarray(~is_tied | (is_tied.mean() > 0.5))


def _quiet(scores: Floats) -> float:
    """Their variance, which the lower quartile bounds if peaks reach most of them."""
    return min(quiet_variance(scores), _OVER_QUARTILE * float(np.quantile(scores**2, 0.25)))


def _allowed(profile: Profile, variance: float) -> float:
    if profile.sigma is not None:
        return profile.sigma**2
    family, least = profile.family, profile.least_variance * profile.weights.max()
    if family.is_discrete:
        # A free scale may be under 1, but values at a bound cannot show that it is.
        at_bound = float(np.isclose(np.c_[profile.y], family.bounds).any(axis=1).mean())
        least = max(at_bound, least) if family.scale_rule == "free" else 1.0
    return max(variance, least)


def _process(scores: Floats, positions: Floats, edf: float) -> Autoregression:
    """By Burg's method, within unbroken runs. The first lag pays the BIC, and the rest the AIC."""
    forward = backward = scores
    is_whole, is_next = np.ones(len(scores), bool), np.diff(positions) == 1
    partials, gains = list[float](), [0.0]
    while len(partials) < MOST_LAGS and len(gains) - np.argmax(gains) <= _LAG:
        is_whole = is_whole[1:] & is_next[: len(is_whole) - 1] & is_whole[:-1]
        forward, backward = forward[1:] * is_whole, backward[:-1] * is_whole
        count, total = int(is_whole.sum()), forward @ forward + backward @ backward
        if count < FEWEST_POINTS or not total > 0:
            break
        partial = 2 * float(forward @ backward / total)
        forward, backward = forward - partial * backward, backward - partial * forward
        # Taking out the baseline lowers each partial autocorrelation by about this much.
        partials.append(float(np.clip(partial + edf / len(scores), -0.99, 0.99)))
        if np.prod(1 - np.square(partials)) < _LEAST_NEW:
            break
        cost = 2 if len(partials) > 1 else np.log(len(scores))
        gains.append(gains[-1] - count * np.log1p(-(partials[-1] ** 2)) - cost)
    order = int(np.argmax(gains))
    return Autoregression.of_partials(np.array(partials[:order])) if order else WHITE


def _innovations(scores: Floats, positions: Floats, process: Autoregression) -> Floats:
    return process.whitener(positions, np.ones(len(scores)))(scores) if process.reach else scores


def _variance_shape(
    profile: Profile, points: Floats, scores: Floats, is_robust: bool = False
) -> tuple[Floats, Floats | float]:
    """A spline through the log variances of blocks, if it shows a change; and its own variance."""
    t = profile.t
    length = max(_BLOCK * (1 + is_robust), 2 * FEWEST_POINTS * len(points) // MOST_CELLS)
    if (count := len(points) // length) < FEWEST_POINTS:
        return np.ones(len(t)), 0.0
    blocks = scores[: count * length].reshape(count, length)
    places = t[points[: count * length]].reshape(count, length).mean(axis=1)
    squares = mad(blocks) ** 2 if is_robust else np.mean(blocks**2, axis=1)
    if profile.step:  # a block of equal values is not free of noise
        squares = np.maximum(squares, profile.least_variance * np.median(profile.weights))
    if not np.median(squares) > 1e-12 * squares.max():
        return np.ones(len(t)), 0.0
    logs = np.log(np.maximum(squares / np.median(squares), 1e-4))
    cells = Cells(places, np.ones(count))
    spline = fit_spline(cells, logs, np.zeros(count), 1 / length, is_correlated=False)
    curve = cells.fitted(spline)
    gain = count * np.log((np.var(logs) + 1e-12) / (np.var(logs - curve) + 1e-12))
    if gain < _CLEAR + np.log(count) * (spline.edf - 1):
        return np.ones(len(t)), 0.0
    return np.exp(np.interp(t, places, curve)), np.interp(t, places, spline.variance_at(places))


def _tails(scores: Floats) -> tuple[float, float] | None:
    """Student's t for the lower half, which has no peaks, if that is clearly not normal."""
    from scipy.special import betaln

    centred = scores - np.median(scores)
    squares = centred[centred < 0][: FEWEST_POINTS * MOST_CELLS] ** 2
    if len(squares) < FEWEST_POINTS or np.mean(squares**2) <= 3 * np.mean(squares) ** 2:
        return None
    df, scale = _TAIL_DFS[:, None], np.full((len(_TAIL_DFS), 1), np.median(squares))
    for _ in range(FEWEST_POINTS):
        weights = 1 / (df + squares / scale)
        scale = (weights @ squares / weights.sum(axis=1))[:, None]
    deviances = (df + 1) * np.log1p(squares / scale / df).mean(axis=1, keepdims=True)
    deviances += np.log(df * scale) + 2 * betaln(df / 2, 0.5)
    deviances = len(squares) * (deviances[:, 0] - np.log(2 * np.pi * squares.mean()) - 1)
    # The far tail is extrapolated, so it is the longest that the data allow.
    best, gain = int(np.argmax(deviances < deviances.min() + 2)), -deviances.min()
    return (float(df[best, 0]), float(np.sqrt(scale[best, 0]))) if gain > _CLEAR else None
