"""Score tests of the smooth shapes that a model lacks: a line, and the slowest cosines.

The statistic is a weighted sum of the squared scores, as in a test of a variance component. It is
referred to the model's covariance of the scores, and to sandwich estimates over the rows and over
any subjects. The largest p-value stands, since the model is too sure under long tails or a changing
spread, and a sandwich is too sure where a few rows carry the score.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.significance.quadratic_forms import upper_tail

COSINES = 16
DECAYS = np.array([2.0, 0.0])  # of a shape's weight with its frequency, in a slow and a flat sum


def smooth_shapes(t: Floats, frame: Ints, is_cyclic: bool) -> tuple[Floats, Floats]:
    """(shape, row) of unit variance, slowest first, and their frequencies.

    Rows are in order of their frame, and then of t. Each frame has its own ranks and its own line.
    """
    sizes = np.bincount(frame)
    firsts = np.flatnonzero(np.r_[True, (t[1:] != t[:-1]) | (frame[1:] != frame[:-1])])
    ties = np.diff(firsts, append=len(t))
    ranks = (np.repeat(firsts + ties / 2, ties) - (np.cumsum(sizes) - sizes)[frame]) / sizes[frame]
    if is_cyclic:
        turns = np.cumprod(np.tile(np.exp(2j * np.pi * ranks), (COSINES // 2, 1)), axis=0)
        waves = np.stack([turns.real, turns.imag], axis=1).reshape(COSINES, -1)
        return np.sqrt(2) * waves, np.arange(COSINES) // 2 + 1.0
    shapes, twice = np.empty((COSINES + 1, len(t))), 2 * np.cos(np.pi * ranks)
    shapes[0], shapes[1] = np.sqrt(2), twice / np.sqrt(2)
    for k in range(2, COSINES + 1):
        shapes[k] = twice * shapes[k - 1] - shapes[k - 2]
    line = t - (np.bincount(frame, t) / sizes)[frame]
    line /= np.abs(line).max() or 1.0
    shapes[0] = line / (np.sqrt(np.bincount(frame, line**2) / sizes) + 1e-300)[frame]
    # A line, a half wave and a whole one count alike, so that a parabola is not outweighed.
    return shapes, np.maximum(np.arange(COSINES + 1.0), 2) / 2


@dataclass(frozen=True)
class Residuals:
    """Of the model without the shapes, whitened."""

    values: Floats
    ranks: Floats  # centred
    level: Ints  # of each row; each level has its own variance
    df_per_row: float  # the share of the rows' degrees of freedom that the model has left
    known_scale: float | None = None
    subject: Ints | None = None
    inflations: Floats | None = None  # of each shape's variance, by correlation that is left
    most_df: float = np.inf  # on which those are known

    def shapes_allowed(self, rows: int) -> int:
        """So few that the noise can be told from what they fit."""
        return max(int(np.sqrt(rows * self.df_per_row)) + 1, 3)


@dataclass(frozen=True)
class Scores:
    values: Floats
    covariances: Floats  # (estimate, shape, shape)
    dfs: Floats  # (estimate, sum)


@dataclass(frozen=True)
class Evidence:
    frequencies: Floats
    of_residuals: Scores
    of_ranks: Scores | None  # ranks are of independent rows, so subjects have none
    spreading: float = 0.0  # the normal score of a changing spread as the cause of the ranks' shift


def evidence_of(
    noise: Residuals, shapes: Floats, frequencies: Floats, left: Floats, of_subjects: Floats
) -> Evidence:
    """`left` is what the model leaves of the whitened (shape, row), and `of_subjects` what it
    leaves but for the subjects' effects.
    """
    # Whitening enlarges the quick shapes of a variable that is not the time. Undo that.
    sizes = np.sqrt(np.einsum("ki,ki->k", shapes, shapes))[:, None]
    sizes = np.maximum(sizes, 1e-3 * sizes.max() + 1e-150)
    shapes, left = shapes / sizes, left / sizes
    gram, information = left @ left.T, shapes @ left.T
    spread, axes = np.linalg.eigh((information + information.T) / 2)
    is_seen = spread > 1e-7
    spread, axes = spread[is_seen], axes[:, is_seen]
    root, seen = axes / np.sqrt(spread), axes @ axes.T
    unit = root.T @ left
    leverages = np.einsum("ki,ki->i", unit, unit)

    def over_rows(values: Floats, scores: Floats, prior: Floats, known: float | None) -> Scores:
        """`prior` is the variance that the penalised terms add, over the scale."""
        unexplained = values - (scores @ root) @ unit
        scale, df = (known, np.inf) if known else _welch(noise, unexplained, leverages)
        # Unbiased, and a row that the shapes fit by itself keeps its residual as its error.
        variances = unexplained**2 * (1 + leverages) * (1 + leverages**2) + leverages**4 * values**2
        sandwich = (left * variances) @ left.T / noise.df_per_row
        covariances = np.array([scale * gram, sandwich]) + scale * prior
        if noise.inflations is not None:
            sds = np.sqrt(noise.inflations[: len(scores)])
            covariances *= np.outer(sds, sds)
        dfs = np.full((2, len(DECAYS)), min(df, noise.most_df))
        return Scores(seen @ scores, seen @ covariances @ seen, dfs)

    own = over_rows(noise.values, shapes @ noise.values, information - gram, noise.known_scale)
    if noise.subject is None:
        ranks = over_rows(noise.ranks, left @ noise.ranks, 0 * gram, None)
        shape = (frequencies ** -DECAYS[0] * ranks.values) @ left
        return Evidence(frequencies, own, ranks, _spreading(noise.values, shape))

    priors, of_subjects = frequencies ** -DECAYS[:, None], of_subjects / sizes
    total, within, modelled = (
        priors @ np.diag(part) + 1e-300 for part in (information, gram, own.covariances[0])
    )
    sandwich = _over_subjects(
        noise, of_subjects, left, root, noise.values - (own.values @ root) @ unit
    )
    sandwich += modelled[0] / total[0] * (information - of_subjects @ left.T)
    # The share of a variance that is due to the subjects is known only on their df.
    of_rows, measured = np.minimum(within / total, 1), priors @ np.diag(sandwich)
    shares = np.array([of_rows, of_rows, of_rows * modelled / np.maximum(measured, modelled)])
    count = len(np.unique(noise.subject[leverages > 1e-3 * leverages.mean()]))
    dfs = 1 / (shares**2 / own.dfs[0] + (1 - shares) ** 2 / max(count - 2, 1) + 1e-300)
    covariances = np.r_[own.covariances, [seen @ sandwich @ seen]]
    return Evidence(frequencies, Scores(own.values, covariances, dfs), None)


def _spreading(values: Floats, shape: Floats) -> float:
    """Where a skewed noise spreads about a fixed mean, most values move away from its long tail."""
    size = shape @ shape + 1e-300
    left = values - shape * (shape @ values / size)
    sizes = np.abs(left) - np.abs(left).mean()
    return float(-np.sign(left @ sizes) * (shape @ sizes) / np.sqrt(size * sizes.var() + 1e-300))


def _welch(noise: Residuals, unexplained: Floats, leverages: Floats) -> tuple[float, float]:
    """The levels' variances, weighted by their parts in the scores, and Satterthwaite's df."""
    spent = np.bincount(noise.level, leverages)
    dfs = np.maximum(np.bincount(noise.level) * noise.df_per_row - spent, 1)
    parts = spent / (spent.sum() + 1e-300) * np.bincount(noise.level, unexplained**2) / dfs
    total = float(parts.sum())
    return total, float(1 / np.sum((parts / total) ** 2 / dfs) if total > 0 else dfs.sum())


def _over_subjects(
    noise: Residuals, shapes: Floats, left: Floats, root: Floats, unexplained: Floats
) -> Floats:
    """The same sandwich as over rows, with a subject's typical leverage in place of a row's."""
    from scipy import sparse

    assert noise.subject is not None
    rows = np.arange(len(unexplained) + 1)
    columns = np.ascontiguousarray(shapes.T)

    def by_subject(values: Floats) -> Floats:
        return sparse.csc_array((values, noise.subject, rows)) @ columns

    after, before = by_subject(unexplained), by_subject(noise.values)
    hats = np.array([by_subject(own) @ root for own in root.T @ left])
    hats = hats.reshape(root.shape[1], len(after), root.shape[1])
    leverages = np.einsum("jsk,ksj->s", hats, hats) / (np.abs(np.einsum("ksk->s", hats)) + 1e-12)
    return after.T @ after + (before.T * np.clip(leverages, 0, 1)) @ before


def smooth_pvalues(curves: Sequence[Evidence]) -> Floats:
    """(sum, curve). The slow sum may also be significant by its ranks.

    Ranks find a shift sooner under long tails, but they also move when a skewed noise only spreads.
    So they count no further than the residuals confirm, in a one-sided test of the same shape,
    and less as a change in the spread would explain them.
    """
    from scipy.special import ndtr, stdtr

    frequencies = _padded([own.frequencies for own in curves], np.inf)
    priors = np.isfinite(frequencies) * frequencies ** -DECAYS[:, None, None]
    residuals = _stacked([own.of_residuals for own in curves])
    pvalues = _pvalues(residuals, priors)
    if found := [own.of_ranks for own in curves if own.of_ranks is not None]:
        ranks = _stacked(found)
        shape = priors[0] * ranks.values
        variances = np.einsum("ci,ceij,cj->ce", shape, residuals.covariances, shape)
        sds = np.sqrt(np.maximum(variances.max(axis=1), 1e-300))
        along = np.sum(shape * residuals.values, axis=1) / sds
        confirmed = stdtr(np.minimum(residuals.dfs[:, 0, 0], 1e15), -along)
        confirmed /= np.minimum(2 * ndtr(-np.array([own.spreading for own in curves])), 1) + 1e-300
        pvalues[0] = np.minimum(pvalues[0], np.maximum(_pvalues(ranks, priors[:1])[0], confirmed))
    return pvalues


def _pvalues(scores: Scores, priors: Floats) -> Floats:
    """Of scores whose first axis is the curve, for each (sum, curve, shape) of weights."""
    roots = np.sqrt(priors)[:, :, None]
    weights = np.linalg.eigvalsh(roots[..., None] * scores.covariances * roots[..., None, :])
    statistics = np.sum(priors * scores.values**2, axis=-1)
    dfs = np.moveaxis(scores.dfs, -1, 0)[: len(priors)]
    pvalues = upper_tail(statistics[..., None], weights, dfs).max(axis=-1)
    return np.where(statistics > 0, pvalues, 1.0)


def _stacked(curves: Sequence[Scores]) -> Scores:
    return Scores(*map(_padded, zip(*(vars(own).values() for own in curves), strict=True)))


def _padded(arrays: Sequence[Floats], fill: float = 0.0) -> Floats:
    stack = np.full((len(arrays), *max(own.shape for own in arrays)), fill)
    for place, own in zip(stack, arrays, strict=True):
        place[tuple(map(slice, own.shape))] = own
    return stack
