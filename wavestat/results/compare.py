"""One table of several fits."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from wavestat.core.errors import InputError, warn
from wavestat.results.base import Results
from wavestat.results.density import DensityResults
from wavestat.results.functional import FunctionalResults
from wavestat.results.held_out import held_out
from wavestat.results.nesting import nested_pvalue
from wavestat.results.quantiles import QuantileResults
from wavestat.results.regression import RegressionResults
from wavestat.results.scales import ScalesResults

_OF_COUNTS, _OF_VALUES = "the probability of counts", "the density of measurements"
_CRITERIA = ("gcv", "llf", "aic", "bic")
_STATISTICS = ("nobs", "edf", "sigma", "rsquared", "gcv", "llf", "aic", "bic")


def compare(*fits: Any, **named: Any) -> pd.DataFrame:
    """A table of several fits, with a row for each.

    Parameters
    ----------
    *fits, **named : results
        Fits of any wavestat model, or statsmodels' linear models, GLMs and GAMs.
        A keyword names its row.
    cv : bool, int, str or tuple, optional
        Refit each regression to parts of the rows, and add the column ``cv``, its mean loss on
        the others, and ``cv_se``, the standard error of its gap to the best. True gives five
        folds, and a number so many. They hold out whole subjects if any fit has a random effect;
        else later times if any has correlated noise; else rows. "subjects", "rolling" or "rows"
        chooses, and ``("rolling", 10)`` gives the number too. The loss is the deviance, the
        pinball loss of a quantile, or, if the families differ, the squared error.

    Warns
    -----
    WavestatWarning
        If the fits differ in their rows, their response or their kind of likelihood, as counts and
        measurements do. Their criteria are then NaN.

    Examples
    --------
    >>> import wavestat as ws
    >>> model = ws.WaveletRegression("y ~ s(t)", ws.signals.simulate("blocks", 512, seed=1))
    >>> table = ws.compare(default=model.fit(), soft=model.fit(rule="soft"))
    >>> table.aic.idxmin()
    'default'
    """
    cv = None if hasattr(named.get("cv"), "nobs") else named.pop("cv", None)  # or a fit's name
    everything = {f"fit {number}": fit for number, fit in enumerate(fits, 1)} | named
    if not everything:
        raise InputError("Give compare() at least one fit.")
    for name, fit in everything.items():
        if isinstance(fit, ScalesResults | QuantileResults):
            raise InputError(f"{name!r} has no likelihood to compare. Use its own tables.")
        if isinstance(fit, FunctionalResults):
            raise InputError(
                f"{name!r} is a fit of whole curves, which has no likelihood to compare. Test its "
                "terms with its own anova() or contrast()."
            )
        if not isinstance(fit, Results) and not all(
            hasattr(fit, a) for a in ("llf", "df_resid", "model")
        ):
            raise InputError(
                f"{name!r} is a {type(fit).__name__}, not a fit. Pass what fit() returns, one "
                "argument for each."
            )
    table = pd.DataFrame([_row(fit) for fit in everything.values()], list(everything))
    losses = None if cv is None or cv is False else held_out(everything, cv)
    if reason := _why_unranked(everything):
        warn(f"{reason} The table leaves out their criteria, which cannot be compared.")
        table[[name for name in _CRITERIA if name in table]] = np.nan
    if "noise" in table and table.noise.nunique() < 2:
        del table["noise"]
    table = table[[name for name in ("formula", "rule", "noise", *_STATISTICS) if name in table]]
    if losses is not None:
        table = table.join(losses[0])
        table.attrs["cv"] = losses[1]
    return table


def _why_unranked(fits: dict[str, Any]) -> str | None:
    (first, reference), *others = fits.items()
    for name, fit in others:
        pair = f"{first!r} and {name!r}"
        if not _same(_response(reference), _response(fit)):
            return (
                f"{pair} did not use the same rows and response. Drop incomplete rows first, and "
                "use one response."
            )
        if (own := _likelihood(reference)) != (theirs := _likelihood(fit)):
            return f"{pair} have different kinds of likelihood: {own}, and {theirs}."
        if own == _OF_COUNTS and not _same(*map(_counts, (reference, fit))):
            return f"{pair} have different weights, and so different counts."
    return None


def _likelihood(fit: Any) -> str:
    """In words. Two that differ in these are not on one scale."""
    if isinstance(fit, RegressionResults) and fit.quantile is not None:
        return f"the pinball loss at {fit.quantile:g}"
    if isinstance(fit, RegressionResults):
        return _OF_COUNTS if fit.model.family.is_discrete else _OF_VALUES
    if isinstance(fit, Results):
        return "a density of x" if isinstance(fit, DensityResults) else _OF_VALUES
    from statsmodels.discrete.discrete_model import DiscreteModel
    from statsmodels.genmod.generalized_linear_model import GLM
    from statsmodels.regression.linear_model import GLS, WLS

    if isinstance(fit.model, GLM):
        is_discrete = type(fit.model.family).__name__ in ("Binomial", "Poisson", "NegativeBinomial")
        return _OF_COUNTS if is_discrete else _OF_VALUES
    if isinstance(fit.model, DiscreteModel | WLS | GLS):
        return _OF_COUNTS if isinstance(fit.model, DiscreteModel) else _OF_VALUES
    return f"that of {type(fit.model).__name__}, which is defined in its own way"


def _counts(fit: Any) -> pd.Series:
    """The response times its weights, which for a binomial are the totals."""
    if isinstance(fit, RegressionResults):
        return _response(fit) * (1 if fit._record.weights is None else fit._record.weights)
    parts = (getattr(fit.model, name, 1) for name in ("var_weights", "freq_weights", "n_trials"))
    return _response(fit) * math.prod(parts)


def _row(fit: Any) -> dict[str, Any]:
    if not isinstance(fit, Results):
        return _row_of_statsmodels(fit)
    row = {name: getattr(fit, name) for name in ("formula", *_STATISTICS) if hasattr(fit, name)}
    if isinstance(fit, RegressionResults):
        row["rule"] = ", ".join(dict.fromkeys(smooth.rule for smooth in fit.smooths.values()))
        row["noise"] = ", ".join(fit.noise.kinds)
    elif isinstance(fit, DensityResults):
        row["rule"] = fit._record.method
    return row


def _row_of_statsmodels(fit: Any) -> dict[str, Any]:
    is_glm, edf = hasattr(fit, "null_deviance"), fit.nobs - fit.df_resid
    deviance = fit.deviance if is_glm else getattr(fit, "ssr", np.nan)
    return {
        "formula": getattr(fit.model, "formula", ""),
        "rule": "GAM" if hasattr(fit, "edf") else "GLM" if is_glm else "least squares",
        "nobs": int(fit.nobs),
        "edf": edf,
        "sigma": np.sqrt(fit.scale),
        "rsquared": 1 - deviance / fit.null_deviance
        if is_glm
        else getattr(fit, "rsquared", np.nan),
        "gcv": fit.nobs * deviance / fit.df_resid**2,
        "llf": fit.llf,
        "aic": -2 * fit.llf + 2 * edf,
        "bic": -2 * fit.llf + np.log(fit.nobs) * edf,
    }


def anova(small: RegressionResults, large: RegressionResults) -> pd.DataFrame:
    """Test whether the larger of two nested regressions is needed.

    New linear terms get one Wald test, and each new smooth or random effect its own test. A
    smooth may replace a linear term in its variable, or gain a ``by``. The p-value in the second
    row is the least of those, corrected for their number.

    Examples
    --------
    >>> import wavestat as ws
    >>> nile = ws.datasets.load("nile")
    >>> table = ws.anova(ws.gam("volume ~ 1", nile), ws.gam("volume ~ s(year)", nile))
    >>> bool(table.pvalue.iloc[1] < 0.01)
    True
    """
    if not (isinstance(small, RegressionResults) and isinstance(large, RegressionResults)):
        raise InputError("anova() takes two fitted wavestat regressions. Fit both with ws.gam.")
    if not _same(_response(small), _response(large)) or not small.resid.index.equals(
        large.resid.index
    ):
        raise InputError(
            "These fits did not use the same rows, in the same order, and the same response. "
            "Drop incomplete rows first, and fit both to that table."
        )
    if small.quantile != large.quantile:
        raise InputError("These fits are of different quantiles, so they are not nested.")
    if len({(fit.model.family.name, fit.model.family.link_name) for fit in (small, large)}) > 1:
        raise InputError(
            "These fits have different families, so they are not nested. Use ws.compare."
        )
    names = ["formula", "edf", "df_resid", "deviance", "aic"]
    table = pd.DataFrame(
        [[getattr(fit, name) for name in names] for fit in (small, large)],
        ["small", "large"],
        names,
    )
    return table.assign(pvalue=[np.nan, nested_pvalue(small._parts, large._parts)])


def _response(fit: Any) -> pd.Series:
    if isinstance(fit, DensityResults):
        return fit._by_row(fit._design.fitted.x[0])
    if not issubclass(type(fit), Results):
        return pd.Series(np.asarray(fit.model.endog), getattr(fit.fittedvalues, "index", None))
    return pd.Series(fit.fittedvalues + fit.resid)


def _same(one: pd.Series, other: pd.Series) -> bool:
    if len(one) != len(other):
        return False
    if not one.index.equals(other.index) and one.index.is_unique and other.index.is_unique:
        other = other.reindex(one.index)
    return bool(np.allclose(one, other, rtol=1e-12, atol=1e-9 * np.ptp(one.to_numpy())))
