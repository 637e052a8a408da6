"""Long tails: Student's t, whose score turns outliers into ordinary values at full resolution."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from wavestat.core.arrays import Floats, local_mean
from wavestat.core.noise.part import Evidence, NoisePart
from wavestat.core.noise.sigma import mad
from wavestat.core.points import FEWEST_POINTS

_DFS = np.array([1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 15, 30])
_CLEAR = 10.0  # twice a log likelihood ratio; Gaussian noise passes it less than once in 1,000
# A fit takes the shoulders off long tails: about a unit of that evidence for so many edf.
_ABSORBED, _LEAST_CLEAR = 16.0, 4.0
_SPIKES = 3  # so few lone values are spikes of the curve, however large
_OUTLIER, _SHOULDER = 3.5, 2.0  # sds
_TALL, _MOST_TALL = 7.0, 6  # so few, so tall and all on one side, they look like a spectrum's lines
_MOST_SPENT = 0.55  # of the rows
_BULK = 0.7  # of the sd that differences show; less is a sign of the same
_LIGHTEST = 10  # df; lighter tails cost least squares under 6% of its efficiency
_SKEWED = 2.0  # standard errors between the mean and Student's location
_FAR = 20.0  # scales; a lognormal goes further once in 250
_ENOUGH = 2**13  # values to fit the distribution to


@dataclass(frozen=True)
class StudentTails(NoisePart):
    kind = "heavy"
    is_shape = True

    degrees: float
    scale: float  # of the innovations; NaN if only the quantiles are known
    is_skewed: bool  # then the fit still estimates the mean
    scores: Floats  # evenly spaced quantiles of the noise in a row of weight 1

    @classmethod
    def read(cls, evidence: Evidence, insist: bool, last: Any) -> Self | None:
        # A fit that follows most rows leaves residuals that are mostly zero, whatever the noise.
        if evidence.is_first or (
            evidence.edf > _MOST_SPENT * len(evidence.residuals) and not insist
        ):
            return None
        scores = innovations = evidence.scores
        if evidence.precision is not None:
            innovations = evidence.precision.innovations(evidence.residuals)
        every = slice(None, None, len(innovations) // _ENOUGH + 1)
        sample = np.sort(innovations[every])
        if (bulk := mad(sample - np.median(sample))) <= 1e-9 * np.ptp(sample):
            return None
        if not insist and last is None:
            is_long = evidence.is_one_series and evidence.points.size >= FEWEST_POINTS
            is_comparable = is_long and evidence.precision is None
            if is_comparable and bulk < _BULK * mad(evidence.free_scores[every]):
                return None
            calm = _without_features(innovations, evidence)
            squares = (calm - calm.mean()) ** 2
            if squares @ squares / len(calm) <= 3 * squares.mean() ** 2:
                return None  # without excess kurtosis the best t is the normal
            gaussian = -len(calm) * (np.log(2 * np.pi * calm.var() + 1e-300) + 1) / 2
            degrees, _, _, likelihood = _fit(calm)
            needed = max(_CLEAR - evidence.edf / _ABSORBED, _LEAST_CLEAR)
            if 2 * (likelihood - gaussian) < needed or degrees > _LIGHTEST:
                return None
        degrees, centre, scale, _ = _fit(sample)
        gaps = sample - centre - _scored(sample - centre, degrees, scale)
        gap = abs(sample.mean() - centre) * np.sqrt(len(sample)) / (gaps.std() + 1e-300)
        levels = np.linspace(0, 1, min(len(scores), 2001))
        table = np.quantile(scores, levels, method="weibull")
        is_skewed = gap > _SKEWED or (last is not None and last.is_skewed)
        return cls(degrees, scale, bool(is_skewed and not insist), table)

    def describe(self) -> str:
        if np.isnan(self.scale):
            return "long tails"
        return f"{'skewed ' * self.is_skewed}Student tails with {self.degrees:g} df"

    def parameters(self) -> dict[str, Any]:
        return {"df": self.degrees, "skewed": self.is_skewed}

    def df(self) -> float:
        return 1.0

    def tame(self, innovations: Floats, for_mean: bool) -> Floats:
        """One step of Fisher scoring from the fit, which is least squares on these values."""
        if np.isnan(self.scale):
            return innovations
        centre = _location(innovations, self.degrees, self.scale) if self.is_skewed else 0.0
        if self.is_skewed and for_mean:
            # The tail belongs to the mean, and only its far end is kept from ruling the slopes.
            cut = np.clip(innovations, *(centre + _FAR * self.scale * np.array([-1, 1])))
            return cut + (innovations.mean() - cut.mean())
        tamed = _scored(innovations - centre, self.degrees, self.scale)
        return tamed + (innovations.mean() - tamed.mean()) * self.is_skewed

    def log_density(self, innovations: Floats) -> float:
        centre = _location(innovations, self.degrees, self.scale) if self.is_skewed else 0.0
        return float(_log_densities(innovations - centre, np.array(self.degrees), self.scale).sum())

    def quantiles(self, levels: Floats) -> Floats:
        return np.quantile(self.scores, levels)


def _scored(values: Floats, degrees: float, scale: float) -> Floats:
    """Each value's influence on Student's location."""
    ratios = (values / scale) ** 2 / degrees
    return values / (1 + ratios) / max(float(np.mean((1 - ratios) / (1 + ratios) ** 2)), 0.25)


def _without_features(values: Floats, evidence: Evidence) -> Floats:
    """Leave out the outliers that look like a curve's: those with company, and a few more.

    Noise puts its outliers anywhere. A curve's narrow peaks have shoulders or come in bursts,
    and a curve that has some such peaks is likely to have others that show in one row only.
    """
    timeline, peaks = evidence.timeline, 0.0
    is_ordered = timeline is not None and timeline.points.rows <= 1.5 * timeline.points.size
    if timeline is not None:
        values = values[timeline.points.order(values)]
    if len(values) > _ENOUGH:
        values = np.concatenate([part[: _ENOUGH // 16] for part in np.array_split(values, 16)])
    if is_ordered:
        scores = (values - np.median(values)) / (mad(values - np.median(values)) + 1e-300)
        is_out, is_large = np.abs(scores) > _OUTLIER, np.abs(scores) > _SHOULDER
        beside = np.pad(scores, 1)
        has_shoulder = is_out & (
            np.maximum(beside[:-2] * np.sign(scores), beside[2:] * np.sign(scores)) > _SHOULDER
        )
        in_burst = is_out & (local_mean(1.0 * is_out, 4) > 2.5 / 9)
        chance = is_out.sum() * np.mean(is_large & ~is_out)
        peaks = max(np.sum(np.diff(1 * has_shoulder, prepend=0) > 0) - chance, 0)
        is_tall = (np.abs(scores) > _TALL) & ~has_shoulder
        if abs(np.sign(scores[is_tall]).sum()) == is_tall.sum():
            peaks += min(is_tall.sum(), _MOST_TALL) / 2
        is_feature = local_mean(1.0 * (has_shoulder | in_burst), 2) > 0
        values = values[~is_feature] if is_feature.mean() < 0.75 else values
    dropped = int(min(_SPIKES + 2 * peaks, len(values) // 4))
    return values[np.argsort(np.abs(values - np.median(values)))[:-dropped]]


def _location(values: Floats, degrees: float, scale: float) -> float:
    centre = float(np.median(values))
    for _ in range(5):
        centre = np.average(values, weights=1 / (degrees + ((values - centre) / scale) ** 2))
    return centre


def _log_densities(values: Floats, degrees: Floats, scale: Floats | float) -> Floats:
    from scipy.special import betaln

    constant = betaln(degrees / 2, 0.5) + np.log(scale * np.sqrt(degrees))
    return -(degrees + 1) / 2 * np.log1p((values / scale) ** 2 / degrees) - constant


def _fit(values: Floats) -> tuple[float, float, float, float]:
    """The df, location, scale and log likelihood of the best t, by EM for all df at once."""
    degrees, centre = _DFS[:, None], np.median(values)
    scale = mad(values - centre) + 1e-9 * np.ptp(values)
    for _ in range(8):
        squares = (values - centre) ** 2
        weights = 1 / (degrees + squares / scale**2)
        weights /= weights.sum(axis=1, keepdims=True)
        centre, scale = (
            (weights @ values)[:, None],
            np.sqrt((weights * squares).sum(axis=1))[:, None],
        )
    likelihoods = _log_densities(values - centre, degrees, scale).sum(axis=1)
    best = likelihoods.argmax()
    return (
        float(_DFS[best]),
        float(centre[best, 0]),
        float(scale[best, 0]),
        float(likelihoods[best]),
    )
