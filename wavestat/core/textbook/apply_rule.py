"""Run the chosen estimator on a prepared series, and record what it did."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wavestat.core.detail.blend import Member, blend
from wavestat.core.lazy import Lazy
from wavestat.core.noise import sigma as sigmas
from wavestat.core.noise.sigma import Sigma
from wavestat.core.shrinkage.kernel_rule import KernelRule
from wavestat.core.shrinkage.rules import Rule
from wavestat.core.shrinkage.shrunk_bands import Shrinkage
from wavestat.core.smoothing.centred import CentredData
from wavestat.core.smoothing.default import blend_curves, member_table
from wavestat.core.smoothing.grids import WITH_FIRST_FIT
from wavestat.core.smoothing.record import Level, Smooth
from wavestat.core.textbook.named_rule import Textbook, finest_scores
from wavestat.core.textbook.wavelet_kernel import WaveletKernel
from wavestat.core.wavelets.levels import describe_levels


def fit_series(series: CentredData, sigma: Sigma | None) -> Smooth:
    options, root = series.options, np.sqrt(series.typical_weight)
    takes_mad = options.rule is not None and not isinstance(options.rule, KernelRule)
    if sigma is None and (not takes_mad or options.design in WITH_FIRST_FIT):
        sigma = series.checked(sigmas.from_differences(series.data, series.points, series.spectrum))
    if sigma is not None and sigma.value == 0:
        return series.exact(sigma)
    if sigma is not None:
        series = replace(series, rough_sigma=sigma.value / root)
        if options.rule is None:
            return blend_curves([(series, sigma)])[0]
        if isinstance(options.rule, KernelRule):
            return _wavelet_kernel(series, sigma, options.rule)
    bases = [series.basis(wavelet) for wavelet in options.wavelets]
    transforms = [basis.analyse(basis.grid.values(series.data)) for basis in bases]
    if sigma is None:
        value = float(sigmas.mad(finest_scores(bases[0], transforms[0][0])) * root)
        sigma = series.checked(Sigma(value, "MAD of the finest level"))
    if sigma.value == 0:
        return series.exact(sigma)
    assert options.rule is not None
    shrinkages = [
        Shrinkage(basis, bands, np.array(sigma.value / root), options.rule)
        for basis, bands in zip(bases, transforms, strict=True)
    ]
    return _textbook([Textbook(series, shrinkage) for shrinkage in shrinkages], sigma)


def _textbook(fits: list[Textbook], sigma: Sigma) -> Smooth:
    leader, series, unit = fits[0], fits[0].series, float(fits[0].shrinkage.sigma)
    edf: Callable[[], float] = leader.edf
    if len(fits) == 1:
        curve, members = leader.curve(), None
    else:
        parts = [_member(fit, unit) for fit in fits]
        (mixed,) = blend(parts, series.data[None] / unit, series.whitener).by_curve()
        curve, members = mixed.curve * unit, member_table(mixed, unit)
        edf, leader = Lazy.of(float(mixed.edfs[-1])), fits[mixed.weights[:-1].argmax()]
    basis, options = leader.shrinkage.basis, series.options
    record = series.record(curve, sigma, basis.transform.wavelet, basis.j0)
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
    record = series.record(fit.lasso.at_points(chosen.coefs), sigma, options.wavelets[0], basis.j0)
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
