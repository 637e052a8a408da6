"""The splines of the blend, with the steps and kinks that the data give evidence for.

Wavelets pay several coefficients at every level for one jump, and see an irregular design
only through its ranks. These members pay two parameters, and work in t itself.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wavestat.core.arrays import Floats, Ints, Mask
from wavestat.core.linalg import Whitener, dot, times, transposed
from wavestat.core.noise.autoregression import Autoregression
from wavestat.core.smoothing.blend import Blend, Member
from wavestat.core.smoothing.members.adaptive import FORMS, ONE_FORM, Form, adaptive_fit
from wavestat.core.smoothing.members.break_search import Averaged, averaged, search
from wavestat.core.smoothing.members.breaks import STEP, BreakModel
from wavestat.core.smoothing.members.spline import cubic_basis, splines, variances_at
from wavestat.core.smoothing.members.spline_odds import (
    FOR_AN_ORDER,
    FOR_BREAKS,
    Offer,
    Splines,
    weighed,
)
from wavestat.core.smoothing.stack import Stack

ORDERS = (2, 4)  # of the penalty; the second, stiffer spline leads the search for breaks
MOST_POINTS = 2500
_SURE = 20.0  # a step's log Bayes factor; the penalty is tuned with it in, which flatters it
_PLACING_EDF = 5.0  # the most that the place of a step costs; a clear one costs 1 to 3
_OUT_OF_REACH = 100.0  # a fall in deviance by steps, which no adaptive penalty can match


def broken_splines(stack: Stack, pilot: Blend) -> Splines:
    """The pilot fit only serves to save work."""
    t, data, misfit, noise = _in_cells(stack, pilot.curve)
    fitter = _Fitter(stack.unit_t, t, data, noise)
    stiff, is_default = fitter.models[-1], stack.options.admits_plain
    found = search(stiff, pilot=(np.sum(noise(misfit) ** 2, axis=1), pilot.edf))
    if found.is_beaten.all():
        return Splines.unweighed([], stack)
    mean, barred = averaged(stiff, found, _PLACING_EDF if is_default else np.inf), found.is_beaten
    offers, even, variance = fitter.with_breaks(mean)
    offers = [_unless(barred, own) for own in offers]
    if not is_default:  # it serves a named rule, which keeps its numbers
        offers.append(fitter.adaptive(ONE_FORM, ~barred))
        return Splines.unweighed([own.member for own in offers], stack)
    is_open = ~barred
    if (is_sure := (mean.kinds == STEP) & (mean.evidence > _SURE) & is_open[:, None]).any():
        offers.append(fitter.adaptive_with_steps(mean, is_sure, found.gains, variance))
        fall = np.minimum(even[:, 0] - offers[-1].deviance, 2 * mean.evidence.sum(1, where=is_sure))
        is_open = is_open & (fall < _OUT_OF_REACH)
    if is_open.any():
        forms = FORMS[:1] if stack.is_one_of_many else FORMS
        offers += [fitter.adaptive(form, is_open) for form in forms]
    return weighed(offers, even, stack)


def _unless(is_barred: Mask, offer: Offer) -> Offer:
    barrier = np.where(is_barred, np.inf, 0)
    return Offer(replace(offer.member, charge=barrier), offer.deviance + barrier, offer.is_uneven)


class _Fitter:
    """The splines on one basis at `t`. They are reported at `points`, if those are finer."""

    def __init__(self, points: Floats, t: Floats, data: Floats, noise: Whitener) -> None:
        self.points, self.t, self.data, self.noise = points, t, data, noise
        self.design = cubic_basis(t)
        self.weighted = noise.of_rows.precision(transposed(self.design))
        self.information = self.weighted @ self.design
        self.models = [
            BreakModel(t, data, noise, spline)
            for spline in splines(self.design, self.information, ORDERS)
        ]

    def with_breaks(self, mean: Averaged) -> tuple[list[Offer], Floats, Floats]:
        """One for each order; their deviances without the breaks; and the last one's variance."""
        offers, even, is_broken = [], [], np.isfinite(mean.evidence).sum(axis=1) > 0
        for order, model in zip(ORDERS, self.models, strict=True):
            breaks, liberty = model.breaks(mean.rows), FOR_AN_ORDER * (order - 2)
            unbroken = model.under_every_penalty(breaks.take([]))
            every = model.under_every_penalty(breaks, unbroken)
            best = every.at(every.likeliest)
            variance, edf = model.doubt(breaks, best)
            curve, variance = model.curve(breaks, best.gains, best.sizes), variance + mean.wobble
            deviance = model.deviance(every) + mean.costs.sum(axis=1) + FOR_BREAKS * is_broken
            member = self._member(str(order), curve, variance, edf + mean.edf)
            offers.append(Offer(member, deviance + liberty, is_broken))
            even.append(model.deviance(unbroken) + liberty)
        return offers, np.column_stack(even), variance

    def adaptive(self, form: Form, is_wanted: Mask) -> Offer:
        curve, variance, edf, deviance = self._adapted(form, is_wanted, self.data)
        return _unless(~is_wanted, Offer(self._member(form.name, curve, variance, edf), deviance))

    def adaptive_with_steps(
        self, mean: Averaged, is_sure: Mask, gains: Floats, variance: Floats
    ) -> Offer:
        """The steps have the sizes, and at least the variance, that the stiff spline gave them."""
        _, sizes, covariance = self.models[-1].solved(self.models[-1].breaks(mean.rows), gains)
        steps = times(transposed(mean.rows), sizes * is_sure)
        costs = is_sure * (mean.costs - np.log(np.abs(covariance.diagonal(0, 1, 2))))
        count, name = is_sure.sum(axis=1), f"{FORMS[0].name},steps"
        curve, own, edf, deviance = self._adapted(FORMS[0], count > 0, self.data - steps)
        member = self._member(name, curve + steps, np.maximum(own, variance), edf + 2 * count)
        return _unless(count == 0, Offer(member, deviance + costs.sum(axis=1) + FOR_BREAKS))

    def _adapted(self, form: Form, is_wanted: Mask, values: Floats) -> tuple[Floats, ...]:
        """The curve, variance, edf and deviance. One that is not wanted has a neighbour's."""
        shape = len(values), *self.information.shape[1:]
        information = np.broadcast_to(self.information, shape)[is_wanted]
        fit = adaptive_fit(information, times(self.weighted, values)[is_wanted], form)
        own = np.maximum(np.cumsum(is_wanted) - 1, 0)
        liberty = FOR_AN_ORDER * (form.order - 2) + form.liberty
        return (
            times(self.design, fit.coefs[own]),
            variances_at(self.t, fit.covariance[own]),
            fit.edf[own],
            fit.deviance[own] + dot(self.noise.precision(values), values) + liberty,
        )

    def _member(self, kind: str, curve: Floats, variance: Floats, edf: Floats) -> Member:
        points, t = self.points, self.t

        def at_points(values: Floats) -> Floats:
            return values if t is points else np.interp(points, t[0], values[0])

        return Member(f"spline({kind})", at_points(curve), edf, edf, lambda: at_points(variance))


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
