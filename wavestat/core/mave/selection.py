"""Choice of level and dimension by cross-validation that refits the directions in every fold."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from wavestat.core.arrays import Floats, Ints, Mask, Progress
from wavestat.core.mave.local import evenly
from wavestat.core.mave.predictor import fit_predictor
from wavestat.core.mave.refine import QUICK, ROUGH, Solution, refine
from wavestat.core.mave.space import Space, fit_space
from wavestat.core.mave.sparse import sparse_sizes
from wavestat.core.mave.start import first_directions, ridge_slopes

FOLDS = 5
MARGIN = 1.5  # standard errors by which a further direction must lower the error
MOST_ROWS = 2000


@dataclass(frozen=True)
class Sample:
    """Standardised rows in canonical order.

    ``coefs`` is (n, 2**finest level), ``scalars`` is (n, q), and rows of one subject, or with
    equal predictors, share a value of ``groups``.
    """

    coefs: Floats
    scalars: Floats
    y: Floats
    groups: Ints
    basis: Floats  # of the finest level

    def features(self, level: int) -> Floats:
        """The coefficients below the level, then the scalars."""
        return np.hstack([self.coefs[:, : 2**level], self.scalars])

    def space(self, level: int, is_sparse: bool, rows: Mask | slice = np.s_[:]) -> Space:
        """Of these rows alone."""
        features = self.features(level)[rows]
        sizes = sparse_sizes(features, self.y[rows], self.basis)[0] if is_sparse else None
        return fit_space(features, level, sizes)


@dataclass(frozen=True)
class Candidate:
    """How one level and dimension did on held-out rows.

    ``errors`` and ``leverage`` hold, for each group of twins, the mean squared error and the
    prediction's variance over the noise's. ``ridge`` and ``edf`` are means over the folds.
    """

    level: int
    dim: int
    errors: Floats
    leverage: Floats
    ridge: float
    edf: float
    solution: Solution | None = None  # if the directions were fitted to all the rows
    is_sparse: bool = False  # whether its prior has bumps


def descend(space: Space, x: Floats, y: Floats, highest: int, wanted: int) -> Iterator[Solution]:
    """Quick solutions from ``highest`` directions down to one, each started from the last.

    Directions beyond the ``wanted`` number only give the search a way round local minima, so
    they get less work.
    """
    highest = min(highest, x.shape[1])
    if highest == 0:
        return
    directions = first_directions(x, y, space.spreads, highest)
    for dim in range(highest, 0, -1):
        effort = ROUGH if dim > wanted else QUICK
        solution = refine(x, y, space.spreads, directions[:, :dim], effort)
        directions = solution.directions
        if dim == 1:
            solution = _second_opinion(space, x, y, solution)
        yield solution


def _second_opinion(space: Space, x: Floats, y: Floats, solution: Solution) -> Solution:
    """Try again from the linear fit, if that points elsewhere.

    A signal on axes of small variance can be lost for good: a poor direction leaves large
    residuals, and they ask for a ridge too heavy for it to improve.
    """
    slopes = ridge_slopes(x, y, space.spreads)[:, None]
    length = np.linalg.norm(slopes)
    if abs(np.vdot(slopes, solution.directions)) >= 0.95 * length:
        return solution
    rival = refine(x, y, space.spreads, slopes / length, QUICK, solution.bandwidth)
    return min(solution, rival, key=lambda found: found.score)


def cross_validate(
    sample: Sample,
    levels: Sequence[int],
    dims: Sequence[int],
    highest: int,
    link: str,
    progress: Progress | None,
) -> list[Candidate]:
    """Score dimension 0, then every level and dimension that can be fitted in all the folds.

    Where a linear fit expects more bumps than its prior did, the finest level is also tried with
    a prior that has them, which each fold finds for itself.
    """
    used = evenly(int(sample.groups.max()) + 1, MOST_ROWS)
    rows = np.flatnonzero(np.isin(sample.groups, used))
    groups, y = np.searchsorted(used, sample.groups[rows]), sample.y[rows]
    folds = groups % FOLDS
    sample = Sample(sample.coefs[rows], sample.scalars[rows], y, groups, sample.basis)
    priors = [(level, False) for level in levels]
    if max(dims) and sparse_sizes(sample.features(levels[-1]), y, sample.basis)[1] > 1:
        priors.append((levels[-1], True))

    # For each candidate and row: squared error, leverage, ridge and edf.
    records = {key: np.full((4, len(y)), np.nan) for key in product(priors, dims) if key[1]}
    tasks = list(product(priors, range(FOLDS))) if records else []
    for prior, fold in progress(tasks, "Cross-validating") if progress else tasks:
        features, held = sample.features(prior[0]), folds == fold
        space = sample.space(prior[0], prior[1], ~held)
        x = space.whiten(features[~held])
        for solution in descend(space, x, y[~held], highest, max(dims)):
            dim = len(solution.energy)
            if dim in dims:
                predictor, _ = fit_predictor(space, x, y[~held], solution, link, thorough=False)
                mean, se = predictor.predict(features[held])
                record = records[prior, dim]
                record[:2, held] = (y[held] - mean) ** 2, (se / predictor.sigma) ** 2
                record[2:, held] = [[np.trace(solution.ridge) / dim], [solution.edf]]
            if dim <= min(dims):
                break

    def by_group(values: Floats) -> Floats:
        return np.bincount(groups, values) / np.bincount(groups)

    others = np.array([y[folds != fold].mean() for fold in range(FOLDS)])
    errors = by_group((y - others[folds]) ** 2)
    candidates = [Candidate(0, 0, errors, np.zeros(len(used)), 0.0, 0.0)]
    for ((level, is_sparse), dim), (errors, leverage, ridge, edf) in records.items():
        if not np.isnan(errors).any():
            figures = by_group(errors), by_group(leverage), ridge.mean(), edf.mean()
            candidates.append(Candidate(level, dim, *figures, is_sparse=is_sparse))
    return candidates


def choose(candidates: Sequence[Candidate], margin: float = MARGIN) -> Candidate:
    """The best level of the lowest dimension that is within `margin` standard errors of the best.

    The standard error is that of the paired difference, as all candidates meet the same rows.
    """
    best = min(candidates, key=_error)
    close = [
        c for c in candidates if _error(c) - _error(best) <= margin * _se(c.errors - best.errors)
    ]
    return min(close, key=lambda c: (c.dim, _error(c)))


def held_out_sigma(candidate: Candidate) -> float:
    """The noise level at which prediction intervals match the held-out errors."""
    return float(np.sqrt(np.mean(candidate.errors / (1 + candidate.leverage))))


def as_table(candidates: Sequence[Candidate], chosen: Candidate, scale: float) -> dict[str, Floats]:
    """Columns with a row for each candidate; ``scale`` is the response's standard deviation."""
    best = min(candidates, key=_error)
    return {
        "level": np.array([c.level for c in candidates]),
        "dim": np.array([c.dim for c in candidates]),
        "sparse": np.array([c.is_sparse for c in candidates]),
        "regularisation": np.array([c.ridge for c in candidates]),
        "direction_edf": np.array([c.edf for c in candidates]),
        "error": scale**2 * np.array([_error(c) for c in candidates]),
        "error_se": scale**2 * np.array([_se(c.errors) for c in candidates]),
        "excess_se": scale**2 * np.array([_se(c.errors - best.errors) for c in candidates]),
        "chosen": np.array([c is chosen for c in candidates]),
    }


def _error(candidate: Candidate) -> float:
    # Errors this small are rounding, and must not decide between exact fits.
    return max(float(candidate.errors.mean()), 1e-10)


def _se(values: Floats) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values)))
