"""The step that fits every kind of noise to what the mean leaves, and shrinks it to white."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wavestat.core.additive.checks import keeps_level
from wavestat.core.additive.columns import plain_state, with_columns
from wavestat.core.additive.growing_effects import keeping_slopes
from wavestat.core.additive.pinball import with_pinball
from wavestat.core.additive.scale import dispersion, first_dispersion, pooled_sigma
from wavestat.core.additive.state import NoiseFit, State, precision_of
from wavestat.core.arrays import Floats, Mask
from wavestat.core.noise.correlated import Correlation, first_correlation, fit_correlation
from wavestat.core.noise.heavy import StudentTails, fit_tails
from wavestat.core.noise.heteroscedastic import (
    QUIETEST,
    LevelSigmas,
    VarianceCurve,
    first_variance,
    fit_variance,
    uneven_group,
)
from wavestat.core.noise.model import Noise
from wavestat.core.noise.outliers import detached
from wavestat.core.noise.part import support
from wavestat.core.noise.precision import Precision
from wavestat.core.noise.sigma import FIXED_BY_FAMILY, Sigma


def without_wild_start(state: State) -> State:
    """A value far beyond all others spoils each residual. Start without it if that fits better."""
    model, y = state.model, state.model.problem.y
    if not (state.family.is_linear and StudentTails.kind in model.setting.kinds):
        return state
    around = y - (centre := np.median(y[:: len(y) // 2**12 + 1]))
    if (wild := detached(around)) is None:
        return state
    is_near = np.abs(around) < 2 * wild[0, np.argmax(wild[1] > 0)]  # the middle of the first gap
    pulled = centre + around * is_near * (1 - np.interp(np.abs(around), *wild))
    other = replace(state, noise=replace(state.noise, for_mean=pulled, tamed=pulled))
    other = plain_state(with_columns(other, beside_detail=False))
    return min(state, other, key=lambda own: np.median(np.abs(y - own.eta)) / (len(y) - own.edf()))


def with_first_noise(state: State) -> State:
    """Beside a plain fit, whose residuals still hold features, only the finest scales are read."""
    model, fit, setting = state.model, state.noise, state.model.setting
    residuals, weights = _residuals(state)
    residuals = residuals if fit.tamed is model.problem.y else fit.tamed - state.eta
    line, curve = setting.timeline, 0.0 if setting.lead is None else state.curve(setting.lead)
    if not state.family.is_linear and state.family.shows_dispersion(model.problem.y, model.prior):
        working = state.family.working(model.problem.y, state.eta, model.prior)[0]
        fit = _with_dispersion(
            state, fit, *first_dispersion(working, weights, curve, line, state.edf())
        )
    # Columns that drift take up slow noise, so the first correlation is read with them put back.
    drifts = [state.curve(k) for k, term in enumerate(model.problem.terms) if term.may_drift]
    is_hidden = setting.lead is not None or bool(drifts)
    if line is not None and is_hidden and state.family.can_straighten(model.problem.y):
        noise, name = Noise(), setting.names[line.variable]
        if VarianceCurve.kind in setting.kinds and setting.lead is not None:
            noise = noise.plus(first_variance(line, name, residuals + curve, weights))
            weights = noise.precision(model.problem.covariates, weights).weights
        if Correlation.kind in setting.kinds:
            is_series = setting.lead is not None and line.moves_in_steps
            slow_edf = state.columns.edfs[setting.lead or 0].sum() if is_series else 0.0
            left = residuals + sum(drifts)
            noise = noise.plus(first_correlation(line, name, left, weights, slow_edf))
        fit = replace(fit, noise=noise)
    state = replace(state, noise=fit)
    is_new = fit.noise.parts or (fit.sigma.value != 1 and not model.is_scale_free)
    if not is_new:
        return state
    refitted = plain_state(with_columns(state, beside_detail=False))
    # Under a strong correlation a GLM's steps can run away, and then the plain fit is the start.
    is_sound = keeps_level(model.problem, state.family.mean(refitted.eta))
    return refitted if is_sound else replace(state, noise=replace(fit, noise=Noise()))


def with_noise(state: State, refits: bool) -> State:
    model, family, y = state.model, state.family, state.model.problem.y
    if model.problem.quantile is not None:
        return with_pinball(state, refits)
    if family.parameters():
        family = family.refitted(y, family.mean(state.eta), model.prior, state.edf())
        state = replace(state, family=family)
    residuals, weights = _residuals(state)
    noise, mean = state.noise.noise, state.noise.mean
    if refits:
        noise, mean = _fitted_noise(state, residuals, weights), state.eta
    fit = replace(NoiseFit.white(model.problem), noise=noise, mean=mean)
    if noise.part(StudentTails):
        weights = precision_of(model, fit, weights).weights
        tamed, for_mean = (
            _response(state, residuals, noise.tame(residuals, weights, is_mean), weights)
            for is_mean in (False, True)
        )
        fit = replace(fit, tamed=tamed, for_mean=for_mean if family.is_linear else y)
    if family.is_linear:
        return replace(state, noise=_with_sigma(state, fit))
    if not family.shows_dispersion(y, model.prior):
        return replace(state, noise=replace(fit, dispersion=1.0))
    working, weights = family.working(y, state.eta, model.prior)
    estimate, error = dispersion(working, weights, state.edf())
    if model.problem.noises == () and not model.has_own_noise and state.has_detail:
        estimate = max(estimate, state.noise.dispersion or 0)  # a sharp fit hides any excess
    return replace(state, noise=_with_dispersion(state, fit, estimate, error))


def _residuals(state: State) -> tuple[Floats, Floats]:
    """On the scale of the link, and as near to normal as the family allows; and their weights."""
    family, y, prior = state.family, state.model.problem.y, state.model.prior
    if family.is_linear:
        return y - state.eta, prior
    working, weights = family.working(y, state.eta, prior)
    if not family.can_straighten(y):
        return working, weights
    straight = family.straightened(y, state.eta)
    return straight - np.average(straight, weights=weights), weights


def _fitted_noise(state: State, residuals: Floats, weights: Floats) -> Noise:
    """The variance, then the tails given that, then the correlation given both."""
    model, setting, rows = state.model, state.model.setting, len(residuals)
    covariates = replace(model.problem.covariates, mean=state.eta)
    last, is_named = state.noise.noise, model.problem.noises is not None
    noise = Noise().plus(_level_sigmas(state))
    if np.ptp(residuals) <= 1e-9 * np.ptp(state.eta):
        return noise
    says = 1 - state.leverages() if setting.kinds - {Correlation.kind} else np.ones(rows)
    # A stretch of equal values is not as quiet as it looks.
    is_common, apart = _commonest(model.problem.y)
    quietest = float(np.clip(is_common.mean(), QUIETEST, np.sqrt(QUIETEST)))
    if VarianceCurve.kind in setting.kinds:
        even = last.correlated(noise.precision(covariates, weights), covariates)
        # The mean of a lone curve is a function of its variable, and would only feed back.
        is_lone = len(setting.names) == 1 and not model.names
        names = setting.names | ({} if is_lone else {"mean": "the mean"})
        scores = even.innovations(residuals)
        if (column := uneven_group(covariates.x, scores)) is not None:
            names[f"column {column}"] = model.problem.names[column]
        sds = np.sqrt(
            last.without(LevelSigmas).variances(replace(covariates, mean=state.noise.mean))
        )
        sds = sds ** (1 - state.sharpness)  # features that had passed for loud stretches
        curves = fit_variance(scores, says, sds, covariates, names, is_named, quietest)
        if not is_named:
            curves = keeping_slopes(curves, covariates, residuals)
        noise = noise.plus(*curves)
    weights = noise.precision(covariates, weights).weights
    if StudentTails.kind in setting.kinds:
        scores = residuals * np.sqrt(weights / np.maximum(says, 0.5))
        process = last.correlated(Precision(weights), covariates).process
        count = np.sum(says) / (1 if process is None else np.mean(process.spectrum**2))
        # Rows quieter than a variance curve may be would pass for a peak between long tails.
        counted = 1.0 * (noise.without(LevelSigmas).variances(covariates) > 2 * quietest**2)
        counted = counted * np.where(is_common, apart, 1)  # and so would a mass, such as at zero
        noise = noise.plus(
            fit_tails(
                scores,
                says,
                counted,
                count,
                is_named,
                state.family.is_linear,
            )
        )
    if (line := setting.timeline) is not None and Correlation.kind in setting.kinds:
        # Detail takes slow noise too, but most of a rough curve's edf goes on features.
        slow_edf = 1.0
        for k in (k for k in {setting.lead, line.series} if isinstance(k, int)):
            rough = min(state.refined[k].edfs().sum() - 1, line.points.size / 10)
            slow_edf += max(state.columns.edfs[k].sum(), rough)
        tamed, name = noise.tame(residuals, weights, False), setting.names[line.variable]
        spent = None if setting.has_subjects else slow_edf
        is_random = setting.has_subjects and isinstance(line.series, int)
        levels = np.asarray(state.curve(line.series)) if is_random else None  # type: ignore[arg-type]
        about = spent, is_named, setting.lead is not None, levels
        found = fit_correlation(line, name, tamed, weights, *about)
        # A sharp fit leaves only the quickest noise, which alternates because the rest is gone.
        is_artefact = found and state.sharpness > 0.5 and found.process.at(np.ones(1))[0] < 0
        noise = noise.plus(None if is_artefact else found)
    return noise


def _commonest(y: Floats) -> tuple[Mask, float]:
    """The rows at the commonest value, and the weight that makes it only as common as the next."""
    values, counts = np.unique(y[:: len(y) // 2**12 + 1], return_counts=True)
    second, first = np.sort(np.r_[1, counts])[-2:]
    return (y == values[counts.argmax()]) & (first > 1), float(second / first)


def _response(state: State, residuals: Floats, tamed: Floats, weights: Floats) -> Floats:
    """The response that has these tamed residuals. In a GLM it keeps its total."""
    family, y, eta = state.family, state.model.problem.y, state.eta
    if family.is_linear:
        return eta + tamed
    working = family.working(y, eta, state.model.prior)[0]
    straight = family.straightened(y, eta)
    stretch = np.divide(working, straight, out=np.ones(len(y)), where=straight != 0)
    change = (tamed + straight - residuals) * np.clip(stretch, 0, 1) - working
    change -= np.average(change, weights=weights)
    return np.clip(y + family.link.slope(eta) * change, *family.bounds)


def _told(state: State) -> list[tuple[Sigma, ...]]:
    """What the smoothers made of sigma, if that stands: for a named rule, and for flat data."""
    model, setting = state.model, state.model.setting
    terms = [k for k, own in enumerate(state.refined) if own.sigmas and setting.levels in (None, k)]
    if model.has_own_noise and model.problem.noises and setting.lead in terms:
        terms = [setting.lead]
    return [
        state.refined[k].sigmas
        for k in terms
        if model.has_own_noise or (state.has_detail and setting.is_flat())
    ]


def _level_sigmas(state: State) -> LevelSigmas | None:
    """Each level of `by` has its own sigma, whatever `noise=` says."""
    model, levels = state.model, state.model.setting.levels
    if levels is None or (group := model.problem.covariates.group(levels)) is None:
        return None
    counts, own = np.bincount(group), state.refined[levels].edfs()
    if told := _told(state):
        variances = np.array([sigma.value**2 for sigma in told[0]])
    else:
        others = replace(state.noise, noise=state.noise.noise.without(LevelSigmas))
        scores = precision_of(model, others, model.prior).innovations(model.problem.y - state.eta)
        spent = own + (state.edf() - own.sum()) * counts / len(group)
        variances = np.bincount(group, scores**2) / np.maximum(counts - spent, 1)
    pooled = np.average(variances, weights=counts)
    return LevelSigmas(levels, np.sqrt(np.maximum(variances / pooled, 1e-6))) if pooled else None


def _with_sigma(state: State, fit: NoiseFit) -> NoiseFit:
    model, rows = state.model, len(state.eta)
    if model.problem.sigma:
        return fit
    if told := _told(state):
        group = model.problem.covariates.group(model.setting.levels)
        sigma, levels = pooled_sigma(told, group), _level_sigmas(state)
        return replace(fit, noise=fit.noise.without(LevelSigmas).plus(levels), sigma=sigma)
    white = precision_of(model, fit, model.prior).root_times
    df = max(rows - state.edf(), 1)
    sigma, tamed = (
        np.sqrt(np.sum(white((y - state.eta)[:, None]) ** 2) / df)
        for y in (fit.for_mean, fit.tamed)
    )
    # Shrinking takes more from the residuals than its edf says, and must not talk its sigma down.
    of_detail = Sigma(float(tamed * (rows / df) ** 0.25), "residuals")
    return replace(fit, sigma=Sigma(float(sigma), "residuals"), of_detail=of_detail)


def _with_dispersion(state: State, fit: NoiseFit, estimate: float, error: float) -> NoiseFit:
    """`error` is that of the estimate's log. For counts the excess over 1 is shrunk to nothing."""
    model, problem = state.model, state.model.problem
    fit = replace(fit, dispersion=estimate)
    if problem.sigma:
        return fit
    kept = float(model.is_scale_free and estimate > 0)
    if state.family.scale_rule == "tested" and problem.noises != ():
        kept = support((np.log(max(estimate, 1)) / error) ** 2, np.log(len(problem.y)))
    sigma = Sigma(float(np.sqrt(1 - kept + kept * estimate)), "Pearson residuals")
    return replace(fit, sigma=sigma if kept else FIXED_BY_FAMILY)
