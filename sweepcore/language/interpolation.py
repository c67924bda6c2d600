"""A data series as an expression: which of its pieces a time lies in, and the line through that piece."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweepcore.backend.lookup import knot_table, value_table
from sweepcore.language import operations as op
from sweepcore.language.graph import ONE, ZERO, Constant, LookupTable, Node, Value, call, fixed_array, floor
from sweepcore.language.operations import Array
from sweepcore.language.spaces import Space


def piece(time: Value, knots: Node) -> Node:
    """How many of the knots are at or before this time."""
    return call(op.PIECE, time, knots)


def look_up(position: Value, table: Node) -> Node:
    """A table's entry. That of a table of knots is the time at which this piece begins."""
    return call(op.LOOK_UP, position, table)


def nearest_knot(time: Node, knots: Node) -> Node:
    """The piece that begins nearest to this time."""
    before = piece(time, knots)
    return before + (time - look_up(before, knots) >= look_up(before + 1, knots) - time)


@dataclass(frozen=True, eq=False)
class DataSeries:
    """`values` is (times, entries), with NaN where a column has none at one of the rising `times`.

    Past its ends it repeats with its `period`, or else keeps its end values. Reading there is allowed if it `holds`.
    """

    name: str
    times: Array
    values: Array
    space: Space | None
    is_step: bool
    period: float | None
    holds: bool

    @cached_property
    def _knots(self) -> Array:
        wraps = self.period and not self.is_step and self.times[-1] < self.times[0] + self.period
        return np.append(self.times, self.times[0] + (self.period or 0)) if wraps else self.times

    @cached_property
    def knots(self) -> Node:
        return LookupTable(knot_table(self._knots))

    @cached_property
    def _filled(self) -> Array:
        """Each column at every knot. Where it has no value of its own, that lies on the line or step through it."""
        columns = []
        for column in self.values.T:
            times, values = self.times[~np.isnan(column)], column[~np.isnan(column)]
            if self.period and times[-1] < times[0] + self.period:
                times = np.concatenate([times[-1:] - self.period, times, times[:1] + self.period])
                values = np.concatenate([values[-1:], values, values[:1]])
            if self.is_step:
                columns.append(values[np.maximum(np.searchsorted(times, self._knots, "right") - 1, 0)])
            else:
                columns.append(np.interp(self._knots, times, values))
        return np.transpose(columns)

    @cached_property
    def _tables(self) -> list[Node]:
        """For each piece: where it begins, its value there, and its slope. The first and the last are level."""
        knots, values = self._knots, self._filled
        slopes = np.pad(np.diff(values, axis=0) / np.diff(knots)[:, None], ((1, 1), (0, 0)))
        parts = np.append(knots[0], knots), np.vstack([values[:1], values]), slopes
        return [LookupTable(value_table(part.T)) for part in parts]

    @cached_property
    def _columns(self) -> Node:
        """Where each column begins in a table."""
        return (
            fixed_array(np.arange(self.space.size) * (len(self._knots) + 1), self.space)
            if self.space
            else ZERO
        )

    def at(self, time: Node) -> Node:
        """Its value at a time."""
        if self.period:
            first, period = (
                Constant(f"{self.name}_first", float(self.times[0])),
                Constant("period", self.period),
            )
            time = time - period * floor((time - first) / period)
        row, (begins, values, slopes) = piece(time, self.knots), self._tables
        value = look_up(row + self._columns, values)
        return (
            value
            if self.is_step
            else value + look_up(row + self._columns, slopes) * (time - look_up(row, begins))
        )

    @cached_property
    def ends(self) -> tuple[Node, Node]:
        """The first and the last time at which each column has a value."""
        times = np.where(np.isnan(self.values), np.nan, self.times[:, None])
        first, last = (
            fixed_array(end, self.space) if self.space else Constant(f"{self.name}_end", float(end[0]))
            for end in (np.nanmin(times, axis=0), np.nanmax(times, axis=0))
        )
        return first, last

    @property
    def has_gaps(self) -> bool:
        """Whether some columns lack a value at a time when others have one."""
        return bool(np.isnan(self.values).any())

    def observed(self, time: Node) -> Node:
        """At one of its times: 1 in the columns that have a value there."""
        return look_up(piece(time, self.knots) + self._columns, self._observed) if self.has_gaps else ONE

    @cached_property
    def _observed(self) -> Node:
        return LookupTable(value_table(np.pad(~np.isnan(self.values), ((1, 0), (0, 0))).T))
