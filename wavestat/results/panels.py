"""What the plots of a regression show, as plain tables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from wavestat.core.arrays import Floats
from wavestat.results.checks import noise_term
from wavestat.results.smooth import SmoothResults

if TYPE_CHECKING:
    from wavestat.results.regression import RegressionResults

_GAP_POINTS = 1000


@dataclass(frozen=True)
class Curve:
    name: str  # in the legend; empty if the curve is alone
    points: pd.Series  # indexed by t, in its order
    band: pd.DataFrame
    noise: pd.Series | None  # the sd of heteroscedastic noise, on the band's index


@dataclass(frozen=True)
class Panel:
    ylabel: str
    curves: list[Curve]


@dataclass(frozen=True)
class Residuals:
    scores: pd.Series  # indexed by t, in its order
    sizes: pd.Series  # absolute residuals of rows of weight 1, alike
    noise: list[pd.Series]  # the modelled sd, for each curve
    series: list[Floats]  # the scores of each curve, in order


def curve_panels(fit: RegressionResults, alpha: float, simultaneous: bool) -> list[Panel]:
    """A lone smooth is drawn over the data; any other, over its partial residuals."""
    family, record = fit._family, fit._record
    is_alone = len(fit._terms) == 1 and len(fit._names) == 1 and not fit._design.code.offsets
    working = family.working(record.y, record.fit.predictor, None)[0]

    def curve(smooth: SmoothResults, name: str) -> Curve:
        t = _with_gaps_filled(smooth._distinct_t)
        band = smooth._band_at(t, alpha, simultaneous)
        values = (
            record.y[smooth._rows] if is_alone else smooth._at(smooth._t) + working[smooth._rows]
        )
        if is_alone:
            band = family.mean(band + fit._params[0])
        has_curve = smooth._smooth.noise_curve is not None
        noise = pd.Series(smooth._noise_at(t), band.index) if has_curve else None
        return Curve(name, _along(smooth, smooth._t, values), band, noise)

    panels = []
    for term, smooths in zip(fit._design.smooths, fit._terms, strict=True):
        names = [f"{term.by} = {level}" for level in term.levels] or [""]
        curves = [curve(*pair) for pair in zip(smooths, names, strict=True)]
        panels.append(Panel(fit._response_name if is_alone else term.label, curves))
    return panels


def residual_panel(fit: RegressionResults) -> Residuals:
    smooths = noise_term(fit)
    scores, t = fit.resid_pearson.to_numpy(), smooths[0]._all_t
    sizes = np.empty(len(scores))
    for smooth in smooths:
        is_curve = smooth._smooth.noise_curve is not None
        sizes[smooth._rows] = np.abs(scores[smooth._rows]) * (
            smooth._noise_at(smooth._t) if is_curve else fit.sigma
        )
    return Residuals(
        _along(smooths[0], t, scores),
        _along(smooths[0], t, sizes),
        [smooth.sigma_curve() for smooth in smooths],
        [_along(smooth, smooth._t, scores[smooth._rows]).to_numpy() for smooth in smooths],
    )


def _along(smooth: SmoothResults, t: Floats, values: Floats) -> pd.Series:
    order = np.argsort(t, kind="stable")
    return pd.Series(values[order], smooth._axis.labels(t[order]))


def _with_gaps_filled(t: Floats) -> Floats:
    """Extra points, which let the band swell inside a gap."""
    extra, spacings = np.linspace(t[0], t[-1], _GAP_POINTS)[1:-1], np.diff(t)
    return np.union1d(t, extra[spacings[np.searchsorted(t, extra) - 1] > 3 * np.median(spacings)])
