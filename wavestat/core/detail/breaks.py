"""The algebra of adding steps and kinks to a penalised spline.

With the spline integrated out, the data have precision P = W - W B diag(gains) B' W. A break z
then has score z'Py and information z'Pz. Both come for every location at once from cumulative
sums, since a step is a tail of ones and a kink is the integral of a step.

Each `...` is for the curves of a stack, if there is one. A curve with fewer breaks than the others
has rows of zeros, which change nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.detail.spline import Spline
from wavestat.core.linalg import Whitener, dot, inverse_root, times, transposed

STEP, KINK = 0, 1
Place: TypeAlias = tuple[int, int]  # (kind, point)
_PRIOR_PRECISION = np.array([[5.0], [300.0]]) ** -2  # of a step's size and a kink's, in sigmas


@dataclass(frozen=True)
class Breaks:
    """Break functions, with their weighted products with everything that they meet."""

    rows: Floats  # (..., break, point)
    gram: Floats  # with each other
    loadings: Floats  # with the spline's basis
    moments: Floats  # with y

    def take(self, chosen: list[int] | slice) -> Breaks:
        rows, loadings = self.rows[..., chosen, :], self.loadings[..., chosen, :]
        gram = self.gram[..., chosen, :][..., chosen]
        return Breaks(rows, gram, loadings, self.moments[..., chosen])


@dataclass(frozen=True)
class Whitened:
    """Some breaks under one penalty, or with a first axis for each of the spline's."""

    gains: Floats
    root: Floats  # an inverse square root of Z'PZ
    scores: Floats  # its product with Z'Py
    deviance: Floats | float = 0.0  # -2 log restricted likelihood, less what no spline can fit

    def at(self, penalty: Ints) -> Whitened:
        """Under each curve's own penalty."""
        own = penalty, *np.indices(penalty.shape, sparse=True)
        return Whitened(self.gains[own], self.root[own], self.scores[own])

    @property
    def likeliest(self) -> Ints:
        return np.argmin(self.deviance, axis=0)

    @property
    def sizes(self) -> Floats:
        return times(transposed(self.root), self.scores)


@dataclass(frozen=True)
class Candidates:
    """A step and a kink z at each point, under one penalty. Arrays are (..., kind, point)."""

    score: Floats  # z'Py
    information: Floats  # z'Pz
    overlaps: Floats  # z'PZ, as (..., kind, break, point)
    own: Floats  # z'Wz
    barred: Floats  # huge where no break can be

    def part(self, breaks: Ints, where: slice) -> Candidates:
        score, information, overlaps, own, barred = (v[..., where] for v in vars(self).values())
        return Candidates(score, information, overlaps[..., breaks, :], own, barred)

    def with_break(self, overlaps: Floats) -> Candidates:
        return replace(self, overlaps=np.concatenate([self.overlaps, overlaps[..., None, :]], -2))

    def scores(self, breaks: Whitened) -> tuple[Floats, Floats]:
        """The score and the information of each, given these breaks."""
        overlaps = breaks.root[..., None, :, :] @ self.overlaps
        score = self.score - (breaks.scores[..., None, None, :] @ overlaps)[..., 0, :]
        information = self.information - np.einsum("...ij,...ij->...j", overlaps, overlaps)
        return score, np.maximum(information, 1e-12 * self.own)

    def scan(self, breaks: Whitened) -> tuple[Floats, Floats]:
        """The log Bayes factor and the size of each, given these breaks."""
        score, information = self.scores(breaks)
        precision = information + _PRIOR_PRECISION
        size = score / precision
        return (score * size - np.log(precision / _PRIOR_PRECISION)) / 2 - self.barred, size


@dataclass(frozen=True)
class BreakModel:
    """Data of unit noise on [0, 1], and a spline for them."""

    t: Floats
    y: Floats
    noise: Whitener
    spline: Spline
    ridge: float = float(_PRIOR_PRECISION[KINK, 0]) / 100  # on the size of a break that is in

    def at(self, places: list[Place]) -> Breaks:
        rows = np.zeros((*self.y.shape[:-1], len(places), self.y.shape[-1]))
        for k, (kind, point) in enumerate(places):
            rows[..., k, point:] = 1 if kind == STEP else self.t[point:] - self.t[point]
        return self.breaks(rows)

    def shape(self, kind: Ints, chances: Floats) -> Floats:
        """The mean break function, given the chance of each location."""
        step, kink = np.cumsum(chances, axis=-1), np.zeros(chances.shape)
        np.cumsum(step[..., :-1] * self._spacings, axis=-1, out=kink[..., 1:])
        return np.where(kind[..., None] == STEP, step, kink)

    def breaks(self, rows: Floats) -> Breaks:
        weighted = self.noise.of_rows.precision(rows)
        gram, loadings = weighted @ transposed(rows), weighted @ self.spline.basis
        return Breaks(rows, gram, loadings, times(weighted, self.y))

    def with_row(self, breaks: Breaks, row: Floats) -> Breaks:
        weighted = self.noise.precision(row)[..., None, :]
        rows = np.concatenate([breaks.rows, row[..., None, :]], axis=-2)
        gram = _bordered(breaks.gram, (weighted @ transposed(rows))[..., 0, :])
        gram[..., -1] = gram[..., -1, :]
        loadings = np.concatenate([breaks.loadings, weighted @ self.spline.basis], axis=-2)
        moments = np.concatenate([breaks.moments, times(weighted, self.y)], axis=-1)
        return Breaks(rows, gram, loadings, moments)

    def tails(self, rows: Floats) -> Floats:
        """The weighted product of each row with the step and the kink at every point."""
        tails = np.zeros((*rows.shape[:-1], 2, rows.shape[-1]))
        weighted = self.noise.of_rows.precision(rows)
        np.cumsum(weighted[..., ::-1], axis=-1, out=tails[..., STEP, ::-1])
        areas = tails[..., STEP, 1:] * self._spacings[..., None, :]
        np.cumsum(areas[..., ::-1], axis=-1, out=tails[..., KINK, -2::-1])
        return tails

    def whitened(self, breaks: Breaks, gains: Floats) -> Whitened:
        information, scores = self._normal_equations(breaks, gains)
        root = inverse_root(information)
        return Whitened(gains, root, times(root, scores))

    def under_every_penalty(self, breaks: Breaks, first: Whitened | None = None) -> Whitened:
        """Cholesky's factor grows a row at a time, so the first breaks' need not be redone."""
        gains, known = self.spline.gains, first or self._without_breaks()
        root, scores, deviance = known.root, known.scores, known.deviance
        for k in range(scores.shape[-1], breaks.moments.shape[-1]):
            own, gram = gains * breaks.loadings[..., k, :], breaks.gram[..., k, : k + 1]
            products = gram - _each_times(breaks.loadings[..., : k + 1, :], own)
            overlap = times(root, products[..., :k])
            # If rounding leaves less than nothing, that is the size of the error, and bounds it.
            left = np.abs(products[..., k] - dot(overlap, overlap))
            sd = np.sqrt(left + 1e-12 * gram[..., k] + self.ridge)[..., None]
            score = breaks.moments[..., k] - dot(own, self._coefs) - dot(overlap, scores)
            row = np.concatenate([-times(transposed(root), overlap), np.ones_like(sd)], axis=-1)
            root = _bordered(root, row / sd)
            scores = np.concatenate([scores, score[..., None] / sd], axis=-1)
            deviance = deviance + 2 * np.log(sd[..., 0]) - scores[..., -1] ** 2
        return Whitened(known.gains, root, scores, deviance)

    def candidates(self, breaks: Breaks, tails: Floats, gains: Floats, where: slice) -> Candidates:
        """At the points `where`, at which the breaks have these tails."""
        basis, squares, y, own, barred = (part[..., where] for part in self._products)
        loadings = np.concatenate([self._coefs[..., None, :], breaks.loadings], axis=-2)
        gains = gains[..., None, None, :]
        through = (loadings[..., None, :, :] * gains) @ basis
        information = own - (gains @ squares)[..., 0, :]
        overlaps = tails.swapaxes(-2, -3) - through[..., 1:, :]
        return Candidates(y - through[..., 0, :], information, overlaps, own, barred)

    def last_overlaps(self, breaks: Breaks, gains: Floats) -> Floats:
        """z'P times the last break, for the step and the kink at every point."""
        smooth = times(self.spline.basis, gains * breaks.loadings[..., -1, :])
        return self.tails(breaks.rows[..., -1:, :] - smooth[..., None, :])[..., 0, :, :]

    def scores(
        self, breaks: Breaks, tails: Floats, gains: Floats, where: slice
    ) -> tuple[Floats, Floats]:
        return self.candidates(breaks, tails, gains, where).scores(self.whitened(breaks, gains))

    def solved(self, breaks: Breaks, gains: Floats) -> tuple[Floats, Floats, Floats]:
        """The penalised sum of squares, the sizes and their covariance, for one penalty or many."""
        information, scores = self._normal_equations(breaks, gains)
        covariance = np.linalg.inv(information)
        sizes = times(covariance, scores)
        total = self._squares - dot(gains, self._coefs**2)
        return total - dot(scores, sizes), sizes, covariance

    def residuals(self, breaks: Breaks, gains: Floats) -> Floats:
        return self.y - self.curve(breaks, gains, self.solved(breaks, gains)[1])

    def curve(self, breaks: Breaks, gains: Floats, sizes: Floats) -> Floats:
        left = self._coefs - times(transposed(breaks.loadings), sizes)
        return times(self.spline.basis, gains * left) + times(transposed(breaks.rows), sizes)

    def evidence(self, log_factor: Floats) -> Floats:
        """The log Bayes factor for a break somewhere, every point being as likely."""
        top = log_factor.max(axis=-1, keepdims=True)
        total = np.exp(np.maximum(log_factor - top, -40)).sum(axis=-1)
        return top[..., 0] + np.log(total / self.y.shape[-1])

    def rss(self, breaks: Breaks, whitened: Whitened) -> Floats:
        gains, sizes = whitened.gains, whitened.sizes
        left = self._squares - dot(sizes, 2 * breaks.moments - times(breaks.gram, sizes))
        coefs = self._coefs - times(transposed(breaks.loadings), sizes)
        return left - dot(gains * (2 - gains), coefs**2)

    def doubt(self, breaks: Breaks, whitened: Whitened) -> tuple[Floats, Floats]:
        """The posterior variance of the curve, and its edf."""
        gains, basis = whitened.gains, self.spline.basis
        smooth = (breaks.loadings * gains[..., None, :]) @ transposed(basis)
        root = whitened.root @ (breaks.rows - smooth)
        edf = gains.sum(axis=-1) + np.sum(self.noise.of_rows(root) ** 2, axis=(-2, -1))
        return times(basis**2, gains) + np.einsum("...ij,...ij->...j", root, root), edf

    def _without_breaks(self) -> Whitened:
        deviance = dot(1 - self.spline.gains, self._coefs**2) + self.spline.complexity
        gains = np.broadcast_to(self.spline.gains, (*deviance.shape, self._coefs.shape[-1]))
        root = np.empty((*deviance.shape, 0, 0))
        return Whitened(gains, root, np.empty(root.shape[:-1]), deviance)

    def _normal_equations(self, breaks: Breaks, gains: Floats) -> tuple[Floats, Floats]:
        """Z'PZ and Z'Py, for one penalty or many."""
        ridge = (1e-12 * breaks.gram + self.ridge) * np.eye(breaks.gram.shape[-1])
        absorbed = (breaks.loadings * gains[..., None, :]) @ transposed(breaks.loadings)
        scores = breaks.moments - times(breaks.loadings, gains * self._coefs)
        return breaks.gram + ridge - absorbed, scores

    @cached_property
    def _spacings(self) -> Floats:
        return np.diff(self.t)

    @cached_property
    def _squares(self) -> Floats:
        return dot(self.noise.precision(self.y), self.y)

    @cached_property
    def _coefs(self) -> Floats:
        return times(transposed(self.spline.basis), self.noise.precision(self.y))

    @cached_property
    def _products(self) -> tuple[Floats, ...]:
        """Each candidate's products with the basis, their squares, y and itself; and a bar."""
        basis = self.tails(transposed(self.spline.basis)).swapaxes(-2, -3)
        y, own = self.tails(self.y[..., None, :])[..., 0, :, :], self._own_products()
        barred = np.zeros(self.y.shape[-1])
        barred[:2] = barred[-2:] = 1e300  # a break needs two points on each side
        return basis, basis**2, y, own, barred

    def _own_products(self) -> Floats:
        """z'Wz for the step and the kink at every point, by summing squared innovations."""
        t, n = self.t, self.t.shape[-1]
        taps = self.noise.taps[:n]
        one, ramp, *own = np.zeros((4, *np.broadcast_shapes(t.shape, taps[0].shape)))
        for lag, row in enumerate(taps):
            # The innovation `lag` points after a break has met that many of its values.
            one[..., lag:] += row[..., lag:]
            ramp[..., lag:] += row[..., lag:] * t[..., : n - lag]
            parts = np.array([one**2, one * ramp, ramp**2])
            if lag == len(taps) - 1:
                parts = np.cumsum(parts[..., ::-1], axis=-1)[..., ::-1]
            start, (flat, mixed, steep) = t[..., : n - lag], parts[..., lag:]
            own[STEP][..., : n - lag] += flat
            own[KINK][..., : n - lag] += steep - 2 * start * mixed + start**2 * flat
        return np.stack(own, axis=-2)


def _bordered(matrices: Floats, rows: Floats) -> Floats:
    """With one more row, and a column that is otherwise zero."""
    larger = np.zeros((*rows.shape, rows.shape[-1]))
    larger[..., :-1, :-1], larger[..., -1, :] = matrices, rows
    return larger


def _each_times(matrices: Floats, vectors: Floats) -> Floats:
    """As `times`, for (penalty, ..., column) vectors, in one product for each curve."""
    return (vectors.swapaxes(0, -2) @ transposed(matrices)).swapaxes(0, -2)
