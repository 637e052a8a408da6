"""Smooth data, on which mgcv and lme4 are right. tests/reference/make_gam.R froze their output."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod import families
from statsmodels.genmod.families import links

import wavestat as ws

FOLDER = Path(__file__).parents[1] / "reference"
DATA, FITS = (pd.read_csv(FOLDER / f"gam_{name}.csv") for name in ("data", "fits"))
pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")

FAMILIES = {
    "gaussian": ("gaussian", lambda: "gaussian"),
    "gaussian log": ("positive", lambda: families.Gaussian(links.Log())),
    "poisson": ("poisson", lambda: "poisson"),
    "poisson sqrt": ("rooted", lambda: families.Poisson(links.Sqrt())),
    "poisson identity": ("rooted", lambda: families.Poisson(links.Identity())),
    "quasipoisson": ("spread", lambda: "quasipoisson"),
    "negative binomial": ("spread", lambda: "nb"),
    "gamma": ("gamma", lambda: "gamma"),
    "gamma inverse": ("inverted", families.Gamma),
    "binary logit": ("binary", lambda: "binomial"),
    "binary probit": ("binary", lambda: families.Binomial(links.Probit())),
    "binary cloglog": ("binary", lambda: families.Binomial(links.CLogLog())),
    "binary cauchit": ("binary", lambda: families.Binomial(links.Cauchy())),
    "binomial": ("share", lambda: "binomial"),
    "binomial log": ("rare", lambda: families.Binomial(links.Log())),
    "quasibinomial": ("loose", lambda: "quasibinomial"),
}
TERMS = {
    "intercept": ("intercept", 's(t) + s(g, bs="re")'),
    "varying": ("varying", "s(t) + s(t, by=z)"),
    "slope": ("slope", "(x | g)"),
    "uncorrelated": ("slope", "(x || g)"),
    "crossed": ("crossed", "(1 | g) + (1 | h)"),
    "nested": ("nested", "(1 | g/inner)"),
}


def variance(fit, name):
    group, _, column = name.replace("inner:g", "g:inner").replace("g.1", "g").partition(" ")
    found, column = fit.variance_components[group], column.strip("()")
    return found if np.ndim(found) == 0 else found.loc[column, column]


def assert_agrees(fit, case):
    assert fit.converged
    for what, theirs in FITS[FITS.case == case].groupby("what"):
        if what == "coef":
            names = theirs.name.str.strip("()")
            np.testing.assert_array_less(
                abs(fit.params[names].values - theirs.value), theirs.se / 2
            )
            np.testing.assert_allclose(fit.bse[names], theirs.se, rtol=0.2)
        elif what.startswith("s(t)"):
            band = fit.smooths["z:s(t)" if "z" in what else what].band(theirs.name.astype(float))
            assert np.sqrt(np.mean(((band.estimate.values - theirs.value) / theirs.se) ** 2)) < 1
            # The penalties differ in shape, and so do the edf.
            assert 0.65 < np.mean(band.se.values / theirs.se) < 1.35
        elif what == "variance":
            ours = [variance(fit, name) for name in theirs.name]
            np.testing.assert_allclose(ours, theirs.value, rtol=0.15)
        elif what == "effect":
            ours = pd.DataFrame(fit.random_effects["g"]).iloc[:, 0]
            np.testing.assert_allclose(ours, theirs.value, atol=0.15 * theirs.value.std())
        else:
            assert getattr(fit, what) == pytest.approx(theirs.value.item(), rel=0.05)


@pytest.mark.parametrize("case", FAMILIES)
def test_families_and_links(case):
    response, family = FAMILIES[case]
    weights = "m" if "binomial" in case.split()[0] else None
    assert_agrees(ws.gam(f"{response} ~ x + s(t)", DATA, family=family(), weights=weights), case)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
@pytest.mark.parametrize("case", TERMS)
def test_random_effects_and_varying_coefficients(case, family):
    response, terms = TERMS[case]
    weights = "m" if family == "binomial" else None
    fit = ws.gam(f"{family}_{response} ~ x + {terms}", DATA, family=family, weights=weights)
    assert_agrees(fit, f"{family} {case}")


def test_random_slopes_of_a_binary_response():
    assert_agrees(ws.gam("binary_slope ~ x + (x || g)", DATA, family="binomial"), "binary slope")
