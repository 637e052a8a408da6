"""What a statistician gets on tables that are known, or whose exact answer is."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import wavestat as ws

T = np.arange(1, 513) / 512


@pytest.fixture(scope="module")
def correlated_variables():
    rng = np.random.default_rng(0)
    t, noise, error = rng.normal(size=(3, 400))
    u = 0.9 * t + 0.44 * noise
    return pd.DataFrame({"t": t, "u": u, "z": rng.normal(3, 1, 400), "y": t + u + error})


@pytest.mark.parametrize(
    ("smooth", "linear"),
    [
        ("y ~ s(t, df=1) + s(u, df=1)", "y ~ t + u"),
        ("y ~ z + s(t, df=1) + s(u, df=1)", "y ~ z + t + u"),
        ("y ~ z:s(t, df=1)", "y ~ z + z:t"),
        ("y ~ s(t, df=1) + z:s(t, df=1)", "y ~ t * z"),
    ],
)
def test_straight_curves_predict_with_the_errors_of_least_squares(
    correlated_variables, smooth, linear, tmp_path
):
    new = pd.DataFrame({"t": [0, 2, 1, 0.5], "u": [0, 1.8, -1, -0.5], "z": [3, 2, 4, 3]})
    exact = smf.ols(linear, correlated_variables).fit().get_prediction(new).se_mean
    fit = ws.gam(smooth, correlated_variables, noise="white")
    fit.save(tmp_path / "fit")
    for own in (fit, ws.load(tmp_path / "fit")):
        assert_allclose(own.get_prediction(new).se_mean, exact, rtol=0.02)


def test_a_model_with_no_smooth_is_least_squares(rng):
    data = pd.DataFrame({"time": np.arange(512), "x": rng.normal(size=512)})
    data["y"] = data.x + ws.signals.blocks(T) + rng.normal(size=512)
    fit, exact = ws.gam("y ~ x + time", data, noise="white"), smf.ols("y ~ x + time", data).fit()
    assert_allclose(fit.params, exact.params[fit.params.index], rtol=1e-6)
    assert_allclose(fit.bse, exact.bse[fit.params.index], rtol=1e-6)


def test_a_fixed_theta_costs_nothing_in_the_aic(rng):
    data = pd.DataFrame({"x": rng.normal(size=200), "y": rng.negative_binomial(2, 0.3, 200)})
    family = sm.families.NegativeBinomial(alpha=0.5)
    exact = smf.glm("y ~ x", data, family=family).fit()
    assert ws.gam("y ~ x", data, family=family).aic == pytest.approx(exact.aic, abs=0.01)


def test_rainy_days_are_noise_in_counts_too():
    bikes = ws.datasets.load("bikes").query("hum > 0")
    fit = ws.gam("bikers ~ temp + hum + s(date)", bikes, family="nb")
    assert fit.noise.kinds == ("correlated", "heavy")
    assert fit.edf < 30
    assert fit.predict().sum() == pytest.approx(bikes.bikers.sum(), rel=0.02)


def test_the_likelihood_of_counts_gains_from_their_correlation(rng):
    from scipy.signal import lfilter

    wander = lfilter([0.2], [1, -0.7], rng.normal(size=512))
    data = {
        "time": np.arange(512),
        "x": rng.normal(size=512),
        "y": rng.poisson(200 * np.exp(wander)),
    }
    white, correlated = (
        ws.gam("y ~ x", data, family="quasipoisson", noise=noise, along="time").llf
        for noise in ("white", "correlated")
    )
    assert correlated - white == pytest.approx(-256 * np.log(1 - 0.66**2), rel=0.35)


def test_an_unseen_group_of_counts_is_covered(rng):
    group = np.repeat(np.arange(200), 10)
    data = {"g": group, "y": rng.poisson(np.exp(2 + rng.normal(size=200)[group]))}
    fit = ws.gam("y ~ (1 | g)", data, family="poisson")
    band = fit.get_prediction({"g": [999]}).summary_frame().iloc[0]
    new = rng.poisson(np.exp(2 + rng.normal(size=20_000)))
    assert 0.01 < np.mean(new > band.obs_ci_upper) < 0.045


@pytest.mark.parametrize("name", ["blip", "bumps", "doppler"])
@pytest.mark.parametrize("sd", [0, 1e-3])
def test_a_curve_with_little_or_no_noise_is_not_taken_for_noise(name, sd, rng):
    truth = getattr(ws.signals, name)(T)
    truth /= truth.std()
    fit = ws.gam("y ~ s(t)", {"t": T, "y": truth + sd * rng.normal(size=512)})
    assert np.sqrt(np.mean((fit.fittedvalues - truth) ** 2)) < sd + 1e-5


def test_noise_may_grow_a_hundredfold(rng):
    sd, truth = np.where(T < 0.5, 0.02, 2), (T > 0.25) + 3.0 * (T > 0.75)
    fit = ws.gam("y ~ s(t)", {"t": T, "y": truth + sd * rng.normal(size=512)})
    assert np.mean(((fit.fittedvalues - truth) / sd) ** 2) < 0.15
    assert_allclose(fit.sigma_curve().iloc[[100, 400]], [0.02, 2], rtol=0.3)


def test_peaks_do_not_inflate_the_correlation():
    from scipy.signal import lfilter

    truth, found = 4 * ws.signals.bumps(T) / ws.signals.bumps(T).std(), []
    for shocks in np.random.default_rng(0).normal(size=(3, 512)):
        y = truth + lfilter([0.92], [1, -0.4], shocks)
        found.append(ws.gam("y ~ s(t)", {"t": T, "y": y}, noise="correlated").noise.params["ar"][0])
    assert np.mean(found) == pytest.approx(0.4, abs=0.15)


def test_the_nile_drops_at_once():
    curve = ws.gam("volume ~ s(year)", ws.datasets.load("nile")).predict({"year": [1896, 1900]})
    assert 200 < -np.diff(curve)[0] < 330  # the means on the two sides differ by 248


def test_a_trend_with_a_shock_leaves_the_season_alone(rng):
    t = np.arange(1200)
    season = 0.6 * np.cos(2 * np.pi * t / 300)
    y = season + 5 * (t > 950) * np.exp(-(t - 950) / 25.0) + rng.normal(size=1200)
    terms = ws.gam("y ~ s(t) + s(t, period=300)", {"t": t, "y": y}).predict(type="terms")
    assert np.std(terms["s(t, period=300)"] - season) < 0.4 * season.std()


def test_three_values_are_enough_for_a_smooth(rng):
    h = np.arange(300) % 3
    fit = ws.gam("y ~ s(h)", {"h": h, "y": 2.0 * (h == 1) + rng.normal(size=300)})
    assert_allclose(fit.predict({"h": [0, 1, 2]}), [0, 2, 0], atol=0.35)


def test_one_of_many_levels_keeps_its_jump(rng):
    level, t = np.divmod(np.arange(20 * 100), 100)
    y = np.sin(t / 30) + 3.0 * (level == 7) * (t > 60) + rng.normal(0, 0.3, 2000)
    fit = ws.gam("y ~ s(t, by=level)", {"t": t, "level": level, "y": y})
    before, after = fit.predict({"t": [60, 61], "level": [7, 7]})
    assert after - before == pytest.approx(3, abs=0.5)
    assert fit.edf < 20 * 7


@pytest.mark.parametrize("kind", ["correlated", "heavy", "heteroscedastic"])
def test_the_bic_chooses_the_true_noise(kind, rng):
    from scipy.signal import lfilter

    noise = {
        "correlated": lfilter([0.7], [1, -0.7], rng.normal(size=512)),
        "heavy": rng.standard_t(3, 512),
        "heteroscedastic": (0.3 + 2 * T**2) * rng.normal(size=512),
    }[kind]
    model = ws.WaveletRegression("y ~ s(t)", {"t": T, "y": ws.signals.heavisine(T) + noise})
    fits = {
        own: model.fit(noise=own) for own in ("white", "correlated", "heavy", "heteroscedastic")
    }
    assert ws.compare(**fits).bic.idxmin() == kind


def test_the_sunspots_keep_their_mean():
    years = ws.datasets.load("sunspots")
    fit = ws.gam("sunspots ~ s(year)", years)
    assert fit.predict().mean() == pytest.approx(years.sunspots.mean(), rel=0.05)


def test_long_tails_are_refused_among_many_zeros(rng):
    with pytest.raises(ws.InputError, match="at a bound"):
        ws.gam("y ~ s(t)", {"t": T, "y": rng.poisson(1, 512)}, family="poisson", noise="heavy")


def test_fifteen_years_of_months_with_a_december_peak():
    from scipy.signal import lfilter

    t = np.arange(180)
    data = pd.DataFrame({"date": pd.date_range("2005", periods=180, freq="MS"), "law": t >= 102})
    mean = 0.1 * t + 6 * np.sin(np.pi * t / 6) + 8 * (t % 12 == 11) - 8 * data.law
    for shocks in np.random.default_rng(0).normal(size=(3, 180)):
        data["y"] = mean + lfilter([2], [1, -0.6], shocks)
        fit = ws.gam("y ~ law + s(date) + s(date, period='year')", data)
        assert fit.noise.kinds == ("correlated",)
        assert fit.smooths["s(date)"].edf < 12
        assert abs(fit.params.iloc[1] + 8) < 3 * fit.bse.iloc[1]


def test_what_a_stiff_curve_leaves_is_read_as_noise():
    quarters = sm.datasets.macrodata.load_pandas().data.assign(time=np.arange(203))
    for formula in ("unemp ~ s(time, df=6)", "unemp ~ infl + time"):
        assert "correlated" in ws.gam(formula, quarters).noise.kinds


@pytest.mark.parametrize("correlation", [0.0, 0.8])
def test_check_sees_correlation_within_subjects(correlation, rng):
    from scipy.signal import lfilter

    subject, visit = np.divmod(np.arange(320), 8)
    noise = lfilter([1], [1, -correlation], rng.normal(size=(40, 28)))[:, 20:].ravel()
    data = {"id": subject, "visit": visit, "y": noise + rng.normal(size=40)[subject]}
    white = ws.gam("y ~ s(visit) + (1 | id)", data, noise="white")
    assert white.check().flagged.iloc[0] == (correlation > 0)
    fit = ws.gam("y ~ s(visit) + (1 | id)", data)
    assert ("correlated" in fit.noise.kinds) == (correlation > 0)
    assert not fit.check().flagged.iloc[0]


def test_jumps_that_levels_share_are_not_a_changing_variance(rng):
    t, level = np.arange(2400) / 2400, rng.integers(0, 12, 2400)
    data = {"t": t, "level": level, "y": ws.signals.blocks(t) + rng.normal(0, 0.5, 2400)}
    assert ws.gam("y ~ s(t, by=level)", data).noise.kinds == ("white",)
