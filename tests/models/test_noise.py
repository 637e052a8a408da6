import numpy as np
import pytest
from scipy.signal import lfilter

import wavestat as ws

N = 1024
T = np.arange(N) / N
TRUTH = ws.signals.heavisine(T)
SPREAD = np.where(T < 0.5, 0.3, 0.9)


def autoregression(rng, correlation=0.8):
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.normal(size=N + 100))[100:]


NOISES = {
    "correlated": lambda rng: 0.6 * autoregression(rng),
    "heteroscedastic": lambda rng: SPREAD * rng.normal(size=N),
    "heavy": lambda rng: 0.3 * rng.standard_t(1.5, N),
}


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("options", [{}, {"rule": "blockjs"}], ids=str)
def test_the_right_noise_model_cuts_the_error(noise, options, fit_curve, rng):
    errors, covered = {"white": 0, noise: 0}, []
    for _ in range(4):
        y = TRUTH + NOISES[noise](rng)
        for name in errors:
            fit = fit_curve(y, noise=name, **options)
            errors[name] += np.mean((fit.fittedvalues - TRUTH) ** 2)
        table = fit.get_prediction().conf_int()
        covered.append(np.mean((table.lower < TRUTH) & (table.upper > TRUTH)))
    assert errors[noise] < (0.75 if options else 0.5) * errors["white"]
    assert np.mean(covered) > 0.87


@pytest.mark.parametrize("noise", NOISES)
def test_intervals_for_slopes_follow_the_noise(noise, rng):
    scores = []
    for _ in range(30):
        x = autoregression(rng, 0.7) * (SPREAD if noise == "heteroscedastic" else 1)
        data = {"t": T, "x": x, "y": x + TRUTH + NOISES[noise](rng)}
        fit = ws.PartialLinearWavelet("y ~ x + s(t)", data).fit(noise=noise, rule="garrote")
        scores.append((fit.params["x"] - 1) / fit.bse["x"])
        assert fit.bse["x"] < 0.1
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.29  # at which 95% intervals cover 87%


def test_the_variance_curve_is_exposed_and_widens_the_intervals(fit_curve, rng):
    fit = fit_curve(TRUTH + NOISES["heteroscedastic"](rng), noise="heteroscedastic")
    assert np.median(np.abs(fit.sigma_curve() / SPREAD - 1)) < 0.1
    table = fit.get_prediction().summary_frame()
    width = table.obs_ci_upper - table.obs_ci_lower
    assert width[T > 0.6].mean() / width[T < 0.4].mean() == pytest.approx(3, rel=0.2)


def test_correlated_noise_has_a_sigma_for_each_level(fit_curve, rng):
    y = autoregression(rng)
    table = fit_curve(y, noise="correlated", rule="hard").level_table().loc[6:]
    assert np.allclose(table.sigma, table.empirical_rms, rtol=0.2)
    assert table.sigma[6] > 4 * table.sigma[9]


def test_bin_medians_correct_for_skewness(fit_curve, rng):
    noise = rng.exponential(size=20_000) - np.log(2)
    assert abs(fit_curve(noise, noise="heavy", rule="hard").fittedvalues.mean()) < 0.02


@pytest.mark.parametrize(
    ("noise", "row"),
    [
        ("correlated", "autocorrelation"),
        ("heteroscedastic", "changing variance"),
        ("heavy", "heavy tails"),
    ],
)
def test_check_flags_the_fault_and_names_the_remedy(noise, row, fit_curve, rng):
    y = TRUTH + NOISES[noise](rng)
    table = fit_curve(y, noise="white").check()
    assert table.flagged[row]
    assert noise in table.remedy[row]
    assert not fit_curve(y, noise=noise).check().flagged[row]


def test_check_rarely_flags_white_noise(fit_curve):
    names = ws.signals.names() * 2
    tables = [
        fit_curve(ws.signals.simulate(name, N, 4, seed).y).check()
        for seed, name in enumerate(names)
    ]
    assert np.mean([table.flagged for table in tables]) < 0.1


def test_the_test_of_a_smooth_allows_for_correlation(fit_curve, rng):
    def pvalue(y):
        return fit_curve(y, noise="correlated", rule="hard").smooths["s(t)"].pvalue

    assert np.mean([pvalue(autoregression(rng)[:400]) < 0.05 for _ in range(100)]) <= 0.1
    assert pvalue(TRUTH + 0.6 * autoregression(rng)) < 0.01


def test_a_season_is_not_taken_for_correlated_noise():
    fit = ws.WaveletRegression("co2 ~ s(date)", ws.datasets.load("co2")).fit(noise="correlated")
    assert fit.sigma < 0.5


def test_rows_that_share_a_t_share_its_correlated_noise(fit_curve, rng):
    y = autoregression(rng, 0.6).repeat(4) + rng.normal(0, 0.5, 4 * N)
    assert fit_curve(y, T.repeat(4), noise="correlated").sigma == pytest.approx(y.std(), rel=0.15)


@pytest.mark.parametrize("noise", NOISES)
def test_flat_data_have_no_noise_to_model(noise, fit_curve, rng):
    step = 1.0 * (T > 0.51)
    assert np.allclose(fit_curve(step, noise=noise).fittedvalues, step)
    with pytest.warns(ws.WavestatWarning, match="rounded"):
        fit = fit_curve(np.round(np.sin(6 * T) + rng.normal(0, 0.15, N)), noise=noise)
    assert fit.sigma == pytest.approx(0.3, rel=0.2)


def test_a_series_that_is_mostly_zero_is_smoothed_where_it_is_not(fit_curve, rng):
    fit = fit_curve(np.where(T > 0.65, 3 + rng.normal(0, 0.5, N), 0))
    assert fit.sigma == pytest.approx(0.5, rel=0.2)
    assert np.std(fit.fittedvalues[T > 0.7]) < 0.1


@pytest.mark.parametrize("formula", ["y ~ s(year) + s(x)", "y ~ s(year)", "y ~ C(year)"])
def test_check_finds_long_tails_beside_a_variable_of_few_values(formula, rng):
    data = {
        "year": rng.integers(0, 6, 900),
        "x": rng.uniform(size=900),
        "y": rng.standard_t(2, 900),
    }
    assert ws.gam(formula, data, noise="white").check().flagged["heavy tails"]
