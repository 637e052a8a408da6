import matplotlib
import numpy as np
import pandas as pd
import pytest

matplotlib.use("Agg")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def fit_curve():
    """Fit y ~ s(t) to bare arrays."""
    import wavestat as ws

    def fit(y, t=None, weights=None, family="gaussian", **options):
        data = {"y": y, "t": np.arange(len(y)) if t is None else t}
        return ws.WaveletRegression("y ~ s(t)", data, weights=weights, family=family).fit(**options)

    return fit


@pytest.fixture
def frame():
    """y = 2 x - [g is b] + a curve with one jump + noise of sd 0.2."""
    rng, n = np.random.default_rng(1), 300
    data = pd.DataFrame({"t": np.arange(n) / n, "x": rng.normal(size=n)})
    data["g"] = rng.choice(["a", "b", "c"], n)
    data["f"] = np.sin(6 * data.t) + 2 * (data.t > 0.6)
    data["y"] = 2 * data.x - (data.g == "b") + data.f + rng.normal(0, 0.2, n)
    return data
