"""What all plots share: axes, colours, labels, and thinning a long series for the screen."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd

from wavestat.core.errors import InputError

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
_PALETTE = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442"]
_COLUMN_WIDTH = 5  # inches
_COLUMNS = 2000
_MOST_DOTS = 20_000
_LETTER_WIDTH = 0.55  # of the font's size
_FEWEST_LETTERS = 16  # to a line
_KEY_LETTERS = 4  # as wide as a legend's mark and its spaces
GREY = "0.55"


def is_one_column() -> bool:
    """Whether the user has set figures to the width of a journal's column, which they must keep."""
    return bool(mpl.rcParams["figure.figsize"][0] <= _COLUMN_WIDTH)


def axes_for(ax: Any, count: int = 1, columns: int = 1) -> tuple[Any, list[Any]]:
    """The figure and `count` axes: new ones, those given, or the one given divided up."""
    rows = -(-count // columns)
    if ax is None:
        import matplotlib.pyplot as plt

        width, height = mpl.rcParams["figure.figsize"]
        size = (
            width * (1 if is_one_column() else max(1, 0.6 * columns)),
            height * max(1, 0.55 * rows) * (0.65 if rows < columns else 1),
        )
        figure = plt.figure(figsize=size, layout="constrained")
        return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    axes = list(np.ravel(ax))
    if not axes or not all(hasattr(own, "get_subplotspec") for own in axes):
        raise InputError(f"ax= takes matplotlib's Axes, or a list of them, and not {ax!r}.")
    figure = axes[0].figure
    if len(axes) == 1 < count and axes[0].get_subplotspec() is not None:
        cells = axes[0].get_subplotspec().subgridspec(rows, columns, hspace=0.4, wspace=0.35)
        axes[0].set_axis_off()
        axes = [figure.add_subplot(cells[k]) for k in range(count)]
    if len(axes) != count:
        raise InputError(f"This plot has {count} panels, and ax= holds {len(axes)} axes.")
    return figure, axes


def colour(index: int) -> Any:
    """From the user's colour cycle if they have set one."""
    cycle = mpl.rcParams["axes.prop_cycle"]
    is_default = cycle == mpl.rcParamsDefault["axes.prop_cycle"]
    colours = _PALETTE if is_default else cycle.by_key().get("color", _PALETTE)
    return colours[index % len(colours)]


def plain(text: object) -> str:
    """The text, protected from being read as mathematics or LaTeX."""
    special = r"([$%&#_{}])" if mpl.rcParams["text.usetex"] else r"(\$)"
    return re.sub(special, r"\\\1", str(text))


def label(ax: Any, x: object = None, y: object = None, title: object = None) -> None:
    """A text that is longer than its side of the axes is broken into lines."""
    for setter, text, side, size in (
        (ax.set_xlabel, x, ax.bbox.width, "axes.labelsize"),
        (ax.set_ylabel, y, ax.bbox.height, "axes.labelsize"),
        (ax.set_title, title, ax.bbox.width, "axes.titlesize"),
    ):
        if text is not None:
            room = max(_letters(ax, side, size), _FEWEST_LETTERS)
            lines = (
                textwrap.fill(own, room, break_on_hyphens=False) for own in str(text).split("\n")
            )
            setter(plain("\n".join(lines)))
    if title is not None:
        _raise_title(ax)


def legend(ax: Any, keys: Mapping[str, Any] | None = None) -> None:
    """Above the axes, where it covers no data, in as many columns as fit. A title moves up.

    `keys` has the artists by their names; by default, all that have a label.
    """
    marks, names = ax.get_legend_handles_labels() if keys is None else ([*keys.values()], [*keys])
    if not names:
        return
    widest = max(map(len, names)) + _KEY_LETTERS
    columns = max(_letters(ax, ax.bbox.width, "legend.fontsize") // widest, 1)
    place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.2, "borderpad": 0}
    spaces = {"handlelength": 1.2, "handletextpad": 0.4, "labelspacing": 0.2, "columnspacing": 1}
    ax.legend(marks, names, frameon=False, ncols=columns, **place, **spaces)
    _raise_title(ax)


def _raise_title(ax: Any) -> None:
    """Clear of a legend that stands above the axes."""
    if ax.get_title() and (key := ax.get_legend()) is not None:
        above = max(key.get_window_extent().y1 - ax.bbox.y1, 0) * 72 / ax.figure.dpi
        ax.set_title(ax.get_title(), pad=mpl.rcParams["axes.titlepad"] + above)


def _letters(ax: Any, pixels: float, size: Any) -> int:
    """About how many fit in this length."""
    from matplotlib.font_manager import FontProperties

    points = FontProperties(size=mpl.rcParams[size]).get_size_in_points()
    return int(pixels * 72 / ax.figure.dpi / (_LETTER_WIDTH * points))


def horizontal(ax: Any, index: pd.Index) -> Any:
    """Label the x axis for this index, and return its values as matplotlib wants them."""
    import matplotlib.dates as dates

    name = index.name
    if isinstance(index, pd.DatetimeIndex):
        # Unlike its numbers, matplotlib's dates take no notice of how wide the axes are.
        room = int(np.clip(ax.xaxis.get_tick_space(), 5, 11))
        locator = dates.AutoDateLocator(index.tz, minticks=max(room // 2 - 1, 2), maxticks=room)
        ax.xaxis.axis_date(index.tz)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=index.tz))
        index = index if index.tz is None else index.tz_convert(None)
    elif isinstance(index, pd.TimedeltaIndex):
        # The first series on an axis sets its unit.
        found = re.search(r"\((days|hours|minutes|seconds)\)$", ax.get_xlabel())
        units = ("days", "hours", "minutes")
        fitting = [unit for unit in units if abs(index).max() >= pd.Timedelta(**{unit: 3})]
        unit = found[1] if found else [*fitting, "seconds"][0]
        index, name = index / pd.Timedelta(**{unit: 1}), f"{name} ({unit})"
    label(ax, x=name)
    return index.to_numpy()


def outline(values: np.ndarray, columns: int = _COLUMNS) -> np.ndarray:
    """The positions that keep a long series' shape: the lowest and highest of each stretch."""
    size = len(values) // columns
    if size < 4:
        return np.arange(len(values))
    starts = np.append(np.arange(0, len(values) - size, size), len(values) - size)
    stretches = np.lib.stride_tricks.sliding_window_view(values, size)[starts]
    extremes = starts + np.array([stretches.argmin(axis=1), stretches.argmax(axis=1)])
    return np.union1d(extremes, [0, len(values) - 1])


def dots(ax: Any, x: np.ndarray, y: np.ndarray, color: Any = GREY, **style: Any) -> None:
    """A scatter that stays quick: past a limit, an even sample and every extreme."""
    if len(y) > _MOST_DOTS:
        shown = np.union1d(np.arange(0, len(y), len(y) // _MOST_DOTS + 1), outline(y))
        x, y = x[shown], y[shown]
    # Dots shrink with their panel, as in a journal's column, so that the band shows through.
    inches = np.sqrt(ax.bbox.width * ax.bbox.height) / ax.figure.dpi
    size = np.clip(21 * inches / np.sqrt(len(y) + 1), 1.3, 1.5 + 0.7 * inches)
    alpha = 0.7 if len(y) < 3000 else 0.35
    ax.plot(
        x,
        y,
        "o",
        color=color,
        ms=size,
        mew=0,
        alpha=alpha,
        rasterized=len(y) > 3000,
        zorder=1,
        **style,
    )


def line(ax: Any, series: pd.Series, **style: Any) -> None:
    series = series.iloc[outline(series.to_numpy())]
    ax.plot(horizontal(ax, series.index), series.to_numpy(), **style)
