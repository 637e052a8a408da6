"""One wavelet on one design: the transform, its boundary, and the noise of each coefficient."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.errors import InputError
from wavestat.core.wavelets import coefficient_variance
from wavestat.core.wavelets.boundary import circle_length, extend
from wavestat.core.wavelets.designs import Grid
from wavestat.core.wavelets.transform import Transform


def count_levels(n: int) -> int:
    """J: the finest level is J - 1, and level j holds at most 2^j coefficients."""
    return (n - 1).bit_length()


def textbook_j0(n: int) -> int:
    return min(int(np.log2(np.log(n))) + 1, count_levels(n) - 1)


@dataclass(frozen=True)
class Basis:
    """Lists of bands run from the finest level to the coarsest, then the scaling coefficients."""

    grid: Grid
    transform: Transform
    boundary: str
    spectrum: Floats | None = None  # of correlated noise, on [0, pi] and with mean 1

    @classmethod
    def of(
        cls,
        grid: Grid,
        wavelet: str,
        boundary: str,
        j0: int,
        invariant: bool,
        spectrum: Floats | None = None,
    ) -> Basis:
        n = len(grid.t)
        depth = count_levels(n) - j0
        if depth < 1:
            raise InputError(
                f"j0={j0} leaves nothing to shrink: {n} points have levels 0 to "
                f"{count_levels(n) - 1}. Lower j0, or leave it out."
            )
        length = circle_length(n, boundary, 1 if invariant and grid.onto is None else 2**depth)
        return cls(grid, Transform(wavelet, length, depth, invariant * depth), boundary, spectrum)

    @property
    def size(self) -> int:
        return len(self.grid.t)

    @property
    def depth(self) -> int:
        return self.transform.depth

    @property
    def j0(self) -> int:
        return count_levels(self.size) - self.depth

    def level(self, band: int) -> int:
        return self.j0 + self.depth - 1 - band

    def count(self, band: int) -> float:
        """How many of the data's dimensions a band spans."""
        return self.size / 2 ** min(band + 1, self.depth)

    def analyse(self, values: Floats) -> list[Floats]:
        return self.transform.forward(extend(values, self.boundary, self.transform.length))

    def synthesise(self, bands: Sequence[Floats]) -> Floats:
        return self.transform.inverse(bands)[..., : self.size]

    @cached_property
    def noise(self) -> list[Floats]:
        """The standard deviation of each coefficient, in units of sigma; 0-d where constant."""
        if self.grid.onto is not None:
            variances = coefficient_variance.of_grid(self.grid, self.transform, self.boundary)
        elif self.grid.variances is not None:
            circle = extend(self.grid.variances, self.boundary, self.transform.length)
            variances = self.transform.squared().forward(circle)
        else:
            variances = [np.array(1.0)] * (self.depth + 1)
        if self.spectrum is not None:
            variances = [band * factor for band, factor in zip(variances, self.colour, strict=True)]
        # Within a gap that is filled by a straight line, a coefficient has no noise at all.
        floor = 0 if self.grid.onto is None else 1e-6
        return [np.sqrt(np.maximum(band, floor)) for band in variances]

    @cached_property
    def colour(self) -> Floats:
        """The factor by which correlation changes the noise variance of each band."""
        if self.spectrum is None:
            return np.ones(self.depth + 1)
        return coefficient_variance.of_spectrum(self.spectrum, self.transform.wavelet, self.depth)

    def standardise(self, values: Floats, band: int) -> Floats:
        noise = self.noise[band]
        return values if noise.ndim == 0 and noise == 1 else values / noise

    @property
    def is_all_inside(self) -> bool:
        """Every shift of an exact mirror image is as good as the data."""
        return self.transform.length == self.size or self.transform.spins == self.depth

    def inside(self, values: Floats, band: int) -> Floats:
        """The part of a band that describes the data, and not the way back to their start."""
        if values.ndim == 0 or self.is_all_inside:
            return values
        spacing = 2 ** min(band + 1, self.depth)
        first = -int(np.floor((self.transform.offset(band) + 0.5) / spacing))
        stop = first + int(np.ceil(self.count(band)))
        if first >= 0 and stop <= values.shape[-1]:
            return values[..., first:stop]
        return values.take(np.arange(first, stop), axis=-1, mode="wrap")

    def share(self, band: int, shape: tuple[int, int]) -> Floats:
        """The part of a band's dimensions for which a coefficient at each position stands."""
        places = self.inside(np.arange(shape[1]), band)
        return np.bincount(places, minlength=shape[1]) * (self.count(band) / shape[0] / len(places))

    def locations(self, band: int) -> Floats:
        """Where each coefficient inside a decimated band has its energy, in the units of t."""
        spacing = 2 ** min(band + 1, self.depth)
        centres = self.transform.offset(band) + np.arange(0, self.transform.length, spacing)
        # Count a centre in the last stretch of the circle as just before the first point.
        lead = (self.transform.length - self.size + 1) / 2
        centres = (self.inside(centres, band) + lead) % self.transform.length - lead
        return np.interp(centres, np.arange(self.size), self.grid.t)

    def trace(self, slopes: Floats, band: int) -> float:
        """What a band adds to the fit's divergence, given the slope of each estimate in it."""
        if self.grid.onto is not None:
            return float(np.sum(slopes * self.leverage[band]))
        return float(np.mean(self.inside(slopes, band))) * self.count(band)

    def spread(self, variances: Sequence[Floats]) -> Floats:
        """The variance along the curve, if its coefficients were independent with these."""
        return self.transform.squared().inverse(variances)[..., : self.size]

    @cached_property
    def leverage(self) -> list[Floats]:
        """Each coefficient's part in the trace, through the maps to and from the grid.

        Hutchinson's estimate, from random signs with a fixed seed.
        """
        assert self.grid.onto is not None
        assert self.grid.back is not None
        draws = int(np.clip(2**18 // self.size, 1, 128))
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (self.grid.back.shape[0], draws))
        padding = (0, 0), (0, self.transform.length - self.size)
        drift = 0 if self.grid.drift is None else self.grid.drift(signs.T)
        inward = self.analyse((self.grid.onto @ signs).T + drift)
        outward = self.transform.forward(np.pad((self.grid.back.T @ signs).T, padding))
        return [(a * b).mean(axis=0) / a.shape[1] for a, b in zip(inward, outward, strict=True)]
