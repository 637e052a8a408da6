"""The coefficient function of a curve() term."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pywt

from wavestat.core.inference.functions import FunctionErrors
from wavestat.formula.curves import CurveTerm
from wavestat.results.base import check_alpha
from wavestat.results.coefficients import ragged
from wavestat.results.labelled import Labelled

if TYPE_CHECKING:
    import xarray as xr

    from wavestat.results.summary import Block

_WAVELET = "sym4"


class CurvePredictorResults:
    """The coefficient function of a ``curve()`` term, on the curve's own axis.

    A row's linear predictor gains the sum, over the points, of this function times the row's curve
    less the mean curve.

    Examples
    --------
    >>> import wavestat as ws
    >>> fit = ws.gam('protein ~ curve("x_*")', ws.datasets.load("tecator"))
    >>> fit.curves["x"].band().shape
    (100, 4)
    """

    def __init__(self, term: CurveTerm, errors: FunctionErrors) -> None:
        self._term, self._errors = term, errors

    def __repr__(self) -> str:
        return f"<CurvePredictorResults {self.label}: edf {self.edf:.1f}>"

    @property
    def label(self) -> str:
        """The term's name in the summary and in ``anova()``."""
        return self._term.label

    @property
    def edf(self) -> float:
        """The effective degrees of freedom."""
        return self._errors.term.edf

    @property
    def pvalue(self) -> float:
        """Of the test that the curve has no effect, given the other terms."""
        return self._errors.term.test().pvalue

    def band(self, *, alpha: float = 0.05, simultaneous: bool = False) -> pd.DataFrame:
        """The function at each point, in columns ``estimate se lower upper``.

        The band is Bayesian. Curves vary in few directions, and the data tell of the function in
        those alone; in the others, the band rests on the function's being as smooth or as sparse
        as it seems. `simultaneous` widens it to hold at all points at once.
        """
        band = self._errors.band(check_alpha(alpha), bool(simultaneous))
        return pd.DataFrame(band._asdict(), self._term.axis)

    def regions(self, alpha: float = 0.05) -> pd.DataFrame:
        """The stretches that matter, a row each: ``start end peak effect se pvalue``.

        The effect is the function's sum from start to end: what the linear predictor gains if the
        curve rises by 1 there and nowhere else. A stretch can matter as a whole when no point of it
        does. A curve with no effect has a region in at most `alpha` of fits.
        """
        starts, widths, pvalues = self._errors.regions(check_alpha(alpha))
        sums, axis = self._errors.sums(starts, widths, alpha), self._term.axis
        peaks = [
            start + np.argmax(np.sign(total) * self._errors.term.values[start : start + width])
            for start, width, total in zip(starts, widths, sums.estimate, strict=True)
        ]
        places = {"start": starts, "end": starts + widths - 1, "peak": np.array(peaks, int)}
        columns = {name: axis.take(own) for name, own in places.items()}
        return pd.DataFrame(columns | {"effect": sums.estimate, "se": sums.se, "pvalue": pvalues})

    @cached_property
    def coefs(self) -> xr.DataArray:
        """The function's periodic wavelet coefficients by (level, position); -1 is the mean's."""
        import xarray as xr

        rest, axis, rows = self._errors.term.values, self._term.axis, list[Any]()
        while len(rest) > 1:
            rest, details = pywt.dwt(rest, _WAVELET, "periodization")
            rows.insert(0, details)
        numbers = np.arange(len(axis))
        places = np.asarray(axis if axis.dtype.kind in "iuf" else numbers, dtype=float)
        centres = [
            (np.arange(len(row)) + 0.5) * 2 ** (len(rows) - j) - 0.5 for j, row in enumerate(rows)
        ]
        locations = ragged([np.interp(own, numbers, places) for own in [centres[0], *centres]])
        coords = {
            "level": np.arange(-1, len(rows)),
            "position": np.arange(locations.shape[1]),
            "location": (("level", "position"), locations),
        }
        table, dims = ragged([rest, *rows]), ("level", "position")
        return xr.DataArray(table, coords, dims, "coefs", {"wavelet": _WAVELET})

    def plot(self, ax: Any = None, *, alpha: float = 0.05, simultaneous: bool = False) -> Any:
        """Draw the function with its band, and shade its regions. Returns the figure."""
        from wavestat.plots.curve_predictor import plot_function

        starts, widths, _ = self._errors.regions(check_alpha(alpha))
        band = self.band(alpha=alpha, simultaneous=simultaneous)
        return plot_function(band, starts, starts + widths - 1, self.label, ax)


def curve_predictors(parts: Labelled) -> dict[str, CurvePredictorResults]:
    return {
        term.key: CurvePredictorResults(term, FunctionErrors(parts.fitted, number))
        for number, term, _ in parts.functions()
    }


def curve_block(parts: Labelled) -> Block:
    from wavestat.results.summary import Block, pvalue  # it loads statsmodels

    rows = []
    for _, term, own in parts.functions():
        z = f"{own.test().statistic:.2f}" if own.test().statistic < 37 else ">37"
        figures = f"{own.edf:.1f}", z, pvalue(own.test().pvalue)
        rows.append((term.label, str(len(own.values)), *figures))
    return Block(rows, ["Curve", "points", "edf", "z", "p-value"])


def curve_sentences(parts: Labelled) -> Iterator[str]:
    for _, term, own in parts.functions():
        p = "p < 0.001" if own.test().pvalue < 0.001 else f"p = {own.test().pvalue:.3f}"
        yield (
            f"{term.label} (edf {own.edf:.1f}, {p}) entered through a coefficient function on "
            f"{len(own.values):,} points: the posterior mean of a smooth Gaussian process plus a "
            "few bumps of unknown place and width. Its p-value combines score tests from the "
            "model without it."
        )
