"""Calendars, against the times that pandas makes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import wavestat as ws
from wavestat.formula.axis import Axis
from wavestat.formula.calendars import read_calendar


def calendar_of(times):
    axis = Axis.of("t", pd.Series(times))
    return read_calendar(axis, axis.numbers(pd.Series(times)))


def dates(freq, periods=130, start="2015-01-01", **options):
    return pd.date_range(start, periods=periods, freq=freq, **options)


def where(times, test):
    return times[test(times)]


FREQUENCIES = "YS YE-JUN QS-FEB QE BQE MS 2ME BMS BME SMS SME WOM-3FRI 13W 4W W 10D D B bh"
CALENDARS = {name: dates(name) for name in [*FREQUENCIES.split(), "5h", "7min", "20ms", "250ns"]}
CALENDARS |= {
    "the last Thursday": dates(pd.offsets.LastWeekOfMonth(weekday=3)),
    "the 30th": dates(pd.DateOffset(months=1, day=30), start="2015-01-30"),
    "the 15th or the next working day": pd.DatetimeIndex(
        [pd.offsets.BDay().rollforward(day) for day in dates("MS") + pd.Timedelta(days=14)]
    ),
    "thirds of a month": where(dates("D", 900), lambda t: t.day.isin([1, 11, 21])),
    "six days": where(dates("D"), lambda t: t.day_of_week < 6),
    "Sunday to Thursday": where(dates("D"), lambda t: ~t.day_of_week.isin([4, 5])),
    "three days": where(dates("D", 200), lambda t: t.day_of_week.isin([0, 2, 4])),
    "eight to four": where(dates("h", 900), lambda t: (t.day_of_week < 5) & (t.hour // 8 == 1)),
    "three meals": where(dates("h", 900), lambda t: t.hour.isin([8, 12, 19])),
    "a short Saturday": where(
        dates("h", 1200), lambda t: (t.hour >= 9) & (t.hour < np.r_[[18] * 5, 13, 0][t.day_of_week])
    ),
    "noon and midnight": dates("12h", start="2023-03-01").tz_localize("Europe/Berlin"),
    "hours in autumn": dates("h", start="2023-10-24 02:00", tz="Europe/Berlin"),
    "days into summer": dates("D", start="2022-11-20", tz="Europe/Berlin"),
    "24 hours": dates("24h", start="2023-03-01", tz="Europe/Berlin"),
    "no midnight": dates("D", 120, "2023-01-01").tz_localize(
        "Africa/Cairo", nonexistent="shift_forward"
    ),
    "early years": pd.DatetimeIndex(np.arange("1500", "1620", dtype="M8[Y]").astype("M8[s]")),
    "five centuries": dates("YS", 500, "1700", unit="ns"),
    "durations": pd.timedelta_range(0, periods=99, freq="90s"),
    "long integers": pd.Index(2**60 + 3 * np.arange(99)),
}


@pytest.mark.parametrize("name", CALENDARS)
@pytest.mark.parametrize("holes", [[], [5, 31, 32, 60]])
def test_a_calendar_goes_on_with_or_without_holes(name, holes):
    times = CALENDARS[name]
    calendar = calendar_of(times[:-12].delete(holes))
    assert calendar.after(12).tolist() == times[-12:].tolist()
    if "working days" not in calendar.unit:
        assert_array_equal(calendar.steps, np.delete(np.arange(len(times) - 12), holes))


def test_holidays_are_no_gaps_but_a_long_closure_is():
    calendar = calendar_of(dates("B", 300).delete([7, 50, 51, *range(100, 140)]))
    assert (calendar.step, calendar.unit) == (1, "working days")
    assert sorted({*np.diff(calendar.steps)}) == [1, 41]


def test_rows_that_are_missing_by_chance_make_no_pattern(rng):
    for _ in range(20):
        times = dates("h", 400)[np.r_[rng.random(399) < 0.75, True]]
        assert calendar_of(times).after(200).equals(dates("h", 600)[400:])


@pytest.mark.parametrize(("rate", "digits"), [(360, 3), (256, 3), (30, 2), (12, 2), (52, 2)])
@pytest.mark.parametrize("holes", [[], [200, 201, 202]])
def test_rounded_times_are_even(rate, digits, holes):
    steps = np.delete(np.arange(600), holes)
    calendar = calendar_of(np.round(1990 + steps / rate, digits))
    assert_array_equal(calendar.steps, steps)
    assert_allclose(calendar.step, 1 / rate, rtol=1e-3)


def test_readings_at_about_the_same_hour_are_daily(rng):
    times = dates("D", start="2015-01-01 09:00")
    calendar = calendar_of(times + pd.to_timedelta(rng.integers(-40, 40, 130), "min"))
    assert (calendar.step, calendar.unit) == (1, "days")
    assert_array_equal(calendar.steps, np.arange(130))


@pytest.mark.parametrize("unit", [None, "s", "h", "D"])
def test_uneven_times_have_no_calendar(unit, rng):
    t = np.unique(np.round(rng.exponential(40, 300).cumsum()))
    assert calendar_of(t if unit is None else pd.to_datetime(t, unit=unit)) is None


def test_a_forecast_changes_unit_or_says_that_dates_run_out():
    calendar = calendar_of(dates("YS", 100, "2000", unit="ns"))
    assert calendar.after(200)[-1].year == 2299
    with pytest.raises(ws.InputError, match="last year"):
        calendar.after(9000)


def test_scales_take_empty_weekends_as_closed_and_an_empty_weekday_as_a_gap(rng):
    data = pd.DataFrame({"a": rng.normal(size=300)}, dates("B", 300, name="t"))
    data.iloc[150] = np.nan
    padded, plain = (
        ws.WaveletScales("~ a", own.reset_index(), along="t").fit()
        for own in (data.asfreq("D"), data)
    )
    assert padded.periods[1] == plain.periods[1] == "2 to 4 working days"
    assert plain.variance()["count"].iloc[0] == 299 - 2 * 7
