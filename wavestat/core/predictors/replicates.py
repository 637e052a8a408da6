"""Whether rows are repeated scans of the same specimens."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.errors import warn

_PROBES = 200  # rows whose neighbours are looked at
_FEWEST_SPECIMENS = 8  # fewer clusters are classes
_GAP = 4.0  # the next specimen is so many times as far as a replicate


def warn_of_replicates(curves: Floats, y: Floats, named: Sequence[Ints], remedy: str) -> None:
    """`named` are the groupings that the model already allows for."""
    if (share := replicated_share(curves, y, named)) > 0:
        warn(
            f"About {share:.0%} of the rows look like replicates: their curve has a near copy in "
            "another row. Taken as independent, they make the fit and its errors look far better "
            f"than they are. {remedy}"
        )


def replicated_share(curves: Floats, y: Floats, named: Sequence[Ints]) -> float:
    """The share of rows whose nearest curve is in no named group of theirs, and is a replicate.

    It is one if a few curves are far closer than all others, or if it has the very same response
    where ties are rare. A share that chance could give counts as 0.
    """
    rows, centred = len(y), curves - curves.mean(axis=0)
    sizes = np.einsum("ij,ij->i", centred, centred)
    probes = np.argsort(sizes)[np.linspace(0, rows - 1, min(rows, _PROBES)).astype(int)]
    squares = np.maximum(sizes[probes, None] + sizes - 2 * centred[probes] @ centred.T, 0)
    squares += 1e-12 * sizes.mean()
    squares[np.arange(len(probes)), probes] = np.inf
    nearest, most = squares.argmin(axis=1), max(rows // _FEWEST_SPECIMENS, 2)
    closest = np.sort(np.partition(squares, most, axis=1)[:, :most], axis=1)
    # A gap after many neighbours is that of a class, unless it has few of the rows.
    is_apart = np.any(closest[:, 1:] > _GAP**2 * closest[:, :-1], axis=1)
    _, value, counts = np.unique(y, return_inverse=True, return_counts=True)
    is_tied = (y[probes] == y[nearest]) & (counts[value[probes]] <= most)
    is_new = np.all([np.ones(len(probes)), *(g[probes] != g[nearest] for g in named)], axis=0)
    # Either sign alone comes by chance in some rows, but hardly ever both.
    signs = (is_apart, 1 / 2), (is_tied, 1 / 2), (is_apart & is_tied, 1 / 4)
    shares = ((float(np.mean(sign & is_new)), least) for sign, least in signs)
    return max((share for share, least in shares if share > least), default=0.0)


def count_copies(curves: Floats, y: Floats) -> int:
    """The rows that repeat an earlier one's curve, and its response too where that is rare."""
    _, value, counts = np.unique(y, return_inverse=True, return_counts=True)
    rows = np.flatnonzero((counts[value] > 1) & (counts[value] <= len(y) // _FEWEST_SPECIMENS))
    return len(rows) - len({(value[k], curves[k].tobytes()) for k in rows})


def specimens_of(groupings: Sequence[Ints], y: Floats) -> Ints | None:
    """The coarsest grouping whose rows share one response, as the scans of a specimen do."""
    for labels in sorted(groupings, key=np.max):
        _, first, group = np.unique(labels, return_index=True, return_inverse=True)
        if len(first) < len(y) and np.array_equal(y, y[first][group]):
            return group
    return None


def group_means(values: Floats, group: Ints) -> Floats:
    """(group, column), of (row, column) values."""
    means = np.zeros((group.max() + 1, values.shape[1]))
    np.add.at(means, group, values / np.bincount(group)[group, None])
    return means
