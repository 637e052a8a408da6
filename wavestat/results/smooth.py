"""The results for one smooth curve."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wavestat.core.arrays import Floats
from wavestat.core.errors import InputError, warn
from wavestat.core.inference.bands import Band, curve_band, derivative_band
from wavestat.core.inference.fitted import Fitted
from wavestat.core.lazy import Lazy
from wavestat.core.smoothing.coefficients import levels_of
from wavestat.core.smoothing.record import Level, Table
from wavestat.progress import shows_progress
from wavestat.results.base import check_alpha
from wavestat.results.coefficients import HasCoefficients
from wavestat.results.labelled import NamedCurve
from wavestat.results.peaks import HasPeaks


class SmoothResults(HasCoefficients, HasPeaks):
    """One fitted curve, centred and on the scale of the link: an entry of ``fit.smooths``.

    Attributes
    ----------
    label : str
        Its name in the summary, such as ``s(t)`` or ``s(t):g[a]``.

    Examples
    --------
    >>> import wavestat as ws
    >>> curve = ws.gam("volume ~ s(year)", ws.datasets.load("nile")).smooths["s(year)"]
    >>> list(curve.band([1880, 1950]))
    ['estimate', 'se', 'lower', 'upper']
    """

    _progress = True  # for those that were pickled without it

    def __init__(self, named: NamedCurve, fitted: Fitted, progress: bool = True) -> None:
        self._progress = progress
        self.label, self._named, self._fitted = named.label, named, fitted
        self._axis, self._curve, self._smooth = named.term.axis, named.curve, named.curve.smooth

    def __repr__(self) -> str:
        return f"<SmoothResults {self.label}: rule {self.rule}, edf {self.edf:.1f}>"

    @property
    def edf(self) -> float:
        """The curve's effective degrees of freedom, without the one for its level."""
        return max(self._smooth.edf() - 1, 0.0)

    @property
    def rule(self) -> str:
        """The name of the shrinkage rule."""
        return self._smooth.settings.rule

    @property
    def wavelet(self) -> str:
        """The wavelet; of a blend, the one with most weight."""
        return self._smooth.settings.wavelet

    @property
    def j0(self) -> int:
        """The primary level."""
        return self._smooth.settings.j0

    @property
    def threshold(self) -> float | pd.Series | None:
        """Lambda: a number, a Series by level if the levels differ, or None if there is none."""
        values = self._smooth.settings.thresholds
        if len(set(values)) <= 1:
            return float(values[0]) if len(values) else None
        return pd.Series(
            values, pd.RangeIndex(self.j0, self.j0 + len(values), name="level"), copy=True
        )

    @property
    def pvalue(self) -> float:
        """Of the test that the curve is zero."""
        return self._curve.test().pvalue

    def sure_table(self) -> pd.DataFrame:
        """Stein's estimate of the mean squared error, with the fit's choice marked.

        A named rule has a row for each threshold; the default has one for each member of its blend.
        """
        return _table(self._smooth.sure)

    def cv_table(self) -> pd.DataFrame:
        """The two-fold cross-validation error (or GCV, if that chose the fit) at each threshold."""
        return _table(self._smooth.cv)

    @shows_progress("Band")
    def band(
        self, at: Any = None, *, alpha: float = 0.05, simultaneous: bool = False
    ) -> pd.DataFrame:
        """The curve with its confidence band, in columns ``estimate se lower upper``.

        Parameters
        ----------
        at : array-like, optional
            Values of the smooth's variable; by default, the distinct ones in the data.
        alpha : float
            One minus the coverage.
        simultaneous : bool
            Aim to hold the whole curve, instead of the stated share of it.
        """
        t = places(self._named, at)
        band = curve_band(self._fitted, *self._named[1:3], t, check_alpha(alpha), simultaneous)
        return band_table(self._named, t, band)

    @shows_progress("Derivative")
    def derivative(
        self, at: Any = None, *, alpha: float = 0.05, simultaneous: bool = False
    ) -> pd.DataFrame:
        """The curve's slope with its band, as from `band`. For dates it is per day.

        A plain spline has an exact slope, whose band leaves out the error of smoothing too much,
        so it may cover less than it should where the curve has few edf. Any other curve gets the
        median slope of five parts of the stretch that holds one edf, which passes over a lone
        jump. That band is approximate, and tends to be wide.
        """
        t = places(self._named, at)
        band = derivative_band(self._fitted, *self._named[1:3], t, check_alpha(alpha), simultaneous)
        return band_table(self._named, t, band) * self._named.term.unit

    @shows_progress("Change points")
    def changepoints(self, alpha: float = 0.05, kind: str = "jump") -> pd.DataFrame:
        """Where the curve jumps or bends, in columns ``location size se pvalue kind lower upper``.

        `location` is the first value of t after a jump, or the corner of a bend; `lower` and
        `upper` bound it with about 95% confidence. `size` is right minus left on the scale of the
        link: of the level for a jump, and of the slope for a bend (for dates, per day).

        Parameters
        ----------
        alpha : float
            The largest p-value to list. P-values are corrected for the search along t.
        kind : {"jump", "bend", "any"}
            Changes of level, changes of slope, or both.
        """
        return change_table(self._named, check_alpha(alpha), kind)

    def sigma_curve(self) -> pd.Series:
        """The noise's standard deviation along t, for a row of weight 1."""
        t, sd = self._fitted.sd_along(self._named.rows, self._named.t, self._curve)
        return pd.Series(sd, self._axis.labels(t), name="sigma")

    def plot_tuning(self, ax: Any = None) -> Any:
        """Draw the criterion that tuned the fit, with the choice marked. Returns the figure."""
        from wavestat.plots.tuning import plot_blend, plot_criterion

        if self.rule == "bayes":
            return plot_blend(self.sure_table(), ax)
        selector = self._smooth.settings.selector
        if selector in ("cv", "gcv") or isinstance(self._smooth.sure(), str):
            table, name = self.cv_table(), "GCV" if selector == "gcv" else "cross-validation error"
        else:
            table, name = self.sure_table(), "SURE"
        return plot_criterion(table, name, self.rule, bool(selector), ax)

    def _levels(self) -> tuple[list[Level], str, Floats]:
        return levels_of(self._smooth), self.wavelet, self._smooth.settings.thresholds


def places(named: NamedCurve, at: Any) -> Floats:
    """The values of t that were asked for, or else the curve's own."""
    if at is None:
        return np.unique(named.t)
    t = named.term.numbers(at)
    warn_outside(named, t)
    return t


def warn_outside(named: NamedCurve, t: Floats) -> None:
    ends = np.array([named.t.min(), named.t.max()])
    slack = 1e-9 * (ends[1] - ends[0])
    count = np.count_nonzero((t < ends[0] - slack) | (t > ends[1] + slack))
    if count and named.curve.cycle is None:
        first, last = named.term.axis.labels(ends)
        warn(
            f"{count} of the values of {named.term.axis.name!r} lie outside the fitted range of "
            f"{named.label}, {first} to {last}. The curve is held at its end value "
            "there. For later times, use forecast()."
        )


def band_table(named: NamedCurve, t: Floats, band: Band) -> pd.DataFrame:
    return pd.DataFrame(band._asdict(), named.term.axis.labels(t))


def change_table(named: NamedCurve, alpha: float, kind: str) -> pd.DataFrame:
    if not isinstance(kind, str) or kind not in ("jump", "bend", "any"):
        raise InputError(f"kind is {kind!r}. Use 'jump', 'bend' or 'any'.")
    columns = (named.curve.changes or named.curve.find_changes)()
    is_listed = (columns["pvalue"] <= alpha) & ((columns["kind"] == kind) | (kind == "any"))
    columns = {name: values[is_listed] for name, values in columns.items()}
    unit = np.where(columns["kind"] == "bend", named.term.unit, 1.0)
    sizes = {name: columns[name] * unit for name in ("size", "se")}
    labels = named.term.axis.labels
    places = {name: labels(columns[name]) for name in ("location", "lower", "upper")}
    return pd.DataFrame(columns | sizes | places)


def _table(table: Lazy[Table | str]) -> pd.DataFrame:
    columns = table()
    if isinstance(columns, str):
        raise InputError(columns)
    return pd.DataFrame(columns)
