"""The evolutionary wavelet spectrum (Nason, von Sachs and Kroisandt, 2000).

Each scale's squared coefficients are averaged over short runs, and smoothed as a gamma response by
the default. Their mean is a known mixture of the spectrum at all scales, and that leakage is undone
by non-negative least squares at each time.
"""

from __future__ import annotations

import numpy as np

smooth_amounts = None
from wavestat.core.arrays import Floats
from wavestat.core.points import FEWEST_POINTS
from wavestat.core.scales.moments import batch_sums
from wavestat.core.wavelets.modwt import Modwt

_BATCH = 4  # independent values' worth of coefficients, so that the runs hardly correlate
_MOST_TIMES = 1024


def evolving_spectrum(transform: Modwt, values: Floats) -> Floats:
    """As (scale, time), at equally spaced times from the first to the last."""
    from scipy.optimize import nnls

    times, worths = np.linspace(0, len(values) - 1, min(len(values), _MOST_TIMES)), []
    periodogram = np.empty((transform.scales, len(times)))
    for scale, coefs in enumerate(transform.inner(values), 1):
        worths.append(transform.overlaps[scale - 1, scale - 1])
        places = transform.times(scale, np.flatnonzero(~np.isnan(coefs)) * 1.0)
        rows = np.array([places, 2**scale * coefs[~np.isnan(coefs)] ** 2])
        sums, sizes = batch_sums(rows, max(_BATCH * worths[-1], len(places) / _MOST_TIMES))
        centres, means = sums / sizes
        if len(means) >= FEWEST_POINTS and means.any():
            shape = sizes.mean() / worths[-1] / 2
            means = smooth_amounts(np.maximum(means, 1e-6 * means.mean()), centres, shape)
        else:
            means = np.full(len(means), rows[1].mean())
        periodogram[scale - 1] = np.interp(times, centres, means)
    spectrum = np.zeros_like(periodogram)
    for k, seen in enumerate(periodogram.T):
        if top := seen.max():
            sds = (seen / top + 1e-9) * np.sqrt(worths)
            design = transform.overlaps / sds[:, None]
            sizes = np.linalg.norm(design, axis=0)
            found = nnls(design / sizes, seen / top / sds, maxiter=100 * len(sds))[0]
            spectrum[:, k] = top * found / sizes
    return spectrum
