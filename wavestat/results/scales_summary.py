"""The summary of some series by scale."""

from __future__ import annotations

import pandas as pd

from wavestat.results.summary import Block, TableSummary, number, pairs, pvalue

_MOST_CHANGES = 3


def summarise(
    formula: str,
    nobs: int,
    dropped: str,
    wavelet: str,
    unit: str,
    variance: pd.DataFrame,
    slopes: pd.DataFrame | None,
    memory: pd.DataFrame,
    stationarity: pd.DataFrame,
    changes: pd.DataFrame,
    alpha: float,
) -> TableSummary:
    limits, scales = [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"], len(variance) // len(memory)
    band = "frequency" if unit == "Hz" else "period"
    rows = [("No. Observations", str(nobs)), ("Rows dropped", dropped)]
    blocks = [pairs([("Wavelet", wavelet), ("Scales", str(scales))], rows)]
    lines = [(*_start(row), f"{row.share:.2f}", str(row.count)) for row in variance.itertuples()]
    blocks.append(Block(lines, ["Variance", band, "estimate", *limits, "share", "count"]))
    if slopes is not None:
        lines = [(*_start(row), _figure(row.se)) for row in slopes.itertuples()]
        blocks.append(Block(lines, ["Slope", band, "estimate", *limits, "std err"]))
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
    for name, own in changes.groupby(level="variable", sort=False):
        # Overlapping windows, which have no interval, may all show one change.
        own = own if own.lower.notna().all() else own.head(1)
        notes.extend(map(_change_note, own.head(_MOST_CHANGES).itertuples()))
        if len(own) > _MOST_CHANGES:
            notes.append(f"{name}: variance_changes() lists {len(own) - _MOST_CHANGES} more.")
    return TableSummary("Wavelet Scales Results", formula, blocks, notes)


def _change_note(row: pd.Series) -> str:
    band = row.period if row.period.endswith(" Hz") else f"periods of {row.period}"
    between = "" if pd.isna(row.lower) else f" ({_place(row.lower)} to {_place(row.upper)})"
    return (
        f"{row.Index}: at {band}, the variance after {_place(row.location)}{between} is "
        f"{float(f'{row.ratio:.2g}'):g} times that before."
    )


def _place(time: object) -> str:
    text = f"{time:.10g}" if isinstance(time, float) else str(time)
    return text.removesuffix(" 00:00:00")


def _start(row: pd.Series) -> tuple[str, ...]:
    name, scale = row.Index
    return name * (scale == 1), row.period, *map(_figure, (row.estimate, row.lower, row.upper))


def _figure(value: float) -> str:
    return "-" if pd.isna(value) else number(value, 3)
