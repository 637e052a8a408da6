"""Adjusted means, subjects' curves and counterfactuals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wavestat.plots.canvas import (
    GREY,
    axes_for,
    colour,
    dots,
    horizontal,
    label,
    legend,
    line,
    plain,
)
from wavestat.plots.curves import draw_band

if TYPE_CHECKING:
    from wavestat.results.term_panels import Bands

_MOST_NAMES = 40  # on an axis


def plot_bands(panel: Bands, ax: Any) -> Any:
    figure, (own,) = axes_for(ax)
    if panel.points is not None:
        dots(own, horizontal(own, panel.points.index), panel.points.to_numpy())
    for k, (name, table) in enumerate(panel.tables.items()):
        for curve in panel.thin.get(name, ()):
            shade = colour(k) if len(panel.tables) > 1 else GREY
            line(own, curve, color=shade, linewidth=0.6, alpha=0.5, zorder=1)
        if panel.is_factor:
            shift = 0.5 * (k - (len(panel.tables) - 1) / 2) / len(panel.tables)
            _intervals(own, table, shift, colour(k), name)
        else:
            draw_band(own, table, colour(k), name)
    label(own, y=panel.ylabel)
    legend(own)
    return figure


def _intervals(ax: Any, table: pd.DataFrame, shift: float, shade: Any, name: str) -> None:
    x, names = np.arange(len(table)), [plain(level) for level in table.index]
    is_few = len(table) <= _MOST_NAMES
    ax.vlines(x + shift, table.lower, table.upper, color=shade, linewidth=1.5 if is_few else 0.5)
    key = f" {plain(name)}" if name else None
    ax.plot(x + shift, table.estimate, "o", color=shade, ms=6 if is_few else 2, label=key)
    is_crowded = len(table) * max(map(len, names)) > 5 * ax.xaxis.get_tick_space()
    ax.set_xticks(x[: len(x) * is_few], names[: len(x) * is_few], rotation=90 * is_crowded)
    ax.set_xlim(-0.5, len(table) - 0.5)
    label(ax, x=table.index.name)
