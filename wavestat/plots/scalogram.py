"""Power and coherence, by period and time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.dates import date2num
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from scipy import ndimage

from wavestat.core.arrays import Floats, Ints, Mask
from wavestat.plots.canvas import axes_for, colour, horizontal, label, plain

_COLUMNS = 1500
_DECADES = 3  # of power, that the colours span
_ARROWS_PER_INCH = 4.5
_COHERENT = 0.5  # where there is no region, weaker cells get no arrow


def period_axis(ax: Any, which: str, unit: str, periods: Floats) -> Floats:
    """Make it a log axis of period, or for "Hz" of frequency; and return the periods' places."""
    places = 1 / periods if unit == "Hz" else periods
    low, high = places.min(), places.max()
    axis = getattr(ax, f"{which}axis")
    ax.set(**{f"{which}scale": "log"})
    if unit in ("Hz", "seconds"):
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
        ticks = np.outer(decades, [1, 2, 5] if high < 1000 * low else [1]).ravel()
    else:
        ticks = 2.0 ** np.arange(np.floor(np.log2(low)), np.log2(high) + 1)
    ticks = ticks[(ticks >= low * (1 - 1e-9)) & (ticks <= high * (1 + 1e-9))]
    ticks = ticks[:: len(ticks) // 11 + 1] if len(ticks) > 2 else np.geomspace(low, high, 3)
    axis.set_ticks(ticks, [f"{float(f'{tick:.4g}'):g}" for tick in ticks])
    axis.set_ticks([], minor=True)
    label(ax, **{which: "frequency, Hz" if unit == "Hz" else f"period, {unit}"})
    return places


def in_columns(cells: Floats) -> Floats:
    """Averaged along the last axis in runs, to no more columns than a page can show."""
    count = cells.shape[-1]
    starts = np.arange(0, count, -(-count // _COLUMNS))
    return np.add.reduceat(cells, starts, axis=-1, dtype=float) / np.diff(np.r_[starts, count])


def plot_average(periods: Floats, values: Floats, unit: str, name: str, ax: Any) -> Any:
    figure, (own,) = axes_for(ax)
    own.plot(period_axis(own, "x", unit, periods), values, color=colour(0))
    own.set_ylim(bottom=0)
    label(own, y=name)
    return figure


@dataclass(frozen=True)
class Scalogram:
    """Cells are by (period, step), with the steps in the gaps too."""

    periods: Floats
    unit: str
    times: pd.Index
    steps: Ints  # of those times
    reliable: Mask
    significant: Mask | None

    def plot_power(self, power: Floats, name: str, ax: Any) -> Any:
        figure, (own,) = axes_for(ax)
        top = power[self.reliable].max(initial=0) or power.max()
        least = max(np.quantile(in_columns(power), 0.05), top / 10**_DECADES)
        mesh = self._draw(own, np.maximum(power, least), norm=LogNorm(least, top))[0]
        figure.colorbar(mesh, ax=own, label="power")
        label(own, title=name)
        return figure

    def plot_coherence(
        self, coherence: Floats, coherency: Floats, names: Sequence[str], ax: Any
    ) -> Any:
        figure, (own,) = axes_for(ax)
        mesh, x, y = self._draw(own, coherence, vmin=0, vmax=1)
        figure.colorbar(mesh, ax=own, label="squared coherence")
        label(own, title=" and ".join(names))
        regions = self.significant if np.any(self.significant) else None
        shown = self.reliable & (coherence > _COHERENT) if regions is None else regions
        counts = np.maximum(_ARROWS_PER_INCH * own.bbox.size / own.figure.dpi, 2).astype(int)
        columns, rows = (
            np.unique(((np.arange(count) + 0.5) * len(places) / count).astype(int))
            for count, places in zip(counts, (x, y), strict=True)
        )
        row, column = np.nonzero(shown[np.ix_(rows, columns)])
        row, column = rows[row], columns[column]
        if regions is not None:  # a patch that the grid missed gets an arrow of its own
            patches, count = ndimage.label(shown)
            boxes = ndimage.find_objects(patches)
            missed = np.setdiff1d(np.arange(1, count + 1), patches[row, column])
            more = np.reshape([_middle(patches, own, boxes) for own in missed], (-1, 2)).astype(int)
            row, column = np.r_[row, more[:, 0]], np.r_[column, more[:, 1]]
        turns = np.sign(coherency[row, column])
        size = {"scale": 1.4 * _ARROWS_PER_INCH, "scale_units": "inches", "units": "inches"}
        own.quiver(x[column], y[row], turns.real, turns.imag, pivot="middle", width=0.014, **size)
        _add_key(own, names)
        return figure

    def _draw(self, ax: Any, cells: Floats, **colours: Any) -> tuple[Any, Floats, Floats]:
        x = horizontal(ax, self.times)
        x = np.interp(
            np.arange(cells.shape[1]), self.steps, date2num(x) if x.dtype.kind == "M" else x
        )
        y, middles = period_axis(ax, "y", self.unit, self.periods), in_columns(x)
        mesh = ax.pcolormesh(middles, y, in_columns(cells), rasterized=True, **colours)
        clear = in_columns(self.reliable)
        ax.contourf(middles, y, clear, [-1, 0.5], colors="white", alpha=0.6)
        if self.significant is not None and self.significant.any():
            # With a border of zeros, so that a patch at the frame is closed.
            inside = np.pad(in_columns(self.significant) > 0, 1)
            framed = np.pad(middles, 1, "edge"), np.pad(y, 1, "edge")
            outline = ax.contour(*framed, inside, [0.5], colors="black", linewidths=1.1)
            outline.set_path_effects([withStroke(linewidth=2.4, foreground="white")])
        ax.set(xlim=x[[0, -1]], ylim=(y.min(), y.max()))
        return mesh, x, y


def _middle(patches: Ints, number: int, boxes: list[tuple[slice, slice]]) -> Ints:
    box = boxes[number - 1]
    cells = np.argwhere(patches[box] == number)
    nearest = np.abs(cells - cells.mean(axis=0)).sum(axis=1).argmin()
    return cells[nearest] + [box[0].start, box[1].start]


def _add_key(ax: Any, names: Sequence[str]) -> None:
    words = {
        "right": "in phase",
        "left": "opposed",
        "up": f"{plain(names[0])} leads",
        "down": f"{plain(names[1])} leads",
    }
    marks = [
        Line2D([], [], ls="", marker=rf"$\{way}arrow$", ms=9, color="k", mew=0) for way in words
    ]
    inches = ax.bbox.size / ax.figure.dpi
    ax.legend(
        marks,
        words.values(),
        loc="upper center",
        bbox_to_anchor=(0.5, -0.55 / inches[1]),
        ncols=4 if inches[0] > 4.5 else 2,
        frameon=False,
        fontsize="small",
        handletextpad=0.1,
        columnspacing=1,
    )
