"""The results of `FunctionalMAVE`."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wavestat.core.arrays import Floats
from wavestat.core.errors import InputError
from wavestat.formula.model_frame import Coded
from wavestat.progress import progress_bar
from wavestat.results.base import Results, critical_value, on_all_rows
from wavestat.results.coefficients import ragged
from wavestat.results.prediction import Prediction, gaussian_limits

if TYPE_CHECKING:
    import xarray as xr
    from statsmodels.iolib.summary import Summary

    from wavestat.core.mave import MaveFit


class MaveResults(Results):
    """A response as a smooth function of a few indices of a curve.

    Index k of a row is the mean over the grid of ``directions[k]`` times the centred curve, plus
    ``loadings[k]`` times the centred scalar covariates. Directions are numbered from 1.

    Examples
    --------
    >>> import wavestat as ws
    >>> tecator = ws.datasets.load("tecator")
    >>> fit = ws.FunctionalMAVE('fat ~ curve("x_*")', tecator[:172]).fit(dim=1, level=3)
    >>> fit.transform(tecator[172:]).shape
    (43, 1)
    """

    _model = "mave"

    _record: MaveFit

    def __repr__(self) -> str:
        figures = f"nobs {self.nobs}, dim {self.dim}, sigma {self.sigma:.4g}"
        return f"<MaveResults {self.formula!r}: {figures}>"

    @property
    def dim(self) -> int:
        """The number of directions; 0 if the curves say nothing about the response."""
        return self._record.dim

    @property
    def level(self) -> int:
        """The resolution: the directions are made of 2^level wavelets."""
        return self._record.level

    @property
    def method(self) -> str:
        """How the directions were found: "ridge" or "paper"."""
        return self._record.method

    @property
    def bandwidth(self) -> float:
        """Of MAVE's kernel, in standard deviations of the indices."""
        return self._record.bandwidth

    @property
    def sigma(self) -> float:
        """The noise's standard deviation: the larger of the residual and held-out estimates."""
        return self._record.sigma

    @property
    def scale(self) -> float:
        """The square of `sigma`."""
        return self.sigma**2

    @property
    def edf(self) -> float:
        """The effective degrees of freedom of the link and the directions."""
        return self._record.total_edf

    @property
    def converged(self) -> bool:
        """Whether the directions settled."""
        return self._record.converged

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted mean of each row used."""
        return self._by_row(self._record.fitted)

    @property
    def resid(self) -> pd.Series:
        """The response minus the fitted mean."""
        return self._by_row(self._y - self._record.fitted)

    @property
    def rsquared(self) -> float:
        """The share of the response's variance that the fit explains, on the fitted rows."""
        return self._record.explained(self._y)

    @property
    def indices(self) -> pd.DataFrame:
        """The indices of each row used, a column for each direction."""
        return pd.DataFrame(
            self._record.indices, self._design.rows.index, self._index_names, copy=True
        )

    @property
    def loadings(self) -> pd.DataFrame:
        """The part of each scalar covariate in each index."""
        names = self._design.linear.names
        return pd.DataFrame(self._record.loadings.T, names, self._index_names, copy=True)

    @cached_property
    def directions(self) -> xr.DataArray:
        """The directions as curves, by (direction, point), on the grid of the data.

        They are orthonormal under the mean over the grid, ordered by how steep the link is along
        them, and signed so that the largest coefficient of each is positive.
        """
        return self._on_grid(self._record.directions.copy(), "directions")

    @cached_property
    def coefs(self) -> xr.DataArray:
        """The directions' coefficients by (direction, level, position); level -1 is the mean."""
        import xarray as xr

        record, grid = self._record, self._design.curves[0].grid
        rows = [record.scaling_coefs, *record.detail_coefs]
        places = np.asarray(grid if grid.dtype.kind in "iuf" else range(len(grid)), dtype=float)
        centres = [(np.arange(row.shape[1]) + 0.5) / row.shape[1] * len(grid) - 0.5 for row in rows]
        locations = ragged([np.interp(centre, np.arange(len(grid)), places) for centre in centres])
        coords = {
            "direction": np.arange(1, self.dim + 1),
            "level": np.arange(-1, len(rows) - 1),
            "position": np.arange(locations.shape[1]),
            "location": (("level", "position"), locations),
        }
        dims = "direction", "level", "position"
        return xr.DataArray(ragged(rows), coords, dims, "coefs", {"wavelet": record.wavelet})

    def cv_table(self) -> pd.DataFrame:
        """Every candidate's level, dimension and held-out mean squared error, the choice marked.

        With ``method="paper"``, the error is the paper's leave-one-out CV(d).
        """
        return pd.DataFrame(self._record.cv)

    def transform(self, new: Any = None) -> pd.DataFrame:
        """The indices of new rows."""
        coded = self._coded(new)
        values = np.empty((0, self.dim))
        if coded.complete.any():
            values = self._record.transform(coded.curves[0], coded.x.T)
        return pd.DataFrame(on_all_rows(values, coded), coded.index, self._index_names)

    def predict(self, new: Any = None) -> pd.Series:
        """The predicted response of the fitted rows, or of new ones."""
        return (
            self.fittedvalues
            if new is None
            else self.get_prediction(new).predicted_mean.rename(None)
        )

    def get_prediction(self, new: Any = None) -> Prediction:
        """Predictions with intervals that allow for the link's and the directions' uncertainty."""
        coded = self._coded(new)
        mean = se = np.empty(0)
        if coded.complete.any():
            mean, se = self._record.predict(coded.curves[0], coded.x.T)
        if not (family := self._record.family).is_linear:
            mean = np.clip(mean, 1e-200, family.bounds[1] - 1e-13)
            predictor = family.link.of(mean)
            se = se / np.abs(family.link.slope(predictor))
            return Prediction(coded, predictor, se, np.inf, self._record.limits, family)
        return Prediction(coded, mean, se, np.inf, gaussian_limits(self.scale, np.inf))

    def direction_bands(
        self, draws: int = 200, *, alpha: float = 0.05, seed: Any = 0, progress: bool = True
    ) -> xr.Dataset:
        """Pointwise bootstrap bands for the directions: ``estimate se lower upper``.

        Each of the `draws` refits the directions to resampled rows, one level finer than the fit so
        that the band allows for the cut in resolution, and adds what the ridge may have held back.
        The band need not be centred on the estimate.
        """
        import xarray as xr

        from wavestat.core.mave import Bands, bootstrap_directions

        critical_value(alpha)
        coded = self._design.fitted
        samples = bootstrap_directions(
            self._record,
            coded.curves[0],
            self._y,
            coded.x.T,
            subjects=self._design.subjects(),
            draws=draws,
            seed=seed,
            progress=progress_bar(progress),
        )
        parts = vars(Bands.of(samples, alpha))
        return xr.Dataset(
            {"estimate": self.directions} | {k: self._on_grid(v, k) for k, v in parts.items()}
        )

    def _sentences(self) -> Iterable[str]:
        fit = self._record
        if not fit.dim:
            yield "No index of the curves predicted better than the mean, which is the fit."
            return
        ridge = "" if fit.method == "paper" else ", under a ridge penalty"
        ridge += " that spared a few bumps" * fit.is_sparse
        yield (
            f"The curves were projected on {2**fit.level} {fit.wavelet} wavelets "
            "(Antoniadis, 2007), "
            f"and reduced to {fit.dim} {'index' if fit.dim == 1 else 'indices'} by minimum average "
            f"variance estimation{ridge} (Xia et al., 2002)."
        )
        tried = {"wavelets": len(set(fit.cv["level"][1:])), "indices": len(set(fit.cv["dim"][1:]))}
        if chosen := [f"the number of {name}" for name, count in tried.items() if count > 1]:
            yield f"Cross-validation chose {' and '.join(chosen)}."
        if (subjects := self._design.subjects()) is not None:
            yield f"Each of the {subjects.max() + 1:,} groups was held out whole."
        if not fit.family.is_linear:
            yield f"The mean was confined to the range of the {fit.family.name} family."
        link = fit.link.replace("_", " ").replace("gaussian", "Gaussian")
        yield f"The link was a {link} fit, with a residual sd of {fit.sigma:.3g}."

    def summary(self) -> Summary:
        """The choices made and the best fit of each dimension, as a statsmodels ``Summary``."""
        from wavestat.results.mave_summary import summarise

        labels = self.formula, self._response_name, self._dropped_note()
        return summarise(self._record, self.rsquared, self.loadings, *labels)

    def plot(self, ax: Any = None) -> Any:
        """Draw the directions, and the response against each index. Returns the figure.

        `ax` is one Axes for the directions alone, or one more than there are directions.
        """
        from wavestat.plots.canvas import axes_for

        if self.dim == 0:
            return self.plot_tuning(ax)
        if ax is not None and np.size(ax) == 1:
            return self.plot_directions(ax)
        figure, axes = axes_for(ax, 1 + self.dim, columns=min(1 + self.dim, 3))
        self.plot_directions(axes[0])
        self.plot_indices(axes[1:])
        return figure

    def plot_directions(self, ax: Any = None, *, bands: xr.Dataset | None = None) -> Any:
        """Draw the directions, with `bands` from `direction_bands` if given. Returns the figure."""
        from wavestat.plots.mave import plot_directions

        self._require_directions()
        term = self._design.curves[0]
        return plot_directions(self.directions, bands, str(term.grid.name or term.name), ax)

    def plot_indices(self, ax: Any = None) -> Any:
        """Draw the response and the fit against each index. Returns the figure."""
        from wavestat.plots.mave import plot_indices

        self._require_directions()
        return plot_indices(self.indices, self._y, self._record.fitted, self._response_name, ax)

    def plot_tuning(self, ax: Any = None) -> Any:
        """Draw the held-out error against the dimension, for each level. Returns the figure."""
        from wavestat.plots.mave import plot_candidates

        return plot_candidates(self.cv_table(), ax)

    def plot_diagnostics(self, ax: Any = None) -> Any:
        """Draw the residuals against the fitted values, and their quantiles. Returns the figure."""
        from wavestat.plots.diagnostics import plot_against_fitted

        scores = self.resid.to_numpy() / (self.sigma or 1.0)
        return plot_against_fitted(self._record.fitted, scores, self._response_name, ax)

    @cached_property
    def _y(self) -> Floats:
        return self._design.response()[0]

    @property
    def _index_names(self) -> list[str]:
        return [f"index{k}" for k in range(1, self.dim + 1)]

    def _coded(self, new: Any) -> Coded:
        return self._design.fitted if new is None else self._design.new(new)

    def _on_grid(self, values: Floats, name: str) -> xr.DataArray:
        import xarray as xr

        coords = {
            "direction": np.arange(1, self.dim + 1),
            "point": self._design.curves[0].grid.to_numpy(),
        }
        return xr.DataArray(values, coords, ("direction", "point"), name)

    def _require_directions(self) -> None:
        if self.dim == 0:
            raise InputError(
                "This fit has dimension 0, so no directions. See plot_tuning() for why."
            )
