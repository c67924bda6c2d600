"""Why rows are wider than their header: they begin with R's row names, or a separator has split a number."""

import itertools
import re

from sweepcore.base.errors import Place
from sweepcore.base.labels import counting
from sweepcore.tables.cells import FileRows, Row
from sweepcore.tables.headers import filled
from sweepcore.tables.numerals import NUMBER
from sweepcore.tables.wording import is_usual_name

_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[, ]\d{3}([.,]\d*)?")
_DECIMAL = re.compile(r"[-+]?\d+,\d+")
_QUOTE_IT = "put quotes around it and the others like it."


def has_row_names(header: list[str], rows: list[Row], file: FileRows, place: Place, notes: list[str]) -> bool:
    """Whether each row begins with a name that has no cell in the header, as R writes them."""
    width = len(header) + 1
    if not all(width in (len(row[1]), filled(row)) for row in rows):
        _note_longer_rows(header, rows, file.separator, place, notes)
        return False
    lines = _lines(rows, file)
    # R quotes its row numbers, and no other numbers.
    if lines and all(re.match(r'"\d+".', line) and not re.search(r'."[-\d.]+"', line) for line in lines):
        return _are_distinct(rows) or all(filled(row) == width for row in rows)
    if not all(filled(row) == width for row in rows):
        # R can write a missing value as nothing, and other programs end each row with a separator.
        ends = [cells[-1].strip() for _, cells in rows if cells[0].strip()]
        if len(ends) < len(rows) or 2 * sum(map(bool, ends)) < len(rows) or not _are_distinct(rows):
            if _are_numbered(rows) and not any(ends) and header[0] and not is_usual_name(header[0]):
                notes.append(
                    f"{place.file}: each row ends with an empty cell that the header lacks, so 1, 2, 3 … was read "
                    f"as column {header[0]!r}. If those are row names, add a name for them to the header."
                )
            return False
    _check_not_split(header, [row for row in rows if row[1][-1].strip()] or rows, file, place, notes)
    return True


def _lines(rows: list[Row], file: FileRows) -> list[str]:
    """The rows as they were written, quotes and all."""
    return [file.lines[number - 1] for number, _ in rows if number <= len(file.lines)]


def _are_distinct(rows: list[Row]) -> bool:
    """Whether the first cells could be row names: all different, and none a fraction."""
    names = {cells[0] for _, cells in rows}
    return len(names) == len(rows) and not any(re.fullmatch(r"-?\d*[.,]\d+", name) for name in names)


def _are_numbered(rows: list[Row]) -> bool:
    return len(rows) > 2 and [cells[0] for _, cells in rows] == counting(len(rows), 1)


def _splits(cells: list[str], separator: str, pattern: re.Pattern[str] = _THOUSANDS) -> list[str]:
    """The pairs of neighbouring cells that may be one number."""
    return [pair for pair in map(separator.join, itertools.pairwise(cells)) if pattern.fullmatch(pair)]


def _check_not_split(
    header: list[str], rows: list[Row], file: FileRows, place: Place, notes: list[str]
) -> None:
    """Refuses rows whose spare cell is more likely half of a number than a row name, and notes any doubt."""
    splits = [_splits(cells, file.separator) for _, cells in rows]
    if not (thousands := all(splits)):
        splits = [_splits(cells, file.separator, _DECIMAL) for _, cells in rows]
    names = {cells[0] for _, cells in rows}
    square = names <= set(header) or set(header) <= names
    if square or not all(splits):
        return
    like_r = _are_numbered(rows) or all(line.startswith('"') for line in _lines(rows, file))
    signs_of_a_split = (
        any(re.search(r"[, ]0\d", pair) for pairs in splits for pair in pairs),
        len(header) == 1,
        not _are_distinct(rows),
        not like_r and thousands and file.separator == ",",
        not like_r and is_usual_name(header[0]) and not any(map(NUMBER.fullmatch, names)),
    )
    found = f"row {rows[0][0]} has {len(header) + 1} cells, and the header has {len(header)}."
    if any(signs_of_a_split):
        raise place.error(
            f"{found} If {splits[0][0]} is one number, {_QUOTE_IT} "
            "If the rows begin with their names, add a name for that column to the header."
        )
    if thousands or not like_r:
        notes.append(
            f"{place.file}: {found} Took each row's first cell for its name, and {splits[0][0]} for two numbers."
        )


def _note_longer_rows(
    header: list[str], rows: list[Row], separator: str, place: Place, notes: list[str]
) -> None:
    """Where rows leave out their last cells, half of a number can take the place of one."""
    least = min(len(cells) for _, cells in rows)
    longer = [(number, _splits(cells, separator)) for number, cells in rows if len(cells) > least]
    if least < len(header) and longer and all(pairs for _, pairs in longer):
        number, pairs = longer[0]
        notes.append(
            f"{place.file}: the rows differ in length, and {pairs[0]} in row {number} was read as two numbers. "
            f"If it is one, {_QUOTE_IT}"
        )
