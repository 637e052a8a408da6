"""From the breaks of an account to the changes that are reported: p-values, sizes and intervals."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.changes.backgrounds import Account, Series
from wavestat.core.detail.breaks import KINK, STEP

SHORTEST = 3  # a level held for fewer points is a spike
_UNLIKELY = 7.35  # the fall in chi-square that bounds a step's place: -2 log(1 - sqrt(0.95))
_BREAK_DF = 1.5  # one for the size, and half for a place that the data all but fix
_VISIBLE = 0.1  # of the trend's range; the better of 0.05 and 0.1 on series that people had marked


@dataclass(frozen=True)
class Change:
    kind: int
    point: int  # the first after a step, or the corner of a kink
    first: int  # the range of likely points
    last: int
    size: float  # of a kink, for each unit of t
    se: float
    pvalue: float

    def is_near(self, other: Change) -> bool:
        return self.first - SHORTEST < other.last and other.first - SHORTEST < self.last

    def shifted(self, by: int) -> Change:
        return replace(self, point=self.point + by, first=self.first + by, last=self.last + by)


def changes_of(series: Series, account: Account, sloped: Account, level: float) -> list[Change]:
    """Breaks too close to hold a level between them are one event, with their net effect.

    A trend too faint to detect adds to a step's size. So the errors of the sizes are judged by
    `sloped`, the same breaks on a background that is free to slope.
    """
    if not account.places:
        return []
    kinds, points = np.array(account.places).T
    found = []
    for event in np.split(np.arange(len(points)), np.flatnonzero(np.diff(points) >= SHORTEST) + 1):
        parts = (event[kinds[event] == kind] for kind in set(kinds[event]))
        nets = (_net(series, account, sloped, numbers) for numbers in parts)
        significant = sorted((net for net in nets if net.pvalue <= level), key=lambda c: c.kind)
        found += [change for change in significant if _is_drawn(series, change)][:1]
    return _visible(series, account, found)


def pvalue(account: Account, number: int, chi_square: float) -> float:
    """A search over n points amounts to n / w tests, if the likelihood's peak is w wide."""
    from scipy.special import chdtrc

    n, profile = len(account.model.t), _profile(account, number)
    tests = n / np.exp((profile - profile.max()) / 2).sum()
    single = chdtrc(1, max(chi_square, 0) * free_share(n, len(account.places)))
    return float(-np.expm1(-tests * single))


def free_share(n: int, breaks: int) -> float:
    """Bartlett's correction to a likelihood ratio, for a scale estimated from few points."""
    return max(n - 2 - _BREAK_DF * breaks, 1) / (n - 2)


def likely_points(chi_squares: Floats) -> tuple[int, int]:
    likely = np.flatnonzero(chi_squares >= chi_squares.max() - _UNLIKELY)
    return int(likely[0]), int(likely[-1])


def _profile(account: Account, number: int) -> Floats:
    """The chi-square of a break at each point of its room, as no better than at its own."""
    (kind, point), own = account.places[number], range(number, number + 1)
    profile = account.profile(own)[kind]
    return np.minimum(profile, profile[point - account.room(own).start])


def _net(series: Series, account: Account, sloped: Account, numbers: Ints) -> Change:
    """The sum of some breaks of one kind, at the place of the largest."""
    lead = int(numbers[np.abs(account.sizes[numbers]).argmax()])
    kind, point = account.places[lead]
    excess, size = account.excess_noise(point), account.sizes[numbers].sum()
    variance = abs(account.covariance[np.ix_(numbers, numbers)].sum()) * excess
    chi_square = size**2 / variance if len(numbers) > 1 else account.losses[lead] / excess
    start = account.room(range(lead, lead + 1)).start
    first, last = likely_points(_profile(account, lead) / excess)
    slack = kind == KINK  # a corner may lie between two points
    first = max(min(start + first, account.places[numbers[0]][1]) - slack, 1)
    last = min(max(start + last, account.places[numbers[-1]][1]) + slack, len(series) - 1)
    unit = np.ptp(series.t) if kind == KINK else 1.0
    error = abs(sloped.covariance[np.ix_(numbers, numbers)].sum()) * excess
    error += (sloped.sizes[numbers].sum() - size) ** 2
    figures = size / unit, np.sqrt(error) / unit, pvalue(account, lead, chi_square)
    return Change(kind, point, first, last, *figures)


def _continuous(series: Series, account: Account) -> Floats:
    """The trend without its steps."""
    is_step = np.array([kind == STEP for kind, _ in account.places])
    return series.y - account.residuals - account.sizes[is_step] @ account.breaks.rows[is_step]


def _is_drawn(series: Series, change: Change) -> bool:
    """Whether the fitted curve makes a step where it is likely, beyond what it does beside it."""
    width = change.last - change.first + 1
    places = change.first - 1 + width * np.arange(-1, 3)
    before, rise, after = np.diff(series.curve.take(places, mode="clip")) / change.size
    return change.kind == KINK or bool(rise > max(abs(before), abs(after), 1 / 3))


def _visible(series: Series, account: Account, found: list[Change]) -> list[Change]:
    """Drop, slightest first, the bends that hardly leave the chord between their neighbours.

    Where noise is faint, every wobble of a real series is a significant bend.
    """
    trend, least = _continuous(series, account), _VISIBLE * np.ptp(series.level - account.residuals)
    while found:
        corners = [0, *(change.point for change in found), -1]
        spans = np.diff(series.t[corners])
        sizes = np.array([change.size for change in found])
        # What the chords turn beyond a bend's own size is the smooth curve's doing.
        turns = np.minimum(np.diff(np.diff(trend[corners]) / spans) * np.sign(sizes), np.abs(sizes))
        heights = turns / (1 / spans[:-1] + 1 / spans[1:])
        heights[[change.kind == STEP for change in found]] = np.inf
        if heights.min() >= least:
            break
        del found[heights.argmin()]
    return found
