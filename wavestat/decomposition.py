"""The labelled wavelet transforms, their inverses, and the Besov norm."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pywt

from wavestat.core.arrays import Floats
from wavestat.core.errors import InputError, warn
from wavestat.core.options import check_scales, resolve
from wavestat.core.wavelets.basis import count_levels
from wavestat.core.wavelets.modwt import Modwt
from wavestat.core.wavelets.taps import check_wavelet
from wavestat.core.wavelets.transform import Transform
from wavestat.formula.arrays import positions
from wavestat.formula.axis import Axis
from wavestat.formula.columns import check_finite, clean
from wavestat.formula.many_curves import Curves
from wavestat.formula.source import is_from
from wavestat.results.coefficients import located, ragged
from wavestat.results.scales_time import with_smooth

if TYPE_CHECKING:
    import xarray as xr


def dwt(
    y: Any,
    wavelet: str = "sym8",
    j0: int = 0,
    *,
    axis: int | None = None,
    dim: Hashable | None = None,
) -> xr.DataArray:
    """The periodic discrete wavelet transform of each curve, by (level, position).

    Level j holds the 2^j details, from `j0` up. The 2^j0 scaling coefficients come first, in the
    row labelled ``j0 - 1``. For a length that is a power of two the transform is orthogonal;
    otherwise an odd level repeats its last value, and levels are shorter.

    Parameters
    ----------
    y : array, Series, DataFrame or DataArray
        Equally spaced values. Their index gives the coordinate ``location``.
    wavelet : str
    j0 : int
    axis : int, optional
    dim : str, optional
        Along which the curves run, as for `denoise`. Other dimensions are kept, and come first.

    Examples
    --------
    >>> import wavestat as ws
    >>> coefs = ws.dwt([4.0, 2.0, 5.0, 5.0], "haar")
    >>> coefs.to_pandas().round(3)
    position      0    1
    level
    -1        8.000  NaN
     0       -2.000  NaN
     1        1.414  0.0
    >>> ws.idwt(coefs).round(3)
    array([4., 2., 5., 5.])
    """
    from wavestat.results.scales_netcdf import writable

    curves = Curves.of(y, axis, dim)
    if fault := curves.unevenness():
        warn(fault)
    low = curves.values
    check_wavelet(wavelet)
    n, j0 = low.shape[-1], resolve({"j0": j0}).j0 or 0
    depth = count_levels(n) - j0
    if n < 2 or depth < 1:
        fewest = 2**j0 + 1 if j0 < 64 else f"2^{j0}"
        raise InputError(f"dwt() with j0={j0} needs a minimum of {fewest} values, and y has {n}.")
    curves.check_result((depth + 1) * -(-n // 2))
    bands = []
    for _ in range(depth):
        low, high = pywt.dwt(low, wavelet, "periodization")
        bands.append(high)
    bands.append(low)
    scale, t = Axis("index", None), np.arange(float(n))
    if (labelled := positions(curves.times)) is not None:
        scale, t = Axis.of("index", clean("index", pd.Series(curves.times))), labelled
    offset = Transform(wavelet, n, depth).offset
    ranks = [
        (offset(k) + 2 ** min(k + 1, depth) * np.arange(band.shape[-1]) + 0.5) % n - 0.5
        for k, band in enumerate(bands)
    ]
    locations = ragged([np.interp(rank, np.arange(n), t) for rank in ranks[::-1]])
    like = located(locations, range(j0 - 1, j0 + depth), locations, scale, "coefs")
    coefs = curves.labelled(ragged(bands[::-1]), like.dims, like.coords)
    # As coordinates these survive arithmetic on the coefficients, which attributes may not.
    return writable(coefs.assign_coords(wavelet=wavelet, length=n, j0=j0))


def idwt(coefs: xr.DataArray) -> Floats:
    """The curve whose transform is `coefs`: what `dwt` returned, with values changed at will.

    Of several curves, each runs along the last axis.

    Examples
    --------
    >>> import wavestat as ws
    >>> y = ws.signals.simulate("blocks", 64, seed=0).y.to_numpy()
    >>> bool(abs(ws.idwt(ws.dwt(y)) - y).max() < 1e-8)
    True
    """
    low, *details = _rows(coefs)
    wavelet = coefs["wavelet"].item()
    for high in details:
        low = pywt.idwt(low[..., : high.shape[-1]], high, wavelet, "periodization")
    return low[..., : int(coefs["length"])]


def modwt(
    y: Any,
    wavelet: str = "sym4",
    scales: int | None = None,
    *,
    axis: int | None = None,
    dim: Hashable | None = None,
) -> xr.DataArray:
    """The maximal overlap transform of series of any length, by (scale, time).

    Scale 1 is the finest, and the last, "smooth", has the scaling coefficients. Each is aligned in
    time, and together they keep the series' energy. The series is closed into a circle; the
    coordinate ``wraps`` marks the coefficients that reach round it.

    Parameters
    ----------
    y : array, Series, DataFrame or DataArray
        Equally spaced values. Their index gives the coordinate ``time``.
    wavelet : str
    scales : int, optional
        By default, as many as have a coefficient that does not wrap.
    axis : int, optional
    dim : str, optional
        Along which the curves run, as for `denoise`. Other dimensions are kept, and come first.

    Examples
    --------
    >>> import wavestat as ws
    >>> ws.modwt([4.0, 2.0, 5.0, 7.0], "haar", 1).values.round(3)
    array([[-1.5, -1. ,  1.5,  1. ],
           [ 5.5,  3. ,  3.5,  6. ]])
    """
    from wavestat.results.scales_netcdf import writable

    curves = Curves.of(y, axis, dim)
    if fault := curves.unevenness():
        warn(fault)
    n, width = curves.values.shape[-1], Modwt(check_wavelet(wavelet), 1).width
    most = n.bit_length() - 1
    count = check_scales(scales) or max(sum(width(j + 1) <= n for j in range(most)), 1)
    if count > most:
        raise InputError(f"{n} values have {most} scales at most. Pass more, or fewer scales.")
    curves.check_result((count + 1) * n)
    transform, wraps = Modwt(wavelet, count), np.empty((count + 1, n), bool)
    for row, scale in enumerate([*range(1, count + 1), count]):
        wraps[row] = np.roll(np.arange(n) < width(scale) - 1, -transform.delay(scale, row == count))
    coords = {"scale": pd.Index([*range(1, count + 1), "smooth"]), "time": curves.time_coord}
    coefs = curves.labelled(transform.circular(curves.values), list(coords), coords)
    marks = list(coords), wraps
    return writable(with_smooth(coefs.assign_coords(wavelet=wavelet, length=n, wraps=marks)))


def imodwt(coefs: xr.DataArray) -> Floats:
    """The series whose transform is `coefs`: what `modwt` returned, with values changed at will.

    Of several curves, each runs along the last axis.

    Examples
    --------
    >>> import wavestat as ws
    >>> ws.imodwt(ws.modwt([4.0, 2.0, 5.0, 5.0, 1.0], "haar")).round(3)
    array([4., 2., 5., 5., 1.])
    """
    if not is_from(coefs, "xarray", "DataArray") or not {"wavelet", "wraps"} <= set(coefs.coords):
        raise InputError("Pass the DataArray that ws.modwt returned.")
    scales = [str(scale) for scale in np.ravel(coefs["scale"])]  # as netCDF gives them back
    is_whole = len(scales) > 1 and scales == [*map(str, range(1, len(scales))), "smooth"]
    if not is_whole or coefs.sizes.get("time") != coefs["length"]:
        raise InputError("Some scales or times are missing. Set them to zero instead.")
    table = coefs.transpose(..., "scale", "time").to_numpy()
    check_finite("coefs", table)
    return Modwt(coefs["wavelet"].item(), len(scales) - 1).inverse(table)


def besov_norm(coefs: Any, s: float, p: float = 2.0, q: float = 2.0) -> float:
    """The Besov sequence norm of a transform.

    It is the p-norm of the scaling coefficients, plus the q-norm over levels j of
    ``2**(j * (s + 1/2 - 1/p))`` times the p-norm of level j. Divide by the square root of the
    length for the norm of the function on [0, 1] that the values sample.

    Parameters
    ----------
    coefs : DataArray
        From `dwt`.
    s : float
        The smoothness.
    p, q : float
        From 1 to infinity.

    Examples
    --------
    >>> import wavestat as ws
    >>> round(ws.besov_norm(ws.dwt([4.0, 2.0, 5.0, 5.0], "haar"), s=1, p=2, q=1), 3)
    12.828
    """
    if not (p >= 1 and q >= 1 and np.isfinite(s)):
        raise InputError(
            f"A Besov norm needs a finite s, and p and q of 1 or more, not {(s, p, q)}."
        )
    scaling, *details = _rows(coefs)
    if scaling.ndim > 1:
        raise InputError("besov_norm() takes one curve's coefficients. Pick one with .isel().")
    levels = int(coefs["j0"]) + np.arange(len(details))
    sizes = 2.0 ** (levels * (s + 0.5 - 1 / p)) * [np.linalg.norm(row, p) for row in details]
    return float(np.linalg.norm(scaling, p) + np.linalg.norm(sizes, q))


def _rows(coefs: Any) -> list[Floats]:
    """The scaling coefficients, then the details from the coarsest."""
    if not is_from(coefs, "xarray", "DataArray") or not {"wavelet", "length", "j0"} <= set(
        coefs.coords
    ):
        raise InputError(
            "Pass the DataArray that ws.dwt returned. For a fit's curve, use predict()."
        )
    n, j0 = int(coefs["length"]), int(coefs["j0"])
    depth = count_levels(n) - j0
    counts = [-(-n // 2**step) for step in (depth, *range(depth, 0, -1))]
    if (coefs.sizes.get("level"), coefs.sizes.get("position")) != (depth + 1, counts[-1]):
        raise InputError(
            "Some levels or positions are missing. Set them to zero instead of dropping them."
        )
    table = coefs.sortby(["level", "position"]).transpose("level", ..., "position").to_numpy()
    rows = [
        np.array(row[..., :count], dtype=float) for row, count in zip(table, counts, strict=True)
    ]
    if not all(np.isfinite(row).all() for row in rows):
        raise InputError("Some coefficients are NaN or infinite. To remove one, set it to zero.")
    return rows
