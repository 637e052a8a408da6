"""From a formula's curve() terms to the terms of the core."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wavestat.core.covariates import TermValues
from wavestat.core.errors import InputError
from wavestat.core.predictors.replicates import warn_of_replicates
from wavestat.core.terms.base import Term
from wavestat.core.terms.curve_predictor import CurvePredictor
from wavestat.formula.model_frame import ModelFrame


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
    is_binary = len(np.unique(y)) == 2
    terms: list[Term] = [CurvePredictor(term.label, own, named, is_binary) for term, own in pairs]
    for curves in frame.fitted.curves:
        remedy = "Name the specimens, as in + (1 | specimen), or average their rows."
        warn_of_replicates(curves, y, named, remedy)
    return terms
