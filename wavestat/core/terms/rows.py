"""Some rows of a term's partial residuals: those of one curve or sheet, or of one fold."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from wavestat.core.arrays import Floats, Mask
from wavestat.core.families import Family
from wavestat.core.terms.base import Partial


@dataclass(frozen=True)
class Rows:
    """link(E y) = rest + z * term. The last axis of each array runs over the rows."""

    family: Family
    places: Floats  # t, or (variable, row)
    y: Floats  # with long tails pulled in as far as the detail needs
    for_mean: Floats  # and as far as the mean allows
    weights: Floats | None  # a family's are over its dispersion; None if all are 1
    rest: Floats
    current: Floats  # the fit of the term's columns, times z
    z: Floats | None  # the x of x:s(t)

    @classmethod
    def of(
        cls, partial: Partial, chosen: Any, places: Floats, z: Floats | None, **more: Any
    ) -> Self:
        """A curve carries the intercept, and a coefficient does not."""
        weights, level = partial.precision.weights, partial.intercept
        is_even = weights.strides == (0,) and partial.dispersion == 1
        return cls(
            partial.family,
            places[..., chosen],
            partial.tamed[chosen],
            partial.for_mean[chosen],
            None if is_even else weights[chosen] / partial.dispersion,
            partial.rest[chosen] + level * (z is not None),
            partial.current[chosen] + level * (z is None),
            None if z is None else z[chosen],
            **more,
        )

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, chosen: Mask) -> Self:
        arrays = {k: v for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **{k: v[..., chosen] for k, v in arrays.items()})  # type: ignore[arg-type]

    @property
    def all_weights(self) -> Floats:
        return np.broadcast_to(1.0, len(self)) if self.weights is None else self.weights

    def predictor(self, values: Floats) -> Floats:
        """If the term had these values at the rows."""
        return self.rest + (values if self.z is None else self.z * values)

    def deviances(self, values: Floats) -> Floats:
        mean = self.family.mean(self.predictor(values))
        return self.all_weights * self.family.deviances(self.for_mean, mean)

    def linearised(self, y: Floats) -> tuple[Floats, Floats | None]:
        """The term as each row shows it, to first order on the scale of the link; and weights."""
        data, weights = y - self.rest, self.weights
        if not self.family.is_linear:
            residuals, weights = self.family.working(y, self.rest + self.current, self.all_weights)
            data = self.current + residuals
        if self.z is None:
            return data, weights
        z = np.where(self.z == 0, 1e-9 * np.abs(self.z).max() + 1e-150, self.z)
        return data / z, z**2 * (1.0 if weights is None else weights)
