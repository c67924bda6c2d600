"""The rows of a delimited text file or a workbook, as text."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sweepcore.base.errors import Place, listing, suggest
from sweepcore.base.files import check_size, decode

Row = tuple[int, list[str]]
WORKBOOK = "xlsx"


def read_rows(content: bytes, path: Path, sheet: str | None, decimal: str) -> tuple[str, Iterator[Row]]:
    """The separator, and each row with its number as an editor shows it. A workbook's numbers get this `decimal`."""
    place = Place(str(path))
    if content.startswith(b"PK\x03\x04"):
        return WORKBOOK, _workbook(content, path, sheet, decimal)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise place.error("this is an old or encrypted Excel workbook. Save it as xlsx or CSV.")
    text = decode(content, place)
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text):
        return declared[1], _delimited(text[declared.end() - 1 :], declared[1], place)
    separator = _separator(text[:1_000_000].split("\n", 200)[:200])
    return separator, _delimited(text, separator, place)


def _separator(lines: list[str]) -> str:
    """The one that splits most lines alike. Commas lose a tie, as they may be decimal marks."""

    def agreement(separator: str) -> int:
        try:
            widths = [len(row) for row in csv.reader(lines, delimiter=separator, skipinitialspace=True)]
        except csv.Error:
            return 0
        return max(Counter(width for width in widths if width > 1).values(), default=0)

    filled = sum(bool(line.strip()) for line in lines)
    scores = {separator: agreement(separator) for separator in "\t;|,"}
    if scores[";"] > filled / 2:
        return ";"
    best = max(scores, key=scores.__getitem__)
    return " " if 2 * scores[best] < filled and agreement(" ") > 0.8 * filled else best


def _delimited(text: str, separator: str, place: Place) -> Iterator[Row]:
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="\n")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, row
    except csv.Error as error:
        raise place.error(f"row {reader.line_num}: {error}. Look for a quote that is not closed.") from None


def _workbook(content: bytes, path: Path, name: str | None, decimal: str) -> Iterator[Row]:
    import openpyxl

    place = Place(str(path))
    try:
        check_size(
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()), path, place
        )
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise place.error(f"this is not a workbook that can be read ({error}). Save it as CSV.") from None
    sheets = {sheet.title: sheet for sheet in book.worksheets}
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
    for number, row in enumerate(sheets[name].iter_rows(), 1):
        yield number, [_text(cell, decimal) for cell in row]


def _holds_numbers(sheet: Any) -> bool:
    cells = itertools.chain.from_iterable(itertools.islice(sheet.iter_rows(values_only=True), 100))
    return any(re.fullmatch(r"[-+\d.,eE ]+", str(cell)) for cell in cells)


def _text(cell: Any, decimal: str) -> str:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool) and value == int(value):
        # A code may be stored as a number, its leading zeros being only a format.
        return str(int(value)).zfill(len(cell.number_format) if set(cell.number_format) == {"0"} else 0)
    if isinstance(value, float):
        return str(value).replace(".", decimal)
    return "" if value is None else str(value)
