"""What is left in the residuals once the fitted noise is allowed for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.inference import diagnostics
from wavestat.core.inference.fitted import Fitted
from wavestat.core.noise.heavy import StudentTails
from wavestat.core.noise.sigma import OUTLIER, running_median
from wavestat.core.noise.timeline import Timeline
from wavestat.core.points import FEWEST_POINTS, Points, rows_by_group
from wavestat.core.significance.multiscale import at_least_one
from wavestat.core.terms.curves import FittedSmooth


@dataclass(frozen=True)
class Residuals:
    """In the order in which the noise was sought, or else in that of the first fine smooth."""

    variable: str  # a key of `Covariates.variable`
    t: Floats
    scores: Floats  # independent and standard normal, if the model is right
    curve: Floats  # the smooth along t, if there is one
    series: list[Any]  # the rows of each


def outliers(fitted: Fitted) -> tuple[Ints, Floats]:
    """The rows that long tails pull in by over half, from beyond any normal error; and how far."""
    fit = fitted.fit
    if (tails := fit.noise.part(StudentTails)) is None or not fit.sigma:
        return np.zeros(0, int), np.zeros(0)
    distances = (scores := fitted.deviance_residuals()) / fit.sigma
    is_far = np.abs(distances) > max(OUTLIER, np.sqrt(2 * np.log(len(scores))))
    rows = np.flatnonzero(is_far & (np.abs(tails.tame(scores, False)) < np.abs(scores) / 2))
    return rows, distances[rows]


def ordered_residuals(fitted: Fitted) -> Residuals:
    fit, rows = fitted.fit, fitted.rows
    smooths = {f"term {k}": k for k, term in enumerate(fit.terms) if isinstance(term, FittedSmooth)}

    def is_coarse(key: str) -> bool:
        return len(np.unique(np.asarray(rows.variable(key)))) < FEWEST_POINTS

    if fit.timeline:
        variable, series = fit.timeline
    else:
        variable = min(smooths, key=is_coarse, default="mean")
        series = smooths.get(variable)
    if isinstance(series, int) and not isinstance(fit.terms[series], FittedSmooth):
        series = None  # one subject has too few rows to show a fault
    t = fitted.predictor if variable == "mean" else rows.variable(variable)
    group = rows.group(series)
    assert t is not None
    curve = np.zeros(len(t))
    if variable in smooths and fit.family.is_linear:
        curve = fit.terms[smooths[variable]].at(rows.terms[smooths[variable]])
    return Residuals(
        variable,
        t,
        _scores(fitted),
        curve,
        rows_by_group(group, 1 if group is None else group.max() + 1),
    )


def _scores(fitted: Fitted) -> Floats:
    """The normal scores of the innovations, under the distribution that was fitted to them."""
    fit, (residuals, precision) = fitted.fit, fitted.working
    root, tails = np.sqrt(precision.weights), fit.noise.part(StudentTails)
    if tails is not None and np.isfinite(tails.scale):
        if not fit.family.is_linear:
            residuals = fit.family.straightened(fit.y, fitted.predictor)
        return precision.innovations(tails.normal_scores(residuals * root) / root)
    if fit.family.is_linear:
        return precision.innovations(residuals) / (fit.sigma or 1.0)
    draws = fitted.quantile_residuals(np.random.default_rng(0))
    return precision.innovations(draws / np.sqrt(precision.weights))


def check_noise(fitted: Fitted) -> dict[str, tuple[float, float]]:
    """The statistic and p-value of each fault. Of several series, the worst is reported."""
    fit, left = fitted.fit, ordered_residuals(fitted)
    pieces = [rows for rows in left.series if len(left.t[rows]) >= FEWEST_POINTS]
    found = {"correlated": (0.0, 1.0), "heteroscedastic": (1.0, 1.0), "heavy": (0.0, 1.0)}
    if pieces and fit.sigma > 0:
        tests = np.array([_tests(fitted, left, rows) for rows in pieces])
        worst = tests[tests[..., 1].argmin(axis=0), np.arange(3)]
        found = {
            k: (value, at_least_one(p, len(pieces)))
            for k, (value, p) in zip(found, worst, strict=True)
        }
    if fit.sigma > 0 and (within := _correlation_within_subjects(fitted, left)):
        found["correlated"] = within
    if fit.dispersion is None:
        return found
    from scipy.special import ndtr

    excess = np.log(max(fit.dispersion / fit.sigma**2, 1e-9)) * np.sqrt(len(fit.y) / 5)
    return {"correlated": found["correlated"], "dispersion": (fit.dispersion, float(ndtr(-excess)))}


def _correlation_within_subjects(fitted: Fitted, left: Residuals) -> tuple[float, float] | None:
    """At lag 1. Along t itself, neighbours are different subjects and show nothing."""
    from scipy.special import ndtr

    is_shared = left.variable != "mean" and Timeline.of(fitted.rows, left.variable, None).has_ties
    is_own = fitted.fit.timeline is not None and fitted.fit.timeline[1] is not None
    if len(left.series) > 1 or not (is_shared or is_own):
        return None
    for group in (values.group for values in fitted.rows.terms if values.group is not None):
        order = np.lexsort((left.t, group))
        is_next, scores = np.diff(group[order]) == 0, left.scores[order]
        if is_next.sum() >= FEWEST_POINTS and np.all(np.diff(left.t[order])[is_next] > 0):
            # The subjects' own levels only lower it, so the test errs on the safe side.
            lag_one = float(np.mean((scores[1:] * scores[:-1])[is_next]) / np.mean(scores**2))
            return lag_one, float(ndtr(-lag_one * np.sqrt(is_next.sum())))
    return None


def _tests(fitted: Fitted, left: Residuals, rows: Any) -> list[tuple[float, float]]:
    scores, curve, precision = left.scores[rows], left.curve[rows], fitted.working[1]
    weights = precision.weights[rows]
    points = Points.of(left.t[rows], weights)
    order, sd = points.order(scores), fitted.fit.sigma / np.sqrt(weights)
    merged, means = Points(points.t, None, np.array(points.weights)), points.means(scores * sd)
    # A fit hides correlation, so the data are tested too, unless that fault is already modelled.
    is_hidden = fitted.fit.family.is_linear and precision.process is None
    data = (means + points.means(curve)) * is_hidden
    # Outliers that the fit has taken for spikes show again against its running median.
    absorbed = (curve[order] - running_median(curve[order])) / sd[order]
    edf = fitted.edf * len(scores) / len(left.t)
    lagged = np.nan, 1.0
    if merged.size >= FEWEST_POINTS:
        lagged = diagnostics.autocorrelation(data, means * np.sqrt(merged.weights), merged, edf)
    return [
        lagged,
        diagnostics.changing_variance(scores[order]),
        diagnostics.heavy_tails(scores[order] + absorbed * ("heavy" not in fitted.fit.noise.kinds)),
    ]
