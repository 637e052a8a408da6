"""The response distributions, with their canonical links."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wavestat.core.arrays import Floats

Map = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Family:
    """The link is canonical, so `variance` is also the slope of `mean`."""

    name: str
    link_name: str
    link: Map
    mean: Map
    variance: Map
    top: float  # the largest possible mean

    @property
    def is_gaussian(self) -> bool:
        return self.name == "gaussian"

    def working(self, y: Floats, eta: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
        """The working residuals and weights of iteratively reweighted least squares."""
        mean = self.mean(eta)
        variance = self.variance(mean)
        return (y - mean) / variance, variance if weights is None else variance * weights

    def stabilised(self, mean: Floats, margin: float) -> tuple[Floats, Floats]:
        """A count's mean on the scale where its variance is constant, and the slope of that map.

        The margin moves the ends of the range outwards, so that the slope stays finite.
        """
        if self.top == np.inf:
            root = np.sqrt(mean + margin)
            return 2 * root, 1 / root
        angle = np.arcsin(np.sqrt((mean + margin) / (1 + 2 * margin)))
        return 2 * angle, 1 / np.sqrt((mean + margin) * (1 - mean + margin))

    def unstabilised(self, value: Floats, margin: float) -> Floats:
        if self.top == np.inf:
            return np.maximum(value, 0) ** 2 / 4 - margin
        return np.sin(np.clip(value, 0, np.pi) / 2) ** 2 * (1 + 2 * margin) - margin

    def log_likelihood(self, y: Floats, mean: Floats, weights: Floats) -> float:
        """For counts; a binomial's weights are its totals."""
        from scipy.special import gammaln, xlogy

        if self.top == np.inf:
            return float(weights @ (xlogy(y, mean) - mean - gammaln(y + 1)))
        hits, misses = weights * y, weights * (1 - y)
        ways = gammaln(weights + 1) - gammaln(hits + 1) - gammaln(misses + 1)
        return float(np.sum(ways + xlogy(hits, mean) + xlogy(misses, 1 - mean)))

    def deviance(self, y: Floats, mean: Floats, weights: Floats) -> float:
        if self.is_gaussian:
            return float(weights @ (y - mean) ** 2)
        return 2 * (self.log_likelihood(y, y, weights) - self.log_likelihood(y, mean, weights))


FAMILIES = {
    "gaussian": Family("gaussian", "identity", lambda m: m, lambda e: e, np.ones_like, np.inf),
    "poisson": Family(
        "poisson", "log", np.log, lambda e: np.exp(np.clip(e, -100, 100)), lambda m: m, np.inf
    ),
    "binomial": Family(
        "binomial",
        "logit",
        lambda m: np.log(m / (1 - m)),
        lambda e: 1 / (1 + np.exp(-np.clip(e, -30, 30))),
        lambda m: m * (1 - m),
        1.0,
    ),
}


def fit_glm(
    family: Family,
    y: Floats,
    design: Floats,
    offset: Floats | float,
    weights: Floats | None,
    steps: int = 25,
) -> Floats:
    """The coefficients of a plain generalised linear model; `design` has a row for each."""
    if family.is_gaussian:
        return least_squares(design, y - offset, weights)
    eta = family.link(0.5 * y + 0.5 * np.clip(y.mean(), 1e-6, family.top - 1e-6))
    for _ in range(steps):
        residuals, working_weights = family.working(y, eta, weights)
        coefs = least_squares(design, eta - offset + residuals, working_weights)
        eta, previous = coefs @ design + offset, eta
        if np.abs(eta - previous).max() < 1e-8:
            break
    return coefs


def least_squares(design: Floats, y: Floats, weights: Floats | None) -> Floats:
    weighted = design if weights is None else design * weights
    return scaled_inverse(weighted @ design.T) @ (weighted @ y)


def scaled_inverse(gram: Floats) -> Floats:
    """The pseudo-inverse of a Gram matrix, whatever the units of its variables."""
    scale = np.sqrt(np.maximum(np.diag(gram), 0))
    scale = np.outer(*[np.where(scale > 0, scale, 1.0)] * 2)
    return np.linalg.pinv(gram / scale, 1e-13, hermitian=True) / scale
