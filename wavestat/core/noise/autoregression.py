"""Autoregressions: fitting one, its correlations and spectrum, and what neighbours predict."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.linalg import Whitener

FREQUENCIES = np.linspace(0, np.pi, 4097)
MOST_LAGS = 26  # two years of months
STRONGEST = 0.995  # partial autocorrelation; a random walk has no stationary likelihood
_NUGGET_REACH = 5
_TARGETS_AT_ONCE = 512


@dataclass(frozen=True)
class Autoregression:
    """x[i] = coefs[0] x[i - 1] + coefs[1] x[i - 2] + ... + an innovation."""

    coefs: Floats

    @classmethod
    def of_partials(cls, partials: Floats) -> Autoregression:
        return cls(reduce(_extended, partials, np.empty(0)))

    @classmethod
    def fit(cls, products: Floats, n: float, cost: float, least: int = 0) -> Autoregression:
        """From the autocovariances, to the order that pays `cost` in deviance for each lag."""
        partials = partial_autocorrelations(products)
        losses = np.r_[0, np.cumsum(n * np.log1p(-(partials**2)) + cost)]
        return cls.of_partials(partials[: least + losses[least:].argmin()])

    @cached_property
    def _power(self) -> Floats:
        return np.abs(np.fft.rfft(np.r_[1, -self.coefs], 2 * len(FREQUENCIES) - 2)) ** -2.0

    @cached_property
    def spectrum(self) -> Floats:
        """On [0, pi], with mean 1."""
        return self._power / np.fft.irfft(self._power)[0]

    @cached_property
    def autocorrelation(self) -> Floats:
        """At lags 0, 1, ..., up to where it has died away."""
        values = np.fft.irfft(self.spectrum)[: len(FREQUENCIES)]
        return values[: np.flatnonzero(np.abs(values) > 1e-9)[-1] + 1]

    @property
    def reach(self) -> int:
        """How many neighbours on one side say all that there is to say about a value."""
        return len(self.coefs)

    def at(self, lags: Floats) -> Floats:
        """The correlation of values so far apart."""
        return np.interp(lags, np.arange(len(self.autocorrelation)), self.autocorrelation, right=0)

    def whitener(self, positions: Floats, weights: Floats) -> Whitener:
        return Whitener.of_series(self.at, self.reach, positions, weights)


@dataclass(frozen=True)
class Decay(Autoregression):
    """AR(1) in continuous time, beside white noise that has the share `nugget` of the variance."""

    nugget: float

    @cached_property
    def spectrum(self) -> Floats:
        return self.nugget + (1 - self.nugget) * Autoregression(self.coefs).spectrum

    @property
    def reach(self) -> int:
        return _NUGGET_REACH if self.nugget else 1

    def at(self, lags: Floats) -> Floats:
        return np.where(lags > 0, (1 - self.nugget) * self.coefs[0] ** lags, 1.0)


def partial_autocorrelations(products: Floats) -> Floats:
    """By Levinson's recursion, from the autocovariances at lags 0, 1, ..."""
    (partials, coefs), variance = np.zeros((2, len(products) - 1)), float(products[0])
    for order in range(len(partials)):
        left = float(products[order + 1] - coefs[:order] @ products[order:0:-1])
        partial = min(max(left / max(variance, 1e-300), -STRONGEST), STRONGEST)
        coefs[:order] -= partial * coefs[:order][::-1]
        partials[order] = coefs[order] = partial
        variance *= 1 - partial**2
    return partials


def _extended(coefs: Floats, partial: float) -> Floats:
    return np.append(coefs - partial * coefs[::-1], partial)


def lag_products(values: Floats, positions: Floats, most: int) -> Floats:
    """The autocovariances about zero up to this lag, of values on a lattice with holes."""
    steps = np.minimum(np.diff(positions, prepend=positions[0]), most + 1)
    slots = np.cumsum(steps).astype(int)
    filled = np.zeros(slots[-1] + most + 1)
    filled[slots] = values
    if slots[-1] >= len(values):
        # Zeros in the holes would pass for a white part of the noise. Predictions do so less.
        holes = np.setdiff1d(np.arange(slots[-1]), slots)
        # A longer gap parts two series. Their tails fade into it, and nothing is missing there.
        is_missing = steps[np.searchsorted(slots, holes)] <= most
        products = _products(filled, most)
        pairs = _products(np.isin(np.arange(len(filled)), slots) * 1.0, 1)
        first = np.clip(products[1] * pairs[0] / max(products[0] * pairs[1], 1e-300), -0.95, 0.95)
        model = Autoregression(np.array([first]))
        for _ in range(3):
            filled[holes], doubt = krige(model.at, model.reach, slots, values, holes)
            products = _products(filled, most)
            products[0] += doubt[is_missing].sum() * np.mean(values**2) / 2
            model = Autoregression.fit(products, len(values), 2.0, least=1)
        return products / (len(values) + is_missing.sum())
    return _products(filled, most) / len(values)


def _products(values: Floats, most: int) -> Floats:
    return np.array([values[lag:] @ values[: len(values) - lag] for lag in range(most + 1)])


def krige(
    covariance: Callable[[Floats], Floats],
    reach: int,
    positions: Floats,
    values: Floats,
    targets: Floats,
) -> tuple[Floats, Floats]:
    """The best linear prediction from the nearest values on each side, and its variance."""
    count = min(2 * reach + 2, len(positions))
    starts = np.clip(np.searchsorted(positions, targets) - reach - 1, 0, len(positions) - count)
    total = covariance(np.zeros(1))
    means, variances = np.empty((2, len(targets)))
    for first in range(0, len(targets), _TARGETS_AT_ONCE):
        part = slice(first, first + _TARGETS_AT_ONCE)
        near = starts[part, None] + np.arange(count)
        places = positions[near]
        among = covariance(np.abs(places[:, :, None] - places[:, None, :]))
        shared = covariance(np.abs(places - targets[part, None]))
        shares = np.linalg.solve(among + 1e-11 * total * np.eye(count), shared[..., None])[..., 0]
        means[part] = (shares * values[near]).sum(axis=1)
        variances[part] = total - (shares * shared).sum(axis=1)
    return means, np.maximum(variances, 0)
