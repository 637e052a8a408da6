import numpy as np
import pytest

from wavestat.core.noise.sigma import running_median


@pytest.mark.parametrize("size", [2, 3, 7, 40])
@pytest.mark.parametrize("reach", [0, 2, 8, 50])
def test_it_is_the_median_of_a_mirrored_window_of_any_length(size, reach):
    values = np.random.default_rng(size).normal(size=size)
    there_and_back = np.r_[values, values[-2:0:-1]]
    windows = np.arange(size)[:, None] + np.arange(-reach, reach + 1)
    expected = np.median(there_and_back.take(windows, mode="wrap"), axis=1)
    np.testing.assert_array_equal(running_median(values, reach), expected)
