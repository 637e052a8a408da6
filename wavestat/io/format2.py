"""The upgrade from format 2 to format 3. It is frozen: old files must keep their meaning.

Format 2 left some figures to the code that read it. They become data here, by that code's numbers.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.inference.fitted import Fitted
from wavestat.core.lazy import Lazy
from wavestat.core.noise.autoregression import Autoregression, krige
from wavestat.core.noise.correlated import Correlation
from wavestat.core.noise.model import Noise
from wavestat.io.values import Stored

_NEW_IN_NOISE: dict[str, dict[str, Any]] = {
    "correlated": {"step": None, "nugget": 0.0, "for_gaps": None},
}
_NOISE_TAGS = {"correlated": "correlation", "heavy": "tails", "heteroscedastic": "variance curve"}


def upgrade(contents: dict[str, Any]) -> dict[str, Any]:
    if contents["model"] != "regression":
        return contents
    fit = contents["fit"].parts
    errors = Stored(
        "summed errors", gathered(fit, lambda value: Stored("deferred", {"value": value}))
    )
    parts = tuple(map(_noise_part, fit["noise"].parts["parts"]))
    fit |= {
        "covariance": None,
        "quantile": None,
        "older_errors": errors,
        "noise": Stored("noise", {"parts": parts}),
    }
    return contents


def _noise_part(old: Stored) -> Stored:
    if old.tag != "noise part":
        return old
    kind = old.parts["kind"]
    return Stored(_NOISE_TAGS[kind], old.parts | {"is_slight": False} | _NEW_IN_NOISE.get(kind, {}))


def gathered(fit: dict[str, Any], deferred: Callable[[Any], Any]) -> dict[str, Any]:
    """The fields of `SummedErrors`. The terms, as stored or as unpickled, gain their new fields."""
    terms, joint = [], _value(fit["joint_errors"])
    for term in map(_parts, fit["terms"]):
        if "curves" in term:
            curves = [_of_curve(_parts(curve), deferred) for curve in term["curves"]]
            terms.append({"curves": curves, "level_variance": _value(term["level_variance"])})
            term |= {"frees_levels": False, "origin": 0.0}
        else:
            names = "doubts", "level_variance", "made_up", "imitation"
            terms.append({name: _value(term[name]) for name in names})
    if joint is not None:
        joint = _parts(joint) | {"tables": [t and _parts(t) for t in _parts(joint)["tables"]]}
    return {"terms": terms, "joint": joint, "centre": _value(fit["centre"])}


def _of_curve(curve: dict[str, Any], deferred: Callable[[Any], Any]) -> dict[str, Any]:
    edf, shape = _value(_parts(curve["smooth"])["edf"]), _parts(curve["shape"])
    curve |= dict.fromkeys(["spline", "own_cov", "changes"])
    curve["widening"] = deferred(1 + 0.6 * min(max(edf - 1, 0) / 40, 1))
    own = {name: _value(shape.get(name)) for name in ("cov", "own_cov", "shared")}
    return own | _parts(_value(curve["imitation"])) | {"unseen": _value(curve["unseen"])}


def _parts(record: Any) -> dict[str, Any]:
    return record.parts if isinstance(record, Stored) else vars(record)


def _value(deferred: Any) -> Any:
    if isinstance(deferred, Lazy):
        return deferred()
    return None if deferred is None else deferred.parts["value"]


def with_process_for_gaps(fitted: Fitted) -> Noise:
    """Format 2 fitted a longer autoregression to the residuals each time that it filled a gap."""
    noise = fitted.fit.noise
    if (correlation := noise.part(Correlation)) is None:
        return noise
    residuals, precision = fitted.working
    assert precision.timeline is not None
    points, positions = precision.points, precision.timeline.positions
    scores = (points.means(residuals) * np.sqrt(points.weights))[:8192]
    products = _lag_products(scores, positions[:8192], min(26, len(positions) // 8))
    own = replace(correlation, for_gaps=Autoregression.fit(products, len(scores), 3.0, 1).coefs)
    return Noise(tuple(own if part is correlation else part for part in noise.parts))


def _lag_products(values: Floats, positions: Floats, most: int) -> Floats:
    def products(series: Floats, lags: int) -> Floats:
        return np.array([series[lag:] @ series[: len(series) - lag] for lag in range(lags + 1)])

    steps = np.minimum(np.diff(positions, prepend=positions[0]), most + 1)
    slots = np.cumsum(steps).astype(int)
    filled, is_seen = np.zeros((2, slots[-1] + most + 1))
    filled[slots], is_seen[slots] = values, 1
    found, holes = products(filled, most), np.setdiff1d(np.arange(slots[-1]), slots)
    is_missing, pairs = steps[np.searchsorted(slots, holes)] <= most, products(is_seen, 1)
    first = found[1] * pairs[0] / max(found[0] * pairs[1], 1e-300)
    model = Autoregression(np.clip([first], -0.95, 0.95))
    for _ in range(3 if len(holes) else 0):
        filled[holes], variances = krige(model.at, model.reach, slots, values, holes)
        found = products(filled, most)
        found[0] += variances[is_missing].sum() * np.mean(values**2) / 2
        model = Autoregression.fit(found, len(values), 2.0, 1)
    return found
