"""The summary of a `FunctionalMAVE` fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from wavestat.results.summary import Block, TableSummary, number, pairs

if TYPE_CHECKING:
    from wavestat.results.mave import MaveResults


def summarise(fit: MaveResults) -> TableSummary:
    record, table = fit._record, fit.cv_table()
    held_out = np.sqrt(table.error[table.chosen].iloc[0])
    model = pairs(
        [
            ("Dep. Variable", fit._response_name),
            ("Points on a curve", str(len(fit._design.curves[0].grid))),
            ("Wavelet", record.wavelet),
            ("Level", f"{fit.level} ({2**fit.level} coefficients)" if fit.dim else "-"),
            ("Dimension", str(fit.dim)),
            ("Bandwidth", number(fit.bandwidth, 3) if fit.dim else "-"),
            ("Link", record.link.replace("_", " ")),
        ],
        [
            ("No. Observations", str(fit.nobs)),
            ("Rows dropped", fit._dropped_note()),
            ("sigma", number(fit.sigma)),
            ("Held-out RMSE", number(held_out)),
            ("R-squared", f"{fit.rsquared:.3f}"),
            ("Total edf", f"{fit.edf:.1f}"),
            ("Converged", "yes" if fit.converged else "no"),
        ],
    )
    best = table.sort_values(["chosen", "error"], ascending=[False, True]).groupby("dim").head(1)
    rows = [
        (
            f"{row.dim}{' (chosen)' * bool(row.chosen)}",
            str(row.level) if row.dim else "-",
            number(row.error),
            number(row.error_se, 3),
        )
        for row in best.sort_values("dim").itertuples()
    ]
    blocks = [model, Block(rows, ["Dimension", "level", "held-out MSE", "std err"])]
    if fit.loadings.size:
        loadings = [(str(name), *map(number, row)) for name, row in fit.loadings.iterrows()]
        blocks.append(Block(loadings, ["Loadings", *fit.loadings.columns]))
    note = "Held-out errors come from cross-validation that refits the directions in each fold."
    return TableSummary("Functional MAVE Results", fit.formula, blocks, [note])
