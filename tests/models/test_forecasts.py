"""Forecasts, against closed forms and statsmodels' structural models."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa.statespace.structural import UnobservedComponents

import wavestat as ws
from wavestat.core.inference import kalman

T = np.arange(200)


def widths(prediction):
    return np.ptp(prediction.conf_int(obs=True).to_numpy(), axis=1)


def priced(rng, level=10):
    data = pd.DataFrame({"date": pd.date_range("2020", periods=106), "x": rng.normal(size=106)})
    return data.assign(y=level + 5 * data.x + rng.normal(0, 0.1, 106))


def only_model(monkeypatch, *model):
    """The grid has it twice, since the prior counts the choices besides the first."""
    for name, value in zip(("_MOVES", "_SLOPES", "_KEPT"), model, strict=True):
        monkeypatch.setattr(kalman, name, [value] * 2)


def test_one_filter_is_statsmodels_local_level_with_an_autoregression(rng, monkeypatch):
    y = rng.normal(0, 0.2, 400).cumsum() + lfilter([1], [1, -0.9], rng.normal(size=400))
    y[[40, 41, 397]] = np.nan
    only_model(monkeypatch, 0.01, 0, 0.9)
    series = kalman.Series(np.nan_to_num(y), 1.0 * ~np.isnan(y), np.ones(400), np.r_[0.9], 0)
    means, variances, noises = kalman.carried_forward(series, 8)
    model = UnobservedComponents(y, "random walk", autoregressive=1)
    theirs = model.smooth([0.01, 1 - 0.9**2, 0.9]).get_forecast(8)
    assert_allclose(means, theirs.predicted_mean, atol=1e-4)
    assert np.ptp(np.log((variances + noises) / theirs.var_pred_mean)) < 1e-4


def test_one_filter_is_kriging_under_weights_and_a_fading_slope(rng, monkeypatch):
    n, weights, t = 60, rng.uniform(0.2, 5, 60), np.arange(65)
    y, weights = rng.normal(0.3, 1, n).cumsum(), weights / weights.mean()
    only_model(monkeypatch, 0.5, 0.1, 0.9)
    series = kalman.Series(y, weights, np.ones(n), np.zeros(1), 1)
    means, variances, scales = kalman.carried_forward(series, 5)
    adds, slopes = np.tri(65), 0.1 * 1.5 * 0.9**2 * 0.9 ** np.abs(t - t[:, None])
    cov = 1e7 + adds @ (0.5 * np.eye(65) + slopes) @ adds.T
    gains = np.linalg.solve(cov[:n, :n] + np.diag(1 / weights), cov[:n, n:])
    assert_allclose(means, y @ gains, rtol=1e-5)
    assert_allclose(variances / scales, np.diag(cov[n:, n:] - cov[n:, :n] @ gains), rtol=1e-5)


def test_a_random_walk_stays_put_and_spreads_as_the_root_of_time(rng):
    y = rng.normal(size=400).cumsum()
    table = ws.gam("y ~ s(t)", {"t": np.arange(400), "y": y}).forecast(9).summary_frame()
    assert_allclose(table["mean"], y[-1], atol=1)
    assert_allclose(table.obs_ci_upper - table["mean"], 1.96 * np.sqrt(np.arange(1, 10)), rtol=0.2)


def test_correlated_noise_fades_back_to_the_level(rng):
    y = lfilter([1], [1, -0.7], np.r_[rng.normal(size=798), 2, 2])
    means = ws.gam("y ~ s(t)", {"t": np.arange(800), "y": y}).forecast(12).predicted_mean
    assert_allclose(means, y[-1] * 0.7 ** np.arange(1, 13), atol=0.4)


def test_the_cycle_and_the_slopes_go_on_and_an_old_jump_costs_nothing(rng):
    t, x = np.arange(212), rng.normal(size=212)
    truth = np.sin(t * np.pi / 6) + 2 * x + 10 * (t > 120)
    data = pd.DataFrame({"t": t, "x": x, "y": truth + rng.normal(0, 0.2, 212)})
    fit = ws.gam("y ~ x + s(t) + s(t, period=12)", data[:200])
    table = fit.forecast(12, data[200:]).summary_frame()
    assert_allclose(table["mean"], truth[200:], atol=0.15)
    assert_allclose(table.obs_ci_upper - table["mean"], 1.96 * 0.2, rtol=0.25)
    assert pickle.loads(pickle.dumps(fit)).forecast(12, data[200:]).summary_frame().equals(table)


@pytest.mark.parametrize("freq", ["MS", "ME", "QS", "W", "B", "D", "6h"])
def test_the_next_dates_follow_the_calendar(freq, rng):
    dates = pd.date_range("2021-01-25", periods=65, freq=freq, tz="Europe/Paris")
    fit = ws.gam("y ~ s(date)", {"date": dates[:60].delete(30), "y": rng.normal(size=59)})
    assert fit.forecast(5).predicted_mean.index.tolist() == dates[60:].tolist()


def test_each_level_of_counts_has_its_own_forecast(rng):
    data = pd.DataFrame({"t": np.r_[T, T[:190]], "g": ["a"] * 200 + ["b"] * 190})
    data["y"] = rng.poisson(np.where(data.g == "a", 50, 8))
    forecast = ws.gam("y ~ s(t, by=g)", data, family="poisson").forecast(3)
    table = forecast.summary_frame()
    assert table.index.tolist() == [(g, t) for g in "ab" for t in (200, 201, 202)]
    assert_allclose(table["mean"], np.repeat([50, 8], 3), rtol=0.12)
    assert_allclose(table.obs_ci_upper, np.repeat([64, 14], 3), rtol=0.16)
    assert len(forecast.plot().axes[0].lines) == 4
    plt.close("all")


@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        ("y ~ x + s(t)", (3,), "future values of x"),
        ("y ~ x + s(t)", (3, {"x": [1, 2]}), "has 2 rows"),
        ("y ~ x + s(t)", (2, {"x": [1, np.nan]}), "missing value"),
        ("y ~ x", (3,), "needs a time"),
        ("y ~ s(x)", (3,), "equal steps"),
        ("y ~ s(I(2 * t))", (3,), "a column of the data"),
        ("y ~ s(t)", (0,), "how many times"),
        ("y ~ s(t)", ([199, 200],), "after 199"),
        ("y ~ s(t)", ([1e9],), "over 100,000 steps"),
        ("y ~ x + s(t)", (2, {"t": [199, 200], "x": [1, 2]}), "exog= has 1"),
        ("y ~ x + s(t)", (2, {"t": [200, 200, 201], "x": [1, 2, 3]}), "has 3 rows"),
        ("y ~ x + s(t)", ([200, 202], {"t": [200, 201], "x": [1, 2]}), "has 1 rows"),
    ],
)
def test_what_a_forecast_lacks_is_named(formula, arguments, message, rng):
    fit = ws.gam(formula, {"t": T, "x": rng.normal(size=200), "y": rng.normal(size=200)})
    with pytest.raises(ws.InputError, match=message):
        fit.forecast(*arguments)


def test_beyond_the_data_a_line_is_held_and_its_band_reaches_it(rng):
    fit = ws.gam("y ~ s(t)", {"t": T, "y": T / 10 + rng.normal(size=200)})
    with pytest.warns(ws.WavestatWarning, match=r"forecast\(\)"):
        later = fit.get_prediction({"t": [219, 299, 599]})
    assert later.predicted_mean.nunique() == 1
    assert_allclose(later.se_mean, [2, 10, 40], rtol=0.05)


def test_exog_is_joined_on_its_time_and_group(rng):
    data = pd.concat(priced(rng, 10 * k).assign(Site=g) for k, g in enumerate("cab"))
    past, future = data[data.date < "2020-04-10"], data[data.date >= "2020-04-10"]
    fit = ws.gam("y ~ x + s(date, by=factor(site))", past)
    truth = future.set_index(["Site", "date"]).y.sort_index()
    in_turn = future.sort_values(["Site", "date"])[["x"]]
    for exog in (data.sample(frac=1, random_state=0), future.drop(columns="date"), in_turn):
        mean = fit.forecast(6, exog).predicted_mean
        assert mean.index.tolist() == truth.index.tolist()
        assert_allclose(mean, truth, atol=0.4)
    assert_allclose(fit.forecast(6, future[future.Site == "b"]).predicted_mean, mean["b"])
    with pytest.raises(ws.InputError, match="in each group"):
        fit.forecast(6, future[:-1])


def test_exog_may_start_late_and_have_its_dates_as_text_or_as_an_index(rng):
    data = priced(rng)
    fit = ws.gam("y ~ x + s(date)", data[:100].assign(y=data.y[:98]))
    future = data[100:][::-1]
    for exog in (future.astype({"date": str}), future.set_index("date").rename_axis(None)):
        mean = fit.forecast(6, exog).predicted_mean
        assert mean.index.tolist() == data.date[100:].tolist()
        assert_allclose(mean, data.y[100:], atol=0.4)


def test_dates_on_exog_mean_nothing_to_a_model_whose_time_is_a_number(rng):
    data = priced(rng).set_index("date").assign(t=T[:106])
    mean = ws.gam("y ~ x + s(t)", data[:100]).forecast(6, data[["x"]][100:]).predicted_mean
    assert_allclose(mean, data.y[100:], atol=0.4)


def test_uneven_times_take_their_future_from_the_user(rng):
    t = rng.uniform(0, 100, 200)
    fit = ws.gam("y ~ s(t)", {"t": t, "y": t / 2 + rng.normal(size=200)})
    table = fit.forecast([110, 101.5]).summary_frame()
    assert table.index.tolist() == [101.5, 110]
    assert (abs(table["mean"] - [50.75, 55]) < 2 * table.mean_se).all()
    assert table.mean_se.max() < 1


def test_exposure_goes_with_the_rows_of_exog(rng):
    exposure = rng.uniform(5, 15, 200)
    data = {"t": T, "y": rng.poisson(2 * exposure)}
    fit = ws.gam("y ~ s(t)", data, family="poisson", exposure=exposure, noise="white")
    for arguments in (
        {"exposure": [10, 30]},
        {"exposure": [30, 10], "exog": {"t": [201, 200]}},
        {"exposure": pd.Series({201: 30, 200: 10})},
        {"exposure": "size", "exog": {"t": [201, 200], "size": [30, 10]}},
    ):
        assert_allclose(fit.forecast(2, **arguments).predicted_mean, [20, 60], rtol=0.06)


def test_a_new_subject_has_the_spread_of_subjects_and_a_known_one_its_own_level(rng):
    levels = rng.normal(0, 2, 30)
    data = pd.DataFrame({"id": np.repeat(np.arange(30), 31), "t": np.tile(np.arange(31), 30)})
    data["y"] = levels[data.id] + 0.1 * data.t + rng.normal(0, 0.3, len(data))
    fit = ws.gam("y ~ s(t) + (1 | id)", data[data.t < 30])
    assert_allclose(widths(fit.forecast(1)), 3.92 * np.hypot(levels.std(), 0.3), rtol=0.1)
    known = fit.forecast(1, data[::-1])
    assert known.predicted_mean.index.tolist() == [(k, 30) for k in range(30)]
    assert_allclose(known.predicted_mean, levels + 3, atol=0.2)
    assert_allclose(widths(known), 3.92 * 0.3, rtol=0.12)


@pytest.mark.parametrize(
    ("draw", "family"),
    [
        (lambda rng: rng.normal(size=200), "gaussian"),
        (lambda rng: rng.normal(size=200) * (0.2 + T / 60), "gaussian"),
        (lambda rng: rng.standard_t(2, 200), "gaussian"),
        (lambda rng: rng.normal(size=200) + 9999 * (T == 100), "gaussian"),
        (lambda rng: rng.gamma(3, size=200), "gamma"),
        (lambda rng: rng.poisson(np.exp(1 + 2.5 * np.cos((T - 8) * np.pi / 6))), "poisson"),
    ],
)
def test_one_step_on_a_steady_series_is_as_wide_as_the_last_row(draw, family, rng):
    fit = ws.gam("y ~ s(t) + s(t, period=12)", {"t": T, "y": draw(rng)}, family=family)
    with pytest.warns(ws.WavestatWarning, match="forecast"):
        still = fit.get_prediction({"t": [200]})
    ahead = fit.forecast(1)
    spreads = [
        widths(own) / own.predicted_mean.values ** (family == "gamma") for own in (ahead, still)
    ]
    assert 0.99 < np.divide(*spreads)[0] < 1.25


def test_a_count_after_a_run_of_zeros_does_not_explode(rng):
    y = np.r_[rng.poisson(2, 60), np.zeros(29), 2]
    table = ws.gam("y ~ s(t)", {"t": T[:90], "y": y}, family="poisson").forecast(6).summary_frame()
    assert table["mean"].max() < 3
    assert table["mean"].between(table.obs_ci_lower, table.obs_ci_upper).all()


def test_a_common_trend_goes_on_beside_those_of_the_groups(rng):
    data = pd.DataFrame({"t": np.r_[T, T], "g": np.repeat(["a", "b"], 200)})
    data["y"] = data.t * np.where(data.g == "a", 0.1, 0.3) + rng.normal(size=400)
    mean = ws.gam("y ~ s(t) + s(t, by=g)", data).forecast([229]).predicted_mean
    assert_allclose(mean, [22.9, 68.7], atol=0.8)


@pytest.mark.parametrize("response", ["log(y)", "np.log10(y)"])
def test_the_scale_of_y_has_the_lognormal_mean_and_limits(response, rng):
    fit = ws.gam(f"{response} ~ s(t)", {"t": T, "y": np.exp(rng.normal(3, 0.6, 200))})
    logs, back = fit.forecast(2), fit.forecast(2, scale="response")
    base = 10 if "10" in response else np.e
    table, sd = back.summary_frame(), np.log(base) * widths(logs) / 3.92
    assert_allclose(back.conf_int(obs=True), base ** logs.conf_int(obs=True))
    assert_allclose(table["mean"], base**logs.predicted_mean * np.exp(sd**2 / 2), rtol=0.01)
    assert table["mean"].between(table.mean_ci_lower, table.mean_ci_upper).all()
    assert "from logs" in back.methods()


def test_what_a_log_adds_is_taken_off_and_other_transforms_are_refused(rng):
    data = {"t": T, "y": rng.poisson(3, 200)}
    one, other = (ws.gam(f"{y} ~ s(t)", data) for y in ("log(y + 1)", "log1p(y)"))
    table = one.forecast(2, scale="response").summary_frame()
    assert_allclose(table, other.forecast(2, scale="response").summary_frame(), rtol=1e-6)
    assert_allclose(table["mean"], 3, rtol=0.15)
    with pytest.raises(ws.InputError, match="can undo"):
        ws.gam("sqrt(y) ~ s(t)", data).forecast(2, scale="response")


def test_methods_add_to_the_fits_own(rng):
    fit = ws.gam("y ~ s(t)", {"t": T, "y": rng.normal(size=200)})
    (text, *cited), (more, *all_cited) = (
        own.methods().split("\n\n") for own in (fit, pickle.loads(pickle.dumps(fit.forecast(1))))
    )
    assert more.startswith(text)
    assert "(Harvey, 1989)" in more
    assert [own[:6] for own in all_cited if own not in cited] == ["Harvey"]


def test_one_step_is_drawn_and_in_view_on_the_axes_of_pandas(rng):
    y = pd.Series(rng.normal(size=60), pd.date_range("2010", periods=60, freq="MS", name="date"))
    ax = y.plot(ax=plt.subplots()[1])
    ws.gam("y ~ s(date)", y.to_frame("y")).forecast(1).plot(ax)
    theirs, *_, ours = (own.get_xydata()[-1, 0] for own in ax.lines)
    assert theirs + 1 == ours < ax.get_xlim()[1]
    assert ax.lines[-1].get_marker() == "o"
    assert all(np.ptp(own.get_segments()[0][:, 1]) > 1 for own in ax.collections)
    plt.close("all")
