"""The numerics of a curve as a predictor, against dense algebra and simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import truncnorm

from wavestat.core.families import FAMILIES
from wavestat.core.mave.bounded import within_bounds
from wavestat.core.predictors.posterior import fit_plain
from wavestat.core.predictors.replicates import replicated_share
from wavestat.core.predictors.shapes import Shapes, principal_scores
from wavestat.core.predictors.significance import find_regions, score_pvalues
from wavestat.formula.curves import CurveTerm


@pytest.fixture
def curves(rng):
    values = rng.normal(size=(40, 70)).cumsum(axis=1)
    return values - values.mean(axis=0)


def test_the_penalty_makes_least_squares_give_the_posterior_mean(curves, rng):
    scores, loadings = principal_scores(curves)
    y, shapes = curves[:, 20] - curves[:, 50] + rng.normal(size=40), Shapes.of(loadings)
    belief = fit_plain(shapes, scores, y - y.mean(), 39)
    penalty = belief.penalty(shapes, np.eye(39), y @ scores)
    assert np.linalg.eigvalsh(penalty).min() > 0
    fitted = scores @ np.linalg.solve(np.eye(39) + penalty, y @ scores)
    assert_allclose(fitted, curves @ belief.mean, atol=0.01)


def test_the_test_holds_its_level(curves, rng):
    (scores, loadings), y = principal_scores(curves), rng.normal(size=(2000, 40))
    squares = 40 * y.var(axis=1)
    pvalues = score_pvalues(Shapes.of(loadings), np.eye(39), y @ scores, squares, 39)
    assert 0.02 < np.mean(pvalues < 0.05) < 0.06


def test_regions_join_the_narrowest_windows_of_one_sign():
    starts, widths = np.array([0, 2, 3, 4, 8, 12]), np.array([16, 1, 1, 2, 4, 2])
    z, pvalues = np.array([5, 5, 5, -5, 5, 1]), np.array([0, 0.02, 0.01, 0.03, 0.04, 0.3])
    found = find_regions(starts, widths, z, pvalues, 0.05)
    assert_allclose(found, [[2, 4, 8], [2, 2, 4], [0.01, 0.03, 0.04]])


def test_classes_and_smooth_families_of_curves_are_not_replicates(rng):
    classes, t = np.arange(120) % 3, np.linspace(0, 1, 30)
    clustered = 50 * rng.normal(size=(3, 30))[classes] + rng.normal(size=(120, 30))
    assert replicated_share(clustered, classes * 1.0, []) == 0
    shifts = rng.random(120)
    assert replicated_share(np.sin(t + shifts[:, None]), shifts, []) == 0


def test_a_bounded_mean_is_that_of_a_truncated_normal():
    mean, se = np.array([-0.3, 0.1, 0.5, 1.2]), np.array([0.1, 0.2, 0.01, 0.3])
    law = truncnorm(-mean / se, (1 - mean) / se, mean, se)
    assert_allclose(within_bounds(FAMILIES["binomial"](), mean, se), [law.mean(), law.std()])


@pytest.mark.parametrize(
    ("names", "axis"),
    [
        (["x_1", "x_10", "x_2"], [1, 2, 10]),
        (["A2-900,5 nm", "A2-901 nm"], [900.5, 901]),
        (["t_-0.1", "t_0", "t_0.1"], [-0.1, 0, 0.1]),
        (["red", "green"], ["red", "green"]),
        (["a1", "b2"], ["a1", "b2"]),
    ],
)
def test_labels_give_the_axis(names, axis):
    assert CurveTerm("*", True, pd.Index(names)).axis.tolist() == axis
