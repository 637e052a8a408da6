"""The size and power of the tests of a smooth and of equal curves: smooth_tests.py [RUNS]."""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import wavestat as ws

ROWS = 200
WHITE = {"noise": "white"}


def with_zeros(rng, d):
    chance = 0.15 + 0.5 * d.t
    return (rng.uniform(size=ROWS) < chance) * rng.exponential(size=ROWS) / chance


def with_slopes(rng, d):
    level, slope = rng.normal(size=(2, 20))[:, d.id]
    return level + 3 * slope * (d.t - 0.5) + rng.normal(size=ROWS)


def spreading(rng, d):
    return (rng.exponential(size=ROWS) - 1) * (0.3 + 2 * d.t)


# Each has a constant mean.
NOISES = {
    "normal": (lambda rng, d: rng.normal(size=ROWS), WHITE),
    "Cauchy": (lambda rng, d: rng.standard_cauchy(ROWS), WHITE),
    "skewed, spreading": (spreading, WHITE),
    "the same, auto": (spreading, {}),
    "ties": (lambda rng, d: rng.choice(3, ROWS, p=[0.7, 0.2, 0.1]), WHITE),
    "mass at zero": (with_zeros, WHITE),
    "weights": (lambda rng, d: rng.normal(size=ROWS) / d.w**0.5, {"weights": "w", **WHITE}),
    "one wild value": (lambda rng, d: rng.normal(size=ROWS) + 1e3 * (d.t == d.t.max()), WHITE),
    "long-tailed counts": (
        lambda rng, d: rng.poisson(rng.lognormal(0, 1.2, ROWS)),
        {"family": "nb"},
    ),
    "AR(1) 0.8": (lambda rng, d: lfilter([1], [1, -0.8], rng.normal(size=2 * ROWS))[ROWS:], {}),
    "subjects": (with_slopes, WHITE),
}
SHAPES = {
    "line": lambda t: 0.75 * t,
    "parabola": lambda t: 3 * (t - 0.5) ** 2,
    "bump of 2%": lambda t: 3.0 * (np.abs(t - 0.302) < 0.01),
}


def table(rng):
    g = np.where(rng.uniform(size=ROWS) < 0.3, "a", "b")
    columns = {"id": np.arange(ROWS) % 20, "g": g, "w": rng.lognormal(size=ROWS)}
    return pd.DataFrame({"t": np.arange(ROWS) / ROWS, **columns})


def rejects(rng, name):
    (noise, options), data = NOISES[name], table(rng)
    df, random = ", df=4" * bool(options), " + (1 | id)" * (name == "subjects")
    if name.startswith("AR"):  # the levels are two series
        data["g"], data["t"] = np.divmod(np.arange(ROWS), ROWS // 2)
    data["y"] = noise(rng, data)
    one = data.assign(t=np.arange(ROWS) / ROWS)
    flat = ws.gam(f"y ~ s(t{df}){random}", one, progress=False, **options)
    equal = ws.gam(f"y ~ s(t, by=C(g){df}){random}", data, progress=False, **options)
    return flat.anova().pvalue.iloc[0] < 0.05, equal.equality_test().pvalue < 0.05


def finds(rng, shape):
    t = np.arange(ROWS) / ROWS
    data = {"t": t, "y": shape(t) + rng.normal(size=ROWS)}
    return ws.gam("y ~ s(t, df=4)", data, progress=False, **WHITE).anova().pvalue.item() < 0.05


def seconds(rng, rows, levels):
    g, t = np.divmod(np.arange(rows), rows // levels)
    data = {"g": g, "t": t, "y": np.sin(6 * t / t.max()) + rng.normal(size=rows)}
    start = time.process_time()
    fit = ws.gam("y ~ s(t, by=C(g))" if levels > 1 else "y ~ s(t)", data, progress=False)
    fitted = time.process_time()
    fit.summary()
    return fitted - start, time.process_time() - fitted


def main(runs):
    warnings.simplefilter("ignore", ws.WavestatWarning)
    rng = np.random.default_rng(0)
    for name in NOISES:
        flat, equal = np.mean([rejects(rng, name) for _ in range(runs)], axis=0)
        print(f"size at 0.05, {name}: flat {flat:.3f}, equal {equal:.3f}", flush=True)
    for name, shape in SHAPES.items():
        print(f"power, {name}: {np.mean([finds(rng, shape) for _ in range(runs)]):.2f}")
    seconds(rng, 100, 1)  # loads what a summary imports
    for rows, levels in [(200, 1), (10**4, 1), (10**6, 1), (10**5, 2), (10**5, 500)]:
        fit, summary = seconds(rng, rows, levels)
        print(f"{rows:,} rows in {levels} levels: fit {fit:.3f} s, summary {summary:.3f} s")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 400)
