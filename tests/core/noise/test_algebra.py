import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import solve_toeplitz
from statsmodels.tsa.arima_process import arma_acf

from wavestat.core.covariates import Covariates, TermValues
from wavestat.core.detail.breaks import BreakModel
from wavestat.core.noise.autoregression import Autoregression, krige, lag_products
from wavestat.core.noise.model import Noise
from wavestat.core.noise.precision import Precision
from wavestat.core.noise.timeline import Timeline
from wavestat.core.points import Points
from wavestat.core.terms.between import interpolate

AR1, AR2 = Autoregression(np.array([0.7])), Autoregression(np.array([1.1, -0.5]))


def correlation(process, one, other):
    lags = arma_acf(np.r_[1, -process.coefs], [1], 400)
    return lags[np.abs(np.subtract.outer(one, other)).astype(int)]


def timeline(t, group=None):
    return Timeline.of(Covariates(np.empty((0, len(t))), [TermValues(t, group)]), "term 0", 0)


@pytest.mark.parametrize(
    ("process", "positions"),
    [(AR2, np.arange(30.0)), (AR1, np.array([0, 1, 2, 5, 6, 20, 21, 23.0]))],
)
def test_the_whitener_inverts_the_covariance(process, positions, rng):
    weights = rng.uniform(0.5, 3, len(positions))
    cov = correlation(process, positions, positions) / np.sqrt(np.outer(weights, weights))
    whiten = process.whitener(positions, weights)
    assert_allclose(whiten.precision(cov), np.eye(len(cov)), atol=1e-6)
    assert_allclose(whiten.matrix() @ cov, whiten(cov).T, atol=1e-12)
    assert_allclose(whiten.undo(whiten(weights)), weights)


def test_levinson_solves_yule_and_walker_and_finds_the_order():
    lags = correlation(AR2, 0, np.arange(9))
    assert_allclose(Autoregression.fit(lags, 500, 2.0).coefs, AR2.coefs, atol=1e-10)
    lags = np.array([1, 0.5, 0.4, 0.1])
    assert_allclose(Autoregression.fit(lags, 500, 0.0).coefs, solve_toeplitz(lags[:3], lags[1:]))


def test_holes_do_not_weaken_the_correlation(rng):
    noise = AR1.whitener(np.arange(6000.0), np.ones(6000)).undo(rng.normal(size=6000))
    seen = np.flatnonzero(rng.uniform(size=6000) > 0.25)
    products = lag_products(noise[seen], seen * 1.0, 4)
    assert products[1] / products[0] == pytest.approx(0.7, abs=0.06)


def test_kriging_from_the_nearest_equals_kriging_from_all(rng):
    positions, targets = np.delete(np.arange(60.0), [20, 21, 40]), np.array([20, 21, 40, 62.0])
    values, shared = rng.normal(size=57), correlation(AR2, targets, positions)
    shares = shared @ np.linalg.inv(correlation(AR2, positions, positions))
    mean, variance = krige(AR2.at, 2, positions, values, targets)
    assert_allclose(mean, shares @ values, atol=1e-6)
    assert_allclose(variance, 1 - (shares * shared).sum(axis=1), atol=1e-6)


def test_the_likelihood_of_shuffled_series_is_that_of_their_joint_normal(rng):
    order = rng.permutation(40)
    t, group = np.tile(np.arange(20.0), 2)[order], np.repeat([0, 1], 20)[order]
    weights, residuals = rng.uniform(0.5, 2, 40), rng.normal(size=40)
    cov = (
        correlation(AR2, t, t) * np.equal.outer(group, group) / np.sqrt(np.outer(weights, weights))
    )
    scale = residuals @ np.linalg.solve(cov, residuals) / 40
    found = Noise().log_likelihood(residuals, Precision(weights, timeline(t, group), AR2))
    assert found == pytest.approx(stats.multivariate_normal(cov=scale * cov).logpdf(residuals))


def test_rows_that_share_a_time_have_a_shared_part_and_their_own():
    t = np.arange(12.0).repeat(3)
    same = np.equal.outer(t, t) / 3
    cov = 2.2 * correlation(AR1, t, t) / 3 + 0.4 * (np.eye(36) - same)
    precision = Precision(np.ones(36), timeline(t), AR1, 2.2, 0.4)
    assert_allclose((precision.matrix.T @ precision.matrix) @ cov, np.eye(36), atol=1e-6)
    assert precision.log_determinant() == pytest.approx(-np.linalg.slogdet(cov)[1])


def test_every_break_has_its_own_product_under_correlated_noise(rng):
    t = np.sort(rng.uniform(size=25))
    noise = AR2.whitener(np.arange(25.0), rng.uniform(0.5, 2, 25))
    ramps = np.maximum(t - t[:, None], 0)
    expected = [np.sum(noise(rows) ** 2, axis=1) for rows in (np.triu(np.ones((25, 25))), ramps)]
    assert_allclose(BreakModel(t, t, noise, None)._own_products(), expected, atol=1e-9)


def test_months_are_a_lattice_and_random_times_are_not(rng):
    months = np.delete(np.arange("2020-01", "2023-01", dtype="M8[M]"), [7, 8]).astype("M8[D]")
    assert_allclose(Points(months.astype(float)).lattice, np.delete(np.arange(36), [7, 8]))
    assert Points(np.sort(rng.uniform(size=50))).lattice is None


def test_interpolation_is_exact_for_a_parabola_and_does_not_ring_at_a_jump():
    t, new = np.arange(12.0), np.linspace(1, 10, 37)
    assert_allclose(interpolate(t, t**2, new, False), new**2)
    assert_allclose(interpolate(t, 1.0 * (t > 5), new, False), np.interp(new, t, t > 5))
