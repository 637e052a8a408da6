"""Quantile regression: the fitting loop under the pinball loss, from a robust fit of the middle."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wavestat.core.additive.fit import fit_additive, starting_state
from wavestat.core.additive.pinball import row_means, row_spreads
from wavestat.core.additive.problem import AdditiveFit, Problem
from wavestat.core.additive.state import State
from wavestat.core.arrays import Floats, Progress
from wavestat.core.errors import InputError, warn
from wavestat.core.families.gaussian import Gaussian
from wavestat.core.inference.fitted import Fitted, pinball
from wavestat.core.lazy import Lazy
from wavestat.core.linalg import dense, scaled_inverse

_FEWEST = 5  # rows beyond the quantile


def fit_quantiles(
    problem: Problem, levels: Sequence[float], progress: Progress
) -> list[AdditiveFit]:
    _check(problem, levels)
    family, y = problem.family, problem.y
    if not family.is_linear and y.min() <= 0:
        raise InputError(
            f"A quantile under the {family.link_name} link needs a positive response, and the "
            f"least here is {y.min():g}. Leave out the link."
        )
    linear = replace(problem, y=family.link.of(y), family=Gaussian())
    start, fits = starting_state(linear, progress), []
    is_rising = family.link.slope(linear.y[:1])[0] > 0
    for level in levels:
        own = replace(linear, quantile=level if is_rising else 1 - level, sigma=1.0)
        fit = fit_additive(own, progress, (start, _shifted(start, own)))
        fit = replace(
            fit if problem.terms else _exact(fit, own), y=y, family=family, quantile=level
        )
        residuals = y - Fitted(fit, problem.covariates).mean
        loss = max(float(np.mean(pinball(residuals, level))), 1e-300)
        # That of the asymmetric Laplace distribution, whose location this is.
        llf = len(y) * (np.log(level * (1 - level) / loss) - 1)
        fits.append(replace(fit, llf=Lazy.of(llf), noise_df=0.0))
    return fits


def _check(problem: Problem, levels: Sequence[float]) -> None:
    obstacles = {
        "sigma=": problem.sigma,
        "slopes='penalized'": problem.slopes == "penalized",
        "a named rule with noise=": problem.noises and any(t.has_own_noise for t in problem.terms),
    }
    for obstacle in (name for name, applies in obstacles.items() if applies):
        raise InputError(
            f"A quantile has its own loss, so it does not take {obstacle}. Leave it out."
        )
    for level in levels:
        beyond = len(problem.y) * min(level, 1 - level)
        message = f"Of {len(problem.y)} rows, about {beyond:.2g} lie beyond the quantile {level:g}"
        if beyond < 1:
            raise InputError(f"{message}, so it cannot be estimated. Ask for a less extreme one.")
        if beyond < _FEWEST:
            warn(f"{message}, so do not rely on its intervals. Ask for a less extreme one.")


def _shifted(start: State, problem: Problem) -> Floats:
    """The start, moved by a quantile of its residuals; or a value that many rows share."""
    level, offset = problem.quantile, problem.covariates.offset
    assert level is not None
    value = np.quantile(problem.y - offset, level, method="lower")
    if np.mean((apart := problem.y - offset - value) == 0) > 0.25:
        above, below = (row_means(start, 1.0 * side).max() for side in (apart > 0, apart < 0))
        if below < level < 1 - above:
            return value + offset + np.zeros(len(apart))
        warn(
            f"{np.mean(apart == 0):.0%} of the rows share one value, and in places that is the "
            f"quantile {level:g}. The fit rounds off its corner, and its intervals fail there."
        )
    spreads = row_spreads(start, residuals := problem.y - start.eta)
    return start.eta + spreads * np.quantile(residuals / spreads, level)


def _exact(fit: AdditiveFit, problem: Problem) -> AdditiveFit:
    """With linear terms alone: Koenker and Bassett's solution, with a sandwich."""
    from scipy.sparse.linalg import spsolve_triangular

    assert fit.covariance is not None
    assert problem.quantile is not None
    fitted, covariance, level = Fitted(fit, problem.covariates), fit.covariance(), problem.quantile
    prior, (residuals, precision) = 1.0 if fit.weights is None else fit.weights, fitted.working
    x = np.vstack([np.ones(len(fit.y)), dense(problem.covariates.x) - covariance.means[:, None]])
    densities, x = np.sqrt(precision.weights / prior), x * prior
    bread = scaled_inverse(x * (densities / prior) @ x.T)
    pulls = x.T
    if precision.process is not None:
        means, whiten = precision.points, precision.of_means.matrix().T.tocsr()
        pulls = spsolve_triangular(whiten, means.sums(x * densities).T, lower=False)
    modes, back = bread @ np.transpose(np.linalg.qr(pulls, "r")), np.eye(len(x))
    back[0, 1:] = -covariance.means
    step = _least_pinball(x, residuals * prior, level, np.abs(residuals) * densities)
    return replace(
        fit,
        params=fit.params + back @ step,
        cov=Lazy.of((root := back @ modes) @ root.T),
        covariance=Lazy.of(replace(covariance, modes=modes)),
    )


def _least_pinball(x: Floats, y: Floats, level: float, distances: Floats) -> Floats:
    """By the dual linear programme, for the rows nearest the start (Portnoy and Koenker, 1997).

    The others are taken to keep their side. If one does not, more rows are taken.
    """
    from scipy.optimize import linprog

    rows, sizes = len(y), np.linalg.norm(x, axis=1)
    x, order, count = x / sizes[:, None], np.argsort(distances), int(2 * np.sqrt(x.size))
    while True:
        near, far = order[:count], order[count:]
        unit = float(np.quantile(np.abs(y[near]), 0.5) or np.abs(y[near]).max() or 1.0)
        fixed, scale = x[:, far] @ (level - (y[far] < 0)), np.sqrt(rows)
        # A row that is this far keeps its side whatever its size.
        costs = -np.clip(y[near] / unit, -1e6, 1e6)
        dual = linprog(
            costs, A_eq=scale * x[:, near], b_eq=-scale * fixed, bounds=(level - 1, level)
        )
        if dual.success:
            step = -dual.eqlin.marginals * unit * scale
            if np.all((y[far] - step @ x[:, far]) * np.where(y[far] < 0, -1, 1) >= -1e-9 * unit):
                return step / sizes
        elif count >= rows:
            raise InputError(f"The quantile could not be solved for ({dual.message}). Rescale y.")
        count *= 2
