"""The plot of a coefficient function."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wavestat.core.arrays import Ints
from wavestat.plots.canvas import GREY, axes_for, colour, horizontal, label, plain


def plot_function(band: pd.DataFrame, firsts: Ints, lasts: Ints, name: str, ax: Any) -> Any:
    """Each region runs from the point numbered in `firsts` to that in `lasts`."""
    figure, (own,) = axes_for(ax)
    if band.index.dtype.kind in "iufmM":
        x = horizontal(own, band.index)
    else:
        x = np.arange(len(band))
        ticks = np.linspace(0, len(x) - 1, min(len(x), 4)).round().astype(int)
        own.set_xticks(ticks, [plain(point) for point in band.index[ticks]])
    own.axhline(0, color=GREY, linewidth=0.6)
    edges = np.concatenate([x[:1], x[:-1] + np.diff(x) / 2, x[-1:]])
    for first, last in zip(firsts, lasts, strict=True):
        own.axvspan(edges[first], edges[last + 1], color=colour(1), alpha=0.2, linewidth=1)
    own.fill_between(x, band.lower, band.upper, color=colour(0), alpha=0.25, linewidth=0)
    own.plot(x, band.estimate.to_numpy(), color=colour(0))
    label(own, y=f"coefficient of {name}")
    return figure
