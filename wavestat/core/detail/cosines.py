"""A cosine series, for the seasons and oscillations that wavelets pay for cycle by cycle."""

from __future__ import annotations

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.detail.blend import Member
from wavestat.core.detail.mixture_prior import Levels


def cosine_series(data: Floats, variances: Floats | None, spectrum: Floats | None) -> Member:
    """Empirical Bayes on the discrete cosine transform, with each octave as a level."""
    from scipy.fft import dct, idct

    n = data.shape[1]
    variance = 1.0 if variances is None else variances.mean(axis=-1, keepdims=True)
    edges = np.r_[1, 2 ** np.arange(2, n.bit_length() - 1), n]
    counts, colour, shades = np.diff(edges), np.ones(1), np.ones(len(edges) - 1)
    if spectrum is not None:
        colour = np.interp(np.arange(n) / n, np.linspace(0, 1, len(spectrum)), spectrum)
        shades = np.add.reduceat(colour, edges[:-1]) / counts
    coefs = dct(data, norm="ortho")
    octaves = Levels.of((coefs / np.sqrt(variance * colour))[:, 1:], counts, counts)
    coefs[:, 1:] = octaves.shrunk(coefs[:, 1:])
    edf, kept = 1 + octaves.edf(), colour[0] + octaves.kept_variances() @ shades[:, None]
    spread = np.broadcast_to(variance * kept / n, data.shape)
    return Member("cosine", idct(coefs, norm="ortho"), edf, edf, lambda: spread)


def cosines_on_lattice(
    data: Floats, pilot: Floats, lattice: Floats, variances: Floats | None, spectrum: Floats | None
) -> Member:
    """In ranks a hole would shift the phase of all that follows, so holes take the fit's values."""
    slots, curves = lattice.astype(int), np.arange(len(data))[:, None]
    steps, seen = np.arange(slots.max() + 1), data.shape[1] / (slots.max() + 1)
    pairs = zip(np.broadcast_to(slots, data.shape), pilot, strict=True)
    whole = np.array([np.interp(steps, *pair) for pair in pairs])
    noise = (np.ones((1, 1)) if variances is None else variances) / seen
    for _ in range(2):
        whole[curves, slots] += (data - whole[curves, slots]) / seen
        fit = cosine_series(whole, noise, spectrum)
        whole = fit.curve
    assert fit.variance is not None
    spread = fit.variance()[curves, slots]
    return Member(fit.name, whole[curves, slots], fit.edf, fit.edf, lambda: spread)
