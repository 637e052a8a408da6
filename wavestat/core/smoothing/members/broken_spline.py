"""The splines of the blend, with the steps and kinks that the data give evidence for.

Wavelets pay several coefficients at every level for one jump, and see an irregular design
only through its ranks. These members pay two parameters, and work in t itself.
"""

from __future__ import annotations

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.linalg import Whitener, dot, times, transposed
from wavestat.core.noise.autoregression import Autoregression
from wavestat.core.smoothing.blend import Blend, Member
from wavestat.core.smoothing.members.adaptive import FORMS, ONE_FORM, Adaptive, adaptive_fit
from wavestat.core.smoothing.members.break_search import averaged, search
from wavestat.core.smoothing.members.breaks import STEP, BreakModel
from wavestat.core.smoothing.members.spline import cubic_basis, splines
from wavestat.core.smoothing.members.spline_odds import (
    FOR_ADAPTING,
    FOR_AN_ORDER,
    FOR_BREAKS,
    Splines,
    weighed,
)
from wavestat.core.smoothing.stack import Stack

ORDERS = (2, 4)  # of the penalty; the second, stiffer spline leads the search for breaks
MOST_POINTS = 2500
_SURE = 20.0  # a step's log Bayes factor; the penalty is tuned with it in, which flatters it
_PLACING_EDF = 5.0  # the most that the place of a step costs; a clear one costs 1 to 3
_OUT_OF_REACH = 200.0  # a fall in deviance by steps, which no adaptive penalty can match


def broken_splines(stack: Stack, pilot: Blend, doubt: Floats) -> Splines:
    """The pilot fit only serves to save work. `doubt` is how far each curve is simple."""
    t, data, misfit, noise = _in_cells(stack, pilot.curve)
    design = cubic_basis(t)
    weighted = noise.of_rows.precision(transposed(design))
    information = weighted @ design
    models = [BreakModel(t, data, noise, s) for s in splines(design, information, ORDERS)]
    found = search(models[-1], pilot=(np.sum(noise(misfit) ** 2, axis=1), pilot.edf))
    if found.is_beaten.all():
        return Splines([], np.zeros((len(data), 0)))

    def at_points(values: Floats) -> Floats:
        return values if t is stack.unit_t else np.interp(stack.unit_t, t[0], values[0])

    def member(kind: object, curve: Floats, variance: Floats, edf: Floats) -> Member:
        name, charge = f"spline({kind})", np.where(found.is_beaten, np.inf, 0)
        return Member(name, at_points(curve), edf, edf, lambda: at_points(variance), charge)

    is_default = stack.options.admits_plain  # or else it serves a named rule, which keeps its numbers
    mean, fits, even = averaged(models[-1], found, _PLACING_EDF if is_default else np.inf), [], []
    is_broken, everyone = np.isfinite(mean.evidence).any(axis=1), np.ones(len(data), dtype=bool)
    for order, model in zip(ORDERS, models, strict=True):
        breaks = model.breaks(mean.rows)
        unbroken = model.under_every_penalty(breaks.take([]))
        every = model.under_every_penalty(breaks, unbroken)
        best, liberty = every.at(every.likeliest), FOR_AN_ORDER * (order - 2)
        variance, edf = model.doubt(breaks, best)
        curve, variance = model.curve(breaks, best.gains, best.sizes), variance + mean.wobble
        deviance = model.deviance(every) + mean.costs.sum(axis=1) + FOR_BREAKS * is_broken
        fits.append((member(order, curve, variance, edf + mean.edf), deviance + liberty, is_broken))
        even.append(model.deviance(unbroken) + liberty)

    def adaptive(order: int, intervals: int, left: Floats) -> tuple[Adaptive, Floats]:
        fit = adaptive_fit(design, information, times(weighted, left), order, intervals)
        liberty = FOR_AN_ORDER * (order - 2) + FOR_ADAPTING[intervals]
        return fit, fit.deviance + dot(noise.precision(left), left) + liberty

    def unbroken_member(order: int, intervals: int) -> tuple[Member, Floats]:
        fit, deviance = adaptive(order, intervals, data)
        return member(f"adaptive{order}", fit.curve, fit.variance, fit.edf), deviance

    if not is_default:
        members = [*(fit[0] for fit in fits), unbroken_member(*ONE_FORM)[0]]
        return Splines(members, np.zeros((len(data), len(members))))
    is_open = everyone
    if (is_sure := (mean.kinds == STEP) & (mean.evidence > _SURE)).any():
        _, sizes, covariance = models[-1].solved(breaks, found.gains)
        steps, count = times(transposed(mean.rows), sizes * is_sure), is_sure.sum(axis=1)
        fit, deviance = adaptive(*FORMS[0], data - steps)
        costs = mean.costs - np.log(np.abs(covariance.diagonal(0, 1, 2)))
        deviance = np.where(count, deviance + dot(costs, 1.0 * is_sure) + FOR_BREAKS, np.inf)
        variance = np.maximum(fit.variance, variance)
        own = member("adaptive2+steps", fit.curve + steps, variance, fit.edf + 2 * count)
        fits.append((own, deviance, everyone))
        is_open = deviance > even[0] - _OUT_OF_REACH
    for form in FORMS[: 1 if stack.is_one_of_many else None] if is_open.any() else ():
        own, deviance = unbroken_member(*form)
        fits.append((own, np.where(is_open, deviance, np.inf), everyone))
    offered = [(own, deviance + own.charge, is_uneven) for own, deviance, is_uneven in fits]
    return weighed(offered, np.column_stack(even), doubt)


def _in_cells(stack: Stack, pilot: Floats) -> tuple[Floats, Floats, Floats, Whitener]:
    """t, the data, the pilot's misfit and the noise; of means of cells, if the curve is long."""
    t, data = stack.unit_t, stack.data
    size = t.shape[1]
    if size <= MOST_POINTS:
        return t, data, data - pilot, stack.whitener or Whitener.of(np.ones((1, size)))
    (own,) = pilot  # so long a curve is alone in its stack
    starts = _cell_starts(own)
    weights = np.ones(size) if stack.variances is None else 1 / stack.variances[0]
    mass = np.add.reduceat(weights, starts)
    t, data, misfit = (
        np.add.reduceat(weights * v, starts, axis=1) / mass for v in (t, data, data - pilot)
    )
    noise = noise_of_cells(mass, np.diff(starts, append=size), stack.process)
    return t, data, misfit, Whitener(noise.taps[:, None])


def noise_of_cells(mass: Floats, sizes: Ints, process: Autoregression | None) -> Whitener:
    """The noise of the cells' means, each conditioned on the one before."""
    if process is None:
        return Whitener.of(mass)
    reach = 2 * int(sizes.max())
    lags = np.pad(process.autocorrelation, (0, reach))[:reach]
    of_sum = np.r_[0, np.cumsum(2 * np.cumsum(lags) - 1)]  # the variance of a sum of so many
    own = of_sum[sizes]
    shared = (of_sum[sizes[1:] + sizes[:-1]] - own[1:] - own[:-1]) / 2
    correlation = np.r_[0, shared / np.sqrt(own[1:] * own[:-1])]
    root = np.sqrt(mass * sizes / own)
    return Whitener(np.array([root, -correlation * np.roll(root, 1)]) / np.sqrt(1 - correlation**2))


def _cell_starts(pilot: Floats) -> Ints:
    """Cells of equal counts, cut down to single points where the pilot is steepest."""
    steps = np.abs(np.diff(pilot))
    blocks = steps[: len(steps) // 128 * 128].reshape(128, -1)
    steepest = blocks.argmax(axis=1) + 1 + blocks.shape[1] * np.arange(128)
    cuts = np.r_[np.arange(1200) * len(pilot) // 1200, (steepest + np.c_[-2:3]).ravel(), 1, -1]
    return np.unique(cuts % len(pilot))
