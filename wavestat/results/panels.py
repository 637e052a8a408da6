"""What the plots of a regression show, as plain tables."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wavestat.core.arrays import Floats
from wavestat.core.errors import unknown
from wavestat.core.inference.bands import curve_band
from wavestat.core.inference.checks import ordered_residuals, outliers
from wavestat.results.labelled import Labelled, NamedCurve
from wavestat.results.smooth import band_table, change_table

_GAP_POINTS = 1000
_MOST_BINS = 40
_FLATTENED = 4  # times that the bulk of the points is taller than the band


@dataclass(frozen=True)
class Curve:
    name: str  # in the legend; empty if the curve is alone
    points: pd.Series  # indexed by t, in its order
    band: pd.DataFrame
    noise: pd.Series | None  # the sd of heteroscedastic noise, on the band's index
    is_binned: bool = False  # whether the points are means of bins
    changes: pd.DataFrame | None = None  # as from `changepoints`
    rug: pd.Index | None = None  # the distinct values of t
    outliers: pd.Series | None = None  # those that would change the picture if they were curve


@dataclass(frozen=True)
class Panel:
    ylabel: str
    curves: list[Curve]
    points: bool | None = None  # None draws them, but not so far out that they flatten the curves


@dataclass(frozen=True)
class Residuals:
    scores: pd.Series  # indexed by t, in its order
    sizes: pd.Series  # absolute residuals of rows of weight 1, alike
    noise: list[pd.Series]  # the modelled sd, for each series
    series: list[Floats]  # the scores of each series, in order


def curve_panels(
    parts: Labelled,
    alpha: float,
    simultaneous: bool,
    changes: str | None = None,
    points: bool | None = None,
    scale: str | None = None,
    chosen: list[NamedCurve] | None = None,
) -> list[Panel]:
    """By default a smooth is on the response's scale if it has only random effects beside it.

    On that scale, any other terms are held at their means.
    """
    if scale not in (None, "link", "response"):
        raise unknown("scale", scale, ("link", "response"))
    fit, fitted, smooths = parts.fit, parts.fitted, parts.frame.smooths
    is_only = len(smooths) == len(parts.names) == 1 and smooths[0].multiplier is None
    is_only = is_only and scale != "link" and not (parts.frame.code.offsets or parts.sheets)
    is_only = is_only and not parts.frame.curves
    is_alone = is_only and len(fit.terms) == 1
    residuals, precision = fitted.working
    is_binary = fit.family.is_discrete and np.mean((fit.y == 0) | (fit.y == 1)) > 0.9
    is_outlier = np.isin(np.arange(len(fit.y)), outliers(fitted)[0])

    def curve(named: NamedCurve) -> Curve:
        t, rows, z = (
            _with_gaps_filled(np.unique(named.t)),
            named.rows,
            fitted.rows.terms[named.number].z,
        )
        band = band_table(
            named, t, curve_band(fitted, named.number, named.level, t, alpha, simultaneous)
        )
        times = (
            np.ones(len(named.t)) if z is None else np.where(z[0][rows] == 0, 1e-150, z[0][rows])
        )
        values, weights = (
            named.curve.at(named.t) + residuals[rows] / times,
            precision.weights[rows] * times**2,
        )
        if is_only:
            values, weights = fit.y[rows], fitted.weights[rows]
            band = band.transform(lambda column: fit.family.mean(column + fit.params[0]))
        elif scale == "response" and z is None:
            own = named.curve.at(named.t)
            level = np.mean(fitted.predictor[rows] - own)
            slopes = fit.family.link.slope(own + level)
            values, weights = (
                fit.family.mean(own + level) + slopes * residuals[rows],
                weights / slopes**2,
            )
            band = band.transform(lambda column: fit.family.mean(column + level))
        noise = None
        follows = fit.noise.params.get("variance_follows") == named.term.axis.name
        if (is_alone and follows) or named.curve.smooth.noise_curve is not None:
            noise = pd.Series(
                np.interp(t, *fitted.sd_along(rows, named.t, named.curve)), band.index
            )
        # An outlier matters if it lies further from the points' bulk than that bulk is tall.
        low, high = np.quantile(values, [0.05, 0.95])
        is_far = is_outlier[rows] & (np.abs(values - values.clip(low, high)) > high - low)
        marked = _along(parts, f"term {named.number}", named.t[is_far], values[is_far])
        # Zeros and ones, ratios to a multiplier near zero, and much noise all hide a curve.
        is_binned = is_binary or z is not None or (points is None and _would_flatten(values, band))
        places, values = _binned(named.t, values, weights) if is_binned else (named.t, values)
        name = (
            f"{bare(named.term.by)} = {named.term.levels[named.level]}" if named.term.levels else ""
        )
        dots = _along(parts, f"term {named.number}", places, values)
        table = None if changes is None else change_table(named, alpha, changes)
        rug = named.term.axis.labels(np.unique(named.t))
        return Curve(name, dots, band, noise, is_binned, table, rug, marked)

    chosen = parts.curves if chosen is None else chosen
    is_condition = fit.family.name == "binomial" and parts.response.startswith("I(")
    return [
        Panel(
            ("P" + parts.response[1:] if is_condition else parts.response)
            if is_only or (scale == "response" and not term.multiplier)
            else term.label,
            [curve(c) for c in chosen if c.number == number],
            points,
        )
        for number, term in enumerate(smooths)
        if any(c.number == number for c in chosen)
    ]


def residual_panel(parts: Labelled) -> Residuals:
    left, fitted = ordered_residuals(parts.fitted), parts.fitted
    sd, sizes = np.ones(len(left.t)), np.abs(left.scores)
    if parts.fit.family.is_linear:
        sd = fitted.row_sds
        sizes = np.abs(fitted.pearson_residuals()) * sd

    def along(values: Floats, rows: object = slice(None)) -> pd.Series:
        return _along(parts, left.variable, left.t[rows], values[rows])  # type: ignore[call-overload]

    series = [along(left.scores, rows).to_numpy() for rows in left.series]
    return Residuals(
        along(left.scores), along(sizes), [along(sd, rows) for rows in left.series], series
    )


def bare(factor: str | None) -> str:
    """Its name for a reader, who has no use for C()."""
    return re.sub(r"^C\((\w+)\)$", r"\1", str(factor))


def _would_flatten(points: Floats, band: pd.DataFrame) -> bool:
    bulk = np.ptp(np.quantile(points, [0.05, 0.95]))
    return bool(bulk > _FLATTENED * (band.upper.max() - band.lower.min()))


def _along(parts: Labelled, variable: str, t: Floats, values: Floats) -> pd.Series:
    order = np.argsort(t, kind="stable")
    return pd.Series(values[order], parts.axis_labels(variable, t[order]))


def _binned(t: Floats, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    count = int(np.clip(len(t) // 20, 5, _MOST_BINS))
    bins = np.unique(np.searchsorted(np.sort(t), t) * count // len(t), return_inverse=True)[1]
    mass = np.bincount(bins, weights)
    return np.bincount(bins, weights * t) / mass, np.bincount(bins, weights * values) / mass


def _with_gaps_filled(t: Floats) -> Floats:
    """Extra points, which let the curve bend and its band swell inside a gap."""
    extra, spacings = np.linspace(t[0], t[-1], _GAP_POINTS)[1:-1], np.diff(t)
    long = min(3 * np.median(spacings), (t[-1] - t[0]) / 50)
    return np.union1d(t, extra[spacings[np.searchsorted(t, extra) - 1] > long])
