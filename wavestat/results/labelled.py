"""A regression's record, with the names that its formula gives to the parts."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wavestat.core.additive.problem import AdditiveFit
from wavestat.core.arrays import Floats
from wavestat.core.inference.fitted import Fitted
from wavestat.core.points import rows_by_group
from wavestat.core.terms.curves import Curve, FittedSmooth
from wavestat.formula.model_frame import ModelFrame
from wavestat.formula.smooths import SmoothTerm


class NamedCurve(NamedTuple):
    label: str
    number: int  # of its term
    level: int
    term: SmoothTerm
    curve: Curve
    rows: Any
    t: Floats  # of those rows


class Labelled:
    def __init__(self, frame: ModelFrame, fit: AdditiveFit) -> None:
        self.frame, self.fit = frame, fit
        self.fitted = Fitted(fit, frame.fitted.covariates())
        self.names = ["Intercept", *frame.linear.names]
        self.term_labels = [t.label for t in frame.smooths] + [t.label for t in frame.random]
        self.response = frame.code.response[0].label
        if frame.outcomes is not None:
            self.response += f"[{frame.outcomes[1]}]"

    @cached_property
    def curves(self) -> list[NamedCurve]:
        found = []
        for number, (term, fitted) in enumerate(self.smooths()):
            values = self.fitted.rows.terms[number]
            assert values.t is not None
            pieces = zip(
                term.piece_labels,
                fitted.curves,
                rows_by_group(values.group, len(fitted.curves)),
                strict=True,
            )
            for level, (label, curve, rows) in enumerate(pieces):
                found.append(NamedCurve(label, number, level, term, curve, rows, values.t[rows]))
        return found

    def smooths(self) -> Iterator[tuple[SmoothTerm, FittedSmooth]]:
        for term, fitted in zip(self.frame.smooths, self.fit.terms, strict=False):
            assert isinstance(fitted, FittedSmooth)
            yield term, fitted

    def random(self) -> Iterator[tuple[Any, Any]]:
        return zip(self.frame.random, self.fit.terms[len(self.frame.smooths) :], strict=True)

    def axis_labels(self, key: str, values: Floats) -> pd.Index:
        """Values of a variable of `Covariates`, as the user wrote them."""
        kind, _, number = key.partition(" ")
        if kind == "term":
            return self.frame.smooths[int(number)].axis.labels(values)
        if kind == "clock":
            return self.frame.smooths[int(number)].line.labels(values)
        if kind == "along" and self.frame.along is not None:
            return self.frame.along.labels(values)
        return pd.Index(
            np.asarray(values), name=self.names[int(number) + 1] if number else "linear predictor"
        )
