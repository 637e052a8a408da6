"""Families, terms, weights, offsets, designs and awkward responses, drawn together."""

import os
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import wavestat as ws

# For a long run: WAVESTAT_DRAWS=3000 pytest tests/models/test_together.py
DRAWS = int(os.environ.get("WAVESTAT_DRAWS", "40"))
FAMILIES = ["gaussian", "poisson", "binomial", "nb", "gamma", "quasipoisson", "quasibinomial"]
SMOOTHS = [
    "s(t)",
    "s(t, by=g)",
    "g + s(t, by=g)",
    "s(t) + s(t, by=g)",
    "s(t) + s(u)",
    "s(t) + s(t, period=0.125)",
    "g + s(t, by=g) + s(u, by=g)",
    "s(t) + z:s(t)",
    "s(t, df=4)",
]
RANDOM = ["", "", "", " + (1 | id)", " + (t | id)", " + s(t, id, bs='fs')"]
DESIGNS = {
    "regular": lambda rng, n: np.arange(n) / n,
    "uniform": lambda rng, n: rng.uniform(size=n),
    "tied": lambda rng, n: rng.integers(17, size=n) / 17,
    "skewed": lambda rng, n: rng.uniform(size=n) ** 4,
    "gap": lambda rng, n: 0.3 * rng.uniform(size=n) + 0.7 * rng.integers(2, size=n),
}
AWKWARD = ["rare", "skewed", "huge", "empty level", "empty stretch", "outlier", "constant"]


def response(rng, family, eta, totals, awkward):
    eta = eta + {"rare": -4.5, "huge": 14}.get(awkward, 0)
    shape = 0.12 if awkward == "skewed" else 4
    if "binomial" in family:
        return rng.binomial(totals, expit(eta - 10 * (awkward == "huge"))) / totals
    if family == "gamma":
        return rng.gamma(shape, np.exp(eta) / shape) + 1e-300
    if family == "gaussian":
        return eta + (rng.lognormal(0, 2, len(eta)) if shape < 1 else rng.normal(0, 0.4, len(eta)))
    is_mixed = family != "poisson" or shape < 1
    return 1.0 * rng.poisson(
        np.exp(eta) * (rng.gamma(shape, 1 / shape, len(eta)) if is_mixed else 1)
    )


def draw(seed, is_awkward):
    rng = np.random.default_rng([seed, is_awkward])
    n = int(rng.choice([30, 80, 250] if is_awkward else [200, 400]))
    family, awkward = str(rng.choice(FAMILIES)), rng.choice(AWKWARD) if is_awkward else ""
    design = rng.choice(list(DESIGNS) if is_awkward else ["regular", "uniform", "tied"])
    data = pd.DataFrame({"t": DESIGNS[design](rng, n), "u": rng.uniform(size=n)})
    data = data.assign(x=rng.normal(size=n), z=rng.normal(rng.choice([0, 20]), 1, n))
    data = data.assign(id=rng.permutation(n) % 10, w=rng.integers(1, 6, n))
    data["g"] = np.where(data.id % 2, "a", "b")
    data["e"] = rng.lognormal(0, 3 if is_awkward and rng.uniform() < 0.5 else 0.3, n)
    random = str(rng.choice(RANDOM))
    formula = f"y ~ {rng.choice(['', 'x + '])}{rng.choice(SMOOTHS)}{random}"
    options = {"family": family} | ({"weights": "w"} if rng.uniform() < 0.4 else {})
    eta = np.sin(6 * data.t) + rng.integers(2) * (data.t > 0.6) + 0.3 * data.x * ("x" in formula)
    eta += 0.3 * rng.normal(size=10)[data.id] * bool(random)
    if rng.uniform() < 0.3:
        eta, options["offset"] = eta + np.log(data.e), "log(e)"
    y = response(rng, family, eta.to_numpy(), data.w.to_numpy() ** ("weights" in options), awkward)
    is_empty = {"empty level": data.g == "a", "empty stretch": data.t < 0.4}
    is_empty["constant"] = data.t > -1
    y = np.where(is_empty.get(awkward, False), 1e-6 * (family == "gamma"), y)
    if awkward == "outlier" and "binomial" not in family:
        y[rng.integers(n)] = 1000 * np.ceil(np.abs(y).max())
    return formula, data.assign(y=y), options


@pytest.mark.parametrize("seed", range(DRAWS))
def test_an_awkward_table_is_refused_or_gets_a_sound_fit(seed, tmp_path):
    formula, data, options = draw(seed, True)
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        try:
            fit = ws.gam(formula, data, progress=False, **options)
        except ws.InputError:
            assert all(w.category is ws.WavestatWarning for w in seen)
            return
        table, text = fit.get_prediction(data).summary_frame(), fit.summary()
        fit.save(file := tmp_path / "fit.wavestat")
    assert [str(w.message) for w in seen if w.category is not ws.WavestatWarning] == []
    assert np.isfinite(table[["mean", "mean_se"]]).all(axis=None)
    assert np.isfinite(fit.bse).all()
    assert " nan" not in str(text)
    np.testing.assert_allclose(ws.load(file).predict(data), fit.fittedvalues, atol=1e-9)
    if fit.converged:
        weights = data.w ** ("weights" in options)
        ours, theirs = (np.average(v, weights=weights) for v in (fit.fittedvalues, data.y))
        assert abs(ours - theirs) <= 4 * data.y.std() / len(data) ** 0.5 + abs(theirs) / 2 + 0.01


@pytest.mark.filterwarnings("ignore::wavestat.WavestatWarning")
@pytest.mark.parametrize("seed", range(DRAWS // 2))
def test_every_standard_error_is_sane_and_contrast_agrees(seed):
    formula, data, options = draw(seed, False)
    fit = ws.gam(formula, data, progress=False, **options)
    slope = fit.model.family.link.slope(fit.predict(type="link").to_numpy())
    errors = fit.get_prediction().se_mean / slope
    assert 0.01 < np.median(errors) < 1.5
    assert fit.bse.drop("Intercept").between(0.005, 2).all()
    assert fit.bse["Intercept"] < (30 if "z:" in formula else 2)
    one, other = data.iloc[:9], data.iloc[9:18]
    table = fit.contrast(one, other)
    gaps = fit.predict(one, type="link").to_numpy() - fit.predict(other, type="link").to_numpy()
    np.testing.assert_allclose(table.estimate, gaps, atol=1e-8)
    assert table.se[gaps != 0].between(1e-4, 10).all()
    assert fit.contrast(one, one).se.max() < 1e-5
    if formula.count("by=g") == 1:
        at = np.array([0.3, 0.5, 0.8])
        rows = data.iloc[[0] * 3].assign(t=at)
        table = fit.contrast(rows.assign(g="a"), rows.assign(g="b"), random=False)
        curves = fit.difference("a", "b", at)
        if "g + " in formula:  # each curve is then centred, and g has the gap in level
            np.testing.assert_allclose(table.estimate + fit.params["g[T.b]"], curves.estimate)
        else:
            np.testing.assert_allclose(table[["estimate", "se"]], curves[["estimate", "se"]], 1e-4)
