"""The band and the regions of a curve predictor's coefficient function."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wavestat.core.additive.forms import JointErrors
from wavestat.core.arrays import Floats, Ints
from wavestat.core.inference.bands import Band, band_of
from wavestat.core.inference.fitted import Fitted, critical_value
from wavestat.core.predictors.shapes import boxes, windows
from wavestat.core.predictors.significance import Regions, find_regions
from wavestat.core.terms.curve_predictor import FittedFunction

_AT_ONCE = 512  # windows


@dataclass(frozen=True)
class FunctionErrors:
    fitted: Fitted
    number: int  # of the term

    @property
    def term(self) -> FittedFunction:
        term = self.fitted.fit.terms[self.number]
        assert isinstance(term, FittedFunction)
        return term

    def sums(self, starts: Ints, widths: Ints, alpha: float) -> Band:
        """Of the function over each window."""
        errors, term = self.fitted.errors, self.term
        assert isinstance(errors, JointErrors)
        modes = term.follows @ errors.covariance.modes[errors.where(self.number)]
        sides, variance = boxes(starts, widths, len(term.values)), np.zeros(len(starts))
        for first in range(0, len(starts), _AT_ONCE):
            part = sides[first : first + _AT_ONCE]
            unseen = term.unseen_variance(part.toarray().T)
            variance[first : first + _AT_ONCE] = np.sum((part @ modes) ** 2, axis=1) + unseen
        return band_of(sides @ term.values, variance, critical_value(alpha, self.fitted.df))

    def band(self, alpha: float, is_whole: bool) -> Band:
        points = len(self.term.values)
        return self.sums(np.arange(points), np.ones(points, int), alpha / points**is_whole)

    def regions(self, alpha: float) -> Regions:
        """A window's p-value allows for the edf that were searched, and is no less than the term's.

        So a curve with no effect has a region no more often than its test rejects.
        """
        from scipy.special import stdtr

        term = self.term
        starts, widths = windows(len(term.values))
        sums = self.sums(starts, widths, alpha)
        z: Floats = sums.estimate / (sums.se + 1e-300)
        pvalues = 2 * stdtr(min(self.fitted.df, 1e15), -np.abs(z)) * max(term.edf, 1)
        return find_regions(starts, widths, z, np.maximum(pvalues, term.test().pvalue), alpha)
