"""Tukey's adjustment, for all the differences among some means.

SciPy's `studentized_range` integrates anew for each value, which takes minutes for a large table.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from wavestat.core.arrays import Floats

_WIDEST = 50.0  # range of normal values whose chance a float can hold


def tukey_pvalue(score: float, means: int, df: float) -> float:
    """The chance that the largest |t| among the differences passes this one."""
    sds, masses = _sds(min(df, 1e9))
    return float(masses @ np.exp(np.interp(np.sqrt(2) * score * sds, *_normal_range(means))))


@cache
def tukey_critical_value(alpha: float, means: int, df: float) -> float:
    from scipy.optimize import brentq

    return float(np.exp(brentq(lambda v: tukey_pvalue(np.exp(v), means, df) - alpha, -20, 40)))


def _sds(df: float) -> tuple[Floats, Floats]:
    """Nodes and weights for an estimate of a standard deviation of 1."""
    from scipy.special import gammainccinv, gammaincinv

    ends = gammaincinv(df / 2, 1e-20), gammainccinv(df / 2, 1e-20)
    squares = np.geomspace(*ends, 500) / (df / 2)
    masses = np.exp(df / 2 * (np.log(squares) - squares + 1))
    return np.sqrt(squares), masses / masses.sum()


@cache
def _normal_range(count: int) -> tuple[Floats, Floats]:
    """Widths, and the log of the chance that the range of so many normal values passes each."""
    from scipy.special import ndtr

    widths, top = np.linspace(0, np.sqrt(_WIDEST), 1500) ** 2, np.arange(-8, _WIDEST / 2 + 8, 0.2)
    masses = np.exp(-(top**2) / 2) * ndtr(top) ** (count - 1)
    below = np.minimum(ndtr(top - widths[:, None]) / ndtr(top), 1 - 1e-16)
    chances = -np.expm1((count - 1) * np.log1p(-below)) @ masses / masses.sum()
    return widths, np.log(chances)
