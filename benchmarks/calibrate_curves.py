"""The rows of the calibration matrix for a regression of measurements."""

from __future__ import annotations

import numpy as np
from calibration import COLUMNS
from conditions import SUBJECTS, averaged, covers, design, fit, rejects, response

import wavestat as ws

CONDITIONS = COLUMNS
JUMP, PLACE = 6, 0.6
# Where a check has something to find, its flag is no false alarm.
FAULTS = {
    "autocorrelation": ("correlation",),
    "changing variance": ("a mass at zero", "unequal groups"),
    "heavy tails": ("skew", "long tails", "a mass at zero", "unequal groups", "one wild value"),
}


def wave(t, phase):
    return 3 + 2 * np.sin(2 * np.pi * t + phase)


def step(t):
    return 1 + t + JUMP * (t > PLACE)


def simulate(condition, rng, curve):
    table = design(condition, rng)
    return table.assign(y=response(condition, rng, table, curve(table.t)))


@averaged
def beside_a_curve(condition, rng):
    phase = rng.uniform(0, 2 * np.pi)
    table = simulate(condition, rng, lambda t: wave(t, phase))
    found, mean = fit(condition, "x + g + h + s(t)", table), wave(table.t, phase)
    band, slope = found.band(), found.derivative()
    centred = wave(band.index.to_numpy(), phase) - np.average(mean, weights=table.w)
    gradient = 4 * np.pi * np.cos(2 * np.pi * slope.index.to_numpy() + phase)
    predicted = found.get_prediction(table)
    again = response("clean" if condition == "one wild value" else condition, rng, table, mean)
    a, b = table.iloc[5:55:10], table.iloc[5:55:10].assign(t=table.t.to_numpy()[45:95:10])
    checks = found.check().pvalue
    return {
        "slope, t test": rejects(found.pvalues["x"]),
        "two groups, t test": rejects(found.pvalues["g[T.b]"]),
        "factor, F test": rejects(found.anova().pvalue["h"]),
        "band covers": covers(band, centred),
        "simultaneous band covers": covers(found.band(simultaneous=True), centred) == 1,
        "derivative covers": covers(slope, gradient),
        "mean covers": covers(predicted.conf_int(), (mean + table.level).to_numpy()),
        "prediction interval covers": covers(predicted.conf_int(obs=True), again.to_numpy()),
        "contrast covers": covers(
            found.contrast(a, b), wave(a.t.to_numpy(), phase) - wave(b.t.to_numpy(), phase)
        ),
        "false jump": len(found.changepoints()) > 0,
        "false bend": len(found.changepoints(kind="bend")) > 0,
    } | {
        f"check of {name}": rejects(checks[name])
        for name, present in FAULTS.items()
        if condition not in present
    }


@averaged
def no_curve(condition, rng):
    table = simulate(condition, rng, lambda t: 3 + 0 * t)
    small, large = fit(condition, "x", table), fit(condition, "x + s(t)", table)
    return {
        "test of a smooth": rejects(large.smooths["s(t)"].pvalue),
        "nested anova of a smooth": rejects(ws.anova(small, large).pvalue.iloc[-1]),
        "nested anova of a factor": rejects(
            ws.anova(small, fit(condition, "x + h", table)).pvalue.iloc[-1]
        ),
    }


@averaged
def two_curves(condition, rng):
    phase = rng.uniform(0, 2 * np.pi)
    table = simulate(condition, rng, lambda t: wave(t, phase))
    found = fit(condition, "g + s(t, by=g)", table)
    # Each curve is centred on its own rows.
    a, b = (np.average(wave(own.t, phase), weights=own.w) for _, own in table.groupby("g"))
    return {
        "test of equal curves": rejects(found.equality_test().pvalue),
        "difference covers": covers(found.difference("b", "a"), a - b),
    }


@averaged
def a_jump(condition, rng):
    """The jump's intervals are judged in the runs that list it."""
    table = simulate(condition, rng, step)
    found = fit(condition, "s(t)", table)
    band, jumps = found.band(), found.changepoints()
    t = band.index.to_numpy()
    truth = step(t) - np.average(step(table.t), weights=table.w)
    hits = {"band with a jump covers": covers(band, truth)}
    if len(jumps):
        jump = jumps.loc[(jumps.location - PLACE).abs().idxmin()]
        # The data cannot place it within the gap between two times.
        hits["place of a jump covers"] = (
            jump.lower <= t[t > PLACE][0] and t[t < PLACE][-1] <= jump.upper
        )
        hits["size of a jump covers"] = abs(jump["size"] - JUMP) <= 1.96 * jump.se
    return hits


@averaged
def between_subjects(condition, rng):
    table = design(condition, rng)
    if condition == "subjects":  # each has a slope too, which the formula lacks
        table["level"] += 3 * rng.normal(size=SUBJECTS)[table.id] * (table.t - 0.5)
    mean = 1 + table.t + rng.uniform(0, 3, SUBJECTS)[table.id]
    table["y"] = response(condition, rng, table, mean)
    found = fit(condition, "g + t + (1 | id)", table)
    return {"between subjects, t test": rejects(found.pvalues["g[T.b]"])}


@averaged
def no_random_effect(condition, rng):
    table = simulate(condition, rng, lambda t: 3 + t)
    table["batch"] = rng.permutation(len(table)) % 10 if condition == "subjects" else table.id
    found = fit(condition, "g + t + (1 | batch)", table)
    return {"test of a random effect": rejects(found.anova().pvalue["(1 | batch)"])}


ROWS = {
    "slope, t test": beside_a_curve,
    "two groups, t test": beside_a_curve,
    "factor, F test": beside_a_curve,
    "band covers": beside_a_curve,
    "simultaneous band covers": beside_a_curve,
    "derivative covers": beside_a_curve,
    "mean covers": beside_a_curve,
    "prediction interval covers": beside_a_curve,
    "contrast covers": beside_a_curve,
    **{f"check of {name}": beside_a_curve for name in FAULTS},
    "false jump": beside_a_curve,
    "false bend": beside_a_curve,
    "band with a jump covers": a_jump,
    "place of a jump covers": a_jump,
    "size of a jump covers": a_jump,
    "test of a smooth": no_curve,
    "nested anova of a smooth": no_curve,
    "nested anova of a factor": no_curve,
    "test of equal curves": two_curves,
    "difference covers": two_curves,
    "between subjects, t test": between_subjects,
    "test of a random effect": no_random_effect,
}
