"""Cross-validation: detail beyond the plain spline counts as far as held-out rows confirm it.

Both fits predict each fold from the others. With g a unit's gain in deviance, less the detail's
extra edf, z = sum(g) / sqrt(sum(g^2)). The detail's share rises from 0 at z = 0 to 1 at z = 2.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from wavestat.core.arrays import Floats, Ints, Mask
from wavestat.core.noise.autoregression import FREQUENCIES, Autoregression
from wavestat.core.points import Points
from wavestat.core.terms.rows import Rows

FOLDS = 5  # so that no quarter, month or weekday is always in the same one
_ENOUGH = 2**16  # values in all the fits together; a longer series tries fewer of its folds
R = TypeVar("R", bound=Rows)


@dataclass(frozen=True)
class Folds(Generic[R]):
    rows: R
    units: Ints  # of each row; the rows of a unit share their noise
    fold: Ints  # that holds each row out, or -1 for none

    def held_out(self) -> list[Mask]:
        count = np.clip(_ENOUGH // self.rows.places.size // self.rows.places.ndim, 1, FOLDS)
        return [self.fold == k for k in range(count)]


class Split(NamedTuple, Generic[R]):
    case: int
    kept: R
    held: R


class Predictions(NamedTuple):
    """Of a fold's rows, from the others."""

    plain: Floats
    rough: Floats
    cost: float  # of the rough fit's extra edf, for each row and in variances of the noise
    noise: float  # that variance


def confirmed_shares(
    cases: Sequence[Folds[R]],
    predict: Callable[[list[Split[R]]], list[Predictions]],
    tail: float = 0.0,
) -> list[float]:
    """`predict` is given every fold of every case at once. With a `tail`, the loss is Student's."""
    masks = [case.held_out() for case in cases]
    splits = [
        Split(number, case.rows[~is_out], case.rows[is_out])
        for number, case in enumerate(cases)
        for is_out in masks[number]
    ]
    answers, shares = iter(zip(splits, predict(splits), strict=True)), []
    for case, own in zip(cases, masks, strict=True):
        gains, cost, noise = np.zeros(len(case.rows)), 0.0, 0.0
        for is_out, (split, found) in zip(own, answers, strict=False):
            losses = np.array([split.held.deviances(fit) for fit in (found.plain, found.rough)])
            if tail and found.noise:
                losses = np.log1p(losses * tail / found.noise) * found.noise / tail
            gains[is_out] = losses[0] - losses[1]
            cost, noise = cost + found.cost * found.noise * len(split.held), found.noise
        # Where the data are free of noise, all their detail is real.
        shares.append(share_confirmed(np.bincount(case.units, gains), cost, noise) if noise else 1)
    return shares


def share_confirmed(gains: Floats, cost: float, noise: float) -> float:
    """From independent gains in deviance, in the units of which the noise has this variance."""
    z = (gains.sum() - cost) / np.sqrt(gains @ gains + 4 * noise**2 + 1e-300)
    return float(np.clip(z / 2, 0, 1))


def dealt(points: Points, y: Floats, subjects: Ints | None, by_point: bool) -> tuple[Ints, Ints]:
    """Each row's unit and fold. Subjects are held out whole, and other units in order of t."""
    if subjects is not None:
        subject = np.unique(subjects, return_inverse=True)[1]
        rank = np.argsort(np.argsort(np.bincount(subject, y) / np.bincount(subject)))
        if len(rank) >= FOLDS:
            return subject, rank[subject] % FOLDS
    if points.of_row is None or by_point:
        units = points.at_rows(np.arange(points.size))
    else:
        units = np.argsort(_in_order(points, y))
    # The ends stay, and all folds are equally large.
    is_inner = (units > 0) & (units < units.max() - (units.max() - 1) % FOLDS)
    return units, np.where(is_inner, units % FOLDS, -1)


def _in_order(points: Points, y: Floats) -> Ints:
    """The rows by t. Each tie is shuffled by its own rows, so that one more changes few folds."""
    point, place = points.at_rows(np.arange(points.size)), points.at_rows(points.unit_t)
    by_value = np.lexsort((y * np.copysign(1, (place - place.mean()) @ y), point))
    rank = np.empty(len(y))
    rank[by_value] = 1 + np.arange(len(y)) - np.searchsorted(point[by_value], point[by_value])
    return np.lexsort((np.sin(rank**2 * (1 + 100 * place)), point))


def cost_of_detail(process: Autoregression | None, plain: float, rough: float, size: int) -> float:
    """The extra edf, and what a rougher fit gains merely by following its neighbours' noise.

    For that, each fit is taken to pass the slowest frequencies, as many as its edf.
    """
    cost = rough - plain + 0.5
    if process is None:
        return cost
    excess = np.cumsum(process.spectrum - 1) - (process.spectrum[0] + process.spectrum - 2) / 2
    low, high = np.interp(np.pi * np.array([plain, rough]) / size, FREQUENCIES, excess)
    return cost + float(max(2 * size * (high - low) / len(FREQUENCIES), 0))
