"""What the smoother returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.lazy import Lazy
from wavestat.core.noise.sigma import Sigma
from wavestat.core.points import Points
from wavestat.core.wavelets.levels import Level

Table: TypeAlias = dict[str, Floats]  # columns of equal length


@dataclass(frozen=True)
class Settings:
    """How a curve was smoothed, in words and numbers."""

    rule: str
    selector: str  # the threshold's name; "given" for a number, or for a spline's edf; else ""
    thresholds: Floats  # for each level from the coarsest; empty where the rule has none
    wavelet: str  # the one with most weight
    invariant: bool
    boundary: str
    design: str
    noise: str
    j0: int


@dataclass(frozen=True)
class Smooth:
    """A curve fitted at the points `t`, where data[i] has variance sigma^2 / weights[i]."""

    t: Floats
    data: Floats
    weights: Floats
    curve: Floats
    sigma: Sigma
    settings: Settings
    edf: Lazy[float]
    variance: Lazy[Floats]  # the curve's mean squared error at each point
    # The scaling coefficients, then the details from the coarsest; None if they are a plain DWT.
    levels: Lazy[list[Level]] | None
    members: Table | None  # of a blend
    sure: Lazy[Table | str]  # a table, or why there is none
    cv: Lazy[Table | str]
    noise_curve: Floats | None = None  # heteroscedastic noise: its sd at each point, over sigma
    spectrum: Floats | None = None  # correlated noise: its spectrum on [0, pi], over sigma^2

    def at_rows(self, values: Floats, points: Points) -> Floats:
        """Values that are given at `t`, for each row of the data."""
        if len(self.t) != points.size:
            values = np.interp(points.t, self.t, values)
        return points.at_rows(values)
