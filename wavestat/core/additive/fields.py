"""The joint system with a random field in place of each surface's detail, to judge other terms by.

Detail that is taken as known has fitted some of the noise, and some of any covariate that varies
over the surface, so the other terms would seem surer than they are. A mixed model allows for both.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wavestat.core.additive.joint import BARRED, FIRST_TERM, INTERCEPT, Joint
from wavestat.core.additive.likelihood import Restricted
from wavestat.core.additive.slopes import Along, Slopes, estimate_slopes
from wavestat.core.additive.state import State, precision_of
from wavestat.core.arrays import Floats
from wavestat.core.noise.precision import Precision
from wavestat.core.terms.base import Refined
from wavestat.core.terms.surface import Surface


@dataclass(frozen=True)
class WithFields:
    joint: Joint  # the fields come after the model's own parts
    penalties: list[Floats]
    scale: float
    surfaces: list[int]  # the terms that have a field

    def detail(self, refined: tuple[Refined, ...]) -> Floats | float:
        """What the fields stand in for."""
        return sum((refined[k].extra for k in self.surfaces), 0.0)

    def slopes(self, precision: Precision, y: Floats, along: Along | None) -> Slopes:
        return estimate_slopes(self.joint.under(precision), self.penalties, y, self.scale, along)


def with_fields(state: State) -> WithFields | None:
    """REML chooses the size of each field, and the smoothness of its spline again beside it."""
    model, problem, noise = state.model, state.model.problem, state.noise
    terms = {k: own for k in model.turns if isinstance(own := problem.terms[k], Surface)}
    fields = {k: field for k, term in terms.items() if (field := term.field) is not None}
    if not fields:
        return None
    eta = state.eta - sum(state.refined[k].extra for k in fields)
    y, weights = noise.for_mean, model.prior
    if not state.family.is_linear:
        residuals, weights = model.working(state.family, eta)
        y = eta + residuals
    parts = [*model.parts, *(field.columns for field in fields.values())]
    joint = Joint(parts, precision_of(model, noise, weights))
    others = sum(own.extra for k, own in enumerate(state.refined) if k not in fields)
    moments = joint.moments(y - problem.covariates.offset - state.columns.level - others)
    known = None if model.is_scale_free and not problem.sigma else noise.sigma.value**2
    added = dict(enumerate(fields.values(), len(model.parts)))
    barred = (joint.information(k) + BARRED * np.eye(parts[k].basis.shape[1]) for k in added)
    penalties = [*state.columns.penalties, *barred]

    def likelihood(part: int) -> Restricted:
        return Restricted(joint, list(penalties), part, *moments, known, None)

    splines = {FIRST_TERM + k: terms[k].spline for k in fields}
    for part, tuned in [*added.items(), *splines.items(), *added.items()]:
        penalties[part] = tuned.retuned(joint.information(part), likelihood(part))
    return WithFields(joint, penalties, likelihood(INTERCEPT).scale, list(fields))
