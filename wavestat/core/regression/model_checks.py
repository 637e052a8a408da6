"""What the regression engine refuses before a fit, and what it warns of after one."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import combinations

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.errors import InputError, unknown, warn
from wavestat.core.regression.backfitting import Backfitting
from wavestat.core.regression.families import fit_glm
from wavestat.core.regression.terms import AdditiveFit, Problem, Term

_CONCURVITY = 0.9


def check_model(problem: Problem, slopes: str) -> None:
    if slopes not in ("refit", "penalized"):
        raise unknown("slopes", slopes, ("refit", "penalized"))
    _check_noise(problem)
    if slopes == "penalized":
        _check_penalized(problem)
    if len(problem.x):
        check_collinearity(problem.x, problem.names)
    if len(problem.x) and not problem.family.is_gaussian:
        _check_separation(problem)
    for one, other in combinations(problem.terms, 2):
        _check_concurvity(one, other, len(problem.y))


def check_collinearity(x: Floats, names: Sequence[str]) -> None:
    if x.shape[1] < len(x) + 8:
        raise InputError(
            f"{len(x)} linear columns and a smooth need a minimum of {len(x) + 8} rows, and there "
            f"are {x.shape[1]}. Use more rows or fewer terms."
        )
    sample = x[:, :: x.shape[1] // 20000 + 1]
    # Columns that are independent on some of the rows are independent on all.
    if _first_dependent(sample) is None or (found := _first_dependent(x)) is None:
        return
    index, partners = found
    if not partners:
        raise InputError(f"{names[index]!r} is constant, which the Intercept covers. Leave it out.")
    raise InputError(
        f"{names[index]!r} is collinear with {', '.join(repr(names[k]) for k in partners)}, so "
        "their slopes cannot be told apart. Leave one of them out."
    )


def _first_dependent(x: Floats) -> tuple[int, list[int]] | None:
    centred = x - x.mean(axis=1, keepdims=True)
    gram = centred @ centred.T
    for index in range(len(x)):
        if np.ptp(x[index]) <= 1e-13 * abs(x[index, 0]):
            return index, []
    correlation = gram / np.sqrt(np.outer(np.diag(gram), np.diag(gram)))
    left = correlation.copy()
    for index in range(len(x)):
        if left[index, index] < 1e-11:
            shares = np.linalg.solve(correlation[:index, :index], correlation[:index, index])
            return index, list(np.flatnonzero(np.abs(shares) > 1e-4))
        left -= np.outer(left[index], left[index]) / left[index, index]
    return None


def _check_separation(problem: Problem) -> None:
    """A slope whose likelihood has no maximum keeps moving from one step to the next."""
    design = np.vstack([np.ones(len(problem.y)), problem.x - problem.x.mean(axis=1, keepdims=True)])
    fit = partial(fit_glm, problem.family, problem.y, design, problem.offset, problem.weights)
    movement = np.abs(fit(20) - fit(16))[1:] * np.ptp(problem.x, axis=1)
    if movement.max() > 1:
        raise InputError(
            f"{problem.names[movement.argmax()]!r} separates the response: at one of its levels, "
            "or past some value, there are no events or only events, so its slope is infinite. "
            "Merge that level with another, or leave the term out."
        )


def _check_noise(problem: Problem) -> None:
    noises = [term.options.noise for term in problem.terms if term.options.noise != "white"]
    if noises and not problem.family.is_gaussian:
        raise InputError(
            f"family={problem.family.name!r} already sets the distribution of the noise, so "
            f"noise={noises[0]!r} does not apply. For overdispersion, pass sigma=."
        )
    if len(noises) > 1 and set(noises) != {"heavy"}:
        raise InputError(
            f"The noise can follow one variable only. Name noise={noises[0]!r} inside the one "
            f"smooth that it belongs to, as in s(t, noise={noises[0]!r}) + s(u)."
        )
    if "heavy" in noises and len(noises) < len(problem.terms):
        raise InputError(
            "Outliers affect every smooth: pass noise='heavy' to fit(), not to one s()."
        )


def _check_penalized(problem: Problem) -> None:
    options = problem.terms[0].options
    obstacles = {
        "more than one curve": len(problem.terms) > 1 or len(problem.terms[0].pieces) > 1,
        f"family={problem.family.name!r}": not problem.family.is_gaussian,
        "rule='bayes'": options.rule is None,
        "a blend of wavelets": len(options.wavelets) > 1,
        "boundary='hybrid'": options.boundary == "hybrid",
        "design='kernel'": options.design == "kernel",
        f"noise={options.noise!r}": options.noise != "white",
    }
    for obstacle, applies in obstacles.items():
        if applies:
            raise InputError(
                "slopes='penalized' minimises squared error plus one rule's penalty on one "
                f"wavelet transform, and with {obstacle} there is no such criterion. "
                "Use slopes='refit'."
            )


def _check_concurvity(one: Term, other: Term, rows: int) -> None:
    first, second = _ranks(one, rows), _ranks(other, rows)
    share = max(_explained(first, second), _explained(second, first))
    if share > _CONCURVITY:
        warn(
            f"{one.label} and {other.label} show concurvity: one variable explains {share:.0%} "
            "of the other. Their sum is sound, but how it is split between them is not, and their "
            "bands are too narrow. Consider leaving one out."
        )


def _ranks(term: Term, rows: int) -> Floats:
    t = np.empty(rows)
    for piece in term.pieces:
        t[piece.rows] = piece.points.at_rows(piece.points.t)
    return np.unique(t, return_inverse=True)[1] * 1.0


def _explained(target: Floats, by: Floats) -> float:
    """The share of a variable's variance that a function of another explains."""
    jumps = np.diff(target[np.lexsort((np.sin(np.arange(len(by)) ** 2.0), by))])
    return float(1 - np.mean(jumps**2) / (2 * target.var()))


def warn_about_fit(state: Backfitting, fit: AdditiveFit) -> None:
    problem = state.problem
    smooths = " + ".join(term.label for term in problem.terms)
    if not fit.converged:
        warn(
            f"Backfitting {smooths} did not converge, so do not rely on its estimates. The usual "
            "causes are variables that nearly determine each other, and too few events."
        )
    if (refit := state.linear.refit) is not None:
        for name, share, is_weak, is_fragile in zip(
            problem.names, refit.shares, refit.is_weak, refit.fragile, strict=True
        ):
            if is_weak:
                warn(
                    f"{smooths} can imitate all but {share:.2%} of the variation in {name!r}, so "
                    "its slope rests on that remainder, and its interval is wide."
                )
            elif is_fragile:
                warn(
                    f"The slope of {name!r} rests on a few of its features, which {smooths} "
                    "could imitate. It holds only if the curve has no features of its own there."
                )
    if fit.dispersion is not None:
        excess, size = fit.dispersion / fit.sigma**2, min(len(s.t) for s in state.smooths(0))
        if excess > 1.25 + 3 * np.sqrt(4 / size):
            warn(
                f"The counts are overdispersed: their variance is {fit.dispersion:.2f} times that "
                f"of the {problem.family.name} family, so the fit follows noise and its intervals "
                f"are too narrow. Pass sigma={np.sqrt(fit.dispersion):.3g} to allow for it."
            )
