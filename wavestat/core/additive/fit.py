"""Fitting a regression: check the model, run the loop, then centre its terms."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from wavestat.core.additive.checks import check_model, keeps_level, warn_about_fit, within_floats
from wavestat.core.additive.columns import first_state
from wavestat.core.additive.finish import Finish
from wavestat.core.additive.forms import JointErrors
from wavestat.core.additive.loop import fit_rounds
from wavestat.core.additive.noise_step import without_wild_start
from wavestat.core.additive.origins import at_zero, from_origins
from wavestat.core.additive.problem import AdditiveFit, Problem
from wavestat.core.additive.state import Model, State, precision_of
from wavestat.core.additive.subjects import Subjects, equal_curves, subjects_of
from wavestat.core.arrays import Floats, Mask, Progress
from wavestat.core.lazy import Lazy
from wavestat.core.significance.multiscale import TestResult
from wavestat.core.terms.curves import FittedSmooth


def fit_additive(
    problem: Problem, progress: Progress, start: tuple[State, Floats] | None = None
) -> AdditiveFit:
    """A `start` is as for `fit_rounds`, and its model has been checked."""
    if start is None:
        check_model(problem)
    with within_floats(problem):
        moved, origins = from_origins(problem)
        fit, finish = _fitted(moved, progress, start)
        fit = at_zero(fit, finish, origins) if origins else fit
    warn_about_fit(problem, fit, finish.state.eta)
    return _with_subjects_as_units(fit, problem, finish.state)


def starting_state(problem: Problem, progress: Progress) -> State:
    """A fit of the middle that no wild value has moved. For lines alone a rough one will do."""
    check_model(problem)
    with within_floats(problem):
        model = _posed(from_origins(problem)[0], progress)[0]
        return fit_rounds(model)[0] if problem.terms else without_wild_start(first_state(model))


def _posed(problem: Problem, progress: Progress) -> tuple[Model, Mask, list[Mask], Floats]:
    x, terms = problem.covariates.x, problem.terms
    # A column that a term can fit freely, such as a level of its `by`, is left to that term.
    taken = [term.takes_up(x) for term in terms]
    is_slope = ~np.any([np.zeros(x.shape[0], bool), *taken], axis=0)
    sloped = (x if is_slope.all() else x[np.flatnonzero(is_slope)]).T
    means = sloped.mean(axis=0) if isinstance(sloped, np.ndarray) else np.zeros(sloped.shape[1])
    names = [name for name, used in zip(problem.names, is_slope, strict=True) if used]
    return (
        Model(problem, sloped - means if means.any() else sloped, names, progress),
        is_slope,
        taken,
        means,
    )


def _fitted(
    problem: Problem, progress: Progress, start: tuple[State, Floats] | None
) -> tuple[AdditiveFit, Finish]:
    model, is_slope, taken, means = _posed(problem, progress)
    state, converged = fit_rounds(model, start)
    converged |= start is not None and not problem.terms  # lines are then solved exactly
    finish, noise, line = Finish(state, is_slope, taken, means), state.noise, model.setting.timeline
    weights = precision_of(model, noise, model.prior).weights
    fit = AdditiveFit(
        y=problem.y,
        weights=problem.weights,
        family=state.family,
        params=finish.params,
        cov=Lazy(finish.cov),
        group_dfs=Lazy(finish.group_dfs),
        is_slope=np.r_[False, is_slope],
        terms=tuple(
            term.fitted(finish.posterior(k), state.refined[k])
            for k, term in enumerate(problem.terms)
        ),
        noise=noise.noise,
        noise_weights=problem.weights if weights is model.prior else weights,
        timeline=None if line is None else (line.variable, line.series),
        sigma=noise.sigma.value,
        sigma_method=noise.sigma.method,
        dispersion=noise.dispersion,
        llf=Lazy(finish.log_likelihood),
        noise_df=noise.noise.df() + state.family.df(),
        slopes=problem.slopes,
        converged=converged and keeps_level(problem, state.family.mean(state.eta)),
        covariance=Lazy(finish.covariance),
    )
    return fit, finish


def _with_subjects_as_units(fit: AdditiveFit, problem: Problem, state: State) -> AdditiveFit:
    """Where the levels of a `by` are groups of subjects, test them by those."""
    errors, terms = JointErrors(fit, problem.covariates), list(fit.terms)

    def test(k: int, subjects: int) -> TestResult:
        residuals = state.family.working(state.noise.for_mean, state.eta, state.model.prior)[0]
        return equal_curves(Subjects(errors, subjects, residuals, state.precision), k)

    for k, (term, values) in enumerate(zip(fit.terms, errors.rows.terms, strict=True)):
        is_compared = isinstance(term, FittedSmooth) and term.equality and values.group is not None
        if is_compared and (subjects := subjects_of(errors, values.group)) is not None:  # type: ignore[arg-type]
            terms[k] = replace(errors.smooth(k), equality=Lazy(partial(test, k, subjects)))
    return replace(fit, terms=tuple(terms))
