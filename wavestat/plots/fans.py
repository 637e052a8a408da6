"""Fans: of a forecast, and of several quantile curves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd

from wavestat.plots.canvas import axes_for, colour, dots, horizontal, label, legend, line, plain

_PAST = 6  # horizons' worth of the past to draw, or 60 rows
_MOST_LABELS = 8  # as many as there are colours
_POINT = 1 / 72  # inches in a point


def plot_forecast(past: pd.Series, mean: pd.Series, bands: Sequence[pd.DataFrame], ax: Any) -> Any:
    """The time is the last level of the index. Each value of the others is a series."""
    figure, (own,) = axes_for(ax)
    is_grouped = mean.index.nlevels > 1
    levels = mean.index.droplevel(-1).unique() if is_grouped else [None]
    for k, level in enumerate(levels):
        seen, ahead, *limits = (_of_level(v, level) for v in (past, mean, *bands))
        seen = seen.groupby(level=0).mean().iloc[-max(_PAST * len(ahead), 60) :]
        if len(seen):
            line(own, _placed(own, seen), color=colour(k) if is_grouped else "0.3", linewidth=0.8)
        for band in limits:
            x, style = horizontal(own, _placed(own, band).index), {"color": colour(k), "alpha": 0.2}
            if len(x) > 1:
                own.fill_between(x, band.lower, band.upper, linewidth=0, **style)
            else:
                own.vlines(x, band.lower, band.upper, linewidth=8, **style)
        name = plain(f"{', '.join(mean.index.names[:-1])} = {level}") if is_grouped else None
        line(own, _placed(own, ahead), color=colour(k), label=name, marker="o" * (len(ahead) == 1))
    own.autoscale(axis="x")
    label(own, y=past.name)
    if 1 < len(levels) <= _MOST_LABELS:
        legend(own)
    return figure


def _of_level(values: Any, level: Any) -> Any:
    if values.index.nlevels == 1:
        return values
    chosen = values[values.index.droplevel(-1).isin([level])]
    return chosen.set_axis(chosen.index.get_level_values(-1))


def _placed(ax: Any, values: Any) -> Any:
    """Axes that pandas has drawn a regular series on count its periods, and not days."""
    if getattr(ax, "freq", None) is None or not isinstance(values.index, pd.DatetimeIndex):
        return values
    return values.set_axis(pd.Index(ax.convert_xunits(values.index), name=values.index.name))


def plot_quantiles(fans: Sequence[tuple[pd.DataFrame, pd.Series]], ax: Any) -> Any:
    """A panel for each table of curves, with its data."""
    figure, axes = axes_for(ax, len(fans), min(len(fans), 2))
    for own, (curves, points) in zip(axes, fans, strict=True):
        _draw_fan(own, curves, points)
    return figure


def _draw_fan(own: Any, curves: pd.DataFrame, points: pd.Series) -> None:
    """The columns are the levels, in order."""
    dots(own, horizontal(own, points.index), points.to_numpy())
    x, levels = horizontal(own, curves.index), list(curves)
    for low, high in zip(levels[: len(levels) // 2], levels[::-1], strict=False):
        own.fill_between(x, curves[low], curves[high], color=colour(0), alpha=0.15, linewidth=0)
    # Labels keep a line apart, though the curves may meet at their ends.
    pixels = _POINT * mpl.rcParams["font.size"] * own.figure.dpi
    room = np.ptp(own.get_ylim()) * pixels / own.bbox.height
    steps = room * np.arange(len(levels))
    heights = np.maximum.accumulate(curves.iloc[-1].to_numpy() - steps) + steps
    for level, height in zip(levels, heights, strict=True):
        own.plot(x, curves[level], color=colour(0), linewidth=2 if level == 0.5 else 1)
        name, end = plain(f"{100 * level:g}%"), (x[-1], height)
        own.annotate(
            name, end, (3, 0), textcoords="offset points", va="center", annotation_clip=False
        )
    left, right = own.get_xlim()
    own.set_xlim(left, right + (right - left) * 0.3 * own.figure.dpi / own.bbox.width)  # for labels
    label(own, y=points.name)
