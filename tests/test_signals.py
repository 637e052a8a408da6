"""The test curves, against PyWavelets' versions and their defining properties."""

import numpy as np
import pytest
import pywt.data

from wavestat import InputError, signals


@pytest.mark.parametrize("name", ["blocks", "bumps", "heavisine", "doppler"])
def test_curves_equal_those_of_pywavelets(name):
    t = np.arange(1, 1025) / 1024
    off_jump = t != 0.25  # PyWavelets gives blocks the midpoint of a jump
    theirs = pywt.data.demo_signal(name, t.size)
    np.testing.assert_allclose(getattr(signals, name)(t)[off_jump], theirs[off_jump], atol=1e-10)


@pytest.mark.parametrize(
    ("name", "places"),
    [
        ("angles", []),
        ("blip", [0.8]),
        ("corner", []),
        ("parabolas", []),
        ("spikes", []),
        ("step", [1 / 3, 0.75]),
        ("time_shifted_sine", []),
        ("wave", []),
    ],
)
def test_curves_are_periodic_and_jump_only_where_they_should(name, places):
    t = np.linspace(0, 1, 100_001)
    values = getattr(signals, name)(t)
    jumps = abs(np.roll(values, -1) - values) > 0.005 * np.ptp(values)
    assert t[jumps].tolist() == pytest.approx(places, abs=2e-5)


@pytest.mark.parametrize("name", signals.names())
def test_curves_take_numbers_and_arrays_of_any_shape(name):
    curve = getattr(signals, name)
    values = curve([[0.0, 0.3], [0.6, 1.0]])
    assert values.shape == (2, 2)
    assert curve(0.6) == pytest.approx(values[1, 0])
    with pytest.raises(InputError, match="Rescale t"):
        curve([0.5, 2.0])


def test_simulate_has_the_stated_design_and_noise():
    data = signals.simulate("doppler", n=20_000, snr=3, seed=1)
    assert list(data) == ["t", "y", "truth"]
    np.testing.assert_allclose(data.t * 20_000, np.arange(1, 20_001))
    assert data.truth.std() / (data.y - data.truth).std() == pytest.approx(3, rel=0.02)


def test_the_seed_decides_the_noise():
    first, again, other = (signals.simulate("wave", seed=seed) for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "dopler"}, "Did you mean 'doppler'"),
        ({"n": 1}, "at least 2"),
        ({"n": 10.5}, "whole number"),
        ({"snr": 0}, "positive"),
        ({"snr": np.nan}, "positive"),
        ({"seed": -1}, "seed is -1"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        signals.simulate(**{"name": "wave", **options})
