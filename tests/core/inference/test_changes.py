import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from scipy.special import expit

import wavestat as ws
from wavestat import signals


def grid(n):
    return (np.arange(n) + 0.5) / n


def noisy(truth, sd, seed=0):
    return truth + sd * np.random.default_rng(seed).normal(size=len(truth))


def fitted(y, t=None, formula="y ~ s(t)", **options):
    """With t left out, locations are indices."""
    data = pd.DataFrame({"t": np.arange(len(y)) if t is None else t, "y": y})
    return ws.gam(formula, data, progress=False, **options)


def jumps(y, t=None, **options):
    return fitted(y, t, **options).changepoints()


@pytest.mark.parametrize("options", [{}, {"rule": "soft"}], ids=str)
def test_the_nile_drops_once(options):
    nile = ws.datasets.load("nile")
    fit = ws.gam("volume ~ s(year)", nile, **options)
    (jump,) = fit.changepoints(kind="any").itertuples()
    assert (jump.location, jump.kind) == (1899, "jump")
    assert 1890 < jump.lower < 1899 < jump.upper < 1910
    assert abs(jump.size - (nile.volume[28:].mean() - nile.volume[:28].mean())) < jump.se
    none = fit.changepoints(1e-6)
    assert none.empty
    assert list(none) == ["location", "size", "se", "pvalue", "kind", "lower", "upper"]


def test_finds_every_jump_of_blocks():
    truth = signals.blocks(grid(2048))
    found = jumps(noisy(truth, truth.std() / 7))
    assert_array_equal(found.location, np.flatnonzero(np.diff(truth)) + 1)
    assert np.all(
        np.abs(found["size"] - np.diff(truth)[found.location.astype(int) - 1]) < 4 * found.se
    )


@pytest.mark.parametrize(
    "curve",
    [
        np.zeros_like,
        lambda t: np.sin(20 * t),
        lambda t: expit((t - 0.4) * t.size / 4),
        lambda t: np.exp(-0.5 * ((t - 0.5) * t.size / 2) ** 2),
        lambda t: 2 * np.sqrt(np.abs(t - 0.37)),
        lambda t: 1.0 * (np.arange(t.size) == 40),
    ],
    ids=["constant", "sine", "ramp", "peak", "cusp", "outlier"],
)
def test_smooth_curves_seldom_jump(curve):
    assert sum(len(jumps(noisy(curve(grid(100)), 0.05, seed))) > 0 for seed in range(5)) <= 1


def test_standard_errors_match_the_scatter_on_a_slope():
    t = grid(100)
    found = pd.concat([jumps(noisy(3 * t - (t > 0.6), 0.1, seed)) for seed in range(16)])
    errors = ((found["size"] + 1) / found.se)[found.location == 60]
    assert errors.size >= 15
    assert 0.7 < np.sqrt(np.mean(errors**2)) < 1.3


def test_a_jump_and_a_bend_agree_with_least_squares():
    t = np.arange(300.0)
    design = np.c_[np.ones(300), t, t >= 80, np.maximum(t - 200, 0)]
    y = noisy(design @ [0, 0.01, 2, -0.05], 0.2)
    fit = fitted(y)
    found = fit.changepoints(kind="any")
    assert found.kind.tolist() == ["jump", "bend"]
    assert np.all((found.lower <= [80, 200]) & (found.upper >= [80, 200]))
    assert np.all(found.upper - found.lower < [1, 15])
    design[:, 3] = np.maximum(t - found.location[1], 0)
    sizes, rss = np.linalg.lstsq(design, y)[:2]
    assert_allclose(found["size"], sizes[2:], rtol=0.03)
    se = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * rss / 296)
    assert_allclose(found.se[0], se[2], rtol=0.2)
    assert se[3] * 0.95 < found.se[1] < 2 * se[3]
    assert fit.changepoints().location.tolist() == [80]
    assert fit.changepoints(kind="bend").location.tolist() == [found.location[1]]


def test_dates_label_the_places_and_a_bend_is_per_day():
    days = pd.date_range("2020", periods=200, freq="2D", tz="UTC")
    fit = fitted(noisy(np.maximum(np.arange(200.0) - 120, 0), 1), days)
    (bend,) = fit.changepoints(kind="bend").itertuples()
    assert days[110] < bend.lower <= days[120] <= bend.upper < days[130]
    assert bend.size == pytest.approx(0.5, rel=0.05)


def test_units_change_nothing():
    t = np.sort(np.random.default_rng(1).random(300))
    y = noisy(signals.blip(t), 0.02, 2)
    plain, scaled = jumps(y, t), jumps(1e-4 - 1e-8 * y, 1.7e18 + 1e15 * t)
    assert plain.location.tolist() == [t[np.searchsorted(t, 0.8)]]
    assert_allclose((scaled.location - 1.7e18) / 1e15, plain.location)
    assert_allclose(scaled["size"], -1e-8 * plain["size"], rtol=1e-4)
    assert_allclose(scaled.se, 1e-8 * plain.se, rtol=1e-4)
    assert_allclose(np.log(scaled.pvalue), np.log(plain.pvalue), rtol=1e-4)


def test_a_change_across_a_long_gap_is_no_jump():
    t = np.arange(200)
    found = jumps(noisy(1.0 * (t >= 100) + (t >= 150), 0.05), t + 200 * (t >= 100))
    assert found.location.tolist() == [350]


@pytest.mark.parametrize("stray", [0.4, 3, -3])
def test_a_stray_sample_does_not_hide_a_jump(stray):
    (jump,) = jumps(noisy(np.r_[np.zeros(50), stray, np.ones(49)], 0.02)).itertuples()
    assert jump.location in (50, 51)
    assert jump.size == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("sd", [1e-2, 1e-5])
def test_faint_noise_does_not_hide_jumps_on_a_curve(sd):
    assert jumps(noisy(signals.heavisine(grid(200)), sd)).location.tolist() == [60, 144]


def test_the_noise_may_vary():
    t = grid(400)
    assert jumps(noisy(0.3 * (t > 0.25), np.where(t < 0.5, 0.02, 2.0))).location.tolist() == [100]


def test_correlated_noise_is_not_mistaken_for_jumps():
    white = np.random.default_rng(0).normal(size=(5, 200))
    noise = lfilter([0.6], [1, -0.8], white)[:, 50:]
    assert sum(len(jumps(row)) for row in noise) <= 1
    step = 10.0 * (grid(150) > 0.5)
    found = pd.concat(jumps(step + row) for row in noise).query("location == 75")
    assert len(found) >= 4
    assert found.se.mean() > 1.3 * jumps(step + white[0, 50:]).se[0]
    assert jumps(step + noise[0]).se[0] > 1.3 * jumps(step + white[0, 50:]).se[0]


@pytest.mark.parametrize(
    ("name", "count"),
    [("blocks", 11), ("heavisine", 2), ("blip", 1), ("angles", 0), ("spikes", 0), ("wave", 0)],
)
def test_noise_free_steps_are_found(name, count):
    y = getattr(signals, name)(grid(512))
    found = jumps(y)
    assert len(found) == count
    assert_allclose(found["size"], np.diff(y)[found.location.astype(int) - 1], rtol=0.05)


def test_noise_free_data_leave_no_doubt():
    found = jumps(1.0 * (np.arange(16) > 3))
    assert found[["location", "se", "pvalue"]].to_numpy().tolist() == [[4, 0, 0]]
    assert jumps(np.zeros(8)).empty
    assert fitted(grid(50) + (np.arange(50) == 20)).changepoints(kind="any").empty


def test_more_jumps_than_one_search_holds():
    found = jumps(noisy(np.arange(700) // 20 % 2, 0.1))
    assert_array_equal(found.location, np.arange(20, 700, 20))


@pytest.mark.parametrize("holes", [[], [17, 18, 140]], ids=["whole", "holes"])
def test_a_season_with_its_own_term_neither_jumps_nor_hides_a_jump(holes):
    t = np.delete(np.arange(200), holes)
    y = noisy(t / 20 + (t % 12 - 5.5) + 4.0 * (t >= 90), 0.5)
    trend = fitted(y, t, "y ~ s(t) + s(t, period=12)").smooths["s(t)"]
    (jump,) = trend.changepoints(kind="any").itertuples()
    assert (jump.location, jump.kind) == (90, "jump")
    assert jump.size == pytest.approx(4, abs=0.5)


@pytest.mark.parametrize("held", [7, 10, 20])
def test_a_square_wave_is_no_season_of_half_its_period(held):
    found = jumps(noisy(np.arange(12 * held) // held % 2, 0.02))
    assert_array_equal(found.location, np.arange(held, 12 * held, held))


def test_a_huge_step_leaves_no_echo_in_the_season():
    t = np.arange(72)
    for sd in (0.3, 0):
        found = jumps(noisy(3 * np.cos(t * np.pi / 6) + 200.0 * (t >= 40), sd))
        assert found.location.tolist() == [40]


def test_a_slight_bend_gets_no_credit_for_the_curve_around_it():
    t = grid(300)
    fit = fitted(noisy(4 * t**2 + 0.2 * np.abs(t - 0.5), 5e-4))
    assert fit.changepoints(kind="any").empty
    fit = fitted(noisy(4 * t**2 + np.abs(t - 0.5), 5e-4))
    assert fit.changepoints(kind="any").kind.tolist() == ["bend"]


def test_a_walk_with_momentum_keeps_its_one_jump():
    strides = lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=(6, 200)))
    walks = strides.cumsum(axis=1) + 15.0 * (np.arange(200) >= 120)
    found = [jumps(y).location for y in walks]
    assert all(places.isin([120, 121]).any() for places in found)
    assert sum(map(len, found)) <= len(found) + 1


def test_a_long_series_is_resolved_to_the_point():
    t = np.arange(30_000)
    truth = np.sin(t / 4000) + 2.0 * (t >= 7001) + 2.0 * ((t >= 20_011) & (t < 20_031))
    found = jumps(noisy(truth + 2 * expit((t - 14_000) / 4), 0.1))
    assert found.location.tolist() == [7001, 20_011, 20_031]


def test_a_cycle_may_jump_at_its_seam():
    t = np.arange(200)
    found = jumps(noisy(t / 100 + (t >= 75), 0.05), formula="y ~ s(t, period=200)")
    assert found.location.tolist() == [0, 75]
    assert_allclose(found["size"], [-3, 1], atol=0.1)


@pytest.mark.parametrize("family", ["poisson", "gamma", "binomial"])
def test_sizes_are_on_the_scale_of_the_link(family, rng):
    link = np.where(np.arange(600) < 250, -1.0, 2.0)
    y = {
        "poisson": rng.poisson(np.exp(link + 1)),
        "gamma": rng.gamma(5, np.exp(link) / 5),
        "binomial": rng.binomial(1, expit(link)),
    }[family]
    (jump,) = jumps(y, family=family).itertuples()
    assert jump.lower <= 250 <= jump.upper
    assert jump.size == pytest.approx(3, abs=3 * jump.se)
    assert jump.se < 0.6


def test_each_level_has_its_own_changes_and_the_plot_marks_them():
    t = np.tile(np.arange(120), 2)
    g = np.repeat(["a", "b"], 120)
    y = noisy(np.where(g == "a", t >= 40, np.abs(t - 80) / 20), 0.05)
    fit = ws.gam("y ~ s(t, by=g)", pd.DataFrame({"t": t, "g": g, "y": y}))
    a, b = (smooth.changepoints(kind="any") for smooth in fit.smooths.values())
    assert (a.kind.tolist(), b.kind.tolist()) == (["jump"], ["bend"])

    def marks(**options):
        lines = [line.get_xdata() for line in fit.plot(**options).axes[0].lines]
        return [x[0] for x in lines if len(x) == 2]

    assert marks() == []
    assert marks(changepoints=True) == [40]
    assert marks(changepoints="any") == [40, b.location[0]]


@pytest.mark.parametrize("bad", [{"alpha": 0}, {"alpha": np.nan}, {"kind": "step"}], ids=str)
def test_arguments_are_checked(bad):
    with pytest.raises(ws.InputError, match=next(iter(bad))):
        fitted(noisy(np.zeros(20), 1)).changepoints(**bad)
