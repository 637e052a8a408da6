"""The summary of a smoothing regression: statsmodels' look, with mgcv's content."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from wavestat.core.arrays import Progress
from wavestat.core.inference.checks import outliers
from wavestat.core.smoothing.plain import is_plain
from wavestat.core.smoothing.record import Smooth, Table
from wavestat.results.curve_predictor import curve_block
from wavestat.results.estimates import Estimates
from wavestat.results.labelled import Labelled
from wavestat.results.smooth_table import is_blend, smooth_table
from wavestat.results.summary import Block, TableSummary, number, pairs, pvalue

_MOST_NOTES = 12  # curves whose settings are spelt out


def summarise(
    fit: Estimates, parts: Labelled, dropped: str, alpha: float, progress: Progress
) -> TableSummary:
    for step in progress(_slow_steps(parts), "Summary"):
        step()
    family = parts.fit.family
    target = "Family", f"{family.name} ({family.link_name})"
    target = (
        target
        if fit.quantile is None
        else ("Quantile", f"{fit.quantile:g}" + f" ({family.link_name})" * (not family.is_linear))
    )
    model = pairs(
        [("Dep. Variable", parts.response), target],
        [("No. Observations", str(fit.nobs)), ("Rows dropped", dropped)],
    )
    blocks = [
        model,
        _parametric(fit, parts, alpha),
        _smooths(parts),
        curve_block(parts),
        _random(parts),
        _statistics(fit, parts),
    ]
    title = "Partial Linear Wavelet Results" if parts.names[1:] else "Wavelet Regression Results"
    return TableSummary(
        title, fit.formula, [block for block in blocks if block.rows], _notes(parts)
    )


def _slow_steps(parts: Labelled) -> list[Callable[[], object]]:
    """Each is computed once, and the tables then find it ready."""
    steps: list[Callable[[], object]] = [parts.fit.cov, parts.fit.llf]
    steps += [named.curve.test for named in parts.curves]
    steps += [fitted.test for _, fitted in parts.random()]
    return steps + [fitted.equality for _, fitted in parts.smooths() if fitted.equality]


def blend_note(members: Table) -> str:
    """The members' weights, with a wavelet's two passes added together."""
    totals: dict[str, float] = {}
    for name, weight in zip(members["member"][:-1], members["weight"][:-1], strict=True):
        totals[name.split()[0]] = totals.get(name.split()[0], 0) + weight
    ranked = sorted(totals.items(), key=lambda item: -item[1])
    return ", ".join(f"{name} {weight:.2f}" for name, weight in ranked if weight >= 0.005)


def _parametric(fit: Estimates, parts: Labelled, alpha: float) -> Block:
    letter, limits = "t" if np.isfinite(fit._dfs).any() else "z", fit.conf_int(alpha)
    header = [
        "",
        "coef",
        "std err",
        letter,
        f"P>|{letter}|",
        f"[{alpha / 2:g}",
        f"{1 - alpha / 2:g}]",
    ]
    columns = parts.names, fit.params, fit.bse, fit.tvalues, fit.pvalues, *limits.to_numpy().T
    rows = [
        (name, number(coef), number(se, 3), _score(t), pvalue(p), number(low), number(high))
        for name, coef, se, t, p, low, high in zip(*columns, strict=True)
    ]
    return Block(rows, header)


def _score(value: float) -> str:
    return f"{value:.2f}" if abs(value) < 1e5 else number(value, 3)


def _evidence(score: float) -> str:
    return f"{score:.2f}" if score < 37 else ">37"


def _smooths(parts: Labelled) -> Block:
    thresholds = {own.label: _threshold(own.curve.smooth) for own in parts.curves}
    rows = [
        (label, basis, rule, thresholds.get(label, "-"), f"{edf:.1f}", _evidence(z), pvalue(p))
        for label, basis, rule, edf, z, p in smooth_table(parts).itertuples()
    ]
    return Block(rows, ["Smooth", "wavelet", "rule", "threshold", "edf", "max z", "p-value"])


def _random(parts: Labelled) -> Block:
    rows = []
    for term, fitted in parts.random():
        sds, names = np.sqrt(np.diag(fitted.covariance)), term.names
        if term.curve and term.curve.bends:
            # The bends are one row, with their variance at an average place.
            sds[2] *= term.curve.mean_square**0.5
            names = [*names[:2], f"s({names[1]})"]
        for k, name in enumerate(names):
            correlations = " ".join(
                f"{fitted.covariance[k, j] / (sds[k] * sds[j] or 1):.2f}"
                for j in range(0 if term.curve and k > 1 else k)
            )
            whole = [str(len(term.levels)), f"{fitted.edf:.1f}", pvalue(fitted.test().pvalue)]
            spread = number(sds[k] ** 2), number(sds[k]), correlations or "-"
            rows.append((f"{name} | {term.group}", *spread, *(whole if k == 0 else [""] * 3)))
    return Block(rows, ["Random effect", "variance", "sd", "corr", "groups", "edf", "p-value"])


def _threshold(smooth: Smooth) -> str:
    settings = smooth.settings
    if not len(settings.thresholds):
        return "-"
    value = "by level" if np.ptp(settings.thresholds) else number(settings.thresholds[0])
    return f"{value} ({settings.selector})"


def _statistics(fit: Estimates, parts: Labelled) -> Block:
    is_linear = parts.fit.family.is_linear
    own = [(name, number(value, 3)) for name, value in parts.fit.family.parameters().items()]
    left = [
        *(
            own
            or [
                ("sigma", number(fit.sigma))
                if is_linear
                else ("Dispersion", number(fit.dispersion, 3))
            ]
        ),
        ("R-squared" if is_linear else "Deviance explained", f"{fit.rsquared:.3f}"),
        ("Total edf", f"{fit.edf:.1f}"),
        ("Df Residuals", f"{fit.df_resid:.1f}"),
    ]
    if fit.quantile is not None:
        loss = "Pinball loss", number(fit.deviance / 2 / fit.nobs)
        return pairs([loss, ("Loss explained", left[1][1])], left[2:])
    criteria = {"Log-Likelihood": fit.llf, "AIC": fit.aic, "BIC": fit.bic}
    return pairs(left, [("GCV", number(fit.gcv)), *((k, f"{v:.1f}") for k, v in criteria.items())])


def _notes(parts: Labelled) -> list[str]:
    record = parts.fit
    along = f" along {name}" if (name := record.noise.params.get("along")) else ""
    noise = str(record.noise).split(", ")
    notes = [f"Noise: {', '.join(w + along * w.startswith('AR') for w in noise)}."]
    if record.quantile is not None:
        below = np.mean(record.y <= parts.fitted.mean)
        notes = [f"{below:.1%} of the rows lie below the fit.", *notes * bool(along)]
    elif record.family.is_linear:
        notes.append(f"sigma: {record.sigma_method}.")
    else:
        notes.append(f"Scale: {record.sigma**2:.3g}, {record.sigma_method}.")
    if count := len(outliers(parts.fitted)[0]):
        remedy = ' If they are spikes of the curve, pass noise="white".' * bool(parts.curves)
        notes.append(f"Outliers: {count} pulled in; see outliers().{remedy}")
    for named in parts.curves if len(parts.curves) <= _MOST_NOTES else ():
        notes.append(f"{named.label}: {_settings(named.curve.smooth)}")
    for own in parts.sheets[:_MOST_NOTES]:
        share, (one, other) = own.surface.sheets[own.level].share, own.surface.margins
        detail = f", and wavelets on {one.cells} by {other.cells} cells with the weight {share:.2f}"
        notes.append(f"{own.label}: a tensor spline{detail * bool(share)}.")
    for k, (term, fitted) in enumerate(parts.smooths()):
        if fitted.equality is not None:
            test = f"test of equal curves, p-value {pvalue(fitted.equality().pvalue)}."
            notes.append(f"{term.label}: {test}{_units(parts, k)}")
        if fitted.origin:
            notes.append(
                f"{term.label}: the curve beside it is shown where {term.multiplier} is 0, but is "
                f"smoothed and tested where it is {fitted.origin:.4g}."
            )
    is_ordinary = not along and all(is_plain(own.curve.smooth) for own in parts.curves)
    is_ordinary = record.slopes == "refit" and (is_ordinary or not record.family.is_linear)
    if record.is_slope.any() and parts.curves and record.quantile is None and not is_ordinary:
        notes.append(_SLOPES[record.slopes])
    return notes + ["The fit did not converge."] * (not record.converged)


def _units(parts: Labelled, k: int) -> str:
    if (effect := parts.fitted.units_of(k)) is None:
        return ""
    term = parts.frame.random[effect - len(parts.frame.smooths)]
    return f" Its levels are compared with {term.group} as the unit: {len(term.levels)} subjects."


_SLOPES = {
    "refit": "Slopes: generalised least squares, in the wavelet domain beside a rough curve or "
    "correlated noise.",
    "quiet rows": "Slopes: refit, by least squares where the curve is quiet.",
    "penalized": "Slopes: penalized. They are biased if a covariate shares the curve's features.",
}


def _settings(smooth: Smooth) -> str:
    """Only settings that would give this same fit if they were passed."""
    settings = smooth.settings
    if is_plain(smooth):
        return "a plain " + "cyclic " * (settings.boundary == "periodic") + "spline."
    words = ["invariant"] * settings.invariant + [f"boundary {settings.boundary}"]
    if smooth.levels is not None:
        words += [f"design {settings.design}"] + [f"j0 {settings.j0}"] * (settings.rule != "bayes")
    weights = (
        f" Weights: {blend_note(smooth.members)}." if smooth.members and is_blend(smooth) else ""
    )
    return f"{', '.join(words)}.{weights}"
