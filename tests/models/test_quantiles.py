"""Quantile curves, against the linear programme of statsmodels and known quantiles."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

import wavestat as ws


@pytest.fixture
def data(rng):
    data = pd.DataFrame({"t": np.arange(1200) / 1200, "x": rng.normal(size=1200)})
    data["centre"], data["spread"] = np.sin(5 * data.t) + 3 * (data.t > 0.6), 0.2 + 0.4 * data.t
    return data.assign(y=data.centre + data.x + data.spread * rng.standard_t(4, 1200))


@pytest.mark.parametrize("level", [0.1, 0.5, 0.75])
def test_linear_terms_alone_are_koenker_and_bassetts(level, data, rng):
    data["y"] = 1 + data.x - data.t + rng.normal(size=1200)
    ours, theirs = (
        ws.gam("y ~ x + t", data, quantile=level),
        smf.quantreg("y ~ x + t", data).fit(level),
    )
    assert_allclose(ours.params, theirs.params, atol=2e-3)
    assert ours.rsquared == pytest.approx(theirs.prsquared, abs=1e-3)
    se = np.sqrt(level * (1 - level) / 1200) / stats.norm.pdf(stats.norm.ppf(level))
    assert ours.bse["x"] == pytest.approx(se, rel=0.2)
    assert ours.get_prediction({"x": [0], "t": [0]}).se_mean.item() == pytest.approx(
        ours.bse.iloc[0]
    )


@pytest.mark.parametrize("level", [0.2, 0.9])
def test_a_quantile_follows_a_jump_and_a_changing_spread(level, data):
    fit = ws.gam("y ~ x + s(t)", data, quantile=level)
    truth = data.centre + data.x + data.spread * stats.t(4).ppf(level)
    assert np.abs(fit.fittedvalues - truth).mean() < 0.1
    assert np.mean(data.y <= fit.fittedvalues) == pytest.approx(level, abs=0.01)
    assert fit.params["x"] == pytest.approx(1, abs=3 * fit.bse["x"])
    assert fit.changepoints().location.iloc[0] == pytest.approx(0.6, abs=0.01)
    limits = fit.get_prediction().conf_int()
    assert truth.between(limits.lower, limits.upper).mean() > 0.8


def test_an_outlier_does_not_notch_the_curve(data):
    spoilt = data.assign(y=data.y + 300.0 * (data.index == 300))
    fits = [ws.gam("y ~ x + s(t)", own, quantile=0.9).fittedvalues for own in (data, spoilt)]
    assert np.abs(fits[0] - fits[1])[250:350].max() < 0.15


def test_several_levels_never_cross_and_are_stored_and_drawn(data):
    fit = ws.gam("y ~ x + s(t)", data[::8], quantile=[0.55, 0.45, 0.5])
    table = fit.predict(data[:1190].assign(x=5 * data.x))
    assert list(table) == list(fit.params) == [0.45, 0.5, 0.55]
    assert np.diff(table).min() >= 0
    again = pickle.loads(pickle.dumps(fit))
    assert again.fittedvalues.equals(fit.fittedvalues)
    assert str(again.summary()) == str(fit.summary())
    assert again[0.5].quantile == 0.5
    assert [text.get_text() for text in fit.plot().axes[0].texts] == ["45%", "50%", "55%"]
    plt.close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantile": 90}, "between 0 and 1"),
        ({"quantile": [0.5, 1]}, "between 0 and 1"),
        ({"quantile": 0.5, "family": "poisson"}, "whole steps"),
        ({"quantile": 0.999}, "cannot be estimated"),
        ({"quantile": 0.5, "sigma": 1}, "does not take sigma="),
    ],
)
def test_a_quantile_that_cannot_be_fitted_is_refused(options, message, data):
    with pytest.raises(ws.InputError, match=message):
        ws.gam("y ~ s(t)", data[:100], **options)


def test_few_rows_beyond_warn_and_other_levels_are_not_ranked(data):
    with pytest.warns(ws.WavestatWarning, match="about 3 lie beyond"):
        high = ws.gam("y ~ x", data[:100], quantile=0.97)
    with pytest.warns(ws.WavestatWarning, match="pinball loss at 0.97"):
        assert ws.compare(high, ws.gam("y ~ x", data[:100])).aic.isna().all()


@pytest.mark.parametrize("seed", range(4))
def test_a_cluster_of_high_rows_does_not_throw_a_centile_above_them_all(seed):
    rng, t = np.random.default_rng(seed), np.arange(300)
    y = rng.standard_t(3, 300).clip(-4, 4) * (1 + (t < 40)) + 4 * ((t > 10) & (t < 28))
    assert ws.gam("y ~ s(t)", {"t": t, "y": y}, quantile=0.9).fittedvalues.max() < y.max()


def test_each_group_has_its_own_centile_and_standard_error(rng):
    data = pd.DataFrame({"t": rng.uniform(size=2400), "g": np.tile(["calm", "loud"], 1200)})
    noise = np.where(data.g == "calm", rng.normal(0, 0.2, 2400), rng.exponential(2, 2400))
    fit = ws.gam("y ~ g + s(t)", data.assign(y=noise + np.cos(5 * data.t)), quantile=0.8)
    se = np.sqrt(0.16 / 1200) * np.hypot(2 / 0.2, 0.2 / stats.norm.pdf(0.8416))
    assert fit.bse.iloc[1] == pytest.approx(se, rel=0.3)
    assert fit.params.iloc[1] == pytest.approx(2 * np.log(5) - 0.2 * 0.8416, abs=3 * se)
    assert_allclose((fit.resid < 0).groupby(data.g).mean(), 0.8, atol=0.02)


@pytest.mark.parametrize("formula", ["y ~ x + t", "y ~ x + s(t)"])
def test_a_link_and_an_exposure_give_the_quantile_of_the_log_rate(formula, data, rng):
    data["size"] = rng.uniform(1, 50, 1200)
    data["y"] = data["size"] * np.exp(data.x + data.t) * rng.gamma(3, 1, 1200)
    fit = ws.gam(formula, data, family="gamma", exposure="size", quantile=0.1)
    logs = ws.gam(formula, data.assign(y=np.log(data.y / data["size"])), quantile=0.1)
    assert_allclose(fit.params, logs.params, atol=0.3 * logs.bse.max())
    assert fit.params["x"] == pytest.approx(1, abs=3 * fit.bse["x"])
    assert np.mean(data.y < fit.fittedvalues) == pytest.approx(0.1, abs=0.015)
    assert "scale of the log link" in fit.methods()


def test_a_falling_link_still_gives_the_level_asked_for(data, rng):
    data["y"] = rng.gamma(20, 0.05 / (1 + data.t))
    fit = ws.gam("y ~ t", data, family="gamma(link='inverse')", quantile=0.9)
    assert np.mean(data.y < fit.fittedvalues) == pytest.approx(0.9, abs=0.005)


def test_a_weight_counts_a_row_that_many_times(data, rng):
    data["w"] = rng.integers(1, 4, 1200)
    data["y"] = data.x + data.w + rng.normal(size=1200)
    copies = smf.quantreg("y ~ x", data.loc[data.index.repeat(data.w)]).fit(0.4)
    line, curve = (ws.gam(f, data, weights="w", quantile=0.4) for f in ("y ~ x", "y ~ s(x)"))
    left = data.y - copies.predict(data)
    assert -1e-4 < line.deviance / (2 * data.w @ (left * (0.4 - (left < 0)))) - 1 < 1e-12
    assert np.abs(curve.fittedvalues - line.fittedvalues).mean() < 0.1


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ s(x)"])
@pytest.mark.parametrize(("wild", "level"), [(1e6, 0), (1e20, 0), (50, 1e9)])
def test_a_far_row_counts_as_one_row(wild, level, formula, rng):
    x, noise = rng.uniform(size=(2, 300))
    near, far = (
        ws.gam(formula, {"x": x, "y": shift + np.r_[top, x[1:] + noise[1:]]}, quantile=0.5)
        for top, shift in ((50, 0), (wild, level))
    )
    assert_allclose(far.fittedvalues - level, near.fittedvalues, atol=0.02)
    assert_allclose(far.get_prediction().se_mean, near.get_prediction().se_mean, rtol=0.2)


def test_a_quantile_inside_a_mass_is_that_value(rng):
    t = np.arange(600) / 600
    data = {"t": t, "y": (rng.random(600) < 0.2 + 0.3 * t) * rng.exponential(4, 600)}
    fit = ws.gam("y ~ s(t)", data, quantile=0.2)
    assert np.abs(fit.fittedvalues).max() < 1e-9
    assert fit.smooths["s(t)"].pvalue > 0.5
    with pytest.warns(ws.WavestatWarning, match="share one value"):
        ws.gam("y ~ s(t)", data, quantile=0.6)


def test_correlated_rows_widen_a_lines_interval(rng):
    x, y = lfilter([1], [1, -0.8], rng.normal(size=(2, 3000)))
    data = {"t": np.arange(3000), "x": x, "y": y}
    fit, white = (
        ws.gam("y ~ x", data, along="t", quantile=0.5, noise=n) for n in ("auto", "white")
    )
    lags = 0.8 ** np.arange(1, 60)
    inflation = np.sqrt(1 + 2 * lags @ (2 / np.pi * np.arcsin(lags)))
    assert fit.bse["x"] / white.bse["x"] == pytest.approx(inflation, rel=0.15)


def test_a_chart_places_new_rows(rng):
    def draw(n):
        t = rng.uniform(size=n)
        return pd.DataFrame({"t": t, "z": (z := rng.normal(size=n)), "y": np.exp(2 * t + z / 2)})

    chart = ws.gam("y ~ s(t)", draw(1500), family="gamma", quantile=np.arange(0.1, 1, 0.2))
    new = draw(200)
    assert np.abs(chart.centile(new) - stats.norm.cdf(new.z)).mean() < 0.025
    assert chart.centile(new.assign(y=chart.predict(new)[0.3])).tolist() == pytest.approx(
        [0.3] * 200
    )
    assert chart[0.7].quantile == 0.7
    with pytest.raises(ws.InputError, match="'y' in the new rows"):
        chart.centile(new[["t"]])


def test_each_level_of_by_has_its_own_fan():
    chicks = ws.datasets.load("chicks")
    fit = ws.gam("weight ~ s(day, by=diet, df=2)", chicks, quantile=[0.25, 0.75])
    assert [ax.get_ylabel()[-3:] for ax in fit.plot().axes] == ["[1]", "[2]", "[3]", "[4]"]
