"""The step that fits all penalised columns at once, by reweighted least squares and REML."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from wavestat.core.additive.checks import check_identified
from wavestat.core.additive.fields import WithFields
from wavestat.core.additive.joint import FIRST_TERM, INTERCEPT, SLOPES, Joint, System
from wavestat.core.additive.likelihood import Restricted
from wavestat.core.additive.penalized import penalized_slopes, sigma_beside_slopes
from wavestat.core.additive.slopes import Along, Slopes, estimate_slopes
from wavestat.core.additive.state import ColumnFit, Model, NoiseFit, State, precision_of
from wavestat.core.additive.timing import slopes_order
from wavestat.core.arrays import Floats
from wavestat.core.families import Family
from wavestat.core.lazy import Lazy
from wavestat.core.terms.base import Refined

_MOST_STEPS = 60
_MOST_HALVINGS = 20
_STRONG = 0.3  # a correlation
_CONVERGED = 0.003  # the change in one step, in degrees of freedom


def first_state(model: Model) -> State:
    """The plain fit under white noise."""
    problem, noise = model.problem, NoiseFit.white(model.problem)
    start = problem.family.start(problem.y, model.prior)
    family, columns = _Columns(model, noise, 0.0, True).fit(problem.family, start, None)
    return plain_state(
        State(model, family, noise, _with_slopes(model, noise, columns, (), False), ())
    )


def plain_state(state: State) -> State:
    """With no term refined."""
    pairs = zip(state.model.problem.terms, state.columns.edfs, strict=True)
    edfs = (own + (term.is_in_curve and term.columns.groups == 1) for term, own in pairs)
    return replace(state, refined=tuple(Refined(0.0, Lazy.of(own), shares=(1.0,)) for own in edfs))


def with_columns(state: State, beside_detail: bool, retunes: bool = True) -> State:
    """Fit the columns again under the state's noise: to the data, or to what the detail leaves."""
    model, noise = state.model, state.noise
    work = _Columns(model, noise, state.extra() if beside_detail else 0.0, False, retunes)
    _, columns = work.fit(state.family, state.eta, state.columns)
    fields = state.fields() if model.names else None
    fit = _with_slopes(model, noise, columns, state.refined, beside_detail, fields)
    return replace(state, columns=fit)


@dataclass(frozen=True)
class _Solved:
    fit: ColumnFit
    family: Family
    response: Floats  # the working one, less the offset and the level


@dataclass(frozen=True)
class _Columns:
    model: Model
    noise: NoiseFit
    extra: Floats | float
    tunes_family: bool  # later fits leave that to the step of the noise, which sees the detail
    retunes: bool = True  # the penalties

    def fit(self, family: Family, eta: Floats, last: ColumnFit | None) -> tuple[Family, _Solved]:
        model, problem = self.model, self.model.problem
        offset = problem.covariates.offset
        is_direct = len(problem.terms) <= 1 and all(part.groups == 1 for part in model.parts)
        penalties, coefs = None if last is None else last.penalties, None
        for step in range(_MOST_STEPS):
            if step == 0 or not family.is_linear:
                joint, response = self._posed(family, eta, last)
                if step == 0:
                    centre = response
                    if not family.is_linear:  # a safe place to step from
                        centre = family.start(problem.y, model.prior) - offset - self.extra
                    weights = joint.precision.weights
                    level = centre[0] + np.average(centre - centre[0], weights=weights)
                moments, squares = joint.moments(response - level - self.extra)
            bends = None if family.is_linear else Lazy(lambda: self._bends(family, eta))  # noqa: B023
            # Penalties and weights can chase each other for ever, so the later steps fix the first.
            is_tuned = self.retunes and 2 * step < _MOST_STEPS
            fit = self._retuned(joint, penalties, is_tuned, moments, squares, bends)
            penalties, move = list(fit.penalties), fit.coefs - (0 if coefs is None else coefs)
            moved = 0.0 if is_direct and family.is_linear else move @ joint.times(move) / fit.scale
            if family.is_linear:
                coefs = fit.coefs
            else:
                coefs, eta = self._stepped(family, fit, level, coefs, eta)
                if self.tunes_family:
                    edf = sum(fit.system.edf(k).sum() for k in range(len(model.parts)))
                    family = family.refitted(problem.y, family.mean(eta), model.prior, edf)
            if moved < _CONVERGED and (step or moved == 0):
                break
        assert coefs is not None
        edfs = [fit.system.edf(k) for k in range(FIRST_TERM, len(model.parts))]
        none = Slopes(np.zeros(0), np.zeros((0, 0)), np.ones(0))
        columns = ColumnFit(
            joint, list(fit.penalties), coefs, level, fit.scale, edfs, none, None, bool(moved < 1)
        )
        return family, _Solved(columns, family, response - level)

    def _posed(self, family: Family, eta: Floats, last: ColumnFit | None) -> tuple[Joint, Floats]:
        """The joint system, and a response that is Gaussian to first order, less the offset."""
        model, response, weights = self.model, self.noise.for_mean, self.model.prior
        if not family.is_linear:
            residuals, weights = model.working(family, eta)
            response = eta + residuals
        precision = precision_of(model, self.noise, weights)
        joint = Joint(model.parts, precision) if last is None else last.joint.under(precision)
        return joint, response - model.problem.covariates.offset

    def _retuned(
        self,
        joint: Joint,
        last: list[Floats] | None,
        is_tuned: bool,
        moments: Floats,
        squares: float,
        bends: Lazy[Floats] | None,
    ) -> Restricted:
        model, penalties = self.model, list(last or self._first_penalties(joint))
        is_free = model.is_scale_free and not model.problem.sigma
        known = None if is_free else self.noise.sigma.value**2

        def likelihood(part: int) -> Restricted:
            return Restricted(joint, list(penalties), part, moments, squares, known, bends)

        for part in (FIRST_TERM + k for k in model.turns if is_tuned):
            information, term = joint.information(part), model.problem.terms[part - FIRST_TERM]
            penalties[part] = term.retuned(penalties[part], information, likelihood(part))
        return likelihood(INTERCEPT)

    def _first_penalties(self, joint: Joint) -> list[Floats]:
        model = self.model
        information = [joint.information(k) for k in range(len(model.parts))]
        penalties = list(map(np.zeros_like, information))
        for part, term in enumerate(model.problem.terms, FIRST_TERM):
            penalties[part] = term.retuned(None, information[part], None)
        if any(part.levels for part in model.parts):
            penalties[INTERCEPT] = information[INTERCEPT]  # the groups' levels take its place
        if model.names:
            check_identified(joint, model.names, model.problem.terms)
        return penalties

    def _bends(self, family: Family, eta: Floats) -> Floats:
        """The slope of each working weight in the linear predictor."""
        y, prior = self.model.problem.y, self.model.prior
        step = 1e-4
        low, high = (family.working(y, eta + side * step, prior)[1] for side in (-1, 1))
        return (high - low) / (2 * step)

    def _stepped(
        self, family: Family, fit: Restricted, level: float, coefs: Floats | None, eta: Floats
    ) -> tuple[Floats, Floats]:
        """The coefficients and predictor after the step, halved while that lowers the criterion."""
        model, joint = self.model, fit.joint
        target = (
            sum(joint.all_values(fit.coefs), level + model.problem.covariates.offset) + self.extra
        )
        if coefs is None:  # the first step is from a constant
            coefs = np.zeros(joint.size)
            eta = np.full(len(eta), level) + model.problem.covariates.offset + self.extra

        def trial(share: float) -> tuple[float, Floats, Floats]:
            own, new = coefs + share * (fit.coefs - coefs), eta + share * (target - eta)
            inside = family.inside(new, model.problem.y)
            deviance = model.prior @ family.deviances(model.problem.y, family.mean(inside))
            outside = joint.precision.weights @ (new - inside) ** 2
            deviance += model.anchor[0] * np.sum((new - model.anchor[1]) ** 2)
            return deviance + outside + fit.system.roughness(own[:, None]).item(), own, new

        best, start = trial(1.0), trial(0.0)[0]
        # Correlated rows have estimating equations, and no deviance to lower.
        for halvings in range(1, _MOST_HALVINGS if joint.precision.process is None else 2):
            if (shorter := trial(0.5**halvings))[0] >= best[0] <= start:
                break
            best = shorter
        return best[1:]


def _with_slopes(
    model: Model,
    noise: NoiseFit,
    solved: _Solved,
    refined: tuple[Refined, ...],
    beside_detail: bool,
    fields: WithFields | None = None,
) -> ColumnFit:
    """Estimate the slopes again in the wavelet domain, and fit the rest beside them."""
    fit, problem = solved.fit, model.problem
    if not model.names:
        return fit
    joint, y = fit.joint, solved.response - sum(own.extra for own in refined) * beside_detail
    along = None
    if (order := slopes_order(problem, model.setting, fit.edfs)) is not None:
        lead, points = order
        # Beside a plain spline and independent rows, the joint system's slopes are the best.
        process, own = joint.precision.process, refined[lead] if refined else None
        strongest = 0.0 if process is None else np.abs(process.autocorrelation[1:]).max(initial=0)
        dependence = min(strongest / _STRONG, 1)
        weight = min(max(own.shares if own else (1.0,)) + dependence, 1)
        detail = own.extra if own and beside_detail else 0.0
        # Under correlated noise, the detail may be part of a covariate's effect.
        along = Along(FIRST_TERM + lead, points, detail, weight, 1 - dependence)
    if fields is None:
        slopes = estimate_slopes(joint, fit.penalties, y, fit.scale, along)
    else:
        slopes = fields.slopes(joint.precision, y + fields.detail(refined) * beside_detail, along)
    sigma = sigma_beside_slopes(problem, model.x, slopes.values)
    if problem.slopes == "penalized":
        slopes, sigma = penalized_slopes(problem, model.x, slopes, sigma)
    where, moments = joint.slices[SLOPES], joint.moments(y)[0]
    coefs = System(joint, fit.penalties, [SLOPES]).solve(
        moments - joint.gram[:, where] @ slopes.values
    )
    coefs[where] = slopes.values
    return replace(fit, coefs=coefs, slopes=slopes, sigma=sigma)
