"""Stationary series that resemble a given one, for the null distribution of a test.

A series has NaN in its gaps. Several are the rows of an array, and have the same gaps.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from wavestat.core.arrays import Floats, Mask, normal_scores

_WARM_UP = 500  # steps
_TRIAL = 2**13  # values, to see what correlation some surrogates have
_CORRECTIONS = 6
_NEARBY = 6  # steps on each side of a spike


@dataclass(frozen=True)
class Autoregression:
    partials: Floats  # autocorrelations
    shocks: Floats

    @classmethod
    def of(cls, values: Floats, order: int | None = None) -> Autoregression:
        """By default, BIC chooses the order."""
        values = values - np.nanmean(values)
        seen = values[~np.isnan(values)]
        best, partials, criterion, least = cls(np.zeros(0), seen), list[float](), 0.0, 0.0
        for partial, shocks in _burg(values[None], order or int(2 * np.log2(len(seen)))):
            if partials and 2 * len(shocks) < len(seen):
                break
            partials.append(partial)
            criterion += len(shocks) * np.log1p(-(partial**2)) + np.log(len(seen))
            if criterion < least or order:
                best, least = cls(np.array(partials), shocks), criterion
        return best

    def draw(self, rng: np.random.Generator, count: int, length: int) -> Floats:
        """As (series, step), from its own shocks in a random order."""
        from scipy.signal import lfilter

        polynomial = np.ones(1)
        for partial in self.partials:
            polynomial = np.r_[polynomial, 0] - partial * np.r_[0, polynomial[::-1]]
        shocks = rng.choice(self.shocks - self.shocks.mean(), (count, _WARM_UP + length))
        return lfilter([1], np.r_[polynomial, 0], shocks)[:, _WARM_UP:]


def _burg(series: Floats, order: int) -> Iterator[tuple[float, Floats]]:
    """Each partial autocorrelation of the pooled rows, and the shocks that it leaves."""
    forward = backward = series
    for _ in range(order):
        forward, backward = forward[:, 1:], backward[:, :-1]
        is_seen = ~np.isnan(forward + backward)
        a, b = forward[is_seen], backward[is_seen]
        partial = 2 * (a @ b) / (a @ a + b @ b + 1e-300) * (1 - 1e-9)
        forward, backward = forward - partial * backward, backward - partial * forward
        yield partial, forward[is_seen]


@dataclass(frozen=True)
class Surrogates:
    """They have a series' very values and gaps, in the order of an autoregression's ranks.

    So skew, ties and outliers are kept. A lone spike has the rank of its neighbours, since its own
    would put it on the top of a hill.
    """

    is_seen: Mask
    ranked: Floats  # the values
    process: Autoregression

    @classmethod
    def of(cls, values: Floats, rng: np.random.Generator, order: int | None = None) -> Surrogates:
        """The autoregression is that of the normal scores, corrected for what ranking loses.

        The surrogates then have the series' partial autocorrelations (after Kugiumtzis, 2002).
        """
        is_seen = ~np.isnan(values)
        rest = _without_spikes(values[is_seen])
        centred, scores = np.full((2, len(values)), np.nan)
        centred[is_seen], scores[is_seen] = rest - rest.mean(), normal_scores(rest)
        process, seed = Autoregression.of(scores, order), rng.integers(2**63)

        def fishers_z(series: Floats) -> Floats:
            return np.arctanh([partial for partial, _ in _burg(series, len(process.partials))])

        wanted, count = fishers_z(centred[None]), -(-_TRIAL // len(values))
        least, trial, ranked = np.inf, process, np.sort(centred[is_seen])
        for _ in range(_CORRECTIONS):
            drawn = cls(is_seen, ranked, trial).draw(np.random.default_rng(seed), count)
            if (miss := wanted - fishers_z(drawn)) @ miss >= least:
                break
            least, process = miss @ miss, trial
            trial = replace(process, partials=np.tanh(np.arctanh(process.partials) + miss))
        return cls(is_seen, values[is_seen][np.lexsort([rng.random(len(rest)), rest])], process)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        seen = np.flatnonzero(self.is_seen)
        drawn = self.process.draw(rng, count, len(self.is_seen))[:, seen]
        drawn += 1e-9 * rng.random(drawn.shape)  # ties fall in no order
        series = np.full((count, len(self.is_seen)), np.nan)
        np.put_along_axis(series, seen[drawn.argsort(axis=1)], self.ranked, axis=1)
        return series


def _without_spikes(values: Floats) -> Floats:
    """A lone spike stands beyond both its neighbours by twice any other step nearby."""
    from scipy.ndimage import correlate1d, maximum_filter1d, median_filter

    beyond = np.abs(values - median_filter(values, 3, mode="mirror"))
    steps = np.pad(np.abs(np.diff(values)), _NEARBY + 1)
    largest = maximum_filter1d(steps, _NEARBY, origin=-(_NEARBY // 2))  # of those from here on
    limit = np.maximum(largest[: len(values)], largest[_NEARBY + 2 :][: len(values)])
    return np.where(beyond > 2 * limit, correlate1d(values, [0.5, 0, 0.5], mode="mirror"), values)


def detrended(series: Floats) -> Floats:
    """Each row less its straight line."""
    steps, is_seen = np.arange(series.shape[1]), ~np.isnan(series[0])
    steps = steps - steps[is_seen].mean()
    seen, x = series[:, is_seen], steps[is_seen]
    return series - seen.mean(axis=1, keepdims=True) - np.outer(seen @ x / (x @ x), steps)
