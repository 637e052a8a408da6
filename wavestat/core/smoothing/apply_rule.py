"""Run the chosen estimator on a prepared series, and record what it did."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.lazy import Lazy
from wavestat.core.noise import sigma as sigmas
from wavestat.core.noise.sigma import Sigma
from wavestat.core.noise.spikes import spikes_of
from wavestat.core.shrinkage.kernel_rule import KernelRule
from wavestat.core.shrinkage.rules import Rule
from wavestat.core.shrinkage.shrunk_bands import Shrinkage
from wavestat.core.smoothing.blend import Blended, Member, blend
from wavestat.core.smoothing.cells import at_points, on_cells, quiet_starts
from wavestat.core.smoothing.centred import CentredData
from wavestat.core.smoothing.default_rule import primary_level
from wavestat.core.smoothing.grids import WITH_FIRST_FIT
from wavestat.core.smoothing.named_rule import Textbook, finest_scores
from wavestat.core.smoothing.record import Level, Settings, Smooth, Table
from wavestat.core.smoothing.stack import Request
from wavestat.core.smoothing.tasks import Task
from wavestat.core.smoothing.wavelet_kernel import WaveletKernel
from wavestat.core.wavelets.basis import Basis
from wavestat.core.wavelets.levels import describe_levels

# The variances take the priors, the pilot and the weights as known. Simulation sets this factor.
_TUNING_ALLOWANCE = 1.5
_NO_THRESHOLD = (
    "The default rule has no threshold to cross-validate. sure_table() shows its blend; "
    "for a CV table, name a rule, such as fit(rule='soft', threshold='cv')."
)
_NO_NOISE = "The data are free of noise, so there is nothing to tune."


def fit_series(series: CentredData, sigma: Sigma | None) -> Task[Smooth]:
    options, root = series.options, np.sqrt(series.typical_weight)
    takes_mad = options.rule is not None and not isinstance(options.rule, KernelRule)
    if sigma is None and (not takes_mad or options.design in WITH_FIRST_FIT):
        sigma = _checked(
            series, sigmas.from_differences(series.data, series.points, series.spectrum)
        )
    if sigma is not None and sigma.value == 0:
        return _exact(series, sigma)
    if sigma is not None:
        series = replace(series, rough_sigma=sigma.value / root)
        if options.rule is None:
            return (yield from _bayes(series, sigma))
        if isinstance(options.rule, KernelRule):
            return _wavelet_kernel(series, sigma, options.rule)
    bases = [series.basis(wavelet) for wavelet in options.wavelets]
    transforms = [basis.analyse(basis.grid.values(series.data)) for basis in bases]
    if sigma is None:
        value = float(sigmas.mad(finest_scores(bases[0], transforms[0][0])) * root)
        sigma = _checked(series, Sigma(value, "MAD of the finest level"))
    if sigma.value == 0:
        return _exact(series, sigma)
    assert options.rule is not None
    shrinkages = [
        Shrinkage(basis, bands, np.array(sigma.value / root), options.rule)
        for basis, bands in zip(bases, transforms, strict=True)
    ]
    return _textbook([Textbook(series, shrinkage) for shrinkage in shrinkages], sigma)


def _checked(series: CentredData, sigma: Sigma) -> Sigma:
    """The estimate, unless the data are so flat that it is meaningless."""
    root = np.sqrt(series.typical_weight)
    if not sigmas.is_flat(series.data, np.array(sigma.value / root)):
        return replace(sigma, value=sigma.value * series.inflation)
    flat = sigmas.of_flat(series.data)
    return replace(flat, value=flat.value * root)


def _bayes(series: CentredData, sigma: Sigma) -> Task[Smooth]:
    unit, options = series.rough_sigma, series.options
    starts = quiet_starts(series, unit) if options.admits_plain else None
    cells, run = (series, 1.0) if starts is None else on_cells(series, starts)
    if options.admits_plain:
        sd = unit * np.sqrt((1.0 if cells.variances is None else cells.variances) / run)
        cells = replace(cells, data=cells.data - spikes_of(cells.data, sd)[0])
    grid = replace(cells.grid, offset=cells.grid.offset / unit)
    (fit,) = yield [Request(cells, grid, unit / np.sqrt(run))]
    curve, variance = fit.curve, Lazy(fit.variance)
    if starts is not None:
        curve, variance = at_points(fit, cells.points.t, series.points.t, run)
    shares = list(zip(fit.names, fit.weights.tolist(), strict=True))
    totals = [sum(w for name, w in shares if name.split()[0] == own) for own in options.wavelets]
    # When no wavelet has weight, the last and smoothest wavelet leads.
    leading = options.wavelets[-1 - int(np.argmax(totals[::-1]))]
    members = _members(fit, unit / np.sqrt(run))
    return replace(
        _record(series, curve * unit, sigma, leading, primary_level(len(grid.t), options)),
        edf=Lazy.of(float(fit.edfs[-1])),
        variance=Lazy(lambda: _TUNING_ALLOWANCE * variance() * unit**2),
        members=members,
        sure=Lazy.of(members),
        cv=Lazy.of(_NO_THRESHOLD),
    )


def _textbook(fits: list[Textbook], sigma: Sigma) -> Smooth:
    leader, series, unit = fits[0], fits[0].series, float(fits[0].shrinkage.sigma)
    edf: Callable[[], float] = leader.edf
    if len(fits) == 1:
        curve, members = leader.curve(), None
    else:
        parts = [_member(fit, unit) for fit in fits]
        (mixed,) = blend(parts, series.data[None] / unit, series.whitener).by_curve()
        curve, members = mixed.curve * unit, _members(mixed, unit)
        edf, leader = Lazy.of(float(mixed.edfs[-1])), fits[mixed.weights[:-1].argmax()]
    basis, options = leader.shrinkage.basis, series.options
    record = _record(series, curve, sigma, basis.transform.wavelet, basis.j0)
    settings = record.settings
    if isinstance(options.rule, Rule):
        selector = options.threshold if isinstance(options.threshold, str) else "given"
        settings = replace(
            settings, selector=selector, thresholds=np.array(leader.thresholds[::-1])
        )

    def own_levels() -> list[Level]:
        return describe_levels(basis, leader.shrinkage.bands, leader.shrunk(), series.mean[0], unit)

    return replace(
        record,
        settings=settings,
        edf=Lazy(edf),
        levels=Lazy(own_levels) if members is None and not options.invariant else record.levels,
        members=members,
        sure=Lazy(leader.sure_table),
        cv=Lazy(leader.cv_table),
    )


def _wavelet_kernel(series: CentredData, sigma: Sigma, rule: KernelRule) -> Smooth:
    options, unit = series.options, series.rough_sigma
    basis = series.basis(options.wavelets[0])
    fit = WaveletKernel(basis, series.data, unit, rule, options.threshold)
    chosen = fit.chosen
    record = _record(
        series, fit.lasso.at_points(chosen.coefs), sigma, options.wavelets[0], basis.j0
    )
    selector = options.threshold if isinstance(options.threshold, str) else "given"
    thresholds = fit.thresholds(chosen.lam)[::-1]

    def levels() -> list[Level]:
        empirical = basis.analyse(basis.grid.values(series.data))
        return describe_levels(
            basis, empirical, fit.lasso.bands(chosen.coefs), series.mean[0], unit
        )

    return replace(
        record,
        settings=replace(record.settings, selector=selector, thresholds=thresholds),
        edf=Lazy.of(chosen.edf),
        levels=Lazy(levels),
        sure=Lazy(lambda: fit.table("sure")),
        cv=Lazy(lambda: fit.table("gcv")),
    )


def _member(fit: Textbook, unit: float) -> Member:
    basis = fit.shrinkage.basis
    by_band = fit.shrinkage.edf_by_band(fit.thresholds)
    curves, optimism = fit.curve()[None] / unit, by_band @ basis.colour
    return Member(basis.transform.wavelet, curves, by_band.sum(), optimism)


def _members(fit: Blended, unit: float) -> Table:
    return {
        "member": np.array(fit.names),
        "weight": fit.weights,
        "criterion": fit.risks * unit**2 / len(fit.curve),
        "edf": fit.edfs,
        "chosen": np.arange(1, len(fit.names) + 1) == len(fit.names),
    }


def _exact(series: CentredData, sigma: Sigma) -> Smooth:
    wavelet = series.options.wavelets[0]
    return _record(series, series.data, sigma, wavelet, series.basis(wavelet).j0)


def _record(series: CentredData, curve: Floats, sigma: Sigma, wavelet: str, j0: int) -> Smooth:
    """The record of a fit that is exact, which the estimators then fill in."""
    options, grid = series.options, series.grid
    unit = sigma.value / np.sqrt(series.typical_weight)

    def levels() -> list[Level]:
        coarsest = 1 if options.rule is None and options.j0 is None else j0
        basis = Basis.of(grid, wavelet, options.boundary, coarsest, False, series.spectrum)
        on_grid = curve if grid.onto is None else np.interp(grid.t, series.points.t, curve)
        empirical, fitted = basis.analyse(grid.values(series.data)), basis.analyse(on_grid)
        return describe_levels(basis, empirical, fitted, series.mean[0], unit)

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
    weights = series.points.weights
    return Smooth(
        t=series.points.t,
        data=series.data + series.mean,
        weights=weights if series.variances is None else series.typical_weight / series.variances,
        curve=curve + series.mean,
        sigma=sigma,
        settings=settings,
        edf=Lazy(lambda: 1.0 + np.count_nonzero(np.abs(np.diff(curve)) > 1e-10 * np.ptp(curve))),
        variance=Lazy(lambda: np.zeros(len(curve))),
        levels=None if options.admits_plain else Lazy(levels),
        members=None,
        sure=Lazy.of(_NO_NOISE),
        cv=Lazy.of(_NO_NOISE),
        spectrum=series.spectrum,
    )
