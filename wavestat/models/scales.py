"""The model of some series by scale."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wavestat.core.errors import InputError, warn
from wavestat.core.options import check_scales
from wavestat.core.scales.fit import fit_scales
from wavestat.core.wavelets.taps import check_wavelet
from wavestat.formula.model_frame import ModelFrame
from wavestat.formula.syntax import Syntax
from wavestat.models.base import Model, refuses_unknown
from wavestat.progress import progress_bar
from wavestat.results.scales import ScalesResults, variable_names
from wavestat.results.scales_time import check_fs, clock_of


class WaveletScales(Model):
    """The variance, correlations and slopes of regular series, at each scale of time.

    Parameters
    ----------
    formula : str
        The series, as in ``"~ a + b"``; or, for slopes, ``"y ~ a + b"``.
    data : DataFrame, dict or xarray Dataset, optional
        It may be given to `fit` instead.
    along : str or array-like, optional
        The times, which move in equal steps but may have gaps. Dates with no weekends are working
        days. By default the rows are in order.
    fs : float, optional
        Rows per second. Tables and plots then speak in Hz, and periods and lags are in seconds.
    missing : {"drop", "raise"}
        A row with any missing value becomes a gap in every series, or an error.
    subset : str or array-like of bool, optional
        The rows to use.

    Examples
    --------
    >>> import wavestat as ws
    >>> fit = ws.WaveletScales("~ sunspots", ws.datasets.load("sunspots"), along="year").fit()
    >>> fit.variance().nlargest(1, "share").period.item()
    '8 to 16 units of year'
    """

    _fs: float | None = None  # a model pickled by an earlier release has none of its own

    def __init__(
        self,
        formula: str,
        data: Any = None,
        *,
        along: Any = None,
        fs: float | None = None,
        missing: str = "drop",
        subset: Any = None,
    ) -> None:
        self._fs = check_fs(fs)
        super().__init__(formula, data, missing=missing, subset=subset, along=along)

    def _check_formula(self, syntax: Syntax) -> None:
        others = syntax.smooths, syntax.curves, syntax.offsets, syntax.random, syntax.response_curve
        if any(others) or not syntax.linear or len(syntax.response) > 1:
            raise InputError(
                'WaveletScales takes plain series, as in "~ a + b" or "y ~ a + b". Name their '
                "times with along=."
            )

    def _bind(self, data: Any) -> ModelFrame:
        design = super()._bind(data)
        for name in design.factors():
            raise InputError(
                f"{name!r} is a factor, and a series needs numbers. To analyse one group, pass "
                "subset=."
            )
        for name, values in zip(variable_names(design), _values(design), strict=True):
            if np.ptp(values) == 0:
                raise InputError(
                    f"{name!r} is constant, so it has no variance at any scale. Leave it out."
                )
        return design

    @refuses_unknown
    def fit(
        self,
        data: Any = None,
        *,
        wavelet: str = "sym4",
        scales: int | None = None,
        progress: bool = True,
    ) -> ScalesResults:
        """Split each series by scale.

        Parameters
        ----------
        data : DataFrame, dict or xarray Dataset, optional
            In place of the data that the model was built with.
        wavelet : str
            "sym4" is waveslim's "la8", and ignores a cubic trend. A shorter one, such as "db2" or
            "haar", reaches coarser scales and loses less to gaps, but leaks more between scales.
        scales : int, optional
            How many. Scale j has the periods from 2^j to 2^(j + 1) steps. By default, as many as
            the series can estimate.
        progress : bool
            Show a progress bar when later work, such as a test, takes over two seconds.
        """
        design = self._design_for(data)
        clock, has_response = clock_of(design, self._fs), bool(design.code.response)
        is_dated = clock.times.dtype.kind in "mM" or isinstance(clock.times, pd.PeriodIndex)
        if is_dated and not clock.times.dropna().is_monotonic_increasing:
            warn(
                "The rows are taken in their order, but the times in their index do not increase. "
                "Sort them with .sort_index(), or name the times with along=."
            )
        settings = check_wavelet(wavelet), check_scales(scales), has_response, self._fs
        values = _values(design)[:, clock.order]
        record = fit_scales(values, clock.steps, *settings, progress_bar(progress))
        results = ScalesResults(design, record)
        results._progress = progress
        return results


def _values(design: ModelFrame) -> np.ndarray:
    return np.vstack([*map(design.numbers, design.code.response), design.fitted.x])
