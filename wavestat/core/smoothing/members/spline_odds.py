"""Weighing the splines of the blend against each other, by their marginal likelihoods.

SURE can hardly tell a step from a steep rise, or an adaptive penalty from an even one, since they
differ at few points. The marginal likelihood can, and with far less noise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.smoothing.blend import Member

# What each liberty adds to -2 log likelihood. Set on simulated curves: smooth, bent and stepped.
FOR_AN_ORDER = 8.0  # of the penalty above the second, which frees one more power of t
FOR_BREAKS = 5.0  # beyond their priors, since they were searched for under the stiffer spline
FOR_ADAPTING = {4: 3.0, 8: 8.0}  # by the intervals over which the penalty varies
_TEMPERATURE = 3.0  # Bayes's rule has 2, but none of these splines is the truth
_MOST_CHARGE = 10.0  # degrees of freedom, so that SURE can still overrule the likelihood
_UNLIKELY, _LIKELY = 0.4, 0.8  # chances of unevenness, between which the plain spline gives way


@dataclass(frozen=True)
class Splines:
    members: list[Member]
    shares: Floats  # (curve, member): their weights in a spline fit; the plain one has the rest


def weighed(fits: Sequence[tuple[Member, Floats, Floats]], even: Floats, doubt: Floats) -> Splines:
    """Each fit has its deviance, infinite if it is not offered, and says whether it is uneven.

    `even` is (curve, order): the deviances with no break and one penalty all along. `doubt` is how
    far each curve is simple.
    """
    members, deviances, is_uneven = zip(*fits, strict=True)
    table = np.column_stack([*deviances, even])
    surprises = (table - table.min(axis=1, keepdims=True)) / _TEMPERATURE
    odds, count = np.exp(-surprises), len(members)
    uneven = odds[:, :count] * np.column_stack(is_uneven)
    total = uneven.sum(axis=1) + 1e-300
    chance = total / (total + odds[:, count:].sum(axis=1))
    share = np.clip((chance - _UNLIKELY) / (_LIKELY - _UNLIKELY), 0, 1)
    # Among simple curves a spline is likelier than its edf says, by about one.
    charges = np.where(np.isinf(surprises), np.inf, np.minimum(surprises, _MOST_CHARGE)).T - doubt
    return Splines(
        [replace(own, charge=charge) for own, charge in zip(members, charges, strict=False)],
        uneven * (share / total)[:, None],
    )
