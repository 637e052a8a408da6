"""Any smoother, for one curve: from values, weighted design points and options to a `Smooth`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wavestat.core.arrays import Floats, Progress, quietly
from wavestat.core.lazy import Lazy
from wavestat.core.noise import sigma as sigmas
from wavestat.core.noise.autoregression import Autoregression
from wavestat.core.noise.level_sigmas import estimate_spectrum
from wavestat.core.noise.sigma import Sigma
from wavestat.core.options import Options
from wavestat.core.points import Points, check_size
from wavestat.core.shrinkage.rules import Rule
from wavestat.core.shrinkage.shrunk_bands import Shrinkage
from wavestat.core.smoothing.centred import CentredData, Given, Scatter
from wavestat.core.smoothing.record import Smooth
from wavestat.core.textbook import binned
from wavestat.core.textbook.apply_rule import fit_series
from wavestat.core.textbook.named_rule import Textbook, finest_scores
from wavestat.core.wavelets import hybrid

_FEW_BINS = 256  # up to here the sigma of a variance curve comes from a first fit


def smooth(y: Floats, points: Points, options: Options, given: Given = Given()) -> Smooth:  # noqa: B008
    """Smooth the rows `y`."""
    check_size(points.size)
    if options.noise != "white" and sigmas.shows_no_noise(points.means(y), points, options.noise):
        options = replace(options, noise="white")
    if options.noise in _REDUCTIONS:
        return _REDUCTIONS[options.noise](y, points, options)
    series = CentredData.of_rows(Scatter(y, points, given), options)
    sigma = series.known_sigma(y)
    if options.noise == "correlated":
        value, spectrum = estimate_spectrum(series.data, series.grid)
        series = replace(series, spectrum=spectrum)
        sigma = Sigma(value * np.sqrt(series.typical_weight), "a sigma for each level")
    fit = _with_boundary(series, sigma)
    if not _has_own_band(options) and fit.sigma.value > 0:
        fit = _with_band_of_default(fit, series)
    return _with_sigma_of_rows(fit, y, points) if options.noise == "correlated" else fit


def smooth_each(
    curves: Sequence[Scatter], options: Options, progress: Progress = quietly
) -> list[Smooth]:
    shown = progress(curves, "Curves") if len(curves) > 1 else curves
    return [smooth(y, points, options, given) for y, points, given in shown]


def needs_no_search(options: Options) -> bool:
    return (
        isinstance(options.rule, Rule)
        and (options.threshold in ("universal", "minimax") or isinstance(options.threshold, tuple))
        and len(options.wavelets) == 1
        and options.boundary != "hybrid"
        and options.is_in_ranks
        and options.noises == ()
    )


def smooth_together(y: Floats, points: Points, options: Options) -> tuple[Floats, Floats]:
    """The curves, and which of them are too flat for a MAD and need a closer look."""
    assert options.rule is not None
    series = CentredData.of(points.means(y), points, options)
    basis = series.basis(options.wavelets[0])
    bands = basis.analyse(series.data)
    if options.sigma is None:
        sigma = sigmas.mad(finest_scores(basis, bands[0]))
        is_flat = sigmas.is_flat(series.data, sigma)
    else:
        sigma = np.full(len(y), options.sigma / np.sqrt(series.typical_weight))
        is_flat = np.zeros(len(y), dtype=bool)
    curves = Textbook(series, Shrinkage(basis, bands, sigma[:, None, None], options.rule)).curve()
    curves += series.mean
    return points.at_rows(curves), is_flat


def _with_boundary(series: CentredData, sigma: Sigma | None) -> Smooth:
    if series.options.boundary != "hybrid":
        return fit_series(series, sigma)

    def periodic(data: Floats) -> Smooth:
        return fit_series(replace(series, data=data, mean=np.zeros(1), means=None), sigma)

    whole = fit_series(series, sigma)
    sigma = whole.sigma
    weights = np.ones_like(series.data) if series.variances is None else 1 / series.variances
    trend = hybrid.boundary_trend(series.data, weights, lambda data: periodic(data).curve)
    fit = periodic(series.data - trend)
    edf = Lazy(lambda: fit.edf() + hybrid.TREND_EDF)
    return replace(fit, data=whole.data, curve=fit.curve + trend + series.mean, edf=edf)


def _has_own_band(options: Options) -> bool:
    plain = options.is_in_ranks and options.boundary != "hybrid"
    return plain and options.rule is None and options.invariant


def _with_band_of_default(fit: Smooth, series: CentredData) -> Smooth:
    """A textbook rule has a bias that its own coefficients do not show. The default fit does."""

    def variance() -> Floats:
        process = series.given.process
        if process is None and series.spectrum is not None:
            process = Autoregression.fit(np.fft.irfft(series.spectrum)[:9], 1e4, 1.0)
        bare = replace(series, options=Options(), given=Given(process=process))
        default = fit_series(bare, fit.sigma)
        return default.variance() + (fit.curve - default.curve) ** 2

    return replace(fit, variance=Lazy(variance))


def _with_sigma_of_rows(fit: Smooth, y: Floats, points: Points) -> Smooth:
    """Rows that share a t share its correlated noise, which their mean does not average out."""
    if points.rows == points.size:
        return fit
    assert fit.spectrum is not None
    scatter = np.mean((y - points.at_rows(points.means(y))) ** 2)
    weight = 1.0 if points.row_weights is None else float(points.row_weights.mean())
    variance = weight * (fit.sigma.value**2 / np.median(fit.weights) + scatter)
    ratio = variance / fit.sigma.value**2
    sigma = replace(fit.sigma, value=float(np.sqrt(variance)))
    return replace(fit, sigma=sigma, weights=fit.weights * ratio, spectrum=fit.spectrum / ratio)


def _of_medians(y: Floats, points: Points, options: Options) -> Smooth:
    medians, bins = binned.bin_medians(y, points)
    bins = bins.reweighted(bins.weights / binned.MEDIAN_VARIANCE)
    sigma = Sigma(binned.sigma_of_medians(medians, bins), "differences of bin medians")
    fit = smooth(medians, bins, replace(options, noise="white"), Given(sigma))
    return replace(fit, settings=replace(fit.settings, noise="heavy"))


def _smooth_logs(logs: Floats, bins: Points) -> Floats:
    fit = smooth(logs, bins, Options())
    df = bins.size - fit.edf()
    if bins.size > _FEW_BINS or fit.sigma.method != sigmas.DIFFERENCES or df < bins.size / 2:
        return fit.curve
    sigma = Sigma(float(np.sqrt(fit.weights @ (fit.data - fit.curve) ** 2 / df)), "residuals")
    return smooth(logs, bins, Options(), Given(sigma)).curve


def _with_variance_curve(y: Floats, points: Points, options: Options) -> Smooth:
    variance = binned.variance_curve(y, points, _smooth_logs)
    relative = variance / variance.mean()
    weights = (1 if points.row_weights is None else points.row_weights) / points.at_rows(relative)
    sigma = Sigma(float(np.sqrt(variance.mean())), "root mean of the variance curve")
    white = replace(options, noise="white")
    fit = smooth(y, points.reweighted(weights), white, Given(sigma))
    settings = replace(fit.settings, noise="heteroscedastic")
    return replace(fit, settings=settings, noise_curve=np.sqrt(relative))


# The textbook ways of reducing a noise to weighted white noise, which the named rules use.
_REDUCTIONS = {"heavy": _of_medians, "heteroscedastic": _with_variance_curve}
