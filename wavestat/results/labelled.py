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
from wavestat.core.terms.curve_predictor import FittedFunction
from wavestat.core.terms.curves import Curve, FittedSmooth
from wavestat.core.terms.sheets import FittedSurface
from wavestat.formula.curves import CurveTerm
from wavestat.formula.model_frame import ModelFrame
from wavestat.formula.smooths import SmoothTerm
from wavestat.formula.surfaces import SurfaceTerm


class NamedCurve(NamedTuple):
    label: str
    number: int  # of its term
    level: int
    term: SmoothTerm
    curve: Curve
    rows: Any
    t: Floats  # of those rows
    row_labels: Any = None  # of all the rows; None in an old pickle
    response: str = "y"


class NamedSheet(NamedTuple):
    label: str
    number: int  # of its term
    level: int
    term: SurfaceTerm
    surface: FittedSurface
    places: Floats  # of its rows


class Labelled:
    def __init__(self, frame: ModelFrame, fit: AdditiveFit) -> None:
        self.frame, self.fit = frame, fit
        self.fitted = Fitted(fit, frame.fitted.covariates())
        self.names = ["Intercept", *frame.linear.names]
        self.term_labels = [t.label for t in frame.smooths] + [t.label for t in frame.random]
        self.term_labels += [t.label for t in frame.curves] + [t.label for t in frame.surfaces]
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
                about = label, number, level, term, curve, rows, values.t[rows]
                found.append(NamedCurve(*about, self.frame.rows.index, self.response))
        return found

    @cached_property
    def sheets(self) -> list[NamedSheet]:
        found, first = [], len(self.fit.terms) - len(self.frame.surfaces)
        for number, term in enumerate(self.frame.surfaces, first):
            values, surface = self.fitted.rows.terms[number], self.fit.terms[number]
            assert isinstance(surface, FittedSurface)
            assert values.places is not None
            for level, rows in enumerate(rows_by_group(values.group, len(surface.sheets))):
                about = term.piece_labels[level], number, level, term, surface
                found.append(NamedSheet(*about, values.places[:, rows]))
        return found

    def smooths(self) -> Iterator[tuple[SmoothTerm, FittedSmooth]]:
        for term, fitted in zip(self.frame.smooths, self.fit.terms, strict=False):
            assert isinstance(fitted, FittedSmooth)
            yield term, fitted

    def random(self) -> Iterator[tuple[Any, Any]]:
        return zip(self.frame.random, self.fit.terms[len(self.frame.smooths) :], strict=False)

    def functions(self) -> Iterator[tuple[int, CurveTerm, FittedFunction]]:
        """Each curve() term, with its number."""
        first = len(self.frame.smooths) + len(self.frame.random)
        for number, term in enumerate(self.frame.curves, first):
            fitted = self.fit.terms[number]
            assert isinstance(fitted, FittedFunction)
            yield number, term, fitted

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
