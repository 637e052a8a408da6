"""The results of `WaveletScales`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence, Sized
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wavestat.core.arrays import Floats
from wavestat.core.errors import InputError, unknown
from wavestat.core.scales.fit import ScalesFit
from wavestat.core.scales.stationarity import Change
from wavestat.formula.clock import Clock
from wavestat.formula.model_frame import ModelFrame
from wavestat.limits import check_limit
from wavestat.results.base import Results, check_alpha, critical_value
from wavestat.results.scales_power import WaveletCoherence, WaveletPower
from wavestat.results.scales_time import clock_of, drawable, in_hertz, with_smooth

if TYPE_CHECKING:
    import xarray as xr
    from statsmodels.iolib.summary import Summary

_MOST_LAGS = 100_000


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
        return clock_of(self._design, self._record.fs, self._record.steps)

    @property
    def _names(self) -> pd.Index:
        return pd.Index(variable_names(self._design), name="variable")

    @property
    def periods(self) -> pd.Series:
        """Each scale's band of periods, in the units of ``along``; or in Hz, given ``fs``."""
        count = self._record.transform.scales
        scales = pd.RangeIndex(1, count + 1, name="scale")
        is_timed = self._record.fs is not None
        bands = in_hertz(self._clock.edges(count)) if is_timed else self._clock.periods(count)
        return pd.Series(bands, scales, name="period")

    @property
    def components(self) -> xr.DataArray:
        """The parts of each series, by (variable, scale, time). Their sum over scale is the data.

        The last scale, "smooth", has all that is slower. Near an end or a gap they rest on
        reflecting the series, or on bridging it by a line.
        """
        scales = pd.Index([*self.periods.index, "smooth"])
        return with_smooth(self._cube(self._record.components(), scales, [*self.periods, "slower"]))

    def variance(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each (variable, scale). ``share`` is of the variable's whole variance.

        What the shares leave is in slower changes, such as a trend.
        """
        from scipy.special import chdtri

        estimate, df, count = np.moveaxis(self._record.variances, -1, 0)
        tail = check_alpha(alpha) / 2
        lower, upper = (estimate * df / chdtri(df, level) for level in (tail, 1 - tail))
        share = estimate / (self._record.totals[:, None] + 1e-300)
        columns = {"estimate": estimate, "lower": lower, "upper": upper, "share": share}
        return self._table(self._names, columns, count)

    def correlation(
        self, a: str, b: str, lag: int | Iterable[int] = 0, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """At each scale, the correlation of `a` with `b` as it is `lag` steps later.

        Several lags, such as ``range(-8, 9)``, give a row for each (lag, scale).
        """
        lags = _lags(lag)
        found = self._record.correlations(self._number(a), self._number(b), lags)
        estimate, se, count = np.moveaxis(found, -1, 0)
        centre, margin = np.arctanh(estimate * (1 - 1e-15)), critical_value(alpha) * se
        limits = {"lower": np.tanh(centre - margin), "upper": np.tanh(centre + margin)}
        table = self._table(pd.Index(lags, name="lag"), {"estimate": estimate, **limits}, count)
        return table.droplevel(0) if isinstance(lag, Integral) else table

    def power(
        self,
        a: str | None = None,
        *,
        periods: tuple[float, float] | None = None,
        surrogates: int = 399,
        seed: Any = 0,
    ) -> WaveletPower:
        """The Morlet power of a variable, by period and time.

        Parameters
        ----------
        a : str
            It may be left out if there is only one.
        periods : (float, float), optional
            The shortest and the longest, in the units of ``along``, or in seconds given ``fs``. By
            default, from two steps to about a third of the series. The test searches only these.
        surrogates : int
            How many series the test of regions draws, at most.
        seed : int, Generator or None
            For those. The default gives the same result every time.
        """
        return WaveletPower(*self._over_time([a]), periods, surrogates, seed, self._progress)

    def coherence(
        self,
        a: str | None = None,
        b: str | None = None,
        *,
        periods: tuple[float, float] | None = None,
        surrogates: int = 399,
        seed: Any = 0,
    ) -> WaveletCoherence:
        """The Morlet coherence and phase of two variables. The options are those of `power`."""
        return WaveletCoherence(*self._over_time([a, b]), periods, surrogates, seed, self._progress)

    def _over_time(self, given: list[Any]) -> tuple[Floats, list[str], Clock, bool]:
        names = list(self._names) if given == [None] * len(self._names) else given
        if None in names or len(set(map(str, names))) < len(names):
            wanted = "one variable" if len(names) == 1 else "two different variables"
            raise InputError(f"Name {wanted}. This fit has: {', '.join(self._names)}.")
        series = self._record.series([self._number(name) for name in names])
        return series, names, self._clock, self._record.fs is not None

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
        is the first whose periods exceed n^0.35, and are past the reach of short-term correlation.
        With a single scale d is NaN.
        """
        count = len(self.periods)
        if finest is not None and not (isinstance(finest, Integral) and 1 <= finest < count):
            raise InputError(f"finest must be a scale below the last, {count}, not {finest!r}.")
        finest = finest or self._record.finest()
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
        strongest = (
            self._changes(self._record.contrasts()).groupby(level="variable", sort=False).head(1)
        )
        return strongest.reindex(self._names)

    def variance_changes(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Each change of variance once, strongest first, at the scale that shows it best.

        From ``location`` to ``end``, that scale's variance is ``ratio`` times that from ``start``
        to ``location``. The place lies between ``lower`` and ``upper``, with confidence 1 - `alpha`
        if the change is abrupt. Each ``pvalue`` allows for the search over all times and scales.
        """
        table = self._changes(self._record.changes(check_alpha(alpha)))
        return table[table.pvalue <= alpha]

    def summary(self, alpha: float = 0.05) -> Summary:
        """The tables for a report, as a statsmodels ``Summary``: text, HTML or LaTeX."""
        from wavestat.results.scales_summary import summarise

        slopes = None if self._record.slopes is None else self.slopes(alpha=alpha)
        about = self.formula, self.nobs, self._dropped_note(), self._record.wavelet, self._unit
        tables = self.variance(alpha=alpha), slopes, self.memory(alpha=alpha), self.stationarity()
        return summarise(*about, *tables, self.variance_changes(alpha=alpha), alpha)

    def plot(self, ax: Any = None, *, variable: str | None = None) -> Any:
        """Draw the components of every variable, or of one. Returns the figure."""
        from wavestat.plots.scales import plot_components

        names = self._names if variable is None else self._names[[self._number(variable)]]
        return plot_components(self.components.sel(variable=names), drawable(self._clock.times), ax)

    def plot_variance(self, ax: Any = None, *, alpha: float = 0.05) -> Any:
        """Draw variance against period, on log axes, with its intervals. Returns the figure."""
        return self._plot_by_period(self.variance(alpha=alpha), "variance", ax)

    def plot_correlation(
        self, a: str, b: str, lag: int | Iterable[int] = 0, ax: Any = None, *, alpha: float = 0.05
    ) -> Any:
        """Draw `correlation` against period or, for several lags, by lag. Returns the figure."""
        from wavestat.plots.scales import plot_by_lag

        table = self.correlation(a, b, lag, alpha=alpha)
        if isinstance(lag, Integral):
            return self._plot_by_period(pd.concat({f"{a} and {b}": table}), "correlation", ax)
        delays = table.index.get_level_values("lag") * self._clock.step
        return plot_by_lag(table.assign(delay=delays), (a, b), self._clock.unit, ax)

    def plot_slopes(self, ax: Any = None, *, alpha: float = 0.05) -> Any:
        """Draw `slopes` against period, with their intervals. Returns the figure."""
        return self._plot_by_period(self.slopes(alpha=alpha), "slope", ax)

    def _plot_by_period(self, table: pd.DataFrame, name: str, ax: Any) -> Any:
        from wavestat.plots.scales import plot_by_period

        tables = {key: table.loc[key] for key in table.index.unique(0)}
        return plot_by_period(tables, self._edges, self._unit, name, ax)

    def plot_spectrum(self, ax: Any = None) -> Any:
        """Draw each spectrum, as a picture of period against time. Returns the figure."""
        from wavestat.plots.scales import plot_spectra

        spectra = dict(zip(self._names, self._record.spectra(), strict=True))
        steps = np.linspace(0, self._clock.steps[-1], self._record.spectra().shape[-1])
        times = replace(self._clock, times=drawable(self._clock.times)).near(steps)
        return plot_spectra(spectra, times, self._edges, self._unit, ax)

    def _sentences(self) -> Iterable[str]:
        yield (
            f"Each series was split into {len(self.periods)} scales, from {self._bands_are} of "
            f"{self.periods.iloc[0]} to those of {self.periods.iloc[-1]}, by the maximal overlap "
            f"transform in the {self._record.wavelet} wavelet (Percival and Walden, 2000)."
        )
        yield "Estimates leave out the coefficients that touch an end or a gap."
        if self._record.slopes is not None:
            yield "Slopes are those of least squares on each scale's coefficients."
        yield "Intervals allow for correlated coefficients, and for long tails."

    @property
    def _unit(self) -> str:
        return self._clock.unit if self._record.fs is None else "Hz"

    @property
    def _bands_are(self) -> str:
        return "periods" if self._record.fs is None else "frequencies"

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

        from wavestat.results.scales_netcdf import writable

        times = self._clock.times.to_flat_index()
        labels = {"variable": self._names, "scale": scales, "time": times}
        coords = {name: own.rename(name) for name, own in labels.items()}
        cube = xr.DataArray(values, coords, list(coords))
        return writable(cube.assign_coords(period=("scale", periods)))

    def _changes(self, found: list[Floats]) -> pd.DataFrame:
        each = [own[:, np.argsort(Change(*own).pvalue, kind="stable")] for own in found]
        fields = Change(*np.hstack(each))._asdict()
        scale = fields["scale"].astype(int)
        table = pd.DataFrame({"pvalue": fields["pvalue"], "scale": scale})
        table["period"] = self.periods[scale].to_numpy()
        for name in ("start", "location", "end", "ratio", "lower", "upper"):
            if name == "ratio":
                table[name] = fields[name]
            else:  # a fit saved by an earlier release has no interval
                times = self._clock.near(fields[name]).to_flat_index()
                table[name] = pd.Series(times).mask(np.isnan(fields[name]))
        return table.set_axis(self._names.repeat([own.shape[1] for own in each]))


def _lags(lag: Any) -> list[int]:
    if isinstance(lag, Sized):
        check_limit(len(lag), _MOST_LAGS, "Lags", "Take fewer, or step through them.")
    lags = list(lag) if isinstance(lag, Iterable) else [lag]
    if not lags or not all(isinstance(own, Integral) for own in lags):
        raise InputError(f"lag is a whole number of steps, or a range of them, not {lag!r}.")
    return list(dict.fromkeys(map(int, lags)))
