"""What R and statsmodels accept, extreme responses, and comparisons that must be refused."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

import wavestat as ws

T = np.linspace(0, 1, 400)
CURVE = 1 + np.sin(6 * T)


@pytest.fixture
def data(rng):
    data = pd.DataFrame({"t": T, "x": rng.normal(size=400), "e": rng.uniform(1, 50, 400)})
    data["g"], data["n"] = rng.integers(12, size=400), rng.poisson(3, 400)
    data["count"], data["k"] = (
        rng.poisson(data.e * np.exp(0.3 * data.x - 1)),
        rng.binomial(data.n, 0.3),
    )
    return data.assign(y=rng.normal(size=12)[data.g] * (1 + data.x) + rng.normal(0, 0.5, 400))


@pytest.mark.parametrize("shape", [0.1, 0.15, 0.3])
def test_a_very_skewed_gamma_keeps_its_level(shape, rng):
    y = rng.gamma(shape, np.exp(CURVE) / shape)
    fit = ws.gam("y ~ s(t)", {"t": T, "y": y}, family="gamma")
    assert fit.fittedvalues.mean() == pytest.approx(y.mean(), rel=0.25)
    assert np.std(fit.predict(type="link") - CURVE) < 0.6
    assert "correlated" not in fit.noise.kinds


@pytest.mark.parametrize("family", ["poisson", "quasipoisson", "nb", "binomial"])
def test_rare_events_have_the_error_of_their_count(family, rng):
    y = 1 * (rng.random(1000) < 0.02)
    fit = ws.gam("y ~ s(t)", {"t": np.arange(1000), "y": y}, family=family)
    assert fit.bse.iloc[0] == pytest.approx(y.sum() ** -0.5, rel=0.3)


def test_a_low_risk_has_no_floor(rng):
    x = rng.uniform(size=4000)
    y = 1 * (rng.random(4000) < 1 / (1 + np.exp(14 - 14 * x)))
    assert ws.gam("y ~ s(x)", {"x": x, "y": y}, family="binomial").fittedvalues[x < 0.4].sum() < 1


@pytest.mark.parametrize("family", ["nb", "quasipoisson", "quasibinomial"])
def test_no_events_at_all_are_named(family):
    with pytest.raises(ws.InputError, match="0 in every row"):
        ws.gam("y ~ s(t)", {"t": T, "y": np.zeros(400)}, family=family)


@pytest.mark.parametrize("level", ["a", "c"])
def test_the_level_without_events_is_named(level, rng):
    g = rng.choice([*"abc"], 400)
    with pytest.raises(ws.InputError, match=f"its level '{level}' has no events"):
        ws.gam(
            "y ~ g + s(t)",
            {"t": T, "g": g, "y": rng.poisson(2, 400) * (g != level)},
            family="poisson",
        )


def test_an_exposure_without_its_log_is_refused(data):
    with pytest.raises(ws.InputError, match=r"offset\(log\(e\)\)"):
        ws.gam("count ~ s(t) + offset(20 * e)", data, family="poisson")


def test_an_exposure_is_statsmodels(data):
    theirs = smf.glm("count ~ x", data, family=sm.families.Poisson(), exposure=data.e).fit()
    new = data[:5].assign(e=7.0)
    named, given = (ws.gam("count ~ x", data, family="poisson", exposure=e) for e in ("e", data.e))
    rate = ws.gam("I(count / e) ~ x", data, family="poisson", weights="e")
    for fit in (named, given, rate):
        assert_allclose(
            [*fit.params, *fit.bse, fit.llf], [*theirs.params, *theirs.bse, theirs.llf], 1e-4
        )
    for means in (named.predict(new), given.predict(new, exposure=new.e)):
        assert_allclose(means, theirs.predict(new, exposure=new.e), rtol=1e-4)
    with pytest.raises(ws.InputError, match="needs the log link"):
        ws.gam("y ~ x", data, exposure="e")
    with pytest.raises(ws.InputError, match="not positive"):
        ws.gam("count ~ x", data, family="poisson", exposure=data.x)
    with pytest.raises(ws.InputError, match="fractional count"):
        ws.gam("I(count / e) ~ x", data, family="poisson", weights="n")


def test_rows_with_no_trials_are_left_out(data):
    fit, some = (
        ws.gam("cbind(k, n - k) ~ s(t)", d, family="binomial") for d in (data, data[data.n > 0])
    )
    assert_allclose(fit.fittedvalues, some.fittedvalues)
    assert f"{sum(data.n == 0)} (no trials)" in str(fit.summary())


def test_of_two_labels_the_second_is_the_event(data):
    data["said"], right = (
        np.where(data.k > 0, "yes", "no"),
        ws.gam("I(k > 0) ~ x", data, family="binomial"),
    )
    fit = ws.gam("said ~ x", data, family="binomial")
    assert_allclose(fit.params, right.params)
    assert_allclose(fit.model.endog, data.k > 0)
    assert "said[yes]" in str(fit.summary())
    data["said"] = pd.Categorical(data.said, ["yes", "no"])
    assert_allclose(ws.gam("said ~ x", data, family="binomial").params, -right.params)
    with pytest.raises(ws.InputError, match="must hold numbers"):
        ws.gam("said ~ x", data)


def test_overdispersed_proportions_have_the_beta_binomial_likelihood(rng):
    hits = rng.binomial(20, rng.beta(3, 5, 400))
    fit = ws.gam("cbind(k, 20 - k) ~ 1", {"k": hits}, family="binomial")
    mean, size = hits.mean() / 20, (20 - fit.scale) / (fit.scale - 1)
    law = stats.betabinom(20, size * mean, size * (1 - mean))
    assert law.var() == pytest.approx(hits.var(ddof=1))
    assert fit.llf == pytest.approx(law.logpmf(hits).sum())


def test_a_t_test_has_the_degrees_of_freedom_of_least_squares(data):
    ours, theirs = (
        ws.gam("y ~ x + e", data[:12], noise="white"),
        smf.ols("y ~ x + e", data[:12]).fit(),
    )
    assert_allclose(ours.conf_int(), theirs.conf_int())
    assert ours.t_test("x = e").pvalue == pytest.approx(theirs.t_test("x = e").pvalue)


def test_gaps_at_irregular_times_are_filled_with_honest_intervals(rng):
    t = np.sort(rng.uniform(0, 500, 600))
    noise = np.linalg.cholesky(0.8 ** np.abs(t[:, None] - t)) @ rng.normal(size=600)
    data, is_out = pd.DataFrame({"t": t, "y": np.sin(t / 80) + noise}), np.arange(600) % 4 == 2
    fit, y = ws.gam("y ~ s(t)", data[~is_out]), data.y[is_out]
    table = fit.get_prediction(data[is_out], conditional=True).summary_frame()
    assert 0.89 < y.between(table.obs_ci_lower, table.obs_ci_upper).mean() < 0.99
    assert np.std(table["mean"] - y) < 0.55


def test_a_gap_under_a_log_link_is_filled_as_well_as_by_its_neighbours(rng):
    mean = np.exp(5 + lfilter([0.26], [1, -0.9], rng.normal(size=600)))
    data = pd.DataFrame({"t": np.arange(600), "y": rng.gamma(200, mean / 200)})
    is_out, between = data.t % 6 == 3, (data.y.shift(1) + data.y.shift(-1)) / 2
    fit = ws.gam("y ~ s(t, df=3)", data[~is_out], family="gamma", noise="correlated")
    filled = fit.predict(data[is_out], conditional=True)
    assert np.std(filled - data.y[is_out]) < 1.1 * np.std((between - data.y)[is_out])


@pytest.mark.parametrize("formula", ["y ~ s(t) + x:s(t)", "y ~ x*s(t)"])
@pytest.mark.parametrize("coefficient", [CURVE, 2.0 * (T > 0.4)], ids=["smooth", "step"])
def test_a_varying_coefficient_ignores_the_origin_of_x(formula, coefficient, data, rng):
    data["y"] = T**2 + coefficient * data.x + rng.normal(0, 0.3, 400)
    fit, moved = ws.gam(formula, data), ws.gam(formula, data.assign(x=data.x + 20))
    assert_allclose(moved.smooths["x:s(t)"].band(), fit.smooths["x:s(t)"].band(), atol=1e-3)
    assert_allclose(
        moved.get_prediction().summary_frame(), fit.get_prediction().summary_frame(), atol=1e-3
    )
    # s(t) is the curve at x = 0, with the error of that prediction.
    at_zero, band = moved.get_prediction(data.assign(x=0.0)), moved.smooths["s(t)"].band()
    assert_allclose(band.estimate + moved.params["Intercept"], at_zero.predicted_mean, atol=1e-8)
    assert band.estimate.mean() == pytest.approx(0, abs=1e-8)
    assert_allclose(band.se, at_zero.se_mean, rtol=1e-6)
    assert moved.bse["Intercept"] == pytest.approx(20 * 0.3 / np.sqrt(400), rel=0.25)


@pytest.mark.parametrize(
    ("fitted", "new"),
    [
        (lambda g: pd.Timestamp("2024-01-01") + pd.to_timedelta(g, "D"), lambda g: g.astype(str)),
        (lambda g: "2024-01-" + (g + 10).astype(str), pd.to_datetime),
        (lambda g: "2024-01-" + (g + 10).astype(str), lambda g: pd.to_datetime(g).dt.date),
        (lambda g: g, lambda g: g.astype(str)),
        (lambda g: g.map("{:03d}".format), lambda g: g.astype(float)),
    ],
)
def test_a_group_is_known_whatever_the_type_of_its_label(fitted, new, data):
    data["g"] = fitted(data.g)
    fit = ws.gam("y ~ (1 | g)", data)
    assert_allclose(fit.predict(data.assign(g=new(data.g))), fit.fittedvalues)


def test_labels_that_are_both_text_must_be_spelt_alike(data):
    fit = ws.gam("y ~ (1 | g)", data.assign(g=data.g.map("{:03d}".format)))
    with pytest.warns(ws.WavestatWarning, match="how they are written"):
        assert fit.predict({"g": ["3"]}).item() == pytest.approx(fit.params["Intercept"])


def test_the_groups_of_a_random_slope_are_never_guessed_silently(data):
    right = ws.gam("y ~ x + (0 + x | g)", data).bse
    for term in ("s(g, x, bs='re')", "s(x, C(g), bs='re')"):
        assert_allclose(ws.gam(f"y ~ x + {term}", data).bse, right)
    with pytest.raises(ws.InputError, match="'x' is no label"):
        ws.gam("y ~ x + s(x, g, bs='re')", data)
    with pytest.warns(ws.WavestatWarning, match="'n' is taken for the groups"):
        ws.gam("y ~ x + s(n, g, bs='re')", data)


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (lambda d: smf.mixedlm("count ~ x", d, groups="g").fit(), "MixedLM"),
        (lambda d: ws.gam("count ~ x", d), "density of measurements"),
        (lambda d: ws.gam("count ~ x", d[1:], family="poisson"), "same rows"),
        (lambda d: ws.gam("count ~ x", d, family="poisson", weights="e"), "different weights"),
    ],
)
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
def test_compare_does_not_rank_what_is_not_comparable(other, reason, data):
    fit = ws.gam("count ~ x", data, family="poisson")
    with pytest.warns(ws.WavestatWarning, match=reason):
        table = ws.compare(fit, other(data))
    assert table[["llf", "aic", "bic", "gcv"]].isna().all(axis=None)
    assert ws.compare(fit, smf.poisson("count ~ x", data).fit(disp=False)).aic.notna().all()


@pytest.mark.parametrize(("small", "column"), [("x", "x"), ("s(t)", "t"), ("(1 | g)", "g")])
def test_anova_notices_that_a_variable_changed(small, column, data):
    changed = data.assign(**{column: np.roll(data[column], 7)})
    with pytest.raises(ws.InputError, match="other values in the second fit"):
        ws.anova(ws.gam(f"y ~ {small}", data), ws.gam(f"y ~ e + {small}", changed))


def test_compare_refuses_fits_of_whole_curves(rng):
    curves = pd.DataFrame(rng.normal(size=(12, 16))).add_prefix("y_")
    with pytest.raises(ws.InputError, match="whole curves"):
        ws.compare(ws.FunctionalRegression('curve("y_*") ~ 1', curves).fit())
