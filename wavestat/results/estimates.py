"""All that a regression reports of its own rows, which its summary prints."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import pandas as pd

from wavestat.core.arrays import Floats
from wavestat.core.inference.nested import contrast_dfs
from wavestat.progress import shows_progress
from wavestat.results import tables
from wavestat.results.base import check_alpha
from wavestat.results.curve_predictor import CurvePredictorResults, curve_predictors
from wavestat.results.linear import LinearInference
from wavestat.results.smooth import SmoothResults
from wavestat.results.smooth_table import smooth_table
from wavestat.results.statistics import FitStatistics
from wavestat.results.surface import SurfaceResults


class Estimates(FitStatistics, LinearInference):
    @cached_property
    def smooths(self) -> dict[str, Any]:
        """Each curve or surface by its label, such as ``"s(t):g[a]"`` or ``"te(x, z)"``."""
        curves = {
            named.label: SmoothResults(named, self._fitted, self._progress)
            for named in self._parts.curves
        }
        return curves | {n.label: SurfaceResults(n, self._fitted) for n in self._parts.sheets}

    @cached_property
    def curves(self) -> dict[str, CurvePredictorResults]:
        """The coefficient function of each ``curve()`` term: ``"x"`` for ``curve("x_*")``."""
        return curve_predictors(self._parts)

    @shows_progress("Tests")
    def smooth_table(self) -> pd.DataFrame:
        """Each smooth's row of `summary`: its basis, rule, edf and the test that it is zero."""
        return smooth_table(self._parts)

    @shows_progress("Tests")
    def anova(self) -> pd.DataFrame:
        """Test each whole term, given all the others, in columns ``df test statistic pvalue``.

        A linear term has a Wald F test. Any other term has its edf, and the strength
        of the evidence as a normal score.
        """
        return tables.anova_table(self._parts)

    @shows_progress("Tests")
    def equality_test(self, term: str | None = None) -> pd.Series:
        """The ``statistic`` and ``pvalue`` of the test that the levels of ``by`` share a curve."""
        smooth, fitted = list(self._parts.smooths())[tables.term_with_levels(self._parts, term)]
        assert fitted.equality is not None
        return pd.Series(vars(fitted.equality()), name=smooth.label)

    @shows_progress("Checks")
    def check(self, alpha: float = 0.05) -> pd.DataFrame:
        """Test what the fitted noise leaves for autocorrelation, changing variance and heavy tails.

        A row for each, with its ``statistic``, ``pvalue``, whether it is ``flagged`` at level
        `alpha`, and the option that is its ``remedy``. A GLM is tested for overdispersion.
        """
        return tables.check_table(self._parts, check_alpha(alpha))

    def _linear(self) -> tuple[list[str], Floats, Floats]:
        return self._parts.names, self._record.params, self._record.cov()

    def _dfs_of(self, contrasts: Floats) -> Floats:
        return contrast_dfs(self._fitted, contrasts)
