"""The step that takes the noise's place when the loss is that of a quantile.

Fisher scoring on the smoothed pinball loss is least squares on the working response
eta + (level - [y < eta]) / density, with the weight density^2 / (level (1 - level)) (Oh, Lee and
Nychka, 2011). So a far row counts as one row above the curve, and no more. Quantiles follow a
monotone link, so y is on the link's scale.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wavestat.core.additive.state import NoiseFit, State
from wavestat.core.arrays import Floats
from wavestat.core.linalg import dense
from wavestat.core.noise.correlated import Correlation, fit_correlation
from wavestat.core.noise.heteroscedastic import log_mean
from wavestat.core.noise.model import Noise
from wavestat.core.noise.part import support
from wavestat.core.noise.sigma import Sigma
from wavestat.core.points import Points

_ENOUGH = 2**14  # rows, to tell how the density changes
_MOST_COLUMNS = 32  # more are the levels of a factor, each with too few rows to tell it


def with_pinball(state: State, refits: bool, guess: Floats | None = None) -> State:
    """The correlation is held unless the step `refits`; the density always follows the fit."""
    from scipy.special import ndtr

    model, level = state.model, state.model.problem.quantile
    assert level is not None
    eta = state.eta if guess is None else guess
    if not refits and state.noise.mean is not None:
        eta = (eta + state.noise.mean) / 2  # whole steps can overshoot back and forth for ever
    residuals = model.problem.y - eta
    spreads = row_spreads(state, residuals)
    centre, sparsity, width = _sparsity(
        residuals / spreads, level, model.problem.weights, _worth(state)
    )
    scores, noise = residuals / spreads - centre, state.noise.noise
    # In a mass of equal values the quantile is that value, and nothing pulls it.
    pulls = level - ndtr(-scores / width) if width else np.zeros(len(scores))
    # The tails of two groups can differ by more than their spreads do.
    nearness = row_means(state, np.exp(-np.abs(scores) / (4 * width))) if width else 1.0
    sparsities = spreads * (sparsity or 1e-12) * np.mean(nearness) / nearness
    working = sparsities * (pulls - np.average(pulls, weights=model.prior))
    weights = model.prior / (level * (1 - level) * sparsities**2)
    # A weight multiplies a row's loss, and so its square multiplies the variance of the row's pull.
    sigma = Sigma(float(np.sqrt(np.average(model.prior, weights=weights))), "given")
    if refits:
        noise = Noise().plus(_correlation(state, working, weights / model.prior))
    response = eta + spreads * centre + working
    fit = NoiseFit(noise, eta, response, response, sigma, sigma, weights=weights)
    return replace(state, noise=fit)


def row_spreads(state: State, residuals: Floats) -> Floats:
    """The typical size of each row's residual. No far row sets it."""
    sizes, spreads = np.abs(residuals), np.ones(len(residuals))
    for _ in range(2):
        typical = np.quantile((sizes / spreads)[:: len(sizes) // _ENOUGH + 1], 0.75) or 1.0
        spreads *= typical * row_means(state, np.minimum(sizes / spreads / typical, 2))
    return spreads


def row_means(state: State, values: Floats) -> Floats:
    """The mean of positive values, as a product of the curves along each variable that has one."""
    problem, some = state.model.problem, slice(None, None, len(values) // _ENOUGH + 1)
    x, values = problem.covariates.x, values[some] + 1e-6
    variables = [*(dense(x) if x.shape[0] <= _MOST_COLUMNS else []), state.eta]
    for term, own in zip(problem.terms, problem.covariates.terms, strict=True):
        if not term.is_random:
            variables += [own.t, own.group, *([] if own.places is None else own.places)]
    pairs = [(own, Points.of(own[some])) for own in variables if own is not None and np.ptp(own)]
    means, cost = np.full(len(state.eta), values.mean()), np.log(len(values)) / 2 / _worth(state)
    gains = [log_mean(points, values).gain for _, points in pairs]
    for k in (k for k in np.argsort(gains)[::-1] if gains[k] > cost):
        fit = log_mean(pairs[k][1], values / means[some])
        means *= np.exp(support(fit.gain, cost) * np.interp(pairs[k][0], fit.knots, fit.logs))
    return means * np.mean(values / means[some])


def _worth(state: State) -> float:
    """Of a correlated row, as a share of an independent one."""
    correlation = state.noise.noise.part(Correlation)
    return 1.0 if correlation is None else 1 / max(correlation.process.spectrum[0], 1)


def _sparsity(
    scores: Floats, level: float, weights: Floats | None, worth: float
) -> tuple[float, float, float]:
    """The quantile; one over the density there, by Hall and Sheather's rule; a width to blur by."""
    from scipy.special import ndtri

    z = ndtri(level)
    reach = np.cbrt(
        1.96**2 * 1.5 * np.exp(-(z**2)) / (2 * np.pi) / (2 * z**2 + 1) / len(scores) / worth
    )
    reach = min(reach, 0.9 * level, 0.9 * (1 - level))
    method = "linear" if weights is None else "inverted_cdf"
    levels = level + reach * np.array([-1, 0, 1])
    low, centre, high = np.quantile(scores, levels, method=method, weights=weights)  # type: ignore[call-overload]
    return float(centre), float((high - low) / (2 * reach)), float((high - low) / 4)


def _correlation(state: State, working: Floats, weights: Floats) -> Correlation | None:
    """Of the rows' pulls. It needs no more evidence if the fit that started this one had one."""
    setting = state.model.setting
    if (line := setting.timeline) is None or Correlation.kind not in setting.kinds:
        return None
    spent = 1.0 if setting.lead is None else float(state.refined[setting.lead].edfs().sum())
    is_known = state.model.problem.noises is not None or "correlated" in state.noise.noise.kinds
    about = None if setting.has_subjects else spent, is_known, setting.lead is not None
    return fit_correlation(line, setting.names[line.variable], working, weights, *about)
