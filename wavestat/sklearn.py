"""scikit-learn estimators. Import them with ``from wavestat.sklearn import ...``."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd

from wavestat.core.arrays import Floats
from wavestat.core.errors import InputError
from wavestat.formula.source import is_from
from wavestat.formula.syntax import parse
from wavestat.models.mave import FunctionalMAVE
from wavestat.models.regression import PartialLinearWavelet

try:
    from sklearn.base import BaseEstimator, RegressorMixin, TransformerMixin
    from sklearn.utils.validation import check_is_fitted
except ImportError as error:
    raise ImportError("wavestat.sklearn needs scikit-learn: pip install scikit-learn") from error

__all__ = ["MAVETransformer", "WaveletRegressor"]

_RESPONSE = "_response"


class WaveletRegressor(RegressorMixin, BaseEstimator):
    """A regressor for any formula model: smooths, linear terms, or a ``curve()``.

    Parameters
    ----------
    formula : str
        The right-hand side, such as ``"x + s(t)"``; the response is the `y` of `fit`. A left-hand
        side may be written, and must be a plain name. The columns of an array are called ``x0``,
        ``x1``, ..., and the whole array ``X``.
    family, offset : optional
        As for `wavestat.WaveletRegression`; an offset is a column or an expression.
    rule, threshold, wavelet, invariant, boundary, j0, design, sigma, noise, slopes : optional
        Options of ``fit()``. None leaves the default.
    dim, level, link : optional
        Options of `wavestat.FunctionalMAVE.fit`.
    options : dict, optional
        Any other options of ``fit()``.

    Attributes
    ----------
    results_ : results
        The wavestat fit, with its summary, bands and plots.

    Examples
    --------
    >>> import wavestat as ws
    >>> from wavestat.sklearn import WaveletRegressor
    >>> data = ws.signals.simulate("blocks", 256, seed=0)
    >>> WaveletRegressor("s(t)").fit(data[["t"]], data.y).score(data, data.truth) > 0.99
    True
    """

    def __init__(
        self,
        formula: str = "s(x0)",
        *,
        family: Any = None,
        offset: str | None = None,
        rule: Any = None,
        threshold: Any = None,
        wavelet: Any = None,
        invariant: bool | None = None,
        boundary: str | None = None,
        j0: int | None = None,
        design: str | None = None,
        sigma: float | None = None,
        noise: str | None = None,
        slopes: str | None = None,
        dim: int | str | None = None,
        level: int | str | None = None,
        link: str | None = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        self.formula = formula
        self.family = family
        self.offset = offset
        self.rule = rule
        self.threshold = threshold
        self.wavelet = wavelet
        self.invariant = invariant
        self.boundary = boundary
        self.j0 = j0
        self.design = design
        self.sigma = sigma
        self.noise = noise
        self.slopes = slopes
        self.dim = dim
        self.level = level
        self.link = link
        self.options = options

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the formula to the columns of `X` and the response `y`."""
        formula, data = _with_response(self.formula), _data(X, y)
        given = {name: v for name, v in self.get_params(deep=False).items() if v is not None}
        del given["formula"]
        options = {"progress": False, **given.pop("options", {}), **given}
        if sample_weight is not None:
            options["weights"] = np.asarray(sample_weight)
        model: Any
        if parse(formula).curves:
            model = FunctionalMAVE(formula, data)
        else:
            names = options.keys() & {"family", "offset", "weights"}
            model = PartialLinearWavelet(formula, data, **{n: options.pop(n) for n in names})
        self.results_, self.n_features_in_ = model.fit(**options), np.shape(X)[1]
        return self

    def predict(self, X: Any) -> Floats:
        """The predicted mean response of each row."""
        check_is_fitted(self)
        return self.results_.predict(_data(X)).to_numpy(copy=True)


class MAVETransformer(TransformerMixin, BaseEstimator):
    """Reduces curves to the indices that `wavestat.FunctionalMAVE` finds for a response.

    Parameters
    ----------
    formula : str
        The right-hand side, as for `WaveletRegressor`. By default each row of `X` is a curve.
    dim, max_dim, level, wavelet
        As for `wavestat.FunctionalMAVE.fit`. With ``dim="cv"``, a response that the curves do not
        predict gives no columns at all.

    Attributes
    ----------
    results_ : MaveResults

    Examples
    --------
    >>> import wavestat as ws
    >>> from wavestat.sklearn import MAVETransformer
    >>> tecator = ws.datasets.load("tecator")
    >>> MAVETransformer(dim=2, level=3).fit_transform(tecator.filter(like="x_"), tecator.fat).shape
    (215, 2)
    """

    def __init__(
        self,
        formula: str = "curve(X)",
        *,
        dim: int | str = "cv",
        max_dim: int = 4,
        level: int | str = "cv",
        wavelet: str = "sym4",
    ) -> None:
        self.formula = formula
        self.dim = dim
        self.max_dim = max_dim
        self.level = level
        self.wavelet = wavelet

    def fit(self, X: Any, y: Any) -> Self:
        """Find the directions."""
        options = self.get_params(deep=False)
        model = FunctionalMAVE(_with_response(options.pop("formula")), _data(X, y))
        self.results_, self.n_features_in_ = model.fit(progress=False, **options), np.shape(X)[1]
        return self

    def transform(self, X: Any) -> Floats:
        """The indices of each row."""
        check_is_fitted(self)
        return self.results_.transform(_data(X)).to_numpy(copy=True)

    def get_feature_names_out(self, input_features: Any = None) -> Floats:
        """``index1``, ``index2``, ..."""
        check_is_fitted(self)
        return np.array(self.results_.indices.columns, dtype=object)


def _with_response(formula: str) -> str:
    response, _, terms = formula.rpartition("~")
    if response.strip() and not response.strip().isidentifier():
        raise InputError(
            f"scikit-learn scores predictions against y as given, so the formula cannot transform "
            f"it to {response.strip()}. Use sklearn.compose.TransformedTargetRegressor."
        )
    return f"{_RESPONSE} ~ {terms.strip()}"


def _data(X: Any, y: Any = None) -> dict[str, Any]:
    if np.ndim(X) != 2:
        raise InputError(
            f"X must be a table, with a row for each sample, not of shape {np.shape(X)}."
        )
    if isinstance(X, pd.DataFrame):
        data = {str(name): X.index.get_level_values(name) for name in X.index.names if name}
        data |= {str(name): X[name] for name in X.columns}
    elif is_from(X, "polars", "DataFrame"):
        data = X.to_dict()
    else:
        X = np.asarray(X)
        data = {f"x{k}": X[:, k] for k in range(X.shape[1])}
    return {"X": X, **data, **({} if y is None else {_RESPONSE: np.ravel(y)})}
