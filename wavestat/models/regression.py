"""The two smoothing regressions, which are faces of one engine."""

from __future__ import annotations

import functools
import inspect
from typing import Any, TypeVar

import numpy as np

from wavestat.core.additive.fit import fit_additive
from wavestat.core.additive.problem import Problem
from wavestat.core.errors import InputError, SeparationError
from wavestat.core.inference.quantiles import fit_quantiles
from wavestat.core.options import resolve
from wavestat.core.points import FEWEST_POINTS
from wavestat.core.terms.base import Term
from wavestat.core.terms.smooth import SmoothTerm
from wavestat.core.terms.surface import Surface
from wavestat.formula.exposure import log_exposure
from wavestat.formula.model_frame import ModelFrame
from wavestat.formula.syntax import Syntax, parse
from wavestat.models.base import Model
from wavestat.models.curve_terms import with_noise_of_specimens
from wavestat.models.response import (
    check_levels_vary,
    check_quantile,
    find_family,
    read_response,
    warn_of_lost_totals,
)
from wavestat.models.terms import build_terms
from wavestat.progress import progress_bar
from wavestat.results.model_view import ModelArrays
from wavestat.results.quantiles import QuantileResults
from wavestat.results.regression import RegressionResults

# Parts of docstrings, so that help() on each model and on gam() explains every argument.
_SHARED = {
    "{arguments}": """missing : {"drop", "raise"}
    What to do with rows that have a missing value.
weights : str or array-like, optional
    A row's variance is sigma^2 over its weight. For a binomial, the totals.
family : str or statsmodels family
    "gaussian", "poisson", "binomial", "negative_binomial" (or "nb"), "gamma", "quasipoisson"
    or "quasibinomial". For another link, write ``"binomial(link='probit')"``, or pass
    statsmodels' family.
offset : str or array-like, optional
    A known part of the linear predictor, such as ``"log(exposure)"``.
exposure : str or array-like, optional
    Under the log link, each row's time or size at risk. Its log is added to the offset.
quantile : float or list, optional
    Fit this quantile of the response in place of its mean. A list gives `QuantileResults`.
subset : str or array-like of bool, optional
    The rows to use: a mask, or a condition such as ``"year > 2000"``.""",
    "{slopes}": """slopes : {"refit", "penalized"}
    "refit" is generalised least squares in the wavelet domain. "penalized" minimises squared
    error plus the rule's penalty, by default the soft rule's; it is biased when a covariate
    shares the curve's features.""",
    "{options}": """along : str, optional
    The column that orders correlated noise. By default it is the model's time variable, if it
    has one, and otherwise that of its only smooth.
progress : bool
    Show a progress bar if the fit, or a method of its results, passes two seconds.
**options
    Any of those below, for all smooths. One written inside ``s(...)`` wins; ``by`` and
    ``period`` go only there.

Other Parameters
----------------
noise : str or list
    "auto" looks for correlation, changing variance and long tails. It is the default, unless
    `rule` or `sigma` is given. "white" assumes none of them. "correlated", "heteroscedastic"
    and "heavy" assume one, and a list assumes several.
sigma : float
    The noise's standard deviation, if it is known. For counts, the root of the dispersion.
df : float
    Make the curve a spline with this edf, in place of choosing its smoothness.
k : int
    Cap the curve's edf at k - 1, as in mgcv, whose ``bs``, ``fx`` and ``m`` are accepted too.
rule : str or Rule
    How wavelet coefficients are shrunk: "bayes", the default blend, or a textbook rule such as
    "soft" or "blockjs". `wavestat.rules.get` lists them.
threshold : str, float or list
    For a textbook rule: "universal" (the usual default), "minimax", "sure", "gcv", "cv" or
    "fdr"; or lambda itself; or a lambda for each level.
by_level : bool
    Choose a threshold for each level. The default for ``threshold="sure"``.
fdr : float
    The false discovery rate of ``threshold="fdr"``; 0.05 by default.
wavelet : str or list
    Such as "haar", "db4" or "sym8", a textbook rule's default. A list is blended.
invariant : bool
    Average over shifts of the data. The default rule does, and a textbook rule does not.
boundary : {"reflect", "periodic", "hybrid"}
    What the curve is taken to do beyond its ends: turn back, wrap round, or wrap round once a
    polynomial is taken out.
j0 : int
    The coarsest level that is shrunk.
design : str
    How unequally spaced t is put on a grid: "auto", "warp", "interpolate", "polynomial",
    "bin", "sobolev", "one_step" or "kernel".
cdf : callable or SciPy distribution
    The known distribution function of t, for ``design="warp"``.""",
}
_Documented = TypeVar("_Documented")


def _with_shared_text(documented: _Documented) -> _Documented:
    text = inspect.cleandoc(documented.__doc__ or "")
    for mark, part in _SHARED.items():
        text = text.replace(mark, part)
    documented.__doc__ = text
    return documented


class _SmoothingRegression(Model, ModelArrays):
    _fewest_rows = FEWEST_POINTS
    _takes_surfaces = True
    _quantile: float | list[float] | None = None

    def __init__(
        self,
        formula: str,
        data: Any = None,
        *,
        missing: str = "drop",
        weights: Any = None,
        family: Any = "gaussian",
        offset: Any = None,
        subset: Any = None,
        exposure: Any = None,
        quantile: Any = None,
    ) -> None:
        self.family = find_family("gaussian" if family is None else family)
        self._quantile = check_quantile(quantile, self.family)
        if exposure is not None and self.family.link_name != "log":
            raise InputError(
                f"exposure= needs the log link, and this family has the {self.family.link_name} "
                "link. For counts, pass family='poisson'; for a binomial's totals, weights=."
            )
        if exposure is not None and not isinstance(exposure, str):
            offset, exposure = log_exposure(exposure, offset), None
        extras = {"weights": weights, "offset": offset, "exposure": exposure}
        super().__init__(formula, data, missing=missing, subset=subset, **extras)

    def _check_formula(self, syntax: Syntax) -> None:
        if syntax.response_curve:
            raise InputError("A curve() as the response belongs to FunctionalRegression.")
        if not syntax.response:
            raise InputError(
                "The formula needs a response, as in y ~ s(t). For ~ x, use WaveletDensity."
            )
        has_term = syntax.smooths or syntax.surfaces or syntax.random or syntax.curves
        if not (has_term or isinstance(self, _Unsmoothed)):
            raise InputError(
                "The formula has no smooth. Wrap the variable to smooth along: y ~ s(t)."
            )

    def _frame(self) -> ModelFrame:
        return self._design_for(None)

    def _bind(self, data: Any) -> ModelFrame:
        design = super()._bind(data)
        read_response(design, self.family)  # so that a bad response fails as early as a bad column
        labels = [t.label for t in design.smooths] + [t.label for t in design.random]
        labels += [t.label for t in design.surfaces]
        labels += [f"{name} | {t.group}" for t in design.random for name in t.names]
        if repeated := [label for label in labels if labels.count(label) > 1]:
            raise InputError(f"The formula has {repeated[0]} twice. Keep one.")
        return design

    def _fit(
        self, data: Any, slopes: str, along: Any, progress: bool, options: dict[str, Any]
    ) -> Any:
        fit = self._fit_frame(
            self._design_for(data, along), slopes, progress, options, data is None
        )
        fit._refit = functools.partial(
            self._fit_frame, slopes=slopes, progress=False, options=options
        )
        return fit

    def _fit_frame(
        self,
        design: ModelFrame,
        slopes: str,
        progress: bool,
        options: dict[str, Any],
        is_own: bool = False,
    ) -> Any:
        y, weights = read_response(design, self.family)
        warn_of_lost_totals(y, weights, self.family)
        if slopes == "penalized" and options.get("rule") is None:
            options = {**options, "rule": "soft"}
        covariates = design.fitted.covariates()
        terms = build_terms(design, covariates, options, self._variables)
        noises, sigma, follows = _noise_of(terms, options)
        follows = follows if design.along is None else ("along", design.along.name)
        problem = Problem(
            y,
            weights,
            covariates,
            design.linear.names,
            terms,
            self.family,
            noises,
            follows,
            sigma,
            slopes,
        )
        problem = with_noise_of_specimens(problem, design)
        if self._quantile is not None:
            levels = np.ravel(self._quantile).tolist()
            fits = fit_quantiles(problem, levels, progress_bar(progress))
            if isinstance(self._quantile, list):
                return QuantileResults(design, fits, progress)
            return RegressionResults(design, fits[0], None, progress)
        try:
            fit = fit_additive(problem, progress_bar(progress))
        except SeparationError:
            check_levels_vary(design, y, self.family)
            raise
        return RegressionResults(design, fit, self if is_own else None, progress)


def _noise_of(
    terms: list[Term], options: dict[str, Any]
) -> tuple[tuple[str, ...] | None, float | None, tuple[str, str] | None]:
    """The model has one noise: the kinds and sigma that any smooth names, along that smooth."""
    smooths = {k: term for k, term in enumerate(terms) if isinstance(term, SmoothTerm)}
    each = [term.options for term in terms if isinstance(term, SmoothTerm | Surface)]
    each = each or [resolve(options)]
    named = [own.noises for own in each if own.noises is not None]
    noises = tuple(sorted({kind for kinds in named for kind in kinds})) if named else None
    sigmas = {own.sigma for own in each if own.sigma}
    if len(sigmas) > 1:
        raise InputError(
            "The smooths are given different sigmas, but a model has one. Pass it to fit()."
        )
    ordered = [k for k, term in smooths.items() if {*(term.options.noises or ())} - {"heavy"}]
    follows = None
    if len(ordered) == 1 and len(smooths) > 1:
        follows = f"term {ordered[0]}", str(smooths[ordered[0]].variable)
    return noises, next(iter(sigmas), None), follows


@_with_shared_text
class WaveletRegression(_SmoothingRegression):
    """A response as a curve, or a sum of curves, that may have jumps and spikes.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ s(t)"``, ``"y ~ s(t) + s(u)"`` or ``"y ~ s(t, by=g) + (1 | subject)"``.
    data : DataFrame, dict or xarray Dataset, optional
        It may be given to `fit` instead.
    {arguments}

    Examples
    --------
    >>> import wavestat as ws
    >>> fit = ws.WaveletRegression("volume ~ s(year)", ws.datasets.load("nile")).fit()
    >>> fit.changepoints().location.tolist()
    [1899.0]
    """

    def _check_formula(self, syntax: Syntax) -> None:
        super()._check_formula(syntax)
        if syntax.linear:
            raise InputError(
                f"{':'.join(syntax.linear[0])} is a linear term, and WaveletRegression takes "
                "smooths only. Use PartialLinearWavelet."
            )

    @_with_shared_text
    def fit(
        self, data: Any = None, *, along: Any = None, progress: bool = True, **options: Any
    ) -> RegressionResults:
        """Fit the model.

        Parameters
        ----------
        data : DataFrame, dict or xarray Dataset, optional
            In place of the data that the model was built with.
        {options}
        """
        return self._fit(data, "refit", along, progress, options)


@_with_shared_text
class PartialLinearWavelet(_SmoothingRegression):
    """Linear terms beside curves that may have jumps and spikes.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ x1 + C(g) + x1:x2 + s(t) + (1 | subject)"``.
    data : DataFrame, dict or xarray Dataset, optional
        It may be given to `fit` instead.
    {arguments}

    Examples
    --------
    >>> import wavestat as ws
    >>> bikes = ws.datasets.load("bikes")
    >>> fit = ws.PartialLinearWavelet("bikers ~ temp + hum + s(date)", bikes).fit()
    >>> bool(fit.params["hum"] < 0 < fit.params["temp"])
    True
    """

    @_with_shared_text
    def fit(
        self,
        data: Any = None,
        *,
        slopes: str = "refit",
        along: Any = None,
        progress: bool = True,
        **options: Any,
    ) -> RegressionResults:
        """Fit the model.

        Parameters
        ----------
        data : DataFrame, dict or xarray Dataset, optional
            In place of the data that the model was built with.
        {slopes}
        {options}
        """
        return self._fit(data, slopes, along, progress, options)


class _Unsmoothed(PartialLinearWavelet):
    """Linear terms alone, which `gam` fits so that they can be compared with a curve."""


@_with_shared_text
def gam(formula: str, data: Any, **options: Any) -> RegressionResults:
    """Fit a regression in one call, as mgcv's ``gam`` does.

    Parameters
    ----------
    formula : str
        Linear terms as in statsmodels, with curves ``s(t)``, cycles ``s(t, period=12)``, curves by
        group ``s(t, by=g)``, varying coefficients ``x:s(t)``, surfaces ``s(x, y)``, ``te(x, z)``
        and ``ti(x, z)``, random effects ``(1 | g)``, and curves as predictors, ``curve("x_*")``.
    data : DataFrame, dict or xarray Dataset
        The columns that the formula names.
    {arguments}
    {slopes}
    method : {"REML", "fREML"}
        Accepted as in mgcv, and the same either way.
    {options}

    Returns
    -------
    RegressionResults

    Examples
    --------
    >>> import wavestat as ws
    >>> fit = ws.gam("volume ~ I(year >= 1899) + s(year)", ws.datasets.load("nile"))
    >>> bool(fit.conf_int().iloc[1, 1] < 0)
    True
    """
    names = ("missing", "weights", "family", "offset", "subset", "exposure", "quantile")
    of_model = {name: options.pop(name) for name in names if name in options}
    if (method := options.pop("method", "REML")) not in ("REML", "fREML"):
        raise InputError(f"There is no method={method!r}: splines and variances are tuned by REML.")
    syntax = parse(formula)
    kind: Any = PartialLinearWavelet if syntax.linear or "slopes" in options else WaveletRegression
    kind = kind if syntax.smooths or syntax.surfaces or syntax.random else _Unsmoothed
    return kind(formula, data, **of_model).fit(**options)
