"""Seeded simulations of the families and of random effects. Arguments pick sections by name."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from command_line import run_seeded
from scipy.special import expit

import wavestat as ws

TRIALS = 8


def negative_binomial(rng, mean, size):
    return rng.negative_binomial(size, size / (size + mean))


def loose_shares(rng, eta):
    return rng.binomial(TRIALS, rng.beta(6 * expit(eta), 6 * expit(-eta))) / TRIALS


# Our family, mgcv's, the intercept, each row's weight, and how to draw from the linear predictor.
CASES = {
    "gaussian": ("gaussian", "gaussian()", 0, 1, lambda r, e: r.normal(e, 0.6)),
    "poisson": ("poisson", "poisson()", 1, 1, lambda r, e: r.poisson(np.exp(e))),
    "binary": ("binomial", "binomial()", 0, 1, lambda r, e: r.binomial(1, expit(e))),
    "binomial": (
        "binomial", "binomial()", 0, TRIALS, lambda r, e: r.binomial(TRIALS, expit(e)) / TRIALS
    ),
    "negative binomial": ("nb", "nb()", 1.5, 1, lambda r, e: negative_binomial(r, np.exp(e), 2)),
    "gamma": ("gamma", "Gamma('log')", 0, 1, lambda r, e: r.gamma(2, np.exp(e) / 2)),
    "quasipoisson": (
        "quasipoisson", "quasipoisson()", 1.5, 1,
        lambda r, e: negative_binomial(r, np.exp(e), np.exp(e) / 2),
    ),
    "quasibinomial": ("quasibinomial", "quasibinomial()", 0, TRIALS, loose_shares),
}  # fmt: skip


def draw(rng, case, eta, **columns):
    level, weight, sample = CASES[case][2:]
    return pd.DataFrame({"y": sample(rng, level + eta), "weight": weight, **columns})


def fit(case, right, data):
    weights = "weight" if CASES[case][3] > 1 else None
    return ws.gam(f"y ~ {right}", data, family=CASES[case][0], weights=weights, progress=False)


def covers(result, **truths):
    limits = result.conf_int()
    return np.mean([limits[0][name] <= true <= limits[1][name] for name, true in truths.items()])


def band_covers(result, eta):
    limits, mean = result.get_prediction().conf_int(), result.model.family.mean(eta)
    return np.mean((limits.lower <= mean) & (mean <= limits.upper))


def report(name, runs):
    shares = ", ".join(f"{key} {value:.1%}" for key, value in pd.DataFrame(runs).mean().items())
    print(f"{name} ({len(runs)} runs): {shares}", flush=True)


def coverage(rng, runs=150, n=300):
    t = np.arange(n) / n
    for case in CASES:
        found = []
        for _ in range(runs):
            x = rng.normal(size=(4, n)) + np.outer([1, 0, 0, 0], t)
            eta = 0.8 * np.sin(2 * np.pi * (t + rng.uniform())) + [0.3, -0.3, 0.2, 0] @ x
            data = draw(rng, case, eta, t=t, **dict(zip("abcd", x, strict=True)))
            result = fit(case, "a + b + c + d + s(t)", data)
            slopes = covers(result, a=0.3, b=-0.3, c=0.2, d=0)
            found.append({"slopes": slopes, "mean": band_covers(result, eta + CASES[case][2])})
        report(case, found)


def null(rng, runs=150, n=200):
    """A curve's test uses no fitted curve, so df= is fixed to save time."""
    pooled = []
    for case in CASES:
        found = []
        for _ in range(runs):
            x, t, u = rng.normal(size=n), *rng.uniform(size=(2, n))
            data = draw(rng, case, 0.3 * x + t - 0.5, x=x, t=t, u=u, g=rng.choice(list("abcd"), n))
            small, large = (fit(case, f"x + t{more}", data) for more in ("", "+ g + s(u, df=3)"))
            pvalues = large.anova().pvalue
            nested = ws.anova(small, large).pvalue.iloc[1]
            found.append(
                pd.Series({"smooth": pvalues["s(u)"], "factor": pvalues["g"], "nested": nested})
                < 0.05
            )
        report(case, found)
        pooled += found
    report("all families", pooled)


def groups(rng, runs=200):
    """z and u differ only between groups. u and the crossed h have no effect."""
    designs = [("gaussian", 8, 10), ("gaussian", 30, 6), ("poisson", 30, 6), ("binary", 40, 10)]
    for case, count, size in designs:
        g, found = np.arange(count).repeat(size), []
        for _ in range(runs):
            x, (z, level) = rng.normal(size=len(g)), rng.normal(size=(2, count))[:, g]
            columns = {"u": rng.uniform(size=count)[g], "h": rng.integers(10, size=len(g))}
            data = draw(rng, case, 0.3 * x + 0.3 * z + 0.7 * level, x=x, z=z, g=g, **columns)
            result = fit(case, "x + z + (1 | g)", data)
            slopes = fit(case, "x + z + (x | g)", data)
            pvalues = fit(case, "x + z + s(u, df=2) + (1 | g) + (1 | h)", data).anova().pvalue
            found.append(
                {
                    "within": covers(result, x=0.3),
                    "between": covers(result, Intercept=CASES[case][2], z=0.3),
                    "smooth": pvalues["s(u)"] < 0.05,
                    "intercepts": pvalues["(1 | h)"] < 0.05,
                    "slopes": ws.anova(result, slopes).pvalue.iloc[1] < 0.05,
                }
            )
        report(f"{case}, {count} groups of {size}", found)


def jump(rng, runs=10, n=600):
    """The root mean square error on the scale of the link."""
    if not shutil.which("Rscript"):
        print("Skipped: it needs R with mgcv.")
        return
    t = np.arange(n) / n
    for case, (_, theirs, level, _, _) in CASES.items():
        eta = 0.5 * np.sin(2 * np.pi * t) + (2.5 if case == "binary" else 1.5) * ((t > 0.45) - 0.5)
        frames = [draw(rng, case, eta, t=t, run=run) for run in range(runs)]
        ours = np.array([fit(case, "s(t)", data).predict(type="link") for data in frames])
        with tempfile.TemporaryDirectory() as folder:
            pd.concat(frames).to_csv(path := f"{folder}/data.csv")
            command = ["Rscript", Path(__file__).with_suffix(".R"), path, theirs]
            lines = subprocess.run(command, capture_output=True, check=True).stdout.splitlines()
        peers = np.loadtxt(lines)
        fits = {"wavestat": ours, "mgcv": peers[::2], "mgcv, k=40": peers[1::2]}
        errors = {name: np.sqrt(np.mean((own - level - eta) ** 2)) for name, own in fits.items()}
        print(f"{case} ({runs} runs):", "; ".join(f"{k} {v:.3f}" for k, v in errors.items()))


def sparse(rng, runs=8, n=1000):
    t = np.arange(1, n + 1) / n
    for top in (2, 20):
        found = []
        for name in list(ws.signals.names()) * runs:
            curve = getattr(ws.signals, name)(t)
            eta = np.log(top * (0.05 + 0.95 * (curve - curve.min()) / np.ptp(curve)))
            result = fit("poisson", "s(t)", draw(rng, "poisson", eta - 1, t=t))
            found.append({"mean": band_covers(result, eta)})
        report(f"Poisson means from {top / 20:g} to {top}", found)


def binary(rng, runs=200, n=500):
    t = np.arange(1, n + 1) / n
    for share in (0, 1):
        found = []
        for name in ["blocks", "bumps", "doppler", "heavisine"] * (runs // 4):
            curve = getattr(ws.signals, name)(t)
            curve = (curve - curve.mean()) / curve.std()
            x = share * 0.5 * curve + rng.normal(size=n)
            result = fit("binary", "x + s(t)", draw(rng, "binary", 0.5 * x + curve, x=x, t=t))
            found.append({"slope": covers(result, x=0.5), name: covers(result, x=0.5)})
        report("x shares the curve's shape" if share else "x is independent", found)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ws.WavestatWarning)
    run_seeded(coverage, null, groups, jump, sparse, binary, description=__doc__)
