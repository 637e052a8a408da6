"""Morlet power and coherence: what their regions find, and how they compare with pycwt."""

from __future__ import annotations

import time
import tracemalloc

import numpy as np
import pycwt
from calibrate_scales import fit, redden, with_wild_value
from command_line import run_seeded
from scipy.signal import lfilter
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from wavestat.sklearn import WaveletFeatures

ROWS = np.arange(256)


def red(rng, n=256):
    return redden(rng.normal(size=n))


def resonance(rng, angle, n=256):
    return lfilter([1], [1, -2 * 0.95 * np.cos(angle), 0.95**2], rng.normal(size=n + 500))[500:]


def null_power(rng, runs=500):
    nulls = {
        "AR(1) 0.6": lambda: red(rng),
        "its exponential": lambda: np.exp(red(rng)),
        "with exponential shocks": lambda: redden(rng.exponential(size=256)),
        "with lognormal shocks": lambda: redden(rng.lognormal(size=256)),
        "with a wild value": lambda: with_wild_value(rng, red(rng)),
    }
    for name, draw in nulls.items():
        shown = [len(fit("~ y", y=draw()).power(surrogates=99).regions()) > 0 for _ in range(runs)]
        print(f"{name}: a region in {np.mean(shown):.1%}", flush=True)


def null_coherence(rng, runs=200):
    angle = 2 * np.pi / 12
    fits = (fit("~ a + b", a=resonance(rng, angle), b=resonance(rng, angle)) for _ in range(runs))
    shown = [len(own.coherence(surrogates=99).regions()) > 0 for own in fits]
    print(f"two resonances: a region in {np.mean(shown):.1%}")


def burst(rng, runs=150):
    found = []
    for start in rng.integers(30, 150, runs):
        cycles = 1.5 * np.sin(2 * np.pi * (ROWS - start) / 12) * (abs(ROWS - start - 35.5) < 36)
        table = fit("~ y", y=red(rng) + cycles).power(surrogates=99).regions()
        is_it = (table.shortest <= 12) & (table.longest >= 12)
        found.append(np.any(is_it & (table.start <= start + 36) & (table.end >= start + 36)))
    print(f"six cycles of period 12 and amplitude 1.5 sd: found in {np.mean(found):.1%}")


def lag(rng, runs=30):
    lags = []
    for _ in range(runs):
        common, noise = red(rng, 258), 0.5 * rng.normal(size=(2, 256))
        found = fit("~ a + b", a=common[2:] + noise[0], b=common[:-2] + noise[1])
        lags.extend(found.coherence(surrogates=99).regions().lag[:1])
    print(f"a lag of 2, in {len(lags)} of {runs} runs: from {min(lags):.2f} to {max(lags):.2f}")


def packets(rng, count=200):
    curves = np.array([resonance(rng, angle) for angle in (1.7, 2.1) for _ in range(count)])
    curves /= curves.std(axis=1, keepdims=True)
    for kind in ("packets", "energy"):
        model = make_pipeline(WaveletFeatures(kind), StandardScaler(), LogisticRegression())
        score = cross_val_score(model, curves, np.repeat([0, 1], count)).mean()
        print(f"resonances at 1.7 and 2.1, by {kind}: {score:.1%} right")


def agreement(rng, n=2048):
    a = red(rng, n)
    power = fit("~ a", a=a).power()
    periods = power.values.period.values
    # Zeros keep pycwt from closing the series into a circle.
    theirs, scales, *_ = pycwt.cwt(np.pad(a - a.mean(), (0, 3 * n)), 1, freqs=1 / periods)
    theirs = np.abs(theirs[:, :n]) ** 2 / (np.sqrt(np.pi) * scales[:, None])
    gaps = np.abs(power.values.values - theirs).max(axis=1) / theirs.mean(axis=1)
    print(f"power: off by {gaps[periods >= 4].max():.0e} of its mean, from periods of 4 rows")


def speed(rng, n=2048):
    common = red(rng, n)
    a, b = common + red(rng, n), common + red(rng, n)
    start = time.process_time()
    assert len(fit("~ a + b", a=a, b=b).coherence().regions())  # so every surrogate is drawn
    ours = time.process_time() - start
    print(f"coherence and its test on {n} rows: {ours:.1f} s", flush=True)
    # A tenth of its usual 300 draws, which take many minutes.
    pycwt.wct(a, b, 1, sig=True, mc_count=30, cache=False, progress=False)
    theirs = time.process_time() - start - ours
    print(f"pycwt with 30 draws: {theirs:.0f} s; we take {ours / theirs:.3f} of that")


def memory(rng, n=512):
    common = red(rng, n)
    found = fit("~ a + b", a=common + red(rng, n), b=common + red(rng, n))
    found.coherence(surrogates=19).regions()  # loads the libraries
    for surrogates in (99, 999):
        tracemalloc.start()
        found.coherence(surrogates=surrogates).regions()
        print(f"{surrogates} surrogates: peak {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB")
        tracemalloc.stop()


if __name__ == "__main__":
    checks = null_power, null_coherence, burst, lag, packets, agreement, speed, memory
    run_seeded(*checks, description=__doc__)
