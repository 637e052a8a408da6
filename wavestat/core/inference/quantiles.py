"""Quantile regression by pseudo-data (Oh, Lee and Nychka, 2011), on the engine of the mean.

The fit of the mean, plus a quantile of its residuals, is the start q. A step of Fisher scoring on
the smoothed pinball loss is then an ordinary fit to q + (level - [y < q]) / density, whose noise is
bounded and has a known variance. So an outlier counts as one row above the curve, and no more.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wavestat.core.additive.fit import fit_additive
from wavestat.core.additive.problem import AdditiveFit, Problem
from wavestat.core.arrays import Floats, Progress
from wavestat.core.errors import InputError, warn
from wavestat.core.families.gaussian import Gaussian
from wavestat.core.inference.fitted import Fitted, pinball
from wavestat.core.lazy import Lazy
from wavestat.core.linalg import dense, scaled_inverse
from wavestat.core.noise.correlated import Correlation
from wavestat.core.terms.base import Term

_STEPS = 2
_FEWEST = 5  # rows beyond the quantile


def fit_quantiles(
    problem: Problem, terms: Sequence[Term], levels: Sequence[float], progress: Progress
) -> list[AdditiveFit]:
    """`terms` are the problem's own, but with a sigma of 1 given."""
    for level in levels:
        _check_rows(len(problem.y), level)
    start = Fitted(fit_additive(problem, progress), problem.covariates)
    sds = np.sqrt(start.fit.family.variance(start.mean) / start.weights)
    is_timed = Correlation.kind in start.fit.noise.kinds and not start.fit.noise.params.get("lag")
    noises = (Correlation.kind,) * is_timed
    pseudo = replace(problem, terms=terms, family=Gaussian(), noises=noises, sigma=1.0)
    return [_fit_one(pseudo, start.mean, sds, level, progress) for level in levels]


def _check_rows(rows: int, level: float) -> None:
    beyond = rows * min(level, 1 - level)
    message = f"Of {rows} rows, about {beyond:.2g} lie beyond the quantile {level:g}"
    if beyond < 1:
        raise InputError(f"{message}, so it cannot be estimated. Ask for a less extreme one.")
    if beyond < _FEWEST:
        warn(f"{message}, so do not rely on its intervals. Ask for a less extreme one.")


def _fit_one(
    problem: Problem, mean: Floats, sds: Floats, level: float, progress: Progress
) -> AdditiveFit:
    from scipy.special import ndtr

    y, curve = problem.y, mean
    for _ in range(_STEPS):
        scores = (y - curve) / sds
        centre, (sparsity, width) = np.quantile(scores, level), _sparsity(scores, level)
        pulls = level - ndtr((centre - scores) / width)
        data = curve + sds * (centre + sparsity * (pulls - pulls.mean()))
        weights = 1 / (level * (1 - level) * (sparsity * sds) ** 2)
        fit = fit_additive(replace(problem, y=data, weights=weights), progress)
        curve = Fitted(fit, problem.covariates).predictor
        # Where rows are denser than usual a step can overshoot them all, as no quantile does.
        if (is_beyond := (curve < y.min()) | (curve > y.max())).any() and problem.terms:
            data = np.where(is_beyond, data.clip(y.min(), y.max()), data)
            fit = fit_additive(replace(problem, y=data, weights=weights), progress)
            curve = Fitted(fit, problem.covariates).predictor
    fit = replace(
        fit, params=fit.params + np.eye(len(fit.params))[0] * np.quantile(y - curve, level)
    )
    fit = replace(fit, y=y, weights=problem.weights, noise_weights=weights, quantile=level)
    if not problem.terms:
        fit = _exact(fit, problem, weights)
    residuals = y - Fitted(fit, problem.covariates).predictor
    loss = max(float(np.mean(pinball(residuals, level))), 1e-300)
    # That of the asymmetric Laplace distribution, whose location this is.
    return replace(
        fit, llf=Lazy.of(len(y) * (np.log(level * (1 - level) / loss) - 1)), noise_df=0.0
    )


def _sparsity(scores: Floats, level: float) -> tuple[float, float]:
    """One over the density at the quantile, by Hall and Sheather's rule; and a width to blur by."""
    from scipy.special import ndtri

    z = ndtri(level)
    reach = np.cbrt(1.96**2 * 1.5 * np.exp(-(z**2)) / (2 * np.pi) / (2 * z**2 + 1) / len(scores))
    reach = min(reach, level, 1 - level)
    span = max(
        np.ptp(np.quantile(scores, [level - reach, level + reach])), 1e-3 * np.std(scores), 1e-12
    )
    return float(span / (2 * reach)), float(span / 4)


def _exact(fit: AdditiveFit, problem: Problem, weights: Floats) -> AdditiveFit:
    """With linear terms alone: Koenker and Bassett's linear programme, with a sandwich."""
    from scipy.optimize import linprog

    assert fit.covariance is not None
    assert fit.quantile is not None
    covariance, level, rows = fit.covariance(), fit.quantile, len(fit.y)
    x = np.vstack([np.ones(rows), dense(problem.covariates.x) - covariance.means[:, None]])
    x = x * (1 if problem.weights is None else problem.weights)
    y = (fit.y - problem.covariates.offset) * (1 if problem.weights is None else problem.weights)
    sizes, unit = np.linalg.norm(x, axis=1), np.std(y) or 1.0
    dual = linprog(-y / unit, A_eq=x / sizes[:, None], b_eq=0 * sizes, bounds=(level - 1, level))
    coefs, densities = -dual.eqlin.marginals * unit / sizes, np.sqrt(weights) / x[0]
    bread = scaled_inverse(x * densities @ x.T)
    modes, back = bread @ np.linalg.qr(x.T)[1].T, np.eye(len(x))
    back[0, 1:] = -covariance.means
    cov = Lazy.of((root := back @ modes) @ root.T)
    return replace(
        fit, params=back @ coefs, cov=cov, covariance=Lazy.of(replace(covariance, modes=modes))
    )
