"""Smoothing curves that come with no formula, each with its own noise."""

from __future__ import annotations

from functools import partial

import numpy as np

from wavestat.core.additive.checks import check_model, within_floats
from wavestat.core.additive.loop import fit_rounds
from wavestat.core.additive.problem import Problem
from wavestat.core.additive.state import Model
from wavestat.core.arrays import Floats, Progress, quietly
from wavestat.core.covariates import Covariates, TermValues
from wavestat.core.families import Family
from wavestat.core.options import Options
from wavestat.core.points import Points, check_size
from wavestat.core.smoothing.centred import Given, Scatter
from wavestat.core.smoothing.default import smooth_curves
from wavestat.core.terms.smooth import Limits
from wavestat.core.textbook.pipeline import needs_no_search, smooth_together
from wavestat.core.textbook.term import smooth_term

_VALUES_AT_ONCE = 2**17


def smooth_many(
    y: Floats, points: Points, family: Family, options: Options, progress: Progress
) -> Floats:
    """The mean of each row of `y`. Only a noise or a family that must be fitted needs a model."""
    check_size(points.size)
    modelled = partial(_modelled, points, family, options, progress if len(y) == 1 else quietly)
    is_white = family.is_linear and options.noises == ()
    is_direct = is_white and (options.admits_plain or needs_no_search(options))
    step, chunks = max(1, _VALUES_AT_ONCE // y.shape[1]) if is_direct else 1, []
    for start in progress(range(0, len(y), step), "Curves"):
        rows = y[start : start + step]
        if not is_direct:
            curves = modelled(rows[0])[None]
        elif options.admits_plain:
            fits = smooth_curves([Scatter(row, points, Given()) for row in rows], options, progress)
            curves = points.at_rows(np.array([fit.curve for fit in fits]))
        else:
            curves, is_flat = smooth_together(rows, points, options)
            for k in np.flatnonzero(is_flat):
                curves[k] = modelled(rows[k])
        chunks.append(curves)
    return chunks[0] if len(chunks) == 1 else np.concatenate([y[:0], *chunks])


def _modelled(
    points: Points, family: Family, options: Options, progress: Progress, y: Floats
) -> Floats:
    """As `y ~ s(t)` would fit it."""
    values = TermValues(points.at_rows(points.t))
    covariates = Covariates(np.empty((0, points.rows)), [values])
    term = smooth_term(options)("y", "t", values, 1, options, Limits(), is_alone=True)
    problem = Problem(y, None, covariates, [], [term], family, options.noises, None, options.sigma)
    check_model(problem)
    with within_floats(problem):
        state = fit_rounds(Model(problem, covariates.x.T, [], progress))[0]
    return state.eta if family.is_linear else family.mean(state.eta)
