"""Data at the design points, made ready for a wavelet transform."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.linalg import Whitener
from wavestat.core.noise.autoregression import Autoregression
from wavestat.core.noise.sigma import Sigma, running_median
from wavestat.core.options import Options
from wavestat.core.points import Points
from wavestat.core.shrinkage.kernel_rule import KernelRule
from wavestat.core.smoothing.grids import DESIGNS, Request
from wavestat.core.wavelets.basis import Basis, textbook_j0
from wavestat.core.wavelets.designs import Grid

_LIGHTEST = 0.01  # of the upper quartile of the weights
_STRETCH = 8  # points on each side


@dataclass(frozen=True)
class Given:
    """What the rest of a model tells the smoother."""

    sigma: Sigma | None = None
    spent_df: float = 0.0  # by the other terms, for which an estimate of sigma is corrected
    process: Autoregression | None = None  # of the noise along the design points


@dataclass(frozen=True)
class CentredData:
    """Centred data, with variances relative to those of a point of typical weight."""

    points: Points
    data: Floats  # (..., point)
    mean: Floats  # (..., 1): what was taken off
    variances: Floats | None
    typical_weight: float
    options: Options
    spectrum: Floats | None = None
    given: Given = Given()
    inflation: float = 1.0  # undoes what the rest of the model has taken from the noise
    rough_sigma: float = 1.0  # of a typical point; for the designs that make a first fit

    @classmethod
    def of(cls, data: Floats, points: Points, options: Options) -> CentredData:
        weights, variances, typical = points.weights, None, float(points.weights[0])
        if not points.has_equal_weights:
            typical, upper = np.quantile(weights, [0.5, 0.75])
            floor = _LIGHTEST * upper
            typical = max(typical, floor)
            if options.rule is None and weights.min() < floor:
                # A whole stretch of light points is not wild: it has no heavy ones to swamp.
                around = running_median(weights, min(_STRETCH, points.size - 1))
                floor = np.clip(_LIGHTEST * around, _LIGHTEST**4 * upper, floor)
            variances = typical / np.maximum(weights, floor)
            data = _without_wild_points(data, points, np.minimum(weights / floor, 1))
        mean = data.mean(axis=-1, keepdims=True)
        return cls(points, data - mean, mean, variances, typical, options)

    @cached_property
    def grid(self) -> Grid:
        options = self.options
        request = Request(
            t=self.points.t,
            variances=self.variances,
            cdf=options.cdf,
            data=self.data,
            sigma=self.rough_sigma,
            wavelet=options.wavelets[-1],
            boundary=options.boundary,
            rule=options.rule,
        )
        # The wavelet kernel uses only the way back from that grid, which evaluates a curve.
        automatic = "interpolate" if isinstance(options.rule, KernelRule) else "warp"
        return DESIGNS[automatic if options.design == "auto" else options.design](request)

    @cached_property
    def whitener(self) -> Whitener | None:
        """For noise whose typical point has variance 1; None if it is white and even."""
        points, process = self.points, self.given.process
        weights = np.ones(points.size) if self.variances is None else 1 / self.variances
        if process is None:
            return None if self.variances is None else Whitener.of(weights)
        return process.whitener(points.positions, weights)

    def basis(self, wavelet: str) -> Basis:
        options, grid = self.options, self.grid
        j0 = textbook_j0(len(grid.t)) if options.j0 is None else options.j0
        return Basis.of(grid, wavelet, options.boundary, j0, options.invariant, self.spectrum)

    def half(self, start: int) -> CentredData:
        """Every other point."""
        every_other = slice(start, None, 2)
        return replace(
            self,
            points=Points(self.points.t[every_other]),
            data=self.data[every_other],
            variances=None if self.variances is None else self.variances[every_other],
        )


def _without_wild_points(data: Floats, points: Points, trust: Floats) -> Floats:
    """Pull points of almost no weight to their neighbours: their noise would swamp every level."""
    trusted = trust == 1
    if trusted.all():
        return data
    between = np.apply_along_axis(
        lambda row: np.interp(points.t, points.t[trusted], row[trusted]), -1, data
    )
    return between + trust * (data - between)
