"""Lone spikes, which no held-out row can confirm. A peak with shoulders is not one."""

from __future__ import annotations

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.noise.part import support
from wavestat.core.noise.sigma import running_median

_SHOULDER = 1.5  # sds by which three neighbours together stand out, and a tenth of the height
_SPIKE = 2.5  # sds by which a lone value may stand out


def spikes_of(values: Floats, sd: Floats | float, spares_tall: bool) -> Floats:
    """What to take from each value so that none stands far from its running median.

    With `spares_tall`, those stay that are too tall for the largest of so many normal errors.
    """
    if not np.all(sd):
        return np.zeros(len(values))
    narrow = running_median(values)
    beyond, rise = values - narrow, narrow - running_median(narrow, 6)
    # Where the curve turns at every point, a spike is nothing unusual.
    usual = np.maximum(sd, running_median(np.abs(np.diff(values, prepend=values[1])), 8))
    excess = beyond - np.clip(beyond, -_SPIKE * usual, _SPIKE * usual)
    excess *= np.sign(beyond) * rise <= np.maximum(_SHOULDER * usual, np.abs(beyond) / 10)
    return excess * (1 - spares_tall * support((beyond / sd) ** 2, 2 * np.log(len(values))))
