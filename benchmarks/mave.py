"""Accuracy, coverage, speed and memory of wavelet MAVE: python benchmarks/mave.py [CHECK ...].

Needs scikit-learn, for partial least squares. Set OPENBLAS_NUM_THREADS=1 for steady timings.
"""

from __future__ import annotations

import resource
import sys
import time
import warnings
from collections.abc import Callable

import numpy as np
import pywt
from command_line import run_named

from wavestat import WavestatWarning, datasets, gam
from wavestat.core.mave import Bands, MaveFit, bootstrap_directions, fit_mave


def brownian(rng: np.random.RandomState, n: int, p: int = 128) -> np.ndarray:
    return np.cumsum(rng.standard_normal((n, p)), axis=1) / p**0.5


def model_1(n: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Curves, response and true indices of Model 1 in Antoniadis (2007), section 4.2.2."""
    rng = np.random.RandomState(seed)
    curves, t = brownian(rng, n), np.linspace(1 / 128, 1, 128)
    first, second = ((curves * 2**0.5 * np.sin(k * np.pi * t / 2)).mean(axis=1) for k in (3, 5))
    y = np.exp(first) + np.exp(abs(second)) + rng.normal(0, 0.1, n)
    return curves, y, np.column_stack([first, second])


def linear_truth(kind: str, n: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Curves of 400 points, and a linear functional of unit variance plus noise of sd 0.2."""
    rng, t = np.random.RandomState(seed), np.linspace(0, 1, 400)

    def peak(centre: np.ndarray | float, width: np.ndarray | float) -> np.ndarray:
        return np.exp(-0.5 * ((t - centre) / width) ** 2)

    if kind == "brownian":
        curves = brownian(rng, n, 400)
        mean = curves @ np.sin(2 * np.pi * t)
    elif kind == "mixtures":  # the amount of one of twelve overlapping constituents
        amounts = rng.standard_normal((n, 12))
        shapes = peak(rng.uniform(0.05, 0.95, (12, 1)), rng.uniform(0.01, 0.08, (12, 1)))
        curves, mean = amounts @ shapes + rng.normal(0, 0.05, (n, 400)), amounts[:, 0]
    else:  # noisy curves, of which only two narrow bands matter
        curves = brownian(rng, n, 400) + rng.normal(0, 0.1, (n, 400))
        mean = curves @ (peak(0.35, 0.01) - peak(0.45, 0.01))
    return curves, mean / mean.std() + rng.normal(0, 0.2, n)


def rmse(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def held_out(fit: MaveFit, curves: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """RMSE, and the coverage of 95% prediction intervals."""
    mean, se = fit.predict(curves)
    return rmse(y - mean), float(np.mean(abs(y - mean) <= 1.96 * np.hypot(se, fit.sigma)))


def pls_rmse(curves: np.ndarray, y: np.ndarray, n: int) -> float:
    """Error after row n of PLS, its components chosen by 10-fold CV on the rows before."""
    from sklearn.cross_decomposition import PLSRegression
    from sklearn.model_selection import GridSearchCV

    search = GridSearchCV(
        PLSRegression(scale=False),
        {"n_components": range(1, 21)},
        cv=10,
        scoring="neg_mean_squared_error",
    )
    return rmse(y[n:] - search.fit(curves[:n], y[:n]).predict(curves[n:]).ravel())


def index() -> None:
    for seeds in (range(20), range(20, 70)):
        agreements, scores, times = [], [], []
        for seed in seeds:
            curves, y, truth = model_1(200, seed)
            start = time.perf_counter()
            fit = fit_mave(curves, y)
            times.append(time.perf_counter() - start)
            scores.append(held_out(fit, *model_1(1000, 1000 + seed)[:2]))
            if fit.dim == 2:
                ours, true = (np.linalg.qr(u - u.mean(axis=0))[0] for u in (fit.indices, truth))
                agreements.append(np.linalg.svd(ours.T @ true)[1].min())
        error, coverage = np.mean(scores, axis=0)
        print(
            f"Model 1, n = 200: dimension 2 in {len(agreements)} of {len(seeds)} (target 90%), "
            f"median smallest canonical correlation {np.median(agreements):.4f} (target 0.985), "
            f"RMSE {error:.3f}, coverage {coverage:.3f}, median {np.median(times):.1f} s a fit"
        )


def null() -> None:
    streams = [np.random.RandomState(seed) for seed in range(40)]
    dims = [fit_mave(brownian(rng, 200), rng.standard_normal(200)).dim for rng in streams]
    print(f"Independent response: dimension 0 in {dims.count(0)} of {len(dims)} (target 85%)")


def tecator() -> None:
    data = datasets.load("tecator")
    curves, fat = data.filter(like="x_").to_numpy(), data.fat.to_numpy()
    for link in ("gaussian_process", "local_linear"):
        fit = fit_mave(curves[:172], fat[:172], link=link)
        error, coverage = held_out(fit, curves[172:], fat[172:])
        print(
            f"Tecator, {link}: test RMSE {error:.3f} (target 0.8 for the default link), "
            f"coverage {coverage:.3f}, dim {fit.dim}, level {fit.level}"
        )
    print(f"Tecator, PLS: test RMSE {pls_rmse(curves, fat, 172):.3f}")


def linear() -> None:
    for kind in ("brownian", "mixtures", "bands"):
        scores = []
        for seed in range(20):
            curves, y = linear_truth(kind, 1050, seed)
            fit = fit_mave(curves[:50], y[:50])
            scores.append((*held_out(fit, curves[50:], y[50:]), pls_rmse(curves, y, 50)))
        ours, coverage, theirs = np.mean(scores, axis=0)
        print(
            f"Linear truth, n = 50, p = 400, {kind}: RMSE {ours:.3f}, PLS {theirs:.3f}, "
            f"ratio {ours / theirs:.2f} (target 1.15), coverage {coverage:.3f}"
        )


def bands() -> None:
    t = np.linspace(1 / 128, 1, 128)
    shapes = {"sine": np.sin(2 * np.pi * t), "peak": np.exp(-0.5 * ((t - 0.6) / 0.06) ** 2) - 0.2}
    for name, shape in shapes.items():
        truth, covered, widths = shape / rmse(shape), [], []
        for seed in range(20):
            rng = np.random.RandomState(seed)
            curves = brownian(rng, 200)
            y = np.tanh(4 * curves @ truth / 128) + rng.normal(0, 0.1, 200)
            fit = fit_mave(curves, y, dim=1)
            draws = bootstrap_directions(fit, curves, y, draws=200, seed=seed)[:, 0]
            band = Bands.of(draws * np.sign(fit.directions[0] @ truth), 0.05)
            covered.append(np.mean((band.lower <= truth) & (truth <= band.upper)))
            widths.append(np.mean(band.upper - band.lower))
        print(
            f"95% bootstrap bands for one direction, a {name}: coverage {np.mean(covered):.3f} "
            f"(target 0.93, standard error {np.std(covered) / 19**0.5:.3f}), "
            f"mean width {np.mean(widths):.2f}"
        )


def paper() -> None:
    dims, agreements, scores, stalled = [], [], [], 0
    for seed in range(20):
        curves, y, truth = model_1(200, seed)
        with warnings.catch_warnings(action="ignore", category=WavestatWarning):
            fit = fit_mave(curves, y, method="paper")
        dims.append(fit.dim)
        stalled += not fit.converged
        scores.append(held_out(fit, *model_1(1000, 1000 + seed)[:2]))
        if fit.dim >= 2:
            ours, true = (np.linalg.qr(u - u.mean(axis=0))[0] for u in (fit.indices, truth))
            agreements.append(np.linalg.svd(ours.T @ true)[1].min())
    error, coverage = np.mean(scores, axis=0)
    print(
        f"method='paper', Model 1, n = 200: dimensions 0, 1, ... in {np.bincount(dims)} runs, "
        f"median smallest canonical correlation {np.median(agreements):.4f}, RMSE {error:.3f}, "
        f"coverage {coverage:.3f}, {stalled} not converged"
    )
    streams = [np.random.RandomState(seed) for seed in range(10)]
    with warnings.catch_warnings(action="ignore", category=WavestatWarning):
        dims = [
            fit_mave(brownian(rng, 200), rng.standard_normal(200), method="paper").dim
            for rng in streams
        ]
    print(f"method='paper', independent response: dimension 0 in {dims.count(0)} of {len(dims)}")


def speed() -> None:
    def seconds(work: Callable[[], object]) -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    def round_trip() -> None:
        pywt.waverec(pywt.wavedec(signal, "sym8", "periodization"), "sym8", "periodization")

    signal = np.random.RandomState(0).standard_normal(2**20)
    curves, y, _ = model_1(2000, 0)
    pairs = [
        (seconds(lambda: fit_mave(curves, y, dim=2, level=4)), seconds(round_trip))
        for _ in range(7)
    ]
    ours, trip = np.median(pairs, axis=0)
    print(
        f"n = 2,000, dim = 2, level = 4: {ours:.2f} s, "
        f"{ours / trip:.0f} round trips of {1000 * trip:.0f} ms (target 40)"
    )


def memory() -> None:
    curves, y, _ = model_1(20_000, 0)
    start = time.perf_counter()
    fit = fit_mave(curves, y)
    elapsed = time.perf_counter() - start
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    error, coverage = held_out(fit, *model_1(5000, 1)[:2])
    print(
        f"n = 20,000: the process peaked at {peak:.2f} GB (target 2), {elapsed:.0f} s, "
        f"dim {fit.dim}, level {fit.level}, RMSE {error:.3f}, coverage {coverage:.3f}"
    )


def term() -> None:
    """The time of curve() in gam, beside PLS tuned over 15 components."""
    from sklearn.cross_decomposition import PLSRegression
    from sklearn.model_selection import GridSearchCV

    def seconds(work: Callable[..., object], *arguments: object) -> float:
        start = time.process_time()
        work(*arguments)
        return time.process_time() - start

    rng = np.random.RandomState(0)
    lines = np.exp(-0.5 * ((np.arange(1000) - np.linspace(20, 980, 80)[:, None]) / 2.5) ** 2)
    amounts = rng.lognormal(0, 0.4, (10_000, 80))
    x = amounts @ lines + rng.normal(0, 0.03, (10_000, 1000))
    y = 2 * (amounts[:, 15] - amounts[:, 52]) + rng.normal(0, 0.3, 10_000)
    search = GridSearchCV(PLSRegression(), {"n_components": range(1, 16)})
    print(f"PLS, 200 curves: {seconds(search.fit, x[:200], y[:200]):.2f} s")
    gam("y ~ curve(x)", {"y": y[:20], "x": x[:20]})  # so that imports are not timed
    for n in (200, 1000, 10_000):
        print(f"{n:,} curves: {seconds(gam, 'y ~ curve(x)', {'y': y[:n], 'x': x[:n]}):.2f} s")


CHECKS = {
    check.__name__: check
    for check in (memory, speed, index, null, linear, tecator, bands, paper, term)
}

if __name__ == "__main__":
    run_named(CHECKS, __doc__)
