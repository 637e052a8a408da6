"""The sentences that describe one regression."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from wavestat.core.significance.multiscale import TestResult
from wavestat.core.smoothing.plain import PLAIN, is_plain
from wavestat.results.labelled import Labelled, NamedCurve
from wavestat.results.methods import listed, some_of
from wavestat.results.smooth import change_table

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
        yield f"The {fit.quantile:g} quantile was estimated by {how}."
    elif not family.is_linear:
        name = family.name.replace("_", " ")
        yield (
            f"The family was {name}, with the {family.link_name} link and a scale of "
            f"{fit.sigma**2:.3g}."
        )
    if fit.older_errors is not None:
        yield "An earlier release made this fit, and its manual describes the method."
        return
    yield from _smooths(parts)
    for term, _ in parts.random():
        what = "a random curve" if term.curve else f"random effects for {listed(term.names)}"
        yield (
            f"Each of the {len(term.levels):,} levels of {term.group} had {what}, with "
            "variances by REML."
        )
    if fit.quantile is None and (family.is_linear or fit.noise.kinds != ("white",)):
        yield from _noise(parts)
    yield from _uncertainty(parts)
    if not fit.converged:
        yield "The fit did not converge."


def _p(test: TestResult) -> str:
    return "p < 0.001" if test.pvalue < 0.001 else f"p = {test.pvalue:.3f}"


def _figures(label: str, edf: float, test: TestResult) -> str:
    return f"{label} (edf {max(edf - 1, 0):.1f}, {_p(test)})"


def _of_curve(own: NamedCurve) -> str:
    return _figures(own.label, own.curve.smooth.edf(), own.curve.test())


def _smooths(parts: Labelled) -> Iterator[str]:
    default = [own for own in parts.curves if own.curve.smooth.settings.rule == "bayes"]
    rough = [own for own in default if not is_plain(own.curve.smooth)]
    for is_fixed, how in _SMOOTHNESS.items():
        names = [
            _of_curve(own)
            for own in default
            if is_plain(smooth := own.curve.smooth) and bool(smooth.settings.selector) == is_fixed
        ]
        if names:
            verb = "was a cubic P-spline" if len(names) == 1 else "were cubic P-splines"
            yield f"{listed(some_of(names))} {verb} (Eilers and Marx, 1996), {how}."
    yield from map(_average, rough[:_MOST])
    if len(rough) > _MOST:
        yield f"Another {len(rough) - _MOST} curves were such averages too."
    if any(own.curve.smooth.levels is None for own in rough):
        yield (
            "Cross-validation weighed a plain P-spline, tuned by REML (Wood, 2017), against the "
            "rest, whose weights minimised an unbiased estimate of risk (Stein, 1981)."
        )
    elif rough:
        yield "The weights minimised an unbiased estimate of risk (Stein, 1981)."
    for own in parts.sheets[:_MOST]:
        sheet = own.surface.sheets[own.level]
        yield (
            f"{_figures(own.label, sheet.edf, sheet.test())} was a tensor product of cubic "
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
        yield "The p-value of a smooth comes from the residuals of the model without it."


def _average(own: NamedCurve) -> str:
    """Its members by kind, and the jumps that it has."""
    members, weights = own.curve.smooth.members, Counter[str]()
    if members is None:
        return f"{_of_curve(own)} followed the data exactly, as they showed no noise."
    for name, weight in zip(members["member"][:-1], members["weight"][:-1], strict=True):
        weights[_MEMBERS.get(name, _WAVELETS)] += weight
    kinds = [(kind, share) for kind, share in weights.most_common() if share >= 0.005]
    words = kinds[0][0]
    if len(kinds) > 1:
        words = "a weighted average of " + listed(f"{kind} [{share:.0%}]" for kind, share in kinds)
    jumps = change_table(own, 0.05, "jump").location
    jumps = (jumps.map("{:.6g}".format) if jumps.dtype.kind == "f" else jumps.astype(str)).tolist()
    sentence = f"{_of_curve(own)} was estimated by {words}."
    if jumps:
        sentence += f" A 5% test for jumps in it found {len(jumps)}, at {listed(some_of(jumps))}."
    return sentence


def _textbook(own: NamedCurve) -> str:
    settings = own.curve.smooth.settings
    threshold = f" and the {settings.selector} threshold" * bool(len(settings.thresholds))
    return (
        f"{_of_curve(own)} was estimated with the {settings.rule} "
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
            "a correlation that decays with distance"
            if "lag" in found
            else f"AR({order}) correlation"
        )
        words.append(f"{form} along {found['along']}")
    if "sd_ratio" in found:
        words.append(
            f"an sd that changes {found['sd_ratio']:.1f}-fold with {found['variance_follows']}"
        )
    if "level_sds" in found:
        words.append("a separate variance in each group")
    yield f"The errors had {listed(words)}." if words else "The errors were taken as white noise."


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
            "Slopes came from least squares on wavelet coefficients, each weighted by the inverse "
            "of the variance around it, with sandwich standard errors."
        )
    if fit.terms:
        yield "Bands are pointwise and Bayesian, given the smoothness and the error model."
    else:
        yield f"Intervals are Wald's{', from a sandwich' * (fit.quantile is not None)}."
    for term, fitted in parts.smooths():
        if fitted.equality is not None:
            what, p = "shape" if fitted.frees_levels else "curve", _p(fitted.equality())
            yield f"The test that all levels of {term.label} share one {what} gave {p}."
    effects = {parts.fitted.units_of(k) for k, _ in enumerate(parts.frame.smooths)}
    for effect in (effect for effect in effects if effect is not None):
        group = parts.frame.random[effect - len(parts.frame.smooths)].group
        yield (
            f"Comparisons of groups used a sandwich variance, with {group} as the unit (Bell and "
            "McCaffrey, 2002)."
        )
