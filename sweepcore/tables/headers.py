"""Where a table begins and ends, among the titles and notes around it.

A row in doubt is taken for data. It is then refused with its number, and not lost.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from sweepcore.base.errors import Place, brief
from sweepcore.base.labels import counting, normalised_label
from sweepcore.tables.cells import Row
from sweepcore.tables.dates import is_date
from sweepcore.tables.numerals import NUMBER
from sweepcore.tables.wording import (
    CREDIT,
    DATE,
    is_absent,
    is_heading,
    is_spoilt,
    is_title,
    is_usual_name,
    is_word,
    names_labels,
)
from sweepcore.tables.workbook import UNCOMPUTED, formula_fault


class Header(NamedTuple):
    """The positions of the header and of the first row of data. With `doubt`, that row may be the true header."""

    position: int
    first: int
    doubt: bool = False


class Expected(NamedTuple):
    """What helps to find the header: the `names` of columns that the sweep looks for, and all the rows' `labels`.

    With `header_optional`, a file may begin with its data.
    """

    names: Collection[str]
    labels: Collection[str]
    header_optional: bool = False


def _texts(row: Row) -> list[str]:
    return [text for cell in row[1] if (text := cell.strip())]


def filled(row: Row) -> int:
    """How many of a row's cells are not blank."""
    return len(_texts(row))


class _Head:
    """A file's first rows, and what they show of its table: the width, and which columns hold numbers.

    `prose` has the numbers of the rows in which a space follows the separator.
    """

    def __init__(self, rows: list[Row], prose: Collection[int], expected: Expected) -> None:
        self.rows, self.prose, self.labels = rows, prose, expected.labels
        self.asked = {name.casefold() for name in expected.names}
        body = [row for row in rows if any(map(NUMBER.fullmatch, _texts(row)))] or rows[len(rows) // 2 :]
        self.width = max(Counter(map(filled, body)).items(), key=lambda item: item[::-1])[0]
        votes = Counter(i for _, row in body for i, cell in enumerate(row) if NUMBER.fullmatch(cell.strip()))
        self.numeric = sorted(i for i, count in votes.items() if 2 * count >= len(body))

    def in_numeric_columns(self, position: int) -> list[str]:
        """A row's cells in the columns that hold numbers."""
        cells = self.rows[position][1]
        return [cells[i].strip() if i < len(cells) else "" for i in self.numeric]

    def is_wide(self, position: int) -> bool:
        """Whether a row spans the table. A header may leave the columns of row numbers and of labels unnamed."""
        row = self.rows[position]
        unnamed = 2 if len(row[1]) >= self.width > 3 else 1
        return (
            filled(row) >= self.width - unnamed and len(row[1]) >= min(self.width, 2)
        ) or self.only_counts(position)

    def only_counts(self, position: int) -> bool:
        """Whether it is the first row, with blanks and then 0, 1 … or 1, 2 …, as pandas heads columns that lack names."""
        if position:
            return False
        cells, texts = [cell.strip() for cell in self.rows[0][1]], _texts(self.rows[0])
        counts = texts in (counting(len(texts)), counting(max(len(texts), 2), 1))
        return counts and len(texts) < len(cells) == self.width and cells[-len(texts) :] == texts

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
        others = (row for row in self.rows[position + 1 :] if row[1] != self.rows[position][1])
        below = {text for row in others for text in _texts(row)}
        return len(labels) > 1 and labels <= below and not self.has_empty_corner(position)

    def reads_as_names(self, position: int, *, apart: bool) -> bool:
        """Whether a row could name the columns. Dates and codes can, if it stands `apart` from the row above."""
        if not self.numeric or position + 1 == len(self.rows) or self.is_edge(position):
            return False
        if apart and self.names_rows(position):
            return True
        return all(is_word(c) or (apart and DATE.fullmatch(c)) for c in self.in_numeric_columns(position))

    def names_rows(self, position: int) -> bool:
        """Whether it heads a square table: its corner is empty, or its cells are the labels of the rows below."""
        if self.has_empty_corner(position):
            return True
        names = set(_texts(self.rows[position])[1:])
        labels = {texts[0] for row in self.rows[position + 1 :] if (texts := _texts(row))}
        return len(names) > 1 and (names <= labels or (len(labels) > 8 and labels <= names))

    def headings(self, position: int) -> int:
        """How many of its cells are names that the sweep looks for, or that columns often have."""
        return sum(text.casefold() in self.asked or is_heading(text) for text in _texts(self.rows[position]))

    def gives_units(self, header: int, position: int) -> bool:
        """Whether it has words for the columns of numbers alone, or nothing that is not in brackets."""
        row = self.rows[position]
        bare = {text for text in _texts(row) if not re.fullmatch(r"[(\[].*[)\]]|[Uu]nits?:?", text)}
        short = filled(row) < filled(self.rows[header])
        return not bare or (short and bare <= set(self.in_numeric_columns(position)))

    def is_title_above(self, upper: int, lower: int) -> bool:
        """Whether the upper row is a title. If it is the header, the lower has words for numbers.

        Both can look alike, so something must speak for a title.
        """
        above, below = self.in_numeric_columns(upper), self.in_numeric_columns(lower)
        (line, _), texts = self.rows[upper], _texts(self.rows[upper])
        asked = [len(self.asked.intersection(map(str.casefold, cells))) for cells in (above, below)]
        if any(asked):
            return asked[1] >= asked[0]
        if self.labels:
            # If this is wrong, the row's label is refused as missing.
            return not any(normalised_label(text) in self.labels for text in _texts(self.rows[lower]))
        if self.names_rows(upper) and not self.names_rows(lower):
            return not any(above) or self.headings(lower) > self.headings(upper) + 1
        if len(texts) < max(self.width - 1, 2) or not any(above) or is_title(texts[0]):
            return True
        if len(set(filter(is_word, below))) > 1 or (self.names_rows(lower) and not all(map(is_word, above))):
            return True
        names = _texts(self.rows[lower])
        if sum(map(is_usual_name, names)) > 1 or (
            names_labels(names[0]) and not any(map(is_heading, texts[:1]))
        ):
            return True
        if any(map(is_heading, below)) and self.headings(lower) > self.headings(upper):
            return True
        words = max(len(text.split()) for text in texts)
        if line in self.prose and self.rows[lower][0] not in self.prose:
            return words > 1 or not all(map(is_word, above))
        return words > 2 and self.stands_apart(upper, lower) and not all(map(is_heading, above))

    def holds_data(self, position: int) -> bool:
        """Whether it has numbers, other than years and dates, in the columns of numbers. Some may be spoilt."""
        cells, row = self.in_numeric_columns(position), self.rows[position][1]
        if not cells or all(map(DATE.fullmatch, cells)) or self.only_counts(position):
            return False
        if all(map(NUMBER.fullmatch, cells)):
            return True
        if self.names_rows(position) or self.headings(position) or len(row) == self.width - 1 > 1:
            return False
        numbered = self.numeric[0] == 0 and NUMBER.fullmatch(cells[0]) and not DATE.fullmatch(cells[0])
        spoilt = all(NUMBER.fullmatch(cell) or is_spoilt(cell) for cell in cells)
        return bool(numbered) or spoilt or self.is_edge(position)

    def lone_name_above(self, position: int) -> bool:
        """Whether the row above is R's header for one column beside its row names."""
        if position == 0 or self.width != 2:
            return False
        cells = self.rows[position - 1][1]
        return len(cells) == 1 and cells[0].casefold() in (*self.asked, "x")


def first_without_header(rows: list[Row], expected: Expected) -> int | None:
    """The position of the table's first row among a file's first, if that is data and no header stands above it."""
    if not rows:
        return None
    head = _Head(rows, (), expected)
    first = next(filter(head.is_wide, range(len(rows))))
    texts, below = _texts(rows[first]), [_texts(row) for row in rows[first + 1 : first + 4]]
    if (
        head.only_counts(first)
        or head.lone_name_above(first)
        or (first and len(rows[first - 1][1]) == len(texts) - 1 > 1)
    ):
        return None
    if not head.numeric or not all(
        NUMBER.fullmatch(x) or is_absent(x) for x in head.in_numeric_columns(first)
    ):
        return None
    if any(map(is_date, texts)):
        return (
            first
            if all(any(map(is_date, row)) for row in below) and not all(map(is_date, texts[1:]))
            else None
        )
    # Labels such as 0, 5 and 10 look like data too, but a name stands before them, or nothing does.
    if head.has_empty_corner(first) or head.headings(first) or any(is_date(row[0]) for row in below):
        return None
    return first if NUMBER.fullmatch(texts[0]) or (len(texts) == 2 and not DATE.fullmatch(texts[1])) else None


def find_header(
    rows: list[Row], prose: Collection[int], expected: Expected, place: Place, notes: list[str]
) -> Header:
    """The header among a file's first rows. `prose` is as in `_Head`.

    It is the first row as wide as the table, unless that is a title above a row that reads as one.
    """
    head = _Head(rows, prose, expected)
    header, *others = filter(head.is_wide, range(len(rows)))
    if head.lone_name_above(header) and not head.reads_as_names(header, apart=False):
        return Header(header - 1, header)
    unit_rows, doubt = 0, False
    for below in others:
        apart = head.stands_apart(header, below)
        if not head.reads_as_names(below, apart=apart):
            break
        if not apart and head.gives_units(header, below):
            notes.append(f"{place.file}: took row {rows[below][0]} for the columns' units.")
            unit_rows = 1
            break
        if not head.is_title_above(header, below):
            doubt = True
            continue
        if filled(rows[header]) >= head.width:
            notes.append(f"{place.file}: took row {rows[header][0]} for a title, and not for the header.")
        header, doubt = below, False
    number, texts = rows[header][0], _texts(rows[header])
    for text in texts:
        if text.startswith(UNCOMPUTED):
            raise place.error(f"row {number}: {formula_fault(text)}")
    if head.holds_data(header):
        raise place.error(
            f"row {number} holds data where a header should be: {brief(', '.join(texts))}. Add a row of column names."
        )
    return Header(header, header + 1 + unit_rows, doubt)


def without_footnotes(rows: Iterable[Row], width: int, place: Place, notes: list[str]) -> Iterator[Row]:
    """The rows without the footnotes at their end: text that gives a source, or is prose set off by a gap."""
    held: list[Row] = []
    last = 0
    for row in rows:
        set_off = bool(held) or row[0] > last + 1
        suspect = set_off or not row[1][0] or CREDIT.match(row[1][0])
        if suspect and _is_note(row, width, bool(held), set_off):
            held.append(row)
            continue
        yield from held
        yield row
        held, last = [], row[0]
    if held:
        notes.append(f"{place.file}: took the text from row {held[0][0]} on for footnotes.")


def may_be_a_note(cells: list[str]) -> bool:
    """Whether a last row could be a footnote, whatever stands above it."""
    return _is_note((0, cells), len(cells), follows_note=True, set_off=True)


def _is_note(row: Row, width: int, follows_note: bool, set_off: bool) -> bool:
    first, *others = _texts(row)
    if CREDIT.match(first):
        return ":" in first or not any(map(NUMBER.fullmatch, others))
    if not set_off or (width == 1 and NUMBER.fullmatch(first)):
        return False
    if others:
        return first.endswith(":") or (follows_note and not any(map(NUMBER.fullmatch, others)))
    return follows_note or bool(re.search(r"[\s:]", first))
