"""A seeded slice of `make calibration`, and the cells that were once far off."""

import importlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.signal import lfilter

import wavestat as ws
from wavestat.core.noise.correlated import _CORRELATIONS, _growths

BENCHMARKS = Path(__file__).parent.parent / "benchmarks"


@pytest.fixture
def calibration(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    return importlib.import_module("calibration")


def measured(calibration, label, condition, runs):
    for measure, (labels, _) in calibration.registered().items():
        if label in labels:
            return calibration.cells(measure, labels, condition, runs)
    raise KeyError(label)


def test_equal_curves_hold_for_subjects_seen_at_their_own_times(calibration):
    found = measured(calibration, "test of equal curves", "subjects", 12)
    assert found["test of equal curves"] <= 2 / 12


def test_intervals_hold_beside_a_small_noisy_group(calibration):
    found = measured(calibration, "two groups, t test", "unequal groups", 12)
    assert found["two groups, t test"] <= 2 / 12
    assert found["mean covers"] >= 0.88
    assert 0.92 <= found["prediction interval covers"] <= 0.98


def test_the_size_of_a_jump_allows_for_a_faint_trend(calibration):
    found = measured(calibration, "size of a jump covers", "clean", 12)
    assert found["size of a jump covers"] >= 10 / 12


def test_a_cell_is_a_share_or_a_refusal_or_a_dash(calibration):
    def refusing(condition, rng, runs):
        raise ws.InputError("No.")

    assert calibration.cells(refusing, ["a test"], "skew", 1) == {"a test": "refused"}
    texts = [calibration.text("a test", share) for share in (0.05, 0.2, "refused", None)]
    assert texts == ["5", "**20**", "refused", "-"]
    assert [calibration.text("it covers", share) for share in (0.95, 0.8)] == ["95", "**80**"]


def test_a_small_noisy_group_gets_about_welchs_error(rng):
    is_small = np.arange(400) < 60
    y, x = rng.normal(size=400) * np.where(is_small, 4, 1), rng.normal(size=400)
    fit = ws.gam("y ~ x + g", {"y": y + 3 * x, "x": x, "g": np.where(is_small, "b", "a")})
    welch = np.sqrt(sum(own.var(ddof=1) / len(own) for own in (y[is_small], y[~is_small])))
    assert fit.bse["g[T.b]"] == pytest.approx(welch, rel=0.15)
    assert fit.noise.params["variance_follows"] == "g[T.b]"


def test_a_slope_gets_the_sandwich_only_where_the_noise_is_uneven(rng):
    x, z, noise = rng.uniform(-1, 1, (3, 400))
    even, formula = pd.DataFrame({"x": x, "z": z, "y": 5 * z + noise}), "y ~ x + z"
    assert ws.gam(formula, even).bse.x == pytest.approx(smf.ols(formula, even).fit().bse.x)
    uneven = even.assign(y=5 * z + noise * (0.5 + np.abs(x)))
    peer = smf.ols(formula, uneven)
    assert ws.gam(formula, uneven).bse.x == pytest.approx(peer.fit(cov_type="HC2").bse.x, rel=0.02)
    assert ws.gam(formula, uneven, noise="white").bse.x == pytest.approx(peer.fit().bse.x)


def test_the_growth_of_differences_allows_for_a_spline(rng):
    from scipy.interpolate import make_smoothing_spline

    first, second = _growths(0)
    assert first[:41] == pytest.approx(1 + _CORRELATIONS[:41], rel=0.01)
    assert second[40] == pytest.approx(1.8 * (3 - 0.8**2) / 2.2, rel=0.01)
    t, taken = np.arange(8000.0), 0.25
    noise = lfilter([1], [1, -0.8], rng.normal(size=len(t)))
    left = noise - make_smoothing_spline(t, noise, lam=(np.pi * taken) ** -4)(t)
    seen = np.var(left[2:] - left[:-2]) / np.var(np.diff(left))
    assert seen == pytest.approx(_growths(taken)[0][40], rel=0.04)
