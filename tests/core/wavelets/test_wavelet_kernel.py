"""The wavelet-kernel estimator, against a convex solver and finite differences."""

import pickle

import numpy as np
import pytest
import pywt
from numpy.testing import assert_allclose

import wavestat as ws
from wavestat.core.options import resolve
from wavestat.core.points import Points
from wavestat.core.textbook.pipeline import smooth
from wavestat.core.wavelets import group_lasso

N = 30
RNG = np.random.default_rng(1)
T = np.r_[0.5 / N, np.sort(RNG.uniform(0.5 / N, 1 - 0.5 / N, N - 2)), 1 - 0.5 / N]
Y = np.sin(7 * T) + 2 * (T > 0.55) + RNG.normal(0, 0.2, N)
W = RNG.uniform(0.5, 2, N)
W /= np.median(W)


def levels(values, wavelet):
    """The details, from the coarsest."""
    found = []
    while len(values) > 1:
        values, details = pywt.dwt(values, wavelet, "periodization", axis=0)
        found.insert(0, details)
    return found


@pytest.mark.parametrize(
    ("boundary", "wavelet", "s", "length"),
    [("periodic", "db2", 0.5, None), ("reflect", "sym4", 1.0, 2), ("periodic", "haar", 0.0, 5)],
)
def test_it_minimises_the_penalised_sum_of_squares(boundary, wavelet, s, length, fit_curve):
    import cvxpy as cp

    rule = ws.rules.get("wavelet_kernel", s=s, length=length)
    fit = fit_curve(Y, T, W, rule=rule, threshold=0.03, boundary=boundary, wavelet=wavelet)
    evaluate = np.column_stack([np.interp(T, (np.arange(32) + 0.5) / 32, e) for e in np.eye(32)])
    copies = 2 if boundary == "reflect" else 1
    curve, size = cp.Variable(32 * copies), length or 3
    blocks = [
        (0.03 * 2 ** (j * s), level[start : start + size])
        for j, level in enumerate(levels(np.eye(32 * copies), wavelet)[-5:])
        for start in range(0, len(level), size)
    ]
    penalty = sum(lam * np.sqrt(len(block)) * cp.norm(block @ curve) for lam, block in blocks)
    loss = sum(W @ (Y - evaluate @ half) ** 2 for half in (curve[:32], curve[::-1][:32])[:copies])
    cp.Problem(cp.Minimize(loss / 2 + penalty)).solve()
    assert_allclose(fit.fittedvalues, evaluate @ curve.value[:32], atol=5e-4)
    assert 5 < fit.edf < 25


def test_on_a_dyadic_grid_it_shrinks_each_block_by_its_length(rng):
    y = ws.signals.simulate("bumps", 256, seed=0).y.to_numpy()
    rule = ws.rules.get("wavelet_kernel", s=0, length=4)
    fit = ws.denoise(y, rule=rule, threshold=0.15, boundary="periodic", wavelet="db2")
    seen = levels(y.copy(), "db2")[-1].reshape(-1, 4)
    expected = seen * np.maximum(1 - 0.3 / np.linalg.norm(seen, axis=1, keepdims=True), 0)
    assert 0.1 < np.mean(expected == 0) < 0.9
    assert_allclose(levels(fit.copy(), "db2")[-1], expected.ravel(), atol=1e-4)


@pytest.mark.parametrize("boundary", ["periodic", "reflect"])
def test_edf_is_the_divergence(boundary, fit_curve, monkeypatch):
    options = {"rule": "wavelet_kernel", "threshold": 0.05, "boundary": boundary, "sigma": 0.2}
    fit = fit_curve(Y, T, W, **options)
    monkeypatch.setattr(group_lasso, "TOLERANCE", 1e-6)
    monkeypatch.setattr(group_lasso.GroupLasso, "divergence", lambda *_: 0.0)
    points, settings = Points(T, None, W), resolve(options)
    curves = np.array([smooth(Y + 1e-3 * e, points, settings).curve for e in np.eye(N)])
    base = smooth(Y, points, settings).curve
    assert fit.edf == pytest.approx(np.sum(np.diag(curves) - base) / 1e-3, rel=0.02)


@pytest.mark.parametrize("criterion", ["sure", "gcv"])
def test_lambda_has_the_least_criterion(criterion, fit_curve, rng):
    t, n = np.sort(rng.uniform(size=120)), 120
    options = {"rule": "wavelet_kernel", "sigma": 0.2, "wavelet": "db2", "boundary": "periodic"}
    fit = fit_curve(np.sin(6 * t) + rng.normal(0, 0.2, n), t, threshold=criterion, **options)
    table = fit.sure_table() if criterion == "sure" else fit.cv_table()
    rss = np.sum(fit.resid**2)
    expected = {"sure": (rss + 0.04 * (2 * fit.edf - n)) / n, "gcv": n * rss / (n - fit.edf) ** 2}
    assert table.criterion[table.chosen].item() == pytest.approx(expected[criterion])
    assert 0 < table.criterion.idxmin() == table.chosen.idxmax() < len(table) - 1
    assert_allclose(fit.threshold, table.threshold[table.chosen].item() * 2 ** (np.arange(7) / 2))


def test_it_follows_the_units_of_y_and_survives_a_pickle(fit_curve):
    rule = pickle.loads(pickle.dumps(ws.rules.get("wavelet_kernel", s=1)))
    plain, mapped = (fit_curve(y, T, rule=rule, boundary="periodic") for y in (Y, 7 - 50 * Y))
    assert_allclose(mapped.fittedvalues, 7 - 50 * plain.fittedvalues, atol=1e-6)
    assert "wavelet_kernel" in str(pickle.loads(pickle.dumps(plain)).summary())


@pytest.mark.parametrize(
    "options", [{"rule": "wavelet_kernel", "threshold": 0.1}, {"design": "kernel"}]
)
def test_a_solver_that_stops_short_says_so(options, fit_curve, monkeypatch):
    monkeypatch.setattr(group_lasso, "MOST_STEPS", 3)
    with pytest.warns(ws.WavestatWarning, match="did not converge in 3 steps"):
        fit_curve(Y, T, **{"rule": "soft"} | options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": "universal"}, "one lambda"),
        ({"threshold": [1, 2]}, "one lambda"),
        ({"by_level": True}, "one lambda"),
        ({"design": "bin"}, "does not take design="),
        ({"cdf": np.sqrt}, "does not take cdf="),
        ({"invariant": True}, "does not take invariant"),
        ({"wavelet": ["haar", "db2"]}, "list of wavelets"),
        ({"noise": "correlated"}, "does not take noise"),
    ],
)
def test_options_with_no_meaning_are_refused(options, message):
    with pytest.raises(ws.InputError, match=message):
        ws.denoise(Y, rule="wavelet_kernel", **options)


@pytest.mark.parametrize("params", [{"s": -1}, {"length": 0}])
def test_bad_parameters_are_refused(params):
    with pytest.raises(ws.InputError, match="must be"):
        ws.rules.get("wavelet_kernel", **params)
