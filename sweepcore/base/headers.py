"""Where a table begins and ends, among the titles and notes around it.

A row in doubt is taken for data. It is then refused with its number, and not lost.
"""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from sweepcore.base.cells import Row
from sweepcore.base.errors import Place
from sweepcore.base.numerals import MISSING, NUMBER

_DATE = re.compile(r"(19|20)\d\d(-\d\d-\d\d.*)?|\d\d?[./]\d\d?[./](19|20)\d\d")
_CREDIT = re.compile(
    r"(sources?|notes?)\b|(quelle|bron|källa|kilde|lähde|fuente|fonte|źródło|zdroj|nota|hinweis)\w*\s*:|©",
    re.IGNORECASE,
)


def _texts(row: Row) -> list[str]:
    return [text for cell in row[1] if (text := cell.strip())]


def filled(row: Row) -> int:
    return len(_texts(row))


def _is_word(cell: str) -> bool:
    """As a column's name is. A number with a mark or a slip in it is not, nor is a lone flag such as X."""
    return bool(re.match(r"[^\d<>~≈]*[^\W\d_]", cell)) and cell.casefold() not in (*MISSING, "x")


def find_header(head: list[Row], place: Place, notes: list[str]) -> tuple[int, int]:
    """The positions of the header and of the first row of data.

    The header is the first row as wide as the table, unless that is a title above a row that reads as one.
    """
    body = [row for row in head if any(map(NUMBER.fullmatch, _texts(row)))] or head[len(head) // 2 :]
    width = max(Counter(map(filled, body)).items(), key=lambda item: item[::-1])[0]
    votes = Counter(i for _, row in body for i, cell in enumerate(row) if NUMBER.fullmatch(cell.strip()))
    numeric = [i for i, count in votes.items() if 2 * count >= len(body)]

    def over_numbers(row: Row) -> list[str]:
        return [row[1][i].strip() if i < len(row[1]) else "" for i in numeric]

    def is_wide(row: Row) -> bool:
        # A header may leave the columns of row numbers and of labels unnamed.
        unnamed = 2 if len(row[1]) >= width > 3 else 1
        return filled(row) >= width - unnamed and len(row[1]) >= min(width, 2)

    wide = [i for i, row in enumerate(head) if is_wide(row)]
    position, units = wide[0], False
    for below in itertools.takewhile(lambda i: numeric and i + 1 < len(head), wide[1:]):
        row, cells = head[position], over_numbers(head[below])
        apart = filled(row) < min(width, 2) or head[below][0] > row[0] + 1 or below > position + 1
        corner = not head[below][1][0].strip() and filled(head[below]) == width - 1
        if not (all(_is_word(c) or (apart and _DATE.fullmatch(c)) for c in cells) or (apart and corner)):
            break
        labels = set(_texts(head[below])) - set(cells)
        if (
            len(labels) > 1
            and labels <= {text for later in head[below + 1 :] for text in _texts(later)}
            and not corner
        ):
            # An edge between patches that come again, with a word for its number.
            break
        if units := not apart and filled(head[below]) < filled(row):
            notes.append(f"{place.file}: took row {head[below][0]} for the columns' units.")
            break
        if filled(row) >= width:
            notes.append(f"{place.file}: took row {row[0]} for a title, and not for the header.")
        position = below
    cells = over_numbers(head[position])
    if cells and all(map(NUMBER.fullmatch, cells)) and not all(map(_DATE.fullmatch, cells)):
        raise place.error(
            f"row {head[position][0]} holds data where a header should be. Add a row of column names."
        )
    return position, position + 1 + units


def without_footnotes(rows: Iterable[Row], width: int, place: Place, notes: list[str]) -> Iterator[Row]:
    """Text at the end is a footnote if it gives a source, or reads as prose and is set off by a gap."""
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
