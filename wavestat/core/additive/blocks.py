"""The parts of the joint system that fall into independent blocks, to be solved one by one.

The groups of the largest part are the first blocks. Another part joins if the blocks stay small,
as with the slopes of (x || g), or the schools of (1 | school/pupil). A crossed part does not.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.linalg import Matrix
from wavestat.core.terms.base import Columns

_WORTH_JOINING = 200  # coefficients; a smaller part costs less in the dense system
_MOST_CELLS = 2**24  # in all blocks together, which are padded to the size of the largest


@dataclass(frozen=True)
class Blocks:
    gram: Floats  # (block, slot, slot): the cross-products; 1 on the diagonal of an empty slot
    block: dict[int, Ints]  # for each part, in order, the block of each group
    slots: dict[int, Ints]  # and the slots of its coefficients, as (group, coefficient)
    places: Ints | None  # of each coefficient among all slots; None if one part is alone

    @classmethod
    def of(cls, parts: Sequence[Columns], white: Sequence[Matrix]) -> Blocks:
        """`white` has each part's whitened design."""
        sizes = [part.groups * part.basis.shape[1] for part in parts]
        grouped = sorted((k for k, p in enumerate(parts) if p.groups > 1), key=lambda k: -sizes[k])
        # Correlated noise can tie one group to another.
        pairs = _Pairs(parts, white)
        alone = (k for k in grouped if np.array_equal(*pairs.groups(k, k)))
        if (first := next(alone, None)) is None:
            return cls(np.zeros((0, 0, 0)), {}, {}, None)
        block = {first: np.arange(parts[first].groups)}
        for k in (k for k in grouped if k != first and sizes[k] >= _WORTH_JOINING):
            if np.array_equal(*pairs.groups(k, k)):
                block = _joined(block, k, pairs) or block
        slots, width = _slots(block, parts)
        if len(block) == 1:
            return cls(parts[first].within_groups(pairs.cells(first, first)), block, slots, None)
        gram = np.zeros((_count(block), width, width))
        gram[:, np.arange(width), np.arange(width)] = 1
        for k in block:
            gram[block[k][:, None], slots[k], slots[k]] = 0
            for other in block:
                rows, columns, products = pairs.rotated(k, other)
                where = slots[k][rows][:, :, None], slots[other][columns][:, None, :]
                gram[(block[k][rows][:, None, None], *where)] = products
        places = np.concatenate([(block[k][:, None] * width + slots[k]).ravel() for k in block])
        return cls(gram, block, slots, places)

    def cells(self, k: int) -> Any:
        """The index that takes a part's groups' own squares from an array shaped like `gram`."""
        if self.places is None:
            return slice(None)
        return self.block[k][:, None, None], self.slots[k][:, :, None], self.slots[k][:, None, :]

    def stacked(self, values: Floats) -> Floats:
        """From (coefficient, ...) to (block, slot, column)."""
        shape = (*self.gram.shape[:2], int(np.prod(values.shape[1:])))
        if self.places is None:
            return values.reshape(shape)
        padded = np.zeros((shape[0] * shape[1], shape[2]))
        padded[self.places] = values.reshape(len(values), -1)
        return padded.reshape(shape)

    def times(self, matrices: Floats, values: Floats) -> Floats:
        """Each block's matrix times its own coefficients' values."""
        product = matrices @ self.stacked(values)
        if self.places is not None:
            count, size, width = product.shape  # the width is 0 in a model without slopes
            product = product.reshape(count * size, width)[self.places]
        return product.reshape(values.shape)


class _Pairs:
    """The sparse cross-products of two parts, each computed once."""

    def __init__(self, parts: Sequence[Columns], white: Sequence[Matrix]) -> None:
        self.parts, self._white, self._known = parts, white, dict[tuple[int, int], Matrix]()

    def cells(self, one: int, other: int) -> Matrix:
        if (one, other) not in self._known:
            self._known[one, other] = (self._white[one].T @ self._white[other]).tocoo()
        return self._known[one, other]

    def groups(self, one: int, other: int) -> tuple[Ints, Ints]:
        """The two groups of each product."""
        cells = self.cells(one, other)
        return cells.row // len(self.parts[one].basis), cells.col // len(self.parts[other].basis)

    def rotated(self, one: int, other: int) -> tuple[Ints, Ints, Floats]:
        """Each pair of groups that meet, and the products of their coefficients' columns."""
        left, right, cells = self.parts[one], self.parts[other], self.cells(one, other)
        rows, columns = self.groups(one, other)
        keys, pair = np.unique(rows.astype(np.int64) * right.groups + columns, return_inverse=True)
        raw = np.zeros((len(keys), len(left.basis), len(right.basis)))
        raw[pair, cells.row % len(left.basis), cells.col % len(right.basis)] = cells.data
        return *np.divmod(keys, right.groups), left.basis.T @ raw @ right.basis


def _joined(block: dict[int, Ints], k: int, pairs: _Pairs) -> dict[int, Ints] | None:
    """With one more part: blocks that share a group of it become one. None if they grow large."""
    from scipy.sparse import coo_array, csgraph

    count, edges = _count(block), []
    for other, own in block.items():
        groups, theirs = pairs.groups(k, other)
        edges.append([count + groups, own[theirs]])
    ends, nodes = np.hstack(edges), count + pairs.parts[k].groups
    graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), (nodes, nodes))
    labels = csgraph.connected_components(graph, directed=False)[1]
    joined = {other: labels[own] for other, own in block.items()} | {k: labels[count:]}
    width, size = _slots(joined, pairs.parts)[1], pairs.parts[k].basis.shape[1]
    is_cheaper = _count(joined) * width**3 < (pairs.parts[k].groups * size) ** 3
    return joined if is_cheaper and _count(joined) * width**2 <= _MOST_CELLS else None


def _count(block: dict[int, Ints]) -> int:
    return 1 + max(int(own.max()) for own in block.values())


def _slots(block: dict[int, Ints], parts: Sequence[Columns]) -> tuple[dict[int, Ints], int]:
    """Each coefficient's slot in its block, and the most that any block needs."""
    slots, used = {}, np.zeros(_count(block), dtype=int)
    for k, own in block.items():
        size, counts = parts[k].basis.shape[1], np.bincount(own, minlength=len(used))
        rank = np.empty(len(own), dtype=int)
        rank[np.argsort(own, kind="stable")] = np.arange(len(own))
        rank -= (np.cumsum(counts) - counts)[own]
        slots[k] = (used[own] + rank * size)[:, None] + np.arange(size)
        used += counts * size
    return slots, int(used.max())
