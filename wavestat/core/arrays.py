"""Types shared by the whole package, and a few helpers on arrays."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[Any]
Progress: TypeAlias = Callable[[Iterable[Any], str], Iterable[Any]]  # (items, description) -> items

_CHUNK = 2**14


def quietly(items: Iterable[Any], description: str) -> Iterable[Any]:
    """The `Progress` that shows nothing."""
    return items


def in_chunks(size: int) -> list[slice]:
    """Stretches that fit the cache. Fresh memory for a long array costs more than arithmetic."""
    return [slice(start, min(start + _CHUNK, size)) for start in range(0, size, _CHUNK)]


def local_mean(values: Floats, reach: int) -> Floats:
    """The mean of each value and `reach` neighbours on either side, mirrored at the ends."""
    from scipy.ndimage import correlate1d

    return correlate1d(values, np.full(2 * reach + 1, 1 / (2 * reach + 1)), output=float)


def normal_scores(values: Floats) -> Floats:
    from scipy.special import ndtri

    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return ndtri((np.cumsum(counts) - counts / 2) / len(values))[which]
