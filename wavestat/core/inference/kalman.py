"""A series carried forward by Kalman's filter, for structural models (Harvey, 1989).

Each has a level that wanders, a slope that fades, and noise that is white or an autoregression.
They are averaged by their posterior probabilities, so that no choice among them tips a forecast.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.noise.autoregression import Autoregression

_MOVES = np.r_[0, np.logspace(-1.5, 1.5, 5)]  # the variance of the level's move, over the noise's
_SLOPES = np.r_[0, np.logspace(-4, 2, 7)]  # that of the slope, over those two together
_KEPT = 0.95, 0.999  # what the slope keeps in a step


@dataclass(frozen=True)
class Series:
    """A value for each step, from the first that has one. A weight of 0 is a gap."""

    values: Floats
    weights: Floats
    volatility: Floats  # the factor in the variance of the level's and the slope's moves
    coefs: Floats  # of the noise's autoregression
    nugget: float  # the share of the noise's variance that is white


def carried_forward(series: Series, count: int, with_noise: bool = True) -> Floats:
    """For each later step: the mean, its variance, and the noise's variance at weight 1.

    Without `with_noise`, the mean is that of the level alone.
    """
    typical = series.weights[series.weights > 0].mean()
    step, shocks, cov, white, deviances = _models(series)
    state, squares, first = np.zeros(cov.shape[:-1]), np.zeros(len(white)), np.arange(3)
    state[:, 0], reads = series.values[0], np.eye(len(step[0]))[0]
    past = zip(series.values, series.weights / typical, series.volatility, strict=True)
    for value, weight, size in past:
        state, cov = (step @ state[..., None])[..., 0], step @ cov @ step.mT
        cov[:, first, first] += shocks * [size, size, 1]
        if weight:
            reads[2] = weight**-0.5
            shared, surprise = cov @ reads, value - state @ reads
            variance = shared @ reads + white / weight
            gain = shared / variance[:, None]
            state, cov = state + gain * surprise[:, None], cov - gain[..., None] * shared[:, None]
            squares, deviances = squares + surprise**2 / variance, deviances + np.log(variance)
    # The first value only places the level. The scale is integrated out.
    df = max(int(np.count_nonzero(series.weights)) - 1, 3)
    scales = squares / (df - 2) + 1e-300
    deviances = deviances + df * np.log(scales)
    chances = np.exp((deviances.min() - deviances) / 2)
    chances, found = chances / chances.sum(), np.empty((3, count))
    reads[2] *= with_noise
    effects, added = np.tile(reads, (len(white), 1, 1)), np.zeros_like(shocks)
    for h in range(count):
        added += shocks * [size, size, 1] * effects[:, 0, :3] ** 2
        effects = effects @ step
        means = np.sum(effects[:, 0] * state, axis=1)
        spread = (effects @ cov @ effects.mT)[:, 0, 0] + added[:, :2].sum(axis=1)
        noise = typical * (white + added[:, 2] * weight if with_noise else 1)
        mean = chances @ means
        found[:, h] = (
            mean,
            *(np.array([scales * spread + (means - mean) ** 2, scales * noise]) @ chances),
        )
    return found


def _models(series: Series) -> tuple[Floats, ...]:
    """Each one's transition, shocks' variances, first covariance, white variance and -2 log prior.

    The state is the level, the slope and the noise's last values. The first three have shocks.
    """
    from scipy.linalg import block_diag, toeplitz

    grid = itertools.product(_MOVES, _SLOPES, _KEPT, np.unique([series.nugget, 1]))
    (moves, slopes, kept, white), coefs = np.array(list(grid)).T, series.coefs
    # A variance is as likely to be zero as not, and few slopes are steep. The lags were fitted to
    # these data, so they pay Akaike's price.
    prior = np.log([len(_MOVES) - 1, len(_SLOPES) - 1]) @ [moves > 0, slopes > 0] + slopes
    prior += np.count_nonzero(coefs) * (white < 1)
    slopes, lags = slopes * (1 + moves), len(coefs)
    step = np.tile(block_diag(np.eye(2), np.r_[[coefs], np.eye(lags)[:-1]]), (len(kept), 1, 1))
    step[:, 0, 1] = step[:, 1, 1] = kept
    correlations = Autoregression(coefs).at(np.arange(lags + 1))
    innovations = (1 - white) * (1 - coefs @ correlations[1:])
    cov = block_diag(np.eye(2), toeplitz(correlations[:-1])) * (1 - white)[:, None, None]
    cov[:, 0, 0], cov[:, 1, 1] = 1e8, slopes
    return step, np.c_[moves, slopes * (1 - kept**2), innovations], cov, white, 2 * prior
