"""A smooth of two variables, bound to data. Each variable is read as a curve's would be."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavestat.core.covariates import TermValues
from wavestat.core.errors import InputError, warn
from wavestat.formula.expression import Expression, Values
from wavestat.formula.reading import Reading
from wavestat.formula.smooths import SmoothCode, SmoothTerm


def periods_of(period: Any) -> list[Any]:
    """For each of a surface's variables."""
    if period is not None and not (isinstance(period, list | tuple) and len(period) == 2):
        raise InputError(
            f"A surface takes a period for each variable, as in period=(None, 24), not {period!r}."
        )
    return list(period or (None, None))


def check_written(label: str, options: Mapping[str, Any], has_along: bool) -> None:
    """Refuse the options inside a surface term that it could only misread."""
    for name in ("k", "bs", "fx", "m"):
        if np.size(value := options.get(name, 0)) > 2:
            raise InputError(
                f"{label} has two variables, so {name}= takes one or two values, not {value!r}."
            )
    if len(set(np.ravel(options.get("fx", False)))) > 1:
        raise InputError(f"{label} cannot fix one margin alone. Fix its whole edf with df=.")
    if "correlated" in np.ravel(options.get("noise", "")).tolist() and not has_along:
        raise InputError(
            f"Noise cannot be correlated over {label}: what is spatially correlated joins the "
            "surface. For noise that is correlated in time, name that column with along=."
        )
    if set(np.ravel(options.get("m", 2))) - {2, None}:
        warn(f"{label} always penalises second derivatives, so m= has no effect. Leave it out.")


@dataclass(frozen=True)
class SurfaceTerm:
    kind: str
    label: str
    codes: list[SmoothCode]
    margins: list[SmoothTerm]

    @classmethod
    def of(
        cls,
        kind: str,
        codes: list[SmoothCode],
        values: Mapping[Expression, Values],
        readings: Mapping[Any, Reading],
    ) -> SurfaceTerm:
        margins = [SmoothTerm.of(code, values, readings) for code in codes]
        label = f"{kind}({', '.join(margin.axis.name for margin in margins)})"
        if name := margins[0].multiplier:
            raise InputError(
                f"{label} can have a surface for each level of a factor, but cannot be multiplied "
                f"by the numbers {name}. If they are labels, write by=C({name})."
            )
        return cls(kind, ":".join(filter(None, [label, margins[0].by])), codes, margins)

    @property
    def piece_labels(self) -> list[str]:
        return [f"{self.label}[{level}]" for level in self.margins[0].levels] or [self.label]

    def coded(self, values: Mapping[Expression, Values]) -> TermValues:
        (one, group, _), (other, _, _) = (
            margin.coded(code, values)
            for margin, code in zip(self.margins, self.codes, strict=True)
        )
        return TermValues(group=group, places=np.array([one, other]))
