"""What users of mgcv and statsmodels type, alone and in combination."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import signal, stats
from statsmodels.gam.api import BSplines, GLMGam
from statsmodels.iolib.summary2 import summary_col

import wavestat as ws


@pytest.fixture
def data(frame, rng):
    mean, n = np.exp(frame.f / 2 + 0.3 * frame.x), len(frame)
    return frame.assign(
        count=rng.poisson(3 * mean),
        amount=rng.gamma(4, mean / 4),
        hit=rng.binomial(1, mean / (1 + mean)),
        id=rng.integers(12, size=n),
        few=rng.integers(4, size=n),
        w=rng.integers(1, 4, n),
    )


@pytest.mark.parametrize(
    ("formula", "arguments"),
    [
        ("y ~ x*s(t) + (1 | id)", {"weights": "w", "noise": "correlated"}),
        ("count ~ s(t) + s(few) + (x || id)", {"family": "nb", "subset": "x < 2"}),
        ("amount ~ x + s(t, period=0.5) + s(t, k=5, bs='cr')", {"family": "gamma"}),
        ("hit ~ g*s(t, df=3) + s(id, bs='re')", {"family": "binomial(link='probit')"}),
    ],
)
def test_features_combine_and_survive_storage(formula, arguments, data, tmp_path):
    fit, new = ws.gam(formula, data, **arguments), data.iloc[5:200:20].assign(id=np.arange(5, 15))
    prediction = fit.get_prediction(new, conditional=True)
    table = prediction.summary_frame()
    assert (table.mean_ci_lower < table["mean"]).all()
    assert (table["mean"] < table.mean_ci_upper).all()
    terms = fit.predict(new, "terms").sum(axis=1) + fit.params["Intercept"]
    np.testing.assert_allclose(terms, fit.predict(exog=new, which="linear"))
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(prediction)).summary_frame(), table)
    fit.save(tmp_path / "fit")
    for other in ws.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit)):
        assert str(other.summary()) == str(fit.summary())
        again = other.get_prediction(new, conditional=True).summary_frame()
        pd.testing.assert_frame_equal(again, table)
        for label, curve in fit.smooths.items():
            pd.testing.assert_frame_equal(other.smooths[label].band(), curve.band())
            pd.testing.assert_frame_equal(other.smooths[label].derivative(), curve.derivative())


@pytest.mark.parametrize(
    ("response", "family"),
    [
        ("count", sm.families.Poisson()),
        ("count", sm.families.NegativeBinomial(alpha=0.3)),
        ("amount", sm.families.Gamma(sm.families.links.Log())),
        ("hit", sm.families.Binomial(sm.families.links.CLogLog())),
    ],
)
def test_names_mean_what_they_do_in_statsmodels(response, family, data):
    formula = f"{response} ~ x + f"
    ours, theirs = ws.gam(formula, data, family=family), smf.glm(formula, data, family=family).fit()
    names = "params bse scale deviance null_deviance llf aic df_model df_resid"
    for name in [*names.split(), *(f"resid_{k}" for k in ("response", "pearson", "deviance"))]:
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=0.01, atol=2e-3)
    np.testing.assert_allclose(ours.resid_working, theirs.resid_working, rtol=0.01, atol=2e-3)
    np.testing.assert_array_equal(ours.model.exog, theirs.model.exog)


@pytest.mark.parametrize(
    ("response", "family"), [("count", "poisson"), ("amount", "gamma"), ("hit", "binomial")]
)
def test_quantile_residuals_are_standard_normal(response, family, data):
    residuals = ws.gam(f"{response} ~ x + f", data, family=family).resid_quantile
    assert stats.kstest(residuals, "norm").pvalue > 0.05


def test_statsmodels_tables_and_ours_take_both_kinds_of_fit(data):
    ours, family = ws.gam("count ~ x + s(t)", data, family="poisson"), sm.families.Poisson()
    glm = smf.glm("count ~ x", data, family=family).fit()
    splines = BSplines(data[["t"]], [8], [3])
    gam = GLMGam.from_formula("count ~ x", data, smoother=splines, family=family).fit()
    assert f"{ours.params['x']:.4f}" in str(summary_col([ours, glm]))
    np.testing.assert_allclose(ws.compare(ours, glm, gam).aic, [ours.aic, glm.aic, gam.aic])


@pytest.mark.parametrize("family", ["gamma", "nb"])
def test_skewed_noise_is_not_taken_for_spikes(family, fit_curve, rng):
    eta = 1.6 + 0.8 * np.sin(np.arange(400) / 64)
    for _ in range(3):
        y = rng.exponential(np.exp(eta))
        fit = fit_curve(y if family == "gamma" else rng.poisson(y), family=family)
        assert np.std(fit.predict(type="link") - eta) < 0.2
        assert fit.edf < 15


@pytest.mark.parametrize("family", ["gamma", "quasipoisson"])
def test_skewed_noise_does_not_make_a_flat_curve_significant(family, fit_curve, rng):
    draws = rng.exponential(5, (25, 200))
    draws = draws if family == "gamma" else rng.poisson(draws)
    pvalues = [fit_curve(y, family=family, df=2).anova().pvalue.item() for y in draws]
    assert np.sum(np.less(pvalues, 0.05)) <= 4


def test_theta_does_not_count_a_curves_jumps_as_noise(fit_curve, rng):
    mean = np.where(np.arange(600) // 60 % 2, 200.0, 10.0)
    fit = fit_curve(rng.negative_binomial(20, 20 / (20 + mean)), family="nb")
    assert fit.theta == pytest.approx(20, rel=0.3)


def test_a_link_that_reaches_the_edge_of_its_range_warns(rng):
    x = rng.uniform(size=200)
    data = {"x": x, "y": rng.poisson(np.maximum(20 * x - 8, 0))}
    with pytest.warns(ws.WavestatWarning) as seen:
        fit = ws.gam("y ~ x", data, family="poisson(identity)")
    assert any("reach the edge" in str(warning.message) for warning in seen)
    assert np.isfinite(fit.bse).all()


def test_bands_of_small_counts_allow_for_missed_features(fit_curve, rng):
    curve = ws.signals.bumps(np.arange(1000) / 1000)
    mean = 0.1 + 1.9 * curve / curve.max()
    bands = [fit_curve(rng.poisson(mean), family="poisson").get_prediction() for _ in range(5)]
    limits = np.array([band.conf_int() for band in bands])
    assert np.mean((limits[..., 0] < mean) & (mean < limits[..., 1])) > 0.75


def test_beside_its_main_effect_a_varying_slope_is_tested_for_varying(data):
    assert ws.gam("y ~ x*s(t)", data).anova().pvalue["x:s(t)"] > 0.05
    assert ws.gam("y ~ s(t) + x:s(t)", data).anova().pvalue["x:s(t)"] < 1e-6
    varied = ws.gam("I(y + x * (t > 0.3)) ~ x*s(t)", data)
    assert varied.anova().pvalue["x:s(t)"] < 1e-6
    assert np.diff(varied.smooths["x:s(t)"].band([0.2, 0.4]).estimate) == pytest.approx(1, abs=0.15)


def test_df_fixes_the_edf_and_k_caps_it(data):
    assert ws.gam("y ~ x + s(t, df=6)", data).smooths["s(t)"].edf == pytest.approx(6, abs=0.05)
    assert ws.gam("y ~ x + s(t, k=4)", data).smooths["s(t)"].edf == pytest.approx(3, abs=0.05)


def test_noise_runs_along_the_dates_of_a_lone_cycle(rng):
    days = pd.DataFrame({"date": pd.date_range("2019-01-01", periods=1000)})
    noise = signal.lfilter([0.3], [1, -0.8], rng.normal(size=1000))
    days["y"] = np.sin(2 * np.pi * days.date.dt.day_of_year / 365) + noise
    gaps = days.iloc[5::10]
    fit = ws.gam("y ~ s(date, period='year')", days.drop(gaps.index))
    assert fit.noise.params["ar"] == pytest.approx([0.8], abs=0.07)
    filled, plain = (fit.predict(gaps, conditional=flag) - gaps.y for flag in (True, False))
    assert filled.std() < 0.6 * plain.std()


def test_trend_and_season_split_on_irregular_dates_and_the_season_wraps(rng):
    days = np.sort(rng.uniform(0, 1800, 400))
    season, date = np.sin(2 * np.pi * days / 365.25), pd.to_datetime(days, unit="D")
    data = {"date": date, "y": days / 900 + season + rng.normal(0, 0.2, 400)}
    fit = ws.gam("y ~ s(date) + s(date, period='year')", data)
    assert np.std(fit.predict(type="terms").iloc[:, 1] - season) < 0.05
    cycle = fit.smooths["s(date, period='year')"]
    np.testing.assert_allclose(*cycle.band(pd.to_datetime(["1971-04-01", "2031-04-01"])).values)
    slope = fit.smooths["s(date)"].derivative(["1972-06-01"]).estimate
    assert slope.item() == pytest.approx(1 / 900, rel=0.1)


def test_a_jump_does_not_leak_into_the_derivative_beside_it(fit_curve, rng):
    t = np.arange(500) / 500
    band = fit_curve(t + 2 * (t > 0.5) + rng.normal(0, 0.1, 500), t).derivative([0.45, 0.55])
    np.testing.assert_allclose(band.estimate, 1, atol=0.6)


def test_nested_fits_get_the_classical_f_test_even_under_other_names(data):
    formulas = "y ~ x + few", "y ~ x + C(few)"
    exact = sm.stats.anova_lm(*(smf.ols(formula, data).fit() for formula in formulas))
    table = ws.anova(*(ws.gam(formula, data, noise="white") for formula in formulas))
    assert table.pvalue.iloc[1] == pytest.approx(exact["Pr(>F)"][1], rel=1e-4)


@pytest.mark.parametrize(
    ("small", "large", "arguments", "message"),
    [
        ("(x | id)", "(1 | id)", {}, "lacks the random effect x"),
        ("(x || id)", "(x | id)", {}, "correlation"),
        ("x", "x + f", {"weights": "w"}, "different weights"),
        ("x", "x + f + offset(t)", {}, "different offsets"),
        ("t", "s(t, period=0.5)", {}, "lacks t"),
    ],
)
def test_fits_that_are_not_nested_are_refused(small, large, arguments, message, data):
    fits = ws.gam(f"y ~ {small}", data), ws.gam(f"y ~ {large}", data, **arguments)
    with pytest.raises(ws.InputError, match=message):
        ws.anova(*fits)


@pytest.mark.parametrize(
    ("terms", "arguments", "nearest"),
    [
        ("s(t, sp=1)", {}, "df="),
        ("s(t, bs=c('cr'))", {}, "the bases are"),
        ("s(t)", {"knots": {"t": [0, 1]}}, "period="),
        ("s(t)", {"family": "tw()"}, "quasipoisson"),
        ("s(t)", {"family": "poisson(logit)"}, "for proportions"),
        ("s(t)", {"family": "gamma"}, "not positive.* in the row"),
    ],
)
def test_what_we_lack_names_the_nearest_thing(terms, arguments, nearest, data):
    with pytest.raises(ws.InputError, match=nearest):
        ws.gam(f"y ~ {terms}", data, **arguments)


def test_a_small_noisy_level_keeps_its_own_error(rng):
    t, g = np.arange(450) / 450, np.where(np.arange(450) % 9 == 8, "c", "a")
    y = np.sin(6 * t) + rng.normal(size=450) * np.where(g == "a", 0.1, 1.5)
    fit = ws.gam("y ~ g + s(t, by=g)", {"y": y, "g": g, "t": t})
    assert fit.bse["g[T.c]"] == pytest.approx(1.5 / np.sqrt(50), rel=0.3)


def test_new_rows_take_the_scale_of_weights_that_were_an_array(frame):
    fit = ws.gam("y ~ x + s(t)", frame, weights=np.full(len(frame), 1000.0))
    np.testing.assert_allclose(*(fit.get_prediction(new).conf_int(True) for new in (frame, None)))


def test_proportions_without_totals_warn(frame, rng):
    with pytest.warns(ws.WavestatWarning, match="no totals"):
        ws.gam("p ~ s(t)", frame.assign(p=rng.binomial(50, 0.4, 300) / 50), family="binomial")


def test_check_ignores_the_order_of_tied_rows(rng):
    t = np.repeat(np.arange(60), 5)
    data = pd.DataFrame({"t": t, "y": np.sin(t / 9) + rng.normal(0, 0.3, 300)})
    one, other = (ws.gam("y ~ s(t)", rows).check() for rows in (data, data.sort_values("y")))
    np.testing.assert_allclose(one.pvalue, other.pvalue, rtol=1e-4)


@pytest.mark.parametrize("level", [3.0, 0.1, -1e9])
def test_a_constant_response_has_no_significant_slope(level, frame):
    assert not ws.gam("y ~ x + s(t)", frame.assign(y=level)).pvalues["x"] < 0.5


def test_the_settings_that_a_summary_prints_give_the_same_fit(frame):
    model = ws.PartialLinearWavelet("y ~ x + g + s(t)", frame)
    assert "j0" not in str(model.fit().summary())
    assert "invariant, boundary reflect" in str(model.fit().summary())
    named = model.fit(rule="bayes", invariant=True, boundary="reflect", noise="auto")
    np.testing.assert_allclose(named.fittedvalues, model.fit().fittedvalues)


def test_dispersion_belongs_to_the_whole_model(rng):
    t = np.arange(120)
    season = np.array([3, 0, 2, -1, 1, -2, -3, -4, 0, -1, 2, 4])[t % 12]
    data = {"y": rng.poisson(900 * np.exp(0.03 * season + 0.002 * t)), "t": t, "month": t % 12}
    assert 0.6 < ws.gam("y ~ s(month) + s(t)", data, family="poisson").dispersion < 1.6


def test_an_unfitted_model_pickles(data):
    model = ws.PartialLinearWavelet("count ~ x + s(t, df=4) + (1 | id)", data, family="nb")
    twin = copy.deepcopy(pickle.loads(pickle.dumps(model)))
    np.testing.assert_array_equal(twin.fit().params, model.fit().params)


def test_a_rare_level_in_the_first_row_is_fitted(frame):
    frame.loc[0, "g"] = "_stray"
    params = ws.gam("y ~ x + g + s(t)", frame).params
    assert params["g[T.b]"] - params["g[T.a]"] == pytest.approx(-1, abs=0.1)
