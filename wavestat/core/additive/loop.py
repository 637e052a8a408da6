"""The one fitting loop: link(E y) = offset + X b + terms + noise.

Each round fits the joint system and the slopes, lets every term refine its own part, and reads
the noise again from what is left. It ends when the noise, or the fit under it, has settled.
"""

from __future__ import annotations

import itertools
from contextlib import closing
from dataclasses import replace

import numpy as np

from wavestat.core.additive.checks import check_identified
from wavestat.core.additive.faint import allow_for_faint_detail
from wavestat.core.additive.joint import FIRST_TERM, INTERCEPT, SLOPES, Joint, System
from wavestat.core.additive.likelihood import Restricted
from wavestat.core.additive.penalized import penalized_slopes, sigma_beside_slopes
from wavestat.core.additive.problem import Problem
from wavestat.core.additive.reading import NoiseReader, Standing
from wavestat.core.additive.slopes import Response, Slopes, estimate_slopes
from wavestat.core.arrays import Floats, Progress
from wavestat.core.lazy import Lazy
from wavestat.core.linalg import Matrix
from wavestat.core.noise.model import Noise
from wavestat.core.noise.precision import Precision
from wavestat.core.noise.sigma import Sigma
from wavestat.core.smoothing.tasks import Task
from wavestat.core.terms.base import Columns, Partial, Refined

_MOST_ROUNDS = 8
_ROUNDS_OF_A_NOISE = 3  # after its kinds have last changed
_MOST_SWEEPS = 20
_MOST_STEPS = 60  # of the joint system's weights and penalties
_MOST_RETREATS = 3  # halvings of a step that left the link's range; the best fit may be at its edge
_SURE_OF_TAILS = 200  # rows; in fewer, long tails may well be the spikes of a curve
_SHORTEST = 0.05  # share of a step, so that damping never stalls
_SETTLED = 0.15  # the change in one sweep, in degrees of freedom, for each root of the edf
_SETTLED_SLOPES = 0.075  # in one sweep or round, in squared standard errors
_CONVERGED = 0.003  # the change in one step of the joint system, in degrees of freedom
_NEARLY = 0.3  # the same, where the terms' refinements are about to move it further
_SWEEPS_BEFORE_READING = 2


class _Stride:
    """Aitken's damping. With a link that is not canonical, scoring can overshoot back and forth."""

    def __init__(self) -> None:
        self.last: Floats | None = None
        self.length = 1.0

    def share(self, step: Floats, weights: Floats) -> float:
        if self.last is not None:
            change = self.last - step
            pull = weights * change
            secant = float(pull @ self.last / (pull @ change + 1e-300))
            self.length = min(self.length * secant, 1.0) if secant > 0 else self.length
        self.last, self.length = step, max(self.length, _SHORTEST)
        return self.length


class Loop:
    """The state of the iteration. `x` has the columns that have slopes, as (row, column)."""

    joint: Joint
    joint_noise: Noise | None = None  # under which it was built
    coefs: Floats
    scale: float  # of what the joint system leaves
    is_first = True  # later plain fits miss the curves' features, so they leave the family alone
    level: float  # taken from the response, so that it loses no digits in the sums of squares

    def __init__(self, problem: Problem, x: Matrix, names: list[str], progress: Progress) -> None:
        self.problem, self.names, self.progress = problem, names, progress
        self.family, self.terms = problem.family, problem.terms
        rows, count = x.shape
        self.prior = np.broadcast_to(1.0, rows) if problem.weights is None else problem.weights
        linear = [Columns(np.ones((rows, 1)), np.eye(1), 1, 1), Columns(x, np.eye(count), 1, count)]
        self.parts = [*linear, *(term.columns for term in self.terms)]
        self.turns = sorted(range(len(self.terms)), key=lambda k: self.terms[k].rank())
        self.reader = NoiseReader(problem, self.prior)
        self.penalties: list[Floats] = []
        self.slopes = Slopes(np.zeros(count), np.zeros((count, count)), np.ones(count))
        self.sigma: Sigma | None = None  # for the smoothers, if the slopes have one for them
        self.values: list[Floats | float] = []  # of each part's columns, at the rows
        self.plain_edfs: list[Floats] = []  # of each term's columns, by group
        self.refined: list[Refined] = []
        self.eta, self.converged = self.family.start(problem.y, self.prior), True

    def fitting(self) -> Task[None]:
        self.steps = (step for step in self.progress(itertools.count(), "Fitting"))
        with closing(self.steps):
            yield from self._rounds()

    def _rounds(self) -> Task[None]:
        self._fit_plainly()
        if self.reader.read(self._standing(is_plain=True)):
            self._fit_plainly()
        self.is_first, same = False, 0
        for number in range(_MOST_ROUNDS):
            before, slopes = self.eta, self.slopes.values
            # Several terms carry on from where they stand, if the noise is of the same kinds.
            is_fresh = number == 0 or self.reader.has_new_kinds or len(self.terms) == 1
            if is_fresh:
                if number:
                    self._fit_plainly()
                if (yield from self._backfit(may_stop=number == 0)):
                    continue
            else:
                self._fit_jointly()
                yield from self._sweep(hides_spikes=False)
            if self.family.parameters():
                self._refit_family(self.edf())
            is_settled = number > 0 and self._change(before) < _SETTLED * np.sqrt(self.edf())
            is_changed = self.reader.read(self._standing(is_plain=False))
            same = 0 if self.reader.has_new_kinds else same + 1
            # Weights that follow the mean follow the slopes too, which then settle slowly.
            is_done = same >= (1 if is_settled else _ROUNDS_OF_A_NOISE)
            if not is_changed or (is_done and self._slope_step(slopes) < _SETTLED_SLOPES):
                return
        self.converged &= self._slope_step(slopes) < 1

    def _slope_step(self, before: Floats) -> float:
        """The largest, in squared standard errors."""
        steps = (self.slopes.values - before) ** 2 / (np.diag(self.slopes.cov) + 1e-300)
        return float(steps.max(initial=0))

    def extra(self, without: int | None = None) -> Floats | float:
        """What the terms have added to their columns' fit."""
        return sum((own.extra for k, own in enumerate(self.refined) if k != without), 0.0)

    def edf(self, without: int | None = None) -> float:
        pairs = enumerate(zip(self.terms, self.refined, strict=True))
        terms = sum(own.edfs().sum() - term.is_in_curve for k, (term, own) in pairs if k != without)
        return float(1 + len(self.names) + terms)

    def working(self, y: Floats) -> tuple[Floats, Precision]:
        """A response that is Gaussian to first order, less the offset; and its precision."""
        response, weights = y, self.prior
        if not self.family.is_linear:
            residuals, weights = self.family.working(y, self.eta, self.prior)
            response = self.eta + residuals
        return response - self.problem.covariates.offset, self.reader.precision(weights)

    def _standing(self, is_plain: bool) -> Standing:
        curves = [
            v + own.extra for v, own in zip(self.values[FIRST_TERM:], self.refined, strict=True)
        ]
        edf = (
            0.0
            if self.reader.is_textbook and not self.reader.sought and self.family.is_linear
            else self.edf()
        )
        return Standing(self.family, self.eta, curves, self.refined, edf, is_plain)

    def _fit_plainly(self) -> None:
        """Fit the columns alone, so that every refinement has to earn its place again."""
        self.refined = []
        self._fit_jointly()
        for term, edfs in zip(self.terms, self.plain_edfs, strict=True):
            level = term.is_in_curve and term.columns.groups == 1
            self.refined.append(Refined(0.0, Lazy.of(edfs + level)))

    def _fit_jointly(self) -> None:
        """Fit the columns to what the terms' refinements leave, and then the slopes."""
        is_direct = len(self.terms) <= 1 and all(part.groups == 1 for part in self.parts)
        is_rough = self.family.is_linear and np.ndim(self.extra()) > 0
        deviance, self.stride = np.inf, _Stride()
        for step in range(_MOST_STEPS):
            next(self.steps)
            if step == 0 or not self.family.is_linear:
                response, moments, squares = self._posed()
            if step == 0 and is_rough:
                self.coefs = System(self.joint, self.penalties).solve(moments)
            fit = self._retuned(moments, squares)
            move = fit.coefs - self.coefs if step or is_rough else fit.coefs
            self.coefs, self.scale = fit.coefs, fit.scale
            if self.family.is_linear:
                moved = 0.0 if is_direct else move @ self.joint.times(move) / fit.scale
            else:
                moved, deviance = self._reweight(fit.system, deviance)
            if moved < _NEARLY if is_rough else moved < _CONVERGED and (step or moved == 0):
                break
        self.converged &= bool(moved < 1)
        self.plain_edfs = [fit.system.edf(k) for k in range(FIRST_TERM, len(self.parts))]
        if self.names:
            self._fit_slopes(response - self.level, moments)
        self._evaluate()

    def _posed(self) -> tuple[Floats, Floats, float]:
        """Set up the joint system. Return the working response, and the moments of what is left."""
        response, precision = self.working(self.reader.for_mean)
        if not self.family.is_linear or self.joint_noise is not self.reader.noise:
            self.joint, self.joint_noise = Joint(self.parts, precision), self.reader.noise
        self.level = float(np.average(response, weights=precision.weights))
        return response, *self.joint.moments(response - self.level - self.extra())

    def _retuned(self, moments: Floats, squares: float) -> Restricted:
        if not self.penalties:
            self._start_penalties()
        bends = None if self.family.is_linear else Lazy(self._bends)

        def likelihood(part: int) -> Restricted:
            known = self.reader.known_scale
            return Restricted(
                self.joint, list(self.penalties), part, moments, squares, known, bends
            )

        for part in (FIRST_TERM + k for k in self.turns):
            information, term = self.joint.information(part), self.terms[part - FIRST_TERM]
            self.penalties[part] = term.retuned(self.penalties[part], information, likelihood(part))
        return likelihood(INTERCEPT)

    def _start_penalties(self) -> None:
        information = [self.joint.information(k) for k in range(len(self.parts))]
        self.penalties = list(map(np.zeros_like, information))
        for part, term in enumerate(self.terms, FIRST_TERM):
            self.penalties[part] = term.retuned(None, information[part], None)
        if any(part.levels for part in self.parts):
            self.penalties[INTERCEPT] = information[INTERCEPT]  # the groups' levels take its place
        if self.names:
            check_identified(self.joint, self.names, self.terms)

    def _bends(self) -> Floats:
        """The slope of each working weight in the linear predictor."""
        low, high = (
            self.family.working(self.problem.y, self.eta + h, self.prior)[1] for h in (-1e-4, 1e-4)
        )
        return (high - low) / 2e-4

    def _reweight(self, system: System, last_deviance: float) -> tuple[float, float]:
        """Step to the new coefficients. Return the step in degrees of freedom, and the deviance."""
        before, y, family = self.eta, self.problem.y, self.family
        self._evaluate()
        step, weights = self.eta - before, self.joint.precision.weights
        if (share := self.stride.share(step, weights)) < 1:
            self.eta = before + share * step
        edf = sum(system.edf(k).sum() for k in range(len(self.parts)))
        for attempt in range(20):
            deviance = float(self.prior @ family.deviances(y, family.mean(self.eta)))
            # A stiffer penalty raises the deviance a little. Far more is a step that overshot.
            is_inside = family.inside(self.eta, y) is self.eta or attempt >= _MOST_RETREATS
            if is_inside and deviance < 1.2 * last_deviance + 10 * edf * self.scale:
                break
            self.eta = (self.eta + before) / 2
        if self.is_first:
            self._refit_family(edf)
        return float(weights @ step**2 / self.scale), deviance

    def _refit_family(self, edf: float) -> None:
        y, family = self.problem.y, self.family
        self.family = family.refitted(y, family.mean(self.eta), self.prior, edf)

    def _fit_slopes(self, response: Floats, moments: Floats) -> None:
        reader, joint, x = self.reader, self.joint, self.parts[SLOPES].design
        order, lead = reader.order(joint.precision, self.plain_edfs)
        # The features of the curve along the timeline stay in, to be judged by their loudness.
        y = response - self.extra(without=lead)
        calm = reader.calmed(y, self.family, self.eta)
        is_known = reader.known_scale is not None
        has_tails = reader.tamed is not self.problem.y and len(y) >= _SURE_OF_TAILS
        seen = Response(y, calm, self.scale, is_known, self.family.is_linear, has_tails)
        self.slopes = estimate_slopes(joint, self.penalties, seen, order)
        self.sigma = sigma_beside_slopes(self.problem, x, self.slopes.values)
        if self.problem.slopes == "penalized":
            self.slopes, self.sigma = penalized_slopes(self.problem, x, self.slopes, self.sigma)
        where, inner = joint.slices[SLOPES], System(joint, self.penalties, [SLOPES])
        if lead is not None and not self.family.is_linear and not reader.is_textbook:
            left = response - self.extra()
            self.slopes = allow_for_faint_detail(self.slopes, inner, left, order, self.scale)
        left = moments - joint.gram[:, where] @ self.slopes.values
        self.coefs = inner.solve(left)
        self.coefs[where] = self.slopes.values

    @property
    def intercept(self) -> float:
        return self.level + float(self.coefs[0])

    def _evaluate(self) -> None:
        self.values = [self.intercept]
        for k, where in list(enumerate(self.joint.slices))[SLOPES:]:
            self.values.append(
                self.joint.values(k, self.coefs) if where.stop > where.start else 0.0
            )
        self._add_up()

    def _add_up(self) -> None:
        total = sum(self.values, self.problem.covariates.offset) + self.extra()
        self.eta = np.broadcast_to(total, self.problem.y.shape)

    def _backfit(self, may_stop: bool) -> Task[bool]:
        """Refine each term in turn. A lone term of a linear model is done in one sweep.

        Say whether it stopped short, since the noise is not of the kinds that it was fitting.
        """
        is_shared = len(self.terms) > 1
        is_coupled = is_shared or (self.names and not self.family.is_linear)
        before = self.eta
        for sweep in range(_MOST_SWEEPS):
            earlier, before, slopes = before, self.eta, self.slopes.values
            if sweep:
                self._fit_jointly()
            yield from self._sweep(hides_spikes=is_shared and not sweep)
            if not is_coupled or not any(np.ndim(own.extra) for own in self.refined):
                return False
            # A lone curve has settled when its slopes have.
            step = self._slope_step(slopes)
            moved = self._change(before) / np.sqrt(self.edf()) if is_shared else 0.0
            if sweep > 1 and moved > _SETTLED and not self.reader.is_textbook:
                # A blend may swing between two fits that are as good as each other.
                moved = min(moved, self._change(earlier) / np.sqrt(self.edf()))
            if sweep and moved < _SETTLED and step < _SETTLED_SLOPES:
                return False
            if may_stop and is_shared and sweep + 1 == _SWEEPS_BEFORE_READING:
                self.reader.read(replace(self._standing(is_plain=False), is_settled=False))
                if self.reader.has_new_kinds:
                    return True
        # A rule that jumps can flip a coefficient back and forth for ever, to no real effect.
        self.converged &= bool(max(2 * moved / np.sqrt(self.edf()), step) < 1)
        return False

    def _sweep(self, hides_spikes: bool) -> Task[None]:
        for k in self.turns:
            next(self.steps)
            self.refined[k] = yield from self.terms[k].refine(self.partial(k, hides_spikes))
            self._add_up()
        next(self.steps)

    def partial(self, k: int, hides_spikes: bool = False) -> Partial:
        part, reader, shape = FIRST_TERM + k, self.reader, self.problem.y.shape
        others = (v for j, v in enumerate(self.values) if j not in (INTERCEPT, part))
        rest = sum(others, self.problem.covariates.offset) + self.extra(without=k)
        return Partial(
            family=self.family,
            y=self.problem.y,
            tamed=reader.tamed,
            prior=self.prior,
            rest=np.broadcast_to(rest, shape),
            current=np.broadcast_to(self.values[part], shape),
            intercept=self.intercept,
            coefs=self.joint.of_groups(part, self.coefs),
            edf=self.plain_edfs[k],
            precision=reader.precision(self.prior, for_term=k),
            is_on_timeline=reader.lead == k,
            scale=self.scale,
            dispersion=reader.dispersion_in_use,
            spent_df=self.edf(without=k) - 1,
            sigma=self.sigma,
            progress=self.progress,
            smooths=sum(bool(term.variable) for term in self.terms),
            hides_spikes=hides_spikes,
        )

    def _change(self, before: Floats) -> float:
        """How far the predictor has moved, in units of the noise that one parameter fits."""
        response, precision = self.working(self.reader.tamed)
        weights, residuals = precision.weights, response + self.problem.covariates.offset - self.eta
        scale = self.reader.known_scale or weights @ residuals**2 / max(
            len(weights) - self.edf(), 1
        )
        floor = max(1e-20 * float(np.var(response)), 1e-300)
        return float(weights @ (self.eta - before) ** 2 / max(scale, floor))
