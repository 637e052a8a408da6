import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import sparse, stats

import wavestat as ws
from wavestat.core.inference.averages import Averages
from wavestat.core.inference.studentized_range import tukey_critical_value, tukey_pvalue

FOLDER = Path(__file__).parent.parent / "reference"
DATA = pd.read_csv(FOLDER / "effects_data.csv")
FROM_R = dict(list(pd.read_csv(FOLDER / "effects_fits.csv").groupby("case")))
COLUMNS = ["estimate", "se", "lower", "upper", "pvalue"]
FAMILIES = {"count": "poisson", "curved_count": "poisson", "event": "binomial"}


@cache
def fitted(formula):
    return ws.gam(formula, DATA, family=FAMILIES.get(formula.split()[0]), noise="white")


def assert_as_r(table, case, columns=COLUMNS):
    assert_allclose(table[columns], FROM_R[case][columns], rtol=1e-3, atol=1e-6)


def test_a_linear_model_agrees_with_emmeans():
    fit = fitted("y ~ g * x + h")
    assert_as_r(fit.means("g"), "linear means", COLUMNS[:4])
    assert_as_r(fit.pairs("g"), "linear pairs")
    assert_as_r(fit.effects("x", by="g"), "linear slopes")
    assert fit.pairs("g").index.tolist() == ["a - b", "a - c", "b - c"]


@pytest.mark.parametrize("response", ["count", "event"])
def test_a_glm_agrees_with_emmeans_and_statsmodels(response):
    fit, family = fitted(f"{response} ~ g + h"), FAMILIES[response]
    assert_as_r(fit.means("g"), f"{family} means", COLUMNS[:2])
    assert_as_r(fit.pairs("g"), f"{family} pairs")
    assert_as_r(fit.means("g", scale="link"), f"{family} link", COLUMNS[:4])

    formula = f"{response} ~ h + x"
    fit, peer = (
        fitted(formula),
        smf.glm(formula, DATA, family=getattr(sm.families, family.title())()).fit(),
    )
    margins, ours = peer.get_margeff(dummy=True), pd.concat([fit.effects("h"), fit.effects("x")])
    assert_allclose(ours.estimate, margins.margeff, rtol=1e-4)
    assert_allclose(ours.se, margins.margeff_se, rtol=1e-3)
    ratios = fit.tidy(exponentiate=True)
    assert_allclose(ratios[["lower", "upper"]], np.exp(peer.conf_int()), rtol=1e-3)
    assert_allclose(ratios.statistic, peer.tvalues, rtol=1e-3)


@pytest.mark.parametrize("formula", [case for case in FROM_R if "~" in case])
def test_smooth_models_agree_with_mgcv(formula):
    fit, theirs = fitted(formula), FROM_R[formula].reset_index()
    ours = pd.concat([fit.effects("x"), fit.effects("g").loc[["b"]]], ignore_index=True)
    assert (abs(ours.estimate - theirs.estimate) < theirs.se).all()
    assert_allclose(ours.se, theirs.se, rtol=0.35)  # the counts get detail, which mgcv lacks


def test_concurvity_is_near_mgcvs_and_is_r_squared_for_lines():
    table = fitted("curved ~ s(x) + s(z)").concurvity()
    for name in table:
        assert_allclose(table[name], FROM_R[f"{name} concurvity"].estimate, atol=0.07)
    assert_allclose(fitted("y ~ x + z").concurvity(), DATA.x.corr(DATA.z) ** 2)


def test_variances_have_mgcvs_standard_errors_and_the_exact_ones_when_balanced():
    table = fitted("grouped ~ x + g + (1 | id)").variance_table()
    assert_allclose(table[COLUMNS[:2]], FROM_R["variances"][COLUMNS[:2]], rtol=0.02)
    groups = DATA.groupby("id").grouped
    between, within = 10 * groups.mean().var(), groups.var().mean()
    subject, noise = fitted("grouped ~ (1 | id)").variance_table().to_numpy()
    assert subject[1] == pytest.approx(
        np.sqrt(2 * between**2 / 23 + 2 * within**2 / 216) / 10, 1e-2
    )
    assert_allclose(
        subject[2:], (23 * between / stats.chi2.isf([0.025, 0.975], 23) - within) / 10, 1e-2
    )
    assert_allclose(noise[2:], 216 * within / stats.chi2.isf([0.025, 0.975], 216), 1e-2)


def test_a_variance_that_is_absent_has_an_interval_from_zero():
    table = fitted("y ~ g * x + h + (x | id)").variance_table().loc["id"]
    assert table.index.tolist() == ["Intercept", "cov(Intercept, x)", "x"]
    assert table.lower["Intercept"] == table.lower["x"] == 0
    assert table.upper[["Intercept", "x"]].between(0.01, 1).all()


@pytest.mark.parametrize(("means", "df"), [(3, 2.5), (12, 40)])
def test_tukeys_adjustment_is_scipys(means, df):
    score = tukey_critical_value(0.05, means, df)
    assert stats.studentized_range.sf(score * 2**0.5, means, df) == pytest.approx(0.05, 1e-3)
    assert tukey_pvalue(6, 2, df) == pytest.approx(2 * stats.t.sf(6, df), 1e-3)


def test_at_and_by_are_means_of_predictions():
    fit = fitted("curved_count ~ g + s(x) + s(z)")
    table = fit.means("g", at={"x": [0.2, 0.7], "z": 0.5})
    assert table.index.names == ["x", "g"]
    for (x, g), row in table.iterrows():
        theirs = fit.get_prediction({"x": [x], "g": [g], "z": [0.5]}).summary_frame().iloc[0]
        assert_allclose(row, theirs.iloc[:4], 0.02)  # centred detail has the variance on average
    table = fit.means("x", at={"x": [0.2, 0.7]}, by="g")
    for (g, x), row in table.iterrows():
        assert row.estimate == pytest.approx(fit.predict(DATA[DATA.g == g].assign(x=x)).mean())


def test_a_slope_goes_through_every_term_in_its_own_units():
    data = DATA.assign(day=pd.Timestamp("2020") + pd.to_timedelta(100 * DATA.z, "D"), k=DATA.id % 3)
    fit = ws.gam("y ~ x + I(x**2) + np.log(x) + day + C(k, Treatment(1))", data)
    slopes = (
        fit.params["x"] + 2 * fit.params["I(x ** 2)"] * data.x + fit.params["np.log(x)"] / data.x
    )
    assert fit.effects("x").estimate.item() == pytest.approx(slopes.mean(), 1e-4)
    assert_allclose(fit.effects("day")[COLUMNS], fit.tidy().loc[["day"], COLUMNS], 1e-4)
    levels = fit.tidy().filter(like="C(k", axis=0)
    assert_allclose(fit.effects("k")[COLUMNS], levels[COLUMNS], 1e-6)


@pytest.fixture(scope="module")
def jump():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 400)
    data = pd.DataFrame({"t": t, "g": rng.choice(["a", "b"], 400)})
    data["y"] = t + 3 * (t > 0.5) + (data.g == "b") + rng.normal(0, 0.3, 400)
    return data, ws.gam("y ~ g + s(t)", data)


def test_detail_adds_to_a_slope_but_not_to_a_factors_effect(jump):
    data, fit = jump
    assert_allclose(fit.effects("g")[COLUMNS], fit.tidy().iloc[1:][COLUMNS], 1e-6)
    assert_allclose(fit.means("g").se, 0.3 / np.sqrt(200), 0.15)
    slope = fit.effects("t").iloc[0]
    assert slope.lower < 4 < slope.upper < 4.6
    step = ws.gam("y ~ g + t + I(1.0 * (t > 0.5))", data).effects("t").iloc[0]
    assert step.estimate == pytest.approx(4, abs=0.2)


def test_draws_have_the_bands_variance_and_agree_with_the_averages(jump):
    data, fit = jump
    draws, band = fit.draws(3000, seed=0), fit.get_prediction()
    assert_allclose(draws.std(axis=1), band.se_mean, 0.08)
    assert (abs(draws.mean(axis=1) - band.predicted_mean) < 0.1 * band.se_mean).all()
    assert draws.mean().std() == pytest.approx(0.3 / 20, 0.25)
    same = np.corrcoef(draws[data.g == "a"])
    assert same[40, 41] > 0.8 > abs(same[40, 160])
    assert fit.draws(2, seed=1).equals(pickle.loads(pickle.dumps(fit)).draws(2, seed=1))


def test_a_contrast_on_the_scale_of_y():
    fit = fitted("event ~ h + x")
    one, other = DATA[:4].assign(h="v"), DATA[:4].assign(h="u", x=[0.1, 0.2, np.nan, 0.9])
    table = fit.contrast(one, other, scale="response")
    assert_allclose(table.estimate, fit.predict(one) - fit.predict(other))
    draws = fit.draws(20_000, pd.concat([one, other]), seed=0).to_numpy()
    assert_allclose(table.se, (draws[:4] - draws[4:]).std(axis=1), 0.05)


def test_subjects_are_averaged_over_or_typical(rng):
    eta = DATA.x + rng.normal(0, 1, 25)[DATA.id]
    data = DATA.assign(y=rng.poisson(np.exp(eta)))
    fit = ws.gam("y ~ x + h + (1 | id)", data, family="poisson", noise="white")
    average, typical = fit.means("h"), fit.means("h", subjects="typical")
    assert typical.estimate["u"] == pytest.approx(
        fit.predict(data.assign(h="u"), random=False).mean()
    )
    assert_allclose(average.estimate / typical.estimate, np.exp(fit.variance_components["id"] / 2))
    of_variance = fit.variance_table().se.iloc[0] / 2
    assert_allclose(
        average.se / average.estimate, np.hypot(typical.se / typical.estimate, of_variance)
    )
    assert "averaged over subjects" in str(average)
    assert "typical subject" in str(typical)


def test_groups_of_subjects_get_welchs_standard_error(rng):
    data = DATA.assign(arm=np.where(DATA.id <= 8, "new", "old"))
    data["y"] = (rng.normal(size=25)[data.id] * np.where(data.id <= 8, 3, 1)) + rng.normal(size=240)
    row = ws.gam("y ~ arm + (1 | id)", data, noise="white").pairs("arm").iloc[0]
    means = data.groupby("id").y.mean()
    welch = stats.ttest_ind(means[:8], means[8:], equal_var=False)
    assert row.estimate / row.se == pytest.approx(welch.statistic, 1e-2)
    assert row.pvalue == pytest.approx(welch.pvalue, abs=0.01)


def test_tallied_trials_give_the_same_means():
    tally = (
        DATA.groupby(["g", "h", DATA.id % 2]).event.agg(share="mean", total="size").reset_index()
    )
    fit = ws.gam("share ~ g + h", tally, family="binomial", weights="total", sigma=1)
    assert_allclose(fit.means("g"), fitted("event ~ g + h").means("g"), 1e-4)
    assert_allclose((totals := fit.simulate(5, seed=0).mul(tally.total, axis=0)), totals.round())


def test_quantiles_have_a_table_for_each_level():
    fit = ws.gam("y ~ h + x", DATA, quantile=[0.25, 0.75])
    assert_allclose(fit.effects("x").estimate, fit.params.loc["x"], 1e-6)
    assert_allclose(fit.pairs("h").se, fit.bse.loc["h[T.v]"], 1e-6)
    assert fit.tidy().loc[(0.75, "x"), "se"] == fit.bse.loc["x", 0.75]
    with pytest.raises(ws.InputError, match="draws"):
        fit[0.25].simulate(1)


def test_simulated_noise_is_like_the_fitted_noise(rng):
    from scipy.signal import lfilter

    data = pd.DataFrame({"t": np.arange(400), "w": rng.choice([1.0, 9.0], 400)})
    data["y"] = lfilter([1], [1, -0.7], rng.normal(size=400)) / np.sqrt(data.w)
    fit = ws.gam("y ~ 1", data, along="t", weights="w", noise="correlated")
    noise = fit.simulate(200, seed=0).sub(fit.fittedvalues, axis=0).mul(np.sqrt(data.w), axis=0)
    assert_allclose(noise.pow(2).mean(axis=1).groupby(data.w).mean(), fit.scale, 0.1)
    assert np.corrcoef(noise[1:].stack(), noise[:-1].stack())[0, 1] == pytest.approx(0.7, abs=0.08)
    counts = fitted("count ~ h + x").simulate(400, seed=0)
    assert_allclose(counts, counts.round())
    assert counts.var(axis=1).mean() == pytest.approx(DATA["count"].mean(), 0.05)


def test_each_new_subject_gets_its_own_effect():
    fit = fitted("grouped ~ x + g + (1 | id)")
    new = pd.DataFrame({"x": 0.5, "g": "a", "id": [100, 100, 101, 1]})
    draws = fit.draws(4000, new, seed=0)
    assert_allclose(draws.std(axis=1), fit.get_prediction(new).se_mean, 0.05)
    assert_allclose(np.corrcoef(draws)[0, 1:3], [1, 0], atol=0.1)


def test_a_term_that_is_linear_in_its_values_needs_only_the_protocol(rng):
    from dataclasses import replace

    from wavestat.core.covariates import TermValues

    class Term:
        edf, root = 0.0, rng.normal(size=(3, 3))

        def at(self, values):
            return np.zeros(values.z.shape[1])

        def design(self, values):
            return sparse.csr_array((values.z.shape[1], 0))

        def variance_beyond(self, values):
            return self.variance_between(values, TermValues(z=np.ones((3, 1))))

        def variance_between(self, one, other):
            return np.square(self.root @ (one.z - other.z)).sum(axis=0)

    plain, z, weights = fitted("y ~ x + z")._fitted, rng.normal(size=(3, 240)), rng.random((2, 240))
    rows = replace(plain.rows, terms=[TermValues(z=z)])
    both = Averages(plain), Averages(type(plain)(replace(plain.fit, terms=(Term(),)), rows))
    before, after = (
        own.errors(own.of(at, sparse.csr_array(weights)))[0]
        for own, at in zip(both, (plain.rows, rows), strict=True)
    )
    assert_allclose(after**2 - before**2, np.square(Term.root @ (z - 1) @ weights.T).sum(axis=0))


def test_held_out_loss_is_that_of_refitting_by_hand():
    data = DATA[:30]
    fits = ws.gam("y ~ x", data, noise="white"), ws.gam("y ~ 1", data, noise="white")
    table = ws.compare(*fits, cv=30)
    press = [smf.ols(f.formula, data).fit().get_influence().resid_press ** 2 for f in fits]
    assert_allclose(table.cv, np.mean(press, axis=1), 1e-6)
    assert table.cv_se.max() == pytest.approx(stats.sem(press[0] - press[1]))
    assert ws.compare(cv=fits[0], other=fits[1]).index.tolist() == ["cv", "other"]
    with pytest.raises(ws.InputError, match="does not keep its options"):
        ws.compare(pickle.loads(pickle.dumps(fits[0])), cv=True)


def test_subjects_and_later_times_are_held_out_where_the_model_has_them(rng):
    fit = fitted("grouped ~ x + g + (1 | id)")
    table = ws.compare(fit, cv=3)
    assert table.attrs["cv"] == "squared error, 3 folds by subject"
    assert table.cv.item() > 1.5 * ws.compare(fit, cv=("rows", 3)).cv.item()
    data = pd.DataFrame({"t": np.arange(80), "y": rng.normal(size=80).cumsum()})
    options = {"along": "t", "noise": "correlated"}
    table = ws.compare(ws.gam("y ~ 1", data, **options), cv=2)
    ahead = [ws.gam("y ~ 1", data[:end], **options).forecast(20).predicted_mean for end in (40, 60)]
    assert table.cv.item() == pytest.approx(np.mean((np.concatenate(ahead) - data.y[40:]) ** 2))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.effects("w"), "Choose from: g, x, h"),
        (lambda fit: fit.means("g", at={"h": "w"}), "Choose from: u, v"),
        (lambda fit: fit.means("x"), "at="),
        (lambda fit: fit.means("g", at={"x": np.nan}), "missing"),
        (lambda fit: fit.effects("g", by="g"), "by="),
        (lambda fit: fit.pairs("g", subjects="all"), "average, typical"),
        (lambda fit: fit.contrast(DATA, DATA, scale="y"), "response, link"),
        (lambda fit: fit.tidy(exponentiate=True), "identity link"),
        (lambda fit: fit.draws(DATA), "number of draws"),
        (lambda fit: fit.variance_table(), "no random effects"),
        (lambda fit: ws.compare(fit, cv="subjects"), "random effect"),
        (lambda fit: ws.compare(fit, cv=1), "number of folds"),
    ],
)
def test_a_bad_request_names_its_remedy(ask, message):
    with pytest.raises(ws.InputError, match=message):
        ask(fitted("y ~ g * x + h"))


def test_a_curve_as_a_predictor_is_averaged_drawn_and_held_out(rng):
    curves = rng.normal(size=(80, 16)).cumsum(axis=1)
    data = pd.DataFrame(curves).add_prefix("c_").assign(g=rng.choice(["a", "b"], 80))
    data["y"] = curves[:, 4:8].sum(axis=1) / 4 + (data.g == "b") + rng.normal(0, 0.5, 80)
    fit = ws.gam('y ~ g + curve("c_*")', data, noise="white")
    assert_allclose(fit.effects("g")[COLUMNS], fit.tidy().iloc[1:][COLUMNS], 1e-6)
    centre = data.drop(columns="g").mean().to_frame().T.assign(g="a")
    assert_allclose(fit.means("g").loc["a"], fit.get_prediction(centre).summary_frame().iloc[0, :4])
    assert_allclose(fit.draws(2000, seed=0).std(axis=1), fit.get_prediction().se_mean, 0.08)
    assert fit.concurvity().index.tolist() == fit.anova().index.tolist()
    losses = ws.compare(fit, ws.gam("y ~ g", data, noise="white"), cv=2).cv
    assert losses.iloc[0] < losses.iloc[1] / 3
    assert len(fit.plot(fit.anova().index[-1]).axes) == 1


def test_a_curve_of_another_variable_is_not_forecast_as_a_trend(rng):
    data = pd.DataFrame({"t": np.arange(80), "x": rng.permutation(80)})
    data["y"] = data.x / 10 + rng.normal(0, 0.1, 80)
    timed = ws.gam("y ~ 1", data, along="t", noise="correlated")
    table = ws.compare(timed, ws.gam("y ~ s(x, df=2)", data), cv=("rolling", 2))
    assert table.cv.iloc[1] < 0.05


def test_a_repeated_value_is_not_one_more_comparison():
    fit = fitted("y ~ g * x + h")
    assert fit.pairs("x", {"x": [0, 0, 1]}).equals(fit.pairs("x", {"x": [0, 1]}))


def test_a_column_of_zeros_and_ones_keeps_its_labels():
    fit = ws.gam("y ~ treated", DATA.assign(treated=1 * (DATA.g == "a")), noise="white")
    assert fit.pairs("treated").estimate["0 - 1"] == pytest.approx(-fit.params["treated"])


def test_a_level_is_not_taken_for_exponentiate():
    with pytest.raises(ws.InputError, match="alpha="):
        fitted("count ~ x").tidy(0.1)


def test_several_quantiles_give_each_ones_concurvity_and_no_joint_draws():
    fit = ws.gam("y ~ g + x", DATA, quantile=[0.25, 0.75])
    assert fit.concurvity().loc[0.75].equals(fit[0.75].concurvity())
    for method in (fit.draws, fit.simulate):
        with pytest.raises(ws.InputError, match=r"fit\[0.25\].draws"):
            method(10)
