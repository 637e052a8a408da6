"""The sentences that describe one regression."""

from __future__ import annotations

from collections.abc import Iterator

from wavestat.core.smoothing.plain import is_plain
from wavestat.results.labelled import Labelled, NamedCurve
from wavestat.results.methods import listed, some_of


def sentences(parts: Labelled) -> Iterator[str]:
    fit, family = parts.fit, parts.fit.family
    if fit.quantile is not None:
        how = "pseudo-data (Oh, Lee and Nychka, 2011)"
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


def _with_edf(label: str, edf: float) -> str:
    return f"{label} (edf {max(edf - 1, 0):.1f})"


def _smooths(parts: Labelled) -> Iterator[str]:
    default = [own for own in parts.curves if own.curve.smooth.settings.rule == "bayes"]
    is_rough = [not is_plain(own.curve.smooth) for own in default]
    names = [_with_edf(own.label, own.curve.smooth.edf()) for own in default]
    for own in parts.sheets:
        sheet = own.surface.sheets[own.level]
        names.append(_with_edf(own.label, sheet.edf))
        is_rough.append(sheet.detail is not None)
    if plain := [name for name, rough in zip(names, is_rough, strict=True) if not rough]:
        verb = "was a cubic P-spline" if len(plain) == 1 else "were cubic P-splines"
        yield f"{listed(some_of(plain))} {verb} (Eilers and Marx, 1996)."
    if rough := [name for name, rough in zip(names, is_rough, strict=True) if rough]:
        yield f"{listed(some_of(rough))} had wavelet detail (Antoniadis, 2007)."
    if any(is_rough[: len(default)]):
        yield (
            "A curve's detail was an average of empirical Bayes fits in invariant wavelet "
            "bases and "
            "of any splines with breaks, weighted by an unbiased estimate of risk (Stein, 1981)."
        )
    if any(is_rough[len(default) :]):
        yield "A surface's detail came from local Wiener filters in invariant wavelet bases."
    if names:
        yield (
            "Unless an option fixed them, penalties were chosen by REML (Wood, 2017), and "
            "detail was "
            "kept as far as it improved on the spline in held-out rows."
        )
    named = [curve for curve in parts.curves if curve.curve.smooth.settings.rule != "bayes"]
    yield from map(_textbook, named[:6])


def _textbook(own: NamedCurve) -> str:
    smooth, settings = own.curve.smooth, own.curve.smooth.settings
    threshold = f" and the {settings.selector} threshold" * bool(len(settings.thresholds))
    return (
        f"{_with_edf(own.label, smooth.edf())} was estimated with the {settings.rule} "
        f"rule{threshold}, "
        f"in the {'invariant ' * settings.invariant}{settings.wavelet} transform from level "
        f"{settings.j0} (Antoniadis, 2007)."
    )


def _noise(parts: Labelled) -> Iterator[str]:
    found, words = parts.fit.noise.params, []
    if "df" in found:
        words.append("long tails")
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
        words.append("a variance for each level of the factor")
    yield f"The errors had {listed(words)}." if words else "The errors were taken as white noise."


def _uncertainty(parts: Labelled) -> Iterator[str]:
    fit = parts.fit
    if fit.slopes == "penalized":
        yield (
            "Slopes were penalised least squares estimates, whose standard errors ignore "
            "their bias."
        )
    if fit.terms:
        yield (
            "Intervals are pointwise, from the joint posterior of the coefficients and the "
            "variance "
            "of any detail, given the penalties and the noise."
        )
    else:
        yield f"Intervals are Wald's{', from a sandwich' * (fit.quantile is not None)}."
    effects = {parts.fitted.units_of(k) for k, _ in enumerate(parts.frame.smooths)}
    for effect in (effect for effect in effects if effect is not None):
        group = parts.frame.random[effect - len(parts.frame.smooths)].group
        yield (
            f"Groups were compared by a sandwich with {group} as the unit (Bell and "
            "McCaffrey, 2002)."
        )
