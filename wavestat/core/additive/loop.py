"""The one fitting loop: link(E y) = offset + X b + terms + noise.

A round is a function from one state to the next. It fits the columns given the noise, each term's
detail given the rest, and the noise given the mean. That is coordinate descent on the penalised
deviance, in which each block is tuned by its own marginal likelihood or risk.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wavestat.core.additive.columns import first_state, plain_state, with_columns
from wavestat.core.additive.fields import with_fields
from wavestat.core.additive.joint import FIRST_TERM, INTERCEPT
from wavestat.core.additive.noise_step import with_first_noise, with_noise, without_wild_start
from wavestat.core.additive.pinball import with_pinball
from wavestat.core.additive.state import Model, State, precision_of
from wavestat.core.arrays import Floats
from wavestat.core.lazy import Lazy
from wavestat.core.noise.heavy import StudentTails
from wavestat.core.noise.heteroscedastic import LevelSigmas
from wavestat.core.terms.base import Partial, Stage

_MOST_ROUNDS = 6
_SETTLED = 0.15  # the change in a round, in degrees of freedom, for each root of the edf


def fit_rounds(model: Model, start: tuple[State, Floats] | None = None) -> tuple[State, bool]:
    """The last state, and whether it had settled. A quantile has a `start`, and a first guess."""
    stages, moved = [Stage.PILOT, Stage.JUDGE, *[Stage.REFIT] * _MOST_ROUNDS], 0.0
    for number, stage in enumerate(model.progress(stages, "Fitting")):
        if stage is Stage.PILOT:
            state = _first(model, start)
            state = with_noise(_with_detail(state, stage), True)
            if _needs_one_pass(model):
                break
            continue
        # A quantile's working response can flip its penalties for ever, so later rounds hold them.
        retunes = model.problem.quantile is None or number < _MOST_ROUNDS // 2
        before, state = state, next_round(state, stage, retunes)
        moved = _change(before, state)
        # The judge's own round has columns from before its verdict, and a noise from after.
        is_shared = model.names or (state.has_detail and len(state.refined) > 1)
        is_stale = stage is Stage.JUDGE and (
            is_shared or state.noise.noise.parts or state.sharpness
        )
        if moved < _SETTLED * np.sqrt(state.edf()) and not is_stale:
            break
    # A rule that jumps can flip a coefficient back and forth for ever, to no real effect.
    return state, state.columns.converged and moved < state.edf()


def _first(model: Model, start: tuple[State, Floats] | None) -> State:
    if start is None:
        return with_first_noise(without_wild_start(first_state(model)))
    state = with_pinball(replace(start[0], model=model), True, start[1])
    return plain_state(with_columns(state, beside_detail=False))


def next_round(state: State, stage: Stage, retunes: bool = True) -> State:
    """After the judge's round the noise is held, or it and the detail would feed on each other."""
    model = state.model
    # The judge hears a spline that owes nothing to the detail, and a lone curve needs no other.
    is_lone = len(model.problem.terms) == 1 and not model.names
    is_afresh = is_lone or (stage is Stage.JUDGE and not model.has_own_noise)
    is_afresh |= not state.family.is_linear and any(
        t.steps_from_columns for t in model.problem.terms
    )
    refitted = with_columns(state, not is_afresh, retunes)
    if is_afresh and stage is Stage.JUDGE and len(state.refined) > 1:
        refitted = _keeping_curves(refitted, state)
    state = _with_detail(refitted, stage)
    judged = with_noise(state, refits=stage is Stage.JUDGE)
    if stage is Stage.JUDGE:
        return replace(judged, fields=Lazy(lambda: with_fields(judged)))
    return judged


def _keeping_curves(state: State, before: State) -> State:
    """Detail was added to the old splines. On the new ones it would be noise to the other terms."""
    refined = list(state.refined)
    for k, own in enumerate(refined):
        if np.ndim(own.extra):
            moved = state.curve(k) - before.curve(k)
            refined[k] = replace(own, extra=own.extra - np.mean(own.shares) * moved)
    return replace(state, refined=tuple(refined))


def _needs_one_pass(model: Model) -> bool:
    """Whether it has a lone named rule, to which nothing that is fitted later could matter."""
    family, kinds = model.problem.family, model.problem.noises
    if (
        not model.has_own_noise
        or len(model.problem.terms) > 1
        or kinds is None
        or model.problem.quantile
    ):
        return False
    if not family.is_linear:
        return not (kinds or model.names or model.is_scale_free or family.parameters())
    if model.names:
        return not kinds and model.problem.slopes == "penalized"
    return len(kinds) <= 1  # it treats one kind in its own way


def _with_detail(state: State, stage: Stage) -> State:
    """Let each term in turn add what its columns missed."""
    for k in state.model.turns:
        own = state.model.problem.terms[k].refine(partial_of(state, k, stage))
        state = replace(state, refined=(*state.refined[:k], own, *state.refined[k + 1 :]))
    return state


def partial_of(state: State, k: int, stage: Stage = Stage.REFIT) -> Partial:
    model, columns, noise, part = state.model, state.columns, state.noise, FIRST_TERM + k
    problem, term = model.problem, model.problem.terms[k]
    others = (v for j, v in enumerate(columns.values) if j not in (INTERCEPT, part))
    rest = sum(others, problem.covariates.offset) + state.extra(without=k)
    if term.has_own_noise and k == model.setting.levels:  # it finds its levels' sigmas itself
        noise = replace(noise, noise=noise.noise.without(LevelSigmas))
    line, tails = model.setting.timeline, noise.noise.part(StudentTails)
    subjects = (
        problem.covariates.group(line.series) if line and model.setting.has_subjects else None
    )
    precision, is_on_timeline = precision_of(model, noise, model.prior), model.setting.lead == k
    # Rows that share a time share its noise too, so their mean is less sure than they suggest.
    between = precision.between if is_on_timeline and subjects is None else 1.0
    sigma = columns.sigma or (
        None if term.has_own_noise and not problem.quantile else noise.of_detail
    )
    return Partial(
        family=state.family,
        y=problem.y if problem.quantile is None else noise.for_mean,
        for_mean=noise.for_mean,
        tamed=noise.tamed,
        tail=0.0 if tails is None else (1 - tails.is_skewed) / (tails.degrees + 1),
        prior=model.prior,
        rest=np.broadcast_to(rest, problem.y.shape),
        current=np.broadcast_to(columns.values[part], problem.y.shape),
        intercept=columns.intercept,
        coefs=columns.joint.of_groups(part, columns.coefs),
        penalty=columns.penalties[part],
        edf=columns.edfs[k],
        precision=precision,
        is_on_timeline=is_on_timeline and subjects is None,
        subjects=subjects,
        scale=columns.scale,
        dispersion=state.dispersion_in_use * (1.0 if state.family.is_linear else between),
        spent_df=state.edf(without=k) - 1,
        sigma=sigma and replace(sigma, value=sigma.value * between**0.5),
        progress=model.progress,
        stage=stage,
        last=state.refined[k],
    )


def _change(before: State, after: State) -> float:
    """How far the predictor has moved, in units of the noise that one parameter fits."""
    step = after.precision.root_times((after.eta - before.eta)[:, None])
    floor = max(1e-20 * float(np.var(after.eta)), 1e-300)
    return float(np.sum(step**2) / max(after.noise.sigma.value**2, floor))
