"""Splits the bulk of a large text table at once, where none of its rows needs a second look."""

from collections.abc import Iterator

import numpy as np

from sweepcore.tables.cells import TEXT
from sweepcore.tables.headers import may_be_a_note
from sweepcore.tables.numerals import Cells

_CHARACTERS_AT_ONCE = 2**18


def plain_rows(text: str, after: int, separator: str, header: list[str]) -> Cells | None:
    """The cells of the lines that follow line number `after`, just as reading them row by row would give them.

    It is None unless each line is one row of data, as wide as the header, and any quotes enclose whole cells.
    """
    *skipped, rest = text.split("\n", after)
    rest, width = rest.rstrip("\n"), len(header)
    is_plain = separator in ",;\t|" and not any(mark in rest for mark in "#\r\0")
    if len(skipped) < after or not rest or width < 2 or not is_plain:
        return None
    blocks = [_split(chunk, separator, width) for chunk in _chunks(rest)]
    if any(block is None for block in blocks):
        return None
    cells: Cells = np.concatenate([block for block in blocks if block is not None])
    for row in ([""] * width, [title.strip() for title in header]):
        if (cells[cells[:, 0] == row[0]] == row).all(axis=1).any():
            return None
    return None if may_be_a_note(cells[-1].tolist()) else cells


def _chunks(text: str) -> Iterator[str]:
    """Whole lines, few enough that their cells take little memory as Python objects."""
    begin = 0
    while begin < len(text):
        end = text.find("\n", begin + _CHARACTERS_AT_ONCE)
        end = len(text) if end < 0 else end
        yield text[begin:end]
        begin = end + 1


def _split(lines: str, separator: str, width: int) -> Cells | None:
    others = bytes(set(range(256)) - {ord(separator), ord("\n")})
    marks = (lines + "\n").encode().translate(None, others)
    if marks != (separator * (width - 1) + "\n").encode() * (len(marks) // width):
        return None
    cells = np.array(lines.replace("\n", separator).split(separator), TEXT).reshape(-1, width)
    if quotes := lines.count('"'):
        enclosed = np.strings.startswith(cells, '"') & np.strings.endswith(cells, '"') & (cells != '"')
        if 2 * np.count_nonzero(enclosed) != quotes:
            return None
        cells = np.strings.strip(cells, '"')
    spaces = set(" \t\v\f\x1c\x1d\x1e\x1f") - {separator}
    return cells if lines.isascii() and not any(x in lines for x in spaces) else np.strings.strip(cells)
