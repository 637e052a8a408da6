"""One curve's observations, with the rest of its model taken out."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.families import Family
from wavestat.core.families.gaussian import Gaussian
from wavestat.core.inference.fitted import Fitted
from wavestat.core.noise.sigma import is_coarse
from wavestat.core.points import Points
from wavestat.core.terms.curves import Curve

_ANSCOMBE = 0.375  # of one event


@dataclass(frozen=True)
class Profile:
    """Means at rising, distinct t. Each has the variance scale * family.variance(mean) / weight."""

    t: Floats
    y: Floats
    weights: Floats
    family: Family
    sign: int = 1  # -1 if dips are sought
    sigma: float | None = None  # if the user gave it

    @property
    def is_white(self) -> bool:
        """Whether the user said so, as a given sigma does."""
        return self.sigma is not None

    @cached_property
    def positions(self) -> Floats:
        return Points(self.t).positions

    @cached_property
    def margin(self) -> float:
        if self.family.is_discrete:
            # Anscombe's margin would leave a single trial a third of the variance that is assumed.
            return _ANSCOMBE / (float(np.median(self.weights)) + 3 * self.family.has_totals)
        return 1e-9 * float(np.abs(self.y).mean())

    def stabilised(self, mean: Floats) -> tuple[Floats, Floats]:
        """On the scale where the variance is constant and peaks point up, with that map's slope."""
        value, slope = self.family.stabilised(np.clip(mean, *self.family.bounds), self.margin)
        return self.sign * value, self.sign * slope

    def mean(self, values: Floats) -> Floats:
        """The inverse of `stabilised`."""
        mean = self.family.unstabilised(self.sign * values, self.margin)
        return np.clip(mean, *self.family.bounds)

    def inside(self, mean: Floats, rows: float) -> Floats:
        """Off the family's bounds: so many rows cannot show that a mean is at one."""
        low, high = self.family.bounds
        edge = self.margin / rows
        return np.clip(mean, low if self.family.is_linear else max(low, 0) + edge, high - edge)

    def variance(self, mean: Floats) -> Floats:
        """A baseline is a local mean, so it is kept further from a bound."""
        return self.family.variance(self.inside(mean, np.sqrt(len(self.t))))

    @cached_property
    def values(self) -> Floats:
        return self.stabilised(self.y)[0]

    @cached_property
    def rounding(self) -> float:
        """The least sd that a value is given, so that data without noise can be divided by it."""
        return float(1e-7 * np.ptp(self.values) + 1e-13 * np.abs(self.values).max()) or 1e-50

    @cached_property
    def levels(self) -> Floats:
        """The values in whole units of `rounding`, so that those that were tied are equal."""
        return np.round((self.values - self.values[0]) / self.rounding)

    @cached_property
    def step(self) -> float:
        """Of the grid, if the values are so coarsely rounded that they flicker on it; else 0."""
        if self.is_white or not self.family.is_linear or not is_coarse(self.levels):
            return 0.0
        return self.rounding * float(np.diff(np.unique(self.levels)).min())

    @property
    def least_variance(self) -> float:
        return max(self.step**2 / 12, self.rounding**2)


@dataclass(frozen=True)
class CurveInModel:
    """A row's predictor is `rest + multiplier * link(the profile's mean at its point)`."""

    profile: Profile
    point: Ints
    rest: Floats
    multiplier: Floats | float

    @classmethod
    def of(cls, fitted: Fitted, term: int, curve: Curve, rows: Ints, sign: int) -> CurveInModel:
        """From the observed y and the prior weights: the fit may have taken peaks for noise."""
        fit, values = fitted.fit, fitted.rows.terms[term].take(rows)
        assert values.t is not None
        family, predictor, t = fit.family, fitted.predictor[rows], values.t
        prior = np.ones(len(t)) if fit.weights is None else fit.weights[rows]
        residuals, weights = family.working(fit.y[rows], predictor, prior)
        own, z = curve.at(t), 1.0 if values.z is None else values.z[0]
        if values.z is None:  # the other terms are held at their means
            own = own + np.average(predictor - own, weights=prior)
            mean, slope = family.mean(own), family.link.slope(own)
            y, weights = mean + slope * residuals, weights / slope * family.variance(mean) / slope
            if family.is_linear:  # so that equal values stay equal
                y = fit.y[rows] - (predictor - own)
        else:  # a coefficient has no scale but the link's
            family, weights = Gaussian(), weights * z**2
            y = own + residuals / np.where(z == 0, 1, z)
        if curve.cycle is not None:  # it is cut where no peak is, so that one may cross the seam
            t = t + curve.cycle[1] * (t < t[np.argmin(sign * own)])
        is_seen = weights > 0
        points = Points.of(t[is_seen], weights[is_seen])
        sigma = fit.sigma if fit.sigma_method == "given" else None
        profile = Profile(points.t, points.means(y[is_seen]), points.weights, family, sign, sigma)
        point = np.minimum(np.searchsorted(points.t, t), points.size - 1)
        return cls(profile, point, predictor - z * own, z)
