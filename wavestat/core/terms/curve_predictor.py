"""A curve as a predictor: each row adds the sum of its centred curve times one function.

The columns are the curves' principal scores, all of them, so nothing is cut off. The function's
prior becomes their penalty. What the scores cannot show of the function keeps its prior variance.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavestat.core.arrays import Floats, Ints
from wavestat.core.covariates import TermValues
from wavestat.core.errors import InputError
from wavestat.core.lazy import Lazy
from wavestat.core.linalg import Matrix, inverse_root
from wavestat.core.predictors.confounding import confounders, fit_beside
from wavestat.core.predictors.posterior import Belief, Deviance, profiled, whitened
from wavestat.core.predictors.replicates import count_copies, group_means, specimens_of
from wavestat.core.predictors.shapes import Shapes, cosines, principal_scores
from wavestat.core.predictors.significance import score_pvalues
from wavestat.core.significance.multiscale import TestResult, combine
from wavestat.core.terms.base import Columns, Likelihood, Null, Posterior, Refined, Term

_BINARY_STEPS = 2
_ALIKE = 0.05  # a relative change


@dataclass(frozen=True)
class FittedFunction:
    """`TermValues.z` holds the curves, as (point, row)."""

    values: Floats  # of the coefficient function
    centre: Floats  # the mean curve
    loadings: Floats  # (point, coefficient): the curve that each column stands for
    follows: Floats  # (point, coefficient): how the function moves with each coefficient
    spectrum: Floats  # the prior variance of each cosine
    packed_root: tuple[
        Floats, Ints, Ints
    ]  # (shape, point), in CSR: a root of the rest of the prior
    edf: float
    result: Lazy[TestResult]

    def test(self) -> TestResult:
        return self.result()

    def at(self, values: TermValues) -> Floats:
        return self.values @ self._centred(values)

    def design(self, values: TermValues) -> Matrix:
        from scipy import sparse

        return sparse.csr_array(self._centred(values).T @ self.follows)

    def variance_beyond(self, values: TermValues) -> Floats:
        return self.unseen_variance(self._centred(values))

    def variance_between(self, one: TermValues, other: TermValues) -> Floats:
        return self.unseen_variance(self._centred(one) - self._centred(other))

    gap_variance_at = variance_beyond

    def unseen_variance(self, curves: Floats) -> Floats:
        """Of the function's sum against each (point, column), if the coefficients were known."""
        rest = curves - self.loadings @ (self.follows.T @ curves)
        return self.spectrum @ cosines(rest) ** 2 + np.sum((self._root @ rest) ** 2, axis=0)

    @cached_property
    def _root(self) -> Matrix:
        from scipy import sparse

        return sparse.csr_array(self.packed_root, (len(self.packed_root[2]) - 1, len(self.values)))

    def _centred(self, values: TermValues) -> Floats:
        assert values.z is not None
        return values.z - self.centre[:, None]


@dataclass(frozen=True)
class _Evidence:
    """What the joint system says of the coefficients."""

    information: Floats
    moments: Floats
    scale: float
    slope: float  # of the deviance at no fit, which shows a change in the noise

    def is_like(self, other: _Evidence) -> bool:
        """Whether the same prior will do for both."""
        change, norm = self.information - other.information, np.linalg.norm
        noise = np.sqrt(self.scale * np.trace(self.information))
        is_near = norm(self.moments - other.moments) <= _ALIKE * noise
        is_near &= abs(self.slope - other.slope) <= _ALIKE * abs(self.slope)
        return bool(is_near and norm(change) <= _ALIKE * norm(self.information))


class CurvePredictor(Term):
    is_in_curve = False  # the curves are centred, so the intercept is that of the mean curve

    def __init__(
        self, label: str, values: TermValues, groupings: Sequence[Ints], y: Floats
    ) -> None:
        """`groupings` are those of the model's random effects."""
        assert values.z is not None
        self.label, self.values, self._centre = label, values, values.z.mean(axis=1)
        if len(values.z) < 2:
            raise InputError(f"{label} has one point, which is no curve. Make it a linear term.")
        if not np.any(np.ptp(values.z, axis=1) > 1e-13 * np.abs(self._centre)):
            raise InputError(
                f"Every row has the same curve in {label}. Check which columns were selected."
            )
        centred = values.z.T - self._centre
        # Scans that share one response would seem to show that the curve has no effect.
        self._specimens = specimens_of(groupings, y)
        if self._specimens is not None:
            centred = group_means(centred, self._specimens)[self._specimens]
        self._unit = float(np.abs(centred).max())
        scores, loadings = principal_scores(centred / self._unit)
        self._shapes = Shapes.of(loadings)
        self.columns = Columns(scores, np.eye(scores.shape[1]), 1, 0)
        self._groupings, self._confounders = groupings, list[Belief]()
        self._is_binary, self._steps = len(np.unique(y)) == 2, 0
        # A copied row would pass for noise of zero, so it adds no degree of freedom.
        self._distinct = 1.0 if groupings else 1 - count_copies(centred, y) / len(y)
        # Behind the latest penalty, which alone does not tell the function between the scores.
        self._belief: Belief | None = None
        self._evidence: _Evidence | None = None

    def check(self, x: Matrix, is_scale_free: bool) -> None:
        scores = self.columns.design
        self._confounders = confounders(self._shapes, scores, x, self._groupings)

    def retuned(
        self, penalty: Floats | None, information: Floats, fit: Likelihood | None
    ) -> Floats:
        if penalty is None or fit is None:
            self._steps = 0
            self._belief = self._evidence = None
            return np.eye(information.shape[1])[None] * np.trace(information[0])
        # As probabilities near 0 and 1 the working likelihood flattens, until it would drop the
        # function that took them there (Hauck and Donner, 1977). So the first steps set the prior.
        self._steps += 1
        if self._is_binary and self._steps > _BINARY_STEPS:
            return penalty
        (adjusted,), (moments,), deviance = fit.marginal()
        # Where the rest of the model takes up a direction, it leaves rounding errors there.
        if np.trace(adjusted) < 1e-8 * np.trace(information[0]):
            raise InputError(
                f"The other terms already fit all the ways in which {self.label} varies, so its "
                "effect cannot be told from theirs. Leave out one or the other."
            )
        slope = np.diff(deviance(np.array([0, _ALIKE * fit.scale])))[0] / fit.scale
        evidence = _Evidence(adjusted, moments, fit.scale, float(slope))
        if self._evidence is not None and evidence.is_like(self._evidence):
            return penalty
        weight = float(np.mean(np.diag(information[0])))  # of a typical row
        data = adjusted, moments, self._deviance(adjusted, moments, deviance)
        self._belief = fit_beside(self._shapes, *data, self._confounders, weight)
        self._evidence = evidence
        return self._belief.penalty(self._shapes, adjusted, moments)[None]

    def _deviance(self, information: Floats, moments: Floats, of_rows: Deviance) -> Deviance:
        specimens = self._specimens
        if specimens is None or self._is_binary or len(moments) < specimens.max():
            return lambda fall: self._distinct * of_rows(fall)
        # The curves could take all the specimens' variance, so it is profiled out like a noise's.
        u = whitened(information, moments)[1]
        return profiled(float(u @ u), len(u))

    def fitted(self, posterior: Posterior, refined: Refined) -> FittedFunction:
        belief, shapes, unit = self._belief, self._shapes, self._unit
        assert belief is not None
        shared = belief.with_coordinates(shapes)
        root = inverse_root(shapes.loadings.T @ shared)
        follows = shared @ root.T @ root
        values = belief.mean + follows @ (posterior.coefs[0] - belief.mean @ shapes.loadings)
        sd = np.sqrt(posterior.scale) / unit
        bumps = belief.root(shapes) * sd
        return FittedFunction(
            values / unit,
            self._centre,
            shapes.loadings * unit,
            follows / unit,
            belief.spectrum * sd**2,
            (bumps.data, bumps.indices, bumps.indptr),
            float(refined.edfs().sum()),
            Lazy(lambda: self._test(posterior.null())),
        )

    def _test(self, null: Null) -> TestResult:
        assert null.explained is not None
        if null.is_exact:
            return combine([])
        white = null.precision.root_times(np.column_stack([self.columns.design, null.residuals]))
        products = white.T @ white
        information, df = products[:-1, :-1] - null.explained(), len(null.residuals) - null.edf
        moments, squares = products[-1:, :-1], products[-1:, -1]
        # Subjects' effects can leave a class or a count far less than its family's variance.
        is_known = null.family.scale_rule != "free" or self._is_binary
        if is_known:
            squares = np.maximum(squares, null.scale * df)
        elif self._specimens is not None:
            # The specimens are the units. Their effects shrink residuals and information alike.
            squares = squares * np.trace(products[:-1, :-1]) / np.trace(information)
            df = float(self._specimens.max())
        return combine(score_pvalues(self._shapes, information, moments, squares, df).tolist())
