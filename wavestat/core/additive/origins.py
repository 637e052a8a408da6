"""In s(t) + x:s(t), x is measured from its mean while the model is fitted.

Far from its origin x is nearly constant, and the two curves would be nearly one. Afterwards s(t)
is carried back to x = 0, where the formula puts it. An indicator is measured from its lower value.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from wavestat.core.additive.covariance import Covariance, packed
from wavestat.core.additive.finish import Finish
from wavestat.core.additive.joint import FIRST_TERM
from wavestat.core.additive.problem import AdditiveFit, Problem
from wavestat.core.covariates import TermValues
from wavestat.core.lazy import Lazy
from wavestat.core.terms.base import Term
from wavestat.core.terms.curves import Curve, FittedSmooth
from wavestat.core.terms.shapes import PointShape, SplineShape, diagonals
from wavestat.core.terms.smooth import SmoothTerm


@dataclass(frozen=True)
class Origin:
    curve: int  # the number of s(t)
    coefficient: int  # and of x:s(t)
    value: float


def from_origins(problem: Problem) -> tuple[Problem, list[Origin]]:
    """The problem with each such x moved, in its term and as a linear column."""
    terms, values, origins = list(problem.terms), list(problem.covariates.terms), []
    x, curves = problem.covariates.x, dict(enumerate(terms))
    for k, term in curves.items():
        if not isinstance(term, SmoothTerm) or (z := term.values.z) is None:
            continue
        base = next((j for j, own in curves.items() if _share_knots(term, own)), None)
        if base is None:
            continue
        is_flag = np.isin(z, (z.min(), z.max())).all()
        origin = float(z.min() if is_flag else np.average(z[0], weights=problem.weights))
        if (is_same := term.takes_up(x)).any():
            x = x - np.outer(is_same, np.full(x.shape[1], origin))
        values[k] = replace(values[k], z=z - origin)
        about = term.options, term.limits, False
        terms[k] = type(term)(term.label, str(term.variable), values[k], 1, *about)
        origins.append(Origin(base, k, origin))
    covariates = replace(problem.covariates, x=x, terms=values)
    return replace(problem, covariates=covariates, terms=terms), origins


def _share_knots(coefficient: SmoothTerm, other: Term) -> bool:
    """Whether the other term is s(t), and both are single curves on the same B-splines."""
    if not (isinstance(other, SmoothTerm) and other.is_in_curve and other.has_spline):
        return False
    own, theirs = (
        (term.variable, term.limits.period, term.spline.raw, term.is_cyclic, len(term.pieces))
        for term in (coefficient, other)
    )
    return own == theirs and len(coefficient.pieces) == 1


def at_zero(fit: AdditiveFit, finish: Finish, origins: list[Origin]) -> AdditiveFit:
    """The same fit, with s(t) and the intercept as they are where each x is 0."""
    problem, terms, params = finish.state.model.problem, list(fit.terms), fit.params.copy()
    joint = finish.state.columns.joint
    of_intercept = np.zeros(joint.size)
    for origin in origins:
        k, term = origin.coefficient, problem.terms[origin.coefficient]
        base, own = terms[origin.curve], terms[k]
        assert isinstance(base, FittedSmooth) and isinstance(own, FittedSmooth)  # noqa: PT018
        assert isinstance(term, SmoothTerm)
        places = TermValues(term.values.t)
        weights = finish.state.model.prior / finish.state.model.prior.sum()
        mean = float(weights @ own.at(places))
        params[0] -= origin.value * (mean + fit.params[1:] @ term.takes_up(problem.covariates.x))
        columns = weights @ own.design(places) @ term.stored_basis
        of_intercept[joint.slices[FIRST_TERM + k]] = -origin.value * columns
        moved = _less(base.curves[0], own.curves[0], origin.value, mean)
        terms[origin.curve] = replace(base, curves=(moved,))
        terms[k] = replace(own, origin=origin.value)
    return replace(
        fit,
        params=params,
        terms=tuple(terms),
        cov=Lazy(lambda: finish.cov(of_intercept)),
        covariance=Lazy(lambda: _moved(finish.covariance(), origins)),
    )


def _less(curve: Curve, other: Curve, times: float, mean: float) -> Curve:
    """curve - times * (other - mean)."""
    assert curve.spline is not None and other.spline is not None  # noqa: PT018
    spline = replace(curve.spline, coefs=curve.spline.coefs - times * (other.spline.coefs - mean))
    if isinstance(curve.shape, SplineShape) and isinstance(other.shape, SplineShape):
        return replace(curve, shape=spline, spline=spline)
    t, period = curve.smooth.t, curve.cycle and curve.cycle[1]
    values = curve.at(t) - times * (other.at(t) - mean)
    beyond = Lazy(lambda: curve.variance_beyond(t) + times**2 * other.variance_beyond(t))
    shape = PointShape(t, values, 0.0, beyond, Lazy.of(np.empty((3, 0))), period)
    nothing = diagonals(np.zeros((len(spline.coefs),) * 2))
    return replace(curve, shape=shape, spline=spline, own_cov=Lazy.of(nothing))


def _moved(covariance: Covariance, origins: list[Origin]) -> Covariance:
    from scipy import sparse

    size = len(covariance.modes)
    starts, change = np.r_[covariance.starts, size], sparse.lil_array((size, size))
    for origin in origins:
        rows, columns = (np.arange(*starts[k : k + 2]) for k in (origin.curve, origin.coefficient))
        change[rows, columns] = origin.value
    forth, back = (sparse.eye_array(size, format="csr") + sign * change.tocsr() for sign in (-1, 1))
    return replace(
        covariance,
        modes=forth @ covariance.modes,
        packed_blocks=packed(forth @ covariance.blocks @ forth.T),
        packed_penalty=packed(back.T @ covariance.penalty @ back),
    )
