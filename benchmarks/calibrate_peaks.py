"""The rows of the calibration matrix for peaks and their baseline."""

from __future__ import annotations

import numpy as np
from calibration import COLUMNS
from conditions import averaged, covers, design, fit, response

CONDITIONS = COLUMNS
PLACES, PEAKS = 240, 3


def curves(condition, table):
    """Each fitted curve, with its rows."""
    if condition != "unequal groups":
        return [(fit(condition, "s(t)", table).smooths["s(t)"], table)]
    smooths = fit(condition, "s(t, by=g)", table).smooths.values()
    return zip(smooths, (rows for _, rows in table.groupby("g")), strict=True)


@averaged
def peaks(condition, rng):
    """Two fits: to noise about a baseline, and to the same values with peaks added."""
    table = design(condition, rng, PLACES)
    if condition == "ties":  # in pairs, which leaves room for peaks
        table["t"] = (np.arange(PLACES) // 2 + 0.5) * 2 / PLACES
    baseline = 3 + 2 * np.sin(3 * table.t + rng.uniform(0, 2 * np.pi))
    table["y"], table["baseline"] = (
        response(condition, rng, table, baseline),
        baseline + table.level,
    )
    if condition == "one wild value":  # downwards, since one upwards is a peak
        table.loc[table.y.idxmax(), "y"] *= -1
    is_false = [len(curve.peaks()) > 0 for curve, _ in curves(condition, table)]

    places = (np.arange(PEAKS) + rng.uniform(0.3, 0.7, PEAKS)) / PEAKS
    bells = np.exp(-0.5 * ((np.c_[table.t] - places) * PLACES / rng.uniform(1.5, 3, PEAKS)) ** 2)
    table["excess"] = bells @ rng.uniform(10, 30, PEAKS)
    table["y"] += table.excess
    areas, bands = [], []
    for curve, rows in curves(condition, table):
        bands.append(covers(curve.baseline(), rows.baseline))
        excess = rows.groupby("t").excess.mean()
        for peak in curve.peaks().itertuples():
            own = excess.loc[peak.start - 1e-9 : peak.end + 1e-9]
            areas.append(abs(peak.area - np.trapezoid(own, own.index)) < 1.96 * peak.area_se)
    return {
        "peaks: a false peak": np.mean(is_false),
        "peaks: area covers": np.mean(areas) if areas else np.nan,
        "peaks: baseline covers": np.mean(bands),
    }


ROWS = {f"peaks: {row}": peaks for row in ("a false peak", "area covers", "baseline covers")}
