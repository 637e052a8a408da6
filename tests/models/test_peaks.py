"""Peaks and baselines, against curves whose peaks are known."""

import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter

import wavestat as ws
from wavestat.core.families.gaussian import Gaussian
from wavestat.core.noise.autoregression import Autoregression
from wavestat.core.peaks.bells import bell, local_z
from wavestat.core.peaks.fit import fit_peaks
from wavestat.core.peaks.noise import PeakNoise
from wavestat.core.peaks.profile import Profile

T = np.arange(300.0)
COLUMNS = ["location", "start", "end", "height", "width", "area", "area_se", "pvalue"]
BELL_AREA = np.sqrt(np.pi / (4 * np.log(2)))  # over its height times its width


def two_peaks(t=T):
    return 12 * bell((t - 80) / 8) + 25 * bell((t - 210) / 12)


def gam(y, t=T, formula="y ~ s(t)", columns=None, **options):
    return ws.gam(formula, {"t": t, "y": y} | (columns or {}), progress=False, **options)


def listed(y):
    profile = Profile(np.arange(float(len(y))), y, np.ones(len(y)), Gaussian())
    return fit_peaks(profile, 0.05).peaks.top


def assert_the_two_peaks(table, scale=1.0):
    assert len(table) == 2
    heights, widths = scale * np.array([12, 25]), np.array([8, 12])
    truth = {"location": [80, 210], "height": heights, "width": widths}
    for name, values in (truth | {"area": BELL_AREA * heights * widths}).items():
        assert np.all(np.abs(table[name] - values) < 3.5 * table[f"{name}_se"]), name
    assert np.all(table.area_se < 0.25 * table.area.abs())


def test_peaks_are_measured_over_a_curved_baseline(rng):
    under = 20 * np.exp(-T / 150)
    fit = gam(under + two_peaks() + rng.normal(size=300))
    assert list(fit.peaks())[:8] == COLUMNS
    assert_the_two_peaks(fit.peaks())
    band = fit.baseline()
    assert np.abs(band.estimate - under).max() < 0.8
    assert np.mean((band.lower < under) & (under < band.upper)) > 0.8
    assert np.all(fit.baseline(alpha=0.5).upper < band.upper)
    peak = fit.peaks().loc[2]
    excess = (fit.model.endog - band.estimate)[int(peak.start) : int(peak.end) + 1]
    assert peak.area == pytest.approx(np.trapezoid(excess))


def test_dips_mirror_peaks(rng):
    y = two_peaks() + rng.normal(size=300)
    up, down = gam(y), gam(-y)
    mirrored = down.peaks(dips=True).assign(height=lambda d: -d.height, area=lambda d: -d.area)
    pd.testing.assert_frame_equal(mirrored, up.peaks(), rtol=1e-4)
    assert down.baseline(dips=True).upper.to_numpy() == pytest.approx(-up.baseline().lower)
    assert down.peaks().empty


def test_a_spike_is_a_peak_even_if_the_fit_took_it_for_an_outlier(rng):
    fit = gam(15.0 * (T == 100) + rng.normal(size=300), noise="heavy")
    assert fit.fittedvalues[100] < 5
    assert fit.peaks().location.round().tolist() == [100]


def test_overlapping_peaks_part_at_their_valley(rng):
    both = 30 * bell((T - 140) / 14) + 20 * bell((T - 163) / 14)
    first, second = gam(both + rng.normal(0, 0.5, 300)).peaks().itertuples()
    assert first.end == second.start == pytest.approx(140 + both[140:163].argmin(), abs=2)
    assert first.area + second.area == pytest.approx(both.sum(), rel=0.04)


@pytest.mark.parametrize("sd", [0, 1])
def test_a_flat_top_is_one_peak(rng, sd):
    (peak,) = gam(10 * (np.abs(T - 150) <= 12) + rng.normal(0, sd, 300)).peaks().itertuples()
    assert (peak.location, peak.width) == pytest.approx((150, 25), abs=1.5)


def test_a_tie_is_one_peak():
    y = np.r_[np.zeros(8), 1, 5, 5, 1, np.zeros(8)]
    (peak,) = gam(y, np.arange(20)).peaks().itertuples()
    assert (peak.location, peak.area) == pytest.approx((9.5, 12), abs=0.01)


def test_a_peak_on_a_steep_slope_is_found(rng):
    assert listed(5 * T + two_peaks() + rng.normal(size=300)) == pytest.approx([80, 210], abs=2)


def test_crowded_peaks_are_not_taken_for_correlated_noise(rng):
    assert len(listed(30 * bell((T % 15 - 7) / 4) + rng.normal(size=300))) == 20


@pytest.mark.parametrize("y", [0 * T, T / 3, 1.0 * (T > 100)], ids=["flat", "line", "step"])
def test_a_curve_without_peaks_gives_an_empty_table(y):
    table = gam(y).peaks()
    assert table.empty
    assert list(table)[:8] == COLUMNS


NOISES = {
    "white": lambda rng: rng.normal(size=300),
    "correlated": lambda rng: lfilter([1], [1, -0.8], rng.normal(size=300)),
    "growing": lambda rng: rng.normal(size=300) * 8 ** (T / 300),
    "skewed": lambda rng: rng.exponential(size=300),
    "rounded": lambda rng: np.round(rng.normal(0.1, 0.3, 300)),
    "often zero": lambda rng: rng.exponential(size=300) * (rng.uniform(size=300) < 0.3),
    "beside a step": lambda rng: rng.normal(size=300) + 8 * (T > 131),
}


@pytest.mark.parametrize("kind", NOISES)
def test_noise_seldom_has_a_peak(rng, kind):
    assert sum(len(listed(NOISES[kind](rng))) for _ in range(10)) <= 2


def test_correlation_widens_the_standard_error_of_an_area(rng):
    noise = lfilter([np.sqrt(1 - 0.7**2)], [1, -0.7], rng.normal(size=300))
    peak = gam(two_peaks() + noise).peaks().loc[2]
    of_noise = np.sqrt(toeplitz(0.7 ** np.arange(peak.end - peak.start)).sum())
    assert 0.8 * of_noise < peak.area_se < 2 * of_noise


def test_the_local_test_is_generalised_least_squares(rng):
    y, variances = rng.normal(size=60), rng.uniform(1, 3, 60)
    noise = PeakNoise(variances, Autoregression(np.array([0.6])), T[:60], 60)
    x = (T[:60] - 25) / 5
    design = np.column_stack([x**0, x, x**2, bell(x)])
    precision = np.linalg.inv(toeplitz(0.6 ** T[:60]) * np.sqrt(np.outer(variances, variances)))
    cov = np.linalg.inv(design.T @ precision @ design)
    about = np.array([25]), np.array([5.0]), np.array([[0], [59]]), np.array([True])
    expected = (cov @ design.T @ precision @ y)[3] / np.sqrt(cov[3, 3])
    assert local_z(T[:60], y, noise, *about) == pytest.approx([expected])


def test_counts_with_an_exposure(rng):
    exposure = rng.uniform(1, 3, 300)
    fit = gam(rng.poisson(exposure * (4 + two_peaks())), family="poisson", exposure=exposure)
    assert_the_two_peaks(fit.peaks(), np.exp(np.log(exposure).mean()))
    assert fit.baseline().estimate.to_numpy() == pytest.approx(4 * exposure, rel=0.15)


def test_a_free_scale_may_be_small(rng):
    shares = rng.binomial(50, 0.1 + two_peaks() / 50, (2, 300)) / 50
    assert_the_two_peaks(gam(shares[0], family="quasibinomial").peaks(), 1 / 50)
    assert_the_two_peaks(ws.peak_areas(shares, family="quasibinomial").peaks, 1 / 50)


@pytest.mark.filterwarnings("ignore::wavestat.WavestatWarning")
def test_peaks_stand_out_from_coarsely_rounded_values(rng):
    assert_the_two_peaks(gam(np.round(two_peaks() + rng.normal(0, 0.25, 300))).peaks())


def test_sticks_without_noise_are_peaks():
    y = np.zeros(300)
    y[20::40] = [3.1, 40.7, 1.2, 9.9, 17.3, 3.15, 5.6]
    assert listed(y).tolist() == list(range(20, 300, 40))


@pytest.mark.parametrize("row", [0, 206, 299])
def test_a_wild_value_that_points_down_neither_makes_a_peak_nor_parts_one(rng, row):
    y = two_peaks() + rng.normal(size=300)
    y[row] = -500
    assert_the_two_peaks(gam(y).peaks())


@pytest.mark.parametrize("last", [255, 299])
def test_the_standard_error_of_an_area_allows_for_a_gap(rng, last):
    y = two_peaks() + rng.normal(size=(2, 300))
    y[0, 213 : last + 1] = np.nan
    found = ws.peak_areas(y, progress=False)
    assert np.all(np.abs(found.area.peak_2 - 300 * BELL_AREA) < 3 * found.se.peak_2)
    assert found.se.peak_2[1] < 25


def test_a_chord_across_a_gap_is_not_taken_for_data(rng):
    y = np.where((T > 212) & (T < 255), np.nan, two_peaks() + rng.normal(size=300))
    peak = gam(y).peaks().loc[2]
    assert abs(peak.area - 300 * BELL_AREA) < 2 * peak.area_se


@pytest.mark.parametrize("family", ["poisson", "quasipoisson"])
def test_a_rare_event_is_no_peak(rng, family):
    fit = gam(rng.poisson(0.02 + 5 * bell((T - 150) / 12)), family=family)
    assert fit.peaks().location.tolist() == pytest.approx([150], abs=3)


def test_shuffled_uneven_rows_with_weights_gaps_and_a_slope(rng):
    t, x, w = rng.uniform(0, 300, 500), rng.normal(size=500), rng.uniform(0.3, 3, 500)
    y = np.where(np.abs(t - 145) < 20, np.nan, two_peaks(t) + 4 * x + rng.normal(0, w**-0.5))
    fit = gam(y, t, "y ~ x + s(t)", {"x": x}, weights=w)
    table, band = fit.peaks(), fit.baseline()
    assert_the_two_peaks(table)
    assert band.index.equals(fit.fittedvalues.index)
    assert band.estimate.to_numpy() == pytest.approx(4 * x[band.index], abs=0.5)


def test_descending_dates_give_lengths_in_days(rng):
    y, dates = two_peaks() + rng.normal(size=300), pd.date_range("2020", periods=300, freq="6h")
    plain, dated = gam(y).peaks(), gam(y[::-1], dates[::-1]).peaks()
    assert dated.start.tolist() == dates[plain.start.astype(int)].tolist()
    for name in ("width", "area", "area_se", "location_se"):
        assert dated[name].to_numpy() == pytest.approx(plain[name] / 4, rel=1e-4)


def test_a_peak_may_cross_the_seam_of_a_cycle(rng):
    y = 10 * bell(((T + 50) % 100 - 50) / 8) + rng.normal(size=300)
    (peak,) = gam(y, formula="y ~ s(t, period=100)").peaks().itertuples()
    assert peak.end < peak.start
    assert peak.area == pytest.approx(80 * BELL_AREA, abs=3 * peak.area_se)


def test_each_level_has_its_own_peaks_which_survive_saving(rng, tmp_path):
    y = np.r_[two_peaks(), 5 + 10 * bell((T - 150) / 6)] + rng.normal(size=600)
    fit = gam(y, np.tile(T, 2), "y ~ s(t, by=g)", {"g": np.repeat(["a", "b"], 300)})
    assert_the_two_peaks(fit.smooths["s(t):g[a]"].peaks())
    second = fit.smooths["s(t):g[b]"]
    assert second.peaks().location.tolist() == pytest.approx([150], abs=1)
    assert second.baseline().index.tolist() == list(range(300, 600))
    fit.save(tmp_path / "fit.wavestat")
    loaded = ws.load(tmp_path / "fit.wavestat").smooths[second.label]
    for copy in (loaded, pickle.loads(pickle.dumps(second))):
        pd.testing.assert_frame_equal(copy.peaks(), second.peaks())
        pd.testing.assert_frame_equal(copy.baseline(), second.baseline())
    figure = fit.plot_peaks()
    assert [[text.get_text() for text in ax.texts] for ax in figure.axes] == [["2", "1"], ["1"]]
    plt.close(figure)


def test_the_oldest_files_have_a_baseline():
    fit = ws.load(Path(__file__).parents[1] / "stored" / "format1" / "regression.wavestat")
    curve = next(iter(fit.smooths.values()))
    band = curve.baseline()
    assert list(curve.peaks())[:8] == COLUMNS
    assert abs(np.median(fit.fittedvalues[band.index] - band.estimate)) < fit.sigma


def test_what_has_no_peaks_says_so(rng):
    y = rng.normal(size=300)
    for levels in (0.5, [0.25, 0.75]):
        with pytest.raises(ws.InputError, match="without quantile="):
            gam(y, quantile=levels).peaks()
    with pytest.raises(ws.InputError, match="is a surface"):
        gam(y, T // 15, "y ~ s(t, u)", {"u": T % 15}).baseline()
    with pytest.raises(ws.InputError, match="dips must be"):
        gam(y).peaks(dips="yes")
    with pytest.raises(ws.InputError, match="alpha must"):
        gam(y).peaks(5)


def test_many_spectra_share_their_peaks(rng):
    amounts = np.array([[0, 1, 0], [1, 2, 0], [2, 0, 1], [1, 1, 0], [3, 1, 0]])
    shapes = 10 * bell((T - np.c_[[60, 150, 240]]) / 8)
    y = amounts @ shapes + np.c_[:5] * T / 100 + rng.normal(size=(5, 300))
    y[1, 100:110] = y[3, 140:160] = np.nan
    found = ws.peak_areas(pd.DataFrame(y, list("abcde"), T / 2).iloc[:, ::-1], progress=False)
    assert np.all(np.abs(found.peaks.location - [30, 75, 120]) < 3 * found.peaks.location_se)
    scores = (found.area - amounts * shapes.sum(axis=1) / 2) / found.se
    assert scores.isna().sum().sum() == scores.isna().loc["d", "peak_2"] == 1
    assert scores.abs().max().max() < 3
    assert found.se.max().max() < 6
    assert list(found.to_frame())[2:4] == ["peak_3", "peak_1_se"]


def test_a_peak_of_one_spectrum_is_not_lost_in_the_mean(rng):
    y = rng.normal(size=(20, 120))
    y[7] += 5 * bell((T[:120] - 60) / 4)
    assert ws.peak_areas(y.T, axis=0, progress=False).area.idxmax().tolist() == [7]


@pytest.mark.parametrize(
    ("y", "options", "words"),
    [
        (T, {}, "a spectrum in each row"),
        ([T, T], {"t": T[1:]}, "one place for each"),
        ([T, T], {"t": T // 2}, "repeated"),
        ([T, T * np.nan], {}, "spectrum 1 has 0"),
        ([T, -T], {"family": "poisson"}, "negative count"),
        ([T / 300], {"family": "binomial"}, "quasibinomial"),
        ([T, T], {"dim": "t"}, "DataArray"),
    ],
)
def test_bad_spectra_are_refused(y, options, words):
    with pytest.raises(ws.InputError, match=words):
        ws.peak_areas(y, **options)
