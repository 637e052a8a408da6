"""Several wavelets on one design, with all their coefficients in one array."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.wavelets.basis import Basis
from wavestat.core.wavelets.boundary import extend
from wavestat.core.wavelets.every_shift import EveryShift


@dataclass(frozen=True)
class Bank:
    """Coefficients are (curve, wavelet, coefficient): each band in turn, with the scaling last."""

    bases: Sequence[Basis]  # alike but for their wavelet

    @property
    def wavelets(self) -> tuple[str, ...]:
        return tuple(basis.transform.wavelet for basis in self.bases)

    @cached_property
    def sizes(self) -> Ints:
        """Of each band, in the array."""
        return np.prod(self._shapes, axis=1)

    @cached_property
    def counts(self) -> Floats:
        """How many of the data's dimensions each band spans."""
        return np.array([self.bases[0].count(band) for band in range(len(self.sizes))])

    @cached_property
    def details(self) -> slice:
        return slice(int(self.sizes[:-1].sum()))

    def analyse(self, values: Floats) -> Floats:
        if (transform := self._every_shift(False)) is None:
            return self._joined([basis.analyse(values) for basis in self.bases], len(values))
        bands = transform.forward(extend(values, self.bases[0].boundary, transform.length))
        return bands.reshape(*bands.shape[:2], -1)

    def synthesise(self, coefs: Floats, is_squared: bool = False) -> Floats:
        """As (curve, wavelet, cell). Squared, it carries the variances of independent ones."""
        first = self.bases[0]
        if (transform := self._every_shift(is_squared)) is not None:
            bands = coefs.reshape(*coefs.shape[:2], -1, transform.length)
            return transform.inverse(bands)[..., : first.size]
        curves = [
            (basis.spread if is_squared else basis.synthesise)(bands)
            for basis, bands in zip(self.bases, map(self._split, coefs.swapaxes(0, 1)), strict=True)
        ]
        return np.stack(curves, axis=1) if len(curves) > 1 else curves[0][:, None]

    @cached_property
    def noise(self) -> Floats | None:
        """The standard deviation of each coefficient, in units of sigma; None if all are 1."""
        first, transform = self.bases[0], self._every_shift(True)
        variances = first.grid.variances
        if first.grid.onto is None and variances is None:
            return None if first.spectrum is None else np.sqrt(self._colours())
        if transform is None or variances is None:
            curves = 1 if variances is None else len(np.atleast_2d(variances))
            return self._joined([basis.noise for basis in self.bases], curves)
        bands = transform.forward(extend(variances, first.boundary, transform.length))
        squares = bands.reshape(*bands.shape[:2], -1)
        squares = np.abs(squares) + 1e-300  # beside vast variances, small ones round to either side
        return np.sqrt(squares if first.spectrum is None else squares * self._colours())

    def standardise(self, coefs: Floats) -> Floats:
        return coefs if self.noise is None else coefs / self.noise

    @cached_property
    def shares(self) -> Floats:
        """(wavelet, coefficient): the part of its band's dimensions that each stands for."""
        first = self.bases[0]
        if first.is_all_inside:
            return np.repeat(self.counts / self.sizes, self.sizes)[None]
        shares = [[basis.share(*band) for band in enumerate(self._shapes)] for basis in self.bases]
        return self._joined(shares, 1)[0]

    @cached_property
    def leverages(self) -> Floats:
        """What each coefficient's slope adds to the fit's divergence."""
        if self.bases[0].grid.onto is None:
            return self.shares
        return self._joined([basis.leverage for basis in self.bases], 1)[0]

    @cached_property
    def _shapes(self) -> list[tuple[int, int]]:
        return self.bases[0].transform.shapes()

    def _every_shift(self, is_squared: bool) -> EveryShift | None:
        grid, transform = self.bases[0].grid, self.bases[0].transform
        if transform.spins < transform.depth or grid.onto is not None:
            return None
        return EveryShift(self.wavelets, transform.length, transform.depth, is_squared)

    @cached_property
    def _parts(self) -> list[slice]:
        ends = np.cumsum(self.sizes).tolist()
        return [slice(end - size, end) for end, size in zip(ends, self.sizes, strict=True)]

    def _colours(self) -> Floats:
        return np.repeat([basis.colour for basis in self.bases], self.sizes, axis=1)

    def _split(self, coefs: Floats) -> list[Floats]:
        """One wavelet's bands, as views."""
        pairs = zip(self._parts, self._shapes, strict=True)
        return [coefs[:, part].reshape(-1, *shape) for part, shape in pairs]

    def _joined(self, transforms: Sequence[Sequence[Floats]], curves: int) -> Floats:
        coefs = np.empty((curves, len(transforms), self.sizes.sum()))
        for own, bands in zip(coefs.swapaxes(0, 1), transforms, strict=True):
            for place, band in zip(self._split(own), bands, strict=True):
                place[:] = band
        return coefs
