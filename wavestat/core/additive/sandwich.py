"""What the slopes' covariance lacks where the rows that decide a slope are the noisier ones.

A small, noisy group is the usual case. The excess is that of the HC2 sandwich over the model's
covariance. A rank test of the residuals' sizes shrinks it, so even noise keeps the textbook errors.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wavestat.core.additive.joint import SLOPES, Joint, System
from wavestat.core.additive.state import State
from wavestat.core.arrays import Floats, normal_scores
from wavestat.core.linalg import scaled_inverse
from wavestat.core.noise.heteroscedastic import VarianceCurve
from wavestat.core.noise.part import support

_MOST_VALUES = 2**24  # rows times slopes, which are held as one dense array


@dataclass(frozen=True)
class Excess:
    cov: Floats
    dfs: Floats  # on which each slope's variance is then known; infinite if it has no excess


def slopes_excess(state: State, joint: Joint) -> Excess:
    """None is sought where the user has said what the noise is, or for a quantile."""
    model, count = state.model, len(state.model.names)
    problem, scale = model.problem, state.noise.sigma.value**2
    excess = Excess(np.zeros((count, count)), np.full(count, np.inf))
    is_open = problem.noises is None or VarianceCurve.kind in problem.noises
    is_open &= not problem.sigma and state.noise.weights is None and problem.slopes == "refit"
    if not (is_open and scale and 0 < count * len(problem.y) <= _MOST_VALUES):
        return excess
    if not state.family.shows_dispersion(problem.y, model.prior):
        return excess
    units = np.zeros((joint.size, count))
    units[joint.slices[SLOPES]] = np.eye(count)
    moves = System(joint, state.columns.penalties).solve(units)
    influence = joint.precision.root_times(np.asarray(sum(joint.all_values(moves))))
    # As they are before long tails are pulled in, which a noisy group's rows can pass for.
    residuals = state.family.working(problem.y, state.eta, model.prior)[0]
    white = joint.precision.root_times(residuals[:, None])[:, 0]
    found = sandwich_excess(influence, white / np.sqrt(scale))
    return Excess(scale * found.cov, found.dfs)


def sandwich_excess(influence: Floats, residuals: Floats) -> Excess:
    """The slopes are `influence`, as (row, slope), times responses that should have variance 1."""
    rows, sizes = len(residuals), np.linalg.norm(influence, axis=0) + 1e-300
    unit = influence / sizes
    leverages = np.sum(unit @ scaled_inverse(unit.T @ unit) * unit, axis=1)
    squares, shares = residuals**2 / np.maximum(1 - leverages, 1 / rows), unit**2
    scores = normal_scores(np.round(squares, 9))  # so that rounding errors do not break ties
    by_chance = np.sum((shares - 1 / rows) ** 2, axis=0) + 1e-12
    kept = support(np.maximum((scores - scores.mean()) @ shares, 0) ** 2 / by_chance, np.log(rows))
    departures = np.minimum(squares, np.sort(squares)[-2]) - 1  # one wild value is no variance
    cov, dfs, used = np.zeros((len(kept),) * 2), np.full(len(kept), np.inf), np.flatnonzero(kept)
    if len(used):
        # Only the directions that are noisier count, since few rows can seem quiet by chance.
        basis, root = np.linalg.qr(unit[:, used])
        ratios, axes = np.linalg.eigh((basis.T * departures) @ basis)
        root = axes.T @ root * sizes[used] * np.sqrt(kept[used])
        cov[np.ix_(used, used)] = (root.T * np.maximum(ratios, 0)) @ root
        dfs[used] = 1 / (kept[used] * np.sum(shares[:, used] ** 2, axis=0))
    return Excess(cov, dfs)
