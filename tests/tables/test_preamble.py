"""Tables below a description, as weather stations publish them. The files are made up."""

from pathlib import Path

import numpy as np
import pytest

from sweepcore import InputError
from tests.helpers import data_plan

PROSE = """Elm Hill
Position: 4509E 2072N, latitude 51.7, longitude -1.2, 63 metres above the sea
A * after a value marks an estimate, and --- a gap.
"""
LEGEND = "".join(f"V{i} = some quantity, in 0.1 of a unit, by day\n" for i in range(80))
# The text above the data, a row for day {0} with the value {1}, and the keys that are needed.
STATIONS = {
    "spaces and units": (
        PROSE + "  yyyy  mm  dd  tmax  rain\n            degC   mm\n",
        "  2024   1  {0:2}  {1}*  ---{2}",
        {"time": ["yyyy", "mm", "dd"], "column": "tmax"},
    ),
    "spaces, no keys": (PROSE + "\nDate       Value\n", "2024-01-{0:02}   {1}", {}),
    "commas": (PROSE + "\n ID,    DATE,  TG, Q\n", "1005,202401{0:02}, {1},  0", {"column": "TG"}),
    "commas, no keys": (PROSE + "\ndate,TG\n", "2024-01-{0:02},{1}", {}),
    "a long legend": (
        LEGEND + "\n# STN,DAY,  TG,  TN\n\n",
        " 260,202401{0:02},{1}, ",
        {"time": "DAY", "column": "TG"},
    ),
    "a table above": ("lat,lon,height,zone\n52.5,13.4,38,GMT\n\ntime,mean\n", "2024-01-{0:02},{1}", {}),
    "tables above": (
        "Station;Number;Net\nElm;53;main\n\nFrom;To;Height;Lat\n1863-01-01;1974-05-31;73;55.7\n\nday;heat;quality\n",
        "2024-01-{0:02};{1};G",
        {"column": "heat"},
    ),
}


def read(text, **keys):
    Path("station.txt").write_text(text)
    return data_plan({"file": "station.txt", **keys})


@pytest.mark.parametrize("count", [4, 25])
@pytest.mark.parametrize("station", STATIONS)
def test_the_table_is_found_below_its_description(here, station, count):
    top, row, keys = STATIONS[station]
    days = range(1, count + 1)
    rows = [row.format(day, day + 0.5, "  Provisional" if day > count - 2 else "") for day in days]
    plan = read(top + "\n".join(rows), **keys)
    assert plan.data["y"].times.tolist() == [day - 1 for day in days]
    assert plan.data["y"].rows.values.ravel().tolist() == [day + 0.5 for day in days]
    assert "for a description" in plan.notes[0] or "for a title" in plan.notes[0]


@pytest.mark.parametrize("keys", [{}, {"column": "n"}])
@pytest.mark.parametrize(
    "text",
    [
        "day,n\n1,5\n2,6\n\nday,n,m\n3,7,1\n4,8,1\n5,9,1\n",
        "day,n\n1,5\nlost,lost\n3,7\n4,8\n5,9\n",
        "day n\n1 5\n\nlost lost\n3 7\n4 8\n5 9\n",
    ],
)
def test_rows_of_data_are_never_taken_for_a_description(here, text, keys):
    with pytest.raises(InputError, match=r"row \d"):
        read(text, **keys)


def test_a_remark_below_the_last_row_is_a_footnote(here):
    plan = read("day  tmax  rain\n  1   5.5     0\n  2   6.5     3\nSite Closed\n", column="tmax")
    assert plan.data["y"].rows.values.ravel().tolist() == [5.5, 6.5]


def test_columns_that_are_named_by_number_show_that_there_is_no_header(here):
    text = "ELM1,20240101,TMAX,50\nELM1,20240101,TMIN,7\nELM1,20240102,TMAX,94\n"
    series = read(text, time="2", column="4", where={"3": "TMAX"}).data["y"]
    assert (series.times.tolist(), series.rows.values.ravel().tolist()) == ([0, 1], [50, 94])


@pytest.mark.parametrize(
    ("column", "right"), [("tmax", [5.5, None, 7.5, 8.5]), ("rain", [10, 120, None, 40])]
)
def test_a_blank_cell_between_spaces_keeps_its_place(here, column, right):
    rows = ["day  tmax  rain", "  1   5.5    10", "  2         120", "  3   7.5", "  4   8.5    40"]
    rows += [f" {day}   1.5     0" for day in range(10, 20)]
    plan = read("\n".join(rows), column=column)
    assert plan.data["y"].rows.values[:4, 0] == pytest.approx(np.array(right, float), nan_ok=True)
    assert not plan.warnings


def test_a_short_row_whose_spaces_show_nothing_is_warned_of(here):
    rows = ["day tmax rain", "1 5 1", "2000 6", *(f"{day} 7 3" for day in range(3, 9))]
    assert "row 3 has too few cells" in read("\n".join(rows), column="tmax").warnings[0]
