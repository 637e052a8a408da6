"""Each short cut is taken where it should be, and gives the curve of the long way round."""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline

import wavestat as ws
from wavestat.core import b_splines
from wavestat.core.linalg import cross_products
from wavestat.core.noise.autoregression import Autoregression
from wavestat.core.smoothing import default
from wavestat.core.terms import comparison, readings


def series(curve, n, seed=0):
    t = np.arange(n) / n
    return {"t": t, "y": 5 * curve(t) / curve(t).std() + np.random.default_rng(seed).normal(size=n)}


def counted_fit(data, monkeypatch):
    """The fit, and how many times over its rows were blended."""
    sizes, blend = [], default.fit_detail
    with monkeypatch.context() as patch:
        patch.setattr(
            default, "fit_detail", lambda y, *rest: sizes.append(y.size) or blend(y, *rest)
        )
        return ws.gam("y ~ s(t)", data), sum(sizes) / len(data["y"])


def take_no_short_cuts(monkeypatch):
    monkeypatch.setattr(readings._Step, "_evident", lambda self, k: 0.0)
    monkeypatch.setattr(readings, "_again", lambda curve, last: None)
    monkeypatch.setattr(comparison.Comparison, "is_open", lambda self, sigma: True)


@pytest.mark.parametrize(
    ("curve", "n", "most_blends"),
    [
        (lambda t: t, 300, 1),
        (ws.signals.blocks, 2048, 2.5),
        (ws.signals.doppler, 2048, 2.5),
        (ws.signals.bumps, 8192, 1.5),
    ],
)
def test_a_plain_verdict_costs_few_blends_and_moves_nothing(curve, n, most_blends, monkeypatch):
    data = series(curve, n)
    quick, blends = counted_fit(data, monkeypatch)
    take_no_short_cuts(monkeypatch)
    slow, all_blends = counted_fit(data, monkeypatch)
    assert blends <= most_blends < 4 < all_blends
    ours, theirs = quick.band(), slow.band()
    assert np.mean((ours.estimate - theirs.estimate) ** 2) < 0.2**2 * np.mean(theirs.se**2)
    assert ours.se.mean() == pytest.approx(theirs.se.mean(), rel=0.05)


def test_a_long_series_keeps_single_points_only_at_its_jumps(monkeypatch):
    data = series(ws.signals.blocks, 2**17)
    quick, blends = counted_fit(data, monkeypatch)
    monkeypatch.setattr(default, "quiet_starts", lambda series, unit: None)
    slow, all_blends = counted_fit(data, monkeypatch)
    assert blends < 0.25 < 1 <= all_blends
    gap = quick.fittedvalues - slow.fittedvalues
    assert np.mean(gap**2) < 0.2**2 * np.mean(slow.band().se ** 2)


def test_outliers_on_an_exact_line_get_the_full_hearing():
    t = np.sort(np.random.default_rng(1).uniform(size=60))
    y = t + 5 * np.isin(np.arange(60), [4, 31])
    assert ws.gam("y ~ s(t)", {"t": t, "y": y}).edf < 10


def test_a_small_jump_is_not_dismissed_beside_a_large_one():
    rng = np.random.default_rng(0)
    t, u = np.arange(600) / 600, rng.uniform(size=600).round(2)
    y = 20 * ws.signals.blocks(t) + 3 * (u > 0.5) + rng.normal(size=600)
    curve = ws.gam("y ~ s(t) + s(u)", {"t": t, "u": u, "y": y}).smooths["s(u)"]
    assert np.diff(curve.band([0.5, 0.51]).estimate)[0] > 2.5


def test_series_with_few_of_the_shared_times_have_no_false_correlation():
    rng, n = np.random.default_rng(0), 4000
    data = pd.DataFrame({"t": np.arange(n), "id": rng.integers(0, 40, n).astype(str)})
    white = data.assign(y=np.sin(data.t / 500) + rng.normal(size=n))
    assert ws.gam("y ~ s(t, by=id)", white).noise.kinds == ("white",)
    # Their lags are distances, since hardly any two rows of a series are one step apart.
    named = ws.gam("y ~ s(t, by=id)", white, noise="correlated").noise.params
    assert named["lag"] > 10


@pytest.mark.parametrize("is_slope", [False, True])
def test_b_splines_are_scipy_s(is_slope):
    rng = np.random.default_rng(0)
    t, coefs = np.r_[0, 1, rng.uniform(size=40_000)], rng.normal(size=10)
    expected = BSpline(np.arange(-3, 11) / 7, coefs, 3)(t, int(is_slope))
    first, pieces = b_splines.b_spline_pieces(t, 7, is_slope)
    summed = np.sum(pieces * coefs[first[:, None] + np.arange(4)], axis=1)
    np.testing.assert_allclose(summed, expected, atol=1e-12)
    np.testing.assert_allclose(b_splines.spline_at(t, coefs, is_slope), expected, atol=1e-12)


def test_products_by_stretches_are_those_of_the_whole():
    rng, n = np.random.default_rng(0), 40_000
    rows, process = rng.normal(size=(3, n)), Autoregression(np.array([0.5, 0.3]))
    whiten = process.whitener(np.arange(float(n)), rng.uniform(1, 2, n))
    white = whiten.matrix() @ rows.T
    products = cross_products(lambda part: rows[:, part], n, whiten)
    np.testing.assert_allclose(products, white.T @ white, rtol=1e-9)
