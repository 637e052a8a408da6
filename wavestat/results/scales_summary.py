"""The summary of some series by scale."""

from __future__ import annotations

import pandas as pd

from wavestat.results.summary import Block, TableSummary, number, pairs, pvalue


def summarise(
    formula: str,
    nobs: int,
    dropped: str,
    wavelet: str,
    variance: pd.DataFrame,
    slopes: pd.DataFrame | None,
    memory: pd.DataFrame,
    stationarity: pd.DataFrame,
    alpha: float,
) -> TableSummary:
    limits, scales = [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"], len(variance) // len(memory)
    rows = [("No. Observations", str(nobs)), ("Rows dropped", dropped)]
    blocks = [pairs([("Wavelet", wavelet), ("Scales", str(scales))], rows)]
    lines = [(*_start(row), f"{row.share:.2f}", str(row.count)) for row in variance.itertuples()]
    blocks.append(Block(lines, ["Variance", "period", "estimate", *limits, "share", "count"]))
    if slopes is not None:
        lines = [(*_start(row), _figure(row.se)) for row in slopes.itertuples()]
        blocks.append(Block(lines, ["Slope", "period", "estimate", *limits, "std err"]))
    lines = [
        (
            row.Index,
            *("-" if pd.isna(d) else f"{d:.2f}" for d in (row.estimate, row.lower, row.upper)),
            "-" if pd.isna(row.pvalue) else pvalue(row.pvalue),
        )
        for row in memory.assign(pvalue=stationarity.pvalue).itertuples()
    ]
    blocks.append(Block(lines, ["Series", "memory d", *limits, "stationarity p-value"]))
    notes = [
        "Estimates leave out the coefficients that touch an end or a gap.",
        f"d comes from scale {memory.finest.iloc[0]} and coarser ones.",
    ]
    for row in stationarity[stationarity.pvalue <= alpha].itertuples():
        place = str(row.location).removesuffix(" 00:00:00").removesuffix(".0")
        notes.append(
            f"{row.Index}: at periods of {row.period}, the variance after {place} is "
            f"{row.ratio:.2g} times that before."
        )
    return TableSummary("Wavelet Scales Results", formula, blocks, notes)


def _start(row: pd.Series) -> tuple[str, ...]:
    name, scale = row.Index
    return name * (scale == 1), row.period, *map(_figure, (row.estimate, row.lower, row.upper))


def _figure(value: float) -> str:
    return "-" if pd.isna(value) else number(value, 3)
