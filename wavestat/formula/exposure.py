"""statsmodels' `exposure=`, which is an offset of its log."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wavestat.core.errors import InputError
from wavestat.formula.axis import as_numbers


def log_exposure(exposure: Any, offset: Any) -> Any:
    """An array of exposures as an offset, with any other offset added."""
    if isinstance(offset, str):
        raise InputError("Give offset= and exposure= both as arrays, or both as columns' names.")
    if (as_numbers("exposure", pd.Series(np.ravel(exposure)).dropna()) <= 0).any():
        raise InputError("exposure= has a value that is not positive. Drop such rows.")
    logs = np.log(exposure if isinstance(exposure, pd.Series) else np.asarray(exposure, float))
    return logs if offset is None else logs + offset
