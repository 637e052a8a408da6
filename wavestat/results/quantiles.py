"""The results of a regression at several quantiles."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wavestat.core.additive.problem import AdditiveFit
from wavestat.core.errors import InputError, unknown
from wavestat.formula.model_frame import ModelFrame
from wavestat.results.base import Results
from wavestat.results.effects import QuantileEffects
from wavestat.results.methods import listed
from wavestat.results.peaks import HasNoPeaks
from wavestat.results.regression import RegressionResults

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

_MOST_PANELS = 12


class QuantileResults(Results, HasNoPeaks, QuantileEffects):
    """A fit for each of several quantiles. ``fit[0.9]`` is one of them, as `RegressionResults`.

    Tables have a column for each level. Predictions are sorted along each row, so that the curves
    never cross; those of the single fits can.

    Examples
    --------
    >>> import wavestat as ws
    >>> fit = ws.gam("weight ~ s(day)", ws.datasets.load("chicks"), quantile=[0.1, 0.5, 0.9])
    >>> fit.predict({"day": [0, 21]}).shape
    (2, 3)
    """

    _model = "quantiles"
    _record: list[AdditiveFit]

    def __init__(
        self, design: ModelFrame, record: list[AdditiveFit], progress: bool = True
    ) -> None:
        super().__init__(design, record)
        self._progress = progress

    def __repr__(self) -> str:
        return f"<QuantileResults {self.formula!r}: nobs {self.nobs}, levels {list(self.fits)}>"

    def __getitem__(self, level: float) -> RegressionResults:
        level = round(level, 12) if isinstance(level, float) else level
        if level not in self.fits:
            raise unknown("quantile", level, self.fits)
        return self.fits[level]

    @cached_property
    def fits(self) -> dict[Any, RegressionResults]:
        """Each level's own fit, in rising order."""
        return {
            round(own.quantile or 0, 12): RegressionResults(self._design, own, None, self._progress)
            for own in self._record
        }

    @property
    def params(self) -> pd.DataFrame:
        """The linear coefficients."""
        return self._table([fit.params for fit in self.fits.values()])

    @property
    def bse(self) -> pd.DataFrame:
        """Their standard errors."""
        return self._table([fit.bse for fit in self.fits.values()])

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The quantiles at each row used."""
        return self.predict()

    def predict(
        self, new: Any = None, *, offset: Any = None, exposure: Any = None, random: bool = True
    ) -> pd.DataFrame:
        """The quantiles at the fitted rows or at new ones, as in `RegressionResults.predict`."""
        table = self._table(
            [
                f.predict(new, offset=offset, exposure=exposure, random=random)
                for f in self.fits.values()
            ]
        )
        return pd.DataFrame(np.sort(table, axis=1), table.index, table.columns)

    def centile(self, new: Any = None, **options: Any) -> pd.Series:
        """Where each row's response falls in the chart, as a level from 0 to 1.

        `new` must hold the response; `options` are those of `predict`. Between the curves, and
        beyond the outer ones, the level's normal score is taken as linear on the scale of the link.
        """
        from scipy.special import ndtr, ndtri

        y = [self._record[0].y] if new is None else self._design.new_response(new)
        if y is None or len(self.fits) < 2:
            raise InputError(
                f"centile() needs two levels or more, and {self._response_name!r} in the new rows."
            )
        table, link = self.predict(new, **options), self._record[0].family.link
        curves, scores = table.to_numpy(), ndtri(list(self.fits))
        right = np.clip(np.sum(curves < y[0][:, None], axis=1), 1, len(scores) - 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            low, high = (link.of(curves[np.arange(len(right)), right - k]) for k in (1, 0))
            value = link.of(y[0] if self._record[0].family.is_linear else np.maximum(y[0], 0))
            share = np.where(value == low, 0, (value - low) / (high - low))
        levels = ndtr(scores[right - 1] + share * (scores[right] - scores[right - 1]))
        return pd.Series(levels, table.index, name="centile")

    def summary(self) -> Summary:
        """Coefficients, and each smooth's edf and test, as a statsmodels ``Summary``."""
        from wavestat.results.summary import Block, TableSummary, number, pairs, pvalue

        fits, header = list(self.fits.values()), [f"{100 * level:g}%" for level in self.fits]
        rows = [("No. Observations", str(self.nobs)), ("Rows dropped", self._dropped_note())]
        blocks = [pairs([("Dep. Variable", self._response_name)], rows)]
        slopes = [
            (name, *(f"{number(fit.params[name])} ({number(fit.bse[name], 2)})" for fit in fits))
            for name in fits[0].params.index
        ]
        curves = [
            (label, *(f"{(s := fit.smooths[label]).edf:.1f} ({pvalue(s.pvalue)})" for fit in fits))
            for label in fits[0].smooths
        ]
        below = self.fittedvalues.ge(self._record[0].y, axis=0).mean()
        blocks += [
            Block(slopes, ["coef (std err)", *header]),
            Block(curves, ["edf (p-value)", *header]),
        ]
        notes = [f"Share of the rows below each curve: {', '.join(map('{:.1%}'.format, below))}."]
        if failed := [level for level, fit in self.fits.items() if not fit.converged]:
            notes.append(f"The fit did not converge at {listed(failed)}.")
        return TableSummary(
            "Quantile Regression Results", self.formula, [b for b in blocks if b.rows], notes
        )

    def plot(self, ax: Any = None) -> Any:
        """Draw a fan along the first smooth, over the data. Returns the figure.

        Any other terms are held at their means, and taken out of the data. Each level of ``by``
        has a panel.
        """
        from wavestat.plots.fans import plot_quantiles

        middle = list(self.fits.values())[len(self.fits) // 2]
        if not (curves := middle._parts.curves) or curves[0].term.multiplier:
            raise InputError("A fan runs along the model's first curve, s(t). Use predict().")
        if (count := sum(own.term is curves[0].term for own in curves)) > _MOST_PANELS:
            raise InputError(f"A fan for each of {count} levels is too many. Use predict().")
        return plot_quantiles([self._fan(middle, number) for number in range(count)], ax)

    def _fan(self, middle: RegressionResults, number: int) -> tuple[pd.DataFrame, pd.Series]:
        """One curve's quantiles, and the data about them."""
        named, family = middle._parts.curves[number], self._record[0].family
        t, curves = np.unique(named.t), []
        for fit in self.fits.values():
            own = fit._parts.curves[number].curve
            curves.append(own.at(t) + np.mean(fit._fitted.predictor[named.rows] - own.at(named.t)))
        others = middle._fitted.predictor[named.rows] - named.curve.at(named.t)
        points = family.mean(family.link.of(self._record[0].y[named.rows]) - others + others.mean())
        labels, heights = named.term.axis.labels, np.sort(family.mean(np.array(curves)), axis=0)
        name = self._response_name + f", by {named.label}" * bool(named.term.levels)
        table = pd.DataFrame(heights.T, labels(t), list(self.fits))
        return table, pd.Series(points, labels(named.t), name=name)

    def _sentences(self) -> Iterable[str]:
        yield f"Quantiles {listed(self.fits)} were fitted in turn, and sorted so as not to cross."
        said = set[str]()
        for fit in self.fits.values():
            own = list(fit._sentences())
            yield from (words for words in own if words not in said)
            said.update(own)

    def _table(self, columns: list[pd.Series]) -> pd.DataFrame:
        levels = pd.Index(list(self.fits), name="quantile")
        return pd.DataFrame(np.column_stack(columns), columns[0].index, levels)
