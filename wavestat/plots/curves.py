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
    is_one_column,
    label,
    legend,
    line,
    outline,
    plain,
)

if TYPE_CHECKING:
    from wavestat.results.panels import Panel

_MOST_BARS = 64
_MOST_TICKS = 1000  # of a rug
_TICK_HEIGHT = 0.07  # inches
_PULLED_IN = "outliers, pulled in"
_MARKS = {"jump": "-", "bend": "-."}


def plot_panels(panels: Sequence[Panel], ax: Any) -> Any:
    is_grid = ax is None and len(panels) > 3 and not is_one_column()
    figure, axes = axes_for(ax, len(panels), 1 + is_grid)
    for panel, own in zip(panels, axes, strict=True):
        for index, curve in enumerate(panel.curves):
            shade = colour(index)
            x = horizontal(own, curve.points.index)
            if curve.rug is not None and (panel.points is False or curve.is_binned):
                _rug(own, curve.rug, shade if curve.name else GREY)
            if panel.points is not False and curve.is_binned:
                _means(own, x, curve.points.to_numpy(), shade, curve.name)
            elif panel.points is not False:
                dots(own, x, curve.points.to_numpy(), shade if curve.name else GREY)
            draw_band(own, curve.band, shade, curve.name)
            if curve.noise is not None and panel.points is not False:
                for sign, name in ((1, "± 2 sigma" if index == 0 else None), (-1, None)):
                    edge = curve.band.estimate + 2 * sign * curve.noise
                    line(own, edge, color=shade, linestyle="--", linewidth=0.8, label=name)
        for index, curve in enumerate(panel.curves):
            if curve.changes is not None and len(curve.changes):
                shade = colour(index if curve.name else 1)
                _changes(own, curve.changes, curve.band.index, shade)
        if panel.points is None:
            _show_the_effect(own, panel)
        for curve in panel.curves if panel.points is not False else ():
            if curve.outliers is not None and len(curve.outliers):
                _outliers(own, curve.outliers)
        label(
            own, y=panel.ylabel.replace(", period", ",\nperiod" if is_one_column() else ", period")
        )
        legend(own)
    return figure


def plot_difference(band: pd.DataFrame, name: str, ax: Any) -> Any:
    """The stretches where the band leaves out zero are shaded."""
    figure, (own,) = axes_for(ax)
    x, differs = horizontal(own, band.index), ((band.lower > 0) | (band.upper < 0)).to_numpy()
    for k, (start, stop) in enumerate(np.flatnonzero(np.diff(np.r_[0, differs, 0])).reshape(-1, 2)):
        key = None if k else "band excludes 0"
        own.axvspan(x[start], x[stop - 1], color="0.92", linewidth=0, zorder=0, label=key)
    legend(own)
    own.axhline(0, color=GREY, linewidth=0.8)
    draw_band(own, band, colour(0), "")
    label(own, y=name)
    return figure


def _show_the_effect(ax: Any, panel: Panel) -> None:
    """Keep the bands and most points, and leave out those over the bands' own height beyond."""
    limits = np.concatenate([curve.band[["lower", "upper"]] for curve in panel.curves], None)
    low, high = np.quantile(np.concatenate([curve.points for curve in panel.curves]), [0.05, 0.95])
    low, high = min(low, limits.min() - np.ptp(limits)), max(high, limits.max() + np.ptp(limits))
    bottom, top = ax.get_ylim()
    if low < high and (low > bottom or high < top):
        ax.set_ylim(max(low, bottom), min(high, top))


def _outliers(ax: Any, values: pd.Series) -> None:
    """One beyond the axes is a triangle at their edge."""
    x, y, (bottom, top) = horizontal(ax, values.index), values.to_numpy(), ax.get_ylim()
    for marker, is_shown in (("^", y > top), ("v", y < bottom), ("o", (bottom <= y) & (y <= top))):
        if is_shown.any():
            name = None if _PULLED_IN in ax.get_legend_handles_labels()[1] else _PULLED_IN
            style = {"color": colour(1), "mfc": "none", "clip_on": False, "label": name}
            ax.plot(x[is_shown], y[is_shown].clip(bottom, top), marker, scaley=False, **style)


def _rug(ax: Any, places: pd.Index, shade: Any) -> None:
    x = horizontal(ax, places[:: len(places) // _MOST_TICKS + 1])
    height = _TICK_HEIGHT * ax.figure.dpi / ax.bbox.height
    ax.vlines(x, 0, height, transform=ax.get_xaxis_transform(), color=shade, linewidth=0.6)


def plot_density(band: pd.DataFrame, edges: np.ndarray, masses: np.ndarray, ax: Any) -> Any:
    figure, (own,) = axes_for(ax)
    starts = np.arange(0, len(masses), -(-len(masses) // _MOST_BARS))
    edges = np.append(edges[starts], edges[-1])
    own.stairs(
        np.add.reduceat(masses, starts) / np.diff(edges), edges, fill=True, color=GREY, alpha=0.3
    )
    draw_band(own, band, colour(0), "")
    label(own, y="density")
    return figure


def _means(ax: Any, x: np.ndarray, y: np.ndarray, shade: Any, name: str) -> None:
    """Each stands for many rows, so it is drawn boldly, and over the band."""
    color, legend = (shade, None) if name else ("0.35", "means of bins")
    ax.plot(x, y, "o", color=color, ms=5.5, mec="white", mew=0.6, zorder=2.5, label=legend)


def _changes(ax: Any, table: pd.DataFrame, axis: pd.Index, shade: Any) -> None:
    """A vertical line at each change, on a strip that shows its interval."""
    start, end = horizontal(ax, axis[[0, -1]])
    columns = (pd.Index(table[name], name=axis.name) for name in ("location", "lower", "upper"))
    for kind, x, lower, upper in zip(
        table.kind, *(horizontal(ax, c) for c in columns), strict=True
    ):
        name = None if kind in ax.get_legend_handles_labels()[1] else kind
        ax.axvline(x, color=shade, linestyle=_MARKS[kind], linewidth=1, label=name, zorder=2)
        # On a cycle, an interval may run over the seam.
        for strip in [(lower, upper)] if lower <= upper else [(start, upper), (lower, end)]:
            ax.axvspan(*strip, color=shade, alpha=0.15, linewidth=0, zorder=0)


def draw_band(ax: Any, band: pd.DataFrame, shade: Any, name: str) -> None:
    shown = band.iloc[np.union1d(outline(band.lower.to_numpy()), outline(band.upper.to_numpy()))]
    x = horizontal(ax, shown.index)
    ax.fill_between(x, shown.lower, shown.upper, color=shade, alpha=0.25, linewidth=0, zorder=2)
    # A leading space keeps matplotlib from hiding a name that starts with an underscore.
    line(ax, band.estimate, color=shade, label=f" {plain(name)}" if name else None, zorder=3)
