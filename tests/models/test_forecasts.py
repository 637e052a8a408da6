"""Forecasts, against closed forms and statsmodels' exponential smoothing."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa.exponential_smoothing.ets import ETSModel

import wavestat as ws
from wavestat.core.inference import ahead

T = np.arange(200)


def test_one_filter_is_statsmodels_damped_holt(rng, monkeypatch):
    y = pd.Series(rng.normal(0.2, 1, 120).cumsum())
    monkeypatch.setattr(ahead, "_FILTERS", np.c_[[0.6, 0.1, 0.9]])
    means, variances, surprise = ahead.carried_forward(y.to_numpy(), np.zeros(0), 8)
    theirs = ETSModel(y, trend="add", damped_trend=True).smooth([0.6, 0.06, 0.9, y[0], 0])
    later = theirs.get_prediction(120, 127)
    assert_allclose(means, later.predicted_mean, atol=1e-3)
    assert_allclose(variances / surprise, later.var_pred_mean / theirs.mse, rtol=1e-3)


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
