"""The record of some series by scale."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavestat.core.arrays import Floats, Ints, Progress
from wavestat.core.errors import InputError
from wavestat.core.lazy import Lazy
from wavestat.core.scales import memory, moments
from wavestat.core.scales.spectrum import evolving_spectrum
from wavestat.core.scales.stationarity import changes
from wavestat.core.wavelets.modwt import Modwt

_USUAL_ALPHA = 0.05


@dataclass(frozen=True)
class ScalesFit:
    wavelet: str
    values: Floats  # (variable, row), in order of time
    steps: Ints  # of each row, from the first
    variances: Floats  # (variable, scale, estimate or df or count)
    slopes: Lazy[Floats] | None  # (scale, estimate or se or df or count, covariate)
    spectra: Lazy[Floats]  # (variable, scale, time), at equally spaced times
    contrasts: Lazy[list[Floats]]  # for each variable, the fields of `Change` as rows
    alpha: float | None  # at which those were found; None if they serve at every level
    totals: Floats  # the variance of each variable, of which its scales have shares
    finest: Lazy[int]  # the scale from which the memory is judged by default
    fs: float | None  # rows per second

    @cached_property
    def transform(self) -> Modwt:
        return Modwt(self.wavelet, self.variances.shape[1])

    def components(self) -> Floats:
        """As (variable, scale, row). Gaps are bridged by straight lines."""
        every = np.arange(self.steps[-1] + 1)
        whole = (np.interp(every, self.steps, row) for row in self.values)
        return np.array([self.transform.components(row)[:, self.steps] for row in whole])

    def spectrum(self) -> Floats:
        times = np.linspace(0, self.steps[-1], self.spectra().shape[-1])
        return np.apply_along_axis(lambda row: np.interp(self.steps, times, row), 2, self.spectra())

    def series(self, variables: Sequence[int]) -> Floats:
        """As (variable, step), with NaN in the gaps."""
        return _on_lattice(self.values[list(variables)], self.steps)

    def correlations(self, one: int, other: int, lags: Sequence[int]) -> Floats:
        """As (lag, scale, figure), of the first variable with the other so many steps later."""
        found = []
        for (a, b), worth in _by_scale(self.transform, self.series([one, other])):
            for lag in lags:
                count, ahead = max(len(a) - abs(lag), 0), max(lag, 0)
                pair = np.array([a[ahead - lag :][:count], b[ahead:][:count]])
                found.append(moments.correlation(pair, worth))
        return np.reshape(found, (self.transform.scales, len(lags), -1)).swapaxes(0, 1)

    def changes(self, alpha: float) -> list[Floats]:
        """Which changes are found, and so what lies between them, depends on the level."""
        if self.alpha in (alpha, None):
            return self.contrasts()
        every = self.series(range(len(self.values)))
        return [changes(self.transform, row, alpha) for row in every]

    def memories(self, finest: int) -> Floats:
        pairs = zip(
            self.variances[..., 0], _gaussian_dfs(self.transform, self.variances), strict=True
        )
        return np.array([memory.order(own[finest - 1 :], dfs[finest - 1 :]) for own, dfs in pairs])


def fit_scales(
    values: Floats,
    steps: Ints,
    wavelet: str,
    scales: int | None,
    has_response: bool,
    fs: float | None,
    progress: Progress,
) -> ScalesFit:
    transform = Modwt(wavelet, _count_scales(steps, wavelet, scales))
    series, worths = _on_lattice(values, steps), np.diag(transform.overlaps)
    variances = np.array([moments.variances(transform.inner(row), worths) for row in series])

    def slopes() -> Floats:
        return np.array([moments.slopes(*own) for own in _by_scale(transform, series)])

    def spectra() -> Floats:
        return np.array([evolving_spectrum(transform, row) for row in progress(series, "Spectra")])

    def finest() -> int:
        pairs = zip(variances[..., 0], _gaussian_dfs(transform, variances), strict=True)
        return max(memory.finest_scale(transform, *own, len(steps)) for own in pairs)

    return ScalesFit(
        wavelet,
        values,
        steps,
        variances,
        Lazy(slopes) if has_response else None,
        Lazy(spectra),
        Lazy(
            lambda: [changes(transform, row, _USUAL_ALPHA) for row in progress(series, "Changes")]
        ),
        _USUAL_ALPHA,
        # The scales leave out the ends, so by chance they can add up to more than the whole.
        np.maximum(values.var(axis=1), variances[..., 0].sum(axis=1)),
        Lazy(finest),
        fs,
    )


def _gaussian_dfs(transform: Modwt, variances: Floats) -> Floats:
    """Long tails move all scales together, so these serve for the memory."""
    return np.maximum(variances[..., 2] / np.diag(transform.overlaps), 1)


def _on_lattice(values: Floats, steps: Ints) -> Floats:
    """With NaN in the gaps, and less their levels, which would cost digits."""
    series = np.full((len(values), steps[-1] + 1), np.nan)
    series[:, steps] = values - values.mean(axis=1, keepdims=True)
    return series


def _by_scale(transform: Modwt, series: Floats) -> Iterator[tuple[Floats, float]]:
    """All the variables' coefficients, and how many are worth an independent value."""
    each = zip(*map(transform.inner, series), strict=True)
    return zip(map(np.array, each), np.diag(transform.overlaps), strict=True)


def _count_scales(steps: Ints, wavelet: str, wanted: int | None) -> int:
    """By default, those whose coefficients span at least their longest period."""
    runs = np.diff(np.r_[0, np.flatnonzero(np.diff(steps) > 1) + 1, len(steps)])
    scales, widths = np.arange(1, int(runs.max()).bit_length() + 1), Modwt(wavelet, 1).width
    counts = np.array([np.maximum(runs - widths(scale) + 1, 0).sum() for scale in scales.tolist()])
    most, usual = int(np.sum(counts > 0)), int(np.sum(counts >= 2 * 2**scales))
    if (wanted or usual or np.inf) > most:
        scale = wanted or 1
        fewest = widths(min(scale, 62)) + 3 * (wanted is None)
        raise InputError(
            f"With {wavelet}, scale {scale} needs {fewest} "
            f"values in a row, and the longest run without a gap has {runs.max()}. "
            + (f"Pass scales={most}, or" if most and wanted else "Fill any gaps, or")
            + " use a shorter wavelet, such as 'haar'."
        )
    return wanted or usual
