"""The forms that a value by groups can take, and what is said when its shape does not fit."""

import tomllib
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from sweepcore import InputError, Model, plot, run, sweep
from sweepcore.result.config import config
from tests.helpers import blocks

AGES, SEXES = ["0-4", "5-17", "18-64", "65+"], ["f", "m"]
CONTACTS = np.arange(16).reshape(4, 4) / 4 - 0.5
PEOPLE = np.array([[10.0, 11], [20, 21], [30, 31], [40, 41]])
MIXED = [2, 0, 3, 1]
SQUARE, TABLE = pd.DataFrame(CONTACTS, AGES, AGES), pd.DataFrame(PEOPLE, AGES, SEXES)
TOWNS = {"patches": SEXES, "population": [1, 2], "residence": np.eye(2)}


def read(value, by, **tables):
    model = {
        "groups": {"age": ["all"], "sex": SEXES},
        "parameters": {"v": {"by": by}},
        "states": {"x": {"initial": 0}},
    }
    return sweep(model, groups={"age": AGES}, parameters={"v": value}, outputs={"y": "v"}, **tables)


def from_text(text, by, **keys):
    Path("values.csv").write_text(text)
    return read({"file": "values.csv", **keys}, by)


@pytest.mark.parametrize(
    ("value", "by", "right"),
    [
        (2, "age", [2, 2, 2, 2]),
        ("position(age) * 2", "age", [2, 4, 6, 8]),
        ([1, "1 + 1", 3, 4], "age", [1, 2, 3, 4]),
        ({"65+": 4, "0-4": "2 / 2"}, "age", [1, 0, 0, 4]),
        (TABLE.f.iloc[MIXED], "age", PEOPLE[:, 0]),
        (PEOPLE.T, ["sex", "age"], PEOPLE),
        ({"m": PEOPLE[:, 1], "f": "10 * position(age)"}, ["age", "sex"], PEOPLE),
        (TABLE.iloc[MIXED, ::-1].T, ["age", "sex"], PEOPLE),
        (xr.DataArray(PEOPLE.T, dims=["sex", "age"]), ["age", "sex"], PEOPLE),
        (SQUARE.iloc[MIXED, ::-1], ["age", "age"], CONTACTS),
        (SQUARE.iloc[MIXED, MIXED].reset_index(drop=True), ["age", "age"], CONTACTS),
        (SQUARE.T.rename_axis(index="to", columns="from"), ["age", "age"], CONTACTS),
    ],
)
def test_each_form_and_the_file_that_makes_it_again(value, by, right, here):
    result = read(value, by)
    assert_array_equal(result.y, right)
    Path("again.toml").write_text(config(result.attrs))
    xr.testing.assert_equal(run("again.toml"), result)


@pytest.mark.parametrize(
    "value",
    [PEOPLE.T, TABLE, {"m": PEOPLE[:, 1], "f": PEOPLE[:, 0]}, {"file": "wide.csv"}, {"file": "long.csv"}],
)
def test_on_a_network_a_value_by_group_may_differ_between_patches(value, here):
    TABLE.T.to_csv("wide.csv")
    TABLE.stack().rename_axis(["band", "town"]).rename("people").to_csv("long.csv")
    assert_array_equal(read(value, "age", network=TOWNS).y.transpose("age", "patch"), PEOPLE)


def test_named_cases_and_the_sweeps_own_parameters():
    model = {
        "groups": {"age": 2},
        "parameters": {"v": {"by": "age", "min": 0}},
        "states": {"x": {"initial": 0}},
    }
    tables = {"parameters": {"w": {"by": "age", "default": [1, 10]}}, "outputs": {"y": "sum(v * w)"}}
    result = sweep(model, axes={"plan": {"a": {"v": [1, 2]}, "b": {"v": 3}}}, **tables)
    assert result.y.values.tolist() == [21, 33]
    with pytest.raises(InputError, match="in age '2', v is -2"):
        sweep(model, axes={"plan": {"a": {"v": [1, -2]}, "b": {"v": 3}}}, **tables)


def relabelled(index, columns):
    return pd.DataFrame(CONTACTS, index, columns)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (SQUARE.iloc[MIXED, ::-1].to_csv(), ""),
        (SQUARE.stack().rename_axis(["from", "to"]).rename("contacts").to_csv(), ""),
        (SQUARE.to_csv(header=False, index=False), "by position"),
        (
            "Contacts a day\n\n"
            + SQUARE.to_csv(sep=";", decimal=",", header=False, index=False)
            + "\nSource: none\n",
            "by position",
        ),
        (relabelled(None, ["X1", "X2", "X3", "X4"]).to_csv(index=False), "by position"),
        (relabelled([1, 2, 3, 4], ["V1", "V2", "V3", "V4"]).to_csv(), "by position"),
        (
            relabelled([1, 2, 3, 4], ["V1", "V2", "V3", "V4"]).to_csv(sep=" ", index_label=False),
            "by position",
        ),
        (
            relabelled(None, ["X1", "X2", "X3", "X4"]).iloc[:, MIXED].assign(note="x").to_csv(index=False),
            "by position",
        ),
        (relabelled(None, None).to_csv(), "by position"),
        (relabelled(None, None).to_csv(index=False), "by position"),
        (SQUARE.iloc[MIXED, MIXED].to_csv(index=False), "same order"),
        (SQUARE.iloc[MIXED, MIXED].to_csv(header=False), "same order"),
        (relabelled(AGES, ["X0.4", "X5.17", "X18.64", "X65."]).iloc[MIXED].to_csv(), ""),
    ],
    ids=range(13),
)
def test_a_matrix_as_it_is_published(text, note, here):
    result = from_text(text, ["age", "age"])
    assert_array_equal(result.y, CONTACTS)
    assert note in result.attrs.get("notes", "")
    assert bool(note) == ("notes" in result.attrs)


def test_a_workbook_with_a_sheet_for_each_country(here):
    book = openpyxl.Workbook()
    for name, scale in (("Here", 1), ("There", 2)):
        sheet = book.create_sheet(name)
        for row in (scale * CONTACTS).tolist():
            sheet.append(row)
    book.save("contacts.xlsx")
    assert_array_equal(read({"file": "contacts.xlsx", "sheet": "There"}, ["age", "age"]).y, 2 * CONTACTS)
    with pytest.raises(InputError, match='sheet = "'):
        read({"file": "contacts.xlsx"}, ["age", "age"])


@pytest.mark.parametrize(
    ("text", "by", "keys"),
    [
        (TABLE.f.iloc[MIXED].to_csv(), "age", {}),
        (TABLE.f.iloc[MIXED].to_csv(header=False), "age", {}),
        (TABLE.iloc[MIXED].to_csv(), "age", {"column": "f"}),
        (TABLE.iloc[MIXED, :1].T.to_csv(index=False), "age", {}),
        ("10\n20\n30\n40\n", "age", {}),
        ("people\n10\n20\n30\n40\n", "age", {}),
        (TABLE.iloc[MIXED].T.to_csv(), ["age", "sex"], {}),
        (TABLE.stack().rename_axis(["band", "who"]).rename("people")[::-1].to_csv(), ["age", "sex"], {}),
        (TABLE.to_csv(header=False, index=False), ["age", "sex"], {}),
    ],
    ids=range(9),
)
def test_tables_of_values(text, by, keys, here):
    assert_array_equal(from_text(text, by, **keys).y, PEOPLE[:, 0] if by == "age" else PEOPLE)


@pytest.mark.parametrize(
    ("text", "by", "words"),
    [
        (
            SQUARE.iloc[:3, :3].to_csv(header=False, index=False),
            ["age", "age"],
            "3 rows of 3 numbers.* 4 rows of 4",
        ),
        (relabelled(None, None).iloc[:3].to_csv(index=False), ["age", "age"], "3 rows of 4 numbers"),
        (
            SQUARE.rename(index={"65+": "old"}, columns={"65+": "old"}).to_csv(),
            ["age", "age"],
            "no age group 'old'",
        ),
        (relabelled(range(0, 20, 5), range(0, 20, 5)).to_csv(), ["age", "age"], "no age group '0'"),
        (SQUARE.mask(np.eye(4) > 0).to_csv(na_rep="NA"), ["age", "age"], "row 2: .*'NA'"),
        (SQUARE.mask(CONTACTS == 1).to_csv(header=False, index=False), ["age", "age"], "row 2: .*empty"),
        (
            relabelled(None, list("pqrs")).to_csv(index=False),
            ["age", "age"],
            "row 1: there is no age group 'p'",
        ),
        (TABLE.f.iloc[:3].to_csv(), "age", "'65.' has no row"),
        (TABLE.f.iloc[[0, 1, 2, 3, 1]].to_csv(), "age", "has 2 rows"),
        (TABLE.to_csv(), "age", "column = "),
        ("band,people\na,1\nb,2\nc,3\nd,4\n", "age", "label = "),
        ("1\n2\n3\n", "age", "3 numbers and no labels, so it needs 4"),
    ],
    ids=range(12),
)
def test_a_file_that_does_not_fit(text, by, words, here):
    with pytest.raises(InputError, match=words):
        from_text(text, by)


@pytest.mark.parametrize(
    ("value", "by", "words"),
    [
        ([1, 2, 3], "age", r"3 values, but this must be by age \(4\)"),
        ([1, 2, 3, 4], ["age", "age"], r"4 values, but this must be by age × age \(4 × 4\)"),
        (["1", "2", "3", "4"], ["age", "age"], "not a row"),
        (PEOPLE, ["sex", "age"], r"4 rows of 2, but this must be by sex × age \(2 × 4\)"),
        (PEOPLE, "age", "but this must be"),
        ("position(sex)", "age", r"is by sex \(2\), but this must be by age \(4\)"),
        ("position(age)", ["age", "age"], "but this must be by age × age"),
        ({"65": 1}, "age", "no age group '65'"),
        (TABLE.f[:3], "age", r"no entry for '65\+'"),
        ([1, True, 3, 4], "age", "1 for true"),
        ([1, np.nan, 3, 4], "age", "nan"),
        (1, "agee", "Did you mean 'age'"),
        (1, "patch", r"Add a \[network\]"),
    ],
)
def test_a_value_that_does_not_fit(value, by, words):
    with pytest.raises(InputError, match=words):
        read(value, by)


def refusal(rate="0", output="1", events=(), **tables):
    model = {
        "groups": {"age": AGES, "sex": SEXES},
        "parameters": {"C": {"by": ["age", "age"], "default": 1}},
        "states": {"x": {"by": "age", "initial": 1, "rate": rate}, "y": {"by": "sex", "initial": 1}},
        "events": list(events),
    }
    with pytest.raises(InputError) as caught:
        sweep(model, outputs={"z": output}, **{"time": {"stop": 1, "dt": 1}} | tables)
    return str(caught.value)


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        ("-x * y", "by age × sex (4 × 2), but x is by age (4)"),
        ("C @ y", "by age × age (4 × 4) with a value by sex (2)"),
        ("x @ C", "transpose(C) @ x"),
        ("(C / x) @ x", "its rows or its columns"),
        ("sum(x, sex)", "by sex (2), and is given a value by age (4)"),
        ("sum(C, age)", "C @ 1"),
        ("sum(x, 2)", "Add values with +"),
        ('x[age="old"]', "no age group 'old'"),
        ('x[aeg="65+"]', "Did you mean 'age'"),
        ("age * x", "position(age)"),
        ('x == "65+"', "can name a label"),
        ("transpose(x)", "takes a matrix"),
    ],
)
def test_an_expression_that_does_not_fit_is_shown(rate, words):
    message = refusal(rate)
    assert words in message
    assert rate in message


def test_what_else_does_not_fit():
    assert "are by sex (2), but x is by age (4)" in refusal(events=[{"when": "y > 1", "set": {"x": 0}}])
    assert "share one clock" in refusal(time={"stop": "position(age)", "dt": 1})
    assert "the same for all groups" in refusal(network=TOWNS | {"travel": "age == '65+'"})
    assert "Did you mean 'age'" in refusal(groups={"ages": 3})
    assert "'a' is there twice" in refusal(groups={"age": ["a", "a"]})
    assert "name of a group" in refusal(axes={"age": [1, 2]})
    assert "one value a point" in refusal(
        axes={"k": [1, 2]}, thresholds={"a": {"along": "k", "where": "final(x) > k"}}
    )


def test_an_epidemic_table_is_refused_with_groups():
    model = {
        "groups": {"age": 2},
        "states": {"I": {"by": "age", "initial": 1, "rate": "-I"}},
        "epidemic": {"beta": 1, "gamma": 1, "I0": 1},
    }
    with pytest.raises(InputError, match="not offered for a model with groups"):
        sweep(model, network=TOWNS, outputs={"R0": "R0"})


def test_labels_reach_the_file_the_table_and_the_figures(command, here):
    model = Model(
        groups={"age": ["=young", "old"], "stage": 3},
        parameters={"k": 1},
        states={"x": {"by": ["stage", "age"], "initial": "k * position(stage)"}},
    )
    assert "x[stage, age]' = 0" in str(model)
    result = sweep(model, axes={"k": [1, 2]}, time={"stop": 1, "dt": 1}, out="x.nc")
    assert xr.load_dataset("x.nc").x.sel(k=2, age="old", stage=3) == 6
    assert command("export", "x.nc")[0] == command("info", "x.nc")[0] == 0
    assert Path("x.csv").read_text().splitlines()[:3] == [
        "k,age,stage,x,status",
        "1.0,'=young,1,1.0,ok",
        "1.0,'=young,2,2.0,ok",
    ]
    (figure,) = plot(result, {"x": {"value": "x", "x": "stage", "hue": "age"}})
    assert [text.get_text() for text in figure.legends[0].texts] == ["=young", "old"]
    assert plot(result)[0].axes[0].lines[0].get_linestyle() == "-"


def test_the_order_of_the_groups_tells_two_sweeps_apart():
    def digest(**groups):
        return sweep({"groups": groups, "states": {"x": {"initial": 0}}}, outputs={"y": 1}).attrs[
            "sweep_digest"
        ]

    assert digest(age=2, sex=2) != digest(sex=2, age=2)


def numbered(value, patches, by="stage"):
    """Patches, stages and doses all have the labels 1, 2 and so on."""
    model = {
        "groups": {"stage": 3, "dose": 3},
        "parameters": {"v": {"by": by}},
        "states": {"x": {"initial": 0}},
    }
    network = {"network": {"population": [10] * patches}} if patches else {}
    result = sweep(model, parameters={"v": value}, outputs={"y": "v"}, **network)
    Path("again.toml").write_text(config(result.attrs))
    xr.testing.assert_equal(run("again.toml"), result)
    return result


def numbered_table(count, rows, columns):
    index = pd.RangeIndex(1, count + 1, name=rows)
    return pd.DataFrame(np.arange(3.0 * count).reshape(-1, 3) + 20, index, pd.RangeIndex(1, 4, name=columns))


@pytest.mark.parametrize("patches", [2, 3, 4])
def test_patches_and_a_group_with_the_same_labels(patches, here):
    table = numbered_table(patches, "patch", "stage")
    nested = {str(patch): list(row) for patch, row in table.iterrows()}
    for value in (table, table.T, xr.DataArray(table.T), table.T.rename_axis(columns=None), nested):
        assert_array_equal(numbered(value, patches).y, table)
    unnamed, long = table.rename_axis(index=None, columns=None), table.stack().rename("v")
    for saved in (table, table.T, long, long.swaplevel(), unnamed, unnamed.stack()):
        saved.to_csv("v.csv")
        result = numbered({"file": "v.csv"}, patches)
        assert_array_equal(result.y, table)
        assert ("same labels" in result.attrs.get("notes", "")) == (patches == 3 and not saved.index.names[0])
    assert numbered({"1": {"2": 10}}, patches).y.sel(patch="1", stage=2) == 10


def test_two_groups_with_the_same_labels(here):
    table = numbered_table(3, "dose", "stage")
    for keys, text in (
        ({}, table.to_csv()),
        ({"label": "dose"}, table.to_csv()),
        ({}, table.stack().to_csv()),
    ):
        Path("v.csv").write_text(text)
        assert_array_equal(numbered({"file": "v.csv", **keys}, 0, ["stage", "dose"]).y, table.T)
    assert_array_equal(numbered(table, 0, ["stage", "dose"]).y, table.T)
    for value in (numbered_table(3, "patch", "stage")[1], xr.DataArray([1, 2, 3], dims="patch")):
        with pytest.raises(InputError, match="runs along patch, but it would be read along stage"):
            numbered(value, 3)


def test_a_matrix_written_as_lists_may_hold_expressions():
    assert_array_equal(read([[1, "1 / 4"], [3, "2 * 2"]], ["sex", "sex"]).y, [[1, 0.25], [3, 4]])
    with pytest.raises(InputError, match="row of a matrix"):
        read([[1, 2], "position(sex)"], ["sex", "sex"])


@pytest.mark.parametrize("header", ["sex_2,sex,v", "col,row,v"])
def test_a_list_of_entries_whose_titles_tell_rows_from_columns(header, here):
    assert_array_equal(from_text(f"{header}\nf,m,3\nm,f,2\n", ["sex", "sex"]).y, [[0, 2], [3, 0]])


def test_labels_as_r_spells_them_in_a_header(here):
    assert_array_equal(from_text("X65.,X0.4,X5.17,X18.64\n4,1,2,3\n", "age").y, [1, 2, 3, 4])


def edges(header, by="patch", **keys):
    """A matrix from the one edge f,m under this header."""
    Path("edges.csv").write_text(f"{header},n\nf,m,3\n")
    return read({"file": "edges.csv", **keys}, [by, by], network=TOWNS)


@pytest.mark.parametrize(
    "ends",
    [
        "sender,receiver",
        "Seller ID,Buyer ID",
        "donor,recipient",
        "DepartureAirport,ArrivalAirport",
        "exporter,importer",
        "off_cph,on_cph",
        "on_stop,off_stop",
    ],
)
def test_titles_of_trade_and_travel_show_an_edges_direction(ends, here):
    origin, destination = ends.split(",")
    forwards, backwards = edges(ends), edges(f"{destination},{origin}")
    assert_array_equal(forwards.y, [[0, 3], [0, 0]])
    assert "took" not in forwards.attrs.get("notes", "")
    assert_array_equal(backwards.y, [[0, 0], [3, 0]])
    assert f"took {origin!r} for origins" in backwards.notes
    assert_array_equal(edges(f"{destination},{origin}", origin=destination).y, forwards.y)


@pytest.mark.parametrize(
    ("ends", "by"), [("on,off", "patch"), ("buyer,farm", "patch"), ("recipient,donor", "sex")]
)
def test_titles_in_doubt_are_read_in_order(ends, by, here):
    result = edges(ends, by)
    assert_array_equal(result.y, [[0, 3], [0, 0]])
    assert "by their order" in result.notes


@pytest.mark.parametrize("kept", [0, 1, 2])
def test_a_matrix_whose_header_differs_from_its_rows(kept, here):
    titles = AGES[:kept] + [f"{age} y" for age in AGES[kept:]]
    with pytest.raises(
        InputError, match=r"the header has .*'65\+ y'.* lacks .*'65\+'.*same labels as the rows"
    ):
        from_text(relabelled(AGES, titles).to_csv(), ["age", "age"])


def test_a_total_is_left_out_if_it_is_the_sum(here):
    table = pd.concat([TABLE, TABLE.sum().to_frame("Total").T])
    result = from_text(table.f.to_csv(), "age")
    assert_array_equal(result.y, PEOPLE[:, 0])
    assert "left out row 6" in result.notes
    for layout in (
        table,
        table.assign(All=table.sum(axis=1)).stack().rename_axis(["age", "sex"]).rename("n"),
    ):
        assert_array_equal(from_text(layout.to_csv(), ["age", "sex"]).y, PEOPLE)
    with pytest.raises(InputError, match=r"row 6: .*'Total'.*delete it"):
        from_text((table.f + 1).to_csv(), "age")
    with pytest.raises(InputError, match=r"row 6: .*'Total'.*delete it"):
        from_text(pd.concat([SQUARE, SQUARE.sum().to_frame("Total").T]).to_csv(), ["age", "age"])


@pytest.mark.parametrize(
    ("changes", "condition"),
    [
        ({'x[age="65+"]': 0}, 'age == "65+"'),
        ({"x[age='65+'][stage=2]": 0}, 'age == "65+" and stage == 2'),
        ({"x": {"65+": 0}}, 'age == "65+"'),
        ({"x[1]": 0}, 'age == "…"'),
    ],
)
def test_an_event_that_sets_one_label_is_shown_the_form(changes, condition):
    assert f"x = 'where({condition}, new value, x)'" in refusal(events=[{"at": 1, "set": changes}])


def test_the_manuals_event_on_one_label():
    (code,) = (code for _, code, _ in blocks("docs/groups.md") if "red deer" in code)
    assert_array_equal(sweep(**tomllib.loads(code)).left, [50, 40])
