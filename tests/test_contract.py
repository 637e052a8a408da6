"""What every model promises, whatever the data's container, types, order and units."""

import copy
import pickle
import subprocess
import sys
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import wavestat as ws


@dataclass
class Case:
    model: type
    formula: str
    options: dict = field(default_factory=dict)
    uses: str = "t"  # a column that prediction needs

    def fit(self, data, formula=None, **arguments):
        return self.model(formula or self.formula, data, **arguments).fit(**self.options)


CASES = {
    "default": Case(ws.WaveletRegression, "y ~ s(t)"),
    "textbook": Case(ws.WaveletRegression, "y ~ s(t)", {"rule": "scad", "design": "bin"}),
    "partial": Case(ws.PartialLinearWavelet, "y ~ x + g + flag + s(t)"),
    "density": Case(ws.WaveletDensity, "~ y", uses="y"),
    "mave": Case(ws.FunctionalMAVE, 'y ~ x + g + curve("c_*")', {"dim": 1, "level": 2}, "c_1"),
}
every_model = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
regressions = pytest.mark.parametrize("case", list(CASES.values())[:3], ids=list(CASES)[:3])


def make(n=149, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 8)).round(2)).add_prefix("c_")
    data["t"] = np.sort(rng.choice(4 * n, n, replace=False)) * 1.0
    data["x"], data["flag"] = rng.normal(size=n).round(2), rng.uniform(size=n) < 0.4
    data["g"] = rng.choice(["a", "b", "c"], n)
    signal = (
        np.sin(data.t / 70) + 2 * (data.t > 300) + data.x + data.filter(like="c_").sum(axis=1) / 2
    )
    return data.assign(y=np.round(100 * (signal + rng.normal(0, 0.2, n))))


DATA = make()
_REFERENCES = {}


def reference(case):
    if id(case) not in _REFERENCES:
        _REFERENCES[id(case)] = case.fit(DATA)
    return _REFERENCES[id(case)]


def assert_same(values, case, tolerance=1e-6):
    expected = reference(case).fittedvalues
    assert_allclose(values, expected, rtol=0, atol=tolerance * expected.std())


def read_only(data):
    arrays = {name: data[name].to_numpy(copy=True) for name in data}
    for array in arrays.values():
        array.setflags(write=False)
    return arrays


def polars(data):
    import polars as pl

    return pl.DataFrame(data.to_dict("list")).with_columns(pl.col("g").cast(pl.Categorical))


CONTAINERS = {
    "read-only arrays": read_only,
    "dict of Series": lambda data: dict(data.items()),
    "dict of lists": lambda data: data.to_dict("list"),
    "integers": lambda data: data.astype({"y": "int16", "t": "uint16"}),
    "nullable": lambda data: data.convert_dtypes(),
    "arrow": lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda data: data.astype(object),
    "categorical": lambda data: data.astype({"g": pd.CategoricalDtype([*"abcz"])}),
    "xarray": lambda data: data.to_xarray(),
    "polars": polars,
    "text": lambda data: data.assign(
        y=data.y.map(" {:.1f}".format).str.replace(".", ","), x=data.x.map(str)
    ),
}


@every_model
@pytest.mark.parametrize("container", CONTAINERS)
def test_any_container_gives_the_same_fit_and_predictions(case, container):
    data = CONTAINERS[container](DATA.copy())
    fit = case.fit(data)
    assert_same(fit.fittedvalues, case)
    assert_same(fit.predict(data), case)
    assert_same(reference(case).predict(data), case)


@every_model
@pytest.mark.parametrize("n", [149, 151])
def test_the_input_is_untouched_and_the_fit_does_not_depend_on_it_later(case, n):
    data = make(n)
    fit = case.fit(data)
    assert data.equals(make(n))
    before = fit.predict(make(n))
    data.loc[:, ["y", "t", "c_1"]] = 0.0
    handed_out = fit.fittedvalues
    handed_out[:] = 0
    assert len(fit.fittedvalues) == n
    assert_allclose(fit.fittedvalues, before, atol=1e-6)
    assert fit.predict(make(n)).equals(before)


@every_model
@settings(max_examples=4, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 1000),
    y_scale=st.sampled_from([1e-9, 1e9, 3.7]),
    t_scale=st.sampled_from([1e-3, 86400.0]),
    t_offset=st.sampled_from([1.7e9, -5.0]),
)
def test_order_and_units_do_not_matter(case, seed, y_scale, t_scale, t_offset):
    data = DATA.assign(
        y=DATA.y * y_scale, t=DATA.t * t_scale + t_offset * (t_scale > 1), x=DATA.x * t_scale
    )
    shuffled = data.sample(frac=1, random_state=seed)
    fitted = case.fit(shuffled).fittedvalues
    assert fitted.index.equals(shuffled.index)
    assert_same(
        fitted.sort_index() * (y_scale if case.model is ws.WaveletDensity else 1 / y_scale),
        case,
        1e-4,
    )


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(
    n=st.integers(8, 90),
    seed=st.integers(0, 10**6),
    rule=st.sampled_from(["bayes", *ws.rules.names()]),
    design=st.sampled_from(["auto", "interpolate", "bin", "sobolev", "kernel"]),
    boundary=st.sampled_from(["reflect", "periodic", "hybrid"]),
    invariant=st.booleans(),
)
def test_any_options_at_any_length_commute_with_an_affine_map_of_y(n, seed, **options):
    rng = np.random.default_rng(seed)
    t = rng.exponential(size=n).cumsum()
    y = np.sin(t / 9) + rng.normal(0, 0.3, n)
    plain, mapped = (
        ws.WaveletRegression("y ~ s(t)", {"y": v, "t": t}).fit(**options) for v in (y, 7 - 50 * y)
    )
    assert_allclose(mapped.fittedvalues, 7 - 50 * plain.fittedvalues, atol=1e-4)
    assert np.isfinite(plain.get_prediction().summary_frame()).all().all()
    assert "nan" not in str(plain.summary())


DAYS = pd.to_timedelta(DATA.t, unit="D")
DATES = pd.Timestamp("2020-01-01") + DAYS
TIMES = {
    "dates": DATA.assign(t=DATES),
    "zoned": DATA.assign(t=DATES.dt.tz_localize("UTC").dt.tz_convert("Europe/Paris")),
    "periods": DATA.assign(t=DATES.dt.to_period("D")),
    "timedeltas": DATA.assign(t=DAYS),
    "date objects": DATA.assign(t=DATES.dt.date),
    "arrow dates": DATA.assign(t=DATES.dt.date.astype("date32[pyarrow]")),
    "iso text": DATA.assign(t=DATES.dt.strftime("%Y-%m-%d")),
    "day-first text": DATA.assign(t=DATES.dt.strftime("%d/%m/%Y")),
    "index": DATA.assign(t=DATES).set_index("t"),
}


@regressions
@pytest.mark.parametrize("kind", TIMES)
def test_time_is_continuous(case, kind):
    fit = case.fit(TIMES[kind])
    assert_same(fit.fittedvalues, case)
    assert_same(pickle.loads(pickle.dumps(fit)).predict(TIMES[kind]), case)
    expected = "m" if kind == "timedeltas" else "M"
    assert fit.coefs.location.dtype.kind == fit.band().index.dtype.kind == expected


@every_model
def test_missing_values_are_dropped_counted_or_named(case):
    data = DATA.astype({"y": "Float64"})
    data.loc[[3, 50], "y"], data.loc[50:52, case.uses] = pd.NA, np.nan
    fit = case.fit(data)
    assert fit.fittedvalues.equals(case.fit(DATA.drop([3, 50, 51, 52])).fittedvalues)
    assert "4 (missing values)" in str(fit.summary())
    assert fit.predict(data).isna().equals(data[case.uses].isna())
    assert fit.predict(data.loc[50:52]).isna().all()
    with pytest.raises(ws.InputError, match=f"missing values in .*'{case.uses}'"):
        case.fit(data, missing="raise")


@every_model
@pytest.mark.parametrize(
    ("value", "message"),
    [(np.inf, "'y' has an infinite value"), ("12 kg", "'y' looks like.*'12 kg'")],
)
def test_a_bad_value_is_named(case, value, message):
    data = DATA.astype({"y": object})
    data.loc[7, "y"] = value
    with pytest.raises(ws.InputError, match=message):
        case.fit(data)


@every_model
@pytest.mark.parametrize("n", [0, 1, 2])
def test_too_few_rows_give_the_minimum(case, n):
    with pytest.raises(ws.InputError, match=r"minimum of \d+ rows"):
        case.fit(DATA[:n])


@every_model
def test_a_biorthogonal_wavelet_is_refused(case):
    with pytest.raises(ValueError, match="biorthogonal"):
        case.model(case.formula, DATA).fit(wavelet="bior4.4")


@every_model
def test_a_missing_column_is_named(case):
    with pytest.raises(ws.InputError, match=f"'{case.uses}'"):
        reference(case).predict(DATA.drop(columns=case.uses))
    with pytest.raises(ws.InputError, match="Unknown column 'y'"):
        case.fit(DATA.drop(columns="y"))


@pytest.mark.parametrize(
    "case", [CASES["partial"], CASES["mave"], Case(ws.WaveletRegression, "y ~ s(t, by=g)")]
)
def test_an_unseen_level_is_named(case):
    with pytest.raises(ws.InputError, match="'g' has the level 'new'"):
        case.fit(DATA).predict(DATA.assign(g="new"))


@regressions
def test_beyond_the_range_the_end_value_is_held(case):
    rows = DATA.iloc[[0, -1]]
    with pytest.warns(ws.WavestatWarning, match="outside the fitted range"):
        beyond = reference(case).predict(rows.assign(t=[-1e6, 1e6]))
    assert_allclose(beyond, reference(case).predict(rows))


@every_model
def test_a_name_with_symbols_stays_text(case):
    name = "<b>R&D</b> 5% $a_b$ é"
    quoted = f"`{name}`"
    formula = f"~ {quoted}" if case.model is ws.WaveletDensity else quoted + case.formula[1:]
    fit = case.fit(DATA.rename(columns={"y": name}), formula)
    assert_same(fit.fittedvalues, case)
    summary = fit.summary()
    assert name in summary.as_text()
    assert name in summary.as_csv()
    assert "<b>" not in summary.as_html()
    assert "&lt;b&gt;R&amp;D" in summary._repr_html_()
    assert r"R\&D\textless{}/b\textgreater{} 5\% \$a\_b\$" in summary.as_latex()


@every_model
def test_copies_predict_identically(case):
    fit = reference(case)
    for twin in (copy.copy(fit), copy.deepcopy(fit), pickle.loads(pickle.dumps(fit))):
        assert twin.predict(DATA).equals(fit.predict(DATA))
        assert str(twin.summary()) == str(fit.summary())
        assert twin.coefs.identical(fit.coefs)


def test_a_fresh_process_predicts_identically(tmp_path):
    knot, data = 0.5, DATA.assign(x=DATA.x + 9)  # noqa: F841
    formula = "y ~ center(np.log(x)) + I((x - 9 > knot) * x) + C(g, Sum) + bs(c_0, df=3) + s(t)"
    fits = [
        *(case.fit(data) for case in CASES.values()),
        ws.PartialLinearWavelet(formula, data).fit(),
    ]
    data.to_pickle(tmp_path / "data")
    for number, fit in enumerate(fits):
        fit.save(tmp_path / str(number))
    (tmp_path / "all").write_bytes(pickle.dumps(fits))
    code = (
        "import pickle, wavestat as ws\n"
        "data = pickle.load(open('data', 'rb'))[:40]\n"
        f"fits = [ws.load(str(k)) for k in range({len(fits)})] + pickle.load(open('all', 'rb'))\n"
        "pickle.dump([fit.predict(data) for fit in fits], open('out', 'wb'))"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    for fit, predicted in zip(fits * 2, pickle.loads((tmp_path / "out").read_bytes()), strict=True):
        assert predicted.equals(fit.predict(data[:40]))
        assert_allclose(predicted, fit.fittedvalues[:40], atol=1e-6)
