import json
import pickle
import runpy
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wavestat as ws
from wavestat import limits
from wavestat.io import schema
from wavestat.io.archive import FORMAT

STORED = Path(__file__).parent.parent / "stored" / "format1"
MODELS = STORED.with_name("format1_models")
FORMAT_2 = STORED.with_name("format2")
REPORTED = {
    path.parent: json.loads(path.read_text())
    for path in sorted(STORED.parent.glob("*/figures.json"))
}
FIGURES = REPORTED[MODELS]
MAKER = SimpleNamespace(**runpy.run_path(STORED.with_name("make_fixtures.py")))
NAMES = ["regression", "partial", "counts", "density", "mave", "mave_local"]


@pytest.fixture
def saved(frame, tmp_path):
    ws.WaveletRegression("y ~ s(t)", frame).fit(rule="soft").save(tmp_path / "fit")
    return tmp_path / "fit"


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    members[name] = change(members[name])
    with zipfile.ZipFile(path, "w") as archive:
        for member, content in members.items():
            archive.writestr(member, content)


@pytest.mark.parametrize("name", NAMES)
def test_files_of_format_1_open_whole(name):
    fit, data = (
        ws.load(STORED / f"{name}.wavestat"),
        pd.read_csv(STORED / "data.csv", parse_dates=["day"]),
    )
    expected = pd.read_csv(STORED / "predictions.csv")
    assert_allclose(fit.predict(data), expected[name], rtol=1e-8)
    assert_allclose(fit.fittedvalues, expected[name], rtol=1e-8)
    if name != "density":
        assert_allclose(fit.get_prediction(data).se_mean, expected[f"{name}_se"], rtol=1e-6)
    assert fit.formula in " ".join(str(fit.summary()).split())
    for part in getattr(fit, "smooths", {"": fit}).values():
        assert part.coefs.count() > 0


def test_a_pickle_of_format_1_opens():
    fit = pickle.loads((STORED / "regression.pickle").read_bytes())
    assert_allclose(fit.fittedvalues, pd.read_csv(STORED / "predictions.csv").regression)


@pytest.fixture
def no_fitting(monkeypatch):
    def refuse(*args, **kwargs):
        pytest.fail("A loaded fit was fitted again.")

    for step in (
        "additive.joint.Joint.__init__",
        "textbook.pipeline.fit_series",
        "smoothing.default.fit_detail",
        "functional.fit.FunctionalFit.analyse",
        "functional.fit.fit_functional",
        "mave.fit_mave",
    ):
        monkeypatch.setattr(f"wavestat.core.{step}", refuse)


def assert_reports(fit, folder, expected):
    found = MAKER.figures(fit, MAKER.read_table(folder))
    for key, values in expected.items():
        assert_allclose(found[key], values, rtol=1e-6, atol=1e-10, err_msg=key)
    summary = " ".join(str(fit.summary()).split())
    assert fit.formula in summary
    assert not hasattr(fit, "bic") or fit.quantile or f"{fit.aic:.1f}" in summary


@pytest.mark.usefixtures("no_fitting")
@pytest.mark.parametrize(
    "name", [f"{folder.name}/{name}" for folder, fits in REPORTED.items() for name in fits]
)
def test_a_file_reports_what_it_did_when_it_was_saved(name):
    path = STORED.parent / f"{name}.wavestat"
    old = ws.load(path)
    for fit in (old, pickle.loads(pickle.dumps(old))):
        assert_reports(fit, path.parent, REPORTED[path.parent][path.stem])


def test_the_current_format_has_a_file_with_every_record_and_noise():
    paths, types = STORED.parent.glob(f"format{FORMAT}*/*.wavestat"), set()
    for path in paths:
        with zipfile.ZipFile(path) as archive:
            json.loads(
                archive.read("manifest.json"), object_hook=lambda n: types.add(n.get("type"))
            )
    assert schema._RECORDS.keys() - types == {"summed errors"}  # which only an upgrade makes
    assert len(ws.load(FORMAT_2 / "auto_noise.wavestat").noise.kinds) > 1
    assert len(ws.load(FORMAT_2 / "named_noises.wavestat").noise.kinds) == 3


def unpickled(folder, name):
    return pickle.loads((folder / f"{name}.pickle").read_bytes())


@pytest.mark.usefixtures("no_fitting")
@pytest.mark.parametrize("number", range(2, FORMAT + 1))
def test_pickled_fits_report_what_they_did(number):
    folder = STORED.with_name(f"format{number}")
    for name, fit in unpickled(folder, "fits").items():
        assert_reports(fit, folder, REPORTED[folder][name])
    predicted = unpickled(folder, "estimator").predict(MAKER.read_table(folder))
    assert_allclose(predicted[::4], REPORTED[folder]["auto_noise"]["fitted"][::6], rtol=1e-7)


@pytest.mark.usefixtures("no_fitting")
@pytest.mark.parametrize("number", range(2, FORMAT + 1))
def test_the_pickled_parts_of_a_fit_report_what_they_did(number):
    folder = STORED.with_name(f"format{number}_rarer")
    for name, parts in unpickled(folder, "parts").items():
        expected, summary = REPORTED[folder][name], " ".join(str(parts["summary"]).split())
        found = parts["prediction"].summary_frame().to_numpy().ravel()
        assert_allclose(found, expected["new"], rtol=1e-7)
        assert all(words in summary for words in str(parts["noise"]).split(", "))
        assert parts["noise"].params == ws.load(folder / f"{name}.wavestat").noise.params
        for label, smooth in parts["smooths"].items():
            found = smooth.band(simultaneous=True)[::4].to_numpy().ravel()
            assert_allclose(found, expected[f"{label} band"], rtol=1e-7)
            assert_allclose(smooth.sigma_curve()[::4], expected[f"{label} sigma"], rtol=1e-7)
    for name, fit in unpickled(folder, "fits").items():
        assert_reports(fit, folder, REPORTED[folder][name])


needs_pandas_3 = pytest.mark.skipif(
    int(pd.__version__.split(".")[0]) < 3,
    reason="these pickles hold frames of pandas 3, which an older pandas cannot read",
)


@needs_pandas_3
@pytest.mark.parametrize("folder", sorted(STORED.parent.glob("*_other")), ids=lambda f: f.name)
def test_pickled_surfaces_quantiles_and_series_report_what_they_did(folder):
    pieces = unpickled(folder, "pieces")
    for name, fit in unpickled(folder, "fits").items():
        assert_reports(fit, folder, REPORTED[folder][name])
        assert fit.formula in " ".join(str(pieces["summaries"][name]).split())
    assert_allclose(pieces["forecast"].summary_frame(), pieces["forecast table"])
    found = pieces["quantile"].summary_frame().to_numpy().ravel()
    assert_allclose(found, REPORTED[folder]["quantile_by"]["new"], rtol=1e-7)
    assert pieces["quantile model"].fit().quantile == 0.5
    assert pieces["scales model"].fit().nobs == 256


@needs_pandas_3
def test_a_pickled_model_and_rule_of_format_2_still_work():
    fresh = ws.gam("hits ~ x + s(t)", MAKER.read_table(FORMAT_2), family="poisson")
    assert_allclose(unpickled(FORMAT_2, "model").fit().params, fresh.params)
    assert unpickled(FORMAT_2, "rule").shrink(2.5, 1.0) == pytest.approx(2.0)


@needs_pandas_3
def test_every_kind_of_pickle_of_format_1_opens():
    data = pd.read_csv(MODELS / "data.csv")
    for name, fit in unpickled(MODELS, "fits").items():
        assert_allclose(fit.conf_int().to_numpy().ravel(), FIGURES[name]["conf_int"])
    assert "noise heavy" in unpickled(MODELS, "summary").as_text()
    assert_allclose(
        unpickled(MODELS, "estimator").predict(data)[::4], FIGURES["correlated"]["fitted"][::6]
    )
    assert unpickled(MODELS, "density_model").fit().llf == ws.WaveletDensity("~ y", data).fit().llf
    assert unpickled(MODELS, "index_model").fit(dim=1, level=2).nobs == len(data)
    functions = [ws.denoise, ws.diffuse, ws.dwt, ws.idwt, ws.besov_norm, ws.rules.get]
    assert unpickled(MODELS, "functions") == functions
    assert unpickled(MODELS, "more_functions") == [
        ws.compare,
        ws.rules.from_shrinkage,
        ws.rules.from_diffusivity,
    ]


def test_everything_survives_storage(frame):
    rule = ws.rules.from_shrinkage(lambda x, lam: np.maximum(x - lam, 0))
    fit = ws.PartialLinearWavelet("y ~ x + g + s(t)", frame).fit(rule=rule, threshold="sure")
    twin = pickle.loads(pickle.dumps(fit))
    for method in (
        "sure_table",
        "cv_table",
        "level_table",
        "band",
        "changepoints",
        "check",
        "cov_params",
    ):
        pd.testing.assert_frame_equal(getattr(twin, method)(), getattr(fit, method)())


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020", periods=300, tz="America/New_York", name="when"),
        pd.date_range("2020-01-01T00:00+05:30", periods=300),
        pd.period_range("2020", periods=300, freq="M"),
        pd.Index([f"row {k}" for k in range(300)]),
        pd.MultiIndex.from_product([["a", "b", "c"], range(100)], names=["site", None]),
        pd.CategoricalIndex(["u", "v"] * 150),
        pd.interval_range(0, 300),
        pd.Index([pd.Timestamp("2020").date(), 1.5, "a"] * 100),
    ],
    ids=lambda index: str(index.dtype),
)
def test_the_index_survives_storage(index, frame):
    fit = ws.WaveletRegression("y ~ s(t)", frame.set_axis(index)).fit(rule="hard")
    pd.testing.assert_index_equal(pickle.loads(pickle.dumps(fit)).resid.index, index)


def test_the_file_holds_arrays_and_json_and_names_no_class(saved):
    with zipfile.ZipFile(saved) as archive:
        assert {Path(name).suffix for name in archive.namelist()} == {".json", ".npy"}
        manifest = archive.read("manifest.json").decode()
    assert json.loads(manifest)["format"] == FORMAT
    assert "wavestat." not in manifest
    assert "Results" not in manifest


def test_a_later_format_asks_for_an_upgrade(saved):
    rewrite(saved, "manifest.json", lambda text: json.dumps(json.loads(text) | {"format": 99}))
    with pytest.raises(ws.InputError, match="later format 99.*Upgrade"):
        ws.load(saved)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[: len(data) // 2],
        lambda data: b"",
        lambda data: data[:300] + b"?!" + data[302:],
    ],
)
def test_a_damaged_file_is_reported(damage, saved):
    saved.write_bytes(damage(saved.read_bytes()))
    with pytest.raises(ws.InputError, match="is damaged"):
        ws.load(saved)


def test_sizes_are_checked_before_reading(saved, monkeypatch):
    rewrite(
        saved, "0.npy", lambda data: data.replace(b"(300,), }" + b" " * 10, b"(3000000000000,), }")
    )
    with pytest.raises(ws.InputError, match="size that it declares"):
        ws.load(saved)
    monkeypatch.setattr(limits, "FILE_BYTES", 1000)
    with pytest.raises(ws.InputError, match="above the limit"):
        ws.load(saved)


def test_a_failed_save_leaves_the_old_file(saved, frame):
    def local(values):
        return values

    before = saved.read_bytes()
    with pytest.raises(ws.InputError, match="as a column"):
        ws.WaveletRegression("local(y) ~ s(t)", frame).fit(rule="hard").save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]
