"""The results of `FunctionalRegression`."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wavestat.core.arrays import Floats
from wavestat.core.errors import unknown
from wavestat.formula.axis import Axis
from wavestat.formula.coded import Coded
from wavestat.formula.linear import constraint
from wavestat.formula.model_frame import ModelFrame
from wavestat.formula.response_curves import CurveLabels
from wavestat.progress import progress_bar
from wavestat.results.base import Results, on_all_rows
from wavestat.results.coefficients import located, ragged
from wavestat.results.functional_effect import FunctionalEffect, band_table, only_band, panel

if TYPE_CHECKING:
    import xarray as xr
    from statsmodels.iolib.summary import Summary

    from wavestat.core.functional.bands import Band
    from wavestat.core.functional.fit import FunctionalFit


def design_matrix(coded: Coded) -> Floats:
    """By (curve, column), with the intercept first."""
    return np.column_stack([np.ones(int(coded.complete.sum())), coded.x.T])


class FunctionalResults(Results):
    """A curve for each coefficient, with bands, tests and regions.

    A `term` is the name of a term or of a coefficient, or anything that `contrast` takes.

    Examples
    --------
    >>> import wavestat as ws
    >>> trials = ws.datasets.load("photometry")
    >>> fit = ws.FunctionalRegression('curve("y_*") ~ cue + (cue | mouse)', trials).fit()
    >>> fit.unit, fit.nunits
    ('mouse', 7)
    >>> list(fit.regions("cue"))
    ['start', 'end', 'peak', 'effect', 'pvalue']
    """

    _model = "functional"

    def __init__(self, design: ModelFrame, record: tuple[FunctionalFit, CurveLabels]) -> None:
        super().__init__(design, record)
        self._fit, self._labels = record
        self._names = ["Intercept", *design.linear.names]
        self._bands = dict(zip(self._names, self._fit.bands, strict=True))
        self._columns = {name: [name] for name in self._names}
        self._columns |= {t: design.linear.names[s] for t, s in design.linear.slices.items()}

    def __repr__(self) -> str:
        figures = f"nobs {self.nobs}, {self.nunits} units ({self.unit})"
        return f"<FunctionalResults {self.formula!r}: {figures}>"

    @property
    def unit(self) -> str:
        """What is taken to be independent: the grouping of the random term, or else "curve"."""
        return self._fit.unit or "curve"

    @property
    def nunits(self) -> int:
        """How many independent units there are. This, not `nobs`, is the size of the sample."""
        return self._fit.units

    @property
    def params(self) -> xr.DataArray:
        """The coefficients by (term, point). They are not smoothed or shrunk."""
        return self._on_grid([band.estimate for band in self._fit.bands], "params")

    @property
    def shrunk_params(self) -> xr.DataArray:
        """`params` after wavelet shrinkage: nearer the truth on average, but with no band."""
        return self._on_grid([band.shrunk for band in self._fit.bands], "shrunk_params")

    @property
    def bse(self) -> xr.DataArray:
        """Their standard errors by (term, point), from the variation between units."""
        return self._on_grid([band.se for band in self._fit.bands], "bse")

    @property
    def coefs(self) -> xr.DataArray:
        """The wavelet coefficients of `params` by (term, level, position); level -1 is the mean."""
        import xarray as xr

        found, points = self._fit.coefficients, self._labels.points.to_series()
        if points.dtype.kind not in "iufmM":
            points = pd.Series(np.arange(len(points)))
        axis = Axis.of("location", points)
        locations = np.interp(ragged(found.places), np.arange(len(points)), axis.numbers(points))
        levels = range(-1, len(found.places) - 1)
        curves = [located(own, levels, locations, axis, "coefs") for own in ragged(found.values)]
        table = xr.concat(curves, "term", coords="minimal", compat="override", join="exact")
        return table.assign_coords(term=self._names).assign_attrs(wavelet=found.wavelet)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The mean curve of the population for each curve used, with a column for each point."""
        return self.predict()

    @property
    def resid(self) -> pd.DataFrame:
        """The curves minus `fittedvalues`, so each includes its subject's own departure."""
        return self._fit.study.y - self.fittedvalues

    def predict(self, new: Any = None) -> pd.DataFrame:
        """The population's mean curve for each row of predictors. The groups are not needed."""
        coded = self._design.fitted if new is None else self._design.new(new)
        curves = on_all_rows(self._fit.predict(design_matrix(coded)), coded)
        return pd.DataFrame(curves, coded.index, self._labels.columns)

    def anova(self) -> pd.DataFrame:
        """A row for each term: with the others in the model, is its curve zero everywhere?

        ``df`` counts the term's curves, and ``df_resid`` is the worth of the units in estimating
        their variance. ``statistic`` is the largest normal deviate at any place and scale.
        ``pvalue`` allows for that search, and cannot be less than ``min_pvalue``. The Intercept
        has a row only if it is the one term.
        """
        return pd.concat([self.contrast(term).anova() for term in self._fit.tests])

    def band(self, term: str, simultaneous: bool = False, *, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each point: ``estimate se lower upper``.

        A pointwise band holds the truth at any one point with probability 1 - `alpha`.
        A `simultaneous` one holds the whole curve with that probability.
        """
        if not self._is_name(term):
            return self.contrast(term).band(simultaneous, alpha=alpha)
        band = only_band(term, self._bands_of(term))
        return band_table(band, self._labels.points, simultaneous, alpha)

    def regions(self, term: str, *, alpha: float = 0.05) -> pd.DataFrame:
        """Where a term changes the curve: ``start end peak effect pvalue``, a row a region.

        With probability 1 - `alpha`, every region has an effect somewhere in it. That is not a
        promise about each of its points, its edges, or the points outside. ``effect`` is the
        largest estimate in the region, and ``peak`` is where. There is a region if and only if
        the term's p-value is at most `alpha`.
        """
        return self.contrast(term).regions(alpha=alpha)

    def contrast(self, hypothesis: Any, *, progress: bool = True) -> FunctionalEffect:
        """A combination of coefficients, with its ``band()``, ``regions()`` and ``pvalue``.

        Parameters
        ----------
        hypothesis : str or array
            Such as ``"g[T.b] - g[T.c]"`` or ``"Intercept + 2 * x = 1"``, or a weight for each
            coefficient. Several, joined by commas or as rows, are tested together.
        progress : bool
            Show a progress bar if the work passes two seconds.
        """
        points = self._labels.points
        if self._is_name(hypothesis):
            own = self._columns[hypothesis]
            for term, test in self._fit.tests.items():
                if self._columns[term] == own:
                    return FunctionalEffect(hypothesis, self._bands_of(term), test, points)
            weights = np.array([[name == column for name in self._names] for column in own], float)
            values, labels = np.zeros(len(own)), own
        else:
            weights, values = self._constraint(hypothesis)
            labels = [self._describe(*row) for row in zip(weights, values, strict=True)]
        bands, test = self._fit.analyse(weights, values, progress_bar(progress))
        name = hypothesis if isinstance(hypothesis, str) else ", ".join(labels)
        return FunctionalEffect(name, dict(zip(labels, bands, strict=True)), test, points)

    def summary(self, *, alpha: float = 0.05) -> Summary:
        """The unit of inference, each term's test and its regions, as a statsmodels ``Summary``."""
        from wavestat.results.functional_summary import summarise

        regions = {term: self.regions(term, alpha=alpha) for term in self._fit.tests}
        dropped = self._dropped_note()
        return summarise(
            self.formula, self._fit, self._labels, dropped, self.anova(), regions, alpha
        )

    def plot(
        self, ax: Any = None, *, terms: str | Sequence[str] | None = None, alpha: float = 0.05
    ) -> Any:
        """Draw a panel for each of `terms`, with bands and shaded regions. Returns the figure.

        By default they are the Intercept and every term.
        """
        from wavestat.plots.functional import plot_effects

        panels = []
        if terms is None:
            terms = list(self._fit.tests)
            if "Intercept" not in terms:
                panels = [
                    panel("Intercept", self._bands_of("Intercept"), self._labels.points, alpha)
                ]
        chosen = [terms] if isinstance(terms, str) else terms
        panels += [self.contrast(term)._panel(alpha) for term in chosen]
        return plot_effects(panels, self._labels.name, ax)

    def _sentences(self) -> Iterable[str]:
        yield "Each point of the curves was fitted by generalised least squares."
        yield (
            f"Standard errors are sandwiches over {self.nunits:,} units, each one {self.unit} "
            "(Bell and McCaffrey, 2002)."
        )
        yield (
            "Each term was tested by its strongest contrast over windows of all widths, calibrated "
            "by flipping the signs of whole units' residuals."
        )

    def _is_name(self, term: Any) -> bool:
        return isinstance(term, str) and term in self._columns

    def _bands_of(self, term: str) -> dict[str, Band]:
        return {name: self._bands[name] for name in self._columns[term]}

    def _constraint(self, hypothesis: Any) -> tuple[Floats, Floats]:
        """As patsy reads it, but a term of one column may stand for that column."""
        if not isinstance(hypothesis, str):
            return constraint(hypothesis, self._names)
        if re.fullmatch(r"[\w:]+", hypothesis):
            raise unknown("term", hypothesis, self._columns)
        single = {name: own[0] for name, own in self._columns.items() if len(own) == 1}
        weights, values = constraint(hypothesis, list(single))
        return weights @ np.equal.outer(list(single.values()), self._names), values

    def _describe(self, weights: Floats, value: float) -> str:
        parts = [
            ("- " if weight < 0 else "+ ") + f"{abs(weight):g} * " * int(abs(weight) != 1) + name
            for weight, name in zip(weights, self._names, strict=True)
            if weight
        ]
        parts += [f"{'-' if value > 0 else '+'} {abs(value):g}"] if value else []
        return " ".join(parts).removeprefix("+ ")

    def _on_grid(self, values: list[Floats], name: str) -> xr.DataArray:
        import xarray as xr

        coords = {"term": self._names, "point": self._labels.points.rename("point")}
        return xr.DataArray(np.array(values), coords, ("term", "point"), name)
