"""The covariance of the random effects, relative to the noise and shared by all points.

It only weights the curves. Standard errors and tests do not rely on its being right.
"""

from __future__ import annotations

import warnings

import numpy as np
from scipy.optimize import minimize

from wavestat.core.arrays import Floats, Ints
from wavestat.core.functional.sums import Sums, times, transposed

_POINTS = 64  # spread along the curve; more would change the weights too little to matter
_LARGEST_ROOT = 1e3  # a variance ratio of 1e6: the weights have settled, and ten digits are left
_FLOOR = 1e-10  # of a variance, relative to its total; below it is rounding error


def covariance_root(x: Floats, z: Floats, y: Floats, units: Ints) -> Floats:
    """Maximise the sum over points of the restricted likelihood, each with a noise of its own.

    With P the matrix that takes y to its weighted residuals, and D = root root', a point has

        deviance = log |V| + log |x' V^-1 x| + (n - p) log y'Py,
        gradient in D = sum over units of z'Pz - (n - p) z'Py y'Pz / y'Py.

    `x` has orthonormal columns, those of `z` have a mean square of 1, and `y` is centred.
    """
    width, size = x.shape[1], z.shape[1]
    spare = np.sum(~np.isnan(y), axis=0) - width
    usable = np.flatnonzero((spare > 0) & (np.nansum(np.abs(y), axis=0) > 0))
    if not len(usable):
        return np.zeros((size, size))
    chosen = usable[np.linspace(0, len(usable) - 1, min(len(usable), _POINTS)).astype(int)]
    y, spare = y[:, chosen], spare[chosen]
    plain = Sums.of(np.hstack([x, z]), y / np.sqrt(np.nansum(y**2, axis=0)), units)
    lower = np.tril_indices(size)

    def unpack(values: Floats) -> Floats:
        root = np.zeros((size, size))
        root[lower] = np.sinh(values)  # linear near 0 and logarithmic far from it
        return root

    def deviance(values: Floats) -> tuple[float, Floats]:
        root = unpack(values)
        sums, log_v = plain.weighted(root)
        # The floor keeps a point at which a coefficient has no data from being singular.
        information = sums.cc[..., :width, :width].sum(axis=1) + _FLOOR**1.5 * np.eye(width)
        inverse, xy = np.linalg.inv(information), sums.cy[..., :width].sum(axis=1)
        beta = np.einsum("...ij,...j->...i", inverse, xy)
        left = np.maximum(sums.yy - np.sum(beta * xy, axis=1), 0) + _FLOOR
        zx = sums.cc[..., width:, :width]
        zpy = sums.cy[..., width:] - times(zx, np.repeat(beta[:, None], zx.shape[1], axis=1))
        zpz = sums.cc[..., width:, width:] - zx @ inverse[:, None] @ transposed(zx)
        scaled = (zpy * np.sqrt(spare / left / len(left))[:, None, None]).reshape(-1, size)
        gradient = zpz.sum(axis=1).mean(axis=0) - scaled.T @ scaled
        value = np.mean(log_v + np.linalg.slogdet(information)[1] + spare * np.log(left))
        return float(value), 2 * (gradient @ root)[lower] * np.cosh(values)

    # A column of zeros in the root is a stationary point, so start away from it.
    start, bound = np.arcsinh(np.eye(size)[lower]), np.arcsinh(_LARGEST_ROOT)
    with warnings.catch_warnings():
        # SciPy 1.15 steps past a bound by a rounding error, steps back, and says so.
        warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
        found = minimize(
            deviance,
            start,
            jac=True,
            method="SLSQP",
            bounds=[(-bound, bound)] * len(start),
            options={"ftol": 1e-9, "maxiter": 200},
        )
    return unpack(found.x)
