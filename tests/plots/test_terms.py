import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wavestat as ws


@pytest.fixture(autouse=True)
def _closed():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    subject, t = np.divmod(np.arange(120), 12)
    data = pd.DataFrame({"id": subject, "t": t, "x": rng.random(120), "z": rng.random(120)})
    data["g"] = rng.choice(["a", "b"], 120)
    noise = rng.normal(size=10)[subject] + rng.normal(0, 0.3, 120)
    return data.assign(y=np.sin(t / 3) + 2 * (t >= 6) + data.x + data.z**2 + noise)


@pytest.fixture(scope="module")
def fit(data):
    return ws.gam("y ~ I(t >= 6) + g * x + s(t, df=3) + s(z, df=2) + (1 | id)", data, noise="white")


def test_a_term_is_drawn_by_its_name(fit):
    (ax,) = fit.plot("s(z)").axes
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("z", "s(z)")
    assert_allclose(fit.plot("g").axes[0].lines[0].get_ydata(), fit.means("g").estimate)
    slopes = [np.polyfit(*line.get_data(), 1)[0] for line in fit.plot(term="g:x").axes[0].lines]
    assert_allclose(slopes, fit.effects("x", by="g").estimate, 1e-6)
    with pytest.raises(ws.InputError, match=r"Choose from: s\(t\), s\(z\)"):
        fit.plot("s(w)")
    with pytest.raises(ws.InputError, match="changepoints="):
        fit.plot("g", changepoints=True)
    with pytest.raises(ws.InputError, match="Axes"):
        fit.plot_diagnostics("s(z)")


def test_subjects_lie_about_the_population_by_their_effects(fit, data):
    *subjects, typical = (line.get_ydata() for line in fit.plot("id").axes[0].lines)
    assert_allclose(np.subtract(subjects, typical)[:, 0], fit.random_effects["id"])
    assert typical[3] == pytest.approx(fit.predict(data.assign(t=3), random=False).mean())


def test_a_counterfactual_lies_a_step_below_the_fit(fit):
    _, fitted, without = (v.get_ydata() for v in fit.plot_counterfactual("I(t>=6)").axes[0].lines)
    assert np.isnan(without[:6]).all()
    assert_allclose((fitted - without)[6:], fit.params["I(t >= 6)[T.True]"])


def test_residuals_are_drawn_against_the_fitted_values(fit):
    x, y = fit.plot_residuals().axes[0].lines[0].get_data()
    assert_allclose(x, fit.fittedvalues)
    assert_allclose(y * fit.sigma, fit.resid)


def test_a_legend_and_a_long_title_stay_clear_in_a_narrow_figure(fit):
    from wavestat.plots.canvas import label

    with mpl.rc_context({"figure.figsize": (3.4, 2.6)}):
        figure = fit.plot("g:x")
        label(ax := figure.axes[0], title="a title that is far too long for a journal's one column")
        figure.canvas.draw()
    key, title = ax.get_legend().get_window_extent(), ax.title.get_window_extent()
    assert ax.bbox.y1 <= key.y0 < key.y1 <= title.y0
    assert all(figure.bbox.contains(*corner) for box in (key, title) for corner in box.corners())


@pytest.mark.parametrize(
    ("terms", "term", "off"),
    [
        ("g + s(t, by=g, df=3)", "g", {"g": "a"}),
        ("C(g, Treatment('b')) + s(t, by=g, df=3)", "C(g, Treatment('b'))", {"g": "b"}),
        ("g * x + s(t, df=3)", "x", {"x": 0.0}),
        ("x + s(t, df=3) + (x | id)", "x", {"x": 0.0}),
        ("x + s(t, df=3) + x:s(z, df=2)", "x", {"x": 0.0}),
    ],
)
def test_a_counterfactual_is_the_prediction_with_the_column_switched_off(data, terms, term, off):
    data = data.assign(y=data.y + data.x * np.cos(data.id) * 3 + (data.g == "b") * data.t)
    fit = ws.gam(f"y ~ {terms}", data, noise="white")
    drawn = fit.plot_counterfactual(term).axes[0].lines[-1].get_ydata()
    assert_allclose(drawn, fit.predict(data.assign(**off)).groupby(data.t).mean(), 1e-6)


def test_a_counterfactual_that_a_curve_would_undo_is_refused(data):
    fit = ws.gam("y ~ I(x > 0.5) + s(t, by=I(x > 0.5), df=3)", data, noise="white")
    with pytest.raises(ws.InputError, match="one column"):
        fit.plot_counterfactual("I(x > 0.5)")


def test_a_counterfactual_of_rare_counts_stays_above_zero(data):
    fit = ws.gam("I(1 * (z > 0.95)) ~ x + t", data, family="poisson", noise="white")
    for band in fit.plot_counterfactual("x", along="t").axes[0].collections:
        assert band.get_paths()[0].vertices[:, 1].min() > 0


def test_the_effects_of_subjects_do_not_ignore_a_scale(data):
    fit = ws.gam("I(1 * (y > 2)) ~ g + (1 | id)", data, family="binomial")
    drawn = fit.plot("id").axes[0].lines[0].get_ydata()
    assert_allclose(drawn, np.sort(np.ravel(fit.random_effects["id"])))
    for scale, words in (("response", "scale of the link"), ("logit", "Unknown scale")):
        with pytest.raises(ws.InputError, match=words):
            fit.plot_subjects(scale=scale)


@pytest.mark.parametrize("is_given", [False, True])
def test_the_legend_of_effects_on_a_curve_stands_between_axes_and_title(is_given):
    from wavestat.plots.functional import Panel, plot_effects

    band = pd.DataFrame({"estimate": np.arange(8.0), "lower": -1.0, "upper": 9.0})
    panel = Panel("g", {"g[T.b]": (band, band), "g[T.c]": (band, band)}, None, 0.01, 0.05)
    figure = plot_effects([panel], "y", plt.subplots()[1] if is_given else None)
    figure.canvas.draw()
    key = (ax := figure.axes[0]).get_legend()
    names = [text.get_text() for text in key.get_texts()]
    assert names == ["g[T.b]", "g[T.c]", *["95% simultaneous"] * is_given]
    box = key.get_window_extent()
    assert ax.bbox.y1 <= box.y0 < box.y1 <= ax.title.get_window_extent().y0
