"""The splines of the blend, with the steps and kinks that the data give evidence for.

Wavelets pay several coefficients at every level for one jump, and see an irregular design
only through its ranks. These members pay two parameters, and work in t itself.
"""

from __future__ import annotations

import numpy as np

from wavestat.core.arrays import Floats, Ints, Mask
from wavestat.core.b_splines import variances_at
from wavestat.core.detail.adaptive import adaptive_fit
from wavestat.core.detail.blend import Blend, Member
from wavestat.core.detail.break_search import averaged, search
from wavestat.core.detail.breaks import BreakModel
from wavestat.core.detail.spline import Spline, cubic_basis, level, splines
from wavestat.core.detail.stack import Stack
from wavestat.core.linalg import Whitener, times, transposed
from wavestat.core.noise.autoregression import Autoregression

ORDERS = (2, 4)  # of the penalty; the last, stiffest spline leads the search for breaks
_MOST_POINTS = 2500
_CELLS = 1200  # of a longer curve
_BLOCKS = 128  # each of which has its steepest place cut out


def broken_splines(stack: Stack, pilot: Blend) -> list[Member]:
    """The pilot fit only serves to save work."""
    t, data, misfit, noise = _in_cells(stack, pilot.curve)
    fitter = _Fitter(stack.unit_t, t, data, noise)
    rival = np.sum(noise(misfit) ** 2, axis=1), pilot.edf
    names = (f"spline({order})" for order in ORDERS)
    smooth = dict(zip(names, splines(fitter.design, fitter.information, ORDERS), strict=True))
    members, is_beaten = fitter.with_breaks(smooth, rival)
    if is_beaten.all():
        return []
    members.append(fitter.adaptive(is_beaten))
    if stack.options.admits_plain:
        members += fitter.with_breaks({"steps": level(noise, data.shape)}, rival)[0]
    return members


class _Fitter:
    """The splines on one basis at `t`. They are reported at `points`, if those are finer."""

    def __init__(self, points: Floats, t: Floats, data: Floats, noise: Whitener) -> None:
        self.points, self.t, self.data, self.noise = points, t, data, noise
        self.design = cubic_basis(t)
        self.weighted = noise.of_rows.precision(transposed(self.design))
        self.information = self.weighted @ self.design

    def with_breaks(
        self, bases: dict[str, Spline], rival: tuple[Floats, Floats]
    ) -> tuple[list[Member], Mask]:
        """One on each base, and the curves where they are far behind. The last base leads."""
        models = [BreakModel(self.t, self.data, self.noise, base) for base in bases.values()]
        found, members = search(models[-1], pilot=rival), list[Member]()
        if found.is_beaten.all():
            return members, found.is_beaten
        mean = averaged(models[-1], found)
        for name, model in zip(bases, models, strict=True):
            breaks = model.breaks(mean.rows)
            every = model.under_every_penalty(breaks)
            best = every.at(every.likeliest)
            variance, edf = model.doubt(breaks, best)
            figures = model.curve(breaks, best.gains, best.sizes), variance + mean.wobble
            members.append(self._member(name, *figures, edf + mean.edf, found.is_beaten))
        return members, found.is_beaten

    def adaptive(self, is_barred: Mask) -> Member:
        shape = len(self.data), *self.information.shape[1:]
        moments = times(self.weighted, self.data)
        fit = adaptive_fit(np.broadcast_to(self.information, shape), moments)
        curve, variance = times(self.design, fit.coefs), variances_at(self.t, fit.covariance)
        return self._member("spline(adaptive)", curve, variance, fit.edf, is_barred)

    def _member(
        self, name: str, curve: Floats, variance: Floats, edf: Floats, is_barred: Mask
    ) -> Member:
        points, t = self.points, self.t

        def at_points(values: Floats) -> Floats:
            return values if t is points else np.interp(points, t[0], values[0])

        return Member(name, at_points(curve), edf, edf, lambda: at_points(variance), is_barred)


def _in_cells(stack: Stack, pilot: Floats) -> tuple[Floats, Floats, Floats, Whitener]:
    """t, the data, the pilot's misfit and the noise; of means of cells, if the curve is long."""
    t, data = stack.unit_t, stack.data
    size = t.shape[1]
    if len(starts := cell_starts(pilot[0])) == size:  # a longer curve is alone in its stack
        return t, data, data - pilot, stack.whitener or Whitener.of(np.ones((1, size)))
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


def cell_starts(pilot: Floats) -> Ints:
    """Cells of equal counts, cut down to single points where the pilot is steepest."""
    if len(pilot) <= _MOST_POINTS:
        return np.arange(len(pilot))
    steps = np.abs(np.diff(pilot))
    blocks = steps[: len(steps) // _BLOCKS * _BLOCKS].reshape(_BLOCKS, -1)
    steepest = blocks.argmax(axis=1) + 1 + blocks.shape[1] * np.arange(_BLOCKS)
    cuts = np.r_[np.arange(_CELLS) * len(pilot) // _CELLS, (steepest + np.c_[-2:3]).ravel(), 1, -1]
    return np.unique(cuts % len(pilot))
