"""Three wavelet estimators of a density."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.density.binning import Histogram, histogram
from wavestat.core.errors import InputError, unknown
from wavestat.core.families.poisson import Poisson
from wavestat.core.lazy import Lazy
from wavestat.core.options import Options, resolve
from wavestat.core.points import Points
from wavestat.core.smoothing.centred import Given, Scatter
from wavestat.core.smoothing.record import Level, Table
from wavestat.core.smoothing.stabilised import Stabilised, smooth_stabilised
from wavestat.core.textbook.pipeline import smooth_each
from wavestat.core.wavelets.basis import Basis, textbook_j0
from wavestat.core.wavelets.designs import Grid
from wavestat.core.wavelets.levels import describe_levels

METHODS = ("root", "block", "threshold")
_FALSE_BLOCKS = 0.2  # expected among all blocks of pure noise
_FEW_BINS, _PARTS = 64, 8  # rounding can leave so few that each is drawn in parts


@dataclass(frozen=True)
class DensityFit:
    """The density is linear between the points of `grid`, and zero outside it."""

    grid: Floats
    density: Floats
    variance: Lazy[Floats]
    histogram: Histogram
    method: str
    wavelet: str
    edf: float
    levels: Lazy[list[Level]]
    members: Table | None

    def pdf(self, x: Floats) -> Floats:
        return np.interp(x, self.grid, self.density, left=0, right=0)

    def cdf(self, x: Floats) -> Floats:
        x = np.clip(x, self.grid[0], self.grid[-1])
        cell = np.clip(np.searchsorted(self.grid, x) - 1, 0, len(self.grid) - 2)
        partial = (x - self.grid[cell]) * (self.density[cell] + self.pdf(x)) / 2
        return np.minimum(_cumulative(self.grid, self.density)[cell] + partial, 1)

    def ppf(self, q: Floats) -> Floats:
        below = _cumulative(self.grid, self.density)
        cell = np.clip(np.searchsorted(below, q) - 1, 0, len(self.grid) - 2)
        mass, height, width = q - below[cell], self.density[cell], np.diff(self.grid)[cell]
        slope = np.diff(self.density)[cell] / width
        # The root of a quadratic, in the form that holds when the slope is zero.
        reach = height + np.sqrt(np.maximum(height**2 + 2 * slope * mass, 0))
        return self.grid[cell] + np.minimum(2 * mass / np.maximum(reach, 1e-300), width)


def fit_density(
    x: Floats,
    support: tuple[float, float],
    method: str,
    wavelet: object,
    j0: object,
    resolution: float | None = None,
) -> DensityFit:
    if not isinstance(method, str) or method not in METHODS:
        raise unknown("method", method, METHODS)
    options = resolve({"rule": None if method == "root" else "hard", "wavelet": wavelet, "j0": j0})
    if method != "root" and len(options.wavelets) > 1:
        raise InputError(f"method={method!r} takes one wavelet. Only method='root' blends several.")
    bins = histogram(x, support, resolution)
    centres = (bins.edges[1:] + bins.edges[:-1]) / 2
    fit = (
        _root(bins.counts, options)
        if method == "root"
        else _thresholded(bins.counts, options, method, len(x))
    )

    is_coarse = method == "root" and bins.resolution > 0 and len(centres) < _FEW_BINS
    inner = centres
    if is_coarse:
        steps = np.arange((len(centres) - 1) * _PARTS + 1) / _PARTS
        inner = np.interp(steps, np.arange(len(centres)), centres)

    def on_grid(values: Floats) -> Floats:
        heights = values / bins.widths
        return np.pad(_curved(centres, heights, inner) if is_coarse else heights, 1, mode="edge")

    grid, heights = np.r_[bins.edges[0], inner, bins.edges[-1]], on_grid(fit.counts)
    total = _cumulative(grid, heights)[-1]

    def variance() -> Floats:
        # The thresholded fits do not show their own bias; their distance from the root fit does.
        reference = fit if method == "root" else _root(bins.counts, Options())
        squares = reference.variance() + (fit.counts - reference.counts) ** 2
        return (on_grid(np.sqrt(squares)) / total) ** 2

    def levels() -> list[Level]:
        # On this scale, a coefficient estimates the integral of the density times the wavelet.
        scale = 1 / (len(x) * np.sqrt(bins.widths))
        variances = np.maximum(fit.counts, 0.01) * scale**2
        basis = Basis.of(Grid(centres, variances), fit.wavelet, "reflect", fit.j0, False)
        seen, left = (basis.analyse(counts * scale) for counts in (bins.counts, fit.counts))
        return describe_levels(basis, seen, left, 0.0, 1.0)

    return DensityFit(
        grid,
        heights / total,
        Lazy(variance),
        bins,
        method,
        fit.wavelet,
        fit.edf,
        Lazy(levels),
        fit.members,
    )


@dataclass(frozen=True)
class _Counts:
    counts: Floats
    variance: Lazy[Floats]
    edf: float
    wavelet: str
    j0: int
    members: Table | None = None


def _root(counts: Floats, options: Options) -> _Counts:
    """Root-unroot, followed by the step that removes its bias where the bins are nearly empty."""
    points, none = Points(np.arange(float(len(counts)))), np.zeros(len(counts))
    posed = Stabilised(
        Poisson(), Scatter(counts, points, Given()), none, none, options.admits_plain
    )
    (fit,) = smooth_stabilised([posed], partial(smooth_each, options=options))
    smooth = fit.smooth
    means = np.exp(smooth.at_rows(fit.curve, points))
    # The smoother keeps means off zero. Give the bins at that floor the mass that they really have.
    is_empty = means <= min(means.min(), 0.015) * (1 + 1e-9)
    if is_empty.any():
        means[is_empty] = np.clip(counts[is_empty].mean(), 1e-6, means.min())
    slope = fit.stretch / np.exp(fit.curve)
    variance = Lazy(lambda: smooth.at_rows(smooth.variance() / slope**2, points))
    settings = smooth.settings
    return _Counts(means, variance, smooth.edf(), settings.wavelet, options.j0 or 1, smooth.members)


def _thresholded(counts: Floats, options: Options, method: str, n: int) -> _Counts:
    """Keep or kill empirical coefficients, alone or in blocks, each against its own variance."""
    from scipy.special import chdtri

    size = len(counts)
    local = np.convolve(np.pad(counts, 1, mode="edge"), [0.25, 0.5, 0.25], "valid")
    j0 = textbook_j0(size) if options.j0 is None else options.j0
    grid = Grid(np.arange(float(size)), np.maximum(local, 0.25))
    basis = Basis.of(grid, options.wavelets[0], "reflect", j0, False)
    bands, edf = basis.analyse(counts), basis.count(basis.depth)
    for band in range(basis.depth):
        squares = basis.standardise(bands[band], band) ** 2
        if method == "threshold":
            kept = squares > 2 * np.log(size)
        else:
            length = max(int(np.log(n)), 2)
            block = np.arange(squares.size) // length
            cuts = chdtri(np.bincount(block), _FALSE_BLOCKS * length / size)
            kept = (np.bincount(block, squares[0]) > cuts)[None, block]
        bands[band] = bands[band] * kept
        edf += basis.trace(1.0 * kept, band)
    fitted = np.maximum(basis.synthesise(bands), 0)
    return _Counts(fitted, Lazy.of(np.zeros(size)), edf, options.wavelets[0], j0)


def _curved(centres: Floats, heights: Floats, x: Floats) -> Floats:
    """Through the heights without corners. Akima's cubic does not ring beside a cliff."""
    from scipy.interpolate import Akima1DInterpolator

    return Akima1DInterpolator(centres, np.sqrt(heights))(x, extrapolate=True) ** 2


def _cumulative(grid: Floats, heights: Floats) -> Floats:
    return np.r_[0, np.cumsum(np.diff(grid) * (heights[1:] + heights[:-1]) / 2)]
