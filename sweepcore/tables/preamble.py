"""Where a table begins below a description, such as the prose and the small tables above a station's readings.

Prose splits into cells as well as a header does, so the search begins with the data and goes upwards.
"""

import itertools
from collections.abc import Collection, Iterable

from sweepcore.tables.dates import is_date
from sweepcore.tables.numerals import NUMBER
from sweepcore.tables.recognise import DATE, Row, is_word

# So many alike rows are surely the data, and so many columns show what a row is.
_ENOUGH_ROWS, _ENOUGH_COLUMNS = 20, 20
_MOST_ROWS = 2000


def _figures(row: Row) -> set[int]:
    """The positions of a row's numbers and dates."""
    cells = enumerate(row.cells[:_ENOUGH_COLUMNS])
    return {i for i, cell in cells if NUMBER.fullmatch(cell) or (cell[:1].isdigit() and is_date(cell))}


def _width_as_data(row: Row, separator: str) -> int:
    """How many cells a row has if it could be data, and otherwise 0."""
    if separator != " ":
        return len(row.cells) if _figures(row) else 0
    # Between spaces, a remark may follow the last column, and any sentence with a year in it has a figure.
    width = len(list(itertools.dropwhile(is_word, reversed(row.texts))))
    return width if 2 * len(_figures(row)) >= min(len(row.texts), _ENOUGH_COLUMNS) else 0


def _longest_run(rows: Iterable[Row], separator: str) -> tuple[list[Row], list[Row], int]:
    """The rows above the longest run of equally wide rows of data, that run, and its width."""
    seen: list[Row] = []
    start, length, found = 0, 0, 0
    for width, alike in itertools.groupby(
        itertools.islice(rows, _MOST_ROWS), lambda x: _width_as_data(x, separator)
    ):
        run = list(itertools.islice(alike, _ENOUGH_ROWS if width else None))
        if width > 1 and len(run) >= length:
            start, length, found = len(seen), len(run), width
        seen += run
        if width and len(run) == _ENOUGH_ROWS:
            break
    return seen[:start], seen[start : start + length], found


def table_start(rows: Iterable[Row], separator: str, titles: Collection[str]) -> int | None:
    """The row number of the header, if it is plain that what stands above it is no part of the table.

    `rows` are those that are not blank. `titles` are the columns that the sweep names.
    """
    above, data, width = _longest_run(rows, separator)
    if not data or not (figures := set.intersection(*map(_figures, data))):
        return None

    def is_like_data(row: Row) -> bool:
        is_header_of_dates = len(figures) > 1 and all(DATE.fullmatch(x) for x in row.cells if x[:1].isdigit())
        return figures <= _figures(row) and not is_header_of_dates

    while above and is_like_data(above[-1]):
        above.pop()
    if asked := {title.casefold() for title in titles}:
        named = [i for i, row in enumerate(above) if asked <= set(map(str.casefold, row.cells))]
        # A row of units may stand between the header and the data. Any earlier header shows that the table began there.
        header = named[-1] if named and named[-1] >= len(above) - 2 else 0
        is_continued = any(above[i].texts[0] == above[header].texts[0] for i in named[:-1])
    else:
        header = _set_apart(above, width, separator)
        # One such row may give a station's position. More are the data, whose columns change further down.
        earlier = [
            x for x in above[:header] if min(figures) in _figures(x) and _width_as_data(x, separator) > 1
        ]
        is_continued = len(earlier) > 1 or any(len(row.cells) == width for row in earlier)
    return above[header].number if header and not is_continued else None


def _set_apart(above: list[Row], width: int, separator: str) -> int:
    """The position of the first in the last block of rows of this width, if it could not be a bad row of data, or 0."""
    # Between spaces, a row of units has no cell for a column without any.
    first = last = len(above) - (separator == " " and len(above) > 1 and len(above[-1].cells) < width)
    while first and len(above[first - 1].cells) == width:
        first -= 1
    if not 0 < first < last or _figures(above[first]):
        return 0
    before = above[first - 1]
    # Directly below a row that is nearly as wide, or wider, the block may be data that differ from their header.
    is_apart = len(before.cells) < width - 1 or before.number < above[first].number - 1
    return first if is_apart or (separator == " " and len(before.cells) > width + 1) else 0
