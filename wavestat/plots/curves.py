"""Fitted curves with their bands."""

from __future__ import annotations

from collections.abc import Sequence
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
    line,
    outline,
    plain,
)

if TYPE_CHECKING:
    from wavestat.results.panels import Panel

_MOST_BARS = 64


def plot_panels(panels: Sequence[Panel], ax: Any) -> Any:
    figure, axes = axes_for(ax, len(panels))
    for panel, own in zip(panels, axes, strict=True):
        for index, curve in enumerate(panel.curves):
            shade = colour(index)
            x = horizontal(own, curve.points.index)
            dots(own, x, curve.points.to_numpy(), shade if curve.name else GREY)
            _band(own, curve.band, shade, curve.name)
            if curve.noise is not None:
                for sign, name in ((1, "± 2 sigma" if index == 0 else None), (-1, None)):
                    edge = curve.band.estimate + 2 * sign * curve.noise
                    line(own, edge, color=shade, linestyle="--", linewidth=0.8, label=name)
        label(own, y=panel.ylabel)
        if own.get_legend_handles_labels()[0]:
            own.legend(frameon=False)
    return figure


def plot_density(band: pd.DataFrame, edges: np.ndarray, masses: np.ndarray, ax: Any) -> Any:
    figure, (own,) = axes_for(ax)
    starts = np.arange(0, len(masses), -(-len(masses) // _MOST_BARS))
    edges = np.append(edges[starts], edges[-1])
    own.stairs(
        np.add.reduceat(masses, starts) / np.diff(edges), edges, fill=True, color=GREY, alpha=0.3
    )
    _band(own, band, colour(0), "")
    label(own, y="density")
    return figure


def _band(ax: Any, band: pd.DataFrame, shade: Any, name: str) -> None:
    shown = band.iloc[np.union1d(outline(band.lower.to_numpy()), outline(band.upper.to_numpy()))]
    x = horizontal(ax, shown.index)
    ax.fill_between(x, shown.lower, shown.upper, color=shade, alpha=0.25, linewidth=0, zorder=2)
    # A leading space keeps matplotlib from hiding a name that starts with an underscore.
    line(ax, band.estimate, color=shade, label=f" {plain(name)}" if name else None, zorder=3)
