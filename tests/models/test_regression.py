import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wavestat as ws


def test_three_ways_of_building_a_model_agree(frame):
    formula, before = "y ~ x + s(t)", frame.copy()
    model = ws.PartialLinearWavelet
    fits = (
        model(formula, frame).fit(),
        model.from_formula(formula, frame).fit(),
        model(formula).fit(frame),
    )
    assert fits[0].fittedvalues.equals(fits[1].fittedvalues)
    assert fits[0].fittedvalues.equals(fits[2].fittedvalues)
    assert frame.equals(before)
    with pytest.raises(ws.InputError, match="no data"):
        model(formula).fit()


def test_an_option_inside_the_smooth_wins(frame):
    mine = ws.rules.get("firm", ratio=3)  # noqa: F841
    fit = ws.WaveletRegression("f ~ s(t, rule=mine, sigma=0.1)", frame).fit(
        rule="hard", wavelet="db2"
    )
    assert (fit.smooths["s(t)"].rule, fit.smooths["s(t)"].wavelet, fit.sigma) == (
        "firm",
        "db2",
        0.1,
    )


def test_naming_the_default_rule_changes_nothing(frame):
    model = ws.WaveletRegression("y ~ s(t)", frame)
    assert model.fit(rule="bayes").fittedvalues.equals(model.fit().fittedvalues)


def test_co2_predicts_inside_its_gaps():
    co2 = ws.datasets.load("co2")
    fit = ws.WaveletRegression("co2 ~ s(date)", co2).fit()
    table, is_gap = fit.get_prediction(co2).summary_frame(), co2.co2.isna()
    assert (fit.nobs, is_gap.sum()) == (2225, 59)
    assert "59 (missing values)" in str(fit.summary())
    assert np.abs(table["mean"] - co2.co2.interpolate())[is_gap].median() < 0.4
    assert table.mean_se[is_gap].median() > 1.3 * table.mean_se[~is_gap].median()


def test_bands_hold_the_values_that_a_gap_hid():
    co2 = ws.datasets.load("co2").dropna().iloc[-900:]
    is_hidden = (np.arange(900) % 100 > 40) & (np.arange(900) % 100 < 55)
    fit = ws.WaveletRegression("co2 ~ s(date)", co2[~is_hidden]).fit()
    table = fit.get_prediction(co2[is_hidden]).summary_frame()
    assert co2.co2[is_hidden].between(table.obs_ci_lower, table.obs_ci_upper).mean() > 0.85


@pytest.mark.parametrize("options", [{}, {"rule": "soft"}], ids=str)
def test_bands_and_prediction_intervals_cover(options, rng):
    covered, inside, whole = [], [], []
    for seed, name in enumerate(ws.signals.names()):
        data = ws.signals.simulate(name, 512, snr=4, seed=seed)
        fit = ws.WaveletRegression("y ~ s(t)", data).fit(**options)
        table, band = fit.get_prediction().summary_frame(), fit.band(simultaneous=True)
        fresh = data.truth + rng.normal(0, data.truth.std() / 4, 512)
        covered.append(data.truth.between(table.mean_ci_lower, table.mean_ci_upper).mean())
        inside.append(fresh.between(table.obs_ci_lower, table.obs_ci_upper).mean())
        centred = data.truth.to_numpy() - fit.params["Intercept"]
        whole.append(((band.lower <= centred) & (centred <= band.upper)).all())
    assert 0.93 < np.mean(covered) < 0.99
    assert 0.93 < np.mean(inside) < 0.97
    assert np.sum(whole) >= 10  # of 12; doppler has features too fine to detect


def test_bands_carry_the_slopes_uncertainty(frame):
    fit = ws.PartialLinearWavelet("y ~ x + g + s(t)", frame).fit()
    se = fit.get_prediction(pd.DataFrame({"t": 0.3, "g": "a", "x": [0, 1000]})).se_mean
    assert se[1] == pytest.approx(1000 * fit.bse["x"], rel=0.01)
    assert se[0] < 0.1


@pytest.mark.parametrize(
    ("n", "formula"), [(100, "y ~ s(t)"), (257, "y ~ s(t)"), (100, "y ~ x + s(tied)")]
)
def test_the_test_of_a_smooth_holds_its_level(n, formula, rng):
    data = {"t": np.arange(n), "tied": rng.integers(0, 60, n), "x": rng.normal(size=n)}
    weights = rng.uniform(0.5, 2, n)
    pvalues = [
        next(
            iter(
                ws.PartialLinearWavelet(formula, data | {"y": y}, weights=weights)
                .fit(rule="soft")
                .smooths.values()
            )
        ).pvalue
        for y in rng.normal(size=(300, n)) / np.sqrt(weights)
    ]
    assert 0.02 <= np.mean(np.less(pvalues, 0.05)) <= 0.085


@pytest.mark.parametrize(
    ("signal", "noise"),
    [
        (lambda t: 0.8 * t, "auto"),
        (lambda t: 7.0 * (t == 0.5), "white"),  # under auto, one row may be an outlier
        (lambda t: 4.0 * (np.abs(t - 0.3) < 0.005), "auto"),
        (lambda t: 0.5 * np.sin(150 * t), "auto"),
    ],
)
def test_the_test_of_a_smooth_finds_trends_spikes_and_waves(signal, noise, fit_curve, rng):
    fit = fit_curve(signal(np.arange(1000) / 1000) + rng.normal(size=1000), noise=noise)
    assert fit.smooths["s(t)"].pvalue < 0.01


def test_fit_statistics_follow_their_definitions(frame):
    from scipy.stats import norm

    weights = np.linspace(1, 3, 300)
    fit = ws.PartialLinearWavelet("y ~ x + g + s(t)", frame, weights=weights).fit(noise="white")
    rss, centre = weights @ fit.resid**2, np.average(frame.y, weights=weights)
    assert_allclose(fit.fittedvalues + fit.resid, frame.y)
    assert fit.edf == pytest.approx(4 + fit.smooths["s(t)"].edf)
    assert fit.rsquared == pytest.approx(1 - rss / (weights @ (frame.y - centre) ** 2))
    assert fit.llf == pytest.approx(
        norm.logpdf(fit.resid, scale=np.sqrt(rss / 300 / weights)).sum()
    )
    assert fit.aic == pytest.approx(-2 * fit.llf + 2 * fit.edf)
    assert fit.gcv == pytest.approx(300 * rss / fit.df_resid**2)


def test_terms_are_centred_and_add_up(frame):
    fit = ws.PartialLinearWavelet("y ~ x * g + s(t)", frame).fit()
    terms = fit.predict(frame, type="terms")
    assert list(terms) == ["g", "x", "x:g", "s(t)"]
    assert terms["s(t)"].mean() == pytest.approx(0, abs=1e-10)
    assert_allclose(terms.sum(axis=1) + fit.params["Intercept"], fit.fittedvalues)


def test_coefficients_are_those_of_the_dwt(fit_curve):
    y = ws.signals.simulate("doppler", 256, seed=0).y + 5
    fit = fit_curve(y, rule="soft", boundary="periodic", j0=3)
    seen, fitted = ws.dwt(y, j0=3), ws.dwt(fit.fittedvalues, j0=3)
    assert fit.coefs.dims == ("level", "position")
    assert_allclose(fit.empirical_coefs, seen.sel(level=slice(3, None)), atol=1e-9)
    assert_allclose(fit.coefs, fitted.sel(level=slice(3, None)), atol=1e-9)
    assert_allclose(fit.scaling_coefs[0], seen[0, :8], atol=1e-9)
    table = fit.level_table()
    assert table["count"].tolist() == [8, 16, 32, 64, 128]
    assert table.kept.tolist() == (abs(fit.coefs) > 0).sum("position").values.tolist()


@pytest.mark.parametrize(
    "options",
    [{"noise": "white"}, {"rule": "hard", "wavelet": "db6"}, {"rule": "soft", "design": "bin"}],
)
def test_the_largest_coefficient_is_located_at_the_spike(options, fit_curve, rng):
    dates = pd.date_range("2020-01-01", periods=365)
    coefs = fit_curve(30.0 * (dates == "2020-10-05") + rng.normal(size=365), dates, **options).coefs
    for level, days in ((coefs.level[-1], 3), (6, 8)):
        row = abs(coefs.sel(level=level))
        assert abs(
            row.location[int(row.argmax("position"))].values - np.datetime64("2020-10-05")
        ) <= np.timedelta64(days, "D")


@pytest.mark.parametrize(
    ("threshold", "table"), [("sure", "sure_table"), ("gcv", "cv_table"), ("cv", "cv_table")]
)
def test_tuning_tables_mark_their_minimum(threshold, table, fit_curve):
    y = ws.signals.simulate("doppler", 256, seed=0).y
    fit = fit_curve(y, rule="garrote", threshold=threshold, by_level=False)
    table = getattr(fit, table)()
    assert list(table) == ["threshold", "criterion", "edf", "chosen"]
    (chosen,) = table[table.chosen].itertuples()
    assert (chosen.threshold, chosen.criterion) == (fit.threshold, table.criterion.min())
    assert chosen.edf == pytest.approx(fit.edf)


def test_tables_that_do_not_apply_say_what_does(frame):
    model = ws.WaveletRegression("y ~ s(t)", frame)
    blend = model.fit().sure_table()
    assert blend.weight[~blend.chosen].sum() == pytest.approx(1)
    with pytest.raises(ws.InputError, match="name a rule"):
        model.fit().cv_table()
    with pytest.raises(ws.InputError, match="cv_table"):
        model.fit(rule="hard").sure_table()


def test_changepoints_of_the_nile_and_of_blocks():
    nile = ws.WaveletRegression("volume ~ s(year)", ws.datasets.load("nile")).fit().changepoints()
    assert nile.location.tolist() == [1899]
    assert nile["size"][0] == pytest.approx(-248, abs=2 * nile.se[0])
    blocks = ws.WaveletRegression("y ~ s(t)", ws.signals.simulate("blocks", 2048, seed=0)).fit()
    assert len(blocks.changepoints()) == 11


@pytest.mark.parametrize(
    "options", [{}, {"rule": "soft"}, {"rule": "blockjs", "design": "kernel"}], ids=str
)
@pytest.mark.parametrize(
    "y", [np.full(100, 0.1), 3.0 * (np.arange(20) > 8), 1e9 + (np.arange(500) // 100)]
)
def test_constant_or_noise_free_response_is_fitted_exactly(y, options, fit_curve):
    fit = fit_curve(y, **options)
    assert_allclose(fit.fittedvalues, y, rtol=1e-14, atol=1e-12)
    assert fit.get_prediction().summary_frame().notna().all().all()
    assert "nan" not in str(fit.summary()).lower()
    assert not fit.check().flagged.any()
    assert len(fit.changepoints()) == len(set(y)) - 1


@pytest.mark.parametrize(
    "options", [{}, {"rule": "hard", "wavelet": "haar"}, {"rule": "soft"}], ids=str
)
def test_coarse_rounding_gives_a_sound_sigma_and_a_warning(options, fit_curve, rng):
    truth = 2 * np.sin(np.arange(1000) / 150)
    y = np.round(truth + rng.normal(0, 0.15, 1000))
    with pytest.warns(ws.WavestatWarning, match="rounded"):
        fit = fit_curve(y, **options)
    assert fit.sigma == pytest.approx(np.std(y - truth), rel=0.3)
    assert np.std(fit.fittedvalues - truth) < 0.8 * np.std(y - truth)


def test_compare_tabulates_and_warns(frame):
    import statsmodels.formula.api as smf

    fit = ws.PartialLinearWavelet("y ~ x + g + s(t)", frame).fit()
    shuffled = ws.PartialLinearWavelet("y ~ x + s(t)", frame.sample(frac=1, random_state=0)).fit()
    table = ws.compare(fit, other=shuffled, ols=smf.ols("y ~ x + g", frame).fit())
    assert list(table.index) == ["fit 1", "other", "ols"]
    assert table.aic["fit 1"] == fit.aic == table.aic.min()
    assert table.edf["ols"] == 4
    for formula, data in [("y ~ s(t)", frame[1:]), ("I(2 * y) ~ s(t)", frame)]:
        with pytest.warns(ws.WavestatWarning, match="same rows and response"):
            ws.compare(fit, ws.WaveletRegression(formula, data).fit())
