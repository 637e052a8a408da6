"""Smoothing without a formula."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from wavestat.core.additive.unmodelled import smooth_many
from wavestat.core.arrays import Floats
from wavestat.core.errors import InputError, unknown
from wavestat.core.families import Family
from wavestat.core.options import get_rule, is_number, resolve
from wavestat.core.points import FEWEST_POINTS, Points, check_size
from wavestat.core.shrinkage.custom_rules import from_diffusivity
from wavestat.core.shrinkage.diffusion import diffusion_steps
from wavestat.core.shrinkage.rules import Rule
from wavestat.core.smoothing.images import sigma_of, smooth_image
from wavestat.formula.arrays import map_curves, map_images
from wavestat.formula.columns import check_finite
from wavestat.formula.source import is_from
from wavestat.models.response import find_family
from wavestat.progress import busy, progress_bar


def denoise(
    y: Any,
    dim: Hashable | None = None,
    axis: int | tuple[int, int] | None = None,
    *,
    family: Any = "gaussian",
    progress: bool = True,
    **options: Any,
) -> Any:
    """Smooth one curve or many, each with its own sigma.

    The noise is taken to be white, so whatever stands above it is kept, even a spike of one value.
    For a series with outliers, correlation or a changing variance, pass ``noise="auto"``, which
    fits each curve as ``gam("y ~ s(t)")`` does.

    Parameters
    ----------
    y : array, Series, DataFrame or DataArray
        The result is of the same kind. A dask array stays lazy. An index or coordinate of times,
        or of distinct numbers in order, serves as t. A missing value stays missing, and its gap
        in t is kept.
    dim : str or pair, optional
        The dimension of a DataArray to smooth along. With two, it is smoothed as a picture: its
        cells are taken as equal, its missing ones are filled, and the only option is ``sigma``.
    axis : int or pair, optional
        The axis to smooth along, if `dim` is not given. By default the last, but a table with
        times down its rows and names across its columns is smoothed along the times.
    family : str or statsmodels family
        As for `gam`, such as "poisson" for counts. The result is the mean.
    progress : bool
        Show a progress bar if the work passes two seconds.
    **options
        ``noise sigma rule threshold by_level fdr wavelet invariant boundary j0 design cdf``, as for
        `WaveletRegression.fit`.

    Examples
    --------
    >>> import wavestat as ws
    >>> data = ws.signals.simulate("doppler", 1024, snr=5, seed=0)
    >>> error = ws.denoise(data.y) - data.truth
    >>> bool(error.std() < 0.35 * (data.y - data.truth).std())
    True
    """
    if isinstance(axis, tuple | list) or (
        isinstance(dim, tuple | list) and dim not in getattr(y, "dims", ())
    ):
        named = options.keys() | ({"family"} if not find_family(family).is_linear else set())
        for name in named - {"sigma"}:
            raise InputError(f"A picture takes the option sigma= alone, and not {name}=.")
        with busy(progress, "Pictures"):
            return map_images(partial(_denoise_image, resolve(options).sigma), y, dim, axis)
    is_lazy = is_from(y, "dask.array", "Array") or getattr(y, "chunks", None) is not None
    options = options if options.get("noise") is not None else options | {"noise": "white"}
    resolve(options)  # so that a bad option fails now, and not when a lazy result is computed
    return map_curves(
        partial(_denoise, find_family(family), options, progress and not is_lazy), y, dim, axis
    )


def _denoise_image(sigma: float | None, image: Floats) -> Floats:
    weights, means = 1.0 * ~np.isnan(image), np.nan_to_num(image)
    if not weights.any():
        return image
    if min(image.shape) < FEWEST_POINTS or (sigma := sigma or sigma_of(means, weights)) is None:
        raise InputError(
            f"A picture needs {FEWEST_POINTS} cells on each side, and enough blocks of four to "
            "show its noise. Pass sigma=, or fit the cells that it has with ws.gam('y ~ s(u, v)')."
        )
    return smooth_image(means, weights, sigma, (False, False)).values


def _denoise(
    family: Family, given: dict[str, Any], progress: bool, curves: Floats, t: Floats | None
) -> Floats:
    options, length = resolve(given), curves.shape[1]
    check_size(length, "y")
    seen = curves[~np.isnan(curves)] if not family.is_linear else np.zeros(0)
    for rows, what, remedy in family.faults(seen, None):
        if rows.any():
            raise InputError(f"y has {what}, {seen[rows][0]:g}. {remedy}")
    points = Points(np.arange(length, dtype=float)) if t is None else Points.of(t)
    has_gaps = np.isnan(curves.sum(axis=1))
    if not has_gaps.any():
        return smooth_many(curves, points, family, options, progress_bar(progress))
    smoothed = np.full(curves.shape, np.nan)
    smoothed[~has_gaps] = smooth_many(
        curves[~has_gaps], points, family, options, progress_bar(progress)
    )
    for row in progress_bar(progress)(np.flatnonzero(has_gaps), "Curves with gaps"):
        present = ~np.isnan(curves[row])
        if present.any():
            own = Points.of(points.at_rows(points.t)[present])
            smoothed[row, present] = smooth_many(
                curves[row, present][None], own, family, options, progress_bar(False)
            )
    return smoothed


def diffuse(
    y: Any,
    diffusivity: str | Rule | Callable[..., Any],
    lam: float,
    steps: int = 1,
    *,
    dt: float = 0.25,
    boundary: str = "reflect",
    dim: Hashable | None = None,
    axis: int | None = None,
) -> Any:
    """The explicit nonlinear diffusion filter, on equally spaced values.

    Each step adds ``dt`` times the change in ``d * g(abs(d))``, where d is the difference between
    neighbours. With ``dt=0.25``, one step equals one level of invariant Haar shrinkage.

    Parameters
    ----------
    y : array, Series, DataFrame or DataArray
    diffusivity : str, Rule or callable
        A term-by-term rule, by name or as an object, or a function ``g(x, lam)``.
    lam : float
        The diffusivity's parameter, in the units of y.
    steps : int
    dt : float
        The time step; at most 0.5, past which the scheme is unstable.
    boundary : {"reflect", "periodic"}
    dim, axis
        As for `denoise`.

    Examples
    --------
    >>> import wavestat as ws
    >>> ws.diffuse([0.0, 0.4, 0.0, 5.0, 5.0], "hard", lam=1.0)
    array([0.1, 0.2, 0.1, 5. , 5. ])
    """
    rule = get_rule(diffusivity) if isinstance(diffusivity, str) else diffusivity
    rule = from_diffusivity(rule) if callable(rule) else rule
    if not isinstance(rule, Rule):
        raise InputError("diffusivity must be a term-by-term rule or a function g(x, lam).")
    if boundary not in ("reflect", "periodic"):
        raise unknown("boundary", boundary, ("reflect", "periodic"))
    if not (isinstance(steps, Integral) and steps >= 0):
        raise InputError(f"steps must be a whole number, zero or more, not {steps!r}.")
    if not (is_number(dt) and 0 < dt <= 0.5):
        raise InputError(f"dt must be above 0 and at most 0.5, for stability, not {dt!r}.")
    if not (is_number(lam) and lam >= 0):
        raise InputError(f"lam must be a number, zero or more, not {lam!r}.")
    g = partial(rule.diffusivity, lam=lam)

    def run(curves: Floats, t: Floats | None) -> Floats:
        check_finite("y", curves)
        return diffusion_steps(curves.copy(), g, steps, dt, boundary == "periodic")

    return map_curves(run, y, dim, axis)
