"""Averaging several fits, with the weights that minimise Stein's unbiased risk estimate.

Arrays have a leading axis for the curve, and each curve has its own weights.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.lazy import Lazy
from wavestat.core.linalg import Whitener, dot, times, transposed

PLAIN = "spline(plain)"
_MOST_MOVES = 100
_MISFIT = 1.0  # what a degree of freedom must gain beyond its cost, under correlated noise
_CAUTION = 1.5
# By how much a blend must cost less than the splines alone to count at all, and to count alone.
_NO_EVIDENCE, _PROOF = 2.0, 12.0  # set on smooth and nearly smooth test curves


@dataclass(frozen=True)
class Member:
    """One fit at the design points, to data whose typical noise has variance 1."""

    name: str
    curve: Floats
    edf: Floats
    optimism: Floats  # its covariance with the noise; the edf, unless the noise is correlated
    variance: Callable[[], Floats] | None = None
    # Degrees of freedom by which it is less likely than its edf says; infinite to leave it out.
    charge: Floats | float = 0.0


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
    cost: Floats  # the same with its charges, which its weights minimise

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
        is_listed = np.isfinite(np.column_stack([_table(self.members, "charge"), ones]))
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
    members: Sequence[Member], data: Floats, whiten: Whitener | None, weights: Floats | None = None
) -> Blend:
    """With the best weights, unless they are given. The risk is that of the whitened fit."""
    curves, size = data.shape
    residuals = np.empty((curves, len(members), size))
    for k, member in enumerate(members):
        np.subtract(data, member.curve, out=residuals[:, k])
    scaled = residuals if whiten is None else whiten.of_rows(residuals)
    gram, optimism = scaled @ transposed(scaled), _table(members, "optimism")
    # SURE's own noise grows as the root of the edf; charging for it leans to the simpler fits.
    charges = _CAUTION * np.sqrt(np.maximum(optimism, 0)) + _table(members, "charge")
    weights = _least_on_simplex(gram, optimism + charges) if weights is None else weights
    risk = dot(weights, times(gram, weights) + 2 * optimism) - size
    risks = gram.diagonal(0, 1, 2) + 2 * optimism - size
    cost = risk + 2 * dot(weights, np.where(weights > 0, charges, 0))
    return Blend(members, weights, data - (weights[:, None] @ residuals)[:, 0], risks, risk, cost)


def on_evidence(mixed: Blend, splines: Blend, data: Floats, whiten: Whitener | None) -> Blend:
    """The splines, giving way to the whole blend as far as that clearly costs less."""
    left = np.array([data - splines.curve, data - mixed.curve])
    squares = (left if whiten is None else whiten(left)) ** 2
    gains, spent = np.subtract(*squares), np.maximum(mixed.edf - splines.edf, 0)
    # One row could be noise, and counts both in the fit and in its likelihood: leave it out,
    # up to the most that chance gives any row.
    luck = np.minimum(gains.max(axis=1), 2 * np.log(data.shape[1]))
    evidence = splines.cost - mixed.cost - 2 * luck
    # If even the blend leaves more than the noise, that was understated, and so are its costs.
    excess = squares[1].sum(axis=1) / np.maximum(data.shape[1] - mixed.edf, 1) - 1
    # An autoregression only comes near the noise's spectrum, and shrinking gains from any misfit.
    is_correlated = whiten is not None and len(whiten.taps) > 1
    evidence -= spent * (2 * np.clip(excess, 0, 1) + _MISFIT * is_correlated)
    share = np.clip((evidence - _NO_EVIDENCE) / (_PROOF - _NO_EVIDENCE), 0, 1)[:, None]
    members = list(mixed.members)
    members += [own for own in splines.members if own.name not in {m.name for m in members}]
    names, (weights, risks) = [own.name for own in members], np.zeros((2, len(data), len(members)))
    for part, say in ((mixed, share), (splines, 1 - share)):
        places = [names.index(own.name) for own in part.members]
        weights[:, places] += say * part.weights
        risks[:, places] = part.risks
    return Blend(
        members,
        weights / weights.sum(axis=1, keepdims=True),
        (1 - share) * splines.curve + share * mixed.curve,
        risks,
        splines.risk + share[:, 0] * (mixed.risk - splines.risk),
        splines.cost + share[:, 0] * (mixed.cost - splines.cost),
    )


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
