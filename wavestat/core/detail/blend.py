"""Averaging several fits, with the weights that minimise Stein's unbiased risk estimate.

Arrays have a leading axis for the curve, and each curve has its own weights.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from wavestat.core.arrays import Floats, Mask
from wavestat.core.lazy import Lazy
from wavestat.core.linalg import Whitener, cross_products, dot, times

_MOST_MOVES = 100
_CAUTION = 1.5


@dataclass(frozen=True)
class Member:
    """One fit at the design points, to data whose typical noise has variance 1."""

    name: str
    curve: Floats
    edf: Floats
    optimism: Floats  # its covariance with the noise; the edf, unless the noise is correlated
    variance: Callable[[], Floats] | None = None
    is_barred: Mask | bool = False  # for each curve, whether it is left out


@dataclass(frozen=True)
class Blended:
    """One curve's blend. The arrays but `curve` run over its members, and then the whole."""

    curve: Floats
    variance: Callable[[], Floats]
    names: list[str]
    weights: Floats
    risks: Floats
    edfs: Floats


@dataclass(frozen=True)
class Blend:
    members: Sequence[Member]
    weights: Floats  # (curve, member)
    curve: Floats
    risks: Floats  # SURE of each member
    risk: Floats  # and of the blend

    @cached_property
    def edf(self) -> Floats:
        return dot(self.weights, _table(self.members, "edf"))

    @property
    def optimism(self) -> Floats:
        return dot(self.weights, _table(self.members, "optimism"))

    def variance(self) -> Floats:
        """The members' own variances, and their disagreement.

        A poor member can have a sliver of weight, so disagreement counts by squared weight.
        """
        total, weights = np.zeros_like(self.curve), self.weights.T[..., None]
        says = weights**2 / np.sum(weights**2, axis=0)
        for weight, say, member in zip(weights, says, self.members, strict=True):
            if weight.any() and member.variance is not None:
                total += weight * member.variance() + say * (member.curve - self.curve) ** 2
        return total

    def by_curve(self) -> list[Blended]:
        names = np.array([*(member.name for member in self.members), "blend"])
        ones, variances = np.ones(len(self.curve)), Lazy(self.variance)
        is_listed = np.column_stack([1 - _table(self.members, "is_barred"), ones]) > 0
        columns = [
            np.column_stack(pair)
            for pair in [
                (self.weights, ones),
                (self.risks, self.risk),
                (_table(self.members, "edf"), self.edf),
            ]
        ]
        return [
            Blended(
                self.curve[k],
                partial(lambda k: variances()[k], k),
                names[listed].tolist(),
                *(column[k, listed] for column in columns),
            )
            for k, listed in enumerate(is_listed)
        ]


def blend(
    members: Sequence[Member], data: Floats, whiten: Whitener | None, alone: float = 0.0
) -> Blend:
    """The risk is that of the whitened fit.

    The members' own risks count for the share `alone` of it. That is Q-aggregation, which gives no
    sliver to a poor member for the sake of its being different.
    """

    def residuals(part: slice) -> Floats:
        return data[:, None, part] - np.stack([member.curve[:, part] for member in members], 1)

    size, optimism = data.shape[1], _table(members, "optimism")
    gram = cross_products(residuals, size, whiten)
    # SURE's own noise grows as the root of the edf; charging for it leans to the simpler fits.
    charges = _CAUTION * np.sqrt(np.maximum(optimism, 0))
    charges[_table(members, "is_barred") > 0] = np.inf
    weights = _least_on_simplex(
        (1 - alone) * gram, optimism + charges + alone * gram.diagonal(0, 1, 2) / 2
    )
    risk = dot(weights, times(gram, weights) + 2 * optimism) - size
    risks = gram.diagonal(0, 1, 2) + 2 * optimism - size
    curve = np.zeros(data.shape)
    for weight, member in zip(weights.T, members, strict=True):
        if weight.any():
            curve += weight[:, None] * member.curve
    return Blend(members, weights, curve, risks, risk)


def _table(members: Sequence[Member], figure: str) -> Floats:
    table = np.empty((len(members[0].curve), len(members)))
    for k, member in enumerate(members):
        table[:, k] = getattr(member, figure)
    return table


def _least_on_simplex(gram: Floats, linear: Floats) -> Floats:
    """Minimise w'Gw + 2 c'w over the simplex, exactly, by moving from face to face."""
    own, is_barred = gram.diagonal(0, 1, 2), np.isinf(linear)
    curves, slots = np.arange(len(linear)), np.arange(linear.shape[1])
    face = slots == np.argmin(own + 2 * linear, axis=1)[:, None]
    weights, linear, identity = 1.0 * face, np.where(is_barred, 0, linear), np.eye(len(slots))
    scale = np.sqrt(own + np.abs(linear) + 1)
    # The small ridge makes equal members share their weight.
    curvature = gram / (scale[:, :, None] * scale[:, None]) + 1e-10 * identity
    sides = np.stack([1 / scale, linear / scale], axis=-1)
    is_settled = np.ones(len(linear), dtype=bool)  # at the least of its face
    for _ in range(_MOST_MOVES):
        slopes = scale * times(curvature, scale * weights) + linear
        gains = np.where(face | is_barred, 0, (dot(weights, slopes)[:, None] - slopes) / scale**2)
        is_growing = is_settled & (gains.max(axis=1) > 1e-13)
        if is_settled.all() and not is_growing.any():
            break
        face[curves, gains.argmax(axis=1)] |= is_growing
        within = np.where(face[:, :, None] & face[:, None], curvature, identity)
        even, pulled = np.linalg.solve(within, sides * face[..., None]).T / scale.T
        target = (even * (1 + pulled.sum(axis=0)) / even.sum(axis=0) - pulled).T
        room = np.where(target < 0, weights / np.maximum(weights - target, 1e-300), 2.0)
        step = room.min(axis=1, keepdims=True)
        is_settled = step[:, 0] > 1
        face[curves, room.argmin(axis=1)] &= is_settled
        weights = face * np.where(step > 1, target, weights + step * (target - weights))
        weights /= weights.sum(axis=1, keepdims=True)
    return np.maximum(weights, 0)
