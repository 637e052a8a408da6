"""What the joint system tells each term about its penalty."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavestat.core.additive.joint import Joint, System
from wavestat.core.arrays import Floats
from wavestat.core.lazy import Lazy

_FEW_GROUPS = 16


@dataclass(frozen=True)
class Restricted:
    """The restricted likelihood of one part's penalty. It is a `Likelihood`."""

    joint: Joint
    penalties: Sequence[Floats]
    part: int
    moments: Floats
    squares: float
    known_scale: float | None
    bends: Lazy[Floats] | None  # each row's slope of its working weight in the linear predictor

    @cached_property
    def system(self) -> System:
        return System(self.joint, self.penalties)

    @cached_property
    def coefs(self) -> Floats:
        return self.system.solve(self.moments)

    @property
    def _df(self) -> float:
        parts = self.joint.parts
        return max(len(self.joint.precision.weights) - sum(p.groups * p.free for p in parts), 1)

    @cached_property
    def scale(self) -> float:
        left = max(self.squares - self.coefs @ self.moments, 1e-14 * self.squares, 1e-300)
        return self.known_scale or left / self._df

    def marginal(self) -> tuple[Floats, Floats, Callable[[Floats], Floats]]:
        joint, k = self.joint, self.part
        information, where = joint.information(k), joint.slices[k]
        if (groups := joint.parts[k].groups) > 1:
            moments = (self.moments - joint.times(self.coefs))[where].reshape(groups, -1)
            # Among many groups, each knows too little to move the rest of the model.
            if groups <= _FEW_GROUPS:
                shared = joint.columns(k)
                taken = shared.T @ System(joint, self.penalties, [k]).solve(shared)
                shape = groups, information.shape[1]
                information = information - np.einsum("gigj->gij", taken.reshape(*shape, *shape))
            moments = moments + (information @ joint.of_groups(k, self.coefs)[..., None])[..., 0]
            return information, moments, lambda fall: -fall / self.scale
        shared = joint.gram[:, where]
        solved = System(joint, self.penalties, [k]).solve(np.column_stack([shared, self.moments]))
        left = self.squares - solved[:, -1] @ self.moments

        def deviance(fall: Floats) -> Floats:
            if self.known_scale:
                return -fall / self.known_scale
            return self._df * np.log(np.maximum(left - fall, 1e-13 * self.squares + 1e-300))

        moments = self.moments[where] - shared.T @ solved[:, -1]
        return information - shared.T @ solved[:, :-1], moments[None], deviance

    def posterior(self) -> tuple[Floats, Floats]:
        return self.joint.of_groups(self.part, self.coefs), self.system.cov(self.part)

    def skew(self) -> Floats:
        joint, pull = self.joint, np.zeros(self.joint.size)
        if self.bends is None:
            return joint.of_groups(self.part, pull)
        # A row's leverage is nearly all its groups'; the few shared coefficients add little.
        leverages = sum(self._leverages(k) for k, p in enumerate(joint.parts) if p.groups > 1)
        for k, where in enumerate(joint.slices):
            if where.stop > where.start:
                pull[where] = joint.products(k, (leverages * self.bends())[:, None])[:, 0]
        return joint.of_groups(self.part, self.system.solve(pull)) * self.scale

    def _leverages(self, k: int) -> Floats:
        """The variance of one part's value at each row."""
        cov = self.system.cov(k) if k == self.part else self.system.own_cov(k)
        return self.system.row_variances(k, cov)
