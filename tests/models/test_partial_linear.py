import numpy as np
import pandas as pd
import pytest
import pywt
from numpy.testing import assert_allclose

import wavestat as ws


def confounded(seed, n=512, curve=ws.signals.blocks):
    rng, t = np.random.default_rng(seed), np.arange(n) / n
    f = curve(t) / curve(t).std()
    x1, x2 = 0.5 * f + np.sin(2 * np.pi * t) + rng.normal(size=n), rng.binomial(1, 0.4, n)
    return pd.DataFrame(
        {"t": t, "x1": x1, "x2": x2, "y": x1 - 0.5 * x2 + f + rng.normal(0, 0.25, n)}
    )


def dwt(values):
    bands = pywt.wavedec(np.array(values, dtype=float), "sym8", "periodization", 4, axis=0)
    return np.concatenate(bands)


def covers(fit, name, truth):
    low, high = fit.conf_int().loc[name]
    return low <= truth <= high


@pytest.mark.parametrize("threshold", ["universal", 0.05, "sure"])
def test_penalized_fit_equals_a_convex_solver(threshold):
    import cvxpy as cp

    data = confounded(0, 256)
    fit = ws.PartialLinearWavelet("y ~ x1 + x2 + s(t)", data).fit(
        slopes="penalized", threshold=threshold, boundary="periodic", j0=4
    )
    lam = np.broadcast_to(fit.threshold, 4).repeat([16, 32, 64, 128])
    beta, theta, a = cp.Variable(2), cp.Variable(256), dwt(data[["x1", "x2"]])
    loss = cp.sum_squares(dwt(data.y) - a @ beta - theta) / 2 + lam @ cp.abs(theta[16:])
    cp.Problem(cp.Minimize(loss)).solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12)
    assert_allclose(fit.params[["x1", "x2"]], beta.value, rtol=0, atol=1e-6)
    assert_allclose(dwt(fit.fittedvalues), a @ beta.value + theta.value, rtol=0, atol=1e-5)


def test_sigma_is_the_mad_after_a_qr_step():
    data = confounded(1, 256)
    fit = ws.PartialLinearWavelet("y ~ x1 + x2 + s(t)", data).fit(
        slopes="penalized", boundary="periodic"
    )
    q = np.linalg.qr(dwt(data[["x1", "x2"]])[128:], mode="complete")[0]
    assert fit.sigma == pytest.approx(np.median(np.abs(q.T @ dwt(data.y)[128:])[2:]) / 0.6745)


@pytest.mark.parametrize("name", ws.rules.names())
def test_penalized_slopes_are_a_minimum_for_every_rule(name):
    data = confounded(2, 256)
    fit = ws.PartialLinearWavelet("y ~ x1 + x2 + s(t)", data).fit(
        slopes="penalized", rule=name, boundary="periodic", j0=4
    )
    assert_allclose(fit.params[["x1", "x2"]], [1, -0.5], atol=0.25)
    if name in ws.rules.names()[:10] and name != "linear":
        a, z, beta = dwt(data[["x1", "x2"]])[16:], dwt(data.y)[16:], fit.params.to_numpy()[1:]
        steps = np.r_[[[0, 0]], 1e-4 * np.eye(2), -1e-4 * np.eye(2)]
        losses = [
            ws.rules.get(name).rho(z - a @ (beta + step), fit.threshold).sum() for step in steps
        ]
        assert np.argmin(losses) == 0


@pytest.mark.parametrize("curve", [ws.signals.blocks, ws.signals.bumps])
def test_refit_intervals_cover_where_the_penalized_ones_do_not(curve):
    models = [
        ws.PartialLinearWavelet("y ~ x1 + x2 + s(t)", confounded(s, 1024, curve)) for s in range(60)
    ]
    assert np.mean([covers(model.fit(rule="hard"), "x1", 1) for model in models]) >= 0.88
    assert np.mean([covers(model.fit(slopes="penalized"), "x1", 1) for model in models[:20]]) < 0.5


@pytest.mark.parametrize("slopes", ["refit", "penalized"])
@pytest.mark.parametrize("design", ["regular", "tied", "weighted"])
def test_standard_errors_match_the_spread_of_the_estimates(slopes, design, rng):
    t = rng.uniform(size=300).round(2) if design == "tied" else np.arange(300) / 300
    x, weights = (
        rng.normal(size=300) + 1,
        rng.uniform(0.2, 5, 300) if design == "weighted" else None,
    )
    fits = [
        ws.PartialLinearWavelet(
            "y ~ x + s(t)",
            {
                "t": t,
                "x": x,
                "y": x + np.sin(5 * t) + e / np.sqrt(1 if weights is None else weights),
            },
            weights=weights,
        ).fit(slopes=slopes, rule="soft")
        for e in rng.normal(size=(100, 300))
    ]
    params, errors = (np.array([getattr(fit, name) for fit in fits]) for name in ("params", "bse"))
    assert_allclose(errors.mean(axis=0), params.std(axis=0), rtol=0.2)
    assert abs(params[:, 1].mean() - 1) < 0.35 * params[:, 1].std()


@pytest.mark.parametrize("slopes", ["refit", "penalized"])
@pytest.mark.parametrize("n", [64, 1000])
@pytest.mark.parametrize("term", ["t", "I(t**2)", "I(t > 0.5)", "np.sin(6.283 * t)", "I(x1 + t)"])
def test_a_covariate_that_the_smooth_can_imitate_is_named_or_has_a_wide_interval(term, n, slopes):
    model = ws.PartialLinearWavelet(f"y ~ x1 + x2 + {term} + s(t)", confounded(3, n))
    try:
        fit = model.fit(slopes=slopes)
    except ws.InputError as error:
        assert term[:3] in str(error)  # noqa: PT017
    else:
        assert covers(fit, fit.params.index[fit.params.index.str.startswith(term[:3])][0], 0)


def test_a_dummy_for_a_few_days_is_estimated():
    data = confounded(5, 1000, ws.signals.wave)
    data["event"] = data.index.isin([300, 620])
    data["y"] += 3 * data.event
    fit = ws.PartialLinearWavelet("y ~ x1 + x2 + event + s(t)", data).fit()
    assert fit.params["event[T.True]"] == pytest.approx(3, abs=0.6)
    assert fit.bse["event[T.True]"] == pytest.approx(0.25 / np.sqrt(2), rel=0.4)


def test_a_step_is_identified_by_rows_that_share_a_t(rng):
    t, treated = np.arange(200.0).repeat(2), np.tile([0, 1], 200)
    after = treated * (t > 100)
    y = 2 * after + 3 * (t > 100) + rng.normal(0, 0.3, 400)
    fit = ws.PartialLinearWavelet("y ~ after + s(t)", {"t": t, "y": y, "after": after}).fit()
    assert fit.params["after"] == pytest.approx(2, abs=0.12)


def test_noise_free_data_are_fitted_exactly(rng):
    t, x = np.arange(256.0), rng.normal(size=256)
    fit = ws.PartialLinearWavelet("y ~ x + s(t)", {"t": t, "x": x, "y": 2 * x + (t > 90)}).fit()
    assert_allclose(fit.resid, 0, atol=1e-8)
    assert fit.params["x"] == pytest.approx(2, rel=1e-5)


def test_hypothesis_tests_agree_with_the_table(frame):
    fit = ws.PartialLinearWavelet("y ~ x + g + s(t)", frame).fit()
    single = fit.t_test("g[T.c] = 0")
    assert single.pvalue == pytest.approx(fit.pvalues["g[T.c]"])
    assert_allclose(single.conf_int()[0], fit.conf_int().loc["g[T.c]"])
    assert fit.wald_test("g[T.c] = 0").statistic == pytest.approx(fit.tvalues["g[T.c]"] ** 2)
    gap, cov = fit.params.to_numpy()[1:3] - [-1, 0], fit.cov_params().to_numpy()[1:3, 1:3]
    joint = fit.wald_test("g[T.b] = -1, g[T.c] = 0", use_f=False)
    assert joint.statistic == pytest.approx(gap @ np.linalg.solve(cov, gap))
    with pytest.raises(ws.InputError, match="parameters are"):
        fit.t_test("z = 0")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x + I(2 * x) + s(t)", {}, r"'I\(2 \* x\)' is collinear with 'x'"),
        ("y ~ I(0 * x) + s(t)", {}, "constant"),
        ("y ~ x + s(t)", {"slopes": "huber"}, "refit, penalized"),
        ("y ~ x + s(t)", {"slopes": "penalized", "rule": "bayes"}, "rule='bayes'"),
        ("y ~ s(x) + s(t)", {"slopes": "penalized"}, "more than one curve"),
        ("y ~ s(x) + s(f)", {"noise": "correlated"}, "one variable only"),
    ],
)
def test_models_with_no_meaning_are_refused(formula, options, message, frame):
    with pytest.raises(ws.InputError, match=message):
        ws.PartialLinearWavelet(formula, frame).fit(**options)


@pytest.mark.filterwarnings("ignore:.*as if rounded")
@pytest.mark.parametrize(
    ("draw", "slope"),
    [
        (lambda rng, x: (1 + x) * rng.lognormal(-0.5, 1, len(x)), 1.0),
        (lambda rng, x: rng.binomial(1, 0.03 + 0.1 * x), 0.1),
        (lambda rng, x: rng.exponential(2, len(x)) * rng.binomial(1, 0.1 + 0.2 * x), 0.4),
    ],
    ids=["lognormal", "binary", "zero-inflated"],
)
def test_a_skewed_or_mostly_tied_response_gives_the_slope_of_its_mean(draw, slope, rng):
    fits = [
        ws.PartialLinearWavelet("y ~ x + s(t)", {"t": range(400), "x": x, "y": draw(rng, x)}).fit()
        for x in rng.binomial(1, 0.5, (16, 400))
    ]
    assert np.mean([fit.params["x"] for fit in fits]) == pytest.approx(slope, rel=0.2)
    assert np.mean([covers(fit, "x", slope) for fit in fits]) >= 0.8
    assert min(fit.sigma for fit in fits) > 0.1


def test_bike_slopes_do_not_hang_on_one_day():
    bikes, model = (
        ws.datasets.load("bikes"),
        ws.PartialLinearWavelet("log(bikers) ~ temp + hum + s(date)"),
    )
    fit = model.fit(bikes)
    for day in (0, 100, 200):
        assert (abs(model.fit(bikes.drop(day)).params - fit.params) < fit.bse).all()
