"""Slopes by least squares on the covariates and on the wavelets given up to the curves.

By Frisch and Waugh, that is a regression on what is left of the covariates once those wavelets
are projected out. The slopes are then linear in y, which gives their covariance.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from wavestat.core.arrays import Floats, Mask
from wavestat.core.errors import InputError
from wavestat.core.regression.families import scaled_inverse
from wavestat.core.regression.selection import Selection, select_rows
from wavestat.core.regression.terms import Piece, Term

_LEAST_SHARE = 1e-6
_SMALL_SHARE = 0.01


@dataclass(frozen=True)
class Refit:
    """The slopes are `bread @ instruments @ y`."""

    instruments: Floats  # (covariate, row)
    bread: Floats
    imitations: Callable[[], list[Floats]]  # for each piece, (covariate, point)
    own_variance: float | None  # sigma^2 from the rows that were used, if they can tell it
    noise_meat: Floats  # the variance of `instruments @ y`, for white noise with sigma 1
    rough_levels: list[tuple[float, Floats]]  # a level's own variance, and its part of that meat
    shares: Floats  # of each covariate's variation that the curves cannot imitate
    fragile: Mask

    def slopes(self, y: Floats) -> Floats:
        return self.bread @ (self.instruments @ y)

    def cov(self, variance: float) -> Floats:
        meat = variance * self.noise_meat
        for level_variance, part in self.rough_levels:
            meat = meat + (level_variance - variance) * part
        return self.bread @ meat @ self.bread.T

    @property
    def is_weak(self) -> Mask:
        return self.shares < _SMALL_SHARE


def refit(
    x: Floats,
    names: Sequence[str],
    partials: Sequence[Floats],
    terms: Sequence[Term],
    weights: Floats | None,
    pilots: Sequence[Floats | None] = (),
) -> Refit:
    """`x` is (covariate, row), centred; `partials` has, for each term, y less the other terms.

    `pilots` may have, for each piece, a fitted curve over sigma.
    """
    pieces, selections, is_correlated = [], [], []
    for term, y in zip(terms, partials, strict=True):
        for piece in term.pieces:
            points = piece.points.reweighted(None if weights is None else weights[piece.rows])
            is_correlated.append(term.options.noise == "correlated")
            pilot = pilots[len(pieces)] if pilots else None
            pieces.append(Piece(piece.rows, points))
            selections.append(
                select_rows(x[:, piece.rows], y[piece.rows], points, is_correlated[-1], pilot)
            )
    free, imitations = _project(x, pieces, selections, weights, len(terms) == 1)
    instruments = free if weights is None else free * weights
    noise_meat = instruments @ free.T
    shares = _unimitable_shares(noise_meat, x, weights)
    _check_identified(shares, names, terms)
    own_variance = _own_variance(selections, len(x)) if len(terms) == 1 else None
    rough_levels, information = [], noise_meat
    for piece, selection, by_level in zip(pieces, selections, is_correlated, strict=True):
        base = _own_variance([selection], len(x))
        if base:
            rough_levels += _weigh_levels(instruments, piece, selection, base, by_level, len(terms))
    if rough_levels:
        information = instruments @ x.T
        noise_meat = (instruments if weights is None else instruments / weights) @ instruments.T
    scale = np.sqrt(np.outer(*[np.diag(noise_meat)] * 2))
    bread = np.linalg.inv(information / scale) / scale
    fragile = np.all([selection.fragile for selection in selections], axis=0)
    if len(terms) > 1:
        fragile = np.any([selection.fragile for selection in selections], axis=0)
    return Refit(
        instruments, bread, imitations, own_variance, noise_meat, rough_levels, shares, fragile
    )


def _project(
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
            local = np.convolve(
                np.pad(points.weights, 8, "symmetric"), np.full(17, 1 / 17), "valid"
            )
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


def _unimitable_shares(information: Floats, x: Floats, weights: Floats | None) -> Floats:
    """Each slope's information, over what it would be in a model with no smooth."""
    plain = (x if weights is None else x * weights) @ x.T
    scale = np.sqrt(np.outer(np.diag(plain), np.diag(plain)))
    inflated = np.linalg.inv((information + 1e-13 * plain) / scale + 1e-15 * np.eye(len(x)))
    return np.diag(scaled_inverse(plain / scale)) / np.abs(np.diag(inflated))


def _check_identified(shares: Floats, names: Sequence[str], terms: Sequence[Term]) -> None:
    lost = [name for name, share in zip(names, shares, strict=True) if not share > _LEAST_SHARE]
    if lost:
        smooths = " + ".join(term.label for term in terms)
        raise InputError(
            f"{smooths} can imitate {', '.join(map(repr, lost))}, as it can any trend, slow wave "
            "or before/after step, so the data cannot tell the two apart. Leave it out of the "
            "formula: the smooth takes it up, and changepoints() gives the size of a step with "
            "its standard error. With many covariates, too few rows can also be the cause."
        )


def _rough(selection: Selection, base: float) -> Mask:
    """Levels whose rows scatter clearly more than the noise: the curve is not quiet there."""
    margin = 3 * np.sqrt(2 / np.maximum(selection.counts, 1))
    return selection.variances > base * (1 + margin)


def _own_variance(selections: Sequence[Selection], covariates: int) -> float | None:
    total = df = 0.0
    for selection in selections:
        calm = ~_rough(selection, selection.variances[0])
        total += float(selection.variances[calm] @ selection.counts[calm]) + selection.within[0]
        df += selection.counts[calm].sum() + selection.within[1] * (selection.within[0] > 0)
    return total / (df - covariates) if df - covariates >= 4 else None


def _weigh_levels(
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
    if terms == 1:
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
