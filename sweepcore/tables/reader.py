"""Reads a file into a `Table`, and keeps what a result must record of the files that were read."""

import hashlib
import itertools
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sweepcore.base.errors import Place
from sweepcore.base.files import read_bytes
from sweepcore.tables.cells import WORKBOOK, read_rows
from sweepcore.tables.headers import filled, find_header, without_footnotes
from sweepcore.tables.table import Table, TableFile

_TEXT = np.dtypes.StringDType()
_CELLS_AT_ONCE = 30_000


def _read(content: bytes, source: TableFile, notes: list[str]) -> Table:
    place = Place(source.file)
    separator, every_row = read_rows(content, Path(source.file), source.sheet, source.decimal or ".")
    rows = (row for row in every_row if "".join(row[1]).strip() and not row[1][0].startswith("# "))
    head = list(itertools.islice(rows, 60))
    position, first = find_header(head, place, notes) if head[1:] else (0, 1)
    if len(head) <= first:
        raise place.error("there are no rows of data. The file needs a header and at least one row.")
    header = [" ".join(cell.split()) for cell in head[position][1]]
    width = max(len(header), *(len(row) for _, row in head[first:]))
    # R writes no name above its row names.
    if all(filled(row) == len(header) + 1 for row in head[first:]):
        header.insert(0, "")
    named = len(header)
    header += [""] * (width - named)

    body = without_footnotes(itertools.chain(head[first:], rows), width, place, notes)
    blocks, numbers = [], []
    while chunk := list(itertools.islice(body, 1 + _CELLS_AT_ONCE // width)):
        for number, row in chunk:
            if separator != WORKBOOK and len(row) > named and any(map(str.strip, row[named:])):
                raise place.error(
                    f"row {number} has {len(row)} cells, and the header has {named}. "
                    f"Put quotes around any cell that holds {separator!r}."
                )
        blocks.append(np.strings.strip(np.array([(row + [""] * width)[:width] for _, row in chunk], _TEXT)))
        numbers.append(np.array([number for number, _ in chunk]))
    if not blocks:
        raise place.error("there are no rows of data below the header.")
    cells = np.concatenate(blocks)
    blocks.clear()
    keep = [i for i in range(width) if header[i] or (cells[:, i] != "").any()]
    return Table(
        place, [header[i] for i in keep], cells[:, keep], np.concatenate(numbers), separator, source.decimal
    )


@dataclass
class Reader:
    """Reads each of a sweep's data files once, and keeps their checksums and what the user should know."""

    checksums: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    _tables: dict[tuple[str | None, ...], Table] = field(default_factory=dict)

    def table(self, source: TableFile, place: Place) -> Table:
        """The table in a file. `place` is where the sweep names it."""
        key = (source.file, source.sheet, source.decimal)
        if key not in self._tables:
            content = read_bytes(Path(source.file), place / "file")
            self.checksums[source.file] = hashlib.sha256(content).hexdigest()
            self._tables[key] = _read(content, source, self.notes)
        return self._tables[key]
