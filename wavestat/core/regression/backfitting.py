"""Fit link(E y) = offset + X b + curves, by turns: the slopes, then each curve."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from wavestat.core.arrays import Floats, Progress
from wavestat.core.errors import WavestatWarning
from wavestat.core.noise.sigma import Sigma, is_coarse, mad, of_flat, running_median
from wavestat.core.options import Options
from wavestat.core.points import Points
from wavestat.core.regression.counts import CountSmooth, smooth_counts
from wavestat.core.regression.families import Family, fit_glm
from wavestat.core.regression.penalized import penalized_slopes, qr_sigma
from wavestat.core.regression.refit import Refit, refit
from wavestat.core.regression.start import starting_curves
from wavestat.core.regression.terms import Piece, Term
from wavestat.core.smooth import Smooth
from wavestat.core.smoother import smooth

_MOST_SWEEPS = 20
_SWEEPS_THAT_SELECT = 3
_PILOT_UP_TO = 2**16
_SETTLED = 0.25  # the change in one sweep, in degrees of freedom, for each root of the edf


@dataclass(frozen=True)
class Problem:
    y: Floats
    x: Floats  # (covariate, row), centred
    names: Sequence[str]
    terms: Sequence[Term]
    family: Family
    weights: Floats | None
    offset: Floats | float


def is_rounded(problem: Problem) -> bool:
    piece = problem.terms[0].pieces[0]
    return problem.family.is_gaussian and is_coarse(piece.points.means(problem.y[piece.rows]))


def _pilot(y: Floats, points: Points) -> Floats | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WavestatWarning)  # the fit proper will give its own
        fit = smooth(y, points, Options())
    return fit.curve / fit.sigma.value if fit.sigma.value > 1e-9 * np.ptp(y) else None


class Backfitting:
    """The state of the iteration. One Gaussian term with ordinary noise needs a single sweep."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.slopes = np.zeros(len(problem.x))
        self.linear: Floats | float = 0.0
        self.curves: list[Floats | float] = [0.0] * len(problem.terms)  # at the rows, uncentred
        self.fits: list[list[Smooth | CountSmooth]] = [[] for _ in problem.terms]
        self.refit: Refit | None = None
        self.penalized_cov: Floats | None = None
        self.selection_variances = np.zeros(len(problem.x))
        self.converged = True
        self._pilot_curves: list[Floats | None] = []
        self._noises = {term.options.noise for term in problem.terms}
        is_plain = problem.family.is_gaussian and not self._noises & {"heavy", "heteroscedastic"}
        self._is_direct = len(problem.terms) == 1 and (is_plain or not len(problem.x))

    def run(self, penalized: bool, progress: Progress) -> None:
        problem = self.problem
        if not problem.family.is_gaussian:
            design = np.vstack([np.ones(len(problem.y)), problem.x])
            start = fit_glm(problem.family, problem.y, design, problem.offset, problem.weights)
            self._set_slopes(start[1:])
            self.curves[0] = start[0]
        if self._is_direct:
            self._sweep(0, penalized)
            return
        if len(problem.terms) > 1 and problem.family.is_gaussian:
            if len(problem.x):
                self._update_slopes(0, 0)
            left = problem.y - problem.offset - self.linear
            self.curves = list(starting_curves(left, problem.terms, problem.weights, progress))
        for sweep in progress(range(_MOST_SWEEPS), "Backfitting"):
            before, slopes = self.predictor(), self.slopes
            self._sweep(sweep, penalized)
            if sweep > 1 and len(problem.terms) == 1 and self._moved(slopes) < 0.25:
                return
            if sweep > 0 and self._change(before) < _SETTLED * np.sqrt(self._edf()):
                return
        # A rule that jumps can flip a coefficient back and forth for ever, to no real effect.
        is_lone = len(problem.terms) == 1
        self.converged = (
            self._moved(slopes) < 1 if is_lone else self._change(before) < self._edf() / 2
        )

    def predictor(self) -> Floats:
        total = self.others(None) + self.linear
        return np.broadcast_to(total, self.problem.y.shape)

    def others(self, term: int | None) -> Floats | float:
        """The offset and every curve but this term's."""
        curves = (curve for index, curve in enumerate(self.curves) if index != term)
        return sum(curves, self.problem.offset)

    def smooths(self, term: int) -> list[Smooth]:
        return [fit if isinstance(fit, Smooth) else fit.smooth for fit in self.fits[term]]

    def noise_weights(self, skip: int | None = None) -> Floats | None:
        """The prior weights, over any variance curve."""
        weights = self.problem.weights
        for index, term in enumerate(self.problem.terms):
            if term.options.noise == "heteroscedastic" and self.fits[index] and index != skip:
                relative, sigma = np.empty(len(self.problem.y)), self.sigma().value or 1.0
                for piece, fit in zip(term.pieces, self.smooths(index), strict=True):
                    shape = (
                        np.ones(piece.points.size) if fit.noise_curve is None else fit.noise_curve
                    )
                    own = shape * (fit.sigma.value or sigma) / sigma
                    relative[piece.rows] = piece.points.at_rows(own**2)
                weights = (1 if weights is None else weights) / relative
        return weights

    def working(self) -> tuple[Floats, Floats | None]:
        """A response that is Gaussian to first order, and its weights."""
        problem, weights = self.problem, self.noise_weights()
        if not problem.family.is_gaussian:
            residuals, weights = problem.family.working(problem.y, self.predictor(), weights)
            return self.predictor() + residuals, weights
        if "heavy" not in self._noises:
            return problem.y, weights
        # Huber's pseudo-observations: least squares on them is one step of his M-estimator.
        centre = (
            self.predictor()
            if self.fits[0]
            else np.median(problem.y - problem.offset) + problem.offset
        )
        root = 1.0 if weights is None else np.sqrt(weights)
        scores = (problem.y - centre) * root
        bound = 1.345 * mad(scores)
        return centre + np.clip(scores, -bound, bound) / np.mean(
            np.abs(scores) <= bound
        ) / root, weights

    def sigma(self) -> Sigma:
        """Pooled over the pieces of the terms that model the noise."""
        terms = [index for index, term in enumerate(self.problem.terms) if self.fits[index]]
        terms = [i for i in terms if self.problem.terms[i].options.noise != "white"] or terms
        fits = [fit for index in terms for fit in self.smooths(index)]
        rows = [piece.points.rows for index in terms for piece in self.problem.terms[index].pieces]
        value = np.sqrt(np.average([fit.sigma.value**2 for fit in fits], weights=rows))
        is_pooled = len({fit.sigma.value for fit in fits}) > 1
        return Sigma(float(value), fits[0].sigma.method + ", pooled" * is_pooled)

    def _sweep(self, sweep: int, penalized: bool) -> None:
        problem, sigma = self.problem, None
        # For counts, the first curve comes before the slopes: their weights depend on it.
        if len(problem.x) and (problem.family.is_gaussian or sweep > 0):
            # In a long series, the few rows that a pilot would add no longer matter.
            rounds = 0 if penalized or len(problem.y) > _PILOT_UP_TO else 4
            self._update_slopes(sweep, rounds if self._is_direct else min(rounds, sweep, 1))
            sigma = self._rounding_sigma() or self._textbook_sigma()
        if penalized:
            sigma = self._penalize(sigma)
        for index, term in enumerate(problem.terms):
            self._update_term(index, term, sigma)

    def _update_slopes(self, sweep: int, pilot_rounds: int) -> None:
        problem = self.problem
        response, weights = self.working()
        # The curves stay in the response: a fitted one may have taken up part of the slopes.
        target = response - problem.offset
        if (
            sweep >= _SWEEPS_THAT_SELECT
            and problem.family.is_gaussian
            and "heavy" not in self._noises
        ):
            assert self.refit is not None
            self._set_slopes(self.refit.slopes(target))
            return
        partials = [response - self.others(index) for index in range(len(problem.terms))]
        is_counts = not problem.family.is_gaussian
        select = partial(
            refit, problem.x, problem.names, partials, problem.terms, weights, is_counts
        )
        if self.refit is None or not pilot_rounds:
            self.refit = select()
            self._set_slopes(self.refit.slopes(target))
        start = self.slopes
        for _ in range(pilot_rounds):
            if sweep < 2 * _SWEEPS_THAT_SELECT:  # later, a changing choice of rows could cycle
                self._pilot_curves = self._pilots(partials, weights)
            before, self.refit = self.slopes, select(self._pilot_curves)
            self._set_slopes(self.refit.slopes(target))
            variances = np.diag(self.refit.cov(0.0))
            if self._is_direct:
                # A slope that moves by more than its error depends on which rows were chosen.
                self.selection_variances = np.maximum((self.slopes - start) ** 2 - variances, 0) / 4
            if np.all((self.slopes - before) ** 2 <= 0.2 * variances):
                break

    def _pilots(self, partials: Sequence[Floats], weights: Floats | None) -> list[Floats | None]:
        """The default fit of each piece, over its sigma, whatever rule the curve is to have."""
        pilots: list[Floats | None] = []
        for index, (term, y) in enumerate(zip(self.problem.terms, partials, strict=True)):
            for number, piece in enumerate(term.pieces):
                points = piece.points.reweighted(None if weights is None else weights[piece.rows])
                if term.options.noise == "correlated":
                    pilots.append(None)
                elif self.problem.family.is_gaussian:
                    pilots.append(_pilot((y - self.linear)[piece.rows], points))
                else:
                    fit = self.smooths(index)[number]
                    curve = np.interp(points.t, fit.t, self.fits[index][number].curve)
                    pilots.append(curve / fit.sigma.value)
        return pilots

    def _set_slopes(self, slopes: Floats) -> None:
        self.slopes, self.linear = slopes, slopes @ self.problem.x if len(slopes) else 0.0

    def _rounding_sigma(self) -> Sigma | None:
        """Taking off the linear part would hide from the smoother that y is coarsely rounded."""
        problem, piece = self.problem, self.problem.terms[0].pieces[0]
        if not is_rounded(problem) or problem.terms[0].options.sigma:
            return None
        # The covariates may account for every flicker.
        left = piece.points.means((problem.y - self.linear)[piece.rows])
        if np.ptp(running_median(left) - left) <= 1e-8 * np.ptp(problem.y):
            return None
        sigma = of_flat(piece.points.means(problem.y[piece.rows]))
        return replace(sigma, value=sigma.value * np.sqrt(np.median(piece.points.weights)))

    def _textbook_sigma(self) -> Sigma | None:
        problem, term = self.problem, self.problem.terms[0]
        options, points = term.options, term.pieces[0].points
        is_single = len(problem.terms) == len(term.pieces) == 1 and problem.family.is_gaussian
        has_ties = points.rows >= 1.5 * points.size
        if not is_single or options.rule is None or options.noise != "white" or has_ties:
            return None
        return (
            None
            if options.sigma
            else qr_sigma(problem.x, problem.y - problem.offset, points, options)
        )

    def _penalize(self, sigma: Sigma | None) -> Sigma | None:
        problem, options = self.problem, self.problem.terms[0].options
        points, y = problem.terms[0].pieces[0].points, problem.y - problem.offset
        sigma = sigma or smooth(y - self.linear, points, options, None, len(problem.x)).sigma
        slopes, self.penalized_cov = penalized_slopes(problem.x, y, points, options, sigma.value)
        assert self.refit is not None
        # Huber's interval takes no account of the curve's imitating a covariate.
        doubt = np.diag(self.refit.cov(sigma.value**2)) + (slopes - self.slopes) ** 2
        self.penalized_cov += np.diag(np.where(self.refit.is_weak, doubt, 0))
        self._set_slopes(slopes)
        return sigma

    def _update_term(self, index: int, term: Term, sigma: Sigma | None) -> None:
        problem, weights = self.problem, self.noise_weights(skip=index)
        rest = np.broadcast_to(self.others(index) + self.linear, problem.y.shape)
        spent = len(problem.x) + sum(
            self._edf(k) - 1 for k in range(len(self.fits)) if k != index and self.fits[k]
        )
        fits, curve = [], np.empty(len(problem.y))
        for piece in term.pieces:
            points = piece.points
            if weights is not problem.weights and weights is not None:
                points = points.reweighted(weights[piece.rows])
            fit = self._fit_piece(Piece(piece.rows, points), index, rest, sigma, spent)
            fits.append(fit)
            on = fit if isinstance(fit, Smooth) else fit.smooth
            curve[piece.rows] = on.at_rows(fit.curve, points)
        self.fits[index], self.curves[index] = fits, curve

    def _fit_piece(
        self, piece: Piece, index: int, rest: Floats, sigma: Sigma | None, spent: float
    ) -> Smooth | CountSmooth:
        problem, rows = self.problem, piece.rows
        options, y = problem.terms[index].options, problem.y[rows]
        if problem.family.is_gaussian:
            return smooth(y - rest[rows], piece.points, options, sigma, spent * len(y) / len(rest))
        current = np.broadcast_to(self.curves[index], rest.shape)[rows]
        return smooth_counts(problem.family, y, piece.points, rest[rows], current, options)

    def _edf(self, term: int | None = None) -> float:
        terms = range(len(self.fits)) if term is None else [term]
        return sum(fit.edf() for index in terms for fit in self.smooths(index))

    def _moved(self, previous: Floats) -> float:
        """The slopes' largest step, in standard errors. A lone curve settles when they do."""
        assert self.refit is not None
        variances = np.diag(self.refit.cov(self.sigma().value ** 2))
        return float(np.sqrt(np.max((self.slopes - previous) ** 2 / (variances + 1e-300))))

    def _change(self, before: Floats) -> float:
        """How far the predictor has moved, in units of the noise that one parameter fits."""
        weights, squares = self.working()[1], (self.predictor() - before) ** 2
        total = np.sum(squares if weights is None else squares * weights)
        return float(total / max(self.sigma().value ** 2, 1e-20 * np.var(self.problem.y), 1e-300))
