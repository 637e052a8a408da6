"""Noise that is correlated in time: an autoregression, or a decay with distance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.covariates import Covariates, Series
from wavestat.core.errors import InputError
from wavestat.core.noise.autoregression import (
    FREQUENCIES,
    MOST_LAGS,
    Autoregression,
    Decay,
    krige,
    lag_products,
    partial_autocorrelations,
)
from wavestat.core.noise.part import NoisePart, has_settled, support
from wavestat.core.noise.precision import Precision
from wavestat.core.noise.sigma import quiet_variance
from wavestat.core.noise.timeline import APART, Timeline

_SLIGHT = 0.1  # a smaller correlation changes a standard error by under a tenth
_CORRELATIONS = np.linspace(0, 0.98, 50)
_NEIGHBOURS = 8  # on one side, whose differences make the variogram
_MEMORIES = 20  # times that the noise must forget itself; what is slower belongs to a curve
_STEPS = 10  # of EM
_ENOUGH = 2**16  # points


@dataclass(frozen=True)
class Correlation(NoisePart):
    kind = "correlated"

    coefs: Floats
    name: str  # of the variable that orders it
    variable: str  # and its key and series, as in `Timeline`
    series: Series
    between: float = 1.0  # as in `Precision`
    within: float = 1.0
    step: float | None = None  # for a `Decay`, the distance in t that is one lag
    nugget: float = 0.0
    for_gaps: Floats | None = None  # the autoregression that predicts a row, if it is another
    is_slight: bool = False

    @cached_property
    def process(self) -> Autoregression:
        return Autoregression(self.coefs) if self.step is None else Decay(self.coefs, self.nugget)

    def describe(self) -> str:
        if len(self.coefs) > 3:
            return f"AR({len(self.coefs)}), {self.process.autocorrelation[1]:.2f} at lag 1"
        words = f"AR({len(self.coefs)}) " + " ".join(f"{coef:.2f}" for coef in self.coefs)
        return words + f" with nugget {self.nugget:.2f}" * (round(self.nugget, 2) > 0)

    def parameters(self) -> dict[str, Any]:
        decay = {} if self.step is None else {"lag": self.step, "nugget": self.nugget}
        return {"ar": self.coefs.tolist(), "along": self.name, **decay}

    def df(self) -> float:
        lags = partial_autocorrelations(self.process.at(np.arange(len(self.coefs) + 1)))
        return float(np.sum(np.abs(lags) > 1e-6) + (self.between != 1) + (self.nugget > 0))

    def correlate(self, precision: Precision, covariates: Covariates) -> Precision:
        timeline = Timeline.of(covariates, self.variable, self.series).by_distance(self.step)
        return Precision(precision.weights, timeline, self.process, self.between, self.within)

    def from_neighbours(
        self, precision: Precision, residuals: Floats, new: Covariates
    ) -> tuple[Floats, Floats]:
        """The scores that the fitted rows predict at new ones, and the share of variance left."""
        timeline, points = precision.timeline, precision.points
        assert timeline is not None
        targets, positions = timeline.locate(new), timeline.positions
        scores = points.means(residuals) * np.sqrt(points.weights)
        if targets is None or np.isnan(targets).any():
            raise InputError(f"conditional=True needs the column {self.name!r} in the new data.")
        process = self.process if self.for_gaps is None else Autoregression(self.for_gaps)
        mean, left = krige(process.at, process.reach, positions, scores, targets)
        size = points.rows / len(positions)
        return mean / np.sqrt(size), 1 - self.between / size * (1 - left)


def first_correlation(
    timeline: Timeline, name: str, residuals: Floats, weights: Floats, slow_edf: float = 0.0
) -> Correlation | None:
    """The AR(1) whose differences grow as these do, from a spacing of one to two.

    A fit that takes the noise for white hides its correlation, so the first fit needs this. Waves
    inflate the first differences, and jumps the second, so the lesser estimate stands. The
    spline, of `slow_edf`, has already taken the noise's slowest waves, and that is allowed for.
    """
    points = timeline.points.reweighted(weights)
    x = (points.means(residuals) * np.sqrt(points.weights))[:_ENOUGH]
    steps = [x[k:] - x[:-k] for k in (1, 2)]
    bends = [own[k:] - own[:-k] for k, own in enumerate(steps, 1)]
    growths = _growths(slow_edf / points.size)
    first = min(
        np.interp(quiet_variance(far) / (quiet_variance(near) + 1e-300), growth, _CORRELATIONS)
        for (near, far), growth in zip((steps, bends), growths, strict=True)
    )
    if first < _CORRELATIONS[1]:
        return None  # it would change no fit, and a long series is far quicker without
    return Correlation(np.array([np.minimum(first, 0.9)]), name, timeline.variable, timeline.series)


def _growths(taken: float) -> list[Floats]:
    """For each correlation, the variance of a first and a second difference at lag 2 over lag 1.

    A cubic spline that has `taken` this share of the frequencies is a Butterworth filter.
    """
    frequencies, lag_one = FREQUENCIES[16::32], _CORRELATIONS[:, None]
    left = 1 / (1 + (np.pi * taken / frequencies) ** 4)
    spectra = left**2 / (1 + lag_one**2 - 2 * lag_one * np.cos(frequencies))
    near, far = 1 - np.cos(frequencies), 1 - np.cos(2 * frequencies)
    return [np.maximum.accumulate(spectra @ far**k / (spectra @ near**k)) for k in (1, 2)]


def fit_correlation(
    timeline: Timeline,
    name: str,
    residuals: Floats,
    weights: Floats,
    slow_edf: float | None,
    is_named: bool,
    has_curve: bool,
    levels: Floats | None = None,
) -> Correlation | None:
    """`slow_edf` is what splines along the timeline have spent; None if subjects have levels.

    Random `levels`, at the rows, are what the subjects' effects have taken from the residuals.
    """
    points = timeline.points.reweighted(weights)
    scores = points.means(residuals) * np.sqrt(points.weights)
    memory = (
        np.log(max(points.size / _MEMORIES, 2)) / 2
        if has_curve and slow_edf is not None
        else np.inf
    )
    where = name, timeline.variable, timeline.series
    if not scores[:_ENOUGH].any():
        return None
    if slow_edf is None or timeline.lattice is None or not timeline.moves_in_steps:
        positions = timeline.by_distance(timeline.usual_step).positions
        # A lone variable that does not move in steps may well be no time at all.
        cost = np.log(points.size) * (1 if slow_edf is None else 3)
        excess = None if levels is None else _beyond_subjects(timeline, residuals + levels, weights)
        decay = _decay(scores[:_ENOUGH], positions[:_ENOUGH], memory, cost, is_named, excess)
        found = Correlation(decay.coefs, *where, step=timeline.usual_step, nugget=decay.nugget)
    else:
        taken = min(slow_edf / points.size, 0.5)
        process = _autoregression(
            scores[:_ENOUGH], timeline.lattice[:_ENOUGH], taken, memory, is_named
        )
        found = Correlation(process.coefs, *where)
    strongest = np.abs(found.process.autocorrelation[1:]).max(initial=0)
    if not (strongest or is_named):
        return None
    if timeline.has_ties:
        between = np.mean(scores**2) / (weights @ residuals**2 / points.rows)
        within = max(points.rows - points.size * between, 1e-6) / (points.rows - points.size)
        found = replace(found, between=float(between), within=float(within))
    return replace(found, is_slight=bool(strongest < _SLIGHT and not is_named))


def _autoregression(
    scores: Floats, lattice: Floats, taken: float, memory: float, is_named: bool
) -> Autoregression:
    """Yule and Walker's fit, with each partial autocorrelation shrunk to zero.

    The curves have `taken` a share of the frequencies, the slowest. EM puts back what they lack.
    """
    from scipy.fft import dct

    n, lags = len(scores), np.arange(min(MOST_LAGS, len(scores) // 8) + 1)
    seen = products = lag_products(scores - scores.mean(), lattice, lags[-1])
    energies = dct(scores - scores.mean()) ** 2
    left = seen[0] * energies @ np.clip(taken * n - np.arange(n), 0, 1) / energies.sum()
    costs = np.log(n * lags[1:] ** 2.0)
    # Large values that come in pairs, as rare events do by chance, are each one piece of evidence.
    crowding = np.mean((scores[1:] * scores[:-1]) ** 2) / (seen[0] ** 2 + 2 * seen[1] ** 2)
    count = n * (1 - taken) ** 2 / max(crowding, 1)
    slow = np.pi * taken * (np.arange(MOST_LAGS) + 0.5) / MOST_LAGS
    waves = np.cos(np.outer(lags, slow))
    for _ in range(_STEPS):
        partials = partial_autocorrelations(products)
        kept = support(-count * np.log1p(-(partials**2)), costs)
        kept[0] = max(kept[0], is_named)
        # These add up to half the log of the spectrum at zero.
        angles = np.arctanh(np.trim_zeros(partials * kept, "b"))
        rises = np.maximum(angles, 0)
        angles -= rises * max(angles.sum() - memory, 0) / (rises.sum() + 1e-300)
        process = Autoregression.of_partials(np.tanh(angles))
        spectrum = np.interp(slow, FREQUENCIES, process.spectrum)
        due = products[0] * taken * waves @ spectrum / len(slow)
        last, products = products, seen + due * max(1 - left / due[0], 0)
        if has_settled(last, products, seen[0]):
            break
    return process


def _beyond_subjects(
    timeline: Timeline, values: Floats, weights: Floats
) -> Callable[[Floats], Floats]:
    """The deviance of noises, given by their variances, that would part the subjects' means further
    than they are. Differences within subjects cannot see that.
    """
    subject = timeline.points.at_rows(np.unique(timeline.series_of_point, return_inverse=True)[1])
    mass, lags = np.bincount(subject, weights), np.arange(round(len(subject) / (subject.max() + 1)))
    seen = np.mean(np.bincount(subject, weights * values) ** 2 / mass) + 1e-300
    shared = 2 * (_CORRELATIONS[:, None] ** lags[1:]) @ (1 - lags[1:] / len(lags))

    def deviances(variances: Floats) -> Floats:
        ratios = np.maximum(variances * (1 + (1 - _CORRELATIONS[:, None]) * shared) / seen, 1)
        return (
            _NEIGHBOURS * len(mass) * (np.log(ratios) + 1 / ratios - 1)
        )  # as often as each row counts

    return deviances


def _decay(
    scores: Floats,
    positions: Floats,
    memory: float,
    cost: float,
    is_named: bool,
    excess: Callable[[Floats], Floats] | None,
) -> Decay:
    """By the composite likelihood of differences, which owe nothing to a subject's level."""
    lags = range(1, min(_NEIGHBOURS, len(scores) - 1) + 1)
    later, earlier = (
        np.concatenate([np.arange(k, len(scores)) - back * k for k in lags]) for back in (0, 1)
    )
    gaps = positions[later] - positions[earlier]
    one, other, gaps = (
        scores[later][gaps < APART],
        scores[earlier][gaps < APART],
        gaps[gaps < APART],
    )
    if not len(gaps):
        return Decay(np.zeros(1), 0.0)
    # Each distance is measured against its own pairs, which may lie where the noise is small.
    bins, sizes = (
        np.unique(np.round(2 * np.log2(gaps)), return_inverse=True)[1],
        one**2 + other**2 + 1e-150,
    )
    totals, pairs = np.bincount(bins, sizes), np.bincount(bins)
    counts = np.minimum(2 * totals**2 / np.bincount(bins, sizes**2), pairs)
    gaps, squares = (
        np.bincount(bins, gaps) / pairs,
        np.bincount(bins, (one - other) ** 2) / totals + 1e-9,
    )
    nuggets = _CORRELATIONS[:, None]
    variograms = 1 + 1e-9 - (1 - nuggets[..., None]) * _CORRELATIONS[:, None] ** gaps
    sills = (squares / variograms) @ counts / counts.sum()
    deviances = np.log(variograms * sills[..., None]) @ counts  # by (nugget, correlation)
    if excess is not None:
        deviances += excess(sills * totals.sum() / pairs.sum() / 2)
    best = deviances.min()
    chances = np.exp((best - deviances) / 2)
    nugget = np.average(_CORRELATIONS, weights=chances.sum(axis=1))
    nugget *= support(deviances[0].min() - best, 2)
    given = np.array([np.interp(nugget, _CORRELATIONS, column) for column in deviances.T])
    first = np.average(_CORRELATIONS, weights=np.exp((given.min() - given) / 2))
    kept = 1.0 if is_named else support(deviances[0, 0] - best, cost)
    return Decay(np.array([min(first, np.tanh(memory))]), float(1 - kept * (1 - nugget)))
