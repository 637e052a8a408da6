"""How far a curve may stray from the straight line between two design points."""

from __future__ import annotations

import numpy as np

from wavestat.core.arrays import Floats


def interpolation_variance(t: Floats, curve: Floats, new: Floats) -> Floats:
    """The mean square by which the fitted curve strays from chords as long as each point's gap.

    It averages chords near the gap with chords along the whole curve: the first know the local
    roughness, and the second know that a jump or spike may hide in the gap.
    """
    right = np.clip(np.searchsorted(t, new), 1, len(t) - 1)
    share = np.clip((new - t[right - 1]) / (t[right] - t[right - 1]), 0, 1)
    between = (share > 0) & (share < 1)
    variance = np.zeros(len(new))
    if not between.any():
        return variance
    gaps, which = np.unique(right[between], return_inverse=True)
    lengths, centres = t[gaps] - t[gaps - 1], (t[gaps] + t[gaps - 1]) / 2

    def squared_sag(at: Floats, length: Floats) -> Floats:
        length = np.minimum(length, (t[-1] - t[0]) / 3)
        at = np.clip(at, t[0] + length / 2, t[-1] - length / 2)
        ends = np.interp(at - length / 2, t, curve) + np.interp(at + length / 2, t, curve)
        return (np.interp(at, t, curve) - ends / 2) ** 2

    offsets = np.r_[-6:0, 1:7] / 2
    near = np.mean([squared_sag(centres + k * lengths, lengths) for k in offsets], axis=0)
    spacing = np.median(np.diff(t))
    ladder = np.geomspace(spacing, t[-1] - t[0], 24)
    everywhere = t[:: len(t) // 2048 + 1]
    by_length = [squared_sag(everywhere, length).mean() for length in ladder]
    far = np.interp(np.log(lengths), np.log(ladder), by_length)
    # An ordinary spacing hides nothing that the data could have shown.
    sag = np.maximum(near, (near + far * np.maximum(1 - spacing / lengths, 0)) / 2)
    variance[between] = 4 * share[between] * (1 - share[between]) * sag[which]
    return variance
