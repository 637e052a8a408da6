"""Every report of one fit gives the same figures, over drawn models."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wavestat as ws

SMOOTHS = ["", " + s(t)", " + s(t, by=g)", " + s(t, df=3) + s(u)", " + te(t, u)", " + u:s(t)"]
RANDOM = ["", " + (1 | id)", " + (x | id)"]
FAMILIES = ["gaussian", "poisson", "gaussian", "binomial", "gamma"]


def drawn(seed):
    """The lists have lengths that make the seeds run through many of their pairings."""
    rng, n = np.random.default_rng(seed), 160
    data = pd.DataFrame(rng.uniform(size=(n, 3)), columns=["t", "u", "x"])
    data = data.assign(id=np.arange(n) % 16, g=rng.choice(["a", "b"], n), w=rng.uniform(1, 3, n))
    level, slope = rng.normal(0, 0.4, (2, 16))[:, data.id]
    eta = level + (0.4 + slope) * data.x + rng.uniform(0, 1) * np.sin(5 * data.t)
    family = FAMILIES[seed % 5]
    data["y"] = {
        "gaussian": eta + rng.integers(2) * 3 * (data.t > 0.5) + rng.normal(0, 0.3, n),
        "poisson": rng.poisson(data.w * np.exp(eta)),
        "binomial": rng.binomial(1, 1 / (1 + np.exp(-eta))),
        "gamma": rng.gamma(4, np.exp(eta)),
    }[family]
    given = {"gaussian": "weights", "gamma": "weights", "poisson": "exposure"}.get(family)
    options = {given: "w"} if given and rng.integers(2) else {}
    formula = "y ~ x" + SMOOTHS[seed % 6] + RANDOM[seed // 2 % 3 - seed // 6 % 3]
    return ws.gam(formula, data, family=family, progress=False, **options), data, options


@pytest.fixture(scope="module", params=range(15))
def model(request):
    return drawn(request.param)


def printed(fit, label):
    lines = str(fit.summary()).splitlines()
    return next(line for line in lines if line.startswith(f"{label} "))[len(label) :].split()


def shown(pvalue):
    return "<0.001" if pvalue < 0.001 else f"{pvalue:.3f}"


def test_a_contrast_of_one_unit_is_the_coefficient(model):
    fit, data, _ = model
    rows = data[:2]
    table = fit.contrast(rows.assign(x=rows.x + 1), rows, random=False)
    expected = [fit.params["x"], fit.bse["x"], *fit.conf_int().loc["x"], fit.pvalues["x"]]
    assert_allclose(table, [expected] * 2, rtol=1e-5, atol=1e-10)


def test_every_test_of_a_coefficient_agrees(model):
    fit = model[0]
    pvalues = fit.anova().pvalue["x"], fit.t_test("x").pvalue, fit.f_test("x").pvalue
    assert_allclose(np.hstack(pvalues), fit.pvalues["x"], rtol=1e-4, atol=1e-12)
    coef, se, _, pvalue, *limits = printed(fit, "x")
    expected = [fit.params["x"], fit.bse["x"], *fit.conf_int().loc["x"]]
    assert_allclose(np.array([coef, se, *limits], float), expected, rtol=6e-3)
    assert pvalue == shown(fit.pvalues["x"])


def test_every_report_of_a_smooth_agrees(model):
    fit, _, options = model
    table, text = fit.smooth_table(), fit.methods()
    assert list(table.index) == list(fit.smooths)
    for label, row in table.iterrows():
        basis, rule, _, edf, score, pvalue = printed(fit, label)
        assert (basis, rule, edf) == (row.wavelet, row.rule, f"{row.edf:.1f}")
        assert (score, pvalue) == (f"{row.statistic:.2f}", shown(row.pvalue))
        assert (fit.smooths[label].edf, fit.smooths[label].pvalue) == (row.edf, row.pvalue)
        assert fit.anova().pvalue.get(label, row.pvalue) == pytest.approx(row.pvalue)
        said = "< 0.001" if row.pvalue < 0.001 else f"= {pvalue}"
        assert f"{label} (edf {edf}, p {said})" in text
    assert ("weighted by w" in text) == ("weights" in options)
    assert ("exposure was w" in text) == ("exposure" in options)
    assert not re.search(r"\. [a-z]", text.split("\n")[0])


def test_an_unseen_subjects_slope_is_less_sure_than_the_populations():
    fit, data, _ = drawn(4)
    rows = data[:1].assign(id=99)
    own = fit.contrast(rows.assign(x=rows.x + 1), rows).se.item()
    assert own**2 == pytest.approx(fit.bse["x"] ** 2 + fit.variance_components["id"].loc["x", "x"])


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ x", {"weights": "1 / w"}, "weighted by 1 / w."),
        ("y ~ x", {"weights": "it's w"}, "weighted by it's w."),
        ("y ~ x", {"weights": np.ones(40)}, "weighted by known weights."),
        ("y ~ x", {"weights": "w", "quantile": [0.3, 0.7]}, "weighted by w."),
        ("y ~ x + offset(x / 2)", {"offset": "w"}, "included x / 2 and w as an offset"),
        ("y ~ x", {"family": "poisson", "exposure": np.ones(40)}, "logarithm of any exposure"),
        ("I(y / 20) ~ x", {"family": "binomial", "weights": "m"}, "the numbers of trials"),
    ],
)
def test_the_paragraph_names_what_the_formula_does_not(formula, options, words, rng):
    w = rng.uniform(1, 2, 40)
    data = {"x": rng.uniform(size=40), "y": rng.poisson(4, 40), "w": w, "it's w": w, "m": [20] * 40}
    assert words in ws.gam(formula, data, **options).methods()
