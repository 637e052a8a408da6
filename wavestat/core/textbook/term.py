"""A smooth whose rule, wavelet or design the user has named, fitted to its partial residuals."""

from __future__ import annotations

from dataclasses import replace

from wavestat.core.options import Options
from wavestat.core.terms.base import Partial
from wavestat.core.terms.curve_rows import CurveRows, fit_curves
from wavestat.core.terms.pieces import PieceFit
from wavestat.core.terms.readings import DefaultSmooth
from wavestat.core.terms.smooth import SmoothTerm
from wavestat.core.textbook.pipeline import smooth_each


class RuleTerm(SmoothTerm):
    """Its spline serves only to share the fit with other terms. The curve is the rule's alone."""

    @property
    def has_own_noise(self) -> bool:  # type: ignore[override]
        return self.options.rule is not None

    @property
    def has_spline(self) -> bool:  # type: ignore[override]
        return not self.is_alone or self.is_limited

    def fit_pieces(self, partial: Partial, curves: list[CurveRows]) -> list[PieceFit]:
        if self.options.noise != "white":  # the rule then treats the noise in its textbook way
            curves = [
                replace(own, given=replace(own.given, process=None))
                for own in self.as_observed(partial, curves)
            ]
        return fit_curves(
            curves, lambda own: smooth_each(own, self.options, partial.progress), False
        )


def smooth_term(options: Options) -> type[SmoothTerm]:
    """The kind of term that fits a curve with these options."""
    return DefaultSmooth if options.admits_plain else RuleTerm
