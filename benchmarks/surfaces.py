"""Surfaces: error beside mgcv's, the coverage of bands, the size of tests, and speed."""

from __future__ import annotations

import time

import numpy as np
import pandas as pd
from command_line import run_seeded
from r_peers import in_r

import wavestat as ws


def scattered(rng, n, edge):
    x, z = rng.uniform(size=(2, n))
    truth = np.sin(4 * x) * np.cos(3 * z) + x * z + edge * (z > 0.3 + 0.4 * x + 0.1 * np.sin(6 * x))
    return pd.DataFrame({"x": x, "z": z, "y": truth + rng.normal(0, 0.3, n)}), truth


def seconds(work, *arguments, **options):
    start = time.process_time()
    work(*arguments, **options)
    return time.process_time() - start


def accuracy(rng, runs=3):
    for edge in (0, 1.5):
        errors, covered = np.zeros(2), []
        for _ in range(runs):
            data, truth = scattered(rng, 5000, edge)
            band = ws.gam("y ~ s(x, z)", data, progress=False).get_prediction().summary_frame()
            theirs = in_r(
                "library(mgcv); d <- data.frame(t(x));"
                "out <- fitted(bam(X3 ~ s(X1, X2, k = 200), data = d))",
                *data.to_numpy().T,
            )
            errors += [np.mean((own - truth) ** 2) for own in (band["mean"], theirs)]
            covered.append(np.mean((band.mean_ci_lower < truth) & (truth < band.mean_ci_upper)))
        ratio = errors[0] / errors[1]
        print(f"edge of {edge}: error over mgcv's {ratio:.2f}, coverage {np.mean(covered):.1%}")


def interaction(rng, runs=150, n=200):
    pvalues = []
    for x, z in rng.uniform(size=(runs, 2, n)):
        data = {"x": x, "z": z, "y": np.sin(5 * x) + z**2 + rng.normal(0, 0.3, n)}
        pvalues.append(ws.gam("y ~ s(x) + s(z) + ti(x, z)", data).anova().pvalue["ti(x, z)"])
    print(f"with no interaction, the 5% test rejects in {np.mean(np.less(pvalues, 0.05)):.1%}")


def beside(rng, runs=100):
    """Terms with no effect, beside a field with an exponential covariance."""
    r, c = np.indices((12, 18)).reshape(2, -1)
    root = np.linalg.cholesky(np.exp(-np.hypot(r - r[:, None], c - c[:, None]) / 5))
    pvalues = {"C(variety)": [], "rough": [], "s(u)": []}
    for _ in range(runs):
        field, rough = rng.normal(size=(2, len(r))) @ root.T
        data = {"r": r, "c": c, "rough": rough, "y": field + rng.normal(0, 0.3, len(r))}
        data |= {"variety": rng.permutation(len(r)) // 4, "u": rng.uniform(size=len(r))}
        for term, own in pvalues.items():
            own.append(ws.gam(f"y ~ {term} + s(r, c)", data, progress=False).anova().pvalue[term])
    for term, own in pvalues.items():
        print(
            f"beside a surface, the 5% test of {term} rejects in {np.mean(np.less(own, 0.05)):.1%}"
        )


def skewed(rng, runs=10, n=1000):
    covered = []
    for _ in range(runs):
        x, z = rng.lognormal(0, 1.5, n), rng.uniform(size=n)
        truth = np.sqrt(x) * np.cos(2 * z) + np.log(x)
        fit = ws.gam("y ~ te(x, z)", {"x": x, "z": z, "y": rng.normal(truth, 0.3)}, progress=False)
        band = fit.get_prediction().conf_int()
        covered.append(np.mean((band.lower < truth) & (truth < band.upper)))
    print(f"with a lognormal variable, coverage {np.mean(covered):.1%}")


def speed(rng):
    from skimage.restoration import denoise_nl_means

    for n in (10_000, 100_000):
        data, _ = scattered(rng, n, 1.5)
        times = [seconds(ws.gam, f, data, progress=False) for f in ("y ~ te(x, z)", "y ~ s(z)")]
        print(f"te on {n:,} rows: {times[0]:.2f} s, {times[0] / times[1]:.1f} fits of one smooth")
    image = (np.hypot(*np.indices((1024, 1024))) < 700) + rng.normal(0, 0.2, (1024, 1024))
    ours = seconds(ws.denoise, image, axis=(0, 1))
    theirs = seconds(denoise_nl_means, image, patch_size=5, patch_distance=6, h=0.16, sigma=0.2)
    usual = seconds(denoise_nl_means, image)
    print(f"1,024 by 1,024: {ours:.1f} s; non-local means {usual:.1f} s, or tuned {theirs:.1f} s")


if __name__ == "__main__":
    run_seeded(accuracy, interaction, beside, skewed, speed, description=__doc__)
