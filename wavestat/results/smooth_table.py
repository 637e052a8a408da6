"""The figures of each smooth, for `smooth_table()`, `summary()` and `methods()` alike."""

from __future__ import annotations

from typing import NamedTuple

import pandas as pd

from wavestat.core.smoothing.plain import is_plain
from wavestat.core.smoothing.record import Smooth
from wavestat.results.labelled import Labelled, NamedCurve, NamedSheet


class SmoothRow(NamedTuple):
    wavelet: str  # or "spline", or "blend"
    rule: str
    edf: float  # without the one for its level
    statistic: float
    pvalue: float


def smooth_row(own: NamedCurve | NamedSheet) -> SmoothRow:
    if isinstance(own, NamedCurve):
        smooth, test = own.curve.smooth, own.curve.test()
        basis = "blend" if is_blend(smooth) else smooth.settings.wavelet
        basis, rule, edf = (
            "spline" if is_plain(smooth) else basis,
            smooth.settings.rule,
            smooth.edf(),
        )
    else:
        sheet = own.surface.sheets[own.level]
        basis, rule, edf = "spline" if sheet.detail is None else "blend", "bayes", sheet.edf
        test = sheet.test()
    return SmoothRow(basis, rule, max(edf - 1, 0.0), test.statistic, test.pvalue)


def smooth_table(parts: Labelled) -> pd.DataFrame:
    named: list[NamedCurve | NamedSheet] = [*parts.curves, *parts.sheets]
    rows = {own.label: tuple(smooth_row(own)) for own in named}
    return pd.DataFrame.from_dict(rows, orient="index", columns=list(SmoothRow._fields))


def is_blend(smooth: Smooth) -> bool:
    members = smooth.members
    return members is not None and len({name.split()[0] for name in members["member"][:-1]}) > 1
