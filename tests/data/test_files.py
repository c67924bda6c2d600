"""Data series from files as people save them, and from pandas and xarray."""

import datetime
import hashlib
import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sweepcore import InputError, sweep

DATES = pd.to_datetime(["2020-03-02", "2020-03-05", "2020-03-13", "2020-04-01"])
DAYS, COUNTS = np.array([1, 4, 12, 31]), np.array([3, 2019, 0.5, 7])
FRAME = pd.DataFrame({"date": DATES, "cases": COUNTS})
WIDE = pd.DataFrame({"old": 2 * COUNTS, "young": COUNTS}, DATES.rename("day"))
LONG = WIDE.stack().rename_axis(["day", "age"]).rename("n")
READ_AT = np.arange(1, 31.5, 0.5)


def read(entry):
    model = {"groups": {"age": ["young", "old"]}, "states": {"x": {"initial": 0}}}
    return sweep(
        model, data={"f": entry}, time={"origin": "2020-03-01"}, axes={"k": READ_AT}, outputs={"y": "f(k)"}
    )


def from_text(text, **keys):
    Path("data.csv").write_text(text, "utf-8")
    return read({"file": "data.csv", **keys})


def assert_right(result):
    right = np.interp(READ_AT, DAYS, COUNTS)
    assert_allclose(result.y, np.outer(right, [1, 2]) if "age" in result.dims else right, 1e-13)


@pytest.mark.parametrize(
    "form",
    [
        *(
            "%Y-%m-%d",
            "%Y/%m/%d",
            "%Y%m%d",
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%Y",
            "%m/%d/%y",
            "%d-%b-%y",
            "%d%b%Y",
        ),
        *(
            "%d %B %Y",
            "%B %d, %Y",
            "%a, %d %b %Y",
            "%Y-%m-%d %H:%M:%S",
            "%Y-%m-%dT%H:%M:%SZ",
            "%m/%d/%Y %I:%M %p",
        ),
        *("%G-W%V-%u", "%Y-%m-%dT%H:%M+02:00", "%Y年%m月%d日"),
    ],
)
def test_the_usual_spellings_of_a_date(form, here):
    assert_right(from_text(FRAME.assign(date=DATES.strftime(form)).to_csv(index=False)))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (FRAME.iloc[::-1, ::-1].to_csv(), {}),
        (FRAME.to_csv(index=False, header=False), {}),
        (FRAME.iloc[[1, 0, 2, 3]].astype(object).to_csv(index=False, header=False).replace(".0", ""), {}),
        (FRAME.assign(spare=1).to_csv(index=False, header=False), {"column": "2"}),
        (
            "Station 4\n\n"
            + FRAME.to_csv(index=False, sep=";", decimal=",")
            + ";\n2020-03-03;NA\n2020-03-04;\n",
            {},
        ),
        (FRAME.assign(date=DAYS).to_csv(index=False, header=False), {}),
        (FRAME.assign(date=DAYS).to_csv(index=False, header=["V1", "V2"]), {}),
        (FRAME.assign(date=DAYS + 43891).to_csv(index=False), {}),
        (
            FRAME.assign(
                date=["2. März 2020", "5 mars 2020", "13th March 2020", "1 de abril de 2020"]
            ).to_csv(),
            {},
        ),
        (WIDE.to_csv(), {"by": "age"}),
        (WIDE.assign(total=1).to_csv(), {"by": "age"}),
        (LONG.to_csv(), {"by": "age"}),
        (LONG.rename_axis(["day", "band"]).to_frame().assign(spare=1).to_csv(), {"by": "age", "column": "n"}),
    ],
    ids=range(13),
)
def test_the_usual_layouts(text, keys, here):
    result = from_text(text, **keys)
    assert_right(result)
    assert list(json.loads(result.attrs["input_checksums"]).values()) == [
        hashlib.sha256(text.encode()).hexdigest()
    ]


def test_a_workbook_with_true_dates(here):
    book = openpyxl.Workbook()
    for row in [
        ("Cases by day",),
        ("date", "cases"),
        *zip(DATES.date, COUNTS, strict=True),
        (datetime.date(2020, 3, 3), "#N/A"),
    ]:
        book.active.append(row)
    book.save("data.xlsx")
    result = read({"file": "data.xlsx"})
    assert_right(result)
    assert "skipped 1 value" in result.attrs["notes"]


def test_a_day_and_a_month_that_could_be_swapped(here):
    text = "date,n\n01/03/2020,0\n01/04/2020,31\n"
    with pytest.raises(InputError, match=r"row 2: '01/03/2020' .* dayfirst"):
        from_text(text)
    assert_allclose(from_text(text, dayfirst=True).y, READ_AT, 1e-13)
    assert (from_text(text, dayfirst=False, outside="hold").y == 31).all()


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (FRAME.assign(deaths=1).to_csv(), {}, 'column = "'),
        (FRAME.assign(reported=DATES).to_csv(), {}, 'time = "'),
        ("a,b,c\n1,2,3\n40,5,6\n", {}, 'time = "'),
        (FRAME.iloc[[0, 1, 3, 1]].to_csv(), {}, r"the time 4 \(2020-03-05\) stands twice"),
        (LONG.to_csv(), {}, 'by = "'),
        (FRAME.to_csv(), {"by": "age"}, "a column for each age group"),
        (WIDE.rename(columns={"young": "yong"}).to_csv(), {"by": "age"}, "'young' has no column"),
        ("date,n\n13/03/2020,1\n03/14/2020,1\n", {}, "row 3: there is no date '03/14/2020'"),
        ("date,n\n20-03-01,1\n20-04-02,1\n", {}, "years in full"),
        ("date,n\n2020-03-01,1\n2020-02-30,1\n", {}, "no date '2020-02-30'"),
        ("date,n\n2020-03-01,1\n2020-04-01,1\nTotal,2\n", {}, "'Total' is not a date"),
        ("date,n\n2020-03-01,1\n2020-04-01,1\n,2\n", {}, "row 4: '' is not a date"),
        ("date,n\n2020-03-01,1\n2020-04-01,<5\n", {}, "holds '<5'"),
        ("place,1/22/20,1/23/20,1/24/20\nhere,1,2,3\nthere,4,5,6\n", {}, "choose among them with where"),
    ],
    ids=range(14),
)
def test_a_file_in_doubt_is_refused(text, keys, words, here):
    with pytest.raises(InputError, match=words):
        from_text(text, **keys)


SERIES = FRAME.set_index("date").cases


@pytest.mark.parametrize(
    "entry",
    [
        SERIES,
        SERIES.to_period("D"),
        SERIES.tz_localize("Europe/Zurich"),
        SERIES.asfreq("D").astype("Float64"),
        SERIES.to_xarray(),
        SERIES.set_axis(DAYS),
        SERIES.set_axis(pd.to_timedelta(DAYS, "D")),
        FRAME,
        {"file": FRAME.assign(deaths=1, date=DATES.strftime("%d %b %Y")), "column": "cases"},
        {"file": FRAME.assign(when=DAYS), "time": "when"},
        {"times": FRAME.date, "values": FRAME.cases},
        {"times": [*DAYS, 2], "values": [*COUNTS, None]},
        {"values": SERIES},
        {"file": WIDE, "by": "age"},
        {"file": LONG, "by": "age"},
        {"file": LONG.to_xarray().T, "by": "age"},
        {"times": DAYS, "values": WIDE, "by": "age"},
        {"times": DAYS, "values": np.outer(COUNTS, [1, 2]), "by": "age"},
    ],
    ids=range(18),
)
def test_pandas_and_xarray_stand_for_a_file(entry):
    assert_right(read(entry))


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        (WIDE, 'by = "'),
        (pd.DataFrame({"a": DAYS, "b": COUNTS}), 'time = "'),
        ({"file": WIDE.rename(columns={"old": "olde"}), "by": "age"}, "no age group 'olde'"),
        ({"file": FRAME, "column": "case"}, "Did you mean 'cases'"),
        (SERIES.set_axis([*DATES[:3], pd.NaT]), "finite number or a date"),
    ],
)
def test_an_object_in_doubt_is_refused(entry, words):
    with pytest.raises(InputError, match=words):
        read(entry)


@pytest.mark.parametrize("dates", [DATES, DATES.date, DATES.strftime("%d %b %Y"), DATES.to_period("D")])
def test_a_sorted_or_filtered_frame_keeps_its_dates(dates):
    frame = pd.DataFrame({"onset": dates, "n": COUNTS})
    for index in ([3, 2, 1, 0], [1, 2, 5, 8], [0.5, 1, 2, 3]):
        assert_right(read(frame.set_axis(index)))


def test_row_numbers_are_not_taken_for_times():
    with pytest.raises(InputError, match="cannot tell which column holds the times"):
        read({"file": pd.DataFrame({"tag": DAYS, "n": COUNTS}, [1, 2, 5, 40]), "column": "n"})


@pytest.mark.parametrize("dates", [DATES.strftime("%Y%m%d").astype(int), DAYS + 43891])
def test_dates_that_pandas_has_read_as_numbers(dates):
    assert_right(read({"file": pd.DataFrame({"date": dates, "n": COUNTS}), "outside": "hold"}))


def test_a_count_of_days_from_some_other_date_gets_a_note():
    result = read({"times": DAYS + 18322, "values": COUNTS, "outside": "hold"})
    assert "took 18323 for so many days after the origin" in result.attrs["notes"]


def test_weeks_that_look_like_months(here):
    frame = pd.DataFrame({"year_week": ["2020-09", "2020-10", "2020-11", "2020-12"], "n": [-6, 1, 8, 15]})
    frame.to_csv("weeks.csv", index=False)
    for source in (frame, "weeks.csv"):
        assert_allclose(read({"file": source, "outside": "hold"}).y, np.minimum(READ_AT, 15), 1e-13)


def test_what_pandas_writes_and_holds_without_names(here):
    assert_right(from_text(pd.Series(COUNTS, DATES).to_csv()))
    assert_right(from_text(LONG.rename(None).rename_axis([None, None]).to_csv(), by="age"))
    assert_right(read({"file": LONG.rename_axis(["day", "age_group"]).reset_index(), "by": "age"}))
    assert "took row 1 for data" in from_text("0,1\n2,5\n40,7\n").attrs["notes"]


@pytest.mark.parametrize("cell", ["<2.0", "< LOD", "≤0.5", "ND", "n.d.", "BLQ", "BDL", "not detected"])
def test_values_below_a_detection_limit(cell, here):
    words = "below a detection limit. Put the limit itself.*censored"
    for first in ("day,n\n0.5", "date,n\n2020-03-01"):
        later = ["2", "3"] if first.startswith("day") else ["2020-03-02", "2020-03-03"]
        with pytest.raises(InputError, match=f"row 2: .*{words}"):
            from_text(f"{first},{cell}\n{later[0]},3.5\n{later[1]},4\n")
    for entry in ({"times": [0, 40], "values": [cell, 3]}, pd.Series([cell, 3], [0, 40])):
        with pytest.raises(InputError, match=words):
            read(entry)


def test_other_words_are_not_taken_for_a_detection_limit(here):
    with pytest.raises(InputError, match='add missing = "lost"'):
        from_text("day,n\n0,1\n2,lost\n40,4\n")
