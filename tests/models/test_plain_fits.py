import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import make_smoothing_spline

import wavestat as ws


@pytest.mark.parametrize(("curve", "most"), [(lambda t: t, 1.6), (lambda t: np.sin(6 * t), 8)])
def test_a_smooth_truth_gets_a_plain_spline(curve, most, fit_curve, rng):
    t = np.sort(rng.uniform(size=150))
    fits = [fit_curve(curve(t) + rng.normal(0, 0.3, 150), t) for _ in range(12)]
    assert np.mean([fit.smooths["s(t)"].edf for fit in fits]) < most
    assert sum("a plain spline" in str(fit.summary()) for fit in fits) >= 10


def test_a_steep_line_does_not_stiffen_the_curve_on_it(fit_curve, rng):
    t = np.arange(300) / 300
    y = np.sin(8 * t) + rng.normal(0, 0.3, 300)
    assert_allclose(
        fit_curve(y + 50 * t, k=30).fittedvalues - 50 * t, fit_curve(y).fittedvalues, atol=0.02
    )


def test_a_long_smooth_series_has_no_blips(fit_curve, rng):
    t = np.arange(200_000) / 200_000
    error = fit_curve(np.sin(20 * t) + rng.normal(size=len(t))).fittedvalues - np.sin(20 * t)
    assert np.abs(error).max() < 0.05


@pytest.mark.parametrize(("name", "most"), [("doppler", 250), ("blocks", 60)])
def test_a_long_rough_series_keeps_its_features(name, most, fit_curve):
    data = ws.signals.simulate(name, 150_000, snr=3, seed=2)
    fit = fit_curve(data.y)
    assert np.sum((fit.fittedvalues - data.truth) ** 2) / fit.sigma**2 < most
    table = fit.get_prediction().conf_int()
    assert data.truth.between(table.lower, table.upper).mean() > 0.85


def test_a_season_and_a_trend_share_out_the_signal_in_any_order(rng):
    data = pd.DataFrame(
        {"time": np.arange(1200), "day": np.arange(1200) % 120, "u": rng.uniform(size=1200)}
    )
    season, trend = 10 * np.sin(2 * np.pi * data.day / 120), data.time / 600
    data["y"] = season + trend + rng.normal(size=1200)
    terms = ["s(time)", "s(day, boundary='periodic')", "s(u)"]
    one, other = (ws.gam(f"y ~ {' + '.join(order)}", data) for order in (terms, terms[::-1]))
    parts = one.predict(type="terms")
    assert np.std(parts["s(day)"] - season) < 0.15 > np.std(parts["s(time)"] - trend)
    assert one.smooths["s(u)"].edf < 2.5
    assert_allclose(other.predict(type="terms")[list(parts)], parts, atol=1e-6)


def test_seven_years_get_a_curve(rng):
    data = pd.DataFrame({"year": 2003 + np.arange(280) % 7})
    data["y"] = (data.year - 2006) ** 2 + rng.normal(size=280)
    fit = ws.gam("y ~ s(year)", data)
    assert_allclose(fit.predict({"year": [2003, 2006, 2007.5]}), [9, 0, 2.25], atol=0.5)
    assert fit.smooths["s(year)"].pvalue < 1e-6
    assert fit.coefs.count() > 0
    with pytest.raises(ws.InputError, match="minimum of 3 distinct"):
        ws.gam("y ~ s(year)", data[data.year < 2005])


def test_prediction_intervals_hold_on_small_tables(fit_curve, rng):
    inside = []
    for t in rng.uniform(size=(40, 40)):
        y, fresh = np.sin(5 * t) + rng.normal(0, 0.4, (2, 40))
        limits = fit_curve(y, t).get_prediction().conf_int(obs=True)
        inside.append((limits.lower < fresh) & (fresh < limits.upper))
    assert 0.93 < np.mean(inside) < 0.97


def test_a_steep_rise_is_neither_a_step_nor_a_ripple(fit_curve, rng):
    t = np.arange(128) / 128
    truth, errors = 3 * np.tanh(12 * (t - 0.45)), []
    for _ in range(12):
        y = truth + rng.normal(size=128)
        even = make_smoothing_spline(t, y)(t)
        errors.append([np.mean((fit - truth) ** 2) for fit in (fit_curve(y, t).fittedvalues, even)])
    ours, even = np.mean(errors, axis=0)
    assert ours < even


def test_a_small_table_shows_that_its_variance_changes(fit_curve, rng):
    t = np.sort(rng.uniform(size=100))
    sds = np.exp(2.5 * t), np.ones(100)
    fits = [[fit_curve(8 * t**2 + rng.normal(0, sd), t) for _ in range(10)] for sd in sds]
    changing, even = (sum("heteroscedastic" in fit.noise.kinds for fit in own) for own in fits)
    assert changing >= 9
    assert even == 0


def test_copies_of_some_rows_do_not_pass_for_a_quiet_stretch(fit_curve, rng):
    t = np.sort(rng.uniform(size=200))
    y, copies = np.sin(4 * t) + rng.normal(0, 0.3, 200), np.where((t > 0.5) & (t < 0.7), 2, 1)
    fit = fit_curve(y.repeat(copies), t.repeat(copies))
    assert fit.sigma_curve().min() > 0.1
    assert fit.edf < 15
