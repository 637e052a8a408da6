"""The transforms of many curves at once."""

import numpy as np
import pandas as pd
import pytest
import pywt
import xarray as xr
from numpy.testing import assert_allclose

import wavestat as ws

TRANSFORMS = [ws.dwt, ws.modwt, ws.packets, ws.cwt]


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_each_curve_gets_the_transform_that_it_has_alone(transform, rng):
    values = rng.normal(size=(2, 50, 3))
    cube = xr.DataArray(values, {"site": ["u", "v"]}, ("site", "day", "depth"))
    alone = transform(values[1, :, 2])
    assert_allclose(transform(cube, dim="day").sel(site="v", depth=2), alone, atol=1e-12)
    assert_allclose(transform(values, axis=1)[1, 2], alone, atol=1e-12)
    table = pd.DataFrame(values[1], pd.date_range("2020", periods=50), list("abc"))
    assert_allclose(transform(table).sel(curve="c"), alone, atol=1e-12)


@pytest.mark.parametrize(("forward", "back"), [(ws.dwt, ws.idwt), (ws.modwt, ws.imodwt)])
def test_many_curves_come_back_from_netcdf(forward, back, rng, tmp_path):
    values = rng.normal(size=(3, 50))
    forward(values).to_netcdf(tmp_path / "coefs.nc")
    assert_allclose(back(xr.load_dataarray(tmp_path / "coefs.nc")), values, atol=1e-9)


def test_packets_are_pywavelets_in_order_of_frequency(rng):
    y = rng.normal(size=128)
    nodes = pywt.WaveletPacket(y, "db3", "periodization", 4).get_level(4, "freq")
    assert_allclose(ws.packets(y, "db3", 4), [node.data for node in nodes])
    centres = ws.packets(y, level=3).frequency.values
    tones = np.sin(2 * np.pi * np.outer(centres, np.arange(128)))
    loudest = (ws.packets(tones, level=3) ** 2).sum("position").argmax("band")
    assert loudest.values.tolist() == [*range(8)]


def test_cwt_has_the_power_and_the_phase_of_a_cycle():
    y = np.cos(2 * np.pi * np.arange(256) / 16)
    coefs, power = ws.cwt(y), ws.WaveletScales("~ y", {"y": y}).fit().power()
    assert_allclose(abs(coefs) ** 2, power.values, atol=1e-12)
    assert_allclose(coefs.cone, power.cone)
    assert_allclose(np.angle(coefs.sel(period=16, time=[128, 132])), [0, np.pi / 2], atol=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ws.packets(np.ones(20), level=5), "from 1 to 4"),
        (lambda: ws.cwt(np.ones(5)), "at least 7"),
        (lambda: ws.cwt(np.ones((200, 5000))), "above the limit"),
        (lambda: ws.modwt(np.ones((3, 20)), axis=2), "no axis 2"),
        (lambda: ws.dwt(np.ones((3, 20)), dim="t"), "DataArray"),
        (lambda: ws.dwt(xr.DataArray(np.ones((3, 20)), dims=("level", "t"))), "Rename"),
        (lambda: ws.besov_norm(ws.dwt(np.ones((3, 16))), 1), "one curve"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ws.InputError, match=message):
        call()


AWKWARD_TIMES = [
    pd.period_range("2000-01", periods=64, freq="M"),
    pd.date_range("2021-03-27", periods=64, freq="h", tz="Europe/Paris"),
]


@pytest.mark.parametrize("times", AWKWARD_TIMES)
def test_periods_and_zones_are_kept_and_can_be_written(times, rng, tmp_path):
    y, path = pd.Series(rng.normal(size=64), times, name="y"), tmp_path / "array.nc"
    fit = ws.WaveletScales("~ y", y.to_frame()).fit()
    plain = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times.tz_convert(None)
    for array in fit.components, fit.spectrum(), fit.power().cone, abs(ws.cwt(y)), ws.modwt(y):
        assert array.indexes["time"].equals(times)
        array.to_netcdf(path)
        stored = xr.load_dataarray(path)
        assert (stored.indexes["time"] == plain).all()
        assert_allclose(stored, array)
    assert_allclose(ws.imodwt(stored), y, atol=1e-9)
    array.isel(time=3).to_netcdf(path)
    assert xr.load_dataarray(path).time == plain[3].to_numpy()
    ws.packets(pd.DataFrame(rng.normal(size=(64, 16)), times), axis=1).to_netcdf(path)
    assert (xr.load_dataarray(path).indexes["curve"] == plain).all()


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_shuffled_or_gappy_times_do_not_pass_in_silence(transform, rng):
    y = pd.Series(rng.normal(size=64), pd.bdate_range("2020", periods=64))
    assert_allclose(transform(y), transform(y.to_numpy()))
    is_released = transform in (ws.dwt, ws.modwt)
    objection = pytest.warns if is_released else pytest.raises
    kind = UserWarning if is_released else ws.InputError
    with objection(kind, match="out of order"):
        transform(y.sample(frac=1, random_state=0))
    with objection(kind, match="gaps"):
        transform(y.drop(y.index[20:40]))


@pytest.mark.parametrize("transform", [ws.cwt, ws.packets])
def test_a_rate_must_agree_with_the_index(transform, rng):
    y = pd.Series(rng.normal(size=64), pd.to_timedelta(10 * np.arange(64), "ms"))
    assert_allclose(transform(y, fs=100).frequency, transform(y.to_numpy(), fs=100).frequency)
    with pytest.raises(ws.InputError, match="has 100 rows in a second"):
        transform(y, fs=50)


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_a_tall_table_needs_its_axis(transform, rng):
    table = pd.DataFrame(rng.normal(size=(64, 2)), columns=["a", "b"])
    with pytest.raises(ws.InputError, match="Pass axis=0"):
        transform(table)
    assert transform(table, axis=0).sizes["curve"] == 2
