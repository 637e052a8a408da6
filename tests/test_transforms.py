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
