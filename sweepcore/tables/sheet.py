"""A DataFrame, from a file or from the user, read as columns of labels and of numbers."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweepcore.base.errors import InputError, Place, brief, listing, suggest
from sweepcore.base.labels import counting, label_text
from sweepcore.tables.gaps import GapCodes
from sweepcore.tables.numerals import EITHER_MARK, NUMBER, certain_mark, other_mark, parse_numbers
from sweepcore.tables.workbook import UNCOMPUTED, WORKBOOK, formula_fault

ROW_NUMBER_TITLES = ("", "X", "Unnamed: 0", "index", "#")
_SAMPLE_ROWS = 200


class Factor(NamedTuple):
    """A column's distinct `labels`, and `codes`, which has each row's position among them."""

    labels: list[str]
    codes: NDArray[np.int64]


@dataclass(frozen=True)
class Sheet:
    """A `frame` with text as its titles, which may repeat. Rows and columns are addressed by position.

    Attributes:
        frame: From a file, its index has the row numbers that an editor shows, and each column is text or floats.
        place: What errors name: the file, or the key that holds the user's DataFrame.
        notes, warnings: Where guesses are recorded for the user. A warning is for one that may well be wrong.
        separator: The file's, or `WORKBOOK`, or None for a user's DataFrame.
        decimal: The decimal mark, if the user gave it.
        first_row_hint: Added to an error in the first row, which may be the true header.
        lacks_header: Whether the file has none, so that its columns are called 1, 2 and so on.
        gaps: The numbers and words that stand for a gap.
    """

    frame: Any
    place: Place
    notes: list[str]
    warnings: list[str]
    separator: str | None = None
    decimal: str | None = None
    first_row_hint: str = ""
    lacks_header: bool = False
    gaps: GapCodes = field(default_factory=GapCodes)
    _factors: dict[int, Factor] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def is_file(self) -> bool:
        return self.separator is not None

    @cached_property
    def header(self) -> list[str]:
        return list(self.frame.columns)

    @property
    def row_numbers(self) -> NDArray[np.int64]:
        return np.asarray(self.frame.index)

    def take(self, rows: Any) -> "Sheet":
        """The sheet with only the rows that a mask or a slice selects."""
        return replace(self, frame=self.frame.iloc[rows])

    def other_columns(self, taken: Iterable[int]) -> list[int]:
        return sorted(set(range(len(self.header))).difference(taken))

    def data_columns(self, taken: Iterable[int] = ()) -> list[int]:
        """The columns that are neither `taken` nor row numbers."""
        return [i for i in self.other_columns(taken) if not self.is_counter(i)]

    def texts(self, column: int, count: int | None = None) -> list[str]:
        """A column's cells as text: all of them, or the first `count`."""
        return list(map(str, self.frame.iloc[:count, column].tolist()))

    def factor(self, column: int) -> Factor:
        """A column as labels."""
        if column not in self._factors:
            codes, cells = self.frame.iloc[:, column].factorize(use_na_sentinel=False)
            labels = [
                "" if gap else label_text(cell)
                for cell, gap in zip(cells.tolist(), cells.isna(), strict=True)
            ]
            self._factors[column] = Factor(labels, codes)
        return self._factors[column]

    def note(self, message: str) -> None:
        self.notes.append(f"{self.place.file or self.place.keys}: {message}")

    def warn(self, message: str) -> None:
        self.warnings.append(f"{self.place.file or self.place.keys}: {message}")

    def error(self, row: int, message: str) -> InputError:
        """An error about the row at this position."""
        hint = self.first_row_hint if row == 0 else ""
        return self.place.error(f"row {self.row_numbers[row]}: {message}{hint}")

    def column(self, name: str, place: Place) -> int:
        """The position of the column with this title. An exact match comes before one in another case."""
        title = name.strip()
        subject = self.place.file if self.is_file else "this"
        found = [i for i, other in enumerate(self.header) if other == title]
        found = found or [i for i, other in enumerate(self.header) if other.casefold() == title.casefold()]
        if not found:
            raise place.error(f"{subject} has no column {name!r}. {suggest(name, self.header)}")
        if len(found) > 1:
            raise place.error(f"{subject} has {len(found)} columns called {name!r}. Rename all but one.")
        return found[0]

    def is_numeric(self, column: int) -> bool:
        """Whether a column holds numbers, or in a file mostly numbers. Codes with leading zeros are not numbers."""
        if not self.is_file:
            return self.frame.dtypes.iloc[column].kind in "iuf"
        sample = [cell for cell in self.texts(column, _SAMPLE_ROWS) if not self.gaps.has_word(cell)]
        numbers = [cell for cell in sample if NUMBER.fullmatch(cell) or cell.startswith(UNCOMPUTED)]
        return 2 * len(numbers) >= max(len(sample), 1) and not any(re.fullmatch(r"0\d+", c) for c in numbers)

    def is_counter(self, column: int) -> bool:
        """Whether a column is the unnamed row number that R and pandas write to a file."""
        if not self.is_file or self.header[column] not in ROW_NUMBER_TITLES:
            return False
        sample = self.texts(column, _SAMPLE_ROWS)
        return sample in (counting(len(sample)), counting(len(sample), 1))

    def number_column(self, name: str | None, taken: Collection[int], place: Place) -> int:
        """The column with this `name`, or else the only one of numbers that is not `taken`."""
        if name is not None:
            return self.column(name, place / "column")
        found = list(filter(self.is_numeric, self.data_columns(taken))) or self.other_columns(taken)
        if len(found) == 1:
            return found[0]
        names = listing(repr(self.header[i]) for i in found)
        if not self.is_file:
            raise place.error(
                f'cannot tell which column holds the values. Choose with column = "…", from {names}, '
                'or add by = "…" if there is one for each group.'
            )
        raise place.error(
            f'{self.place.file} has several columns that could hold the numbers: {names}. Choose with column = "…".'
            if found
            else f"{self.place.file} has no column of numbers beside the labels. Add one."
        )

    def refuse_formulas(self, columns: Sequence[int]) -> None:
        """Refuses a workbook's formula that has no saved value, in any of these columns."""
        if self.separator != WORKBOOK:
            return
        for row, cells in enumerate(self.frame.iloc[:, list(columns)].to_numpy()):
            if formulas := [cell for cell in cells if cell.startswith(UNCOMPUTED)]:
                raise self.error(row, formula_fault(formulas[0]))

    def numbers(
        self,
        columns: Sequence[int],
        *,
        signed: bool = True,
        counts: bool = False,
        gaps: bool = False,
        advice: Callable[[str], str] | None = None,
    ) -> NDArray[np.float64]:
        """Some columns of a file as finite numbers, with shape (rows, columns).

        If they are `counts`, 1.200 may well be 1200. With `gaps`, they are measurements: a gap is NaN, and a footnote's
        mark after a number is dropped. `advice` may give a better remedy for a cell that is refused.
        """
        import pandas as pd

        self.refuse_formulas(columns)
        self._refuse_split_numbers(columns)
        block = self.frame.iloc[:, list(columns)]
        is_text = np.array([dtype.kind != "f" for dtype in block.dtypes], bool)
        # Each distinct text is parsed once.
        codes, distinct = pd.factorize(block.iloc[:, is_text].to_numpy(object).ravel())
        codes = codes.reshape(len(block), is_text.sum())
        cells = self._measurements(distinct.tolist()) if gaps else distinct.tolist()
        has_floats = not is_text.all()
        decimal = self.decimal or self._decimal_mark(cells, codes, counts=counts, has_floats=has_floats)
        values, is_gap = np.empty(block.shape), np.zeros(block.shape, bool)
        values[:, ~is_text] = block.iloc[:, ~is_text]
        values[:, is_text] = np.array(parse_numbers(cells, decimal))[codes]
        if gaps:
            is_gap[:, is_text] = np.array([cell == "nan" for cell in cells])[codes]
        is_code = self.gaps.has_numbers(values)
        values[is_code] = np.nan
        is_refused = ~(np.isfinite(values) | is_gap | (is_code & gaps)) | ((values < 0) & (not signed))
        if is_refused.any():
            row, column = np.argwhere(is_refused)[0]
            cell = str(block.iat[row, column])
            found = f"holds {brief(cell)}" if cell else "is empty"
            if is_code[row, column]:
                found += ", which stands for a gap"
            wanted = "a number" if signed else "a number, 0 or more"
            remedy = (advice and advice(cell)) or f"Write {wanted}."
            raise self.error(row, f"column {block.columns[column]!r} {found}. {remedy}")
        for doubt in self.gaps.doubts(values):
            self.warn(doubt)
        return values

    def _measurements(self, cells: list[str]) -> list[str]:
        """The cells with "nan" for each gap, and without the marks by which stations flag an estimate, as in 10.5*."""
        cells = ["nan" if self.gaps.has_word(cell) else cell for cell in cells]
        flagged = {x: x[:-1] for x in cells if x.endswith(("*", "#", "†")) and NUMBER.fullmatch(x[:-1])}
        if first := next(iter(flagged), ""):
            self.note(f"read {first} as {flagged[first]}, and likewise any other number with such a mark.")
        return [flagged.get(cell, cell) for cell in cells]

    def _refuse_split_numbers(self, columns: Sequence[int]) -> None:
        """Refuses 50,000 without quotes, whose second half has fallen into a column without a name."""
        for column in columns:
            if self.separator != "," or self.header[column + 1 : column + 2] != [""]:
                continue
            halves = enumerate(zip(self.texts(column), self.texts(column + 1), strict=True))
            pairs = {row: f"{first},{second}" for row, (first, second) in halves if second}
            if pairs and all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}(\.\d*)?", x) for x in pairs.values()):
                raise self.error(
                    min(pairs),
                    f"{pairs[min(pairs)]} runs into a column without a name. If it is one number, put quotes around it "
                    "and the others like it. If not, name that column.",
                )

    def _decimal_mark(
        self, cells: list[str], codes: NDArray[np.int64], *, counts: bool, has_floats: bool
    ) -> str:
        """The decimal mark of some columns' distinct `cells`. A doubt is refused or noted.

        `codes` is (rows, columns) of positions among the `cells`. Other columns that are floats settle the mark.
        """

        def error(cell: str, message: str) -> InputError:
            return self.error(np.argwhere(codes == cells.index(cell))[0, 0], message)

        marked = [cell for cell in cells if "." in cell or "," in cell]
        if decimal := "." if has_floats else certain_mark(marked):
            grouped = [cell for cell in marked if other_mark(decimal) in cell]
            if grouped and decimal == "," and self.separator == WORKBOOK:
                # A workbook's true numbers were spelt with a point, which must not be taken for a thousands mark.
                raise error(
                    grouped[0], 'numbers are mixed with text that has decimal commas. Add decimal = ",".'
                )
            # Beside 0,25 a cell of 1.512 is read as thousands, but it may have been typed with the other mark.
            if grouped and all(map(EITHER_MARK.fullmatch, grouped)):
                self.note(
                    f"read {grouped[0]} as {re.sub('[.,]', '', grouped[0])}, since other numbers have "
                    f'{decimal!r} as their decimal mark. If that is right, decimal = "{decimal}" ends this note.'
                )
            return decimal
        # Among whole counts, 1.200 is unlikely to be a decimal, whatever the separator.
        may_be_thousands = counts and len(marked) < len(cells) and any(cell.endswith("0") for cell in marked)
        numbers = list(filter(NUMBER.fullmatch, marked))
        for cell in numbers:
            if "," in cell or may_be_thousands or self.separator not in (",", " ", WORKBOOK):
                raise error(
                    cell,
                    f"{cell} could be {cell.replace(',', '.')} or {re.sub('[.,]', '', cell)}. "
                    'Say which mark is the decimal one, with decimal = "." or decimal = ",".',
                )
        if numbers:
            self.note(
                f"read {numbers[0]} as {float(numbers[0]):g}, and not as {numbers[0].replace('.', '')}. "
                'If its points mark thousands, add decimal = ",". If not, decimal = "." ends this note.'
            )
        return "."
