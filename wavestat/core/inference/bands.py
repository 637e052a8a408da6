"""Confidence bands for a curve, its derivative, and differences of curves or of predictions."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from wavestat.core.additive.forms import JointErrors
from wavestat.core.additive.subjects import subjects_between
from wavestat.core.arrays import Floats
from wavestat.core.b_splines import DEGREE
from wavestat.core.covariates import Covariates, TermValues
from wavestat.core.errors import InputError
from wavestat.core.inference.fitted import Fitted, critical_value
from wavestat.core.linalg import Matrix
from wavestat.core.terms.curves import Curve, FittedSmooth
from wavestat.core.terms.random_effect import FittedEffects
from wavestat.core.terms.shapes import SplineShape

_STEPS = 8  # to each interval of a spline, in measuring its tube


class Band(NamedTuple):
    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats


def curve_band(fitted: Fitted, k: int, level: int, t: Floats, alpha: float, is_whole: bool) -> Band:
    curve = _curve(fitted, k, level)
    length = _tube_length(fitted, k, level) if is_whole else None
    multiple = _multiple(curve, alpha, fitted.df, is_whole, length)
    return band_of(curve.at(t), fitted.errors.of_curve(k, level, t), multiple)


def surface_band(fitted: Fitted, k: int, level: int, values: TermValues, alpha: float) -> Band:
    assert isinstance(fitted.errors, JointErrors)
    variance = fitted.errors.of_sheet(k, level, values)
    return band_of(fitted.fit.terms[k].at(values), variance, critical_value(alpha, fitted.df))


def derivative_band(
    fitted: Fitted, k: int, level: int, t: Floats, alpha: float, is_whole: bool
) -> Band:
    curve = _curve(fitted, k, level)
    multiple = _multiple(curve, alpha, fitted.df, is_whole)
    return band_of(curve.slope_at(t), fitted.errors.of_slope(k, level, t), multiple)


def difference_band(
    fitted: Fitted, k: int, levels: tuple[int, int], t: Floats, alpha: float, is_whole: bool
) -> Band:
    one, other = curves = [_curve(fitted, k, level) for level in levels]
    df: Any = fitted.df
    if (term := fitted.units_of(k)) is None:
        variance = fitted.errors.of_difference(k, levels, t)
    else:
        subjects = fitted.subjects(term)
        first, second = (subjects.errors.curve_form(k, level, t) for level in levels)
        variance, df = subjects.variances(first - second)
        variance += np.maximum(one.variance_beyond(t) + other.variance_beyond(t), 0)
    multiple = np.maximum(*(_multiple(curve, alpha, df, is_whole) for curve in curves))
    return band_of(one.at(t) - other.at(t), variance, multiple)


def contrast(
    fitted: Fitted, one: Covariates, other: Covariates, random: bool = True
) -> tuple[Floats, Floats, Floats]:
    """The difference of two predictors, row by row, with its variance and degrees of freedom.

    Without `random` it is the population's, which has none of an unseen group's variance.
    """
    if not isinstance(errors := fitted.errors, JointErrors):
        raise InputError(
            "This fit was saved by an earlier release, without the covariance between its terms "
            "that a contrast needs. Fit the model again."
        )
    form, terms = (
        errors.form(one) - errors.form(other),
        list(zip(fitted.fit.terms, one.terms, other.terms, strict=True)),
    )
    beyond, is_general = np.zeros(len(one)), np.ones(len(one), dtype=bool)
    for number, (term, a, b) in enumerate(terms):
        if isinstance(term, FittedEffects):
            # A row that sets particular subjects apart is about them, and not about their groups.
            is_general &= abs(form.rows[:, errors.where(number)]).sum(axis=1) == 0
        if random or not isinstance(term, FittedEffects):
            beyond += term.variance_between(a, b)
    variance = np.maximum(errors.covariance.variances(form) + beyond, 0)
    df = np.where(is_general, _least_df(fitted, one.x - other.x), fitted.df)
    if (k := subjects_between(errors, one, other)) is not None:
        robust, own = fitted.subjects(k).variances(form)
        variance = np.where(is_general, robust + np.maximum(beyond, 0), variance)
        df = np.where(is_general, own, df)
    return fitted.predictor_at(one) - fitted.predictor_at(other), variance, df


def _least_df(fitted: Fitted, gaps: Matrix) -> Floats:
    """For each row, of the coefficients whose (column, row) values differ."""
    dfs, (columns, rows) = np.full(gaps.shape[1], fitted.df), gaps.nonzero()
    np.minimum.at(dfs, rows, fitted.fit.group_dfs()[1:][columns])
    return dfs


def _curve(fitted: Fitted, k: int, level: int) -> Curve:
    term = fitted.fit.terms[k]
    assert isinstance(term, FittedSmooth)
    return term.curves[level]


def _multiple(
    curve: Curve, alpha: float, df: Any, is_whole: bool, length: float | None = None
) -> Any:
    if not is_whole:
        return critical_value(alpha, df)
    bound = critical_value(alpha / len(curve.smooth.t), df)
    return curve.widening() * (bound if length is None else _tube_bound(length, alpha, df, bound))


def _tube_length(fitted: Fitted, k: int, level: int) -> float | None:
    """How far a plain spline's standardised error turns from end to end, in radians."""
    if not isinstance(shape := _curve(fitted, k, level).shape, SplineShape):
        return None
    t = shape.start + np.linspace(0, shape.span, _STEPS * (len(shape.coefs) - DEGREE) + 1)
    variance, of_slope = fitted.errors.along_spline(k, level, t)
    if not variance.all():
        return None
    speeds = of_slope / variance - np.gradient(np.log(variance) / 2, t[1] - t[0]) ** 2
    return float(np.sqrt(np.maximum(speeds, 0)).mean() * shape.span)


def _tube_bound(length: float, alpha: float, df: float, most: float) -> float:
    """The level that the error passes with chance alpha: at the start, or by crossing it later."""
    from scipy.special import stdtr

    df, levels = min(df, 1e9), np.linspace(most, 0, 2001)
    chances = 2 * stdtr(df, -levels) + length / np.pi * np.exp(-df / 2 * np.log1p(levels**2 / df))
    return float(np.interp(alpha, chances, levels))


def band_of(estimate: Floats, variance: Floats, multiple: Floats | float) -> Band:
    se = np.sqrt(variance)
    return Band(estimate, se, estimate - multiple * se, estimate + multiple * se)
