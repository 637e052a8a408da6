"""The results of `WaveletRegression` and `PartialLinearWavelet`."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wavestat.core.additive.problem import AdditiveFit
from wavestat.core.arrays import Floats
from wavestat.core.covariates import Covariates
from wavestat.core.errors import InputError, unknown
from wavestat.core.inference.checks import outliers
from wavestat.core.inference.fitted import critical_value
from wavestat.core.points import rows_by_group
from wavestat.formula.coded import Coded
from wavestat.formula.exposure import log_exposure
from wavestat.formula.model_frame import ModelFrame
from wavestat.progress import progress_bar, shows_progress
from wavestat.results import tables
from wavestat.results.base import check_alpha, on_all_rows
from wavestat.results.effects import RegressionEffects
from wavestat.results.estimates import Estimates
from wavestat.results.forecast import Forecast, forecast
from wavestat.results.marginal import contrast
from wavestat.results.model_view import ModelArrays, StoredModel
from wavestat.results.prediction import Prediction, regression_limits
from wavestat.results.regression_methods import sentences
from wavestat.results.regression_plots import of_smooth
from wavestat.results.smooth import SmoothResults, warn_outside
from wavestat.results.surface import warn_beyond

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

_TYPES = {"mean": "response", "linear": "link"}  # statsmodels' names for them


def _of_only_smooth(fit: Estimates, name: str) -> Any:
    if len(fit.smooths) != 1:
        raise InputError(
            f"This fit has {'several' if fit.smooths else 'no'} smooths, so say which: "
            f"fit.smooths[label].{name}, where the label is one of {list(fit.smooths)[:20]}."
        )
    (smooth,) = fit.smooths.values()
    return of_smooth(smooth, name)


def _smooths_attribute(name: str) -> Any:
    doc = f"`SmoothResults.{name}` of the only smooth."
    return property(lambda fit: _of_only_smooth(fit, name), doc=doc)


def _smooths_method(method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def of_the_only_smooth(self: Estimates, *args: Any, **kwargs: Any) -> Any:
        return _of_only_smooth(self, method.__name__)(*args, **kwargs)

    return of_the_only_smooth


class RegressionResults(RegressionEffects):
    """A fitted smoothing regression. Values for each row are on the data's index, in its order.

    A fit with one curve offers that curve's `SmoothResults` as its own.

    Examples
    --------
    >>> import wavestat as ws
    >>> fit = ws.gam("volume ~ s(year)", ws.datasets.load("nile"))
    >>> fit.nobs, list(fit.smooths)
    (100, ['s(year)'])
    """

    _model = "regression"

    def __init__(
        self,
        design: ModelFrame,
        record: AdditiveFit,
        model: ModelArrays | None = None,
        progress: bool = True,
    ) -> None:
        super().__init__(design, record)
        self._source, self._progress = model, progress

    def __repr__(self) -> str:
        return (
            f"<RegressionResults {self.formula!r}: nobs {self.nobs}, edf {self.edf:.1f}, "
            f"sigma {self.sigma:.4g}>"
        )

    coefs = _smooths_attribute("coefs")
    empirical_coefs = _smooths_attribute("empirical_coefs")
    scaling_coefs = _smooths_attribute("scaling_coefs")
    threshold = _smooths_attribute("threshold")
    level_table = _smooths_method(SmoothResults.level_table)
    sure_table = _smooths_method(SmoothResults.sure_table)
    cv_table = _smooths_method(SmoothResults.cv_table)
    band = _smooths_method(SmoothResults.band)
    derivative = _smooths_method(SmoothResults.derivative)
    changepoints = _smooths_method(SmoothResults.changepoints)
    peaks = _smooths_method(SmoothResults.peaks)
    baseline = _smooths_method(SmoothResults.baseline)
    sigma_curve = _smooths_method(SmoothResults.sigma_curve)

    @property
    def model(self) -> ModelArrays:
        """The model, with statsmodels' ``endog exog endog_names exog_names formula family``."""
        return self._source or StoredModel(self._design, self._record.family)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The tables for a report, as a statsmodels ``Summary``: text, HTML or LaTeX."""
        from wavestat.results.regression_summary import summarise

        shown = progress_bar(self._progress)
        return summarise(self, self._parts, self._dropped_note(), alpha, shown)

    @shows_progress("Predicting")
    def predict(
        self,
        new: Any = None,
        type: str = "response",
        *,
        offset: Any = None,
        exposure: Any = None,
        conditional: bool = False,
        random: bool = True,
        exog: Any = None,
        which: str | None = None,
    ) -> Any:
        """Predict at the fitted rows, or at new ones.

        Parameters
        ----------
        new : data frame, optional
            A row with a missing predictor gets NaN. Beyond the data a curve holds its end value,
            with a warning and a wider band; see `forecast`. A cycle wraps round. An unseen
            group has no random effect.
        type : {"response", "link", "terms"}
            The mean; the linear predictor; or a DataFrame of each term's part in the linear
            predictor, to which the ``Intercept`` and any offset are still to be added.
        offset, exposure : array-like, optional
            For the new rows, if the model's were arrays.
        conditional : bool
            Add the correlated noise that the neighbouring rows predict. Use it to fill gaps.
        random : bool
            False leaves out the random effects, as lme4's ``re.form=NA`` does, and gives the
            population's curve. Its band is that of the curve, and its prediction interval that of
            a row from a new group.
        exog, which : optional
            statsmodels' names for `new` and for `type`, whose values are "mean" and "linear".
        """
        if which is not None and which not in _TYPES:
            raise unknown("value of which", which, _TYPES)
        type = type if which is None else _TYPES[which]
        if type not in ("response", "link", "terms"):
            raise unknown("type", type, ("response", "link", "terms"))
        offset = offset if exposure is None else log_exposure(exposure, offset)
        coded, rows = self._rows(_one_of(new, exog), offset, random)
        if type == "terms":
            return self._terms_table(coded, rows, conditional)
        predictor = self._fitted.predictor_at(rows)
        if conditional and (noise := self._fitted.from_neighbours(rows, predictor)):
            predictor = predictor + noise[0]
        values = predictor if type == "link" else self._record.family.mean(predictor)
        return pd.Series(on_all_rows(values, coded), coded.index)

    @shows_progress("Predicting")
    def get_prediction(
        self,
        new: Any = None,
        *,
        offset: Any = None,
        exposure: Any = None,
        weights: Any = None,
        conditional: bool = False,
        random: bool = True,
        exog: Any = None,
    ) -> Prediction:
        """Predictions with confidence and prediction intervals; see its ``summary_frame``.

        The arguments are those of `predict`. `weights` are those of the new rows (for a binomial,
        their totals), which only the prediction interval needs. By default they come from the
        new data's columns, and otherwise each row has the mean of the fitted weights.
        """
        new = _one_of(new, exog)
        offset = offset if exposure is None else log_exposure(exposure, offset)
        coded, rows = self._rows(new, offset, random)
        forecast, fitted = self._fitted.forecast(rows, conditional), self._fitted
        limits = functools.partial(
            regression_limits, fitted, forecast, self._weights_of(new, coded, weights)
        )
        se = np.sqrt(np.maximum(forecast.variance - (0 if random else forecast.of_group), 0))
        return Prediction(coded, forecast.predictor, se, fitted.df, limits, self._record.family)

    @shows_progress("Forecasting")
    def forecast(
        self,
        steps: Any,
        exog: Any = None,
        *,
        offset: Any = None,
        exposure: Any = None,
        weights: Any = None,
        scale: str = "model",
    ) -> Forecast:
        """A `Prediction` for later times, indexed by them; with groups, by group and time.

        The trend goes on from its present level, with the cycles, slopes and correlated noise.

        Parameters
        ----------
        steps : int or array-like
            How many times to forecast, on the calendar that the data keep; or the times.
        exog : data frame, optional
            The other covariates, and the subjects of a random effect. Its rows are matched by
            their time and group. Without those columns they are taken in order: a row for each
            step, or for each level of ``by`` and step in turn.
        offset, exposure, weights : array-like, optional
            As for `get_prediction`, with a value for each row of `exog`, or else for each step.
        scale : {"model", "response"}
            "response" gives the mean and the intervals of y, where the formula has ``log(y)``.
        """
        arguments = {"offset": offset, "exposure": exposure, "weights": weights}
        return forecast(self._parts, steps, exog, arguments, scale, self._weights_of, self.methods)

    @shows_progress("Contrast")
    def contrast(
        self, a: Any, b: Any, *, alpha: float = 0.05, random: bool = True, scale: str = "link"
    ) -> pd.DataFrame:
        """The prediction for each row of `a` less that for `b`, on the scale of the link.

        ``scale="response"`` gives it on the scale of y.
        The columns are ``estimate se lower upper pvalue``. The frames have equally many rows, or
        one of them has a single row. An offset that was given as an array is left out. Where the
        rows compare groups of subjects, the subjects are the units, as in `difference`.
        """
        from scipy.special import stdtr

        offset = 0.0 if self._design.has_array_offset else None
        (first, one), (second, other) = (self._rows(new, offset, random) for new in (a, b))
        sizes = len(first.index), len(second.index)
        if sizes[0] != sizes[1] and 1 not in sizes:
            raise InputError(
                f"The frames have {sizes[0]} and {sizes[1]} rows. Give them equally many, or give "
                "one of them a single row."
            )
        longer = second if sizes[0] == 1 != sizes[1] else first
        longer = replace(longer, complete=first.complete & second.complete)
        picks = (
            np.broadcast_to(np.cumsum(own.complete) - 1, len(longer.index))[longer.complete]
            for own in (first, second)
        )
        one, other = map(Covariates.take, (one, other), picks)
        estimate, variance, df = contrast(self._parts, one, other, random, scale)
        se = np.sqrt(variance)
        margin, score = (
            critical_value(check_alpha(alpha), df) * se,
            np.abs(estimate) / (se + 1e-150),
        )
        pvalue = 2 * stdtr(np.minimum(df, 1e15), -score)
        table = np.column_stack([estimate, se, estimate - margin, estimate + margin, pvalue])
        names = ["estimate", "se", "lower", "upper", "pvalue"]
        return pd.DataFrame(on_all_rows(table, longer), longer.index, names)

    @shows_progress("Difference")
    def difference(
        self,
        first: Any,
        second: Any,
        at: Any = None,
        *,
        term: str | None = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
    ) -> pd.DataFrame:
        """The curve of one level of ``by`` minus that of another, with a band as from `band`.

        It is given where both levels have data, or at `at`. `term`, such as ``"s(t):g"``, is
        needed only if several smooths have a ``by``. If the levels are groups of the subjects
        that a random effect names, the band comes from the scatter between those subjects.
        """
        pair = first, second
        return tables.difference_table(
            self._parts, pair, at, term, check_alpha(alpha), simultaneous
        )

    def outliers(self) -> pd.DataFrame:
        """The rows that the fit took for noise and pulled in, on the data's index.

        The columns are ``observed``, ``fitted`` and the ``distance`` between them, in sigmas. If
        those rows are spikes of the curve, fit again with ``noise="white"``.
        """
        rows, distances = outliers(self._fitted)
        table = {"observed": self._record.y[rows], "fitted": self._fitted.mean[rows]}
        return pd.DataFrame(table | {"distance": distances}, self._design.rows.index[rows])

    def _sentences(self) -> Iterable[str]:
        return sentences(self._parts)

    def _rows(self, new: Any, offset: Any, random: bool) -> tuple[Coded, Covariates]:
        coded, rows = self._read(new, offset)
        if random:
            return coded, rows
        terms, unseen = list(rows.terms), np.full(len(rows), -1)
        for k, _ in enumerate(self._design.random, len(self._design.smooths)):
            terms[k] = replace(terms[k], group=unseen)
        return coded, replace(rows, terms=terms, timelines={})

    def _read(self, new: Any, offset: Any) -> tuple[Coded, Covariates]:
        if new is None and offset is not None:
            raise InputError("offset= belongs to new rows. Pass those too, or leave it out.")
        if new is None:
            return self._design.fitted, self._fitted.rows
        coded = self._design.new(new, offset)
        pieces = [
            rows_by_group(g, len(t.piece_labels))
            for g, t in zip(coded.groups, self._design.smooths, strict=True)
        ]
        for named in self._parts.curves:
            warn_outside(named, coded.t[named.number][pieces[named.number][named.level]])
        rows = coded.covariates()
        for sheet in self._parts.sheets:
            if sheet.level == 0:
                warn_beyond(sheet, np.asarray(rows.terms[sheet.number].places))
        return coded, rows

    def _terms_table(self, coded: Coded, rows: Covariates, conditional: bool) -> pd.DataFrame:
        slopes, slices = self._record.params[1:], self._design.linear.slices
        columns = {name: slopes[part] @ rows.x[part] for name, part in slices.items()}
        terms = zip(self._parts.term_labels, self._record.terms, rows.terms, strict=True)
        columns |= {label: term.at(values) for label, term, values in terms}
        if conditional:
            noise = self._fitted.from_neighbours(rows, self._fitted.predictor_at(rows))
            columns["noise"] = np.zeros(len(rows)) if noise is None else noise[0]
        table = np.reshape(list(columns.values()), (len(columns), len(rows))).T
        return pd.DataFrame(on_all_rows(table, coded), coded.index, list(columns))

    def _weights_of(self, new: Any, coded: Coded, given: Any) -> Floats | None:
        """None if the model has weights and nothing tells those of the new rows."""
        design, fitted = self._design, self._record.weights
        if given is not None:
            given = (
                np.asarray(given, float) if new is None else design.aligned(new, given, "weights")
            )
        elif new is None or fitted is None:
            given = 1.0 if fitted is None else fitted
        else:
            given = 1.0 if design.code.weights is None else design.new_weights(new)
            if len(design.code.response) > 1 and given is not None:
                counts = design.new_response(new)
                given = None if counts is None else given * sum(counts)
            if given is None:
                return None
        weights = np.asarray(given, dtype=float)
        if weights.shape not in ((), coded.complete.shape) or (weights < 0).any():
            raise InputError("weights must be one positive number, or one for each new row.")
        return np.broadcast_to(np.where(weights > 0, weights, np.nan), len(coded.index))[
            coded.complete
        ]


def _one_of(new: Any, exog: Any) -> Any:
    if new is not None and exog is not None:
        raise InputError("exog= is another name for the new data. Pass them once.")
    return exog if new is None else new
