"""A regression's forecast: the next times, their rows, and the result."""

from __future__ import annotations

import functools
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from wavestat.core.arrays import Ints
from wavestat.core.errors import InputError
from wavestat.core.inference.ahead import forecast_ahead
from wavestat.core.inference.fitted import Forecast as Ahead
from wavestat.core.points import rows_by_group
from wavestat.formula.clock import regular_steps, times_after
from wavestat.formula.coded import Coded
from wavestat.formula.source import Source
from wavestat.results.labelled import Labelled
from wavestat.results.prediction import Limits, Prediction, regression_limits

_MOST_STEPS = 100_000


class Forecast(Prediction):
    """What `forecast` returns: a `Prediction` indexed by the next times, which can be drawn.

    Examples
    --------
    >>> import wavestat as ws
    >>> fit = ws.gam("volume ~ s(year)", ws.datasets.load("nile"))
    >>> fit.forecast(2).predicted_mean.index.tolist()
    [1971.0, 1972.0]
    """

    def __init__(
        self, coded: Coded, ahead: Ahead, limits: Limits, parts: Labelled, past: pd.Series
    ) -> None:
        se = np.sqrt(ahead.variance)
        super().__init__(coded, ahead.predictor, se, parts.fitted.df, limits, parts.fit.family)
        self._past = past

    def plot(self, ax: Any = None) -> Any:
        """Draw the recent past, and a fan of 50, 80 and 95% intervals. Returns the figure."""
        from wavestat.plots.fans import plot_forecast

        bands = [self.conf_int(obs=True, alpha=alpha) for alpha in (0.05, 0.2, 0.5)]
        return plot_forecast(self._past, self.predicted_mean, bands, ax)


def forecast(parts: Labelled, steps: int, exog: Any, offset: Any, weights_of: Any) -> Forecast:
    """`weights_of` gives the weights of the new rows, from their data and their coding."""
    if not (isinstance(steps, Integral) and 1 <= steps <= _MOST_STEPS):
        raise InputError(
            f"steps is how many times to forecast, from 1 to {_MOST_STEPS:,}, not {steps!r}."
        )
    if parts.fit.quantile is not None:
        raise InputError("Forecast from a fit of the mean: its intervals are the quantiles.")
    key, trend = _time_of(parts)
    fitted, t = parts.fitted, np.asarray(parts.fitted.rows.variable(key))
    times = parts.axis_labels(key, distinct := np.unique(t))
    places, later = (
        regular_steps(times, distinct)[np.searchsorted(distinct, t)],
        times_after(times, distinct, steps),
    )
    levelled = [k for k, term in enumerate(parts.frame.smooths) if term.levels]
    by = trend if trend in levelled else next(iter(levelled), None)
    index, past, group = later, parts.axis_labels(key, t), fitted.rows.group(by)
    levels = [] if by is None else parts.frame.smooths[by].levels
    if by is not None:
        name = str(parts.frame.smooths[by].by)
        index = pd.MultiIndex.from_product([pd.Index(levels, name=name), later])
        past = pd.MultiIndex.from_arrays([pd.Index(levels, name=name)[group], past])
    new = _new_rows(parts, index, steps, exog)
    coded = replace(parts.frame.new(new, offset), index=index)
    if not coded.complete.all():
        raise InputError(
            "exog= has a missing value. A forecast needs every covariate at every step."
        )
    rows, each = coded.covariates(), []
    for level, own in enumerate(rows_by_group(group, len(levels) or 1)):
        own = np.arange(len(t))[own]
        # A level that ends early is first carried to the end of the others.
        early = int(places.max() - places[own].max())
        chosen = level * steps + np.r_[np.zeros(early, int), np.arange(steps)]
        found = forecast_ahead(fitted, trend, own, _from_first(places[own]), rows.take(chosen))
        each.append([values[early:] for values in (found.predictor, found.variance, found.noise)])
    ahead = Ahead(*np.concatenate(each, axis=1))
    limits = functools.partial(regression_limits, fitted, ahead, weights_of(new, coded))
    return Forecast(coded, ahead, limits, parts, pd.Series(parts.fit.y, past, name=parts.response))


def _from_first(steps: Ints) -> Ints:
    return steps - steps.min()


def _time_of(parts: Labelled) -> tuple[str, int | None]:
    """The key of the time among the covariates, and the number of the trend along it."""
    if parts.fit.timeline is None:
        raise InputError(
            "A forecast needs a time, and this model has none. Add a trend, as in y ~ s(date), or "
            "name the time with along=."
        )
    key = parts.fit.timeline[0]
    name = parts.axis_labels(key, np.zeros(1)).name
    smooths = list(enumerate(parts.frame.smooths))
    key = next((f"clock {k}" for k, own in smooths if own.period and own.axis.name == name), key)
    trends = [
        k for k, own in smooths if own.axis.name == name and not (own.period or own.multiplier)
    ]
    return key, max(trends, key=lambda k: len(parts.frame.smooths[k].levels), default=None)


def _new_rows(parts: Labelled, index: pd.Index, steps: int, exog: Any) -> pd.DataFrame:
    """The times and levels, with the user's covariates."""
    code, new = parts.frame.code, index.to_frame(index=False)
    columns = {use.name for use in code.uses}
    for name in new.columns:
        inner = str(name).removeprefix("C(").removesuffix(")")
        if name not in columns and inner not in columns:
            raise InputError(
                f"A forecast needs {name} to be a column of the data, and not an expression. Add "
                "that column, and fit again."
            )
        new = new.rename(columns={name: name if name in columns else inner})
    groups = [e for term in parts.frame.random for e in term.expressions]
    needed = {use.name for e in code.predictors if e not in groups for use in e.uses}
    source = Source({} if exog is None else exog)
    if lacking := sorted(needed - {*new.columns, *source.names, "(offset)"}):
        raise InputError(
            f"The forecast needs the future values of {', '.join(lacking)}. Pass them as exog=, a "
            f"data frame with a row for each of the {steps} steps."
        )
    for name in (name for name in source.names if name in columns and name not in new):
        values = source.column(name)
        if len(values) not in (steps, len(new)):
            raise InputError(
                f"exog= has {len(values)} rows. Give it one for each of the {steps} steps."
            )
        new[name] = values.iloc[np.arange(len(new)) % len(values)].reset_index(drop=True)
    return new
