"""A curve between its design points, and how far it may stray there."""

from __future__ import annotations

import numpy as np

from wavestat.core.arrays import Floats


def interpolate(t: Floats, curve: Floats, new: Floats, is_straight: bool) -> Floats:
    """The chord, bent as far as the curve on both sides agrees. So a jump causes no ringing."""
    values = np.interp(new, t, curve)
    if is_straight or len(t) < 4:
        return values
    right = np.clip(np.searchsorted(t, new), 1, len(t) - 1)
    inside = np.flatnonzero((new > t[right - 1]) & (new < t[right]))
    start, stop = t[right[inside] - 1], t[right[inside]]
    values[inside] += (new[inside] - start) * (new[inside] - stop) * _bend(t, curve, start, stop)
    return values


def _bend(t: Floats, curve: Floats, start: Floats, stop: Floats) -> Floats:
    """Half the second derivative between these places, judged from outside them."""
    reach = (stop - start) / 2
    before = np.minimum(t[np.maximum(np.searchsorted(t, start) - 1, 0)], start - reach).clip(t[0])
    after = np.maximum(t[np.minimum(np.searchsorted(t, stop, "right"), len(t) - 1)], stop + reach)
    places = np.array([before, start, stop, np.minimum(after, t[-1])])
    widths = np.diff(places, axis=0)
    slopes = np.diff(np.interp(places, t, curve), axis=0) / np.where(widths > 0, widths, np.inf)
    bends = np.diff(slopes, axis=0) / (places[2:] - places[:2])
    left, right = np.where(widths[[0, 2]] > 0, bends, 0)
    agrees = np.sign(left) * np.sign(right) > 0
    return np.where(agrees, 2 * left * (right / np.where(agrees, left + right, 1)), 0)


def usual_spacing(t: Floats) -> float:
    """The median gap about a random place, so that near ties count little."""
    gaps = np.sort(np.diff(t))
    return float(gaps[np.searchsorted(np.cumsum(gaps), gaps.sum() / 2)])


def interpolation_variance(
    t: Floats, curve: Floats, new: Floats, is_straight: bool, spacing: float | None, reach: int
) -> Floats:
    """The mean square error of interpolating the fitted curve across gaps as long as each point's.

    It averages trials near the gap with trials along the whole curve: the first know the local
    roughness, and the second know that a jump or spike may hide in the gap. The near ones
    lie up to `reach` half-gaps away. The usual `spacing` is by default the median.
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
        start, stop = at - length / 2, at + length / 2
        guess = (np.interp(start, t, curve) + np.interp(stop, t, curve)) / 2
        if not is_straight:
            guess -= length**2 / 4 * _bend(t, curve, start, stop)
        return (np.interp(at, t, curve) - guess) ** 2

    offsets = np.r_[-reach:0, 1 : reach + 1] / 2
    near = np.mean([squared_sag(centres + k * lengths, lengths) for k in offsets], axis=0)
    shortest = np.median(np.diff(t))
    ladder = np.geomspace(shortest, t[-1] - t[0], 24)
    everywhere = t[:: len(t) // 2048 + 1]
    by_length = [squared_sag(everywhere, length).mean() for length in ladder]
    far = np.interp(np.log(lengths), np.log(ladder), by_length)
    # An ordinary spacing hides nothing that the data could have shown.
    sag = np.maximum(near, (near + far * np.maximum(1 - (spacing or shortest) / lengths, 0)) / 2)
    variance[between] = 4 * share[between] * (1 - share[between]) * sag[which]
    return variance
