"""Pictures of a surface: a map, or slices through it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wavestat.plots.canvas import axes_for, colour, horizontal, label, legend, plain


def plot_map(values: pd.DataFrame, name: str, is_isotropic: bool, ax: Any) -> Any:
    """The surface is centred, so its colours part at zero. Grey is far from the data."""
    from matplotlib.colors import CenteredNorm

    figure, (own,) = axes_for(ax)
    x, y = horizontal(own, values.columns), values.index
    y = y / pd.Timedelta(days=1) if isinstance(y, pd.TimedeltaIndex) else y
    known = np.ma.masked_invalid(values)
    filled = own.contourf(x, y, known, levels=12, cmap="RdBu_r", norm=CenteredNorm())
    own.contour(filled, colors="0.2", linewidths=0.3, linestyles="solid")
    own.set_facecolor("0.85")
    if is_isotropic and values.columns.dtype.kind == y.dtype.kind == "f":
        own.set_aspect("equal")
    label(own, y=values.index.name)
    figure.colorbar(filled, ax=own, label=plain(name))
    return figure


def plot_slices(tables: Mapping[str, pd.DataFrame], name: str, ax: Any) -> Any:
    figure, (own,) = axes_for(ax)
    for k, (held, table) in enumerate(tables.items()):
        x = horizontal(own, table.index)
        own.fill_between(x, table.lower, table.upper, color=colour(k), alpha=0.2, linewidth=0)
        own.plot(x, table.estimate, color=colour(k), label=plain(held))
    label(own, y=name)
    legend(own)
    return figure
