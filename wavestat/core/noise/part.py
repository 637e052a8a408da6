"""The protocol of a part of the noise, and the one rule by which each is shrunk to white."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.covariates import Covariates
from wavestat.core.noise.precision import Precision

_SETTLED = 1e-4


def support(gain: Any, cost: Any) -> Any:
    """The factor that shrinks a parameter, given what it gains and costs in deviance.

    This is firm shrinkage: 0 up to the cost, and 1 from twice the cost.
    """
    return np.clip(gain - cost, 0, cost) / cost


def has_settled(before: Floats, after: Floats, unit: Floats | float = 1.0) -> bool:
    """Whether a step has changed the noise by far less than any data could show."""
    return bool(np.all(np.abs(after - before) <= _SETTLED * unit))


def cost_beside(says: Floats) -> float:
    """Schwarz's, and more beside a rough fit, whose own errors are uneven and long-tailed.

    `says` is what the fit has left of each row, from 0 to 1.
    """
    return float(np.log(len(says)) + np.sum(1 - says) / 4)


class NoisePart:
    """One way in which noise departs from white. The defaults are those of white noise."""

    kind: ClassVar[str]  # its name in `noise=`
    is_slight: bool = False  # then it is used, but is too small to be worth naming

    def describe(self) -> str:
        raise NotImplementedError

    def parameters(self) -> dict[str, Any]:
        raise NotImplementedError

    def df(self) -> float:
        """What it costs in the AIC."""
        raise NotImplementedError

    def variances(self, covariates: Covariates) -> Floats | float:
        """The factor by which it multiplies each row's variance."""
        return 1.0

    def correlate(self, precision: Precision, covariates: Covariates) -> Precision:
        """The precision of the fitted rows, with its correlation added."""
        return precision
