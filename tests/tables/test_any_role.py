"""`where`, `missing`, labels in another case and columns without labels, in each role of a file or a DataFrame."""

import datetime
import io
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

from sweepcore import InputError, Model, run, sweep
from sweepcore.result.config import config
from tests.helpers import data_plan, series_of

GROUPS = {"age": ["young", "old"], "sex": ["f", "m"]}
PATCHES = ["Ash", "Elm"]


def value(source, by=None, **tables):
    model = {
        "groups": GROUPS,
        "parameters": {"v": {"by": by, "default": source}},
        "states": {"x": {"initial": 0}},
    }
    return sweep(model, outputs={"y": "v"}, **tables)


def by_patch(source, patches=PATCHES):
    return value(source, network={"population": 1, "patches": patches})


def population(source):
    return value("N", network={"population": source})


def commuters(source):
    return value("present(N)", network={"population": 100, "patches": PATCHES, "commuters": source})


def drawn(source):
    return value(0, axes={"draw": source})


def measured(source):
    return value("f(1)", ["age"], data={"f": source | {"by": "age"}})


# What reads each role, a table for it, and the right values. Labels are in another case than the model's.
ROLES = {
    "population": (population, "town,n\nAsh,{}\nElm,20", [10, 20]),
    "by patch": (by_patch, "town,n\nELM,20\nash,{}", [10, 20]),
    "edges": (commuters, "from,to,n\nASH,elm,{}\nElm,ash,30", [120, 80]),
    "square": (commuters, "home,ELM,ASH\nash,{},0\nelm,0,30", [120, 80]),
    "by group": (lambda x: value(x, ["age"]), "band,n\nOld,20\nYoung,{}", [10, 20]),
    "group header": (lambda x: value(x, ["age"]), "OLD,YOUNG\n20,{}", [10, 20]),
    "two groups": (lambda x: value(x, ["age", "sex"]), "age,M,F\nOLD,4,3\nYOUNG,2,{}", [[10, 2], [3, 4]]),
    "contacts": (lambda x: value(x, ["age", "age"]), "from,to,n\nYoung,Old,{}\nOLD,OLD,4", [[0, 10], [0, 4]]),
    "bare contacts": (lambda x: value(x, ["age", "age"]), "X1,X2\n{},2\n3,4", [[10, 2], [3, 4]]),
    "draws": (drawn, "v\n{}\n20", [10, 20]),
    "wide series": (measured, "day,Old,Young\n1,20,{}\n2,5,5\n0,15,15", [10, 20]),
    "long series": (measured, "day,band,n\n1,OLD,20\n1,Young,{}\n0,Young,15\n2,Young,5", [10, 20]),
}


@pytest.fixture(params=["file", "frame"])
def table(request, here):
    def source(text, **keys):
        Path("t.csv").write_text(text)
        return {"file": "t.csv" if request.param == "file" else pd.read_csv(io.StringIO(text)), **keys}

    return source


def stacked(text):
    """The table for two years and two sources, among which it has 10 in its open cell only once."""
    header, *rows = text.split("\n")
    parts = [("2020", "census", 11), ("2021", "survey", 12), ("2021", "Census", 10)]
    lines = [f"{year},{row.format(cell)},{kind.capitalize()}" for year, kind, cell in parts for row in rows]
    return "\n".join([f"year,{header},kind", *lines])


@pytest.mark.parametrize("role", ROLES)
def test_where_keeps_some_rows_and_the_result_can_be_made_again(table, role):
    read, text, right = ROLES[role]
    assert read(table(text.format(10))).y.values.tolist() == right
    result = read(table(stacked(text), where={"YEAR": 2021, "kind": "census"}))
    assert result.y.values.tolist() == right
    Path("again.toml").write_text(config(result.attrs))
    xr.testing.assert_equal(run("again.toml"), result)


@pytest.mark.parametrize("role", ROLES)
def test_a_code_for_a_gap(table, role):
    read, text, right = ROLES[role]
    if read is measured:
        assert read(table(text.format("9999.0"), missing=[-1, 9999])).y.values.tolist() == right
    else:
        with pytest.raises(InputError, match="a gap"):
            read(table(text.format("9999.0"), missing=9999))
    if read is not commuters:
        with pytest.warns(UserWarning, match="9999 .* looks like a code.* add missing = 9999"):
            read(table(text.format(9999)))


@pytest.mark.parametrize(
    ("values", "keys", "remedy"),
    [
        ([3, -99.9, -12], {}, "missing = -99.9."),
        ([3, -999, -9999], {"missing": -9999}, "missing = [-9999, -999]."),
        ([3, -999, 5], {"missing": []}, None),
        ([-80, -99, 5], {}, None),
        ([700, 999, 99], {}, None),
        ([3, "m", 5], {"missing": "M"}, None),
    ],
)
def test_only_a_code_that_stands_out_gets_a_warning(values, keys, remedy):
    warnings = data_plan({"times": [0, 999, 9], "values": values, **keys}).warnings
    assert [remedy in warning for warning in warnings] == ([True] if remedy else [])


LONG = "date,file,code,n\n2024-01-02,a,011,1\n2024-01-03,A,12,2\n2024-01-04,b,12.0,3\n2024-01-05,,13,4"


@pytest.mark.parametrize(
    ("where", "right"),
    [
        ({"file": "a"}, [1]),
        ({"file": ["A", "B"]}, [2, 3]),
        ({"file": ""}, [4]),
        ({"code": [11, 12]}, [1, 2, 3]),
        ({"date": datetime.date(2024, 1, 3)}, [2]),
    ],
)
def test_how_where_matches_a_cell(table, where, right):
    series = series_of(table(LONG, where=where, time="date", column="n"))
    assert series.rows.values.ravel().tolist() == right


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"where": {"cod": 12}}, "no column 'cod'. Did you mean 'code'"),
        ({"where": {"file": ["a", "c"]}}, "where.file: no row has 'c'"),
        ({"where": {"file": []}}, "a cell's value, or a list"),
        ({"where": "code > 3"}, "a table of keys and values"),
        ({"missing": {"n": 3}}, "a number, text, or a list"),
    ],
)
def test_bad_keys(table, keys, words):
    with pytest.raises(InputError, match=words):
        series_of(table(LONG, column="n", **keys))


def test_labels_that_differ_only_in_case_stay_apart(table):
    assert by_patch(table("id,n\nA,2\na,1\nB,3"), ["a", "A", "b"]).y.values.tolist() == [1, 2, 3]
    with pytest.raises(InputError, match="no patch 'ASH'"):
        by_patch(table("id,n\nash,1\nASH,2\nElm,3"), ["ash", "Ash", "Elm"])
    with pytest.raises(InputError, match="'Ash' has 2 rows"):
        by_patch(table("id,n\nAsh,1\nASH,2\nElm,3"))
    with pytest.raises(InputError, match="'Ash' is there twice"):
        by_patch({"Ash": 1, "ASH": 2})


def test_labelled_objects_in_another_case():
    assert by_patch(pd.Series({"elm": 2, "ASH": 1})).y.values.tolist() == [1, 2]
    assert value({"OLD": 2}, ["age"]).y.values.tolist() == [0, 2]
    assert commuters(pd.DataFrame([[0, 30], [10, 0]], ["elm", "ash"], ["ELM", "ASH"])).y.values.tolist() == [
        120,
        80,
    ]


def test_a_title_of_values_is_not_taken_for_a_label(table):
    series = series_of(table("day,nutrient,N\n1,n,5\n1,p,6", by="g"), labels="np")
    assert series.rows.values.tolist() == [[5, 6]]


@pytest.mark.parametrize("read", [by_patch, lambda x: value(x, ["age"])], ids=["patch", "group"])
def test_a_column_without_labels_is_read_by_position(table, read):
    for source in (lambda: table("east,north\n1.5,10\n2.5,20", column="north"), lambda: table("n\n10\n20")):
        result = read(source())
        assert result.y.values.tolist() == [10, 20]
        assert "read by position" in result.notes
    with pytest.raises(InputError, match="3 numbers and no labels"):
        read(table("east,north\n1.5,10\n2.5,20\n3.5,30", column="north"))
    for labels in (("Oak", "Fir"), (1010, 1020)):
        with pytest.raises(InputError, match=r"no patch|no column has the labels"):
            read(table("id,north\n{},10\n{},20".format(*labels), column="north"))


def test_bare_numbers(here):
    Path("n.txt").write_text("10\n20\n")
    assert by_patch({"file": "n.txt"}).y.values.tolist() == [10, 20]
    assert population({"file": "n.txt"}).y.to_series().to_dict() == {"1": 10, "2": 20}
    Path("n.txt").write_text("0,5,6\n1,7,8\n")
    series = series_of({"file": "n.txt", "time": "1", "by": "g"}, labels=[3, 2])
    assert series.rows.values.tolist() == [[5, 6], [7, 8]]


def test_a_model_may_hold_a_frame_and_a_parameter_may_be_called_file():
    frame = pd.DataFrame({"age": ["old", "young", "old"], "year": [1, 1, 2], "n": [0.1, 1 / 3, 3]})
    parameters = {"v": {"by": "age", "default": {"file": frame, "where": {"year": 1}}}}
    model = Model(groups=GROUPS, parameters=parameters, states={"x": {"initial": 0}})
    assert sweep(model, outputs={"y": "v"}).y.values.tolist() == [1 / 3, 0.1]
    named = {"file": pd.DataFrame({"n": [1, 2]}, PATCHES)}
    assert value("file", parameters=named, network={"population": 1}).y.values.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("code,band,day,n,m\nY,young,1,10,0\nO,old,1,20,0\nY,young,2,5,0\nO,old,2,5,0", {"column": "n"}),
        ("day,young,old,Total\n1,10,20,30\n2,5,5,10", {}),
        ("day,young,old\n0,M,-\n1,10,20\n2,5,5", {"missing": "M"}),
    ],
)
def test_spare_columns_and_words_for_gaps_in_a_series(table, text, keys):
    assert measured(table(text, **keys)).y.values.tolist() == [10, 20]


def test_codes_that_were_saved_as_floats_are_still_the_labels(table):
    source = table("fips,name,2024-01-01,2024-01-02\n1003.0,Elm,3,4\n1001.0,Ash,1,2", by="g")
    assert series_of(source, labels=[1001, 1003]).rows.values.tolist() == [[1, 3], [2, 4]]


def test_a_code_for_a_gap_in_single_precision():
    values = pd.Series([1, -9999.9, 3], dtype="float32").rename_axis("time")
    assert series_of({"file": values, "missing": -9999.9}).times.tolist() == [0, 2]
    assert "looks like a code" in data_plan(values).warnings[0]


@pytest.mark.parametrize(
    ("regions", "words"),
    [
        (["North", "north", "South", "South"], "not those of 'north'"),
        (["North", "North.", "South", "South"], "not those of 'North.'"),
        (["North", "", "South", ""], "merged cells"),
        (["", "North", "", "South"], None),
        (["North", "North", "", "South"], None),
    ],
)
def test_rows_that_where_may_have_left_out_wrongly_are_warned_of(table, regions, words):
    text = "\n".join(["day,region,n", *(f"{day},{region},5" for day, region in enumerate(regions))])
    warnings = data_plan(table(text, where={"region": "North"})).warnings
    assert [words in line for line in warnings] == ([True] if words else [])


def test_listing_both_spellings_ends_the_warning(table):
    plan = data_plan(
        table("day,region,n\n0,North,5\n1,north,6\n2,South,7", where={"region": ["North", "north"]})
    )
    assert (plan.data["y"].times.tolist(), plan.warnings) == ([0, 1], [])
