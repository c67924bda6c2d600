"""`sum_at(e, data)`: a term for each row of a data series, with `change(x)` taken over the row's own interval.

Planning turns the rows into a list of *readings*, in order of time, which the kernel works through. A reading may add a
term to the sum, and may begin the interval of a later term:

- A row at an instant is one reading, which does both. A gap only begins an interval.
- A row that names an interval, such as a week, begins it at one reading and adds its term at another.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from sweepcore.backend.lookup import pack_knots, pack_values
from sweepcore.base.errors import counted
from sweepcore.language.data_rows import DataRows
from sweepcore.language.delays import RECALLED
from sweepcore.language.graph import ONE, ZERO, Node, State, T, call, fixed_array, where
from sweepcore.language.interpolation import DataSeries, look_up, piece
from sweepcore.language.operations import Array, Operation
from sweepcore.language.spaces import covers
from sweepcore.language.traverse import rewrite, walk
from sweepcore.solver.problem import Reads, roundoff_of
from sweepcore.solver.reductions.changes import CHANGE, WITH_CHANGE, Changes, has_change
from sweepcore.solver.reductions.reducer import Reducer, Reduction, ReductionCall, ReductionFunction

# The number of the present reading, from 1. The reducer puts its own variable in this node's place.
_READING = call(Operation("reading"), T)


class _Readings(NamedTuple):
    """Each reading's time and its row of the series, and as (readings, labels), whether it `adds` and `begins`."""

    times: Array
    rows: Array
    adds: Array
    begins: Array


def _is_change(node: Node) -> bool:
    return node.operation is CHANGE


def _outside_changes(value: Node, replaced: Mapping[Node, Node]) -> Node:
    """The value with some nodes replaced, except where they stand within a `change`."""

    def rule(node: Node, args: list[Node]) -> Node:
        return replaced[node] if node in replaced else node.with_args(args)

    return rewrite([value], rule, _is_change)[value]


class SumAt(Reducer):
    """The value's sum over some readings.

    The parameters are the lookup table of their times, the number of the first within the run, whether the present one
    adds a term, whether it begins an interval, and the time of its row, which is t unless rows name intervals.
    """

    reads = Reads.AT_STOPS

    def prepare(self) -> None:
        code = self.code
        self.times, first, *of_reading = self.reduction.parameters
        self.number = code.variable("reading", first)
        self.next = code.variable("next_reading", look_up(first, self.times))
        self.clock.stop_at(self.next)
        value, self.adds, self.begins, row_time = code.substitute(
            [self.reduction.value, *of_reading], {_READING: self.number}
        )
        # A term is added at the end of its row's interval, but all except its changes is read at the beginning.
        parts = [] if row_time is T else walk([value], lambda x: _is_change(x) or x.operation is RECALLED)
        states = [x for x in parts if isinstance(x, State) or x.operation is RECALLED]
        self.held = {state: code.variable("at_row_time", ZERO, state.space) for state in states}
        value = _outside_changes(value, dict([*self.held.items(), (T, row_time)]))
        self.changes = Changes(self.loop, value, self.begins.space)
        code.set({self.result: ZERO})

    def at_stop(self) -> None:
        code, clock = self.code, self.clock
        self.changes.begin(clock.is_at(clock.start) & clock.at_stop)
        # Times closer than the clock can tell apart are all read at this stop.
        with code.loop():
            due = code.variable("reading_due", clock.reached(self.next) & clock.at_stop & clock.running)
            code.leave_unless(due)
            term = where(self.adds, self.changes.value(due & self.begins), 0)
            code.set({self.result: self.result + term}, only=due)
            code.set({held: self.system.reading(x) for x, held in self.held.items()}, only=due & self.begins)
            code.set(
                {self.number: self.number + 1, self.next: look_up(self.number + 1, self.times)}, only=due
            )


def _at_instants(rows: DataRows) -> _Readings:
    """A reading for each row. Rows of one time share their interval, so only the last of them begins the next."""
    _, firsts, counts = np.unique(rows.times, return_index=True, return_counts=True)
    begins = np.zeros_like(rows.is_listed)
    begins[firsts + counts - 1] = np.logical_or.reduceat(rows.is_listed, firsts)
    return _Readings(rows.times, np.arange(len(rows.times)), rows.has_value, begins)


def _from_first_values(readings: _Readings) -> _Readings:
    """The readings of levels or totals, which have no change before they are first measured.

    So each label's first reading gets another before it, which begins an interval of no length.
    """
    is_first = readings.adds & (readings.adds.cumsum(axis=0) == 1)
    (firsts,) = is_first.any(axis=1).nonzero()
    added = readings.times[firsts], readings.rows[firsts], False, is_first[firsts]
    return _Readings(*(np.insert(x, firsts, new, axis=0) for x, new in zip(readings, added, strict=True)))


def _over_intervals(rows: DataRows) -> _Readings:
    """Two readings for each row. Where one interval ends as another begins, the end comes first."""
    assert rows.ends is not None
    times = np.concatenate([rows.ends, rows.times])
    order = np.argsort(times, kind="stable")
    begins, row = np.divmod(order, len(rows.times))
    return _Readings(
        times[order], row, rows.has_value[row] & ~begins[:, None].astype(bool), begins[:, None] > 0
    )


def _by_reading(entries: Array, data: DataSeries) -> Node:
    """The present reading's entry, of some with shape (readings,), or its entries, with (readings, labels)."""
    table = data.lookup_table(pack_values(np.insert(entries, 0, 0, axis=0).T))
    if data.space is None or entries.ndim == 1:
        return look_up(_READING, table)
    return look_up(_READING + fixed_array(np.arange(data.space.size) * (len(entries) + 1), data.space), table)


def _flags(flags: Array, data: DataSeries) -> Node:
    """The present reading's flags, with an entry for each label only if those differ."""
    if flags.all():
        return ONE
    return _by_reading(flags[:, 0] if (flags == flags[:, :1]).all() else flags, data)


def _has_counts(value: Node, data: DataSeries) -> bool:
    """Whether a term compares counts with changes. If it takes the change of the data too, they are levels or totals."""
    changed = walk(node.args[0] for node in walk([value]) if _is_change(node))
    return has_change(value) and data.at(T) not in changed


def _read_by_row(data: DataSeries, others: Collection[DataSeries]) -> list[DataSeries]:
    """The series itself, and any other that is no function of time but has a value in each of the same rows."""

    def has_same_rows(other: DataSeries) -> bool:
        if not np.array_equal(other.rows.times, data.rows.times):
            return False
        needed = data.rows.has_value if other.space == data.space else data.rows.is_measured[:, None]
        return not (needed & ~other.rows.has_value).any()

    return [x for x in others if x is data or (x.not_a_function and has_same_rows(x))]


def _interval_notes(data: DataSeries, start: float | None, stop: float | None) -> Iterator[str]:
    """Notes on the intervals of a series of counts. The run's `start` and `stop` are None if they are swept."""
    rows = data.rows
    if rows.interval_doubt:
        yield rows.interval_doubt
    if rows.ends is None:
        if (rows.is_listed & ~rows.has_value).any():
            yield (
                f"A gap in {data.name} still ends an interval, so change(…) begins again there. If the next count "
                "includes the gap's, leave out that row."
            )
        if start is not None and rows.times[0] < start < rows.times[-1] and start not in rows.times:
            before, after = rows.times[np.searchsorted(rows.times, start) + np.array([-1, 0])]
            yield (
                f"The run starts between the rows of {data.name} at {before:g} and {after:g}, so change(…) covers only "
                f"part of that interval. For the whole of it, start at {before:g}."
            )
    elif start is None or stop is None:
        yield f"A row of {data.name} is a term of sum_at only at the points whose run covers all of its interval."
    else:
        is_cut = (rows.ends > start) & (rows.times <= stop) & ((rows.times < start) | (rows.ends > stop))
        is_cut &= rows.is_measured
        if is_cut.any():
            yield (
                f"sum_at leaves out {counted(int(is_cut.sum()), 'row')} of {data.name}, since the run does not cover "
                f"the whole interval. That needs a run from {min(start, rows.times[is_cut].min()):g} to "
                f"{max(stop, rows.ends[is_cut].max()):g}."
            )


def _sum_at(call: ReductionCall) -> Node:
    data, every_series = call.data_series()
    start, stop = call.window()
    earliest = start - roundoff_of(start, stop)
    has_counts = _has_counts(call.value, data)
    names_intervals = has_counts and data.rows.ends is not None
    # A gap matters only as the end of an interval.
    rows = data.rows if has_counts else data.rows._replace(is_listed=data.rows.has_value)
    kept = rows.is_measured if names_intervals else np.asarray(rows.is_listed.any(axis=1))
    rows = rows.take(kept)
    readings = _over_intervals(rows) if names_intervals else _at_instants(rows)
    if has_counts:
        call.note(*_interval_notes(data, start.known, stop.known))
    elif has_change(call.value):
        readings = _from_first_values(readings)

    adds = _flags(readings.adds, data)
    begins = _flags(readings.begins, data) if has_change(call.value) else ONE
    if not all(covers(call.value.space, flags.space) for flags in (adds, begins)):
        raise call.error(
            f"some columns of {data.name} lack a value where others have one, so each must be summed over its own "
            "times. Make this differ between those labels, and put any sum(…) around sum_at, not inside it."
        )
    row_time: Node = T
    if names_intervals:
        row_time = _by_reading(rows.times[readings.rows], data)
        adds &= row_time >= earliest
    by_row = {
        series.at(T): _by_reading(np.nan_to_num(series.rows.values[kept][readings.rows]), series)
        for series in _read_by_row(data, every_series)
    }
    times = data.lookup_table(pack_knots(readings.times))
    parameters = times, piece(earliest, times) + 1, adds, begins, row_time
    window = call.data_window(data, whole_intervals=names_intervals)
    return call.result(Reduction(SumAt, _outside_changes(call.value, by_row), *window, parameters))


SUM_AT = ReductionFunction("{}(e, data)", (2,), _sum_at, of_data=True, within=WITH_CHANGE)
