"""The terms of a formula, as the arrays that a model gets."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import wavestat as ws
from wavestat.formula.model_frame import ModelFrame
from wavestat.formula.syntax import ResponseCurve, parse
from wavestat.io.frames import frame_from, frame_state
from wavestat.models.base import Model


class AnyModel(Model):
    def _check_formula(self, syntax):
        pass


def bind(formula, data, **extras):
    return ModelFrame.bind(formula, data, {}, "drop", 8, **extras)


@pytest.fixture
def data(frame):
    days = pd.date_range("2023-12-01", periods=300)
    return frame.assign(k=np.arange(300) % 4, flag=frame.t > 0.3, day=days)


@pytest.mark.parametrize(
    "terms",
    [
        "x * g * flag",
        "C(k, Sum):x + g:C(k)",
        "C(g, Treatment('b')) + bs(x, df=4):g + center(t)",
        "C(k, Poly) + C(g, levels=['c', 'a', 'b']) + cr(x, df=3):bs(t, df=3)",
        "te(cr(x, df=3), cr(t, df=3))",
    ],
)
def test_linear_columns_are_patsys(terms, data):
    frame, expected = bind(f"y ~ {terms}", data), patsy.dmatrix(terms, data.astype({"g": object}))
    assert frame.linear.names == expected.design_info.column_names[1:]
    assert_allclose(frame.fitted.x.T, np.asarray(expected)[:, 1:], atol=1e-12)
    assert_allclose(frame.new(data[7:9]).x, frame.fitted.x[:, 7:9], atol=1e-12)


def test_a_factor_of_many_levels_is_sparse(data):
    data["id"] = np.arange(300) % 60
    coded = bind("y ~ x + C(id) + g", data).fitted
    assert isinstance(coded.columns, sparse.csr_array)
    assert_allclose(coded.x.T, np.asarray(patsy.dmatrix("x + C(id) + g", data))[:, 1:])


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("(1 | g)", [("(1 | g)", "g", ["Intercept"])]),
        ("(x|k)", [("(x | k)", "k", ["Intercept", "x"])]),
        ("(1 + flag | g)", [("(1 + flag | g)", "g", ["Intercept", "flag[T.True]"])]),
        ("(0 + x | g)", [("(0 + x | g)", "g", ["x"])]),
        ("(x || g)", [("(1 | g)", "g", ["Intercept"]), ("(0 + x | g)", "g", ["x"])]),
        ("(1 | g/k)", [("(1 | g)", "g", ["Intercept"]), ("(1 | g:k)", "g:k", ["Intercept"])]),
        ('s(k, bs="re")', [("s(k)", "k", ["Intercept"])]),
        ('s(k, x, bs="re")', [("s(k, x)", "k", ["x"])]),
        ('s(x, g, bs="re")', [("s(x, g)", "g", ["x"])]),
        ('s(g, by=x, bs="re")', [("s(g):x", "g", ["x"])]),
    ],
)
def test_random_terms(term, expected, data):
    frame = bind(f"y ~ {term} + s(t)", data)
    assert [(r.label, r.group, r.names) for r in frame.random] == expected
    assert (frame.linear.names, len(frame.smooths)) == ([], 1)


def test_groups_that_are_new_or_not_given_are_coded_as_unseen(data):
    frame = bind("y ~ (x | g:k)", data)
    (term,), (coded,) = frame.random, frame.fitted.random
    assert term.levels[coded.codes].tolist() == (data.g + ":" + data.k.astype(str)).tolist()
    assert_allclose(coded.z, [np.ones(300), data.x])
    new = data[:3].assign(g=[data.g[0], "other", None])
    assert frame.new(new).random[0].codes.tolist() == [coded.codes[0], -1, -1]
    assert frame.new(new[["x"]]).random[0].codes.tolist() == [-1, -1, -1]


def test_groups_have_no_limit():
    ids = np.arange(6000) // 2
    frame = bind("y ~ (1 | id)", {"y": ids * 1.0, "id": [f"id{k:04}" for k in ids]})
    assert_array_equal(frame.fitted.random[0].codes, ids)


def test_a_curve_as_the_response(data):
    syntax = parse("curve(y, along=time, id=`trial no`) ~ cue + (1 | mouse)")
    assert syntax.response_curve == ResponseCurve("y", "time", "Q('trial no')")
    assert (syntax.response, syntax.right_side) == ((), "cue + (1 | mouse)")
    assert bind("~ 1", data).fitted.x.shape == (0, 300)
    assert len(bind("~ 1", data).new(data[:3]).complete) == 3


@pytest.mark.parametrize(
    ("term", "label", "is_varying"),
    [
        ("x:s(t)", "x:s(t)", True),
        ("s(t):x", "x:s(t)", True),
        ("s(t, by=x)", "x:s(t)", True),
        ("x:s(t, by=g)", "x:s(t):g", True),
        ("g:s(t)", "s(t):g", False),
        ("s(t, by=k)", "s(t):k", False),
    ],
)
def test_varying_coefficients(term, label, is_varying, data):
    frame = bind(f"y ~ {term}", data)
    assert frame.smooths[0].label == label
    (multiplier,) = frame.new(data.assign(x=data.x + 1)).multipliers
    assert np.allclose(multiplier, data.x + 1) if is_varying else multiplier is None


def test_many_subject_numbers_are_not_taken_for_an_amount(rng):
    data = {"id": np.arange(10_010) // 10, "t": rng.random(10_010), "y": rng.random(10_010)}
    with pytest.raises(ws.InputError, match=r"'id': 1,001.*\(1 \| id\).*id:s\(t\)"):
        ws.WaveletRegression("y ~ s(t, by=id)", data)


def test_codes_with_a_small_level_stay_a_factor(data):
    data.loc[0, "k"] = 9
    with pytest.raises(ws.InputError, match="level 9 of 'k'"):
        ws.WaveletRegression("y ~ s(t, by=k)", data).fit()


@pytest.mark.parametrize(
    ("period", "step", "phase"),
    [
        ("'year'", pd.DateOffset(years=3), 335),
        ("'month'", pd.DateOffset(months=8), 1),
        ("'week'", pd.DateOffset(weeks=30), 4),
        ("'7D'", pd.DateOffset(weeks=30), 4),
        ("14", pd.DateOffset(weeks=30), 4),
        ("'day'", pd.DateOffset(days=200), 0),
    ],
)
def test_cycles_of_dates_follow_the_local_calendar(period, step, phase, data):
    data["day"] = data.day.dt.tz_localize("Europe/Paris")
    frame = bind(f"y ~ s(day) + s(day, period={period})", data)
    term, t = frame.smooths[1], frame.fitted.t[1]
    assert (term.label, term.unit) == (f"s(day, period={period})", 86400)
    assert 0 <= t.min() <= t.max() < term.period
    assert_array_equal(frame.new({"day": data.day[:31] + step}).t[1], t[:31])
    assert term.axis.labels(t)[0] == phase
    assert term.numbers(pd.Series([phase])) == term.numbers(data.day[:1]) == t[0]


def test_equal_phases_of_numbers_tie(data):
    frame = bind("y ~ s(t, period=1)", data.assign(t=1959 + np.arange(300) / 12))
    assert_allclose(np.unique(frame.fitted.t[0]), np.arange(12) / 12, atol=1e-8)


def test_a_subset_is_taken_after_terms_are_evaluated(data):
    for subset in ("t > 0.5", (data.t > 0.5)[::-1], (data.t > 0.5).to_numpy()):
        frame = bind("y ~ x.shift(1) + center(t)", data, subset=subset)
        assert frame.rows.index.equals(data.index[151:])
        assert_allclose(frame.fitted.x, [data.x[150:-1], (data.t - data.t.mean())[151:]])


@pytest.mark.parametrize(
    ("written", "query"),
    [
        ("g == 'a' & x > 0 | k == 1", "(g == 'a' and x > 0) or k == 1"),
        ("g %in% c('a', 'b&') && !flag", "g == 'a' and not flag"),
        ("0.2 < t <= 0.8 and k not in [0, 1]", "0.2 < t <= 0.8 and k > 1"),
        ("(x > 0) | ~flag", "x > 0 or not flag"),
        ("day >= '2024-02-01' & !is.na(x)", "day >= '2024-02-01' and x == x"),
    ],
)
def test_a_subset_is_written_as_in_r_or_in_query(written, query, data):
    data.loc[::5, "x"] = np.nan
    assert bind("y ~ t", data, subset=written).rows.index.equals(data.query(query).index)


def test_a_long_sum_of_terms(rng):
    wide = pd.DataFrame(rng.normal(size=(10, 700))).add_prefix("v")
    assert bind(f"~ {' + '.join(wide)}", wide).linear.names == list(wide)


def test_along_is_read_at_fit_and_stored(data):
    model, x = AnyModel("y ~ x", data), data.x.to_numpy(copy=True)
    data.loc[:, "x"] = 0.0
    frame = model._design_for(None, along="day")
    for twin in (frame, frame_from(**frame_state(frame)), pickle.loads(pickle.dumps(frame))):
        assert_allclose(twin.fitted.x[0], x)
        assert_allclose(twin.new(data[5:7]).along, [5 * 86400, 6 * 86400])
        assert twin.new(data[["x"]]).along is None


def test_the_response_and_arguments_of_new_rows(data):
    frame = bind("log(t + 1) ~ x", data)
    assert_allclose(frame.new_response(data[:4])[0], np.log(data.t[:4] + 1))
    assert frame.new_response(data[["x"]]) is None
    assert_allclose(frame.aligned(data[4:8], data.t[::-1], "weights"), data.t[4:8])
    with pytest.raises(ws.InputError, match="index other than"):
        frame.aligned(data[4:8], data.t[:4], "weights")


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("t2(x, t)", r"nearest thing is te\(x, z\)"),
        ("te(x, t, y)", "takes two"),
        ("lo(x)", r"nearest thing is s\(x\)"),
        ("ns(x, 3)", r"cr\(x"),
        ("x:(1 | g)", "term of its own"),
        ("s(t, period='year')", "needs dates"),
        ("s(day, period='fortnight')", "not the length of a cycle"),
        ("s(t, period=0)", "not the length of a cycle"),
    ],
)
def test_what_is_lacking_is_named(right, message, data):
    with pytest.raises(ws.InputError, match=message):
        AnyModel(f"y ~ {right}", data)


def test_a_formula_from_mgcv_parses(data):
    data = data.rename(columns={"t": "day.in.season", "x": "yield", "k": "k.1"})
    frame = bind('y ~ yield + as.factor(k.1) + s(day.in.season, k=20, bs="cr", fx=TRUE)', data)
    assert frame.linear.names[-2:] == ["factor(k.1)[T.3]", "yield"]
    assert frame.smooths[0].label == "s(day.in.season)"
    assert frame.code.syntax.smooths[0].options == {"k": "20", "bs": "'cr'", "fx": "TRUE"}
