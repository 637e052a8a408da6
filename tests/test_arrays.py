"""denoise, dwt and their kin."""

import threading
import time

import numpy as np
import pandas as pd
import pytest
import pywt
import xarray as xr
from numpy.testing import assert_allclose

import wavestat as ws
from wavestat.progress import progress_bar


@pytest.fixture
def curves(rng):
    values = ws.signals.blocks(np.arange(100) / 100) + rng.normal(size=(6, 100)) * np.c_[1:7] / 10
    values[2], values[3, 40:45], values[4] = 7.0, np.nan, np.nan
    return xr.DataArray(
        values, {"time": pd.date_range("2020", periods=100)}, ("run", "time"), "y", {"unit": "m"}
    )


@pytest.mark.parametrize(
    "options",
    [
        {"noise": "auto"},
        {"rule": "soft"},
        {"rule": "tukey", "threshold": "minimax", "invariant": True},
    ],
)
def test_many_curves_equal_one_at_a_time(options, curves, fit_curve):
    result = ws.denoise(curves.T, dim="time", **options)
    assert (result.dims, result.name, result.attrs) == (("time", "run"), "y", {"unit": "m"})
    assert result.isnull().equals(curves.T.isnull())
    for run in (0, 2, 3, 5):
        assert_allclose(
            result[:, run].dropna("time"), fit_curve(curves.values[run], **options).fittedvalues
        )
    assert_allclose(ws.denoise(curves.values.T, axis=0, **options), result)
    assert_allclose(ws.denoise(curves.to_pandas(), **options).T, result)


def test_a_series_keeps_its_index_and_uses_its_times(rng):
    times = pd.Timestamp("2020") + pd.to_timedelta(
        np.sort(rng.choice(900, 200, replace=False)), "D"
    )
    y = pd.Series(
        np.sin(times.day_of_year / 58) + rng.normal(0, 0.1, 200), times.rename("t"), name="y"
    )
    expected = ws.WaveletRegression("y ~ s(t)", y.to_frame()).fit().fittedvalues
    pd.testing.assert_series_equal(ws.denoise(y, noise="auto"), expected.rename("y"))


def test_denoise_stays_lazy_on_a_cluster(curves):
    from distributed import Client, LocalCluster

    lazy = ws.denoise(curves.chunk({"run": 2, "time": 30}), dim="time", rule=ws.rules.get("scad"))
    assert lazy.chunks == ((2, 2, 2), (100,))
    settings = {
        "n_workers": 1,
        "threads_per_worker": 2,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    addresses = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(**settings, **addresses) as cluster, Client(cluster):
        xr.testing.assert_allclose(lazy.compute(), ws.denoise(curves, dim="time", rule="scad"))


def test_progress_shows_and_can_be_switched_off(curves, monkeypatch, capsys):
    monkeypatch.setattr("wavestat.progress._DELAY", 0)
    ws.denoise(curves, rule="soft", progress=False)
    assert capsys.readouterr().err == ""
    ws.denoise(curves, rule="soft")
    assert "Curves" in capsys.readouterr().err


@pytest.mark.parametrize("progress", [True, False])
@pytest.mark.parametrize(
    ("method", "label"),
    [("summary", "Summary"), ("changepoints", "Change points"), ("derivative", "Derivative")],
)
def test_results_show_progress_if_their_fit_did(method, label, progress, monkeypatch, capsys):
    fit = ws.gam("y ~ s(t)", ws.signals.simulate("blocks", 64, seed=0), progress=progress)
    getattr(fit, method)()
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("wavestat.progress._DELAY", 0)
    getattr(fit, method)()
    assert (label in capsys.readouterr().err) == progress


def test_a_bar_appears_during_one_long_step_and_leaves_no_thread(monkeypatch, capsys):
    monkeypatch.setattr("wavestat.progress._DELAY", 0.2)
    list(progress_bar(True)([], "tqdm keeps a thread of its own"))
    before = threading.active_count()
    for _ in progress_bar(True)(range(3), "Slow"):
        assert capsys.readouterr().err == ""
        time.sleep(0.8)
        assert "Slow" in capsys.readouterr().err
        break
    assert threading.active_count() == before


@pytest.mark.parametrize(
    ("y", "arguments", "message"),
    [
        ([1.0, 2.0], {}, "minimum of 8"),
        ([], {}, "minimum of 8"),
        ([np.inf] + [0.0] * 20, {}, "infinite"),
        (np.ones(20) * 1j, {}, "real numbers"),
        (np.ones(20), {"axis": 1}, "no axis 1"),
        (np.ones(20), {"dim": "time"}, "use axis="),
        (xr.DataArray(np.ones(20), dims="t"), {"dim": "time"}, "Unknown dimension"),
    ],
)
def test_bad_input_to_denoise(y, arguments, message):
    with pytest.raises(ws.InputError, match=message):
        ws.denoise(y, **arguments)


@pytest.mark.parametrize("n", [2, 37, 100, 128])
def test_idwt_undoes_dwt(n, rng):
    y = rng.normal(size=n)
    assert_allclose(ws.idwt(2 * ws.dwt(y, "db3")), 2 * y, atol=1e-10)


def test_dwt_is_labelled_and_orthogonal(rng):
    y = rng.normal(size=128)
    coefs = ws.dwt(pd.Series(y, pd.date_range("2020", periods=128)), "db2", j0=3)
    assert float((coefs**2).sum()) == pytest.approx(y @ y)
    assert_allclose(coefs.sel(level=6), pywt.dwt(y, "db2", "periodization")[1])
    assert coefs.count("position").values.tolist() == [8, 8, 16, 32, 64]
    assert coefs.location.dtype.kind == "M"
    with pytest.raises(ws.InputError, match="Set them to zero"):
        ws.idwt(coefs.sel(level=slice(5)))


def test_besov_norm_by_hand():
    coefs = ws.dwt(np.zeros(16), "haar", j0=2)
    coefs.loc[1, :1], coefs.loc[2, 0], coefs.loc[3, :1] = [3, -4], 2, [1, -1]
    assert ws.besov_norm(coefs, s=1, p=1, q=1) == pytest.approx(7 + 2 * 2 + 2**1.5 * 2)
    assert ws.besov_norm(coefs, s=1, p=2, q=np.inf) == pytest.approx(5 + 8 * np.sqrt(2))
    assert ws.besov_norm(coefs, s=0.5, p=np.inf, q=2) == pytest.approx(4 + np.hypot(8, 8))


def test_a_table_of_named_series_is_smoothed_along_its_times(curves):
    table = curves.to_pandas().T
    expected = ws.denoise(table, axis=0, rule="soft")
    named = table.add_prefix("sensor ")
    assert_allclose(ws.denoise(named, rule="soft"), expected)
    assert_allclose(ws.denoise(xr.DataArray(named), rule="soft"), expected)
    with pytest.warns(ws.WavestatWarning, match="Pass axis=0"):
        ws.diffuse(table.fillna(0), "hard", lam=1)


def test_the_packing_of_a_variable_is_not_kept(curves):
    curves.encoding = {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -9, "zlib": True}
    assert ws.denoise(curves, rule="soft").encoding == {"zlib": True}
    assert "dtype" in curves.encoding


@pytest.mark.parametrize("function", [ws.denoise, ws.dwt, lambda y: ws.diffuse(y, "hard", 1)])
def test_sizes_are_refused_before_anything_is_copied(function):
    huge = np.broadcast_to(np.int8(1), 10**11)
    for y in (huge, range(10**11), pd.Series(huge, copy=False)):
        with pytest.raises(ws.InputError, match="above the limit"):
            function(y)
    with pytest.raises(ws.InputError, match="above the limit|one curve"):
        function(huge.reshape(10**6, -1))
