"""A regression's forecast: each series carried forward, and the result."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from dataclasses import astuple, replace
from typing import Any

import numpy as np
import pandas as pd

from wavestat.core.arrays import Ints
from wavestat.core.covariates import Covariates
from wavestat.core.errors import InputError, unknown
from wavestat.core.inference.ahead import forecast_ahead
from wavestat.core.inference.fitted import Forecast as Ahead
from wavestat.formula.coded import Coded
from wavestat.formula.curves import with_curves
from wavestat.formula.exposure import log_exposure
from wavestat.formula.future import future_rows
from wavestat.formula.names import Use
from wavestat.results.labelled import Labelled
from wavestat.results.prediction import Limits, Prediction, regression_limits

# For each log, the natural log of its base, and what it adds to y.
_LOGS = {"log": (1.0, 0), "log1p": (1.0, 1), "log2": (np.log(2), 0), "log10": (np.log(10), 0)}
_CALL = re.compile(
    r"(?:np\.|numpy\.)?(\w+)\((?:([\d.]+) ?\+ ?)?([^(),]+?|Q\(.+?\))(?: ?\+ ?([\d.]+))?\)"
)
_ALPHAS = (np.arange(200) + 0.5) / 200
_METHODS = (
    " Forecasts added the trend's future to the model's prediction. That came from Kalman's filter "
    "for a wandering level and a damped slope (Harvey, 1989), run on the trend and the residuals "
    "with the model's weights, and averaged over a grid of variances."
)
_HARVEY = (
    "Harvey, A. C. (1989). Forecasting, Structural Time Series Models and the Kalman Filter. "
    "Cambridge University Press."
)


class Forecast(Prediction):
    """What `forecast` returns: a `Prediction` indexed by the next times, which can be drawn.

    Examples
    --------
    >>> import wavestat as ws
    >>> fit = ws.gam("volume ~ s(year)", ws.datasets.load("nile"))
    >>> fit.forecast(2).predicted_mean.index.tolist()
    [1971.0, 1972.0]
    """

    # A forecast that an earlier release pickled has neither.
    _fit_methods: Callable[[], str] | None = None
    _log: tuple[float, float] | None = None

    def __init__(
        self, coded: Coded, ahead: Ahead, limits: Limits, parts: Labelled, past: pd.Series
    ) -> None:
        se = np.sqrt(ahead.variance)
        super().__init__(coded, ahead.predictor, se, parts.fitted.df, limits, parts.fit.family)
        self._past = past

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """The interval for the mean or, with `obs`, for a new observation."""
        limits = super().conf_int(obs, alpha)
        if self._log is None:
            return limits
        base, added = self._log
        smear = np.log(self._mean + added) - base * self._predictor - (base * self._se) ** 2 / 2
        return np.exp(base * limits + (0 if obs else smear[:, None])) - added

    def methods(self) -> str:
        """The fit's paragraph for a paper, with the forecast's part, and then their references."""
        if self._fit_methods is None:
            raise InputError("An earlier release made this forecast. See its manual.")
        text, *cited = self._fit_methods().split("\n\n")
        back = " Their means were those of the predictive distribution, taken back from logs."
        return "\n\n".join([text + _METHODS + back * bool(self._log), *sorted([*cited, _HARVEY])])

    def plot(self, ax: Any = None) -> Any:
        """Draw the recent past, and a fan of 50, 80 and 95% intervals. Returns the figure."""
        from wavestat.plots.fans import plot_forecast

        bands = [self.conf_int(obs=True, alpha=alpha) for alpha in (0.05, 0.2, 0.5)]
        return plot_forecast(self._past, self.predicted_mean, bands, ax)

    def _undo_log(self, response: str) -> None:
        """The mean of y is the mean of its quantiles, which pass through the log unchanged."""
        found = _CALL.fullmatch(response)
        if found is None or found[1] not in _LOGS or not self._family.is_linear:
            raise InputError(
                f"scale='response' can undo {', '.join(_LOGS)} in a Gaussian model, and not "
                f"{response}. Transform the limits yourself."
            )
        base, one = _LOGS[found[1]]
        added = one + float(found[2] or 0) + float(found[4] or 0)
        ends = (self.conf_int(True, alpha).to_numpy() for alpha in _ALPHAS)
        mean = functools.reduce(np.add, (np.exp(base * own).mean(1) / len(_ALPHAS) for own in ends))
        self._mean, self._mean_se, self._log = mean - added, mean * base * self._se, (base, added)
        self._past = (np.exp(base * self._past) - added).rename(found[3])


def forecast(
    parts: Labelled,
    steps: Any,
    exog: Any,
    arguments: dict[str, Any],
    scale: str,
    weights_of: Callable[..., Any],
    methods: Callable[[], str],
) -> Forecast:
    """`weights_of` gives the new rows' weights, from their data, their coding and the argument."""
    if scale not in ("model", "response"):
        raise unknown("scale", scale, ("model", "response"))
    if parts.fit.quantile is not None:
        raise InputError("Forecast from a fit of the mean: its intervals are the quantiles.")
    fitted, (time, trends) = parts.fitted, _time_of(parts)
    future = future_rows(parts.frame, time, steps, exog)
    offset, exposure, weights = (future.spread(*pair) for pair in arguments.items())
    offset = offset if exposure is None else log_exposure(exposure, offset)
    new = with_curves(future.data, parts.frame.curves, future.exog).reset_index(drop=True)
    coded = replace(parts.frame.new(new, offset), index=future.index)
    if not coded.complete.all():
        raise InputError(
            "exog= has a missing value. A forecast needs every covariate at every step."
        )
    rows, found = coded.covariates(), np.empty((4, len(new)))
    seen = _by_series(fitted.rows, trends)
    for series, chosen in _by_series(rows, trends).items():
        if (own := seen.get(series)) is None:
            raise InputError(f"No fitted row has the levels of {future.index[chosen[0]]}.")
        past, later = future.past_steps[own], future.steps[chosen]
        ahead = forecast_ahead(fitted, trends, own, past, rows.take(chosen), later)
        found[:, chosen] = np.broadcast_arrays(*astuple(ahead))
    ahead = Ahead(*found)
    limits = functools.partial(regression_limits, fitted, ahead, weights_of(new, coded, weights))
    y = pd.Series(parts.fit.y, future.past_index, name=parts.response)
    result = Forecast(coded, ahead, limits, parts, y)
    result._fit_methods = methods
    if scale == "response" and not parts.frame.code.response[0].is_column:
        result._undo_log(parts.response)
    return result


def _by_series(rows: Covariates, trends: list[int]) -> dict[Any, Ints]:
    groups = [group for k in trends if (group := rows.group(k)) is not None]
    return pd.Series(0, range(len(rows))).groupby(groups or np.zeros(len(rows))).indices


def _time_of(parts: Labelled) -> tuple[Use, list[int]]:
    """The column of the time, and the numbers of the trends along it."""
    if parts.fit.timeline is None:
        raise InputError(
            "A forecast needs a time, and this model has none. Add a trend, as in y ~ s(date), or "
            "name the time with along=."
        )
    name = parts.axis_labels(parts.fit.timeline[0].replace("term", "clock"), np.zeros(1)).name
    code = parts.frame.code
    time = next((e.uses[0] for e in code.all if e.is_column and e.label == name), None)
    if time is None:
        raise InputError(
            f"A forecast needs {name} to be a column of the data, and not an expression. Add "
            "that column, and fit again."
        )
    along = {
        k
        for k, own in enumerate(code.smooths)
        if own.variable.is_column and time in own.variable.uses
    }
    terms = parts.frame.smooths
    return time, [k for k in sorted(along) if not (terms[k].period or terms[k].multiplier)]
