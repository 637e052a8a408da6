"""The error on short test curves, from noisy to nearly clean, over that of the raw data."""

from __future__ import annotations

from itertools import product

import numpy as np
import pandas as pd

import wavestat as ws

SIZES, SNRS = (64, 128, 256), (3, 10, 100)


def ratios() -> pd.DataFrame:
    rows = []
    for seed, (name, n, snr) in enumerate(product(ws.signals.names(), SIZES, SNRS)):
        data = ws.signals.simulate(name, n, snr=snr, seed=seed)
        fits = {
            "gam": ws.gam("y ~ s(t)", data, progress=False).fittedvalues,
            "denoise": ws.denoise(data.y, progress=False),
        }
        raw = np.mean((data.y - data.truth) ** 2)
        errors = {call: np.mean((fit - data.truth) ** 2) / raw for call, fit in fits.items()}
        rows.append({"curve": name, "n": n, "snr": snr, **errors})
    return pd.DataFrame(rows).set_index(["curve", "n", "snr"])


if __name__ == "__main__":
    table = ratios()
    figures = {
        "geometric mean": np.exp(np.log(table).mean()),
        "at SNR 100": np.exp(np.log(table.xs(100, level="snr")).mean()),
        "share above 1.2": (table > 1.2).mean(),
        "worst": table.max(),
    }
    print(pd.DataFrame(figures).round(3), table[table.max(axis=1) > 1.2].round(2), sep="\n\n")
