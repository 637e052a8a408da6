"""The criteria that tune a smooth."""

from __future__ import annotations

from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd

from wavestat.plots.canvas import GREY, axes_for, colour, label, legend


def plot_criterion(table: pd.DataFrame, name: str, rule: str, has_lambda: bool, ax: Any) -> Any:
    figure, (own,) = axes_for(ax)
    if "level" in table:
        # Levels are ordered, so they take a ramp. Their criteria differ too much to share a scale.
        groups = list(table.groupby("level"))
        shades = mpl.colormaps["viridis"](np.linspace(0, 0.9, len(groups)))
        for (level, part), shade in zip(groups, shades, strict=True):
            scaled = (part.criterion - part.criterion.min()) / (np.ptp(part.criterion) or 1.0)
            own.plot(part.threshold, scaled, color=shade, label=str(level))
            own.plot(part.threshold[part.chosen], scaled[part.chosen], "o", color=shade)
        own.legend(title="level", frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
        name += " (each level scaled from 0 to 1)"
    else:
        chosen = table[table.chosen]
        own.plot(table.threshold, table.criterion, color=colour(0))
        own.plot(chosen.threshold, chosen.criterion, "o", color=colour(1), label="chosen")
        legend(own)
    if rule == "linear":
        own.set_xscale("log")
    label(own, x="threshold" if has_lambda else "multiple of the rule's constant", y=name)
    return figure


def plot_blend(table: pd.DataFrame, ax: Any) -> Any:
    figure, (own,) = axes_for(ax)
    rows = np.arange(len(table))[::-1]
    shades = [
        colour(1) if row.chosen else colour(0) if row.weight > 0 else GREY
        for row in table.itertuples()
    ]
    own.scatter(table.criterion, rows, c=shades, zorder=2)
    names = [f"{row.member}, weight {row.weight:.2f}" for row in table.itertuples()]
    own.set_yticks(rows, [*names[:-1], "blend"])
    own.grid(axis="y", linewidth=0.4)
    label(own, x="estimated risk (SURE)", y="member")
    return figure
