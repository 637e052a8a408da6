"""The posterior of a coefficient function that is a smooth part plus a few bumps.

The smooth part is Gaussian, with a decay and a size that are averaged over by their marginal
likelihood. The bumps are a sum of single effects (Wang, Sarkar, Carbonetto and Stephens, 2020):
each is one bump of unknown place and width, or nothing. Variational Bayes updates them in turn.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.linalg import Matrix, inverse_root, times
from wavestat.core.predictors.shapes import Shapes, cosines, from_cosines, spectra

# From a fall in the penalised sum of squares to -2 log likelihood.
Deviance: TypeAlias = Callable[[Floats], Floats]

_SIZES = np.geomspace(1e-2, 1e13, 61)  # of the smooth part's largest variance, over the noise's
_HEIGHTS = 8.0 ** np.arange(1, 6)[:, None]  # a bump's prior variance, over that of its estimate
_MOST_BUMPS = 24
_MOST_SWEEPS = 20
_SLIGHT = 0.01  # a probability, or a share
_SETTLED = 0.05  # a change in the log evidence
_FLOOR = 1e-10  # of the largest prior variance, so that the prior can be inverted


@dataclass(frozen=True)
class Belief:
    """The posterior mean, and a Gaussian prior with the second moments of both parts.

    Variances are over the noise's.
    """

    mean: Floats  # (point,)
    spectrum: Floats  # the variance of each cosine
    variances: Floats  # of each bump
    count: float  # the expected number of bumps
    known: Floats  # (point, shape): any other shapes, each with a coefficient of variance 1
    noise: float  # its variance

    def root(self, shapes: Shapes) -> Matrix:
        """(shape, point), sparse: a root of the covariance of the bumps and the known shapes."""
        from scipy import sparse

        used = np.flatnonzero(self.variances)
        bumps = shapes.bumps[used].multiply(np.sqrt(self.variances[used])[:, None])
        return sparse.vstack([bumps, sparse.csr_array(self.known.T)], "csr")

    def with_coordinates(self, shapes: Shapes) -> Floats:
        """(point, coordinate): the prior covariance of the function with its coordinates."""
        smooth = from_cosines(self.spectrum[:, None] * cosines(shapes.loadings))
        bumps = shapes.bumps.T @ (self.variances[:, None] * shapes.seen.T)
        return smooth + bumps + self.known @ (self.known.T @ shapes.loadings)

    def penalty(self, shapes: Shapes, information: Floats, moments: Floats) -> Floats:
        """The precision of that prior, corrected so that penalised least squares gives the mean.

        A ridge's estimate is its prior covariance times the score there. The secant update of
        Broyden, Fletcher, Goldfarb and Shanno is the least change that makes this so.
        """
        prior = shapes.loadings.T @ self.with_coordinates(shapes)
        mean = self.mean @ shapes.loadings
        score = moments - information @ mean
        if (size := score @ (given := prior @ score)) > 0:
            wanted = np.outer(mean, mean) / max(mean @ score, _SLIGHT * size)
            prior = prior + wanted - (1 - _FLOOR**0.5) * np.outer(given, given) / size
        root = inverse_root((prior + prior.T) / 2)
        return root.T @ root


def whitened(information: Floats, moments: Floats) -> tuple[Floats, Floats]:
    """R and u such that the data amount to u = R @ coordinates + white noise."""
    spread, axes = np.linalg.eigh(information)
    is_seen = spread > max(1e-9 * spread[-1], 0)
    sds, axes = np.sqrt(spread[is_seen]), axes[:, is_seen]
    return sds[:, None] * axes.T, moments @ axes / sds


class _Ridges:
    """The smooth part at each decay and size, on the axes that make it diagonal."""

    def __init__(self, kernels: Floats, seen: Floats) -> None:
        spread, self.axes = np.linalg.eigh(kernels)
        self.seen, self._squares = seen, dict[int, Floats]()
        self.sizes = _SIZES / spread[:, -1:]  # (decay, size)
        self.left = 1 / (1 + self.sizes[:, :, None] * np.maximum(spread, 0)[:, None, :])
        # The prior is uniform in log(1 + edf), so neither no fit nor an exact one piles up weight.
        edf = np.sum(1 - self.left, axis=2)
        prior = np.sum(self.left * (1 - self.left), axis=2) / (1 + edf) + 1e-300
        self.cost = -np.log(self.left).sum(axis=2) - 2 * np.log(prior / prior.sum(1, keepdims=True))

    def weights(
        self, total: float, residuals: Floats, excess: float, deviance: Deviance, cost: Floats
    ) -> tuple[Floats, float, float]:
        """Of each ridge, given what the bumps leave; the noise's variance; and the log evidence."""
        left = times(self.left, np.square(residuals @ self.axes)) + excess
        criterion = deviance(total - left) + cost
        weights = np.exp((criterion.min() - criterion) / 2)
        evidence = np.log(weights.sum()) - criterion.min() / 2
        weights *= weights.max(axis=1, keepdims=True) > _SLIGHT**2  # such decays need no more work
        # The slope of the deviance in the sum of squares is the noise's precision.
        step = _SLIGHT * left + 1e-12 * total
        slopes = (deviance(total - left - step) - deviance(total - left)) / step
        weights *= np.maximum(slopes, 1e-300) / weights.sum()
        return weights / weights.sum(), float(1 / weights.sum()), float(evidence)

    def precision(self, weights: Floats) -> tuple[Callable[[Floats], Floats], Floats]:
        """Of the noise and the smooth part together; and the information on each bump."""
        shares = np.einsum("ds,dsi->di", weights, self.left)
        used: list[int] = np.flatnonzero(weights.sum(axis=1)).tolist()
        for d in set(used) - self._squares.keys():
            self._squares[d] = np.square(self.axes[d].T @ self.seen)

        def apply(values: Floats) -> Any:
            return sum(self.axes[d] @ (values @ self.axes[d] * shares[d]) for d in used)

        return apply, np.maximum(sum(shares[d] @ self._squares[d] for d in used), 1e-200)

    def duals(self, weights: Floats, residuals: Floats) -> Floats:
        """(decay, row): what each decay's kernel multiplies in the averaged fit."""
        gains = np.einsum("ds,dsi->di", weights * self.sizes, self.left)
        return times(self.axes, gains * (residuals @ self.axes))

    def typical(self, weights: Floats) -> Floats:
        """Each decay's weight times the geometric mean of its sizes."""
        totals = weights.sum(axis=1)
        return totals * np.exp(np.sum(weights * np.log(self.sizes), axis=1) / (totals + 1e-300))


def _single_effect(z: Floats, chances: Floats, prior: float) -> tuple[Floats, Floats, float, float]:
    """Each bump's posterior mean and mean square, in standard errors; the chance of any; and the
    divergence of this posterior from the prior."""
    kept = _HEIGHTS / (1 + _HEIGHTS)
    logs = (kept * z**2 - np.log1p(_HEIGHTS)) / 2
    top = max(logs.max(), 0)
    odds = np.exp(np.maximum(logs - top, -100)) * (chances * prior / len(_HEIGHTS))
    total = odds.sum() + (1 - prior) * np.exp(-top)
    shrunk = kept[:, 0] @ odds / total
    mean, square = shrunk * z, shrunk + kept[:, 0] ** 2 @ odds * z**2 / total
    return mean, square, odds.sum() / total, mean @ z - square.sum() / 2 - np.log(total) - top


def _climb(
    shapes: Shapes, ridges: _Ridges, root: Floats, u: Floats, deviance: Deviance, is_bare: bool
) -> tuple[Belief, float]:
    """A local maximum of the bound on the evidence, and the bound.

    If `is_bare`, the bumps have the first turn, beside the least of the ridges.
    """
    fits, excess, seen = np.zeros((_MOST_BUMPS, len(u))), 0.0, ridges.seen
    total, last = float(u @ u), -np.inf
    cost = ridges.cost + np.where(is_bare & (np.arange(len(_SIZES)) > 0), np.inf, 0)
    weights, noise, _ = ridges.weights(total, u, excess, deviance, cost)
    for _ in range(_MOST_SWEEPS):
        precision, information = ridges.precision(weights)
        errors, rest = np.sqrt(noise / information), u - fits.sum(axis=0)
        heights, squares = np.zeros((2, len(errors)))
        chance, count, divergence, excess = 1.0, 0.0, 0.0, 0.0
        for k in range(_MOST_BUMPS):
            rest += fits[k]
            z = precision(rest) @ seen * errors / noise
            # The number of bumps has a geometric prior: each is half as likely as the last.
            mean, square, chance, own = _single_effect(z, shapes.chances, chance / 2)
            fits[k] = seen @ (mean * errors)
            rest -= fits[k]
            heights, squares = heights + mean * errors, squares + square
            excess += max(noise * square.sum() - fits[k] @ precision(fits[k]), 0)
            count, divergence = count + chance, divergence + own
            if chance < _SLIGHT:
                fits[k + 1 :] = 0
                break
        rest, variances, used = u - fits.sum(axis=0), squares * errors**2 / noise, weights
        weights, noise, evidence = ridges.weights(total, rest, excess, deviance, ridges.cost)
        if abs(evidence - divergence - last) < _SETTLED:
            break
        last = evidence - divergence
    prior, duals = spectra(len(shapes.loadings)), ridges.duals(used, rest) @ root
    smooth = from_cosines(np.sum(prior.T * cosines(shapes.loadings @ duals.T), axis=1))
    mean, spectrum = smooth + heights @ shapes.bumps, ridges.typical(used) @ prior
    return Belief(
        mean, spectrum, variances, count, np.empty((len(mean), 0)), noise
    ), evidence - divergence


def fit_belief(shapes: Shapes, information: Floats, moments: Floats, deviance: Deviance) -> Belief:
    """Either part can take the other's place, so each starts once, and the ends are averaged."""
    root, u = whitened(information, moments)
    if not u.any():
        points, least = len(shapes.loadings), _FLOOR / np.sum((shapes.loadings @ root.T) ** 2)
        nothing = 0 * shapes.chances, 0.0, np.empty((points, 0)), 1.0
        return Belief(np.zeros(points), np.full(points, least), *nothing)
    ridges = _Ridges(root @ shapes.kernels @ root.T, root @ shapes.seen)
    (one, first), (other, second) = (
        _climb(shapes, ridges, root, u, deviance, is_bare) for is_bare in (False, True)
    )
    share = (1 + np.tanh((second - first) / 2)) / 2
    pairs = zip(astuple(one), astuple(other), strict=True)
    both = Belief(*((1 - share) * a + share * b for a, b in pairs))
    floor = _FLOOR * max(both.spectrum.max(), both.variances.max())
    return replace(both, spectrum=both.spectrum + floor)


def fit_plain(shapes: Shapes, scores: Floats, y: Floats, df: float) -> Belief:
    """Under white noise of unknown variance. The scores and y are free of any fixed effects."""
    return fit_belief(shapes, scores.T @ scores, y @ scores, profiled(float(y @ y), df))


def profiled(squares: float, df: float) -> Deviance:
    """With the noise's variance at its best value."""
    return lambda fall: df * np.log(np.maximum(squares - fall, 1e-13 * squares))
