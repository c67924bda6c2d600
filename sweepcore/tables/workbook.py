"""The rows of an xlsx workbook, as text."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sweepcore.base.errors import InputError, Place, brief, listing, suggest
from sweepcore.base.files import check_size

# Stands, with the cell's address after it, for a formula that was saved without its value.
UNCOMPUTED = "#UNCOMPUTED!"
_OTHER_FORMATS = {
    "content.xml": "an OpenDocument file",
    "xl/workbook.bin": "a binary Excel workbook",
    "Index/Document.iwa": "a Numbers document",
}
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_FORMULA_CELL = re.compile(
    rb"<(?P<prefix>(?:\w+:)?)c(?P<keys>\s[^<>]*)?(?<!/)>\s*<(?P=prefix)f\b(?:[^<>]*/>|[^<>]*>[^<]*</(?P=prefix)f>)\s*"
    rb"(?P<saved><(?P=prefix)v\s*/>|<(?P=prefix)v>(?P<value>[^<]*)</(?P=prefix)v>)?\s*</(?P=prefix)c>"
)


def workbook_rows(
    content: bytes, path: Path, name: str | None, decimal: str
) -> Iterator[tuple[int, list[str]]]:
    """Each row of the sheet with this name, or of the only one with numbers. Numbers get this `decimal` mark."""
    import openpyxl

    place = Place(str(path))
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(_prepared(content, path), read_only=True, data_only=True)
            rows = _sheet(book, name, place).iter_rows()
        for number in itertools.count(1):
            with warnings.catch_warnings(action="ignore"):
                row = next(rows, None)
            if row is None:
                return
            yield number, [_text(cell, decimal) for cell in row]
    except (InputError, MemoryError):
        raise
    except (
        Exception
    ) as error:  # openpyxl has no exception of its own for a damaged part, and raises any kind.
        raise place.error(
            f"this is not a workbook that can be read ({brief(str(error), 100)}). Save it again as xlsx or CSV."
        ) from None


def formula_fault(cell: str) -> str:
    """What to say of a cell that begins with `UNCOMPUTED`."""
    return (
        f"cell {cell.removeprefix(UNCOMPUTED)} holds a formula that was saved without its value. "
        "Recalculate the workbook in a spreadsheet program and save it, or write the value itself."
    )


def _prepared(content: bytes, path: Path) -> io.BytesIO:
    """The workbook with strict OOXML's namespaces as the usual ones, and with uncomputed formulas as errors.

    openpyxl would find no sheets in the former, and would read the latter as empty cells.
    """
    place, archive = Place(str(path)), zipfile.ZipFile(io.BytesIO(content))
    check_size(sum(part.file_size for part in archive.infolist()), path, place)
    names = archive.namelist()
    for part in _OTHER_FORMATS.keys() & names:
        raise place.error(f"this is {_OTHER_FORMATS[part]}. Save it as xlsx or CSV.")
    if "[Content_Types].xml" not in names:
        raise place.error("this is a zip archive, not a workbook. Unpack it, and name the table's own file.")
    settings = archive.read("xl/workbook.xml") if "xl/workbook.xml" in names else b""
    # XlsxWriter saves 0 for every formula, and asks for them to be computed on opening.
    stale = bool(re.search(rb"""fullCalcOnLoad=["'](1|true)""", settings))
    prepared = io.BytesIO()
    with zipfile.ZipFile(prepared, "w") as copy:
        for name in dict.fromkeys(names):
            data = _STRICT.sub(rb"http://schemas.openxmlformats.org/\1/2006/", archive.read(name))
            if re.search(rb"[<:]f[\s/>]", data) and name.endswith(".xml"):
                data = _FORMULA_CELL.sub(lambda cell: _marked(cell, stale), data)
            copy.writestr(name, data)
    return prepared


def _marked(cell: re.Match[bytes], stale: bool) -> bytes:
    prefix, keys, value = cell["prefix"], cell["keys"] or b"", cell["value"]
    empty_text = cell["saved"] and re.search(rb"""\bt=["']str""", keys)
    if (value or empty_text) and not (stale and value == b"0"):
        return cell[0]
    keys = re.sub(rb"""\st=["']\w+["']""", b"", keys)
    return b'<%bc%b t="e"><%bv>%b</%bv></%bc>' % (prefix, keys, prefix, UNCOMPUTED.encode(), prefix, prefix)


def _sheet(book: Any, name: str | None, place: Place) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if not sheets:
        raise place.error("this workbook has no sheet of cells. Save the table as xlsx or CSV.")
    for sheet in sheets.values():
        # Some programs record a wrong size, which would cut the table short.
        sheet.reset_dimensions()
    if name is None:
        filled = [title for title, sheet in sheets.items() if _holds_numbers(sheet)] or list(sheets)[:1]
        if len(filled) != 1:
            raise place.error(f'several sheets hold tables: {listing(filled)}. Choose one with sheet = "…".')
        name = filled[0]
    if name not in sheets:
        raise place.error(f"there is no sheet {name!r}. {suggest(name, sheets)}")
    return sheets[name]


def _holds_numbers(sheet: Any) -> bool:
    cells = itertools.chain.from_iterable(itertools.islice(sheet.iter_rows(values_only=True), 100))
    return any(cell == UNCOMPUTED or re.fullmatch(r"[-+\d.,eE ]+", str(cell)) for cell in cells)


def _text(cell: Any, decimal: str) -> str:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool) and value % 1 == 0:
        # A code may be stored as a number, its leading zeros being only a format.
        return str(int(value)).zfill(len(cell.number_format) if set(cell.number_format) == {"0"} else 0)
    if isinstance(value, float):
        return str(value).replace(".", decimal)
    if value == UNCOMPUTED:
        return f"{UNCOMPUTED}{cell.coordinate}"
    return "" if value is None else str(value)
