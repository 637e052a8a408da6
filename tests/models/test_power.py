"""Morlet power and coherence, and the test of their regions."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.ndimage import label
from scipy.signal import lfilter

import wavestat as ws
from wavestat.core.scales.patches import POINTWISE, Octave, cell_masses, heaviest
from wavestat.core.scales.surrogates import Surrogates

ROWS = np.arange(256)


def fit(fs=None, **series):
    return ws.WaveletScales(f"~ {' + '.join(series)}", series, fs=fs).fit(progress=False)


def red(rng, n=256):
    return lfilter([0.8], [1, -0.6], rng.normal(size=n + 50))[50:]


def burst(rng):
    return red(rng) + 2.5 * np.sin(2 * np.pi * ROWS / 12) * ((ROWS >= 96) & (ROWS < 168))


def test_power_is_the_convolution_with_morlets_wavelet(rng):
    y = red(rng)
    values = fit(y=y).power().values
    for period in values.period.values[[14, 30, 60]]:
        sd = period * (6 + np.sqrt(38)) / (4 * np.pi)
        u = (ROWS - ROWS[:, None]) / sd
        coefs = np.exp(-(u**2) / 2 - 6j * u) @ (y - y.mean()) / (sd * np.sqrt(np.pi))
        assert_allclose(np.sqrt(values.sel(period=period)), np.abs(coefs), atol=1e-3)


def test_a_cycles_power_is_its_variance_at_any_period():
    t = np.arange(1024)
    average = (
        fit(y=2 * np.sin(2 * np.pi * t / 4) + 2 * np.sin(2 * np.pi * t / 64)).power().average()
    )
    assert_allclose(average.sel(period=[4, 64], method="nearest"), 2, rtol=0.03)


def test_a_burst_is_one_region_and_the_result_is_reproducible(rng):
    found = fit(y=burst(rng))
    table = found.power(surrogates=99).regions()
    (row,) = table.itertuples()
    assert_allclose([row.start, row.end], [96, 168], atol=24)  # a wavelet reaches two periods
    assert row.period == pytest.approx(12, rel=0.08)
    assert row.shortest < 12 < row.longest
    again = pickle.loads(pickle.dumps(found)).power(surrogates=99)
    again.regions(0.01)
    assert pickle.loads(pickle.dumps(again)).regions().equals(table)


def test_skewed_red_noise_with_a_wild_value_seldom_shows_a_region(rng):
    series = (np.exp(red(rng, 128) / 2) + 10 * (ROWS[:128] == 60) for _ in range(40))
    assert sum(len(fit(y=y).power(surrogates=39).regions()) > 0 for y in series) <= 5


def test_surrogates_keep_the_values_the_gaps_and_the_correlation(rng):
    y = np.maximum(red(rng, 600) - 0.5, 0)
    y[200:230] = np.nan
    source = Surrogates.of(y, rng)
    drawn = pd.DataFrame(source.draw(rng, 40).T)
    assert (drawn.isna().values == np.isnan(y)[:, None]).all()
    assert_allclose(np.sort(drawn[7]), np.sort(y))
    correlation = drawn.apply(pd.Series.autocorr).mean()
    assert correlation == pytest.approx(pd.Series(y).autocorr(), abs=0.04)


def test_patches_join_across_octaves(rng):
    scores, periods = POINTWISE * rng.exponential(1.3, (3, 24, 40)), 2 ** (1 + np.arange(24) / 12)
    parts = (Octave(periods[rows], 1, scores[:, rows]) for rows in (slice(12), slice(12, 24)))
    cells = cell_masses(Octave(periods, 1, scores))
    expected = [np.bincount(label(own)[0].ravel(), own.ravel()).max() for own in cells]
    assert_allclose(heaviest(parts), expected)


@pytest.mark.parametrize(("first", "second", "sign"), [("early", "late", 1), ("late", "early", -1)])
def test_a_lag_has_its_sign_and_the_unit_of_time(first, second, sign, rng):
    x = red(rng, 130)
    data = {"early": x[2:], "late": x[:-2] + 0.2 * rng.normal(size=128), "t": np.arange(128) / 4}
    found = ws.WaveletScales("~ early + late", data, along="t").fit()
    coherence = found.coherence(first, second, surrogates=19)
    assert coherence.regions().lag[0] == pytest.approx(sign * 0.5, abs=0.04)
    phases = coherence.phase.sel(period=2, method="nearest")
    assert phases.median() == pytest.approx(sign * np.pi / 2, abs=0.2)
    assert 0 <= coherence.values.min() < 0.99 < coherence.values.max() <= 1


def test_a_shared_trend_is_no_coherence(rng):
    a, b = rng.normal(size=(2, 256))
    plain, tilted = (fit(a=a + k * ROWS, b=b + k * ROWS).coherence().values for k in (0, 5))
    assert_allclose(tilted, plain, atol=1e-6)


def test_the_cone_closes_at_the_ends_and_at_a_long_gap(rng):
    y = red(rng, 600)
    whole = fit(y=y).power()
    assert_allclose(whole.cone[[0, 100, -1]], [0, 100 * 1.033 / np.sqrt(2), 0], rtol=1e-3)
    y[[150, *range(300, 340)]] = np.nan
    gappy = fit(y=y).power()
    assert gappy.values.sizes["time"] == 559
    assert gappy.cone.sel(time=290) < 10 < 40 < gappy.cone.sel(time=200)
    assert gappy.reliable.sel(time=151, period=[2, 16]).values.tolist() == [False, True]
    assert gappy.reliable.where(gappy.values.period <= gappy.cone, True).all()
    errors = (np.sqrt(gappy.values) - np.sqrt(whole.values)).where(gappy.reliable)
    assert np.abs(errors).max() < 0.25


def test_a_sampling_rate_gives_hertz_and_is_stored(rng):
    found = pickle.loads(pickle.dumps(fit(y=burst(rng), fs=600)))
    assert found.periods[1] == "150 to 300 Hz"
    power = found.power(periods=(1 / 200, 1 / 20), surrogates=39)
    assert power.values.frequency[0] == pytest.approx(200)
    row = power.regions().iloc[0]
    assert_allclose([row.frequency, row.start, row.end], [50, 0.16, 0.28], rtol=0.15)
    assert power.plot().axes[0].get_ylabel() == found.plot_variance().axes[0].get_xlabel()
    assert plt.gcf().axes[0].get_xlabel() == "frequency, Hz"
    plt.close("all")


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2000", periods=64, freq="M"),
        pd.date_range("2000", periods=64, freq="h", tz="Europe/Paris"),
        pd.MultiIndex.from_product([range(8), list("abcdefgh")]),
    ],
)
def test_any_index_is_drawn_and_written(index, rng, tmp_path):
    x = rng.normal(size=65)
    found = ws.WaveletScales("~ a + b", pd.DataFrame({"a": x[1:], "b": x[:-1]}, index)).fit()
    coherence = found.coherence(surrogates=19)
    key = coherence.plot().axes[0].get_legend()
    assert {"a leads", "b leads"} < {text.get_text() for text in key.texts}
    assert found.plot_spectrum().axes[0].collections
    assert found.plot(variable="a").axes[0].lines
    assert found.stationarity().location.isin(index.to_flat_index()).all()
    plt.close("all")
    coherence.to_netcdf(tmp_path / "c.nc")
    stored = xr.load_dataset(tmp_path / "c.nc")
    assert_allclose(stored.phase, coherence.phase)
    assert stored.region.max() == len(coherence.regions()) - 1 >= 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: fit(y=y[:20]).power(), "needs 32 rows"),
        (lambda y: fit(y=np.tile(y, 1200)).power(), "above the limit.*Narrow periods"),
        (lambda y: fit(y=y).power("z"), "Unknown variable"),
        (lambda y: fit(y=y, z=y**2).power(), "Name one variable"),
        (lambda y: fit(y=y).coherence("y", "y"), "two different"),
        (lambda y: fit(y=y).power(periods=(1, 20)), "from 2 to"),
        (lambda y: fit(y=y).power(periods=12), "shortest, longest"),
        (lambda y: fit(y=y).power(surrogates=2.5), "whole number"),
        (lambda y: fit(y=y).power().regions(0.001), "Pass surrogates=9999"),
        (lambda y: fit(y=y, fs=0), "rows in a second"),
        (lambda y: fit(y=ROWS * 2.0).power().regions(), "straight line"),
    ],
)
def test_bad_input_is_named(call, message, rng):
    with pytest.raises(ws.InputError, match=message):
        call(red(rng))


def test_a_rate_that_contradicts_the_dates_is_refused(rng):
    data = {"y": red(rng), "t": pd.date_range("2020", periods=256, freq="10ms")}
    assert ws.WaveletScales("~ y", data, along="t", fs=100).fit().periods[1] == "25 to 50 Hz"
    with pytest.raises(ws.InputError, match="has 100 rows in a second"):
        ws.WaveletScales("~ y", data, along="t", fs=50).fit()
    with pytest.raises(ws.InputError, match="has 100 rows in a second"):
        ws.WaveletScales("~ y", pd.DataFrame(data).set_index("t"), fs=50).fit()


def test_dates_that_run_backwards_in_the_index_get_a_warning(rng):
    data = pd.DataFrame({"y": red(rng)}, pd.date_range("2020", periods=256)[::-1])
    with pytest.warns(UserWarning, match="do not increase"):
        ws.WaveletScales("~ y", data).fit()


def test_a_spike_does_not_pull_a_regions_period_from_its_cycle(rng):
    y = 3 * np.sin(2 * np.pi * ROWS / 16) + red(rng) / 3 + 5 * (ROWS == 100)
    assert fit(y=y).power(surrogates=19).regions().period[0] == pytest.approx(16, rel=0.025)


def test_phase_is_drawn_where_there_is_no_region(rng):
    coherence = fit(a=red(rng), b=red(rng)).coherence(surrogates=99)
    assert coherence.regions(0.01).empty
    tested, untested = (coherence.plot(alpha=own).axes[0].collections[-1] for own in (0.01, None))
    assert len(tested.V) > 5
    assert_allclose(tested.V, untested.V)
    plt.close("all")
