"""The rows of the calibration matrix for quantiles."""

from __future__ import annotations

import numpy as np
from calibration import COLUMNS
from conditions import averaged, covers, design, fit, rejects, response

CONDITIONS = COLUMNS
DRAWS = 400  # of each row, to find its true quantile


@averaged
def quantiles(condition, rng):
    """Under weights the noise has unequal sizes, so only its median is the same for all rows."""
    level = 0.5 if condition == "weights" else 0.8
    table = design(condition, rng, rows=300)
    mean = 3 + np.sin(2 * np.pi * table.t)
    truth = np.quantile(
        [response(condition, rng, table, mean) for _ in range(DRAWS)], level, axis=0
    )
    table["y"] = response(condition, rng, table, mean)
    terms = "x + s(t)" + " + g" * (condition == "unequal groups")
    found = fit(condition, terms, table, quantile=level)
    return {
        "quantile: slope": rejects(found.pvalues["x"]),
        "quantile: curve covers": covers(found.get_prediction(table).conf_int(), truth),
    }


ROWS = dict.fromkeys(("quantile: slope", "quantile: curve covers"), quantiles)
