"""The noise in the rows that tell the slopes: overall, by level, or row by row."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wavestat.core.arrays import Floats, Mask
from wavestat.core.regression.selection import Selection
from wavestat.core.regression.terms import Piece


def _rough(selection: Selection, base: float) -> Mask:
    """Levels whose rows scatter clearly more than the noise: the curve is not quiet there."""
    margin = 3 * np.sqrt(2 / np.maximum(selection.counts, 1))
    return selection.variances > base * (1 + margin)


def kept_variance(selections: Sequence[Selection], covariates: int) -> float | None:
    total = df = 0.0
    for selection in selections:
        calm = ~_rough(selection, selection.variances[0])
        total += float(selection.variances[calm] @ selection.counts[calm]) + selection.within[0]
        df += selection.counts[calm].sum() + selection.within[1] * (selection.within[0] > 0)
    return total / (df - covariates) if df - covariates >= 4 else None


def weigh_levels(
    instruments: Floats, piece: Piece, selection: Selection, base: float, every: bool, terms: int
) -> list[tuple[float, Floats]]:
    """Weigh each rough level by its own variance, in place, and return its part of the meat."""
    variances, transform, points = selection.variances.copy(), selection.transform, piece.points
    is_own = np.full(len(variances), True) if every else _rough(selection, base)
    if not is_own.any():
        return []
    for step in range(1, len(variances)):
        # A level with few rows borrows from the finer one.
        trust = selection.counts[step] / (selection.counts[step] + 4) if every else 1.0
        variances[step] = trust * variances[step] + (1 - trust) * variances[step - 1]
    rows = transform.forward(points.sums(instruments[:, piece.rows]))
    # With unequal weights, a level's own weight would hand the slopes to the noisiest points.
    if terms == 1 and points.weights.max() <= 4 * points.weights.min():
        factors = np.where(is_own, base / np.maximum(variances, 1e-6 * base), 1).repeat(
            transform.sizes
        )
        change = transform.backward(rows * (factors - 1)) / points.weights
        prior = 1.0 if points.row_weights is None else points.row_weights
        instruments[:, piece.rows] += points.at_rows(change) * prior
        rows *= factors
    rows *= transform.noise
    levels = zip(variances, transform.bands, is_own, strict=True)
    return [(variance, rows[:, band] @ rows[:, band].T) for variance, band, own in levels if own]


def white_meat(
    instruments: Floats, pieces: Sequence[Piece], selections: Sequence[Selection], variance: float
) -> Floats | None:
    """White's estimate, since long-tailed noise often has a variance that moves with the mean."""
    if all(selection.residuals is None for selection in selections):
        return None
    squares = np.zeros(instruments.shape[1])
    pairs = sorted(
        zip(pieces, selections, strict=True), key=lambda pair: pair[1].residuals is not None
    )
    for piece, selection in pairs:
        weights = 1.0 if piece.points.row_weights is None else piece.points.row_weights
        squares[piece.rows] = (
            variance / weights if selection.residuals is None else selection.residuals**2
        )
    return (instruments * squares) @ instruments.T
