"""The size of each 5% test and the coverage of each 95% interval, under what real data bring.

The rows come from the files calibrate_*.py beside this one. Each defines

    CONDITIONS  the columns that have a meaning for it, and
    ROWS        {label: measure}, where the label of an interval ends in "covers".

measure(condition, rng, runs) returns a share. Rows that are read off the same fits name the same
measure, which is then run once and returns {label: share}. None, or a label left out, is a dash,
and an InputError is a refusal.
"""

from __future__ import annotations

import argparse
import importlib
import sys
import warnings
import zlib
from pathlib import Path

import numpy as np

import wavestat as ws

COLUMNS = (
    "clean",
    "skew",
    "long tails",
    "ties",
    "a mass at zero",
    "unequal groups",
    "weights",
    "correlation",
    "subjects",
    "one wild value",
)
LARGEST_SIZE, LEAST_COVERAGE = 0.10, 0.88
REFUSED = "refused"


def registered():
    """Each measure, with its labels and the conditions that it knows."""
    measures = {}
    for path in sorted(Path(__file__).parent.glob("calibrate_*.py")):
        module = importlib.import_module(path.stem)
        if not hasattr(module, "ROWS"):
            print(f"{path.name} defines no ROWS, so it adds none.", file=sys.stderr)
        for label, measure in getattr(module, "ROWS", {}).items():
            measures.setdefault(measure, ([], module.CONDITIONS))[0].append(label)
    return measures


def cells(measure, labels, condition, runs, seed=0):
    """The seed depends on the cell alone, so a selection repeats the whole matrix's figures."""
    rng = np.random.default_rng([seed, zlib.crc32(f"{labels[0]}, {condition}".encode())])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ws.WavestatWarning)
            found = measure(condition, rng, runs)
    except ws.InputError:
        found = REFUSED
    return found if isinstance(found, dict) else dict.fromkeys(labels, found)


def is_off(label, share):
    if share is None or share == REFUSED:
        return False
    return not (share >= LEAST_COVERAGE if label.endswith("covers") else share <= LARGEST_SIZE)


def text(label, share):
    if share is None or share == REFUSED:
        return share or "-"
    return f"**{100 * share:.0f}**" if is_off(label, share) else f"{100 * share:.0f}"


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", help="a part of a row's label, or a column's name")
    parser.add_argument("--runs", type=int, default=50, help="simulations for each cell")
    parser.add_argument("--seed", type=int, default=0)
    chosen, measures = parser.parse_args(), registered()
    columns = [name for name in COLUMNS if name in chosen.names] or COLUMNS
    parts = [name for name in chosen.names if name not in COLUMNS] or [""]
    for part in parts:
        if not any(part in label for labels, _ in measures.values() for label in labels):
            parser.error(f"{part!r} is not a column, nor a part of any row's label")

    print("| % |", " | ".join(columns), "|\n|---|" + "--:|" * len(columns), flush=True)
    for measure, (labels, conditions) in measures.items():
        if shown := [label for label in labels if any(part in label for part in parts)]:
            found = [
                cells(measure, labels, name, chosen.runs, chosen.seed) if name in conditions else {}
                for name in columns
            ]
            for label in shown:
                figures = " | ".join(text(label, own.get(label)) for own in found)
                print(f"| {label} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
