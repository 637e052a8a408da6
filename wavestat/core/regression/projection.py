"""Taking out of the covariates whatever the wavelets given up to the curves can fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from wavestat.core.arrays import Floats, local_mean
from wavestat.core.regression.selection import Selection
from wavestat.core.regression.terms import Piece


def project_out(
    x: Floats,
    pieces: Sequence[Piece],
    selections: Sequence[Selection],
    weights: Floats | None,
    is_one_term: bool,
) -> tuple[Floats, Callable[[], list[Floats]]]:
    """What a weighted regression on the dropped wavelets leaves of x, and each piece's part."""
    if (
        is_one_term
        and len(pieces) == 1
        and weights is None
        and pieces[0].points.rows == pieces[0].points.size
    ):
        points, selection = pieces[0].points, selections[0]
        free = selection.transform.backward(selection.covariates)
        transform, kept = selection.transform, selection.kept

        def imitations() -> list[Floats]:
            means = points.means(x)
            return [means - transform.backward(transform.forward(means) * kept)]

        return points.at_rows(free), imitations
    parts = _conjugate_gradients(x, pieces, selections, 1.0 if weights is None else weights)
    return x - _sum_at_rows(parts, pieces, x.shape), lambda: parts


def _sum_at_rows(
    parts: Sequence[Floats], pieces: Sequence[Piece], shape: tuple[int, ...]
) -> Floats:
    total = np.zeros(shape)
    for part, piece in zip(parts, pieces, strict=True):
        total[:, piece.rows] += piece.points.at_rows(part)
    return total


def _conjugate_gradients(
    x: Floats, pieces: Sequence[Piece], selections: Sequence[Selection], weights: Floats | float
) -> list[Floats]:
    """Regress each covariate on all the pieces' dropped wavelets, without forming them."""

    def dropped(values: Floats, selection: Selection) -> Floats:
        transform = selection.transform
        return values - transform.backward(transform.forward(values) * selection.kept)

    def descent(residuals: Floats) -> tuple[list[Floats], Floats]:
        """The preconditioned gradient for each piece, and its squared length."""
        steps, length = [], np.zeros(len(x))
        for piece, selection in zip(pieces, selections, strict=True):
            points = piece.points
            gradient = dropped(points.sums((residuals * weights)[:, piece.rows]), selection)
            local = local_mean(points.weights, 8)
            steps.append(dropped(gradient / local, selection))
            length += np.einsum("ij,ij->i", gradient, steps[-1])
        return steps, length

    residuals = x.copy()
    directions, length = descent(residuals)
    parts = [np.zeros_like(direction) for direction in directions]
    total = (x**2 * weights).sum(axis=1)
    for _ in range(200):
        is_active = length > 1e-18 * total
        if not is_active.any():
            break
        change = _sum_at_rows(directions, pieces, x.shape)
        rate = (is_active * length / ((change**2 * weights).sum(axis=1) + 1e-300))[:, None]
        parts = [part + rate * direction for part, direction in zip(parts, directions, strict=True)]
        residuals -= rate * change
        previous, (steps, length) = length, descent(residuals)
        momentum = (is_active * length / (previous + 1e-300))[:, None]
        directions = [step + momentum * old for step, old in zip(steps, directions, strict=True)]
    return parts
