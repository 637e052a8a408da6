"""The summary of a `FunctionalMAVE` fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from wavestat.results.summary import Block, TableSummary, number, pairs

if TYPE_CHECKING:
    from wavestat.core.mave import MaveFit

_NOTES = {
    "ridge": "Held-out errors come from cross-validation that refits the directions in each fold.",
    "paper": "Held-out errors are the paper's CV(d): each row is left out of a kernel mean, but "
    "not out of the directions.",
}


def summarise(
    fit: MaveFit, rsquared: float, loadings: pd.DataFrame, formula: str, response: str, dropped: str
) -> TableSummary:
    table = pd.DataFrame(fit.cv)
    held_out = np.sqrt(table.error[table.chosen].iloc[0])
    model = pairs(
        [
            ("Dep. Variable", response),
            ("Points on a curve", str(fit.basis.shape[1])),
            ("Wavelet", fit.wavelet),
            ("Level", f"{fit.level} ({2**fit.level} coefficients)" if fit.dim else "-"),
            ("Dimension", str(fit.dim)),
            ("Bandwidth", number(fit.bandwidth, 3) if fit.dim else "-"),
            ("Link", fit.link.replace("_", " ")),
        ],
        [
            ("No. Observations", str(len(fit.fitted))),
            ("Rows dropped", dropped),
            ("sigma", number(fit.sigma)),
            ("Held-out RMSE", number(held_out)),
            ("R-squared", f"{rsquared:.3f}"),
            ("Total edf", f"{fit.total_edf:.1f}"),
            ("Converged", "yes" if fit.converged else "no"),
        ],
    )
    best = table.sort_values(["chosen", "error"], ascending=[False, True]).groupby("dim").head(1)
    rows: list[tuple[str, ...]] = [
        (
            f"{row.dim}{' (chosen)' * bool(row.chosen)}",
            str(row.level) if row.dim else "-",
            number(row.error),
            number(row.error_se, 3),
        )
        for row in best.sort_values("dim").itertuples()
    ]
    blocks = [model, Block(rows, ["Dimension", "level", "held-out MSE", "std err"])]
    if loadings.size:
        rows = [(str(name), *map(number, row)) for name, row in loadings.iterrows()]
        blocks.append(Block(rows, ["Loadings", *loadings.columns]))
    notes = [_NOTES[fit.method], *["The directions are sparse: a few bumps lead."] * fit.is_sparse]
    notes += [f"Family: {fit.family.name}."] * (not fit.family.is_linear)
    return TableSummary("Functional MAVE Results", formula, blocks, notes)
