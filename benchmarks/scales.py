"""WaveletScales: its intervals and test by simulation; its spectrum and speed beside R's."""

from __future__ import annotations

import time
import tracemalloc

import numpy as np
from command_line import run_seeded
from r_peers import in_r
from scipy.signal import fftconvolve, lfilter

import wavestat as ws
from wavestat.core.wavelets.modwt import Modwt

LAGS = np.arange(2**14)
# Each noise's impulse response, its innovations of variance 1, and its fractional order.
NOISES = {
    "AR(1) 0.5": (0.5 ** LAGS[:60], lambda rng, size: rng.normal(size=size), 0),
    "long memory, d = 0.3": (
        np.cumprod(np.r_[1, (LAGS + 0.3) / (LAGS + 1)]),
        lambda rng, size: rng.normal(size=size),
        0.3,
    ),
    "Student, 5 df": (np.ones(1), lambda rng, size: rng.standard_t(5, size) * 0.6**0.5, 0),
}


def draw(rng, noise, n):
    response, innovations, _ = NOISES[noise]
    return fftconvolve(innovations(rng, n + len(response) - 1), response, "valid")


def coverage(rng, runs=300, n=1024):
    for noise, (response, _, order) in NOISES.items():
        covered = {"variance": [], "correlation": [], "slope": [], "memory": []}
        for _ in range(runs):
            x, error = draw(rng, noise, n), draw(rng, noise, n)
            fit = ws.WaveletScales("y ~ x", {"x": x, "y": x + error}).fit()
            if not covered["variance"]:
                inner = Modwt("sym4", len(fit.periods)).inner(np.pad(response, n))
                variances = [own @ own for own in inner]
            tables = fit.variance().loc["x"], fit.correlation("x", "y"), fit.slopes(), fit.memory()
            truths = variances, 0.5**0.5, 1, order
            for hits, table, truth in zip(covered.values(), tables, truths, strict=True):
                hits.append(((table.lower < truth) & (table.upper > truth)).to_numpy())
        for name, hits in covered.items():
            each = np.mean(hits, axis=0)
            print(f"{noise}, {name}: {each.mean():.1%}, from {each.min():.1%} to {each.max():.1%}")


def stationarity(rng, runs=300, n=600):
    def rejected(series):
        fits = (ws.WaveletScales("~ y", {"y": series()}).fit() for _ in range(runs))
        return np.mean([fit.stationarity().pvalue.item() < 0.05 for fit in fits])

    def changing():
        return np.ravel([lfilter([1], [1, -a], rng.normal(size=n // 2)) for a in (0.5, -0.2)])

    for noise in NOISES:
        print(f"{noise}: rejects {rejected(lambda noise=noise: draw(rng, noise, n)):.1%}")
    resonant = [1, -2 * 0.95 * np.cos(1.2), 0.95**2]
    share = rejected(lambda: lfilter([1], resonant, rng.normal(size=n + 500))[500:])
    print(f"a resonance: rejects {share:.1%}")
    print(f"counts of mean 0.05: rejects {rejected(lambda: rng.poisson(0.05, n)):.1%}")
    print(f"AR from 0.5 to -0.2: rejects {rejected(changing):.1%}")


def spectrum(rng, runs=5, n=1024):
    u = np.arange(n) / n
    known = {
        "steady": {1: u**0, 3: u**0},
        "burst": {1: 1.0 * ((u > 0.75) & (u < 0.9)), 4: np.cos(4 * np.pi * u) ** 2},
        "handover": {2: 1.0 * (u < 0.4), 3: 2 * u},
    }
    for name, parts in known.items():
        truth, series = np.zeros((6, n)), []
        truth[[scale - 1 for scale in parts]] = list(parts.values())
        for _ in range(runs):
            coefs = ws.modwt(np.zeros(n), "haar", 6)
            coefs[:6] = np.sqrt(truth * 2 ** np.c_[1:7]) * rng.normal(size=truth.shape)
            series.append(ws.imodwt(coefs))
        fits = (ws.WaveletScales("~ y", {"y": y}).fit(wavelet="haar", scales=6) for y in series)
        ours = np.array([fit.spectrum()[0] for fit in fits])
        theirs = in_r(
            "library(wavethresh); out <- apply(x, 1, function(y) {"
            "S <- ewspec(y, filter.number = 1, family = 'DaubExPhase')$S;"
            "sapply(1:6, function(j) accessD(S, nlevelsWT(S) - j))})",
            *series,
        ).reshape(ours.shape)
        errors = [np.mean((own - truth) ** 2) for own in (ours, theirs)]
        print(f"{name}: squared error over ewspec's {errors[0] / errors[1]:.2f}")


def speed(rng):
    def table(y):
        start = time.process_time()
        ws.WaveletScales("~ y", {"y": y}).fit(scales=14).variance()
        return time.process_time() - start

    y = rng.normal(size=2**20)
    theirs = in_r(
        "library(waveslim); out <- system.time("
        "wave.variance(brick.wall(modwt(x[1, ], 'la8', 14), 'la8')))[1:2]",
        y,
    ).sum()
    ours = np.median([table(y) for _ in range(3)])
    print(f"2^20 rows, 14 scales: {ours:.2f} s; waveslim {theirs:.2f} s, {theirs / ours:.1f} times")
    for rows in (2**17, 2**20):
        tracemalloc.start()
        table(y[:rows])
        print(f"{rows:,} rows: peak {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
        tracemalloc.stop()


if __name__ == "__main__":
    run_seeded(coverage, stationarity, spectrum, speed, description=__doc__)
