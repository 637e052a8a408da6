"""Plots of the effects on a curve."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wavestat.core.errors import InputError
from wavestat.plots.canvas import GREY, axes_for, colour, horizontal, label, legend, plain

_MOST_IN_A_COLUMN = 3
_REGION = "#F0E442"


class Panel(NamedTuple):
    title: str
    curves: Mapping[str, tuple[pd.DataFrame, pd.DataFrame]]  # pointwise and simultaneous bands
    regions: pd.DataFrame | None
    pvalue: float | None
    alpha: float


def plot_effects(panels: Sequence[Panel], response: str | None, ax: Any) -> Any:
    if not panels:
        raise InputError("terms= is empty. Name a term, or leave it out to draw them all.")
    figure, axes = axes_for(ax, len(panels), columns=1 + (len(panels) > _MOST_IN_A_COLUMN))
    lines = [_draw(own, panel) for own, panel in zip(axes, panels, strict=True)]
    for own, panel in zip(axes, panels, strict=True):
        label(own, y=response if panel.title == "Intercept" and response else "effect")
    keys = {text: key for own in axes for key, text in _keys(own) if text in _shared(panels[0])}
    if ax is None:
        style = {"frameon": False, "fontsize": "small"}
        figure.legend(keys.values(), keys, loc="outside lower center", ncols=3, **style)
    else:
        lines[0] |= keys
    for own, named in zip(axes, lines, strict=True):
        legend(own, named)
    return figure


def _keys(ax: Any) -> list[tuple[Any, str]]:
    return list(zip(*ax.get_legend_handles_labels(), strict=True))


def _shared(panel: Panel) -> tuple[str, str, str]:
    """The labels that mean the same in every panel."""
    level = plain(f"{100 * (1 - panel.alpha):g}%")
    return f"{level} simultaneous", f"{level} pointwise", "region"


def _draw(ax: Any, panel: Panel) -> dict[str, Any]:
    """Returns the lines by their names, if there are several to tell apart."""
    points = next(iter(panel.curves.values()))[0].index
    x, is_single = _positions(ax, points), len(panel.curves) == 1
    wide, narrow, region = _shared(panel)
    ax.axhline(0, color=GREY, linewidth=0.6)
    lines = []
    for index, (pointwise, whole) in enumerate(panel.curves.values()):
        shade = {"color": colour(index), "linewidth": 0}
        ax.fill_between(
            x, whole.lower, whole.upper, alpha=0.15, label=None if index else wide, **shade
        )
        if is_single:
            ax.fill_between(x, pointwise.lower, pointwise.upper, alpha=0.25, label=narrow, **shade)
        lines += ax.plot(x, pointwise.estimate.to_numpy(), color=colour(index))
    if panel.regions is not None:
        # A region reaches half way to the next point, so that one of a single point shows.
        edges = np.concatenate([x[:1], x[:-1] + np.diff(x) / 2, x[-1:]])
        starts, ends = (points.get_indexer(panel.regions[side]) for side in ("start", "end"))
        style = {"color": _REGION, "alpha": 0.4, "linewidth": 0, "zorder": 0, "label": region}
        for start, end in zip(starts, ends, strict=True):
            ax.axvspan(edges[start], edges[end + 1], **style)
    ax.margins(x=0)
    # A coefficient's name says which level is compared with which.
    title = next(iter(panel.curves)) if is_single else panel.title
    if panel.pvalue is not None and not np.isnan(panel.pvalue):
        title += f" (p = {panel.pvalue:.2g})"
    label(ax, title=title)
    return {} if is_single else dict(zip(map(plain, panel.curves), lines, strict=True))


def _positions(ax: Any, points: pd.Index) -> np.ndarray:
    if points.dtype.kind in "iufmM":
        return horizontal(ax, points)
    ticks = np.linspace(0, len(points) - 1, min(len(points), 6)).round().astype(int)
    ax.set_xticks(ticks, [plain(point) for point in points[ticks]])
    label(ax, x=points.name)
    return np.arange(len(points))
