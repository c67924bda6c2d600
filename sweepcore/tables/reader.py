"""Reads a file into a `Table`, and keeps what a result must record of the files that were read."""

import csv
import hashlib
import itertools
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sweepcore.base.errors import Place, counted
from sweepcore.base.files import read_bytes
from sweepcore.base.labels import counting, normalised_label
from sweepcore.tables.cells import COMMENT, TEXT, WORKBOOK, FileRows, Row, read_rows
from sweepcore.tables.headers import Expected, Header, find_header, first_without_header, without_footnotes
from sweepcore.tables.numerals import NUMBER
from sweepcore.tables.plain import plain_rows, stacked
from sweepcore.tables.table import Table, TableFile
from sweepcore.tables.widths import has_row_names
from sweepcore.tables.wording import ERROR_VALUE

_CELLS_AT_ONCE = 30_000


def _is_comment(cells: list[str], *, below_header: bool) -> bool:
    """Whether a row is a comment. One that may be data, such as #N/A or a label with its number, is not."""
    if "#" not in cells[0]:
        # The fence around a table that was copied from Markdown.
        return len(cells) == 1 and cells[0].startswith("```")
    first, others = cells[0].strip(), [cell.strip() for cell in cells[1:] if cell.strip()]
    if first == "#" or re.fullmatch(r"#[-=#*]{15,}", first):
        return not others
    if COMMENT.match(first):
        return True
    if not re.match(r"#+[^\W\d]|#[-=*]", first) or ERROR_VALUE.fullmatch(first):
        return False
    return not others or (below_header and not any(map(NUMBER.fullmatch, others)))


def _commented_header(file: FileRows, head: list[Row]) -> list[Row]:
    """The header that NumPy's savetxt writes as a comment, directly above rows of nothing but numbers."""
    number, cells = head[0]
    if not 1 < number <= len(file.lines) or not all(NUMBER.fullmatch(cell.strip()) for cell in cells):
        return []
    line = file.lines[number - 2]
    names = next(csv.reader([line.lstrip("# ")], delimiter=file.separator, skipinitialspace=True), [])
    fits = len(names) == len(cells) and all(name.strip().isidentifier() for name in names)
    return [(number - 1, names)] if fits and line.startswith("#") else []


def _names(cells: list[str], separator: str) -> list[str]:
    """A header's cells. A name such as Sigma[1,2] is one cell, even if it was written without quotes."""
    names: list[str] = []
    for cell in map(normalised_label, cells):
        split = names and re.search(r"\[[\d,]+$", names[-1]) and re.fullmatch(r"\d+\]?", cell)
        if split and separator == ",":
            names[-1] += f",{cell}"
        else:
            names.append(cell)
    return names


def _data(rows: Iterable[Row], header: list[str], *, numeric: bool) -> Iterator[Row]:
    """Without comments, and without the header again where files were joined end to end.

    If the first column is `numeric`, a # before its number is a comment. Otherwise #1 may be a label.
    """
    for row in rows:
        first = row[1][0]
        hidden = numeric and first.startswith("#") and NUMBER.fullmatch(first[1:])
        if not hidden and row[1] != header and not _is_comment(row[1], below_header=True):
            yield row


def _note_warmup(content: bytes, rows: NDArray[np.int64], place: Place, notes: list[str]) -> None:
    """Stan can save its warm-up too, and marks the end of it only with a comment."""
    end = content.find(b"\n# Adaptation terminated")
    if end >= 0 and (count := np.count_nonzero(rows <= content.count(b"\n", 0, end + 1))):
        notes.append(
            f"{place.file}: the sampler's warm-up was read too ({counted(int(count), 'row')} above the first "
            "'# Adaptation terminated'). Remove each chain's warm-up to use the posterior alone."
        )


def _opened(content: bytes, source: TableFile) -> FileRows:
    """A file's rows without the blank ones and the comments."""
    file = read_rows(content, Path(source.file), source.sheet, source.decimal or ".")
    rows = (
        row for row in file.rows if "".join(row[1]).strip() and not _is_comment(row[1], below_header=False)
    )
    return file._replace(rows=rows)


def _read(content: bytes, source: TableFile, expected: Expected, notes: list[str]) -> Table:
    place, file = Place(source.file), _opened(content, source)
    separator, rows = file.separator, file.rows
    head = list(itertools.islice(rows, 60))
    head = (_commented_header(file, head) if head else []) + head
    prose = {number for number, line in enumerate(file.lines, 1) if f"{separator} " in line}
    bare = first_without_header(head, expected) if expected.header_optional else None
    if bare is not None:
        if len(head[bare][1]) > 1 and head[bare][1] == counting(len(head[bare][1])):
            notes.append(
                f"{place.file}: took row {head[bare][0]} for data. If it is a header, give the columns names."
            )
        head = [(0, counting(max(len(cells) for _, cells in head[bare:]), 1)), *head[bare:]]
    is_found = bare is None and head[1:]
    position, first, doubt = find_header(head, prose, expected, place, notes) if is_found else Header(0, 1)
    numeric = 2 * sum(bool(NUMBER.fullmatch(cells[0])) for _, cells in head[first:]) > len(head[first:])
    written = head[position][1] if head and bare is None else []
    top = list(_data(head[first:], written, numeric=numeric))
    if not top:
        raise place.error("there are no rows of data. The file needs a header and at least one row.")
    header = _names(head[position][1], separator)
    width = max(len(header), *(len(row) for _, row in top))
    if has_row_names(header, top, file, place, notes):
        header.insert(0, "")
    named = len(header)
    header += [""] * (width - named)

    last = head[-1][0]
    is_even = named == width == len(written or header)
    bulk = plain_rows(file.text, last, separator, written or [""] * width) if is_even else None
    rest = _data(rows, written, numeric=numeric)
    body = without_footnotes(itertools.chain(top, rest), width, place, notes) if bulk is None else iter(top)
    blocks, numbers = [], []
    while chunk := list(itertools.islice(body, 1 + _CELLS_AT_ONCE // width)):
        for number, row in chunk:
            if separator != WORKBOOK and len(row) > named and any(map(str.strip, row[named:])):
                raise place.error(
                    f"row {number} has {len(row)} cells, and the header has {named}. "
                    f"Put quotes around any cell that holds {separator!r}."
                )
        blocks.append(np.strings.strip(np.array([(row + [""] * width)[:width] for _, row in chunk], TEXT)))
        numbers.append(np.array([number for number, _ in chunk]))
    if bulk is not None:
        blocks.append(bulk)
        numbers.append(last + 1 + np.arange(len(bulk)))
    if not blocks:
        raise place.error("there are no rows of data below the header.")
    cells = stacked(blocks)
    blocks.clear()
    keep = [i for i in range(width) if (header[i] and bare is None) or np.strings.str_len(cells[:, i]).any()]
    cells = cells[:, keep] if len(keep) < width else cells
    hint = f" If row {head[position][0]} is a title and this is the header, remove the title." * doubt
    header, lines = [header[i] for i in keep], np.concatenate(numbers)
    _note_warmup(content, lines, place, notes)
    return Table(place, header, cells, lines, separator, source.decimal, notes, hint, bare is not None)


@dataclass
class Reader:
    """Reads each of a sweep's data files once, and keeps their checksums and what the user should know."""

    checksums: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    _contents: dict[str, bytes] = field(default_factory=dict)
    _tables: dict[tuple[object, ...], Table] = field(default_factory=dict)

    def table(
        self,
        source: TableFile,
        place: Place,
        names: Collection[str] = (),
        labels: Collection[str] = (),
        *,
        header_optional: bool = False,
    ) -> Table:
        """The table in a file. `place` is where the sweep names it. The other arguments are as in `Expected`."""
        key = (source.file, source.sheet, source.decimal, header_optional)
        if key not in self._tables:
            expected = Expected([*names, *source.titles], labels, header_optional)
            self._tables[key] = _read(self._content(source, place), source, expected, self.notes)
        return self._tables[key]

    def raw_rows(self, source: TableFile, place: Place) -> FileRows:
        """A file's rows as they stand, with no search for a header."""
        return _opened(self._content(source, place), source)

    def _content(self, source: TableFile, place: Place) -> bytes:
        if source.file not in self._contents:
            self._contents[source.file] = content = read_bytes(Path(source.file), place / "file")
            self.checksums[source.file] = hashlib.sha256(content).hexdigest()
        return self._contents[source.file]
