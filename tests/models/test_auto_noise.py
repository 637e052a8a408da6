import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import wavestat as ws

N = 800
T = np.arange(N) / N
TRUTH = 1.3 * ws.signals.heavisine(T)
SPREAD = 0.3 + 1.4 * T**2


def autoregression(rng, correlation=0.7, n=N):
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.normal(size=n + 100))[100:]


NOISES = {
    "white": (lambda rng: rng.normal(size=N), {"white"}),
    "ar": (autoregression, {"correlated"}),
    "student": (lambda rng: rng.standard_t(2.5, N), {"heavy"}),
    "varying": (lambda rng: SPREAD * rng.normal(size=N), {"heteroscedastic"}),
    "varying ar": (lambda rng: SPREAD * autoregression(rng), {"correlated", "heteroscedastic"}),
    "varying student": (lambda rng: SPREAD * rng.standard_t(3, N), {"heavy", "heteroscedastic"}),
}


@pytest.mark.parametrize("name", NOISES)
def test_the_default_finds_the_noise_and_gains_by_it(name, fit_curve, rng):
    draw, kinds = NOISES[name]
    errors, covered = np.zeros(2), []
    for _ in range(3):
        y = TRUTH + draw(rng)
        fit, white = fit_curve(y), fit_curve(y, noise="white")
        assert set(fit.noise.kinds) == kinds
        assert white.noise.kinds == ("white",)
        errors += [np.mean((own.fittedvalues - TRUTH) ** 2) for own in (fit, white)]
        band = fit.get_prediction().conf_int()
        covered.append(np.mean((band.lower < TRUTH) & (band.upper > TRUTH)))
    # Told that the noise is white, the fit need not cross-validate, which is worth a little.
    assert errors[0] <= (1.05 if name == "white" else 0.5) * errors[1]
    assert np.mean(covered) > 0.87
    assert f"Noise: {str(fit.noise)[:8]}" in str(fit.summary())
    assert fit.check().pvalue.min() > 1e-3


def test_the_parameters_are_those_of_the_noise(fit_curve, rng):
    fit = fit_curve(TRUTH + autoregression(rng))
    assert fit.noise.params["ar"] == pytest.approx([0.7], abs=0.07)
    assert fit.sigma == pytest.approx(1, rel=0.15)
    assert 2 <= fit_curve(TRUTH + rng.standard_t(3, N)).noise.params["df"] <= 4
    fit = fit_curve(TRUTH + SPREAD * rng.normal(size=N))
    assert np.median(np.abs(fit.sigma_curve() / SPREAD - 1)) < 0.12


@pytest.mark.parametrize("name", ["bumps", "blocks", "doppler", "spikes"])
@pytest.mark.parametrize("n", [256, 1024])
def test_features_are_not_taken_for_noise(name, n, fit_curve):
    assert fit_curve(ws.signals.simulate(name, n, snr=6, seed=1).y).noise.kinds == ("white",)


def test_the_peaks_of_the_ecg_survive(fit_curve):
    ecg = ws.datasets.load("ecg").ecg
    assert np.abs(fit_curve(ecg).fittedvalues - ecg)[ecg > 100].max() < 0.03 * np.ptp(ecg)


def test_a_jump_stays_sharp_under_long_tails(fit_curve, rng):
    truth = 6.0 * (T > 0.5)
    fit = fit_curve(truth + rng.standard_t(2, N), noise="heavy")
    assert np.sum(np.abs(fit.fittedvalues - truth) > 1) <= 1


def test_a_skewed_response_keeps_its_mean_unless_the_user_asks_for_tails(fit_curve, rng):
    y = TRUTH + rng.lognormal(size=N) - np.exp(0.5)
    assert fit_curve(y).noise.params["skewed"]
    assert abs(fit_curve(y).resid.mean()) < 0.03
    assert fit_curve(y, noise="heavy").resid.mean() > 0.3


def test_named_rules_and_a_given_sigma_stay_white_and_a_list_combines(fit_curve, rng):
    y = TRUTH + autoregression(rng)
    assert (
        fit_curve(y, rule="soft").noise.kinds == fit_curve(y, sigma=1.0).noise.kinds == ("white",)
    )
    assert fit_curve(y, rule="soft", noise="auto").noise.kinds == ("correlated",)
    assert fit_curve(y, noise=["heavy", "correlated"]).noise.kinds == ("correlated", "heavy")
    with pytest.raises(ws.InputError, match="Did you mean 'correlated'"):
        fit_curve(y, noise="corelated")
    with pytest.raises(ws.InputError, match="stand alone"):
        fit_curve(y, noise=["auto", "heavy"])


def test_the_choice_follows_units_and_order_and_denoise_shares_it(fit_curve, rng):
    y, order = TRUTH + SPREAD * autoregression(rng), rng.permutation(N)
    fit, other = fit_curve(y), fit_curve(1e6 - 1e4 * y[order], 5 + 60.0 * order)
    assert_allclose((1e6 - other.fittedvalues) / 1e4, fit.fittedvalues[order], atol=1e-4)
    assert_allclose(ws.denoise(y, noise="auto"), fit.fittedvalues, atol=1e-9)


@pytest.mark.parametrize("name", ["u", "the mean"])
def test_the_variance_may_follow_another_variable_or_the_mean(name, rng):
    u, mean = rng.uniform(size=N), 3 + 2 * np.sin(9 * T)
    mean = mean + 4 * u
    sd = 0.1 + u**2 if name == "u" else 0.01 * mean**2
    fit = ws.gam("y ~ s(t) + s(u)", {"t": T, "u": u, "y": mean + sd * rng.normal(size=N)})
    assert fit.noise.params["variance_follows"] == name
    table = fit.get_prediction().summary_frame()
    assert np.median(np.abs((table.obs_ci_upper - table["mean"]) / 1.96 / sd - 1)) < 0.2


def test_aic_chooses_between_noises(fit_curve, rng):
    y = autoregression(rng)
    table = ws.compare(**{kind: fit_curve(y, noise=kind, df=5) for kind in ("white", "correlated")})
    # An AR(1) process gains -log(1 - rho^2) / 2 in each row.
    assert table.llf.diff().iloc[1] == pytest.approx(-N / 2 * np.log(0.51), rel=0.2)
    assert table.noise.tolist() == ["white", "correlated"]


def test_noise_runs_along_a_time_that_is_not_smoothed(rng):
    import statsmodels.api as sm

    data = pd.DataFrame({"time": np.arange(2000), "day": np.arange(2000) % 200})
    season = 5 * np.sin(2 * np.pi * data.day / 200)
    data["y"] = season + data.time / 1000 + autoregression(rng, n=2000)
    known = sm.GLSAR(data.y - season, sm.add_constant(data.time), 0.7).fit()
    fit = ws.gam("y ~ time + s(day, boundary='periodic')", data.sample(frac=1, random_state=0))
    assert fit.noise.params["along"] == "time"
    assert fit.bse.time == pytest.approx(known.bse.time, rel=0.25)
    assert ws.gam("y ~ s(day)", data, along="time").noise.params["along"] == "time"


def test_gaps_are_filled_as_by_the_true_autoregression(rng):
    noise, is_hidden = autoregression(rng, 0.85), np.arange(N) % 10 == 5
    data = pd.DataFrame({"t": T, "y": np.sin(5 * T) + noise})
    fit = ws.gam("y ~ s(t)", data[~is_hidden])
    best = 0.85 / (1 + 0.85**2) * (np.roll(noise, 1) + np.roll(noise, -1)) - noise
    table = fit.get_prediction(data[is_hidden], conditional=True).summary_frame()
    error = np.mean((table["mean"] - data.y[is_hidden]) ** 2)
    assert error < 1.15 * np.mean(best[is_hidden] ** 2) < 0.4 * fit.resid.var()
    assert np.mean(table.obs_ci_upper - table["mean"]) == pytest.approx(1.96 * error**0.5, rel=0.25)
    twin = pickle.loads(pickle.dumps(fit))
    assert_allclose(twin.predict(data[is_hidden], conditional=True), table["mean"])
    white = ws.gam("y ~ s(t)", data[~is_hidden], noise="white")
    assert white.predict(data, conditional=True).equals(white.predict(data))


def test_counts_use_their_dispersion_when_it_is_clear(fit_curve, rng):
    mean = 10 * np.exp(np.sin(7 * T) + (T > 0.6))
    y, fresh = rng.negative_binomial(mean / 3, 0.25, (2, N))
    fit = fit_curve(y, family="poisson")
    assert fit.scale == pytest.approx(4, rel=0.2)
    assert fit.edf < 25
    limits = fit.get_prediction().conf_int(obs=True)
    assert 0.93 < np.mean((limits.lower <= fresh) & (fresh <= limits.upper)) < 0.98
    assert fit_curve(rng.poisson(mean), family="poisson").scale == 1
