import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wavestat as ws
from wavestat.formula.columns import clean


def fit(formula, data):
    return ws.PartialLinearWavelet(formula, data).fit(rule="hard")


@pytest.mark.parametrize(
    ("r_style", "ours"),
    [
        ("I(k^2)", "I(k**2)"),
        ("I(k^2 + k * 3)", "I(k**2 + k * 3)"),
        ("(x + k)^2", "x + k + x:k"),
        ("log(k) + sqrt(k)", "np.log(k) + np.sqrt(k)"),
        ("factor(k)", "C(k)"),
        ("as.factor(k)", "C(k)"),
        ("Sepal.Length", "x"),
    ],
)
def test_r_spellings_have_their_r_meaning(r_style, ours, frame, rng):
    frame["k"], frame["Sepal.Length"] = rng.integers(1, 5, 300), frame.x
    assert_allclose(
        fit(f"y ~ {r_style} + s(t)", frame).params, fit(f"y ~ {ours} + s(t)", frame).params
    )


@pytest.mark.parametrize(
    ("names", "formula"),
    [
        ({"t": "s", "x": "C"}, "y ~ C + C(g) + s(s)"),
        ({"x": "I", "g": "s"}, "y ~ I(I) + C(s) + s(t)"),
        ({"t": "día", "x": "µ"}, "y ~ µ + C(g) + s(día)"),
        ({"t": "my t", "x": "x^2 + 1"}, 'y ~ Q("x^2 + 1") + C(g) + s(`my t`)'),
        ({"t": "class", "x": 2020}, 'y ~ `2020` + C(g) + s("class")'),
    ],
)
def test_awkward_names(names, formula, frame):
    s, C = 3, "not a function"  # noqa: F841
    renamed = frame.rename(columns=names)
    expected = fit("y ~ x + C(g) + s(t)", frame).fittedvalues
    assert_allclose(
        ws.PartialLinearWavelet(formula, renamed).fit(rule="hard").predict(renamed), expected
    )


def test_the_callers_variables_and_functions(frame):
    def double(values):
        return 2 * values

    s, C = frame.x.to_numpy(), 3.0  # noqa: F841
    outside = ws.PartialLinearWavelet("y ~ I(C * double(s)) + s(t)", frame).fit(rule="hard")
    assert outside.params.iloc[1] == pytest.approx(fit("y ~ x + s(t)", frame).params["x"] / 6)


def test_dates_in_expressions(frame):
    frame["day"] = pd.date_range("2020-01-01", periods=300)
    frame["y"] += 3 * (frame.day.dt.day_of_week == 5)
    result = fit("y ~ x + g + C(day.dt.day_of_week) + s(day)", frame)
    assert result.params["C(day.dt.day_of_week)[T.5]"] == pytest.approx(3, abs=0.2)
    assert_allclose(result.predict(frame[5:6]), result.fittedvalues[5:6])


def test_code_that_depends_on_other_rows_cannot_predict(frame):
    with pytest.raises(ws.InputError, match=r"Use center\(\)"):
        fit("y ~ I(x - x.mean()) + s(t)", frame).predict(frame[:5])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ xx + s(t)", "Unknown column 'xx'. Did you mean 'x'"),
        ("y ~ x", "no smooth"),
        ("~ s(t)", "needs a response"),
        ("y + x ~ s(t)", "one response"),
        ("y s(t)", "with a ~"),
        ("y ~ s(t", "Cannot read"),
        ("y ~ . + s(t)", "one by one"),
        ("y ~ log(s(t))", "a term of its own"),
        ("y ~ s(t, 5)", r"s\(t\) \+ s\(u\)"),
        ("y ~ s(t, kk=10)", "Unknown option 'kk'"),
        ("y ~ s(t, rule=hard)", "in quotes"),
        ("y ~ s(t) + s(t, j0=2)", "twice"),
        ("y ~ s(t) - 1", "Intercept"),
        ("y ~ s(g)", "'g' must hold numbers"),
        ("g ~ s(t)", "'g' must hold numbers"),
        ("y ~ poly(x, 2) + s(t)", r"I\(x\*\*2\)"),
        ("y ~ lg(x) + s(t)", "Did you mean 'log'"),
        ("y ~ log(x) + s(t)", r"'log\(x\)' has an undefined value"),
        ("y ~ log(g) + s(t)", r"Cannot evaluate log\(g\)"),
    ],
)
def test_bad_formulas_name_the_cause(formula, message, frame):
    with pytest.raises(ws.InputError, match=message):
        fit(formula, frame)


def test_a_misread_header_gets_a_hint(frame):
    with pytest.raises(ws.InputError, match="right sep="):
        fit("y ~ s(t)", {"t;y": ["1;2"] * 20})


def test_linear_terms_point_to_the_other_model(frame):
    with pytest.raises(ws.InputError, match="PartialLinearWavelet"):
        ws.WaveletRegression("y ~ x + s(t)", frame)


def test_columns_that_do_not_line_up_are_refused(frame):
    with pytest.raises(ws.InputError, match="299 values"):
        ws.WaveletRegression("y ~ s(t)", {"y": frame.y, "t": np.arange(299)})
    with pytest.raises(ws.InputError, match="index other than"):
        ws.WaveletRegression("y ~ s(t)", frame, weights=frame.t.set_axis(frame.index + 1))
    with pytest.raises(ws.InputError, match="index other than"):
        ws.WaveletRegression("y ~ s(t)", {"y": frame.y, "t": frame.t.set_axis(frame.index + 1)})
    with pytest.raises(ws.InputError, match="more than one column called 't'"):
        ws.WaveletRegression("y ~ s(t)", frame.rename(columns={"x": "t"}))


def test_rows_of_zero_weight_are_left_out(frame):
    result = ws.WaveletRegression("y ~ s(t)", frame, weights=1.0 * (frame.index >= 10)).fit(
        rule="hard"
    )
    assert "10 (zero weight)" in str(result.summary())
    assert_allclose(result.fittedvalues, fit("y ~ s(t)", frame[10:]).fittedvalues)


def test_limits_refuse_before_memory_is_taken(rng):
    data = {"y": rng.normal(size=3000), "t": np.arange(3000), "a": np.arange(3000) % 900}
    data |= {"b": np.arange(3000) % 901, "id": [f"id{k}" for k in range(3000)]}
    with pytest.raises(ws.InputError, match="Levels of the factor 'id': 3,000"):
        fit("y ~ id + s(t)", data)
    with pytest.raises(ws.InputError, match="Linear columns: 810,900"):
        fit("y ~ C(a):C(b) + s(t)", data)
    huge = np.broadcast_to(1.0, 10**10)
    with pytest.raises(ws.InputError, match="Rows: 10,000,000,000"):
        fit("y ~ s(t)", {"y": huge, "t": huge})


@pytest.mark.parametrize(
    ("words", "numbers"),
    [
        (["1,5", "2", "n/a"], [1.5, 2, np.nan]),
        (["1 200", "15\u00a0300,5", ""], [1200, 15300.5, np.nan]),
        (["1,200.5", "3"], [1200.5, 3]),
        (["1.200,5", "1.000.000"], [1200.5, 1e6]),
        (["1,200", "0,125"], [1.2, 0.125]),
        ([" 1e3", "\u22122.5", "NA"], [1000, -2.5, np.nan]),
        ([1.5, "2", None], [1.5, 2, np.nan]),
    ],
)
def test_numbers_as_text_are_read(words, numbers):
    assert_allclose(clean("v", pd.Series(words)), numbers)


@pytest.mark.parametrize(
    ("words", "example"),
    [
        (["1,200", "3,400"], "1,200"),
        (["1.5", "2.5", "oops"], "oops"),
        (["1.5", "2.5", "3,5"], "3,5"),
        (["12%", "15%"], "12%"),
        (["$5", "$6"], r"\$5"),
        ([f"{k} kg" for k in range(30)], "0 kg"),
        (["01/02/2024", "03/04/2024"], "01/02/2024"),
        (["13/02/24", "14/02/24"], "13/02/24"),
        (["2024-01-30", "2024-02-30"], "2024-02-30"),
    ],
)
def test_ambiguous_text_is_refused_with_an_example(words, example):
    with pytest.raises(ws.InputError, match=f"'v'.*'{example}'"):
        clean("v", pd.Series(words))


@pytest.mark.parametrize(
    "words",
    [
        ["2024-02-01", "2024-02-13"],
        ["01.02.2024", "13.02.2024"],
        ["2/1/2024", "2/13/2024"],
        ["1 Feb 2024", "13 Feb 2024"],
        ["02/01/2024 12:00 AM", "02/13/2024 11:00 PM"],
        ["01.02.2024", "13.02.2024 18:30"],
        ["2024-02-01 12:00 AM", "2024-02-13 01:00 PM"],
    ],
)
def test_dates_as_text_are_read(words):
    assert clean("v", pd.Series(words)).dt.strftime("%F").tolist() == ["2024-02-01", "2024-02-13"]


def test_labels_stay_labels(frame):
    assert list(clean("v", pd.Series(["none", "some", "NA", "1st"])).cat.categories) == [
        "1st",
        "NA",
        "none",
        "some",
    ]
    frame["code"] = frame.g.map({"a": "01", "b": "1", "c": "1,200"})
    assert "C(code)[T.1,200]" in fit("y ~ C(code) + s(t)", frame).params
