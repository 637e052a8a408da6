"""The peaks of a fitted curve, and the baseline under them."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from wavestat.core.arrays import Floats, Ints
from wavestat.core.errors import InputError
from wavestat.core.inference.fitted import Fitted, critical_value
from wavestat.core.linalg import dense
from wavestat.core.peaks.fit import PeakFit, fit_peaks
from wavestat.core.peaks.measures import measure
from wavestat.core.peaks.profile import CurveInModel
from wavestat.core.points import check_size
from wavestat.core.smoothing.record import Table
from wavestat.formula.axis import Axis
from wavestat.formula.cycles import Cycle
from wavestat.progress import shows_progress
from wavestat.results.base import check_alpha
from wavestat.results.labelled import NamedCurve

_LEVEL = 0.05  # of the peaks that `baseline` passes under
_NO_QUANTILES = (
    "Peaks and their baseline are those of the mean, and this is a quantile fit. Fit the curve "
    "again without quantile=."
)


class HasPeaks:
    """Nothing here is stored: the fit holds the data from which it is worked out."""

    label: str
    _named: NamedCurve
    _fitted: Fitted

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_peak_fits"}

    @shows_progress("Peaks")
    def peaks(self, alpha: float = 0.05, dips: bool = False) -> pd.DataFrame:
        """The curve's peaks, a row for each, numbered from 1 in order of t.

        The columns are ``location start end height width area area_se pvalue``, then
        ``location_se height_se width_se``. `height` is above the `baseline`, `width` is at half
        height, and `area` is that above the baseline from `start` to `end`. They are in the units
        of y and of t (for dates, days), with the model's other terms at their means. Peaks that
        overlap are parted at their valley.

        The search starts again from the data, so a narrow peak is listed even if the fit took it
        for an outlier. The noise is estimated away from the peaks, whatever ``noise=`` was; only
        a given ``sigma=`` is kept, and makes it white.

        Parameters
        ----------
        alpha : float
            The largest p-value to list. P-values are corrected for the search along t, so this
            is about the chance that a curve without peaks lists one.
        dips : bool
            Find dips instead. Their heights and areas are negative.
        """
        found = self._peak_fit(alpha, dips)[1]
        return peak_table(measure(found), self._named.term.axis, self._named.curve.wrapped)

    @shows_progress("Baseline")
    def baseline(self, alpha: float = 0.05, dips: bool = False) -> pd.DataFrame:
        """What lies under the peaks at each of the curve's rows, as ``estimate se lower upper``.

        It is on the scale of ``fittedvalues``, so it includes the model's other terms.

        Parameters
        ----------
        alpha : float
            One minus the coverage of the band. The peaks are those that ``peaks()`` lists.
        dips : bool
            Give what lies over the dips instead.
        """
        model, found = self._peak_fit(_LEVEL, dips)
        family, multiplier = self._fitted.fit.family, model.multiplier
        level, lower, upper, se = (v[model.point] for v in _band(found, check_alpha(alpha)))
        link = found.profile.family.link
        centre, *ends = (multiplier * link.of(v) for v in (level, lower, upper))
        predictor, others = model.rest + centre, self._variance_of_rest()
        below, above = np.hypot(np.sort(ends, axis=0) - centre, critical_value(alpha) * others**0.5)
        se = np.hypot(multiplier * se / link.slope(link.of(level)), others**0.5)
        limits = np.sort([family.mean(predictor - below), family.mean(predictor + above)], axis=0)
        columns = [family.mean(predictor), se * np.abs(family.link.slope(predictor)), *limits]
        names = ["estimate", "se", "lower", "upper"]
        rows, labels = self._own_rows, self._named.row_labels
        index = rows if labels is None else labels[self._named.rows]
        return pd.DataFrame(dict(zip(names, columns, strict=True)), index)

    @shows_progress("Plotting")
    def plot_peaks(self, ax: Any = None, *, alpha: float = 0.05, dips: bool = False) -> Any:
        """Draw the data, the baseline and the shaded `peaks`, by number. Returns the figure.

        The model's other terms are held at their means, and rows with equal t are averaged.
        """
        from wavestat.plots.peaks import plot_peaks

        named, found = self._named, self._peak_fit(alpha, dips)[1]
        t, numbers = found.profile.t, np.zeros(len(found.profile.t), int)
        columns = dict(zip(("estimate", "lower", "upper"), _band(found, _LEVEL), strict=False))
        for number, first in enumerate(found.extents.first):
            numbers[first : found.extents.last[number]] = number + 1
        places = named.curve.wrapped(t)
        table = pd.DataFrame({"y": found.profile.y, **columns, "peak": numbers})
        table = table.set_axis(named.term.axis.labels(places)).iloc[np.argsort(places)]
        name = self.label if named.term.multiplier else named.response
        return plot_peaks(table, name, self.label if named.term.levels else None, dips, ax)

    @cached_property
    def _peak_fits(self) -> dict[tuple[float, bool], tuple[CurveInModel, PeakFit]]:
        return {}

    @property
    def _own_rows(self) -> Ints:
        return np.arange(len(self._fitted.rows))[self._named.rows]

    def _peak_fit(self, alpha: float, dips: bool) -> tuple[CurveInModel, PeakFit]:
        key, named = (check_alpha(alpha), dips), self._named
        sign = sign_of(dips)
        if self._fitted.fit.quantile is not None:
            raise InputError(_NO_QUANTILES)
        if key not in self._peak_fits:
            model = CurveInModel.of(self._fitted, named.number, named.curve, self._own_rows, sign)
            check_size(len(model.profile.t), self.label)
            self._peak_fits[key] = model, fit_peaks(model.profile, alpha)
        return self._peak_fits[key]

    def _variance_of_rest(self) -> Floats:
        """Of the slopes and the other curves, as far as each row is from their means."""
        fitted, rows = self._fitted, self._own_rows
        x = dense(fitted.rows.x[:, rows])
        x = x - x.mean(axis=1, keepdims=True)
        total = (
            np.sum(x * (fitted.fit.cov()[1:, 1:] @ x), axis=0) if len(x) else np.zeros(len(rows))
        )
        for k, term in enumerate(fitted.fit.terms):
            values = fitted.rows.terms[k].take(rows)
            if k == self._named.number or values.t is None or not hasattr(term, "curves"):
                continue
            levels = np.zeros(len(rows), int) if values.group is None else values.group
            squares = np.ones(len(rows)) if values.z is None else values.z[0] ** 2
            for level in np.unique(levels):
                own = levels == level
                total[own] += squares[own] * fitted.errors.of_curve(k, level, values.t[own])
        return np.maximum(total, 0)


class HasNoPeaks:
    def peaks(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Raise an InputError: peaks and their baseline are those of the mean."""
        raise InputError(_NO_QUANTILES)

    baseline = plot_peaks = peaks


def sign_of(dips: bool) -> int:
    if not isinstance(dips, bool | np.bool_):
        raise InputError(f"dips must be True or False, not {dips!r}.")
    return -1 if dips else 1


def peak_table(columns: Table, axis: Axis, wrapped: Any = np.asarray) -> pd.DataFrame:
    """Places as the user wrote them, and lengths in the unit of their labels, or in days."""
    unit = axis.unit
    if isinstance(axis, Cycle):
        unit = unit / np.diff(axis.labels(np.array([0.0, unit])))[0]
    places = {name: axis.labels(wrapped(columns[name])) for name in ("location", "start", "end")}
    lengths = ("width", "area", "area_se", "location_se", "width_se")
    table = pd.DataFrame(columns | places | {name: columns[name] / unit for name in lengths})
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="peak"))


def _band(found: PeakFit, alpha: float) -> list[Floats]:
    """The baseline at each point, its limits and its se, strictly within the family's range."""
    profile, baseline = found.profile, found.baseline
    se = np.sqrt(baseline.spline.variance_at(profile.t))
    margin = profile.sign * critical_value(alpha, baseline.noise.count) * se
    means = [profile.mean(baseline.values + k * margin) for k in (0, -1, 1)]
    means = [profile.inside(mean, len(mean)) for mean in means]
    return [*means, se / np.abs(profile.stabilised(baseline.mean)[1])]
