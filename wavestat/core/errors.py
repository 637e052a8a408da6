"""What wavestat raises, and the helpers that check and word it."""

from __future__ import annotations

import difflib
import functools
import inspect
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

_OURS = str(Path(__file__).parent.parent), functools.__file__  # which runs cached properties


class WavestatError(Exception):
    """Base of every error that wavestat raises.

    Examples
    --------
    >>> import wavestat as ws
    >>> try:
    ...     ws.datasets.load("amazon")
    ... except ws.WavestatError as error:
    ...     print(error)
    Unknown data set 'amazon'. Choose from: bikes, ...
    """


class InputError(WavestatError, ValueError):
    """Data, a formula, an option or a file that wavestat cannot use.

    Examples
    --------
    >>> import wavestat as ws
    >>> try:
    ...     ws.gam("volume ~ s(year)", ws.datasets.load("nile"), rule="sotf")
    ... except ws.InputError as error:
    ...     print(error)
    Unknown rule 'sotf'. Did you mean 'soft'? Choose from: ...
    """


class SeparationError(InputError):
    """A slope is infinite."""


class WavestatWarning(UserWarning):
    """Base of every warning that wavestat gives.

    Examples
    --------
    >>> import warnings
    >>> import wavestat as ws
    >>> fit = ws.gam("volume ~ s(year)", ws.datasets.load("nile"))
    >>> with warnings.catch_warnings(action="ignore", category=ws.WavestatWarning):
    ...     held = fit.predict({"year": [1980, 2000]})  # beyond the data
    >>> held.nunique()
    1
    """


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    frame, depth = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_OURS):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, WavestatWarning, stacklevel=depth)


def unknown(kind: str, value: object, valid: Iterable[object]) -> InputError:
    """The error for a name outside a known set, with the nearest match and the choices."""
    names = [str(name) for name in valid]
    folded = {name.strip().casefold(): name for name in names}
    close = difflib.get_close_matches(str(value).casefold(), folded, n=1)
    hint = f" Did you mean {folded[close[0]]!r}?" if close else ""
    listed = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    return InputError(f"Unknown {kind} {value!r}.{hint} Choose from: {listed}.")


def generator(seed: Any) -> np.random.Generator:
    """A random generator from what the user gave as a seed."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed is {seed!r}. Give a whole number from 0 up, a NumPy Generator or None."
        ) from None
