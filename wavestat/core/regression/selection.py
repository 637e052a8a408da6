"""Which detail rows may tell the slopes: those where the curve is quiet.

A row is given up to the curve if the response is large there, or if a covariate has there
a feature that the curve could imitate.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wavestat.core.arrays import Floats, Ints, Mask
from wavestat.core.noise.sigma import is_coarse, lone_outliers, mad, running_median
from wavestat.core.points import Points
from wavestat.core.regression.detail_rows import DetailRows
from wavestat.core.regression.families import least_squares, scaled_inverse

_QUIET = 0.7  # sigmas
_ENOUGH = 2**16  # points to judge the tails by
_FEW_FEATURES = 30  # effective rows; a jump has about 7


@dataclass(frozen=True)
class Selection:
    """The rows of one smooth. Coefficients are divided by their noise, in units of sigma."""

    transform: DetailRows
    kept: Mask
    covariates: Floats  # (covariate, row), zero where not kept
    variances: Floats  # the residual mean square of each level's kept rows
    counts: Floats  # and how many those are
    within: tuple[float, float]  # the residual sum of squares within ties, and its df
    fragile: Mask  # covariates whose slope rests on features that the curve could have too
    residuals: Floats | None  # of each row of the data, if the noise has long tails
    doubt: Floats  # variance for not knowing whether outliers are noise or spikes of the curve


def select_rows(
    x: Floats, y: Floats, transform: DetailRows, noise: str, pilot: Floats | None
) -> Selection:
    """`x` is (covariate, row), and `noise` is a noise option or "counts".

    `pilot` is a fitted curve at the points, over sigma. It shows features that are spread over
    many rows, each too small to stand out.
    """
    points = transform.points
    x_means, y_means = points.means(x), points.means(y)
    a, b = transform.forward(x_means), transform.forward(y_means - y_means.mean())
    if points.row_weights is not None or points.rows > points.size:
        a, b = a / transform.noise, b / transform.noise
    within = within_ties(x, y, points)
    problem = _Problem(a, b, within)
    fragile = problem.drop_imitable(transform, x, points.row_weights)
    untrimmed, doubt, residuals = problem.solve(), np.zeros(len(x)), None
    # Trimming a skewed response would move the slopes from its mean towards its mode.
    if noise != "counts":
        large, robust = problem.outliers(transform, noise == "correlated")
        if _has_long_tails(y_means - robust @ x_means, points):
            # The outliers may be noise or spikes of the curve, and a pilot would chase them.
            pilot, is_noise = None, is_coarse(y_means)
            if not is_noise:
                gaps = np.array([robust, _resistant_slopes(x_means, y_means, robust)]) - untrimmed
                doubt = (gaps**2).max(axis=0) / 4
            if is_noise or not problem.covariates_share(large, transform.bands[0]):
                curve = running_median(y_means - untrimmed @ x_means)
                residuals = y - untrimmed @ x - points.at_rows(curve)
                large = _features(curve, y_means - untrimmed @ x_means, transform)
        if not problem.drop(transform.around(large)):
            problem.kept = problem.kept & ~large
    # The pilot follows some of the noise, so the rows that it spares would understate sigma.
    measured = problem.kept
    if pilot is not None:
        precision = transform.forward(np.array(points.weights), squared=True)
        busy = transform.forward(pilot - pilot.mean()) ** 2 * precision
        # While the slopes are still wrong, the pilot follows their error everywhere.
        problem.drop(busy > max(_QUIET**2, float(np.median(busy))))
    slopes, kept = problem.solve(), problem.kept
    squares = (b - slopes @ a) ** 2
    measured = kept if noise == "counts" else measured
    counts = np.array([np.count_nonzero(measured[band]) for band in transform.bands])
    sums = np.array([np.sum(squares[band][measured[band]]) for band in transform.bands])
    direction = np.append(slopes, -1)
    ties = max(float(direction @ within @ direction), 0.0), points.rows - points.size
    a[:, np.flatnonzero(~kept)] = 0
    variances = sums / np.maximum(counts, 1)
    return Selection(transform, kept, a, variances, counts, ties, fragile, residuals, doubt)


def _has_long_tails(residuals: Floats, points: Points) -> bool:
    """Whether lone outliers are too many to be spikes of the curve."""
    steady = running_median(residuals[:_ENOUGH])
    root = np.sqrt(points.weights[:_ENOUGH] / np.quantile(points.weights[:_ENOUGH], 0.9))
    scores = steady + (residuals[:_ENOUGH] - steady) * np.minimum(root, 1)
    return lone_outliers(scores) >= max(4, 0.015 * len(scores))


def _resistant_slopes(x: Floats, y: Floats, slopes: Floats) -> Floats:
    """Tukey's biweight on first differences, of which an outlier spoils only two."""
    x, y = np.diff(x[:, :_ENOUGH]), np.diff(y[:_ENOUGH])
    for _ in range(15):
        residuals = y - slopes @ x
        weights = np.maximum(1 - (residuals / (3 * mad(residuals) + 1e-150)) ** 2, 0) ** 2
        slopes = slopes + least_squares(x, residuals, weights)
    return slopes


def _features(curve: Floats, data: Floats, transform: DetailRows) -> Mask:
    """The rows where a robust curve is large beside the untrimmed noise about it."""
    sigma = np.sqrt(np.mean((data - curve) ** 2 * transform.points.weights))
    cut = np.sqrt(np.log(len(curve))) * sigma * transform.noise
    return np.abs(transform.forward(curve - curve.mean())) > cut


def within_ties(x: Floats, y: Floats, points: Points) -> Floats:
    """Cross-products of the differences among rows that share a t, which no curve affects."""
    if points.rows == points.size:
        return np.zeros((len(x) + 1, len(x) + 1))
    columns = np.vstack([x, y])
    centred = columns - points.at_rows(points.means(columns))
    return (centred if points.row_weights is None else centred * points.row_weights) @ centred.T


def _stands_out(rows: Floats, bands: Sequence[slice], floor: float) -> Mask:
    """The rows of a covariate that are large beside its own randomness.

    That may grow from level to level, but no faster than a random walk's does.
    """
    cut, scale = np.sqrt(2 * np.log(len(rows))) + 0.5, np.inf
    large = np.empty(len(rows), dtype=bool)
    for band in bands:
        level = rows[band]
        if len(level) >= 16 or np.isinf(scale):
            scale = min(max(float(mad(level[:: len(level) // 4096 + 1])), floor), 2 * scale)
        large[band] = np.abs(level) > cut * scale
    return large


class _Problem:
    """Least squares of b on a, over the rows that are kept so far."""

    def __init__(self, a: Floats, b: Floats, within: Floats) -> None:
        self.a, self.b, self.within = a, b, within
        self.kept = np.ones(len(b), dtype=bool)
        self._gram, self._moment = a @ a.T + within[:-1, :-1], a @ b + within[:-1, -1]

    def _normal(self, rows: Ints, losses: Floats) -> tuple[Floats, Floats]:
        """The normal equations, with these rows' weights lowered from 1 by `losses`."""
        lost = self.a[:, rows] * losses
        gram = self._gram - lost @ self.a[:, rows].T
        # What is left after nearly everything is taken away is rounding error.
        alive = np.diag(gram) > 1e-12 * np.diag(self._gram)
        return gram * np.outer(alive, alive), self._moment - lost @ self.b[rows]

    def solve(self, weights: Floats | None = None) -> Floats:
        weights = self.kept if weights is None else weights * self.kept
        rows = np.flatnonzero(weights < 1)
        gram, moment = self._normal(rows, 1.0 - weights[rows])
        return scaled_inverse(gram) @ moment

    def drop_imitable(self, transform: DetailRows, x: Floats, weights: Floats | None) -> Mask:
        """Drop the rows of a covariate's few large features, such as a step or a slow wave.

        Features that recur, and spikes, stay: without them a dummy would have no slope.
        """
        fragile = np.zeros(len(self.a), dtype=bool)
        finest_two = transform.bands[min(1, len(transform.bands) - 1)].stop
        for _ in range(3):
            dropped = np.flatnonzero(~self.kept)
            inverse = scaled_inverse(self._normal(dropped, np.ones(len(dropped)))[0])
            is_settled = True
            # A contrast is what one covariate has that the others lack.
            for index, contrast in enumerate(inverse @ self.a):
                contrast[dropped] = 0
                floor = 1e-7 * inverse[index, index] ** 0.5
                large = _stands_out(contrast, transform.bands, floor)
                energy = contrast[large] ** 2
                share = energy.sum() / inverse[index, index] if energy.any() else 0.0
                if share < 0.05:
                    continue
                is_few = energy.sum() ** 2 < _FEW_FEATURES * (energy @ energy)
                whole = inverse[index] @ x
                whole = np.sum((whole - whole.mean()) ** 2 * (1 if weights is None else weights))
                is_spiky = energy[: large[:finest_two].sum()].sum() > 0.4 * whole
                if is_few and not is_spiky:
                    self.kept &= ~large
                    is_settled &= share < 0.5
                elif share > 0.9 and (is_few or (not is_spiky and large.mean() < 0.2)):
                    fragile[index] = True
            if is_settled:
                break
        return fragile

    def outliers(self, transform: DetailRows, by_level: bool) -> tuple[Mask, Floats]:
        """The rows beyond the universal threshold in Huber's fit, and its slopes."""
        universal = np.sqrt(2 * np.log(transform.points.size))
        floor = 1e-10 * np.abs(self.b).max() + 1e-300
        weights, previous = np.ones(len(self.b)), np.inf
        for _ in range(40):
            sizes = np.abs(self.b - self.solve(weights) @ self.a)
            scale = np.maximum(self._scale(sizes, transform.bands, by_level), floor)
            weights = np.minimum(universal * scale / np.maximum(sizes, floor), 1)
            if np.mean(scale) > 0.99 * previous:
                break
            previous = float(np.mean(scale))
        return weights < 1, self.solve(weights == 1)

    def covariates_share(self, large: Mask, finest: slice) -> bool:
        """Whether some covariate is itself unusually large in these rows."""
        squares, chosen = self.a[:, finest] ** 2, large[finest]
        if chosen.all() or not chosen.any():
            return False
        return bool(
            np.any(squares[:, chosen].mean(axis=1) > 1.6 * squares[:, ~chosen].mean(axis=1))
        )

    def drop(self, rows: Mask) -> bool:
        """Drop these rows if the series can spare them, and say whether it could."""
        kept = self.kept & ~rows
        can_spare = kept.sum() >= max(2 * len(self.a) + 6, len(self.b) // 8)
        self.kept = kept if can_spare else self.kept
        return bool(can_spare)

    def _scale(self, sizes: Floats, bands: Sequence[slice], by_level: bool) -> Floats:
        if not by_level:
            # The fit shrinks its own residuals, which matters when rows are few.
            pooled = sizes[bands[0]] if len(sizes) > 128 else sizes
            return mad(pooled) * np.sqrt(len(sizes) / max(len(sizes) - len(self.a), 1))
        scale = np.empty(len(sizes))
        for step, band in enumerate(bands):
            is_measurable = step == 0 or band.stop - band.start >= 24
            scale[band] = mad(sizes[band]) if is_measurable else scale[band.start - 1]
        return scale
