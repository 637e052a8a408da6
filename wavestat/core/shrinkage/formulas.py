"""The closed forms of the term-by-term rules.

They are objects and not closures so that a rule can be pickled.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from wavestat.core.arrays import Floats

_TINY, _HUGE = 1e-30, 1e30  # their eighth powers are still finite
WEICKERT = 3.31488 / 16  # the paper's constant, for a coefficient in place of a gradient


class Formulas(ABC):
    """A shrinkage function; and, for arguments of zero or more, its slope and its loss."""

    @abstractmethod
    def shrink(self, x: Floats, lam: Floats) -> Floats: ...

    @abstractmethod
    def slope(self, x: Floats, lam: Floats) -> Floats: ...

    @abstractmethod
    def rho(self, u: Floats, lam: Floats) -> Floats: ...


class Hard(Formulas):
    def shrink(self, x: Floats, lam: Floats) -> Floats:
        return x * (np.abs(x) > lam)

    def slope(self, x: Floats, lam: Floats) -> Floats:
        return 1.0 * (x > lam)

    def rho(self, u: Floats, lam: Floats) -> Floats:
        return np.minimum(u, lam) ** 2 / 2


class Soft(Formulas):
    def shrink(self, x: Floats, lam: Floats) -> Floats:
        return x - np.clip(x, -lam, lam)

    def slope(self, x: Floats, lam: Floats) -> Floats:
        return 1.0 * (x > lam)

    def rho(self, u: Floats, lam: Floats) -> Floats:
        return np.minimum(u, lam) * (u - np.minimum(u, lam) / 2)


class Linear(Formulas):
    def shrink(self, x: Floats, lam: Floats) -> Floats:
        return x / (1 + lam)

    def slope(self, x: Floats, lam: Floats) -> Floats:
        return np.ones_like(x) / (1 + lam)

    def rho(self, u: Floats, lam: Floats) -> Floats:
        return lam / (1 + lam) * u**2 / 2


class _Scaled(Formulas):
    """A rule given at lam = 1, as functions of v = |x| / lam."""

    @abstractmethod
    def gain(self, v: Floats) -> Floats:
        """The factor that multiplies x."""

    @abstractmethod
    def unit_slope(self, v: Floats) -> Floats: ...

    @abstractmethod
    def unit_rho(self, v: Floats) -> Floats: ...

    def shrink(self, x: Floats, lam: Floats) -> Floats:
        return x * self.gain(_ratio(x, lam))

    def slope(self, x: Floats, lam: Floats) -> Floats:
        return self.unit_slope(_ratio(x, lam))

    def rho(self, u: Floats, lam: Floats) -> Floats:
        return (u > 0) * lam**2 * self.unit_rho(_ratio(u, lam))


def _ratio(x: Floats, lam: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.clip(np.abs(x) / np.maximum(lam, 5e-324), _TINY, _HUGE)


@dataclass(frozen=True)
class Hampel(_Scaled):
    """Soft up to `bend` thresholds, and from there a straight line to the diagonal at `end`."""

    bend: float
    end: float

    def gain(self, v: Floats) -> Floats:
        return 1 - np.minimum(v, np.clip((self.end - v) / (self.end - self.bend), 0, 1)) / v

    def unit_slope(self, v: Floats) -> Floats:
        return (v > 1) + ((v > self.bend) & (v <= self.end)) / (self.end - self.bend)

    def unit_rho(self, v: Floats) -> Floats:
        start, descent = np.minimum(v, 1), np.clip(v, self.bend, self.end) - self.bend
        huber = start * (np.minimum(v, self.bend) - start / 2)
        return huber + descent - descent**2 / (2 * (self.end - self.bend))


class Garrote(_Scaled):
    def gain(self, v: Floats) -> Floats:
        return np.maximum(1 - v**-2, 0)

    def unit_slope(self, v: Floats) -> Floats:
        return (v > 1) * (1 + v**-2)

    def unit_rho(self, v: Floats) -> Floats:
        return np.minimum(v, 1) ** 2 / 2 + np.log(np.maximum(v, 1))


class Charbonnier(_Scaled):
    def gain(self, v: Floats) -> Floats:
        return 1 - (1 + 2 * v**2) ** -0.5

    def unit_slope(self, v: Floats) -> Floats:
        return 1 - (1 + 2 * v**2) ** -1.5

    def unit_rho(self, v: Floats) -> Floats:
        return (np.sqrt(1 + 2 * v**2) - 1) / 2


class PeronaMalik(_Scaled):
    def gain(self, v: Floats) -> Floats:
        return 1 - 1 / (1 + 2 * v**2)

    def unit_slope(self, v: Floats) -> Floats:
        return 1 - (1 - 2 * v**2) / (1 + 2 * v**2) ** 2

    def unit_rho(self, v: Floats) -> Floats:
        return np.log1p(2 * v**2) / 4


class Weickert(_Scaled):
    def gain(self, v: Floats) -> Floats:
        return np.exp(-self._power(v))

    def unit_slope(self, v: Floats) -> Floats:
        return self.gain(v) * (1 + 8 * self._power(v))

    def unit_rho(self, v: Floats) -> Floats:
        from scipy.special import gamma, gammaincc

        power = self._power(v)
        tail = WEICKERT**0.25 * gamma(0.75) * gammaincc(0.75, power)
        return (tail - v**2 * np.expm1(-power)) / 2

    def _power(self, v: Floats) -> Floats:
        return WEICKERT / v**8


class Tukey(_Scaled):
    def gain(self, v: Floats) -> Floats:
        return 1 - np.maximum(1 - 2 * v**2, 0) ** 2

    def unit_slope(self, v: Floats) -> Floats:
        return 1 - np.maximum(1 - 2 * v**2, 0) * (1 - 10 * v**2)

    def unit_rho(self, v: Floats) -> Floats:
        return (1 - np.maximum(1 - 2 * v**2, 0) ** 3) / 12
