"""The results of `WaveletScales`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wavestat.core.arrays import Floats
from wavestat.core.errors import InputError, unknown
from wavestat.core.scales.fit import ScalesFit
from wavestat.formula.clock import Clock
from wavestat.formula.model_frame import ModelFrame
from wavestat.results.base import Results, check_alpha, critical_value

if TYPE_CHECKING:
    import xarray as xr
    from statsmodels.iolib.summary import Summary


def variable_names(design: ModelFrame) -> list[str]:
    """The response first, if there is one."""
    return [*(expression.label for expression in design.code.response), *design.linear.names]


class ScalesResults(Results):
    """Some series by scale. Scale 1 is the finest.

    Estimates leave out the coefficients that touch an end or a gap. In each table, ``period`` is
    the scale's band of periods, and ``count`` how many coefficients remain.

    Examples
    --------
    >>> import wavestat as ws
    >>> fit = ws.WaveletScales("~ volume", ws.datasets.load("nile"), along="year").fit()
    >>> fit.variance()["count"].tolist()
    [93, 79, 51]
    """

    _model = "scales"
    _record: ScalesFit

    def __repr__(self) -> str:
        return f"<ScalesResults {self.formula!r}: nobs {self.nobs}, {len(self.periods)} scales>"

    @cached_property
    def _clock(self) -> Clock:
        return Clock.of(self._design)

    @property
    def _names(self) -> pd.Index:
        return pd.Index(variable_names(self._design), name="variable")

    @property
    def periods(self) -> pd.Series:
        """Each scale's band of periods, in the units of ``along``."""
        count = self._record.transform.scales
        scales = pd.RangeIndex(1, count + 1, name="scale")
        return pd.Series(self._clock.periods(count), scales, name="period")

    @property
    def components(self) -> xr.DataArray:
        """The parts of each series, by (variable, scale, time). Their sum over scale is the data.

        The last scale, "smooth", has all that is slower. Near an end or a gap they rest on
        reflecting the series, or on bridging it by a line.
        """
        scales = pd.Index([*self.periods.index, "smooth"])
        return self._cube(self._record.components(), scales, [*self.periods, "slower"])

    def variance(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each (variable, scale). ``share`` is of the sum over the scales."""
        from scipy.special import chdtri

        estimate, df, count = np.moveaxis(self._record.variances, -1, 0)
        tail = check_alpha(alpha) / 2
        lower, upper = (estimate * df / chdtri(df, level) for level in (tail, 1 - tail))
        share = estimate / (estimate.sum(axis=1, keepdims=True) + 1e-300)
        columns = {"estimate": estimate, "lower": lower, "upper": upper, "share": share}
        return self._table(self._names, columns, count)

    def correlation(self, a: str, b: str, lag: int = 0, *, alpha: float = 0.05) -> pd.DataFrame:
        """At each scale, the correlation of `a` with `b` as it is `lag` steps later."""
        if not isinstance(lag, Integral):
            raise InputError(f"lag is a whole number of steps, not {lag!r}.")
        estimate, se, count = self._record.correlations(*map(self._number, (a, b)), int(lag)).T
        centre, margin = np.arctanh(estimate * (1 - 1e-15)), critical_value(alpha) * se
        limits = {"lower": np.tanh(centre - margin), "upper": np.tanh(centre + margin)}
        return self._table(pd.Index([a]), {"estimate": estimate, **limits}, count).droplevel(0)

    def slopes(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The regression at each scale: a row for each (term, scale).

        A row is NaN if its scale has too few coefficients, or terms that are collinear in it.
        """
        if self._record.slopes is None:
            raise InputError('Slopes need a response. Fit a formula such as "y ~ x".')
        estimate, se, df, count = self._record.slopes().transpose(1, 2, 0)
        margin = critical_value(alpha, df) * se
        limits = {"lower": estimate - margin, "upper": estimate + margin}
        terms = self._names[1:].rename("term")
        return self._table(terms, {"estimate": estimate, "se": se, **limits}, count)

    def memory(self, finest: int | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """The fractional order d of each variable: 0 for short memory, and 1 for a random walk.

        It comes from how the variance grows with the scale, from the `finest` on. By default that
        is the first whose periods exceed n^0.35. If short-term correlation reaches further, d is
        too high: name a coarser one. With a single scale it is NaN.
        """
        count = len(self.periods)
        if finest is not None and not (isinstance(finest, Integral) and 1 <= finest < count):
            raise InputError(f"finest must be a scale below the last, {count}, not {finest!r}.")
        finest = finest or self._record.finest_for_memory()
        estimate, se = self._record.memories(finest).T
        margin = critical_value(alpha) * se
        limits = {"lower": estimate - margin, "upper": estimate + margin}
        return pd.DataFrame(
            {"estimate": estimate, "se": se, **limits, "finest": finest}, self._names
        )

    def spectrum(self) -> xr.DataArray:
        """The evolutionary wavelet spectrum: each scale's part of the variance at each time.

        It is corrected for leakage between scales, and never negative. Beyond the coefficients that
        touch no end, it holds still.
        """
        return self._cube(self._record.spectrum(), self.periods.index, list(self.periods))

    def stationarity(self) -> pd.DataFrame:
        """For each variable, a test that no scale's variance changes, and its strongest evidence.

        The columns are those of `variance_changes`. They are NaN if the series is too short.
        """
        strongest = self._contrasts().groupby(level="variable", sort=False).head(1)
        return strongest.reindex(self._names)

    def variance_changes(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The windows in which a scale's variance changes, strongest first.

        From ``location`` to ``end``, the variance is ``ratio`` times that from ``start`` to
        ``location``. Each ``pvalue`` allows for all the windows and scales of its variable.
        """
        table = self._contrasts()
        return table[table.pvalue <= check_alpha(alpha)]

    def summary(self, alpha: float = 0.05) -> Summary:
        """The tables for a report, as a statsmodels ``Summary``: text, HTML or LaTeX."""
        from wavestat.results.scales_summary import summarise

        slopes = None if self._record.slopes is None else self.slopes(alpha=alpha)
        about = self.formula, self.nobs, self._dropped_note(), self._record.wavelet
        tables = self.variance(alpha=alpha), slopes, self.memory(alpha=alpha), self.stationarity()
        return summarise(*about, *tables, alpha)

    def plot(self, ax: Any = None, *, variable: str | None = None) -> Any:
        """Draw the components of every variable, or of one. Returns the figure."""
        from wavestat.plots.scales import plot_components

        names = self._names if variable is None else self._names[[self._number(variable)]]
        return plot_components(self.components.sel(variable=names), self._clock.times, ax)

    def plot_variance(self, ax: Any = None, *, alpha: float = 0.05) -> Any:
        """Draw variance against period, on log axes, with its intervals. Returns the figure."""
        return self._plot_by_period(self.variance(alpha=alpha), "variance", ax)

    def plot_correlation(
        self, a: str, b: str, lag: int = 0, ax: Any = None, *, alpha: float = 0.05
    ) -> Any:
        """Draw `correlation` against period, with its intervals. Returns the figure."""
        table = pd.concat({f"{a} and {b}": self.correlation(a, b, lag, alpha=alpha)})
        return self._plot_by_period(table, "correlation", ax)

    def plot_slopes(self, ax: Any = None, *, alpha: float = 0.05) -> Any:
        """Draw `slopes` against period, with their intervals. Returns the figure."""
        return self._plot_by_period(self.slopes(alpha=alpha), "slope", ax)

    def _plot_by_period(self, table: pd.DataFrame, name: str, ax: Any) -> Any:
        from wavestat.plots.scales import plot_by_period

        tables = {key: table.loc[key] for key in table.index.unique(0)}
        return plot_by_period(tables, self._edges, self._clock.unit, name, ax)

    def plot_spectrum(self, ax: Any = None) -> Any:
        """Draw each spectrum, as a picture of period against time. Returns the figure."""
        from wavestat.plots.scales import plot_spectra

        spectra = dict(zip(self._names, self._record.spectra(), strict=True))
        steps = np.linspace(0, self._clock.steps[-1], self._record.spectra().shape[-1])
        return plot_spectra(spectra, self._clock.near(steps), self._edges, self._clock.unit, ax)

    def _sentences(self) -> Iterable[str]:
        yield (
            f"Each series was split into {len(self.periods)} scales, from periods of "
            f"{self.periods.iloc[0]} to those of {self.periods.iloc[-1]}, by the maximal overlap "
            f"transform in the {self._record.wavelet} wavelet (Percival and Walden, 2000)."
        )
        yield "Estimates leave out the coefficients that touch an end or a gap."
        if self._record.slopes is not None:
            yield "Slopes are those of least squares on each scale's coefficients."
        yield "Intervals allow for correlated coefficients, and for long tails."

    @property
    def _edges(self) -> Floats:
        return self._clock.edges(len(self.periods))

    def _number(self, name: str) -> int:
        if name not in self._names:
            raise unknown("variable", name, self._names)
        return int(self._names.get_loc(name))

    def _table(self, names: pd.Index, columns: dict[str, Floats], count: Floats) -> pd.DataFrame:
        index = pd.MultiIndex.from_product([names, self.periods.index])
        table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
        return table.assign(period=[*self.periods] * len(names), count=count.ravel().astype(int))

    def _cube(self, values: Floats, scales: pd.Index, periods: Sequence[str]) -> xr.DataArray:
        import xarray as xr

        times = self._clock.times.to_flat_index()
        labels = {"variable": self._names, "scale": scales, "time": times}
        coords = {name: own.rename(name) for name, own in labels.items()}
        return xr.DataArray(values, coords, list(coords)).assign_coords(period=("scale", periods))

    def _contrasts(self) -> pd.DataFrame:
        each = [own[:, np.argsort(own[-1], kind="stable")] for own in self._record.contrasts()]
        scale, *places, ratio, pvalue = np.hstack(each)
        times = dict(zip(["start", "location", "end"], map(self._clock.near, places), strict=True))
        periods = self.periods[scale.astype(int)].to_numpy()
        columns = {"pvalue": pvalue, "scale": scale.astype(int), "period": periods, **times}
        index = self._names.repeat([own.shape[1] for own in each])
        return pd.DataFrame({**columns, "ratio": ratio}).set_axis(index)
