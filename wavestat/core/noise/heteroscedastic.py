"""A variance that changes: along a variable or the mean, or from one level of `by` to the next."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from wavestat.core.arrays import Floats, Ints, normal_scores
from wavestat.core.covariates import Covariates
from wavestat.core.noise.binned import equal_bins
from wavestat.core.noise.part import Evidence, NoisePart
from wavestat.core.noise.sigma import running_median
from wavestat.core.noise.spikes import local_sd
from wavestat.core.options import Options
from wavestat.core.points import FEWEST_POINTS, Points, rows_by_group
from wavestat.core.smoothing.pipeline import smooth

_CLEAR = 1e-3  # a p-value, corrected for the number of variables tried
_FEWEST_ROWS = 30
_FEW_ROWS = 1000  # in which the cautious test misses plain changes, and a trial fit is cheap
_WORTH_A_TRIAL = 0.01  # a p-value; the BIC of the trial has the last word
_RESOLVED_FROM = 2**16  # rows, so many that a peak hardly shows in their differences
_BIN = 6  # rows whose mean square is taken together
_ENOUGH = 2**14  # rows to test with
_OF_VARIANCE = Options(wavelets=("haar",), admits_plain=True)  # splines, unless it has steps
_MOST_BINS = 1024
_WILD = 5.0  # local sds beyond which a score is a feature or an outlier, and says nothing here
_WEAKEST = 1.5  # a smaller ratio of high variances to low ones gains nothing as weights


@dataclass(frozen=True)
class VarianceCurve(NoisePart):
    kind = "heteroscedastic"

    variable: str  # a key of `Covariates.variable`
    name: str
    series: int | None  # the term whose groups have a curve each
    knots: list[Floats]
    sds: list[Floats]  # at the knots, over sigma
    edf: float

    @classmethod
    def read(cls, evidence: Evidence, insist: bool, last: Any) -> Self | None:
        timeline = evidence.timeline
        # Differences need enough points. And if series share their jumps, those add up in them.
        if timeline and (timeline.points.size < FEWEST_POINTS or timeline.series is not None):
            timeline = None
        if timeline is None and evidence.is_first:
            return None
        left = evidence.scores
        if evidence.precision is not None:
            left = evidence.precision.innovations(evidence.residuals)
            left = left * np.sqrt(evidence.weights / evidence.precision.weights)
        is_free = timeline is not None and (evidence.is_first or evidence.is_one_series)
        scores = evidence.free_scores if is_free else left
        if len(scores) < _FEWEST_ROWS and not insist:
            return None
        if (
            timeline is not None
            and evidence.is_one_series
            and len(scores) <= _RESOLVED_FROM
            and not evidence.is_first
        ):
            # Peaks show in the differences, and would pass for noise that follows the mean.
            order, calm = timeline.points.order(scores), np.empty(len(scores))
            calm[order] = _without_wild(scores[order])
            scores = calm
        keys = [timeline.variable] if evidence.is_first and timeline else list(evidence.names)
        # The mean and the variables are tried on a sample, which is enough to choose among them.
        variables, some = (
            {key: evidence.covariates.variable(key) for key in keys},
            slice(None, None, len(scores) // _ENOUGH + 1),
        )
        binned = {key: _Bins.of(values, scores, some) for key, values in variables.items()}
        tests = {key: bins.test() for key, bins in binned.items()}
        if not evidence.is_first and len(left) <= _FEW_ROWS:
            ranked = {key: _rank_test(variables[key], left) for key in keys}
            tests = {
                key: min(tests[key], ranked[key] + np.log(_CLEAR / _WORTH_A_TRIAL)) for key in keys
            }
        # The mean is a function of the variables, so it wins only if it does clearly better.
        key = min(keys, key=lambda key: tests[key] / (1.5 if key == "mean" else 1))
        if not insist and tests[key] > np.log(_CLEAR / len(keys)):
            return None
        if insist and len(scores) < _FEWEST_ROWS:
            equal_bins(Points(np.arange(float(len(scores)))), 5, cls.kind)
        bins = binned[key] if some.step == 1 else _Bins.of(variables[key], scores, slice(None))
        knots, variances, edf = bins.curve()
        # Residuals dip at a curve's jumps, and in many rows even that is significant.
        low, high = np.quantile(variances, [0.05, 0.95])
        if not insist and high < _WEAKEST * low:
            return None
        sd = np.sqrt(variances / np.average(variances, weights=bins.counts))
        return cls(key, evidence.names[key], None, [knots], [sd], edf)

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


def _rank_test(values: Floats | None, scores: Floats) -> float:
    """The log p-value of Neyman's smooth test, on the ranks of the residuals' sizes.

    Features that the fit missed can pass it too. The BIC of a trial fit then tells them apart.
    """
    from scipy.special import chdtrc, ndtr

    assert values is not None
    sizes, places = normal_scores(np.abs(scores)), ndtr(normal_scores(values))
    cosines = np.cos(np.pi * np.arange(min(5, len(np.unique(places)))) * places[:, None])
    squares = (sizes @ np.linalg.qr(cosines)[0][:, 1:]) ** 2 / (sizes.var() + 1e-300)
    if not len(squares):
        return 0.0
    return float(np.log(2 * chdtrc([1, len(squares)], [squares[0], squares.sum()]).min() + 1e-300))


def _without_wild(scores: Floats) -> Floats:
    """The absolute scores, with ordinary ones in place of those far above their neighbours."""
    sizes = np.abs(scores)
    local = local_sd(sizes)
    is_wild = np.convolve(sizes > _WILD * local, np.ones(3), "same") > 0
    return np.where(is_wild, np.minimum(sizes, local), sizes)


@dataclass(frozen=True)
class _Bins:
    centres: Floats
    counts: Floats
    squares: Floats  # mean squares, with wild scores replaced
    sizes: Floats  # mean roots of the absolute scores, which long tails hardly disturb

    @classmethod
    def of(cls, values: Floats | None, scores: Floats, some: slice) -> _Bins:
        assert values is not None
        points, scores = Points.of(values[some]), scores[some]
        order = points.order(scores)
        scores, of_row = _without_wild(scores[order]), points.at_rows(np.arange(points.size))[order]
        size = max(min(_BIN, len(scores) // 8), len(scores) // _MOST_BINS, 1)
        first: Ints = np.searchsorted(of_row, np.arange(points.size))
        bins = np.unique(first * (len(scores) // size) // len(scores), return_inverse=True)[1][
            of_row
        ]
        counts = np.bincount(bins)
        offsets = points.t[of_row] - points.t[0]
        means = (np.bincount(bins, v) / counts for v in (offsets, scores**2, np.sqrt(scores)))
        return cls(points.t[0] + next(means), 1.0 * counts, *means)

    def test(self) -> float:
        """The log p-value of F tests for a trend and for differences among stretches.

        The loudest eighth of the stretches is left out: a short burst may well be the curve's.
        """
        from scipy.special import fdtrc

        count = int(np.clip(len(self.sizes) // 3, 3, max(8, len(self.sizes) // 32)))
        if len(self.sizes) < 2 * count or np.ptp(self.sizes) == 0:
            return 0.0
        stretch = np.arange(len(self.sizes)) * count // len(self.sizes)
        mass = np.bincount(stretch, self.counts)
        means = np.bincount(stretch, self.counts * self.sizes) / mass
        kept = np.sort(np.argsort(means)[: count - count // 8])
        inside = np.isin(stretch, kept)
        df = inside.sum() - len(kept)
        noise = (self.counts * (self.sizes - means[stretch]) ** 2)[inside].sum() / df + 1e-300
        mass, place = mass[kept], kept - np.average(kept, weights=mass[kept])
        means = means[kept] - np.average(means[kept], weights=mass)
        trend = (mass @ (place * means)) ** 2 / (mass @ place**2)
        pvalues = fdtrc(
            [1, len(kept) - 1], df, np.array([trend, mass @ means**2 / (len(kept) - 1)]) / noise
        )
        return float(np.log(2 * pvalues.min() + 1e-300))

    def curve(self) -> tuple[Floats, Floats, float]:
        """The variance at the bins' centres, and the edf of its fit."""
        # A bin of nearly zero would pass for a spike among the logs.
        typical = running_median(self.squares, min(4, len(self.squares) - 1))
        logs = np.log(self.squares + 0.3 * typical + 1e-6 * self.squares.mean())
        if len(logs) < 8:
            return self.centres, np.exp(logs), len(logs) - 1.0
        ranks = np.cumsum(self.counts) - self.counts / 2
        fit = smooth(logs, Points(ranks, None, self.counts), _OF_VARIANCE)
        return self.centres, np.exp(fit.curve), fit.edf() - 1
