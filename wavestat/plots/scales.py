"""Pictures of some series by scale."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.ticker import LogLocator

from wavestat.core.arrays import Floats
from wavestat.plots.canvas import GREY, axes_for, colour, horizontal, label, legend, line, plain
from wavestat.plots.scalogram import in_columns

if TYPE_CHECKING:
    import xarray as xr


def plot_components(components: xr.DataArray, times: pd.Index, ax: Any) -> Any:
    """A row for each scale, and a column for each variable. Its scales share their limits."""
    names, periods = components["variable"].values, components["period"].values
    figure, axes = axes_for(ax, len(names) * len(periods), len(names))
    if ax is None:
        figure.set_figheight(0.6 + 0.9 * len(periods))
    columns = np.reshape(axes, (len(periods), len(names))).T
    for name, parts, column in zip(names, components.values, columns, strict=True):
        for period, part, own in zip(periods, parts, column, strict=True):
            line(own, pd.Series(part, times), color=colour(0), linewidth=0.8)
            own.set_title(plain(period), loc="right", fontsize="small", pad=2)
        for own in column[:-1]:
            own.set(ylim=1.05 * np.abs(parts[:-1]).max() * np.array([-1, 1]), xlabel="")
            own.tick_params(labelbottom=False)
            own.xaxis.get_offset_text().set_visible(False)
        column[0].set_title(plain(name), loc="left")
    return figure


def plot_by_period(
    tables: Mapping[str, pd.DataFrame], edges: Floats, unit: str, name: str, ax: Any
) -> Any:
    """Each table's estimates, with their intervals."""
    figure, (own,) = axes_for(ax)
    edges = 1 / edges if unit == "Hz" else edges
    for k, (key, rows) in enumerate(tables.items()):
        places = np.sqrt(edges[1:] * edges[:-1]) * 1.06 ** (k - (len(tables) - 1) / 2)
        errors = np.abs([rows.estimate - rows.lower, rows.upper - rows.estimate])
        own.errorbar(
            places, rows.estimate, errors, fmt="o-", ms=4, color=colour(k), label=plain(key)
        )
    own.set(xscale="log", xlim=np.sort(edges[[0, -1]]))
    _mark_periods(own.xaxis, edges)
    label(own, _axis_name(unit), name if len(tables) > 1 else f"{name} of {next(iter(tables))}")
    if len(tables) > 1:
        legend(own)
    if name == "variance":
        _in_logs(own)
    else:
        own.axhline(0, color=GREY, linewidth=0.8)
    return figure


def plot_by_lag(table: pd.DataFrame, names: tuple[str, str], unit: str, ax: Any) -> Any:
    """A panel for each scale: the correlation, with its band, against the lag in this unit."""
    scales = table.groupby(level="scale")
    figure, axes = axes_for(ax, len(scales))
    if ax is None:
        figure.set_figheight(0.9 + 1.0 * len(scales))
    for own, (_, rows) in zip(axes, scales, strict=True):
        rows = rows.sort_values("delay")
        own.fill_between(rows.delay, rows.lower, rows.upper, color=colour(0), alpha=0.2, lw=0)
        own.plot(rows.delay, rows.estimate, color=colour(0), marker="." * (len(rows) < 30))
        own.axhline(0, color=GREY, linewidth=0.8)
        own.axvline(0, color=GREY, linewidth=0.8)
        own.set_title(plain(rows.period.iloc[0]), loc="right", fontsize="small", pad=2)
        own.set_ylim(-1.05, 1.05)
        own.tick_params(labelbottom=own is axes[-1])
    label(axes[len(axes) // 2], y="correlation")
    label(axes[-1], x=f"lag of {names[1]} behind {names[0]}, {unit}")
    return figure


def _axis_name(unit: str) -> str:
    return "frequency, Hz" if unit == "Hz" else f"period, {unit}"


def _in_logs(own: Any) -> None:
    own.set_yscale("log")
    is_narrow = np.ptp(np.log10(own.get_ylim())) < 3
    own.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if is_narrow else (1,)))
    own.yaxis.set_major_formatter("{x:g}")
    own.yaxis.set_minor_formatter("")


def plot_spectra(
    spectra: Mapping[str, Floats], times: pd.Index, edges: Floats, unit: str, ax: Any
) -> Any:
    figure, axes = axes_for(ax, len(spectra))
    edges = 1 / edges if unit == "Hz" else edges
    for (name, spectrum), own in zip(spectra.items(), axes, strict=True):
        cells = in_columns(spectrum[:, 1:])
        x = horizontal(own, times)[np.linspace(0, len(times) - 1, cells.shape[1] + 1).astype(int)]
        mesh = own.pcolormesh(x, edges, cells, vmin=0, cmap="viridis", rasterized=True)
        own.set_yscale("log")
        _mark_periods(own.yaxis, edges)
        label(own, y=_axis_name(unit), title=name)
        figure.colorbar(mesh, ax=own, label="variance")
    return figure


def _mark_periods(axis: Any, edges: Floats) -> None:
    shown = edges[:: len(edges) // 10 + 1]
    axis.set_ticks(shown, [f"{edge:g}" for edge in shown])
    axis.set_ticks([], minor=True)
