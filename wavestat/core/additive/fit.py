"""Fitting a regression: check the model, run the loop, then centre its terms."""

from __future__ import annotations

import numpy as np

from wavestat.core.additive.checks import check_model, warn_about_fit
from wavestat.core.additive.finish import Finish
from wavestat.core.additive.loop import Loop
from wavestat.core.additive.problem import AdditiveFit, Problem
from wavestat.core.arrays import Progress
from wavestat.core.lazy import Lazy
from wavestat.core.smoothing.tasks import run


def fit_additive(problem: Problem, progress: Progress) -> AdditiveFit:
    check_model(problem)
    x, terms = problem.covariates.x, problem.terms
    # A column that a term can fit freely, such as a level of its `by`, is left to that term.
    owner = np.full(x.shape[0], -1)
    for k, term in enumerate(terms):
        owner[(owner < 0) & term.takes_up(x)] = k
    is_slope = owner < 0
    sloped = (x if is_slope.all() else x[np.flatnonzero(is_slope)]).T
    means = sloped.mean(axis=0) if isinstance(sloped, np.ndarray) else np.zeros(sloped.shape[1])
    names = [name for name, used in zip(problem.names, is_slope, strict=True) if used]
    loop = Loop(problem, sloped - means if means.any() else sloped, names, progress)
    run(loop.fitting(), progress)
    finish = Finish(loop, owner, means)

    reader, line = loop.reader, loop.reader.timeline
    precision = reader.precision(loop.prior)
    fit = AdditiveFit(
        y=problem.y,
        weights=problem.weights,
        family=loop.family,
        params=finish.params,
        cov=Lazy(finish.cov),
        group_dfs=Lazy(finish.group_dfs),
        is_slope=np.r_[False, is_slope],
        centre=Lazy(lambda: means + finish.imitations()[0]),
        terms=tuple(
            term.fitted(finish.posterior(k), loop.refined[k]) for k, term in enumerate(terms)
        ),
        noise=reader.noise,
        noise_weights=problem.weights if precision.weights is loop.prior else precision.weights,
        timeline=None if line is None else (line.variable, line.series),
        sigma=reader.sigma.value,
        sigma_method=reader.sigma.method,
        dispersion=reader.dispersion,
        llf=Lazy(finish.log_likelihood),
        noise_df=reader.noise.df() + loop.family.df(),
        slopes=problem.slopes,
        converged=loop.converged,
        joint_errors=Lazy(finish.joint_errors),
    )
    warn_about_fit(problem, fit, loop.eta)
    return fit
