import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import (
    check_estimator,
    check_transformer_get_feature_names_out,
    check_transformer_get_feature_names_out_pandas,
)

import wavestat as ws
from wavestat.sklearn import MAVETransformer, WaveletFeatures, WaveletRegressor

pytestmark = pytest.mark.filterwarnings("ignore:.*outside the fitted range")
FOLDS = KFold(3, shuffle=True, random_state=0)


def test_regressor_equals_the_formula_model(frame):
    weights = np.linspace(1, 2, 300)
    regressor = WaveletRegressor("y ~ x + g + s(t)", rule="soft").fit(
        frame.drop(columns="y"), frame.y, weights
    )
    fit = ws.PartialLinearWavelet("y ~ x + g + s(t)", frame, weights=weights).fit(rule="soft")
    assert_allclose(pickle.loads(pickle.dumps(regressor)).predict(frame), fit.fittedvalues)
    with pytest.raises(ws.InputError, match="TransformedTargetRegressor"):
        WaveletRegressor("log(y) ~ s(t)").fit(frame, frame.y)


def test_regressor_in_a_pipeline_and_a_grid_search(frame):
    pipeline = make_pipeline(StandardScaler(), WaveletRegressor("x0 + s(x1)"))
    assert cross_val_score(pipeline, frame[["x", "t"]], frame.y, cv=FOLDS).min() > 0.85
    search = GridSearchCV(
        WaveletRegressor("x + g + s(t)", rule="soft"), {"threshold": [0.3, 30]}, cv=FOLDS
    )
    assert search.fit(frame, frame.y).best_params_ == {"threshold": 0.3}


def test_mave_as_a_transformer_and_as_a_regressor(rng):
    curves = rng.normal(size=(90, 20))
    y = curves[:, :10].sum(axis=1) + rng.normal(0, 0.3, 90)
    pipeline = make_pipeline(MAVETransformer(dim=1), LinearRegression())
    search = GridSearchCV(pipeline, {"mavetransformer__level": [0, 3]}, cv=FOLDS).fit(curves, y)
    assert search.best_params_ == {"mavetransformer__level": 3}
    assert search.best_score_ > 0.85
    assert list(search.best_estimator_[0].get_feature_names_out()) == ["index1"]
    assert WaveletRegressor("curve(X)", dim=1, level=3).fit(curves, y).score(curves, y) > 0.9


EXPECTED_FAILURES = {
    WaveletRegressor: {
        "check_sample_weight_equivalence_on_dense_data": "weights are precisions, not frequencies"
    },
    MAVETransformer: {},
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "estimator", [WaveletRegressor(), MAVETransformer(dim=1, level=1)], ids=str
)
def test_scikit_learns_own_checks(estimator):
    check_estimator(estimator, expected_failed_checks=EXPECTED_FAILURES[type(estimator)])


def test_columns_are_found_by_name_or_else_by_place(frame):
    regressor = WaveletRegressor("x + s(t)", rule="hard").fit(frame[["t", "x"]], frame.y)
    assert regressor.feature_names_in_.tolist() == ["t", "x"]
    expected = regressor.results_.fittedvalues
    assert_allclose(regressor.predict(frame[["x", "g", "t"]]), expected)
    with pytest.warns(UserWarning, match="feature names"):
        assert_allclose(regressor.predict(frame[["t", "x"]].to_numpy()), expected)
    regressor.set_params(formula="x1 + s(x0)").fit(frame[["t", "x"]].to_numpy(), frame.y)
    assert not hasattr(regressor, "feature_names_in_")
    with pytest.raises(ValueError, match="expecting 2 features"):
        regressor.predict(frame[["f", "t", "x"]].to_numpy())


def test_the_target_is_never_a_predictor(frame):
    y = frame.y
    for estimator in (WaveletRegressor("y + s(t)"), make_pipeline(WaveletRegressor("y + s(t)"))):
        with pytest.raises(ws.InputError, match="Unknown column 'y'"):
            estimator.fit(frame[["t"]], y)


def test_series_are_aligned_or_refused(frame):
    regressor, weights = WaveletRegressor("x + s(t)", rule="hard"), frame.t + 1
    expected = regressor.fit(frame, frame.y, weights).predict(frame)
    assert_allclose(regressor.fit(frame, frame.y, weights[::-1]).predict(frame), expected)
    with pytest.raises(ws.InputError, match="another order"):
        regressor.fit(frame, frame.y[::-1])


def test_a_clone_keeps_the_functions_of_its_formula(frame):
    def build():
        def double(values):
            return 2 * values

        return WaveletRegressor("double(x) + s(t)", rule="hard")

    assert cross_val_score(build(), frame, frame.y, cv=FOLDS, error_score="raise").min() > 0.85


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["coefs", "energy", "packets"])
def test_features_pass_scikit_learns_checks(kind):
    check_estimator(WaveletFeatures(kind))
    check_transformer_get_feature_names_out(kind, WaveletFeatures(kind))
    check_transformer_get_feature_names_out_pandas(kind, WaveletFeatures(kind))


def test_features_keep_the_energy_and_are_named(rng):
    curves = np.vstack([rng.normal(size=(4, 64)), np.zeros(64)])
    energy = np.mean(curves**2, axis=1)
    coefs, scales, bands = (
        WaveletFeatures(kind, level=3).set_output(transform="pandas").fit_transform(curves)
        for kind in ("coefs", "energy", "packets")
    )
    for own in ((coefs**2).mean(axis=1), np.exp(scales).sum(axis=1), np.exp(bands).mean(axis=1)):
        assert_allclose(own, energy, atol=1e-12)
    assert np.isfinite(bands).all(axis=None)
    assert_allclose(coefs.coef_5_7, ws.dwt(curves, "sym4").sel(level=5, position=7))
    with pytest.raises(ws.InputError, match="from 1 to 6"):
        WaveletFeatures(level=7).fit(curves)


def test_packets_tell_apart_two_resonances_in_one_octave(rng):
    shocks = rng.normal(size=(2, 45, 256))
    poles = [[1, -1.9 * np.cos(angle), 0.95**2] for angle in (1.7, 2.1)]
    curves = np.vstack([lfilter([1], own, rows) for own, rows in zip(poles, shocks, strict=True)])
    model = make_pipeline(WaveletFeatures("packets"), LogisticRegression())
    assert cross_val_score(model, curves, np.repeat([0, 1], 45), cv=FOLDS).min() > 0.95
