"""The default changes little when the data do, and keeps the detail that held-out rows show."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_toeplitz
from scipy.signal import lfilter

import wavestat as ws
from wavestat.core.terms.judge import share_confirmed


def wander(rng, n, correlation=0.5):
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.normal(size=n + 50))[50:]


@pytest.mark.parametrize("n", [60, 250])
def test_one_more_row_hardly_moves_the_curve_or_its_band(n, fit_curve, rng):
    t, moves, widths = np.arange(n + 1.0), [], []
    for _ in range(8):
        y = np.sin(6 * t / n) + 0.5 * wander(rng, n + 1, 0.4)
        short, long = (fit_curve(y[:m], t[:m]).get_prediction({"t": t[:n]}) for m in (n, n + 1))
        moves.append(np.std(short.predicted_mean - long.predicted_mean) / short.se_mean.mean())
        widths.append(abs(np.log(short.se_mean.mean() / long.se_mean.mean())))
    assert np.median(moves) < 0.25
    assert np.median(widths) < 0.04


@pytest.mark.parametrize(
    ("constant", "tolerance"),
    [
        ("detail.fit._EVERY_SHIFT_UP_TO", 0.3),
        ("detail.fit._FULL_MIRROR_UP_TO", 0.6),
        ("detail.fit._ONE_BANK_UP_TO", 1e-6),
        ("detail.broken_spline._MOST_POINTS", 0.3),
        ("additive.slopes._EVERY_SHIFT_UP_TO", 0.3),
        ("terms.random_effect._FEW", 0.01),
    ],
)
def test_a_switch_on_size_changes_the_cost_and_not_the_answer(
    constant, tolerance, monkeypatch, rng
):
    """The tolerance is in standard errors, of the curve and of the slope."""
    t, x, g = np.arange(2000) / 2000, rng.normal(size=2000), rng.integers(20, size=2000)
    y = (
        ws.signals.heavisine(t)
        + 2 * np.exp(-((60 * (t - 0.5)) ** 2))
        + x
        + rng.normal(0, 0.5, 2000)
    )
    data, fits = {"t": t, "x": x, "g": g, "y": y + rng.normal(size=20)[g] / 4}, []
    for size in (0, 10**9):
        monkeypatch.setattr(f"wavestat.core.{constant}", size)
        fits.append(ws.gam("y ~ x + s(t) + (1 | g)", data))
    se = np.sqrt(np.mean(fits[1].get_prediction().se_mean ** 2))
    assert np.std(fits[0].fittedvalues - fits[1].fittedvalues) < tolerance * se
    assert abs(fits[0].params["x"] - fits[1].params["x"]) < tolerance * fits[1].bse["x"]


def test_one_row_is_not_joined_up_but_a_few_are_a_peak(fit_curve, rng):
    t, noise = np.arange(200.0), rng.normal(size=200)
    lone, peak = (fit_curve(noise + 12 * np.exp(-(((t - 90) / w) ** 2)), t) for w in (0.1, 3))
    assert lone.fittedvalues[90] < 2
    assert peak.fittedvalues[90] > 10


def test_the_share_is_half_the_z_of_the_held_out_gains(rng):
    gains = rng.normal(size=10_000)
    gains -= gains.mean()
    error = np.sqrt(np.sum(gains**2))
    shares = [share_confirmed(gains + z * error / 10_000, 0, 1) for z in (-1, 0.5, 1, 3)]
    assert_allclose(shares, [0, 0.25, 0.5, 1], atol=0.01)


def test_a_huge_jump_is_kept_whole(fit_curve, rng):
    t = np.arange(80.0)
    truth = np.sin(t / 8) + 200 * (t >= 40)
    assert np.abs(fit_curve(truth + rng.normal(0, 0.3, 80), t).fittedvalues - truth).max() < 1


def test_a_fall_in_small_counts_is_found_at_any_alpha(rng):
    y = rng.poisson(np.where(np.arange(112) < 40, 3.1, 0.9))
    fit = ws.gam("y ~ s(t)", {"t": np.arange(112), "y": y}, family="poisson")
    strict, loose = (fit.changepoints(alpha=alpha) for alpha in (0.05, 0.2))
    assert strict.lower.item() <= 40 <= strict.upper.item()
    assert strict.equals(loose[loose.pvalue <= 0.05].reset_index(drop=True))


def test_strong_correlation_is_yule_and_walkers(rng):
    y = lfilter([1], [1, -0.9, 0.4], rng.normal(size=3000))
    fit = ws.gam("y ~ s(t)", {"t": np.arange(3000), "y": y})
    products = [y[k:] @ y[: 3000 - k] for k in range(3)]
    assert_allclose(fit.noise.params["ar"], solve_toeplitz(products[:2], products[1:]), atol=0.01)


def test_correlation_follows_distance_within_subjects_at_their_own_times(rng):
    t = np.sort(rng.uniform(0, 20, (40, 15)))
    roots = np.linalg.cholesky(0.7 ** np.abs(t[:, :, None] - t[:, None]))
    y = (roots @ rng.normal(size=(40, 15, 1)))[..., 0] + rng.normal(size=(40, 1))
    data = {"t": t.ravel(), "y": y.ravel(), "id": np.repeat(np.arange(40), 15)}
    found = ws.gam("y ~ s(t) + (1 | id)", data).noise.params
    assert found["ar"][0] ** (1 / found["lag"]) == pytest.approx(0.7, abs=0.12)


def test_skewed_noise_leaves_the_mean_where_it_is(fit_curve, rng):
    y = rng.lognormal(0, 1.2, 1000)
    fit = fit_curve(y)
    assert fit.noise.params["skewed"]
    assert fit.fittedvalues.mean() == pytest.approx(y.mean(), rel=0.03)


def test_a_separated_response_gets_a_sane_curve():
    t = np.linspace(0, 1, 200)
    fit = ws.gam("y ~ s(t)", {"t": t, "y": 1 * (t > 0.5)}, family="binomial")
    assert np.abs(fit.fittedvalues - (t > 0.5))[np.abs(t - 0.5) > 0.05].max() < 0.05
    assert np.isfinite(fit.get_prediction().se_mean).all()
