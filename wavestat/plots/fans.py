"""Fans: of a forecast, and of several quantile curves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd

from wavestat.plots.canvas import axes_for, colour, dots, horizontal, label, line, plain

_PAST = 6  # horizons' worth of the past to draw, or 60 rows
_POINT = 1 / 72  # inches in a point


def plot_forecast(past: pd.Series, mean: pd.Series, bands: Sequence[pd.DataFrame], ax: Any) -> Any:
    """With a first level in the index, each of its values is a series."""
    figure, (own,) = axes_for(ax)
    levels = mean.index.unique(0) if mean.index.nlevels > 1 else [None]
    for k, level in enumerate(levels):
        seen, ahead, *limits = (v if level is None else v.xs(level) for v in (past, mean, *bands))
        seen = seen.groupby(level=0).mean().iloc[-max(_PAST * len(ahead), 60) :]
        line(own, seen, color="0.3" if level is None else colour(k), linewidth=0.8)
        for band in limits:
            x = horizontal(own, band.index)
            own.fill_between(x, band.lower, band.upper, color=colour(k), alpha=0.2, linewidth=0)
        name = None if level is None else plain(f"{mean.index.names[0]} = {level}")
        line(own, ahead, color=colour(k), label=name)
    label(own, y=past.name)
    if len(levels) > 1:
        own.legend(frameon=False)
    return figure


def plot_quantiles(curves: pd.DataFrame, points: pd.Series, ax: Any) -> Any:
    """The columns are the levels, in order."""
    figure, (own,) = axes_for(ax)
    dots(own, horizontal(own, points.index), points.to_numpy())
    x, levels = horizontal(own, curves.index), list(curves)
    for low, high in zip(levels[: len(levels) // 2], levels[::-1], strict=False):
        own.fill_between(x, curves[low], curves[high], color=colour(0), alpha=0.15, linewidth=0)
    # Labels keep a line apart, though the curves may meet at their ends.
    room = (
        np.ptp(own.get_ylim())
        * _POINT
        * mpl.rcParams["font.size"]
        * own.figure.dpi
        / own.bbox.height
    )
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
    return figure
