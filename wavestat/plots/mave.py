"""Plots of a functional index model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wavestat.plots.canvas import GREY, axes_for, colour, dots, label, legend, plain

if TYPE_CHECKING:
    import xarray as xr

_STYLES = ["-", "--", "-.", ":"]


def plot_directions(directions: xr.DataArray, bands: xr.Dataset | None, name: str, ax: Any) -> Any:
    figure, (own,) = axes_for(ax)
    x = points = directions["point"].to_numpy()
    if points.dtype.kind not in "iufM":
        x = np.arange(len(points))
        ticks = np.linspace(0, len(x) - 1, min(len(x), 4)).round().astype(int)
        own.set_xticks(ticks, [plain(point) for point in points[ticks]])
    own.axhline(0, color=GREY, linewidth=0.6)
    for index, values in enumerate(directions.to_numpy()):
        own.plot(x, values, _STYLES[index % 4], color=colour(index), label=str(index + 1))
        if bands is not None:
            lower, upper = bands["lower"][index], bands["upper"][index]
            own.fill_between(x, lower, upper, color=colour(index), alpha=0.2, linewidth=0)
    own.legend(frameon=False, ncols=4, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    label(own, x=name, y="direction")
    return figure


def plot_indices(
    indices: pd.DataFrame, y: np.ndarray, fitted: np.ndarray, name: str, ax: Any
) -> Any:
    figure, axes = axes_for(ax, indices.shape[1], columns=min(indices.shape[1], 2))
    for number, (own, column) in enumerate(zip(axes, indices, strict=True), 1):
        x = indices[column].to_numpy()
        dots(own, x, y, label="data")
        dots(own, x, fitted, colour(0), label="fitted")
        own.ticklabel_format(axis="x", scilimits=(-2, 4))
        label(own, x=f"index {number}", y=name)
    legend(axes[0])
    return figure


def plot_candidates(table: pd.DataFrame, ax: Any) -> Any:
    figure, (own,) = axes_for(ax)
    null, chosen = table[table.dim == 0], table[table.chosen]
    for index, (level, part) in enumerate(table[table.dim > 0].groupby("level")):
        part = pd.concat([null, part]).groupby("dim").error.min()
        own.plot(part.index, np.sqrt(part), marker=".", color=colour(index), label=f"level {level}")
    style = {"markersize": 12, "fillstyle": "none", "color": GREY, "markeredgewidth": 2}
    own.plot(chosen.dim, np.sqrt(chosen.error), "o", label="chosen", **style)
    own.set_xticks(table.dim.unique())
    if table.error.min() > 0 and table.error.max() > 25 * table.error.min():
        own.set_yscale("log")
    legend(own)
    label(own, x="dimension", y="held-out RMSE")
    return figure
