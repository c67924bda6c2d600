"""Workbooks as other programs save them, and damaged ones."""

import datetime
import io
import re
import zipfile

import pandas as pd
import pytest
import xlwt

from sweepcore import InputError
from tests.helpers import series_of
from tests.tables.test_doubts import draws, people
from tests.tables.test_reader import workbook, write

ROWS = [["town", "people"], ["Ash", 70], ["Elm", 90]]
FORMULA = [["k"], [1], ["=B4*2"], [3]]
SHEET = "xl/worksheets/sheet1.xml"


def changed(content, change):
    """A workbook with `change(name, text)` applied to each part."""
    source, buffer = zipfile.ZipFile(io.BytesIO(content)), io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as copy:
        for name in source.namelist():
            copy.writestr(name, change(name, source.read(name).decode()))
    return buffer.getvalue()


def with_value(saved, kind=""):
    def change(_, text):
        text = text.replace("<v />", saved).replace("<v></v>", saved).replace("<v/>", saved)
        return text.replace('"><f>', f'"{kind}><f>')

    return changed(workbook(FORMULA), change)


@pytest.mark.parametrize(("saved", "kind"), [("<v/>", ""), ("", ""), ("", ' t="str"'), ("<v>0</v>", "")])
def test_a_formula_without_its_value_is_refused(here, saved, kind):
    with pytest.raises(InputError, match="row 5: cell B5 holds a formula"):
        draws(with_value(saved, kind))


def test_a_formula_with_its_value_is_read(here):
    assert draws(with_value("<v>2</v>")).k.values.tolist() == [1, 2, 3]
    computed = changed(with_value("<v>0</v>"), lambda _, text: text.replace('fullCalcOnLoad="1"', ""))
    assert draws(computed).k.values.tolist() == [1, 0, 3]
    assert draws(with_value("<v></v>", ' t="str"')).k.values.tolist() == [1, 3]


def test_formulas_in_labels_and_in_spare_columns(here):
    with pytest.raises(InputError, match="cell B4 holds a formula"):
        people(workbook([ROWS[0], ["=A1", 70], ROWS[2]]))
    with pytest.raises(InputError, match="cell C3 holds a formula"):
        draws(workbook([["k", "=A1"], [1, 2], [3, 4]]))
    assert draws(workbook([["k", "spare"], [1, "=B4"], [3, "=B5"]])).k.values.tolist() == [1, 3]


def test_an_error_value_is_not_an_empty_cell(here):
    with pytest.raises(InputError, match="row 5: column 'k' holds '#DIV/0!'"):
        draws(workbook([["k"], [1], ["#DIV/0!"], [3]]))


def test_strict_ooxml(here):
    def strict(_, text):
        for part in ("spreadsheetml", "officeDocument", "drawingml"):
            text = text.replace(f"schemas.openxmlformats.org/{part}/2006/", f"purl.oclc.org/ooxml/{part}/")
        return text.replace("<workbook ", '<workbook conformance="strict" ')

    assert people(changed(workbook(ROWS), strict)).people.values.tolist() == [70, 90]


@pytest.mark.parametrize(
    "change",
    [
        lambda name, text: text.partition('<row r="5"')[0] if name == SHEET else text,
        lambda name, text: text.replace("<v>90</v>", "<v>many</v>"),
        lambda name, text: text.replace('t="n"><v>90', 't="s"><v>90'),
        lambda name, text: text.replace('state="visible"', 'state="lost"'),
        lambda name, text: "" if name == "xl/styles.xml" else text,
    ],
)
def test_damage_is_an_input_error(here, change):
    with pytest.raises(InputError, match="not a workbook that can be read"):
        people(changed(workbook(ROWS), change))


@pytest.mark.parametrize(
    ("part", "words"), [("xl/workbook.bin", "binary Excel"), ("people.csv", "zip archive")]
)
def test_other_archives_are_named(here, part, words):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(part, "")
    with pytest.raises(InputError, match=words):
        people(buffer.getvalue())


def xls(rows):
    book, buffer = xlwt.Workbook(), io.BytesIO()
    sheet, as_date = book.add_sheet("table"), xlwt.easyxf(num_format_str="DD.MM.YY")
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            if value == "#DIV/0!":
                sheet.row(i).set_cell_error(j, value)
            else:
                sheet.write(i, j, value, *[as_date] if isinstance(value, datetime.date) else [])
    book.save(buffer)
    return buffer.getvalue()


def ods(rows):
    buffer = io.BytesIO()
    pd.DataFrame(rows).to_excel(buffer, engine="odf", header=False, index=False)
    return buffer.getvalue()


@pytest.mark.parametrize("form", [xls, ods])
def test_xls_and_ods_are_read_like_xlsx(here, form):
    assert people(form([["Table 1", ""], *ROWS])).people.values.tolist() == [70, 90]
    rows = [["date", "n"], [datetime.date(2024, 1, 2), 1.125], [datetime.date(2024, 2, 1), 7]]
    series = series_of(write("data", form(rows)))
    assert (series.times.tolist(), series.rows.values.ravel().tolist()) == ([1, 31], [1.125, 7])
    with pytest.raises(InputError, match="row 4: column 'n' holds '#DIV/0!'"):
        series_of(write("data", form([*rows, [datetime.date(2024, 3, 1), "#DIV/0!"]])))
    with pytest.raises(InputError, match="not a workbook that can be read"):
        people(form(ROWS)[:600])


def ods_with(cell):
    """An ods file of ROWS, with this in the place of the cell that holds 90."""
    pattern = r'<table:table-cell[^<>]*"90".*?</table:table-cell>'
    return changed(ods(ROWS), lambda _, text: re.sub(pattern, f"<table:table-cell {cell}", text))


def test_cells_of_an_ods_file_that_are_not_what_their_value_says(here):
    number = 'office:value-type="float" office:value="{}"><text:p>{}</text:p></table:table-cell>'
    formula = 'table:formula="of:=[.B2]/2"'
    assert people(ods_with(f"{formula} {number.format(35, 35)}")).people.values.tolist() == [70, 35]
    with pytest.raises(InputError, match="row 3: a cell holds a formula"):
        people(ods_with(f"{formula}/>"))
    with pytest.raises(InputError, match=r"row 3: .*'#DIV/0!'"):
        people(ods_with(f"{formula} {number.format(0, '#DIV/0!')}"))
    codes = changed(ods([ROWS[0], [7, 70], ["012", 90]]), lambda _, text: text.replace("p>7<", "p>007<"))
    assert people(codes).patch.values.tolist() == ["007", "012"]
