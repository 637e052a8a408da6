"""Seeded simulations of what the default fits promise. Arguments pick sections by name."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd
from command_line import run_seeded
from scipy import signal, stats

import wavestat as ws

SMOOTH = {
    "line": lambda t: t,
    "sine": lambda t: np.sin(2 * np.pi * t + 1),
    "logistic": lambda t: np.tanh(25 * (t - 0.6)),
    "peak": lambda t: np.exp(-((t - 0.4) ** 2) / 0.002),
}
ROUGH = {name: getattr(ws.signals, name) for name in ws.signals.names()}


def curve(y, t=None, family="gaussian", **options):
    t = np.arange(len(y)) if t is None else t
    return ws.WaveletRegression("y ~ s(t)", {"y": y, "t": t}, family=family).fit(**options)


def unit(function, t):
    return function(t) / function(t).std()


def covers(fit, name, truth):
    low, high = fit.conf_int().loc[name]
    return low <= truth <= high


def autoregression(rng, n, correlation):
    noise = signal.lfilter(
        [np.sqrt(1 - correlation**2)], [1, -correlation], rng.normal(size=n + 100)
    )
    return noise[100:]


def null(rng):
    for n in (100, 1000):
        pvalues = [curve(y).smooths["s(t)"].pvalue for y in rng.normal(size=(1000, n))]
        print(
            f"n = {n}: the 5% test rejects in {np.mean(np.less(pvalues, 0.05)):.1%} of 1,000 runs"
        )


def bands(rng):
    for kind, curves in (("smooth", SMOOTH), ("standard", ROUGH)):
        for n in (100, 1000):
            t, rows = np.arange(1, n + 1) / n, []
            for name, function in list(curves.items()) * 20:
                truth = unit(function, t)
                fit = curve(truth + rng.normal(size=n) / 4)
                table, whole = fit.get_prediction().summary_frame(), fit.band(simultaneous=True)
                error = (table["mean"] - truth).to_numpy()
                inside = np.abs(error) <= table.mean_ci_upper - table["mean"]
                is_whole = (np.abs(error) <= whole.upper - whole.estimate).all()
                rows.append(
                    (name, inside.mean(), is_whole, np.mean(table.mean_se**2), np.mean(error**2))
                )
            by_curve = (
                pd.DataFrame(rows, columns=["name", "share", "whole", "se2", "mse"])
                .groupby("name")
                .mean()
            )
            print(
                f"{kind} curves, n = {n}: pointwise {by_curve.share.mean():.1%} (lowest "
                f"{by_curve.share.min():.1%}, {by_curve.share.idxmin()}), se / error "
                f"{np.sqrt(by_curve.se2 / by_curve.mse).mean():.2f}, simultaneous "
                f"{by_curve.whole.mean():.1%} (lowest {by_curve.whole.min():.0%}, "
                f"{by_curve.whole.idxmin()})"
            )


def slopes(rng):
    for n in (100, 1000):
        t, covered = np.arange(1, n + 1) / n, {"refit": [], "penalized": []}
        for name in ["blocks", "bumps", "doppler", "heavisine"] * 50:
            f = unit(ROUGH[name], t)
            x = 0.5 * f + np.sin(2 * np.pi * t) + rng.normal(size=n)
            data = {"t": t, "x": x, "y": x + f + rng.normal(size=n) / 4}
            for method, runs in covered.items():
                runs.append(
                    covers(ws.PartialLinearWavelet("y ~ x + s(t)", data).fit(slopes=method), "x", 1)
                )
        print(
            f"n = {n}:",
            ", ".join(f"{name} covers {np.mean(runs):.1%}" for name, runs in covered.items()),
        )


def noise(rng):
    n = 1024
    t = np.arange(1, n + 1) / n
    spread = np.where(t < 0.5, 0.2, 0.6)
    draws = {
        "correlated": lambda: autoregression(rng, n, 0.8) / 3,
        "heteroscedastic": lambda: spread * rng.normal(size=n),
        "heavy": lambda: rng.standard_t(2, n) / 4,
    }
    for model, draw in draws.items():
        ratios, covered, choices = {}, [], ("white", "auto")
        for name in ("blocks", "doppler", "heavisine", "time_shifted_sine"):
            truth = unit(ROUGH[name], t)
            errors = [
                [np.mean((curve(y, noise=choice).predict() - truth) ** 2) for choice in choices]
                for y in (truth + draw() for _ in range(10))
            ]
            ratios[name] = np.divide(*np.mean(errors, axis=0)[::-1])
            for _ in range(25):
                x = autoregression(rng, n, 0.7) * (spread if model == "heteroscedastic" else 1)
                problem = ws.PartialLinearWavelet(
                    "y ~ x + s(t)", {"t": t, "x": x, "y": x + truth + draw()}
                )
                covered.append(covers(problem.fit(), "x", 1))
        print(f"{model}: error over white's", ", ".join(f"{k} {v:.2f}" for k, v in ratios.items()))
        print(f"  slopes covered: {np.mean(covered):.1%} of {len(covered)}")


def additive(rng):
    for first, second in [("heavisine", "blocks"), ("doppler", "bumps"), ("wave", "corner")]:
        together = alone = 0
        for _ in range(10):
            t, u = rng.uniform(size=(2, 1000))
            f, g = unit(ROUGH[first], t), unit(ROUGH[second], u)
            y = f + g + rng.normal(size=1000) / 3
            terms = (
                ws.WaveletRegression("y ~ s(t) + s(u)", {"t": t, "u": u, "y": y})
                .fit()
                .predict(type="terms")
            )
            together += np.var(terms["s(t)"] - f) + np.var(terms["s(u)"] - g)
            alone += np.var(curve(y - g, t).predict() - f) + np.var(curve(y - f, u).predict() - g)
        print(f"{first} + {second}: {together / alone:.2f} times the error with the other known")


def density(rng):
    mixtures = {
        "normal": [(1, 0, 1)],
        "claw": [(0.5, 0, 1), *((0.1, k / 2 - 1, 0.1) for k in range(5))],
        "two spikes": [(0.6, 0, 1), (0.2, -1, 0.03), (0.2, 0.7, 0.05)],
    }
    grid = np.linspace(-5, 5, 2001)
    for name, mixture in mixtures.items():
        weights, means, sds = np.transpose(mixture)
        truth, errors = stats.norm.pdf(grid[:, None], means, sds) @ weights, []
        for _ in range(40):
            which = rng.choice(len(weights), 2000, p=weights)
            x = rng.normal(means[which], sds[which])
            fits = {
                m: ws.WaveletDensity("~ x", {"x": x}).fit(method=m).pdf
                for m in ("root", "block", "threshold")
            }
            errors.append(
                {
                    k: np.sum((f(grid) - truth) ** 2)
                    for k, f in (fits | {"kde": stats.gaussian_kde(x)}).items()
                }
            )
        means = pd.DataFrame(errors).mean()
        ratios = (means / means.kde).drop("kde")
        print(
            f"{name}, error over gaussian_kde's:",
            ", ".join(f"{k} {v:.2f}" for k, v in ratios.items()),
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", ws.WavestatWarning)
    run_seeded(null, bands, slopes, noise, additive, density, description=__doc__)
