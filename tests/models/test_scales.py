"""Series by scale. tests/reference/make_scales.R froze waveslim's output."""

import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import wavestat as ws
from wavestat.core.wavelets.modwt import Modwt

FOLDER = Path(__file__).parents[1] / "reference"
DATA, WAVESLIM = (pd.read_csv(FOLDER / f"scales_{name}.csv") for name in ("data", "waveslim"))
FILTERS = {"haar": "haar", "d4": "db2", "la8": "sym4", "la16": "sym8"}


def scales(y, **options):
    return ws.WaveletScales("~ y", {"y": y}).fit(**options)


@pytest.mark.parametrize("name", FILTERS)
def test_estimates_are_waveslims(name):
    theirs = WAVESLIM[WAVESLIM["filter"] == name]
    fit = ws.WaveletScales("~ a + b", DATA).fit(wavelet=FILTERS[name], scales=4)
    assert_allclose(fit.variance().estimate, [*theirs.a, *theirs.b], rtol=1e-8)
    assert fit.variance().loc["a", "count"].tolist() == theirs["count"].tolist()
    assert_allclose(fit.correlation("a", "b").estimate, theirs.correlation, rtol=1e-8)
    assert_allclose(fit.components.sel(variable="b", time=19)[:4], theirs.component, atol=1e-8)
    assert_allclose(fit.components.sum("scale").T, DATA)


@pytest.mark.parametrize("n", [9, 100, 257])
def test_the_transform_keeps_energy_and_inverts(n, rng):
    y = pd.Series(rng.normal(size=n), pd.date_range("2020", periods=n))
    coefs = ws.modwt(y)
    assert float((coefs**2).sum()) == pytest.approx(y @ y)
    assert_allclose(ws.imodwt(coefs), y, atol=1e-9)
    assert coefs.time.to_index().equals(y.index)
    with pytest.raises(ws.InputError, match="missing"):
        ws.imodwt(coefs[1:])


def test_coefficients_that_do_not_wrap_give_the_variance():
    coefs = ws.modwt(DATA.b, scales=4)
    means = (coefs.where(~coefs.wraps) ** 2).mean("time")[:4]
    assert_allclose(means, WAVESLIM.b[WAVESLIM["filter"] == "la8"], rtol=1e-8)


@pytest.mark.parametrize("wavelet", ["haar", "db3", "sym4", "coif2"])
def test_a_spike_stays_at_its_time(wavelet):
    spike = 1.0 * (np.arange(600) == 250)
    for rows in (ws.modwt(spike, wavelet, 4), scales(spike, wavelet=wavelet).components[0, :4]):
        centres = rows.values**2 @ np.arange(600) / (rows.values**2).sum(axis=1)
        assert_allclose(centres, 250, atol=1.5)


def test_overlaps_are_nason_von_sachs_and_kroisandts_for_haar():
    j = np.arange(1, 7)
    low, high = np.minimum.outer(j, j), np.maximum.outer(j, j)
    between = (2.0 ** (2 * low - 1) + 1) / 2**high
    expected = np.where(low == high, (4.0**low + 5) / (3 * 2**low), between)
    assert_allclose(Modwt("haar", 6).overlaps, expected, rtol=1e-3)


def test_a_gap_costs_only_the_coefficients_that_touch_it():
    data = DATA.assign(date=pd.date_range("1990", periods=333, freq="MS"))
    blank = ws.WaveletScales("~ a", data.assign(a=data.a.where(data.index != 150))).fit(scales=3)
    absent = ws.WaveletScales("~ a", data.drop(150)[::-1], along="date").fit(scales=3)
    halves = [scales(part, scales=3).variance() for part in (data.a[:150], data.a[151:])]
    count = sum(half["count"] for half in halves)
    for table in (blank.variance(), absent.variance()):
        assert table["count"].tolist() == count.tolist()
        assert_allclose(table.estimate, sum(h.estimate * h["count"] for h in halves) / count)
    assert_allclose(absent.components.sum("scale")[0], data.a.drop(150))


@pytest.mark.parametrize(
    ("times", "second"),
    [
        (pd.date_range("2001", periods=333, freq="ME"), "4 to 8 months"),
        (pd.date_range("1901", periods=333, freq="QS"), "4 to 8 quarters"),
        (pd.date_range("2001", periods=333, freq="30min", tz="Europe/Paris"), "120 to 240 minutes"),
        (pd.bdate_range("2001", periods=336).delete([40, 41, 200]), "4 to 8 working days"),
        (np.arange(333) / 4, "1 to 2 units of t"),
    ],
)
def test_periods_are_in_the_units_of_the_data(times, second):
    fit = ws.WaveletScales("~ a", DATA.assign(t=times), along="t").fit()
    assert fit.periods[2] == second
    assert fit.variance()["count"].iloc[0] == 326
    assert fit.components.time.size == fit.spectrum().time.size == 333


def test_a_lag_finds_which_series_leads(rng):
    x = rng.normal(size=503)
    fit = ws.WaveletScales("~ early + late", {"early": x[3:], "late": x[:-3]}).fit()
    assert_allclose(fit.correlation("early", "late", 3).estimate, 1)
    assert_allclose(fit.correlation("late", "early", -3).estimate, 1)
    assert fit.correlation("early", "late", -3).estimate[1] < 0.5
    assert fit.correlation("early", "late", 600).estimate.isna().all()


def test_slopes_are_least_squares_on_the_coefficients(rng):
    data = DATA.assign(c=rng.normal(size=333))
    table = ws.WaveletScales("b ~ a + c", data).fit().slopes()
    for scale in (1, 3):
        rows = (ws.modwt(data[name]).sel(scale=scale) for name in "bac")
        y, *x = (row.values[~row.wraps.values] for row in rows)
        expected = np.linalg.lstsq(np.transpose(x), y, rcond=None)[0]
        assert_allclose(table.estimate.xs(scale, level="scale"), expected)


def test_intervals_cover_under_long_tails(rng):
    covered = []
    for _ in range(100):
        x, error = rng.standard_t(6, (2, 500))
        fit = ws.WaveletScales("y ~ x", {"x": x, "y": x + error}).fit(scales=4)
        tables = fit.variance().loc["x"], fit.correlation("x", "y"), fit.slopes()
        truths = 1.5 / 2 ** np.arange(1, 5), 0.5**0.5, 1
        pairs = zip(tables, truths, strict=True)
        covered.append([np.mean((own.lower < truth) & (truth < own.upper)) for own, truth in pairs])
    assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.03)


@pytest.mark.parametrize("order", [0, 0.3, 1])
def test_memory_is_found_whatever_the_trend(order, rng):
    weights = np.cumprod(np.r_[1, (np.arange(8191) + order) / np.arange(1, 8192)])
    y, u = np.convolve(rng.normal(size=8192), weights)[4096:8192], np.linspace(0, 1, 4096)
    plain, tilted = (scales(y + size * (u**3 - u)).memory().iloc[0] for size in (0, 500))
    assert plain.estimate == pytest.approx(order, abs=3 * plain.se)
    assert plain.se < 0.1
    assert tilted.estimate == pytest.approx(plain.estimate, abs=1e-6)


def test_the_spectrum_undoes_leakage_and_follows_a_change(rng):
    """Haar's second wavelet on white noise has the spectrum 1 at scale 2, and 0 elsewhere."""
    amplitude = np.where(np.arange(4096) < 2500, 1, 3)
    y = lfilter([0.5, 0.5, -0.5, -0.5], 1, amplitude * rng.normal(size=4096))
    spectrum = scales(y, wavelet="haar").spectrum()[0]
    assert spectrum.min() >= 0
    assert_allclose(spectrum.sel(scale=2)[[1000, 2350, 2650, 3500]], [1, 1, 9, 9], rtol=0.25)
    assert spectrum.drop_sel(scale=2).sum() < 0.1 * spectrum.sum()


def test_stationarity_holds_its_level_and_says_where_it_fails(rng):
    steady = [scales(lfilter([1], [1, -0.5], rng.normal(size=600))) for _ in range(60)]
    assert sum(fit.stationarity().pvalue.item() < 0.05 for fit in steady) <= 6
    y = np.r_[[lfilter([1], [1, -a], rng.normal(size=300)) for a in (0.5, -0.2)]].ravel()
    fit = scales(y)
    row = fit.stationarity().iloc[0]
    assert (row.pvalue < 0.01, row.scale, row.ratio > 1.5) == (True, 1, True)
    assert 240 < row.lower <= 300 <= row.upper < 360
    assert fit.variance_changes().iloc[0].equals(row)


def test_a_share_is_of_the_whole_variance(rng):
    y = rng.normal(size=500) + np.arange(500) / 20
    table = scales(y).variance()
    assert_allclose(table.share, table.estimate / y.var())
    assert table.share.sum() < 0.03


def test_a_range_of_lags_is_each_lag_in_turn():
    fit = ws.WaveletScales("~ a + b", DATA).fit(scales=3)
    table = fit.correlation("a", "b", range(-3, 4))
    assert table.loc[-2].equals(fit.correlation("a", "b", -2))
    drawn = fit.plot_correlation("a", "b", range(-3, 4)).axes[1].lines[0]
    assert_allclose(drawn.get_ydata(), table.estimate.xs(2, level="scale"))
    plt.close("all")
    with pytest.raises(ws.InputError, match="whole number"):
        fit.correlation("a", "b", [0.5])


def test_short_term_correlation_is_not_taken_for_memory(rng):
    series = lfilter([1], [1, -0.6], rng.normal(size=(30, 512)))
    assert sum(scales(y).memory().lower.item() > 0 for y in series) <= 5


@pytest.mark.parametrize(("period", "scale"), [(3, 1), (7, 2), (10, 3), (50, 5)])
def test_the_spectrum_keeps_a_cycles_variance_in_its_band(period, scale, rng):
    y = 2 * np.sin(2 * np.pi * np.arange(1024) / period) + 0.2 * rng.normal(size=1024)
    means = scales(y, scales=6).spectrum()[0].mean("time")
    assert means.sum() == pytest.approx(y.var(), rel=0.03)
    assert means.sel(scale=scale) > 0.75 * y.var()


def test_the_spectrum_keeps_a_short_burst_and_the_quiet_around_it(rng):
    y = rng.normal(size=4096)
    y[2000:2016] += 6 * np.sin(2.4 * np.arange(16))
    total = scales(y).spectrum()[0].sum("scale").values
    assert total[1990:2026].mean() == pytest.approx(np.mean(y[1990:2026] ** 2), rel=0.2)
    assert total[2008] > 10
    assert_allclose(total[[500, 1900, 2100, 3500]], 1, rtol=0.2)


def test_rare_events_have_a_spectrum_and_are_stationary(rng):
    fits = [scales(rng.poisson(0.05, 400)) for _ in range(25)]
    assert sum(fit.stationarity().pvalue.item() < 0.05 for fit in fits) <= 3
    assert np.isfinite(fits[0].spectrum()).all()


def test_a_resonance_is_stationary(rng):
    series = lfilter([1], [1, -1.9 * np.cos(0.9), 0.95**2], rng.normal(size=(25, 700)))[:, 200:]
    assert sum(scales(y).stationarity().pvalue.item() < 0.05 for y in series) <= 3


def test_each_change_is_listed_once_with_its_place(rng):
    y = rng.normal(size=1500) * np.repeat([1, 4, 1, 0.3], [370, 180, 560, 390])
    y[900], y[[100, 700]] = 60, np.nan
    fit = scales(y)
    table = fit.variance_changes().sort_values("location")
    assert_allclose(table.location, [370, 550, 1110], atol=12)
    assert np.all((table.lower <= [370, 550, 1110]) & (table.upper >= [370, 550, 1110]))
    assert (table.ratio > 1).tolist() == [True, False, False]
    surer = fit.variance_changes(alpha=0.001)
    assert (surer.upper - surer.lower).sum() > (table.upper - table.lower).sum()


def test_components_are_written_to_netcdf(tmp_path):
    components = scales(DATA.a).components
    components.to_netcdf(tmp_path / "parts.nc")
    stored = xr.load_dataarray(tmp_path / "parts.nc")
    assert_allclose(stored.sel(scale="smooth"), components.sel(scale="smooth"))


def test_a_short_series_is_summarised_with_what_it_has():
    fit = ws.WaveletScales("b ~ a", DATA[:12]).fit()
    assert fit.stationarity().pvalue.isna().all()
    assert "nan" not in str(fit.summary())


@pytest.mark.parametrize(
    ("formula", "data", "along", "options", "message"),
    [
        ("~ a", DATA.assign(t=np.arange(333) ** 1.5), "t", {}, "equal steps.*Resample"),
        ("~ a", DATA.assign(t=np.arange(333) // 2), "t", {}, "more than once"),
        ("~ a + c", DATA.assign(c=2.0), None, {}, "'c' is constant"),
        ("~ a + g", DATA.assign(g=np.where(DATA.a > 0, "u", "v")), None, {}, "is a factor"),
        ("~ a", DATA[:12], None, {"wavelet": "sym8"}, "shorter wavelet"),
        ("~ a", DATA, None, {"scales": 6}, "Pass scales=5"),
        ("~ a", DATA, None, {"scales": 0}, "whole number"),
        ("a ~ s(b)", DATA, None, {}, "plain series"),
    ],
)
def test_bad_input_is_named(formula, data, along, options, message):
    with pytest.raises(ws.InputError, match=message):
        ws.WaveletScales(formula, data, along=along).fit(**options)


def test_a_fit_is_stored_and_drawn():
    data = DATA.assign(date=pd.date_range("2020", periods=333))
    fit = ws.WaveletScales("b ~ a", data, along="date").fit()
    again = pickle.loads(pickle.dumps(fit))
    assert str(again.summary()) == str(fit.summary())
    assert again.spectrum().identical(fit.spectrum())
    assert [len(f().axes) for f in (again.plot, again.plot_variance, again.plot_spectrum)] == [
        12,
        1,
        4,
    ]
    plt.close("all")
