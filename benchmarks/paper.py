"""How the constants of the paper's estimators were set: python benchmarks/paper.py [CHECK ...].

Each figure is a geometric mean, over the twelve test curves and the stated cases, of the mean
squared error relative to that of a reference fit.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from command_line import run_named
from scipy import stats

import wavestat as ws
from wavestat.core.options import resolve
from wavestat.core.points import Points
from wavestat.core.smoothing.grids import DESIGNS
from wavestat.core.textbook.pipeline import smooth

Sample = tuple[np.ndarray, np.ndarray, np.ndarray]  # t, the truth, and a row for each noisy copy


def samples(place: Callable[..., np.ndarray], n: int, copies: int, seed: int) -> Iterator[Sample]:
    rng = np.random.default_rng(seed)
    for name, snr in product(ws.signals.names(), (3, 7)):
        t = np.sort(place(rng, n))
        truth = getattr(ws.signals, name)(t)
        yield t, truth, truth + rng.normal(0, truth.std() / snr, (copies, n))


def regular(rng: np.random.Generator, n: int) -> np.ndarray:
    return np.arange(1, n + 1) / n


def uniform(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.uniform(size=n)


def log_error(cases: list[Sample], **options: Any) -> float:
    settings = resolve(options)
    errors = [
        np.mean([(smooth(y, Points(t), settings).curve - truth) ** 2 for y in copies])
        for t, truth, copies in cases
    ]
    return float(np.mean(np.log(errors)))


def blockhard() -> None:
    print("rule='blockhard' over rule='hard'. Rows: length; columns: lam.")
    for n in (256, 1024, 4096):
        cases = list(samples(regular, n, max(1, 1024 // n), seed=1))
        reference, log = log_error(cases, rule="hard"), np.log(n)
        lengths = {"ln n / 2": log / 2, "ln n": log, "2 ln n": 2 * log, "(ln n)^2": log**2}
        table = {
            lam: {
                name: log_error(cases, rule=ws.rules.get("blockhard", length=int(size), lam=lam))
                for name, size in lengths.items()
            }
            for lam in (1.5, 2, 2.5, 3, 3.5, 4, 4.5, 5, 6)
        }
        print(f"n = {n}", np.exp(pd.DataFrame(table) - reference).round(2), sep="\n")
    for n in (128, 512, 2048, 16384):
        cases = list(samples(regular, n, max(1, 4096 // n), seed=2))
        ours, hard, js = (log_error(cases, rule=rule) for rule in ("blockhard", "hard", "blockjs"))
        print(
            f"Fresh samples, n = {n}: {np.exp(ours - hard):.2f} of hard, "
            f"{np.exp(ours - js):.2f} of blockjs"
        )


def kernel() -> None:
    cases = list(samples(uniform, 250, 1, seed=1))
    reference = log_error(cases, rule="hard")
    for s in (0, 0.25, 0.5, 0.75, 1):
        ratio = np.exp(log_error(cases, rule=ws.rules.get("wavelet_kernel", s=s)) - reference)
        print(f"rule='wavelet_kernel', s = {s}, 250 uniform points: {ratio:.2f} of rule='hard'")


def designs() -> None:
    print("Over rule='hard' in the ranks, at 500 points.")
    table: dict[str, dict[str, float]] = {}
    for name, law in {"uniform": stats.uniform(), "beta(2, 3)": stats.beta(2, 3)}.items():
        cases = list(samples(lambda rng, n, law=law: law.ppf(uniform(rng, n)), 500, 1, seed=2))
        fits = {design: {"rule": "hard", "design": design} for design in DESIGNS}
        fits["warp, cdf"] = {"rule": "hard", "cdf": law}
        fits["wavelet_kernel"] = {"rule": "wavelet_kernel"}
        errors = {label: log_error(cases, **options) for label, options in fits.items()}
        table[name] = {label: np.exp(error - errors["warp"]) for label, error in errors.items()}
    print(pd.DataFrame(table).round(2))


CHECKS = {check.__name__: check for check in (blockhard, kernel, designs)}

if __name__ == "__main__":
    run_named(CHECKS, __doc__)
