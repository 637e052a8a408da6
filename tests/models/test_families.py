import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats

import wavestat as ws

N = 800
T = np.arange(N) / N
CURVE = np.sin(7 * T) + (T > 0.6)


def test_poisson_with_an_offset_and_a_slope(rng):
    data = pd.DataFrame(
        {"t": T, "x": rng.normal(size=N) + CURVE, "exposure": rng.uniform(3, 20, N)}
    )
    mean = data.exposure * np.exp(0.3 * data.x + CURVE)
    data["y"] = rng.poisson(mean)
    fit = ws.PartialLinearWavelet(
        "y ~ x + s(t)", data, family="poisson", offset="log(exposure)"
    ).fit()
    known = sm.GLM(
        data.y, sm.add_constant(data.x), sm.families.Poisson(), offset=np.log(data.exposure) + CURVE
    ).fit()
    assert fit.params["x"] == pytest.approx(0.3, abs=3 * fit.bse["x"])
    assert known.bse["x"] < fit.bse["x"] < 2 * known.bse["x"]
    assert np.mean((fit.fittedvalues - mean) ** 2 / mean) < 0.06
    assert fit.dispersion == pytest.approx(1, abs=0.2)
    assert fit.llf == pytest.approx(stats.poisson.logpmf(data.y, fit.fittedvalues).sum())
    assert_allclose(fit.predict(data.assign(exposure=2 * data.exposure)), 2 * fit.fittedvalues)
    assert_allclose(np.exp(fit.predict(type="link")), fit.fittedvalues)
    table = fit.get_prediction().summary_frame()
    assert mean.between(table.mean_ci_lower, table.mean_ci_upper).mean() > 0.85
    assert 0.93 < data.y.between(table.obs_ci_lower, table.obs_ci_upper).mean() < 0.995
    (jump,) = fit.changepoints().itertuples()
    assert (jump.location, jump.size) == pytest.approx((0.6, 1), abs=3 * jump.se)
    same = ws.PartialLinearWavelet(
        "y ~ x + offset(log(exposure)) + s(t)", data, family=sm.families.Poisson()
    )
    assert_allclose(same.fit().fittedvalues, fit.fittedvalues)


def test_an_offset_array_must_be_given_again(rng):
    data, offset = {"t": T, "y": rng.poisson(5, N)}, rng.normal(0, 0.1, N)
    fit = ws.WaveletRegression("y ~ s(t)", data, family="poisson", offset=offset).fit()
    assert_allclose(fit.predict(data, offset=offset), fit.fittedvalues)
    with pytest.raises(ws.InputError, match="pass offset="):
        fit.predict(data)


def test_binomial_totals_three_ways(rng):
    totals, truth = rng.integers(1, 30, N), special.expit(2 * CURVE - 1)
    data = pd.DataFrame({"t": T, "n": totals, "hits": rng.binomial(totals, truth)})
    data["misses"] = data.n - data.hits
    fit = ws.WaveletRegression("I(hits / n) ~ s(t)", data, family="binomial", weights="n").fit()
    assert np.sqrt(np.mean((fit.fittedvalues - truth) ** 2)) < 0.025
    assert fit.llf == pytest.approx(stats.binom.logpmf(data.hits, totals, fit.fittedvalues).sum())
    for response in ("hits + misses", "cbind(hits, misses)"):
        other = ws.WaveletRegression(
            f"{response} ~ s(t)", data, family=sm.families.Binomial()
        ).fit()
        assert_allclose(other.fittedvalues, fit.fittedvalues)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_slopes_of_small_counts_are_honest(family, rng):
    scores = []
    for _ in range(50):
        x = rng.normal(size=N)
        eta = 0.7 * x + CURVE - 0.5
        y = rng.poisson(np.exp(eta)) if family == "poisson" else rng.binomial(1, special.expit(eta))
        model = ws.PartialLinearWavelet("y ~ x + s(t)", {"t": T, "x": x, "y": y}, family=family)
        fit = model.fit(rule="hard", invariant=True, wavelet="sym4")
        scores.append((fit.params["x"] - 0.7) / fit.bse["x"])
    assert abs(np.mean(scores)) < 0.75
    assert 0.6 < np.std(scores) < 1.4


@pytest.mark.parametrize("family", ["poisson", "binomial"])
@pytest.mark.parametrize(
    "truth",
    [np.where(T > 0.7, 0.9, 0.0), np.full(N, 0.02), np.zeros(N), np.where(T > 0.5, 1.0, 0.0)],
)
def test_long_runs_of_zeros_keep_the_mean_in_range(family, truth, fit_curve, rng):
    y = rng.poisson(truth) if family == "poisson" else rng.binomial(1, truth)
    fit = fit_curve(y, family=family)
    table = fit.get_prediction().summary_frame()
    assert np.isfinite(table).all().all()
    assert table.min().min() >= 0
    assert family == "poisson" or table.max().max() <= 1
    assert np.abs(fit.fittedvalues - truth).mean() < 0.01 + 0.15 * truth.mean()
    assert table.mean_ci_upper[truth < 0.1].median() < 0.15
    assert "nan" not in str(fit.summary()).lower()


def test_overdispersion_warns_and_sigma_allows_for_it(fit_curve, rng):
    mean = 10 * np.exp(CURVE)
    y = rng.negative_binomial(mean / 3, 0.25)
    with pytest.warns(ws.WavestatWarning, match="overdispersed"):
        plain = fit_curve(y, family="poisson", noise="white")
    assert plain.dispersion == pytest.approx(4, rel=0.25)
    assert plain.check().flagged["overdispersion"]
    assert fit_curve(y, family="poisson", sigma=2.0).edf < 0.2 * plain.edf


@pytest.mark.parametrize(
    ("value", "arguments", "message"),
    [
        (-1, {"family": "poisson"}, "'y' has a negative count, -1, in the row 3"),
        (0.5, {"family": "poisson"}, "'y' has a fractional count"),
        (2, {"family": "binomial"}, r"'y' has a proportion outside \[0, 1\]"),
        (-1, {"weights": "y"}, "'y' have a negative value"),
        (0, {"family": "gamma"}, "'y' has a value that is not positive, 0, in the row 3"),
        (-2, {"family": "quasipoisson"}, "'y' has a negative value, -2, in the row 3"),
        (1.5, {"family": "nb"}, "'y' has a fractional count, 1.5, in the row 3"),
        (0, {"family": "poison"}, "Did you mean 'poisson'"),
        (0, {"family": sm.families.Tweedie()}, "no tweedie family. The nearest is"),
    ],
)
def test_impossible_values_are_named(value, arguments, message):
    y = np.ones(20)
    y[3] = value
    with pytest.raises(ws.InputError, match=message):
        ws.WaveletRegression("y ~ s(t)", {"t": np.arange(20), "y": y}, **arguments)


@pytest.mark.parametrize(("family", "level", "slope"), [("poisson", -2, 1), ("binomial", 0, 3)])
def test_a_strong_covariate_with_rare_events_agrees_with_a_glm(family, level, slope, rng):
    x = rng.normal(size=N)
    eta = level + slope * x
    y = rng.poisson(np.exp(eta)) if family == "poisson" else rng.binomial(1, special.expit(eta))
    fit = ws.PartialLinearWavelet("y ~ x + s(t)", {"t": T, "x": x, "y": y}, family=family).fit()
    glm = sm.GLM(y, sm.add_constant(x), getattr(sm.families, family.title())()).fit()
    assert fit.params["x"] == pytest.approx(glm.params[1], abs=glm.bse[1])
    assert fit.fittedvalues.sum() == pytest.approx(y.sum(), rel=0.03)


@pytest.mark.parametrize(("family", "term"), [("poisson", "g"), ("binomial", "x")])
def test_separation_is_named(family, term, rng):
    data = {"t": T, "x": rng.normal(size=N), "g": rng.uniform(size=N) < 0.05}
    data["y"] = rng.poisson(3, N) * ~data["g"] if term == "g" else data["x"] > 0
    with pytest.raises(ws.InputError, match=f"'{term}.*separates"):
        ws.PartialLinearWavelet(f"y ~ {term} + s(t)", data, family=family).fit()


def test_a_flat_rate_with_very_unequal_exposures_is_not_significant(rng):
    exposure = np.where(T < 0.5, 1, 1000)
    model = ws.WaveletRegression("y ~ s(t)", family="poisson", offset=np.log(exposure))
    fits = [model.fit({"t": T, "y": y}, rule="hard") for y in rng.poisson(0.1 * exposure, (100, N))]
    assert np.mean([fit.smooths["s(t)"].pvalue < 0.05 for fit in fits]) <= 0.1
