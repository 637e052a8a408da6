"""Tests, bands, diagnostics and plots of a finished fit, against independent answers."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from scipy import signal, stats

import wavestat as ws


def autoregression(rng, correlation, *shape):
    noise = rng.normal(size=(*shape[:-1], shape[-1] + 50))
    return signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise)[..., 50:]


def added(small, large, data, **options):
    return ws.anova(*(ws.gam(f, data, **options) for f in (small, large))).pvalue.iloc[1]


def test_correlated_noise_does_not_hide_an_added_curve():
    bikes = ws.datasets.load("bikes").query("hum > 0")
    assert added("bikers ~ hum + temp", "bikers ~ hum + s(temp)", bikes, along="date") < 1e-3


def test_correlated_noise_does_not_pass_for_random_slopes(rng):
    g, t = np.divmod(np.arange(300), 20)

    def pvalue(sd):
        y = rng.normal(size=15)[g] + rng.normal(0, sd, 15)[g] * (t - 9.5)
        data = {"g": g, "t": t, "y": y + autoregression(rng, 0.6, 15, 20).ravel()}
        return added("y ~ t + (1 | g)", "y ~ t + (t | g)", data, along="t", noise="correlated")

    assert np.median([pvalue(0) for _ in range(3)]) > 0.05
    assert pvalue(0.25) < 0.01


def test_levels_that_barely_overlap_differ_from_one_line_but_not_from_one_curve():
    names = {"body_mass_g": "y", "flipper_length_mm": "t", "species": "g"}
    data = ws.datasets.load("penguins").rename(columns=names)
    for common, ours in (("t", "t"), ("t + I(t**2)", "s(t)")):
        small, large = (smf.ols(f"y ~ g + {common}{more}", data).fit() for more in ("", " + g:t"))
        pvalue = added(f"y ~ g + {ours}", "y ~ g + s(t, by=g)", data)
        assert (pvalue < 0.05) == (large.compare_f_test(small)[1] < 0.05)


def test_levels_on_one_line_are_equal_however_far_apart_their_ranges(rng):
    g = np.arange(300) % 2
    t = rng.normal(2.0 * g, 1)
    data = {"g": g == 1, "t": t, "y": 5 * t + g + rng.normal(0, 0.1, 300)}
    assert ws.gam("y ~ g + s(t, by=g)", data).equality_test().pvalue > 0.01


@pytest.mark.parametrize("family", ["gaussian", "gamma"])
def test_the_quantile_plot_is_straight_under_long_tails(family, rng):
    t = np.arange(600) / 600
    y = 50 + 5 * np.sin(6 * t) + 0.5 * rng.standard_t(3, 600)
    fit = ws.gam("y ~ s(t)", {"t": t, "y": y}, family=family)
    assert "heavy" in fit.noise.kinds
    axes = Figure().subplots(1, 4)
    fit.plot_diagnostics(axes)
    normal, scores = axes[3].lines[0].get_data()
    assert np.corrcoef(normal, scores)[0, 1] > 0.995
    assert scores.std() == pytest.approx(1, abs=0.1)


def test_the_band_of_a_trends_slope_does_not_balloon():
    co2 = ws.datasets.load("co2").query("date < '1975'")
    fit = ws.gam("co2 ~ s(date) + s(date, period='year')", co2)
    se = 365.25 * fit.smooths["s(date)"].derivative().se
    assert se.max() < 1.5  # ppm a year, which is about the rise itself
    assert se.median() < 1
    assert np.abs(np.diff(np.log(se))).mean() < 0.03


@pytest.mark.parametrize("n", [100, 5000])
def test_the_simultaneous_band_of_a_line_is_nearly_working_and_hotellings(n, rng):
    t = np.arange(n) / n
    band = ws.gam("y ~ s(t, df=1)", {"t": t, "y": t + rng.normal(size=n)}).band(simultaneous=True)
    exact = np.sqrt(2 * stats.f.ppf(0.95, 2, n - 2))
    np.testing.assert_allclose((band.upper - band.estimate) / band.se, exact, rtol=0.05)


def test_the_means_of_a_binary_response_stand_out(rng):
    t = rng.uniform(size=300)
    ax = Figure().subplots()
    ws.gam("y ~ s(t)", {"t": t, "y": 1 * (rng.uniform(size=300) < t)}, family="binomial").plot(ax)
    assert ax.lines[0].get_markersize() > 5
    assert ax.get_legend_handles_labels()[1] == ["means of bins"]


def test_years_do_not_overprint_in_narrow_axes(rng):
    data = {"date": pd.date_range("1958", "2002", periods=60), "y": rng.normal(size=60)}
    ax = Figure(figsize=(8, 3.8)).subplots(1, 2)[0]
    ws.gam("y ~ s(date)", data).plot(ax).draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert len(boxes) > 2
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_a_density_of_coarsely_rounded_values_is_no_polygon(rng):
    fit = ws.WaveletDensity("~ x", {"x": 5 * np.round(rng.normal(0, 10, 2000) / 5)}).fit()
    x = np.linspace(-20, 20, 33)
    bends = np.abs(np.diff(fit.pdf(x), 2))
    assert bends.max() < 2.5 * np.abs(np.diff(stats.norm.pdf(x, 0, 10), 2)).max()


def test_an_option_of_one_smooth_is_sent_to_the_formula(rng):
    y = rng.normal(size=64)
    with pytest.raises(ws.InputError, match=r"s\(t, period="):
        ws.gam("y ~ s(t)", {"t": np.arange(64), "y": y}, period=12)
    with pytest.raises(ws.InputError, match=r"s\(t, df="):
        ws.denoise(y, df=4)


def test_a_family_in_the_table_is_not_refused(monkeypatch):
    from wavestat.core.families import FAMILIES
    from wavestat.models.response import find_family

    monkeypatch.setitem(FAMILIES, "inversegaussian", FAMILIES["gamma"])
    assert isinstance(find_family("inversegaussian"), FAMILIES["gamma"])


def test_a_header_with_a_stray_space_is_still_a_point_of_the_curve(rng):
    names = [" " * (k == 3) + f"y_{k}" for k in range(16)]
    data = pd.DataFrame(rng.normal(size=(12, 16)), columns=names)
    fit = ws.FunctionalRegression("curve('y_*') ~ 1", data).fit()
    assert fit.band("Intercept").index.tolist() == list(range(16))
