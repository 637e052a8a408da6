"""The processor time of effects on a million rows, beside that of the fit."""

from __future__ import annotations

import time

import numpy as np
import pandas as pd
from command_line import run_seeded

import wavestat as ws

MODELS = {"y ~ x + g": "gaussian", "count ~ x + g": "poisson", "y ~ x + g + s(t)": "gaussian"}


def timed(call, *arguments, **options):
    start = time.process_time()
    return call(*arguments, **options), time.process_time() - start


def seconds(rng, rows=10**6):
    data = pd.DataFrame({"t": np.arange(rows) / rows, "x": rng.normal(size=rows)})
    data["g"] = pd.Categorical(rng.choice(["a", "b", "c"], rows))
    mean = 0.3 * data.x + 0.5 * (data.g == "b") + np.sin(6 * data.t) + (data.t > 0.6)
    data["y"], data["count"] = mean + rng.normal(size=rows), rng.poisson(np.exp(mean))
    for formula, family in MODELS.items():
        ws.gam(formula, data[::1000], family=family).effects("x")  # loads the libraries
        fit, spent = timed(ws.gam, formula, data, family=family, progress=False)
        names = ["x", "g", *["t"] * ("s(t)" in formula)]
        each = (f"effects({name!r}) {timed(fit.effects, name)[1]:.2f}" for name in names)
        print(f"{formula:18} fit {spent:.2f}, {', '.join(each)}", flush=True)


if __name__ == "__main__":
    run_seeded(seconds, description=__doc__)
