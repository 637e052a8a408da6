"""Curves that go through the default rule together get what each would get alone."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wavestat as ws
from wavestat.core.detail.breaks import KINK, STEP, BreakModel
from wavestat.core.detail.spline import cubic_basis, splines
from wavestat.core.linalg import Whitener, inverse_root
from wavestat.core.noise.autoregression import Autoregression
from wavestat.core.options import resolve
from wavestat.core.points import Points
from wavestat.core.smoothing import default
from wavestat.core.smoothing.centred import Given, Scatter
from wavestat.core.wavelets.bank import Bank
from wavestat.core.wavelets.basis import Basis
from wavestat.core.wavelets.designs import Grid

# No breaks, many, so many that the splines give up, a step, and a kink.
SHAPES = [
    np.sin,
    lambda t: 3 * ws.signals.blocks(t),
    lambda t: 30 * ws.signals.bumps(t),
    lambda t: 4.0 * (t > 0.4),
    lambda t: 30 * np.abs(t - 0.6),
]


@pytest.fixture
def stack_sizes(monkeypatch):
    sizes, fit = [], default.fit_detail
    monkeypatch.setattr(
        default, "fit_detail", lambda y, *rest: sizes.append(len(y)) or fit(y, *rest)
    )
    return sizes


@pytest.mark.parametrize("design", ["shared", "own t", "own weights", "correlated"])
def test_a_stack_gives_each_curve_its_own_fit(design, rng, stack_sizes):
    jobs, options = [], resolve({})
    process = Autoregression(np.array([0.3])) if design == "correlated" else None
    for shape in SHAPES:
        t = np.sort(rng.uniform(size=277)) if design == "own t" else np.linspace(0, 1, 277)
        weights = rng.uniform(0.5, 2, 277) if design in ("own weights", "correlated") else None
        y = shape(t) + rng.normal(size=277)
        given = Given(process=process)
        jobs.append(Scatter(y, Points.of(t, weights), given))
    stacked = default.smooth_curves(jobs, options)
    assert max(stack_sizes) >= 4
    assert len({len(fit.members["member"]) for fit in stacked}) > 1
    for fit, job in zip(stacked, jobs, strict=True):
        (alone,) = default.smooth_curves([job], options)
        assert_allclose(fit.curve, alone.curve, atol=1e-4)
        assert_allclose(fit.variance(), alone.variance(), rtol=1e-3)
        assert fit.members["member"].tolist() == alone.members["member"].tolist()
        assert_allclose(fit.members["edf"], alone.members["edf"], rtol=1e-4)


def test_the_columns_of_denoise_go_together_and_keep_their_own_noise(rng, stack_sizes):
    t = np.linspace(0, 1, 300)
    noise = rng.normal(size=(len(SHAPES), 300)) * np.c_[[0.1, 1, 1, 0.5, 3]]
    noise[0, ::23] += 2
    curves = [shape(t) for shape in SHAPES] + noise
    smoothed = ws.denoise(curves)
    assert max(stack_sizes) >= 4
    assert_allclose(smoothed, [ws.denoise(y) for y in curves], atol=1e-3)
    for y, curve in zip(curves, ws.denoise(curves, noise="auto"), strict=True):
        assert_allclose(curve, ws.gam("y ~ s(t)", {"t": t, "y": y}).fittedvalues, atol=1e-3)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_levels_of_by_go_together(family, rng, stack_sizes):
    data = pd.DataFrame({"t": np.tile(np.linspace(0, 1, 100), 6), "g": np.repeat([*"abcdef"], 100)})
    mean = np.where(data.t > np.repeat(np.linspace(0.2, 0.7, 6), 100), 60, 20)
    fit = ws.gam("y ~ s(t, by=g)", data.assign(y=rng.poisson(mean)), family=family)
    assert stack_sizes[0] == 6
    assert np.abs(fit.fittedvalues - mean).mean() < 1.5


@pytest.mark.parametrize("boundary", ["reflect", "periodic"])
@pytest.mark.parametrize("n", [9, 64, 101, 150])
def test_fourier_transforms_shrink_as_the_filter_bank_does(n, boundary, rng):
    y, grid = rng.normal(size=(2, n)), Grid(np.arange(n), rng.uniform(0.2, 3, (2, n)))
    bases = [Basis.of(grid, name, boundary, 1, True) for name in ("haar", "db2", "sym8")]
    bank = Bank(bases)
    scores = bank.standardise(bank.analyse(y))
    curves, spreads = bank.synthesise(np.tanh(scores)), bank.synthesise(scores**2, is_squared=True)
    for k, basis in enumerate(bases):
        own = [basis.standardise(band, j) for j, band in enumerate(basis.analyse(y))]
        assert_allclose(curves[:, k], basis.synthesise([np.tanh(v) for v in own]), atol=1e-10)
        assert_allclose(spreads[:, k], basis.spread([v**2 for v in own]), atol=1e-10)


def test_growing_the_factor_gives_the_marginal_likelihood_under_each_penalty(rng):
    t, weights = np.sort(rng.uniform(size=60)), rng.uniform(0.5, 2, 60)
    design = cubic_basis(t)
    (spline,) = splines(design, design.T * weights @ design, (2,))
    model = BreakModel(t, np.sin(5 * t) + rng.normal(size=60), Whitener.of(weights), spline)
    breaks = model.at([(STEP, 20), (KINK, 35), (STEP, 50)])
    every = model.under_every_penalty(breaks, model.under_every_penalty(breaks.take([0])))
    misfit, sizes, covariance = model.solved(breaks, spline.gains)
    expected = misfit + spline.complexity - np.linalg.slogdet(covariance)[1]
    assert_allclose(np.diff(every.deviance), np.diff(expected), atol=1e-6)
    assert_allclose(every.sizes, sizes, rtol=1e-5)


def test_an_inverse_root_survives_a_matrix_that_rounding_made_indefinite(rng):
    columns = rng.normal(size=(2, 9, 4))
    matrices = columns.swapaxes(1, 2) @ columns
    matrices[1] = np.ones((4, 4)) - 1e-15 * np.eye(4)
    roots = inverse_root(matrices)
    assert_allclose(roots[0].T @ roots[0], np.linalg.inv(matrices[0]))
    assert_allclose(np.sum((roots[1] @ np.ones(4)) ** 2), 1)
