"""Spikes and narrow peaks are kept, or else listed as outliers; and odd designs get sane curves."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import find_peaks, lfilter

import wavestat as ws
from wavestat.core.noise.outliers import detached

T = np.arange(500) / 500
WAVE, ROWS = 2 * np.cos(5 * T), [40, 222, 391]


def spiked(height, rng, rows=ROWS):
    return WAVE + rng.normal(size=500) + height * np.isin(np.arange(500), rows)


def harm(fitted, data):
    return np.mean((fitted - data.truth) ** 2) / np.mean((data.y - data.truth) ** 2)


@pytest.mark.parametrize("height", [-20, 20, 1e4])
def test_under_white_noise_a_spike_of_one_row_is_curve(height, fit_curve, rng):
    fit = fit_curve(y := spiked(height, rng), noise="white")
    for curve in (fit.fittedvalues.to_numpy(), ws.denoise(y)):
        assert_allclose((curve - WAVE)[ROWS], height, rtol=0.2)
        assert np.median(np.abs(curve - WAVE)) < 0.25
    assert fit.sigma == pytest.approx(1, abs=0.1)
    assert fit.outliers().empty


@pytest.mark.parametrize("is_scattered", [False, True])
@pytest.mark.parametrize("formula", ["y ~ s(t)", "y ~ x + s(t)", "y ~ x + wave"])
@pytest.mark.parametrize(("height", "count"), [(40, 1), (-1e3, 2), (1e3, 3), (1e20, 1)])
def test_a_few_wild_values_are_listed_and_move_nothing(height, count, formula, is_scattered, rng):
    t = np.sort(rng.uniform(size=500)) if is_scattered else T
    data = pd.DataFrame({"t": t, "wave": 2 * np.cos(5 * t), "x": rng.normal(size=500)})
    data["y"] = data.wave + rng.normal(size=500) + height * data.index.isin(ROWS[:count])
    fit = ws.gam(formula, data.set_axis(data.index + 1000).sample(frac=1, random_state=0))
    listed = fit.outliers().sort_index()
    assert (listed.index - 1000).tolist() == ROWS[:count]
    assert_allclose(listed.distance, height, rtol=0.2)
    assert fit.sigma == pytest.approx(1, abs=0.12)
    assert np.abs(fit.fittedvalues.sort_index() - data.wave.to_numpy()).mean() < 0.2
    notes = " ".join(str(fit.summary()).split())
    assert f"Outliers: {count} pulled in" in notes
    assert ('noise="white"' in notes) == ("s(t)" in formula)


def test_the_plot_marks_outliers_that_would_change_the_picture(fit_curve, rng):
    ax = fit_curve(spiked(100, rng), T).plot().axes[0]
    (marks,) = (line for line in ax.lines if line.get_label() == "outliers, pulled in")
    assert_allclose(marks.get_xdata(), T[ROWS])
    assert_allclose(marks.get_ydata(), ax.get_ylim()[1])
    assert fit_curve(spiked(0, rng), T).plot().axes[0].get_legend() is None


def test_a_growing_spike_never_drags_the_rest_of_the_curve(fit_curve, rng):
    noise, away = spiked(0, rng), np.abs(np.arange(500) - 222) > 10
    fits = [fit_curve(noise + h * (np.arange(500) == 222)).fittedvalues for h in 2.0 ** np.r_[:8]]
    assert np.abs(np.diff(fits, axis=0))[:, away].max() < 0.2


def test_the_end_of_a_long_tail_is_not_wild(rng):
    draws = [rng.lognormal(0, 1.5, 500), rng.pareto(1.5, 500), rng.normal(size=500)]
    found = [detached(rng.permutation(own)[:300]) for own in draws for _ in range(30)]
    assert np.mean([own is not None and own[1, -1] > 0.5 for own in found]) < 0.05


@pytest.mark.parametrize("name", ["bumps", "blocks", "doppler", "spikes"])
@pytest.mark.parametrize(("n", "snr"), [(64, 100), (128, 10), (128, 100), (256, 30)])
def test_a_short_clean_signal_is_no_worse_for_smoothing(name, n, snr):
    data = ws.signals.simulate(name, n, snr=snr, seed=2)
    assert harm(ws.denoise(data.y), data) < 1.2
    assert harm(ws.gam("y ~ s(t)", data).fittedvalues, data) < 1.2


@pytest.mark.parametrize("step", [1, 8])
def test_every_beat_of_the_ecg_is_kept(step, fit_curve):
    ecg = ws.datasets.load("ecg").ecg.to_numpy()[::step]
    beats = find_peaks(ecg, prominence=0.25 * np.ptp(ecg))[0]
    assert len(beats) >= 3
    for curve in (fit_curve(ecg).fittedvalues.to_numpy(), ws.denoise(ecg)):
        assert np.abs(curve - ecg)[beats].max() < 0.03 * np.ptp(ecg)


def test_one_sharp_curve_beside_others_is_kept(rng):
    data = ws.signals.simulate("bumps", 128, snr=30, seed=0).assign(u=rng.uniform(size=128))
    sd = np.std(data.y - data.truth)
    data = data.assign(x=rng.normal(size=128) * sd, g="peaks")
    other = data.assign(g="flat", y=data.y - data.truth, truth=0.0)
    both = pd.concat([data, other], ignore_index=True)
    assert harm(ws.gam("y ~ s(t, by=g)", both).fittedvalues, both) < 1
    assert harm(ws.gam("y ~ x + s(t) + s(u)", data).fittedvalues, data) < 2


@pytest.mark.parametrize("draw", ["lognormal", "rain", "walk"])
def test_ordinary_noise_is_not_read_as_a_sharp_curve(draw, fit_curve, rng):
    noises = {
        "lognormal": lambda: rng.lognormal(size=300),
        "rain": lambda: (rng.random(300) < 0.4) * rng.exponential(5, 300),
        "walk": lambda: lfilter([1], [1, -0.8], rng.normal(size=300)),
    }
    assert np.median([fit_curve(noises[draw]()).edf for _ in range(5)]) < 8


def test_denoise_takes_a_family(rng):
    mean = 2 + 200 * ws.signals.bumps(T) / ws.signals.bumps(T).max()
    counts = rng.poisson(mean, (2, 500))
    errors = [np.mean((own - mean) ** 2 / mean) for own in ws.denoise(counts, family="poisson")]
    assert max(errors) < 0.5
    with pytest.raises(ws.InputError, match="negative"):
        ws.denoise(counts - 1, family="poisson")


def test_an_exact_sum_gets_lines(rng):
    data = pd.DataFrame(rng.normal(50, 3, (400, 3)).round(), columns=[*"abc"])
    assert ws.gam("I(a / 3 + b) ~ s(a) + s(b) + s(c)", data).edf < 6


def test_a_line_over_many_decades_stays_a_line(rng):
    x = 10 ** rng.uniform(-1, 8, 600)
    fit = ws.gam("y ~ s(x)", {"x": x, "y": x * rng.normal(1, 0.03, 600)})
    assert fit.edf < 50
    assert_allclose(fit.predict({"x": [1e6, 1e7, 5e7]}), [1e6, 1e7, 5e7], rtol=0.05)


@pytest.mark.filterwarnings("ignore:.*outside")
def test_a_wide_gap_is_bridged_on_the_scale_of_the_data(rng):
    x = np.append(rng.lognormal(5, 1, 50), 1e6)
    y = rng.gamma(5, x / 5)
    band = ws.gam("y ~ s(x)", {"x": x, "y": y}, family="gamma").get_prediction({"x": [3e5, 6e5]})
    assert band.predicted_mean.between(y.min(), y.max()).all()
    assert band.conf_int().upper.max() < 1e4 * y.max()


def test_the_band_does_not_swell_between_visits_on_a_calm_stretch(rng):
    t = np.tile([0, 0.2, 0.5, 1, 2, 4, 6, 8, 12, 18, 24], 15) * rng.normal(1, 0.01, 165)
    y = 12 * (np.exp(-t / 10) - np.exp(-2 * t)) + rng.normal(size=165)
    se = ws.gam("y ~ s(t)", {"t": t, "y": y}).get_prediction({"t": [6, 7, 8]}).se_mean.to_numpy()
    assert se[1] < 2 * se[[0, 2]].mean()


@pytest.mark.parametrize("row", [0, 99])
def test_a_wild_value_at_an_end_is_an_outlier(row):
    nile = ws.datasets.load("nile").astype({"volume": float})
    clean = ws.gam("volume ~ s(year)", nile).fittedvalues[row]
    nile.loc[row, "volume"] = 9999
    fit = ws.gam("volume ~ s(year)", nile)
    assert list(fit.outliers().index) == [row]
    assert fit.fittedvalues[row] == pytest.approx(clean, abs=100)


def test_a_band_widens_in_a_gap_beside_detail(rng):
    t = np.r_[np.linspace(0, 1, 150), np.linspace(30, 31, 150)]
    y = np.sin(6 * t) + 2 * (t > 0.5) + rng.normal(0, 0.1, 300)
    se = ws.gam("y ~ s(t)", {"t": t, "y": y}).get_prediction({"t": [0.2, 15]}).se_mean
    assert se[1] > 10 * se[0]


@pytest.mark.parametrize(("name", "formula"), [("ecg", "ecg ~ s(t)"), ("economy", "gdp ~ s(date)")])
def test_a_curve_that_dwarfs_its_noise_is_significant(name, formula):
    assert ws.gam(formula, ws.datasets.load(name)).smooth_table().pvalue.item() < 1e-6
