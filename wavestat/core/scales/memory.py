"""The fractional order d of a series, from how its variance grows with the scale."""

from __future__ import annotations

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.wavelets.modwt import Modwt

_BANDWIDTH = 0.35  # d is judged from the periods above n to this power, as in local Whittle
_COEFFICIENTS = np.linspace(-0.9, 0.9, 37)  # of the AR(1) that stands for short-term correlation


def order(variances: Floats, dfs: Floats) -> tuple[float, float]:
    """The estimate and its standard error, from consecutive scales.

    The variance at scale j goes as 2^(j (2d - 1)). This is weighted least squares on its log, less
    the bias of the log of a chi-square (Veitch and Abry, 1999).
    """
    if len(variances) < 2 or not variances.all():
        return np.nan, np.nan
    logs, weights = _logs(variances, dfs)
    slope, se = _line(logs, weights)
    return slope + 0.5, se


def finest_scale(transform: Modwt, variances: Floats, dfs: Floats, rows: int) -> int:
    """The first at which short-term correlation biases d by under half its standard error.

    That correlation is the AR(1) of an ARFIMA(1, d, 0) fitted to the variances of all scales.
    """
    scales = transform.scales
    finest = int(max(min(np.ceil(_BANDWIDTH * np.log2(rows)), scales - 2), 1))
    if scales <= 2 or not variances.all():
        return finest
    logs, weights = _logs(variances, dfs)
    frequencies, widths, gains = transform.gains
    root, line = np.sqrt(weights), np.vander(np.arange(scales), 2)
    d = np.clip(order(variances[finest - 1 :], dfs[finest - 1 :])[0], 0, 1)
    # A power law is a line in the coarser scales only, so its own bend is taken out with it.
    power_law = np.sin(np.pi * frequencies) ** (-2 * d)
    short = np.abs(1 - np.outer(np.exp(2j * np.pi * frequencies), _COEFFICIENTS)) ** -2
    weighted = gains * widths * power_law
    bends = np.log(weighted @ short / weighted.sum(axis=1, keepdims=True))
    gaps = (logs - np.log(weighted.sum(axis=1)))[:, None] - bends
    bend = bends[:, np.linalg.lstsq(root[:, None] * line, root[:, None] * gaps)[1].argmin()]
    for first in range(finest - 1, scales - 2):
        bias, se = _line(bend[first:], weights[first:])
        if abs(bias) < se / 2:
            return first + 1
    return scales - 1


def _logs(variances: Floats, dfs: Floats) -> tuple[Floats, Floats]:
    from scipy.special import digamma, polygamma

    return np.log(variances * dfs / 2) - digamma(dfs / 2), 1 / polygamma(1, dfs / 2)


def _line(logs: Floats, weights: Floats) -> tuple[float, float]:
    """Its slope in units of d, and that slope's standard error."""
    steps = 2 * np.log(2) * np.arange(len(logs))
    steps -= np.average(steps, weights=weights)
    information = weights @ steps**2
    return float(weights @ (steps * logs) / information), float(information**-0.5)
