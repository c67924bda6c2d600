"""The times and intervals that weeks, months and years stand for, in files and DataFrames alike."""

import datetime
import io
from pathlib import Path

import pandas as pd
import pytest

from sweepcore import InputError
from tests.helpers import data_plan, series_of


@pytest.fixture(params=["file", "frame"])
def table(request, here):
    """Gives the entry of [data] for some CSV text."""

    def entry(text, **keys):
        Path("y.csv").write_text(text)
        return {"file": "y.csv" if request.param == "file" else pd.read_csv(io.StringIO(text)), **keys}

    return entry


def intervals(series):
    """The first row's interval as text, or its time alone."""
    ends = [] if series.rows.ends is None else [series.rows.ends[0]]
    dates = (pd.Timestamp("2024-01-01") + pd.Timedelta(days=x) for x in (series.rows.times[0], *ends))
    return " to ".join(str(date).removesuffix(" 00:00:00") for date in dates)


ISO, MMWR, MARCH = "2024-01-15 to 2024-01-22", "2024-01-14 to 2024-01-21", "2024-03-01 to 2024-04-01"


@pytest.mark.parametrize(
    ("text", "keys", "right"),
    [
        ("when,n\n2024-W03,1\n2024-W04,2", {}, ISO),
        ("when,n\n2024-W03,1\n2024-W04,2", {"weeks": "mmwr"}, MMWR),
        ("week,n\n2024-3,1\n2024-14,2", {}, ISO),
        ("epiweek,n\n202403,1\n202404,2", {"time": "epiweek", "weeks": "mmwr"}, MMWR),
        ("MMWR_week,n\n2024-03,1\n2024-04,2", {}, MMWR),
        ("KW,n\n2024/03,1\n2024/04,2", {"weeks": "iso"}, ISO),
        ("Y,Week,n\n2024,3,1\n2024,4,2", {"time": ["y", "week"]}, ISO),
        ("Y,Week,n\n2024,3,1\n2024,4,2", {"time": ["y", "week"], "interval": 7}, ISO),
        ("MMWR year,week,n\n2024,W03,1\n2024,W04,2", {"time": ["MMWR year", "week"]}, MMWR),
        ("week_ending,n\n2024-01-20,1\n2024-01-27,2", {"weeks": "mmwr"}, MMWR),
        ("date,n\n2024-01-17,1\n2024-01-24,2", {"interval": "week"}, "2024-01-17 to 2024-01-24"),
        ("date,n\n2024-01-17,1\n2024-01-24,2", {}, "2024-01-17"),
        ("mmwr_date,n\n2024-W03-2,1\n2024-W03-3,2", {}, "2024-01-16"),
        ("date,n\n2024-01-17,1\n2024-01-18,2", {"interval": "day"}, "2024-01-17 to 2024-01-18"),
        ("day,n\n2,1\n6,2", {"interval": 4}, "2024-01-03 to 2024-01-07"),
        ("when,n\nMar 2024,1\nApr 2024,2", {}, MARCH),
        ("month,n\n2024-03,1\n2024-04,2", {}, MARCH),
        ("month,n\n2024-03-01,1\n2024-04-01,2", {}, MARCH),
        ("Monat,n\n2024-03,1\n2024-04,2", {"interval": "month"}, MARCH),
        ("year,month,n\n2024,March,1\n2024,Apr,2", {"time": ["year", "month"]}, MARCH),
        ("yy,mm,n\n2023,12,1\n2024,1,2", {"time": ["yy", "mm"]}, "2023-12-01 to 2024-01-01"),
        ("y,m,d,n\n2024,3,5,1\n2024,3,6,2", {"time": ["y", "m", "d"]}, "2024-03-05"),
        ("date,n\n2024-10-01,1\n2025-01-01,2", {"interval": "quarter"}, "2024-10-01 to 2025-01-01"),
        ("Year,n\n2020,1\n2023,2", {}, "2020-01-01 to 2021-01-01"),
        ("Year,n\n2021.5,1\n2022,2", {}, "2021-07-02 12:00:00"),
        ("Jahr,n\n2020,1\n2023,2", {"time": "Jahr", "interval": "year"}, "2020-01-01 to 2021-01-01"),
        ("place,2020,2021\nElm,1,2", {}, "2020-01-01 to 2021-01-01"),
        ("place,2024-W03,2024-W04\nElm,1,2", {}, ISO),
        ("place,X2024.03.05,X2024.03.06\nElm,1,2", {}, "2024-03-05"),
    ],
)
def test_the_interval_that_a_row_names(table, text, keys, right):
    plan = data_plan(table(text, **keys))
    assert intervals(plan.data["y"]) == right
    assert plan.data["y"].rows.values.ravel().tolist() == [1, 2]
    assert not plan.warnings


@pytest.mark.parametrize(
    ("first", "frequency", "right"),
    [
        ("2024-01-17", "W", ISO),
        ("2024-01-17", "W-SAT", MMWR),
        ("2024-03", "M", MARCH),
        ("2024-03", "Q", "2024-01-01 to 2024-04-01"),
        ("2024-03", "Y-JUN", "2023-07-01 to 2024-07-01"),
    ],
)
def test_pandas_periods(first, frequency, right):
    periods = pd.period_range(first, periods=2, freq=frequency)
    frame = pd.DataFrame({"when": periods, "n": [1, 2]})
    for entry in (pd.Series([1, 2], periods), frame, {"times": frame.when, "values": frame.n}):
        assert intervals(series_of(entry)) == right


def test_a_series_is_read_by_the_name_of_its_index():
    counts = pd.Series([1, 2], pd.Index([2020, 2021], name="year"))
    assert intervals(series_of(counts)) == "2020-01-01 to 2021-01-01"
    assert series_of(counts, origin=None).times.tolist() == [2020, 2021]


def test_both_calendars_of_weeks_over_many_years():
    """An MMWR week belongs to the year of its Wednesday, and is numbered by the Wednesdays so far."""
    for start in pd.date_range("1999-12-26", "2032-01-04", freq="W-SUN").date:
        wednesday, monday = start + datetime.timedelta(3), start + datetime.timedelta(1)
        if 20 < wednesday.timetuple().tm_yday < 350:
            continue
        mmwr = f"{wednesday.year}-W{(wednesday.timetuple().tm_yday + 6) // 7}"
        for weeks, cell, right in (("mmwr", mmwr, start), ("iso", monday.strftime("%G-W%V"), monday)):
            assert intervals(series_of({"times": [cell], "values": [1], "weeks": weeks})).startswith(
                str(right)
            )


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("KW,n\n2024-03,1\n2024-04,2", {}, 'could be a week. For weeks, add weeks = "iso"'),
        ("y,KW,n\n2024,3,1\n2024,4,2", {"time": ["y", "KW"]}, "could be a week"),
        ("Jahr,n\n2020,1\n2023,2", {"time": "Jahr"}, 'add interval = "year"'),
        ("week,n\n1,1\n2,2", {}, "read as days after the origin"),
    ],
)
def test_times_that_may_be_misread_get_a_warning(table, text, keys, words):
    (warning,) = data_plan(table(text, **keys)).warnings
    assert words in warning


def test_weekly_dates_may_begin_or_end_their_weeks(table):
    assert 'add interval = "week"' in series_of(table("d,n\n2024-01-08,1\n2024-01-22,2")).rows.interval_doubt
    assert 'add interval = "month"' in series_of(table("d,n\n2024-01-01,1\n2024-02-01,2")).rows.interval_doubt
    assert not series_of(table("d,n\n2024-01-08,1\n2024-01-09,2")).rows.interval_doubt


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("KW,n\n2024-03,1\n2024-14,2", {}, '2024-14 is not a month.* weeks = "iso"'),
        ("week,n\n2025-52,1\n2025-53,2", {}, "no date '2025-W53' among the ISO weeks. .* weeks"),
        ("week,n\n2026-52,1\n2026-53,2", {"weeks": "mmwr"}, "among the MMWR weeks"),
        ("date,n\n2024-01-16,1\n2024-01-17,2", {"weeks": "iso"}, "lie in one week"),
        ("date,n\n2024-01-16,1\n2024-01-17,2", {"interval": "week"}, "lies within the interval"),
        ("date,n\n2024-01-31,1\n2024-02-29,2", {"interval": "month"}, "does not begin a month"),
        ("date,n\n2024-01-31,1\n2024-02-29,2", {"interval": "fortnight"}, "a length of time above 0"),
        ("date,n\n2024-01-31,1\n2024-02-29,2", {"interval": "month", "weeks": "iso"}, "the times are weeks"),
        ("year,week,n\n2024,3,1\n2024,4,2", {}, r'time = \["year", "week"\]'),
        ("year,week,n\n2024,3,1\n2024,4,2", {"time": ["week", "year"]}, "'3', which is not a year"),
        ("year,week,n\n2024,3,1\n2024,,2", {"time": ["year", "week"]}, "'', which is not a week"),
        ("year,week,n\n2024,3,1\n2024,4,2", {"time": []}, "a list of two or three"),
    ],
)
def test_times_in_doubt_are_refused(table, text, keys, words):
    with pytest.raises(InputError, match=words):
        series_of(table(text, **keys))


def test_intervals_of_a_given_length_meet_despite_rounding():
    rows = series_of({"times": [0.1, 0.2, 0.3], "values": [1, 2, 3], "interval": 0.1}, origin=None).rows
    assert rows.ends.tolist() == [0.2, 0.3, 0.4]
    with pytest.raises(InputError, match="need an origin"):
        series_of({"times": [1, 8], "values": [1, 2], "interval": "week"}, origin=None)


ACROSS = (
    "Province,Country,Lat,1/12/24,1/13/24\n,Chad,15.5,1,2\nIsle,Peru,-9.5,7,8\n,PERU,-9.25,3,4\n,Togo,8,5,6"
)


def test_a_row_for_each_label_under_a_header_of_dates(table):
    where = {"Province": "", "country": ["Peru", "Chad"]}
    with pytest.raises(InputError, match="no row has them all"):
        series_of(table(ACROSS, where=where | {"Province": "Isle", "country": "Chad"}))
    text = ACROSS.replace("Isle,Peru", "Isle,PERU")
    series = series_of(table(text, by="g", where=where), labels=["Peru", "Chad"])
    assert (series.times.tolist(), series.rows.values.tolist()) == ([11, 12], [[3, 1], [4, 2]])
    with pytest.raises(InputError, match=r"no g group 'Togo'.*where = "):
        series_of(table(text, by="g"), labels=["Peru", "Chad"])
    assert 'where = { "Province" = "Isle" }' in data_plan(table(text, where={"Country": "Peru"})).notes[0]


def test_a_frame_whose_index_has_the_labels():
    frame = pd.DataFrame([[1, 2], [3, 4]], ["b", "a"], pd.to_datetime(["2024-01-02", "2024-01-05"]))
    series = series_of({"file": frame, "by": "g"}, labels="ab")
    assert (series.times.tolist(), series.rows.values.tolist()) == ([1, 4], [[3, 1], [4, 2]])


def test_years_beside_a_column_of_days_are_labels(table):
    series = series_of(table("day,2020,2021\n5,1,2\n6,3,4", by="g"), labels=[2021, 2020])
    assert (series.times.tolist(), series.rows.values.tolist()) == ([5, 6], [[2, 1], [4, 3]])


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("year,doy,n\n2024,3,1\n2024,4,2", {"time": ["year", "doy"], "interval": "day"}, "as a month"),
        ("year_month,n\n2024.08,1\n2024.09,2", {"time": "year_month"}, "days after the origin"),
    ],
)
def test_numbers_that_could_be_other_times_are_warned_of(table, text, keys, words):
    assert words in " ".join(data_plan(table(text, **keys)).warnings)
