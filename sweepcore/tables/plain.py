"""Splits the bulk of a large text table at once, where none of its rows needs a second look.

A long, narrow table of short ASCII cells, as a list of edges is, stays bytes. NumPy handles those far sooner than text.
"""

from collections.abc import Iterator

import numpy as np

from sweepcore.tables.cells import TEXT
from sweepcore.tables.headers import may_be_a_note
from sweepcore.tables.numerals import Cells

_CHARACTERS_AT_ONCE = 2**18
# As bytes, every cell takes the room of the longest.
_LONGEST_AS_BYTES, _WIDEST_AS_BYTES = 32, 8
# Text counts these as spaces, and bytes do not.
_ODD_SPACES = "\x1c\x1d\x1e\x1f"


def is_bytes(cells: Cells) -> bool:
    return cells.dtype.kind == "S"


def stacked(blocks: list[Cells]) -> Cells:
    """Blocks of rows as one. It is bytes if the last is, and all others can be."""
    if is_bytes(blocks[-1]) and all(is_bytes(x) or _fits_bytes(x) for x in blocks):
        longest = max(x.itemsize if is_bytes(x) else np.strings.str_len(x).max(initial=1) for x in blocks)
        return np.concatenate([x.astype(f"S{longest}", copy=False) for x in blocks])
    return np.concatenate([x.astype(TEXT) if is_bytes(x) else x for x in blocks])


def _fits_bytes(cells: Cells) -> bool:
    return all(len(cell) <= _LONGEST_AS_BYTES and cell.isascii() for cell in cells.flat)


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
    cells = stacked([block for block in blocks if block is not None])
    for row in ([""] * width, [title.strip() for title in header]):
        titles = [title.encode() for title in row] if is_bytes(cells) else row
        if (cells[cells[:, 0] == titles[0]] == titles).all(axis=1).any():
            return None
    return None if may_be_a_note(cells[-1].astype(TEXT).tolist()) else cells


def _chunks(text: str) -> Iterator[str]:
    """Whole lines, few enough that their cells take little memory as Python objects."""
    begin = 0
    while begin < len(text):
        end = text.find("\n", begin + _CHARACTERS_AT_ONCE)
        end = len(text) if end < 0 else end
        yield text[begin:end]
        begin = end + 1


def _split(lines: str, separator: str, width: int) -> Cells | None:
    codes = np.frombuffer(lines.encode() + b"\n" + bytes(_LONGEST_AS_BYTES), np.uint8)
    ends = np.flatnonzero((codes == ord(separator)) | (codes == ord("\n")))
    if codes[ends].tobytes() != (separator * (width - 1) + "\n").encode() * (len(ends) // width):
        return None
    is_ascii = lines.isascii() and not any(x in lines for x in _ODD_SPACES)
    cells = _as_bytes(codes, ends) if is_ascii and width <= _WIDEST_AS_BYTES else None
    if cells is None:
        cells = np.array(lines.replace("\n", separator).split(separator), TEXT)
    if '"' in lines:
        quote = np.array('"', cells.dtype)
        enclosed = np.strings.startswith(cells, quote) & np.strings.endswith(cells, quote) & (cells != quote)
        if 2 * np.count_nonzero(enclosed) != lines.count('"'):
            return None
        cells = np.strings.strip(cells, quote)
    is_bare = is_ascii and not any(x in lines for x in set(" \t\v\f") - {separator})
    return (cells if is_bare else np.strings.strip(cells)).reshape(-1, width)


def _as_bytes(codes: Cells, ends: Cells) -> Cells | None:
    """The cells that end at these positions, or None if one is long."""
    starts = np.append(0, ends[:-1] + 1)
    lengths = ends - starts
    room = max(-(-lengths.max() // 8) * 8, 8)
    if room > _LONGEST_AS_BYTES:
        return None
    # Each cell is copied with what follows it, which a mask then clears.
    cells: Cells = np.ndarray(len(codes) - room, f"S{room}", codes, strides=1)[starts]
    masks = (np.tri(room + 1, room, -1, np.uint8) * np.uint8(255)).view(np.uint64)
    words = cells.view(np.uint64)
    words &= masks.take(lengths, axis=0).reshape(-1)
    return cells
