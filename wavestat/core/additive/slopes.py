"""The slopes beside a rough curve or correlated noise, by weighted least squares on wavelets.

A coefficient of the residual holds the noise and any feature of the curve at its scale and place.
So each is weighted by the inverse of the variance around it, and distrusted where that is large,
since a covariate may share the feature. Nothing is assumed of the curve or of the noise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wavestat.core.additive.joint import SLOPES, Joint, System
from wavestat.core.arrays import Floats, in_chunks
from wavestat.core.linalg import dense, least_squares, scaled_inverse
from wavestat.core.noise.sigma import mad
from wavestat.core.points import Points
from wavestat.core.wavelets.basis import Basis
from wavestat.core.wavelets.designs import Grid

_WINDOW = 6  # coefficients' worth, behind each variance
_LOCAL = 0.7  # the window's part in that variance; the level's median has the rest
_QUIET = 0.3  # the quantile of a level's variances that is trusted, up to twice over
_ALLOWANCE = 1.1  # on the covariance, for weights that are themselves estimated
_ROUNDS = 12
_SETTLED = 1e-3  # a step, in squared standard errors
_EVERY_SHIFT_UP_TO = 2**16  # values in the covariates


@dataclass(frozen=True)
class Slopes:
    values: Floats
    cov: Floats
    shares: Floats  # each slope's information, over what it would be with no other terms


@dataclass(frozen=True)
class Along:
    """The curve whose variable orders the rows."""

    part: int  # of the joint system
    points: Points
    detail: Floats | float  # at the rows
    weight: float  # of the slopes from wavelets; those of the joint system have the rest
    known: float  # how far the detail is taken from y, since a covariate may share it


def estimate_slopes(
    joint: Joint, penalties: list[Floats], y: Floats, scale: float, along: Along | None
) -> Slopes:
    """`y` is the working response, less every term's detail."""
    inner, where = System(joint, penalties, [SLOPES]), joint.slices[SLOPES]
    moments = np.column_stack([joint.gram[:, where], joint.moments(y)[0]])
    coefs = inner.solve(moments)
    products = moments[where] - moments[:, :-1].T @ coefs
    bread = scaled_inverse(products[:, :-1])
    slopes, cov = bread @ products[:, -1], scale * bread
    if along is not None and along.weight:
        # The other terms take what they can fit of each column, at the cost of their penalties.
        coefs[joint.slices[along.part]] = 0
        x = dense(joint.parts[SLOPES].design).T
        left = [
            column - sum(joint.all_values(own))
            for column, own in zip([*x, y + along.detail], coefs.T, strict=True)
        ]
        points = along.points.reweighted(joint.precision.weights)
        prior = inner.roughness(coefs) / scale
        known = along.known * np.broadcast_to(along.detail, y.shape)
        own = _on_wavelets(left, known, points, prior, slopes, cov)
        slopes, cov = (a + along.weight * (b - a) for a, b in zip((slopes, cov), own, strict=True))
        head = np.array([points.means(own)[: 2**14] for own in left])
        cov = cov + np.diag(_unexplained(slopes, head))
    plain = scale * np.diag(scaled_inverse(joint.gram[where, where]))
    return Slopes(slopes, cov, plain / np.maximum(np.diag(cov), 1e-100 * plain + 1e-300))


def _on_wavelets(
    columns: list[Floats],
    detail: Floats,
    points: Points,
    prior: Floats,
    slopes: Floats,
    cov: Floats,
) -> tuple[Floats, Floats]:
    """The slopes and their sandwich covariance, from these first ones.

    The last column is y. It loses the `detail` in the equations, but not in their weights.
    """
    grid = Grid(points.t, None if points.has_equal_weights else 1 / points.weights)
    basis = Basis.of(grid, "sym4", "reflect", 2, len(columns) * points.size <= _EVERY_SHIFT_UP_TO)
    # A column at a time, since fresh memory for a long table costs more than the arithmetic.
    bands = zip(*(_scores(basis, points.means(own)) for own in [*columns, detail]), strict=True)
    levels = [(band[0].shape, _stacked(band)) for band in bands]
    within, tied = np.zeros((len(columns),) * 2), points.rows - points.size
    if tied:
        apart = np.array([own - points.at_rows(points.means(own)) for own in columns])
        within = (apart * points.row_weights) @ apart.T
    floor = 1e-24 * np.var(columns[-1]) + 1e-150
    for _ in range(_ROUNDS):
        # Doubt about the slopes counts as variance, or a step would explain its own place away.
        residual = np.r_[-slopes, 1]
        form = np.outer(residual, residual) + np.pad(cov, (0, 1))
        information, meat, quiet = prior[:-1].copy(), prior[:-1, :-1].copy(), np.inf
        for j, (shape, chunks) in enumerate(levels):
            energy = np.concatenate([np.einsum("ij,ij->j", form @ c[:-1], c[:-1]) for c in chunks])
            energy = energy.reshape(shape)
            variance = _local_variance(np.abs(energy) + floor, basis.count(j), basis.is_all_inside)
            # From one level to the next, noise is trusted to double at most.
            quiet = min(float(np.quantile(variance, _QUIET)), 2 * quiet)
            trust = np.minimum(2 * quiet / variance, 1)
            weights = np.tile(trust / variance * basis.count(j) / energy.size, shape[0])
            trust = np.tile(trust, shape[0])
            for part, chunk in zip(in_chunks(energy.size), chunks, strict=True):
                weighted = chunk[:-2] * weights[part]
                products = weighted @ chunk.T
                information += products[:, :-1]
                information[:, -1] -= products[:, -1]
                meat += (weighted * trust[part]) @ chunk[:-2].T
            if not j:
                finest = float(np.median(variance)) * (
                    1 if grid.variances is not None else points.weights[0]
                )
        # Rows that share a t differ by noise alone. If few, they lean on the finest level.
        noise = (np.sum(form * within) + _WINDOW * finest) / (tied + _WINDOW)
        information, meat = information + within[:-1] / noise, meat + within[:-1, :-1] / noise
        bread, before = scaled_inverse(information[:, :-1]), np.diag(cov)
        step, cov = bread @ information[:, -1] - slopes, bread @ meat @ bread
        slopes, now = slopes + step, np.diag(cov)
        if np.all(step**2 + (np.sqrt(now) - np.sqrt(before)) ** 2 <= _SETTLED * now):
            break
    return slopes, _ALLOWANCE * cov


def _unexplained(slopes: Floats, columns: Floats) -> Floats:
    """Their squared distance from the slopes of least absolute differences, as far as it is clear.

    Dense spikes that a covariate shares reach every wavelet, but leave most differences alone.
    """
    steps, resistant = np.diff(columns), slopes
    x, y = steps[:-1], steps[-1]
    for _ in range(_ROUNDS // 2):
        sd = mad(residuals := y - resistant @ x) + 1e-12 * np.ptp(y) + 1e-150
        resistant = resistant + least_squares(x, residuals, 1 / (1 + (residuals / sd) ** 2))
    # A sandwich, doubled since differences overlap; or the plain variance, if few rows tell.
    weights = 1 / (1 + (residuals / sd) ** 2)
    bread = scaled_inverse(x * weights**2 @ x.T)
    variances = np.square(bread @ x) @ (weights * residuals) ** 2
    variances = 2 * np.maximum(variances, sd**2 * np.diag(bread))
    return np.maximum((slopes - resistant) ** 2 - 2 * variances, 0)  # Akaike's price


def _scores(basis: Basis, values: Floats) -> list[Floats]:
    """Each band of details, as (shift, position)."""
    bands = basis.analyse(values - values.mean())[:-1]
    return [basis.inside(basis.standardise(band, j), j).copy() for j, band in enumerate(bands)]


def _stacked(band: Sequence[Floats]) -> list[Floats]:
    """Stretches of one band of every column, as (column, coefficient)."""
    return [np.array([own.ravel()[part] for own in band]) for part in in_chunks(band[0].size)]


def _local_variance(energy: Floats, count: float, is_circle: bool) -> Floats:
    """At each position of a (shift, position) band that spans `count` dimensions of the data."""
    from scipy.ndimage import correlate1d

    size = energy.shape[1]
    width = min(_WINDOW * size / count / (1 + is_circle), size)
    window = np.clip((width + 1) / 2 - np.abs(np.arange(-(width // 2) - 1, width // 2 + 2)), 0, 1)
    mode = "wrap" if is_circle else "reflect"
    local = correlate1d(energy.mean(axis=0), window / window.sum(), mode=mode)
    return _LOCAL * local + (1 - _LOCAL) * np.median(local)
