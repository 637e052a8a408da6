"""Write a folder of stored fits in the current format, which every later release must open.

    python tests/stored/make_fixtures.py [--replace]

One folder has the common kinds of fit. The second has the rarer ones, and the parts of a fit that
pickle alone. The third has the kinds of surface, quantile and series, each pickled too. In each,
figures.json has what the fits reported before they were saved. Replace a folder only while its
format is unreleased.
"""

import json
import pickle
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import wavestat as ws
from wavestat.io.archive import FORMAT
from wavestat.sklearn import WaveletRegressor

MEASURES = ["edf", "sigma", "dispersion", "deviance", "rsquared", "llf", "aic", "bic", "gcv"]


def table():
    rng, n = np.random.default_rng(0), 256
    data = pd.DataFrame(rng.normal(size=(n, 8))).add_prefix("c_")
    data["t"], data["u"] = np.arange(n) + 9.0 * (np.arange(n) > 80), rng.uniform(size=n)
    data["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(data.t, "D")
    data["x"], data["g"] = rng.uniform(1, 5, n), rng.choice(["a", "b"], n)
    data["n"], data["site"] = rng.integers(5, 30, n), rng.permutation(n) % 16
    curve, noise = np.sin(data.t / 30) + 2 * (data.t > 150), rng.normal(0, 0.2, n)
    level, slope = rng.normal(0, 0.5, (2, 16))[:, data.site]
    data["y"] = curve + data.x / 2 + np.cos(5 * data.u) + noise
    data["grouped"] = curve + level + (1 + slope) * data.x + noise
    data["varying"] = np.sin(data.t / 40) + curve * data.x + noise
    data["seasonal"] = data.t / 100 + (data.t % 14 > 8) + noise
    awkward = lfilter([1], [1, -0.7], rng.standard_t(3, n)) * np.exp(data.t / 100) / 20
    data["awkward"] = curve + data.x / 2 + awkward
    data["hits"] = rng.binomial(data.n, 1 / (1 + np.exp(1 - curve)))
    data["count"] = rng.negative_binomial(4, 4 / (4 + data.n * np.exp(curve - 1)))
    data["c_3"] += level + data.x
    data["indexed"] = np.tanh(data.c_1 + data.c_2) + noise
    return data.round(dict.fromkeys(data.select_dtypes(float), 3))


def read_table(folder):
    data = pd.read_csv(folder / "data.csv")
    return data.assign(day=pd.to_datetime(data.day)) if "day" in data else data


def fits(data):
    def fit(formula, **options):
        return ws.gam(formula, data, **options)

    curves = ws.FunctionalRegression('curve("c_*") ~ g + x + (1 | site)', data)
    index = ws.FunctionalMAVE('indexed ~ curve("c_*")', data[:96])
    return {
        "plain": fit("y ~ x + s(u)", noise="white"),
        "two_smooths": fit("y ~ x + s(t) + s(u)", subset="n > 6"),
        "levels": fit("y ~ g + x + s(t, by=g)", weights="n"),
        "auto_noise": fit("awkward ~ x + s(t)"),
        "named_noises": fit("awkward ~ s(t)", noise=["correlated", "heteroscedastic", "heavy"]),
        "random_effects": fit("grouped ~ x + s(t) + (x | site)"),
        "varying": fit("varying ~ s(t) + x:s(t)"),
        "cycle": fit("seasonal ~ s(day) + s(day, period='14D')"),
        "totals": fit("I(hits / n) ~ x + s(t)", family="binomial(link='probit')", weights="n"),
        "negative_binomial": fit("count ~ offset(log(n)) + s(t)", family="nb"),
        "mapped": fit("y ~ s(u)", rule="scad", design="interpolate"),
        "bin_medians": fit("awkward ~ x + s(t)", rule="hard", noise="heavy"),
        "penalized": fit("y ~ x + s(t)", slopes="penalized"),
        "functional": curves.fit(permutations=256),
        "density": ws.WaveletDensity("~ y", data).fit(),
        "mave": index.fit(dim=1, level=2),
        "mave_paper": index.fit(dim=1, level=2, method="paper"),
    }


def rarer_table():
    rng, data = np.random.default_rng(1), table()
    n, curve = len(data), np.sin(data.t / 30) + 2 * (data.t > 150)
    wander = lfilter([0.6], [1, -0.8], rng.normal(size=n))
    data["subject"], data["visit"] = np.divmod(np.arange(n), 16)
    data["own_time"] = data.visit + rng.uniform(-0.3, 0.3, n)
    data["quarter"], data["irregular"] = np.arange(n) // 4, np.sort(rng.uniform(0, 300, n))
    data["wander"] = np.sin(data.t / 50) + wander
    data["panel"] = data.visit / 8 + rng.normal(size=16)[data.subject] + wander
    data["skewed"] = curve + rng.lognormal(size=n) / 2
    data["spread"] = 3 + curve + 4 * data.u + (3 + curve + 4 * data.u) ** 2 * rng.normal(0, 0.01, n)
    data["cost"], data["event"] = rng.gamma(4, np.exp(curve) / 4), rng.random(n) < 0.2 + curve / 5
    data["calls"] = rng.poisson(np.exp(2 + curve))
    data["drifting"] = rng.poisson(np.exp(4 + curve / 2 + wander / 3))
    data["exact"] = 1.0 * (data.t > 150)
    return data.astype({"event": int}).round(dict.fromkeys(data.select_dtypes(float), 3))


def rarer_fits(data):
    def fit(formula, **options):
        return ws.gam(formula, data, **options)

    return {
        "no_smooth": fit("wander ~ x + t"),
        "fixed_df": fit("wander ~ s(t, df=4)"),
        "holes": ws.gam("y ~ x + s(t)", data[data.index % 9 != 4], noise="white"),
        "exact": fit("exact ~ s(t)"),
        "skewed": fit("skewed ~ s(t)"),
        "variance_of_mean": fit("spread ~ s(t) + s(u)"),
        "irregular_times": fit("wander ~ s(irregular)", noise="correlated"),
        "shared_times": fit("wander ~ s(quarter)", noise="correlated"),
        "within_subjects": fit("panel ~ s(visit) + (1 | subject)", noise="correlated"),
        "own_times": fit("panel ~ x + (1 | subject)", noise="correlated", along="own_time"),
        "levels_and_subjects": fit("grouped ~ g + s(t, by=g) + (1 | site)"),
        "random_curves": fit("panel ~ s(visit) + s(visit, subject, bs='fs', k=5)"),
        "labels": fit("g ~ x + s(t)", family="binomial"),
        "exposure": fit("calls ~ s(t)", family="poisson", exposure="n"),
        "surface": fit("y ~ x + te(t, u)"),
        "quantile": fit("skewed ~ x + s(t)", quantile=0.8),
        "quantiles": fit("skewed ~ s(t)", quantile=[0.25, 0.75]),
        "two_by": fit("y ~ g + s(t, by=g) + s(u, by=g)"),
        "crossed": fit("grouped ~ s(t) + (1 | site) + (1 | subject)"),
        "poisson": fit("calls ~ x + s(t)", family="poisson"),
        "drifting_counts": fit("drifting ~ s(t)", family="quasipoisson"),
        "binary": fit("event ~ s(t) + (1 | site)", family="binomial"),
        "quasibinomial": fit("I(hits / n) ~ s(t)", family="quasibinomial", weights="n"),
        "gamma": fit("cost ~ s(t)", family="gamma"),
        "log_link": fit("cost ~ s(t)", family="gaussian(link='log')"),
        "one_wavelet": fit("y ~ s(t)", wavelet="db2"),
        "hybrid": fit("y ~ s(t)", boundary="hybrid"),
        "wavelet_kernel": fit("y ~ s(t)", rule="wavelet_kernel"),
        "level_sigmas": fit("awkward ~ s(t)", rule="soft", noise="correlated"),
        "variance_curve": fit("awkward ~ s(t)", rule="blockjs", noise="heteroscedastic"),
        "rule_for_counts": fit("calls ~ s(t)", family="poisson", rule="soft"),
        "scales": ws.WaveletScales("wander ~ x + awkward", data, along="day").fit(scales=3),
        "block_density": ws.WaveletDensity("~ y", data).fit(method="block"),
    }


def other_table():
    rng, data = np.random.default_rng(2), rarer_table()
    data["edge"] = 4 * (data.subject + data.visit / 2 > 11) + rng.normal(0, 0.3, len(data))
    data["workday"] = np.busday_offset("2020-01-01", np.arange(len(data)))
    return data.round({"edge": 3})


def other_fits(data):
    def fit(formula, **options):
        return ws.gam(formula, data, **options)

    gappy, working = data[data.index % 50 != 7], data.assign(day=pd.to_datetime(data.workday))
    index = ws.FunctionalMAVE('indexed ~ x + curve("c_*")', data[:96])
    return {
        "edge": fit("edge ~ s(subject, visit)"),
        "sheets": fit("y ~ g + te(t, u, by=g)"),
        "interaction": fit("varying ~ s(t) + s(x) + ti(t, x)"),
        "cyclic_surface": fit("seasonal ~ te(u, t, period=(None, 14))"),
        "skewed_surface": fit("y ~ te(t, cost, k=4)"),
        "surface_of_counts": fit("calls ~ te(t, u, k=4)", family="poisson"),
        "quantile_line": fit("skewed ~ x + t", quantile=0.3, weights="n"),
        "quantile_lines": fit("skewed ~ x + t", quantile=[0.1, 0.5, 0.9]),
        "quantile_by": fit("skewed ~ g + s(t, by=g)", quantile=0.5),
        "quantile_of_subjects": fit("panel ~ s(visit) + (1 | subject)", quantile=0.7),
        "quantile_of_amounts": fit("cost ~ s(t)", family="gamma", quantile=0.9),
        "series": fit("wander ~ s(t) + s(t, period=14)"),
        "gappy_scales": ws.WaveletScales("wander ~ x", gappy, along="t").fit(wavelet="haar"),
        "working_days": ws.WaveletScales("wander ~ x", working, along="day").fit(scales=2),
        "threshold_density": ws.WaveletDensity("~ y", data).fit(method="threshold"),
        "independent_curves": ws.FunctionalRegression('curve("c_*") ~ x', data).fit(),
        "two_indices": index.fit(dim=2, level=2),
        "curve_predictor": fit('indexed ~ x + curve("c_*") + (1 | subject)'),
        "index_of_counts": ws.FunctionalMAVE(
            'calls ~ curve("c_*")', data, groups="subject", family="poisson"
        ).fit(dim=1, level=2),
    }


def pickled_others(made, data):
    wholes = ["edge", "quantile_line", "quantile_lines", "quantile_by", "gappy_scales"]
    wholes += ["threshold_density", "independent_curves", "two_indices"]
    return {
        "fits": {name: made[name] for name in wholes},
        "pieces": {
            "forecast": (forecast := made["series"].forecast(6)),
            "forecast table": forecast.summary_frame().to_numpy(),
            "quantile": made["quantile_by"].get_prediction(new_rows(data)),
            "summaries": {name: made[name].summary() for name in wholes},
            "quantile model": ws.PartialLinearWavelet("y ~ x + s(t)", data, quantile=0.5),
            "scales model": ws.WaveletScales("wander ~ x", data, along="t"),
        },
    }


def pickled_parts(made, data):
    """What a user can take from a fit and pickle without it."""
    names = ["fixed_df", "skewed", "variance_of_mean", "within_subjects", "poisson", "two_by"]
    return {
        "parts": {
            name: {
                "noise": made[name].noise,
                "smooths": made[name].smooths,
                "prediction": made[name].get_prediction(new_rows(data)),
                "summary": made[name].summary(),
            }
            for name in names
        },
        "fits": {name: made[name] for name in ("within_subjects", "gamma")},
    }


def pickled_wholes(made, data):
    return {
        "fits": {name: made[name] for name in ("auto_noise", "random_effects")},
        "estimator": WaveletRegressor("x + s(t)").fit(data, data.awkward),
        "model": ws.PartialLinearWavelet("hits ~ x + s(t)", data, family="poisson"),
        "rule": ws.rules.get("scad", a=3.0),
    }


def new_rows(data):
    new = data.iloc[10:110:4].assign(t=lambda rows: rows.t + 2.5, u=lambda rows: 0.2 + rows.u / 2)
    if "day" in data:
        new = new.assign(day=new.day + pd.Timedelta("60h"), site=new.site + 2)  # two are unseen
    return new


def of_regression(fit, data):
    """At its rows, and between them."""
    new = new_rows(data)
    found = {
        "measures": [getattr(fit, name) for name in MEASURES],
        "conf_int": fit.conf_int(),
        "smooth_table": fit.smooth_table().iloc[:, 2:],
        "anova": fit.anova()[["df", "statistic", "pvalue"]],
        "resid_pearson": fit.resid_pearson[::4],
        "fitted": fit.get_prediction().summary_frame()[::4],
        "new": fit.get_prediction(new).summary_frame(),
        "conditional": fit.get_prediction(new, conditional=True).summary_frame()[::4],
        "theta": getattr(fit, "theta", 0),
    }
    if "s(t):g[a]" in fit.smooths:
        found["difference"] = fit.difference("b", "a", term="s(t):g", simultaneous=True)[::4]
        found["equality"] = fit.equality_test("s(t):g")
    for group, effects in fit.random_effects.items():
        found[f"{group} effects"] = effects
        found[f"{group} variance"] = fit.variance_components[group]
    for label, smooth in fit.smooths.items():
        if isinstance(smooth, ws.SurfaceResults):
            found[f"{label} band"], found[f"{label} coefs"] = (
                smooth.band()[::4],
                smooth.coefs[..., 0],
            )
            continue
        found[f"{label} band"] = smooth.band(simultaneous=True)[::4]
        found[f"{label} derivative"] = smooth.derivative()[::16]
        found[f"{label} changes"] = smooth.changepoints(kind="any")[["size", "se", "pvalue"]]
        found[f"{label} sigma"] = smooth.sigma_curve()[::4]
        found[f"{label} levels"] = smooth.level_table()
        found[f"{label} coefs"] = smooth.coefs.fillna(0).sum("position")
    return found


def of_functional(fit, data):
    return {
        "params": fit.params,
        "shrunk_params": fit.shrunk_params,
        "coefs": fit.coefs.fillna(0).sum("position"),
        "band": fit.band("x", simultaneous=True),
        "anova": fit.anova().pvalue,
        "regions": fit.regions("x"),
        "new": fit.predict(data[:4]),
    }


def of_density(fit, data):
    return {"measures": [fit.edf, fit.llf], "band": fit.band()[::4], "new": fit.predict(data[::8])}


def of_mave(fit, data):
    return {
        "measures": [fit.edf, fit.sigma, fit.rsquared],
        "directions": fit.directions,
        "new": fit.get_prediction(data[100:116]).summary_frame(),
    }


def of_scales(fit, data):
    tables = fit.variance(), fit.slopes(), fit.correlation("wander", "x", 1), fit.memory()
    return {
        **{f"table {k}": table.select_dtypes("number") for k, table in enumerate(tables)},
        "stationarity": fit.stationarity()[["pvalue", "ratio"]],
        "components": fit.components[..., ::16],
        "spectrum": fit.spectrum()[..., ::16],
    }


READERS = {
    "QuantileResults": lambda fit, data: {"params": fit.params, "new": fit.predict(new_rows(data))},
    "ScalesResults": of_scales,
    "RegressionResults": of_regression,
    "FunctionalResults": of_functional,
    "DensityResults": of_density,
    "MaveResults": of_mave,
}


def figures(fit, data):
    """What a user can read off a fit."""
    found = READERS[type(fit).__name__](fit, data)
    return {name: np.asarray(values, float).ravel().tolist() for name, values in found.items()}


def rounded(values):
    return [float(f"{value:.10g}") for value in values]


def write(folder, table, fits, pickled):
    folder.mkdir()
    table().to_csv(folder / "data.csv", index=False)
    data = read_table(folder)
    made, reported = fits(data), {}
    for name, fit in made.items():
        reported[name] = {key: rounded(values) for key, values in figures(fit, data).items()}
        fit.save(folder / f"{name}.wavestat")
    (folder / "figures.json").write_text(json.dumps(reported))
    for name, value in pickled(made, data).items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))


FOLDERS = {
    f"format{FORMAT}": (table, fits, pickled_wholes),
    f"format{FORMAT}_rarer": (rarer_table, rarer_fits, pickled_parts),
    f"format{FORMAT}_other": (other_table, other_fits, pickled_others),
}

if __name__ == "__main__":
    for name, recipe in FOLDERS.items():
        target = Path(__file__).with_name(name)
        if target.exists() and sys.argv[1:] != ["--replace"]:
            print(f"{target} exists. If format {FORMAT} is unreleased, pass --replace.")
            continue
        shutil.rmtree(target, ignore_errors=True)
        write(target, *recipe)
