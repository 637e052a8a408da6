"""The peaks that many spectra have in common."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wavestat.core.arrays import Floats
from wavestat.core.errors import InputError, unknown
from wavestat.core.families import Family
from wavestat.core.peaks.many import common_peaks
from wavestat.core.points import check_size
from wavestat.formula.arrays import check_shape, floats
from wavestat.formula.axis import Axis
from wavestat.formula.columns import check_finite, clean
from wavestat.formula.source import is_from, shape_of
from wavestat.models.response import find_family
from wavestat.progress import progress_bar
from wavestat.results.base import check_alpha
from wavestat.results.peaks import peak_table, sign_of


@dataclass(frozen=True, eq=False)
class PeakAreas:
    """What `peak_areas` returns.

    Attributes
    ----------
    area, se : DataFrame
        A row for each spectrum, and the columns ``peak_1``, ``peak_2`` and so on.
    peaks : DataFrame
        The common peaks, as the mean spectrum shows them, with the columns of
        `SmoothResults.peaks`.

    Examples
    --------
    >>> import numpy as np, wavestat as ws
    >>> ws.peak_areas(np.zeros((3, 50)))
    <PeakAreas: 3 spectra, 0 peaks>
    """

    area: pd.DataFrame
    se: pd.DataFrame
    peaks: pd.DataFrame

    def __repr__(self) -> str:
        return f"<PeakAreas: {len(self.area)} spectra, {len(self.peaks)} peaks>"

    def to_frame(self) -> pd.DataFrame:
        """The areas, and then their standard errors as ``peak_1_se`` and so on."""
        return pd.concat([self.area, self.se.add_suffix("_se")], axis=1)


def peak_areas(
    y: Any,
    t: Any = None,
    *,
    dim: Hashable | None = None,
    axis: int | None = None,
    family: Any = "gaussian",
    alpha: float = 0.05,
    dips: bool = False,
    progress: bool = True,
) -> PeakAreas:
    """Each spectrum's area in one common set of peaks, with standard errors.

    The peaks are those of the mean spectrum, and any that a single spectrum shows clearly. Each
    spectrum has its own baseline and noise, so a peak that it lacks gets an area near zero.

    Parameters
    ----------
    y : 2-D array, DataFrame or DataArray
        A spectrum in each row. They must be aligned. Missing values are bridged, which widens the
        standard error, but an area is NaN if the whole top of its peak is missing.
    t : array-like, optional
        The place of each value. By default its label, if the labels are numbers or times, and
        otherwise 0, 1, 2 and so on.
    dim, axis : optional
        The dimension of a DataArray, or the axis, along which a spectrum runs; by default the last.
    family : str
        Such as "poisson" for counts.
    alpha, dips
        As for `SmoothResults.peaks`. `alpha` is for all the spectra together.
    progress : bool
        Show a progress bar if the work passes two seconds.

    Examples
    --------
    >>> import numpy as np, wavestat as ws
    >>> line = np.exp(-(((np.arange(200) - 80) / 4) ** 2))
    >>> spectra = np.outer([0, 10, 20], line) + np.random.default_rng(0).normal(0, 0.1, (3, 200))
    >>> (ws.peak_areas(spectra).area.peak_1 / line.sum()).round().abs().tolist()
    [0.0, 10.0, 20.0]
    """
    curves, index, labels = _spectra(y, dim, axis)
    places = _places(labels, t)
    line = Axis.of(str(places.name or "t"), places)
    numbers = line.numbers(places)
    order, family = np.argsort(numbers), find_family(family)
    _check(curves, index, family)
    options = family, sign_of(dips), check_alpha(alpha), progress_bar(progress)
    found = common_peaks(numbers[order], curves[:, order], *options)
    peaks = peak_table(found.table, line)
    names = [f"peak_{number}" for number in peaks.index]
    area, se = (pd.DataFrame(values / line.unit, index, names) for values in (found.area, found.se))
    return PeakAreas(area, se, peaks)


def _spectra(y: Any, dim: Hashable | None, axis: int | None) -> tuple[Floats, pd.Index, pd.Index]:
    """A spectrum in each row, with the labels of the rows and of the columns."""
    is_labelled = is_from(y, "xarray", "DataArray")
    if dim is not None:
        if not is_labelled or axis is not None:
            raise InputError("dim= names a dimension of a DataArray. Otherwise pass axis= alone.")
        if dim not in y.dims:
            raise unknown("dimension", dim, y.dims)
        axis = y.get_axis_num(dim)
    axis = -1 if axis is None else axis
    if len(shape := shape_of(y)) != 2 or not shape[0] * shape[1]:
        raise InputError(
            f"y must be a table with a spectrum in each row, and its shape is {tuple(shape)}. "
            "For one spectrum, use ws.gam('y ~ s(t)', data).peaks()."
        )
    check_shape(y, axis)
    labels = y.axes if isinstance(y, pd.DataFrame) else [pd.RangeIndex(size) for size in shape]
    labels = [y.get_index(name) for name in y.dims] if is_labelled else labels
    return np.moveaxis(floats(y), axis, -1), labels[axis % 2 - 1], labels[axis]


def _places(labels: pd.Index, t: Any) -> pd.Series:
    if t is not None and np.shape(t) != labels.shape:
        raise InputError(
            f"t has the shape {np.shape(t)}, and each spectrum has {len(labels)} values. Give one "
            "place for each, or pass axis=0 if the spectra are columns."
        )
    if t is None and labels.dtype.kind not in "iufmM":  # as the header of a CSV file gives them
        numbers = pd.to_numeric(labels.to_flat_index().astype(str), errors="coerce")
        labels = pd.RangeIndex(len(labels)) if numbers.hasnans else numbers
    places = clean("t", pd.Series(labels if t is None else t).reset_index(drop=True))
    if places.hasnans or not places.is_unique:
        raise InputError("t has a missing or repeated value. Drop or average those columns.")
    return places


def _check(curves: Floats, index: pd.Index, family: Family) -> None:
    check_finite("y", curves, allow_missing=True)
    for name, curve in zip(index, curves, strict=True):
        seen = curve[~np.isnan(curve)]
        check_size(len(seen), f"the spectrum {name!r}")
        for fault in family.faults(seen, None):
            if fault.rows.any():
                raise InputError(f"The spectrum {name!r} has {fault.what}. {fault.remedy}")
        if family.has_totals and family.scale_rule != "free" and np.any(seen % 1):
            raise InputError(
                f"The spectrum {name!r} has proportions, and their numbers of trials are not "
                'known. Pass family="quasibinomial", which estimates their noise.'
            )
