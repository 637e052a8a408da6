"""Types shared by the whole package."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[Any]
Progress: TypeAlias = Callable[[Iterable[Any], str], Iterable[Any]]  # (items, description) -> items
