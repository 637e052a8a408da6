"""The splines of the blend, with the steps and kinks that the data give evidence for.

Wavelets pay several coefficients at every level for one jump, and see an irregular design
only through its ranks. These members pay two parameters, and work in t itself.
"""

from __future__ import annotations

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.linalg import Whitener, times, transposed
from wavestat.core.noise.autoregression import Autoregression
from wavestat.core.smoothing.blend import Blend, Member
from wavestat.core.smoothing.members.adaptive import FORMS, ONE_FORM, adaptive_fit, credit
from wavestat.core.smoothing.members.break_search import averaged, search
from wavestat.core.smoothing.members.breaks import STEP, BreakModel
from wavestat.core.smoothing.members.spline import Pencil, cubic_basis
from wavestat.core.smoothing.stack import Stack

ORDERS = (2, 4)  # of the penalty; the second, stiffer spline leads the search for breaks
MOST_POINTS = 2500
# SURE sees little in a break, which moves few points. So its log Bayes factor counts too, in
# degrees of freedom: against it below the first of these, and for it up to the second.
_DOUBTED, _PROVEN = 2.0, 3.5
_SURE = 20.0  # the penalty is tuned with the break in, which flatters it


def broken_splines(stack: Stack, pilot: Blend, doubt: Floats) -> list[Member]:
    """The pilot fit only serves to save work. `doubt` is how far each curve's charges count."""
    t, data, misfit, noise = _in_cells(stack, pilot.curve)
    design = cubic_basis(t)
    weighted = noise.of_rows.precision(transposed(design))
    information = weighted @ design
    pencils = {order: Pencil.of(information, order) for order in ORDERS}
    models = [BreakModel(t, data, noise, pencils[order].spline(design)) for order in ORDERS]
    found = search(models[-1], pilot=(np.sum(noise(misfit) ** 2, axis=1), pilot.edf))
    if found.is_beaten.all():
        return []

    def at_points(values: Floats) -> Floats:
        return values if t is stack.unit_t else np.interp(stack.unit_t, t[0], values[0])

    def member(
        kind: object, curve: Floats, variance: Floats, edf: Floats, charge: Floats
    ) -> Member:
        charge = np.where(found.is_beaten, np.inf, doubt * charge)
        name = f"spline({kind})"
        return Member(name, at_points(curve), edf, edf, lambda: at_points(variance), charge)

    mean, members = averaged(models[-1], found), []
    strongest = mean.evidence.max(axis=1, initial=-np.inf)
    charge = np.where(np.isfinite(strongest), _DOUBTED - np.minimum(strongest, _PROVEN), 0)
    for order, model in zip(ORDERS, models, strict=True):
        breaks = model.breaks(mean.rows)
        every = model.under_every_penalty(breaks)
        best = every.at(every.likeliest)
        variance, edf = model.doubt(breaks, best)
        curve, stiff_variance = model.curve(breaks, best.gains, best.sizes), variance + mean.wobble
        members.append(member(order, curve, stiff_variance, edf + mean.edf, charge))

    def adaptive(form: tuple[int, int], steps: Floats | float, count: Floats | int) -> Member:
        moments, order = times(weighted, data - steps), form[0]
        fit = adaptive_fit(design, information, moments, *form)
        gain, least = np.zeros(len(data)), stiff_variance * (np.reshape(count, (-1, 1)) > 0)
        if doubt.any():
            gain = credit(fit, pencils.get(order) or Pencil.of(information, order), moments)
        variance = np.maximum(fit.variance, least)
        return member(f"adaptive{order}", fit.curve + steps, variance, fit.edf + 2 * count, -gain)

    if not stack.options.admits_plain:
        return [*members, adaptive(ONE_FORM, 0.0, 0)]
    # One adaptive spline takes the steps that are beyond doubt, or its weight would blur them.
    is_sure = (mean.kinds == STEP) & (mean.evidence > _SURE)
    sizes = models[-1].solved(breaks, found.gains)[1] * is_sure
    members.append(adaptive(FORMS[0], times(transposed(mean.rows), sizes), is_sure.sum(axis=1)))
    return members if stack.is_one_of_many else [*members, adaptive(FORMS[1], 0.0, 0)]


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
