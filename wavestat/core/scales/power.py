"""Morlet power and coherence, as pictures by (period, step), with the test of their patches."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from wavestat.core.arrays import Floats, Mask
from wavestat.core.scales import morlet
from wavestat.core.scales.morlet import Band, bridged, octaves
from wavestat.core.scales.patches import Octave, PatchTest, cell_masses, heaviest
from wavestat.core.scales.surrogates import Surrogates, detrended

_AT_ONCE = 2**12  # values in a batch of surrogates
_PILOTS = 32  # surrogates, for the usual coherence at each period
_NEIGHBOURS = 0.6  # octaves, over which coherence is smoothed (Torrence and Webster, 1999)


@dataclass(frozen=True)
class Picture:
    series: Floats  # (variable, step), with NaN in the gaps
    periods: Floats  # in steps, `VOICES` to an octave

    @cached_property
    def values(self) -> Floats:
        raise NotImplementedError

    def test(self, surrogates: int, rng: np.random.Generator) -> PatchTest:
        raise NotImplementedError

    @cached_property
    def is_seen(self) -> Mask:
        return ~np.isnan(self.series[0])

    @cached_property
    def reliable(self) -> Mask:
        return morlet.reliable(self.is_seen, self.periods)

    @cached_property
    def _standardised(self) -> Floats:
        """Less their trends, whose ends would leak into every period."""
        return detrended(self.series / np.nanmax(np.abs(self.series), axis=1, keepdims=True))

    @property
    def has_line(self) -> bool:
        """Whether nothing but rounding error is left of a series without its trend."""
        return bool(np.nanstd(self._standardised, axis=1).min() < 1e-12)

    def _bands(self, is_thinned: bool, beyond: int = 0) -> list[tuple[slice, Band]]:
        """Each octave's rows, and their wavelets with so many more on each side."""
        bands = []
        for rows in octaves(len(self.periods)):
            first, count = self.periods[rows.start], rows.stop - rows.start
            periods = first * 2 ** (np.arange(-beyond, count + beyond) / morlet.VOICES)
            stride = 2 ** int(np.log2(first) - 1 + 1e-9) if is_thinned else 1
            bands.append((rows, Band(periods, len(self.is_seen), stride)))
        return bands

    def _octave(self, rows: slice, band: Band, scores: Floats) -> Octave:
        scores *= self.reliable[rows, :: band.stride]
        return Octave(self.periods[rows], band.stride, scores)

    def _batches(self, count: int, rng: np.random.Generator) -> list[tuple[int, int]]:
        """The seed and the size of each."""
        size = max(_AT_ONCE // len(self.is_seen), 1)
        return [(int(rng.integers(2**63)), min(size, count - k)) for k in range(0, count, size)]

    def _test(
        self,
        observed: Iterator[Octave],
        simulated: Callable[[int, int], Iterator[Octave]],
        surrogates: int,
        rng: np.random.Generator,
    ) -> PatchTest:
        def batch(seed: int, size: int) -> Floats:
            return heaviest(simulated(seed, size))

        cells = np.vstack([cell_masses(octave)[0] for octave in observed])
        batches = self._batches(surrogates, rng)
        return PatchTest(cells, [partial(batch, *own) for own in batches], surrogates)


@dataclass(frozen=True)
class Power(Picture):
    """The null is red noise with the series' own distribution of values."""

    @cached_property
    def values(self) -> Floats:
        series = bridged(self.series)[0]
        return np.vstack([_squared(band.transform(series)) for _, band in self._bands(False)])

    def test(self, surrogates: int, rng: np.random.Generator) -> PatchTest:
        source, bands = Surrogates.of(self._standardised[0], rng, order=1), self._bands(True)

        def simulated(seed: int, size: int) -> Iterator[Octave]:
            return self._scores(source.draw(np.random.default_rng(seed), size), bands)

        observed = self._scores(self._standardised, self._bands(False))
        return self._test(observed, simulated, surrogates, rng)

    def _scores(self, series: Floats, bands: list[tuple[slice, Band]]) -> Iterator[Octave]:
        """The power of each series' own AR(1) residuals, over that of white noise."""
        series = bridged(detrended(series))
        pairs = np.flatnonzero(self.is_seen[1:] & self.is_seen[:-1])
        now, later = series[:, pairs], series[:, pairs + 1]
        products, squares = np.sum(now * later, axis=1), np.sum(now**2 + later**2, axis=1) / 2
        shocks = np.zeros_like(series)
        shocks[:, 1:] = series[:, 1:] - np.c_[products / (squares + 1e-300)] * series[:, :-1]
        shocks /= np.sqrt(np.mean(shocks[:, pairs + 1] ** 2, axis=1, keepdims=True)) + 1e-300
        for rows, band in bands:
            yield self._octave(rows, band, _squared(band.transform(shocks)) / band.white_power)


@dataclass(frozen=True)
class Coherence(Picture):
    """The null is two independent series, each with its own spectrum and distribution of values."""

    @cached_property
    def coherency(self) -> Floats:
        """Its squared modulus is the coherence, and its angle how far the first series leads."""
        pair = bridged(self._standardised)
        return np.vstack([self._coherency(band, *pair) for _, band in self._wide_bands(False)])

    @cached_property
    def values(self) -> Floats:
        return np.minimum(_squared(self.coherency), 1)

    def test(self, surrogates: int, rng: np.random.Generator) -> PatchTest:
        """-log(1 - coherence) is about exponential. Some first surrogates give its mean."""
        sources = [Surrogates.of(row, rng) for row in self._standardised]
        bands = self._wide_bands(True)

        def simulated(means: Floats, seed: int, size: int) -> Iterator[Octave]:
            own = np.random.default_rng(seed)
            pair = [bridged(detrended(source.draw(own, size))) for source in sources]
            for rows, band in bands:
                scores = _exponential(_squared(self._coherency(band, *pair)))
                yield self._octave(rows, band, scores / means[rows])

        sums = np.zeros(len(self.periods))
        for batch in self._batches(_PILOTS, rng):
            pilots = simulated(np.ones((len(sums), 1)), *batch)
            sums += np.concatenate([octave.scores.sum(axis=(0, 2)) for octave in pilots])
        counts = np.concatenate([self.reliable[own, :: b.stride].sum(axis=1) for own, b in bands])
        means = np.where(sums > 0, sums / _PILOTS / np.maximum(counts, 1), np.inf)[:, None]
        observed = (
            self._octave(rows, band, _exponential(self.values[None, rows]) / means[rows])
            for rows, band in self._bands(False)
        )
        return self._test(observed, partial(simulated, means), surrogates, rng)

    def lag(self, rows: slice, steps: slice, weights: Floats) -> float:
        """The delay that best fits the phases of these cells, within half their longest period."""
        from scipy.optimize import minimize_scalar

        phases = np.sum(weights * np.sign(self.coherency[rows, steps]), axis=1)
        angles = self._frequencies(rows, steps, weights)

        def misfit(lag: Floats) -> Floats:
            return -(np.exp(-1j * np.multiply.outer(lag, angles)) @ phases).real

        step = self.periods[rows][0] / morlet.VOICES
        count = self.periods[rows][-1] / 2 // step
        lags = step * np.arange(-count, count + 1)
        best = lags[misfit(lags).argmin()]
        return float(minimize_scalar(misfit, bounds=(best - step, best + step)).x)

    def _frequencies(self, rows: slice, steps: slice, weights: Floats) -> Floats:
        """In radians a step: how fast each row's phase turns. A cycle beside a period sets it."""
        periods, pair = self.periods[rows], bridged(self._standardised)
        margin = int(morlet.REACH * periods[-1])
        start = max(steps.start - margin, 0)
        pair, turns = pair[:, start : steps.stop + margin], []
        for own in octaves(len(periods)):
            a, b = morlet.cwt(pair, periods[own])
            a, b = (np.pad(w[:, 1:] * w[:, :-1].conj(), [(0, 0), (0, 1)], "edge") for w in (a, b))
            turn = (np.sign(a) + np.sign(b))[:, steps.start - start : steps.stop - start]
            turns.append(np.sum(weights[own] * turn, axis=1))
        return np.abs(np.angle(np.concatenate(turns)))

    def _wide_bands(self, is_thinned: bool) -> list[tuple[slice, Band]]:
        return self._bands(is_thinned, int(_NEIGHBOURS * morlet.VOICES / 2))

    def _coherency(self, band: Band, first: Floats, second: Floats) -> Floats:
        beyond = int(_NEIGHBOURS * morlet.VOICES / 2)
        count = len(band.periods) - 2 * beyond
        offsets = np.arange(len(band.periods)) - beyond - np.arange(count)[:, None]
        window = 1.0 * (np.abs(offsets) <= beyond) * (band.periods >= 2 - 1e-9)
        a, b = band.transform(first), band.transform(second)
        # Two real pictures are smoothed at once, as the parts of a complex one.
        both = band.smooth(_squared(a) + 1j * _squared(b)), band.smooth(a * b.conj())
        powers, cross = ((window @ own.view(float)).view(complex) for own in both)
        # Below this, a power is rounding error, as in a long run of zeros.
        floor = 1e-12 * (powers.real + powers.imag).max(axis=(-2, -1), keepdims=True) + 1e-150
        return cross / np.sqrt((np.abs(powers.real) + floor) * (np.abs(powers.imag) + floor))


def _squared(values: Floats) -> Floats:
    return values.real**2 + values.imag**2


def _exponential(coherence: Floats) -> Floats:
    return -np.log(np.maximum(1 - coherence, 1e-12))
