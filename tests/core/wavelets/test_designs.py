"""Each design's whole fit, against dense matrices built from its definition and PyWavelets."""

import numpy as np
import pytest
import pywt
from numpy.testing import assert_allclose
from scipy import stats

import wavestat as ws
from wavestat.core.options import resolve
from wavestat.core.points import Points
from wavestat.core.textbook.pipeline import smooth

N, SIZE, SIGMA = 26, 32, 0.1
RNG = np.random.default_rng(5)
# With these ends the grid's cells divide [0, 1].
T = np.r_[0.5 / N, np.sort(RNG.uniform(0.5 / N, 1 - 0.5 / N, N - 2)), 1 - 0.5 / N]
Y = np.sin(7 * T) + 2 * (T > 0.55) + RNG.normal(0, SIGMA, N)
Y -= Y.mean()
W = RNG.uniform(0.5, 2, N)
W /= np.median(W)
UNIVERSAL = SIGMA * np.sqrt(2 * np.log(SIZE))


def centres(size):
    return (np.arange(size) + 0.5) / size


def dwt_matrix(size, wavelet="db2", j0=2):
    depth = size.bit_length() - 1 - j0
    low, rows = np.eye(size), []
    for _ in range(depth):
        low, high = pywt.dwt(low, wavelet, "periodization", axis=0)
        rows.insert(0, high)
    return np.vstack([low, *rows])


def joining(source, target):
    return np.column_stack([np.interp(target, source, unit) for unit in np.eye(len(source))])


def soft(d, noise, lam=0.2):
    return np.sign(d) * np.maximum(np.abs(d) - lam * noise, 0)


def james_stein(d, noise):
    """Chicken's blocks, of 4 here, in which each coefficient counts over its own variance."""
    energy = ((d / (SIGMA * noise)) ** 2).reshape(-1, 4).sum(axis=1).repeat(4)
    return d * np.maximum(1 - 4.50524 * 4 / np.maximum(energy, 1e-300), 0)


def thresholded(onto, shrink, offset=0.0):
    dwt = dwt_matrix(len(onto))
    d, noise = dwt @ (onto @ Y + offset), np.sqrt(np.maximum((dwt @ onto) ** 2 @ (1 / W), 1e-6))
    return dwt.T @ np.r_[d[:4], shrink(d[4:], noise[4:])]


def fit(t=T, y=Y, **options):
    given = {"rule": "soft", "threshold": 0.2} if "rule" not in options else {}
    given |= {"wavelet": "db2", "boundary": "periodic", "j0": 2, "sigma": SIGMA} | options
    return smooth(y, Points(t, None, W), resolve(given)).curve


def cell_means(size):
    members = ((T * size).astype(int) == np.arange(size)[:, None]) * W
    filled = members.any(axis=1)
    return filled, members[filled] / members[filled].sum(axis=1, keepdims=True)


def binned():
    filled, means = cell_means(16)
    return joining(centres(16)[filled], centres(16)) @ means


def least_norm():
    filled, means = cell_means(SIZE)
    rough = np.vstack([np.diff(np.eye(SIZE), k, axis=0) for k in (1, 2)])
    onto = np.zeros((SIZE, N))
    onto[filled] = means
    onto[~filled] = np.linalg.lstsq(rough[:, ~filled], -rough[:, filled] @ means, rcond=None)[0]
    return onto


def mean_of_chords():
    x, weights = centres(SIZE * 2000), np.zeros((SIZE * 2000, N))
    weights[x <= T[0], 0] = weights[x > T[-1], -1] = 1
    for k in range(N - 1):
        here, chords = (T[k] < x) & (x <= T[k + 1]), 2 if 0 < k < N - 2 else 1
        for m in range(k - chords + 1, k + chords + 1):
            partner = T[2 * k - m + 1]
            weights[here, m] = (partner - x[here]) / (partner - T[m]) / chords
    return weights.reshape(SIZE, -1, N).mean(axis=1)


MAPS = {
    "interpolate": lambda: joining(T, centres(SIZE)),
    "bin": binned,
    "sobolev": least_norm,
    "polynomial": mean_of_chords,
}


@pytest.mark.parametrize("design", MAPS)
def test_a_linear_design_with_a_term_rule_and_a_block_rule(design):
    onto = MAPS[design]()
    back, tolerance = joining(centres(len(onto)), T), 1e-3 if design[0] in "sp" else 1e-10
    assert_allclose(fit(design=design), back @ thresholded(onto, soft), atol=tolerance)
    blocks = fit(design=design, rule=ws.rules.get("blockjs", length=4))
    assert_allclose(blocks, back @ thresholded(onto, james_stein), atol=tolerance)


def perona_malik(d, noise, lam=0.2):
    return d * (1 - 1 / (1 + 2 * (d / (lam * noise)) ** 2))


@pytest.mark.parametrize(
    ("options", "second", "universal"),
    [
        ({}, soft, [UNIVERSAL]),
        ({"rule": "perona_malik", "threshold": 0.2}, perona_malik, [np.sqrt(2) * UNIVERSAL]),
        ({"rule": ws.rules.get("blockjs", length=4)}, james_stein, []),
    ],
)
def test_one_step_fills_the_empty_cells_from_the_sobolev_fit(options, second, universal):
    filled, means = cell_means(SIZE)
    onto = np.zeros((SIZE, N))
    onto[filled] = means
    first = thresholded(least_norm(), lambda d, noise: second(d, noise, *universal))
    ours = fit(design="one_step", **options)
    expected = joining(centres(SIZE), T) @ thresholded(onto, second, first * ~filled)
    assert_allclose(ours, expected, atol=1e-3)


@pytest.mark.parametrize("wavelet", ["haar", "db3"])
def test_kernel_puts_the_residuals_of_a_group_lasso_back(wavelet):
    import cvxpy as cp

    back, curve = joining(centres(SIZE), T), cp.Variable(SIZE)
    blocks = dwt_matrix(SIZE, wavelet).reshape(8, 4, SIZE)[1:]
    costs = SIGMA * np.sqrt(W.sum() / SIZE) * (2 + np.sqrt(2 * np.log([1, 2, 2, 4, 4, 4, 4])))
    penalty = sum(cost * cp.norm(block @ curve) for cost, block in zip(costs, blocks, strict=True))
    cp.Problem(cp.Minimize(W @ (Y - back @ curve) ** 2 / 2 + penalty)).solve()
    onto = joining(T, centres(SIZE))
    expected = back @ (curve.value + onto @ (Y - back @ curve.value))
    ours = fit(design="kernel", wavelet=wavelet, threshold=0)
    assert_allclose(ours, expected, atol=1e-3)


@pytest.mark.parametrize("jitter", [0, 0.002])
def test_a_known_distribution_gives_each_point_an_equal_share_of_it(jitter):
    # At the quantiles of cdf(t) = t^2; stray points keep the places of their ranks.
    places = np.sqrt(np.linspace(T[0] ** 2, T[-1] ** 2, N))
    t = places + jitter * np.sin(np.pi * np.arange(N) * 8 / (N - 1))
    ranks = (centres(SIZE * 4000) ** 2 - T[0] ** 2) / (T[-1] ** 2 - T[0] ** 2) * (N - 1)
    owners = np.clip(np.round(ranks), 0, N - 1)[:, None] == np.arange(N)
    expected = joining(centres(SIZE), places) @ thresholded(
        owners.reshape(SIZE, -1, N).mean(axis=1), soft
    )
    assert_allclose(fit(t, design="warp", cdf=np.square), expected, atol=1e-3)


def test_warp_is_the_regular_fit_in_the_ranks(rng):
    t, y, dwt = np.sort(rng.exponential(size=32)), rng.normal(size=32).cumsum(), dwt_matrix(32)
    options = {"rule": "soft", "threshold": 0.2, "wavelet": "db2", "boundary": "periodic", "j0": 2}
    expected = dwt.T @ np.r_[dwt[:4] @ y, soft(dwt[4:] @ y, 1)]
    assert_allclose(smooth(y, Points(t), resolve(options | {"design": "warp"})).curve, expected)


@pytest.mark.parametrize(
    "options", [{"rule": "soft", "design": "one_step"}, {"rule": "wavelet_kernel"}], ids=str
)
def test_penalized_slopes_refuse_what_is_no_linear_transform(options, frame):
    with pytest.raises(ws.InputError, match="slopes='refit'"):
        ws.PartialLinearWavelet("y ~ x + s(t)", frame).fit(slopes="penalized", **options)


def test_a_uniform_distribution_on_a_dyadic_sample_is_the_ranks(fit_curve, rng):
    t, y = np.sort(rng.uniform(size=64)), rng.normal(size=64).cumsum()
    known, ranks = (
        fit_curve(y, t, rule="soft", boundary="periodic", cdf=cdf)
        for cdf in (stats.uniform(), None)
    )
    assert_allclose(known.fittedvalues, ranks.fittedvalues, atol=1e-8)


def test_a_known_distribution_serves_many_curves_at_once(rng):
    curves, options = rng.normal(size=(2, 50)).cumsum(axis=1), {"rule": "soft", "sigma": 1.0}
    law = stats.norm(25, 30)
    alone = smooth(curves[1], Points(np.arange(50.0)), resolve(options | {"cdf": law})).curve
    assert_allclose(ws.denoise(curves, cdf=law, **options)[1], alone)


def test_a_distribution_that_the_points_do_not_follow_warns(fit_curve, rng):
    with pytest.warns(ws.WavestatWarning, match="do not follow cdf="):
        fit_curve(rng.normal(size=300), rng.uniform(size=300), rule="soft", cdf=stats.beta(2, 5))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cdf": "beta"}, "distribution function of t"),
        ({"cdf": lambda t: 1 - t}, "must rise"),
        ({"cdf": lambda t: 2 * t}, "from 0 to 1"),
        ({"cdf": lambda t: 0.5}, "for each t"),
        ({"cdf": lambda t: np.sqrt(t - 0.5)}, "from 0 to 1"),
        ({"cdf": lambda t: 0 if t < 0 else t}, "np.vectorize"),
        ({"cdf": np.sqrt, "design": "bin"}, "for design='warp'"),
        ({"cdf": np.sqrt, "noise": "correlated", "sigma": None}, "independent noise"),
    ],
)
def test_a_distribution_that_cannot_be_used_is_refused(options, message):
    with pytest.raises(ws.InputError, match=message):
        fit(**options)


@pytest.mark.parametrize(
    "options",
    [
        {"rule": "soft", "design": "one_step"},
        {"rule": "blockhard", "cdf": stats.beta(2, 2)},
    ],
    ids=["one_step", "cdf"],
)
def test_edf_equals_the_covariance_of_fit_and_noise(options, rng):
    t = np.sort(rng.beta(2, 2, 100))
    truth, noise = 2.5 * ws.signals.heavisine(t), rng.normal(size=(40, 100))
    settings = resolve(options | {"sigma": 1.0, "wavelet": "db2", "boundary": "periodic"})
    pairs = [[smooth(truth + sign * e, Points(t), settings) for sign in (1, -1)] for e in noise]
    draws = [(up.curve - down.curve) @ e / 2 for (up, down), e in zip(pairs, noise, strict=True)]
    edf = np.mean([up.edf() for up, _ in pairs[:10]])
    assert edf == pytest.approx(np.mean(draws), abs=3 * np.std(draws) / np.sqrt(40))


def test_sigma_ignores_the_cells_in_a_gap(rng):
    t = np.sort(np.r_[rng.uniform(0, 0.15, 1000), rng.uniform(0.85, 1, 1000)])
    options = resolve({"rule": "soft", "design": "interpolate"})
    found = [smooth(y, Points(t), options).sigma.value for y in rng.normal(size=(4, 2000))]
    assert np.mean(found) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("rule", ["bayes", "blockhard"])
@pytest.mark.parametrize("design", ["polynomial", "one_step", "warp"])
def test_a_fit_follows_the_units_of_t_and_y(design, rule):
    def curve(t, y):
        cdf = stats.uniform(t[0], np.ptp(t)) if design == "warp" else None
        options = {"rule": rule, "design": design, "cdf": cdf, "boundary": "hybrid"}
        return smooth(y, Points(t), resolve(options | {"wavelet": "db2"})).curve

    assert_allclose(curve(1e4 + 30 * T, 7 - 50 * Y), 7 - 50 * curve(T, Y), atol=1e-5)
