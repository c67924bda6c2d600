"""What could be read in two ways is refused or noted: a bad first row, a point in a count, a repeated edge."""

import re
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sweepcore import InputError, sweep
from tests.tables.test_reader import EDGES, PEOPLE, PRESENT, crowd, text, workbook, write

BAD = [
    "#DIV/0!",
    "#N/A",
    "#WERT!",
    "####",
    "NA",
    "",
    "inf",
    "12O0",
    "l200",
    "abc",
    "n",
    "no data",
    "TRUE",
    "=B3",
]
FORMS = {
    "commas": text,
    "semicolons": lambda rows: text(rows, ";"),
    "a gap": lambda rows: text([rows[0], [], *rows[1:]]),
    "a comment": lambda rows: text([rows[0], ["# as of May"], *rows[1:]]),
    "a title": lambda rows: "Our valley, in figures\n\n" + text(rows),
    "remarks": lambda rows: text([[*rows[0], "remark"], [*rows[1], ""], *([*row, "ok"] for row in rows[2:])]),
    "xlsx": workbook,
}


def people(content, count=2, **keys):
    network = {"population": write("people.csv", content) | keys, "residence": np.eye(count)}
    return sweep("metapopulation_sir", network=network, outputs={"people": "N"})


def draws(content):
    model = {"parameters": {"k": 1, "j": 1}, "states": {"x": {"initial": 1, "rate": 0}}}
    return sweep(model, axes={"draw": write("draws.csv", content)}, outputs={"y": "k + j"})


def links(content):
    network = {"population": 50, "patches": ["a", "b", "c"], "commuters": write("links.csv", content)}
    return sweep("metapopulation_sir", network=network, outputs={"W": "present(N)"})


KINDS = {
    "people": (people, lambda x: [["town", "people"], ["Fir", x], ["Ash", 70], ["Elm", 90]]),
    "odd titles": (people, lambda x: [["Dorf", "Leute"], ["Fir town", x], ["Ash", 70], ["Elm", 90]]),
    "long titles": (
        people,
        lambda x: [["Name of it", "Number of people"], ["Fir", x], ["Ash", 7], ["Elm", 9]],
    ),
    "codes": (partial(people, patch="zip"), lambda x: [["zip", "EW"], [1010, x], [1020, 70], [1030, 90]]),
    "edges": (links, lambda x: [["i", "j", "v"], ["c", "a", x], ["a", "b", 2], ["b", "a", 3]]),
    "graph": (links, lambda x: [["source", "target", "v"], ["c", "a", x], ["a", "b", 2], ["b", "a", 3]]),
    "square": (links, lambda x: [["", "a", "b", "c"], ["a", x, x, x], ["b", 1, 2, 3], ["c", 1, 2, 3]]),
    "draws": (draws, lambda x: [["k", "j"], [x, 2], [3, 4], [5, 6]]),
    "named draws": (draws, lambda x: [["run", "k"], ["first", x], ["second", 4], ["third", 6]]),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_a_bad_first_row_is_a_bad_cell(here, kind, form):
    read, rows = KINDS[kind]
    for cell in BAD:
        words = (
            "formula" if (form, cell) == ("xlsx", "=B3") else re.escape(repr(cell)) if cell else "is empty"
        )
        with pytest.raises(InputError, match=rf"row \d: .*{words}"):
            read(FORMS[form](rows(cell)))


@pytest.mark.parametrize("cell", ["#DIV/0!", "NA", "", "12O0", "unknown"])
@pytest.mark.parametrize("kind", ["people", "codes", "edges"])
def test_nor_is_it_the_header_of_a_file_that_has_none(here, kind, cell):
    read, rows = KINDS[kind]
    with pytest.raises(InputError, match="row 1 holds data"):
        read(text(rows(cell)[1:]))


@pytest.mark.parametrize(
    "top",
    [
        "Table 1;Our valley\nOrt;Leute",
        "Source:;Parish books\nOrt;Leute",
        "Valley;Census\ntown;people",
        "Who lives in the valley;Census\n\nOrt;Leute",
        "Ort;65+",
        "town;",
        "town;people\n(name);(persons)",
        "Valley;Census\nYear;Last\nname;N",
        "Ort;Leute\n;Stück",
    ],
)
def test_titles_and_odd_headers_are_still_read(here, top):
    assert people(f"{top}\nAsh;70\nElm;90\n").people.values.tolist() == [70, 90]


def test_a_title_that_looks_like_a_header_has_a_remedy(here):
    content = "Valley;Census\nDorf;Leute\nAsh;70\nElm;90\n"
    with pytest.raises(InputError, match="If row 1 is a title"):
        people(content)
    assert people(content, column="Leute").people.values.tolist() == [70, 90]


@pytest.mark.parametrize("separator", [" ", "\t"])
def test_a_quoted_cell_may_be_padded_with_the_separator(separator, here):
    """R's write.table quotes a column that format() has padded."""
    content = '"town"_"people"\n"Ash"_"_70"\n"_"\n"Elm"_"900"\n'.replace("_", separator)
    assert people(content).people.values.tolist() == [70, 900]


def test_debris(here):
    assert people("```csv\ntown,people\nAsh,70\nElm,90\n```\n").people.values.tolist() == [70, 90]
    with pytest.raises(InputError, match="1 NUL character"):
        people("town,people\nAsh\0,70\nElm,90\n")
    with pytest.raises(InputError, match="UTF-16 that lacks its byte-order mark"):
        people("town,people\nAsh,70\nElm,90\n".encode("utf-16-be"))
    with pytest.raises(InputError, match=r"row 3: .* a quote that is not closed"):
        people('town,people\nAsh,70\n"Elm,90\nOak,5\n')


def test_points_that_may_mark_thousands(here):
    content = "town,people\nAsh,12.400\nElm,3.125\n"
    assert "read 12.400 as 12.4, and not as 12400" in people(content).notes
    assert people(content, decimal=",").people.values.tolist() == [12400, 3125]
    assert "12400" not in people(content, decimal=".").attrs.get("notes", "")
    assert people("town,people\nAsh,12.400\nElm,1.003.125\n").people.values.tolist() == [12400, 1003125]
    assert "read 1.125 as" in links("from,to,n\na,b,1.125\nb,c,7\n").notes
    with pytest.raises(InputError, match=r"12\.400 could be.*decimal"):
        people("town,people\nAsh,12.400\nElm,850\n")


@pytest.mark.parametrize(
    ("title", "values"), [("day", ["2020-03-01", "2020-03-02"]), ("mode", ["bus", "car"])]
)
def test_a_column_that_tells_repeated_edges_apart_is_named(here, title, values):
    rows = [[title, "year", *EDGES[0]], *([x, "last", a, b, n / 2] for x in values for a, b, n in EDGES[1:])]
    result = crowd(PEOPLE, rows)
    assert_allclose(result.W, PRESENT)
    assert f"added up, over column '{title}' ({', '.join(values)})." in result.notes


@pytest.mark.parametrize(
    ("top", "first", "refused"),
    [("Census,Sweden\nlän,andel\n", "ash,0.5\n", False), ("Name of town, share\n", "ash,lots\n", True)],
)
def test_known_patches_tell_a_header_from_a_bad_row(here, top, first, refused):
    tables = {
        "network": {"patches": ["ash", "elm", "oak"], "population": 10, "residence": np.eye(3)},
        "parameters": {"beta": write("beta.csv", f"{top}{first}elm,0.25\noak,2\n")},
        "outputs": {"b": "beta"},
    }
    if refused:
        with pytest.raises(InputError, match=r"row 2: .*'lots'"):
            sweep("metapopulation_sir", **tables)
    else:
        assert_allclose(sweep("metapopulation_sir", **tables).b, [0.5, 0.25, 2])
