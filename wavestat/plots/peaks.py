"""A curve's data, with its baseline and its numbered peaks."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from wavestat.plots.canvas import axes_for, colour, horizontal, label, line, outline

_FONT = 8  # points


def plot_peaks(table: pd.DataFrame, name: str, title: str | None, dips: bool, ax: Any) -> Any:
    """The table has `y`, the baseline's band, and the `peak` that runs on from each row, or 0."""
    figure, (own,) = axes_for(ax)
    x, y, base = horizontal(own, table.index), table.y.to_numpy(), table.estimate.to_numpy()
    line(own, table.y, color="0.25", linewidth=0.6, label="data", zorder=3)
    line(own, table.estimate, color=colour(1), linewidth=1.2, label="baseline", zorder=4)
    own.margins(y=0.1)
    own.set_ylim(own.get_ylim())  # a wide band must not flatten the peaks
    shown = outline(table.upper.to_numpy())
    band = table.lower.iloc[shown], table.upper.iloc[shown]
    own.fill_between(x[shown], *band, color=colour(1), alpha=0.25, linewidth=0, zorder=2)
    numbers, tops = table.peak.to_numpy(), dict[int, int]()
    heights = (base - y) if dips else (y - base)
    edges = np.flatnonzero(np.diff(numbers, prepend=-1, append=-1))
    for first, last in pairwise(edges):
        if number := int(numbers[first]):
            rows = first + outline(y[first : last + 1])
            shade = colour(0 if number % 2 else 2)
            own.fill_between(x[rows], base[rows], y[rows], color=shade, alpha=0.45, linewidth=0)
            own.axvspan(x[rows[0]], x[rows[-1]], color=shade, alpha=0.08, linewidth=0, zorder=0)
            top = rows[heights[rows].argmax()]
            tops[number] = max(top, tops.get(number, top), key=lambda row: heights[row])
    label(own, y=name, title=title)
    own.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)
    if title is not None:
        own.set_title(own.get_title(), loc="left")
        own.set_title("")
    _number(own, x, y, sorted(tops.items(), key=lambda item: -heights[item[1]]), dips)
    return figure


def _number(ax: Any, x: Any, y: Any, tops: list[tuple[int, int]], dips: bool) -> None:
    """From the highest peak down, leaving out a number that would cover another."""
    ax.get_xlim()  # settles the limits, which the transform needs
    taken = np.empty((0, 2))
    for number, row in tops:
        place = ax.transData.transform((ax.convert_xunits(x[row]), y[row])) * 72 / ax.figure.dpi
        room = _FONT * np.array([0.65 * len(str(number)), 1])
        if not np.all(np.abs(taken - place) < room, axis=1).any():
            taken = np.vstack([taken, place])
            ax.annotate(
                str(number),
                (x[row], y[row]),
                (0, -2 if dips else 2),
                textcoords="offset points",
                ha="center",
                va="top" if dips else "bottom",
                fontsize=_FONT,
                zorder=5,
            )
