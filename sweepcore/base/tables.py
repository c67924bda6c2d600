"""Tables as people save them, read into columns of labels and of numbers."""

import hashlib
import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from sweepcore.base.cells import WORKBOOK, read_rows
from sweepcore.base.errors import InputError, Place, brief, listing, suggest
from sweepcore.base.files import read_bytes
from sweepcore.base.headers import filled, find_header, without_footnotes
from sweepcore.base.numerals import MISSING, NUMBER, Cells, converted
from sweepcore.base.schema import Schema

_TEXT = np.dtypes.StringDType()
_CELLS_AT_ONCE = 30_000


class TableFile(Schema):
    file: str
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None


@dataclass(frozen=True)
class Table:
    """`cells` is (rows, columns) of text held by NumPy, so a large table is not many Python objects."""

    place: Place
    header: list[str]
    cells: Cells
    rows: NDArray[np.int64]
    separator: str
    decimal: str | None

    def error(self, row: int, message: str) -> InputError:
        return self.place.error(f"row {self.rows[row]}: {message}")

    def column(self, name: str, place: Place) -> int:
        found = [i for i, title in enumerate(self.header) if title == name.strip()]
        found = found or [
            i for i, title in enumerate(self.header) if title.casefold() == name.strip().casefold()
        ]
        if not found:
            raise place.error(f"{self.place.file} has no column {name!r}. {suggest(name, self.header)}")
        if found[1:]:
            raise place.error(
                f"{self.place.file} has {len(found)} columns called {name!r}. Rename all but one."
            )
        return found[0]

    def is_numeric(self, column: int) -> bool:
        """Whether it holds mostly numbers. Codes with leading zeros are not numbers."""
        sample = [cell for cell in self.cells[:200, column].tolist() if cell.casefold() not in MISSING]
        numbers = [cell for cell in sample if NUMBER.fullmatch(cell)]
        return 2 * len(numbers) >= max(len(sample), 1) and not any(re.fullmatch(r"0\d+", c) for c in numbers)

    def is_counter(self, column: int) -> bool:
        """Whether it is the unnamed row number that R and pandas write."""
        sample = self.cells[:200, column].tolist()
        counts = any(sample == [str(first + i) for i in range(len(sample))] for first in (0, 1))
        return counts and self.header[column] in ("", "X", "Unnamed: 0", "index", "#")

    def number_column(self, name: str | None, taken: Iterable[int], place: Place) -> int:
        """The named column, or else the only one of numbers."""
        if name is not None:
            return self.column(name, place / "column")
        others = sorted(set(range(len(self.header))) - set(taken))
        found = [i for i in others if self.is_numeric(i) and not self.is_counter(i)] or others
        if len(found) != 1:
            names = listing(repr(self.header[i]) for i in found)
            raise place.error(
                f'{self.place.file} has several columns that could hold the numbers: {names}. Choose with column = "…".'
                if found
                else f"{self.place.file} has no column of numbers beside the labels. Add one."
            )
        return found[0]

    def numbers(self, columns: Sequence[int], *, signed: bool = True) -> NDArray[np.float64]:
        """Some columns as (rows, columns) of finite numbers."""
        cells = self.cells[:, list(columns)]
        decimal = self.decimal or self._decimal_mark(cells, counts=not signed)
        if self.separator == WORKBOOK and decimal == "," and not self.decimal:
            # Its true numbers were spelt with a point, which must not be taken for a thousands mark.
            for row, _ in np.argwhere(np.strings.find(cells, ".") >= 0)[:1]:
                raise self.error(
                    row, 'numbers are mixed with text that has decimal commas. Add decimal = ",".'
                )
        values = converted(cells, decimal)
        for row, column in np.argwhere(~np.isfinite(values) | ((values < 0) & (not signed)))[:1]:
            cell, title = cells[row, column], self.header[columns[column]]
            found = "is empty" if not cell else f"holds {brief(cell)}"
            wanted = "a number" if signed else "a number, 0 or more"
            raise self.error(row, f"column {title!r} {found}. Write {wanted}.")
        return values

    def _decimal_mark(self, cells: Cells, *, counts: bool) -> str:
        """From the first cell that can be read in one way only, such as 0,5 or 1,234,567."""
        marked = (np.strings.find(cells, ",") >= 0) | (np.strings.find(cells, ".") >= 0)
        doubtful = None
        # Among whole counts, 1.200 is unlikely to be a decimal, whatever the separator.
        grouped = counts and not marked.all() and np.strings.endswith(cells[marked], "0").any()
        for row, column in zip(*np.nonzero(marked), strict=True):
            cell = cells[row, column]
            if not NUMBER.fullmatch(cell):
                continue
            last = max(".,", key=cell.rfind)
            if cell.count(last) > 1:
                return ".,".replace(last, "")
            if not re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell):
                return last
            if doubtful is None and (last == "," or grouped or self.separator not in (",", " ", WORKBOOK)):
                doubtful = row, cell
        if doubtful:
            row, cell = doubtful
            raise self.error(
                row,
                f"{cell} could be {cell.replace(',', '.')} or {re.sub('[.,]', '', cell)}. "
                'Say which mark is the decimal one, with decimal = "." or decimal = ",".',
            )
        return "."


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
        key = (source.file, source.sheet, source.decimal)
        if key not in self._tables:
            content = read_bytes(Path(source.file), place / "file")
            self.checksums[source.file] = hashlib.sha256(content).hexdigest()
            self._tables[key] = _read(content, source, self.notes)
        return self._tables[key]
