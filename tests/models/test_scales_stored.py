"""A stored fit keeps its own steps, however its calendar would be read today."""

import pickle

import numpy as np
import pandas as pd
import pytest

import wavestat as ws
from wavestat.formula import clock
from wavestat.formula.calendars import Calendar

DAYS = pd.date_range("2021-01-04", periods=140)
HOURS = pd.date_range("2021-01-04", periods=480, freq="h")
SIX_DAYS, OFFICE = DAYS[DAYS.day_of_week < 6], HOURS[(HOURS.hour >= 9) & (HOURS.hour < 17)]
WORKING = DAYS[DAYS.day_of_week < 5]


@pytest.mark.parametrize("is_read_today", [True, False])
@pytest.mark.parametrize(
    ("times", "steps", "unit"),
    [
        (SIX_DAYS, DAYS.get_indexer(SIX_DAYS), "days"),
        (OFFICE, HOURS.get_indexer(OFFICE) - 9, "hours"),
        (WORKING, np.arange(100), "working days"),
    ],
)
def test_labels_and_places_follow_the_stored_steps(
    times, steps, unit, is_read_today, rng, monkeypatch
):
    data = {"t": times, "y": rng.normal(size=len(times)) * np.where(steps > steps[60], 9, 1)}
    with monkeypatch.context() as earlier:
        earlier.setattr(clock, "read_calendar", lambda *_: Calendar(steps, 1.0, unit, None, None))
        fit = ws.WaveletScales("~ y", data, along="t").fit(wavelet="haar", scales=1)
        changes, stored = fit.stationarity(), pickle.dumps(fit)
    if not is_read_today:
        monkeypatch.setattr(clock, "read_calendar", lambda *_: None)
    opened = pickle.loads(stored)
    assert opened.periods[1] == f"2 to 4 {unit}"
    pd.testing.assert_frame_equal(opened.stationarity(), changes)
