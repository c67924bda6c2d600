"""A matrix in a file that lacks labels along one side or both, or has the ones that R and pandas make up."""

import itertools
import re
import string
from collections.abc import Iterator

import numpy as np

from sweepcore.base.errors import Place, listing
from sweepcore.base.labels import counting, normalised_label
from sweepcore.language.operations import Array
from sweepcore.tables.cells import TEXT, Row
from sweepcore.tables.headers import filled
from sweepcore.tables.labelset import LabelSet
from sweepcore.tables.numerals import NUMBER
from sweepcore.tables.reader import Reader
from sweepcore.tables.table import Table, TableFile

_MADE_UP = re.compile(r"(?:x|v|var|c|col|column|row|unnamed:|\.\.\.|\[,?)?[ _.]?(\d+),?\]?", re.IGNORECASE)
_MOST_NOTES = 60


def _is_made_up(titles: list[str]) -> bool:
    """Whether they only count, as X1, X2 … and V1, V2 … and A, B … do."""
    numbers = [int(found[1]) for found in map(_MADE_UP.fullmatch, titles) if found]
    counts = any(numbers == list(range(first, first + len(titles))) for first in (0, 1))
    return counts or titles == list(string.ascii_uppercase[: len(titles)])


def _order(titles: list[str], labels: LabelSet) -> list[int] | None:
    """Where each label stands among the titles, if those are just the labels."""
    spelt, found = labels.as_spelt_in(titles), {title: i for i, title in enumerate(titles)}
    return [found[label] for label in spelt] if sorted(spelt) == sorted(titles) else None


def _block(rows: Iterator[Row], height: int, width: int) -> list[Row]:
    """The rows between any titles and footnotes, without the columns that are empty in all of them."""
    head = list(itertools.islice(rows, height + _MOST_NOTES))
    wide = [i for i, row in enumerate(head) if 2 * filled(row) > width and (filled(row) > 1 or width == 1)]
    block = head[wide[0] : wide[-1] + 1] if wide else []
    used = sorted({i for _, cells in block for i, cell in enumerate(cells) if cell.strip()})
    return [(number, [cells[i].strip() if i < len(cells) else "" for i in used]) for number, cells in block]


def _in_counting_order(block: list[Row]) -> list[Row]:
    """Where X1, X2 … are shuffled or stand among spare columns: just those in order, after any row names."""
    header = block[0][1]
    numbered = sorted(
        (int(x[1]), i) for i, x in enumerate(map(_MADE_UP.fullmatch, header)) if x and not x[0].isdigit()
    )
    columns = [i for _, i in numbered]
    # R's write.table leaves its header one cell short, so that it does not stand above its columns.
    if len(columns) < 2 or not header[-1] or not _is_made_up([header[i] for i in columns]):
        return block
    # Any first column stays, so that labels which are not the model's are refused and not dropped.
    names = [0] * (0 not in columns)
    return [(number, [cells[i] for i in names + columns]) for number, cells in block]


def read_unlabelled(source: TableFile, sides: list[LabelSet], reader: Reader, place: Place) -> Array | None:
    """The matrix in the order of its two `sides`, or None if the file has labels of its own on both, or is a list."""
    (rows, columns), file = sides, Place(source.file)
    height, width = len(rows.labels), len(columns.labels)
    separator, found, *_ = reader.raw_rows(source, place)
    if not (block := _block(found, height, width)):
        return None
    block = _in_counting_order(block)
    titles = [normalised_label(cell) for cell in block[0][1] if cell]
    is_header = [
        _is_made_up(x) or _order(x, columns) is not None for x in (titles[-width:], titles, titles[1:])
    ]
    is_numbers = all(NUMBER.fullmatch(title) for title in titles[1:])
    # A row of a small matrix may well be 0, 1, 2.
    has_header = any(is_header) and (len(block) != height or not is_numbers or len(titles) > 3)
    if not has_header and not is_numbers:
        is_bare = all(NUMBER.fullmatch(cell) for _, cells in block[1:] for cell in cells)
        if is_bare and len(block) == height + 1 and len(block[0][1]) == width > 3:
            raise file.error(
                f"row {block[0][0]}: {columns.unknown(next((x for x in titles if x not in columns.index), ''))}"
            )
        return None
    body = block[has_header:]
    names = [normalised_label(cells[0]) for _, cells in body]
    has_names = len(block[0][1]) > width and (_is_made_up(names) or _order(names, rows) is not None)
    shape = len(body), len(block[0][1]) - has_names
    down = _order(names, rows) if has_names else None
    across = _order(titles[-width:], columns) if has_header else None
    if down and across and titles[-1] in columns.index:
        return None
    if shape != (height, width):
        if (
            all(NUMBER.fullmatch(cell) for _, cells in body for cell in cells[has_names:])
            and len(titles) == shape[1]
        ):
            raise file.error(
                f"this has {shape[0]} rows of {shape[1]} numbers, but must have {height} rows of {width}: one for each "
                f"{rows.noun}. If its first row or column holds labels, they must be {listing(columns.labels, 5)}."
                + f" Row {block[0][0]} was taken for a header. If it is not one, put one above it."
                * (has_header and is_numbers)
            )
        return None
    cells = np.array([cells[has_names:] for _, cells in body], TEXT)
    header = titles[-width:] if has_header else counting(width, 1)
    table = Table(
        file, header, cells, np.array([number for number, _ in body]), separator, source.decimal, reader.notes
    )
    values = table.numbers(range(width))
    if rows is columns and (down or across):
        if not (down and across):
            reader.notes.append(
                f"{source.file} has labels along one side. Took the other to be in the same order."
            )
        down, across = down or across, across or down
    elif not (down and across):
        orders = " and ".join(listing(side.labels, 4) for side in ([rows] if rows is columns else sides))
        reader.notes.append(f"{source.file} lacks labels, so it was read by position, in the order {orders}.")
    return values[np.ix_(down or range(height), across or range(width))]
