"""A value by groups from a file: a matrix, or a table with a column or a header of labels for each dimension."""

from typing import Any

import numpy as np

from sweepcore.base.errors import Place, listing
from sweepcore.base.labels import normalised_label
from sweepcore.base.schema import validate
from sweepcore.groups.dimensions import Dimensions
from sweepcore.groups.unlabelled import read_unlabelled
from sweepcore.language.operations import Array
from sweepcore.language.spaces import Dim
from sweepcore.network.matrixfile import MatrixFile, read_edges
from sweepcore.network.structure import sparse
from sweepcore.tables.labelset import LabelSet
from sweepcore.tables.reader import Reader
from sweepcore.tables.table import Table, TableFile


class _GroupFile(TableFile):
    label: str | None = None
    patch: str | None = None
    column: str | None = None


def read_by_group(
    raw: object,
    dims: tuple[Dim, ...],
    spare: tuple[Dim, ...],
    dimensions: Dimensions,
    reader: Reader,
    place: Place,
) -> tuple[Any, tuple[Dim, ...]]:
    """A file's numbers, and the dimensions along which they are laid out: these, and any `spare` that it has labels for."""
    is_square = len(dims) == 2 and dims[1] == dims[0].column
    source = validate(MatrixFile, raw, place) if is_square else validate(_GroupFile, raw, place)
    sides = [dimensions.labels[dim.name] for dim in dims]
    may_lack_labels = len(dims) == 2 and source.model_fields_set <= TableFile.model_fields.keys()
    if may_lack_labels and (values := read_unlabelled(source, sides, reader, place)) is not None:
        return values, dims
    if isinstance(source, MatrixFile):
        edges = read_edges(
            reader.table(source, place), source, sides[0], place, reader.notes, of_people=False
        )
        return sparse(edges.values, edges.origins, edges.destinations, (dims[0].size,) * 2), dims
    table = reader.table(source, place, [dim.name for dim in dims], header_optional=True)
    return _LabelledTable(table, source, dimensions, place).read(dims, spare)


def label_column(table: Table, name: str, labels: LabelSet, taken: list[int]) -> int | None:
    """The column that is titled by a dimension's name, or else the one with most of its labels, if any has enough."""

    def merit(column: int) -> tuple[bool, int]:
        cells = set(map(normalised_label, table.cells[:, column].tolist()))
        known = len(cells & labels.index.keys())
        is_enough = 2 * known > len(cells) and (
            2 * known > len(labels.labels) or not table.is_numeric(column)
        )
        return table.header[column].casefold() == name.casefold(), known * is_enough

    free = [i for i in range(len(table.header)) if i not in taken]
    best = max(free, key=merit, default=None)
    return best if best is not None and any(merit(best)) else None


def titled_columns(table: Table, labels: LabelSet, taken: list[int]) -> list[int]:
    """The column of each label, if the header has most of them. One that it lacks is refused."""
    titles = [title for i, title in enumerate(table.header) if i not in taken]
    missing = [label for label in labels.labels if label not in titles]
    if 2 * len(missing) > len(labels.labels):
        return []
    if missing:
        raise table.place.error(
            f"there is no column for {listing(missing, 5)}. Give every {labels.noun} one."
        )
    for label in (label for label in labels.labels if titles.count(label) > 1):
        raise table.place.error(f"{titles.count(label)} columns are called {label!r}. Keep one.")
    columns = [
        next(i for i, x in enumerate(table.header) if x == label and i not in taken)
        for label in labels.labels
    ]
    others = (i for i in range(len(table.header)) if i not in (*taken, *columns))
    if unknown := [table.header[i] for i in others if table.is_numeric(i) and not table.is_counter(i)]:
        table.notes.append(
            f"{table.place.file}: left out the columns that name no {labels.noun}: {listing(unknown)}."
        )
    return columns


class _LabelledTable:
    """One dimension may run along the header. Each of the others has a column of labels."""

    def __init__(self, table: Table, source: _GroupFile, dimensions: Dimensions, place: Place) -> None:
        self.table, self.source, self.dimensions, self.place = table, source, dimensions, place
        self.taken = [table.column(source.column, place / "column")] if source.column else []

    def read(self, dims: tuple[Dim, ...], spare: tuple[Dim, ...]) -> tuple[Array, tuple[Dim, ...]]:
        table, labels = self.table, self.dimensions.labels
        down = {dim: column for dim in dims if (column := self._column_of(dim)) is not None}
        across, columns = [dim for dim in dims if dim not in down], list[int]()
        self.taken += [i for i in range(len(table.header)) if table.is_counter(i)]
        for dim in (across or spare)[:1] if not self.source.column and not table.lacks_header else ():
            columns = titled_columns(table, labels[dim.name], self.taken)
            across = across or [dim] * bool(columns)
        self.taken += columns
        if len(across) > bool(columns):
            return self._by_position(dims, across[-1])
        # The patches count only if the groups' labels alone do not tell the rows apart.
        if len(table.cells) > np.prod([dim.size for dim in down]) or self.source.patch:
            down |= {dim: i for dim in spare if dim not in across and (i := self._column_of(dim)) is not None}
        columns = columns or [table.number_column(self.source.column, down.values(), self.place)]
        values = table.numbers(columns)[self._rows(down)]
        return values.reshape([dim.size for dim in (*down, *across)]), (*down, *across)

    def _column_of(self, dim: Dim) -> int | None:
        key = "label" if dim.order else "patch"
        named = getattr(self.source, key)
        column = self.table.column(named, self.place / key) if named else None
        if column is None or column in self.taken:
            column = label_column(self.table, dim.stored_name, self.dimensions.labels[dim.name], self.taken)
        if column is not None and self.table.is_numeric(column) and len(self.table.header) == 1:
            return None
        self.taken += [] if column is None else [column]
        return column

    def _rows(self, down: dict[Dim, int]) -> Array:
        """The row for each combination of labels."""
        table, sizes = self.table, [dim.size for dim in down]
        found = [self.dimensions.labels[dim.name].matched(table, column) for dim, column in down.items()]
        entries = np.ravel_multi_index(found, sizes) if down else np.zeros(len(table.cells), int)
        counts = np.bincount(entries, minlength=int(np.prod(sizes)))
        for entry in np.flatnonzero(counts != 1)[:1]:
            positions = zip(down, np.unravel_index(entry, sizes), strict=True)
            what = ", ".join(
                f"{dim.name} {self.dimensions.labels[dim.name].labels[i]!r}" for dim, i in positions
            )
            rows = f" (rows {listing(table.rows[entries == entry], 5)})" * bool(counts[entry])
            raise table.place.error(
                f"{what or 'the header'} has {counts[entry]} rows{rows}. Give it just one."
            )
        return np.argsort(entries)

    def _by_position(self, dims: tuple[Dim, ...], lacking: Dim) -> tuple[Array, tuple[Dim, ...]]:
        """A file without labels, which must hold nothing but the numbers along one dimension."""
        table, labels = self.table, self.dimensions.labels[lacking.name]
        columns = [i for i in range(len(table.header)) if not table.is_counter(i)]
        is_row = table.lacks_header and len(table.cells) == 1
        if dims[1:] or (columns[1:] and not is_row):
            raise table.place.error(
                f"no column has the labels of {lacking.name} ({listing(labels.labels, 5)}), nor does the header. "
                f'Mend their spelling, or name their column with {"label" if lacking.order else "patch"} = "…".'
            )
        values = table.numbers(columns).ravel()
        if len(values) != lacking.size:
            raise table.place.error(
                f"this has {len(values)} numbers, but {lacking.name} has {lacking.size} labels."
            )
        order = listing(labels.labels, 4)
        table.notes.append(
            f"{table.place.file} lacks labels, so it was read by position, in the order {order}."
        )
        return values, dims
