"""Time wavestat beside its peers, interleaved. Words on the command line pick rows by name."""

from __future__ import annotations

import compileall
import os
import platform
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pywt
from r_peers import RPeers
from skimage.restoration import denoise_wavelet
from speed_of_models import growth_rows, model_rows
from speed_of_tables import public_table_lines, table_rows
from timing import Row, Timer, measure, timed

import wavestat as ws

LARGE = 2**20
SOFT = {"rule": "soft", "boundary": "periodic"}
R = RPeers()
PLAIN_CURVES = {
    "sine": lambda t: np.sin(6 * t),
    "sine with a jump": lambda t: np.sin(6 * t) + (t > 0.6),
}


@cache
def series(n: int, name: str = "doppler") -> pd.DataFrame:
    if name not in PLAIN_CURVES:
        return ws.signals.simulate(name, n, snr=5, seed=0)
    truth = PLAIN_CURVES[name](t := np.arange(n) / n)
    return pd.DataFrame({"t": t, "y": np.random.default_rng(0).normal(truth, truth.std() / 5)})


@cache
def with_covariates(n: int) -> pd.DataFrame:
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(n, 10))).add_prefix("x")
    return x.assign(t=series(n).t, y=series(n).y + x.sum(axis=1))


@cache
def sample(n: int) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(0)
    return {"x": np.where(rng.uniform(size=n) < 0.3, rng.normal(1, 0.02, n), rng.normal(size=n))}


def regression(n: int, name: str = "doppler", **options: object) -> ws.RegressionResults:
    return ws.WaveletRegression("y ~ s(t)", series(n, name)).fit(progress=False, **options)


def partial_linear(n: int) -> object:
    formula = "y ~ " + " + ".join(f"x{k}" for k in range(10)) + " + s(t)"
    return ws.PartialLinearWavelet(formula, with_covariates(n)).fit(progress=False)


def density(n: int) -> object:
    return ws.WaveletDensity("~ x", sample(n)).fit()


def visushrink(y: np.ndarray) -> np.ndarray:
    return denoise_wavelet(y, wavelet="sym8", method="VisuShrink", mode="soft")


def in_r(peer: str, data: pd.DataFrame) -> Timer | None:
    return (lambda: R.run(peer, data.t, data.y)[1]) if R.has(peer) else None


def importing(modules: str) -> Callable[[], object]:
    return partial(subprocess.run, [sys.executable, "-c", f"import {modules}"], check=True)


def round_trip() -> float:
    y, settings = series(LARGE).y.to_numpy(copy=True), ("sym8", "periodization")
    return timed(lambda: pywt.waverec(pywt.wavedec(y, *settings), *settings))()


def rows() -> Iterator[Row]:
    data, rng = series(LARGE), np.random.default_rng(0)
    y = data.y.to_numpy(copy=True)
    skimage = timed(lambda: visushrink(y))

    yield Row("denoise, soft, 2^20", lambda: ws.denoise(y, **SOFT), "scikit-image", skimage, 1, 15)
    soft = partial(regression, LARGE, **SOFT)
    yield Row("formula, soft, 2^20", soft, "scikit-image", skimage, 2.5, 15)
    yield Row("formula, soft, 2^20", soft, "wavethresh", in_r("wavethresh_soft", data), 1 / 5)
    invariant = partial(regression, LARGE, rule="hard", invariant=True, boundary="periodic")
    name = "invariant hard, 2^20"
    yield Row(name, invariant, "wavethresh", in_r("wavethresh_invariant", data), 1 / 10, 3)
    yield Row(name, invariant, "waveslim", in_r("waveslim_modwt", data), 1 / 4, 3)
    for curve, most in [("sine", 40), ("sine with a jump", 40), ("blocks", 40), ("doppler", 30)]:
        fit = partial(regression, LARGE, curve)
        yield Row(f"default, 2^20, {curve}", fit, "round trip", round_trip, most, 5, 1000)
    for curve in ("blocks", "bumps", "doppler", "heavisine"):
        yield Row(
            f"default + summary, 2048, {curve}",
            lambda curve=curve: str(regression(2048, curve).summary()),
            "mgcv adaptive",
            in_r("mgcv_adaptive", series(2048, curve)),
            0.24,
        )
    default = timed(partial(regression, 10**6))
    yield Row(
        "partial linear, 10^6 x 10", partial(partial_linear, 10**6), "default", default, 3.6, 5
    )

    many = series(1024).truth.to_numpy() + rng.normal(0, 0.06, (10_000, 1024))
    loop = timed(lambda: [visushrink(curve) for curve in many])
    batch = partial(ws.denoise, many, **SOFT)
    yield Row("denoise, 10,000 x 1,024", batch, "scikit-image loop", loop, 1 / 5, 3)

    short = series(256, "blocks").truth.to_numpy() + rng.normal(0, 0.4, (200, 256))
    batch = partial(ws.denoise, short, progress=False)
    yield Row("denoise, default, 200 x 256", batch, "round trip", round_trip, 100, 3)

    curves = rng.normal(size=(2000, 128)).cumsum(axis=1) / np.sqrt(128)
    u, v = (curves @ np.sin(np.outer(np.arange(1, 129) / 128, [1.5 * np.pi, 2.5 * np.pi])) / 90).T
    spectra = {"x": curves, "y": np.exp(u) + np.exp(np.abs(v)) + rng.normal(0, 0.1, 2000)}
    mave = lambda: ws.FunctionalMAVE("y ~ curve(x)", spectra).fit(dim=2, level=4)  # noqa: E731
    yield Row("MAVE, 2,000 x 16, dim 2", mave, "round trip", round_trip, 40, 5)

    for name, fit in (
        ("default", regression),
        ("partial linear", partial_linear),
        ("density", density),
    ):
        small = partial(fit, 10**5)
        yield Row(
            f"growth, {name}", partial(fit, 10**6), "10^5 rows", timed(small), 13, 5, smaller=small
        )
    yield from table_rows(round_trip)
    yield from model_rows(round_trip)
    yield from growth_rows()
    for curve in ("blocks", "doppler"):
        whole = partial(regression, 10**6, curve)
        name = f"changepoints, 10^6, {curve}"
        yield Row(
            name, lambda fit: fit.changepoints(), "the fit", timed(whole), 1, 3, prepare=whole
        )
    # pip compiles the peers as it installs them, and an editable install may not be.
    compileall.compile_dir(Path(ws.__file__).parent, quiet=1)
    yield Row(
        "import", importing("wavestat"), "pandas + xarray", timed(importing("pandas, xarray")), 1.5
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", ws.WavestatWarning)
    print(f"{platform.machine()}, {os.cpu_count()} cores, NumPy {np.__version__}\n")
    print("| Work | ms | Against, ms | Ratio | Target | Peak MB | |\n|---|--:|---|--:|--:|--:|---|")
    words = sys.argv[1:] or [""]
    for row in rows():
        if any(word in row.name for word in words):
            print(measure(row), flush=True)
    if any(word in "public tables" for word in words):
        print(*public_table_lines(round_trip), sep="\n")
