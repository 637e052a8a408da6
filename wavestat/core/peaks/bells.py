"""Testing for a bell at a given place and width, with an allowance for the search."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from wavestat.core.arrays import Floats, Ints, Mask
from wavestat.core.noise.autoregression import FREQUENCIES, Autoregression
from wavestat.core.peaks.noise import WHITE, PeakNoise

# All places and widths together exceed a level as often as so many independent tests to a point.
_TESTS_PER_POINT = 2.0
_RATE = 4 * np.log(2)


@dataclass(frozen=True)
class Bells:
    """Peaks as the search sees them."""

    top: Ints  # the point
    width: Floats  # at half height, in units of t
    z: Floats
    pvalue: Floats

    @classmethod
    def none(cls) -> Bells:
        return cls(np.empty(0, int), *np.empty((3, 0)))

    def __len__(self) -> int:
        return len(self.top)

    def __getitem__(self, which: Ints | Mask) -> Bells:
        return replace(self, **{name: values[which] for name, values in vars(self).items()})

    def __add__(self, other: Bells) -> Bells:
        """Both sets, in order along t."""
        both = Bells(*map(np.append, vars(self).values(), vars(other).values()))
        return both[np.unique(both.top, return_index=True)[1]]


def bell(x: Floats) -> Floats:
    """Of height 1, and of width 1 at half height."""
    return np.exp(-_RATE * x**2)


def information(widths: Floats, process: Autoregression) -> Floats:
    """The squared z of a bell of height one sd that is so many points wide."""
    white = np.hypot(widths * np.sqrt(np.pi / (2 * _RATE)), 0.5)
    if not process.reach:
        return white
    ladder = np.geomspace(1, len(FREQUENCIES), 13)
    power = np.exp(-((ladder[:, None] * FREQUENCIES) ** 2) / (2 * _RATE))
    gains = power @ (1 / process.spectrum) / power.sum(axis=1)
    return white * np.interp(np.log(widths), np.log(ladder), gains)


def beyond_baseline(top: Ints, widths: Floats, noise: PeakNoise) -> Floats | float:
    """The share of a z that is left when the baseline's own wandering counts as noise.

    The baseline's prior has the spectrum roughness / frequency^4. A local parabola has taken
    what is slower than one radian to a width.
    """
    if noise.roughness is None:
        return 1.0
    radians = np.linspace(1, 6, 11)
    frequencies = np.minimum(radians / np.maximum(widths, 1)[:, None], np.pi)
    own = noise.variances[top, None] * np.interp(frequencies, FREQUENCIES, noise.process.spectrum)
    power = np.exp(-(radians**2) / (2 * _RATE))
    both = own + noise.roughness[top, None] / frequencies**4
    return np.sqrt(np.sum(power / both, axis=1) / np.sum(power / own, axis=1))


def least_z(size: int, alpha: float) -> float:
    """That can be significant among so many points."""
    from scipy.special import ndtri

    return float(-ndtri(min(-np.log1p(-alpha) / (_TESTS_PER_POINT * size), 0.5)))


def pvalues(z: Floats, top: Ints, widths: Floats, noise: PeakNoise, skew: Floats | float) -> Floats:
    """The chance that noise makes so strong a bell anywhere. Widths are counted in points."""
    from scipy.special import gammaincc, ndtri, stdtr

    size = len(noise.variances)
    heaviest = 1 / np.sqrt(np.maximum(information(widths, WHITE), 1))
    z = np.maximum(z - heaviest * noise.step / 2 / np.sqrt(noise.variances[top]), 0)  # continuity
    shape = (2 / np.maximum(skew * heaviest, 1e-7**0.5)) ** 2  # of a gamma with this skew
    # Far out, its tail underflows, and falls as the exponential does.
    tail, far = gammaincc(shape, shape + z * np.sqrt(shape)), np.sqrt(2 * z * np.sqrt(shape))
    normal = np.minimum(np.where(tail > 0, -ndtri(tail), np.maximum(far, -ndtri(1e-300))), z)
    expected = _TESTS_PER_POINT * size * stdtr(noise.df(top, widths), -normal)
    if noise.tails is not None:  # one far value may make it alone
        df, scale = noise.tails
        expected = expected + size * stdtr(df, -z / heaviest / scale)
    return -np.expm1(-expected)


def local_z(
    t: Floats, y: Floats, noise: PeakNoise, top: Ints, width: Floats, rows: Ints, is_bent: Mask
) -> Floats:
    """Of each bell beside a line, or a parabola, by generalised least squares in its own window.

    `rows` has the first and the last point of each window.
    """
    taps = noise.whitener.taps
    lead = len(taps) - 1
    lengths = rows[1] - rows[0] + 1 + lead
    starts, owner = np.cumsum(lengths) - lengths, np.repeat(np.arange(len(top)), lengths)
    place = np.arange(len(owner)) - starts[owner] - lead
    index = np.maximum(rows[0][owner] + place, 0)
    x = (t[index] - t[top][owner]) / width[owner]
    raw = np.array([np.ones(len(x)), x, x**2 * is_bent[owner], bell(x), y[index] - y[top][owner]])
    white = raw * taps[0, index]
    for lag in range(1, lead + 1):
        white[:, lag:] += raw[:, :-lag] * taps[lag, index[lag:]]
    white *= place >= 0
    gram = np.empty((len(top), len(raw), len(raw)))
    for k, column in enumerate(white):
        gram[:, k, k:] = gram[:, k:, k] = np.add.reduceat(white[k:] * column, starts, axis=1).T
    whole = gram[:, -2, -2].copy()
    for k in range(len(raw) - 2):
        pivot = np.where(gram[:, k, k] > 0, gram[:, k, k], np.inf)
        gram -= gram[:, :, k, None] * (gram[:, k] / pivot[:, None])[:, None]
    left = gram[:, -2, -2]
    return gram[:, -2, -1] / np.sqrt(np.where(left > 1e-8 * whole, left, np.inf))
