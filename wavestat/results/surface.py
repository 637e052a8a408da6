"""The results for one surface."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wavestat.core.arrays import Floats
from wavestat.core.covariates import TermValues
from wavestat.core.errors import InputError, unknown, warn
from wavestat.core.inference.bands import surface_band
from wavestat.core.inference.fitted import Fitted
from wavestat.core.smoothing.images import WAVELETS, Transform
from wavestat.core.terms.sheets import on_cells
from wavestat.core.terms.tensor_spline import Margin
from wavestat.formula.source import Source
from wavestat.results.base import check_alpha
from wavestat.results.labelled import NamedSheet

if TYPE_CHECKING:
    import xarray as xr

_FEWEST_PIXELS, _MOST_PIXELS = 100, 400  # on a side of a map
_FAR = 0.1  # of the range, as in mgcv's too.far
_TAKEN = ("level", "orientation", "both", "coefs")


class SurfaceResults:
    """One fitted surface, centred and on the scale of the link: an entry of ``fit.smooths``.

    Attributes
    ----------
    label : str
        Its name in the summary, such as ``te(x, z)`` or ``s(x, y):g[a]``.

    Examples
    --------
    >>> import wavestat as ws
    >>> fit = ws.gam("bikers ~ te(temp, hum)", ws.datasets.load("bikes"))
    >>> fit.smooths["te(temp, hum)"].band({"temp": [0.3, 0.6], "hum": [0.5, 0.5]}).shape
    (2, 4)
    """

    rule = "bayes"
    """The default is the only rule for a surface."""

    def __init__(self, named: NamedSheet, fitted: Fitted) -> None:
        # The formula's code is not needed here, and only a whole fit can store it.
        named = named._replace(term=replace(named.term, codes=[]))
        self.label, self._named, self._fitted = named.label, named, fitted
        self._sheet, self._margins = named.surface.sheets[named.level], named.surface.margins
        self._axes = [margin.axis for margin in named.term.margins]
        self._names = [axis.name for axis in self._axes]
        if len(set(self._names)) == 1:  # a trend by its own season
            self._names[self._margins[1].is_cyclic] += "_phase"

    def __repr__(self) -> str:
        return f"<SurfaceResults {self.label}: edf {self.edf:.1f}>"

    @property
    def edf(self) -> float:
        """The effective degrees of freedom, without the one for its level."""
        return max(self._sheet.edf - 1, 0.0)

    @property
    def pvalue(self) -> float:
        """Of the test that the surface is zero."""
        return self._sheet.test().pvalue

    @property
    def wavelet(self) -> str:
        """The wavelet of `coefs`."""
        return WAVELETS[-1]

    @property
    def coefs(self) -> xr.DataArray:
        """The surface's invariant transform, by level, orientation, and each variable's cell.

        The finest level has the highest number. An orientation names the variable along which the
        surface changes, or "both". A variable with one of those names gets an underscore, as in
        ``level_``, and the season of ``te(date, date, period=(None, "year"))`` is ``date_phase``.
        """
        import xarray as xr

        one, other = self._margins
        values = on_cells(self._margins, self._sheet.coefs)
        values += 0 if self._sheet.detail is None else self._sheet.detail
        transform = Transform(values.shape, (one.is_cyclic, other.is_cyclic))
        top = (max(values.shape) - 1).bit_length()
        names = [name + "_" * (name in _TAKEN) for name in self._names]
        coords = {"level": np.arange(top - transform.levels, top), "orientation": [*names, "both"]}
        for k, (name, margin) in enumerate(zip(names, self._margins, strict=True)):
            coords[name] = self._labels(k, margin.centres).rename(name)
        coefs = transform.coefficients(values, self.wavelet)[::-1]
        return xr.DataArray(coefs, coords, list(coords), "coefs")

    def band(
        self, at: Any = None, *, alpha: float = 0.05, simultaneous: bool = False
    ) -> pd.DataFrame:
        """The surface with its pointwise band, in columns ``estimate se lower upper``.

        `at` is a data frame with a column for each variable; by default, the distinct places in
        the data. A surface has no `simultaneous` band.
        """
        if simultaneous:
            raise InputError(
                f"A simultaneous band is for a curve, and {self.label} is a surface. Leave out "
                "simultaneous= for its pointwise band."
            )
        if at is None:
            return self._band(np.unique(self._named.places, axis=1), alpha)
        source, margins = Source(at), self._named.term.margins
        for axis in self._axes:
            if axis.name not in source.names:
                raise InputError(f"at= needs a column {axis.name!r}, for {self.label}.")
        places = np.array([own.numbers(source.column(own.axis.name)) for own in margins])
        warn_beyond(self._named, places)
        return self._band(places, alpha)

    def plot(self, ax: Any = None, *, slices: Any = None, alpha: float = 0.05) -> Any:
        """Draw a filled contour map, which is grey far from the data. Returns the figure.

        With `slices`, draw curves with bands instead. It names the variable to hold still, at its
        10th, 50th and 90th centiles, or gives the values too: ``{"z": [1, 5]}``.
        """
        from wavestat.plots.surfaces import plot_map, plot_slices

        sides = [_side(*own) for own in zip(self._margins, self._named.places, strict=True)]
        if slices is not None:
            return plot_slices(self._slices(slices, sides, alpha), self.label, ax)
        places = np.reshape(np.meshgrid(*sides), (2, -1))
        values = self._named.surface.at(self._values(places))
        values = np.where(self._is_near(places), values, np.nan).reshape(len(sides[1]), -1)
        x, y = (self._labels(k, side) for k, side in enumerate(sides))
        return plot_map(pd.DataFrame(values, y, x), self.label, self._named.term.kind == "s", ax)

    def _slices(self, slices: Any, sides: list[Floats], alpha: float) -> dict[str, pd.DataFrame]:
        names, given = self._names, slices
        given = given if isinstance(given, dict) and len(given) == 1 else {str(given): None}
        ((name, values),) = given.items()
        if name not in names:
            raise unknown("variable", name, names)
        held, tables = names.index(name), {}
        if values is None:
            numbers = np.quantile(self._named.places[held], [0.1, 0.5, 0.9], method="nearest")
        else:
            numbers = self._named.term.margins[held].numbers(pd.Series(np.ravel(values)))
        for number, label in zip(numbers, self._axes[held].labels(numbers), strict=True):
            places = np.insert(sides[1 - held][None], held, number, axis=0)
            table = self._band(places, alpha).droplevel(held)
            table[~self._is_near(places)] = np.nan
            tables[f"{name} = {label:.4g}" if isinstance(label, float) else f"{name} = {label}"] = (
                table
            )
        return tables

    def _labels(self, k: int, t: Floats) -> pd.Index:
        return self._axes[k].labels(t).rename(self._names[k])

    def _values(self, places: Floats) -> TermValues:
        return TermValues(group=np.full(places.shape[1], self._named.level), places=places)

    def _band(self, places: Floats, alpha: float) -> pd.DataFrame:
        where = self._named.number, self._named.level, self._values(places)
        band = surface_band(self._fitted, *where, check_alpha(alpha))
        labels = [self._labels(k, t) for k, t in enumerate(places)]
        return pd.DataFrame(band._asdict(), pd.MultiIndex.from_arrays(labels))

    def _is_near(self, places: Floats) -> Any:
        from scipy.spatial import KDTree

        fitted, asked = (
            np.column_stack([margin.unit(t) for margin, t in zip(self._margins, own, strict=True)])
            for own in (self._named.places, places)
        )
        return KDTree(fitted).query(asked)[0] <= _FAR


def _side(margin: Margin, t: Floats) -> Floats:
    """The pixels over the range of t, spaced as its cells are."""
    low, high = margin.unit(np.array([t.min(), t.max()]))
    pixels = min(max(margin.cells, _FEWEST_PIXELS), _MOST_PIXELS)
    return margin.at_unit(np.linspace(low, high, pixels))


def warn_beyond(named: NamedSheet, places: Floats) -> None:
    for term, margin, t in zip(named.term.margins, named.surface.margins, places, strict=True):
        is_out = np.abs((t - margin.start) / margin.span - 0.5) > 0.5 + 1e-9
        if not margin.is_cyclic and is_out.any():
            warn(
                f"{is_out.sum()} of the new values of {term.axis.name!r} lie outside the fitted "
                f"range. There {named.label} holds the value at its edge."
            )
