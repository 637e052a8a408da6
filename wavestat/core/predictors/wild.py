"""A response so far from the rest that a flexible fit would spend itself on it."""

from __future__ import annotations

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.errors import warn
from wavestat.core.noise.outliers import detached
from wavestat.core.points import FEWEST_POINTS


def warn_of_wild(y: Floats, offset: Floats | float, remedy: str) -> None:
    """For fits that cannot pull such a value in. The offset is on the scale of log y."""
    rates = y * np.exp(np.min(offset) - offset)
    sizes = np.abs(rates - np.median(rates))
    # A mass at the median, as of zeros, would make every other value look detached.
    apart = sizes[sizes > 0]
    wild = detached(apart) if len(apart) > FEWEST_POINTS else None
    if wild is not None and wild[1, -1] == 1:
        count = np.sum(sizes > wild[0, wild[1].argmax()])
        warn(
            f"The response lies far beyond all its other values in {count} of the rows, where it "
            f"reaches {y[sizes.argmax()]:g}. That can ruin this fit. Correct or drop those rows, "
            f"or {remedy}."
        )
