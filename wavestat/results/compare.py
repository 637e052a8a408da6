"""One table of several fits."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wavestat.core.errors import InputError, warn
from wavestat.results.base import Results
from wavestat.results.density import DensityResults
from wavestat.results.regression import RegressionResults

_STATISTICS = ("nobs", "edf", "sigma", "rsquared", "gcv", "llf", "aic", "bic")


def compare(*fits: Any, **named: Any) -> pd.DataFrame:
    """A table of several fits, with a row for each.

    Parameters
    ----------
    *fits, **named : results
        Fits of any wavestat model, or statsmodels' linear regressions. A keyword names its row.

    Warns
    -----
    WavestatWarning
        If the fits did not use the same rows and response, so that their criteria do not compare.

    Examples
    --------
    >>> import wavestat as ws
    >>> model = ws.WaveletRegression("y ~ s(t)", ws.signals.simulate("blocks", 512, seed=1))
    >>> table = ws.compare(default=model.fit(), soft=model.fit(rule="soft"))
    >>> table.aic.idxmin()
    'default'
    """
    everything = {f"fit {number}": fit for number, fit in enumerate(fits, 1)} | named
    if not everything:
        raise InputError("Give compare() at least one fit.")
    for name, fit in everything.items():
        if not isinstance(fit, Results) and not hasattr(fit, "mse_resid"):
            raise InputError(
                f"{name!r} is a {type(fit).__name__}, not a fit. Pass what fit() returns, one "
                "argument for each."
            )
    (first, reference), *others = [(name, _response(fit)) for name, fit in everything.items()]
    for name, response in others:
        if not _same(reference, response):
            warn(
                f"{first!r} and {name!r} did not use the same rows and response, so their "
                "criteria cannot be compared. Drop incomplete rows first, and use one response."
            )
    table = pd.DataFrame([_row(fit) for fit in everything.values()], list(everything))
    return table[[name for name in ("formula", "rule", *_STATISTICS) if name in table]]


def _row(fit: Any) -> dict[str, Any]:
    if not isinstance(fit, Results):
        row = {name: getattr(fit, name) for name in ("rsquared", "llf", "aic", "bic")}
        row |= {"nobs": int(fit.nobs), "edf": fit.nobs - fit.df_resid, "sigma": np.sqrt(fit.scale)}
        gcv = fit.nobs * fit.ssr / fit.df_resid**2
        return row | {
            "formula": getattr(fit.model, "formula", ""),
            "rule": "least squares",
            "gcv": gcv,
        }
    row = {name: getattr(fit, name) for name in ("formula", *_STATISTICS) if hasattr(fit, name)}
    if isinstance(fit, RegressionResults):
        row["rule"] = ", ".join(dict.fromkeys(smooth.rule for smooth in fit.smooths.values()))
    elif isinstance(fit, DensityResults):
        row["rule"] = fit._record.method
    return row


def _response(fit: Any) -> pd.Series:
    if isinstance(fit, DensityResults):
        return fit._by_row(fit._design.fitted.x[0])
    return pd.Series(fit.fittedvalues + fit.resid)


def _same(one: pd.Series, other: pd.Series) -> bool:
    if len(one) != len(other):
        return False
    if not one.index.equals(other.index) and one.index.is_unique and other.index.is_unique:
        other = other.reindex(one.index)
    return bool(np.allclose(one, other, rtol=1e-12, atol=1e-9 * np.ptp(one.to_numpy())))
