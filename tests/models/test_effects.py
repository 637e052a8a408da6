import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wavestat as ws

N = 240
T = np.arange(N)
CURVE = np.sin(T / 25) + 1.5 * (T > 190)
COVARIATES = {
    "step": 1.0 * (T >= 110),
    "window": 1.0 * ((T >= 60) & (T < 75)),
    "ramp": np.maximum(T - 120, 0) / 60,
    "harmonic": np.sin(2 * np.pi * T / 12),
}


@pytest.mark.parametrize("name", COVARIATES)
def test_an_effect_beside_a_curve_gets_an_honest_interval(name, rng):
    x, model = COVARIATES[name], ws.PartialLinearWavelet("y ~ x + s(t)")
    noises = rng.normal(0, 0.3, (40, N))
    fits = [model.fit({"t": T, "x": x, "y": 2 * x + CURVE + e}, rule="hard") for e in noises]
    scores = [(fit.params.x - 2) / fit.bse.x for fit in fits]
    assert np.mean(np.abs(scores) < 2) >= 0.875
    assert name == "ramp" or np.median([fit.bse.x for fit in fits]) < 0.25


def test_the_curve_is_fitted_net_of_a_step(rng):
    x = COVARIATES["step"]
    fit = ws.gam("y ~ x + s(t)", {"t": T, "x": x, "y": 4 * x + CURVE + rng.normal(0, 0.2, N)})
    assert np.std(fit.predict(type="terms")["s(t)"] - CURVE) < 0.12


def test_the_nile_drops_by_the_difference_of_its_means():
    nile = ws.datasets.load("nile").assign(after=lambda rows: 1.0 * (rows.year >= 1899))
    fit = ws.gam("volume ~ after + s(year)", nile)
    assert fit.params.after == pytest.approx(
        nile.groupby("after").volume.mean().diff()[1], abs=fit.bse.after
    )
    assert fit.pvalues.after < 0.001


@pytest.mark.parametrize("term", ["t", "I(2 * t + x)"])
def test_only_the_term_that_is_not_identified_is_named(term, frame):
    with pytest.raises(ws.InputError, match="cannot be told apart from s\\(t\\)") as error:
        ws.gam(f"y ~ g + x + {term} + I(t > 0.3) + s(t)", frame)
    assert str(error.value).startswith(repr(term))
    assert "g[" not in str(error.value)


def test_a_level_with_one_row_is_fitted_as_by_least_squares(rng):
    import statsmodels.formula.api as smf

    data = pd.DataFrame({"t": T, "g": np.where(T == 0, "stray", rng.choice(["a", "b"], N))})
    data["y"] = T / 100 + rng.normal(size=N)
    fit, line = ws.gam("y ~ g + s(t, df=1)", data), smf.ols("y ~ g + t", data).fit()
    assert fit.params.iloc[2] == pytest.approx(line.params.iloc[2], abs=0.2 * line.bse.iloc[2])
    assert_allclose(fit.bse[1:], line.bse[1:3], rtol=0.25)


def test_a_covariate_that_shares_dense_spikes_widens_its_interval(rng):
    f = ws.signals.bumps(np.arange(1, 101) / 100)
    f, x = f / f.std(), rng.normal(size=(20, 100))
    frames = [
        {"t": range(100), "x": u + f / 2, "y": u + 1.5 * f + rng.normal(0, 0.25, 100)} for u in x
    ]
    limits = np.array([ws.gam("y ~ x + s(t)", d, rule="hard").conf_int().loc["x"] for d in frames])
    assert np.mean((limits[:, 0] < 1) & (limits[:, 1] > 1)) >= 0.8
