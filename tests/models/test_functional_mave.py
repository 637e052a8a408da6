import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import wavestat as ws

GRID = np.linspace(850, 1050, 41)
DIRECTION = np.sin(np.linspace(0, 4, 41))
FIXED = {"dim": 1, "level": 3}


@pytest.fixture(scope="module")
def spectra():
    rng = np.random.default_rng(0)
    curves, z = rng.normal(size=(150, 41)).cumsum(axis=1), rng.normal(size=150)
    y = np.tanh(curves @ DIRECTION / 60 + 0.3 * z) + rng.normal(0, 0.05, 150)
    variables = {"x": (("sample", "nm"), curves), "y": ("sample", y), "z": ("sample", z)}
    return xr.Dataset(variables, {"nm": GRID, "sample": np.arange(150) + 100})


@pytest.fixture(scope="module")
def fit(spectra):
    return ws.FunctionalMAVE("y ~ z + curve(x)", spectra.isel(sample=slice(100))).fit(**FIXED)


def test_results_are_labelled_and_consistent(fit, spectra):
    assert fit.directions.dims == ("direction", "point")
    assert fit.coefs.dims == ("direction", "level", "position")
    assert_allclose(fit.directions.point, GRID)
    assert list(fit.indices.index[:2]) == [100, 101]
    train = spectra.isel(sample=slice(100))
    centred = train - train.mean("sample")
    expected = (
        centred.x.values @ fit.directions.values[0] / 41 + centred.z * fit.loadings.index1["z"]
    )
    assert_allclose(fit.indices.index1, expected, atol=1e-9)
    assert_allclose(fit.transform(train), fit.indices, atol=1e-9)
    assert abs(np.corrcoef(fit.directions[0], DIRECTION)[0, 1]) > 0.9
    assert fit.cv_table().chosen.sum() == 1


def test_prediction_intervals_hold_new_rows(fit, spectra):
    new = spectra.isel(sample=slice(100, None))
    table, y = fit.get_prediction(new).summary_frame(), new.y.to_series()
    assert np.std(table["mean"] - y) < 0.08
    assert y.between(table.obs_ci_lower, table.obs_ci_upper).mean() > 0.85


def test_a_wide_frame_and_a_transposed_variable_give_the_same_fit(fit, spectra):
    train = spectra.isel(sample=slice(100))
    wide = pd.DataFrame(train.x.values).add_prefix("nm ").assign(y=train.y, z=train.z)
    for formula, data in [
        ('y ~ z + curve("nm *")', wide),
        ("y ~ z + curve(x)", train.transpose("nm", ...)),
    ]:
        assert_allclose(
            ws.FunctionalMAVE(formula, data).fit(**FIXED).fittedvalues, fit.fittedvalues, atol=1e-8
        )


def test_bootstrap_bands_are_seeded(fit):
    bands = fit.direction_bands(20, seed=3)
    assert bands.identical(fit.direction_bands(20, seed=3, progress=False))
    assert (bands.lower < bands.upper).all()


def test_an_unrelated_response_has_dimension_zero(spectra, rng):
    y = rng.normal(size=150)
    fit = ws.FunctionalMAVE("y ~ curve(x)", {"x": spectra.x.values, "y": y}).fit(level=2, max_dim=1)
    assert fit.dim == 0
    assert_allclose(fit.predict({"x": spectra.x.values[:3]}), y.mean())
    assert fit.indices.shape == (150, 0)
    assert fit.coefs.sizes["direction"] == 0
    assert "0 (chosen)" in str(fit.summary())


def test_curves_on_another_grid_are_refused(fit, spectra):
    for other in (spectra.isel(nm=slice(40)), spectra.assign_coords(nm=GRID + 1)):
        with pytest.raises(ws.InputError, match="another grid"):
            fit.predict(other)


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ('y ~ curve("w_*")', {}, "matches no column"),
        ('y ~ curve("*")', {}, "also matches 'y'"),
        ('y ~ curve("x_*")', {"x_1": np.full(20, np.nan)}, "'x_1' has only missing values"),
        ("y ~ curve(c)", {"c": [[1.0] * (5 + k % 2) for k in range(20)]}, "unequal lengths"),
        ("y ~ s(x_0)", {}, r"one curve\(\)"),
    ],
)
def test_bad_curves_are_named(formula, change, message, rng):
    data = {name: rng.normal(size=20) for name in ("y", "x_0", "x_1", "x_2", "x_3")}
    with pytest.raises(ws.InputError, match=message):
        ws.FunctionalMAVE(formula, data | change)
