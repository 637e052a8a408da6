"""A penalised spline through some of a curve's points, with its covariance across the holes.

REML chooses the penalty on second differences, together with an AR(1) for the noise, so that the
spline does not follow correlated noise. The penalty eases where the curve clearly bends more.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wavestat.core.arrays import Floats, local_mean
from wavestat.core.b_splines import DEGREE, MEETING, b_spline_pieces, spline_at
from wavestat.core.terms.shapes import SplineShape, diagonals

MOST_CELLS = 2048
_CORRELATIONS = 1 - 0.6 ** np.arange(7)
_ADAPTATIONS = 6
_POINTS_PER_EDF = 12
_EXTRA_SD = 0.5  # of the prior for the extra column's coefficient, which lies in [0, 1]


@dataclass(frozen=True)
class Spline:
    shape: SplineShape
    factor: Floats  # banded Cholesky, of the coefficients' precision
    scale: float
    edf: float
    extra: float  # the coefficient of the extra column
    shift: Floats  # of the spline's coefficients, when that one moves by its se
    penalty: Floats  # of each second difference

    def roughness(self, t: Floats) -> Floats:
        """The prior variance of a second difference over one step of t, at each t."""
        interval = self.shape.span / (len(self.shift) - DEGREE)
        knots = self.shape.start + interval * np.arange(len(self.penalty))
        steps = (t[-1] - t[0]) / (len(t) - 1) / interval
        return np.interp(t, knots, self.scale / self.penalty) * steps**DEGREE

    @cached_property
    def cov(self) -> Floats:
        from scipy.linalg import cho_solve_banded

        inverse = cho_solve_banded((self.factor, True), np.eye(len(self.shift)))
        return self.scale * inverse + np.outer(self.shift, self.shift)

    def variance_at(self, t: Floats) -> Floats:
        return self.shape.variance_at(t, diagonals(self.cov))

    def variance_of_sum(self, t: Floats, multiples: Floats) -> float:
        places, pieces = self.shape.pieces(t)
        first = places[0, 0]
        totals = np.bincount((places - first).ravel(), (pieces * multiples[:, None]).ravel())
        near = slice(first, first + len(totals))
        return max(float(totals @ self.cov[near, near] @ totals), 0.0)


class _Trial(NamedTuple):
    criterion: float
    correlation: float
    penalty: Floats  # of each second difference
    factor: Floats
    coefs: Floats  # of y, and of the extra column
    scale: float
    extra: float
    extra_variance: float


class _Whitened:
    """The least squares problem at one correlation. Points across a hole are independent."""

    def __init__(self, design: _Design, correlation: float) -> None:
        self.design, self.correlation = design, correlation
        lagged = correlation * design.follows
        own = 1 / np.sqrt(1 - lagged**2)
        self.log_determinant = -2 * np.log(own).sum()
        self.rows = own * (design.rows - lagged * design.previous)
        self.y = own * (design.y - lagged * np.roll(design.y, 1, axis=1))
        self.gram = np.zeros((MEETING + 1, design.size + 1))
        for k, row in enumerate(self.rows):
            for lag, other in enumerate(self.rows[k:]):
                self.gram[lag] += np.bincount(design.places[k], row * other, design.size + 1)
        self.gram = self.gram[:, 1:]
        self.totals = np.column_stack(
            [
                np.bincount(design.places.ravel(), (self.rows * y).ravel(), design.size + 1)[1:]
                for y in self.y
            ]
        )

    def trial(self, penalty: Floats, least_scale: float) -> _Trial | None:
        from scipy.linalg.lapack import dpbtrf, dpbtrs

        bands = self.gram.copy()
        bands[0] += np.convolve(penalty, [1, 4, 1])
        bands[1, :-1] -= 2 * np.convolve(penalty, [1, 1])
        bands[2, :-2] += penalty
        factor, status = dpbtrf(bands, lower=1)
        if status:  # so heavy a penalty that rounding has lost the line
            return None
        coefs = dpbtrs(factor, self.totals, lower=1)[0].T
        met = coefs.take(self.design.places - 1, axis=1)
        residuals, bends = self.y - np.einsum("ijk,jk->ik", met, self.rows), np.diff(coefs, 2)
        (total, cross), (_, own) = residuals @ residuals.T + bends * penalty @ bends.T
        df = max(self.y.shape[1] - 2, 1)
        precision = own + max(total / df, least_scale) / _EXTRA_SD**2
        extra = min(max(cross / precision, 0.0), 1.0)
        total += extra * (extra * own - 2 * cross)
        scale = max(total / df, least_scale / (1 - self.correlation**2))
        criterion = df * np.log(scale) + total / scale + 2 * np.log(factor[0]).sum()
        criterion -= np.log(penalty).sum()
        criterion += self.log_determinant + np.log(df) * (self.correlation > 0)
        about = self.correlation, penalty, factor, coefs
        return _Trial(criterion, *about, scale, extra, scale / precision)

    def tuned(self, shape: Floats, least_scale: float, lightest: float) -> _Trial:
        """The best multiple of this penalty: on a coarse grid, then by halving the step."""
        unit, trials = self.gram[0].mean() * shape, {}

        def criterion(power: float) -> float:
            if power < lightest:
                return np.inf
            if power not in trials:
                trials[power] = self.trial(unit * 10.0**power, least_scale)
            return np.inf if (trial := trials[power]) is None else trial.criterion

        best = min(np.arange(max(lightest, -2), 4 * np.log10(len(shape)) + 1, 2.0), key=criterion)
        for step in (1, 0.5, 0.25):
            best = min((best, best - step, best + step), key=criterion)
        found = trials[best]
        assert found is not None
        return found

    def edf(self, trial: _Trial) -> float:
        """The determinant's slope in the log of the penalty counts the directions that it rules."""
        eased = self.trial(trial.penalty * np.exp(-0.1), 1.0) or trial
        ruled = 2 * np.log(trial.factor[0] / eased.factor[0]).sum() / 0.1
        return float(max(self.design.size - ruled, 2))


class _Design:
    """Each point's weighted B-splines, and those of the point before it, in five places."""

    def __init__(self, u: Floats, y: Floats, weights: Floats, follows: Floats, size: int) -> None:
        first, pieces = b_spline_pieces(u, size - DEGREE)
        pieces, step = pieces.T * np.sqrt(weights), np.diff(first, prepend=-2)
        self.size, self.y, self.follows = size, y * np.sqrt(weights), follows * (step <= 1)
        self.places = first + np.arange(MEETING + 1)[:, None]  # counted from 1
        self.rows = np.vstack([np.zeros(len(u)), pieces])
        before = np.roll(self.rows, 1, axis=1)
        self.previous = np.where(step == 0, before, np.roll(before, -1, axis=0))


class Cells:
    """Runs of a long curve's points, so that the spline's cost does not grow with their number."""

    def __init__(self, t: Floats, weights: Floats) -> None:
        """A point that is left out has the weight 0."""
        self.start, self.span = float(t[0]), float(t[-1] - t[0])
        self._starts = np.arange(0, len(t), -(-len(t) // MOST_CELLS))
        self._weights, totals = weights, np.add.reduceat(weights, self._starts)
        self._kept = np.flatnonzero(totals)
        self.weights, self.count = totals[self._kept], len(self._starts)
        self.points = np.count_nonzero(weights)
        self.follows = np.diff(self._kept, prepend=-2) == 1
        self.unit_t = np.clip(self.means(t - t[0]) / self.span, 0, 1)

    def means(self, values: Floats) -> Floats:
        return np.add.reduceat(values * self._weights, self._starts)[self._kept] / self.weights

    def fitted(self, spline: Spline) -> Floats:
        return spline_at(self.unit_t, spline.shape.coefs)


def fit_spline(
    cells: Cells, y: Floats, extra: Floats, least_scale: float, is_correlated: bool = True
) -> Spline:
    """Fit y = spline + c * extra, at the cells, with c in [0, 1]."""
    level, size = np.average(y, weights=cells.weights), cells.count // MEETING + MEETING
    design = _Design(cells.unit_t, np.array([y - level, extra]), cells.weights, cells.follows, size)
    problems = {r: _Whitened(design, r) for r in (_CORRELATIONS if is_correlated else [0.0])}

    def best_of(correlations: set[float], shape: Floats, lightest: float = -np.inf) -> _Trial:
        trials = (problems[r].tuned(shape, least_scale, lightest) for r in sorted(correlations))
        return min(trials, key=lambda trial: trial.criterion)

    best = best_of({*problems}, np.ones(size - 2))
    edf = problems[best.correlation].edf(best)
    # Noise that is smoother than any AR(1) would be followed, and leave no sign of its size.
    if is_noise := best.correlation > 0 and edf > max(cells.points / _POINTS_PER_EDF, MEETING**2):
        best = best_of({*problems}, np.ones(size - 2), 2)
        edf = problems[best.correlation].edf(best)
    even = best
    for _ in range(0 if is_noise else _ADAPTATIONS):
        bends = np.diff(best.coefs[0] - best.extra * best.coefs[1], 2) ** 2
        bends = local_mean(bends, int(size / edf / MEETING) + 1)
        bends += np.median(bends) + 1e-7 * bends.max() + 1e-300
        trial = best_of({0.0, best.correlation}, np.median(bends) / bends)
        # The shape of the penalty is fitted too, which gains about one for each edf by chance.
        if trial.criterion > min(best.criterion - 1, even.criterion - edf):
            break
        best, edf = trial, problems[trial.correlation].edf(trial)
    shape = SplineShape(cells.start, cells.span, level + best.coefs[0] - best.extra * best.coefs[1])
    shift = best.coefs[1] * np.sqrt(best.extra_variance)
    return Spline(shape, best.factor, best.scale, edf, best.extra, shift, best.penalty)
