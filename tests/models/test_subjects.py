"""One covariance for all terms, a curve for each subject, and subjects as units of comparison."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import wavestat as ws

FOLDER = Path(__file__).parents[1] / "reference"
DATA, FITS = (pd.read_csv(FOLDER / f"hierarchical_{name}.csv") for name in ("data", "fits"))
PEDERSEN = {
    "G": "s(t) + s(g, bs='re')",
    "GS": "s(t) + s(t, g, bs='fs')",
    "GI": "s(t) + s(t, by=g, m=1) + s(g, bs='re')",
    "S": "s(t, g, bs='fs')",
    "I": "s(t, by=g) + s(g, bs='re')",
}


def panel(rng, subjects=24, visits=10, effect=0.0):
    """Subjects differ in level, slope and bend, so that no random line describes them."""
    subject, visit = np.divmod(np.arange(subjects * visits), visits)
    t = visit / (visits - 1)
    own = (rng.normal(size=(subjects, 3))[subject] * np.c_[t * 0 + 0.3, t, np.sin(3 * t)]).sum(1)
    data = pd.DataFrame({"id": subject, "t": t, "g": np.where(subject % 2, "b", "a"), "own": own})
    return data.assign(
        y=np.sin(4 * t) + own + effect * t * (subject % 2) + rng.normal(0, 0.15, len(t))
    )


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("model", PEDERSEN)
def test_hierarchical_models_have_mgcvs_errors(model, family):
    theirs = FITS.query("model == @model and family == @family")
    # mgcv holds the scale at 1 and the noise white, and k keeps our curves splines.
    options = {"family": family, "sigma": 1.0} if family == "poisson" else {"noise": "white"}
    options |= {} if model == "S" else {"k": 10}
    fit = ws.gam(f"{family} ~ {PEDERSEN[model]}", DATA, **options)
    curves, gaps = fit.get_prediction(theirs), fit.contrast(theirs, theirs.assign(g=theirs.other))
    link = fit.predict(theirs, type="link")
    se = curves.se_mean / (np.exp(link) if family == "poisson" else 1)
    assert np.mean(se / theirs.curve_se) == pytest.approx(1, abs=0.25)
    assert np.mean(gaps.se / theirs.gap_se) == pytest.approx(1, abs=0.25)
    assert np.mean(((link - theirs.curve) / theirs.curve_se) ** 2) < 1
    assert np.mean(((gaps.estimate - theirs.gap) / theirs.gap_se) ** 2) < 1


def test_a_gap_between_groups_of_subjects_is_welchs(rng):
    data = panel(rng, 14).query("id not in (1, 3)")
    data["y"] += 2 * data.own * (data.g == "b")
    fit = ws.gam("y ~ g + (1 | id)", data, noise="white")
    row = fit.contrast({"g": ["b"]}, {"g": ["a"]}).iloc[0]
    means = data.groupby(["g", "id"]).y.mean()
    welch = stats.ttest_ind(means["b"], means["a"], equal_var=False)
    assert_allclose([row.lower, row.upper], welch.confidence_interval(), rtol=1e-3)
    assert row.pvalue == pytest.approx(welch.pvalue, rel=1e-3)


@pytest.mark.parametrize("random", ["(1 | id)", "s(t, id, bs='fs')"])
def test_sham_groups_seldom_differ_and_real_ones_do(random, rng):
    formula = f"y ~ s(t, by=g) + {random}"
    fits = [ws.gam(formula, panel(rng)) for _ in range(12)]
    assert sum(fit.equality_test().pvalue < 0.05 for fit in fits) <= 2
    gaps = pd.concat(fit.difference("b", "a", at=[1.0]) for fit in fits)
    assert gaps.se.mean() == pytest.approx(np.sqrt((0.09 + 1 + np.sin(3) ** 2) / 6), rel=0.2)
    fit = ws.gam(formula, panel(rng, effect=2.5))
    assert fit.equality_test().pvalue < 0.01
    assert "with id as the unit: 24 subjects" in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial", "gamma"])
def test_random_curves_follow_each_subject_at_its_own_times(family, rng):
    data = panel(rng, 30, 16).sample(frac=0.8, random_state=0)
    eta = np.sin(4 * data.t) + data.own / 2
    data["t"] += rng.uniform(-0.01, 0.01, len(data))
    data["y"] = {
        "gaussian": eta + rng.normal(0, 0.15, len(data)),
        "poisson": rng.poisson(40 * np.exp(eta)),
        "binomial": rng.binomial(200, 1 / (1 + np.exp(-eta))) / 200,
        "gamma": rng.gamma(40, np.exp(eta) / 40),
    }[family]
    options = {
        "family": family,
        "weights": np.full(len(data), 200.0) if family == "binomial" else None,
    }
    curves, lines = (
        ws.gam(f"y ~ s(t) + {r}", data, **options) for r in ("(s(t) | id)", "(t | id)")
    )
    errors = [np.std(fit.predict(type="link") - eta) for fit in (curves, lines)]
    assert errors[0] < 0.75 * errors[1]


def test_the_populations_band_is_that_of_the_mean_over_subjects(rng):
    data = panel(rng, 2000, 5)
    own = (
        rng.normal(size=(2000, 3))[data.id] * np.c_[data.t**0, data.t, np.sin(np.pi * data.t) - 0.6]
    )
    data["y"] += own.sum(axis=1) - data.own
    fit = ws.gam("y ~ s(t) + s(t, id, bs='fs')", data, progress=False)
    at_times = data.groupby("t").y.agg(["mean", "sem", "std"])
    table = fit.get_prediction({"t": at_times.index, "id": [0] * 5}, random=False).summary_frame()
    assert_allclose(table["mean"], at_times["mean"], atol=0.02)
    assert_allclose(table.mean_se, at_times["sem"], rtol=0.2)
    assert_allclose(table.obs_ci_upper - table["mean"], 1.96 * at_times["std"], rtol=0.2)


def test_a_factor_beside_two_smooths_by_it_has_the_error_of_two_means(rng):
    data = pd.DataFrame({"t": np.tile(np.arange(120), 2), "g": np.repeat(["a", "b"], 120)})
    data["y"] = data.t / 60 + np.sin(data.t * np.pi / 6) + rng.normal(0, 0.3, 240)
    fit = ws.gam("y ~ g + s(t, by=g) + s(t, period=12, by=g)", data)
    assert fit.bse.iloc[1] == pytest.approx(0.3 * np.sqrt(2 / 120), rel=0.15)


def test_a_difference_of_independent_curves_adds_both_variances(rng):
    t = np.tile(np.arange(200) / 200, 2)
    data = pd.DataFrame({"t": t, "g": np.repeat(["a", "b"], 200)})
    data["y"] = 3 * (t > 0.5) + rng.normal(0, np.where(data.g == "a", 0.2, 0.4))
    fit, at = ws.gam("y ~ s(t, by=g)", data), t[10:200:20]
    each = [fit.get_prediction({"t": at, "g": [g] * 10}).se_mean for g in "ab"]
    assert_allclose(fit.difference("a", "b", at).se, np.hypot(*each), rtol=1e-3)


def test_the_levels_of_by_are_tested_by_sidaks_rule(rng):
    data = pd.DataFrame({"t": rng.uniform(size=300), "g": rng.choice([*"abcde"], 300)})
    fit = ws.gam("y ~ s(t, by=g)", data.assign(y=rng.normal(size=300)))
    least = min(smooth.pvalue for smooth in fit.smooths.values())
    assert fit.anova().pvalue.iloc[0] == pytest.approx(1 - (1 - least) ** 5)


def test_the_test_of_a_smooth_sees_what_a_line_sees(rng):
    exposure, x = rng.lognormal(0, 2, 3000), rng.lognormal(size=3000)
    data = {
        "x": x,
        "e": exposure,
        "y": rng.poisson(exposure * 0.01 * np.exp(0.2 * np.minimum(x, 15))),
    }
    line, curve = (ws.gam(f, data, family="poisson", exposure="e") for f in ("y ~ x", "y ~ s(x)"))
    assert line.tvalues["x"] > 6
    assert curve.anova().pvalue["s(x)"] < 1e-6


def test_contrast_refuses_frames_of_unequal_length(frame):
    with pytest.raises(ws.InputError, match="3 and 2 rows"):
        ws.gam("y ~ s(t)", frame).contrast(frame[:3], frame[:2])
