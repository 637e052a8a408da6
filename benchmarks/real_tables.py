"""Held-out error on the small tables that come with R, beside mgcv's default by REML."""

from __future__ import annotations

import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from accuracy import markdown

import wavestat as ws

# These were in view while the default was developed.
SEEN = [
    ("airquality", "Ozone ~ s(Temp) + s(Wind)"),
    ("attenu", "accel ~ mag + s(dist)"),
    ("birthwt", "bwt ~ smoke + s(lwt) + s(age)"),
    ("Boston", "medv ~ ptratio + s(lstat) + s(rm)"),
    ("Boston", "nox ~ s(dis)"),
    ("cars", "dist ~ s(speed)"),
    ("Cars93", "MPG.city ~ s(Weight)"),
    ("cats", "Hwt ~ s(Bwt)"),
    ("ChickWeight", "weight ~ s(Time)"),
    ("faithful", "waiting ~ s(eruptions)"),
    ("GAGurine", "GAG ~ s(Age)"),
    ("geyser", "duration ~ s(waiting)"),
    ("iris", "Petal.Width ~ s(Petal.Length)"),
    ("LifeCycleSavings", "dpi ~ s(pop15)"),
    ("log(mammals)", "brain ~ s(body)"),
    ("mcycle", "accel ~ s(times)"),
    ("Pima.tr", "bmi ~ s(skin) + s(age)"),
    ("quakes", "depth ~ s(long)"),
    ("rock", "perm ~ s(peri)"),
    ("Theoph", "conc ~ s(Time)"),
    ("trees", "Volume ~ s(Girth)"),
    ("UScrime", "y ~ s(Po1)"),
    ("whiteside", "Gas ~ Insul + s(Temp)"),
    ("wtloss", "Weight ~ s(Days)"),
]
UNSEEN = [
    ("Boston", "age ~ s(dis)"),
    ("cabbages", "VitC ~ Cult + s(HeadWt)"),
    ("crabs", "RW ~ sex + s(CL)"),
    ("fgl", "RI ~ s(Ca) + s(Si)"),
    ("Indometh", "conc ~ s(time)"),
    ("Melanoma", "time ~ s(age) + s(thickness)"),
    ("mtcars", "mpg ~ s(disp)"),
    ("muscle", "Length ~ s(Conc, k=5)"),
    ("nlschools", "lang ~ s(IQ) + s(SES)"),
    ("Pima.te", "glu ~ s(age) + s(bmi)"),
    ("survey", "Height ~ Sex + s(Wr.Hnd)"),
    ("swiss", "Fertility ~ s(Education)"),
    ("topo", "z ~ s(x) + s(y)"),
    ("UScereal", "calories ~ s(sugars) + s(carbo)"),
]


def compare(source: str, formula: str) -> dict[str, float]:
    """Three runs of five folds. A row is inside if the fit has seen t on both sides of it."""
    with tempfile.TemporaryDirectory() as folder:
        path, script = Path(folder) / "table.csv", Path(__file__).with_suffix(".R")
        subprocess.run(["Rscript", script, source, formula, path], check=True)
        data = pd.read_csv(path).rename(columns=lambda name: name.replace(".", "_"))
    formula, parts, edfs = formula.replace(".", "_"), [], []
    response, smoothed = formula.split()[0], re.findall(r"s\((\w+)", formula)
    for (run, fold), held in data.groupby(["run", "fold"]):
        seen = data[(data.run == run) & (data.fold != fold)]
        fit = ws.gam(formula, seen, progress=False)
        band, y, t = fit.get_prediction(held).summary_frame(), held[response], held[smoothed]
        figures = {
            "ours": (band["mean"] - y) ** 2,
            "mgcv": (held.mgcv - y) ** 2,
            "is_inside": ((t >= seen[smoothed].min()) & (t <= seen[smoothed].max())).all(axis=1),
            "is_covered": y.between(band.obs_ci_lower, band.obs_ci_upper),
        }
        parts.append(pd.DataFrame(figures))
        edfs.append(fit.edf)
    rows = pd.concat(parts)
    inside = rows[rows.is_inside]
    return {
        "error inside": inside.ours.sum() / inside.mgcv.sum(),
        "error on all rows": rows.ours.sum() / rows.mgcv.sum(),
        "edf": np.mean(edfs) / data.edf[0],
        "covered": rows.is_covered.mean(),
    }


if __name__ == "__main__":
    if not shutil.which("Rscript"):
        sys.exit("Skipping: this needs R, and on Debian the packages r-cran-mgcv and r-cran-mass.")
    warnings.simplefilter("ignore", ws.WavestatWarning)  # held-out rows may lie beyond the data
    for name, models in (("Seen", SEEN), ("Unseen", UNSEEN)):
        table = pd.DataFrame({": ".join(model): compare(*model) for model in models}).T
        totals = {"geometric mean": np.exp(np.log(table).mean()), "median": table.median()}
        table = pd.concat([table, pd.DataFrame(totals).T])
        print(f"{name}, over mgcv's\n\n{markdown(table.map('{:.2f}'.format))}\n")
