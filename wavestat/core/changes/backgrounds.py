"""What a series may be apart from its breaks: a spline of some stiffness, and some noise.

A fit can follow a season or a wandering level with wavelets, and then its noise is small. Against
that noise every turn would be a break. So a break is tested against the best of several
backgrounds, each with the scale and the penalty that suit it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.detail.breaks import BreakModel, Breaks, Place
from wavestat.core.detail.broken_spline import ORDERS, noise_of_cells
from wavestat.core.detail.spline import cubic_basis, level, splines
from wavestat.core.linalg import Whitener
from wavestat.core.noise.autoregression import MOST_LAGS, Autoregression

_NEARBY = 20  # points on each side that show the local noise
_RESOLUTION = 1e-4  # of the data's spread; the sums of squares cannot resolve a smaller noise


@dataclass(frozen=True)
class Series:
    """Values in order of t, with their fitted noise. Each is one point, or the mean of a cell."""

    t: Floats
    y: Floats
    weights: Floats  # one over the variance
    positions: Floats  # whole numbers, along which the noise is correlated
    counts: Ints  # of points
    curve: Floats  # the fit
    process: Autoregression | None
    is_given: bool  # whether the user fixed that variance, so that it cannot be less

    def __getitem__(self, part: slice | Ints) -> Series:
        arrays = ("t", "y", "weights", "positions", "counts", "curve")
        return replace(self, **{name: getattr(self, name)[part] for name in arrays})

    def __len__(self) -> int:
        return len(self.t)

    def pooled(self, starts: Ints) -> Series:
        mass = np.add.reduceat(self.weights, starts)
        t, y = (np.add.reduceat(self.weights * v, starts) / mass for v in (self.t, self.y))
        counts = np.diff(starts, append=len(self.t))
        positions, curve = np.arange(float(len(t))), self.curve[starts]
        return Series(t, y, mass, positions, counts, curve, self.process, self.is_given)

    @cached_property
    def unit_t(self) -> Floats:
        return (self.t - self.t[0]) / (self.t[-1] - self.t[0])

    @cached_property
    def level(self) -> Floats:
        """The values less their mean, which would cost digits."""
        return self.y - np.average(self.y, weights=self.weights)

    @cached_property
    def design(self) -> Floats:
        return cubic_basis(self.unit_t)

    def fitted_noise(self) -> Whitener:
        if self.process is None or self.counts.max() > 1:
            return noise_of_cells(self.weights, self.counts, self.process)
        return self.process.whitener(self.positions, self.weights)

    def process_of(self, residuals: Floats) -> Autoregression:
        """Yule and Walker's fit, of the order that Schwarz's criterion picks."""
        scores, n = residuals * np.sqrt(self.weights), len(residuals)
        lags = range(min(MOST_LAGS, n // 8) + 1)
        products = np.array([scores[k:] @ scores[: n - k] for k in lags])
        products[0] *= 1 + _RESOLUTION**2  # or noise-free residuals give a root of exactly 1
        return Autoregression.fit(products, n, np.log(n))


@dataclass(frozen=True)
class Background:
    model: BreakModel
    constant: float  # of the deviance
    least_scale: float
    is_level: bool

    def deviances(self, misfit: Floats, penalties: slice) -> Floats:
        """Minus twice the restricted log likelihood; the last axis runs over the penalties."""
        scale = self.scale(misfit)
        fixed = self.model.spline.complexity[penalties] + self.constant
        misfits = len(self.model.t) * np.log(scale) + np.maximum(misfit, 0) / scale
        return misfits + fixed

    def scale(self, misfit: Floats, spent: int = 0) -> Floats:
        return np.maximum(misfit / max(len(self.model.t) - 2 - spent, 1), self.least_scale)


def _least_scale(series: Series, noise: Whitener) -> float:
    given = np.median(noise.taps[0] / series.fitted_noise().taps[0]) if series.is_given else 1e-3
    return float(max(given**2, _RESOLUTION**2 * np.mean(noise(series.level) ** 2)))


def backgrounds(series: Series, process: Autoregression | None = None) -> list[Background]:
    """A level, and each order of spline, under this noise or else the fitted one."""
    n, design = len(series.t), series.design
    own = process or series.process
    noise = process.whitener(series.positions, series.weights) if process else series.fitted_noise()
    constant, lags = -2 * np.log(noise.taps[0]).sum(), 0 if own is None else len(own.coefs)
    orders = 1, *ORDERS
    fits = level(noise, (n,)), *splines(design, noise.precision(design.T) @ design, ORDERS)
    return [
        # Schwarz's charge for each lag, and for each free term.
        Background(
            BreakModel(series.unit_t, series.level, noise, spline, ridge=0.0),
            constant + (lags + order) * np.log(n),
            _least_scale(series, noise),
            order == 1,
        )
        for order, spline in zip(orders, fits, strict=True)
    ]


@dataclass(frozen=True)
class Account:
    """Some breaks, on the background and the penalty that suit them best."""

    places: list[Place]
    background: Background
    breaks: Breaks
    penalty: int
    scale: float
    deviance: float
    losses: Floats  # the rise in deviance without each break, on the best background for the rest
    sizes: Floats
    covariance: Floats

    @classmethod
    def of(
        cls, places: list[Place], rivals: list[Background], penalties: slice = slice(0, None)
    ) -> Account:
        accounts, without = [], np.full(len(places), np.inf)
        for rival in rivals:
            model = rival.model
            breaks = model.at(places)
            misfit, sizes, covariance = model.solved(breaks, model.spline.gains[penalties])
            variances = np.abs(np.diagonal(covariance, axis1=1, axis2=2))
            dropped = rival.deviances(misfit + (sizes**2 / variances).T, penalties)
            without = np.minimum(without, dropped.min(axis=1))
            deviances = rival.deviances(misfit, penalties)
            best = deviances.argmin()
            scale = float(rival.scale(misfit[best], len(places)))
            figures = scale, deviances[best], without, sizes[best], scale * covariance[best]
            accounts.append(cls(places, rival, breaks, penalties.start + int(best), *figures))
        account = min(accounts, key=lambda account: account.deviance)
        return replace(account, losses=without - account.deviance)

    def moved(self, places: list[Place]) -> Account:
        """A quick trial of other places: on this background, and at about this penalty."""
        return self.of(places, [self.background], slice(max(self.penalty - 2, 0), self.penalty + 3))

    @property
    def gains(self) -> Floats:
        return self.model.spline.gains[self.penalty]

    @property
    def model(self) -> BreakModel:
        return self.background.model

    @cached_property
    def tails(self) -> Floats:
        return self.model.tails(self.breaks.rows)

    @cached_property
    def residuals(self) -> Floats:
        return self.model.residuals(self.breaks, self.gains)

    def excess_noise(self, point: int) -> float:
        """How many times the variance near a point exceeds the scale, beyond chance; at least 1."""
        near = self.model.noise(self.residuals)[max(point - _NEARBY, 0) : point + _NEARBY]
        return max(float(np.mean(near**2) / self.scale - np.sqrt(2 / len(near))), 1.0)

    def others(self, dropped: range) -> list[int]:
        return [k for k in range(len(self.places)) if k not in dropped]

    def room(self, dropped: range) -> slice:
        """The points between the neighbours of these breaks."""
        points = [0, *(point for _, point in self.places), len(self.model.t)]
        return slice(points[dropped.start], points[dropped.stop + 1] + 1)

    def profile(self, dropped: range) -> Floats:
        """The chi-square of one break in place of the dropped ones, as (kind, point of room)."""
        rest, where = self.others(dropped), self.room(dropped)
        tails = self.tails[rest, :, where]
        score, information = self.model.scores(self.breaks.take(rest), tails, self.gains, where)
        return score**2 / (np.maximum(information, 1e-300) * self.scale)
