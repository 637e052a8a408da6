"""Reading the noise of a model while it is being fitted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wavestat.core.additive.problem import Problem
from wavestat.core.additive.scale import dispersion, level_variances
from wavestat.core.additive.timing import find_timeline
from wavestat.core.arrays import Floats
from wavestat.core.families import Family
from wavestat.core.noise.heteroscedastic import LevelSigmas
from wavestat.core.noise.model import NOISES, Noise
from wavestat.core.noise.part import Evidence
from wavestat.core.noise.precision import Precision
from wavestat.core.noise.sigma import FIXED_BY_FAMILY, Sigma, is_coarse, is_exact
from wavestat.core.noise.timeline import Timeline
from wavestat.core.smoothing.pipeline import shows_no_noise
from wavestat.core.terms.base import Refined

_MOST_COUPLED = 1500  # coefficients of groups that correlated noise may tie together unasked
_ROUGH = 1 / 8  # edf for each row
_MOVED = 0.05  # a change in the log of the dispersion that calls for another fit


@dataclass(frozen=True)
class Standing:
    """The fit as it stands."""

    family: Family
    eta: Floats
    curves: Sequence[Floats | float]  # each term at the rows
    refined: Sequence[Refined]
    edf: float
    is_plain: bool  # no term has yet been refined
    is_settled: bool = True  # whether backfitting has shared out the features


class NoiseReader:
    def __init__(self, problem: Problem, prior: Floats) -> None:
        self.problem, self.prior, family, terms = problem, prior, problem.family, problem.terms
        self.covariates, self.noise, self.has_new_kinds = problem.covariates, Noise(), False
        self.timeline, self.names = find_timeline(problem)
        self.lead = self._term_on(self.timeline)
        self.tamed = self.for_mean = problem.y  # as the curves and as the slopes should see it
        self.is_skewed = False  # then the long tail is part of the mean, and of its error
        self.sigma = Sigma(problem.sigma, "given") if problem.sigma else FIXED_BY_FAMILY
        self.dispersion: float | None = None
        self.is_scale_free = family.scale_rule == "free" and family.shows_dispersion(
            problem.y, prior
        )
        self.is_textbook = bool(terms) and all(term.is_textbook for term in terms)
        levelled = [k for k, term in enumerate(terms) if term.variable and term.columns.groups > 1]
        self.series = levelled[0] if levelled and family.is_linear and not problem.sigma else None
        self.tried: dict[frozenset[str], float] = {}  # the BIC of each noise that was fitted
        self.sought, self.is_coarse = self._what_to_seek()

    def _term_on(self, timeline: Timeline | None) -> int | None:
        terms = range(len(self.problem.terms))
        return next((k for k in terms if timeline and timeline.variable == f"term {k}"), None)

    def _what_to_seek(self) -> tuple[list[str], bool]:
        """The kinds of noise, and whether the data are so flat that events look like features."""
        problem, timeline = self.problem, self.timeline
        admitted = NOISES if problem.family.is_linear else problem.family.noises
        sought = list(admitted if problem.noises is None else problem.noises)
        if timeline is None or timeline.points.size <= 8 or not problem.family.is_linear:
            return sought, False
        points = timeline.points.reweighted(problem.weights)
        means = points.means(problem.y)
        if sought and shows_no_noise(means, points, "correlated"):
            # Flat data are no evidence, though a user may insist on what they can show.
            sought = [
                kind for kind in problem.noises or () if not shows_no_noise(means, points, kind)
            ]
        elif problem.noises is None and is_exact(means):
            sought = []
        return sought, bool(problem.names) and is_coarse(means)

    @property
    def known_scale(self) -> float | None:
        return None if self.is_scale_free and not self.problem.sigma else self.sigma.value**2

    @property
    def dispersion_in_use(self) -> float:
        return 1.0 if self.problem.sigma or self.problem.family.is_linear else self.sigma.value**2

    def precision(self, weights: Floats, for_term: int | None = None) -> Precision:
        """A term with `by` finds its levels' sigmas itself."""
        is_own = for_term is not None and for_term == self.series
        return (self._without_levels() if is_own else self.noise).precision(
            self.covariates, weights
        )

    def _without_levels(self) -> Noise:
        return Noise(tuple(part for part in self.noise.parts if not isinstance(part, LevelSigmas)))

    def order(
        self, precision: Precision, edfs: Sequence[Floats]
    ) -> tuple[Precision | None, int | None]:
        """The rows along the timeline, or else along the roughest smooth; and the term there."""
        timeline, terms = self.timeline, self.problem.terms
        if timeline is None and (smooths := [k for k, term in enumerate(terms) if term.variable]):
            k = max(smooths, key=lambda k: (round(edfs[k].mean(), 3), terms[k].label))
            timeline = Timeline.of(self.covariates, f"term {k}", k)
        if timeline is None or self.is_coarse or not (terms or self.noise.parts):
            return None, None
        return replace(precision, timeline=timeline), self._term_on(timeline)

    def calmed(self, y: Floats, family: Family, eta: Floats) -> Floats:
        """The working response y as loudness should be judged by: without its long tails.

        In a GLM every rare event is such a tail, so there only the fitted curve is left.
        """
        if family.is_linear:
            return y if self.tamed is self.for_mean else y + self.tamed - self.for_mean
        return y - family.working(self.problem.y, eta, self.prior)[0]

    def read(self, fit: Standing) -> bool:
        """Say whether the model should be fitted again under what was read."""
        kinds, before = self.noise.kinds, self.dispersion_in_use
        (self._read_linear if fit.family.is_linear else self._read_working)(fit)
        self.has_new_kinds = kinds != self.noise.kinds
        has_moved = abs(np.log(self.dispersion_in_use / before)) > _MOVED
        if fit.is_plain:
            return bool(self.noise.parts) or (has_moved and not self.is_scale_free)
        if (
            self.is_textbook
            and len(fit.curves) == 1
            and not self.problem.names
            and self.problem.noises is not None
            and len(self.problem.noises) < 2
        ):
            return False  # the rule has treated the noise in its own way
        is_unsettled = bool(fit.family.parameters()) and any(
            np.ndim(own.extra) for own in fit.refined
        )
        return self.has_new_kinds or self.noise.kinds != ("white",) or has_moved or is_unsettled

    def _read_linear(self, fit: Standing) -> None:
        y = self.problem.y
        if not (fit.is_plain and self.series is None):
            self._read_sigma(fit)
        if not self.sought:
            return
        spikes = self._lone_spikes(fit, self._smoothers_sigma(fit), self.prior)
        evidence = self._evidence(fit, y - fit.eta, self.prior, spikes)
        kinds, before = self.noise.kinds, (self.tamed, self.for_mean)
        self.noise = self._reread(evidence, fit)
        precision, left = self.precision(self.prior), evidence.residuals
        tamed, for_mean = (self.noise.tame(left, precision, is_mean) for is_mean in (False, True))
        self.is_skewed = for_mean is not tamed and not np.array_equal(for_mean, tamed)
        self.tamed = self.for_mean = y
        if tamed is not left:
            self.tamed, self.for_mean = y - left + tamed, y - left + for_mean
            if kinds == self.noise.kinds:  # whole steps overshoot, back and forth
                self.tamed, self.for_mean = np.add(before, (self.tamed, self.for_mean)) / 2
            self.for_mean = self.for_mean if self.is_skewed else self.tamed
        if self.noise.parts and not fit.is_plain:
            self._read_sigma(fit)

    def _reread(self, evidence: Evidence, fit: Standing) -> Noise:
        """A kind is given up for good if the fit was better without it, or if it comes and goes."""
        fitted, is_told = self.noise, self.problem.noises is not None
        # What rough curves have yet to share out would pass for long tails.
        is_early = not (fit.is_settled or is_told) and fit.edf > _ROUGH * len(fit.eta)
        sought = [kind for kind in self.sought if not (is_early and NOISES[kind].is_shape)]
        found = fitted.reread(evidence, sought, is_told)
        was, now = (frozenset(noise.kinds) - {"white"} for noise in (fitted, found))
        if fit.is_plain or is_told or not (was != now or self.tried):
            return found
        self.tried[was] = self._bic(found if was == now else fitted, fit)
        if now not in self.tried:
            return found
        best = min((kinds for kinds in self.tried if kinds <= now), key=self.tried.__getitem__)
        if best != was:
            self.sought = [kind for kind in self.sought if kind in best]
        return found if best == now else fitted.reread(evidence, self.sought, is_told)

    def _bic(self, noise: Noise, fit: Standing) -> float:
        left, precision = self.problem.y - fit.eta, noise.precision(self.covariates, self.prior)
        charge = np.log(len(left)) * (fit.edf + noise.df())
        return charge - 2 * noise.log_likelihood(left, precision)

    def _read_working(self, fit: Standing) -> None:
        problem, family = self.problem, fit.family
        evidence = self._evidence(fit, *family.working(problem.y, fit.eta, self.prior), 0.0)
        self._read_dispersion(evidence, family)
        # Counts that are no more variable than their family has them cannot be correlated.
        is_open = family.scale_rule != "tested" or self.sigma.value > 1 or problem.noises
        sought, self.tamed = self.sought if is_open else [], problem.y
        seen = evidence
        if not family.can_straighten(problem.y):
            sought = [kind for kind in sought if not NOISES[kind].is_shape]
        elif sought:
            eta = fit.eta - self._lone_spikes(fit, self.sigma.value, evidence.weights)
            straight, weights = family.straightened(problem.y, eta), evidence.weights
            seen = self._evidence(fit, straight - (fit.eta - eta), weights, fit.eta - eta)
        self.noise = self.noise.reread(seen, sought, bool(problem.noises))
        if self.noise.has_shape:
            self.tamed = self._tamed_response(family, seen)
        if fit.is_plain and self.noise.parts:
            self._read_dispersion(replace(evidence, is_first=False), family)

    def _tamed_response(self, family: Family, seen: Evidence) -> Floats:
        """A response with the same total, whose straightened residuals have no long tails."""
        y, eta, straight = self.problem.y, self.covariates.mean, seen.residuals
        assert eta is not None
        tamed = self.noise.tame(straight, self.precision(seen.weights), for_mean=False)
        working, slope = family.working(y, eta, self.prior)[0], family.link.slope(eta)
        stretch = np.divide(working, straight, out=np.ones(len(y)), where=straight != 0)
        change = tamed * np.clip(stretch, 0, 1) - working
        change -= np.average(change, weights=seen.weights)
        return np.clip(y + slope * change, *family.bounds)

    def _lone_spikes(self, fit: Standing, sigma: float, weights: Floats) -> Floats | float:
        """Those of the curves, which may be outliers that they have taken from the noise."""
        if fit.is_plain:
            return 0.0
        sd = sigma / np.sqrt(self.precision(weights).weights + 1e-300)
        pairs = zip(self.problem.terms, fit.refined, strict=True)
        return sum((term.lone_spikes(own, sd) for term, own in pairs), 0.0)

    def _evidence(
        self, fit: Standing, residuals: Floats, weights: Floats, spikes: Floats | float
    ) -> Evidence:
        terms, lead, timeline = self.problem.terms, self.lead, self.timeline
        mean, last = fit.eta - spikes, self.covariates.mean
        if (
            fit.family.is_linear
            and last is not None
            and not self.has_new_kinds
            and self.noise.parts
        ):
            mean = (mean + last) / 2  # weights that follow the mean would swing with it
        self.covariates = replace(self.covariates, mean=mean)
        is_curve = lead is not None and terms[lead].is_in_curve
        coupled = [
            t.columns for k, t in enumerate(terms) if timeline is None or k != timeline.series
        ]
        most = max((columns.groups * columns.basis.shape[1] for columns in coupled), default=0)
        return Evidence(
            residuals=residuals + spikes,
            curve=(fit.curves[lead] if lead is not None and is_curve else 0.0) - spikes,
            weights=weights,
            edf=fit.edf,
            covariates=self.covariates,
            names=self.names | {"mean": "the mean"},
            timeline=timeline,
            is_first=fit.is_plain,
            is_one_series=is_curve and len(terms) == 1,
            curve_edf=None
            if lead is None or terms[lead].is_limited
            else float(fit.refined[lead].edfs().sum()),
            is_same_series=len(terms) == 1
            and not (fit.is_plain or self.problem.names)
            and fit.family.is_linear,
            may_correlate=self.problem.noises is not None or most <= _MOST_COUPLED,
        )

    def _smoothers_sigma(self, fit: Standing) -> float:
        """That of the bulk of the noise, which outliers do not inflate."""
        told = [sigma.value for own in fit.refined for sigma in own.sigmas]
        return max(min(told) if told and self.series is None else self.sigma.value, 1e-150)

    def _read_sigma(self, fit: Standing) -> None:
        problem, series = self.problem, self.series
        if problem.sigma:
            return
        group, spent = self.covariates.group(series), np.array([fit.edf])
        if series is not None and group is not None:
            own = fit.refined[series].edfs()
            spent = own + (fit.edf - own.sum()) * np.bincount(group) / len(group)
        tellers = [k for k, own in enumerate(fit.refined) if own.sigmas and series in (None, k)]
        tellers = (
            [self.lead] if self.is_textbook and problem.noises and self.lead in tellers else tellers
        )
        variances, counts, method = level_variances(
            (problem.y if self.is_skewed else self.for_mean) - fit.eta,
            self.precision(self.prior, for_term=series),
            group,
            spent,
            [fit.refined[k].sigmas for k in tellers if k is not None],
            self.is_textbook,
        )
        pooled = float(np.average(variances, weights=counts))
        self.sigma = Sigma(float(np.sqrt(pooled)), method)
        if series is not None and pooled > 0:
            levels = LevelSigmas(series, np.sqrt(np.maximum(variances / pooled, 1e-12)))
            self.noise = Noise((levels, *self._without_levels().parts))

    def _read_dispersion(self, evidence: Evidence, family: Family) -> None:
        problem, self.dispersion = self.problem, 1.0
        if not family.shows_dispersion(problem.y, self.prior):
            return
        is_held = problem.noises == () and not self.is_scale_free
        self.dispersion, is_clear = dispersion(evidence)
        if not problem.sigma:
            is_used = self.is_scale_free or (
                is_clear and not is_held and family.scale_rule == "tested"
            )
            found = Sigma(float(np.sqrt(self.dispersion)), "Pearson residuals")
            self.sigma = found if is_used and self.dispersion > 0 else FIXED_BY_FAMILY
