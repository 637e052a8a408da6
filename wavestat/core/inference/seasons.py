"""Taking a short season out of a series, since what recurs in every cycle is no change.

An autoregression can only predict a season from its last noisy cycles, and so buries the changes
in that noise. A pattern fitted to all the cycles costs next to nothing.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.inference.backgrounds import Series
from wavestat.core.linalg import least_squares
from wavestat.core.points import Points

_LONGEST = 12  # points; a longer cycle has room for levels, whose steps are jumps
_MOST_DEGREE = 2  # of the polynomial in t by which the pattern may grow or drift
_POINTS_A_TERM = 4  # at least
_PERIOD_TERMS = 3  # the charge for the period; white noise then seldom has a season
_TAIL_DF = 4  # of Student's distribution for the strides, so that a step has no echo in each cycle
_REWEIGHTINGS = 12


def without_season(series: Series) -> Series:
    """The series less the season that Schwarz's criterion picks; itself if there is none."""
    lattice = Points.of(series.t).lattice
    if lattice is None or len(series) < 2 * _POINTS_A_TERM:
        return series
    design = np.empty((len(series), 0))
    least = _criterion(series, design)
    for period in range(2, _LONGEST + 1):
        pattern = np.eye(period)[lattice.astype(int) % period]
        pattern = pattern[:, 1:] - pattern[:, :1]
        for degree in range(_MOST_DEGREE + 1):
            if (period - 1) * (degree + 1) * _POINTS_A_TERM > len(series):
                break
            trial = np.hstack([pattern * series.unit_t[:, None] ** k for k in range(degree + 1)])
            if (criterion := _criterion(series, trial)) >= least:
                break
            design, least = trial, criterion
    if not design.size:
        return series
    y, curve = (v - _fit(series, design, v)[0] for v in (series.y, series.curve))
    # The fitted process goes too, since it had learned the season.
    return replace(series, y=y, curve=curve, process=None, unspent=1 - design.shape[1] / len(y))


def _criterion(series: Series, design: Floats) -> float:
    """Schwarz's, by Laplace's loss: a convex one gains nothing from every other step of a wave."""
    n, left = len(series), _fit(series, design, series.y)[1]
    terms = design.shape[1] + _PERIOD_TERMS * (design.size > 0)
    return 2 * n * np.log(np.abs(left).mean() + 1e-6) + np.log(n) * terms


def _fit(series: Series, design: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The season, and the strides that it leaves. Among strides a step is but one stray."""
    roots = (1 / series.weights[1:] + 1 / series.weights[:-1]) ** -0.5
    columns = np.diff(np.c_[series.unit_t, design], axis=0) * roots[:, None]
    strides, shares = np.diff(values) * roots, np.ones(len(roots))
    for _ in range(_REWEIGHTINGS):
        coefs = least_squares(columns.T, strides, shares)
        left = strides - columns @ coefs
        variance = np.average(left**2, weights=shares) + 1e-12
        shares = 1 / (1 + left**2 / (_TAIL_DF * variance))
    return design @ coefs[1:], left
