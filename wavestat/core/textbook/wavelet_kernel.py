"""Amato, Antoniadis and Pensky's estimator: penalised least squares on the design as it is.

Each block of wavelets spans a space with the reproducing kernel 2^(-2js) sum psi(u) psi(v), and
the penalty adds up the curve's norms in those spaces. That is a group lasso: a block of L
coefficients at level j costs lambda 2^((j - j0) s) sqrt(L) times its length as a vector.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.shrinkage.kernel_rule import KernelRule
from wavestat.core.smoothing.record import Table
from wavestat.core.wavelets.basis import Basis
from wavestat.core.wavelets.group_lasso import GroupLasso

# The search moves lambda by this factor; near its least, the criterion moves by about 1% a step.
_STEP = 1.25
_PATIENCE = 3  # steps on either side of the best, past which the criterion is taken to rise
_TIE = 1e-4  # criteria this close differ by no more than the solver's error
# The least threshold of the finest level, over its noise. Below it the fit all but interpolates,
# and GCV has false minima.
_LEAST = 0.1


@dataclass(frozen=True)
class Trial:
    lam: float
    coefs: Floats
    state: Floats  # of the solver
    rss: float
    edf: float


@dataclass(frozen=True)
class WaveletKernel:
    basis: Basis
    data: Floats
    sigma: float
    rule: KernelRule
    threshold: str | tuple[float, ...]  # "sure", "gcv" or one number

    @cached_property
    def lasso(self) -> GroupLasso:
        return GroupLasso(self.basis, self.rule.length or int(np.log(len(self.data))))

    @cached_property
    def chosen(self) -> Trial:
        if isinstance(self.threshold, str):
            return min(self._trials, key=lambda trial: self._score(trial, self._criterion))
        return self._try(self.threshold[0], None)

    def thresholds(self, lam: float) -> Floats:
        """What lambda comes to in each band of details, from the finest."""
        return lam * 2.0 ** (self.rule.s * np.arange(self.basis.depth)[::-1])

    def table(self, criterion: str) -> Table:
        trials = {trial.lam: trial for trial in (*self._trials, self.chosen)}
        lams = np.sort(list(trials))
        scores = np.array([self._score(trials[lam], criterion) for lam in lams])
        return {
            "threshold": lams,
            "criterion": scores - (criterion == "sure") * self.sigma**2,
            "edf": np.array([trials[lam].edf for lam in lams]),
            "chosen": lams == self.chosen.lam,
        }

    @property
    def _criterion(self) -> str:
        return "gcv" if self.threshold == "gcv" else "sure"

    @cached_property
    def _trials(self) -> list[Trial]:
        """Walk until the least criterion has risen on either side, or nothing can change."""
        density, growth = self.lasso.density, self.thresholds(1)
        noise = self.sigma * np.sqrt(np.average(density, weights=density))
        # A start saves only time: this one sets the middle level's threshold to its noise.
        first, least = noise / growth[len(growth) // 2], _LEAST * noise / growth[0]
        trials = {0: self._try(float(first), None)}
        while True:
            low, high = min(trials), max(trials)
            scores = np.array([self._score(trials[k], self._criterion) for k in sorted(trials)])
            # Where every block is dead the scores tie, and only a smaller lambda can do better.
            best = low + int(np.argmax(scores <= (1 + _TIE) * scores.min()))
            has_details = trials[high].coefs[: -self.lasso.counts[-1]].any()
            if high < best + _PATIENCE and has_details:
                step, nearest = high + 1, trials[high]
            elif low > best - _PATIENCE and trials[low].lam > least:
                step, nearest = low - 1, trials[low]
            else:
                return [trials[step] for step in sorted(trials)]
            trials[step] = self._try(float(first * _STEP**step), nearest.state)

    def _try(self, lam: float, start: Floats | None) -> Trial:
        lasso = self.lasso
        penalties = lasso.by_block(self.thresholds(lam)) * np.sqrt(lasso.sizes)
        coefs, state = lasso.solve(self.data, penalties, self.sigma, start)
        rss = float(lasso.weights @ (self.data - lasso.at_points(coefs)) ** 2)
        return Trial(lam, coefs, state, rss, lasso.divergence(state, penalties))

    def _score(self, trial: Trial, criterion: str) -> float:
        """An estimate of the mean squared error in predicting new data."""
        n = len(self.data)
        if criterion == "sure":
            return (trial.rss + 2 * self.sigma**2 * trial.edf) / n
        return trial.rss / n / max(1 - trial.edf / n, 1e-6) ** 2
