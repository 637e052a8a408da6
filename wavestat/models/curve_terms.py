"""From a formula's curve() terms to the terms of the core."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wavestat.core.additive.problem import Problem
from wavestat.core.covariates import TermValues
from wavestat.core.errors import InputError
from wavestat.core.predictors.replicates import specimens_of, warn_of_replicates
from wavestat.core.terms.base import Term
from wavestat.core.terms.curve_predictor import CurvePredictor
from wavestat.formula.model_frame import ModelFrame

_LEAST_NOISE = 1e-3  # of the response's sd


def curve_terms(
    frame: ModelFrame, values: Sequence[TermValues], options: Mapping[str, Any]
) -> list[Term]:
    """`values` start with those of the curves."""
    if not frame.curves:
        return []
    if not (frame.smooths or frame.surfaces):
        for name in sorted(options.keys() - {"noise", "sigma"}):
            if options[name] is not None:
                raise InputError(
                    f"{frame.curves[0].label} tunes itself, and the formula has no smooth to "
                    f"take {name}=. Leave it out."
                )
    keys = [term.key for term in frame.curves]
    for key in (key for key in keys if keys.count(key) > 1):
        raise InputError(f"Two curve() terms would both be called {key!r}. Keep or rename one.")
    named, pairs = (
        [own.codes for own in frame.fitted.random],
        zip(frame.curves, values, strict=False),
    )
    y = frame.response()[0]
    terms: list[Term] = [CurvePredictor(term.label, own, named, y) for term, own in pairs]
    for curves in frame.fitted.curves:
        remedy = "Name the specimens, as in + (1 | specimen), or average their rows."
        warn_of_replicates(curves, y, named, remedy)
    return terms


def with_noise_of_specimens(problem: Problem, frame: ModelFrame) -> Problem:
    """Where a specimen's scans share one response, its random effect is all the noise there is.

    The rows' own sigma would be estimated as zero, so it is held at a negligible value.
    """
    family, y = problem.family, problem.y
    is_free = family.scale_rule == "free" and family.shows_dispersion(y, np.ones(len(y)))
    if not (frame.curves and is_free) or problem.sigma or not np.ptp(y):
        return problem
    if specimens_of([own.codes for own in frame.fitted.random], y) is None:
        return problem
    sigma = _LEAST_NOISE * float(np.std(y) / np.sqrt(np.mean(family.variance(y))))
    return replace(problem, sigma=sigma, noises=problem.noises or ())
