"""A variance that changes: along a variable or the mean, or from one level of `by` to the next."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavestat.core.arrays import Floats, normal_scores
from wavestat.core.covariates import Covariates
from wavestat.core.linalg import Matrix
from wavestat.core.noise.part import NoisePart, cost_beside, has_settled, support
from wavestat.core.noise.sigma import differences, running_median
from wavestat.core.noise.timeline import Timeline
from wavestat.core.points import FEWEST_POINTS, Points, rows_by_group

_BINS = 256  # at most, of equally many rows
_EASES = np.logspace(-2, 4, 25)  # the prior variance of the slowest cosine, over its noise
_STEPS = 12  # of Fisher scoring
QUIETEST = 0.01  # an sd, over their root mean square, so that no stretch takes all the weight
_SLIGHT = 1.5  # a ratio of sds that gains little as weights


@dataclass(frozen=True)
class VarianceCurve(NoisePart):
    kind = "heteroscedastic"

    variable: str  # a key of `Covariates.variable`
    name: str
    series: int | None  # the term whose groups have a curve each
    knots: list[Floats]
    sds: list[Floats]  # at the knots, over sigma
    edf: float
    is_slight: bool = False

    def describe(self) -> str:
        sds = np.concatenate(self.sds)
        return f"sd changes {sds.max() / sds.min():.1f}-fold with {self.name}"

    def parameters(self) -> dict[str, Any]:
        sds = np.concatenate(self.sds)
        return {"variance_follows": self.name, "sd_ratio": float(sds.max() / sds.min())}

    def df(self) -> float:
        return self.edf

    def variances(self, covariates: Covariates) -> Floats | float:
        values = covariates.variable(self.variable)
        if values is None:
            return 1.0
        sd = np.empty(len(values))
        pieces = rows_by_group(covariates.group(self.series), len(self.knots))
        for rows, knots, sds in zip(pieces, self.knots, self.sds, strict=True):
            sd[rows] = np.interp(values[rows], knots, sds)
        return sd**2


@dataclass(frozen=True)
class LevelSigmas(NoisePart):
    """Each level of a smooth's `by` has its own sigma, whatever `noise=` says."""

    kind = "white"

    series: int
    sds: Floats  # over sigma

    def describe(self) -> str:
        return "a sigma for each level"

    def parameters(self) -> dict[str, Any]:
        return {"level_sds": self.sds.tolist()}

    def df(self) -> float:
        return len(self.sds) - 1

    def variances(self, covariates: Covariates) -> Floats:
        return self.sds[covariates.group(self.series)] ** 2


def first_variance(
    timeline: Timeline, name: str, data: Floats, weights: Floats
) -> VarianceCurve | None:
    """A fit under even noise follows the loud stretches, and so hides them. It needs this first.

    Over a quarter of the points, the median second difference is blind to jumps, and the eighth to
    fast waves. Both are crude, so only a change that is more than slight counts.
    """
    points = timeline.points.reweighted(weights)
    if points.size < 4 * FEWEST_POINTS or timeline.series is not None:
        return None
    some, means = slice(None, None, points.size // (4 * _BINS) + 1), points.means(data)
    sizes = np.abs([differences(means, points, 2)[3:-3][some], differences(means, points, 8)[some]])
    reach = sizes.shape[1] // 8
    sds = np.min([running_median(own, reach)[reach:-reach] for own in sizes], axis=0)
    by_chance = 8 / np.sqrt(sizes.shape[1])  # about the range of their logs under even noise
    if not sds.all() or not (kept := support(np.ptp(np.log(sds)), np.log(_SLIGHT) + by_chance)):
        return None
    knots = points.t[4:-4][some][reach:-reach]
    return VarianceCurve(timeline.variable, name, None, [knots], [_scaled(sds**kept)], 0)


def _scaled(sds: Floats, quietest: float = QUIETEST) -> Floats:
    return np.maximum(sds / np.sqrt(np.mean(sds**2)), quietest)


def fit_variance(
    scores: Floats,
    says: Floats,
    last: Floats,
    covariates: Covariates,
    names: Mapping[str, str],
    is_named: bool,
    quietest: float,
) -> list[VarianceCurve]:
    """A curve along each variable in `names`, weighed by its likelihood. The main one is last.

    The curves are fitted to the scores' sizes. `says` is what the fit has left of each row; for
    the rest the row keeps the sd that it had, `last`, so that a fit cannot vouch for itself.
    """
    squares = scores**2
    if not squares.any():
        return []
    sizes = np.sqrt((squares / squares.mean() + 1e-8) * says)
    sizes += (1 - says) * last * np.sum(sizes / last) / (np.sum(says) + 1e-9)
    values = {key: np.asarray(covariates.variable(key)) for key in names}
    fits = {key: log_mean(Points.of(own), sizes) for key, own in values.items()}
    gains = np.array([fit.gain for fit in fits.values()])
    odds = np.exp((gains - gains.max()) / 2)
    kept = 1.0 if is_named else support(gains.max() + 2 * np.log(odds.mean()), cost_beside(says))
    if not kept:
        return []
    curves: list[VarianceCurve] = []
    for share, key in sorted(zip(kept * odds / odds.sum(), fits, strict=True)):
        fit, is_main = fits[key], len(curves) == len(fits) - 1
        trust = (
            1.0 if is_named else _keeps_mean(scores, np.interp(values[key], fit.knots, fit.logs))
        )
        share *= trust
        sds = _scaled(np.exp(share * fit.logs), quietest)
        is_marked = is_named or kept * trust * np.ptp(fit.logs) > np.log(_SLIGHT)
        is_slight = not (is_main and is_marked)
        curves.append(
            VarianceCurve(key, names[key], None, [fit.knots], [sds], share * fit.edf, is_slight)
        )
    return [own for own in curves if np.ptp(own.sds[0]) > 1e-6 or not own.is_slight]


def uneven_group(x: Matrix, scores: Floats) -> int | None:
    """The indicator among the (column, row) values whose rows differ most in their spread, if any.

    A noisy group would otherwise pass for long tails, and its effect would seem far too sure.
    """
    rows, counts = len(scores), np.asarray((x == 1).sum(axis=1)).ravel()
    is_indicator = counts == np.asarray((x != 0).sum(axis=1)).ravel()
    groups = np.flatnonzero(is_indicator & (np.minimum(counts, rows - counts) >= FEWEST_POINTS))
    if not len(groups):
        return None
    ranks = normal_scores(np.abs(scores).astype(np.float32))
    gains = (x[groups] @ (ranks - ranks.mean())) ** 2 / (counts * (1 - counts / rows))[groups]
    return int(groups[gains.argmax()]) if gains.max() > np.log(rows * len(groups) ** 2) else None


def _keeps_mean(scores: Floats, logs: Floats) -> float:
    """Hausman's check. Under skew the quiet rows are the low ones, and must not get the weight."""
    weights = np.exp(-2 * logs)
    pulls = (weights / weights.mean() - 1) * (scores - scores.mean())
    return float(1 - support(pulls.sum() ** 2 / (pulls @ pulls + 1e-300), 4))


@dataclass(frozen=True)
class LogMean:
    knots: Floats
    logs: Floats
    edf: float
    gain: float  # on a constant, in marginal deviance


def _with_step(means: Floats, logs: Floats, edf: float, noise: float) -> tuple[Floats, float]:
    """A walk that must take one large step wanders everywhere. So one step is averaged with it."""
    bins, counts, sums = len(means), np.arange(1, len(means)), np.cumsum(means)[:-1]
    levels = np.log([sums / counts, np.cumsum(means[::-1])[-2::-1] / counts[::-1]])
    best = np.argmin(counts * levels[0] + counts[::-1] * levels[1])
    step = np.where(np.arange(bins) <= best, *levels[:, best])
    deviances = [2 * np.sum(own + means / np.exp(own)) / noise for own in (logs, step)]
    share = support(deviances[0] + 2 * edf - deviances[1], 2 * np.log(bins))
    return logs + share * (step - logs), float(edf + share * (2 - edf))


def log_mean(points: Points, values: Floats) -> LogMean:
    """A gamma regression on a random walk in the ranks of t, averaged over the walk's variance.

    Its working weights are equal, so the cosine transform solves each step.
    """
    from scipy.fft import dct, idct

    rows, bins = len(values), min(len(values), _BINS)
    ranks = np.r_[0, np.cumsum(points.sums(np.ones(rows)))] * bins / rows

    def in_bins(sums: Floats) -> Floats:
        return (
            np.diff(np.interp(np.arange(bins + 1), ranks, np.r_[0, np.cumsum(sums)])) * bins / rows
        )

    means, squares = in_bins(points.sums(values)), in_bins(points.sums(values**2))
    logs, ease = np.full(bins, np.log(means.mean())), np.outer(_EASES, np.arange(1, bins) ** -2.0)
    gains, costs = ease / (1 + ease), np.log1p(ease).sum(axis=1)
    for _ in range(_STEPS):
        ratios = means / np.exp(logs)
        noise = np.mean(squares / np.exp(2 * logs) - 2 * ratios + 1) * bins / rows + 1e-12
        coefs = dct(logs + np.minimum(ratios - 1, 2), norm="ortho")
        evidence = gains @ coefs[1:] ** 2 / noise - costs
        chances = np.exp((evidence - evidence.max()) / 2)
        kept = chances @ gains / chances.sum()
        coefs[1:] *= kept
        last, logs = logs, idct(coefs, norm="ortho")
        if has_settled(last, logs):
            break
    logs, edf = _with_step(means, logs, float(kept.sum()), noise)
    # Knots that fall on one point merge, as its rows must share a variance.
    which = np.searchsorted(ranks, np.arange(bins) + 0.5 - 1e-9) - 1
    own, knot = np.unique(which, return_inverse=True)
    logs = np.bincount(knot, logs) / np.bincount(knot)
    return LogMean(points.t[own], logs - logs.mean(), edf, float(evidence.max()))
