"""A fit is stored whatever its index and its formula's constants hold."""

import copy
import datetime
import decimal
import http
import pathlib
import uuid

import pandas as pd
import pytest

import wavestat as ws
from wavestat.io.values import Encoder, decode


def fit(data):
    return ws.WaveletDensity("~ y", data).fit(method="block")


def test_labels_of_many_types_survive(frame):
    labels = [uuid.UUID(int=7), decimal.Decimal("1.10"), b"\xff", pathlib.Path("a/b"), 2j]
    labels += [datetime.time(9, 30), frozenset({1}), (1, b"x"), http.HTTPMethod.GET, None]
    index = pd.Index(labels * 30, tupleize_cols=False)
    assert copy.deepcopy(fit(frame.set_axis(index))).fittedvalues.index.tolist() == labels * 30


def test_a_label_of_an_unknown_type_is_saved_as_text(frame, tmp_path):
    class Site:
        def __str__(self):
            return "site"

    with pytest.warns(ws.WavestatWarning, match="saved as text"):
        fit(frame.set_axis([Site() for _ in range(300)])).save(tmp_path / "fit")
    assert set(ws.load(tmp_path / "fit").fittedvalues.index) == {"site"}


def test_a_zone_of_dateutil_survives(frame):
    try:
        index = pd.date_range("2020", periods=300, tz="dateutil/Europe/Paris")
    except AttributeError:
        pytest.skip("this pandas cannot read the zones of this dateutil")
    stored = copy.deepcopy(fit(frame.set_axis(index))).fittedvalues.index
    assert stored.astype(str).equals(index.astype(str))


def test_what_has_no_stored_form_can_be_set_aside():
    value, aside = {"f": lambda x: x, "step": pd.DateOffset(months=2), "codes": {1, 2}}, []
    assert decode(Encoder(aside)(value), None, aside) == value
    assert aside == [value["f"]]
