"""Weighing the splines of the blend against each other, by their marginal likelihoods.

SURE can hardly tell a step from a steep rise, or an adaptive penalty from an even one, since they
differ at few points. The marginal likelihood can, and with far less noise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wavestat.core.arrays import Floats, Mask
from wavestat.core.linalg import Whitener
from wavestat.core.smoothing.blend import Member
from wavestat.core.smoothing.stack import Stack

# What each liberty adds to -2 log likelihood. Set on simulated curves: smooth, bent and stepped.
FOR_AN_ORDER = 8.0  # of the penalty above the second, which frees one more power of t
FOR_BREAKS = 3.0  # beyond their priors, since they were searched for under the stiffer spline
_TEMPERATURE = 3.0  # Bayes's rule has 2, but none of these splines is the truth
_ONE_ROW = 3.0  # times that its gain is taken back, since it flatters fit and likelihood alike
_MOST_CHARGE = 10.0  # degrees of freedom, so that SURE can still overrule the likelihood
_UNLIKELY, _LIKELY = 0.6, 0.85  # chances of unevenness, between which the plain spline gives way


@dataclass(frozen=True)
class Splines:
    members: list[Member]
    shares: Floats  # (curve, member): their weights in a spline fit; the plain one has the rest

    @classmethod
    def unweighed(cls, members: list[Member], stack: Stack) -> Splines:
        return cls(members, np.zeros((len(stack.data), len(members))))


@dataclass(frozen=True)
class Offer:
    member: Member
    deviance: Floats  # infinite for a curve to which it is not offered
    is_uneven: Mask | bool = True  # whether it has a break, or a penalty that varies


def weighed(offers: Sequence[Offer], even: Floats, stack: Stack) -> Splines:
    """`even` is (curve, order): the deviances with no break and one penalty all along."""
    members, deviances = [own.member for own in offers], [own.deviance for own in offers]
    table = np.column_stack([*deviances, even])
    surprises = (table - table.min(axis=1, keepdims=True)) / _TEMPERATURE
    odds, count = np.exp(-surprises), len(members)
    uneven = odds[:, :count] * np.column_stack([_trust(own, stack) for own in offers])
    total = uneven.sum(axis=1) + 1e-300
    chance = total / (total + odds[:, count:].sum(axis=1))
    share = np.clip((chance - _UNLIKELY) / (_LIKELY - _UNLIKELY), 0, 1)
    charges = np.where(np.isinf(surprises), np.inf, np.minimum(surprises, _MOST_CHARGE)).T
    return Splines(
        [replace(own, charge=charge) for own, charge in zip(members, charges, strict=False)],
        uneven * (share / total)[:, None],
    )


def _trust(offer: Offer, stack: Stack) -> Floats:
    """Its odds against the plain spline fall if it gains by bending to one row, as at an end."""
    if stack.plain is None or offer.member.variance is None:
        return np.zeros(len(stack.data))
    whiten = stack.whitener or Whitener.of(np.ones(1))
    gains = whiten(stack.data - stack.plain[0]) ** 2 - whiten(stack.data - offer.member.curve) ** 2
    leverages = np.minimum(offer.member.variance() * whiten.taps[0] ** 2, 1)
    luck = np.clip(np.max(gains * leverages, axis=1), 0, 2 * np.log(stack.data.shape[1]))
    return offer.is_uneven * np.exp(-_ONE_ROW * luck / _TEMPERATURE)
