"""False alarms, detection, coverage and speed of changepoints(), with nothing declared.

python benchmarks/changepoints.py [runs per cell] [false_alarms] [detection] [speed]
"""

from __future__ import annotations

import sys
import time
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

import wavestat as ws
from wavestat import signals
from wavestat.core.arrays import Floats

Curve = Callable[[Floats], Floats]

CELLS = ((100, 7), (256, 4), (1000, 7))  # sample size and signal-to-noise ratio
AR = 0.8


def sine(t: Floats) -> Floats:
    return np.sin(6 * np.pi * t)


def ramp(t: Floats) -> Floats:
    """It climbs from 10% to 90% in 9 samples."""
    return expit((t - 0.4137) * t.size / 2)


def peaks(t: Floats) -> Floats:
    return sum(np.exp(-0.5 * ((t - c) * t.size / 2) ** 2) for c in (0.203, 0.5, 0.816))


SMOOTH: list[tuple[str, Curve, str]] = [
    *(("line", lambda t: t, setting) for setting in ("", "season", "walk")),
    *(("sine", sine, setting) for setting in ("", "outliers", "random t", "AR(1)", "varying sd")),
    ("ramp", ramp, ""),
    ("peaks", peaks, ""),
    ("cusp", lambda t: np.sqrt(np.abs(t - 0.37)), ""),
    ("doppler", lambda t: signals.doppler(0.15 + 0.85 * t), ""),
]
BLOCKS = (0.1, 0.13, 0.15, 0.23, 0.25, 0.4, 0.44, 0.65, 0.76, 0.78, 0.81)
BROKEN: list[tuple[str, Curve, str, str, tuple[float, ...]]] = [
    ("blocks", signals.blocks, "", "jump", BLOCKS),
    ("sawtooth", lambda t: (3.7 * t) % 1, "", "jump", (1 / 3.7, 2 / 3.7, 3 / 3.7)),
    ("heavisine", signals.heavisine, "", "jump", (0.3, 0.72)),
    ("heavisine", signals.heavisine, "AR(1)", "jump", (0.3, 0.72)),
    ("heavisine", signals.heavisine, "season", "jump", (0.3, 0.72)),
    (
        "broken line",
        lambda t: np.interp(t, [0, 0.3, 0.7, 1], [0, 0, 1, 0.5]),
        "",
        "bend",
        (0.3, 0.7),
    ),
]


def simulate(
    curve: Curve, setting: str, n: int, snr: float, rng: np.random.Generator
) -> pd.DataFrame:
    t = np.sort(rng.random(n)) if setting == "random t" else (np.arange(n) + 0.5) / n
    noise = rng.normal(size=n)
    if setting == "AR(1)":
        noise = lfilter([np.sqrt(1 - AR**2)], [1, -AR], rng.normal(size=n + 50))[50:]
    if setting == "outliers":
        noise[rng.choice(n, 3, replace=False)] += (5, -10, 30)
    if setting == "varying sd":
        noise *= 0.5 + t
    if setting == "season":  # it climbs for twelve points, and drops at once
        noise += np.arange(n) % 12 - 5.5
    if setting == "walk":
        noise += np.cumsum(rng.normal(0, 0.3, n))
    return pd.DataFrame({"t": t, "y": curve(t) + noise * curve(t).std() / snr})


def tables(curve: Curve, setting: str, runs: int) -> Iterator[tuple[int, pd.DataFrame]]:
    rng = np.random.default_rng(0)
    for n, snr in CELLS:
        for _ in range(runs):
            fit = ws.gam("y ~ s(t)", simulate(curve, setting, n, snr, rng), progress=False)
            yield n, fit.changepoints(kind="any")


def false_alarms(runs: int) -> None:
    print("% of runs with a jump, and with a bend")
    for name, curve, setting in SMOOTH:
        kinds = [set(table.kind) for _, table in tables(curve, setting, runs)]
        shares = [100 * np.mean([kind in seen for seen in kinds]) for kind in ("jump", "bend")]
        print(f"{name:12} {setting:11}", *(f"{share:4.0f}" for share in shares), flush=True)


def detection(runs: int) -> None:
    print(f"% found at {CELLS}; runs with an extra; sizes within 2 se; places in the interval")
    for name, curve, setting, kind, where in BROKEN:
        places, h = np.array(where), 1e-6
        sizes = curve(places + h) - curve(places - h)
        if kind == "bend":
            sizes = (curve(places + h) + curve(places - h) - 2 * curve(places)) / h
        hits, extra, sized, placed = {n: 0 for n, _ in CELLS}, [], [], []
        for n, table in tables(curve, setting, runs):
            own = table[table.kind == kind]
            distance = np.abs(own.location.to_numpy()[:, None] - places)
            nearest = distance.argmin(axis=1)
            hit = distance.min(axis=1) <= (max(2 / n, 0.005) if kind == "jump" else 0.05)
            hits[n] += np.unique(nearest[hit]).size
            extra.append(np.unique(nearest[hit]).size < len(table))
            sized.extend((np.abs(own["size"] - sizes[nearest]) <= 2 * own.se)[hit])
            # A jump's location is the first sample after it.
            start = own.lower - 1.001 * (kind == "jump") / n
            placed.extend((start <= places[nearest]) & (places[nearest] <= own.upper + h))
        shares = [count / runs / len(places) for count in hits.values()]
        shares += [np.mean(extra), np.mean(sized), np.mean(placed)]
        print(f"{name:12} {setting:11}", *(f"{100 * s:4.0f}" for s in shares), flush=True)


def speed(_: int) -> None:
    for name in ("blocks", "doppler"):
        data = simulate(getattr(signals, name), "", 10**6, 7, np.random.default_rng(0))
        start = time.process_time()
        fit = ws.gam("y ~ s(t)", data, progress=False)
        middle = time.process_time()
        count = len(fit.changepoints())
        took = time.process_time() - middle
        print(
            f"{name}, n = 10^6: {count} jumps in {took:.1f} s; the fit took {middle - start:.1f} s"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", ws.WavestatWarning)
    for part in (false_alarms, detection, speed):
        if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
            part(int(sys.argv[1]) if sys.argv[1:] else 20)
