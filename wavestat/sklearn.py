"""scikit-learn estimators. Import them with ``from wavestat.sklearn import ...``."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.errors import InputError, unknown
from wavestat.core.options import is_number
from wavestat.core.wavelets.basis import count_levels
from wavestat.decomposition import dwt, modwt
from wavestat.formula.syntax import parse
from wavestat.frequencies import packets
from wavestat.models.mave import FunctionalMAVE
from wavestat.models.regression import PartialLinearWavelet

try:
    from sklearn.base import BaseEstimator, RegressorMixin, TransformerMixin
    from sklearn.utils.validation import check_is_fitted, validate_data

    from wavestat.models.estimator import FormulaEstimator
except ImportError as error:
    raise ImportError("wavestat.sklearn needs scikit-learn: pip install scikit-learn") from error

__all__ = ["MAVETransformer", "WaveletFeatures", "WaveletRegressor"]

_AT_ONCE = 2**20  # values of curves that are transformed together


class WaveletRegressor(RegressorMixin, FormulaEstimator):
    """A regressor for any formula model: smooths, linear terms, or a ``curve()``.

    Parameters
    ----------
    formula : str
        The right-hand side, such as ``"x + s(t)"``; the response is the `y` of `fit`. A left-hand
        side may be written, and must be a plain name. The columns of an array are called ``x0``,
        ``x1``, ..., and the whole array ``X``.
    family, offset : optional
        As for `wavestat.WaveletRegression`; an offset is a column or an expression.
    rule : str or Rule, optional
        "bayes", the default blend, or a textbook rule such as "soft". For this and every option
        below, None leaves the default.
    threshold : str, float or list, optional
        A textbook rule's lambda, or how to choose it, such as "sure".
    wavelet : str or list, optional
        Such as "haar" or "sym8".
    invariant : bool, optional
        Average over shifts of the data.
    boundary : {"reflect", "periodic", "hybrid"}, optional
        What a curve is taken to do beyond its ends.
    j0 : int, optional
        The coarsest level that is shrunk.
    design : str, optional
        How unequally spaced t is put on a grid, such as "warp".
    sigma : float, optional
        The noise's standard deviation, if it is known.
    noise : str or list, optional
        "auto", "white", "correlated", "heteroscedastic" or "heavy"; a list combines them.
    slopes : {"refit", "penalized"}, optional
        How linear terms are estimated.
    dim, level, link : optional
        For a formula with a ``curve()``, as for `wavestat.FunctionalMAVE.fit`.
    options : dict, optional
        Any other options of `wavestat.gam`, such as ``df``, ``k``, ``along``, ``by_level``, ``fdr``
        and ``cdf``, or of `wavestat.FunctionalMAVE.fit`.

    Attributes
    ----------
    results_ : results
        The wavestat fit, with its summary, bands and plots.
    n_features_in_ : int
    feature_names_in_ : array of str
        If `X` had names for its columns.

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
        self._capture()

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the formula to the columns of `X` and the response `y`."""
        formula, data = self._with_response(), self._fitting_data(X, y)
        given = {name: v for name, v in self.get_params(deep=False).items() if v is not None}
        del given["formula"]
        options = {"progress": False, **given.pop("options", {}), **given}
        if sample_weight is not None:
            options["weights"] = self._weights(X, sample_weight)
        model: Any
        if parse(formula).curves:
            model = FunctionalMAVE(formula)
        else:
            names = options.keys() & {"family", "offset", "weights"}
            model = PartialLinearWavelet(formula, **{n: options.pop(n) for n in names})
        self.results_ = self._with_variables(model, data).fit(data, **options)
        return self

    def predict(self, X: Any) -> Floats:
        """The predicted mean response of each row."""
        check_is_fitted(self)
        return self.results_.predict(self._new_data(X)).to_numpy(copy=True)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # the default formula uses one column of many
        return tags


class MAVETransformer(TransformerMixin, FormulaEstimator):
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
    n_features_in_, feature_names_in_
        As for `WaveletRegressor`.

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
        self._capture()

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the directions."""
        options = self.get_params(deep=False)
        del options["formula"]
        model, data = FunctionalMAVE(self._with_response()), self._fitting_data(X, y)
        self.results_ = self._with_variables(model, data).fit(data, progress=False, **options)
        return self

    def transform(self, X: Any) -> Floats:
        """The indices of each row."""
        check_is_fitted(self)
        return self.results_.transform(self._new_data(X)).to_numpy(copy=True)

    def get_feature_names_out(self, input_features: Any = None) -> Floats:
        """``index1``, ``index2``, ..."""
        check_is_fitted(self)
        return np.array(self.results_.indices.columns, dtype=object)


class WaveletFeatures(TransformerMixin, BaseEstimator):
    """Turns each row of `X`, a curve at equal steps, into wavelet features.

    Parameters
    ----------
    kind : {"energy", "packets", "coefs"}
        "energy" is the log of the mean square at each scale of `wavestat.modwt`, which no shift
        changes. "packets" is the same in each band of `wavestat.packets`, which tells close
        frequencies apart. "coefs" is `wavestat.dwt`, coarsest first, for shapes that are aligned.
    wavelet : str
    level : int, optional
        How many times the frequencies are halved. The default is that of each transform.

    Attributes
    ----------
    n_features_in_, feature_names_in_
        As for `WaveletRegressor`.

    Examples
    --------
    >>> import numpy as np
    >>> from wavestat.sklearn import WaveletFeatures
    >>> curves = np.random.default_rng(0).normal(size=(5, 64))
    >>> WaveletFeatures("energy", level=2).fit(curves).get_feature_names_out().tolist()
    ['energy_1', 'energy_2', 'energy_smooth']
    """

    def __init__(
        self, kind: str = "energy", *, wavelet: str = "sym4", level: int | None = None
    ) -> None:
        self.kind = kind
        self.wavelet = wavelet
        self.level = level

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the options against the curves' length, and name the features."""
        if self.kind not in (kinds := ("energy", "packets", "coefs")):
            raise unknown("kind", self.kind, kinds)
        curves = validate_data(self, X, dtype=float, ensure_min_features=2)
        most = curves.shape[1].bit_length() - 1
        level = self.level
        if level is not None and not (is_number(level) and level in range(1, most + 1)):
            raise InputError(
                f"With {curves.shape[1]} values in a curve, level is a whole number from 1 to "
                f"{most}, not {level!r}."
            )
        # A band with no energy, as in a flat curve, gets a log that is low but finite.
        self._floor = np.finfo(float).eps * curves.var(axis=1).mean() + np.finfo(float).tiny
        self._names = self._features(curves[:1])[1]
        return self

    def transform(self, X: Any) -> Floats:
        """The features of each row."""
        check_is_fitted(self)
        curves = validate_data(self, X, dtype=float, reset=False)
        parts = np.array_split(curves, min(curves.size // _AT_ONCE + 1, len(curves)))
        return np.vstack([self._features(part)[0] for part in parts])

    def get_feature_names_out(self, input_features: Any = None) -> Floats:
        """``energy_<scale>``, ``packet_<band>``, or ``coef_<level>_<position>``."""
        check_is_fitted(self)
        if input_features is not None:
            if len(input_features) != self.n_features_in_:
                raise InputError(
                    f"input_features should have length equal to {self.n_features_in_}."
                )
            if list(input_features) != list(getattr(self, "feature_names_in_", input_features)):
                raise InputError("input_features is not equal to feature_names_in_.")
        return np.array(self._names, dtype=object)

    def _features(self, curves: Floats) -> tuple[Floats, list[str]]:
        if self.kind == "coefs":
            j0 = 0 if self.level is None else count_levels(curves.shape[1]) - int(self.level)
            coefs = dwt(curves, self.wavelet, j0)
            rows, places = np.nonzero(coefs["location"].notnull().values)
            levels = ["smooth", *coefs["level"].values[1:]]
            names = [f"coef_{levels[row]}_{place}" for row, place in zip(rows, places, strict=True)]
            return coefs.values[:, rows, places], names
        if self.kind == "energy":
            coefs = modwt(curves, self.wavelet, self.level)
            names = [f"energy_{scale}" for scale in coefs["scale"].values]
        else:
            coefs = packets(curves, self.wavelet, self.level)
            names = [f"packet_{band}" for band in coefs["band"].values]
        return np.log(np.mean(coefs.values**2, axis=-1) + self._floor), names
