"""The slopes of penalised least squares, as an M-estimator on the detail rows.

For given slopes, the best curve shrinks the coefficients of y - X b by the rule. What is left
of the criterion is the sum of the rule's rho over those coefficients: Huber's loss for the soft
rule. So the slopes come first, with no backfitting.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from wavestat.core.additive.problem import Problem
from wavestat.core.additive.slopes import Slopes
from wavestat.core.arrays import Floats
from wavestat.core.errors import InputError, warn
from wavestat.core.linalg import Matrix, dense, scaled_inverse
from wavestat.core.noise.sigma import Sigma, is_coarse, is_flat, mad, of_flat, running_median
from wavestat.core.options import Options
from wavestat.core.points import Points
from wavestat.core.shrinkage.rules import Rule, soft
from wavestat.core.shrinkage.shrunk_bands import Shrinkage
from wavestat.core.smoothing.centred import CentredData, Given
from wavestat.core.terms.smooth import SmoothTerm
from wavestat.core.textbook.named_rule import Textbook, finest_scores
from wavestat.core.textbook.pipeline import smooth
from wavestat.core.wavelets.basis import Basis

_SHARED = 0.1  # a slope with less of its information left is much like a feature of the curve


def _lone_curve(problem: Problem) -> tuple[Points, Options] | None:
    term = problem.terms[0] if len(problem.terms) == 1 else None
    if not isinstance(term, SmoothTerm) or len(term.pieces) > 1 or not term.is_in_curve:
        return None
    return term.pieces[0].points.reweighted(problem.weights), term.options


def check_penalized(problem: Problem) -> None:
    lone = _lone_curve(problem)
    options = Options() if lone is None else lone[1]
    obstacles = {
        "more than one curve, or other terms": lone is None,
        f"family={problem.family.name!r}": not problem.family.is_linear,
        "rule='bayes'": options.rule is None,
        "a blend of wavelets": len(options.wavelets) > 1,
        "boundary='hybrid'": options.boundary == "hybrid",
        f"design={options.design!r}": options.design in ("kernel", "one_step"),
        "rule='wavelet_kernel'": getattr(options.rule, "name", "") == "wavelet_kernel",
        "noise that is not white": options.noises != (),
    }
    for obstacle, applies in obstacles.items():
        if applies:
            raise InputError(
                "slopes='penalized' minimises squared error plus one rule's penalty on one "
                f"wavelet transform, and with {obstacle} there is no such criterion. "
                "Use slopes='refit'."
            )


def sigma_beside_slopes(problem: Problem, x: Matrix, slopes: Floats) -> Sigma | None:
    """A sigma for a lone curve, where the smoother could not do as well from y less X b."""
    lone = _lone_curve(problem)
    if lone is None or problem.sigma or not problem.family.is_linear:
        return None
    points, options = lone
    means = points.means(problem.y)
    if is_coarse(means):
        left = points.means(problem.y - x @ slopes)
        # Unless the covariates account for every flicker, they would hide the rounding.
        if np.ptp(running_median(left) - left) > 1e-8 * np.ptp(problem.y):
            sigma = of_flat(means)
            return replace(sigma, value=sigma.value * np.sqrt(np.median(points.weights)))
    if options.rule is None or options.noises != () or points.rows >= 1.5 * points.size:
        return None
    return _qr_sigma(dense(x).T, problem.y - problem.covariates.offset, points, options)


def penalized_slopes(
    problem: Problem, x: Matrix, refitted: Slopes, sigma: Sigma | None
) -> tuple[Slopes, Sigma]:
    """The slopes, and the sigma that they use. `x` is (row, covariate), centred."""
    lone, y = _lone_curve(problem), problem.y - problem.covariates.offset
    assert lone is not None
    given = Given(spent_df=x.shape[1])
    sigma = sigma or smooth(y - x @ refitted.values, *lone, given).sigma
    slopes, cov = _huber(np.ascontiguousarray(dense(x).T), y, *lone, sigma.value)
    # Huber's interval takes no account of the curve's imitating a covariate.
    doubt = np.diag(refitted.cov) + (slopes - refitted.values) ** 2
    return Slopes(
        slopes, cov + np.diag(doubt * (refitted.shares < _SHARED)), refitted.shares
    ), sigma


def _within_ties(x: Floats, y: Floats, points: Points) -> Floats:
    """Cross-products of the differences among rows that share a t, which no curve affects."""
    columns = np.vstack([x, y])
    centred = columns - points.at_rows(points.means(columns))
    return (centred if points.row_weights is None else centred * points.row_weights) @ centred.T


def _qr_sigma(x: Floats, y: Floats, points: Points, options: Options) -> Sigma | None:
    """Rotate the covariates out of the finest level, and take the MAD of what remains."""
    from scipy.linalg import get_lapack_funcs

    finest_only = replace(options, invariant=False, design="warp", j0=None)
    series = CentredData.of(points.means(np.vstack([x, y])), points, finest_only)
    basis = series.basis(options.wavelets[0])
    basis = replace(basis, transform=replace(basis.transform, depth=1))
    scores = np.array([finest_scores(basis, basis.analyse(row)[0]) for row in series.data])
    if scores.shape[1] < len(x) + 4:
        return None
    # LAPACK keeps Q as p reflections, so no n x n matrix is formed.
    factor, apply = get_lapack_funcs(("geqrf", "ormqr"), (scores,))
    reflections, scales, *_ = factor(scores[:-1].T)
    rotated = apply("L", "T", reflections, scales, scores[-1][:, None], 64)[0][len(x) :, 0]
    value = mad(rotated)
    if is_flat(series.data[-1], value):
        return None
    return Sigma(float(value * np.sqrt(series.typical_weight)), "QR and MAD of the finest level")


@dataclass(frozen=True)
class _Rows:
    basis: Basis
    covariates: list[Floats]  # bands, with a leading axis for the covariate
    response: list[Floats]
    within: Floats  # cross-products of the covariates and the response within ties
    sigma: Floats

    def shrinkage(self, slopes: Floats, options: Options) -> Shrinkage:
        assert options.rule is not None
        pairs = zip(self.covariates, self.response, strict=True)
        bands = [b - np.tensordot(slopes, a, 1) for a, b in pairs]
        return Shrinkage(self.basis, bands, self.sigma, options.rule)

    def flat(self, bands: list[Floats], standardise: bool = False) -> Floats:
        """The details inside the data, as one vector for each leading index."""
        parts = []
        for band in range(self.basis.depth):
            values = bands[band]
            if standardise:
                # A coefficient of an invariant transform counts for 1 / its number of shifts.
                size = self.basis.inside(self.response[band], band).size
                share = min(self.basis.count(band) / size, 1) if self.basis.transform.spins else 1
                values = self.basis.standardise(values, band) * share**0.5
            inside = self.basis.inside(values, band)
            parts.append(inside.reshape(*inside.shape[:-2], -1))
        return np.concatenate(parts, axis=-1)


def _huber(
    x: Floats, y: Floats, points: Points, options: Options, sigma: float
) -> tuple[Floats, Floats]:
    """The slopes, and Huber's sandwich estimate of their covariance."""
    series = CentredData.of(points.means(y), points, options)
    unit = np.array(max(sigma / np.sqrt(series.typical_weight), 1e-12 * np.ptp(y), 1e-300))
    basis = series.basis(options.wavelets[0])
    x_series = CentredData.of(points.means(x), points, options)
    rows = _Rows(
        basis,
        basis.analyse(basis.grid.values(x_series.data)),
        basis.analyse(basis.grid.values(series.data)),
        _within_ties(x, y, points) / series.typical_weight,
        unit,
    )
    a = rows.flat(rows.covariates, standardise=True)

    def choose(slopes: Floats, chosen: Options) -> list[Floats]:
        partial = replace(series, data=series.data - slopes @ x_series.data, options=chosen)
        return Textbook(partial, rows.shrinkage(slopes, chosen)).thresholds

    # Huber's criterion is convex, so its minimum is a safe start for the rules that are not.
    is_cutoff = isinstance(options.rule, Rule) and options.rule.smoothness is None
    given = options.threshold if is_cutoff and isinstance(options.threshold, tuple) else "universal"
    huber = replace(options, rule=soft(), threshold=given, by_level=False)
    slopes = scaled_inverse(a @ a.T) @ (a @ rows.flat(rows.response, standardise=True))
    slopes = _minimise(rows, a, slopes, huber, choose(slopes, huber))
    thresholds: list[Floats] = []
    for _ in range(6):
        previous, thresholds = thresholds, choose(slopes, options)
        if np.array_equal(previous, thresholds):
            break
        slopes = _minimise(rows, a, slopes, options, thresholds)
    pulls, curvatures, _ = _influence(rows, slopes, options, thresholds)
    within = rows.within[:-1, :-1]
    bread = scaled_inverse((a * curvatures) @ a.T + within)
    meat = (a * pulls**2) @ a.T * len(y) / max(len(y) - len(x), 1) + within * unit**2
    return slopes, bread @ meat @ bread


def _influence(
    rows: _Rows, slopes: Floats, options: Options, thresholds: list[Floats]
) -> tuple[Floats, Floats, Floats]:
    """For each row: psi = r - shrink(r) over its noise, its derivative, and psi / r."""
    shrinkage = rows.shrinkage(slopes, options)
    pulls, curvatures, ratios = [], [], []
    for band in shrinkage.details:
        residuals = shrinkage.bands[band]
        pull = residuals - shrinkage.shrink(band, thresholds[band])
        pulls.append(rows.basis.standardise(pull, band))
        curvatures.append(1 - shrinkage.slopes(band, thresholds[band]))
        ratios.append(np.divide(pull, residuals, out=np.ones_like(pull), where=residuals != 0))
    return rows.flat(pulls), rows.flat(curvatures), rows.flat(ratios)


def _minimise(
    rows: _Rows, a: Floats, slopes: Floats, options: Options, thresholds: list[Floats]
) -> Floats:
    """Reweighted least squares, which never raises the criterion; Newton's steps finish it."""
    b = rows.flat(rows.response, standardise=True)
    within, moment = rows.within[:-1, :-1], rows.within[:-1, -1]
    metric = scaled_inverse(a @ a.T + within)

    def state(at: Floats) -> tuple[Floats, Floats, Floats]:
        _, curvatures, ratios = _influence(rows, at, options, thresholds)
        return a @ (ratios * (b - at @ a)) + moment - within @ at, curvatures, ratios

    is_convex = options.rule is not None and options.rule.name in ("soft", "linear")
    gradient, curvatures, ratios = state(slopes)
    for _ in range(1000):
        size = gradient @ metric @ gradient
        if size <= (1e-10 * rows.sigma * ratios.mean()) ** 2 + 1e-30 * (b @ b):
            return slopes
        if is_convex:
            newton = slopes + scaled_inverse((a * curvatures) @ a.T + within) @ gradient
            trial = state(newton)
            if trial[0] @ metric @ trial[0] < 0.25 * size:
                slopes, (gradient, curvatures, ratios) = newton, trial
                continue
        slopes = slopes + scaled_inverse((a * ratios) @ a.T + within) @ gradient
        gradient, curvatures, ratios = state(slopes)
    warn("The penalized slopes did not converge. Use a larger threshold, or slopes='refit'.")
    return slopes
