"""The protocol of a family: all that the fitting loop may ask about the response."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from wavestat.core.arrays import Floats, Mask
from wavestat.core.families.links import Link, find_link

_AT_BOUNDS = 0.05  # share of the rows
_EDGE = (
    1e-4  # of the way in from the end of a link's range: near, but with weights that stay finite
)


class Fault(NamedTuple):
    """Rows whose response the family cannot have."""

    rows: Mask
    what: str
    remedy: str


@dataclass(frozen=True)
class Family:
    """A row of weight w has the variance `scale * variance(mean) / w`.

    A subclass gives the class variables, and the methods that raise here.
    """

    name: ClassVar[str]
    bounds: ClassVar[tuple[float, float]] = (0.0, np.inf)  # of the mean
    is_discrete: ClassVar[bool] = False
    has_totals: ClassVar[bool] = False  # whether successes and failures may be its response
    # "free": estimated. "tested": 1, unless it is clearly more. "one": always 1.
    scale_rule: ClassVar[str] = "free"
    noises: ClassVar[tuple[str, ...]] = ("correlated", "heavy")  # all, if it is linear

    link_name: str = "log"

    def variance(self, mean: Floats) -> Floats:
        raise NotImplementedError

    def deviances(self, y: Floats, mean: Floats) -> Floats:
        """The deviance of each row, at weight 1."""
        raise NotImplementedError

    def distribution(self, mean: Floats, variance: Floats, weights: Floats) -> tuple[Any, Any]:
        """A frozen SciPy distribution of some multiple of a new row, and that multiple."""
        raise NotImplementedError

    def stabilised(self, mean: Floats, margin: float) -> tuple[Floats, Floats]:
        """The mean on the scale where its variance is constant, and the slope of that map.

        The margin moves the ends of the range outwards, so that the slope stays finite.
        """
        raise NotImplementedError

    def unstabilised(self, value: Floats, margin: float) -> Floats:
        raise NotImplementedError

    def faults(self, y: Floats, weights: Floats | None) -> Iterator[Fault]:
        raise NotImplementedError

    def log_likelihood(self, y: Floats, mean: Floats, weights: Floats, scale: float) -> float:
        law, multiple = self.distribution(mean, scale * self.variance(mean) / weights, weights)
        return float(np.sum(law.logpdf(y * multiple) + np.log(multiple)))

    def refitted(self, y: Floats, mean: Floats, weights: Floats, edf: float) -> Self:
        """With its own parameters estimated, given the means."""
        return self

    def parameters(self) -> dict[str, float]:
        return {}

    def df(self) -> int:
        """How many of its parameters are estimated."""
        return len(self.parameters())

    def squared_part(self) -> float:
        """The multiple of the mean's square in the variance. Its skew stays as the mean grows."""
        return 0.0

    def shows_dispersion(self, y: Floats, weights: Floats) -> bool:
        """Whether these data can tell the scale."""
        return True

    @property
    def link(self) -> Link:
        return find_link(self.link_name)

    @property
    def is_linear(self) -> bool:
        """Whether least squares on y itself is the fit."""
        return False

    @property
    def is_unbounded(self) -> bool:
        """Whether the link lets the predictor take any value."""
        return not np.isfinite(self._domain).any()

    def mean(self, eta: Floats) -> Floats:
        low, high = self.bounds
        return np.clip(self.link.mean(eta), low + 1e-200, high - 1e-13)

    def start(self, y: Floats, weights: Floats) -> Floats:
        """A linear predictor to start from, with every mean inside the range."""
        low, high = self.bounds
        level = np.clip(np.average(y, weights=weights), low + 1e-200, high - 1e-6)
        return self.link.of(0.5 * np.clip(y, low, high) + 0.5 * (level if y.any() else 1e-6))

    def working(self, y: Floats, eta: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The working residuals and weights of iteratively reweighted least squares."""
        inside = self.inside(eta, y)
        mean, slope = self.mean(inside), self.link.slope(inside)
        residuals = (y - mean) / slope
        if inside is not eta:
            residuals += inside - eta
        return residuals, weights * slope * (slope / self.variance(mean))

    def can_straighten(self, y: Floats) -> bool:
        """Not if many rows are at a bound: the family's own tail would pass for a long one."""
        return bool(np.mean(np.isin(y, self.bounds)) <= _AT_BOUNDS)

    def straightened(self, y: Floats, eta: Floats) -> Floats:
        """Deviance residuals on the working scale: as large as working ones, but not skewed."""
        inside = self.inside(eta, y)
        mean = self.mean(inside)
        squares = np.maximum(self.deviances(y, mean), 0) * self.variance(mean)
        return np.sign(y - mean) * np.sqrt(squares) / self.link.slope(inside)

    def inside(self, eta: Floats, y: Floats) -> Floats:
        """`eta` itself, unless the link lets it reach a mean that the family cannot have."""
        low, high = self._domain
        if self.is_linear or not len(eta) or self.is_unbounded:
            return eta
        typical = float(self.link.of(np.clip(y.mean(), 1e-100, self.bounds[1] - 1e-6)))
        low, high = (
            end + _EDGE * (typical - end) if np.isfinite(end) else end for end in (low, high)
        )
        return eta if low <= eta.min() and eta.max() <= high else np.clip(eta, low, high)

    @cached_property
    def _domain(self) -> list[float]:
        with np.errstate(all="ignore"):
            ends = self.link.of(np.array([0.0, self.bounds[1]]))
        return sorted(np.where(np.isnan(ends), -np.inf, ends))
