"""The speed of ordinary models. Run on its own, it fits three smooths to 10^7 rows."""

from __future__ import annotations

import importlib.util
import resource
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import Row, Timer, timed

import wavestat as ws

ROWS = 10**5
THREE = "y ~ x + g + s(t) + s(u) + s(v)"
# A name, the formula and family, and the most that it may take in fits of one smooth.
MODELS = [
    ("three smooths, x and a factor", THREE, "gaussian", 12),
    ("by 500 levels", "one ~ s(t, by=id)", "gaussian", 48),
    ("by 500 levels, with C(id)", "one ~ C(id) + s(t, by=id)", "gaussian", 60),
    ("10,000 random intercepts", "grouped ~ s(t) + (1 | group)", "gaussian", 10),
    ("Poisson, two smooths and x", "count ~ x + s(t) + s(u)", "poisson", 20),
    ("binary, two smooths and x", "event ~ x + s(t) + s(u)", "binomial", 20),
]


def simulate(n: int, is_whole: bool = True) -> pd.DataFrame:
    """Groups keep their size as n grows. Only `THREE` can be fitted unless it is whole."""
    rng, signals = np.random.default_rng(0), ws.signals
    t, (u, v), x = np.arange(n) / n, rng.uniform(size=(2, n)), rng.normal(size=n)
    g = pd.Categorical.from_codes(rng.integers(0, 5, n), list("abcde"))
    eta = signals.heavisine(t) / 3 + np.sin(6 * u) + x / 2
    y = eta + signals.blocks(v) / 2 + (g == "a") + rng.normal(size=n)
    data = pd.DataFrame({"t": t, "u": u, "v": v, "x": x, "g": g, "y": y})
    if not is_whole:
        return data
    group, noise = rng.integers(0, n // 10, n), rng.normal(0, 0.5, n)
    one = signals.heavisine(t) / 2 + noise
    return data.assign(
        id=rng.integers(0, n // 200, n),
        group=group,
        one=one,
        jumpy=signals.blocks(t) + noise,
        grouped=one + rng.normal(size=n // 10)[group],
        count=rng.poisson(np.exp(eta / 2 + 1)),
        event=rng.binomial(1, 1 / (1 + np.exp(-eta))),
    )


table = cache(simulate)


@cache
def like_housing(n: int) -> pd.DataFrame:
    """Skewed, tied and correlated variables, with long-tailed noise of changing size."""
    rng = np.random.default_rng(0)
    z = 0.7 * (rng.normal(size=(n, 1)) + rng.normal(size=(n, 7)))
    data = pd.DataFrame(np.c_[np.exp(z[:, :3]).round(1), z[:, 3:].round(2)], columns=[*"abcdefg"])
    mean = 2 * np.log1p(data.a) + np.sin(2 * data.d) + (data.e > 0.5) + data.f
    return data.assign(y=mean + 0.4 * rng.standard_t(3, n) * np.exp(0.3 * data.d))


def summarised(formula: str, n: int, family: str = "gaussian", source=table) -> str:
    return str(ws.gam(formula, source(n), family=family, progress=False).summary())


def in_mgcv(call: str, data: pd.DataFrame) -> Timer | None:
    """R times the fit and its summary itself, so that starting and reading do not count."""

    def run() -> float:
        with tempfile.TemporaryDirectory() as folder:
            data.to_csv(Path(folder) / "data.csv", index=False)
            script = (
                "suppressMessages(library(mgcv)); d <- read.csv('data.csv'); "
                f"cat(system.time(summary({call}))[['elapsed']])"
            )
            return float(subprocess.check_output(["Rscript", "-e", script], cwd=folder))

    return run if shutil.which("Rscript") else None


def in_pygam(data: pd.DataFrame) -> Timer | None:
    """With its grid search, which stands in for a choice of smoothness."""
    if importlib.util.find_spec("pygam") is None:
        return None
    import pygam

    terms = sum(map(pygam.s, range(1, 5)), pygam.s(0)) + pygam.l(5) + pygam.l(6)
    x = data[[*"abcdefg"]].to_numpy()
    return timed(lambda: pygam.LinearGAM(terms).gridsearch(x, data.y, progress=False))


def model_rows(round_trip: Timer) -> Iterator[Row]:
    name, formula = "five smooths, 500 rows", "y ~ f + g + s(a) + s(b) + s(c) + s(d) + s(e)"
    five, larger = (partial(summarised, formula, n, source=like_housing) for n in (500, 5000))
    yield Row(name, five, "round trip", round_trip, 30, 5)
    reml = in_mgcv(f"gam({formula}, data=d, method='REML')", like_housing(500))
    yield Row(name, five, "mgcv gam", reml, np.inf, 3)
    yield Row(name, five, "pyGAM", in_pygam(like_housing(500)), np.inf, 3)
    yield Row(f"growth, {name}", larger, "500 rows", timed(five), 13, 1, smaller=five)

    table(ROWS), table(ROWS // 10)
    for name, formula, family, most in MODELS:
        fit = partial(summarised, formula, ROWS, family)
        one = timed(partial(summarised, "one ~ s(t)", ROWS))
        yield Row(f"{name}, 10^5", fit, "one smooth", one, most, 1 if "by=" in formula else 3)
        if "by=" not in formula and "|" not in formula:
            call = f"bam({formula.replace(')', ', k=60)')}, {family}, d, discrete=TRUE)"
            yield Row(f"{name}, 10^5", fit, "mgcv bam", in_mgcv(call, table(ROWS)), np.inf, 1)
        small = partial(summarised, formula, ROWS // 10, family)
        yield Row(f"growth, {name}", fit, "10^4 rows", timed(small), 13, 1, smaller=small)
    # Every level needs the whole blend here.
    jumpy, one = (partial(summarised, f"jumpy ~ s(t{by})", ROWS) for by in (", by=id", ""))
    yield Row("500 levels that each jump, 10^5", jumpy, "one smooth", timed(one), 48, 1)


def growth_rows() -> Iterator[Row]:
    """Of the other kinds of model."""

    def quantile(n: int) -> object:
        return ws.gam("one ~ x + s(t)", table(n), quantile=0.9, progress=False).summary()

    def forecast(n: int) -> object:
        return ws.gam("one ~ s(t)", table(n), progress=False).forecast(12)

    def scales(n: int) -> object:
        return ws.WaveletScales("~ one + x", table(n), along="t").fit(progress=False).summary()

    def picture(n: int) -> object:
        side = round(n**0.5)
        values = np.random.default_rng(0).normal(np.hypot(*np.indices((side, side))) < side / 2)
        return ws.denoise(values, axis=(0, 1), progress=False)

    for name, work, n in [
        ("three smooths, x and a factor", partial(summarised, THREE), 10 * ROWS),
        ("a surface", partial(summarised, "y ~ te(u, v)"), ROWS),
        ("a curve for each subject", partial(summarised, "one ~ s(t) + (s(t) | id)"), ROWS),
        ("a quantile", quantile, ROWS),
        ("a forecast", forecast, 10 * ROWS),
        ("scales", scales, 10 * ROWS),
        ("a picture", picture, 10 * ROWS),
    ]:
        table(n), table(n // 10)  # so that making them is not measured
        large, small = partial(work, n), partial(work, n // 10)
        yield Row(f"growth, {name}", large, f"{n // 10:,} rows", timed(small), 13, 1, smaller=small)


if __name__ == "__main__":
    data = simulate(10**7, is_whole=False)
    seconds = timed(lambda: str(ws.gam(THREE, data).summary()))()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{THREE}, 10^7 rows: {seconds:.0f} s, and {peak:.1f} GB for the whole process")
