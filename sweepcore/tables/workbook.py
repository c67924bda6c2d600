"""Reads the cells of a workbook as text: xlsx, xls or ods."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from sweepcore.base.errors import InputError, Place, brief, listing, suggest
from sweepcore.base.files import check_size
from sweepcore.tables.recognise import Row

# Stands in place of a separator.
WORKBOOK = "workbook"
# Stands, with the cell's address after it, for a formula that was saved without its value.
UNCOMPUTED = "#UNCOMPUTED!"
# How a zip archive begins, as xlsx and ods are, and how an xls file does.
_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_OTHER_FORMATS = {"xl/workbook.bin": "a binary Excel workbook", "Index/Document.iwa": "a Numbers document"}
_XLSX_CELL = re.compile(
    rb"<(?P<prefix>(?:\w+:)?)c(?P<attributes>\s[^<>]*)?(?<!/)>\s*"
    rb"(?P<formula><(?P=prefix)f\b(?:[^<>]*/>|[^<>]*>[^<]*</(?P=prefix)f>))?\s*"
    rb"(?P<saved><(?P=prefix)v\s*/>|<(?P=prefix)v>(?P<value>[^<]*)</(?P=prefix)v>)?\s*</(?P=prefix)c>"
)
_ODS_CELL = re.compile(
    rb"<table:table-cell(?P<attributes>[^<>]*?)(?:/>|>\s*(?:<text:p>(?P<shown>[^<]*)</text:p>\s*)?</table:table-cell>)"
)


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _COMPOUND_FILE))


class Worksheet:
    """The sheet with this `name`, or else the only one with numbers. Numbers are spelt with the `decimal` mark."""

    separator = WORKBOOK
    lines = ()

    def __init__(self, content: bytes, name: str | None, decimal: str | None, place: Place) -> None:
        from python_calamine import CalamineWorkbook

        try:
            file = _prepared(content, place) if content.startswith(_ZIP) else io.BytesIO(content)
            values = _chosen_sheet(CalamineWorkbook.from_filelike(file), name, place)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # A damaged archive raises errors of many kinds.
            raise place.error(
                f"this is not a workbook that can be read ({brief(str(error), 100)}). Save it again as xlsx or CSV."
            ) from None
        self._cells = [[_text(value, decimal or ".") for value in row] for row in values]

    def rows(self) -> Iterator[Row]:
        """The rows one by one, each up to its last filled cell."""
        for number, cells in enumerate(self._cells, 1):
            yield Row(number, cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)])

    def frame(self, after: int, width: int, sample: list[Row]) -> Any:
        """The rows below row number `after`, as a DataFrame of `width` columns of text, indexed by row number."""
        import pandas as pd

        return pd.DataFrame(self._cells, range(1, len(self._cells) + 1), dtype=object).iloc[after:, :width]


def formula_fault(cell: str) -> str:
    """The message for a cell that begins with `UNCOMPUTED`."""
    address = cell.removeprefix(UNCOMPUTED)
    return (
        f"{f'cell {address}' if address else 'a cell'} holds a formula that was saved without its value. "
        "Recalculate the workbook in a spreadsheet program and save it, or write the value itself."
    )


def _prepared(content: bytes, place: Place) -> io.BytesIO:
    """A copy of the workbook in which the cells that calamine would misread are text.

    calamine reads an uncomputed formula as an empty cell, and the code 007 as 7 if its zeros are only a number format.
    """
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_size(sum(part.file_size for part in archive.infolist()), Path(place.file), place)
    if other := [kind for part, kind in _OTHER_FORMATS.items() if part in archive.namelist()]:
        raise place.error(f"this is {other[0]}. Save it as xlsx or CSV.")
    if {"[Content_Types].xml", "content.xml"}.isdisjoint(archive.namelist()):
        raise place.error("this is a zip archive, not a workbook. Unpack it, and name the table's own file.")
    parts = {name: archive.read(name) for name in archive.namelist()}
    prepared = io.BytesIO()
    with zipfile.ZipFile(prepared, "w") as copy:
        for name, part in (_prepared_ods(parts) if "content.xml" in parts else _prepared_xlsx(parts)).items():
            copy.writestr(name, part)
    prepared.seek(0)
    return prepared


def _prepared_ods(parts: dict[str, bytes]) -> dict[str, bytes]:
    def as_text(cell: re.Match[bytes]) -> bytes:
        attributes, text = cell["attributes"], cell["shown"] or b""
        if (
            b"table:formula=" in attributes
            and not re.search(rb"office:[\w-]*value=", attributes)
            and not text
        ):
            text = UNCOMPUTED.encode()
        # OpenOffice saves an error as the number 0.
        elif not re.fullmatch(rb"0\d+|#[^#]+|Err:\d+", text):
            return cell[0]
        repeats = b"".join(re.findall(rb""" table:number-columns-repeated=["']\d+["']""", attributes))
        return b'<table:table-cell%b office:value-type="string"><text:p>%b</text:p></table:table-cell>' % (
            repeats,
            text,
        )

    return parts | {"content.xml": _ODS_CELL.sub(as_text, parts["content.xml"])}


def _prepared_xlsx(parts: dict[str, bytes]) -> dict[str, bytes]:
    # XlsxWriter saves 0 for every formula, and asks for them to be computed on opening.
    is_stale = bool(re.search(rb"""fullCalcOnLoad=["'](1|true)""", parts.get("xl/workbook.xml", b"")))
    styles = ElementTree.fromstring(parts.get("xl/styles.xml", b"<none/>"))
    formats = {x.get("numFmtId"): x.get("formatCode", "") for x in styles.iterfind("{*}numFmts/*")}
    codes = [formats.get(x.get("numFmtId"), "") for x in styles.iterfind("{*}cellXfs/*")]
    digits = {b"%d" % style: len(code) for style, code in enumerate(codes) if set(code) == {"0"}}

    def as_text(cell: re.Match[bytes]) -> bytes:
        attributes = dict(re.findall(rb"""(\w+)=["'](\w*)""", cell["attributes"] or b""))
        kind, address, value = attributes.get(b"t", b"n"), attributes.get(b"r"), cell["value"] or b""
        is_saved = value or (cell["saved"] and kind == b"str")
        if cell["formula"] and (not is_saved or (is_stale and value == b"0")):
            value = UNCOMPUTED.encode() + (address or b"")
        elif kind == b"n" and attributes.get(b"s") in digits and re.fullmatch(rb"\d+(\.0)?", value):
            value = value.removesuffix(b".0").zfill(digits[attributes[b"s"]])
        else:
            return cell[0]
        return b'<c%b t="str"><v>%b</v></c>' % (b' r="%b"' % address if address else b"", value)

    return {
        name: _XLSX_CELL.sub(as_text, part) if b"sheetData" in part else part for name, part in parts.items()
    }


def _chosen_sheet(book: Any, name: str | None, place: Place) -> list[list[Any]]:
    from python_calamine import SheetTypeEnum

    def values(title: str, count: int | None = None) -> Any:
        sheet = book.get_sheet_by_name(title, load_merged_cells=False)
        return sheet.to_python(skip_empty_area=False, nrows=count, preserve_errors=True)

    def holds_numbers(title: str) -> bool:
        cells = (_text(value, ".") for row in values(title, 100) for value in row)
        return any(re.fullmatch(rf"[-+\d.,eE ]+|{UNCOMPUTED}.*", cell) for cell in cells)

    titles = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if not titles:
        raise place.error("this workbook has no sheet of cells. Save the table as xlsx or CSV.")
    if name is None:
        name, *others = filled = list(filter(holds_numbers, titles)) or titles[:1]
        if others:
            raise place.error(f'several sheets hold tables: {listing(filled)}. Choose one with sheet = "…".')
    if name not in titles:
        raise place.error(f"there is no sheet {name!r}. {suggest(name, titles)}")
    return list(values(name))


def _text(value: object, decimal: str) -> str:
    if isinstance(value, float):
        return str(int(value)) if value % 1 == 0 else str(value).replace(".", decimal)
    # An error such as #DIV/0! has its text as its value.
    value = getattr(value, "value", value)
    # A date is spelt with its time, even at midnight, where calamine leaves that out.
    return f"{value} 00:00:00" if type(value) is datetime.date else str(value).strip()
