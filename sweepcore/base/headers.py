"""Where a table begins and ends, among the titles and notes around it."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

from sweepcore.base.cells import Row
from sweepcore.base.errors import Place
from sweepcore.base.numerals import MISSING, NUMBER

_YEAR = re.compile(r"(19|20)\d\d")


def filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row[1])


def header_position(head: list[Row], place: Place) -> int:
    """The first row as wide as the table, unless that is a title above a row that reads as a header."""
    body = head[len(head) // 2 :]
    width = max(Counter(map(filled, body)).items(), key=lambda item: item[::-1])[0]
    votes = Counter(i for _, row in body for i, cell in enumerate(row) if NUMBER.fullmatch(cell.strip()))
    numeric = [i for i, count in votes.items() if 2 * count >= len(body)]

    def over_numbers(row: Row) -> list[str]:
        return [row[1][i].strip() if i < len(row[1]) else "" for i in numeric]

    def is_word(cell: str) -> bool:
        return not NUMBER.fullmatch(cell) and cell.casefold() not in MISSING

    def is_wide(row: Row) -> bool:
        # A header may leave the columns of row numbers and of labels unnamed.
        unnamed = 2 if len(row[1]) >= width > 3 else 1
        return filled(row) >= width - unnamed and len(row[1]) >= min(width, 2)

    position = next(i for i, row in enumerate(head) if is_wide(row))
    while position + 2 < len(head) and numeric:
        row, below = head[position], head[position + 1]
        apart = filled(row) == 1 or below[0] > row[0] + 1
        cells = over_numbers(below)
        corner = not below[1][0].strip() and filled(below) == width - 1
        if not (all(is_word(c) or (apart and _YEAR.fullmatch(c)) for c in cells) or (apart and corner)):
            break
        position += 1
    cells = over_numbers(head[position])
    if cells and all(NUMBER.fullmatch(c) for c in cells) and not all(_YEAR.fullmatch(c) for c in cells):
        raise place.error(
            f"row {head[position][0]} holds data where a header should be. Add a row of column names."
        )
    return position


def without_footnotes(rows: Iterable[Row], width: int) -> Iterator[Row]:
    """Lone cells at the end are notes if a gap sets them off, or they read as notes."""
    held: list[Row] = []
    last = 0
    for row in rows:
        lone = width > 1 and not any(row[1][1:])
        if lone and (
            held or row[0] > last + 1 or re.match(r"\s*(source|note)s?\b", row[1][0], re.IGNORECASE)
        ):
            held.append(row)
            continue
        yield from held
        yield row
        held, last = [], row[0]
