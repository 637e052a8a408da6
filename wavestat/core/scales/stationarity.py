"""Changes of variance at any scale: a test, and each change once, with an interval for its place.

The test is the cumulative sum of the ranks of a scale's squared coefficients, so no outlier
decides. It is made in windows of every dyadic length, and Bonferroni's rule gives each scale and
length an equal share. The series is cut at the strongest change, and each part is tested again.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.scales.moments import batch_sums
from wavestat.core.scales.surrogates import Autoregression
from wavestat.core.wavelets.modwt import Modwt

_FEWEST = 20  # independent values in a window
_LENGTHS = 6  # of windows, each half the last
_OVERSHOOT = 0.583  # of a random walk past a boundary, in sds of its step (Siegmund, 1985)
_BATCH = 3  # independent values' worth of coefficients
_FAINT = 0.1  # of the mean size; smaller coefficients tie, as do a rare event's far tails
_SIMULATED = 2**13  # values
_BLOCKS = 32  # of a window, to see how its scales move together
_RANKED = 0.8  # about what ranking leaves of the correlation between squares


class Change(NamedTuple):
    """Places are counted in steps of the series."""

    scale: float
    start: float
    location: float
    end: float
    ratio: float  # the later variance over the earlier
    pvalue: float
    lower: float
    upper: float


class _Scale(NamedTuple):
    number: int
    times: Floats
    coefs: Floats
    ranks: Floats  # of their squares, less their mean
    worth: float  # how many are worth one independent value, in white noise
    width: int  # how many values each touches


def changes(transform: Modwt, values: Floats, alpha: float) -> Floats:
    """The fields of `Change` as rows, strongest first, which is given whatever its p-value."""
    found: list[Change] = []
    parts = [(0, len(values), 0.0)]
    while parts:
        start, end, least = parts.pop()
        if not (scales := _scales(transform, values, start, end, _FEWEST)):
            continue
        pvalue, first, last = _strongest_window(scales, _simulated(transform, values[start:end]))
        # A part has its share of the level, and is tested only if the whole was rejected.
        pvalue = min(max(pvalue * len(values) / (end - start), least), 1)
        if pvalue > alpha and found:
            continue
        change = _located(transform, values, max(first, start), min(last, end), alpha)[1]
        found.append(change._replace(pvalue=pvalue))
        if pvalue <= alpha:
            parts += [(start, int(change.location), pvalue), (int(change.location), end, pvalue)]
    # Each is placed again, now that its neighbours are known: in its window, or in all that lies
    # between them, whichever one step fits better.
    cuts = np.sort([0, *(change.location for change in found), len(values)]).astype(int)
    for k, change in enumerate(found):
        rank = np.searchsorted(cuts, change.location)
        start, end = cuts[[rank - 1, rank + 1]].tolist()
        windows = {(start, end), (int(max(start, change.start)), int(min(end, change.end)))}
        deviance, better = max(_located(transform, values, *own, alpha) for own in windows)
        if np.isfinite(deviance):
            found[k], cuts[rank] = better._replace(pvalue=change.pvalue), better.location
    return np.reshape(sorted(found, key=lambda own: own.pvalue), (-1, len(Change._fields))).T


def _scales(transform: Modwt, values: Floats, start: int, end: int, fewest: int) -> list[_Scale]:
    """Those with enough coefficients inside this stretch, thinned where they overlap most."""
    from scipy.stats import rankdata

    scales = []
    for number, coefs in enumerate(transform.inner(values[start:end]), 1):
        step = 2 ** max(number - 2, 0)
        worth = transform.overlaps[number - 1, number - 1] / step
        places = np.flatnonzero(~np.isnan(coefs))[::step]
        if len(places) >= fewest * worth and (size := np.abs(coefs[places]).max()):
            unit = coefs[places] / size
            sizes = np.maximum(np.abs(unit), _FAINT * np.abs(unit).mean())
            ranks = rankdata(sizes.round(9)) / len(unit)  # rounding breaks no tie
            times = start + transform.times(number, places)
            width = transform.width(number)
            scales.append(_Scale(number, times, unit, ranks - ranks.mean(), worth, width))
    return scales


def _simulated(transform: Modwt, values: Floats) -> dict[int, float]:
    """Each scale's `_batch_variance` in an autoregression with this series' own shocks.

    That knows of resonances and of rare events, and is not swollen by changes of variance.
    """
    length = max(len(values), _SIMULATED)
    (series,) = Autoregression.of(values).draw(np.random.default_rng(0), 1, length)
    scales = _scales(transform, series, 0, length, _FEWEST)
    return {own.number: _batch_variance(own.ranks, own.worth) for own in scales}


def _strongest_window(scales: list[_Scale], simulated: dict[int, float]) -> tuple[float, int, int]:
    """Its p-value, which allows for all the others, and its start and end."""
    from scipy.special import kolmogorov

    families = []
    for scale in scales:
        sums, count = np.r_[0, np.cumsum(scale.ranks)], len(scale.ranks)
        modelled = max(_white_variance(scale), simulated.get(scale.number, 0))
        for size in (count // 2**halvings for halvings in range(_LENGTHS)):
            if size < _FEWEST * scale.worth:
                break
            starts = np.linspace(0, count - size, 2 * (count // size) - 1).astype(int)
            paths = np.lib.stride_tricks.sliding_window_view(sums, size + 1)[starts]
            paths = paths - paths[:, :1]
            heights = np.abs(paths - paths[:, -1:] * np.linspace(0, 1, size + 1)).max(axis=1)
            first = starts[heights.argmax()]
            # The ranks' own scatter knows of dry spells, but further changes would swell it.
            own = _own_variance(scale.ranks[first : first + size], scale.worth)
            variance = min(max(own, modelled), 2 * modelled)
            score = (heights.max() / np.sqrt(variance) + _OVERSHOOT) / np.sqrt(size)
            window = scale.times[first] - scale.width, scale.times[first + size - 1] + scale.width
            families.append((kolmogorov(score) * len(starts), -score, *map(int, window)))
    pvalue, _, start, end = min(families)
    return pvalue * len(families), start, end


def _white_variance(scale: _Scale) -> float:
    """Of a sum of its ranks, per term, if the series is Gaussian white noise."""
    return float(_RANKED * scale.worth * np.mean(scale.ranks**2) + 1e-300)


def _batch_variance(ranks: Floats, worth: float) -> float:
    """The same, from an AR(1) fitted to short batches."""
    sums = batch_sums(ranks, _BATCH * worth)[0]
    same, lagged = sums @ sums, sums[1:] @ sums[:-1]
    return float(same / len(ranks) * (same + lagged) / (same - lagged + 1e-300))


def _own_variance(ranks: Floats, worth: float) -> float:
    """The same, from the ranks about their best step."""
    sides = np.split(ranks, [_gains(ranks).argmax() + 1])
    return _batch_variance(np.concatenate([side - side.mean() for side in sides]), worth)


def _gains(ranks: Floats) -> Floats:
    """The sum of squares that a step explains, after each of them but the last."""
    before = np.arange(1, len(ranks))
    return np.cumsum(ranks - ranks.mean())[:-1] ** 2 / before / before[::-1] * len(ranks)


def _located(
    transform: Modwt, values: Floats, start: int, end: int, alpha: float
) -> tuple[float, Change]:
    """The best step in this window, by least squares on all scales' ranks, and its deviance.

    The interval has the places whose deviance is within a limit of the best (Siegmund, 1988).
    """
    if not (scales := _scales(transform, values, start, end, _FEWEST // 2)):
        return -np.inf, Change(*[np.nan] * len(Change._fields))
    places = np.arange(np.ceil(scales[0].times[0]) + 1, scales[0].times[-1] + 1)
    deviances = np.empty((len(scales), len(places)))
    simulated = _simulated(transform, values[start:end])
    for row, scale in zip(deviances, scales, strict=True):
        variance = max(_white_variance(scale), _own_variance(scale.ranks, scale.worth))
        gains = _gains(scale.ranks) / max(variance, simulated.get(scale.number, 0))
        middles = (scale.times[1:] + scale.times[:-1] + 1) / 2
        row[:] = np.interp(places, middles, gains, left=0, right=0)
    total = deviances.sum(axis=0)
    best = total.argmax()
    place, scale = places[best], scales[deviances[:, best].argmax()]
    limit = -2 * np.log(1 - np.sqrt(1 - alpha)) * _dispersion(scales, place, deviances[:, best])
    near = places[total >= total[best] - limit]
    blur = 2**scale.number  # a coefficient cannot place a change within its own period
    lower, upper = max(near[0] - blur, start), min(near[-1] + blur, end - 1)
    before, after = np.split(scale.coefs**2, [np.searchsorted(scale.times, place)])
    ratio = (after.mean() + 1e-300) / (before.mean() + 1e-300)
    return total[best], Change(scale.number, start, place, end, ratio, np.nan, lower, upper)


def _dispersion(scales: list[_Scale], place: float, deviances: Floats) -> float:
    """By how much the scales' deviances count the same evidence, as of one rare event, again."""
    edges, parts = np.linspace(scales[0].times[0], scales[0].times[-1], _BLOCKS + 1), []
    for scale, deviance in zip(scales, deviances, strict=True):
        if deviance:
            before, after = np.split(scale.ranks, [np.searchsorted(scale.times, place)])
            left = np.cumsum(np.r_[before - before.mean(), after - after.mean()])
            sums = np.diff(np.interp(edges, scale.times, left))
            weight = np.sign(after.mean() - before.mean()) * np.sqrt(deviance)
            parts.append(weight * sums / (np.linalg.norm(sums) + 1e-300))
    return float(max(np.sum(np.sum(parts, axis=0) ** 2) / (deviances.sum() + 1e-300), 1))
