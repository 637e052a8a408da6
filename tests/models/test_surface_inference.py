"""Surfaces on awkward data: skewed variables, other terms beside them, and unequal noise."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import wavestat as ws
from wavestat.core.terms.tensor_spline import Margin


@pytest.fixture
def table(rng):
    return pd.DataFrame(rng.uniform(size=(60, 3)), columns=["x", "z", "y"])


def rough_plots(rng):
    """Plots in 12 rows of 15, and the covariance of a field that is rough over them."""
    r, c = np.indices((12, 15)).reshape(2, -1)
    cov = np.exp(-np.hypot(r - r[:, None], c - c[:, None]) / 5)
    field = np.linalg.cholesky(cov) @ rng.normal(size=180)
    return pd.DataFrame({"r": r, "c": c, "y": field + rng.normal(0, 0.3, 180)}), cov


@pytest.mark.parametrize(("kind", "sign"), [("te", 1), ("s", -1)])
def test_a_surface_follows_a_skewed_variable(kind, sign, rng):
    size, z = rng.normal(0, 1.6, 400), rng.uniform(size=400)
    truth = size * z + z**2
    data = {"x": sign * np.exp(size), "z": z, "y": truth + rng.normal(0, 0.2, 400)}
    fit = ws.gam(f"y ~ {kind}(x, z)", data, noise="white")
    limits = fit.get_prediction().conf_int()
    assert np.mean((limits.lower < truth) & (truth < limits.upper)) > 0.88
    assert np.std(fit.fittedvalues - truth) < 0.07
    assert fit.sigma == pytest.approx(0.2, rel=0.15)
    assert pickle.loads(pickle.dumps(fit)).predict(data).equals(fit.predict(data))


def test_the_stiffest_surface_of_a_skewed_variable_is_still_a_product(table):
    data = table.assign(x=np.exp(8 * table.x))
    fit = ws.gam("y ~ te(x, z, df=3)", data, noise="white")
    assert_allclose(fit.fittedvalues, smf.ols("y ~ x * z", data).fit().fittedvalues, atol=2e-3)


def test_only_skew_and_long_tails_move_the_knots(rng):
    for even in rng.uniform(size=500), rng.normal(size=500), np.arange(40.0):
        assert Margin.of(even, None, 10, 20).warp is None
    for t in rng.lognormal(0, 2, 500), rng.standard_cauchy(500), np.r_[-1e6, rng.normal(size=499)]:
        margin = Margin.of(t, None, 10, 20)
        assert np.histogram(margin.unit(t), 10, (0, 1))[0].max() < 0.6 * len(t)
        assert_allclose(margin.at_unit(margin.unit(t)), t, atol=1e-6)


def test_a_factor_beside_a_rough_surface_is_as_sure_as_under_the_true_covariance(rng):
    data, cov = rough_plots(rng)
    data["variety"] = np.concatenate([rng.permutation(45) for _ in range(4)])
    fit = ws.gam("y ~ C(variety) + s(r, c)", data, noise="white")
    gls = smf.gls("y ~ C(variety)", data, sigma=cov + 0.09 * np.eye(180)).fit()
    assert np.mean(fit.bse.iloc[1:]) == pytest.approx(np.mean(gls.bse.iloc[1:]), rel=0.15)
    assert fit.anova().statistic["C(variety)"] == pytest.approx(gls.fvalue, rel=0.25)
    assert fit.edf < 140
    assert fit.sigma > 0.25


def test_so_is_a_covariate_that_is_rough_over_the_surface_too(rng):
    data, cov = rough_plots(rng)
    data["u"] = np.linalg.cholesky(cov) @ rng.normal(size=180)
    fit = ws.gam("y ~ u + s(r, c)", data, noise="white")
    gls = smf.gls("y ~ u", data, sigma=cov + 0.09 * np.eye(180)).fit()
    assert fit.bse["u"] == pytest.approx(gls.bse["u"], rel=0.15)
    assert fit.params["u"] == pytest.approx(gls.params["u"], abs=0.5 * gls.bse["u"])


def test_a_response_that_is_mostly_zero_is_not_interpolated(rng):
    r, c = np.indices((16, 16)).reshape(2, -1)
    is_wet = (r > 7) & (c > 7)
    y = is_wet * rng.normal(3, 1, 256)
    fit = ws.gam("y ~ s(r, c)", {"r": r, "c": c, "y": y})
    assert np.std(fit.resid[is_wet]) > 0.4
    assert fit.edf < 128


def test_each_level_of_by_has_its_own_sigma(rng):
    data = pd.DataFrame(rng.uniform(size=(400, 2)), columns=["x", "z"]).assign(g=["a", "b"] * 200)
    sds = np.where(data.g == "a", 0.1, 1.0)
    data["y"] = np.sin(3 * data.x) * data.z + sds * rng.normal(size=400)
    new = ws.gam("y ~ te(x, z, by=g)", data).get_prediction(data).summary_frame()
    widths = (new.obs_ci_upper - new.obs_ci_lower).groupby(data.g).median()
    assert_allclose(widths, [0.4, 4], rtol=0.15)


def test_options_inside_a_surface_win(table):
    assert ws.gam("y ~ te(x, z, sigma=2)", table, sigma=3).sigma == 2
    assert ws.gam("y ~ te(x, z, noise='heavy')", table, noise="white").noise.kinds == ("heavy",)
    with pytest.warns(ws.WavestatWarning, match="m= has no effect"):
        ws.gam("y ~ te(x, z, m=1, df=4)", table)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("te(x, z, noise='correlated')", "along="),
        ("te(x, z, noise='loud')", "loud"),
        ("te(x, z, sigma=-1)", "sigma"),
        ("te(x, z, sigma=1) + s(I(x * z), sigma=2)", "different sigmas"),
        ("te(x, z, k=c(3, 4, 5))", "one or two values"),
        ("te(x, z, fx=c(T, F))", "one margin alone"),
    ],
)
def test_options_that_a_surface_cannot_use_are_refused(right, message, table):
    with pytest.raises(ws.InputError, match=message):
        ws.gam(f"y ~ {right}", table)


def test_a_surface_is_pickled_alone_and_has_no_simultaneous_band(table):
    fit = ws.gam("y ~ te(level, np.log(z), df=5)", table.rename(columns={"x": "level"}))
    (surface,) = fit.smooths.values()
    again = pickle.loads(pickle.dumps(surface))
    assert again.band().equals(fit.band(simultaneous=False))
    assert again.pvalue == surface.pvalue
    assert again.coefs.dims == ("level", "orientation", "level_", "np.log(z)")
    with pytest.raises(ws.InputError, match="pointwise"):
        fit.band(simultaneous=True)


def test_a_trend_and_its_season_have_different_names(rng):
    data = {"day": pd.date_range("2001", periods=96, freq="MS"), "y": rng.normal(size=96)}
    fit = ws.gam("y ~ te(day, day, period=(None, 'year'), df=5)", data)
    assert fit.coefs.dims[2:] == tuple(fit.band().index.names) == ("day", "day_phase")
