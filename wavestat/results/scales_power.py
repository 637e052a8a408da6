"""Morlet power and coherence over time."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
import pandas as pd

from wavestat import limits
from wavestat.core.arrays import Floats, Ints
from wavestat.core.errors import InputError, generator
from wavestat.core.options import is_number
from wavestat.core.scales import morlet
from wavestat.core.scales.patches import PatchTest
from wavestat.core.scales.power import Coherence, Picture, Power
from wavestat.formula.clock import Clock
from wavestat.progress import busy, progress_bar
from wavestat.results.base import check_alpha
from wavestat.results.scales_time import drawable

if TYPE_CHECKING:
    import xarray as xr

_FEWEST_ROWS = 32
Kind = TypeVar("Kind", bound=Picture)


def periods_for(length: int, step: float, unit: str, wanted: Any, curves: int = 1) -> Floats:
    """In steps, between the shortest and the longest that are wanted, which are in the unit."""
    shortest, longest = 2.0, morlet.longest_period(length)
    if longest < shortest:
        raise InputError(f"Morlet's wavelet needs at least 7 values, not {length}.")
    if wanted is not None:
        is_pair = isinstance(wanted, Sequence | np.ndarray) and len(wanted) == 2
        if not (is_pair and all(map(is_number, wanted)) and 0 < wanted[0] <= wanted[1]):
            raise InputError(f"periods is (shortest, longest), in {unit}, not {wanted!r}.")
        if wanted[0] < shortest * step * (1 - 1e-6) or wanted[1] > longest * step * 1.005:
            raise InputError(
                f"This series shows periods from {shortest * step:.6g} to {longest * step:.3g} "
                f"{unit}. Keep periods= within those."
            )
        shortest, longest = (max(own / step, shortest) for own in wanted)
    periods = morlet.period_grid(shortest, longest)
    remedy = "Narrow periods=, or take a shorter stretch, or average the rows first."
    cells = curves * len(periods) * length
    limits.check_limit(cells, limits.CELLS, "Cells by period and time", remedy)
    return periods


def period_coords(periods: Floats, unit: str, in_hertz: bool) -> dict[str, Any]:
    frequency = {"frequency": ("period", 1 / periods, {"units": "Hz"})} if in_hertz else {}
    # Under "units", xarray would read a period in days as a duration.
    return {"period": ("period", periods, {"unit": unit}), **frequency}


class _OverTime(Generic[Kind]):
    _kind: type[Kind]
    _name: str

    def __init__(
        self,
        series: Floats,
        title: Sequence[str],
        clock: Clock,
        in_hertz: bool,
        periods: Any,
        surrogates: int,
        seed: Any,
        progress: bool,
    ) -> None:
        is_seen = ~np.isnan(series[0])
        if (count := np.count_nonzero(is_seen[1:] & is_seen[:-1]) + 1) < _FEWEST_ROWS:
            raise InputError(
                f"{self._name}() needs {_FEWEST_ROWS} rows that follow one another, and there are "
                f"{count}. For a series this short, use variance() or correlation()."
            )
        if not isinstance(surrogates, int | np.integer) or not 19 <= surrogates <= 10**6:
            raise InputError(f"surrogates is a whole number from 19 to 10^6, not {surrogates!r}.")
        progress_bar(progress)
        grid = periods_for(len(is_seen), clock.step, clock.unit, periods)
        self._picture: Kind = self._kind(series, grid)
        self._names, self._clock, self._in_hertz = list(title), clock, in_hertz
        self._surrogates, self._progress = int(surrogates), progress
        self._seed = int(generator(seed).integers(2**63))

    def __repr__(self) -> str:
        first, last = self._periods[[0, -1]]
        return (
            f"<{type(self).__name__} of {' and '.join(self._names)}: {len(self._clock.steps)} "
            f"times, periods of {first:.3g} to {last:.3g} {self._clock.unit}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_test"}

    @property
    def values(self) -> xr.DataArray:
        """By (period, time), at the rows that were used."""
        with busy(self._progress, "Transforming"):
            return self._labelled(self._picture.values, self._name)

    @property
    def reliable(self) -> xr.DataArray:
        """By (period, time): True where no end or gap disturbs the value. Only those are tested."""
        return self._labelled(self._picture.reliable, "reliable")

    @property
    def cone(self) -> xr.DataArray:
        """The cone of influence: at each time, the period up to which all values are reliable."""
        picture = self._picture
        ends = morlet.cone(len(picture.is_seen))
        is_lost = ~picture.reliable & (picture.periods[:, None] <= ends)
        last_clear = np.r_[0, picture.periods][is_lost.argmax(axis=0)]
        cone = np.where(is_lost.any(axis=0), last_clear, ends)[self._clock.steps]
        like = self.reliable.isel(period=0, drop=True)
        return like.copy(data=cone * self._clock.step).rename("cone")

    def average(self) -> xr.DataArray:
        """By period, the mean over time of the reliable values."""
        return self.values.where(self.reliable).mean("time").rename("average")

    def regions(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each significant patch, strongest first.

        Under the null, the chance of any row is `alpha`. A patch runs from ``start`` to ``end``,
        and from the ``shortest`` period to the ``longest``; ``period`` is its centre. The p-value
        is for the patch as a whole, and its outline is only rough.
        """
        from scipy.ndimage import find_objects

        labels, pvalues = self._significant(alpha)
        boxes, rows = find_objects(labels), []
        for number, box in enumerate(boxes, 1):
            weights = self._test.cells[box] * (labels[box] == number)
            periods = self._periods[box[0]]
            # By the test's weights alone, a weak fringe of short periods would pull the centre.
            strengths = np.sum(weights * self._picture.values[box], axis=1) * periods
            centre = np.exp(np.average(np.log(periods), weights=strengths))
            rows.append([centre, *periods[[0, -1]], pvalues[number - 1], *self._more(box, weights)])
        names = ["period", "shortest", "longest", "pvalue", *self._more_names]
        table = pd.DataFrame(np.reshape(rows, (-1, len(names))), columns=names)
        table.insert(0, "start", self._clock.near(np.array([box[1].start for box in boxes])))
        table.insert(1, "end", self._clock.near(np.array([box[1].stop - 1 for box in boxes])))
        return table.assign(frequency=1 / table.period) if self._in_hertz else table

    def to_dataset(self, alpha: float | None = 0.05) -> xr.Dataset:
        """All the arrays. ``region`` has each cell's row in `regions`, or -1; None omits it."""
        import xarray as xr

        arrays = [*self._arrays(), self.reliable, self.cone, self.average()]
        if alpha is not None:
            arrays.append(self._labelled(self._significant(alpha)[0] - 1, "region"))
        about = {"series": " and ".join(self._names)}
        return xr.Dataset({array.name: array for array in arrays}, attrs=about)

    def to_netcdf(self, path: str | os.PathLike[str], alpha: float | None = 0.05) -> None:
        """Write `to_dataset` to a file. Times with a zone are written in UTC."""
        from wavestat.results.scales_netcdf import for_netcdf

        for_netcdf(self.to_dataset(alpha)).to_netcdf(path)

    def plot(self, ax: Any = None, *, alpha: float | None = 0.05) -> Any:
        """Draw the values, with `regions` outlined and what is unreliable veiled.

        ``alpha=None`` skips the test. Arrows of phase fill the regions of coherence or, if there
        are none, the cells above 0.5. Returns the figure.
        """
        from wavestat.plots.scalogram import Scalogram

        if len(self._periods) < 2:
            raise InputError("One period makes no picture. Widen periods=, or plot values.")
        with busy(self._progress, "Transforming"):
            values = self._picture.values
        inside = None if alpha is None else self._significant(alpha)[0] > 0
        times, unit = drawable(self._clock.times), "Hz" if self._in_hertz else self._clock.unit
        parts = self._periods, unit, times, self._clock.steps, self._picture.reliable, inside
        return self._draw(Scalogram(*parts), values, ax)

    def plot_average(self, ax: Any = None) -> Any:
        """Draw `average` against period. Returns the figure."""
        from wavestat.plots.scalogram import plot_average

        unit = "Hz" if self._in_hertz else self._clock.unit
        name = f"mean {self._name} of {' and '.join(self._names)}"
        return plot_average(self._periods, self.average().values, unit, name, ax)

    _more_names: Sequence[str] = ()

    def _more(self, box: tuple[slice, slice], weights: Floats) -> Sequence[float]:
        return ()

    def _arrays(self) -> list[xr.DataArray]:
        return [self.values]

    def _draw(self, scalogram: Any, values: Floats, ax: Any) -> Any:
        raise NotImplementedError

    @property
    def _periods(self) -> Floats:
        return self._picture.periods * self._clock.step

    @cached_property
    def _test(self) -> PatchTest:
        with busy(self._progress, "Preparing the test"):
            return self._picture.test(self._surrogates, np.random.default_rng(self._seed))

    def _significant(self, alpha: float) -> tuple[Ints, Floats]:
        if check_alpha(alpha) * (self._surrogates + 1) < 1 - 1e-9:
            raise InputError(
                f"With {self._surrogates} surrogates, no p-value is as small as {alpha:g}. Pass "
                f"surrogates={int(np.ceil(10 / alpha)) - 1} to {self._name}()."
            )
        if self._picture.has_line:
            raise InputError(
                f"{' or '.join(map(repr, self._names))} is a straight line, so it has no noise to "
                "test against. Leave it out."
            )
        if not self._picture.reliable.any():
            raise InputError(
                "Ends and gaps disturb every value, so nothing can be tested. Resample the series "
                "to longer steps, or take a stretch with fewer gaps."
            )
        return self._test.significant(alpha, progress_bar(self._progress))

    def _labelled(self, cells: Floats, name: str) -> xr.DataArray:
        import xarray as xr

        from wavestat.results.scales_netcdf import writable

        coords = period_coords(self._periods, self._clock.unit, self._in_hertz)
        coords["time"] = self._clock.times.to_flat_index().rename("time")
        return writable(xr.DataArray(cells[:, self._clock.steps], coords, ("period", "time"), name))


class WaveletPower(_OverTime[Power]):
    """The Morlet power of a series, from `ScalesResults.power`.

    At its own period, a cycle's power is its variance. `regions` tests against red noise that has
    the series' own values and gaps.

    Examples
    --------
    >>> import wavestat as ws
    >>> fit = ws.WaveletScales("~ sunspots", ws.datasets.load("sunspots"), along="year").fit()
    >>> round(fit.power("sunspots").average().idxmax().item())
    11
    """

    _kind, _name = Power, "power"

    def _draw(self, scalogram: Any, values: Floats, ax: Any) -> Any:
        return scalogram.plot_power(values, self._names[0], ax)


class WaveletCoherence(_OverTime[Coherence]):
    """The squared Morlet coherence of two series, from `ScalesResults.coherence`.

    `regions` tests against independent series, each with its own spectrum, values and gaps. It also
    gives each patch's ``lag``, in the unit of its period, and its mean ``phase``. Both are positive
    where the first series leads. A lag is known only up to whole periods.

    Examples
    --------
    >>> import numpy as np
    >>> import wavestat as ws
    >>> x = np.random.default_rng(0).normal(size=130)
    >>> fit = ws.WaveletScales("~ early + late", {"early": x[2:], "late": x[:-2]}).fit()
    >>> round(fit.coherence("early", "late", surrogates=19).regions().lag[0].item())
    2
    """

    _kind, _name, _more_names = Coherence, "coherence", ("lag", "phase")

    @property
    def phase(self) -> xr.DataArray:
        """By (period, time), in radians from -pi to pi; positive where the first series leads."""
        return self._labelled(np.angle(self._picture.coherency), "phase")

    def _more(self, box: tuple[slice, slice], weights: Floats) -> Sequence[float]:
        phase = np.angle(np.sum(weights * self._picture.coherency[box]))
        return self._picture.lag(*box, weights) * self._clock.step, phase

    def _arrays(self) -> list[xr.DataArray]:
        return [self.values, self.phase]

    def _draw(self, scalogram: Any, values: Floats, ax: Any) -> Any:
        return scalogram.plot_coherence(values, self._picture.coherency, self._names, ax)
