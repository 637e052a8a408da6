"""The tests of a curve, on residuals about a constant, against exact laws and by simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import wavestat as ws
from wavestat.core.noise.precision import Precision
from wavestat.core.significance import curves
from wavestat.core.significance.hypotheses import Alternative, NullModel
from wavestat.core.significance.quadratic_forms import upper_tail


def pvalue(t, y):
    def mean(columns):
        return np.broadcast_to(columns.mean(axis=0), columns.shape), None

    null = NullModel(y - y.mean(), Precision(np.ones(len(y))), 1.0, mean)
    shapes = Alternative(t, np.zeros(len(t), int), None, False, False)
    return curves.absent_curves(null, shapes)[0].pvalue


@pytest.mark.parametrize(("count", "df"), [(1, 8), (3, 40), (12, 1e6)])
def test_equal_weights_give_the_f_distribution(count, df):
    levels = np.array([0.9, 0.5, 0.05, 1e-3, 1e-12])
    found = upper_tail(2 * count * stats.f.isf(levels, count, df), np.full((5, count), 2.0), df)
    assert_allclose(found, levels, rtol=0.25)
    assert found[2] == pytest.approx(0.05, rel=0.05)


def test_unequal_weights_agree_with_draws(rng):
    weights = np.arange(1.0, 9) ** -1.5
    draws = rng.chisquare(1, (200_000, 8)) @ weights / rng.chisquare(20, 200_000) * 20
    levels = np.array([0.3, 0.05, 0.01])
    found = upper_tail(np.quantile(draws, 1 - levels), np.tile(weights, (3, 1)), 20)
    assert_allclose(found, levels, rtol=0.08)


NOISES = {
    "normal": lambda rng, t: rng.normal(size=len(t)),
    "Cauchy": lambda rng, t: rng.standard_cauchy(len(t)),
    "skewed, spreading": lambda rng, t: (rng.exponential(size=len(t)) - 1) * (0.3 + 2 * t),
    "mostly zero": lambda rng, t: rng.lognormal(size=len(t)) * (rng.uniform(size=len(t)) < 0.1),
    "one wild value": lambda rng, t: rng.normal(size=len(t)) + 1e3 * (t == t.max()),
}


@pytest.mark.parametrize("noise", NOISES)
def test_a_constant_mean_is_seldom_rejected(noise, rng):
    pvalues = np.array([pvalue(t, NOISES[noise](rng, t)) for t in rng.uniform(size=(120, 300))])
    assert np.mean(pvalues < 0.05) <= 0.1
    assert pvalues.min() > 1e-4


def test_a_line_is_found_nearly_as_often_as_by_its_own_test(rng):
    t = np.linspace(0, 1, 80)
    draws = t + rng.normal(size=(100, 80))
    own = np.mean([stats.linregress(t, y).pvalue < 0.05 for y in draws])
    assert np.mean([pvalue(t, y) < 0.05 for y in draws]) > 0.85 * own


@pytest.mark.parametrize("shape", [lambda t: t, lambda t: 4 * (t - 0.5) ** 2])
def test_a_plain_shape_in_a_small_table_is_clear(shape, rng):
    t = np.linspace(0, 1, 15)
    assert pvalue(t, shape(t) + rng.normal(0, 0.1, 15)) < 0.005


def test_pooling_a_long_table_changes_little(rng, monkeypatch):
    t, z = rng.integers(0, 3000, 9000), rng.normal(size=9000)
    data = {"t": t, "z": z + t / 1500, "y": z + t / 1500 + t / 25000 + rng.normal(size=9000)}

    def score():
        return ws.gam("y ~ z + s(t, df=2)", data, noise="white").anova().statistic["s(t)"]

    pooled = score()
    monkeypatch.setattr(curves, "_CELLS", 10**6)
    assert 2 < pooled == pytest.approx(score(), abs=0.3)


def test_counts_with_a_longer_tail_than_their_familys(rng):
    draws = [
        {"x": rng.uniform(size=1000), "y": rng.poisson(rng.lognormal(1, 1, 1000))}
        for _ in range(15)
    ]
    fits = [ws.gam("y ~ s(x, df=3)", data, family="nb") for data in draws]
    assert sum(fit.anova().pvalue["s(x)"] < 0.05 for fit in fits) <= 2


def test_slow_noise_that_the_curve_has_followed_is_no_evidence(rng):
    draws = signal.lfilter([1], [1, -0.8], rng.normal(size=(15, 250)))[:, 50:]
    fits = [ws.gam("y ~ s(t)", {"t": np.arange(200), "y": y}, noise="correlated") for y in draws]
    assert sum(fit.anova().pvalue["s(t)"] < 0.05 for fit in fits) <= 2


def test_slopes_that_differ_between_subjects_are_no_common_curve(rng):
    subject, t = np.divmod(np.arange(300), 20)

    def found(slope):
        y = rng.normal(size=15)[subject] + rng.normal(slope, 0.2, 15)[subject] * (t - 9.5)
        data = {"id": subject, "t": t, "y": y + rng.normal(size=300)}
        return ws.gam("y ~ s(t, df=3) + (1 | id)", data, noise="white").anova().pvalue["s(t)"]

    assert sum(found(0) < 0.05 for _ in range(20)) <= 3
    assert found(0.3) < 0.01


@pytest.mark.parametrize("levels", [2, 30])
def test_levels_that_share_a_jump_are_equal_until_one_has_a_bump(levels, rng):
    n = 400 + 60 * levels
    data = pd.DataFrame({"t": rng.uniform(size=n), "g": np.arange(n) % levels})
    data["y"] = 5 * (data.t > 0.5) + rng.normal(size=n)
    own = data.t[data.g == 0].sort_values().index[20:30]

    def found(rows):
        return ws.gam("y ~ s(t, by=C(g), df=4)", rows, noise="white").equality_test().pvalue

    assert found(data) > 0.01
    assert found(data.assign(y=data.y + 6 * data.index.isin(own))) < 0.01


def test_the_order_of_rows_and_the_names_of_levels_do_not_matter(rng):
    data = pd.DataFrame({"t": rng.integers(0, 25, 200), "g": rng.choice(["a", "b"], 200)})
    data["y"] = rng.poisson(2 + data.t / 20)
    other = data.sort_values("y").replace({"g": {"a": "z"}})
    fits = [ws.gam("y ~ s(t, by=g, df=3)", rows, family="poisson") for rows in (data, other)]
    assert_allclose(*([f.anova().pvalue.item(), f.equality_test().pvalue] for f in fits), rtol=1e-3)


def test_one_wild_value_does_not_part_two_curves(rng):
    t = np.arange(200) / 200

    def found():
        data = {"t": t, "g": rng.uniform(size=200) < 0.3, "y": rng.normal(size=200)}
        data["y"][-1] += 1e3
        return ws.gam("y ~ s(t, by=g, df=4)", data, noise="white").equality_test().pvalue

    assert sum(found() < 0.05 for _ in range(12)) <= 2
