"""Smoothing curves that come with no model, as `y ~ s(t)` would."""

from __future__ import annotations

import numpy as np

from wavestat.core.additive.loop import fit_rounds
from wavestat.core.additive.problem import Problem
from wavestat.core.additive.state import Model
from wavestat.core.arrays import Floats, Progress
from wavestat.core.covariates import Covariates, TermValues
from wavestat.core.families.gamma import Gamma
from wavestat.core.families.gaussian import Gaussian
from wavestat.core.lazy import Lazy
from wavestat.core.noise.model import check_kinds
from wavestat.core.options import Options, resolve
from wavestat.core.points import Points
from wavestat.core.smoothing.pipeline import check_size, needs_no_search, smooth_together
from wavestat.core.terms.smooth import Limits, SmoothTerm

_VALUES_AT_ONCE = 2**17


def smooth_amounts(y: Floats, t: Floats, shape: float) -> Floats:
    """The mean of independent gamma values of a known shape, as `y ~ s(t)` would give it."""
    values, options = TermValues(t), resolve({})
    covariates = Covariates(np.empty((0, len(t))), [values])
    term = SmoothTerm("y", "t", values, 1, options, Limits(), is_alone=True)
    problem = Problem(y / y.mean(), None, covariates, [], [term], Gamma(), (), None, shape**-0.5)
    state = fit_rounds(Model(problem, covariates.x.T, [], lambda items, _: items))[0]
    return y.mean() * np.exp(state.eta)


def smooth_many(y: Floats, points: Points, options: Options, progress: Progress) -> Floats:
    """The smoothed curve for each row of `y`, many at a time."""
    check_size(points.size)
    check_kinds(options.noises or ())
    values = TermValues(points.at_rows(points.t))
    covariates = Covariates(np.empty((0, points.rows)), [values])
    term = Lazy(lambda: SmoothTerm("y", "t", values, 1, options, Limits(), is_alone=True))
    shown = progress if len(y) == 1 else lambda items, _: items

    def modelled(row: Floats) -> Floats:
        problem = Problem(
            row, None, covariates, [], [term()], Gaussian(), options.noises, None, options.sigma
        )
        return fit_rounds(Model(problem, covariates.x.T, [], shown))[0].eta

    is_direct = needs_no_search(options)
    step = max(1, _VALUES_AT_ONCE // y.shape[1]) if is_direct else 1
    chunks = []
    for start in progress(range(0, len(y), step), "Curves"):
        rows = y[start : start + step]
        if is_direct:
            curves, is_left = smooth_together(rows, points, options)
        else:
            curves, is_left = np.empty(rows.shape), np.ones(len(rows), dtype=bool)
        if is_left.any():
            curves[is_left] = [modelled(row) for row in rows[is_left]]
        chunks.append(curves)
    return chunks[0] if len(chunks) == 1 else np.concatenate([y[:0], *chunks])
