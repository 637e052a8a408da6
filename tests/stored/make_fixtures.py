"""Write the stored fits of the current file format, which every later release must open.

A format's folder is written once, when the format is introduced, and never again.
"""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd

import wavestat as ws
from wavestat.results.storage import FORMAT

folder = Path(__file__).parent / f"format{FORMAT}"
folder.mkdir()
rng, n = np.random.default_rng(0), 96
data = pd.DataFrame(rng.normal(size=(n, 8)).round(3)).add_prefix("c_")
data["day"], data["g"] = pd.date_range("2024-01-01", periods=n), rng.choice(["a", "b"], n)
data["x"] = rng.uniform(1, 5, n).round(3)
signal = np.log(data.x) + data.filter(like="c_").mean(axis=1) + (data.index > 50)
data["y"], data["count"] = (signal + rng.normal(0, 0.2, n)).round(3), rng.poisson(data.x * 4)
mave = ws.FunctionalMAVE('y ~ x + curve("c_*")', data)
fits = {
    "regression": ws.WaveletRegression("y ~ s(day)", data).fit(),
    "partial": ws.PartialLinearWavelet("y ~ center(np.log(x)) + C(g) + s(day, by=g)", data).fit(
        rule="soft", threshold="sure"
    ),
    "counts": ws.WaveletRegression("count ~ s(day)", data, family="poisson", offset="log(x)").fit(),
    "density": ws.WaveletDensity("~ y", data).fit(),
    "mave": mave.fit(dim=1, level=2),
    "mave_local": mave.fit(dim=1, level=2, link="local_linear"),
}
predictions = {name: fit.predict(data) for name, fit in fits.items()}
for name, fit in fits.items():
    fit.save(folder / f"{name}.wavestat")
    if name != "density":
        predictions[f"{name}_se"] = fit.get_prediction(data).se_mean
(folder / "regression.pickle").write_bytes(pickle.dumps(fits["regression"]))
data.to_csv(folder / "data.csv", index=False)
pd.DataFrame(predictions).to_csv(folder / "predictions.csv", index=False)
