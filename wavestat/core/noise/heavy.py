"""Long tails: Student's t, whose score turns outliers into ordinary values at full resolution."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.noise.outliers import detached
from wavestat.core.noise.part import NoisePart, cost_beside, support
from wavestat.core.noise.sigma import mad, spread
from wavestat.core.points import FEWEST_POINTS

_DFS = 1 / np.linspace(0.02, 1, 15)
_SLIGHT = 10  # df; lighter tails cost least squares under 6% of its efficiency
_ENOUGH = 2001  # quantiles, which stand for any number of values
_SORTED = 2**17  # values, at most
_STEPS = 10  # of EM


@dataclass(frozen=True)
class StudentTails(NoisePart):
    """Of the rows' scores, which are their residuals at weight 1."""

    kind = "heavy"

    degrees: float
    scale: float  # NaN if only the quantiles are known
    is_skewed: float  # from 0 to 1: how far the fit must keep the mean, and not the location
    scores: Floats  # evenly spaced quantiles
    is_slight: bool = False
    wild: Floats | None = None  # sizes of scores, over how far each is no part of the tail

    def describe(self) -> str:
        if np.isnan(self.scale):
            return "long tails"
        return f"{'skewed ' * bool(self.is_skewed)}Student tails with {round(self.degrees, 1):g} df"

    def parameters(self) -> dict[str, Any]:
        return {"df": self.degrees, "skewed": bool(self.is_skewed)}

    def df(self) -> float:
        return 1.0

    def tame(self, scores: Floats, for_mean: bool) -> Floats:
        """One step of Fisher scoring from the fit, which is least squares on these values.

        Under skew the tail belongs to the mean: to all of it, or at least to its level. A wild
        value belongs to neither.
        """
        if np.isnan(self.scale):
            return scores
        scores = scores * _in_tail(scores, self.wild)
        tamed = _influence(scores - self._centre(scores), self.degrees, self.scale)
        lost = scores - tamed
        return tamed + self.is_skewed * (lost if for_mean else lost.mean())

    def log_density(self, scores: Floats) -> float:
        centred = scores - self._centre(scores)
        return float(_log_densities(centred, np.array(self.degrees), self.scale).sum())

    def normal_scores(self, scores: Floats) -> Floats:
        from scipy.special import ndtri, stdtr

        t = (scores - self._centre(scores)) / self.scale
        return -np.sign(t) * ndtri(stdtr(self.degrees, -np.abs(t)) + 1e-300)

    def quantiles(self, levels: Floats) -> Floats:
        return np.quantile(self.scores, levels)

    def _centre(self, scores: Floats) -> float:
        if not self.is_skewed:
            return 0.0
        return self.is_skewed * _fit(_thinned(scores), np.array([self.degrees]))[0].item()


def fit_tails(
    scores: Floats, says: Floats, counted: Floats, count: float, is_named: bool, has_wild: bool
) -> StudentTails | None:
    """1 / df is shrunk to 0. Only a model that `has_wild` values can leave them out of its mean.

    `says` is what the fit has left of each row, and `counted` how far it can show the shape; both
    from 0 to 1. `count` is how many independent values the scores are worth.
    """
    some, shown = slice(None, None, len(scores) // _SORTED + 1), scores[counted > 0.5]
    wild = detached(shown) if has_wild and len(shown) > FEWEST_POINTS else None
    in_tail = says * _in_tail(scores, wild) + 1e-9
    sample = _thinned(scores[some], (in_tail * counted)[some] + 1e-12)
    count = min(count * counted.mean(), _SORTED)
    if mad(sample - np.median(sample)) <= 1e-9 * spread(sample):
        return None
    centres, scales = _fit(sample, _DFS)
    likelihoods = count * _log_densities(sample - centres, _DFS[:, None], scales).mean(axis=1)
    gain = 2 * likelihoods.max() + count * (np.log(2 * np.pi * sample.var()) + 1)
    wildest = 0.0 if wild is None else wild[1, -1]
    if not (kept := 1.0 if is_named else max(support(gain, cost_beside(says)), wildest)):
        return None
    degrees = 1 / (kept * np.average(1 / _DFS, weights=np.exp(likelihoods - likelihoods.max())))
    centre, scale = (value.item() for value in _fit(sample, np.array([degrees])))
    centred = scores[some] - centre
    lost = centred - _influence(centred, degrees, scale)
    mean, square = np.average([lost, lost**2], axis=1, weights=in_tail[some])
    skew = 0.0 if is_named else support(count * mean**2 / max(square - mean**2, 1e-300), 1)
    levels = np.linspace(0, 1, len(sample))
    table = np.quantile(scores, levels, method="weibull")
    is_slight = degrees > _SLIGHT and not (is_named or wildest)
    return StudentTails(float(degrees), scale, float(skew), table, bool(is_slight), wild)


def _in_tail(scores: Floats, wild: Floats | None) -> Floats | float:
    return 1.0 if wild is None else 1 - np.interp(np.abs(scores), *wild)


def student_deviance(scores: Floats) -> float:
    """-2 log likelihood at the best df, less n log(2 pi)."""
    sample = _thinned(scores[:: len(scores) // _SORTED + 1])
    centres, scales = _fit(sample, _DFS)
    best = _log_densities(sample - centres, _DFS[:, None], scales).mean(axis=1).max()
    return float(-len(scores) * (2 * best + np.log(2 * np.pi)))


def _thinned(scores: Floats, weights: Floats | None = None) -> Floats:
    """Evenly spaced quantiles."""
    if weights is not None:  # a value of no weight could still pull the last quantile far out
        scores, weights = (own[weights > 1e-8 * weights.max()] for own in (scores, weights))
    count, order = min(len(scores), _ENOUGH), np.argsort(scores)
    weights = np.ones(len(scores)) if weights is None else weights[order]
    places = (np.cumsum(weights) - weights / 2) / weights.sum()
    return np.interp((np.arange(count) + 0.5) / count, places, scores[order])


def _influence(values: Floats, degrees: float, scale: float) -> Floats:
    """Of each value on Student's location."""
    ratios = (values / scale) ** 2 / degrees
    return values / (1 + ratios) / max(float(np.mean((1 - ratios) / (1 + ratios) ** 2)), 0.25)


def _log_densities(values: Floats, degrees: Floats, scale: Floats | float) -> Floats:
    from scipy.special import betaln

    constant = betaln(degrees / 2, 0.5) + np.log(scale * np.sqrt(degrees))
    return -(degrees + 1) / 2 * np.log1p((values / scale) ** 2 / degrees) - constant


def _fit(values: Floats, degrees: Floats) -> tuple[Floats, Floats]:
    """The location and scale for each df, as columns, by EM."""
    centre = np.median(values)
    scale = mad(values - centre) + 1e-9 * spread(values) + 1e-150
    for _ in range(_STEPS):
        squares = (values - centre) ** 2
        weights = 1 / (degrees[:, None] + squares / scale**2)
        weights /= weights.sum(axis=1, keepdims=True)
        centre = (weights @ values)[:, None]
        scale = np.sqrt((weights * squares).sum(axis=1))[:, None] + 1e-150
    return centre, scale
