"""The transforms that resolve frequency finely: the continuous one, and wavelet packets."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pywt

from wavestat.core.errors import InputError
from wavestat.core.options import is_number
from wavestat.core.scales import morlet
from wavestat.core.wavelets.taps import check_wavelet
from wavestat.formula.many_curves import Curves
from wavestat.results.scales_power import period_coords, periods_for
from wavestat.results.scales_time import check_fs, check_rate

if TYPE_CHECKING:
    import xarray as xr


def cwt(
    y: Any,
    periods: tuple[float, float] | None = None,
    *,
    fs: float | None = None,
    axis: int | None = None,
    dim: Hashable | None = None,
) -> xr.DataArray:
    """The continuous transform of each curve in Morlet's wavelet, by (period, time).

    It is complex. Its squared modulus is the power: at its own period, a cycle's variance. Each
    curve loses its mean, and has zeros beyond its ends; the coordinate ``cone`` is the longest
    period that those do not disturb. For calendars, gaps and tests, see `ScalesResults.power`.

    Parameters
    ----------
    y : array, Series, DataFrame or DataArray
        Equally spaced values. Their index gives the coordinate ``time``.
    periods : (float, float), optional
        The shortest and the longest, in rows; between them there are twelve to an octave.
    fs : float, optional
        Rows per second. Periods are then in seconds, and the coordinate ``frequency`` in Hz.
    axis : int, optional
    dim : str, optional
        Along which the curves run, as for `denoise`. Other dimensions are kept, and come first.

    Examples
    --------
    >>> import numpy as np
    >>> import wavestat as ws
    >>> power = abs(ws.cwt(2 * np.sin(2 * np.pi * np.arange(200) / 16))) ** 2
    >>> power.sel(time=100).idxmax().item(), round(power.sel(time=100).max().item(), 1)
    (16.0, 2.0)
    """
    from wavestat.results.scales_netcdf import writable

    curves, fs = _at_equal_steps(y, axis, dim, fs)
    *others, n = curves.values.shape
    step, unit = (1.0, "rows") if fs is None else (1 / fs, "seconds")
    rows = curves.values.reshape(-1, n)
    grid = periods_for(n, step, unit, periods, len(rows))
    coords = {
        **period_coords(grid * step, unit, fs is not None),
        "time": curves.time_coord,
        "cone": ("time", morlet.cone(n) * step),
    }
    coefs = morlet.cwt(rows, grid).reshape(*others, -1, n)
    return writable(curves.labelled(coefs, ("period", "time"), coords))


def packets(
    y: Any,
    wavelet: str = "sym8",
    level: int | None = None,
    *,
    fs: float | None = None,
    axis: int | None = None,
    dim: Hashable | None = None,
) -> xr.DataArray:
    """The periodic wavelet packet transform of each curve, by (band, position).

    The bands are equally wide, and in order of frequency. The coordinate ``frequency`` has their
    centres, in cycles per row. If 2^level divides the length, the transform is orthogonal.

    Parameters
    ----------
    y : array, Series, DataFrame or DataArray
        Equally spaced values.
    wavelet : str
    level : int, optional
        There are 2^level bands. By default, about as many as there are positions in each.
    fs : float, optional
        Rows per second, so that frequencies are in Hz.
    axis : int, optional
    dim : str, optional
        Along which the curves run, as for `denoise`. Other dimensions are kept, and come first.

    Examples
    --------
    >>> import numpy as np
    >>> import wavestat as ws
    >>> coefs = ws.packets(np.sin(2 * np.pi * 220 * np.arange(512) / 1000), level=3, fs=1000)
    >>> coefs.frequency[(coefs**2).sum("position").argmax("band")].item()
    218.75
    """
    from wavestat.results.scales_netcdf import writable

    curves, fs = _at_equal_steps(y, axis, dim, fs)
    check_wavelet(wavelet)
    n = curves.values.shape[-1]
    most = n.bit_length() - 1
    level = max(most // 2, 1) if level is None else level
    if not (is_number(level) and level in range(1, most + 1)):
        raise InputError(
            f"With {n} values, level is a whole number from 1 to {most}, not {level!r}."
        )
    bands = curves.values[..., None, :]
    for _ in range(int(level)):
        halves = np.stack(pywt.dwt(bands, wavelet, "periodization"), axis=-2)
        # Keeping every other value mirrors the frequencies of each odd band.
        halves[..., 1::2, :, :] = halves[..., 1::2, ::-1, :].copy()
        bands = halves.reshape(*halves.shape[:-3], -1, halves.shape[-1])
    numbers = np.arange(bands.shape[-2])
    centres = (numbers + 0.5) / (2 * len(numbers)) * (fs or 1)
    coords = {
        "band": numbers,
        "position": np.arange(bands.shape[-1]),
        "frequency": ("band", centres, {"units": "cycles per row" if fs is None else "Hz"}),
        "wavelet": wavelet,
    }
    return writable(curves.labelled(bands, ("band", "position"), coords))


def _at_equal_steps(
    y: Any, axis: int | None, dim: Hashable | None, fs: Any
) -> tuple[Curves, float | None]:
    curves, fs = Curves.of(y, axis, dim), check_fs(fs)
    if fault := curves.unevenness():
        raise InputError(fault)
    check_rate(fs, curves.times, len(curves.times) - 1)
    return curves, fs
