"""Forecasts: what the model knows of the new rows, plus its trend and noise carried forward.

A smoother's last stretch is its least certain, so the trend is not extrapolated. The data less the
cycles, slopes and old jumps go through a filter instead: a level and a damped slope that each take
a share of every surprise (Holt's method), beside the fit's own autoregression or none. Many such
filters are averaged by their likelihoods, so that no choice among them can tip the forecast.
"""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from wavestat.core.additive.forms import JointErrors
from wavestat.core.arrays import Floats, Ints
from wavestat.core.covariates import Covariates
from wavestat.core.inference.fitted import Fitted, Forecast
from wavestat.core.noise.correlated import Correlation
from wavestat.core.terms.curves import FittedSmooth

# The level's share of a surprise, the slope's share of that, and what the slope keeps each step.
_FILTERS = np.array(
    list(itertools.product(np.linspace(0, 1, 11) ** 1.5, (0, 0.03, 0.1, 0.3), (0.85, 0.95, 0.99)))
).T
_LONGEST = 1000  # steps of the past
_SURE = 1e-3  # the p-value of a jump that is taken to be no part of the usual wandering


def forecast_ahead(
    fitted: Fitted, trend: int | None, rows: Ints, steps: Ints, new: Covariates
) -> Forecast:
    """For one series: these fitted `rows`, at these `steps`. `new` has the steps that follow."""
    fit, (residuals, precision) = fitted.fit, fitted.working
    values = fit.noise.tame(residuals, precision.weights, False)[rows]
    predictor, last = fitted.predictor_at(new), rows[np.full(len(new), steps.argmax())]
    if trend is not None:
        term, own = fit.terms[trend], fitted.rows.terms[trend].take(rows)
        assert isinstance(term, FittedSmooth)
        assert own.t is not None
        curve = term.curves[0 if own.group is None else own.group[0]]
        changes = (curve.changes or curve.find_changes)()
        is_jump = (changes["kind"] == "jump") & (changes["pvalue"] < _SURE)
        since = (own.t[:, None] < changes["location"][is_jump]) @ changes["size"][is_jump]
        values, predictor = values + term.at(own) + since, predictor - term.at(new.terms[trend])
        held = fitted.rows.terms[trend].take(last)
        new = replace(new, terms=[*new.terms[:trend], held, *new.terms[trend + 1 :]])
    weights, correlation = precision.weights[rows], fit.noise.part(Correlation)
    sums, mass = (np.bincount(steps, weights * v)[-_LONGEST:] for v in (values, 1))
    series = np.divide(sums, mass, out=np.full(len(mass), np.nan), where=mass > 0)
    lags = np.zeros(0) if correlation is None or correlation.step else correlation.coefs
    means, variances, surprise = carried_forward(series, lags, len(new))
    if isinstance(errors := fitted.errors, JointErrors):
        # The filter has the level, but not how the cycles and slopes differ from the last row's.
        form = errors.form(new) - errors.form(fitted.rows.take(last))
        variances = variances + errors.covariance.variances(form)
    # A surprise is part noise, and part a lasting move of the mean.
    noise = fit.sigma**2 / np.mean(mass[mass > 0][-len(new) - 10 :])
    own_part = min(noise, surprise)
    relative = fit.noise.variances(replace(new, mean=predictor + means)) * np.ones(len(new))
    if fit.family.is_linear and noise:
        relative = relative * own_part / noise
    return Forecast(predictor + means, variances - own_part + own_part / len(series), relative)


def carried_forward(series: Floats, lags: Floats, steps: int) -> tuple[Floats, Floats, float]:
    """The mean and variance at each later step, and the variance of one surprise. NaN is a gap."""
    centre, count = series[-1], int(np.sum(~np.isnan(series)))
    runs = [
        _filtered(series - centre, own, steps) for own in (lags[:0], lags)[: 1 + bool(len(lags))]
    ]
    means, spreads, squares = map(np.concatenate, zip(*runs, strict=True))
    scales = squares / max(count - 2, 1) + 1e-300
    # The lags were fitted to these data, so they pay Akaike's price.
    paid = 2 * np.count_nonzero(lags) * (np.arange(len(scales)) >= _FILTERS.shape[1])
    deviances = count * np.log(scales) + paid
    chances = np.exp((deviances.min() - deviances) / 2)
    mean = np.average(means, 0, chances)
    variances = np.average(scales[:, None] * spreads + (means - mean) ** 2, 0, chances)
    return centre + mean, variances, float(np.average(scales, 0, chances))


def _filtered(series: Floats, lags: Floats, steps: int) -> tuple[Floats, Floats, Floats]:
    """For each filter: its forecasts, their variances over a surprise's, and its sum of squares.

    A filter is linear. So it is run on four inputs at once: the data, a unit first level, a unit
    first slope, and a unit surprise at the first new step. Least squares gives the first state.
    """
    gain, turn, kept = _FILTERS
    level, slope = np.zeros((2, 4, len(gain)))
    level[1] = slope[2] = 1
    noise, outputs, surprises = np.zeros((len(lags) + 1, *level.shape)), [], []
    for k, value in enumerate(np.r_[series, np.full(steps, np.nan)]):
        slope = kept * slope
        level, expected = level + slope, np.tensordot(lags, noise[:-1], 1)
        surprise = np.zeros_like(level)
        if not np.isnan(value):
            surprise[:3] = np.c_[[value, 0, 0]] - (level + expected)[:3]
            surprises.append(surprise[:3])
        surprise[3] = k == len(series)
        outputs.append(level + expected + surprise)
        level, slope = level + gain * surprise, slope + gain * turn * surprise
        noise = np.concatenate([(expected + (1 - gain) * surprise)[None], noise[:-1]])
    products = np.einsum("tif,tjf->fij", surprises, surprises)
    doubt = np.linalg.pinv(products[:, 1:, 1:])
    start = -np.einsum("fij,fj->fi", doubt, products[:, 1:, 0])
    later = np.transpose(outputs[len(series) :], (2, 0, 1))
    means = later[..., 0] + np.einsum("fhi,fi->fh", later[..., 1:3], start)
    spreads = np.cumsum(later[..., 3] ** 2, axis=1)
    spreads += np.einsum("fhi,fij,fhj->fh", later[..., 1:3], doubt, later[..., 1:3])
    squares = products[:, 0, 0] + np.sum(start * products[:, 1:, 0], axis=1)
    return means, spreads, np.maximum(squares, 1e-12 * products[:, 0, 0])
