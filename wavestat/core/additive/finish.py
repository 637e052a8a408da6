"""What follows the loop: the parametric coefficients, every error, and each term's null model."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from wavestat.core.additive.covariance import Covariance, packed
from wavestat.core.additive.joint import BARRED, FIRST_TERM, SLOPES, Joint, System
from wavestat.core.additive.loop import partial_of
from wavestat.core.additive.null_model import null_model, with_columns_instead
from wavestat.core.additive.sandwich import Excess, slopes_excess
from wavestat.core.additive.state import State, precision_of
from wavestat.core.arrays import Floats, Mask
from wavestat.core.lazy import Lazy
from wavestat.core.linalg import Matrix, dense, least_squares, scaled_inverse, with_ones
from wavestat.core.noise.model import Noise
from wavestat.core.noise.precision import Precision
from wavestat.core.significance.hypotheses import NullModel
from wavestat.core.terms.base import Null, Partial, Posterior

_SHARED = 1e-7  # a ridge on free columns, by which those that terms share are found
_NULL_STEPS = 12  # of reweighting


class Finish:
    """The parametric coefficients, and the errors of everything under the noise as last read."""

    def __init__(self, state: State, is_slope: Mask, taken: list[Mask], means: Floats) -> None:
        self.state, self.means, problem = state, means, state.model.problem
        self.scale, self.is_slope = state.noise.sigma.value**2, np.r_[False, is_slope]
        self.joint = Lazy(lambda: state.columns.joint.under(state.precision))
        self.params = np.zeros(len(is_slope) + 1)
        self.params[self.is_slope] = state.columns.slopes.values
        self.params[0] = state.columns.intercept - means @ state.columns.slopes.values
        self.designs: list[tuple[Mask, Matrix]] = []  # for each term, the params that take from it
        self.levels: list[Floats] = []
        for k, term in enumerate(state.model.problem.terms):
            takers = np.r_[term.is_in_curve, taken[k]]
            design = with_ones(problem.covariates.x[np.flatnonzero(takers[1:])], int(takers[0]))
            values = np.broadcast_to(state.curve(k), problem.y.shape)
            coefs = least_squares(design, values, problem.weights) if takers.any() else np.zeros(0)
            self.params[takers] += coefs
            self.designs.append((takers, design))
            self.levels.append(coefs @ design)

    def _contrasts(self) -> Floats:
        """(parameter, coefficient): each as a linear function of the joint coefficients."""
        joint, weights = self.joint(), self.state.model.problem.weights
        contrasts = np.zeros((len(self.params), joint.size))
        contrasts[0, 0] = 1
        for k, (takers, design) in enumerate(self.designs, FIRST_TERM):
            where = joint.slices[k]
            if takers.any() and where.stop > where.start:
                weighted = design if weights is None else design * weights
                contrasts[takers, where] += (
                    scaled_inverse(dense(weighted @ design.T)) @ joint.products(k, weighted.T).T
                )
        contrasts[np.flatnonzero(self.is_slope), joint.slices[SLOPES]] = np.eye(len(self.means))
        contrasts[0, joint.slices[SLOPES]] = -self.means
        return contrasts

    @cached_property
    def _excess(self) -> Excess:
        return slopes_excess(self.state, self.joint())

    @cached_property
    def _posterior(self) -> tuple[Floats, Matrix]:
        """As modes and blocks. The slopes have their own covariance, and the rest follow them.

        Terms can share a line or a level, which the fit splits between them by a ridge. So an
        estimate has no error in such a direction, and those are projected out.
        """
        from scipy import sparse

        joint, columns, ridges = self.joint(), self.state.columns, []
        for k, part in enumerate(joint.parts):
            is_free = (np.arange(part.basis.shape[1]) < part.free) & (k >= FIRST_TERM)
            ridges.append(_SHARED * joint.information(k) * np.diag(is_free))
        system = System(joint, list(map(np.add, columns.penalties, ridges)), [SLOPES])
        moves = -system.solve(joint.gram[:, joint.slices[SLOPES]])[: joint.dense_size]
        moves[joint.slices[SLOPES]] = np.eye(len(self.means))
        of_slopes = columns.slopes.cov + self._excess.cov
        sds = np.sqrt(np.abs(np.diag(of_slopes))) + 1e-150
        spread, axes = np.linalg.eigh(of_slopes / np.outer(sds, sds))
        root = sds[:, None] * axes * np.sqrt(np.maximum(spread, 0) / (self.scale or 1.0))
        modes, blocks, ridge = system.modes(moves @ root), system.blocks(), np.zeros(joint.size)
        for where, own in zip(joint.slices, ridges, strict=True):
            ridge[where] = own.diagonal(0, 1, 2).ravel()
        if len(self.state.refined) > 1:
            modes -= system.solve(ridge[:, None] * modes)
            blocks = blocks - blocks @ sparse.diags_array(ridge) @ blocks
        return modes * np.sqrt(self.scale), blocks * self.scale

    def cov(self, added_to_intercept: Floats | float = 0.0) -> Floats:
        (modes, blocks), contrasts = self._posterior, self._contrasts()
        contrasts[0] += added_to_intercept
        return (root := contrasts @ modes) @ root.T + contrasts @ (blocks @ contrasts.T)

    def covariance(self) -> Covariance:
        from scipy import sparse

        (modes, blocks), joint, terms = (
            self._posterior,
            self.joint(),
            self.state.model.problem.terms,
        )
        bases = [np.eye(1), np.eye(len(self.means)), *(term.stored_basis for term in terms)]
        every, maps, penalties = sparse.eye_array(joint.size, format="csr"), [], []
        for k, (part, basis) in enumerate(zip(joint.parts, bases, strict=True)):
            each = sparse.kron(sparse.eye_array(part.groups), sparse.csr_array(basis), "csr")
            maps.append(
                each @ every[joint.slices[k]]
                if basis.size
                else sparse.csr_array((each.shape[0], joint.size))
            )
            own = sparse.csr_array((each.shape[0],) * 2)
            if k >= FIRST_TERM and basis.size and not terms[k - FIRST_TERM].is_random:
                back, places = np.linalg.pinv(basis), np.arange(part.groups + 1)
                own = sparse.bsr_array(
                    (back.T @ self.state.columns.penalties[k] @ back, places[:-1], places)
                )
            penalties.append(own / (self.scale or 1.0))
        stored, ends = sparse.vstack(maps, "csr"), np.cumsum([own.shape[0] for own in maps])
        blocks, penalty = packed(stored @ blocks @ stored.T), packed(sparse.block_diag(penalties))
        return Covariance(stored @ modes, blocks, penalty, ends[SLOPES:-1], self.means)

    def group_dfs(self) -> Floats:
        dfs = self._satterthwaite_dfs()
        dfs[self.is_slope] = np.minimum(dfs[self.is_slope], self._excess.dfs)
        return dfs

    def _satterthwaite_dfs(self) -> Floats:
        """An effect that differs only between few groups is known no better."""
        state, doubt = self.state, np.zeros(len(self.params))
        if not self._random() or not self.scale:
            return doubt + np.inf
        joint, rows = self.joint(), self._contrasts()
        system = System(joint, state.columns.penalties)
        moves = system.solve(rows.T)
        for k in self._random():
            own = (
                joint.of_groups(k, moves),
                state.columns.penalties[k],
                system.cov(k),
                system.own_cov(k),
            )
            doubt += state.model.problem.terms[k - FIRST_TERM].doubt(*own)
        variances = np.sum(rows * moves.T, axis=1)
        return np.maximum(2 * variances**2 / np.maximum(doubt, 1e-12 * variances**2), 1)

    def _random(self) -> list[int]:
        """The parts whose groups have no coefficient that is free of the penalty."""
        return [
            k for k, part in enumerate(self.state.model.parts) if part.groups > 1 and not part.free
        ]

    def posterior(self, k: int) -> Posterior:
        state, part = self.state, FIRST_TERM + k

        def own_cov() -> Floats:
            joint = self.joint()
            information, means = joint.information(part), with_intercept()
            if joint.parts[part].groups == 1 and state.model.problem.terms[k].is_in_curve:
                information = information - np.outer(means, means) * joint.gram[0, 0]
            return np.linalg.inv(information + state.columns.penalties[part] + joint.ridges[part])

        def with_intercept() -> Floats:
            return self.joint().gram[self.joint().slices[part], 0] / self.joint().gram[0, 0]

        return Posterior(
            coefs=state.columns.joint.of_groups(part, state.columns.coefs),
            penalty=state.columns.penalties[part],
            scale=self.scale,
            intercept=state.columns.intercept,
            levels=self.levels[k],
            frees_levels=bool(self.designs[k][0][1:].any()),
            mass=Lazy(lambda: float(self.joint().gram[0, 0])),
            own_cov=Lazy(own_cov),
            with_intercept=Lazy(with_intercept),
            partial=Lazy(lambda: self._partial(k)),
            null=Lazy(lambda: self._null(k)),
            with_columns_instead=lambda columns: with_columns_instead(state, k, columns),
        )

    def _partial(self, k: int) -> Partial:
        """With the levels that the formula gives the groups counted among the rest."""
        partial, apart = partial_of(self.state, k), self.levels[k] - self.levels[k].mean()
        return replace(partial, rest=partial.rest + apart, current=partial.current - apart)

    def _null(self, k: int) -> Null:
        """Refit the joint system with this term held at zero, and the others' refinements fixed."""
        state, part, noise = self.state, FIRST_TERM + k, self.state.noise
        joint, eta, family, y = self.joint(), state.eta, state.family, state.model.problem.y
        penalties, columns = list(state.columns.penalties), state.model.parts[part]
        scale, detail = self.scale, state.extra(without=k)
        is_beside = family.is_linear and len(state.refined) > 1
        if is_beside and (fields := state.fields()) and k not in fields.surfaces:
            joint, penalties, scale = fields.joint, list(fields.penalties), fields.scale
            detail = detail - fields.detail(state.refined)
        levels = max(columns.levels, int(self.designs[k][0][1:].any()))
        is_barred = np.arange(columns.basis.shape[1]) >= levels
        penalties[part] = np.broadcast_to(np.diag(BARRED * is_barred), penalties[part].shape)
        fixed = state.model.problem.covariates.offset + detail + state.columns.level
        if not family.is_linear:
            eta = family.start(y, state.model.prior)
        for _ in range(1 if family.is_linear else _NULL_STEPS):
            response = noise.for_mean
            if not family.is_linear:
                residuals, weights = family.working(y, eta, state.model.prior)
                response, joint = (
                    eta + residuals,
                    Joint(state.model.parts, precision_of(state.model, noise, weights)),
                )
            system = System(joint, penalties)
            coefs = system.solve(joint.moments(response - fixed)[0])
            used = (j for j, where in enumerate(joint.slices) if where.stop > where.start)
            parts = [joint.values(j, coefs) for j in used if j != part or levels]
            before, eta = eta, np.sum(parts, axis=0) + fixed
            if joint.precision.weights @ (eta - before) ** 2 < 0.01 * self.scale:
                break

        def explained() -> Floats:
            shared = joint.columns(part)
            return shared.T @ system.solve(shared)

        def model() -> NullModel:
            found = null_model(state, system, response - eta, None if levels else part)
            # A tall curve is evidence where it has been told from a correlation, or noise is white.
            is_seen = joint.precision.process or state.model.problem.noises == ()
            if not (is_seen and family.is_linear and scale):
                return found
            return replace(found, detail=(state.eta - eta) / np.sqrt(scale))

        edf = float(sum(system.edf(j).sum() for j in range(len(joint.parts)) if j != part))
        has_tails = noise.noise.has_shape
        size = float(np.abs(response).max())
        return Null(
            response - eta,
            joint.precision,
            family,
            has_tails,
            edf,
            scale,
            size,
            Lazy(explained),
            min((state.model.parts[j].groups for j in self._random() if j != part), default=0),
            state.dispersion_in_use,
            Lazy(model),
        )

    def log_likelihood(self) -> float:
        state, noise, y = self.state, self.state.noise.noise, self.state.model.problem.y
        if state.family.is_linear:
            return noise.log_likelihood(y - state.eta, state.precision)
        family = state.family
        own = family.log_likelihood(
            y, family.mean(state.eta), state.model.prior, state.dispersion_in_use
        )
        if not noise.parts:
            return own
        # The noise is a copula: add what it gains on white noise, in nearly normal residuals.
        straight, weights = family.straightened(y, state.eta), state.precision.weights
        white = Noise().log_likelihood(straight, Precision(weights))
        return own + noise.log_likelihood(straight, state.precision) - white
