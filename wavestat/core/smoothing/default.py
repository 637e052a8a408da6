"""The default smoother: each curve's sigma, then the blend of all that are alike at once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wavestat.core.arrays import Floats, Progress, quietly
from wavestat.core.detail.blend import Blended
from wavestat.core.detail.fit import fit_detail, primary_level
from wavestat.core.detail.stack import KnownNoise, layout
from wavestat.core.lazy import Lazy
from wavestat.core.noise import sigma as sigmas
from wavestat.core.noise.sigma import Sigma
from wavestat.core.options import Options
from wavestat.core.smoothing.cells import at_points, on_cells, quiet_starts
from wavestat.core.smoothing.centred import CentredData, Scatter
from wavestat.core.smoothing.record import Smooth, Table

_VALUES_AT_ONCE = 2**12  # each has hundreds of coefficients, which should fit the processor's cache
# The variances take the priors, the pilot and the weights as known. Simulation sets this factor.
_TUNING_ALLOWANCE = 1.5
_NO_THRESHOLD = (
    "The default rule has no threshold to cross-validate. sure_table() shows its blend; "
    "for a CV table, name a rule, such as fit(rule='soft', threshold='cv')."
)


def smooth_curves(
    curves: Sequence[Scatter], options: Options, progress: Progress = quietly
) -> list[Smooth]:
    prepared = [CentredData.of_rows(curve, options) for curve in curves]
    pairs = zip(curves, prepared, strict=True)
    return blend_curves([(own, quiet_sigma(curve, own)) for curve, own in pairs], progress)


def quiet_sigma(curve: Scatter, series: CentredData) -> Sigma:
    """The one that is given; else that within ties, or that of the quiet stretches."""
    if (sigma := series.known_sigma(curve.y)) is not None:
        return sigma
    data, points = series.data, series.points
    if points.rows == points.size and not sigmas.is_exact(data):
        return sigmas.beside_features(data, points, series.given.process)
    return series.checked(sigmas.from_differences(data, points, series.spectrum))


def blend_curves(
    curves: Sequence[tuple[CentredData, Sigma]], progress: Progress = quietly
) -> list[Smooth]:
    """They share their options. A curve gets the same fit among others as alone."""
    fits, cells, kinds = {}, {}, defaultdict(list)
    for k, (series, sigma) in enumerate(curves):
        if not sigma.value:
            fits[k] = series.exact(sigma)
            continue
        unit = sigma.value / np.sqrt(series.typical_weight)
        starts = quiet_starts(series, unit) if series.options.admits_plain else None
        own, run = (series, 1.0) if starts is None else on_cells(series, starts)
        cells[k] = replace(own, rough_sigma=unit / np.sqrt(run))
        kinds[layout(own.points), id(own.spectrum), own.variances is None].append(k)
    stacks = []
    for numbers in kinds.values():
        most = max(_VALUES_AT_ONCE // cells[numbers[0]].points.size, 1)
        stacks += [numbers[start : start + most] for start in range(0, len(numbers), most)]
    for numbers in progress(stacks, "Curves") if len(stacks) > 1 else stacks:
        for k, fit in zip(numbers, _blended([cells[k] for k in numbers]), strict=True):
            fits[k] = _record(*curves[k], cells[k], fit)
    return [fits[k] for k in range(len(curves))]


def _blended(stack: list[CentredData]) -> list[Blended]:
    first, options = stack[0], stack[0].options
    y = first.data[None] if len(stack) == 1 else np.array([own.data for own in stack])
    weights = None if first.variances is None else 1 / np.array([own.variances for own in stack])
    sds = np.array([own.rough_sigma for own in stack])
    noise = KnownNoise(sds, first.given.process, first.spectrum)
    grid = None if options.is_in_ranks else first.grid
    return fit_detail(y, weights, noise, [own.points for own in stack], options, grid)


def _record(series: CentredData, sigma: Sigma, cells: CentredData, fit: Blended) -> Smooth:
    options, unit = series.options, cells.rough_sigma
    curve, variance = fit.curve, Lazy(fit.variance)
    if cells.points is not series.points:
        curve, variance = at_points(fit, cells.points.t, series.points.t)
    shares = list(zip(fit.names, fit.weights.tolist(), strict=True))
    totals = [sum(w for name, w in shares if name.split()[0] == own) for own in options.wavelets]
    # When no wavelet has weight, the last and smoothest wavelet leads.
    leading = options.wavelets[-1 - int(np.argmax(totals[::-1]))]
    size = cells.points.size if options.is_in_ranks else len(cells.grid.t)
    members = member_table(fit, unit)
    return replace(
        (series if options.is_in_ranks else cells).record(
            curve * unit, sigma, leading, primary_level(size, options)
        ),
        edf=Lazy.of(float(fit.edfs[-1])),
        variance=Lazy(lambda: _TUNING_ALLOWANCE * variance() * unit**2),
        members=members,
        sure=Lazy.of(members),
        cv=Lazy.of(_NO_THRESHOLD),
    )


def member_table(fit: Blended, unit: Floats | float) -> Table:
    return {
        "member": np.array(fit.names),
        "weight": fit.weights,
        "criterion": fit.risks * unit**2 / len(fit.curve),
        "edf": fit.edfs,
        "chosen": np.arange(1, len(fit.names) + 1) == len(fit.names),
    }
