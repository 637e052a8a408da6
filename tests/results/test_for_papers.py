"""The Methods paragraph, and the figures that go with it."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wavestat as ws

T = np.arange(400) / 400


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


@pytest.fixture
def data(rng):
    data = pd.DataFrame({"t": T, "x": rng.normal(size=400), "id": np.arange(400) % 20})
    data["g"], data["y"] = np.where(data.id % 2, "b", "a"), T + rng.normal(0, 0.2, 400)
    return data.assign(count=rng.poisson(np.exp(1 + T + 0.3 * data.x)), step=data.y + 3 * (T > 0.5))


@pytest.mark.parametrize(
    ("formula", "options", "said", "unsaid"),
    [
        (
            "y ~ s(t, df=2)",
            {},
            ["P-spline", "edf fixed", "white noise", "Eilers, P."],
            ["Stein", "random", "REML"],
        ),
        ("y ~ s(t)", {}, ["chosen by REML", "p < 0.001"], ["wavelet ", "fixed", "jump"]),
        ("y ~ te(t, x)", {"df": 5}, ["tensor product", "edf fixed"], ["REML", "wavelet shrinkage"]),
        ("step ~ x + s(t)", {}, ["found 1, at 0.5025", "sandwich", "Cross-validation"], []),
        ("step ~ s(t)", {"wavelet": "haar"}, ["estimated by empirical Bayes wavelet"], ["spline"]),
        ("step ~ s(t)", {"subset": "t > 0.1"}, ["41 (subset)", "Stein, C."], ["Eilers"]),
        (
            "y ~ s(t)",
            {"rule": "soft"},
            ["soft rule and the universal"],
            ["REML", "Cross-validation"],
        ),
        ("y ~ x", {"noise": "correlated", "along": "t"}, ["correlation along t"], ["spline"]),
        ("count ~ s(t)", {"family": "poisson"}, ["Poisson, with the log link"], ["white"]),
        (
            "y ~ s(t, by=g) + (1 | id)",
            {},
            ["20 levels of id", "id as the unit", "Bell, R.", "one curve gave p ="],
            [],
        ),
        ("y ~ x", {"quantile": [0.2, 0.8]}, ["0.2 and 0.8", "Koenker, R."], ["Nychka"]),
    ],
)
def test_the_paragraph_says_only_what_this_fit_did(formula, options, said, unsaid, data):
    text = ws.gam(formula, data, **options).methods()
    assert text.startswith(f"We fitted {formula} to ")
    assert [words for words in said if words not in text] == []
    assert [words for words in unsaid if words in text] == []


def test_every_other_model_has_a_paragraph(data, rng):
    curves = pd.DataFrame(rng.normal(size=(60, 8))).add_prefix("c_")
    curves["y"] = curves.sum(axis=1)
    fits = {
        "Brown, L.": ws.WaveletDensity("~ y", data).fit(),
        "Percival, D.": ws.WaveletScales("y ~ x", data).fit(),
        "over 60 units": ws.FunctionalRegression('curve("c_*") ~ y', curves).fit(permutations=99),
        "Xia, Y.": ws.FunctionalMAVE('y ~ curve("c_*")', curves).fit(dim=1, level=2),
    }
    assert [words for words, fit in fits.items() if words not in fit.methods()] == []
    assert "Cross-validation" not in fits["Xia, Y."].methods()


def test_far_points_do_not_flatten_the_curve_unless_asked_for(data):
    fit = ws.gam("y ~ s(t)", data.assign(y=data.y + 30.0 * (data.index % 100 == 7)), noise="heavy")
    usual, every, none = (fit.plot(points=points).axes[0] for points in (None, True, False))
    assert 1.3 < usual.get_ylim()[1] < 3 < 30 < every.get_ylim()[1]
    assert (len(every.lines), len(none.lines)) == (3, 1)  # curve, points and outliers' marks
    assert len(none.collections[0].get_segments()) == 400


def test_a_faint_effect_is_shown_over_the_means_of_bins(rng):
    t = rng.integers(0, 7, 3000)
    fit = ws.gam("y ~ s(t)", {"t": t, "y": 0.04 * t + rng.normal(size=3000)})
    usual, every = (fit.plot(points=points).axes[0] for points in (None, True))
    assert np.ptp(usual.get_ylim()) < 0.6 < 6 < np.ptp(every.get_ylim())
    assert_allclose(usual.lines[0].get_ydata(), fit.resid.add(fit.fittedvalues).groupby(t).mean())


def test_groups_of_subjects_are_drawn_in_the_units_of_the_response():
    fit = ws.gam("weight ~ s(day, by=C(diet)) + (1 | chick)", ws.datasets.load("chicks"))
    ax = fit.plot(points=False).axes[0]
    assert ax.get_ylabel() == "weight"
    assert ax.get_legend().get_texts()[0].get_text().strip() == "diet = 1"
    start = fit.predict({"day": [0], "diet": [1]}, random=False).item()
    assert ax.lines[0].get_ydata()[0] == pytest.approx(start, abs=1)


def test_a_curve_is_drawn_on_either_scale(data):
    fit = ws.gam("count ~ x + s(t)", data, family="poisson")
    link, response = (fit.plot(scale=s, points=False).axes[0] for s in ("link", "response"))
    assert_allclose(link.lines[0].get_ydata(), fit.band().estimate)
    assert_allclose(response.lines[0].get_ydata(), fit.predict(data.assign(x=data.x.mean())))
    assert response.get_ylabel() == "count"
    with pytest.raises(ws.InputError, match="Unknown scale"):
        fit.plot(scale="log")


def test_a_column_wide_figure_keeps_its_width_and_its_labels_apart(data):
    with plt.rc_context({"figure.figsize": (3.4, 2.4), "font.size": 8}):
        fit = ws.gam("y ~ s(t) + s(x) + ti(t, x)", data)
        assert {fit.plot().get_figwidth(), fit.plot_diagnostics().get_figwidth()} == {3.4}
        narrowing = data.assign(y=data.x * (1.01 - T))
        figure = ws.gam("y ~ s(t)", narrowing, quantile=[0.1, 0.5, 0.9]).plot()
        figure.canvas.draw()
        boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert np.diff([box.y0 for box in boxes]).min() > 0.8 * boxes[0].height


def test_correlations_and_slopes_are_drawn_by_period(data):
    fit = ws.WaveletScales("y ~ x", data).fit()
    pairs = [
        (fit.plot_correlation("y", "x"), fit.correlation("y", "x")),
        (fit.plot_slopes(), fit.slopes()),
    ]
    for figure, table in pairs:
        assert_allclose(figure.axes[0].lines[0].get_ydata().astype(float), table.estimate)


def test_a_difference_of_shapes_says_so(data):
    labels = [
        ws.gam(f"y ~ {level} s(t, by=g)", data).plot_difference("b", "a").axes[0].get_ylabel()
        for level in ("", "g +")
    ]
    assert ["own mean" in label for label in labels] == [False, True]


def test_a_difference_is_shaded_where_the_groups_differ(data):
    fit = ws.gam("y ~ s(t, by=g)", data.assign(y=data.y + 2 * (data.g == "b") * (T > 0.6)))
    ax = fit.plot_difference("b", "a", simultaneous=True).axes[0]
    (span,) = ax.patches
    ends = ax.transData.inverted().transform(span.get_verts())[:, 0]
    assert_allclose([ends.min(), ends.max()], [0.6, 1], atol=0.02)
