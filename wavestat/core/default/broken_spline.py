"""A penalised spline in t, plus the steps and kinks that the data give evidence for.

Wavelets pay several coefficients at every level for one jump, and see an irregular design
only through its ranks. This member pays two parameters, and works in t itself.

With the spline integrated out, the data have precision P = W - W B diag(gains) B' W. A break z
then has score z'Py and information z'Pz. Both come for every location at once from cumulative
sums, since a step is a tail of ones and a kink is the integral of a step.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.default.blend import Member
from wavestat.core.default.spline import Spline, splines

_STEP, _KINK = 0, 1
_PRIOR_PRECISION = np.array([5.0, 300.0])[:, None] ** -2  # of a step's size, and of a kink's
_MOST_BREAKS = 30
_REACH = 48  # points on each side over which a break's location is averaged
_MOST_POINTS = 2500
_NAMES = {2: "spline(2)", 4: "spline(4)"}


@dataclass(frozen=True)
class _Breaks:
    """Break functions as rows, with their products with everything that they meet."""

    places: list[tuple[int, int]]  # (kind, point)
    rows: Floats  # (break, point)
    tails: Floats  # (break, kind, point): the product with each candidate break

    def without(self, index: int) -> _Breaks:
        places = self.places[:index] + self.places[index + 1 :]
        return _Breaks(places, np.delete(self.rows, index, 0), np.delete(self.tails, index, 0))


@dataclass(frozen=True)
class _Model:
    t: Floats
    y: Floats
    weights: Floats
    spline: Spline

    def tails(self, rows: Floats) -> Floats:
        """The weighted product of each row with the step and the kink at every point."""
        tails = np.zeros((len(rows), 2, len(self.t)))
        np.cumsum((rows * self.weights)[:, ::-1], axis=1, out=tails[:, _STEP, ::-1])
        areas = tails[:, _STEP, 1:] * np.diff(self.t)
        np.cumsum(areas[:, ::-1], axis=1, out=tails[:, _KINK, -2::-1])
        return tails

    def shape(self, kind: int, chances: Floats) -> Floats:
        """The mean break function, given the chance of each location."""
        step = np.cumsum(chances)
        return step if kind == _STEP else np.r_[0, np.cumsum(step[:-1] * np.diff(self.t))]

    def breaks(self, places: list[tuple[int, int]], known: _Breaks | None = None) -> _Breaks:
        points = np.arange(len(self.t))
        rows = np.reshape(
            [self.shape(k, 1.0 * (points == i)) for k, i in places], (-1, len(points))
        )
        if known is None:
            return _Breaks(places, rows, self.tails(rows))
        tails = np.concatenate([known.tails, self.tails(rows)])
        return _Breaks(known.places + places, np.concatenate([known.rows, rows]), tails)

    @cached_property
    def _weighted_basis(self) -> Floats:
        return self.spline.basis * self.weights[:, None]

    @cached_property
    def _coefs(self) -> Floats:
        return self.y @ self._weighted_basis

    @cached_property
    def _candidates(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Each candidate's products with the basis, their squares, y and itself."""
        products = self.tails(
            np.vstack([self.spline.basis.T, self.y, np.ones_like(self.t), self.t])
        )
        basis, (y, one, t) = products[:-3], products[-3:]
        own = np.array([one[_STEP], t[_KINK] - self.t * one[_KINK]])
        return basis, basis**2, y, own

    def normal_equations(self, rows: Floats, gains: Floats) -> tuple[Floats, Floats, Floats]:
        """Z'PZ and Z'Py, for one penalty or many, and the rows in the spline's basis."""
        loadings, weighted = rows @ self._weighted_basis, rows * self.weights
        gram = weighted @ rows.T
        gram += np.diag(1e-13 * np.diag(gram) + _PRIOR_PRECISION[_KINK] / 100)
        information = gram - (loadings * gains[..., None, :]) @ loadings.T
        return information, weighted @ self.y - (gains * self._coefs) @ loadings.T, loadings

    def best_gains(self, rows: Floats) -> Floats:
        """The spline's gains at the penalty of greatest marginal likelihood, given these breaks."""
        gains = self.spline.gains
        information, scores, _ = self.normal_equations(rows, gains)
        sizes = np.linalg.solve(information, scores[..., None])[..., 0]
        misfit = (1 - gains) @ self._coefs**2 - (scores * sizes).sum(axis=1)
        return gains[(misfit + self.spline.complexity + np.linalg.slogdet(information)[1]).argmin()]

    def scan(self, breaks: _Breaks, gains: Floats, where: slice) -> tuple[Floats, Floats]:
        """The log Bayes factor and the size of one more break, as (kind, point)."""
        basis, squares, y, own = (part[..., where] for part in self._candidates)
        information, scores, loadings = self.normal_equations(breaks.rows, gains)
        whiten = np.linalg.inv(np.linalg.cholesky(information))
        through = np.vstack([gains * self._coefs, loadings * gains]) @ basis.reshape(len(gains), -1)
        overlap = whiten @ (breaks.tails[..., where].reshape(-1, y.size) - through[1:])
        score = y - (through[0] + whiten @ scores @ overlap).reshape(y.shape)
        spent = gains @ squares.reshape(len(gains), -1) + np.einsum("ij,ij->j", overlap, overlap)
        precision = np.maximum(own - spent.reshape(y.shape), 1e-12 * own) + _PRIOR_PRECISION
        log_factor = (score**2 / precision - np.log(precision / _PRIOR_PRECISION)) / 2
        points = np.arange(len(self.t))[where]
        log_factor[:, (points < 2) | (points > len(self.t) - 3)] = -1e300
        return log_factor, score / precision

    def evidence(self, log_factor: Floats) -> Floats:
        """The log Bayes factor for a break somewhere, every point being as likely."""
        top = log_factor.max(axis=-1, keepdims=True)
        total = np.exp(np.maximum(log_factor - top, -40)).sum(axis=-1)
        return top[..., 0] + np.log(total / len(self.t))

    def fit(self, rows: Floats, gains: Floats) -> tuple[Floats, Floats, Floats]:
        """The curve, the breaks' sizes, and a square root of what they add to its variance."""
        information, scores, loadings = self.normal_equations(rows, gains)
        whiten = np.linalg.inv(np.linalg.cholesky(information))
        root = whiten @ (rows - (loadings * gains) @ self.spline.basis.T)
        curve = self.spline.basis @ (gains * self._coefs) + whiten @ scores @ root
        return curve, whiten @ scores @ whiten, root


def broken_splines(
    t: Floats, data: Floats, variances: Floats | None, pilot: Floats, pilot_edf: float
) -> list[Member]:
    """Fit data of unit noise on [0, 1]. The pilot fit only serves to save work."""
    weights = np.ones(len(t)) if variances is None else 1 / variances
    cell_t, cell_data, cell_weights, misfit = t, data, weights, data - pilot
    if len(t) > _MOST_POINTS:
        starts = _cell_starts(pilot)
        cell_weights = np.add.reduceat(weights, starts)
        cell_t, cell_data, misfit = (
            np.add.reduceat(weights * values, starts) / cell_weights for values in (t, data, misfit)
        )
    supple, stiff = (
        _Model(cell_t, cell_data, cell_weights, spline)
        for spline in splines(cell_t, cell_weights, tuple(_NAMES))
    )
    places = _search(stiff, target=cell_weights @ misfit**2 + 2 * pilot_edf)
    if places is None:
        return []

    def member(name: str, model: _Model) -> Member:
        curve, variance, edf = _averaged_fit(model, places)
        if len(cell_t) == len(t):
            return Member(name, curve, edf, edf, lambda: variance)
        curve = np.interp(t, cell_t, curve)
        return Member(name, curve, edf, edf, lambda: np.interp(t, cell_t, variance))

    return [
        member(name, model) for name, model in zip(_NAMES.values(), (supple, stiff), strict=True)
    ]


def _cell_starts(pilot: Floats) -> Ints:
    """Cells of equal counts, cut down to single points where the pilot is steepest."""
    steps = np.abs(np.diff(pilot))
    blocks = steps[: len(steps) // 128 * 128].reshape(128, -1)
    steepest = blocks.argmax(axis=1) + 1 + blocks.shape[1] * np.arange(128)
    cuts = np.r_[np.arange(1200) * len(pilot) // 1200, (steepest + np.c_[-2:3]).ravel(), 1, -1]
    return np.unique(cuts % len(pilot))


def _search(model: _Model, target: float) -> list[tuple[int, int]] | None:
    """Add the likeliest break while there is evidence for one.

    Gives None once it is clear that RSS + 2 edf cannot come near the target.
    """
    breaks, everywhere = model.breaks([]), slice(None)
    gains = model.best_gains(breaks.rows)
    for left in range(min(_MOST_BREAKS, len(model.t) // 8), 0, -1):
        log_factor = model.scan(breaks, gains, everywhere)[0]
        evidence = model.evidence(log_factor)
        kind = int(evidence.argmax())
        if evidence[kind] < -2:
            break
        if left % 4 == 0:
            rss = model.weights @ (model.y - model.fit(breaks.rows, gains)[0]) ** 2
            if rss - left * (2 * evidence[kind] + 10) > target + 100:
                return None
        more = model.breaks([(kind, int(log_factor[kind].argmax()))], breaks)
        refitted = model.best_gains(more.rows)
        if evidence[kind] < 3:
            # A spline that has bent to follow a break hides it; a stiffer one flatters it.
            flattered = model.evidence(model.scan(breaks, refitted, everywhere)[0])[kind]
            if evidence[kind] + flattered < 0:
                break
        breaks, gains = more, refitted
    return breaks.places


def _averaged_fit(model: _Model, places: list[tuple[int, int]]) -> tuple[Floats, Floats, float]:
    """Drop the breaks that later ones made idle, and average the rest over their locations."""
    breaks = model.breaks(places)
    gains = model.best_gains(breaks.rows)
    rows, wobble, search_edf = [], np.zeros(len(model.t)), 0.0
    for kind, point in places:
        index = breaks.places.index((kind, point))
        others = breaks.without(index)
        near = slice(max(point - _REACH, 0), point + _REACH)
        log_factor, sizes = (part[kind] for part in model.scan(others, gains, near))
        if model.evidence(log_factor) < 0:
            breaks = others
            continue
        chances = np.zeros(len(model.t))
        chances[near] = np.exp(log_factor - log_factor.max())
        chances /= chances.sum()
        rows.append(model.shape(kind, chances))
        breaks.rows[index], breaks.tails[index] = rows[-1], model.tails(rows[-1][None])[0]
        search_edf += 1 if kind == _STEP else 2
        if kind == _STEP:
            wobble += (chances[near] @ sizes) ** 2 * np.maximum(rows[-1] * (1 - rows[-1]), 0)
    gains = model.best_gains(breaks.rows)
    curve, _, root = model.fit(breaks.rows, gains)
    variance = model.spline.basis**2 @ gains + (root**2).sum(axis=0) + wobble
    return curve, variance, float(model.weights @ variance + search_edf)
