"""Where a file's data begin and end, among the titles and notes around them.

A row in doubt is taken for data. It is then refused with its number, and not lost.
"""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from sweepcore.base.errors import Place, brief
from sweepcore.base.labels import counting, normalised_label
from sweepcore.tables import recognise
from sweepcore.tables.dates import is_date
from sweepcore.tables.numerals import NUMBER
from sweepcore.tables.recognise import DATE, Row, is_heading, is_word
from sweepcore.tables.workbook import UNCOMPUTED, formula_fault


class Header(NamedTuple):
    """The `row` of column titles. The data lie below row number `end`, so a row of units is passed over.

    If it is `in_doubt`, the first row of data may be the true header. If it `is_made_up`, the file has none.
    """

    row: Row
    end: int
    in_doubt: bool = False
    is_made_up: bool = False


class Expected(NamedTuple):
    """What helps to find the header: the `names` of columns that the sweep looks for, and all the rows' `labels`.

    With `header_optional`, a file may begin with its data.
    """

    names: Collection[str]
    labels: Collection[str]
    header_optional: bool = False


class _Head:
    """A file's first rows, and what they show of its data: the `width`, and which columns are `numeric`.

    Methods take a row by its position in `rows`. `prose` has the row numbers in which a space follows the separator.
    """

    def __init__(self, rows: list[Row], prose: Collection[int], expected: Expected) -> None:
        self.rows, self.prose = rows, prose
        self.labels = {label.casefold() for label in expected.labels}
        self.asked = {name.casefold() for name in expected.names}
        body = [row for row in rows if any(map(NUMBER.fullmatch, row.cells))] or rows[len(rows) // 2 :]
        widths = Counter(len(row.texts) for row in body)
        self.width = max(widths, key=lambda width: (widths[width], width))
        votes = Counter(i for row in body for i, cell in enumerate(row.cells) if NUMBER.fullmatch(cell))
        self.numeric = sorted(i for i, count in votes.items() if 2 * count >= len(body))
        self.wide = list(filter(self._is_wide, range(len(rows))))

    def in_numeric_columns(self, position: int) -> list[str]:
        """A row's cells in the columns that hold numbers."""
        cells = self.rows[position].cells
        return [cells[i] if i < len(cells) else "" for i in self.numeric]

    def _is_wide(self, position: int) -> bool:
        """Whether a row spans the data. A header may leave the columns of row numbers and of labels unnamed."""
        row = self.rows[position]
        unnamed = 2 if len(row.cells) >= self.width > 3 else 1
        is_filled = len(row.texts) >= self.width - unnamed and len(row.cells) >= min(self.width, 2)
        return is_filled or self.only_counts(position)

    def only_counts(self, position: int) -> bool:
        """Whether a row is the first, with blanks and then 0, 1 … or 1, 2 …, as pandas heads unnamed columns."""
        cells, texts = self.rows[position].cells, self.rows[position].texts
        counts = position == 0 and texts in (counting(len(texts)), counting(max(len(texts), 2), 1))
        return counts and len(texts) < len(cells) == self.width and cells[-len(texts) :] == texts

    def stands_apart(self, upper: int, lower: int) -> bool:
        """Whether the upper row is a lone cell, or other lines lie between the two."""
        row = self.rows[upper]
        return len(row.texts) < min(self.width, 2) or self.rows[lower].number > row.number + 1

    def has_empty_corner(self, position: int) -> bool:
        """Whether only a row's first cell is empty, as in the header of a square matrix."""
        row = self.rows[position]
        return not row.cells[0] and len(row.texts) == self.width - 1

    def is_edge(self, position: int) -> bool:
        """Whether a row's labels come again below, which makes it data with a word for its number."""
        row = self.rows[position]
        labels = set(row.texts) - set(self.in_numeric_columns(position))
        below = {x for other in self.rows[position + 1 :] if other.cells != row.cells for x in other.cells}
        return len(labels) > 1 and labels <= below and not self.has_empty_corner(position)

    def reads_as_names(self, position: int, *, apart: bool) -> bool:
        """Whether a row could name the columns. Dates and codes can, if it stands `apart` from the row above."""
        if not self.numeric or position + 1 == len(self.rows) or self.is_edge(position):
            return False
        if apart and self.heads_square(position):
            return True
        return all(is_word(c) or (apart and DATE.fullmatch(c)) for c in self.in_numeric_columns(position))

    def heads_square(self, position: int) -> bool:
        """Whether a row heads a square matrix: its corner is empty, or its cells are the labels of the rows below."""
        if self.has_empty_corner(position):
            return True
        names = set(self.rows[position].texts[1:])
        labels = {row.texts[0] for row in self.rows[position + 1 :]}
        return len(names) > 1 and (names <= labels or (len(labels) > 8 and labels <= names))

    def headings(self, position: int) -> int:
        """How many of a row's cells are names that the sweep looks for, or that columns often have."""
        return sum(text.casefold() in self.asked or is_heading(text) for text in self.rows[position].texts)

    def gives_units(self, header: int, position: int) -> bool:
        """Whether a row has words for the columns of numbers alone, or nothing that is not in brackets."""
        texts = self.rows[position].texts
        bare = {text for text in texts if not re.fullmatch(r"[(\[].*[)\]]|[Uu]nits?:?", text)}
        is_short = len(texts) < len(self.rows[header].texts)
        return not bare or (is_short and bare <= set(self.in_numeric_columns(position)))

    def has_units_below(self, header: int) -> bool:
        """Whether the next row is a few words above rows that begin with numbers. Spaces do not keep units in place."""
        below = self.rows[header + 1 : header + 2]
        is_short = bool(below) and len(below[0].texts) < self.width
        return is_short and 0 in self.numeric and not any(map(NUMBER.fullmatch, below[0].texts))

    def is_title_above(self, upper: int, lower: int) -> bool:
        """Whether the upper row is a title, and not a header above data with words for numbers.

        Both can look alike, so something must speak for a title.
        """
        above, below = self.in_numeric_columns(upper), self.in_numeric_columns(lower)
        texts, names = self.rows[upper].texts, self.rows[lower].texts
        asked_above, asked_below = (len(self.asked & set(map(str.casefold, x))) for x in (above, below))
        if asked_above or asked_below:
            return asked_below >= asked_above
        if self.labels:
            # If this is wrong, the row's label is refused as missing.
            return not any(normalised_label(name).casefold() in self.labels for name in names)
        if self.heads_square(upper) and not self.heads_square(lower):
            return not any(above) or self.headings(lower) > self.headings(upper) + 1
        if (
            len(texts) < max(self.width - 1, 2)
            or not any(above)
            or recognise.is_title(texts[0])
            or len(set(filter(is_word, below))) > 1
            or (self.heads_square(lower) and not all(map(is_word, above)))
            or sum(map(recognise.is_usual_name, names)) > 1
            or (recognise.names_labels(names[0]) and not is_heading(texts[0]))
            or (any(map(is_heading, below)) and self.headings(lower) > self.headings(upper))
        ):
            return True
        words = max(len(text.split()) for text in texts)
        if self.rows[upper].number in self.prose and self.rows[lower].number not in self.prose:
            return words > 1 or not all(map(is_word, above))
        return words > 2 and self.stands_apart(upper, lower) and not all(map(is_heading, above))

    def holds_data(self, position: int) -> bool:
        """Whether a row has numbers, other than years and dates, in the columns of numbers. Some may be spoilt."""
        cells = self.in_numeric_columns(position)
        if not cells or all(map(DATE.fullmatch, cells)) or self.only_counts(position):
            return False
        if all(map(NUMBER.fullmatch, cells)):
            return True
        is_one_short = len(self.rows[position].cells) == self.width - 1 > 1
        if self.heads_square(position) or self.headings(position) or is_one_short:
            return False
        is_numbered = self.numeric[0] == 0 and NUMBER.fullmatch(cells[0]) and not DATE.fullmatch(cells[0])
        is_spoilt = all(NUMBER.fullmatch(cell) or recognise.is_spoilt(cell) for cell in cells)
        return bool(is_numbered) or is_spoilt or self.is_edge(position)

    def has_lone_name_above(self, position: int) -> bool:
        """Whether the row above is R's header for one column beside its row names."""
        if position == 0 or self.width != 2:
            return False
        cells = self.rows[position - 1].cells
        return len(cells) == 1 and cells[0].casefold() in (*self.asked, "x")

    def lacks_header(self) -> bool:
        """Whether the first wide row is data, with no header above it."""
        first = self.wide[0]
        texts, below = self.rows[first].texts, [row.texts for row in self.rows[first + 1 : first + 4]]
        has_short_header = first and len(self.rows[first - 1].cells) == len(texts) - 1 > 1
        if self.only_counts(first) or self.has_lone_name_above(first) or has_short_header:
            return False
        cells = self.in_numeric_columns(first)
        if not cells or not all(NUMBER.fullmatch(cell) or recognise.is_absent(cell) for cell in cells):
            return False
        if self.asked.intersection(counting(len(self.rows[first].cells), 1)).difference(texts):
            # The sweep names a column by its number.
            return True
        if any(map(is_date, texts)):
            return all(any(map(is_date, row)) for row in below) and not all(map(is_date, texts[1:]))
        # Labels such as 0, 5 and 10 look like data too, but a name stands before them, or nothing does.
        if self.has_empty_corner(first) or self.headings(first) or any(is_date(row[0]) for row in below):
            return False
        return bool(NUMBER.fullmatch(texts[0])) or (len(texts) == 2 and not DATE.fullmatch(texts[1]))


def find_header(
    rows: list[Row], lines: Sequence[str], separator: str, expected: Expected, place: Place, notes: list[str]
) -> Header:
    """The header among a file's first `rows`, which were split from its first `lines`.

    It is the first row as wide as the data, unless that is a title above a row that reads as a header.
    """
    if not rows:
        return Header(Row(0, []), 0)
    rows = _commented_header(rows[0], lines, separator) + rows
    head = _Head(rows, {number for number, line in enumerate(lines, 1) if f"{separator} " in line}, expected)
    header, *others = head.wide
    if expected.header_optional and head.lacks_header():
        number, cells = rows[header]
        if len(cells) > 1 and cells == counting(len(cells)):
            notes.append(
                f"{place.file}: took row {number} for data. If it is a header, give the columns names."
            )
        titles = counting(max(len(row.cells) for row in rows[header:]), 1)
        return Header(Row(0, titles), rows[header - 1].number if header else 0, is_made_up=True)
    if len(rows) == 1:
        return Header(rows[0], rows[0].number)
    if head.has_lone_name_above(header) and not head.reads_as_names(header, apart=False):
        return Header(rows[header - 1], rows[header - 1].number)
    last, in_doubt = header, False
    for below in others:
        apart = head.stands_apart(header, below)
        if not head.reads_as_names(below, apart=apart):
            break
        if not apart and head.gives_units(header, below):
            notes.append(f"{place.file}: took row {rows[below].number} for the columns' units.")
            last = below
            break
        in_doubt = not head.is_title_above(header, below)
        if in_doubt:
            continue
        if len(rows[header].texts) >= head.width:
            notes.append(f"{place.file}: took row {rows[header].number} for a title, and not for the header.")
        header = last = below
    if last == header and separator == " " and head.has_units_below(header):
        last = header + 1
        notes.append(f"{place.file}: took row {rows[last].number} for the columns' units.")
    row = rows[header]
    if formulas := [text for text in row.texts if text.startswith(UNCOMPUTED)]:
        raise place.error(f"row {row.number}: {formula_fault(formulas[0])}")
    if head.holds_data(header):
        raise place.error(
            f"row {row.number} holds data where a header should be: {brief(', '.join(row.texts))}. "
            "Add a row of column names."
        )
    return Header(row, rows[last].number, in_doubt)


def _commented_header(first: Row, lines: Sequence[str], separator: str) -> list[Row]:
    """The header that NumPy's savetxt writes as a comment, directly above a `first` row of nothing but numbers."""
    if not 1 < first.number <= len(lines) or not all(map(NUMBER.fullmatch, first.cells)):
        return []
    line = lines[first.number - 2]
    cells = next(csv.reader([line.lstrip("# ")], delimiter=separator, skipinitialspace=True), [])
    names = [cell.strip() for cell in cells]
    fits = len(names) == len(first.cells) and all(map(str.isidentifier, names))
    return [Row(first.number - 1, names)] if fits and line.startswith("#") else []


def first_footnote(rows_upwards: Iterable[Row], width: int, *, begin_with_numbers: bool) -> int | None:
    """The row number at which footnotes begin, if any end the file: text that gives a source, or prose below a gap.

    Below rows of data that `begin_with_numbers`, a short row of words needs no gap.
    """
    first = None
    for row, above in itertools.pairwise(itertools.chain(rows_upwards, [Row(0, [])])):
        if not _is_footnote(row, width, follows_note=True, follows_gap=True):
            break
        is_remark = begin_with_numbers and len(row.texts) < width and all(map(is_word, row.texts))
        if is_remark or _is_footnote(
            row, width, follows_note=False, follows_gap=row.number > above.number + 1
        ):
            first = row.number
    return first


def _is_footnote(row: Row, width: int, *, follows_note: bool, follows_gap: bool) -> bool:
    first, *others = row.texts
    if recognise.CREDIT.match(first):
        return ":" in first or not any(map(NUMBER.fullmatch, others))
    if not follows_gap or (width == 1 and NUMBER.fullmatch(first)):
        return False
    if others:
        return first.endswith(":") or (follows_note and not any(map(NUMBER.fullmatch, others)))
    return follows_note or bool(re.search(r"[\s:]", first))
