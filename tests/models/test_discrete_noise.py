"""Each part of the noise is earned, on tied and mostly-zero responses and within subjects too."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import wavestat as ws

RESPONSES = {
    "three values": lambda rng, n: rng.choice([0, 0.5, 1], n, p=[0.1, 0.25, 0.65]),
    "rare events": lambda rng, n: 1.0 * (rng.random(n) < 0.1),
    "half zeros": lambda rng, n: (rng.random(n) < 0.45) * rng.exponential(5, n),
    "mostly zeros": lambda rng, n: (rng.random(n) < 0.04) * rng.exponential(5, n),
}


@pytest.mark.filterwarnings("ignore:Most neighbouring values")
@pytest.mark.parametrize("formula", ["y ~ s(t)", "y ~ x + s(t)"])
@pytest.mark.parametrize("name", RESPONSES)
def test_independent_tied_values_get_their_mean_and_no_correlation(name, formula, rng):
    t, y = rng.integers(0, 1500, 900), RESPONSES[name](rng, 900)
    fit = ws.gam(formula, {"t": t, "x": rng.normal(size=900), "y": y})
    assert "correlated" not in fit.noise.kinds
    assert fit.sigma == pytest.approx(y.std(), rel=0.1)
    assert fit.fittedvalues.mean() == pytest.approx(y.mean(), abs=y.std() / 60)
    assert fit.edf < 10


def test_a_between_subject_effect_has_the_error_of_the_subjects_means(rng):
    ratios, visits = [], np.arange(15)
    for _ in range(4):
        level, slope = rng.normal(size=(2, 60, 1))
        y = level + 0.3 * slope * (visits - 7) + rng.normal(0, 1.3, (60, 15))
        data = pd.DataFrame({"id": np.arange(60).repeat(15), "t": np.tile(visits, 60)})
        fit = ws.gam("y ~ arm + s(t) + (1 | id)", data.assign(arm=data.id % 2, y=y.ravel()))
        ratios.append(fit.bse["arm"] / (y.mean(axis=1).std(ddof=1) * np.sqrt(4 / 60)))
        assert fit.sigma < 1.1 * y.std()
    assert np.mean(ratios) == pytest.approx(1, abs=0.2)


def test_noise_runs_within_the_levels_of_a_factor(rng):
    noise = lfilter([0.7], [1, -0.7], rng.normal(size=(16, 60)))[:, 20:]
    data = pd.DataFrame({"id": np.arange(16).repeat(40), "t": np.tile(np.arange(40), 16)})
    data["y"] = (noise + rng.normal(size=(16, 1))).ravel()
    fit = ws.gam("y ~ t + C(id)", data, noise="correlated", along="t")
    lags = np.abs(np.subtract.outer(*[np.arange(40)] * 2))
    design = np.column_stack([np.ones(40), np.arange(40)])
    exact = np.linalg.inv(16 * design.T @ np.linalg.solve(0.7**lags * 0.49 / 0.51, design))
    assert fit.bse["t"] == pytest.approx(np.sqrt(exact[1, 1]), rel=0.25)
    assert not fit.check(0.001).flagged.any()
    new = data[5:50:9].assign(t=lambda rows: rows.t + 0.5)
    expected = fit.predict(new, conditional=True)
    assert pickle.loads(pickle.dumps(fit)).predict(new, conditional=True).equals(expected)


def test_a_growing_spread_does_not_measure_a_diet_at_birth():
    chicks = ws.datasets.load("chicks")
    fit = ws.gam("weight ~ C(diet) + s(day) + (1 | chick)", chicks)
    means = chicks.groupby("chick").agg(diet=("diet", "first"), weight=("weight", "mean"))
    first, third = (own.weight for _, own in list(means.groupby("diet"))[::2])
    se = np.hypot(first.sem(), third.sem())
    assert fit.params.iloc[2] == pytest.approx(third.mean() - first.mean(), abs=se)
    assert fit.bse.iloc[2] == pytest.approx(se, rel=0.3)


def test_dry_spells_are_not_taken_for_quiet_noise(rng):
    rain = np.maximum(lfilter([0.9], [1, -0.45], rng.normal(size=800)), 0) ** 2
    fit = ws.gam("y ~ s(t)", {"t": np.arange(800), "y": rain})
    assert fit.edf < 40
    assert fit.sigma > 0.7 * rain.std()
