"""A value by groups from a file: a matrix, or rows with a column or a header of labels for each dimension."""

import itertools
import math
import re
import string
from typing import Any

import numpy as np

from sweepcore.base.errors import Place, listing
from sweepcore.base.labels import counting, normalised_label
from sweepcore.base.schema import validate
from sweepcore.groups.dimensions import Dimensions
from sweepcore.language.operations import Array
from sweepcore.language.spaces import Dim, is_square
from sweepcore.network.matrix_file import MatrixFile, read_edges
from sweepcore.network.network import sparse
from sweepcore.tables.gaps import GapCodes
from sweepcore.tables.labelset import LabelSet, one_for_each
from sweepcore.tables.numerals import NUMBER
from sweepcore.tables.reader import FileKeys, Reader, first_rows, rows_of
from sweepcore.tables.recognise import Row, is_total
from sweepcore.tables.sheet import Sheet

Dims = tuple[Dim, ...]
# The titles that R and pandas make up.
_MADE_UP = re.compile(r"(?:x|v|var|c|col|column|row|unnamed:|\.\.\.|\[,?)?[ _.]?(\d+),?\]?", re.IGNORECASE)
_MOST_NOTES = 60


class _GroupFile(FileKeys):
    label: str | None = None
    patch: str | None = None
    column: str | None = None


def read_by_group(
    raw: object, dims: Dims, spare: Dims, dimensions: Dimensions, reader: Reader, place: Place
) -> tuple[Any, Dims]:
    """A file's numbers, and the dimensions of their array: the `dims`, and any `spare` that the file has labels for."""
    source = validate(MatrixFile, raw, place) if is_square(dims) else validate(_GroupFile, raw, place)
    sides = [dimensions.labels[dim.name] for dim in dims]
    may_lack_labels = len(dims) == 2 and source.model_fields_set <= FileKeys.model_fields.keys()
    if may_lack_labels and (values := _read_unlabelled(source, sides, reader, place)) is not None:
        return values, dims
    if isinstance(source, MatrixFile):
        sheet = reader.sheet(source, place, kept=sides[0].labels)
        edges = read_edges(sheet, _with_ends(source, sheet, dims), sides[0], place, of_people=False)
        return sparse(edges.values, edges.origins, edges.destinations, (dims[0].size,) * 2), dims
    names, labels = [dim.name for dim in dims], [label for side in sides for label in side.labels]
    sheet = reader.sheet(source, place, names, header_optional=True, kept=labels)
    return _LabelledSheet(sheet, source, dimensions, place).read(dims, spare)


def _with_ends(source: MatrixFile, sheet: Sheet, dims: Dims) -> MatrixFile:
    """The keys with an edge list's ends named, if they are titled row and column, or as a result's dimensions are."""
    titles = {title.casefold() for title in sheet.header}
    for row, column in ([dim.stored_name for dim in dims], ("row", "col"), ("row", "column")):
        if {row.casefold(), column.casefold()} <= titles and not (source.origin or source.destination):
            return source.model_copy(update={"origin": row, "destination": column})
    return source


class _LabelledSheet:
    """One dimension may run `across` the header. Each of the others runs `down` a column of labels."""

    def __init__(self, sheet: Sheet, source: _GroupFile, dimensions: Dimensions, place: Place) -> None:
        self.sheet, self.source, self.place = sheet, source, place
        self.labels = dimensions.labels
        self.taken = [sheet.column(source.column, place / "column")] if source.column else []
        self.header_may_be_labels = not source.column and not sheet.lacks_header

    def read(self, dims: Dims, spare: Dims) -> tuple[Array, Dims]:
        """The values, and the dimensions of their array."""
        sheet = self.sheet
        down = self._named_columns(spare + dims)
        unnamed = [dim for dim in spare + dims if dim not in down]
        across = self._in_header(unnamed)
        wanted = [dim for dim in unnamed if dim not in across]
        # The patches count only if the groups' labels alone do not tell the rows apart.
        if len(sheet) <= math.prod(dim.size for dim in (*down, *wanted) if dim not in spare):
            wanted = [dim for dim in wanted if dim not in spare]
        headed = [
            i for dim in across for i, x in enumerate(sheet.header) if self.labels[dim.name].count_in([x])
        ]
        for dim in wanted:
            column = self.labels[dim.name].label_column(sheet, dim.stored_name, self.taken + headed)
            if column is not None and not (len(sheet.header) == 1 and sheet.is_numeric(column)):
                down[dim] = column
                self.taken.append(column)
        across += [dim for dim in dims if dim not in (*down, *across)]
        self.taken += filter(sheet.is_counter, range(len(sheet.header)))
        columns: list[int] = []
        if self.header_may_be_labels and (candidates := across or [dim for dim in spare if dim not in down]):
            columns = self.labels[candidates[0].name].titled_columns(sheet, self.taken)
            if columns and not across:
                across = candidates[:1]
        if len(across) > (1 if columns else 0):
            return self._by_position(dims, across[-1]), dims
        self._note_same_labels([dim for dim in unnamed if dim in (*down, *across)], down)
        columns = columns or [sheet.number_column(self.source.column, down.values(), self.place)]
        values = sheet.numbers(columns)
        kept = ~self._totals(down, values)
        values = values[kept][self._row_order(sheet.take(kept), down)]
        return values.reshape([dim.size for dim in (*down, *across)]), (*down, *across)

    def _named_columns(self, dims: Dims) -> dict[Dim, int]:
        """Takes the columns of labels that are titled by their dimension, or that a key names."""
        sheet, source = self.sheet, self.source
        titles = [title.casefold() for title in sheet.header] if len(sheet.header) > 1 else []
        patch = sheet.column(source.patch, self.place / "patch") if source.patch else None
        label = sheet.column(source.label, self.place / "label") if source.label else None
        found: dict[Dim, int] = {}
        for dim in dims:
            title = dim.stored_name.casefold()
            if not dim.order and patch is not None:
                found[dim] = patch
            elif title in titles and titles.index(title) not in (*self.taken, *found.values()):
                found[dim] = titles.index(title)
        if label is not None and label not in found.values():
            groups = [dim for dim in dims if dim.order]
            groups = [dim for dim in groups if dim not in found] or groups
            cells = set(sheet.factor(label).labels)
            found[min(groups, key=lambda dim: len(cells ^ self.labels[dim.name].index.keys()))] = label
        self.taken += found.values()
        return found

    def _in_header(self, dims: list[Dim]) -> list[Dim]:
        """The largest dimension whose labels are all in the header, if any, and the last if several are as large."""
        if not self.header_may_be_labels:
            return []
        titles = {self.sheet.header[i] for i in self.sheet.other_columns(self.taken)}
        found = [dim for dim in dims if self.labels[dim.name].count_in(titles) == dim.size]
        return sorted(found, key=lambda dim: dim.size)[-1:]

    def _note_same_labels(self, unnamed: list[Dim], down: dict[Dim, int]) -> None:
        """Says which column was taken for which dimension, where nothing but their order tells two apart."""
        for first, second in itertools.combinations(unnamed, 2):
            if self.labels[first.name].index.keys() == self.labels[second.name].index.keys():
                self.sheet.note(
                    f"{first.name} and {second.name} have the same labels. Took those in column "
                    f"{down[first] + 1} for {first.name}. A title above a column says whose its labels are."
                )

    def _totals(self, down: dict[Dim, int], values: Array) -> Array:
        """A mask of the rows that are labelled as a total and do hold the sum of the others. A note names them."""
        sheet, found = self.sheet, np.zeros(len(values), bool)
        for dim, column in down.items():
            names, codes = sheet.factor(column)
            is_called = np.array([is_total(x) and not self.labels[dim.name].count_in([x]) for x in names])[
                codes
            ]
            if not is_called.any():
                continue
            # A subtotal sums only the rows that share its other labels.
            others = [sheet.factor(i).codes for i in down.values() if i != column]
            _, part = np.unique([np.zeros_like(codes), *others], axis=1, return_inverse=True)
            sums = np.zeros_like(values)
            np.add.at(sums, part[~is_called], values[~is_called])
            found |= is_called & np.isclose(values, sums[part], rtol=1e-9, atol=0).all(axis=1)
        if found.any():
            rows = "rows" if found.sum() > 1 else "row"
            sheet.note(f"left out {rows} {listing(sheet.row_numbers[found], 5)}, as the total of other rows.")
        return found

    def _row_order(self, sheet: Sheet, down: dict[Dim, int]) -> Array:
        """The row for each combination of labels, in C order. Each must have exactly one."""
        sides = [self.labels[dim.name] for dim in down]
        found = [side.matched(sheet, column) for side, column in zip(sides, down.values(), strict=True)]
        may_be_by_patch = "patch" in self.labels and all(dim.order for dim in down)
        hint = ", or label each row with its patch" if may_be_by_patch else ""
        return one_for_each(sheet, sides, found, hint=hint)

    def _by_position(self, dims: Dims, lacking: Dim) -> Array:
        """The values along one dimension of a file without labels: its one row or column, or the column named."""
        sheet, labels = self.sheet, self.labels[lacking.name]
        columns = (
            [sheet.column(self.source.column, self.place)] if self.source.column else sheet.data_columns()
        )
        is_row = sheet.lacks_header and len(sheet) == 1
        has_labels = any(labels.could_be_in(sheet, i) for i in sheet.data_columns(columns))
        if len(dims) > 1 or has_labels or (len(columns) > 1 and not is_row):
            raise sheet.place.error(
                f"no column has the labels of {lacking.name} ({listing(labels.labels, 5)}), nor does the header. "
                f'Mend their spelling, or name their column with {"label" if lacking.order else "patch"} = "…".'
            )
        return labels.by_position(sheet, sheet.numbers(columns).ravel())


def _is_made_up(titles: list[str]) -> bool:
    """Whether titles only count, as X1, X2 … and V1, V2 … and A, B … do."""
    numbers = [int(found[1]) for found in map(_MADE_UP.fullmatch, titles) if found]
    counts = any(numbers == list(range(first, first + len(titles))) for first in (0, 1))
    return counts or titles == list(string.ascii_uppercase[: len(titles)])


def _order(titles: list[str], labels: LabelSet) -> list[int] | None:
    """Where each label stands among the titles, if those are just the labels."""
    titles = labels.respelt(titles)
    spelt, found = labels.as_spelt_in(titles), {title: i for i, title in enumerate(titles)}
    return [found[label] for label in spelt] if sorted(spelt) == sorted(titles) else None


def _with_columns(rows: list[Row], columns: list[int]) -> list[Row]:
    return [Row(number, [cells[i] if i < len(cells) else "" for i in columns]) for number, cells in rows]


def _block(rows: list[Row], width: int) -> list[Row]:
    """The rows between any titles and footnotes, without the columns that are empty in all of them."""
    wide = [i for i, row in enumerate(rows) if 2 * len(row.texts) > width and (row.texts[1:] or width == 1)]
    block = rows[wide[0] : wide[-1] + 1] if wide else []
    return _with_columns(block, sorted({i for row in block for i, cell in enumerate(row.cells) if cell}))


def _in_counting_order(block: list[Row]) -> list[Row]:
    """The block with only its first column and X1, X2 … in order, if those are shuffled or stand among others."""
    header = block[0].cells
    matches = enumerate(map(_MADE_UP.fullmatch, header))
    columns = [i for _, i in sorted((int(x[1]), i) for i, x in matches if x and not x[0].isdigit())]
    # R's write.table leaves its header one cell short, so that it does not stand above its columns.
    if len(columns) < 2 or not header[-1] or not _is_made_up([header[i] for i in columns]):
        return block
    # Any first column stays, so that labels which are not the model's are refused and not dropped.
    return _with_columns(block, columns if 0 in columns else [0, *columns])


def _as_rows(sheet: Sheet, count: int) -> list[Row]:
    """A sheet's header, if it has one, and its first rows."""
    header = [] if sheet.lacks_header else [Row(int(sheet.row_numbers[0]) - 1, sheet.header)]
    return header + list(rows_of(sheet.frame.iloc[:count]))


def _read_unlabelled(source: FileKeys, sides: list[LabelSet], reader: Reader, place: Place) -> Array | None:
    """The matrix in the order of its two `sides`, or None if the file has labels on both, or is an edge list."""
    import pandas as pd

    rows, columns = sides
    height, width = len(rows), len(columns)
    file, gaps = reader.open(source, place), GapCodes.read(source.missing, place)
    if source.where:
        head = _as_rows(reader.sheet(source, place, header_optional=True), height + _MOST_NOTES)
    else:
        head = first_rows(file, height + _MOST_NOTES)
    place = Place(source.file)
    if not (block := _block(head, width)):
        return None
    top, *below = block = _in_counting_order(block)
    titles = list(map(normalised_label, top.texts))
    is_numbers = all(map(NUMBER.fullmatch, titles[1:]))
    may_be_header = any(_is_made_up(x) or _order(x, columns) for x in (titles[-width:], titles, titles[1:]))
    # A row of a small matrix may well be 0, 1, 2.
    has_header = may_be_header and (len(block) != height or not is_numbers or len(titles) > 3)
    if not has_header and not is_numbers:
        is_bare = all(NUMBER.fullmatch(cell) for row in below for cell in row.cells)
        if is_bare and len(below) == height and len(top.cells) == width > 3:
            stray = next((title for title in titles if not columns.count_in([title])), "")
            raise place.error(f"row {top.number}: {columns.unknown(stray)}")
        return None

    body = below if has_header else block
    names = [normalised_label(row.cells[0]) for row in body]
    has_names = len(top.cells) > width and (_is_made_up(names) or _order(names, rows))
    down = _order(names, rows) if has_names else None
    across = _order(titles[-width:], columns) if has_header else None
    if down and across and columns.count_in(titles[-1:]):
        return None
    cells = [row.cells[1:] if has_names else row.cells for row in body]
    count = len(top.cells) - 1 if has_names else len(top.cells)
    if (len(body), count) != (height, width):
        if len(titles) != count or not all(NUMBER.fullmatch(cell) for row in cells for cell in row):
            return None
        hint = f" Row {top.number} was taken for a header. If it is not one, put one above it."
        raise place.error(
            f"this has {len(body)} rows of {count} numbers, but must have {height} rows of {width}: one for each "
            f"{rows.noun}. If its first row or column holds labels, they must be {listing(columns.labels, 5)}."
            + (hint if has_header and is_numbers else "")
        )

    header = titles[-width:] if has_header and len(titles) >= width else counting(width, 1)
    frame = pd.DataFrame(cells, [row.number for row in body], header, object)
    sheet = Sheet(frame, place, reader.notes, reader.warnings, file.separator, source.decimal, gaps=gaps)
    values = sheet.numbers(range(width))
    if rows is columns and bool(down) != bool(across):
        sheet.notes.append(
            f"{source.file} has labels along one side. Took the other to be in the same order."
        )
        down = across = down or across
    elif not (down and across):
        rows.note_read_by_position(sheet, *([] if rows is columns else [columns]))
    return values[np.ix_(down or range(height), across or range(width))]
