"""The results of `WaveletDensity`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wavestat import limits
from wavestat.core.arrays import Floats
from wavestat.core.density.fit import DensityFit
from wavestat.core.errors import InputError, generator
from wavestat.core.inference.bands import band_of
from wavestat.core.smoothing.record import Level
from wavestat.formula.axis import Axis
from wavestat.formula.model_frame import ModelFrame
from wavestat.results.base import Results, critical_value, on_all_rows
from wavestat.results.coefficients import HasCoefficients

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class DensityResults(Results, HasCoefficients):
    """A fitted density: non-negative, with integral 1, and zero outside its `support`.

    Examples
    --------
    >>> import wavestat as ws
    >>> fit = ws.WaveletDensity("~ body_mass_g", ws.datasets.load("penguins")).fit()
    >>> round(float(fit.cdf(fit.ppf(0.9))), 3)
    0.9
    """

    _model = "density"

    _record: DensityFit

    def __init__(self, design: ModelFrame, record: DensityFit) -> None:
        super().__init__(design, record)
        self._axis = Axis(next(iter(design.code.factors.values())).label, None)

    def __repr__(self) -> str:
        return f"<DensityResults {self.formula!r}: nobs {self.nobs}, edf {self.edf:.1f}>"

    @property
    def support(self) -> tuple[float, float]:
        """The interval outside which the density is zero."""
        return float(self._record.grid[0]), float(self._record.grid[-1])

    @property
    def edf(self) -> float:
        """The effective degrees of freedom."""
        return float(self._record.edf)

    @property
    def fittedvalues(self) -> pd.Series:
        """The density at each row used."""
        return self._by_row(self._record.pdf(self._design.fitted.x[0]))

    @cached_property
    def llf(self) -> float:
        """The log-likelihood; minus infinity if the density is zero at a value of the sample."""
        with np.errstate(divide="ignore"):
            return float(np.log(self.fittedvalues).sum())

    @property
    def aic(self) -> float:
        """-2 `llf` + 2 `edf`."""
        return -2 * self.llf + 2 * self.edf

    def pdf(self, x: Any) -> Any:
        """The density at `x`: a number, an array or a Series, and the same kind out."""
        return _apply(self._record.pdf, x)

    def cdf(self, x: Any) -> Any:
        """The probability of a value at or below `x`."""
        return _apply(self._record.cdf, x)

    def ppf(self, q: Any) -> Any:
        """The quantile of each probability `q`."""
        if np.any((np.asarray(q) < 0) | (np.asarray(q) > 1)):
            raise InputError("ppf() takes probabilities, from 0 to 1.")
        return _apply(self._record.ppf, q)

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_state: Any = None,
        *,
        seed: Any = None,
    ) -> Any:
        """Draw from the density. `random_state`, or `seed`, is a seed or a NumPy generator."""
        count = 1 if size is None else math.prod(map(int, np.ravel(size)))
        limits.check_limit(count, limits.ROWS, "Draws", "Draw them in batches.")
        source = seed if random_state is None else random_state
        rng = source if isinstance(source, np.random.RandomState) else generator(source)
        return self.ppf(rng.uniform(size=size))

    def predict(self, new: Any = None) -> pd.Series:
        """The density at the fitted rows, or at those of a new data frame."""
        coded = self._design.fitted if new is None else self._design.new(new)
        return pd.Series(on_all_rows(self._record.pdf(coded.x[0]), coded), coded.index)

    def band(self, at: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """The density with a pointwise band, in columns ``estimate se lower upper``."""
        record = self._record
        x = record.grid if at is None else np.atleast_1d(np.asarray(at, dtype=float))
        variance = np.interp(x, record.grid, record.variance(), left=0, right=0)
        band = band_of(record.pdf(x), variance, critical_value(alpha))
        return pd.DataFrame(band._asdict(), self._axis.labels(x)).clip(lower=0)

    def summary(self) -> Summary:
        """The settings, the fit and its quantiles, as a statsmodels ``Summary``."""
        from wavestat.results.regression_summary import blend_note
        from wavestat.results.summary import Block, TableSummary, number, pairs

        record, bins = self._record, self._record.histogram
        model = pairs(
            [
                ("Variable", self._axis.name),
                ("Method", record.method),
                ("Wavelet", record.wavelet if record.members is None else "blend"),
                ("Support", " to ".join(map(number, self.support))),
                ("Bins", str(len(bins.counts))),
            ],
            [
                ("No. Observations", str(self.nobs)),
                ("Rows dropped", self._dropped_note()),
                ("edf", f"{self.edf:.1f}"),
                ("Log-Likelihood", f"{self.llf:.1f}"),
                ("AIC", f"{self.aic:.1f}"),
            ],
        )
        shares = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
        quantiles = {
            "fitted": record.ppf(shares),
            "sample": np.quantile(self._design.fitted.x[0], shares),
        }
        rows = [(name, *map(number, values)) for name, values in quantiles.items()]
        notes = [] if record.members is None else [f"Weights: {blend_note(record.members)}."]
        if bins.resolution:
            notes.append(
                f"The values were taken as rounded to {bins.resolution:.4g}; see resolution=."
            )
        blocks = [model, Block(rows, ["Quantiles", *(f"{share:.0%}" for share in shares)])]
        return TableSummary("Wavelet Density Results", self.formula, blocks, notes)

    def plot(self, ax: Any = None, *, alpha: float = 0.05) -> Any:
        """Draw the density and its band over a histogram. Returns the figure."""
        from wavestat.plots.curves import plot_density

        bins = self._record.histogram
        masses = bins.counts * np.diff(bins.edges) / bins.widths / self.nobs
        return plot_density(self.band(alpha=alpha), bins.edges, masses, ax)

    def _sentences(self) -> Iterable[str]:
        record, bins = self._record, self._record.histogram
        how = {
            "root": "smoothing the roots of their counts (Brown et al., 2010)",
            "block": (
                f"keeping or killing blocks of {record.wavelet} coefficients (Antoniadis, 2007)"
            ),
            "threshold": f"hard thresholding of {record.wavelet} coefficients (Antoniadis, 2007)",
        }[record.method]
        yield (
            f"The values were put in {len(bins.counts):,} bins, and the density was found by {how}."
        )
        if bins.resolution:
            yield f"They were taken as rounded to {bins.resolution:.4g}."
        yield f"The estimate has {self.edf:.1f} edf and integrates to 1. Its band is pointwise."

    def _levels(self) -> tuple[list[Level], str, Floats]:
        return self._record.levels(), self._record.wavelet, np.empty(0)


def _apply(function: Callable[[Floats], Floats], x: Any) -> Any:
    try:
        numbers = np.asarray(x, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"Give numbers, or use predict() for a data frame: {error}") from error
    values = function(numbers)
    return pd.Series(values, x.index) if isinstance(x, pd.Series) else values[()]
