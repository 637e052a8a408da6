"""A named rule in one wavelet: choose the thresholds, shrink, and transform back."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.errors import InputError
from wavestat.core.lazy import Lazy
from wavestat.core.shrinkage.cross_validation import Fold, TwoFold
from wavestat.core.shrinkage.rules import Rule
from wavestat.core.shrinkage.shrunk_bands import Shrinkage
from wavestat.core.shrinkage.thresholds import SELECTORS, Search
from wavestat.core.smoothing.centred import CentredData
from wavestat.core.smoothing.record import Table
from wavestat.core.wavelets.basis import Basis, count_levels


def finest_scores(basis: Basis, finest: Floats) -> Floats:
    """The finest details of each curve over their noise; their MAD estimates sigma."""
    scores = basis.inside(basis.standardise(finest, 0), 0)
    if basis.grid.onto is not None:
        # Where the grid is finer than the data, the details hold no noise to measure.
        noise = basis.inside(basis.noise[0], 0)[0]
        return scores[..., 0, noise >= 0.1 * np.quantile(noise, 0.9)]
    return scores.reshape(*scores.shape[:-2], -1)


@dataclass(frozen=True)
class Textbook:
    series: CentredData
    shrinkage: Shrinkage

    @cached_property
    def thresholds(self) -> list[Floats]:
        """The lambda of each band of details."""
        choice, basis = self.series.options.threshold, self.shrinkage.basis
        if not isinstance(self.shrinkage.rule, Rule):
            return [np.array(1.0)] * basis.depth
        if isinstance(choice, str):
            chosen = [(search, SELECTORS[choice](search)) for search in self._searches]
            return [np.asarray(lam) for search, lam in chosen for _ in search.bands]
        if len(choice) not in (1, basis.depth):
            raise InputError(
                f"threshold lists {len(choice)} numbers, but the fit has {basis.depth} levels, "
                f"{basis.j0} to {basis.level(0)}. Give one for each, or a single number."
            )
        return [np.array(lam) for lam in np.broadcast_to(choice[::-1], basis.depth)]

    def shrunk(self) -> list[Floats]:
        return self.shrinkage.shrink_all(self.thresholds)

    def curve(self) -> Floats:
        basis = self.shrinkage.basis
        return basis.grid.at_points(basis.synthesise(self.shrunk()))

    def edf(self) -> float:
        return float(self.shrinkage.edf_by_band(self.thresholds).sum())

    def sure_table(self) -> Table | str:
        rule = self.shrinkage.rule
        if rule.jumps:
            return (
                f"SURE needs a continuous rule, and {rule.name!r} jumps at its threshold. "
                "Use cv_table(), or a continuous rule such as 'firm' or 'soft'."
            )
        return self._table("sure")

    def cv_table(self) -> Table | str:
        if self.series.options.threshold == "gcv":
            return self._table("gcv")
        if self.series.spectrum is not None:
            return "Cross-validation takes correlated noise for signal. Use sure_table()."
        return self._table("cv")

    @cached_property
    def _searches(self) -> list[Search]:
        options, details = self.series.options, self.shrinkage.details
        folds = Lazy(self._folds)
        together = Search(self.shrinkage, details, folds, options.fdr)
        if not options.by_level:
            return [together]
        # Cross-validation varies one level while the others hold the best common threshold.
        around = Lazy(lambda: replace(folds(), rest=float(SELECTORS["cv"](together))))
        return [replace(together, bands=[band], folds=around) for band in details]

    def _folds(self) -> TwoFold:
        series, basis = self.series, self.shrinkage.basis
        halves, t = [series.half(0), series.half(1)], series.points.t
        period = (t[-1] - t[0]) * len(t) / (len(t) - 1) if basis.boundary != "reflect" else None
        folds = []
        for half, held in (halves, halves[::-1]):
            j0 = min(basis.j0, count_levels(len(half.grid.t)) - 1)
            own = replace(half, options=replace(half.options, j0=j0)).basis(basis.transform.wavelet)
            bands = own.analyse(own.grid.values(half.data))
            variances = np.ones(held.points.size) if held.variances is None else held.variances
            target, variances = (
                np.interp(half.points.t, held.points.t, values, period=period)
                for values in (held.data, variances)
            )
            shrinkage = replace(self.shrinkage, basis=own, bands=bands)
            folds.append(Fold(shrinkage, target, 1 / variances))
        return TwoFold(tuple(folds), len(t), 0.0)

    def _table(self, criterion: str) -> Table:
        """The criterion, as a mean square in the units of y, over a grid and at the choice."""
        basis, variance = self.shrinkage.basis, float(self.shrinkage.sigma) ** 2
        parts = []
        for search in reversed(self._searches):
            chosen = float(self.thresholds[search.bands[0]])
            grid = search.candidates(reach=1.5)[::2] if criterion == "cv" else search.candidates()
            grid = np.union1d(grid, chosen)
            unshrunk = 0 if search.is_one_level else basis.count(basis.depth)
            values = getattr(search, criterion)(grid)
            if criterion != "cv":
                values = variance * (
                    values if criterion == "gcv" else (values + unshrunk) / basis.size
                )
            level = np.full(len(grid), basis.level(search.bands[0]))
            part = {
                "threshold": grid,
                "criterion": values,
                "edf": search.risk(grid)[1] + unshrunk,
                "chosen": grid == chosen,
            }
            part = {"level": level, **part} if search.is_one_level else part
            parts.append(
                {
                    name: column[np.isfinite(values) | (grid == chosen)]
                    for name, column in part.items()
                }
            )
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
