"""The frozen record of a fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from wavestat.core.arrays import Floats
from wavestat.core.errors import InputError
from wavestat.core.families import Family
from wavestat.core.families.gaussian import Gaussian
from wavestat.core.mave.bounded import within_bounds
from wavestat.core.mave.inputs import as_predictors
from wavestat.core.mave.predictor import Predictor

GAUSSIAN = Gaussian()


@dataclass(frozen=True)
class Units:
    """The means and spreads that make the data free of units.

    Attributes
    ----------
    curve_mean : (p,) array
    curve_scale : float
        Root mean square of the centred curves.
    scalar_mean, scalar_scale : (q,) arrays
        Means and standard deviations; a constant scalar has scale 1.
    y_mean, y_scale : float
    """

    curve_mean: Floats
    curve_scale: float
    scalar_mean: Floats
    scalar_scale: Floats
    y_mean: float
    y_scale: float

    def centre(self, curves: ArrayLike, scalars: ArrayLike | None) -> tuple[Floats, Floats]:
        """Check predictors against those of the fit, and subtract the means."""
        table, others = as_predictors(curves, scalars)
        if table.shape[1] != len(self.curve_mean):
            raise InputError(
                f"These curves have {table.shape[1]} points, but the model was fitted to curves "
                f"of {len(self.curve_mean)}. Interpolate them to the grid of the fit."
            )
        if others.shape[1] != len(self.scalar_mean):
            raise InputError(
                f"The model was fitted with {len(self.scalar_mean)} scalar covariates, but "
                f"{others.shape[1]} were given. Give the same ones, in the same order."
            )
        return table - self.curve_mean, others - self.scalar_mean

    def standardise(
        self, curves: ArrayLike, scalars: ArrayLike | None, basis: Floats
    ) -> tuple[Floats, Floats]:
        """Wavelet coefficients and scalars, centred and free of units."""
        table, others = self.centre(curves, scalars)
        return table @ basis.T / (basis.shape[1] * self.curve_scale), others / self.scalar_scale

    def express(self, vectors: Floats, basis: Floats) -> tuple[Floats, Floats]:
        """Directions on the grid, and scalar loadings, from rows of standardised entries."""
        size = len(basis)
        return vectors[:, :size] @ basis, vectors[:, size:] * self.curve_scale / self.scalar_scale


@dataclass(frozen=True)
class MaveFit:
    """A fitted model ``y = link(indices) + noise``.

    Index k of a row is ``mean(directions[k] * centred curve) + loadings[k] @ centred scalars``.

    Attributes
    ----------
    dim : int
        The number of directions. With 0, the model is the mean of y.
    level : int
        The directions are made of ``2**level`` wavelets. It is 0 if no direction was found and
        no level was given.
    wavelet, link, method : str
    bandwidth : float
        Of the MAVE kernel, in standard deviations of the whitened indices; NaN if ``dim`` is 0.
    regularisation : float
        The mean ridge penalty on the directions, free of units.
    converged : bool
    iterations : int
    directions : (dim, p) array
    loadings : (dim, q) array
        Directions are orthonormal under ``mean(a * b)`` over the grid. With scalars, add the
        products of their loadings, each loading times ``units.scalar_scale /
        units.curve_scale``. The first k directions span the k indices along which the link is
        steepest, and each has its largest coefficient or scaled loading positive.
    scaling_coefs : (dim, 1) array
        Each direction's coefficient of the constant function.
    detail_coefs : tuple of ``level`` arrays
        Entry j is (dim, 2**j); position k lies near ``(k + 0.5) / 2**j`` of the way along.
    basis : (2**level, p) array
        ``directions`` equals ``np.hstack([scaling_coefs, *detail_coefs]) @ basis``.
    indices : (n, dim) array
    fitted : (n,) array
        Both in the order of the rows given.
    sigma : float
        Standard deviation of the noise: the larger of the estimates from the residuals and
        from the held-out errors. With the method "paper", the first.
    edf, direction_edf : float
        Degrees of freedom of the link, intercept included, and of the directions.
    cv : dict of arrays
        A row for each candidate: ``level``, ``dim``, ``sparse``, ``regularisation``,
        ``direction_edf``, ``error`` (held-out mean square), ``error_se``, ``excess_se`` (standard
        error of the gap to the lowest error) and ``chosen``. The first row is dimension 0.
    units : Units
    predictor : Predictor or None
        What `predict` needs; None if ``dim`` is 0.
    family : Family
        It bounds the mean and shapes the prediction intervals.
    """

    dim: int
    level: int
    wavelet: str
    link: str
    method: str
    bandwidth: float
    regularisation: float
    converged: bool
    iterations: int
    directions: Floats
    loadings: Floats
    scaling_coefs: Floats
    detail_coefs: tuple[Floats, ...]
    basis: Floats
    indices: Floats
    fitted: Floats
    sigma: float
    edf: float
    direction_edf: float
    cv: dict[str, Floats]
    units: Units
    predictor: Predictor | None
    family: Family = GAUSSIAN

    @property
    def is_sparse(self) -> bool:
        """Whether the directions' prior has bumps. Older fits had no such choice."""
        return "sparse" in self.cv and bool(np.any(self.cv["sparse"] * self.cv["chosen"]))

    def limits(self, alpha: float, mean: Floats, se: Floats) -> tuple[Floats, Floats]:
        """The family's interval for a new row. Its dispersion follows from `sigma`."""
        family = self.family
        scale = self.sigma**2 / np.mean(family.variance(self.fitted))
        scale = {"free": scale, "tested": max(scale, 1.0), "one": 1.0}[family.scale_rule]
        variance = scale * family.variance(mean) + se**2
        law, multiple = family.distribution(mean, variance, np.ones(len(mean)))
        low, high = law.ppf(np.array([[alpha / 2], [1 - alpha / 2]])) / multiple
        return low, high

    @property
    def total_edf(self) -> float:
        return self.edf + self.direction_edf

    def explained(self, y: Floats) -> float:
        """The share of the variance of the fitted rows' response that the fit explains."""
        return float(1 - np.mean((y - self.fitted) ** 2) / y.var()) if np.ptp(y) else 1.0

    def transform(self, curves: ArrayLike, scalars: ArrayLike | None = None) -> Floats:
        """Project rows on the directions.

        Parameters
        ----------
        curves : (m, p) array
        scalars : (m, q) array, optional

        Returns
        -------
        (m, dim) array
            The indices, in the units of the curves.
        """
        table, others = self.units.centre(curves, scalars)
        return table @ self.directions.T / table.shape[1] + others @ self.loadings.T

    def predict(self, curves: ArrayLike, scalars: ArrayLike | None = None) -> tuple[Floats, Floats]:
        """Predict the response.

        Parameters
        ----------
        curves : (m, p) array
        scalars : (m, q) array, optional

        Returns
        -------
        mean, se : (m,) arrays
            The standard error covers the link and the directions. A prediction interval is
            ``mean +- z * sqrt(se**2 + sigma**2)``.
        """
        units = self.units
        features = np.hstack(units.standardise(curves, scalars, self.basis))
        if self.predictor is None:
            ones = np.ones(len(features))
            return units.y_mean * ones, self.sigma / np.sqrt(len(self.fitted)) * ones
        mean, se = self.predictor.predict(features)
        return within_bounds(self.family, units.y_mean + units.y_scale * mean, units.y_scale * se)
