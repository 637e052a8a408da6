"""Quantile curves, against the linear programme of statsmodels and known quantiles."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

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
