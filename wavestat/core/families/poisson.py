"""Counts whose variance is their mean, or a multiple of it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavestat.core.arrays import Floats, Mask
from wavestat.core.families.base import Family, Fault

_NEARLY_POISSON = 1 + 1e-6


def count_faults(counts: Floats) -> Iterator[Fault]:
    remedy = "Counts are whole numbers from 0 up; for a rate, pass exposure= or offset=."
    yield Fault(counts < 0, "a negative count", remedy)
    yield Fault(_is_fractional(counts), "a fractional count", remedy)


def _is_fractional(counts: Floats) -> Mask:
    return np.abs(counts - np.round(counts)) > 1e-8 * (1 + counts)


def negative_binomial_terms(y: Floats, mean: Floats, size: Floats | float) -> Floats:
    """Log probabilities, for the variance mean + mean^2 / size."""
    from scipy.special import betaln, xlogy

    ways = -betaln(y + 1, size) - np.log(y + size)
    return ways - size * np.log1p(mean / size) + xlogy(y, mean / (mean + size))


@dataclass(frozen=True)
class Poisson(Family):
    name = "poisson"
    is_discrete = True
    scale_rule = "tested"

    def variance(self, mean: Floats) -> Floats:
        return mean

    def deviances(self, y: Floats, mean: Floats) -> Floats:
        from scipy.special import kl_div

        return 2 * kl_div(y, mean)

    def distribution(self, mean: Floats, variance: Floats, weights: Floats) -> tuple[Any, Any]:
        from scipy.stats import nbinom

        ratio = np.maximum(weights * variance / mean, _NEARLY_POISSON)
        return nbinom(weights * mean / (ratio - 1), 1 / ratio), weights

    def stabilised(self, mean: Floats, margin: float) -> tuple[Floats, Floats]:
        root = np.sqrt(mean + margin)
        return 2 * root, 1 / root

    def unstabilised(self, value: Floats, margin: float) -> Floats:
        return np.maximum(value, 0) ** 2 / 4 - margin

    def faults(self, y: Floats, weights: Floats | None) -> Iterator[Fault]:
        """A rate will do, if its weights are the exposures that make it a count."""
        counts = y if weights is None else y * weights
        return count_faults(y if _is_fractional(counts).any() else counts)

    def log_likelihood(self, y: Floats, mean: Floats, weights: Floats, scale: float) -> float:
        """Above a scale of 1, that of the negative binomial with this variance."""
        from scipy.special import gammaln, xlogy

        if _is_fractional(y).any() and not _is_fractional(y * weights).any():  # counts over weights
            y, mean, weights = y * weights, mean * weights, np.ones(len(y))
        if scale > _NEARLY_POISSON:
            return float(weights @ negative_binomial_terms(y, mean, mean / (scale - 1)))
        return float(weights @ (xlogy(y, mean) - mean - gammaln(y + 1)))


@dataclass(frozen=True)
class QuasiPoisson(Poisson):
    name = "quasipoisson"
    scale_rule = "free"

    def faults(self, y: Floats, weights: Floats | None) -> Iterator[Fault]:
        yield Fault(y < 0, "a negative value", "This family is for values from 0 up.")

    def distribution(self, mean: Floats, variance: Floats, weights: Floats) -> tuple[Any, Any]:
        """Less variance than a count's comes from counting in smaller units."""
        return super().distribution(mean, variance, np.maximum(weights, mean / variance))
