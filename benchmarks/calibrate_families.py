"""The rows of the calibration matrix for counts and for a binary response."""

from __future__ import annotations

import numpy as np
from calibration import COLUMNS
from conditions import WILD, autoregression, averaged, covers, design, fit, rejects
from scipy.special import expit, ndtr

CONDITIONS = COLUMNS
TERMS = "x + h + u + s(t)"  # of which only u has an effect


def null_tests(name, found):
    pvalues = found.anova().pvalue
    return {
        f"{name}: slope": rejects(found.pvalues["x"]),
        f"{name}: factor": rejects(pvalues["h"]),
        f"{name}: test of a smooth": rejects(pvalues["s(t)"]),
    }


def frailty(condition, rng, table):
    """A multiplier of the rate, with mean 1, which the model is not told of."""
    rows = len(table)
    if condition == "skew":
        return rng.exponential(size=rows)
    if condition == "long tails":
        return 2 * rng.pareto(3, rows)
    if condition == "a mass at zero":
        chance = 0.15 + 0.5 * table.t
        return (rng.uniform(size=rows) < chance) / chance
    if condition == "unequal groups":  # of h
        return np.where((table.h == "q") & (table.g == "a"), rng.exponential(size=rows), 1)
    if condition == "correlation":
        return np.exp(0.5 * autoregression(rng, rows) - 0.125)
    return 1


@averaged
def counts(condition, rng):
    table = design(condition, rng)
    mean = np.exp(0.7 + table.u + table.level / 2)
    table["y"] = rng.poisson(table.w * mean * frailty(condition, rng, table)) / table.w
    if condition == "one wild value":
        table.loc[rng.integers(len(table)), "y"] = 2 * WILD
    found = fit(condition, TERMS, table, family="poisson")
    limits = found.get_prediction(table).conf_int()
    return null_tests("counts", found) | {"counts: mean covers": covers(limits, mean.to_numpy())}


@averaged
def binary(condition, rng):
    """Skew is a rare event, and the weights are numbers of trials."""
    if condition in ("long tails", "a mass at zero", "one wild value"):
        return {}
    table = design(condition, rng)
    logit = 2 * table.u - 1 + table.level - 2 * (condition == "skew")
    if condition == "unequal groups":
        table["h"] = table.h.where(table.g == "b", "p")
    table["w"] = np.ceil(3 * table.w).astype(int) if condition == "weights" else 1
    if condition == "correlation":
        table["y"] = 1.0 * (ndtr(autoregression(rng, len(table))) < expit(logit))
    else:
        table["y"] = rng.binomial(table.w, expit(logit)) / table.w
    found = fit(condition, TERMS, table, family="binomial")
    limits, mean = found.get_prediction(table).conf_int(), expit(logit.to_numpy())
    return null_tests("binary", found) | {"binary: mean covers": covers(limits, mean)}


ROWS = {
    f"{measure.__name__}: {row}": measure
    for measure in (counts, binary)
    for row in ("slope", "factor", "test of a smooth", "mean covers")
}
