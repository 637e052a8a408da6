"""The periodic wavelet transform: decimated, translation-invariant, or in between."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.wavelets.filterbank import analyse, synthesise
from wavestat.core.wavelets.taps import filters


@dataclass(frozen=True)
class Transform:
    """A transform of `depth` levels, whose finest `spins` levels keep both phases.

    With no spins it is the orthogonal DWT, as PyWavelets' "periodization" computes it. With
    all, the inverse averages over every circular shift, and any length will do. In between it
    averages over 2^spins shifts that are spread evenly at every level, at a cost of O(n).

    A transform is a list of bands: the details, finest first, then the scaling coefficients.
    Each has shape (..., branch, position), and each branch is a level of an ordinary DWT.
    """

    wavelet: str
    length: int
    depth: int
    spins: int = 0
    is_squared: bool = False

    def squared(self) -> Transform:
        """The same cascade with squared filters, which carries variances instead of values.

        It treats each level's inputs as uncorrelated, which is exact for Haar, for the finest
        level and for a constant variance, and close when the variance changes slowly.
        """
        return replace(self, is_squared=True)

    def forward(self, signal: Floats) -> list[Floats]:
        low, bands = signal[..., None, :], []
        for step in range(self.depth):
            self._stagger(low, step, -1)
            if low.shape[-1] % 2:
                # Two laps of an odd circle meet both phases in one branch.
                low = np.tile(low, 2)
            low, high = analyse(low, self.wavelet, self._phases(step), self.is_squared)
            bands.append(high)
        return [*bands, low]

    def inverse(self, bands: Sequence[Floats]) -> Floats:
        low = bands[-1]
        for step in reversed(range(self.depth)):
            low = synthesise(low, bands[step], self.wavelet, self._phases(step), self.is_squared)
            if self.length % 2 ** (step + 1):
                low = np.add(*np.split(low, 2, axis=-1)) / 2
            self._stagger(low, step, 1)
        return low[..., 0, :]

    def shapes(self) -> list[tuple[int, int]]:
        """The branches and the positions of each band."""
        branches, size, shapes = 1, self.length, []
        for step in range(self.depth):
            branches, size = branches * self._phases(step), size if size % 2 else size // 2
            shapes.append((branches, size))
        return [*shapes, shapes[-1]]

    def offset(self, band: int) -> float:
        """The sample around which the first coefficient of a band has its energy."""
        low, high = _energy_centres(self.wavelet)
        steps = min(band + 1, self.depth)
        return low * (2**steps - 1) + (band < self.depth) * (high - low) * 2 ** (steps - 1)

    def _phases(self, step: int) -> int:
        return 2 if step < self.spins and self.length % 2 ** (step + 1) == 0 else 1

    def _stagger(self, low: Floats, step: int, direction: int) -> None:
        """Past the spins, give each branch one phase: the next binary digit of its own shift.

        Branch k shifts by k / (branches + 1) of the coarsest spacing. The divisor is odd, so
        the shifts stay evenly spread at every level.
        """
        if not 0 < self.spins <= step:
            return
        moved = _moved_branches(self.spins, self.depth, step)
        rows = low[..., moved, :]
        low[..., moved, :] = np.concatenate([rows[..., -direction:], rows[..., :-direction]], -1)


@cache
def _moved_branches(spins: int, depth: int, step: int) -> Ints:
    shifts = np.arange(2**spins) * 2**depth // (2**spins + 1)
    return np.flatnonzero(shifts >> step & 1)


@cache
def _energy_centres(wavelet: str) -> tuple[float, ...]:
    return tuple(np.arange(len(f)) @ f**2 - (len(f) // 2 - 1) for f in filters(wavelet))
