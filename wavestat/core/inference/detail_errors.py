"""The error of a term's detail, as a sum of independent normal values.

A fit keeps only the variance of its detail at each place. A smoother's errors are shared over the
stretch whose leverages add up to one, so they are taken to be B-splines on a clock that counts
leverage: long waves where the curve is calm, and short ones at a jump or a spike.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.b_splines import DEGREE, MEETING, b_spline_pieces
from wavestat.core.covariates import TermValues
from wavestat.core.inference.fitted import Fitted
from wavestat.core.linalg import Matrix
from wavestat.core.points import rows_by_group
from wavestat.core.terms.base import FittedTerm
from wavestat.core.terms.curves import Curve, FittedSmooth
from wavestat.core.terms.shapes import SplineShape
from wavestat.core.terms.sheets import FittedSurface

_KNOTS = 2  # to each unit of leverage, so that the correlation integrates to one
_MOST_PLACES = 2**14  # at which a variance is computed; it is interpolated between them


def has_detail(term: FittedTerm) -> bool:
    if isinstance(term, FittedSmooth):
        return not all(isinstance(curve.shape, SplineShape) for curve in term.curves)
    return isinstance(term, FittedSurface) and any(s.detail is not None for s in term.sheets)


@dataclass(frozen=True)
class DetailErrors:
    """Of the curve or surface that is term `k`.

    Its `loadings` have a column for each independent value, and then one for each level's mean.
    That mean is taken out, since the joint covariance already has its error.
    """

    fitted: Fitted
    k: int

    @classmethod
    def of(cls, fitted: Fitted, k: int) -> DetailErrors | None:
        is_spatial = isinstance(fitted.fit.terms[k], FittedSmooth | FittedSurface)
        return cls(fitted, k) if is_spatial else None

    def loadings(self, values: TermValues) -> Matrix:
        """Sparse, as (row, column)."""
        from scipy import sparse

        sds = np.sqrt(np.maximum(self._variances(values), 0))
        count, size, levels = len(sds), int(self._starts[-1]), len(self._starts) - 1
        if not sds.any():
            return sparse.csr_array((count, size + levels))
        places, pieces = self._pieces(values)
        pieces *= (sds / np.linalg.norm(pieces, axis=1))[:, None]
        level = np.zeros(count, int) if values.group is None else values.group
        places = np.column_stack([places + self._starts[level, None], size + level])
        pieces = np.column_stack([pieces, np.ones(count)])
        if values.z is not None:
            pieces *= values.z[0][:, None] - getattr(self._term, "origin", 0.0)
        starts = places.shape[1] * np.arange(count + 1)
        return sparse.csr_array((pieces.ravel(), places.ravel(), starts), (count, size + levels))

    def variances(self, loadings: Matrix) -> Floats:
        """Of each row of some sums of loadings."""
        if not loadings.nnz:
            return np.zeros(loadings.shape[0])
        means, gains = self._centring
        loadings = loadings @ gains
        own, of_mean = loadings[:, : means.shape[1]], loadings[:, means.shape[1] :]
        shared = (of_mean * (own @ means.T)).sum(axis=1)
        squares = (own * own).sum(axis=1) + (of_mean * of_mean) @ (means * means).sum(axis=1)
        return np.maximum(squares - 2 * shared, 0)

    def draws(self, values: TermValues, count: int, rng: np.random.Generator) -> Floats:
        normal = rng.normal(size=(self._starts[-1], count))
        means, gains = self._centring
        return self.loadings(values) @ (gains @ np.vstack([normal, -(means @ normal)]))

    @property
    def _term(self) -> FittedTerm:
        return self.fitted.fit.terms[self.k]

    @cached_property
    def _centring(self) -> tuple[Matrix, Matrix]:
        """Each level's mean loadings, and the gains that restore the variance lost with them."""
        from scipy import sparse

        rows = np.arange(len(self.fitted.rows))
        values = replace(self.fitted.rows.terms[self.k], z=None)
        level = 0 * rows if values.group is None else values.group
        weights = self.fitted.working[1].weights
        means = sparse.csr_array((weights / np.bincount(level, weights)[level], (level, rows)))
        loadings = self.loadings(values)[:, : self._starts[-1]]
        before, means = means @ (loadings * loadings).sum(axis=1), means @ loadings
        after = before - (means * means).sum(axis=1)
        gains = np.sqrt(np.divide(before, after, np.ones(len(after)), where=after > 0))
        return means, sparse.diags_array(np.r_[gains.repeat(np.diff(self._starts)), gains])

    def _variances(self, values: TermValues) -> Floats:
        """At a multiplier of one."""
        term, rows = self._term, self.fitted.rows
        if not isinstance(term, FittedSmooth):
            return term.variance_beyond(values)
        variances = _along(term, values)
        # Beside x:s(t), s(t) is the curve at x = 0, and so has some of that term's error.
        for other, own in zip(self.fitted.fit.terms, rows.terms, strict=True):
            mine = rows.terms[self.k]
            if mine.z is None and isinstance(other, FittedSmooth) and other.origin:
                is_alike = np.array_equal(own.t, mine.t) and len(other.curves) == len(term.curves)  # type: ignore[arg-type]
                variances -= other.origin**2 * _along(other, values) if is_alike else 0
        return variances

    @cached_property
    def _clocks(self) -> list[Floats]:
        assert isinstance(self._term, FittedSmooth)
        return [_clock(curve) for curve in self._term.curves]

    @cached_property
    def _intervals(self) -> Ints:
        """For each level, along each of its variables."""
        if isinstance(self._term, FittedSurface):
            spans = np.sqrt([sheet.edf for sheet in self._term.sheets])
        else:
            spans = np.array([clock[-1] for clock in self._clocks])
        return np.maximum(np.ceil(_KNOTS * spans), MEETING).astype(int)

    @cached_property
    def _starts(self) -> Ints:
        variables = 1 + isinstance(self._term, FittedSurface)
        return np.r_[0, np.cumsum((self._intervals + DEGREE) ** variables)]

    def _pieces(self, values: TermValues) -> tuple[Ints, Floats]:
        """The B-splines of its own level that reach each row, and their values."""
        term = self._term
        at = values.places if isinstance(term, FittedSurface) else np.atleast_2d(values.t)  # type: ignore[arg-type]
        assert at is not None
        shape = at.shape[1], MEETING ** len(at)
        places, pieces = np.zeros(shape, int), np.zeros(shape)
        for level, rows in enumerate(rows_by_group(values.group, len(self._intervals))):
            if not (own := at[:, rows]).size:
                continue
            count = int(self._intervals[level])
            if isinstance(term, FittedSmooth):
                curve, clock = term.curves[level], self._clocks[level]
                unit = np.interp(curve.wrapped(own[0]), curve.smooth.t, clock) / clock[-1]
                places[rows], pieces[rows] = _splines(unit, count, curve.cycle is not None)
            elif isinstance(term, FittedSurface):
                (i, a), (j, b) = (
                    _splines(margin.unit(t), count, margin.is_cyclic)
                    for margin, t in zip(term.margins, own, strict=True)
                )
                places[rows] = (i[:, :, None] * (count + DEGREE) + j[:, None]).reshape(len(i), -1)
                pieces[rows] = (a[:, :, None] * b[:, None]).reshape(len(i), -1)
        return places, pieces


def _splines(unit: Floats, intervals: int, is_cyclic: bool) -> tuple[Ints, Floats]:
    first, pieces = b_spline_pieces(np.clip(unit, 0, 1), intervals, False)
    places = first[:, None] + np.arange(MEETING)
    return places % intervals if is_cyclic else places, pieces


def _clock(curve: Curve) -> Floats:
    """The leverage up to each design point. A plain spline has errors only beyond its ends."""
    count = len(curve.smooth.t)
    if isinstance(curve.shape, SplineShape):
        return np.linspace(0, 1, count)
    leverage = np.clip(curve.leverage(), 1 / count, 1)
    return np.cumsum(leverage) - (leverage + leverage[0]) / 2


def _along(term: FittedSmooth, values: TermValues) -> Floats:
    assert values.t is not None
    variances, levels = np.zeros(len(values.t)), rows_by_group(values.group, len(term.curves))
    for curve, rows in zip(term.curves, levels, strict=True):
        if len(t := values.t[rows]):
            places = np.unique(np.r_[t.min(), t[:: len(t) // _MOST_PLACES + 1], t.max()])
            if (own := curve.variance_beyond(places)).any():
                variances[rows] = np.interp(t, places, own)
    return variances
