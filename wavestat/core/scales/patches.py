"""Patches of a picture by period and time, and their test over the whole picture.

Under the null, a cell's score is about exponential with mean 1. A patch is a connected set of cells
above that distribution's 95% point. Its mass is the log of their excess, summed with time counted
in periods. Its p-value is the share of surrogates whose heaviest patch is as heavy (as in Maris and
Oostenveld, 2007), so it allows for the search over all times and periods.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from wavestat.core.arrays import Floats, Ints, Progress
from wavestat.core.scales.morlet import VOICES

POINTWISE = -np.log(0.05)


class Octave(NamedTuple):
    periods: Floats
    stride: int  # steps between its cells; that of the next octave is a multiple
    scores: Floats  # (picture, period, cell); 0 where a cell is not to be tested


def cell_masses(octave: Octave) -> Floats:
    excess = np.log(np.maximum(octave.scores / POINTWISE, 1))
    return excess * (octave.stride / VOICES / octave.periods[:, None])


def heaviest(octaves: Iterator[Octave]) -> Floats:
    """The mass of each picture's heaviest patch, or 0. One octave is held at a time."""
    from scipy.ndimage import label
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    within = np.zeros((3, 3, 3), bool)
    within[1, 1] = within[1, :, 1] = True
    masses: list[Floats] = [np.zeros(1)]  # label 0 is no patch
    owners, links = [np.zeros(1, int)], [np.zeros((2, 0), int)]
    total, edge, stride = 0, None, 1
    for octave in octaves:
        is_high = octave.scores > POINTWISE
        labels, count = label(is_high, within)
        which, owner = labels[is_high], np.zeros(count + 1, int)
        owner[which] = np.arange(len(labels)).repeat(is_high.sum(axis=(1, 2)))
        masses.append(np.bincount(which, cell_masses(octave)[is_high], count + 1)[1:])
        owners.append(owner[1:])
        first, last = ((labels[:, k] + total) * is_high[:, k] for k in (0, -1))
        if edge is not None:
            pairs = np.array([edge[:, :: octave.stride // stride], first]).reshape(2, -1)
            links.append(pairs[:, pairs.all(axis=0)])
        total, edge, stride = total + count, last, octave.stride
    ends = np.hstack(links)
    graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(total + 1, total + 1))
    patch = connected_components(graph, directed=False)[1]
    found = np.zeros(len(labels))
    np.maximum.at(found, np.concatenate(owners), np.bincount(patch, np.concatenate(masses))[patch])
    return found


@dataclass
class PatchTest:
    """Surrogates are drawn until the answer is certain, and only one number of each is kept."""

    cells: Floats  # (period, step): the mass of each
    batches: list[Callable[[], Floats]]  # each gives the heaviest masses of some surrogates
    surrogates: int
    _drawn: list[Floats] = field(default_factory=list)

    def significant(self, alpha: float, progress: Progress) -> tuple[Ints, Floats]:
        """Each cell's patch, or 0, numbered from 1 by falling mass; and their p-values."""
        from scipy.ndimage import label

        labels = label(self.cells > 0)[0]
        masses = np.bincount(labels.ravel(), self.cells.ravel())[1:]
        order = np.argsort(-masses, kind="stable")
        for batch in progress(self.batches[len(self._drawn) :], "Surrogates"):
            if self._pvalues(masses.max(initial=0, keepdims=True))[0] > alpha:
                break
            self._drawn.append(batch())
        pvalues = self._pvalues(masses[order])
        count, numbers = np.count_nonzero(pvalues <= alpha), np.zeros(len(masses) + 1, np.int32)
        numbers[order[:count] + 1] = np.arange(count) + 1
        return numbers[labels], pvalues[:count]

    def _pvalues(self, masses: Floats) -> Floats:
        """Until all are drawn, these are lower bounds."""
        null = np.sort(np.concatenate([[], *self._drawn]))
        return (1 + len(null) - np.searchsorted(null, masses)) / (1 + self.surrogates)
