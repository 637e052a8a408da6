"""The slopes, by generalised least squares in the wavelet domain.

The joint system takes out of y and of each covariate what the plain curves and random effects
can fit, and its penalties say what that cost. What is left is whitened and transformed. Each
coefficient is then weighted by how loud the residual is at its scale and place, since that is
the noise together with any feature that a plain curve missed. If it is nowhere louder than
elsewhere, these are the slopes of the joint system, which are mgcv's.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wavestat.core.additive.joint import BARRED, FIRST_TERM, INTERCEPT, SLOPES, Joint, System
from wavestat.core.additive.loudness import Loudness, measure_loudness
from wavestat.core.arrays import Floats
from wavestat.core.linalg import dense, least_squares, scaled_inverse
from wavestat.core.noise.precision import Precision
from wavestat.core.noise.sigma import mad
from wavestat.core.wavelets.transform import Transform

_WAVELET = "db3"  # short enough that a jump spoils few coefficients
_FEWEST_POINTS = 16
_MOST_SLOPES = (
    100  # more are the levels of a factor, which would not fit in memory as dense columns
)
_EVERY_SHIFT_UP_TO = 2**16  # values in the covariates
_MOST_LEVELS = 7
_NEGLIGIBLE = 1e-4  # noise, as a share of what the plain curves leave
_ROUNDS = 12
_SETTLED = 1e-3  # a step of the slopes, in squared standard errors
_SETTLED_IF_LONG = 0.1  # where no single place matters, each step is far smaller than the last
_ENOUGH = 2**13  # points for the resistant slopes
_FEW_PLACES = 8.0  # of the finest level; a step changes in two of them, and a window in four
_SHARING = 4.0  # a squared normal score
_UNSEEN = 2.0  # the curve's energy in trusted places, over the part that shows; by simulation
_DOUBT = 0.4  # of a squared gap; as a variance, it makes the interval reach the other estimate


@dataclass(frozen=True)
class Slopes:
    values: Floats
    cov: Floats
    shares: Floats  # each slope's information, over what it would be with no other terms


@dataclass(frozen=True)
class Response:
    y: Floats
    calm: Floats  # by which loudness is judged: y without its long tails, or in a GLM its noise
    scale: float  # of what the joint system leaves
    is_scale_known: bool
    is_linear: bool
    has_long_tails: bool = False


def estimate_slopes(
    joint: Joint, penalties: list[Floats], response: Response, order: Precision | None
) -> Slopes:
    """`order` lays the rows along a timeline; without one, all places are alike."""
    inner, where, scale = System(joint, penalties, [SLOPES]), joint.slices[SLOPES], response.scale
    x, count = joint.parts[SLOPES].design, where.stop - where.start
    ys = [response.y] if response.calm is response.y else [response.y, response.calm]
    moments = np.column_stack([joint.gram[:, where], *(joint.moments(y)[0] for y in ys)])
    coefs = inner.solve(moments)
    products = moments[where] - moments[:, :count].T @ coefs
    bread = scaled_inverse(products[:, :count])
    slopes, cov = bread @ products[:, count], scale * bread

    if order is not None and order.points.size >= _FEWEST_POINTS and count <= _MOST_SLOPES:
        left = np.empty((count + len(ys), len(response.y)))
        for row, values, own in zip(left, [*dense(x).T, *ys], coefs.T, strict=True):
            np.subtract(values, own[joint.slices[INTERCEPT]], out=row)
            for k, part in enumerate(joint.slices[FIRST_TERM:], FIRST_TERM):
                if part.stop > part.start:
                    row -= joint.values(k, own)
        rows = _Rows(left, order, count, inner.roughness(coefs) / scale, response)
        slopes, cov, noise = rows.solve(slopes, cov)
        if noise < _NEGLIGIBLE * scale and all(own.max(initial=0) < BARRED for own in penalties):
            # A plain curve that misses by far more than the noise only spreads its misfit about.
            barred = [BARRED * (own != 0) * np.eye(own.shape[1]) for own in penalties]
            return estimate_slopes(joint, barred, response, order)
    plain = scaled_inverse(joint.gram[where, where])
    return Slopes(slopes, cov, scale * np.diag(plain) / np.maximum(np.diag(cov), 1e-300))


def _scaled_solver(equations: Floats) -> Floats:
    """The pseudo-inverse of equations that are nearly symmetric, whatever their units."""
    scale = np.sqrt(np.abs(np.diag(equations))) + 1e-150
    return np.linalg.pinv(equations / np.outer(scale, scale), 1e-13) / np.outer(scale, scale)


def _stretches(band: Floats) -> list[slice]:
    """Of its positions, each small enough for the processor's cache."""
    return [slice(start, start + 2**12) for start in range(0, band.shape[-1], 2**12)]


class _Rows:
    """The covariates, the response and perhaps its calm form, as wavelet coefficients."""

    def __init__(
        self, left: Floats, order: Precision, count: int, prior: Floats, response: Response
    ) -> None:
        points, self.count, self.prior, self.response = order.points, count, prior, response
        means, size = points.means(left), points.size
        self.tied, self.within = points.rows - size, np.zeros_like(prior)
        if self.tied:
            apart = left - points.at_rows(means)
            self.within = (apart * (order.weights / order.within)) @ apart.T
        depth = int(np.clip(np.log2(size / 6), 1, _MOST_LEVELS))
        spins = depth if count * size <= _EVERY_SHIFT_UP_TO else int(size < _EVERY_SHIFT_UP_TO)
        # What is left has mean zero, so zeros can close the circle, and the energy stays exact.
        length = -(-(size + 8) // 2**depth) * 2**depth
        transform, whiten = Transform(_WAVELET, length, depth, spins), order.of_means
        self.bands = [np.empty((len(means), *shape)) for shape in transform.shapes()]
        self.steps = np.empty((len(means), min(size, _ENOUGH) - 1))
        # A few rows at a time, since fresh memory for long ones costs more than the arithmetic.
        for rows in np.array_split(np.arange(len(means)), min(means.size // 2**18 + 1, len(means))):
            white = np.pad(whiten(means[rows]), ((0, 0), (0, length - size)))
            self.steps[rows] = np.diff(white[:, : min(size, _ENOUGH)])
            for band, own in zip(self.bands, transform.forward(white), strict=True):
                band[rows] = own
        self.steps = self.steps[: count + 1]
        self.shares = [
            b.mean(axis=0) for b in transform.squared().forward(1.0 * (np.arange(length) < size))
        ]
        # Only a covariate that changes in many places can afford to give up the loud ones.
        finest = (np.square(band).mean(axis=0) for band in self.bands[0][:count])
        crowding = np.array([np.square(v / (v.sum() + 1e-300)).sum() for v in finest])
        spread = 1 / (1 + (_FEW_PLACES * crowding) ** 4)
        # Under long tails the loud places are the noise's, and no sign of a shared feature.
        self.excused = spread * response.has_long_tails
        self.wariness = spread - self.excused
        self.floor = 1e-24 * float(np.mean(whiten(means[count]) ** 2)) + 1e-150

    def solve(self, slopes: Floats, cov: Floats) -> tuple[Floats, Floats, float]:
        """The slopes, their covariance and the variance of the noise, from these first ones."""
        settled = _SETTLED if len(self.shares[0]) < _EVERY_SHIFT_UP_TO else _SETTLED_IF_LONG
        for _ in range(_ROUNDS):
            loudness = self._loudness(slopes, cov)
            information, meat = self._normal_equations(loudness)
            bread = _scaled_solver(information[:, : self.count])
            step, before = bread @ information[:, self.count] - slopes, np.diag(cov)
            slopes, cov = slopes + step, bread @ meat @ bread.T
            now = np.diag(cov)
            if np.all((step**2 <= settled * now) & (np.abs(now - before) <= 0.03 * now)):
                break
        bias = bread @ (self.wariness * self._shared_pull(slopes, loudness))
        slopes, cov = slopes - bias, cov + np.outer(bias, bias) / 4
        if self.response.is_linear and self.tied < self.steps.shape[1]:
            cov = cov + np.diag((1 - self.excused) * self._doubt(slopes, cov))
        return slopes, cov, loudness.noise

    def _loudness(self, slopes: Floats, cov: Floats) -> Loudness:
        count, sds = self.count, np.sqrt(np.diag(cov)) + 1e-150
        # Doubt about the slopes counts as loudness, or a step would explain its own place away.
        spread, axes = np.linalg.eigh(cov / np.outer(sds, sds))
        contrasts = np.zeros((count + 1, len(self.prior)))
        contrasts[:count, :count] = (sds[:, None] * axes * np.sqrt(np.maximum(spread, 0))).T
        contrasts[count, :count], contrasts[count, -1] = -slopes, 1
        if len(self.prior) > count + 1 and self.response.is_linear:
            # The equations use the raw response, whose tails add to the variance everywhere.
            both = np.array([np.r_[-slopes, 1, 0], contrasts[count]])
            raw, calm = (self._energy(c[None], 0).sum() + c @ self.within @ c for c in both)
            contrasts[count] *= np.sqrt(max(raw / (calm + self.floor), 1))
        energies = [self._energy(contrasts, band) for band in range(len(self.bands))]
        if not self.response.is_linear:
            scale = self.response.scale
            energies = [e + scale * share for e, share in zip(energies, self.shares, strict=True)]
            return measure_loudness(energies, self.shares, (0.0, 0), self.floor, scale)
        scatter = float(np.sum(contrasts @ self.within * contrasts))
        # Rows that are exact copies say nothing about the noise.
        ties = (scatter, self.tied) if scatter > 1e3 * self.tied * self.floor else (0.0, 0)
        known = self.response.scale if self.response.is_scale_known else None
        return measure_loudness(
            energies, self.shares, ties, self.floor, known, self.response.has_long_tails
        )

    def _energy(self, contrasts: Floats, band: int) -> Floats:
        """At each position, summed over the contrasts."""
        values = self.bands[band]
        parts = (np.tensordot(contrasts, values[..., part], 1) for part in _stretches(values))
        return np.concatenate([np.einsum("cbp,cbp->p", v, v) for v in parts]) / values.shape[1]

    def _normal_equations(self, loudness: Loudness) -> tuple[Floats, Floats]:
        """The weighted cross-products, and the variance of those with the noise."""
        count, belief = self.count, self._belief(loudness)
        information, meat = (self.within / loudness.noise + belief**k * self.prior for k in (1, 2))
        information, meat = information[:count], meat[:count, :count]
        for band, variance, trust in zip(
            self.bands, loudness.variances, loudness.trusts, strict=True
        ):
            for part in _stretches(band):
                trusted = (
                    band[:count, :, part] * (1 - np.outer(self.wariness, 1 - trust[part]))[:, None]
                )
                weighted = (trusted / (variance[part] * band.shape[1])).reshape(count, -1)
                information += weighted @ band[..., part].reshape(len(band), -1).T
                meat += weighted @ trusted.reshape(count, -1).T
        return information, meat

    def _belief(self, loudness: Loudness) -> float:
        """The splines' prior holds only as far as they fit."""
        return min(1, 1.2 * loudness.noise / self.response.scale)

    def _shared_pull(self, slopes: Floats, loudness: Loudness) -> Floats:
        """What the curve adds to the equations of a covariate that shares its features.

        Many loud places show whether it does, and by what multiple. The same multiple of the
        curve is then in the covariate wherever the curve was too faint to lose its trust.
        """
        count = self.count
        residual = np.r_[-slopes, np.zeros(len(self.prior) - count - 1), 1]
        along, spread = np.zeros((2, count))
        size, kept = 1e-300, self._belief(loudness) * float(residual @ self.prior @ residual)
        for band, variance, trust in zip(
            self.bands, loudness.variances, loudness.trusts, strict=True
        ):
            share, branches = np.maximum(1 - loudness.noise / variance, 0), band.shape[1]
            seen = np.tensordot(residual, band, 1)
            columns, loud = band[:count].reshape(count, -1), (seen * share).ravel()
            along += columns @ loud / branches
            spread += np.einsum("cp,cp,p->c", columns, columns, loud**2) / branches
            size += float(loud @ loud) / branches
            kept += _UNSEEN * np.sum(seen**2 * (share * trust / variance)) / branches
        return (
            along / size * kept * np.maximum(1 - (_SHARING * spread / (along**2 + 1e-300)) ** 2, 0)
        )

    def _doubt(self, slopes: Floats, cov: Floats) -> Floats:
        """Spikes too dense for a wavelet to isolate may be noise or curve: the data cannot say.

        So the interval grows towards Tukey's resistant slopes, if those differ beyond chance.
        """
        x, y, resistant = self.steps[:-1], self.steps[-1], slopes
        for _ in range(12):
            residuals = y - resistant @ x
            sd = mad(residuals) + np.sqrt(self.floor)
            weights = np.maximum(1 - (residuals / (3 * sd)) ** 2, 0) ** 2
            resistant = resistant + least_squares(x, residuals, weights)
        own = 2 * sd**2 * np.diag(scaled_inverse((x * weights) @ x.T))  # half the efficiency
        chance = 1.5 * np.maximum(own - np.diag(cov), own / 3)
        return _DOUBT * np.maximum((resistant - slopes) ** 2 - chance, 0)
