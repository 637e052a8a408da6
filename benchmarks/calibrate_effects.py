"""The rows of the calibration matrix for effects, means and draws."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from calibration import COLUMNS
from scipy.signal import lfilter

import wavestat as ws

CONDITIONS = COLUMNS
SIZE, SUBJECTS, DRAWS = 240, 24, 400
LEVELS = pd.Series({"a": 0.0, "b": 0.5, "c": 0.2})
SLOPE, SUBJECT_SD, PEAK = 0.3, 0.5, 0.4


class Study(NamedTuple):
    fit: ws.RegressionResults
    data: pd.DataFrame  # with the column `fresh`, a second response that was not fitted
    mean: object  # from a frame to its true means, over subjects


def curve(t):
    """A hump and a jump."""
    return 1.5 * np.exp(-(((t - PEAK) / 0.15) ** 2)) + 0.8 * (t > 0.75)


def noise_of(condition, data, rng):
    noise = rng.normal(size=SIZE)
    if condition == "skew":
        noise = rng.exponential(size=SIZE) - 1
    elif condition == "long tails":
        noise = rng.standard_t(3, SIZE)
    elif condition == "unequal groups":  # the rare level is the loud one
        noise *= np.where(data.g == "c", 2, 1)
    elif condition == "weights":
        noise /= np.sqrt(data.w.to_numpy())
    elif condition == "correlation":
        noise = lfilter([0.8], [1, -0.6], noise)
    return 0.5 * noise


def simulate(condition, rng, has_subjects=False):
    """Counts for "a mass at zero", and otherwise measurements. Subjects keep to one level of g."""
    has_subjects, is_count = has_subjects or condition == "subjects", condition == "a mass at zero"
    t = (np.arange(SIZE) + 0.5) / SIZE
    data = pd.DataFrame({"t": np.round(t * 30) / 30 if condition == "ties" else t})
    data["x"], data["id"] = rng.normal(size=SIZE), np.arange(SIZE) % SUBJECTS
    data["w"] = rng.lognormal(size=SIZE)
    chances = [0.6, 0.25, 0.15] if condition == "unequal groups" else None
    data["g"] = rng.choice(LEVELS.index, SIZE, p=chances)
    if condition == "subjects":
        data["g"] = LEVELS.index[data.id % 3]

    def predictor(rows):
        return SLOPE * rows.x + rows.g.map(LEVELS) + curve(rows.t) - is_count

    def mean(rows):
        eta = predictor(rows)
        return np.exp(eta + has_subjects * SUBJECT_SD**2 / 2) if is_count else eta

    eta = predictor(data) + has_subjects * rng.normal(0, SUBJECT_SD, SUBJECTS)[data.id]
    for name in ("y", "fresh"):
        data[name] = rng.poisson(np.exp(eta)) if is_count else eta + noise_of(condition, data, rng)
    if condition == "ties":
        data[["y", "fresh"]] = np.round(2 * data[["y", "fresh"]]) / 2
    if condition == "one wild value":
        data.loc[rng.integers(SIZE), "y"] = 1000
    options = {"family": "poisson"} if is_count else {}
    options |= {"weights": "w"} if condition == "weights" else {}
    formula = "y ~ x + g + s(t)" + " + (1 | id)" * has_subjects
    return Study(ws.gam(formula, data, progress=False, **options), data, mean)


def holds(table, truth):
    return np.mean((table.lower.to_numpy() <= truth) & (truth <= table.upper.to_numpy()))


def true_means(study):
    return np.array([study.mean(study.data.assign(g=g)).mean() for g in LEVELS.index])


def limits(draws):
    return pd.DataFrame(np.quantile(draws, [0.025, 0.975], axis=1).T, columns=["lower", "upper"])


def of_effects(study, rng):
    """The slope in x, and each level's difference from the first."""
    fit, data, mean = study
    slope = (mean(data.assign(x=data.x + 1e-6)) - mean(data)).mean() / 1e-6
    means = true_means(study)
    return holds(pd.concat([fit.effects("x"), fit.effects("g")]), [slope, *(means[1:] - means[0])])


def of_curve_effects(study, rng):
    """The mean slope in t, which for evenly spread rows is the rise from end to end."""
    fit, data, mean = study
    ends = [mean(data.assign(t=t)).mean() for t in (0, 1)]
    return holds(fit.effects("t"), ends[1] - ends[0])


def of_means(study, rng):
    return holds(study.fit.means("g"), true_means(study))


def of_pairs(study, rng):
    """All three at once."""
    means, (one, other) = true_means(study), np.triu_indices(len(LEVELS), 1)
    return holds(study.fit.pairs("g"), means[one] - means[other]) == 1


def of_contrasts(study, rng):
    fit, data, mean = study
    one, other = (data.sample(40, random_state=rng).reset_index() for _ in range(2))
    table = fit.contrast(one, other, scale="response", random=False)
    return holds(table, (mean(one) - mean(other)).to_numpy())


def of_draws(study, rng):
    """The place of the hump, and the mean over each tenth of the range of t."""
    fit, data, mean = study
    new = data.assign(x=0.0, g="a")
    draws, tenths = fit.draws(DRAWS, new, rng, random=False), np.arange(SIZE) * 10 // SIZE
    place = holds(limits([new.t[draws[new.t < 0.7].idxmax()]]), PEAK)
    parts = holds(limits(draws.groupby(tenths).mean()), mean(new).groupby(tenths).mean().to_numpy())
    return (place + parts) / 2


def of_simulations(study, rng):
    return holds(limits(study.fit.simulate(DRAWS, seed=rng)), study.data.fresh.to_numpy())


def of_variances(study, rng):
    return holds(study.fit.variance_table().iloc[:1], SUBJECT_SD**2)


def variance_coverage(condition, rng, runs):
    studies = (simulate(condition, rng, has_subjects=True) for _ in range(runs))
    return float(np.mean([of_variances(study, rng) for study in studies]))


SHARES = {
    "effect covers": of_effects,
    "mean slope of a curve covers": of_curve_effects,
    "adjusted mean covers": of_means,
    "set of pairs covers": of_pairs,
    "contrast on the scale of y covers": of_contrasts,
    "interval from draws covers": of_draws,
    "interval from simulate covers": of_simulations,
}


def coverage(condition, rng, runs):
    """All but the variance's, read off the same fits."""
    studies = (simulate(condition, rng) for _ in range(runs))
    found = [[share(study, rng) for share in SHARES.values()] for study in studies]
    return dict(zip(SHARES, np.mean(found, axis=0), strict=True))


ROWS = dict.fromkeys(SHARES, coverage) | {"variance component covers": variance_coverage}
