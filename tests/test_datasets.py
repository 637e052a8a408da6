"""The shipped data, against their sources and their descriptions."""

import numpy as np
import pandas as pd
import pytest
import pywt.data
import statsmodels.datasets

from wavestat import InputError, datasets

SHAPES = {
    "bikes": (365, 13),
    "chicks": (578, 4),
    "co2": (2284, 2),
    "ecg": (1024, 2),
    "economy": (203, 5),
    "nile": (100, 2),
    "penguins": (344, 8),
    "photometry": (690, 129),
    "puerto_rico": (1201, 2),
    "sunspots": (309, 2),
    "tecator": (215, 103),
}


@pytest.mark.parametrize("name", datasets.names())
def test_each_set_is_whole_and_described(name):
    frame, text = datasets.load(name), datasets.describe(name)
    assert frame.shape == SHAPES[name]
    assert {"Columns", "Origin", "Credit", "Terms"} <= set(text.splitlines())
    assert all(f"\n  {column} " in text for column in frame if not column.startswith(("x_", "y_")))


def test_values_equal_those_of_the_source_packages():
    co2, source = datasets.load("co2"), statsmodels.datasets.co2.load_pandas().data
    np.testing.assert_array_equal(co2.co2, source.co2)
    assert list(co2.date) == list(source.index)
    assert co2.co2.isna().sum() == 59
    np.testing.assert_array_equal(datasets.load("ecg").ecg, pywt.data.ecg())
    for name in ("nile", "sunspots"):
        source = getattr(statsmodels.datasets, name).load_pandas().data
        np.testing.assert_array_equal(datasets.load(name), source)


def test_bikes_follows_the_calendar():
    bikes = datasets.load("bikes")
    assert list(bikes.date) == list(pd.date_range("2011-01-01", "2011-12-31"))
    assert ((bikes.date.dt.day_of_week + 1) % 7 == bikes.weekday).all()
    assert (bikes.bikers == bikes.casual + bikes.registered).all()
    assert (bikes.hours < 24).sum() == 60


def test_puerto_rico_has_every_day_and_its_worst_after_the_hurricane():
    deaths = datasets.load("puerto_rico").set_index("date").deaths
    assert list(deaths.index) == list(pd.date_range("2015-01-01", "2018-04-15"))
    assert deaths["2017-09-20":"2017-09-30"].max() == deaths.max()


def test_tecator_keeps_its_twins_and_its_permission_note():
    assert datasets.load("tecator").duplicated().sum() == 22
    assert "permission note is attached" in datasets.describe("tecator")


def test_photometry_responds_after_the_cue_that_its_text_describes():
    trials = datasets.load("photometry")
    assert trials.groupby(["mouse", "cue"]).size().between(48, 50).sum() == 14
    assert (trials.trial.isna() == (trials.cue == "CS-")).all()
    mean = trials[trials.cue == "CS+"].filter(like="y_").mean().to_numpy()
    assert mean[50:75].max() > 5 * np.abs(mean[:48]).max()


def test_a_loaded_frame_is_the_callers_own():
    frame = datasets.load("nile")
    frame.loc[0, "volume"] = -1
    assert datasets.load("nile").volume[0] == 1120


def test_an_installed_package_reads_its_own_folder(tmp_path, monkeypatch):
    (tmp_path / "_data").mkdir()
    (tmp_path / "_data" / "tiny.csv").write_text("a\n3\n")
    monkeypatch.setattr(datasets, "__file__", str(tmp_path / "datasets.py"))
    assert datasets.load("tiny").a.tolist() == [3]


@pytest.mark.parametrize("function", [datasets.load, datasets.describe])
def test_a_misspelt_name_gets_a_suggestion(function):
    with pytest.raises(InputError, match="Did you mean 'bikes'"):
        function("bike")
