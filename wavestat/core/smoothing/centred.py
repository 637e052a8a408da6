"""Data at the design points, made ready for a wavelet transform."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.lazy import Lazy
from wavestat.core.linalg import Whitener
from wavestat.core.noise import sigma as sigmas
from wavestat.core.noise.autoregression import Autoregression
from wavestat.core.noise.sigma import Sigma, running_median
from wavestat.core.options import Options
from wavestat.core.points import Points
from wavestat.core.shrinkage.kernel_rule import KernelRule
from wavestat.core.smoothing.grids import DESIGNS, Request
from wavestat.core.smoothing.record import Settings, Smooth
from wavestat.core.wavelets.basis import Basis, textbook_j0
from wavestat.core.wavelets.designs import Grid
from wavestat.core.wavelets.levels import Level, describe_levels

_LIGHTEST = 0.01  # of the upper quartile of the weights
_STRETCH = 8  # points on each side
_NO_NOISE = "The data are free of noise, so there is nothing to tune."


@dataclass(frozen=True)
class Given:
    """What the rest of a model tells the smoother."""

    sigma: Sigma | None = None
    spent_df: float = 0.0  # by the other terms, for which an estimate of sigma is corrected
    process: Autoregression | None = None  # of the noise along the design points


class Scatter(NamedTuple):
    """One curve's rows, to be smoothed."""

    y: Floats
    points: Points
    given: Given


Smoother: TypeAlias = Callable[[Sequence[Scatter]], list[Smooth]]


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
    means: Floats | None = None  # the data before they were centred, if no point was moved

    @classmethod
    def of_rows(cls, curve: Scatter, options: Options) -> CentredData:
        y, points, given = curve
        return replace(
            cls.of(points.means(y), points, options),
            inflation=np.sqrt(points.rows / max(points.rows - given.spent_df, points.rows / 4)),
            given=given,
            spectrum=None if given.process is None else given.process.spectrum,
        )

    @classmethod
    def of(cls, data: Floats, points: Points, options: Options) -> CentredData:
        weights, variances, typical, means = points.weights, None, float(points.weights[0]), data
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
        return cls(
            points,
            data - mean,
            mean,
            variances,
            typical,
            options,
            means=data if data is means else None,
        )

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

    def known_sigma(self, y: Floats) -> Sigma | None:
        """One that was given, or else that of the rows `y` within ties."""
        if self.options.sigma is not None:
            return Sigma(self.options.sigma, "given")
        if self.given.sigma or self.given.process is not None:
            return self.given.sigma
        return sigmas.from_ties(y, self.points.means(y), self.points, self.inflation)

    def checked(self, sigma: Sigma) -> Sigma:
        """The estimate, unless the data are so flat that it is meaningless."""
        root = np.sqrt(self.typical_weight)
        if not sigmas.is_flat(self.data, np.array(sigma.value / root)):
            return replace(sigma, value=sigma.value * self.inflation)
        flat = sigmas.of_flat(self.data)
        return replace(flat, value=flat.value * root)

    def exact(self, sigma: Sigma) -> Smooth:
        wavelet = self.options.wavelets[0]
        return self.record(self.data, sigma, wavelet, self.basis(wavelet).j0)

    def record(self, curve: Floats, sigma: Sigma, wavelet: str, j0: int) -> Smooth:
        """The record of a fit that is exact, which the estimators then fill in."""
        options = self.options
        unit = sigma.value / np.sqrt(self.typical_weight)

        def levels() -> list[Level]:
            grid, coarsest = self.grid, 1 if options.rule is None and options.j0 is None else j0
            basis = Basis.of(grid, wavelet, options.boundary, coarsest, False, self.spectrum)
            on_grid = curve if grid.onto is None else np.interp(grid.t, self.points.t, curve)
            empirical, fitted = basis.analyse(grid.values(self.data)), basis.analyse(on_grid)
            return describe_levels(basis, empirical, fitted, self.mean[0], unit)

        settings = Settings(
            rule="bayes" if options.rule is None else options.rule.name,
            selector="",
            thresholds=np.empty(0),
            wavelet=wavelet,
            invariant=options.invariant,
            boundary=options.boundary,
            design=options.design,
            noise=options.noise,
            j0=j0,
        )
        weights = self.points.weights
        return Smooth(
            t=self.points.t,
            data=self.data + self.mean if self.means is None else self.means,
            weights=weights if self.variances is None else self.typical_weight / self.variances,
            curve=curve + self.mean,
            sigma=sigma,
            settings=settings,
            edf=Lazy(
                lambda: 1.0 + np.count_nonzero(np.abs(np.diff(curve)) > 1e-10 * np.ptp(curve))
            ),
            variance=Lazy(lambda: np.zeros(len(curve))),
            levels=None if options.admits_plain else Lazy(levels),
            members=None,
            sure=Lazy.of(_NO_NOISE),
            cv=Lazy.of(_NO_NOISE),
            spectrum=self.spectrum,
        )

    def half(self, start: int) -> CentredData:
        """Every other point."""
        every_other = slice(start, None, 2)
        return replace(
            self,
            points=Points(self.points.t[every_other]),
            data=self.data[every_other],
            means=None,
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
