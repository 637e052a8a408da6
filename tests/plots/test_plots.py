import matplotlib as mpl
import matplotlib.pyplot as plt
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wavestat as ws

NAME = r"cost $\oops$ <5% & up"
PLOTS = ["plot", "plot_coefs", "plot_tuning", "plot_diagnostics"]


@pytest.fixture(autouse=True)
def _never_shown(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: pytest.fail("a plot called show()"))
    yield
    plt.close("all")


@pytest.mark.parametrize("plot", PLOTS)
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ s(t)", {"noise": "heteroscedastic"}),
        ("y ~ x + s(t, by=g)", {"rule": "soft", "threshold": "sure"}),
        ("y ~ s(x) + s(t)", {"rule": "hard"}),
    ],
)
def test_plots_draw_on_the_given_axes_with_labels(plot, formula, options, frame):
    fit = ws.PartialLinearWavelet(formula, frame).fit(**options)
    figure, ax = plt.subplots()
    assert getattr(fit, plot)(ax=ax) is figure
    figure.canvas.draw()
    drawn = [own for own in figure.axes if own.has_data()]
    assert drawn
    assert all(own.get_xlabel() and own.get_ylabel() for own in drawn)


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_plot_shows_the_fit_with_the_users_names_and_dates(zone, frame):
    data = pd.DataFrame({"day": pd.date_range("2020", periods=300, tz=zone), NAME: frame.y})
    fit = ws.WaveletRegression(f"`{NAME}` ~ s(day)", data).fit()
    figure = fit.plot()
    figure.canvas.draw()
    (ax,) = figure.axes
    assert (ax.get_xlabel(), ax.get_ylabel().replace(r"\$", "$")) == ("day", NAME)
    assert "Mar" in [tick.get_text() for tick in ax.get_xticklabels()]
    assert_allclose(ax.lines[-1].get_ydata(), fit.fittedvalues)


def test_the_users_colours_are_respected(frame):
    fit = ws.WaveletRegression("y ~ s(t)", frame).fit()
    with mpl.rc_context({"axes.prop_cycle": mpl.cycler(color=["purple"])}):
        assert fit.plot().axes[0].lines[-1].get_color() == "purple"


def test_a_long_series_is_thinned_but_keeps_its_spike(fit_curve, rng):
    y = rng.normal(size=100_000)
    y[54_321] = 50
    fit = fit_curve(y)
    dots, curve = fit.plot(points=True).axes[0].lines
    assert len(dots.get_ydata()) < 30_000
    assert (dots.get_ydata().max(), curve.get_ydata().max()) == pytest.approx(
        (50, fit.fittedvalues.max())
    )
    assert sum(len(lines.get_segments()) for lines in fit.plot_coefs().axes[0].collections) < 25_000


def test_density_and_mave_plots(rng):
    curves = rng.normal(size=(60, 16))
    data = {"x": curves, "y": curves[:, :8].sum(axis=1) + rng.normal(size=60)}
    density = ws.WaveletDensity("~ y", data).fit()
    assert density.plot().axes[0].get_xlabel() == density.plot_coefs().axes[0].get_xlabel() == "y"
    fit = ws.FunctionalMAVE("y ~ curve(x)", data).fit(dim=1, level=2)
    directions, response = fit.plot().axes
    assert_allclose(directions.lines[-1].get_ydata(), fit.directions[0])
    assert_allclose(response.lines[0].get_xdata(), fit.indices.index1)
    assert fit.plot_tuning().axes[0].get_xlabel() == "dimension"
    assert len(fit.plot_diagnostics().axes) == 2
    assert fit.plot_directions(bands=fit.direction_bands(5)).axes[0].collections
