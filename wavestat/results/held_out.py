"""The loss of several fits on the same held-out rows."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from wavestat.core.arrays import Floats, Ints, Mask
from wavestat.core.covariates import Covariates
from wavestat.core.errors import InputError, WavestatWarning, unknown
from wavestat.core.inference.ahead import forecast_ahead
from wavestat.core.inference.averages import Averages
from wavestat.core.inference.fitted import pinball
from wavestat.core.noise.correlated import Correlation
from wavestat.core.points import Points
from wavestat.formula.model_frame import ModelFrame
from wavestat.formula.rows import Rows
from wavestat.results.forecast import _by_series, _time_of
from wavestat.results.marginal import components_of
from wavestat.results.regression import RegressionResults

_FOLDS = 5
_SCHEMES = {"rows": "by row", "subjects": "by subject", "rolling": "by rolling origin"}


def held_out(fits: Mapping[str, Any], cv: Any) -> tuple[pd.DataFrame, str]:
    """The columns ``cv`` and ``cv_se``, and words for what they are."""
    first = _check(fits)
    scheme, count = _read(cv)
    subjects = [own.codes for fit in fits.values() for own in fit._design.fitted.random]
    timed = [fit for fit in fits.values() if fit._record.timeline is not None]
    timed.sort(key=lambda fit: "correlated" not in fit.noise.kinds)
    is_series = bool(timed) and "correlated" in timed[0].noise.kinds
    scheme = scheme or ("subjects" if subjects else "rolling" if is_series else "rows")
    if scheme == "subjects" and not subjects:
        raise InputError("cv='subjects' needs a fit with a random effect, such as (1 | id).")
    if scheme == "rolling" and not timed:
        raise InputError("cv='rolling' needs a fit with a time. Add s(date), or name it in along=.")
    steps = None
    if scheme == "rolling":
        points = Points.of(_times(timed[0]))
        lattice = np.arange(points.size) if points.lattice is None else points.lattice
        steps = points.at_rows(lattice).astype(int)
        units, splits = steps, list(_origins(steps, count))
    else:
        units = min(subjects, key=np.max) if scheme == "subjects" else np.arange(first.nobs)
        splits = list(_folds(first, units, count))

    is_tested = np.any([test for _, test in splits], axis=0)
    weights = np.ones(first.nobs) if first._record.weights is None else first._record.weights
    families = {
        (f._record.family.name, *f._record.family.parameters().values()) for f in fits.values()
    }
    y, level, losses = first._record.y, first.quantile, []
    for name, fit in fits.items():
        means = first._fitted.mean.copy()
        for train, test in splits:
            means[test] = _predicted(name, fit, train, test, steps)
        if level is not None:
            loss, kind = pinball(y - means, level), "pinball loss"
        elif len(families) > 1 or first._record.family.name == "gaussian":
            loss, kind = (y - means) ** 2, "squared error"
        else:
            loss, kind = first._record.family.deviances(y, means), "deviance"
        losses.append((weights * loss)[is_tested])
    # The errors of one forecast go together, so its whole stretch is one unit.
    units = units if steps is None else np.argmax([test for _, test in splits], axis=0)
    units = np.unique(units[is_tested], return_inverse=True)[1]
    mass, totals = np.bincount(units, weights[is_tested]), [np.bincount(units, v) for v in losses]
    means = np.sum(totals, axis=1) / mass.sum()
    gaps = totals - totals[means.argmin()] - np.outer(means - means.min(), mass)
    se = np.sqrt(np.sum(gaps**2, axis=1) * len(mass) / (len(mass) - 1)) / mass.sum()
    words = f"{kind}, {len(splits)} folds {_SCHEMES[scheme]}"
    return pd.DataFrame({"cv": means, "cv_se": se}, list(fits)), words


def _check(fits: Mapping[str, Any]) -> RegressionResults:
    first = next(iter(fits.values()))
    for name, fit in fits.items():
        if not isinstance(fit, RegressionResults) or fit._refit is None:
            raise InputError(
                f"cv= fits each model again, and cannot do so for {name!r}. It takes regressions "
                "straight from ws.gam, each of the mean or one quantile; a saved or copied fit "
                "does not keep its options."
            )
        pairs: Any = (fit._record.y, first._record.y), (fit._record.weights, first._record.weights)
        is_same = all(np.array_equal(*pair) for pair in pairs) and fit.quantile == first.quantile
        if not (is_same and fit._design.rows.index.equals(first._design.rows.index)):
            raise InputError(
                f"cv= needs the same rows in the same order, with one response, one set of weights "
                f"and one quantile, and {name!r} differs from the first fit. Drop incomplete rows "
                "first, and fit all to that table."
            )
    return first


def _read(cv: Any) -> tuple[str | None, int]:
    scheme, count = None, _FOLDS if cv is True else cv
    if isinstance(cv, str):
        scheme, count = cv, _FOLDS
    elif isinstance(cv, tuple) and len(cv) == 2:
        scheme, count = cv
    if scheme not in (None, *_SCHEMES):
        raise unknown("value of cv", scheme, _SCHEMES)
    if not isinstance(count, Integral) or int(count) < 2:
        raise InputError(
            f"cv is {cv!r}. Give True, a number of folds from 2 up, one of {', '.join(_SCHEMES)}, "
            "or both, as in ('rolling', 10)."
        )
    return scheme, int(count)


def _times(fit: RegressionResults) -> Floats:
    assert fit._record.timeline is not None
    key, rows = fit._record.timeline[0], fit._fitted.rows
    clock = rows.variable(key.replace("term", "clock"))
    return np.asarray(rows.variable(key) if clock is None else clock)


def _runs_along(fit: RegressionResults, steps: Ints) -> bool:
    """Whether its own time is the one by which the rows are held out."""
    if fit._record.timeline is None:
        return False
    one, other = (np.unique(own, return_inverse=True)[1] for own in (_times(fit), steps))
    return np.array_equal(one, other)


def _folds(fit: RegressionResults, units: Ints, count: int) -> Iterator[tuple[Mask, Mask]]:
    """They follow the units' values, so that the order of the rows does not matter."""
    keys = [np.bincount(units, own) for own in (fit._fitted.mean, fit._record.y)]
    order = np.lexsort(np.array(keys, dtype=np.float32))
    folds = np.empty(len(order), int)
    folds[order] = np.random.default_rng(0).permutation(len(order)) % count
    for fold in range(min(count, len(order))):
        yield folds[units] != fold, folds[units] == fold


def _origins(steps: Ints, count: int) -> Iterator[tuple[Mask, Mask]]:
    """The later half of the times, in stretches that are each forecast from all before them."""
    times = np.unique(steps)
    later = times[len(times) // 2 :]
    for own in np.array_split(later, min(count, len(later))):
        yield steps < own[0], (own[0] <= steps) & (steps <= own[-1])


def _predicted(
    name: str, fit: RegressionResults, train: Mask, test: Mask, steps: Ints | None
) -> Floats:
    whole = fit._design
    kept = whole.kept.copy()
    kept[whole.kept] = train
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", WavestatWarning)  # the whole fit has given its own
            frame = ModelFrame(whole.code, whole.given, kept, whole.dropped, whole.curves)
            part = fit._refit(frame)
            rows = _coded(frame, whole, test)
    except InputError as error:
        raise InputError(
            f"{name!r} cannot be cross-validated, since it fails on a part of its rows: {error} "
            "Try more folds, another kind of cv=, or joining rare levels."
        ) from error
    fitted = part._fitted
    if steps is None or fit.quantile is not None or not _runs_along(part, steps[train]):
        predictor = fitted.predictor_at(rows)
        if steps is None and not fit._design.random and part.noise.part(Correlation) is not None:
            shift = fitted.from_neighbours(rows, predictor)
            return fitted.fit.family.mean(predictor + (0 if shift is None else shift[0]))
        return Averages(fitted, False, components_of(part._parts)).means(rows)[0]
    trends, predictor = _time_of(part._parts)[1], np.empty(len(rows))
    seen = _by_series(fitted.rows, trends)
    for series, chosen in _by_series(rows, trends).items():
        if (own := seen.get(series)) is None:
            raise InputError(f"{name!r} has a series that starts too late to be forecast.")
        past, later = steps[train][own], steps[test][chosen]
        ahead = forecast_ahead(fitted, trends, own, past, rows.take(chosen), later)
        predictor[chosen] = ahead.predictor
    return fitted.fit.family.mean(predictor)


def _coded(frame: ModelFrame, whole: ModelFrame, test: Mask) -> Covariates:
    """Rows of the whole frame, as a frame of its other rows reads them."""
    values = {expression: own.take(test) for expression, own in whole._values.items()}
    used = Rows(whole.rows.index[test], {}, [curves[test] for curves in whole.rows.curves])
    return frame._coded(values, used, test[test]).covariates()
