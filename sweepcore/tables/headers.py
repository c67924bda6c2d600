"""Where a table begins and ends, among the titles and notes around it.

A row in doubt is taken for data. It is then refused with its number, and not lost.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

from sweepcore.base.errors import Place
from sweepcore.tables.cells import Row
from sweepcore.tables.numerals import MISSING, NUMBER

_DATE = re.compile(r"(19|20)\d\d(-\d\d-\d\d.*)?|\d\d?[./]\d\d?[./](19|20)\d\d")
_CREDIT = re.compile(
    r"(sources?|notes?)\b|(quelle|bron|källa|kilde|lähde|fuente|fonte|źródło|zdroj|nota|hinweis)\w*\s*:|©",
    re.IGNORECASE,
)


def _texts(row: Row) -> list[str]:
    return [text for cell in row[1] if (text := cell.strip())]


def filled(row: Row) -> int:
    """How many of a row's cells are not blank."""
    return len(_texts(row))


def _is_word(cell: str) -> bool:
    """Whether it could be a column's name. A mistyped number is not one, nor is a lone flag such as X."""
    return bool(re.match(r"[^\d<>~≈]*[^\W\d_]", cell)) and cell.casefold() not in (*MISSING, "x")


class _Head:
    """A file's first rows, and what they show of its table: the width, and which columns hold numbers."""

    def __init__(self, rows: list[Row]) -> None:
        self.rows = rows
        body = [row for row in rows if any(map(NUMBER.fullmatch, _texts(row)))] or rows[len(rows) // 2 :]
        self.width = max(Counter(map(filled, body)).items(), key=lambda item: item[::-1])[0]
        votes = Counter(i for _, row in body for i, cell in enumerate(row) if NUMBER.fullmatch(cell.strip()))
        self.numeric = [i for i, count in votes.items() if 2 * count >= len(body)]

    def in_numeric_columns(self, position: int) -> list[str]:
        """A row's cells in the columns that hold numbers."""
        cells = self.rows[position][1]
        return [cells[i].strip() if i < len(cells) else "" for i in self.numeric]

    def is_wide(self, position: int) -> bool:
        """Whether a row spans the table. A header may leave the columns of row numbers and of labels unnamed."""
        row = self.rows[position]
        unnamed = 2 if len(row[1]) >= self.width > 3 else 1
        return filled(row) >= self.width - unnamed and len(row[1]) >= min(self.width, 2)

    def stands_apart(self, upper: int, lower: int) -> bool:
        """Whether the upper row is a lone cell, or other lines lie between the two."""
        row = self.rows[upper]
        return filled(row) < min(self.width, 2) or self.rows[lower][0] > row[0] + 1 or lower > upper + 1

    def has_empty_corner(self, position: int) -> bool:
        """Whether only its first cell is empty, as in the header of a square table."""
        row = self.rows[position]
        return not row[1][0].strip() and filled(row) == self.width - 1

    def is_edge(self, position: int) -> bool:
        """Whether its labels come again below. Then it is a row of data with a word for its number."""
        labels = set(_texts(self.rows[position])) - set(self.in_numeric_columns(position))
        below = {text for row in self.rows[position + 1 :] for text in _texts(row)}
        return len(labels) > 1 and labels <= below and not self.has_empty_corner(position)

    def reads_as_names(self, position: int, *, apart: bool) -> bool:
        """Whether a row could name the columns. Dates and codes can, if it stands `apart` from the row above."""
        if not self.numeric or position + 1 == len(self.rows) or self.is_edge(position):
            return False
        if apart and self.has_empty_corner(position):
            return True
        return all(_is_word(c) or (apart and _DATE.fullmatch(c)) for c in self.in_numeric_columns(position))

    def holds_data(self, position: int) -> bool:
        """Whether it has numbers, other than years and dates, in every column of numbers."""
        cells = self.in_numeric_columns(position)
        return bool(cells) and all(map(NUMBER.fullmatch, cells)) and not all(map(_DATE.fullmatch, cells))


def find_header(rows: list[Row], place: Place, notes: list[str]) -> tuple[int, int]:
    """The positions, among a file's first rows, of the header and of the first row of data.

    The header is the first row as wide as the table, unless that is a title above a row that reads as one.
    """
    head = _Head(rows)
    header, *others = filter(head.is_wide, range(len(rows)))
    unit_rows = 0
    for below in others:
        apart = head.stands_apart(header, below)
        if not head.reads_as_names(below, apart=apart):
            break
        if not apart and filled(rows[below]) < filled(rows[header]):
            notes.append(f"{place.file}: took row {rows[below][0]} for the columns' units.")
            unit_rows = 1
            break
        if filled(rows[header]) >= head.width:
            notes.append(f"{place.file}: took row {rows[header][0]} for a title, and not for the header.")
        header = below
    if head.holds_data(header):
        raise place.error(
            f"row {rows[header][0]} holds data where a header should be. Add a row of column names."
        )
    return header, header + 1 + unit_rows


def without_footnotes(rows: Iterable[Row], width: int, place: Place, notes: list[str]) -> Iterator[Row]:
    """The rows without the footnotes at their end: text that gives a source, or is prose set off by a gap."""
    held: list[Row] = []
    last = 0
    for row in rows:
        set_off = bool(held) or row[0] > last + 1
        suspect = set_off or not row[1][0] or _CREDIT.match(row[1][0])
        if suspect and _is_note(row, width, bool(held), set_off):
            held.append(row)
            continue
        yield from held
        yield row
        held, last = [], row[0]
    if held:
        notes.append(f"{place.file}: took the text from row {held[0][0]} on for footnotes.")


def _is_note(row: Row, width: int, follows_note: bool, set_off: bool) -> bool:
    first, *others = _texts(row)
    if _CREDIT.match(first):
        return ":" in first or not any(map(NUMBER.fullmatch, others))
    if not set_off or (width == 1 and NUMBER.fullmatch(first)):
        return False
    if others:
        return first.endswith(":") or (follows_note and not any(map(NUMBER.fullmatch, others)))
    return follows_note or bool(re.search(r"[\s:]", first))
