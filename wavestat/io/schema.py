"""The stored records: for each, its name in the file, its class, and its keys.

This table is the file format. A key is the attribute of that name unless it is written
`key=attribute`, so a class can move or rename a field and leave the files as they are.
"""

from __future__ import annotations

import importlib
from dataclasses import fields
from functools import cache
from typing import Any

from wavestat.core.families import FAMILIES
from wavestat.core.lazy import Lazy
from wavestat.io.values import Stored

# Classes are named by their paths, so that `import wavestat` need not load them all.
_RECORDS = {
    "regression": (
        "core.additive.problem.AdditiveFit",
        "y weights family params cov group_dfs is_slope terms noise noise_weights timeline "
        "sigma sigma_method dispersion llf noise_df slopes converged covariance older_errors "
        "quantile",
    ),
    "covariance": (
        "core.additive.covariance.Covariance",
        "modes blocks=packed_blocks penalty=packed_penalty starts means",
    ),
    "summed errors": ("io.format2_errors.SummedErrors", "terms joint centre"),
    "noise": ("core.noise.model.Noise", "parts"),
    "variance curve": (
        "core.noise.heteroscedastic.VarianceCurve",
        "variable name series knots sds edf is_slight",
    ),
    "correlation": (
        "core.noise.correlated.Correlation",
        "coefs name variable series between within step nugget for_gaps is_slight",
    ),
    "tails": ("core.noise.heavy.StudentTails", "degrees scale is_skewed scores is_slight wild"),
    "level sigmas": ("core.noise.heteroscedastic.LevelSigmas", "series sds"),
    "random effects": (
        "core.terms.random_effect.FittedEffects",
        "effects covariance edf test=result",
    ),
    "smooth term": (
        "core.terms.curves.FittedSmooth",
        "curves equality has_level frees_levels origin",
    ),
    "curve": (
        "core.terms.curves.Curve",
        "smooth shape stretch cycle test has_own_sigma widening spline own_cov changes",
    ),
    "surface term": ("core.terms.sheets.FittedSurface", "margins sheets frees_levels"),
    "sheet": ("core.terms.sheets.Sheet", "coefs detail variance share edf test is_fixed"),
    "margin": ("core.terms.tensor_spline.Margin", "start span intervals is_cyclic cells warp"),
    "spline": ("core.terms.shapes.SplineShape", "start span coefs"),
    "points": (
        "core.terms.shapes.PointShape",
        "t values level variance holes period spacing reach",
    ),
    "test": ("core.significance.multiscale.TestResult", "statistic pvalue"),
    "smooth": (
        "core.smoothing.record.Smooth",
        "t data weights curve sigma settings edf variance levels members "
        "sure cv noise_curve spectrum",
    ),
    "settings": (
        "core.smoothing.record.Settings",
        "rule selector thresholds wavelet invariant boundary design noise j0",
    ),
    "level": ("core.wavelets.levels.Level", "level locations empirical fitted kept sigma"),
    "sigma": ("core.noise.sigma.Sigma", "value method"),
    # Densities
    "density": (
        "core.density.fit.DensityFit",
        "grid density variance histogram method wavelet edf levels members",
    ),
    "histogram": ("core.density.binning.Histogram", "edges counts widths resolution"),
    # Series by scale
    "scales": (
        "core.scales.fit.ScalesFit",
        "wavelet values steps variances slopes spectra contrasts alpha totals finest fs",
    ),
    # Curves as the response
    "curve labels": ("formula.response_curves.CurveLabels", "name points columns"),
    "functional": (
        "core.functional.fit.FunctionalFit",
        "study unit kept aliases solution bands tests coefficients",
    ),
    "study": ("core.functional.pointwise.Study", "y x z units root draws seed"),
    "curve band": ("core.functional.bands.Band", "estimate se df rarest shrunk"),
    "curve test": (
        "core.functional.multiscale.CurveTest",
        "statistic pvalue smallest df largest starts widths pvalues",
    ),
    "curve coefficients": ("core.functional.coefficients.Coefficients", "wavelet values places"),
    # Curves as predictors
    "curve term": ("formula.curves.CurveTerm", "name is_glob grid"),
    "coefficient function": (
        "core.terms.curve_predictor.FittedFunction",
        "values centre loadings follows spectrum root=packed_root edf test=result",
    ),
    "mave": (
        "core.mave.record.MaveFit",
        "dim level wavelet link bandwidth regularisation converged iterations directions loadings "
        "scaling_coefs detail_coefs basis indices fitted sigma edf direction_edf cv "
        "units predictor method family",
    ),
    "units": (
        "core.mave.record.Units",
        "curve_mean curve_scale scalar_mean scalar_scale y_mean y_scale",
    ),
    "predictor": (
        "core.mave.predictor.Predictor",
        "space directions link sigma mixing information",
    ),
    "space": ("core.mave.space.Space", "centre sizes axes spreads"),
    "process link": ("core.mave.process.ProcessLink", "knots lengths weights root edf"),
    "local linear link": ("core.mave.links.LocalLinearLink", "points values bandwidth edf"),
}
_TAGS = {f"wavestat.{path}": tag for tag, (path, _) in _RECORDS.items()}


def to_stored(value: Any) -> Any:
    """The value, with each record in it replaced by its stored form."""
    if tag := _TAGS.get(f"{type(value).__module__}.{type(value).__name__}"):
        return Stored(tag, {key: to_stored(getattr(value, name)) for key, name in _keys(tag)})
    if type(value) in FAMILIES.values():
        parameters = {field.name: getattr(value, field.name) for field in fields(value)}
        return Stored("family", {"name": value.name, **parameters})
    if isinstance(value, Lazy):
        return Stored("deferred", {"value": to_stored(value())})
    return _within(value, to_stored)


def from_stored(value: Any) -> Any:
    if not isinstance(value, Stored):
        return _within(value, from_stored)
    if value.tag == "deferred":
        return Lazy.of(from_stored(value.parts["value"]))
    if value.tag == "family":
        parameters = dict(value.parts)
        return FAMILIES[parameters.pop("name")](**parameters)
    module, name = f"wavestat.{_RECORDS[value.tag][0]}".rsplit(".", 1)
    parts = {name: from_stored(value.parts[key]) for key, name in _keys(value.tag)}
    return getattr(importlib.import_module(module), name)(**parts)


@cache
def _keys(tag: str) -> list[tuple[str, str]]:
    return [(word.split("=")[0], word.split("=")[-1]) for word in _RECORDS[tag][1].split()]


def _within(value: Any, convert: Any) -> Any:
    if type(value) is dict:
        return {key: convert(item) for key, item in value.items()}
    return type(value)(map(convert, value)) if type(value) in (list, tuple) else value
