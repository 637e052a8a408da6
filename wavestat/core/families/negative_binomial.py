"""Counts with the variance mean + mean^2 / theta."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.families.base import Fault
from wavestat.core.families.poisson import Poisson, count_faults, negative_binomial_terms

_THETAS = (1e-2, 1e6)  # the range searched; at its top, counts are Poisson


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    name = "negative_binomial"
    scale_rule = "one"

    theta: float = 2.0
    is_fixed: bool = False

    def variance(self, mean: Floats) -> Floats:
        return mean + mean**2 / self.theta

    def faults(self, y: Floats, weights: Floats | None) -> Iterator[Fault]:
        return count_faults(y)

    def squared_part(self) -> float:
        return 1 / self.theta

    def deviances(self, y: Floats, mean: Floats) -> Floats:
        from scipy.special import xlogy

        spread = (y + self.theta) * np.log1p(
            np.maximum((y - mean) / (mean + self.theta), -1 + 1e-16)
        )
        return 2 * (xlogy(y, y / mean) - spread)

    def stabilised(self, mean: Floats, margin: float) -> tuple[Floats, Floats]:
        root, moved = np.sqrt(self.theta), mean + margin
        return 2 * root * np.arcsinh(np.sqrt(moved) / root), self.variance(moved) ** -0.5

    def unstabilised(self, value: Floats, margin: float) -> Floats:
        return self.theta * np.sinh(np.maximum(value, 0) / (2 * np.sqrt(self.theta))) ** 2 - margin

    def log_likelihood(self, y: Floats, mean: Floats, weights: Floats, scale: float) -> float:
        return float(weights @ negative_binomial_terms(y, mean, self.theta))

    def refitted(self, y: Floats, mean: Floats, weights: Floats, edf: float) -> Self:
        """Cox and Reid's adjusted likelihood, which allows for the fit as REML does."""
        from scipy.optimize import minimize_scalar

        if self.is_fixed:
            return self
        every = slice(None, None, len(y) // 2**15 + 1)
        share, y, mean, weights = edf / len(y), y[every], mean[every], weights[every]

        def loss(log_theta: float) -> float:
            theta = np.exp(log_theta)
            adjustment = share / 2 * np.log1p(mean / theta).sum()
            return -float(weights @ negative_binomial_terms(y, mean, theta) + adjustment)

        best = minimize_scalar(loss, bounds=np.log(_THETAS), options={"xatol": 1e-4})
        return replace(self, theta=float(np.exp(best.x)))

    def df(self) -> int:
        return int(not self.is_fixed)

    def parameters(self) -> dict[str, float]:
        return {"theta": self.theta}
