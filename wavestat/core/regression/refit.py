"""Slopes by least squares on the covariates and on the wavelets given up to the curves.

By Frisch and Waugh, that is a regression on what is left of the covariates once those wavelets
are projected out. The slopes are then linear in y, which gives their covariance.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from wavestat.core.arrays import Floats, Mask
from wavestat.core.errors import InputError
from wavestat.core.regression.detail_rows import DetailRows
from wavestat.core.regression.families import scaled_inverse
from wavestat.core.regression.projection import project_out
from wavestat.core.regression.row_variance import kept_variance, weigh_levels, white_meat
from wavestat.core.regression.selection import select_rows
from wavestat.core.regression.terms import Piece, Term

_LEAST_SHARE = 1e-6
_SMALL_SHARE = 0.01
_SHIFTS = range(1, 8)


@dataclass(frozen=True)
class _Regression:
    """The slopes are `bread @ instruments @ y`."""

    instruments: Floats  # (covariate, row)
    bread: Floats
    imitations: Callable[[], list[Floats]]  # for each piece, (covariate, point)
    own_variance: float | None  # sigma^2 from the rows that were used, if they can tell it
    noise_meat: Floats  # the variance of `instruments @ y`, for white noise with sigma 1
    rough_levels: list[tuple[float, Floats]]  # a level's own variance, and its part of that meat
    shares: Floats  # of each covariate's variation that the curves cannot imitate
    fragile: Mask
    doubt: Floats
    is_correlated: bool
    empirical_meat: Floats | None  # from each row's own residual, if the noise has long tails

    def slopes(self, y: Floats) -> Floats:
        return self.bread @ (self.instruments @ y)

    def cov(self, variance: float) -> Floats:
        if self.is_correlated:
            variance = min([variance, *(level for level, _ in self.rough_levels)])
        meat = variance * self.noise_meat if self.empirical_meat is None else self.empirical_meat
        for level_variance, part in self.rough_levels:
            meat = meat + max(level_variance - variance, 0) * part
        return self.bread @ meat @ self.bread.T + np.diag(self.doubt)


@dataclass(frozen=True)
class Refit:
    """The mean of one or more regressions, on transforms that are shifted against each other."""

    parts: Sequence[_Regression]

    def slopes(self, y: Floats) -> Floats:
        return np.mean([part.slopes(y) for part in self.parts], axis=0)

    def cov(self, variance: float, is_known: bool = False) -> Floats:
        """Unless `variance` is known, it stands in only where the rows cannot tell their own."""
        covs = [p.cov(variance if is_known else p.own_variance or variance) for p in self.parts]
        return np.mean(covs, axis=0)

    @property
    def imitations(self) -> Callable[[], list[Floats]]:
        return self.parts[0].imitations

    @property
    def shares(self) -> Floats:
        return np.mean([part.shares for part in self.parts], axis=0)

    @property
    def is_weak(self) -> Mask:
        return self.shares < _SMALL_SHARE

    @property
    def fragile(self) -> Mask:
        return np.any([part.fragile for part in self.parts], axis=0)


def refit(
    x: Floats,
    names: Sequence[str],
    partials: Sequence[Floats],
    terms: Sequence[Term],
    weights: Floats | None,
    is_counts: bool,
    pilots: Sequence[Floats | None] = (),
) -> Refit:
    """`x` is (covariate, row), centred; `partials` has, for each term, y less the other terms.

    `pilots` may have, for each piece, a fitted curve over sigma.
    """
    regress = partial(_regress, x, names, partials, terms, weights, is_counts, pilots)
    parts = [regress(0)]
    # With many outliers, the slopes depend on which rows those happen to spoil.
    for shift in _SHIFTS if parts[0].doubt.any() else ():
        with suppress(InputError):  # this shift has spoilt a rare covariate's only rows
            parts.append(regress(shift))
    return Refit(parts)


def _regress(
    x: Floats,
    names: Sequence[str],
    partials: Sequence[Floats],
    terms: Sequence[Term],
    weights: Floats | None,
    is_counts: bool,
    pilots: Sequence[Floats | None],
    shift: int,
) -> _Regression:
    pieces: list[Piece] = []
    selections, is_correlated = [], []
    for term, y in zip(terms, partials, strict=True):
        for piece in term.pieces:
            points = piece.weighted(weights)
            is_correlated.append(term.options.noise == "correlated")
            noise = "counts" if is_counts else term.options.noise
            pilot = pilots[len(pieces)] if pilots else None
            pieces.append(Piece(piece.rows, points))
            selections.append(
                select_rows(
                    x[:, piece.rows], y[piece.rows], DetailRows(points, shift), noise, pilot
                )
            )
    free, imitations = project_out(x, pieces, selections, weights, len(terms) == 1)
    instruments = free if weights is None else free * weights
    noise_meat = instruments @ free.T
    shares = _unimitable_shares(noise_meat, x, weights)
    _check_identified(shares, x.shape[1], names, terms)
    variance = kept_variance(selections, len(x))
    rough_levels, information = [], noise_meat
    for piece, selection, by_level in zip(pieces, selections, is_correlated, strict=True):
        base = kept_variance([selection], len(x))
        if base and not is_counts:
            rough_levels += weigh_levels(instruments, piece, selection, base, by_level, len(terms))
    if rough_levels:
        information = instruments @ x.T
        noise_meat = (instruments if weights is None else instruments / weights) @ instruments.T
    scale = np.sqrt(np.outer(*[np.diag(noise_meat)] * 2))
    bread = np.linalg.inv(information / scale) / scale
    fragile = (np.any if len(terms) > 1 else np.all)([s.fragile for s in selections], axis=0)
    empirical_meat = None
    if not any(is_correlated):
        empirical_meat = white_meat(instruments, pieces, selections, variance or 0.0)
    return _Regression(
        instruments=instruments,
        bread=bread,
        imitations=imitations,
        own_variance=variance if len(terms) == 1 else None,
        noise_meat=noise_meat,
        rough_levels=rough_levels,
        shares=shares,
        fragile=fragile,
        doubt=np.mean([selection.doubt for selection in selections], axis=0),
        is_correlated=any(is_correlated),
        empirical_meat=empirical_meat,
    )


def _unimitable_shares(information: Floats, x: Floats, weights: Floats | None) -> Floats:
    """Each slope's information, over what it would be in a model with no smooth."""
    plain = (x if weights is None else x * weights) @ x.T
    scale = np.sqrt(np.outer(np.diag(plain), np.diag(plain)))
    inflated = np.linalg.inv((information + 1e-13 * plain) / scale + 1e-15 * np.eye(len(x)))
    return np.diag(scaled_inverse(plain / scale)) / np.abs(np.diag(inflated))


def _check_identified(
    shares: Floats, rows: int, names: Sequence[str], terms: Sequence[Term]
) -> None:
    # Below this, the error of the slope alone would be far larger than the noise.
    least = max(_LEAST_SHARE, 0.25 / rows)
    lost = [name for name, share in zip(names, shares, strict=True) if not share > least]
    if lost:
        smooths = " + ".join(term.label for term in terms)
        raise InputError(
            f"{smooths} can imitate {', '.join(map(repr, lost))}, as it can any trend, season "
            "or before/after step, so the data cannot tell the two apart. Leave it out of the "
            "formula: the smooth takes it up, and changepoints() gives the size of a step with "
            "its standard error. With many covariates, too few rows can also be the cause."
        )
