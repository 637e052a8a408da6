"""A fitted surface term: one sheet, or one for each level of its `by`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.covariates import TermValues
from wavestat.core.lazy import Lazy
from wavestat.core.linalg import Matrix
from wavestat.core.points import rows_by_group
from wavestat.core.significance.multiscale import TestResult, at_least_one
from wavestat.core.terms.tensor_spline import Margin, tensor_design


def between_cells(margins: tuple[Margin, ...], grid: Floats, places: Floats) -> Floats:
    """Bilinear interpolation of values at the cells' centres."""
    from scipy.ndimage import map_coordinates

    cells = [margin.in_cells(t) for margin, t in zip(margins, places, strict=True)]
    return map_coordinates(grid, cells, order=1, mode="grid-wrap")


def on_cells(margins: tuple[Margin, ...], coefs: Floats) -> Floats:
    """A tensor spline at the cells' centres."""
    one, other = (own.spline.design(own.unit(own.centres)) for own in margins)
    return one @ coefs.reshape(one.shape[1], -1) @ other.T


@dataclass(frozen=True)
class Sheet:
    """It is centred, and on the scale of the link."""

    coefs: Floats  # of the products of B-splines
    detail: Floats | None  # what the wavelets add to those, at the cells' centres
    variance: Floats | None  # and to their variance
    share: float  # of the wavelet fit, as the judge set it
    edf: float  # with its level
    test: Lazy[TestResult]
    is_fixed: bool  # whether the user gave its edf


@dataclass(frozen=True)
class FittedSurface:
    margins: tuple[Margin, Margin]
    sheets: tuple[Sheet, ...]
    frees_levels: bool  # whether the formula gives each sheet its own level

    @property
    def edf(self) -> float:
        return sum(sheet.edf for sheet in self.sheets) - 1

    def test(self) -> TestResult:
        best = min((sheet.test() for sheet in self.sheets), key=lambda test: test.pvalue)
        return TestResult(best.statistic, at_least_one(best.pvalue, len(self.sheets)))

    def design(self, values: TermValues) -> Matrix:
        assert values.places is not None
        return tensor_design(self.margins, values.places, values.group, len(self.sheets))

    def at(self, values: TermValues) -> Floats:
        spline = self.design(values) @ np.concatenate([sheet.coefs for sheet in self.sheets])
        return spline + self._read([sheet.detail for sheet in self.sheets], values)

    def variance_beyond(self, values: TermValues) -> Floats:
        return self._read([sheet.variance for sheet in self.sheets], values)

    def variance_between(self, one: TermValues, other: TermValues) -> Floats:
        """The errors of detail are taken as independent, unless they are at the same place."""
        is_apart = np.any(one.places != other.places, axis=0) | (one.group != other.group)
        return is_apart * (self.variance_beyond(one) + self.variance_beyond(other))

    def gap_variance_at(self, values: TermValues) -> float:
        return 0.0

    def _read(self, grids: list[Floats | None], values: TermValues) -> Floats:
        assert values.places is not None
        found = np.zeros(values.places.shape[1])
        for grid, rows in zip(grids, rows_by_group(values.group, len(grids)), strict=True):
            if grid is not None:
                found[rows] = between_cells(self.margins, grid, values.places[:, rows])
        return found
