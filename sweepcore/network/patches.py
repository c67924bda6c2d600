"""The patches' names, and values that differ from patch to patch."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sweepcore.base.errors import Place, counted
from sweepcore.base.files import is_file
from sweepcore.base.labels import ByLabel, Labelled, normalised_label, refuse_repeats
from sweepcore.base.schema import is_number, validate
from sweepcore.language.graph import Node, Stack, fixed_array
from sweepcore.language.operations import Array
from sweepcore.language.spaces import Space, is_tiny, simple_space
from sweepcore.tables.labelset import LabelSet, one_for_each
from sweepcore.tables.reader import FileKeys, Reader, first_rows
from sweepcore.tables.sheet import Sheet

Bind = Callable[[object, Place], Node]


class ColumnFile(FileKeys):
    """The keys of a `{ file = … }` that holds one value for each patch."""

    patch: str | None = None
    column: str | None = None


def stacked(items: list[Any], place: Callable[[int], Place], space: Space, bind: Bind) -> Node:
    """The node for one number or expression for each entry of a space. `place` gives where an item was written."""
    if all(map(is_number, items)) and not np.isnan(values := np.array(items, float)).any():
        return fixed_array(values, space)
    nodes = tuple(bind(item, place(i)) for i, item in enumerate(items))
    for i, node in enumerate(nodes):
        if node.space:
            raise place(i).error("this entry must be one value, but it differs between patches or groups.")
    return Stack(nodes, *space.dims)


def column_sheet(source: ColumnFile, place: Place, reader: Reader, labels: Collection[str]) -> Sheet:
    """The sheet of a file with a value for each patch. It needs a header, unless it is a bare list of numbers."""
    is_bare = all(len(row.cells) == 1 for row in first_rows(reader.open(source, place), 3))
    return reader.sheet(source, place, labels=labels, header_optional=is_bare)


def labelled_column(
    sheet: Sheet, source: ColumnFile, place: Place, likely: Collection[str], *, signed: bool
) -> tuple[int, Array]:
    """A file's column of labels, and each row's number. Unless it is named, the column has most of the `likely` labels."""
    if source.patch is not None:
        label = sheet.column(source.patch, place / "patch")
    else:
        taken = None if source.column is None else sheet.column(source.column, place / "column")

        folded = {label.casefold() for label in likely}

        def merit(i: int) -> tuple[bool, bool, bool, float]:
            cells = set(sheet.factor(i).labels)
            known = 2 * sum(cell.casefold() in folded for cell in cells) > len(sheet)
            return i != taken, not sheet.is_counter(i), known, 0 if sheet.is_numeric(i) else len(cells)

        label = max(range(len(sheet.header)), key=merit)
    sheet.refuse_formulas([label])
    column = sheet.number_column(source.column, [label], place)
    values = sheet.numbers([column], signed=signed, counts=not signed)[:, 0]
    names, codes = sheet.factor(label)
    for row, name in enumerate(names[code] for code in codes.tolist()):
        if not name:
            raise sheet.error(row, f"the patch has no name in column {sheet.header[label]!r}. Give it one.")
        if name.casefold() in ("total", "sum", "all") and np.isclose(2 * values[row], values.sum()):
            raise sheet.error(row, f"{name!r} is the sum of the other rows, not a patch. Remove it.")
    return label, values


@dataclass(frozen=True)
class Patches(LabelSet):
    """A network's patches. `groups` is how many classes each is divided into."""

    noun: str = "patch"
    groups: int = 1

    @classmethod
    def named(cls, names: list[Any], place: Place) -> "Patches":
        """Patches from a list that the user wrote, which is checked."""
        labels = [normalised_label(str(name)) for name in names]
        if not all(isinstance(name, str | int) for name in names) or not all(labels):
            raise place.error("each name must be text in quotes, and not empty.")
        refuse_repeats(labels, place, "Give each patch its own name.")
        return cls(labels)

    @cached_property
    def space(self) -> Space:
        return simple_space("patch", len(self), tiny=is_tiny(len(self) * self.groups))

    @cached_property
    def numbers(self) -> Node:
        """`patch_number`: 1, 2, 3 and so on."""
        return fixed_array(np.arange(1, len(self) + 1), self.space)

    def value(
        self, raw: list[Any] | dict[str, Any], place: Place, bind: Bind, reader: Reader, *, signed: bool
    ) -> Node:
        """The node for a per-patch value: a list, a table by name, or a file, whose numbers may be negative if `signed`."""
        if isinstance(raw, Labelled) and len(raw.dimensions) > 1:
            raise place.error("this has several columns, but must be one value for each patch. Choose one.")
        if isinstance(raw, Labelled) and raw.dimensions[0].keys:
            self.check_default_index(place)
        if isinstance(raw, list):
            if len(raw) != len(self):
                raise place.error(
                    f"found {counted(len(raw), 'value')} for {len(self)} patches. Give one for each."
                )
            return stacked(raw, place.__truediv__, self.space, bind)
        if is_file(raw) and not isinstance(raw, ByLabel):
            values = self._from_file(validate(ColumnFile, raw, place), place, reader, signed=signed)
            return fixed_array(values, self.space)
        return stacked(self.in_order(raw, place), lambda i: place / self.labels[i], self.space, bind)

    def _from_file(self, source: ColumnFile, place: Place, reader: Reader, *, signed: bool) -> Array:
        """A file's number for each patch: by its label, or by its position if the file has no labels."""
        sheet = column_sheet(source, place, reader, self.labels)
        named = [sheet.column(source.column, place / "column")] if source.column else []
        values = named or sheet.data_columns()
        has_labels = source.patch or any(self.could_be_in(sheet, i) for i in sheet.other_columns(values))
        if len(values) == 1 and not has_labels:
            return self.by_position(sheet, sheet.numbers(values, signed=signed, counts=not signed)[:, 0])
        label, numbers = labelled_column(sheet, source, place, self.index, signed=signed)
        return numbers[one_for_each(sheet, [self], [self.matched(sheet, label)])]
