"""The plain form of a smooth: a cubic P-spline whose penalty REML chooses.

The penalty is on second differences, so that it shrinks to a line, plus a multiple of the fourth,
so that a very smooth curve pays nothing for the wiggles that it lacks.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.b_splines import DEGREE, b_spline_pieces
from wavestat.core.linalg import Matrix, dot, times, transposed
from wavestat.core.terms.base import Likelihood

# Half-cycles along the curve beyond which the fourth differences take over.
_KNEES = (np.inf, 5.0, 1.0)
_SIZES = np.logspace(-14, 4, 145)  # of the penalty, over the largest information
_FIRST_EDF = 3.0
_BEND = 0.5  # deviance for leaving a straight line, since the choice of shape makes that too easy


@dataclass(frozen=True)
class Modes:
    """All that choosing a penalty needs of the information. Arrays are (group, ...)."""

    information: Floats
    line: Floats  # the covariance of the unpenalised coefficients, if they were alone
    carried: Floats  # their fit to each of the others
    vectors: Floats  # for each shape of penalty, the rough coefficients that make it the identity
    seen: Floats  # and the information that then is left on the diagonal
    top: Floats
    edfs: Floats  # (group, shape, size of the penalty)
    costs: Floats  # in deviance


class TunedByReml:
    """Columns whose first few are free, and the rest under one of some shapes of penalty."""

    has_level: bool
    edf: float | None
    most_edf: float

    @property
    def lines(self) -> int:
        """The free columns besides a level."""
        raise NotImplementedError

    @property
    def shapes(self) -> tuple[Floats, Floats]:
        """Each shape of penalty on the other coefficients, and an inverse square root of it."""
        raise NotImplementedError

    @property
    def free(self) -> int:
        return self.has_level + self.lines

    def retuned(self, information: Floats, fit: Likelihood | None) -> Floats:
        if fit is None:
            modes = self.modes(information, is_tuned=False)
            return self.penalty(modes, np.zeros(information.shape[:2]), None)
        information, moments, deviance = fit.marginal()
        # The levels of `by`, and the curves of `denoise`, bring the same information each time.
        if not (self._last and np.array_equal(self._last[0].information, information)):
            self._last[:] = [self.modes(information, is_tuned=True)]
        return self.penalty(self._last[0], moments, deviance)

    @cached_property
    def _last(self) -> list[Modes]:
        return []

    def modes(self, information: Floats, is_tuned: bool) -> Modes:
        """Unless REML is to tune the penalty, its first shape will do."""
        free, count = self.free, None if is_tuned and self.edf is None else 1
        ridge = 1e-11 * np.trace(information, axis1=1, axis2=2)[:, None, None] + 1e-300
        line = np.linalg.inv(information[:, :free, :free] + ridge * np.eye(free))
        carried = information[:, free:, :free] @ line
        left = information[:, free:, free:] - carried @ information[:, :free, free:]
        shapes, roots = (part[:count] for part in self.shapes)
        seen, rotation = np.linalg.eigh(transposed(roots) @ left[:, None] @ roots)
        seen = np.maximum(seen, 0)
        top = seen[..., -1:] + 1e-9 * ridge / shapes[:, :1, 0]
        ease = (seen / top)[..., None, :] / _SIZES[:, None]
        edfs = times(1 / (1 + ease), seen / top) / _SIZES + self.lines
        costs = np.log1p(ease).sum(axis=-1) + _BEND * np.minimum(edfs - self.lines, 1)
        return Modes(information, line, carried, roots @ rotation, seen, top, edfs, costs)

    def penalty(
        self, modes: Modes, moments: Floats, deviance: Callable[[Floats], Floats] | None
    ) -> Floats:
        """For each group, the penalty of least deviance; with none, one to start from."""
        free, groups, edfs = self.free, np.arange(len(moments)), modes.edfs
        if self.edf is not None or deviance is None:
            wanted = _FIRST_EDF if self.edf is None else self.edf
            shape, place = groups * 0, _where_edf(edfs[:, 0], wanted)
        else:
            unpenalised = moments[:, :free]
            explained = dot(times(modes.line, unpenalised), unpenalised)[:, None, None]
            left = moments[:, free:] - times(modes.carried, unpenalised)
            scores = times(transposed(modes.vectors), left[:, None]) ** 2
            totals = modes.seen[..., None, :] + (modes.top * _SIZES)[..., None]
            losses = deviance(explained + times(1 / totals, scores)) + modes.costs
            capped = np.where(edfs <= self.most_edf + 1e-3, losses, np.inf).reshape(len(groups), -1)
            shape, index = np.divmod(capped.argmin(axis=1), len(_SIZES))
            place = _vertex(losses[groups, shape], index)
            if self.most_edf < np.inf:
                place = np.maximum(place, _where_edf(edfs[groups, shape], self.most_edf))
        logs = np.interp(place, np.arange(len(_SIZES)), np.log(_SIZES))
        size = modes.top[groups, shape] * np.exp(logs)[:, None]
        penalty = np.zeros_like(modes.information)
        penalty[:, free:, free:] = size[..., None] * self.shapes[0][shape]
        return penalty


@dataclass(frozen=True)
class PlainSpline(TunedByReml):
    intervals: int
    is_cyclic: bool
    has_level: bool  # whether a constant is among its columns
    edf: float | None = None  # fixed by the user, without the level
    most_edf: float = np.inf

    @property
    def raw(self) -> int:
        return self.intervals + DEGREE * (not self.is_cyclic)

    @property
    def lines(self) -> int:
        return int(not self.is_cyclic)

    @property
    def shapes(self) -> tuple[Floats, Floats]:
        return _shapes(self.raw, self.is_cyclic)

    @property
    def roughness(self) -> Floats:
        """The sum of squares of each column's second differences."""
        basis = self.basis
        squares = np.sum(basis * (_differences(self.raw, 2, self.is_cyclic) @ basis), axis=0)
        return squares * (np.arange(len(squares)) >= self.free)

    @property
    def basis(self) -> Floats:
        return _eigenbasis(self.raw, self.is_cyclic)[:, 1 - self.has_level :]

    @property
    def unrolled(self) -> Floats:
        """The basis with a row for every B-spline, so that a cycle's first three come again."""
        return self.basis[np.arange(self.intervals + DEGREE) % self.raw]

    def design(self, unit_t: Floats, group: Ints | None = None, groups: int = 1) -> Matrix:
        from scipy import sparse

        first, pieces = b_spline_pieces(unit_t, self.intervals)
        places = first[:, None] + np.arange(pieces.shape[1], dtype=np.int32)
        places = places % self.raw if self.is_cyclic else places
        places = places if group is None else places + (group * self.raw)[:, None]
        index = sparse.get_index_dtype([places], places.size)
        starts = np.arange(0, places.size + 1, places.shape[1], dtype=index)
        shape = len(unit_t), groups * self.raw
        return sparse.csr_array((pieces.ravel(), places.ravel(), starts), shape)


def _where_edf(edfs: Floats, wanted: float) -> Floats:
    """The place on the grid, in steps, at which each group has the edf that is wanted."""
    steps = np.arange(edfs.shape[1])
    return np.array([np.interp(-wanted, -row, steps) for row in edfs])


def _vertex(losses: Floats, index: Ints) -> Floats:
    """The least of the parabola through each best step and its neighbours."""
    inner = np.clip(index, 1, losses.shape[1] - 2)
    before, here, after = (losses[np.arange(len(index)), inner + step] for step in (-1, 0, 1))
    bend = before - 2 * here + after
    shift = np.clip((before - after) / np.maximum(2 * bend, 1e-9), -1, 1)
    return np.where(inner == index, index + shift, index)


def _differences(size: int, order: int, is_cyclic: bool) -> Floats:
    rows = np.eye(size)[np.arange(size + order * is_cyclic) % size]
    rows = np.diff(rows, order, axis=0)
    return rows.T @ rows


@cache
def _eigenbasis(size: int, is_cyclic: bool) -> Floats:
    """The constant, the line unless the spline is a cycle, and then ever rougher shapes."""
    vectors = np.linalg.eigh(_differences(size, 2, is_cyclic))[1]
    vectors[:, 0] = 1.0
    if not is_cyclic:
        vectors[:, 1] = np.linspace(-1, 1, size)
    return vectors


@cache
def _shapes(size: int, is_cyclic: bool) -> tuple[Floats, Floats]:
    """Each shape of penalty on the rough coefficients, and an inverse square root of it."""
    rough = _eigenbasis(size, is_cyclic)[:, 2 - is_cyclic :]
    second, fourth = (rough.T @ _differences(size, k, is_cyclic) @ rough for k in (2, 4))
    shapes = np.array([second + (size / np.pi / knee) ** 4 * fourth for knee in _KNEES])
    return shapes, np.linalg.inv(np.linalg.cholesky(shapes)).swapaxes(1, 2)
