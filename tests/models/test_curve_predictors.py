"""curve() as a term of gam."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
import pywt
from numpy.testing import assert_allclose
from scipy.special import expit

import wavestat as ws

NM = 900 + 2 * np.arange(64)
LINES = np.exp(-0.5 * ((np.arange(64) - np.arange(4, 64, 7)[:, None]) / 1.2) ** 2)


def sample(rng, rows=100, noise=0.3):
    """Nine lines, of which those at 936 and 992 nm give y."""
    heights = rng.normal(size=(rows, len(LINES)))
    signal = heights[:, 2] - heights[:, 6]
    curves = heights @ LINES + rng.normal(0, 0.05, (rows, 64))
    return {"x": curves, "signal": signal, "y": signal + noise * rng.normal(size=rows)}


def wide(data):
    frame = pd.DataFrame(data["x"], columns=[f"{nm} nm" for nm in NM])
    return frame.assign(**{name: values for name, values in data.items() if name != "x"})


def rmse(fit, new, type="response"):
    return np.sqrt(np.mean((fit.predict(new, type) - new["signal"]) ** 2))


@pytest.fixture(scope="module")
def table():
    return wide(sample(np.random.default_rng(0)))


@pytest.fixture(scope="module")
def fit(table):
    return ws.gam('y ~ curve("* nm")', table)


def test_regions_are_the_lines_on_the_curves_own_axis(fit):
    curve = fit.curves["nm"]
    assert curve.band().index.equals(pd.Index(NM))
    regions = curve.regions()
    assert_allclose(regions.peak, [936, 992], atol=2)
    assert list(np.sign(regions.effect)) == [1, -1]
    first = regions.iloc[0]
    assert first.effect == pytest.approx(curve.band().estimate.loc[first.start : first.end].sum())


def test_the_band_is_the_contrast_of_a_curve_raised_at_one_point(fit, table):
    raised = table[:1].assign(**{"936 nm": table["936 nm"][0] + 1})
    contrast, band = fit.contrast(raised, table[:1]).iloc[0], fit.curves["nm"].band().loc[936]
    assert_allclose(contrast[band.index], band, rtol=1e-6)


def test_the_wavelet_coefficients_are_those_of_the_function(fit):
    coefs = fit.curves["nm"].coefs
    values, *details = (row[~np.isnan(row)] for row in coefs.to_numpy())
    for row in details:
        values = pywt.idwt(values, row, coefs.attrs["wavelet"], "periodization")
    assert_allclose(values, fit.curves["nm"].band().estimate, atol=1e-9)


def test_it_is_reported_and_drawn(fit, table):
    label = 'curve("* nm")'
    assert fit.anova().pvalue[label] == fit.curves["nm"].pvalue < 1e-20
    assert label in str(fit.summary())
    assert "coefficient function" in fit.methods()
    assert ws.anova(ws.gam("y ~ 1", table), fit).pvalue.iloc[-1] < 1e-20
    assert_allclose(fit.predict(type="terms")[label] + fit.params.iloc[0], fit.fittedvalues)
    (ax,) = fit.plot().axes
    assert ax.get_xlabel() == "nm"
    assert_allclose(ax.lines[-1].get_xdata(), NM)


def test_it_is_stored_whole(fit, rng):
    new, loaded = wide(sample(rng, 5)), pickle.load(io.BytesIO(pickle.dumps(fit)))
    for ask in (
        lambda f: f.get_prediction(new).summary_frame(),
        lambda f: f.curves["nm"].regions(),
    ):
        pd.testing.assert_frame_equal(ask(loaded), ask(fit))


def test_the_order_of_rows_and_columns_and_their_units_do_not_matter(fit, table, rng):
    other = table.sample(frac=1, random_state=1).sort_index(axis=1)  # 1000 nm now comes first
    other[other.filter(like="nm").columns] *= 1e4
    band = ws.gam('I(y / 100) ~ curve("* nm")', other).curves["nm"].band()
    assert_allclose(band * 1e6, fit.curves["nm"].band(), atol=1e-4)


@pytest.mark.parametrize("shape", ["sparse", "smooth"])
def test_it_beats_the_best_ridge_with_fewer_rows_than_points(shape, rng):
    t = np.linspace(0, 1, 128)
    truth = np.sin(5 * t) / 3 if shape == "smooth" else np.exp(-(((t - 0.3) / 0.015) ** 2))
    x, new = rng.normal(size=(60, 128)), rng.normal(size=(500, 128))
    y = x @ truth + 0.5 * rng.normal(size=60)
    fit = ws.gam("y ~ curve(x)", {"x": x, "y": y})
    ridges = [x.T @ np.linalg.solve(x @ x.T + c * np.eye(60), y) for c in np.geomspace(0.1, 1e3, 9)]
    best = min(np.std(new @ (own - truth)) for own in ridges)
    assert rmse(fit, {"x": new, "signal": new @ truth}) < 0.4 * best
    band = fit.curves["x"].band()
    assert np.mean((band.lower <= truth) & (truth <= band.upper)) > 0.9


@pytest.mark.parametrize("family", ["binomial", "poisson", "nb", "gamma"])
def test_families(family, rng):
    data, new = sample(rng, 300), sample(rng, 300)
    mean = np.exp(data["signal"])
    data["y"] = {
        "binomial": rng.random(300) < expit(data["signal"]),
        "poisson": rng.poisson(mean),
        "nb": rng.poisson(mean * rng.gamma(3, 1 / 3, 300)),
        "gamma": mean * rng.gamma(3, 1 / 3, 300),
    }[family]
    assert rmse(ws.gam("y ~ curve(x)", data, family=family), new, "link") < 0.5


def test_classes_that_the_curves_separate_get_a_finite_fit(rng):
    data, new = sample(rng), sample(rng, 500)
    fit = ws.gam("y ~ curve(x)", data | {"y": data["signal"] > 0}, family="binomial")
    assert fit.converged
    assert np.mean((fit.predict(new) > 0.5) == (new["signal"] > 0)) > 0.93


def test_rows_of_little_weight_have_little_say(rng):
    data, new = sample(rng, 120), sample(rng, 200)
    data["w"] = np.tile([1, 1e-4], 60)
    data["y"] = data["signal"] + 0.3 * rng.normal(size=120) / np.sqrt(data["w"])
    assert rmse(ws.gam("y ~ curve(x)", data, weights="w"), new) < 0.2


def test_two_curves_beside_a_smooth_and_new_subjects(rng):
    data, other, g = sample(rng, 480), sample(rng, 480), np.arange(480) // 4
    data |= {"v": other["x"], "idle": sample(rng, 480)["x"], "g": g, "t": np.arange(480) % 40 / 40}
    data["y"] += other["signal"] + np.sin(6 * data["t"]) + rng.normal(size=120)[g]
    old, new = ({k: v[part] for k, v in data.items()} for part in np.s_[:200, 200:])
    fit = ws.gam("y ~ s(t) + curve(x) + curve(v) + curve(idle) + (1 | g)", old)
    assert [len(curve.regions()) for curve in fit.curves.values()] == [2, 2, 0]
    limits = fit.get_prediction(new).conf_int(obs=True)
    assert 0.88 < pd.Series(new["y"]).between(limits.lower, limits.upper).mean() < 0.995
    assert len(fit.plot().axes) == 4


def test_a_covariate_that_the_curves_predict_is_not_biased_by_their_shrinking(rng):
    scores = []
    for _ in range(12):
        data = sample(rng, 80, noise=3)
        data["z"] = data["signal"] + rng.normal(size=80)
        fit = ws.gam("y ~ z + curve(x)", data, noise="white")
        scores.append(fit.tvalues["z"])
    assert abs(np.mean(scores)) < 0.8


@pytest.mark.parametrize("scan_noise", [0.01, 0.4])
def test_replicates_are_warned_of_until_they_are_named(scan_noise, rng):
    g = np.arange(90) // 3
    x = rng.normal(size=(30, 40))[g] + rng.normal(0, scan_noise, (90, 40))
    data = {"x": x, "g": g, "y": rng.normal(size=30)[g]}
    with pytest.warns(ws.WavestatWarning, match="replicates"):
        ws.gam("y ~ curve(x)", data)
    fit = ws.gam("y ~ curve(x) + (1 | g)", data)
    assert fit.curves["x"].regions().empty
    assert fit.predict({"x": rng.normal(size=(50, 40))}).std() < 0.3


def test_scans_that_share_a_response_predict_new_specimens(rng):
    g, specimens, new = np.arange(120) // 3, sample(rng, 40), sample(rng, 300)
    x = specimens["x"][g] + rng.normal(0, 0.02, (120, 64))
    fit = ws.gam("y ~ curve(x) + (1 | g)", {"x": x, "g": g, "y": specimens["y"][g]})
    assert fit.curves["x"].pvalue < 1e-6
    assert rmse(fit, new) < 0.25
    limits = fit.get_prediction(new).conf_int(obs=True)
    assert 0.88 < pd.Series(new["y"]).between(limits.lower, limits.upper).mean() < 0.995


def test_a_class_of_whole_subjects_is_tested_between_them(rng):
    g = np.arange(90) // 3
    x = sample(rng, 30)["x"][g] + rng.normal(0, 0.1, (90, 64))
    data = {"x": x, "g": g, "y": (rng.random(30) < 0.5)[g]}
    assert ws.gam("y ~ curve(x) + (1 | g)", data, family="binomial").curves["x"].pvalue > 0.01


def test_copied_rows_do_not_loosen_the_fit():
    tecator = ws.datasets.load("tecator")[:172]
    edfs = [ws.gam('fat ~ curve("x_*")', own).edf for own in (tecator, tecator.drop_duplicates())]
    assert edfs[0] < 1.25 * edfs[1]


def test_a_forecast_takes_the_future_curves(rng):
    data, new = sample(rng) | {"t": np.arange(100)}, sample(rng, 3)
    for formula, old, exog in [("curve(x)", data, new), ('curve("* nm")', wide(data), wide(new))]:
        fit = ws.gam(f"y ~ s(t) + {formula}", old)
        future = exog.drop(columns="y") if formula.endswith('")') else {"x": exog["x"]}
        assert_allclose(fit.forecast(3, future).predicted_mean, new["signal"], atol=0.4)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"x": [[1.0] * (5 + k % 2) for k in range(100)]}, {}, "unequal lengths"),
        ({"x": np.ones((100, 5))}, {}, "the same curve"),
        ({"x": np.arange(100.0)[:, None]}, {}, "one point"),
        ({}, {"rule": "soft"}, "tunes itself"),
    ],
)
def test_bad_input_is_named(change, options, message, rng):
    with pytest.raises(ws.InputError, match=message):
        ws.gam("y ~ curve(x)", sample(rng) | change, **options)


def test_new_curves_on_another_grid_are_refused(fit, table, rng):
    with pytest.raises(ws.InputError, match="grid"):
        fit.predict(table.drop(columns="936 nm"))
    with pytest.raises(ws.InputError, match="another grid"):
        ws.gam("y ~ curve(x)", sample(rng)).predict({"x": np.ones((2, 63))})


def test_mave_holds_out_whole_specimens(rng):
    g = np.arange(90) // 3
    x = rng.normal(size=(30, 32)).cumsum(axis=1)[g] + rng.normal(0, 0.05, (90, 32))
    data = {"x": x, "g": g, "y": rng.normal(size=30)[g]}
    options = {"max_dim": 1, "level": 5}
    with pytest.warns(ws.WavestatWarning, match="replicates"):
        ws.FunctionalMAVE("y ~ curve(x)", data).fit(**options)
    fit = ws.FunctionalMAVE("y ~ curve(x)", data, groups="g").fit(**options)
    assert fit.cv_table().error.min() > 0.7 * data["y"].var()
    same = ws.FunctionalMAVE("y ~ curve(x) + (1 | g)", data).fit(**options)
    pd.testing.assert_frame_equal(same.cv_table(), fit.cv_table())
    for own in (fit, same):
        assert_allclose(pickle.loads(pickle.dumps(own)).predict({"x": x}), fit.fittedvalues)


def test_mave_finds_a_narrow_line_and_bounds_its_direction(rng):
    x, truth = rng.normal(size=(400, 128)), 1.0 * (np.abs(np.arange(128) - 40) < 2)
    y = x @ truth + 0.3 * rng.normal(size=400)
    fit = ws.FunctionalMAVE("y ~ curve(x)", {"x": x[:60], "y": y[:60]}).fit(max_dim=1, level=7)
    assert np.std(fit.predict({"x": x[60:]}) - y[60:]) < 0.6
    assert (fit.direction_bands(20).se ** 2).mean() < 2


@pytest.mark.parametrize("family", [None, "poisson"])
def test_mave_keeps_a_mean_in_its_range(family, rng):
    data, new = sample(rng, 150), sample(rng, 300)
    for own in (data, new):
        mean = expit(3 * own["signal"])
        own["y"] = rng.poisson(4 * mean) if family else 1.0 * (rng.random(len(mean)) < mean)
    fit = ws.FunctionalMAVE("y ~ curve(x)", data, family=family).fit(dim=1, level=5)
    table = pickle.loads(pickle.dumps(fit)).get_prediction(new).summary_frame()
    assert table.min().min() >= 0
    assert family or table.max().max() <= 1
    plain = ws.FunctionalMAVE("y ~ curve(x)", data, family="gaussian").fit(dim=1, level=5)
    truth = 4 * mean if family else mean
    assert np.mean((table["mean"] - truth) ** 2) < 1.1 * np.mean((plain.predict(new) - truth) ** 2)
    assert pd.Series(new["y"]).between(table.obs_ci_lower, table.obs_ci_upper).mean() > 0.92
