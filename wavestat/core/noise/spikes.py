"""Lone spikes, which no held-out row can confirm. A peak with shoulders is not one."""

from __future__ import annotations

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.noise.part import support
from wavestat.core.noise.sigma import running_median

_SHOULDER = 1.5  # sds by which three neighbours together stand out, and a tenth of the height
_SPIKE = 2.5  # sds by which a lone value may stand out


def spikes_of(values: Floats, sd: Floats | float) -> tuple[Floats, Floats]:
    """What to take from each value so that none stands far from its running median.

    It comes in two parts: what the largest of so many normal errors could be, and what is taller.
    """
    ordinary, tall = np.zeros((2, len(values)))
    if not np.all(sd):
        return ordinary, tall
    narrow = running_median(values)
    places = np.flatnonzero(np.abs(values - narrow) > _SPIKE * sd)
    sd, beyond = np.broadcast_to(sd, len(values))[places], values[places] - narrow[places]
    rise = narrow[places] - _middle(_around(narrow, places, 6))
    # Where the curve turns at every point, a spike is nothing unusual.
    usual = np.maximum(sd, _middle(np.abs(np.diff(_around(values, places, 9)[:, :-1]))))
    excess = beyond - np.clip(beyond, -_SPIKE * usual, _SPIKE * usual)
    excess *= np.sign(beyond) * rise <= np.maximum(_SHOULDER * usual, np.abs(beyond) / 10)
    tall[places] = excess * support((beyond / sd) ** 2, 2 * np.log(len(values)))
    ordinary[places] = excess - tall[places]
    return ordinary, tall


def _around(values: Floats, places: Ints, reach: int) -> Floats:
    """The neighbours of each place, mirrored at the ends."""
    last, near = len(values) - 1, places[:, None] + np.arange(-reach, reach + 1)
    return values[last - np.abs(near % (2 * last) - last)]


def _middle(rows: Floats) -> Floats:
    return np.sort(rows)[:, rows.shape[1] // 2]
