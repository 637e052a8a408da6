"""What the regression engine refuses before a fit, and what it warns of."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import combinations

import numpy as np

from wavestat.core.additive.joint import BARRED, FIRST_TERM, SLOPES, Joint, System
from wavestat.core.additive.penalized import check_penalized
from wavestat.core.additive.problem import AdditiveFit, Problem
from wavestat.core.arrays import Floats
from wavestat.core.errors import InputError, SeparationError, unknown, warn
from wavestat.core.families.glm import MOST_STEPS, fit_glm
from wavestat.core.linalg import Matrix, cross_products, dense, first_dependent, with_ones
from wavestat.core.noise.heavy import StudentTails
from wavestat.core.noise.model import check_kinds
from wavestat.core.points import FEWEST_POINTS
from wavestat.core.terms.base import Term

_CONCURVITY = 0.9
_UNIDENTIFIED = 1e-9  # the share of a column's variation that the terms' free columns leave
_WIDEST_OFFSET = 100.0  # its range under a log link; no two exposures differ by e^100
_STRAY_ROWS = 3  # a level with so few is fitted even if its slope is infinite


def check_model(problem: Problem) -> None:
    if problem.slopes not in ("refit", "penalized"):
        raise unknown("slopes", problem.slopes, ("refit", "penalized"))
    _check_noise(problem)
    _check_response(problem)
    if problem.slopes == "penalized":
        check_penalized(problem)
    if problem.names:
        _check_collinearity(problem.covariates.x, problem.names)
    if problem.names and problem.family.is_discrete:
        _check_separation(problem)
    for term in problem.terms:
        term.check(problem.covariates.x, problem.family.scale_rule == "free" and not problem.sigma)
    smooths = [term for term in problem.terms if term.variable and term.is_in_curve]
    for one, other in combinations(smooths, 2):
        _check_concurvity(one, other)


def _check_response(problem: Problem) -> None:
    family, y, offset = problem.family, problem.y, problem.covariates.offset
    if not family.is_linear and family.is_unbounded and np.ptp(offset) > _WIDEST_OFFSET:
        raise InputError(
            f"The offset runs from {np.min(offset):g} to {np.max(offset):g}, but it is added on "
            f"the scale of the {family.link_name} link. For an exposure, write offset(log(e)) or "
            "pass exposure=."
        )
    is_measured = family.scale_rule == "free" or family.df()
    if is_measured and not family.is_linear and np.ptp(y) == 0 and y[0] in family.bounds:
        raise InputError(
            f"The response is {y[0]:g} in every row, so it shows neither a level nor the "
            f"dispersion that the {family.name} family needs. Check the column and the subset."
        )


@contextmanager
def within_floats(problem: Problem) -> Iterator[None]:
    """Arithmetic that overflows cannot give a right fit, so stop and say why."""
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            yield
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        y, family = problem.y, problem.family
        raise InputError(
            f"The fit left the range of floating point. The response runs from {y.min():g} to "
            f"{y.max():g}, with a median of {np.median(y):g}, which is too extreme for the "
            f"{family.name} family with the {family.link_name} link and these terms. Check the "
            "units, weights and offset, or try fewer terms or another family."
        ) from error


def _check_collinearity(x: Matrix, names: Sequence[str]) -> None:
    count, rows = x.shape
    if rows < (fewest := count + FEWEST_POINTS):
        raise InputError(
            f"{count} linear columns and a smooth need a minimum of {fewest} rows, and there "
            f"are {rows}. Use more rows or fewer terms."
        )
    means = np.asarray(x.mean(axis=1)).ravel()
    if isinstance(x, np.ndarray):
        gram = cross_products(lambda part: x[:, part] - means[:, None], rows, None)
    else:
        gram = dense(x @ x.T) - rows * np.outer(means, means)
    for flat in np.flatnonzero(np.diag(gram) <= 1e-26 * rows * means**2).tolist():
        raise InputError(f"{names[flat]!r} is constant, which the Intercept covers. Leave it out.")
    if (index := first_dependent(gram, np.diag(gram), 1e-11)) is not None:
        sizes = np.sqrt(np.diag(gram))
        shares = np.linalg.solve(
            gram[:index, :index] / sizes[:index, None], gram[:index, index] / sizes[:index]
        )
        partners = np.flatnonzero(np.abs(shares) * sizes[:index] > 1e-4 * sizes[index]).tolist()
        raise InputError(
            f"{names[index]!r} is collinear with {', '.join(repr(names[k]) for k in partners)}, so "
            "their slopes cannot be told apart. Leave one of them out."
        )


def check_identified(joint: Joint, names: Sequence[str], terms: Sequence[Term]) -> None:
    """A column is lost only if the terms can fit it at no cost, as a smooth can a line."""
    where = joint.slices[SLOPES]
    shared, barred = joint.gram[:, where], []
    for part in joint.parts:
        costs = np.diag(BARRED * (np.arange(part.basis.shape[1]) >= part.free))
        barred.append(np.broadcast_to(costs, (part.groups, *costs.shape)))
    coefs = System(joint, barred, [SLOPES]).solve(shared)
    index = first_dependent(shared[where] - shared.T @ coefs, np.diag(shared[where]), _UNIDENTIFIED)
    if index is not None:
        sizes = [np.var(joint.values(FIRST_TERM + k, coefs[:, index])) for k in range(len(terms))]
        raise InputError(
            f"{names[index]!r} cannot be told apart from {terms[int(np.argmax(sizes))].label}, "
            "which already holds that straight line, alone or with the terms before it. Leave "
            "it out; derivative() gives the slope of a curve."
        )


def _check_separation(problem: Problem) -> None:
    """A slope whose likelihood has no maximum keeps moving from one step to the next."""
    x, y = problem.covariates.x, problem.y
    design = with_ones(x - x.mean(axis=1, keepdims=True) if isinstance(x, np.ndarray) else x)
    weights = np.ones(len(y)) if problem.weights is None else problem.weights
    path = fit_glm(problem.family, y, design, problem.covariates.offset, weights)
    if len(path) < MOST_STEPS:
        return
    drift = path[-1] - path[-5]
    movement = np.abs(drift[1:]) * dense(x.max(axis=1) - x.min(axis=1)).ravel()
    if movement.max() > 1:
        message = (
            f"{problem.names[movement.argmax()]!r} separates the response: at one of its levels, "
            "or past some value, there are no events or only events, so its slope is infinite. "
            "Merge that level with another, or leave out the term, or its rows with subset=."
        )
        if np.sum(np.abs(drift @ design) > 1) > _STRAY_ROWS:
            raise SeparationError(message)
        warn(message)


def _check_noise(problem: Problem) -> None:
    family = problem.family
    check_kinds(problem.noises or ())
    admitted = () if any(term.has_own_noise for term in problem.terms) else family.noises
    for kind in () if family.is_linear else problem.noises or ():
        if kind not in admitted:
            raise InputError(
                f"family={family.name!r} with the {family.link_name} link already sets the "
                f"distribution of the noise, so noise={kind!r} does not apply. Leave it out: the "
                "default rule allows for overdispersion and correlation by itself."
            )
        if kind == StudentTails.kind and not family.can_straighten(problem.y):
            raise InputError(
                f"noise={kind!r} does not apply where so many rows are at a bound, such as zero: "
                "the family's own tail would pass for a long one. Leave it out, or try family='nb'."
            )


def _check_concurvity(one: Term, other: Term) -> None:
    if one.variable == other.variable and one.columns.groups != other.columns.groups:
        return  # a common curve, and each level's departure from it
    first, second = one.ranks(), other.ranks()
    # A time determines its season, but the two are told apart by their smoothness.
    pairs = [(first, second)] * (not one.is_cyclic) + [(second, first)] * (not other.is_cyclic)
    share = max((_explained(*pair) for pair in pairs), default=0)
    if share > _CONCURVITY:
        warn(
            f"{one.label} and {other.label} show concurvity: one variable explains {share:.0%} "
            "of the other. Their sum is sound, but how it is split between them is not. "
            "Consider leaving one out."
        )


def _explained(target: Floats, by: Floats) -> float:
    """The share of a variable's variance that a function of another explains."""
    some = slice(None, None, len(by) // 4096 + 1)
    target, by = target[some], by[some]
    jumps = np.diff(target[np.lexsort((np.sin(np.arange(len(by)) ** 2.0), by))])
    return float(1 - np.mean(jumps**2) / (2 * target.var() + 1e-300))


def keeps_level(problem: Problem, mean: Floats) -> bool:
    """A likelihood can be nearly blind to a mean that is far too high, as the gamma's is."""
    fitted, seen = (np.average(values, weights=problem.weights) for values in (mean, problem.y))
    doubt = 2 * np.std(problem.y) / np.sqrt(len(mean))
    return problem.family.is_linear or bool(abs(fitted - seen) <= abs(seen) / 2 + doubt + 1e-3)


def warn_about_fit(problem: Problem, fit: AdditiveFit, eta: Floats) -> None:
    if count := np.count_nonzero(fit.family.inside(eta, fit.y) != eta):
        warn(
            f"With the {fit.family.link_name} link, {count} fitted means reach the edge of what "
            f"the {fit.family.name} family allows, so standard errors do not hold. Use the "
            "family's default link, which cannot leave its range."
        )
    if not fit.converged:
        warn(
            f"Fitting {' + '.join(term.label for term in problem.terms) or 'the model'} did not "
            "converge, so do not rely on its estimates. The usual causes are variables that "
            "nearly determine each other, too few events, and a few extreme values."
        )
    excess = (fit.dispersion or 0) / (fit.sigma**2 or 1)
    if problem.noises == () and excess > 1.25 + 6 / np.sqrt(len(fit.y)):
        warn(
            f"The counts are overdispersed: their variance is {fit.dispersion:.2f} times that "
            f"of the {problem.family.name} family, so the fit follows noise and its intervals "
            f"are too narrow. Pass noise='auto' or sigma={np.sqrt(excess) * fit.sigma:.3g}."
        )
