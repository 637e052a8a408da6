"""The noise of a model: a variance that may change, tails that may be long, and a correlation."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.covariates import Covariates
from wavestat.core.errors import unknown
from wavestat.core.noise.correlated import Correlation
from wavestat.core.noise.heavy import StudentTails
from wavestat.core.noise.heteroscedastic import VarianceCurve
from wavestat.core.noise.part import NoisePart
from wavestat.core.noise.precision import Precision

NOISES = (VarianceCurve.kind, Correlation.kind, StudentTails.kind)
Part = TypeVar("Part", bound=NoisePart)


def check_kinds(kinds: Collection[str]) -> None:
    for kind in kinds:
        if kind not in NOISES:
            raise unknown("noise", kind, ["auto", "white", *NOISES])


@dataclass(frozen=True, repr=False)
class Noise:
    """What a fit found in its noise, or was told to assume: ``fit.noise``.

    It lists the departures from white noise that were named, or are large enough to matter.

    Examples
    --------
    >>> import wavestat as ws
    >>> fit = ws.gam("y ~ s(t)", ws.signals.simulate("blocks", 512, seed=0))
    >>> fit.noise
    <Noise: white>
    >>> fit.noise.kinds
    ('white',)
    """

    parts: tuple[NoisePart, ...] = ()

    @property
    def kinds(self) -> tuple[str, ...]:
        """Its kinds, as ``noise=`` names them."""
        return tuple(sorted({part.kind for part in self._listed} & {*NOISES})) or ("white",)

    @property
    def params(self) -> dict[str, Any]:
        """Its parameters, such as ``ar``, ``df`` and ``variance_follows``."""
        return {name: value for part in self._listed for name, value in part.parameters().items()}

    @property
    def has_shape(self) -> bool:
        """Whether its distribution is other than normal."""
        return self.part(StudentTails) is not None

    def quantiles(self, levels: Floats) -> Floats | None:
        """The quantiles of a row's noise at weight 1, under long tails; None if it is normal."""
        tails = self.part(StudentTails)
        return None if tails is None else tails.quantiles(levels)

    def __str__(self) -> str:
        words = [part.describe() for part in sorted(self._listed, key=lambda part: part.kind)]
        return ", ".join(["white"] * (self.kinds == ("white",)) + words)

    def __repr__(self) -> str:
        return f"<Noise: {self}>"

    @property
    def _listed(self) -> list[NoisePart]:
        return [part for part in self.parts if not part.is_slight]

    def part(self, kind: type[Part]) -> Part | None:
        return next((part for part in self.parts if isinstance(part, kind)), None)

    def plus(self, *parts: NoisePart | None) -> Noise:
        return Noise((*self.parts, *(part for part in parts if part is not None)))

    def without(self, kind: type[NoisePart]) -> Noise:
        return Noise(tuple(part for part in self.parts if not isinstance(part, kind)))

    def df(self) -> float:
        return sum(part.df() for part in self.parts)

    def variances(self, covariates: Covariates) -> Floats | float:
        """Each row's variance, over sigma^2 and its prior weight."""
        variances: Floats | float = 1.0
        for part in self.parts:
            variances = variances * part.variances(covariates)
        return variances

    def precision(self, covariates: Covariates, weights: Floats) -> Precision:
        weights = (
            weights / variances if np.ndim(variances := self.variances(covariates)) else weights
        )
        return self.correlated(Precision(weights), covariates)

    def correlated(self, precision: Precision, covariates: Covariates) -> Precision:
        for part in self.parts:
            precision = part.correlate(precision, covariates)
        return precision

    def tame(self, residuals: Floats, weights: Floats, for_mean: bool) -> Floats:
        """Residuals that least squares can use; the very same array if these already are."""
        if (tails := self.part(StudentTails)) is None:
            return residuals
        return tails.tame(residuals * np.sqrt(weights), for_mean) / np.sqrt(weights)

    def log_likelihood(self, residuals: Floats, precision: Precision) -> float:
        """With a Gaussian's variance at its maximum. Long tails are tied by a Gaussian copula."""
        n, half, root = len(residuals), precision.log_determinant() / 2, np.sqrt(precision.weights)
        if (tails := self.part(StudentTails)) is None:
            total = float(np.sum(precision.root_times(residuals[:, None]) ** 2))
            return half - n * (np.log(2 * np.pi * total / n) + 1) / 2 if total else np.inf
        normal = tails.normal_scores(residuals * root)
        copula = normal @ normal - np.sum(precision.root_times((normal / root)[:, None]) ** 2)
        return half + tails.log_density(residuals * root) + float(copula) / 2
