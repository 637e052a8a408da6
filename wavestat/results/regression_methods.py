"""The sentences that describe one regression."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from wavestat.core.additive.forms import JointErrors
from wavestat.core.additive.subjects import subjects_of
from wavestat.core.linalg import dense
from wavestat.core.smoothing.plain import PLAIN, is_plain
from wavestat.results.curve_predictor import curve_sentences
from wavestat.results.labelled import Labelled, NamedCurve, NamedSheet
from wavestat.results.methods import listed, some_of
from wavestat.results.smooth import change_table
from wavestat.results.smooth_table import smooth_row

_MOST = 6  # smooths that get a sentence each
_SMOOTHNESS = {False: "with smoothness chosen by REML (Wood, 2017)", True: "with the edf fixed"}
_BROKEN = "a spline that may jump or bend"
_WAVELETS = "empirical Bayes wavelet shrinkage (Antoniadis, 2007)"
_MEMBERS = {
    PLAIN: "a plain P-spline",
    "spline(2)": _BROKEN,
    "spline(4)": _BROKEN,
    "spline(adaptive)": "a spline with a varying penalty",
    "steps": "a piecewise constant or linear fit",
    "cosine": "a shrunken cosine series",
}


def sentences(parts: Labelled) -> Iterator[str]:
    fit, family = parts.fit, parts.fit.family
    if fit.quantile is not None:
        how = "repeated smoothing of a working response (Oh, Lee and Nychka, 2011)"
        how = how if fit.terms else "linear programming (Koenker and Bassett, 1978)"
        scale = f" on the scale of the {family.link_name} link" * (not family.is_linear)
        yield f"The {fit.quantile:g} quantile was estimated{scale} by {how}."
    else:
        yield from _response(parts)
    if fit.older_errors is not None:
        yield "An earlier release made this fit, and its manual describes the method."
        return
    yield from _smooths(parts)
    yield from curve_sentences(parts)
    for term, _ in parts.random():
        slopes = [name for name in term.names if name != "Intercept"]
        effects = ["a random intercept"] * ("Intercept" in term.names)
        if slopes:
            effects.append(
                f"{'random slopes' if slopes[1:] else 'a random slope'} for {listed(slopes)}"
            )
        yield (
            f"Each of the {len(term.levels):,} levels of {term.group} had "
            f"{'a random curve' if term.curve else listed(effects)}, and the variance components "
            "were estimated by REML."
        )
    if fit.quantile is None and (family.is_linear or fit.noise.kinds != ("white",)):
        yield from _noise(parts)
    yield from _uncertainty(parts)
    if not fit.converged:
        yield "The fit did not converge."


def _response(parts: Labelled) -> Iterator[str]:
    fit, family = parts.fit, parts.fit.family
    if "weights" in parts.frame.code.extras:
        yield (
            "The weights were the numbers of trials."
            if family.has_totals and len(parts.frame.code.response) == 1
            else "The variance of a row was taken to be inversely proportional to its weight."
        )
    if family.is_linear:
        return
    name = family.name.replace("_", " ").replace("quasi", "quasi-")
    name = name.replace("poisson", "Poisson").replace("gaussian", "Gaussian")
    own = [f"{key} = {value:.3g}" for key, value in family.parameters().items()]
    scale = "the scale fixed at 1" if fit.sigma == 1 else f"a scale of {fit.sigma**2:.3g}"
    yield (
        f"The response was modelled as {name}, with "
        f"{listed([f'the {family.link_name} link', *own, scale])}."
    )


def _p(pvalue: float) -> str:
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"


def _figures(own: NamedCurve | NamedSheet) -> str:
    row = smooth_row(own)
    return f"{own.label} (edf {row.edf:.1f}, {_p(row.pvalue)})"


def _smooths(parts: Labelled) -> Iterator[str]:
    default = [own for own in parts.curves if own.curve.smooth.settings.rule == "bayes"]
    rough = [own for own in default if not is_plain(own.curve.smooth)]
    for is_fixed, how in _SMOOTHNESS.items():
        names = [
            _figures(own)
            for own in default
            if is_plain(smooth := own.curve.smooth) and bool(smooth.settings.selector) == is_fixed
        ]
        if names:
            noun, verb = (
                ("terms", "were cubic P-splines") if names[1:] else ("term", "was a cubic P-spline")
            )
            yield f"The {noun} {listed(some_of(names))} {verb} (Eilers and Marx, 1996), {how}."
    yield from map(_average, rough[:_MOST])
    if len(rough) > _MOST:
        yield f"Another {len(rough) - _MOST} curves were estimated in the same way."
    if any(own.curve.smooth.levels is None for own in rough):
        yield (
            "Cross-validation set the weight of a plain P-spline, tuned by REML (Wood, 2017), and "
            "the other estimators were weighted to minimise an unbiased estimate of risk (Stein, "
            "1981)."
        )
    elif rough:
        yield "The estimators were weighted to minimise an unbiased estimate of risk (Stein, 1981)."
    for own in parts.sheets[:_MOST]:
        sheet = own.surface.sheets[own.level]
        yield (
            f"The surface {_figures(own)} was a tensor product of cubic "
            f"P-splines (Eilers and Marx, 1996), {_SMOOTHNESS[sheet.is_fixed]}."
        )
        if sheet.share:
            yield (
                "It was averaged with a fit by local wavelet shrinkage, to which "
                f"cross-validation gave the weight {sheet.share:.2f}."
            )
    named = [own for own in parts.curves if own.curve.smooth.settings.rule != "bayes"]
    yield from map(_textbook, named[:_MOST])
    if parts.curves or parts.sheets:
        yield (
            "Each smooth term was tested by a score test on the residuals of the model without "
            "it, and edf denotes its effective degrees of freedom."
        )


def _average(own: NamedCurve) -> str:
    """Its members by kind, and the jumps that it has."""
    members, weights = own.curve.smooth.members, Counter[str]()
    if members is None:
        return f"The term {_figures(own)} followed the data exactly, as they showed no noise."
    for name, weight in zip(members["member"][:-1], members["weight"][:-1], strict=True):
        weights[_MEMBERS.get(name, _WAVELETS)] += weight
    kinds = [(kind, share) for kind, share in weights.most_common() if share >= 0.005]
    words = kinds[0][0]
    if len(kinds) > 1:
        words = "a weighted average of " + listed(f"{kind} [{share:.0%}]" for kind, share in kinds)
    jumps = change_table(own, 0.05, "jump").location
    jumps = (jumps.map("{:.6g}".format) if jumps.dtype.kind == "f" else jumps.astype(str)).tolist()
    sentence = f"The term {_figures(own)} was estimated by {words}."
    if jumps:
        sentence += (
            f" A search for jumps at the 5% level found {len(jumps)}, at {listed(some_of(jumps))}."
        )
    return sentence


def _textbook(own: NamedCurve) -> str:
    settings = own.curve.smooth.settings
    threshold = f" and the {settings.selector} threshold" * bool(len(settings.thresholds))
    return (
        f"The term {_figures(own)} was estimated with the {settings.rule} "
        f"rule{threshold}, "
        f"in the {'invariant ' * settings.invariant}{settings.wavelet} transform from level "
        f"{settings.j0} (Antoniadis, 2007)."
    )


def _noise(parts: Labelled) -> Iterator[str]:
    found, words = parts.fit.noise.params, []
    if "df" in found:
        weight = f" (as heavy as Student's t on {found['df']:.1f} df)"
        words.append("long" + ", skewed" * found["skewed"] + " tails" + weight * (found["df"] > 0))
    if "ar" in found:
        order = len(found["ar"])
        form = (
            "a correlation that decayed with distance"
            if "lag" in found
            else f"AR({order}) correlation"
        )
        words.append(f"{form} along {found['along']}")
    if "sd_ratio" in found:
        words.append(
            f"a standard deviation that changed {found['sd_ratio']:.1f}-fold with "
            f"{found['variance_follows']}"
        )
    if "level_sds" in found:
        words.append("a separate variance in each group")
    white = (
        f"The {'weighted ' * (parts.fit.weights is not None)}errors were treated as white noise."
    )
    yield f"The errors were modelled as having {listed(words)}." if words else white


def _has_slopes_from_wavelets(parts: Labelled) -> bool:
    fit, along = parts.fit, parts.fit.noise.params.get("along")
    if not (fit.is_slope.any() and fit.family.is_linear) or parts.frame.random:
        return False
    if along is not None:
        return any(own.term.axis.name == along for own in parts.curves)
    return len(parts.curves) == 1 and not is_plain(parts.curves[0].curve.smooth)


def _uncertainty(parts: Labelled) -> Iterator[str]:
    fit = parts.fit
    if fit.slopes == "penalized":
        yield (
            "Slopes were penalised least squares estimates, whose standard errors ignore "
            "their bias."
        )
    elif _has_slopes_from_wavelets(parts):
        yield (
            "Slopes were estimated by least squares on wavelet coefficients, each weighted by the "
            "inverse of its local variance, and have sandwich standard errors."
        )
    if parts.curves or parts.sheets:
        yield (
            "Confidence bands are pointwise Bayesian intervals, conditional on the estimated "
            "smoothness and error model."
        )
    else:
        how = (
            "sandwich standard errors"
            if fit.quantile is not None
            else "the model's standard errors"
        )
        yield f"Confidence intervals are Wald intervals, based on {how}."
    for term, fitted in parts.smooths():
        if fitted.equality is not None:
            what, p = "shape" if fitted.frees_levels else "curve", _p(fitted.equality().pvalue)
            yield f"The test that all levels of {term.label} share one {what} gave {p}."
    for effect in _subjects(parts):
        group = parts.frame.random[effect - len(parts.frame.smooths)].group
        yield (
            f"Contrasts between groups used a sandwich variance with {group} as the unit (Bell and "
            "McCaffrey, 2002), whereas the coefficients have the model's standard errors."
        )


def _subjects(parts: Labelled) -> list[int]:
    """The random effects whose groups are the units of some comparison."""
    fitted = parts.fitted
    if not parts.frame.random or not isinstance(errors := fitted.errors, JointErrors):
        return []
    found = {fitted.units_of(k) for k, _ in enumerate(parts.frame.smooths)}
    found |= {
        subjects_of(errors, dense(fitted.rows.x[[k]])[0]) for k in range(len(parts.names) - 1)
    }
    return sorted(k for k in found if k is not None)
