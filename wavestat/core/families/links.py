"""Links, under statsmodels' names."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.errors import unknown

Map = Callable[[Floats], Floats]
_LARGEST_LOG = 300  # whose exponential can still be squared
_SUREST = 30  # log odds, at which a probability can still be told from 1


@dataclass(frozen=True)
class Link:
    of: Map  # from the mean to the linear predictor
    mean: Map
    slope: Map  # of the mean, in the linear predictor


def find_link(name: str) -> Link:
    """By its name, or with a parameter, as "power 0.5"."""
    if name.startswith("power "):
        return _power(float(name.split()[1]))
    if name.startswith("nbinom "):
        return _negative_binomial(float(name.split()[1]))
    if name not in _LINKS:
        raise unknown("link", name, _LINKS)
    return _LINKS[name]


def _special() -> Any:
    from scipy import special

    return special


def _exp(eta: Floats) -> Floats:
    return np.exp(np.clip(eta, -_LARGEST_LOG, _LARGEST_LOG))


def _expit(eta: Floats) -> Floats:
    return 1 / (1 + np.exp(-np.clip(eta, -_SUREST, _SUREST)))


def _score(eta: Floats) -> Floats:
    return np.clip(eta, -7, 7)


def _gumbel(eta: Floats) -> Floats:
    return np.exp(np.clip(eta, -_SUREST, 3.3))


def _power(power: float) -> Link:
    def mean(eta: Floats) -> Floats:
        return np.maximum(eta, 1e-30) ** (1 / power)

    return Link(lambda m: m**power, mean, lambda e: mean(e) / np.maximum(e, 1e-30) / power)


def _negative_binomial(alpha: float) -> Link:
    def mean(eta: Floats) -> Floats:
        return 1 / (alpha * np.expm1(-np.clip(eta, -_LARGEST_LOG, -1e-12)))

    return Link(
        lambda m: -np.log1p(1 / (alpha * m)), mean, lambda e: mean(e) * (1 + alpha * mean(e))
    )


_LINKS = {
    "identity": Link(lambda m: m, lambda e: e, np.ones_like),
    "log": Link(np.log, _exp, _exp),
    "logit": Link(lambda m: np.log(m / (1 - m)), _expit, lambda e: _expit(e) * _expit(-e)),
    "probit": Link(
        lambda m: _special().ndtri(m),
        lambda e: _special().ndtr(_score(e)),
        lambda e: np.exp(-(_score(e) ** 2) / 2) / np.sqrt(2 * np.pi),
    ),
    "cloglog": Link(
        lambda m: np.log(-np.log1p(-m)),
        lambda e: -np.expm1(-_gumbel(e)),
        lambda e: _gumbel(e) * np.exp(-_gumbel(e)),
    ),
    "loglog": Link(
        lambda m: -np.log(-np.log(m)),
        lambda e: np.exp(-_gumbel(-e)),
        lambda e: _gumbel(-e) * np.exp(-_gumbel(-e)),
    ),
    "cauchy": Link(
        lambda m: np.tan(np.pi * (m - 0.5)),
        lambda e: 0.5 + np.arctan(e) / np.pi,
        lambda e: 1 / (np.pi * (1 + e**2)),
    ),
    "logc": Link(lambda m: np.log1p(-m), lambda e: 1 - _exp(e), lambda e: -_exp(e)),
    "sqrt": _power(0.5),
    "inverse": _power(-1.0),
    "inverse_squared": _power(-2.0),
}
