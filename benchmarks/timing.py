"""A row of the speed table, and how it is measured."""

from __future__ import annotations

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

Timer = Callable[[], float]


@dataclass(frozen=True)
class Row:
    name: str
    ours: Callable[..., object]
    rival_name: str
    rival: Timer | None  # None if that peer is not installed
    most: float  # the target for our time over the rival's
    repeats: int = 7
    most_megabytes: float = np.inf
    smaller: Callable[[], object] | None = None  # for a row on growth, which compares memory too
    prepare: Callable[[], object] | None = None  # makes an argument for `ours`, outside the timing


def timed(work: Callable[[], object]) -> Timer:
    def run() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return run


@cache
def peak_megabytes(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure(row: Row) -> str:
    if row.rival is None:
        return f"| {row.name} | | {row.rival_name}: skipped | | | | |"

    def prepared() -> Callable[[], object]:
        return row.ours if row.prepare is None else partial(row.ours, row.prepare())

    megabytes = peak_megabytes(prepared())  # which also warms up
    times = np.median([(timed(prepared())(), row.rival()) for _ in range(row.repeats)], axis=0)
    fits, memory = megabytes <= row.most_megabytes, f"{megabytes:.0f}" * (row.name != "import")
    if row.smaller is not None:
        growth = megabytes / peak_megabytes(row.smaller)
        fits, memory = fits and growth <= 11, f"{memory} ({growth:.1f} times)"
    return line(row.name, times[0], row.rival_name, times[1], row.most, memory, fits)


def line(
    name: str,
    ours: float,
    rival: str,
    theirs: float,
    most: float,
    memory: str = "",
    fits: bool = True,
) -> str:
    """From times in seconds. `fits` is whether the memory meets its target."""
    cells = [name, f"{1e3 * ours:.0f}", f"{rival}: {1e3 * theirs:.0f}", f"{ours / theirs:.3g}"]
    verdict = "met" if ours / theirs <= most and fits else "MISSED"
    cells += [f"{most:.3g}", memory, verdict] if most < np.inf else ["", memory, ""]
    return f"| {' | '.join(cells)} |"
