"""Queues within a kernel, for what a run must remember for a while: its past steps, and events that have yet to act.

How many items that takes shows only as it runs. So the caller gives all of a kernel's rings one capacity, and a point
that fills a ring is run again with more (`engine/launch.py`). The capacity changes no result.
"""

from typing import NamedTuple

from sweepcore.codegen.nodes import Variable, array_rows, entry_number
from sweepcore.codegen.writer import Writer
from sweepcore.language.graph import ZERO, Node, floor
from sweepcore.language.spaces import Space, entry_count


class Columns(NamedTuple):
    """So many `values` for each entry of a `space`, one value after another, from the row `first` of an `array`."""

    array: str
    first: int
    values: int
    space: Space | None

    @property
    def end(self) -> int:
        """The row after the last."""
        return self.first + self.values * entry_count(self.space)

    @property
    def variables(self) -> list[Variable]:
        size = entry_count(self.space)
        return [array_rows(self.array, self.space, str(row)) for row in range(self.first, self.end, size)]


class Ring:
    """Room for `capacity` items of so many `rows`. Items are numbered from 0, and each replaces the one `capacity` before."""

    def __init__(self, code: Writer, rows: int) -> None:
        self._code, self._rows = code, rows
        self.capacity, self._first = code.reserve_ring(rows)

    def store(self, due: Node, item: Node, part: Columns, source: Columns) -> None:
        """Copies the `source` into one `part` of an item, where that is `due`."""
        self._copy("copy_to_ring", due, item, part, source)

    def load(self, due: Node, item: Node, part: Columns, target: Columns) -> None:
        """Copies one `part` of an item to the `target`, where that is `due`. The target may have further dimensions."""
        self._copy("copy_from_ring", due, item, part, target)

    def _copy(self, routine: str, due: Node, item: Node, part: Columns, rows: Columns) -> None:
        slot = item - self.capacity * floor(item / self.capacity)
        first, array = self._first + slot * self._rows + part.first, f"{rows.array} + {rows.first}"
        if due.space or item.space:
            first += entry_number(part.space) if part.space else ZERO
            rest = f"{entry_count(part.space)}, {array} + {{i}}, {entry_count(rows.space)}, {rows.values}"
            self._code.on_rings(routine, rows.space, due, first, rest)
        else:
            self._code.on_rings(routine, None, due, first, f"1, {array}, 1, {rows.end - rows.first}")
