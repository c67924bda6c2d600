"""A data series as an expression: which of its pieces a time lies in, and the line through that piece."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sweepcore.backend.lookup import pack_knots, pack_values
from sweepcore.base.errors import InputError
from sweepcore.language import operations as op
from sweepcore.language.data_rows import DataRows
from sweepcore.language.graph import ZERO, Constant, LookupTable, Node, Value, call, fixed_array, floor
from sweepcore.language.operations import Array
from sweepcore.language.spaces import Space


def piece(time: Value, knots: Node) -> Node:
    """The number of the piece that a time lies in, which is the count of knots at or before it."""
    return call(op.PIECE, time, knots)


def look_up(position: Value, table: Node) -> Node:
    """A lookup table's entry at a position. In a table of knots, entry k is the time at which piece k begins."""
    return call(op.LOOK_UP, position, table)


def nearest_knot(time: Node, knots: Node) -> Node:
    """The number of the piece whose beginning is nearest to a time."""
    before = piece(time, knots)
    return before + (time - look_up(before, knots) >= look_up(before + 1, knots) - time)


@dataclass(frozen=True, eq=False)
class DataSeries:
    """A measured series, which has a column of values for each entry of its `space`.

    Values are joined by lines, or each lasts until the next if the series `is_step`. Past its ends the series repeats
    with its `period`, or else keeps its end values. Reading there is allowed if it `holds`.

    If a time has several values, or a column has none, `not_a_function` says so. Such a series has no line, and only
    `sum_at` can read it, row by row. `cell_error` makes an error that names where a row's value for a label was written.
    """

    name: str
    rows: DataRows
    space: Space | None
    is_step: bool
    period: float | None
    holds: bool
    cell_error: Callable[[int, int, str], InputError]
    not_a_function: str = ""
    _tables: dict[bytes, Node] = field(default_factory=dict, init=False)

    def lookup_table(self, packed: Array) -> Node:
        """The node for a packed table. Equal tables share one, so that equal expressions are computed once."""
        return self._tables.setdefault(packed.tobytes(), LookupTable(packed))

    @cached_property
    def measured(self) -> DataRows:
        """The rows that have a value."""
        return self.rows.take(self.rows.is_measured)

    @cached_property
    def times(self) -> Array:
        """The distinct times that have a value, in order."""
        return np.unique(self.measured.times)

    @property
    def interval_ends(self) -> Array:
        """Where the interval of each of the `times` ends, if the rows name intervals."""
        assert self.measured.ends is not None
        return np.unique(self.measured.ends)

    @cached_property
    def _knot_times(self) -> Array:
        if self.period and not self.is_step and self.times[-1] < self.times[0] + self.period:
            return np.append(self.times, self.times[0] + self.period)
        return self.times

    @cached_property
    def knots(self) -> Node:
        return self.lookup_table(pack_knots(self._knot_times))

    @cached_property
    def _values_at_knots(self) -> Array:
        """The values as (knots, entries), with each gap filled from its own column's line or step."""
        if self.not_a_function:
            return np.full((len(self._knot_times), self.rows.values.shape[1]), np.nan)
        columns = []
        for column in self.rows.values.T:
            times, values = self.rows.times[~np.isnan(column)], column[~np.isnan(column)]
            if self.period and times[-1] < times[0] + self.period:
                times = np.concatenate([times[-1:] - self.period, times, times[:1] + self.period])
                values = np.concatenate([values[-1:], values, values[:1]])
            if self.is_step:
                columns.append(values[np.maximum(np.searchsorted(times, self._knot_times, "right") - 1, 0)])
            else:
                columns.append(np.interp(self._knot_times, times, values))
        return np.transpose(columns)

    @cached_property
    def _piece_tables(self) -> list[Node]:
        """Lookup tables of each piece's start, its value there, and its slope. The first and last pieces are level."""
        knots, values = self._knot_times, self._values_at_knots
        slopes = np.pad(np.diff(values, axis=0) / np.diff(knots)[:, None], ((1, 1), (0, 0)))
        parts = np.append(knots[0], knots), np.vstack([values[:1], values]), slopes
        return [LookupTable(pack_values(part.T)) for part in parts]

    @cached_property
    def _column_starts(self) -> Node:
        """The position at which each column begins in a lookup table."""
        pieces = len(self._knot_times) + 1
        return fixed_array(np.arange(self.space.size) * pieces, self.space) if self.space else ZERO

    def at(self, time: Node) -> Node:
        if self.period:
            first = Constant(f"{self.name}_first", float(self.times[0]))
            period = Constant("period", self.period)
            time = time - period * floor((time - first) / period)
        starts, values, slopes = self._piece_tables
        row = piece(time, self.knots)
        value = look_up(row + self._column_starts, values)
        if self.is_step:
            return value
        return value + look_up(row + self._column_starts, slopes) * (time - look_up(row, starts))

    @cached_property
    def ends(self) -> tuple[Node, Node]:
        """The first and the last time at which each column has a value."""
        times = np.where(self.rows.has_value, self.rows.times[:, None], np.nan)
        first, last = (
            fixed_array(end, self.space) if self.space else Constant(f"{self.name}_end", float(end[0]))
            for end in (np.nanmin(times, axis=0), np.nanmax(times, axis=0))
        )
        return first, last
