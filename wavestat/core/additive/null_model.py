"""The rest of a model, as the tests of one of its smooths need it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from wavestat.core.additive.joint import FIRST_TERM, Joint, System
from wavestat.core.additive.state import State, precision_of
from wavestat.core.arrays import Floats, Ints
from wavestat.core.linalg import Matrix
from wavestat.core.noise.precision import Precision
from wavestat.core.significance.hypotheses import NullModel
from wavestat.core.terms.base import Columns


@dataclass(frozen=True)
class Projection:
    """What a system fits of any (row, column) values: all but one random effect, and that one."""

    system: System
    parts: dict[int, Columns]  # of the system, but for any that is empty or held at zero
    precision: Precision
    random: int | None = None

    @classmethod
    def of(cls, system: System, barred: int | None = None, random: int | None = None) -> Projection:
        parts = {k: own for k, own in enumerate(system.joint.parts) if own.basis.size}
        parts.pop(barred, None)  # type: ignore[arg-type]
        return cls(system, parts, system.joint.precision, random)

    def __call__(self, columns: Floats) -> tuple[Floats, Floats | None]:
        joint, precision, width = self.system.joint, self.precision, columns.shape[1]
        if precision.process is None:
            weighted = columns * precision.weights[:, None]
        else:
            weighted = precision.matrix.T @ (precision.matrix @ columns)
        moments = np.zeros((joint.size, width))
        for k, part in self.parts.items():
            raw = (part.design.T @ weighted).reshape(part.groups, -1, width)
            moments[joint.slices[k]] = (part.basis.T @ raw).reshape(-1, width)
        coefs = self.system.solve(moments)
        values = {
            k: part.design @ (part.basis @ joint.of_groups(k, coefs)).reshape(-1, width)
            for k, part in self.parts.items()
        }
        random = None if self.random is None else values.pop(self.random)
        return reduce(np.add, values.values()), random

    def pooled(self, means: Matrix, precision: Precision) -> Projection:
        parts = {k: replace(own, design=means @ own.design) for k, own in self.parts.items()}
        return replace(self, parts=parts, precision=precision)


def null_model(
    state: State, system: System, residuals: Floats, barred: int | None = None
) -> NullModel:
    """The subjects are the groups of the random effect that has the fewest."""
    terms, parts = state.model.problem.terms, system.joint.parts
    random = [k for k, term in enumerate(terms, FIRST_TERM) if term.is_random]
    part = min(random, key=lambda k: parts[k].groups, default=None)
    subject: Ints | None = None if part is None else terms[part - FIRST_TERM].values.group
    projection = Projection.of(system, barred, part)
    return NullModel(
        residuals,
        system.joint.precision,
        float(sum(system.edf(k).sum() for k in range(len(parts)) if k != barred)),
        projection,
        None if state.model.is_scale_free else state.noise.sigma.value**2,
        subject,
        projection.pooled,
    )


def with_columns_instead(state: State, k: int, columns: Sequence[Columns]) -> NullModel:
    """The model with unpenalised columns in place of a term, and the others' detail fixed.

    A GLM takes one step of scoring, from as much of the fit as these columns can follow. More
    steps would take them to infinity wherever there are no events.
    """
    model, part = state.model, FIRST_TERM + k
    parts, penalties = [*model.parts, *columns[1:]], [*state.columns.penalties]
    free = [np.zeros((own.groups, own.free, own.free)) for own in columns]
    parts[part], penalties[part] = columns[0], free[0]
    penalties += free[1:]
    fixed = model.problem.covariates.offset + state.extra(without=k) + state.columns.intercept
    response, precision = state.noise.for_mean, state.precision
    if not state.family.is_linear:
        curve = np.broadcast_to(state.curve(k), response.shape)
        alone = [model.parts[0], *columns]
        system = System(Joint(alone, precision), [penalties[0], *free])
        eta = state.eta - curve + _fitted(system, curve)
        residuals, weights = model.working(state.family, eta)
        response, precision = eta + residuals, precision_of(model, state.noise, weights)
    system = System(Joint(parts, precision), penalties)
    return null_model(state, system, response - fixed - _fitted(system, response - fixed))


def _fitted(system: System, values: Floats) -> Floats:
    return Projection.of(system)(values[:, None])[0][:, 0]
