"""Tables as people save them, read into columns of labels and of numbers."""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from sweepcore.base.errors import InputError, Place, brief, listing, suggest
from sweepcore.base.labels import counting, normalised_label
from sweepcore.base.schema import Schema
from sweepcore.tables.cells import TEXT, WORKBOOK
from sweepcore.tables.decimals import from_bytes
from sweepcore.tables.numerals import EITHER_MARK, MISSING, NUMBER, Cells, as_written, certain_mark, converted
from sweepcore.tables.plain import is_bytes
from sweepcore.tables.workbook import UNCOMPUTED, formula_fault

ROW_NUMBER_TITLES = ("", "X", "Unnamed: 0", "index", "#")


def _different(cells: Cells) -> tuple[list[str], NDArray[np.int64]]:
    """Each different cell, in no set order, and the position of every cell among those."""
    if is_bytes(cells) and np.strings.str_len(cells).max(initial=0) <= 8:
        # They sort far sooner as integers.
        found, rows = np.unique(cells.astype("S8").view(np.uint64), return_inverse=True)
        return found.view("S8").astype(TEXT).tolist(), rows
    positions: dict[str, int] = defaultdict(itertools.count().__next__)
    rows = np.fromiter(map(positions.__getitem__, cells.tolist()), np.int64)
    return np.array(list(positions)).astype(TEXT).tolist() if is_bytes(cells) else list(positions), rows


class TableFile(Schema):
    """The keys of any `{ file = … }` that names a table."""

    file: str
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None

    @property
    def titles(self) -> list[str]:
        """The columns that the other keys name."""
        return [value for key, value in self if key not in TableFile.model_fields and isinstance(value, str)]


@dataclass(frozen=True)
class Table:
    """A file's header and cells. `rows` has each row's number as an editor shows it.

    `content` is (rows, columns) of text or of ASCII bytes, held by NumPy, so a large table is not many Python objects.
    Guesses go in `notes`. `first_row_hint` is added to an error in the first row. If the file `lacks_header`,
    its columns are called 1, 2 and so on.
    """

    place: Place
    header: list[str]
    content: Cells
    rows: NDArray[np.int64]
    separator: str
    decimal: str | None
    notes: list[str]
    first_row_hint: str = ""
    lacks_header: bool = False

    @cached_property
    def cells(self) -> Cells:
        """The content as text. `head` is far quicker for the first rows of a large table."""
        return self.head(len(self.content))

    def head(self, count: int) -> Cells:
        """So many of the first rows, as text."""
        return self.content[:count].astype(TEXT) if is_bytes(self.content) else self.content[:count]

    @cached_property
    def _distinct(self) -> dict[int, tuple[list[str], NDArray[np.int64]]]:
        return {}

    def distinct(self, column: int) -> tuple[list[str], NDArray[np.int64]]:
        """A column's different cells as labels, and the position of each row's among those."""
        if column not in self._distinct:
            labels, rows = _different(self.content[:, column])
            is_plain = (joined := "".join(labels)).isascii() and joined.isalnum()
            self._distinct[column] = labels if is_plain else list(map(normalised_label, labels)), rows
        return self._distinct[column]

    def error(self, row: int, message: str) -> InputError:
        """An error about the row at this position."""
        return self.place.error(f"row {self.rows[row]}: {message}{self.first_row_hint if row == 0 else ''}")

    def refuse_formulas(self, columns: Sequence[int]) -> None:
        """Refuses a formula without a value in any of these columns."""
        if self.separator == WORKBOOK:
            cells = self.cells[:, list(columns)]
            for row, column in np.argwhere(np.strings.startswith(cells, UNCOMPUTED))[:1]:
                raise self.error(row, formula_fault(cells[row, column]))

    def column(self, name: str, place: Place) -> int:
        """The position of the column with this title. An exact match comes before one in another case."""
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
        sample = [cell for cell in self.head(200)[:, column].tolist() if cell.casefold() not in MISSING]
        numbers = [cell for cell in sample if NUMBER.fullmatch(cell) or cell.startswith(UNCOMPUTED)]
        return 2 * len(numbers) >= max(len(sample), 1) and not any(re.fullmatch(r"0\d+", c) for c in numbers)

    def is_counter(self, column: int) -> bool:
        """Whether it is the unnamed row number that R and pandas write."""
        sample = self.head(200)[:, column].tolist()
        counts = any(sample == counting(len(sample), first) for first in (0, 1))
        return counts and self.header[column] in ROW_NUMBER_TITLES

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

    def missing(self, columns: Sequence[int]) -> NDArray[np.bool_]:
        """Which cells of some columns are blank, or say that there is no value."""
        cells = np.strings.lower(self.cells[:, list(columns)])
        return np.asarray(np.any([cells == word for word in MISSING], axis=0))

    def numbers(
        self,
        columns: Sequence[int],
        *,
        signed: bool = True,
        counts: bool = False,
        gaps: bool = False,
        advice: Callable[[str], str] | None = None,
    ) -> NDArray[np.float64]:
        """Some columns as (rows, columns) of finite numbers. If they are `counts`, 1.200 may well be 1200.

        With `gaps`, a blank or NA cell is NaN. `advice` may have a better remedy for a cell that is refused.
        """
        self.refuse_formulas(columns)
        self._refuse_split(columns)
        if (plain := self._plain_numbers(columns)) is not None and (signed or (plain >= 0).all()):
            return plain
        cells, absent = self.cells[:, list(columns)], self.missing(columns) if gaps else False
        if gaps:
            cells[absent] = "nan"
        decimal = self.decimal or certain_mark(cells[:200].flat) or self._decimal_mark(cells, counts=counts)
        if self.separator == WORKBOOK and decimal == "," and not self.decimal:
            # Its true numbers were spelt with a point, which must not be taken for a thousands mark.
            for row, _ in np.argwhere(np.strings.find(cells, ".") >= 0)[:1]:
                raise self.error(
                    row, 'numbers are mixed with text that has decimal commas. Add decimal = ",".'
                )
        values = as_written(cells) if decimal == "." else None
        if values is None:
            values = converted(cells, decimal)
            if not self.decimal:
                self._note_thousands(cells, decimal)
        for row, column in np.argwhere(~(np.isfinite(values) | absent) | ((values < 0) & (not signed)))[:1]:
            cell, title = cells[row, column], self.header[columns[column]]
            found = "is empty" if not cell else f"holds {brief(cell)}"
            wanted = "a number" if signed else "a number, 0 or more"
            remedy = (advice and advice(cell)) or f"Write {wanted}."
            raise self.error(row, f"column {title!r} {found}. {remedy}")
        return values

    def _plain_numbers(self, columns: Sequence[int]) -> NDArray[np.float64] | None:
        """Columns of bytes as finite numbers, if they leave nothing to guess or to refuse."""
        if not is_bytes(self.content) or not len(columns):
            return None
        cells = self.content[:, list(columns)]
        decimal = self.decimal or certain_mark(cells[:200].astype(TEXT).flat)
        is_certain = decimal == "." or (decimal is None and b"." not in cells.tobytes())
        values = from_bytes(cells) if is_certain else None
        return values if values is not None and np.isfinite(values).all() else None

    def _refuse_split(self, columns: Sequence[int]) -> None:
        """Refuses 50,000 without quotes, whose second half has fallen into a column without a name."""
        for column in columns if self.separator == "," else ():
            if self.header[column + 1 : column + 2] == [""]:
                rows = np.flatnonzero(self.cells[:, column + 1] != "")
                pairs = [",".join(pair) for pair in self.cells[rows, column : column + 2].tolist()]
                if pairs and all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}(\.\d*)?", pair) for pair in pairs):
                    raise self.error(
                        rows[0],
                        f"{pairs[0]} runs into a column without a name. If it is one number, put quotes around it "
                        "and the others like it. If not, name that column.",
                    )

    def _note_thousands(self, cells: Cells, decimal: str) -> None:
        """Beside 0,25 a cell of 1.512 is read as thousands, but it may have been typed with the other decimal mark."""
        mark = ".,".replace(decimal, "")
        marked = cells[np.strings.find(cells, mark) >= 0].tolist()
        if marked and all(EITHER_MARK.fullmatch(cell) for cell in marked):
            self.notes.append(
                f"{self.place.file}: read {marked[0]} as {marked[0].replace(mark, '')}, since other numbers have "
                f'{decimal!r} as their decimal mark. If that is right, decimal = "{decimal}" ends this note.'
            )

    def _decimal_mark(self, cells: Cells, *, counts: bool) -> str:
        marked = (np.strings.find(cells, ",") >= 0) | (np.strings.find(cells, ".") >= 0)
        doubtful = example = None
        # Among whole counts, 1.200 is unlikely to be a decimal, whatever the separator.
        grouped = counts and not marked.all() and np.strings.endswith(cells[marked], "0").any()
        for row, column in zip(*np.nonzero(marked), strict=True):
            cell = cells[row, column]
            if mark := certain_mark([cell]):
                return mark
            if not NUMBER.fullmatch(cell):
                continue
            last = max(".,", key=cell.rfind)
            example = example or cell
            if doubtful is None and (last == "," or grouped or self.separator not in (",", " ", WORKBOOK)):
                doubtful = row, cell
        if doubtful:
            row, cell = doubtful
            raise self.error(
                row,
                f"{cell} could be {cell.replace(',', '.')} or {re.sub('[.,]', '', cell)}. "
                'Say which mark is the decimal one, with decimal = "." or decimal = ",".',
            )
        if example:
            self.notes.append(
                f"{self.place.file}: read {example} as {float(example):g}, and not as {example.replace('.', '')}. "
                'If its points mark thousands, add decimal = ",". If not, decimal = "." ends this note.'
            )
        return "."
