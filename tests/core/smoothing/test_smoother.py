import numpy as np
import pytest
from numpy.testing import assert_allclose

import wavestat as ws
from wavestat.core.options import resolve
from wavestat.core.points import Points
from wavestat.core.textbook.pipeline import smooth

RULES = ws.rules.names()
DESIGNS = ["warp", "interpolate", "bin", "sobolev", "kernel"]


def one_jump(t):
    return np.sin(2 * np.pi * t) + (t > 0.6)


def run(y, t=None, weights=None, **options):
    t = np.arange(float(len(y))) if t is None else t
    return smooth(y, Points.of(t, weights), resolve(options))


@pytest.mark.parametrize("rule", [*RULES[:-1], ws.rules.get("blockjs", edge="truncated")])
def test_invariant_fit_is_the_mean_over_all_shifts(rule):
    y = ws.signals.simulate("blocks", 64, snr=4, seed=0).y.to_numpy()
    options = {"rule": rule, "boundary": "periodic", "j0": 2, "sigma": 0.4, "wavelet": "db2"}
    options |= {"threshold": 0.001} if rule == "linear" else {}
    shifts = [np.roll(run(np.roll(y, k), **options).curve, -k) for k in range(64)]
    assert_allclose(run(y, invariant=True, **options).curve, np.mean(shifts, axis=0), atol=1e-10)


@pytest.mark.parametrize("n", [99, 100, 149])
@pytest.mark.parametrize("rule", ["hard", "neighblock", "bayes"])
def test_invariant_fit_commutes_with_a_shift_at_any_length(n, rule):
    y = ws.signals.simulate("blocks", n, seed=0).y.to_numpy()
    options = {"rule": rule, "boundary": "periodic", "invariant": True, "sigma": 0.3}
    assert_allclose(
        run(np.roll(y, 13), **options).curve, np.roll(run(y, **options).curve, 13), atol=1e-8
    )


@pytest.mark.parametrize(
    "options",
    [
        {"rule": "soft"},
        {"rule": "hard", "threshold": 2.5},
        {"rule": "hard", "boundary": "periodic"},
        {"rule": "hard", "invariant": True},
        {"rule": "tukey"},
        {"rule": "linear", "threshold": 1e-6},
        {"rule": "neighblock"},
        {"rule": "blockjs", "invariant": True},
        {"rule": "garrote", "design": "interpolate"},
        {"rule": "soft", "design": "bin", "invariant": True},
        {"rule": "scad", "boundary": "hybrid"},
        {},
    ],
    ids=str,
)
def test_edf_equals_the_covariance_of_fit_and_noise(options, rng):
    t = np.sort(rng.uniform(size=300))
    truth = 2.5 * ws.signals.heavisine(t) + 6 * ws.signals.spikes(t)
    noise = rng.normal(size=(150 if options else 40, 300))
    fits = [run(truth + e, t, sigma=1.0, **options) for e in noise]
    curves = np.array([fit.curve for fit in fits])
    draws = ((curves - curves.mean(axis=0)) * noise).sum(axis=1) * len(fits) / (len(fits) - 1)
    error = 3 * draws.std() / np.sqrt(len(fits))
    assert np.mean([fit.edf() for fit in fits]) == pytest.approx(
        draws.mean(), abs=error + 0.05 * draws.mean()
    )


@pytest.mark.parametrize(
    "rule", ["soft", "scad", "perona_malik", "blockjs", "neighblock", "neighcoeff"]
)
def test_sure_is_unbiased_for_the_risk(rule, rng):
    truth, gaps = 3 * ws.signals.bumps(np.arange(128) / 128), []
    for _ in range(150):
        fit = run(truth + rng.normal(0, 0.5, 128), rule=rule, sigma=0.5, boundary="periodic")
        sure = (np.sum((fit.data - fit.curve) ** 2) + 0.25 * (2 * fit.edf() - 128)) / 128
        gaps.append(sure - np.mean((fit.curve - truth) ** 2))
    table = fit.sure()
    assert table["criterion"][table["chosen"]] == pytest.approx(sure)
    assert abs(np.mean(gaps)) < 3 * np.std(gaps) / np.sqrt(150) < 0.02


@pytest.mark.parametrize(
    ("rule", "n", "published"),
    [("soft", 128, 1.669), ("soft", 1024, 2.226), ("hard", 128, 2.913), ("hard", 1024, 3.497)],
)
def test_minimax_thresholds_match_the_published_ones(rule, n, published, fit_curve, rng):
    """Donoho and Johnstone (1994) for soft, Bruce and Gao (1996) for hard."""
    fit = fit_curve(rng.normal(size=n), rule=rule, threshold="minimax", sigma=1.0)
    assert fit.threshold == pytest.approx(published, abs=0.01)


ACCURACY_CASES = [
    *(
        {"rule": rule, "invariant": invariant}
        for rule in ["bayes", *RULES]
        for invariant in (True, False)
    ),
    *(
        {"rule": rule, "threshold": threshold, "by_level": by_level}
        for rule in ("soft", "garrote", "tukey")
        for threshold in ("universal", "minimax", "sure", "gcv", "cv", "fdr")
        for by_level in (True, False)
    ),
    *({"rule": "linear", "threshold": threshold} for threshold in ("gcv", "cv")),
    *({"rule": "hard", "threshold": threshold} for threshold in ("minimax", "cv", "fdr")),
    *(
        {"rule": rule, "design": design}
        for rule in ("soft", "blockjs", "bayes")
        for design in DESIGNS
    ),
    {"rule": "hard", "wavelet": ["haar", "sym8"]},
    {"rule": "blockjs", "noise": "heavy"},
    {"rule": "soft", "threshold": "cv", "design": "interpolate"},
]


@pytest.mark.parametrize("options", ACCURACY_CASES, ids=str)
def test_error_on_a_curve_with_one_jump(options, rng):
    t = np.sort(rng.uniform(size=1000)) if "design" in options else np.arange(1000) / 1000
    fit = run(one_jump(t) + rng.normal(0, 0.25, 1000), t, **options)
    assert np.mean((fit.at_rows(fit.curve, Points(t)) - one_jump(t)) ** 2) < 0.3 * 0.25**2


@pytest.mark.parametrize("rule", ["hard", "soft"])
def test_hybrid_boundary_beats_periodic_on_a_steep_trend(rule, rng):
    t = np.arange(512) / 512
    truth, errors = 10 * t + np.sin(4 * np.pi * t), {"hybrid": 0, "periodic": 0}
    for noise in rng.normal(0, 0.3, (10, 512)):
        for boundary in errors:
            errors[boundary] += np.sum(
                (run(truth + noise, rule=rule, boundary=boundary).curve - truth) ** 2
            )
    assert errors["hybrid"] < 0.7 * errors["periodic"]


@pytest.mark.parametrize("design", DESIGNS)
def test_each_design_fits_a_large_sample_with_a_gap(design, rng):
    t = np.sort(np.r_[rng.uniform(0, 0.2, 30_000), rng.uniform(0.5, 1, 70_000)])
    fit = run(one_jump(t) + rng.normal(0, 0.25, len(t)), t, rule="hard", design=design)
    assert np.mean((fit.curve - one_jump(t)) ** 2) < 0.05 * 0.25**2


@pytest.mark.parametrize(
    "options", [{}, {"rule": "soft"}, {"rule": "hard", "design": "bin"}], ids=str
)
def test_weight_two_is_a_repeated_row(options, rng):
    t, weights = np.arange(200) / 200, rng.integers(1, 4, 200)
    y = one_jump(t) + rng.normal(0, 0.2, 200)
    repeated = run(y.repeat(weights), t.repeat(weights), **options)
    assert_allclose(run(y, t, 1.0 * weights, **options).curve, repeated.curve, atol=1e-9)


@pytest.mark.parametrize("options", [{}, {"rule": "hard"}], ids=str)
def test_a_point_of_almost_no_weight_has_almost_no_say(options, rng):
    t, weights = np.arange(400) / 400, np.ones(400)
    y = one_jump(t) + rng.normal(0, 0.2, 400)
    clean = run(y, t, **options).curve
    y[100], weights[100] = 1e4, 1e-12
    assert np.abs(run(y, t, weights, **options).curve - clean).mean() < 0.02


@pytest.mark.parametrize("name", ws.signals.names())
def test_default_beats_invariant_hard_thresholding(name):
    data = [ws.signals.simulate(name, 1024, snr=4, seed=seed) for seed in range(3)]

    def error(**options):
        return sum(np.sum((run(d.y.to_numpy(), **options).curve - d.truth) ** 2) for d in data)

    assert error() < error(rule="hard", invariant=True)


@pytest.mark.parametrize("n", [3000, 10_000, 50_000, 150_000])
def test_default_on_long_series_is_accurate_and_counts_its_edf(n):
    blocks, doppler = (
        ws.signals.simulate(name, n, snr=3, seed=1) for name in ("blocks", "doppler")
    )
    for data, most in ((blocks, 60), (doppler, 250)):
        fit = run(data.y.to_numpy())
        error = np.sum((fit.curve - data.truth) ** 2) / fit.sigma.value**2
        assert error < most
        assert 0.25 * error < fit.edf() < most
        assert np.mean(np.abs(fit.curve - data.truth) < 1.96 * np.sqrt(fit.variance())) > 0.85


def test_blend_weights_minimise_the_criterion_on_the_simplex(rng):
    from scipy.optimize import minimize

    from wavestat.core.detail.blend import _least_on_simplex

    residuals, linear = rng.normal(size=(6, 12)), rng.uniform(0, 8, 6)
    gram = residuals @ residuals.T
    expected = minimize(
        lambda w: w @ gram @ w + 2 * linear @ w,
        np.full(6, 1 / 6),
        bounds=[(0, 1)] * 6,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-12,
    ).x
    assert_allclose(_least_on_simplex(gram[None], linear[None])[0], expected, atol=1e-5)


def test_empirical_bayes_recovers_the_posterior_mean_of_a_known_prior(rng):
    from wavestat.core.detail.mixture_prior import Levels

    z = rng.normal(size=200_000) * np.where(rng.uniform(size=200_000) < 0.2, np.sqrt(33), 1)
    x = np.array([1.0, 2.0, 3.0, 5.0, 10.0])
    odds = 0.25 / np.sqrt(33) * np.exp(x**2 / 2 * (1 - 1 / 33))
    size = np.array([len(x) + len(z)])
    gains = Levels.of(np.r_[x, z], size, size).shrunk(np.ones(size[0]))[: len(x)]
    assert_allclose(gains, odds / (1 + odds) * 32 / 33, atol=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rul": "soft"}, "Did you mean 'rule'"),
        ({"rule": "sotf"}, "Did you mean 'soft'"),
        ({"rule": abs}, "from_shrinkage"),
        ({"wavelet": "bior2.2"}, "biorthogonal"),
        ({"wavelet": "sym99"}, "Unknown wavelet"),
        ({"wavelet": []}, "from 1 to 8"),
        ({"threshold": "sure"}, "name a rule"),
        ({"rule": "hard", "threshold": "sure"}, "'cv'"),
        ({"rule": "hard", "threshold": "gcv"}, "continuous"),
        ({"rule": "linear", "threshold": "universal"}, "ridge"),
        ({"rule": "blockjs", "threshold": "fdr"}, "own constant"),
        ({"rule": "soft", "threshold": -1}, "zero or more"),
        ({"rule": "soft", "threshold": [1, 2]}, "one for each"),
        ({"rule": "soft", "threshold": 1, "by_level": True}, "not for numbers"),
        ({"rule": "soft", "fdr": 0.1}, "threshold='fdr'"),
        ({"rule": "soft", "threshold": "cv", "noise": "correlated"}, "Cross-validation"),
        ({"noise": "correlated", "design": "bin"}, "independent noise"),
        ({"noise": "heteroscedastic", "sigma": 1}, "weights="),
        ({"boundary": "zero"}, "reflect, periodic, hybrid"),
        ({"j0": 7}, "nothing to shrink"),
        ({"j0": 1.5}, "whole number"),
        ({"sigma": 0}, "positive"),
        ({"invariant": "yes"}, "True or False"),
        ({"by": "g"}, "in the formula"),
    ],
    ids=str,
)
def test_options_with_no_meaning_are_refused(options, message, rng):
    with pytest.raises(ws.InputError, match=message):
        run(rng.normal(size=100), **options)
