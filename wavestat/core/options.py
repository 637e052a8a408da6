"""The smoothing options: their names, their defaults, and which of them go together."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from wavestat.core.errors import InputError, unknown
from wavestat.core.shrinkage.block_rules import BLOCK_RULES, BlockRule
from wavestat.core.shrinkage.kernel_rule import KernelRule, wavelet_kernel
from wavestat.core.shrinkage.rules import TERM_RULES, Rule
from wavestat.core.shrinkage.thresholds import SELECTORS
from wavestat.core.smoothing.grids import DESIGNS
from wavestat.core.wavelets.taps import check_wavelet

OPTION_NAMES = (
    "rule",
    "threshold",
    "by_level",
    "fdr",
    "wavelet",
    "invariant",
    "boundary",
    "j0",
    "design",
    "cdf",
    "sigma",
    "noise",
)
_CHOICES = {
    "boundary": ("reflect", "periodic", "hybrid"),
    "design": ("auto", *DESIGNS),
}
_TEXTBOOK_NOISES = ("correlated", "heteroscedastic", "heavy")
_BLEND = ("haar", "db2", "sym4", "sym8")
_MOST_WAVELETS = 8

_RULES: dict[str, Callable[..., Rule | BlockRule]] = {
    **TERM_RULES,
    **BLOCK_RULES,
    "wavelet_kernel": wavelet_kernel,
}


@dataclass(frozen=True)
class Options:
    """Checked options, with defaults filled in. The bare record is the default fit."""

    rule: Rule | BlockRule | None = None  # None is empirical Bayes
    threshold: str | tuple[float, ...] = "universal"  # one number, or one a level from the coarsest
    by_level: bool = False
    fdr: float = 0.05
    wavelets: tuple[str, ...] = _BLEND
    beyond_wavelets: bool = True  # whether splines and cosines join the blend
    admits_plain: bool = False  # whether the curve is a plain spline unless the blend beats that
    invariant: bool = True
    boundary: str = "reflect"
    j0: int | None = None
    design: str = "auto"
    cdf: Callable[..., Any] | None = None  # the known distribution of t
    sigma: float | None = None
    noise: str = "white"  # which a named rule treats in its textbook way
    noises: tuple[str, ...] | None = None  # the kinds that the model has; None to find them

    @property
    def is_in_ranks(self) -> bool:
        """Whether the transform runs over the points themselves, with no grid between."""
        is_mapped = self.cdf is not None or isinstance(self.rule, KernelRule)
        return self.design in ("auto", "warp") and not is_mapped


def get_rule(name: str, **params: Any) -> Rule | BlockRule:
    """A shrinkage rule by its name.

    Parameters
    ----------
    name : str
        One of ``hard soft firm garrote scad linear charbonnier perona_malik weickert tukey``,
        the block rules ``blockjs neighblock neighcoeff blockhard sureblock``, or
        ``wavelet_kernel``.
    **params
        ``ratio=2`` of upper to lower threshold for ``firm``; ``a=3.7`` for ``scad``; the
        smoothness ``s=2`` for ``linear``; ``length`` and ``lam=4.50524`` for ``blockjs`` and
        ``neighblock``; ``edge="augmented"`` or ``"truncated"`` for ``blockjs``; ``length`` and
        ``lam=4`` for ``blockhard``; ``length`` and the smoothness ``s=0.5`` for ``wavelet_kernel``.

    Examples
    --------
    >>> import wavestat as ws
    >>> ws.rules.get("firm", ratio=3).shrink([0.5, 2.0, 4.0], lam=1.0)
    array([0. , 1.5, 4. ])
    """
    if not isinstance(name, str) or name not in _RULES:
        raise unknown("rule", name, _RULES)
    accepted = inspect.signature(_RULES[name]).parameters if params else {}
    for key in params:
        if key not in accepted:
            raise unknown(f"parameter of the rule {name!r}:", key, list(accepted) or ["(none)"])
    return _RULES[name](**params)


def resolve(given: Mapping[str, Any]) -> Options:
    """Check what the user wrote, and fill in the rest. None stands for the default."""
    for name in given:
        if name == "by":
            raise InputError("by= belongs to one smooth: write it in the formula, as s(t, by=g).")
        if name in ("df", "k", "period"):
            raise InputError(
                f"{name}= belongs to a smooth in a formula: ws.gam('y ~ s(t, {name}=12)', data)."
            )
        if name not in OPTION_NAMES:
            raise unknown("option", name, OPTION_NAMES)
    given = {name: value for name, value in given.items() if value is not None}
    _check_values(given)
    rule = _rule(given.get("rule", "bayes"))
    threshold = _threshold(rule, given)
    choice = {name: given.get(name, valid[0]) for name, valid in _CHOICES.items()}
    if "cdf" in given:
        choice["design"] = _design_with_cdf(choice["design"])
    if isinstance(rule, KernelRule):
        _check_kernel(threshold, given)
        given.setdefault("j0", 0)  # unpenalised wavelets in a gap would have nothing to hold them
    invariant = bool(given.get("invariant", rule is None))
    noises = _noises(
        given.get("noise", "auto" if rule is None and "sigma" not in given else "white")
    )
    if "correlated" in (noises or ()):
        _check_correlated(threshold, choice["design"], given)
    if "heteroscedastic" in (noises or ()) and "sigma" in given:
        raise InputError(
            "noise='heteroscedastic' estimates a curve of sigmas, so it takes no sigma=. "
            "For known variances, pass weights=1/variance and sigma=1 instead."
        )
    is_free = rule is None and invariant and not {"wavelet", "j0"} & given.keys()
    is_whole_blend = is_free and choice["design"] == "auto"
    is_textbook = rule is not None and noises in [(kind,) for kind in _TEXTBOOK_NOISES]
    return Options(
        rule=rule,
        threshold=threshold,
        by_level=bool(given.get("by_level", threshold == "sure" and not _is_penalty(rule))),
        fdr=given.get("fdr", Options.fdr),
        wavelets=_wavelets(given.get("wavelet", _BLEND if rule is None else "sym8")),
        beyond_wavelets=is_whole_blend and choice["boundary"] == "reflect",
        admits_plain=is_whole_blend and choice["boundary"] != "hybrid",
        noise=noises[0] if noises and is_textbook else "white",
        noises=noises,
        invariant=invariant,
        cdf=getattr(given.get("cdf"), "cdf", given.get("cdf")),
        j0=int(given["j0"]) if "j0" in given else None,
        sigma=float(given["sigma"]) if "sigma" in given else None,
        **choice,
    )


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _check_values(given: Mapping[str, Any]) -> None:
    for name, value in given.items():
        if name in _CHOICES and not (isinstance(value, str) and value in _CHOICES[name]):
            raise unknown(name, value, _CHOICES[name])
        if name in ("invariant", "by_level") and not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {value!r}.")
        if name == "j0" and not (
            is_number(value) and isinstance(value, Integral) and int(value) >= 0
        ):
            raise InputError(f"j0 must be a whole number, zero or more, not {value!r}.")
        if name == "sigma" and not (is_number(value) and value > 0):
            raise InputError(f"sigma must be positive, or None to estimate it, not {value!r}.")
        if name == "cdf" and not callable(getattr(value, "cdf", value)):
            raise InputError(
                "cdf must be the distribution function of t, such as scipy.stats.beta(2, 5).cdf, "
                f"not {value!r:.60}."
            )
        if name == "fdr" and not (is_number(value) and 0 < value < 1):
            raise InputError(f"fdr is a false discovery rate between 0 and 1, not {value!r}.")


def _rule(value: object) -> Rule | BlockRule | None:
    if isinstance(value, Rule | BlockRule):
        return value
    if callable(value):
        raise InputError("To use a function as a rule, pass rule=ws.rules.from_shrinkage(f).")
    names = ["bayes", *_RULES]
    if not isinstance(value, str) or value not in names:
        raise unknown("rule", value, names)
    return None if value == "bayes" else get_rule(value)


def _noises(value: Any) -> tuple[str, ...] | None:
    kinds = value if isinstance(value, list | tuple | set) else [value]
    if not kinds or not all(isinstance(kind, str) for kind in kinds):
        raise InputError(
            f"noise must be a name, such as 'auto', or a list of names, not {value!r}."
        )
    if len(set(kinds)) > 1 and {"auto", "white"} & set(kinds):
        raise InputError(f"noise={value!r} lists 'auto' or 'white', which can only stand alone.")
    return None if "auto" in kinds else tuple(sorted(set(kinds) - {"white"}))


def check_scales(scales: Any) -> int | None:
    if scales is not None and not (is_number(scales) and scales >= 1 and scales % 1 == 0):
        raise InputError(f"scales is how many to take, a whole number from 1 up, not {scales!r}.")
    return None if scales is None else int(scales)


def _wavelets(value: Any) -> tuple[str, ...]:
    names = value if isinstance(value, list | tuple) else [value]
    if not 1 <= len(names) <= _MOST_WAVELETS:
        raise InputError(f"Name from 1 to {_MOST_WAVELETS} wavelets to blend, not {len(names)}.")
    return tuple(dict.fromkeys(check_wavelet(name) for name in names))


def _is_linear(rule: object) -> bool:
    return isinstance(rule, Rule) and rule.smoothness is not None


def _is_penalty(rule: object) -> bool:
    """Whether the rule has one lambda for all levels, with no universal value."""
    return _is_linear(rule) or isinstance(rule, KernelRule)


def _threshold(rule: Rule | BlockRule | None, given: Mapping[str, Any]) -> str | tuple[float, ...]:
    value = given.get("threshold", "sure" if _is_penalty(rule) else "universal")
    if isinstance(value, str) and value not in SELECTORS:
        raise unknown("threshold", value, [*SELECTORS, "or a number"])
    if "fdr" in given and not (isinstance(value, str) and value == "fdr"):
        raise InputError("fdr= sets the rate for threshold='fdr': pass that too, or leave it out.")
    if rule is None and {"threshold", "by_level"} & given.keys():
        raise InputError(
            "The default rule, 'bayes', learns how much to shrink and has no threshold. To set "
            "threshold= or by_level=, name a rule as well, such as rule='soft'."
        )
    is_tuned = str(value) != "universal" or "by_level" in given
    if is_tuned and isinstance(rule, BlockRule) and not _is_penalty(rule):
        raise InputError(
            f"The block rule {rule.name!r} compares a block's energy with its own constant, so "
            "it takes no threshold= or by_level=. Use rule='sureblock' to tune blocks by SURE, "
            "or set the constant with ws.rules.get('blockjs', lam=...)."
        )
    if not isinstance(value, str):
        numbers = tuple(value) if isinstance(value, Sequence) or np.ndim(value) else (value,)
        if not numbers or not all(is_number(lam) and lam >= 0 for lam in numbers):
            raise InputError(
                f"threshold must be one of {', '.join(SELECTORS)}, a number of zero or more, "
                f"or a list with one for each level; not {value!r}."
            )
        if given.get("by_level", len(numbers) > 1) != (len(numbers) > 1):
            raise InputError("by_level= is for thresholds chosen from the data, not for numbers.")
        return tuple(map(float, numbers))
    if _is_linear(rule) and value in ("universal", "minimax", "fdr"):
        raise InputError(
            f"The linear rule's lambda is a ridge penalty, not a cut-off, so threshold={value!r} "
            "has no meaning for it. Use 'sure', 'gcv', 'cv' or a number."
        )
    if isinstance(rule, Rule) and rule.jumps and value in ("sure", "gcv"):
        raise InputError(
            f"threshold={value!r} needs a continuous rule, and {rule.name!r} jumps at its "
            "threshold. Use threshold='cv', or a continuous rule such as 'firm' or 'soft'."
        )
    return value


def _design_with_cdf(design: str) -> str:
    if design not in ("auto", "warp"):
        raise InputError(f"cdf= is for design='warp', and design={design!r} has no use for it.")
    return "warp"


def _check_kernel(threshold: str | tuple[float, ...], given: Mapping[str, Any]) -> None:
    is_usable = threshold in ("sure", "gcv") if isinstance(threshold, str) else len(threshold) == 1
    if not is_usable or given.get("by_level"):
        raise InputError(
            "rule='wavelet_kernel' has one lambda for all levels. Leave out by_level=, and give "
            "threshold='sure', 'gcv' or one number."
        )
    obstacles = {
        "design=": given.get("design", "auto") != "auto",
        "cdf=": "cdf" in given,
        "invariant=True": given.get("invariant", False),
        "a list of wavelets": len(_wavelets(given.get("wavelet", "sym8"))) > 1,
        "noise='correlated'": "correlated" in str(given.get("noise")),
    }
    for obstacle, applies in obstacles.items():
        if applies:
            raise InputError(
                "rule='wavelet_kernel' fits one wavelet basis to independent rows at the points as "
                f"they are, so it does not take {obstacle}. Leave that out, or use rule='blockjs'."
            )


def _check_correlated(threshold: object, design: str, given: Mapping[str, Any]) -> None:
    if threshold == "cv":
        raise InputError(
            "Cross-validation takes correlated noise for signal, since each half predicts the "
            "other's noise. With noise='correlated', use threshold='universal' or 'sure'."
        )
    if "cdf" in given:
        raise InputError(
            "cdf= carries variances that assume independent noise. With noise='correlated', "
            "leave it out."
        )
    if design not in ("auto", "warp"):
        raise InputError(
            f"design={design!r} carries variances that assume independent noise. "
            "With noise='correlated', use design='auto' or 'warp'."
        )
    if "sigma" in given:
        raise InputError("noise='correlated' estimates a sigma for each level: leave out sigma=.")
