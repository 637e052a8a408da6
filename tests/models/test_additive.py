import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wavestat as ws


def two_smooths(rng, n=600):
    data = pd.DataFrame({"t": rng.uniform(size=n), "u": rng.uniform(size=n)})
    data["f"], data["g"] = ws.signals.heavisine(data.t) / 3, ws.signals.blocks(data.u) / 2
    data["x"] = rng.normal(size=n) + data.g
    return data.assign(y=data.f + data.g + rng.normal(0, 0.3, n))


def error(estimate, truth):
    return np.var(estimate - truth)


def test_additive_error_is_near_that_of_knowing_the_other_smooth(rng):
    additive = oracle = 0
    for _ in range(4):
        data = two_smooths(rng)
        terms = ws.WaveletRegression("y ~ s(t) + s(u)", data).fit().predict(type="terms")
        additive += error(terms["s(t)"], data.f) + error(terms["s(u)"], data.g)
        oracle += error(ws.WaveletRegression("I(y - g) ~ s(t)", data).fit().fittedvalues, data.f)
        oracle += error(ws.WaveletRegression("I(y - f) ~ s(u)", data).fit().fittedvalues, data.g)
    assert additive < 1.3 * oracle
    assert_allclose(terms.mean(), 0, atol=1e-10)


def test_slope_beside_two_smooths_is_unbiased_with_honest_errors(rng):
    model = ws.PartialLinearWavelet("I(y + x) ~ x + s(t) + s(u)")
    fits = [model.fit(two_smooths(rng)) for _ in range(16)]
    scores = [(fit.params["x"] - 1) / fit.bse["x"] for fit in fits]
    assert abs(np.mean(scores)) < 0.7
    assert 0.65 < np.std(scores) < 1.35
    with pytest.raises(ws.InputError, match=r"fit.smooths\[label\].coefs"):
        _ = fits[0].coefs


def test_concurvity_warns(rng):
    data = two_smooths(rng, 200)
    data["u"] = np.cos(7 * data.t) + rng.normal(0, 0.01, 200)
    with pytest.warns(ws.WavestatWarning) as caught:
        ws.WaveletRegression("y ~ s(t) + s(u)", data).fit(rule="soft")
    assert "concurvity" in str(caught[0].message)


def test_failure_to_converge_warns(rng, monkeypatch):
    monkeypatch.setattr("wavestat.core.additive.columns._MOST_STEPS", 1)
    with pytest.warns(ws.WavestatWarning, match="did not converge"):
        fit = ws.WaveletRegression("y ~ s(t) + s(u)", two_smooths(rng)).fit()
    assert not fit.converged


def groups(rng, effect, n=400):
    data = pd.DataFrame(
        {"t": rng.uniform(size=n), "g": rng.choice(["a", "b"], n), "x": rng.normal(size=n)}
    )
    data["extra"] = effect(data.t)
    data["y"] = 2 * np.sin(7 * data.t) + 2 * (data.t > 0.3) + (data.g == "b") * data.extra
    return data.assign(y=data.y + rng.normal(0, 0.3, n))


def test_by_fits_each_level_as_if_alone(rng):
    data = groups(rng, lambda t: 1 + (t > 0.7))
    fit = ws.WaveletRegression("y ~ s(t, by=g)", data).fit()
    assert list(fit.smooths) == ["s(t):g[a]", "s(t):g[b]"]
    named = ws.gam("y ~ s(t, by=g)", data, rule="soft")
    for _, rows in data.groupby("g"):
        assert_allclose(named.predict(rows), ws.gam("y ~ s(t)", rows, rule="soft").fittedvalues)
        # The default's plain splines are tuned in one system, so the levels are not quite apart.
        alone = ws.WaveletRegression("y ~ s(t)", rows).fit()
        assert_allclose(fit.predict(rows), alone.fittedvalues, atol=0.15 * alone.band().se.median())
    band = fit.difference("b", "a")
    truth = 1 + (band.index > 0.7)
    assert np.mean((band.lower < truth) & (truth < band.upper)) > 0.85
    assert band.se.median() < 0.15
    assert fit.equality_test().pvalue < 1e-6


def test_a_main_effect_takes_the_levels_means(rng):
    data = groups(rng, lambda t: 5.0)
    fit = ws.PartialLinearWavelet("y ~ g + x + s(t, by=g)", data).fit()
    assert_allclose(fit.predict(type="terms")["s(t):g"].groupby(data.g).mean(), 0, atol=1e-9)
    assert_allclose(fit.predict(data), fit.fittedvalues)
    assert fit.params["g[T.b]"] == pytest.approx(data.groupby("g").y.mean().diff()["b"], abs=0.02)
    assert fit.bse["g[T.b]"] == pytest.approx(0.3 * 2 / 20, rel=0.25)


@pytest.mark.parametrize(
    ("formula", "shift"), [("y ~ s(t, by=g)", 0.0), ("y ~ g + s(t, by=g)", 3.0)]
)
def test_the_equality_test_holds_its_level(formula, shift, rng):
    model = ws.PartialLinearWavelet(formula)
    fits = (
        model.fit(groups(rng, lambda t: shift), rule="hard", invariant=True) for _ in range(150)
    )
    assert 0.01 <= np.mean([fit.equality_test().pvalue < 0.05 for fit in fits]) <= 0.1


def test_a_level_with_too_few_rows_is_named(rng):
    data = groups(rng, lambda t: 0.0)
    data.loc[:2, "g"] = "rare"
    with pytest.raises(ws.InputError, match="level 'rare' of 'g' has 3"):
        ws.WaveletRegression("y ~ s(t, by=g)", data).fit()


def test_the_equality_test_allows_each_level_its_own_sigma(rng):
    t, pvalues = np.arange(400) / 400, []
    for g in rng.uniform(size=(60, 400)) < 0.2:
        data = {"t": t, "g": g, "y": np.sin(6 * t) + rng.normal(size=400) * np.where(g, 0.9, 0.3)}
        fit = ws.WaveletRegression("y ~ s(t, by=g)", data).fit(rule="hard")
        pvalues.append(fit.equality_test().pvalue)
    assert np.mean(np.less(pvalues, 0.05)) <= 0.12


def test_each_term_keeps_its_own_spikes(rng):
    t, u = rng.uniform(size=(2, 1000))
    f, g = 3 * ws.signals.doppler(t), 1.5 * ws.signals.bumps(u)
    data = {"t": t, "u": u, "y": f + g + rng.normal(0, 0.3, 1000)}
    terms = ws.WaveletRegression("y ~ s(t) + s(u)", data).fit().predict(type="terms")
    assert error(terms["s(t)"], f) + error(terms["s(u)"], g) < 0.6 * 0.3**2
