"""The record of a series by scale, from format 3 to format 4, with the figures that it had."""

from __future__ import annotations

from typing import Any

import numpy as np

from wavestat.io.values import Stored


def upgrade_scales(parts: dict[str, Any]) -> dict[str, Any]:
    """From the parts of a stored "scales" record to those of the next format."""
    variances, rows = parts["variances"], len(parts["steps"])
    # Every window was listed, whatever its p-value, and no place had an interval.
    windows = parts["contrasts"].parts["value"]
    contrasts = [np.pad(own, [(0, 2), (0, 0)], constant_values=np.nan) for own in windows]
    finest = int(max(min(np.ceil(0.35 * np.log2(rows)), variances.shape[1] - 2), 1))
    return {
        **parts,
        "contrasts": Stored("deferred", {"value": contrasts}),
        "alpha": None,
        "totals": variances[..., 0].sum(axis=1),  # a share was of the sum over the scales
        "finest": Stored("deferred", {"value": finest}),
        "fs": None,
    }
