"""The plots of a regression."""

from __future__ import annotations

from typing import Any

import numpy as np

from wavestat.core.errors import InputError
from wavestat.progress import shows_progress
from wavestat.results import panels, tables
from wavestat.results.base import check_alpha
from wavestat.results.estimates import Estimates

_PLACES = 200  # at least, along a difference


def of_smooth(smooth: Any, name: str) -> Any:
    if not hasattr(type(smooth), name):
        raise InputError(f"{name} is for a curve, and {smooth.label} is a surface. See its band().")
    return getattr(smooth, name)


class RegressionPlots(Estimates):
    @shows_progress("Plotting")
    def plot(
        self,
        ax: Any = None,
        *,
        alpha: float = 0.05,
        simultaneous: bool = False,
        changepoints: bool | str = False,
        points: bool | None = None,
        scale: str | None = None,
        slices: Any = None,
    ) -> Any:
        """Draw each smooth with its band, over the data or the partial residuals.

        `ax` is an Axes, or one for each smooth term. `changepoints` marks the changes of that kind
        ("jump" or True, "bend", "any") at level `alpha`, with their intervals. A surface is a
        map, or with `slices` curves through it, as in `SurfaceResults.plot`. Returns the figure.

        By default no points may flatten the curve: far ones are beyond the axes, and very noisy
        ones give way to the means of bins. ``points=True`` shows all, and False only a rug.
        ``scale="response"`` draws each curve on the scale of y, with the other terms at their
        means; "link" draws it centred.
        """
        from wavestat.plots.canvas import axes_for, is_one_column
        from wavestat.plots.curves import plot_panels

        if not self.curves:
            self._need_a_smooth()
        kind = "jump" if changepoints is True else changepoints or None
        drawn = panels.curve_panels(
            self._parts, check_alpha(alpha), simultaneous, kind, points, scale
        )
        if not (sheets := self._parts.sheets) and not self.curves:
            return plot_panels(drawn, ax)
        count = len(drawn) + len(sheets) + len(self.curves)
        figure, axes = axes_for(ax, count, 1 if is_one_column() else min(count, 2))
        if drawn:
            plot_panels(drawn, axes[: len(drawn)])
        for named, own in zip(sheets, axes[len(drawn) :], strict=False):
            self.smooths[named.label].plot(own, slices=slices, alpha=alpha)
        for curve, own in zip(self.curves.values(), axes[len(drawn) + len(sheets) :], strict=True):
            curve.plot(own, alpha=alpha, simultaneous=simultaneous)
        return figure

    def plot_difference(
        self,
        first: Any,
        second: Any,
        ax: Any = None,
        *,
        term: str | None = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
    ) -> Any:
        """Draw `difference`, shaded where its band leaves out zero. Returns the figure.

        If the factor is also a linear term, that has the difference of levels, and this is the
        difference of shapes. To claim every shaded stretch at once, pass ``simultaneous=True``.
        """
        from wavestat.plots.curves import plot_difference

        levels, parts = (first, second), self._parts
        ends = tables.difference_table(parts, levels, None, term, check_alpha(alpha), False).index
        smooth, fitted = list(parts.smooths())[tables.term_with_levels(parts, term)]
        if len(ends) < _PLACES and ends.dtype.kind == "f":
            ends = np.union1d(ends, np.linspace(ends[0], ends[-1], _PLACES))
        band = tables.difference_table(parts, levels, ends, term, alpha, simultaneous)
        name = f"{panels.bare(smooth.by)} {first} minus {second}"
        return plot_difference(band, name + ",\neach less its own mean" * fitted.frees_levels, ax)

    def plot_coefs(self, ax: Any = None) -> Any:
        """Draw each curve's coefficients by level and location. Returns the figure."""
        return self._plot_each("plot_coefs", ax)

    def plot_peaks(self, ax: Any = None, *, alpha: float = 0.05, dips: bool = False) -> Any:
        """Draw each curve's data, baseline and numbered peaks. Returns the figure."""
        from wavestat.plots.canvas import axes_for

        self._need_a_smooth()
        draws = [of_smooth(smooth, "plot_peaks") for smooth in self.smooths.values()]
        figure, axes = axes_for(ax, len(draws))
        for draw, own in zip(draws, axes, strict=True):
            draw(own, alpha=alpha, dips=dips)
        return figure

    def plot_tuning(self, ax: Any = None) -> Any:
        """Draw the criterion that tuned each curve, with the choice marked. Returns the figure."""
        return self._plot_each("plot_tuning", ax)

    @shows_progress("Plotting")
    def plot_diagnostics(self, ax: Any = None) -> Any:
        """Draw residuals along t, their size, their autocorrelation and a normal quantile plot.

        They are what the fitted noise leaves; for a GLM, randomised quantile residuals. `ax` is
        four Axes, or one to divide into four. Returns the figure.
        """
        from wavestat.plots.diagnostics import plot_residuals

        return plot_residuals(panels.residual_panel(self._parts), ax)

    def _need_a_smooth(self) -> None:
        if not self.smooths:
            raise InputError("This fit has no smooth to draw. Use plot_diagnostics().")

    def _plot_each(self, method: str, ax: Any) -> Any:
        from wavestat.plots.canvas import axes_for, label

        self._need_a_smooth()
        figure, axes = axes_for(ax, len(self.smooths))
        for smooth, own in zip(self.smooths.values(), axes, strict=True):
            of_smooth(smooth, method)(own)
            if len(axes) > 1:
                label(own, title=smooth.label)
        return figure
