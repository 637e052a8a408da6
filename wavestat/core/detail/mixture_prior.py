"""Empirical Bayes by level: a scale mixture of zero-mean normals, fitted to each level.

The prior is fitted to a histogram and applied by table look-up, so the cost for each
coefficient does not depend on the number of components.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wavestat.core.arrays import Floats, Ints, in_chunks
from wavestat.core.linalg import dot

_BINS = 128
_KNEE = 4.0  # sizes z sit on a grid of z / (z + knee), which is fine near 0 and reaches infinity
_SIZES = _KNEE * np.arange(_BINS + 1) / np.maximum(np.arange(_BINS, -1, -1), 0.1)
_VARIANCES = 1 + np.r_[0, 0.5 * 2.0 ** np.arange(12), 2**10 * 8.0 ** np.arange(1, 5)]
_KEPT = 1 - 1 / _VARIANCES  # the posterior mean's factor under each component
_LOG_LIKELIHOOD = -0.5 * (_SIZES**2 / _VARIANCES[:, None] + np.log(_VARIANCES[:, None]))
_LEAST = 1e-100  # products of smaller numbers can be subnormal, which is slow
_LIKELIHOOD = np.exp(_LOG_LIKELIHOOD - _LOG_LIKELIHOOD.max(axis=0)) + _LEAST
_EM_STEPS = 40
_IMAGINED_ZEROS = 8.0  # keeps a level from taking chance for signal


@dataclass(frozen=True)
class Levels:
    """Scores of unit noise, level after level along the last axis, and each level's posterior."""

    counts: Floats  # of dimensions in each level
    starts: Ints  # of the levels, among the scores
    observed: Floats  # (..., level, size): those dimensions at each size on the grid
    # Tables of that shape: the posterior mean over the observation, and the mean's derivative.
    gain_table: Floats
    slope_table: Floats
    index: Ints  # of each score, in a flattened table
    fraction: Floats  # and how far it lies towards the next size

    @classmethod
    def of(
        cls, scores: Floats, sizes: Ints, counts: Floats, shares: Floats | None = None
    ) -> Levels:
        """`shares` is the dimensions that each score stands for, unless a level's are equal."""
        shape = (*scores.shape[:-1], len(sizes), _BINS + 1)
        index, fraction = _locate(scores)
        starts, cells = np.cumsum(sizes) - sizes, int(np.prod(shape))
        rows = np.arange(0, cells, _BINS + 1).reshape(shape[:-1])
        for level, (start, size) in enumerate(zip(starts, sizes, strict=True)):
            index[..., start : start + size] += rows[..., level, None]
        # A score is split between its two nearest sizes.
        weights = None if shares is None else np.broadcast_to(shares, index.shape).ravel()
        observed = np.bincount(index.ravel(), weights, cells).astype(float)
        moved = np.bincount(
            index.ravel(), (fraction if shares is None else fraction * shares).ravel(), cells
        )
        observed -= np.diff(moved, prepend=0)
        observed = observed.reshape(shape) * (1.0 if shares is not None else np.c_[counts / sizes])
        return cls(counts, starts, observed, *_posterior(observed), index, fraction)

    def shrunk(self, coefs: Floats) -> Floats:
        """The posterior means of the scores' coefficients. Any that follow those are kept."""
        means = coefs.copy()
        for part in in_chunks(self.index.shape[-1]):
            means[..., part] *= self._at_scores(self.gain_table, part)
        return means

    def edf(self, leverages: Floats | None = None) -> Floats:
        """The prior follows the data too, at about one degree of freedom for each level in use."""
        if leverages is None:
            edf = dot(self.observed, self.slope_table)
        else:
            edf = np.add.reduceat(self._at_scores(self.slope_table) * leverages, self.starts, -1)
        return np.sum(edf + np.minimum(edf, 1) * np.maximum(1 - edf / self.counts, 0), axis=-1)

    def kept_variances(self) -> Floats:
        """The posterior variance of each level, in sum, taking the gains as known."""
        return dot(self.observed, self.gain_table)

    def _at_scores(self, table: Floats, part: slice = slice(None)) -> Floats:
        index, flat = self.index[..., part], table.ravel()
        values, rises = flat.take(index), flat[1:].take(index, mode="clip")
        rises -= values
        rises *= self.fraction[..., part]
        return values + rises


def _locate(scores: Floats) -> tuple[Ints, Floats]:
    """Each score's bin on the grid of sizes, and how far along it lies."""
    place = np.abs(scores)
    place += _KNEE
    np.divide(-_BINS * _KNEE, place, out=place)
    place += _BINS
    index = place.astype(np.intp)
    place -= index
    return index, place


def _posterior(histograms: Floats) -> tuple[Floats, Floats]:
    """Fit each level's mixture by EM, all levels at once. Return its gains and their slopes."""
    observed = histograms.reshape(-1, _BINS + 1).T
    is_seen = observed.any(axis=1)
    observed, likelihood = observed[is_seen], _LIKELIHOOD[:, is_seen]
    counts = observed.sum(axis=0)
    zeros = _IMAGINED_ZEROS + 0.05 * counts
    prior = np.full((len(_VARIANCES), len(counts)), 0.5 / len(_VARIANCES))
    prior[0] = 0.5
    for _ in range(_EM_STEPS):  # a step does not depend on the scale of the prior
        prior *= likelihood @ (observed / (likelihood.T @ prior))
        prior[0] += zeros
        prior += _LEAST
    prior /= counts + zeros
    prior = prior.T + 1e-12  # so that a size which this sample lacks is still kept
    marginal = prior @ _LIKELIHOOD
    gains = (prior * _KEPT) @ _LIKELIHOOD / marginal
    doubt = np.maximum((prior * _KEPT**2) @ _LIKELIHOOD / marginal - gains**2, 0)
    slopes = gains + _SIZES**2 * doubt
    gains[:, -1] = slopes[:, -1] = 1
    return gains.reshape(histograms.shape), slopes.reshape(histograms.shape)
