"""A smooth of two variables: a tensor spline, and as much detail as held-out rows confirm."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from wavestat.core.arrays import Floats, Mask
from wavestat.core.covariates import TermValues
from wavestat.core.lazy import Lazy
from wavestat.core.linalg import Matrix, dense, scaled_inverse
from wavestat.core.options import Options
from wavestat.core.points import FEWEST_POINTS, rows_by_group
from wavestat.core.significance.multiscale import TestResult, combine
from wavestat.core.smoothing.images import Image, sigma_of, smooth_image
from wavestat.core.terms.base import Columns, Likelihood, Partial, Posterior, Refined, Stage, Term
from wavestat.core.terms.judge import FOLDS, Folds, Predictions, Split, confirmed_shares
from wavestat.core.terms.rough_field import RoughField
from wavestat.core.terms.rows import Rows
from wavestat.core.terms.sheets import FittedSurface, Sheet, between_cells, on_cells
from wavestat.core.terms.smooth import Limits, constant_within
from wavestat.core.terms.smooth_tests import score_test
from wavestat.core.terms.tensor_spline import Margin, TensorSpline, tensor_design

_MOST_INTERVALS = 12  # of a margin; what is finer is left to the wavelets
_SMOOTHEST = (1, 3, 9, 27)  # how many of the spline's first columns are tested together


def margins_of(
    kind: str, places: Floats, periods: list[float | None], rows: float, edf: float
) -> tuple[Margin, Margin]:
    """With about one of so many rows to a cell, and room in the spline for this edf."""
    aspects = np.ones(2)
    if kind == "s":
        pairs = zip(places, periods, strict=True)
        spans = np.array([Margin.of(t, p, _MOST_INTERVALS, 1).length(t) for t, p in pairs])
        aspects = np.clip(np.sqrt(spans / spans[::-1]), 1 / 3, 3)
    intervals = np.round(aspects * max(min(np.cbrt(rows), _MOST_INTERVALS), np.sqrt(edf)))
    sizes = zip(
        intervals.astype(int).tolist(),
        np.ceil(aspects * rows**0.5).astype(int).tolist(),
        strict=True,
    )
    one, other = (Margin.of(t, p, *own) for t, p, own in zip(places, periods, sizes, strict=True))
    return one, other


@dataclass(frozen=True)
class _Detail:
    share: float
    edf: float  # of the whole sheet
    grid: Floats | None = None
    variance: Floats | None = None


def _linearised(rows: Rows) -> tuple[Floats, Floats]:
    data, weights = rows.linearised(rows.y)
    return data, rows.all_weights if weights is None else weights


class Surface(Term):
    steps_from_columns = True

    def __init__(
        self,
        label: str,
        values: TermValues,
        groups: int,
        spline: TensorSpline,
        limits: Limits,
        options: Options,
    ) -> None:
        assert values.places is not None
        self.label, self.values, self.places, self.spline = label, values, values.places, spline
        self.margins, self.limits, self.options = spline.margins, limits, options
        every = np.arange(self.places.shape[1])
        self.pieces = [every[rows] for rows in rows_by_group(values.group, groups)]
        design = tensor_design(self.margins, self.places, values.group, groups)
        self.columns = Columns(design, spline.basis, groups, spline.free, int(groups > 1))
        # The wavelets could not keep to a pure interaction, nor to a given edf.
        is_free = spline.kind != "ti" and limits.edf is None
        self.has_detail = is_free and min(own.cells for own in self.margins) >= FEWEST_POINTS
        is_rough = self.has_detail and limits.most_edf == np.inf
        self.field = RoughField(self.margins, values, groups) if is_rough else None

    def rank(self) -> tuple[int, str]:
        """After the curves, whose features it could imitate."""
        return 3, self.label

    def takes_up(self, x: Matrix) -> Mask:
        return constant_within(x, self.pieces, self.values.group)

    def retuned(
        self, penalty: Floats | None, information: Floats, fit: Likelihood | None
    ) -> Floats:
        return self.spline.retuned(information, fit)

    def refine(self, partial: Partial) -> Refined:
        details = [self._detail(partial, number) for number in range(len(self.pieces))]
        extra, leverages = np.zeros((2, len(partial.y)))
        for rows, own in zip(self.pieces, details, strict=True):
            if own.grid is not None:
                extra[rows] = between_cells(self.margins, own.grid, self.places[:, rows])
                leverages[rows] = own.edf / len(rows)
        edfs, shares = np.array([own.edf for own in details]), tuple(own.share for own in details)
        return Refined(extra, Lazy.of(edfs), details, (), shares, Lazy.of(leverages))

    def _detail(self, partial: Partial, number: int) -> _Detail:
        plain = _Detail(0.0, float(partial.edf[number]) + (not self.spline.has_level))
        share = (
            partial.last.shares[number] if partial.stage is Stage.REFIT else float(self.has_detail)
        )
        if not share:
            return plain
        # A curve's rows carry the intercept, but a sheet is compared with its columns alone.
        apart = replace(partial, rest=partial.rest + partial.intercept, intercept=0.0)
        rows = Rows.of(apart, self.pieces[number], self.places, None)
        left = max(1 - partial.spent_df / len(partial.y), 1 / len(rows))  # by the other terms
        sigma = self._sigma(partial, number, rows, plain.edf, left)
        if not sigma:  # the spline is exact
            return plain
        if partial.stage is not Stage.REFIT:
            share = self._judged(partial, number, rows, sigma)
        if not share:
            return plain
        image = self._image(partial, number, rows, sigma)
        gap = image.values - on_cells(self.margins, self.spline.basis @ partial.coefs[number])
        is_seen = self._cells(rows)[1] > 0
        edf = plain.edf + share * max(left * image.leverages[is_seen].sum() - plain.edf, 0)
        variance = share * image.leverages * sigma**2 / image.full + share * (1 - share) * gap**2
        return (
            _Detail(share, edf, share * gap, variance) if edf - 1 <= self.limits.most_edf else plain
        )

    def _sigma(self, partial: Partial, number: int, rows: Rows, edf: float, left: float) -> float:
        """The spline's residuals hold the detail too, so neighbouring cells are asked as well.

        Neither owes anything to the detail, which would talk its own sigma down, round by round.
        """
        if self.options.sigma or not partial.family.is_linear:
            return np.sqrt(partial.scale / partial.dispersion)
        data, weights = _linearised(rows)
        own = np.sqrt(weights @ (data - rows.current) ** 2 / max(left * len(rows) - edf, 1))
        # Where most neighbours have the same response, such as zero, they hide the others' noise.
        y = partial.y[self.pieces[number]]
        observed = replace(rows, y=y, rest=np.zeros(len(y)), weights=None)
        if (sigma_of(*self._cells(observed)) or 0) <= 1e-9 * np.ptp(y):
            return own
        return min(own, (sigma_of(*self._cells(rows)) or np.inf) / np.sqrt(left))

    def _cells(self, rows: Rows) -> tuple[Floats, Floats]:
        """The mean and the weight of each."""
        shape = [margin.cells for margin in self.margins]
        pairs = zip(self.margins, rows.places, strict=True)
        cell = np.ravel_multi_index(
            [np.rint(m.in_cells(t)).astype(int) for m, t in pairs], shape, "wrap"
        )
        data, each = _linearised(rows)
        sums, weights = (
            np.bincount(cell, each * own, shape[0] * shape[1]).reshape(shape) for own in (data, 1)
        )
        return sums / np.where(weights > 0, weights, 1), weights

    def _image(self, partial: Partial, number: int, rows: Rows, sigma: float) -> Image:
        one, other = self.margins
        image = smooth_image(*self._cells(rows), sigma, (one.is_cyclic, other.is_cyclic))
        # Cells blur their rows' places and weights, so the spline fits what that leaves. Otherwise
        # it would chase that residue in every round.
        seen = between_cells(self.margins, image.values, rows.places)
        missed = on_cells(self.margins, self._spline_of(partial, number, rows, seen))
        image = replace(image, values=image.values + missed)
        if partial.family.is_linear or not partial.family.is_unbounded:
            return image
        # A long step along the tangent of a log or a logit overshoots, so it is bent to a log.
        spline = on_cells(self.margins, self.spline.basis @ partial.coefs[number])
        return replace(image, values=spline + np.arcsinh(image.values - spline))

    def _judged(self, partial: Partial, number: int, rows: Rows, sigma: float) -> float:
        """Each place's fold follows from its cell, so that one more row changes no other's."""
        one, other = (
            np.rint(m.in_cells(t)) for m, t in zip(self.margins, rows.places, strict=True)
        )
        folds = Folds(rows, np.arange(len(rows)), (one + 2 * other) % FOLDS)
        if not all(0 < own.sum() < len(rows) for own in folds.held_out()):
            return 0.0

        def predicted(split: Split[Rows]) -> Predictions:
            places, spline = split.held.places, self._spline_of(partial, number, split.kept)
            image = self._image(partial, number, split.kept, sigma)
            plain = tensor_design(self.margins, places, None, 1) @ spline
            rough = between_cells(self.margins, image.values, places)
            return Predictions(plain, rough, 1 / len(rows), sigma**2)

        return confirmed_shares([folds], lambda splits: list(map(predicted, splits)))[0]

    def _spline_of(
        self, partial: Partial, number: int, rows: Rows, less: Floats | float = 0.0
    ) -> Floats:
        """The B-splines' coefficients for these rows alone, under the joint system's penalty."""
        (data, weights), penalty = _linearised(rows), partial.penalty[number] / partial.dispersion
        whole = replace(self.spline, has_level=True)
        design = tensor_design(self.margins, rows.places, None, 1)
        weighted = design.T * weights
        gram = whole.basis.T @ dense(weighted @ design) @ whole.basis
        gram += np.pad(penalty, (whole.free - self.spline.free, 0))
        return whole.basis @ scaled_inverse(gram) @ (whole.basis.T @ (weighted @ (data - less)))

    def fitted(self, posterior: Posterior, refined: Refined) -> FittedSurface:
        def test(number: int) -> TestResult:
            null, edf = posterior.null(), float(refined.edfs()[number])
            found = score_test(null, self.columns, number, self.columns.levels, edf, _SMOOTHEST)
            return combine([]) if null.is_exact or found is None else found[0]

        sheets = []
        for number, (rows, own) in enumerate(zip(self.pieces, refined.fits, strict=True)):
            coefs = self.spline.basis @ posterior.coefs[number] - posterior.levels[rows[0]]
            result = Lazy(functools.partial(test, number))
            figures = own.grid, own.variance, own.share, own.edf
            sheets.append(Sheet(coefs, *figures, result, self.limits.edf is not None))
        return FittedSurface(self.margins, tuple(sheets), posterior.frees_levels)
