"""The variances of the random effects, and how well they are known.

REML's information on two of them is tr(S A S B) / 2, where A and B mark their places in the
effects' prior covariance G, and S = inv(G) - inv(G) C inv(G) for the posterior covariance C.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wavestat.core.additive.forms import JointErrors
from wavestat.core.arrays import Floats
from wavestat.core.errors import InputError
from wavestat.core.inference.fitted import Fitted, critical_value
from wavestat.core.linalg import scaled_inverse
from wavestat.core.terms.random_effect import FittedEffects


def joint_errors(fitted: Fitted) -> JointErrors:
    if not isinstance(fitted.errors, JointErrors):
        raise InputError(
            "This fit was saved by an earlier release, without the covariance between its terms "
            "that this needs. Fit the model again."
        )
    return fitted.errors


def random_terms(fitted: Fitted) -> dict[int, FittedEffects]:
    return {k: term for k, term in enumerate(fitted.fit.terms) if isinstance(term, FittedEffects)}


class Component(NamedTuple):
    term: int
    row: int  # in that term's covariance; for the bends of a random curve, the first of them
    column: int
    places: Floats  # 1 wherever it stands in that covariance


@dataclass(frozen=True)
class Components:
    """`bends` has, for each random effect, how many of its last columns share one variance."""

    fitted: Fitted
    bends: Sequence[int]

    @cached_property
    def each(self) -> list[Component]:
        found = []
        for (k, term), bends in zip(random_terms(self.fitted).items(), self.bends, strict=True):
            size = len(term.covariance)
            for row, column in zip(*np.tril_indices(size - bends), strict=True):
                places = np.zeros((size, size))
                places[row, column] = places[column, row] = 1
                found.append(Component(k, int(row), int(column), places))
            if bends:
                first = size - bends
                found.append(Component(k, first, first, np.diag(1.0 * (np.arange(size) >= first))))
        return found

    @cached_property
    def estimates(self) -> Floats:
        """Of each, and last of the scale."""
        terms = random_terms(self.fitted)
        own = [terms[c.term].covariance[c.row, c.column] for c in self.each]
        return np.array([*own, self.fitted.fit.sigma**2])

    @property
    def has_scale(self) -> bool:
        """Whether the scale was estimated with them."""
        fit = self.fitted.fit
        is_free = fit.family.scale_rule == "free" and fit.sigma_method != "given"
        return is_free and fit.quantile is None and fit.sigma > 0

    @cached_property
    def covariance(self) -> Floats:
        """Of the `estimates`."""
        (traces, products), theta = self._traces, self.estimates[:-1]
        if not self.has_scale:
            return np.pad(2 * scaled_inverse(products), (0, 1))
        # To multiply every variance by one factor is to rescale the data, which gives the rest.
        with_scale = traces - products @ theta
        left = self.fitted.df + sum(term.edf for term in random_terms(self.fitted).values())
        own = max(left - 2 * theta @ with_scale - theta @ products @ theta, 1)
        information = np.block([[products, with_scale[:, None]], [with_scale, own]]) / 2
        units = np.r_[np.ones(len(theta)), self.estimates[-1]]
        return scaled_inverse(information) * np.outer(units, units)

    def limits(self, alpha: float) -> tuple[Floats, Floats, Floats]:
        """The standard errors, and the lower and upper limits.

        A variance is a mean square less the noise's part in it, so its interval is that of a
        chi-squared variable, shifted. It can reach zero. A covariance has Wald's interval.
        """
        from scipy.special import chdtri

        (traces, products), estimates = self._traces, self.estimates
        se = np.sqrt(np.maximum(np.diag(self.covariance), 0))
        of_scale = 2 * (estimates[-1] / se[-1]) ** 2 if se[-1] else 1.0
        dfs = np.maximum(np.r_[traces**2 / np.maximum(np.diag(products), 1e-300), of_scale], 1)
        square, tails = se * np.sqrt(dfs / 2), np.array([[alpha / 2], [1 - alpha / 2]])
        ends = np.maximum(estimates + square * (dfs / chdtri(dfs, tails) - 1), 0)
        groups = [len(random_terms(self.fitted)[c.term].effects) for c in self.each]
        wald = estimates + np.outer([-1, 1], critical_value(alpha, np.r_[groups, 2] - 1.0) * se)
        low, high = np.where([*(c.row == c.column for c in self.each), True], ends, wald)
        return se, low, high

    @cached_property
    def _traces(self) -> tuple[Floats, Floats]:
        """tr(S A) and tr(S A S B). S is sparse less a low rank, and is never formed."""
        from scipy import sparse

        errors, terms = joint_errors(self.fitted), random_terms(self.fitted)

        def for_each_group(squares: dict[int, Floats]) -> sparse.csr_array:
            blocks = [
                sparse.kron(sparse.eye_array(len(t.effects)), squares.get(k, 0 * t.covariance))
                for k, t in terms.items()
            ]
            return sparse.csr_array(sparse.block_diag(blocks))

        every = np.arange(len(errors.covariance.modes))
        used = np.concatenate([every[errors.where(k)] for k in terms])
        prior = for_each_group({k: _inverse(t.covariance) for k, t in terms.items()})
        own = prior - prior @ errors.covariance.blocks[used][:, used] @ prior
        modes = prior @ errors.covariance.modes[used]
        marks = [for_each_group({c.term: c.places}) for c in self.each]
        wide, tall = [own @ mark for mark in marks], [mark @ modes for mark in marks]
        small, mixed = [modes.T @ one for one in tall], [own @ one for one in tall]
        count = range(len(marks))
        traces = [wide[a].trace() - small[a].trace() for a in count]
        products = [
            (wide[a] * wide[b].T).sum()
            - 2 * np.vdot(tall[a], mixed[b])
            + np.vdot(small[a], small[b])
            for a in count
            for b in count
        ]
        return np.array(traces), np.reshape(products, (len(marks), -1))


def _inverse(covariance: Floats) -> Floats:
    """However near it is to singular: the posterior is then as near, in the same direction."""
    return np.linalg.inv(covariance) if covariance.any() else covariance
