"""Forecasts: the fit's prediction with its trend held still, plus that trend's future.

A smoother's last stretch is its least certain, so the trend is not extrapolated. The trend and the
residuals go through Kalman's filter instead, with the weights and the noise that the fit has found.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.covariates import Covariates, TermValues
from wavestat.core.inference.fitted import Fitted, Forecast
from wavestat.core.inference.kalman import Series, carried_forward
from wavestat.core.noise.correlated import Correlation
from wavestat.core.noise.heavy import StudentTails
from wavestat.core.terms.curves import FittedSmooth

_LONGEST = 1000  # steps of the past
_SURE = 1e-3  # the p-value of a jump that is taken to be no part of the usual wandering


def forecast_ahead(
    fitted: Fitted, trends: Sequence[int], rows: Ints, steps: Ints, new: Covariates, later: Ints
) -> Forecast:
    """For one series, whose fitted `rows` are at these `steps`, and `new` ones at `later` steps."""
    is_recent = steps > steps.max() - _LONGEST
    rows, steps = rows[is_recent], steps[is_recent]
    steps, later = steps - steps.min(), later - steps.max() - 1
    noise, past = fitted.fit.noise, replace(fitted.rows.take(rows), mean=fitted.predictor[rows])
    last = past.take(np.flatnonzero(steps == steps.max()))
    still = last.take(np.zeros(len(new), int)).terms
    held = [still[k] if k in trends else own for k, own in enumerate(new.terms)]
    known = fitted.forecast(replace(new, terms=held), is_conditional=False)

    # The filter carries the series' own correlation. That within subjects is each row's own.
    correlation, is_shared = noise.part(Correlation), True
    shift, left = np.zeros(len(new)), np.ones(len(new))
    if correlation is not None and (found := fitted.from_neighbours(new, known.predictor)):
        subjects = past.group(correlation.series)
        is_shared = subjects is None or not np.ptp(subjects)
        shift, left = found[0] * (not is_shared), found[1]

    weights, counts = fitted.working[1].weights[rows], np.bincount(steps)
    residuals, scale = _without_outliers(fitted, rows)
    trend = sum(_since_last(fitted, k, past.terms[k], still[k]) for k in trends)
    mass, errors, values, volatility = (
        np.bincount(steps, weights * own)
        for own in (1, residuals, residuals + trend, noise.variances(past))
    )
    seen = np.flatnonzero(counts)
    # A series' trend is as restless as its noise. The spread among many rows says less of theirs.
    size = len(rows) / len(seen)
    sizes = np.interp(np.arange(len(mass)), seen, volatility[seen] / mass[seen]) ** (1 / size)
    process = _noise_process(correlation if is_shared else None, past, steps.max())
    series = Series(values / (mass + 1e-300), mass, sizes / sizes.mean(), *process)
    moves, variances, noises = carried_forward(series, later.max() + 1, is_shared)[:, later]

    # The noise is the fit's at least. What the filter has less of, it has put down to the level.
    # Its noise is that of a step's mean, of which each row at that step has its share.
    between = size * np.sum(errors[seen] ** 2 / mass[seen]) / (weights @ residuals**2 + 1e-300)
    excess = noises - scale * between * (left if is_shared else 1)
    variances += np.minimum(excess, 0) / mass[-1]
    factor = left + np.maximum(excess, 0) / size / (scale + 1e-300)
    # The filter knows the present level too, so only what it adds to the fit's error counts.
    # Neighbours show that error as far as they show the noise.
    added = np.maximum(variances - fitted.errors.of_rows(last).min() * left**2, 0)
    variance = (known.variance - known.of_group) * left**2 + known.of_group + added
    predictor = known.predictor + moves + shift
    relative = noise.variances(replace(new, mean=predictor)) * factor
    return Forecast(predictor, variance, relative, known.of_group)


def _without_outliers(fitted: Fitted, rows: Ints) -> tuple[Floats, float]:
    """These rows' working residuals, and their variance at weight 1."""
    fit, residuals, weights = fitted.fit, fitted.working[0][rows], fitted.working[1].weights[rows]
    if not fit.family.is_linear and fit.quantile is None:  # a tangent overshoots a curved link
        with np.errstate(divide="ignore", invalid="ignore"):
            whole = np.abs(fit.family.link.of(fit.y[rows]) - fitted.predictor[rows])
        excess = np.sign(residuals) * np.fmax(np.abs(residuals) - whole, 0)
        residuals = residuals - excess + np.average(excess, weights=weights)
    if fit.noise.part(StudentTails) is None:
        return residuals, fit.sigma**2
    # The level stays that of the fitted mean, from which the tails' quantiles are measured.
    residuals = fit.noise.tame(residuals - np.median(residuals), weights, False)
    residuals = residuals - np.average(residuals, weights=weights)
    return residuals, np.mean(weights * residuals**2) * len(fit.y) / max(len(fit.y) - fitted.edf, 1)


def _since_last(fitted: Fitted, k: int, own: TermValues, last: TermValues) -> Floats:
    """A trend less its last value, and without the jumps that it surely has."""
    term = fitted.fit.terms[k]
    assert isinstance(term, FittedSmooth)
    assert own.t is not None
    curve = term.curves[0 if own.group is None else own.group[0]]
    changes = (curve.changes or curve.find_changes)()
    is_jump = (changes["kind"] == "jump") & (changes["pvalue"] < _SURE)
    jumps = (own.t[:, None] < changes["location"][is_jump]) @ changes["size"][is_jump]
    return term.at(own) - term.at(last.take(slice(1))) + jumps


def _noise_process(
    correlation: Correlation | None, past: Covariates, steps: int
) -> tuple[Floats, float]:
    """Its autoregression from step to step, and the share of its variance that is white."""
    if correlation is None:
        return np.zeros(1), 1.0
    if correlation.step is None:
        return correlation.coefs, 0.0
    step = np.ptp(np.asarray(past.variable(correlation.variable))) / max(steps, 1)
    return correlation.coefs ** (step / correlation.step), correlation.nugget
