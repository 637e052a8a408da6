"""Rules made from a user's function, with the other views derived numerically."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.errors import InputError
from wavestat.core.shrinkage.formulas import Formulas
from wavestat.core.shrinkage.rules import Rule

_PROBE = np.linspace(0, 20, 40001)


def from_shrinkage(shrink: Callable[..., Any], name: str = "custom") -> Rule:
    """Make a rule from a shrinkage function.

    Parameters
    ----------
    shrink : callable
        ``shrink(x, lam)``, called with x > 0. It must not decrease, and must lie between 0 and x.
    name : str
        What summaries call the rule.

    Examples
    --------
    >>> import numpy as np
    >>> import wavestat as ws
    >>> rule = ws.rules.from_shrinkage(lambda x, lam: np.sqrt(np.maximum(x**2 - lam**2, 0)))
    >>> rule.shrink([-5.0, 2.0], 3.0)
    array([-4.,  0.])
    """
    return _checked_rule(_FromShrinkage(_UserFunction.of(shrink)), name)


def _checked_rule(formulas: Formulas, name: str) -> Rule:
    values = formulas.shrink(_PROBE, np.array(1.0))
    rises = np.diff(values)
    if not (np.all(rises >= -1e-9) and np.all(values <= _PROBE + 1e-9) and values[-1] > 0):
        raise InputError(
            "This function is not a shrinkage rule. For x > 0 it must be finite, must not "
            "decrease, and must lie between 0 and x; a diffusivity must lie between 0 and 1."
        )
    jumps = tuple((_PROBE[i], rises[i]) for i in np.flatnonzero(rises > 0.05))
    return Rule(name, formulas, jumps=jumps)


def from_diffusivity(diffusivity: Callable[..., Any], name: str = "custom") -> Rule:
    """Make a rule from the diffusivity of a nonlinear diffusion filter.

    As for the built-in diffusivities, a threshold chosen by name is scaled so that the rule
    halves a coefficient that stands at it.

    Parameters
    ----------
    diffusivity : callable
        ``diffusivity(x, lam)``, called with x > 0, with values between 0 and 1.
    name : str
        What summaries call the rule.

    Examples
    --------
    >>> import numpy as np
    >>> import wavestat as ws
    >>> rule = ws.rules.from_diffusivity(lambda x, lam: np.exp(-((x / lam) ** 2)))
    >>> print(rule.shrink(1.0, 2.0).round(3))
    0.393
    """
    from scipy.optimize import brentq

    rule = _checked_rule(_FromDiffusivity(_UserFunction.of(diffusivity)), name)

    def excess(lam: float) -> float:
        return float(rule.shrink(1.0, lam)) - 0.5

    low, high = 1e-3, 1e3
    halves = excess(low) * excess(high) < 0
    return replace(rule, lam_scale=brentq(excess, low, high)) if halves else rule


@dataclass(frozen=True)
class _UserFunction:
    """A function of (x, lam), called on arrays or, if it takes none, in a loop."""

    function: Callable[..., Any]
    takes_arrays: bool

    @classmethod
    def of(cls, function: Callable[..., Any]) -> _UserFunction:
        try:
            function(1.0, 1.0)
        except TypeError as error:
            message = f"A rule's function takes two arguments, x and lam: {error}"
            raise InputError(message) from error
        try:
            function(_PROBE[1:3], np.ones(2))
        except (TypeError, ValueError):
            return cls(function, takes_arrays=False)
        return cls(function, takes_arrays=True)

    def __call__(self, x: Floats, lam: Floats) -> Floats:
        call = self.function if self.takes_arrays else np.vectorize(self.function, otypes=[float])
        # A lam of exactly zero would have most formulas divide by it.
        with np.errstate(all="ignore"):
            return np.asarray(call(x, np.maximum(lam, 1e-30 * x)), dtype=float)


@dataclass(frozen=True)
class _FromShrinkage(Formulas):
    function: _UserFunction

    def positive(self, x: Floats, lam: Floats) -> Floats:
        return self.function(x, lam)

    def shrink(self, x: Floats, lam: Floats) -> Floats:
        return np.sign(x) * self.positive(np.where(x == 0, 1.0, np.abs(x)), lam)

    def slope(self, x: Floats, lam: Floats) -> Floats:
        # The gentler of the two one-sided slopes, so that a jump does not count as one.
        step, here = 1e-7 * (x + lam) + 1e-300, self.shrink(x, lam)
        ahead, behind = self.shrink(x + step, lam), self.shrink(x - step, lam)
        return np.minimum(ahead - here, here - behind) / step

    def rho(self, u: Floats, lam: Floats) -> Floats:
        return _loss(self.shrink, u, lam)


class _FromDiffusivity(_FromShrinkage):
    def positive(self, x: Floats, lam: Floats) -> Floats:
        return x * (1 - self.function(np.sqrt(2) * x, lam))


def _loss(shrink: Callable[[Floats, Any], Floats], u: Floats, lam: Floats) -> Floats:
    """The integral of x - shrink(x) from 0 to u, by the midpoint rule."""
    u, lam = np.broadcast_arrays(u, lam)
    loss = np.zeros(u.shape)
    for value in np.unique(lam):
        chosen = (lam == value) & (u > 0)
        if chosen.any():
            top = u[chosen].max()
            # Dense near lam, where rules bend, however far the integral runs.
            near = np.linspace(0, min(top, 8 * value or top), 2**18)
            edges = np.union1d(np.append(near, u[chosen]), np.geomspace(near[-1], top, 2**13))
            middles = (edges[1:] + edges[:-1]) / 2
            areas = (middles - shrink(middles, value)) * np.diff(edges)
            loss[chosen] = np.interp(u[chosen], edges[1:], np.cumsum(areas))
    return loss[()]
