"""Sizes above any real use, refused before memory is taken."""

from __future__ import annotations

from wavestat.core.errors import InputError

ROWS = 50_000_000
CELLS = 50_000_000
FACTOR_LEVELS = 1_000
LINEAR_COLUMNS = 2_000
MATRIX_VALUES = 500_000_000
FILE_BYTES = 16 * 2**30
MANIFEST_BYTES = 2**30


def check_limit(count: int, limit: int, what: str, remedy: str) -> None:
    if count > limit:
        raise InputError(f"{what}: {count:,}, which is above the limit of {limit:,}. {remedy}")
