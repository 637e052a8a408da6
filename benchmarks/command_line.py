"""Running the parts of a benchmark that the command line names."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np


def run_named(checks: Mapping[str, Callable[[], object]], description: str | None) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("checks", nargs="*", help=f"any of {', '.join(checks)}; all by default")
    names = parser.parse_args().checks or list(checks)
    if strangers := [name for name in names if name not in checks]:
        parser.error(f"unknown check {strangers[0]!r}; choose from {', '.join(checks)}")
    for name in names:
        checks[name]()


def run_seeded(*checks: Callable[[np.random.Generator], object], description: str | None) -> None:
    """Each has its own generator, so that it gives the same figures when it is run alone."""

    def run(check: Callable[[np.random.Generator], object]) -> None:
        print(f"\n== {check.__name__}", flush=True)
        check(np.random.default_rng(2026))

    run_named({check.__name__: partial(run, check) for check in checks}, description)
