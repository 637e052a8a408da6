"""Held-out error on 180 public tables, beside mgcv's default by REML."""

from __future__ import annotations

import shutil
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from accuracy import markdown
from public_tables import FOLDS, Model, in_mgcv, models
from scipy.special import xlogy

import wavestat as ws

WAYS = {"`predict(new)`": False, "`predict(new, conditional=True)`": True}


def deviances(family: str, y: pd.Series, mean: pd.Series) -> pd.Series:
    """Counts are scored at theta = 1, so that both fits face the same loss."""
    if family == "gaussian":
        return (y - mean) ** 2
    if family == "binomial":
        return -np.log(mean.where(y == 1, 1 - mean).clip(1e-3, 1 - 1e-3))
    if family == "gamma":
        return y / mean - 1 - np.log(y / mean)
    return xlogy(y, y / mean.clip(1e-9)) - (1 + y) * np.log((1 + y) / (1 + mean))


def interval_scores(y: pd.Series, low: pd.Series, high: pd.Series) -> pd.Series:
    return high - low + 40 * (y - y.clip(low, high)).abs()


def compare(model: Model, mgcv: pd.DataFrame) -> pd.DataFrame:
    """A row is inside if the fit has seen each smooth's variable on both sides of it."""
    warnings.simplefilter("ignore", ws.WavestatWarning)  # held-out rows may lie beyond the data
    data, y, x = model.data, model.data.y, model.data.filter(regex="^x")
    is_inside, parts, figures = pd.Series(True, data.index), {way: [] for way in WAYS}, {}
    for is_held in (data.fold == fold for fold in range(FOLDS)):
        fit, seen = model.fit(data[~is_held]), x[~is_held]
        is_inside &= ((x >= seen.min()) & (x <= seen.max())).all(axis=1)
        for way, conditional in WAYS.items():
            new = fit.get_prediction(data[is_held], conditional=conditional)
            parts[way].append(new.summary_frame())
    theirs, edf = deviances(model.family, y, mgcv["mean"]), model.fit(data).edf / mgcv.edf[0]
    for way, frames in parts.items():
        new = pd.concat(frames).sort_index()
        ours = deviances(model.family, y, new["mean"])
        figures[way] = {
            "inside": ours[is_inside].sum() / theirs[is_inside].sum(),
            "all": ours.sum() / theirs.sum(),
            "edf": edf,
        }
        if model.family == "gaussian":
            limits = new.obs_ci_lower, new.obs_ci_upper
            rival = mgcv["mean"] - mgcv.margin, mgcv["mean"] + mgcv.margin
            scores = [interval_scores(y, *own)[is_inside].sum() for own in (limits, rival)]
            figures[way] |= {
                "interval": scores[0] / scores[1],
                "covered": y.between(*limits)[is_inside].mean(),
                "mgcv covered": y.between(*rival)[is_inside].mean(),
            }
    return pd.DataFrame(figures).T.rename_axis("way").reset_index().assign(table=model.name)


def typical(ratios: pd.Series) -> float:
    """A geometric mean in which no table counts for more than a factor of 2."""
    return np.exp(np.log(ratios.clip(0.5, 2)).mean())


def summarised(rows: pd.DataFrame) -> dict[str, str]:
    error = rows.inside
    return {
        "error: geometric mean": f"{typical(error):.3f}",
        "median": f"{error.median():.3f}",
        "least and greatest": f"{error.min():.2f} to {error.max():.2f}",
        "tables lost": f"{np.mean(error > 1):.0%}",
        "lost by over a tenth": f"{np.mean(error > 1.1):.0%}",
        "won by over a tenth": f"{np.mean(error < 1 / 1.1):.0%}",
        "error with the rows beyond the data": f"{typical(rows['all']):.3f}",
        "edf: median": f"{rows.edf.median():.2f}",
        "score of 95% prediction intervals": f"{typical(rows.interval):.3f}",
        "their coverage": f"{rows.covered.mean():.1%}",
        "that of mgcv's": f"{rows['mgcv covered'].mean():.1%}",
    }


if __name__ == "__main__":
    if not shutil.which("Rscript"):
        sys.exit("Skipping: this needs R, and on Debian the package r-cran-mgcv.")
    theirs = in_mgcv(predicts=True)
    print("mgcv fails on:", *(model.name for model in models() if model.name not in theirs), "\n")
    with ProcessPoolExecutor() as pool:
        fitted = (model for model in models() if model.name in theirs)
        rows = pd.concat(pool.map(compare, fitted, theirs.values()))
    print(markdown(pd.DataFrame({way: summarised(own) for way, own in rows.groupby("way")})))
    errors = rows.pivot(index="table", columns="way", values="inside")
    lost = errors[errors.max(axis=1) > 1.1]
    print(f"\nLost by over a tenth\n\n{markdown(lost.map('{:.2f}'.format))}")
