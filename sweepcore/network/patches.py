"""The patches' names, and values that differ from patch to patch."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sweepcore.base.errors import Place, counted, listing
from sweepcore.base.files import is_file
from sweepcore.base.labels import ByLabel, Labelled, first_repeated, normalised_label
from sweepcore.base.schema import is_number, validate
from sweepcore.language.graph import Entries, Node, fixed_array
from sweepcore.language.operations import Array
from sweepcore.language.spaces import Space, is_tiny, simple_space
from sweepcore.tables.labelset import LabelSet
from sweepcore.tables.reader import Reader
from sweepcore.tables.table import Table, TableFile

Bind = Callable[[object, Place], Node]


class ColumnFile(TableFile):
    """The keys of a `{ file = … }` that holds one value for each patch."""

    patch: str | None = None
    column: str | None = None


def stacked(items: list[Any], place: Callable[[int], Place], space: Space, bind: Bind) -> Node:
    """One number or expression for each entry of a space."""
    if all(map(is_number, items)) and not np.isnan(values := np.array(items, float)).any():
        return fixed_array(values, space)
    nodes = tuple(bind(item, place(i)) for i, item in enumerate(items))
    for i, node in enumerate(nodes):
        if node.space:
            raise place(i).error("this entry must be one value, but it differs between patches or groups.")
    return Entries(nodes, *space.dims)


def labelled_column(
    table: Table, source: ColumnFile, place: Place, likely: Collection[str], *, counts: bool
) -> tuple[list[str], Array]:
    """A file's labels and numbers. Unless named, the labels are the column with most of the `likely` ones."""
    if source.patch is not None:
        label = table.column(source.patch, place / "patch")
    else:
        taken = None if source.column is None else table.column(source.column, place / "column")

        def merit(i: int) -> tuple[bool, bool, bool, float]:
            cells = set(table.distinct(i)[0])
            known = 2 * sum(cell in likely for cell in cells) > len(table.rows)
            return i != taken, not table.is_counter(i), known, (not table.is_numeric(i)) * len(cells)

        label = max(range(len(table.header)), key=merit)
    table.refuse_formulas([label])
    values = table.numbers([table.number_column(source.column, [label], place)], counts=counts)[:, 0]
    names, rows = table.distinct(label)
    labels = [names[row] for row in rows.tolist()]
    seen: dict[str, int] = {}
    for row, name in enumerate(labels):
        if not name:
            raise table.error(row, f"the patch has no name in column {table.header[label]!r}. Give it one.")
        if seen.setdefault(name, row) != row:
            raise table.error(
                row, f"patch {name!r} is in row {table.rows[seen[name]]} too. Keep one row for each."
            )
        if name.casefold() in ("total", "sum", "all") and np.isclose(2 * values[row], values.sum()):
            raise table.error(row, f"{name!r} is the sum of the other rows, not a patch. Remove it.")
    return labels, values


@dataclass(frozen=True)
class Patches(LabelSet):
    """A network's patches. Each is divided into so many `groups`."""

    noun: str = "patch"
    groups: int = 1

    @classmethod
    def named(cls, names: list[Any], place: Place) -> "Patches":
        """Patches from a list that the user wrote, which is checked."""
        labels = [normalised_label(str(name)) for name in names]
        if not all(isinstance(name, str | int) for name in names) or not all(labels):
            raise place.error("each name must be text in quotes, and not empty.")
        if (repeated := first_repeated(labels)) is not None:
            raise place.error(f"{repeated!r} is there twice. Give each patch its own name.")
        return cls(labels)

    @cached_property
    def space(self) -> Space:
        return simple_space("patch", len(self.labels), tiny=is_tiny(len(self.labels) * self.groups))

    @cached_property
    def numbers(self) -> Node:
        """`patch_number`: 1, 2, 3 and so on."""
        return fixed_array(np.arange(1, len(self.labels) + 1), self.space)

    def value(
        self, raw: list[Any] | dict[str, Any], place: Place, bind: Bind, reader: Reader, *, signed: bool
    ) -> Node:
        """A list, a table by patch name, or a column of a file."""
        if isinstance(raw, ByLabel):
            self.positions(list(raw), place)
        if isinstance(raw, Labelled) and len(raw.dimensions) > 1:
            raise place.error("this has several columns, but must be one value for each patch. Choose one.")
        if isinstance(raw, Labelled) and raw.dimensions[0].keys:
            self.allow_default_index(place)
        if isinstance(raw, list):
            if len(raw) != len(self.labels):
                raise place.error(
                    f"found {counted(len(raw), 'value')} for {len(self.labels)} patches. Give one for each."
                )
            return stacked(raw, place.__truediv__, self.space, bind)
        if is_file(raw):
            return fixed_array(
                self._from_file(validate(ColumnFile, raw, place), place, reader, signed), self.space
            )
        return stacked(self.in_order(raw, place), lambda i: place / self.labels[i], self.space, bind)

    def _from_file(self, source: ColumnFile, place: Place, reader: Reader, signed: bool) -> Array:
        table = reader.table(source, place, labels=self.index)
        labels, values = labelled_column(table, source, place, self.index, counts=not signed)
        for row, name in enumerate(labels):
            if name not in self.index:
                raise table.error(row, self.unknown_row(name))
            if values[row] < 0 and not signed:
                raise table.error(row, f"patch {name!r} has {values[row]:g}. Write a number, 0 or more.")
        if missing := sorted(self.index.keys() - set(labels)):
            raise table.place.error(f"there is no row for {listing(missing, 5)}. Give every patch a row.")
        return values[np.argsort([self.index[name] for name in labels])]
