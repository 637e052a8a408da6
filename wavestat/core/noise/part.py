"""The protocol of a noise: what each part answers, and the evidence that it is read from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.covariates import Covariates
from wavestat.core.noise.precision import Precision
from wavestat.core.noise.sigma import differences
from wavestat.core.noise.timeline import Timeline
from wavestat.core.points import Points


@dataclass(frozen=True)
class Evidence:
    """What a fit leaves, under the parts of the noise that have been read so far."""

    residuals: Floats  # with any lone spikes of the curves handed back
    curve: Floats | float  # the part of the fit that runs along the timeline
    weights: Floats
    edf: float
    covariates: Covariates
    names: Mapping[str, str]  # of the variables that the noise may follow, by their keys
    timeline: Timeline | None
    is_first: bool  # the fit is a plain spline, which has left the features and taken slow noise
    is_one_series: bool  # nothing but the curve along the timeline was smoothed
    curve_edf: float | None  # of that curve; None if there is none that is free to follow the noise
    is_same_series: bool = False  # as at the first reading, with the same weights
    may_correlate: bool = True  # False if correlation would tie too many groups together
    is_tamed: bool = False  # whether the fit was made under long tails
    precision: Precision | None = None  # of the noise that was last fitted, if it was correlated

    @property
    def scores(self) -> Floats:
        """The residuals of rows of weight 1, enlarged by what the fit took from them."""
        n = len(self.residuals)
        return self.residuals * np.sqrt(self.weights * n / max(n - self.edf, n / 4))

    @cached_property
    def points(self) -> Points:
        assert self.timeline is not None
        return self.timeline.points.reweighted(self.weights)

    @cached_property
    def series(self) -> Floats:
        """Curve and noise together along the timeline, whatever the fit made of them."""
        return self.points.means(self.residuals + self.curve)

    @cached_property
    def differences(self) -> Floats:
        """A value of the noise at each point that owes nothing to the fit."""
        return np.pad(differences(self.series, self.points), 2, mode="reflect")

    @cached_property
    def free_scores(self) -> Floats:
        """The same for each row; where rows share a time, from the scatter among them."""
        points = self.points
        scores = points.at_rows(self.differences)
        if points.rows == points.size:
            return scores
        share = self.weights / points.at_rows(points.weights)
        apart = self.residuals - points.at_rows(points.means(self.residuals))
        # A lone row has no scatter, and exact copies of a row say nothing about the noise.
        is_scattered = points.at_rows(points.sums(np.abs(apart))) > 1e-10 * np.ptp(self.series)
        within = apart * np.sqrt(self.weights / np.maximum(1 - share, 1e-9))
        return np.where(is_scattered & (share < 1), within, scores)


class NoisePart:
    """One way in which noise departs from white. The defaults are those of white noise."""

    kind: ClassVar[str]  # its name in `noise=`
    is_shape: ClassVar[bool] = False  # whether it describes the innovations' distribution

    @classmethod
    def read(cls, evidence: Evidence, insist: bool, last: Any) -> Self | None:
        """Estimate it; None if the evidence is not clear, unless the user insists.

        `last` is the estimate under which the fit was made, if there was one.
        """
        raise NotImplementedError

    def describe(self) -> str:
        raise NotImplementedError

    def parameters(self) -> dict[str, Any]:
        raise NotImplementedError

    def df(self) -> float:
        """What it costs in the AIC."""
        raise NotImplementedError

    def variances(self, covariates: Covariates) -> Floats | float:
        """The factor by which it multiplies each row's variance."""
        return 1.0

    def correlate(self, precision: Precision, covariates: Covariates) -> Precision:
        """The precision of the fitted rows, with its correlation added."""
        return precision

    def from_neighbours(
        self, precision: Precision, residuals: Floats, new: Covariates
    ) -> tuple[Floats, Floats] | None:
        """The scores that the fitted rows predict at new ones, and the share of variance left."""
        return None

    def tame(self, innovations: Floats, for_mean: bool) -> Floats:
        """Values with the same location that least squares can use well."""
        return innovations

    def log_density(self, innovations: Floats) -> float | None:
        """None if the innovations are Gaussian."""
        return None

    def quantiles(self, levels: Floats) -> Floats | None:
        """Of the noise in a row of weight 1; None if they are Gaussian."""
        return None
