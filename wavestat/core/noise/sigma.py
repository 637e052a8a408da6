"""Estimates of the noise level."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from wavestat.core.arrays import Floats, Mask
from wavestat.core.errors import warn
from wavestat.core.noise.autoregression import Autoregression
from wavestat.core.points import Points

MAD_CONSTANT = 0.6745
DIFFERENCES = "trimmed fourth differences"
PARTLY_FLAT = "MAD of differences where the data are not flat"
ROUNDED = "rounded data"
FLAT_METHODS = (PARTLY_FLAT, ROUNDED)
OUTLIER = 3.3

_ORDER = 4
_ROUNDING = 1e-10  # relative to the data's spread; the symlet filters are exact to about 1e-12


@dataclass(frozen=True)
class Sigma:
    value: float
    method: str


FIXED_BY_FAMILY = Sigma(1.0, "fixed by the family")


def mad(values: Floats) -> Floats:
    """The median absolute value over 0.6745, along the last axis."""
    sizes, middle = np.abs(values), values.shape[-1] // 2
    sizes.partition(middle, axis=-1)
    lower = sizes[..., middle] if values.shape[-1] % 2 else sizes[..., :middle].max(axis=-1)
    return (lower + sizes[..., middle]) / (2 * MAD_CONSTANT)


def differences(data: Floats, points: Points, order: int = _ORDER) -> Floats:
    """Divided differences, scaled to the noise of a row of weight 1. They cancel cubics in t."""
    count = points.size - order
    if points.is_regular:
        taps: Any = np.diff(np.eye(order + 1), order)[:, 0]
        if points.has_equal_weights:
            return (
                np.convolve(data, taps / np.linalg.norm(taps), "valid") * points.weights[0] ** 0.5
            )
    else:
        span = points.t[order:] - points.t[:count]
        t = [(points.t[k : k + count] - points.t[:count]) / span for k in range(order + 1)]
        taps = [np.ones(count) for _ in t]
        for k in range(order + 1):
            for other in t[:k] + t[k + 1 :]:
                taps[k] = taps[k] * (t[k] - other)
        taps = [1 / np.where(tap == 0, 1e-100, tap) for tap in taps]
    total = sum(tap * data[k : k + count] for k, tap in enumerate(taps))
    variance = sum(tap**2 / points.weights[k : k + count] for k, tap in enumerate(taps))
    return total / np.sqrt(variance)


def trimmed_rms(scores: Floats, cut: float = 4.0) -> float:
    """The root mean square, without the values around any that a jump or spike has inflated."""
    wild, is_calm = np.flatnonzero(np.abs(scores) > cut * mad(scores)), np.ones(len(scores), bool)
    near = wild[:, None] + np.arange(_ORDER + 1) - _ORDER // 2
    is_calm[near.clip(0, len(scores) - 1)] = False
    calm = scores[is_calm]
    return float(np.sqrt(np.mean(calm**2)) if 3 * len(calm) > len(scores) else mad(scores))


def quiet_variance(values: Floats) -> float:
    """Of the values within 3 sds, found from below, so that many features cannot inflate it."""
    squares = values**2
    variance = np.median(squares)
    for _ in range(3):
        variance = squares[squares <= 9 * variance].mean()
    return float(variance)


def beside_features(data: Floats, points: Points, process: Autoregression | None) -> Sigma:
    """The least of three: a wave inflates low differences, and dense jumps the high ones."""
    steps = np.diff(data) / np.sqrt(1 / points.weights[1:] + 1 / points.weights[:-1])
    own = np.sqrt(quiet_variance(steps) / (1 - (process.autocorrelation[1] if process else 0)))
    spectrum = process.spectrum if process else None
    least = from_differences(data, points, spectrum).value
    if (
        points.is_regular and points.size > 4 * _ORDER
    ):  # with room for the error of so high an order
        high = from_differences(data, points, spectrum, 2 * _ORDER).value
        least = min(least, high * (1 + 2 / np.sqrt(points.size)))
    return Sigma(float(own if 0 < own < least else least), DIFFERENCES)


def from_differences(
    data: Floats, points: Points, spectrum: Floats | None = None, order: int = _ORDER
) -> Sigma:
    """`spectrum` is that of correlated noise on [0, pi], with mean 1."""
    value = trimmed_rms(differences(data, points, order))
    if spectrum is not None:
        gains = np.sin(np.linspace(0, np.pi / 2, len(spectrum))) ** (2 * order)
        value /= np.sqrt(np.average(spectrum, weights=gains))
    return Sigma(float(value), DIFFERENCES)


def from_ties(y: Floats, data: Floats, points: Points, inflation: float) -> Sigma | None:
    """The scatter among rows that share a t, if there is enough: no curve can bias it."""
    df = points.rows - points.size
    if df < max(8, points.size / 2):
        return None
    squares = (y - points.at_rows(data)) ** 2
    total = np.sum(squares if points.row_weights is None else squares * points.row_weights)
    # Rows that are exact copies are weights, and say nothing about the noise.
    if squares.max() <= (_ROUNDING * np.ptp(y)) ** 2:
        return None
    return Sigma(float(np.sqrt(total / df) * inflation), "scatter within ties")


def spread(data: Floats) -> Floats:
    """The scale beside which rounding is judged. No far value or tail may set it."""
    sizes = np.abs(data - np.median(data, axis=-1, keepdims=True))
    typical, most = np.quantile(sizes, [0.5, 0.9], axis=-1, method="lower")
    return np.where(typical > 1e-14 * most, typical, np.ptp(data, axis=-1))


def is_rounding(size: Floats | float, data: Floats) -> Mask:
    is_slight = size <= _ROUNDING * np.ptp(data, axis=-1)
    return is_slight & (size <= 100 * _ROUNDING * spread(data)) if np.any(is_slight) else is_slight


def is_exact(data: Floats) -> bool:
    """Whether most values lie on a smooth function. Its differences die away; a noise's double."""
    fourth = np.diff(data[: 2**14], 4)
    sixth = np.abs(np.diff(fourth, 2))
    return bool(np.mean(sixth < 0.5 * np.abs(fourth[1:-1]) + 1e-13 * spread(data[: 2**14])) > 0.5)


def is_flat(data: Floats, estimate: Floats) -> Mask:
    """Whether each curve is so flat between its changes that a median sees no noise."""
    changes = np.count_nonzero(data[..., 1:] != data[..., :-1], axis=-1)
    return is_rounding(estimate, data) | (2 * changes < data.shape[-1] - 1)


def is_coarse(data: Floats) -> bool:
    """Whether the data are mostly flat, and keep flickering to another value and back."""
    if not is_flat(data, np.array(np.inf)):
        return False
    steps = np.diff(data)
    changes = np.flatnonzero(np.abs(steps) > _ROUNDING * np.ptp(data))
    rises = steps[changes]
    flickers = (np.diff(changes) <= 3) & (np.abs(rises[1:] + rises[:-1]) <= 1e-6 * abs(rises[1:]))
    return bool(flickers.sum() >= 3)


def of_flat(data: Floats) -> Sigma:
    """Flat data are coarsely rounded, or noisy only in places, or else exact."""
    steps = np.abs(np.diff(data))
    if is_coarse(data):
        resolution = np.median(steps[steps > 0])
        warn(
            "Most neighbouring values of the response are equal, as if rounded to "
            f"{resolution:.3g}, so a median of differences would miss the noise. It is taken as "
            "white, with a sigma from their mean square and the rounding. Pass sigma= if you know "
            "it, or family= for counts."
        )
        scatter = np.sqrt(np.mean(np.minimum(steps, 5 * resolution) ** 2) / 2)
        return Sigma(float(max(scatter, resolution / np.sqrt(12))), ROUNDED)
    is_moving = np.convolve(steps > 0, np.ones(_ORDER), "valid") == _ORDER
    if is_moving.sum() >= 8:
        value = float(mad(differences(data, Points(np.arange(float(len(data)))))[is_moving]))
        if value > _ROUNDING * np.ptp(data):
            return Sigma(value, PARTLY_FLAT)
    return Sigma(0.0, "the data are free of noise")


def shows_no_noise(data: Floats, points: Points, noise: str) -> bool:
    """Whether the data are too flat for a noise model to be estimated from them."""
    if not is_flat(data, np.array(from_differences(data, points).value)):
        return False
    if is_coarse(data) or noise == "correlated":
        return True
    has_outliers = noise == "heavy" and lone_outliers(data) > 0
    return not has_outliers and of_flat(data).value == 0


def lone_outliers(scores: Floats) -> int:
    """How many values stand far beyond both neighbours, as no jump does."""
    sigma = mad(differences(scores, Points(np.arange(float(len(scores)))), order=2))
    before, here, after = scores[:-2], scores[1:-1], scores[2:]
    beyond = np.maximum(here - np.maximum(before, after), np.minimum(before, after) - here)
    return int(np.sum(beyond > max(OUTLIER * sigma, 1e-7 * np.ptp(scores))))


def running_median(
    values: Floats, reach: int = 2, mirror: Literal["reflect", "symmetric"] = "reflect"
) -> Floats:
    from scipy.ndimage import median_filter

    # Mirrored here: SciPy 1.15 corrupts memory when the window outreaches the array.
    padded = np.pad(values, reach, mode=mirror)
    return median_filter(padded, 2 * reach + 1)[reach : reach + len(values)]
