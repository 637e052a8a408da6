"""The evolutionary wavelet spectrum (Nason, von Sachs and Kroisandt, 2000).

Each scale's squared coefficients are averaged over runs that are as long as their variance holds
still. Those means are a known mixture of the spectrum at all scales, and that leakage is undone at
each time. Both steps only move variance about, so a cycle or a burst keeps all of its own.
"""

from __future__ import annotations

import numpy as np

from wavestat.core.arrays import Floats, in_chunks
from wavestat.core.scales.moments import batch_sums
from wavestat.core.wavelets.modwt import Modwt

_MOST_TIMES = 2**16
_SPLIT_PENALTY = 3.0  # in log likelihood
_UNMIXING_STEPS = 200


def evolving_spectrum(transform: Modwt, values: Floats) -> Floats:
    """As (scale, time), at equally spaced times from the first to the last."""
    times = np.linspace(0, len(values) - 1, min(len(values), _MOST_TIMES))
    variances = np.empty((transform.scales, len(times)))
    for scale, coefs in enumerate(transform.inner(values), 1):
        worth, is_seen = transform.overlaps[scale - 1, scale - 1], ~np.isnan(coefs)
        rows = np.array([transform.times(scale, np.flatnonzero(is_seen)), coefs[is_seen] ** 2])
        (places, squares), sizes = batch_sums(rows, max(worth, rows.shape[1] / _MOST_TIMES))
        means = adaptive_means(squares / worth / 2, sizes / worth / 2)
        variances[scale - 1] = np.interp(times, places / sizes, means)
    leakage = transform.overlaps / np.c_[2 ** np.arange(1, transform.scales + 1)]
    return np.hstack([_unmixed(variances[:, part], leakage) for part in in_chunks(len(times))])


def adaptive_means(sums: Floats, shapes: Floats) -> Floats:
    """The mean of each of some gamma variables, per unit of its shape.

    Every partition into dyadic runs, at every shift, is weighed by its penalised likelihood (after
    Kolaczyk and Nowak, 2004). A partition gives each run its own mean, which keeps the total.
    """
    from scipy.special import expit

    count, floor = len(sums), 1e-9 * sums.sum() / shapes.sum() + 1e-300
    depth = count.bit_length() + 1  # room enough that no short run joins the two ends
    runs = np.pad([sums, shapes], [(0, 0), (0, 2**depth - count)])
    mean = runs[0] / (runs[1] + 1e-300)
    evidence, levels = -runs[1] * np.log(mean + floor), [(mean, np.zeros(1))]
    for half in 2 ** np.arange(depth):
        later = np.roll(runs, -half, axis=1)
        has_halves, runs = runs[1] * later[1] > 0, runs + later
        mean = runs[0] / (runs[1] + 1e-300)
        whole = -runs[1] * np.log(mean + floor)
        apart = evidence + np.roll(evidence, -half)
        split = expit(apart - _SPLIT_PENALTY - whole)
        evidence = np.where(has_halves, np.logaddexp(whole, apart - _SPLIT_PENALTY), apart)
        levels.append((mean, np.where(has_halves, split, 1)))
    # From the longest runs down: the estimate so far, and the weight still to be given out.
    state = np.array([np.zeros(2**depth), np.ones(2**depth)])
    for level, (mean, split) in reversed(list(enumerate(levels))):
        state = np.array([state[0] + state[1] * (1 - split) * mean, state[1] * split])
        state = (state + np.roll(state, 2**level // 2, axis=1)) / 2
    return state[0, :count]


def _unmixed(variances: Floats, leakage: Floats) -> Floats:
    """Richardson and Lucy's iteration: it stays positive, and every step keeps the variance."""
    spectrum, kept = variances.copy(), leakage.sum(axis=0)[:, None]
    back = leakage.T / kept
    floor = 1e-15 * variances.sum(axis=0) + 1e-300
    for _ in range(_UNMIXING_STEPS):
        spectrum = spectrum * (back @ (variances / (leakage @ spectrum + floor))) + floor
    return spectrum
