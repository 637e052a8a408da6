"""Smooths of two variables, and pictures."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import xarray as xr
from numpy.testing import assert_allclose
from scipy.special import expit

import wavestat as ws


@pytest.fixture
def field(rng):
    data = pd.DataFrame(rng.uniform(size=(2000, 3)), columns=["x", "z", "u"])
    data["smooth"] = np.sin(4 * data.x) * np.cos(3 * data.z)
    data["edge"] = data.smooth + 2 * (data.z > 0.3 + 0.4 * data.x)
    return data.assign(e=rng.normal(0, 0.2, 2000), g=rng.choice(["a", "b"], 2000))


def disc(rows=70, columns=91):
    u, v = np.indices((rows, columns))
    return 3.0 * (np.hypot(u - 30, v - 40) < 20) + v / 50


@pytest.mark.parametrize("kind", ["s", "te"])
def test_a_smooth_field_gets_a_spline_and_an_edge_gets_more(kind, field):
    fits = {name: ws.gam(f"I({name} + e) ~ {kind}(x, z)", field) for name in ("smooth", "edge")}
    assert "a tensor spline." in str(fits["smooth"].summary())
    assert np.std(fits["smooth"].fittedvalues - field.smooth) < 0.03
    spline = ws.gam(f"I(edge + e) ~ {kind}(x, z, df=100)", field, noise="white")
    assert spline.edf == pytest.approx(101, abs=0.5)
    errors = [np.var(fit.fittedvalues - field.edge) for fit in (fits["edge"], spline)]
    assert errors[0] < 0.5 * errors[1]
    for name, fit in fits.items():
        limits = fit.get_prediction().conf_int()
        assert field[name].between(limits.lower, limits.upper).mean() > 0.9


def test_the_stiffest_surface_is_least_squares_on_a_product(field):
    fit = ws.gam("I(smooth + e) ~ u + te(x, z, df=3)", field, noise="white")
    ols = smf.ols("I(smooth + e) ~ u + x * z", field).fit()
    assert_allclose(fit.fittedvalues, ols.fittedvalues, atol=1e-3)
    assert_allclose(fit.get_prediction().se_mean, ols.get_prediction().se_mean, rtol=1e-3)
    assert fit.bse["u"] == pytest.approx(ols.bse["u"], rel=1e-3)


def test_te_ignores_units_and_the_order_of_the_rows(field):
    data = field[:400].assign(y=field.smooth + field.e)
    fit, other = ws.gam("y ~ te(x, z)", data), ws.gam("y ~ te(x, I(1000 * z + 5))", data[::-1])
    assert_allclose(other.fittedvalues[::-1], fit.fittedvalues, atol=1e-4)


def test_ti_tests_an_interaction_at_its_level(rng):
    def pvalue(size):
        x, z = rng.uniform(size=(2, 200))
        y = np.sin(5 * x) + z**2 + size * np.sin(5 * x) * np.cos(4 * z) + rng.normal(0, 0.3, 200)
        formula, data = "y ~ s(x, k=12) + s(z, k=12)", {"x": x, "z": z, "y": y}
        return ws.gam(f"{formula} + ti(x, z)", data, noise="white").anova().pvalue["ti(x, z)"]

    assert sum(pvalue(0) < 0.05 for _ in range(20)) <= 3
    assert pvalue(0.5) < 1e-4


@pytest.mark.parametrize("family", ["poisson", "binomial", "gamma", "nb"])
def test_every_family_takes_a_surface_beside_other_terms(family, field, rng):
    data = field[:1000].assign(id=np.arange(1000) % 20, w=1.0 + 19 * (family == "binomial"))
    eta = data.smooth + 0.5 * data.u + 0.4 * rng.normal(size=20)[data.id]
    data["y"] = {
        "poisson": rng.poisson(5 * np.exp(eta)),
        "binomial": rng.binomial(20, expit(eta)) / 20,
        "gamma": rng.gamma(5, np.exp(eta)),
        "nb": rng.negative_binomial(10, 1 / (1 + np.exp(eta))),
    }[family]
    fit = ws.gam("y ~ u + te(x, z) + (1 | id)", data, family=family, weights="w")
    assert fit.params["u"] == pytest.approx(0.5, abs=3 * fit.bse["u"])
    assert np.std(fit.predict(type="terms")["te(x, z)"] - data.smooth) < 0.1
    assert fit.predict(data, random=False).notna().all()


@pytest.mark.parametrize("beside", ["", "g + "])
def test_each_level_of_by_has_its_own_surface(beside, field):
    truth = np.where(field.g == "a", field.smooth, 2 + field.x * field.z) + np.sin(6 * field.u)
    fit = ws.gam(f"y ~ {beside}s(u) + te(x, z, by=g)", field.assign(y=truth + field.e))
    assert np.std(fit.fittedvalues - truth) < 0.04
    assert fit.smooths["te(x, z):g[b]"].edf < 5 < fit.smooths["te(x, z):g[a]"].edf
    rows = field[:3]
    bands = [fit.smooths[f"te(x, z):g[{level}]"].band(rows) for level in "ba"]
    gap = fit.contrast(rows.assign(g="b"), rows.assign(g="a"))
    assert_allclose(
        gap.estimate, bands[0].estimate - bands[1].estimate + fit.params.get("g[T.b]", 0)
    )


def test_a_margin_may_be_a_cycle_and_another_dates(rng):
    data = pd.DataFrame(
        {"day": pd.date_range("2020", periods=60).repeat(24), "hour": [*range(24)] * 60}
    )
    truth = np.arange(1440) / 1440 * np.cos(data.hour * np.pi / 12)
    fit = ws.gam(
        "y ~ te(day, hour, period=(None, 24))", data.assign(y=truth + rng.normal(0, 0.1, 1440))
    )
    assert np.std(fit.fittedvalues - truth) < 0.02
    assert_allclose(fit.predict(data.assign(hour=data.hour + 48)), fit.fittedvalues)
    before, after = (fit.predict(data.assign(hour=hour)) for hour in (23.999, 0.001))
    assert_allclose(before, after, atol=1e-3)
    assert fit.coefs.dims == ("level", "orientation", "day", "hour")
    assert fit.coefs.sizes["hour"] == 24


def test_k_is_the_size_of_each_margin_as_in_mgcv(field):
    assert ws.gam("edge ~ te(x, z, k=c(3, 4))", field[:300], noise="white").edf <= 12.01
    assert ws.gam("edge ~ s(x, z)", field[:300], k=20, noise="white").edf <= 20.01


def test_coefficients_tell_which_way_an_edge_runs(rng):
    u, v = np.indices((32, 32)).reshape(2, -1)
    fit = ws.gam("y ~ s(u, v)", {"u": u, "v": v, "y": 5 * (u > 12) + rng.normal(0, 0.2, 1024)})
    finest = (fit.coefs**2).sel(level=4)
    assert finest.sel(orientation="u").sum() > 0.95 * finest.sum()
    assert abs(finest.sum(["orientation", "v"]).idxmax() - 12.5) < 2


def test_a_surface_is_stored_drawn_and_compared(field):
    data = field[:900].assign(y=field.edge + field.e).query("x + z < 1.4")
    fit = ws.gam("y ~ s(u) + s(x, z)", data)
    again = pickle.loads(pickle.dumps(fit))
    assert str(again.summary()) == str(fit.summary())
    assert (
        again.get_prediction(data).summary_frame().equals(fit.get_prediction(data).summary_frame())
    )
    assert ws.anova(ws.gam("y ~ s(u)", data), fit).pvalue.iloc[1] < 1e-10
    paths = [path for own in fit.plot().axes[1].collections for path in own.get_paths()]
    assert 1.4 < max(path.vertices.sum(axis=1).max(initial=0) for path in paths) < 1.6
    assert len(fit.smooths["s(x, z)"].plot(slices={"z": [0.2, 0.5]}).axes[0].lines) == 2
    plt.close("all")
    with pytest.warns(ws.WavestatWarning, match="value at its edge"):
        fit.predict(data.assign(x=2.0))


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("te(x, z, u)", "takes two"),
        ("s(x, I(2 * x))", "lie on a line"),
        ("te(x, I(1 * (z > 0.5)))", "3 values"),
        ("te(x, z, period=1)", "for each variable"),
        ("te(x, z, rule='soft')", "not rule="),
        ("te(x, z, df=2)", "from 3"),
        ("u:te(x, z)", "cannot be multiplied"),
        ("x + te(x, z)", "cannot be told apart"),
    ],
)
def test_bad_surfaces_are_named(right, message, field):
    with pytest.raises(ws.InputError, match=message):
        ws.gam(f"e ~ {right}", field[:200])


def test_a_picture_is_denoised_and_its_holes_filled(rng):
    truth = disc()
    noisy = truth + rng.normal(0, 0.5, truth.shape)
    whole = ws.denoise(noisy, axis=(0, 1))
    assert np.var(whole - truth) < 0.1 * 0.25
    assert_allclose(ws.denoise(1e6 + 3 * noisy, axis=(0, 1)), 1e6 + 3 * whole, atol=1e-3, rtol=0)
    holed = np.where(rng.uniform(size=truth.shape) < 0.3, np.nan, noisy)
    assert np.var(ws.denoise(holed, axis=(0, 1)) - truth) < 0.2 * 0.25


def test_a_stack_of_pictures_keeps_its_labels(rng):
    values = disc()[:, None] + rng.normal(size=(70, 2, 91))
    stack = xr.DataArray(
        values, {"lat": np.arange(70), "day": [1, 2], "lon": np.arange(91)}, name="z"
    )
    result = ws.denoise(stack, dim=("lat", "lon"))
    assert result.coords.equals(stack.coords)
    assert_allclose(result.sel(day=2), ws.denoise(values[:, 1], axis=(0, 1)))
    with pytest.raises(ws.InputError, match="two different axes"):
        ws.denoise(values, axis=(0, -3))
    with pytest.raises(ws.InputError, match="not rule="):
        ws.denoise(values, axis=(0, 2), rule="soft")


def test_an_interaction_has_no_part_in_either_variable_alone(rng):
    x, z = rng.gamma(2, size=(2, 300))
    data = pd.DataFrame({"x": x, "z": z, "y": x + z + x * z / 4 + rng.normal(size=300)})
    fit = ws.gam("y ~ s(x) + s(z) + ti(x, z)", data)
    means = [
        fit.predict(data.assign(x=value), type="terms")["ti(x, z)"].mean() for value in (0.5, 2, 5)
    ]
    assert np.ptp(means) < 1e-8
    assert fit.anova().pvalue.max() < 0.001
