"""Where expressions read a data series, and the checks that none is read past its ends."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from sweepcore.base.errors import InputError
from sweepcore.language.checks import Check
from sweepcore.language.graph import NAN, Depends, Node, T, is_static, maximum, where
from sweepcore.language.interpolation import DataSeries
from sweepcore.language.linear_in_time import LinearForms
from sweepcore.language.syntax import Expression
from sweepcore.language.traverse import substitute, walk
from sweepcore.tables.dates import Calendar

# A time may pass an end by this share of the ends' size, through rounding.
_ROUNDING = 2.0**-44


class DataRead(NamedTuple):
    """A series, the time at which it is read, and the expression that reads it."""

    series: DataSeries
    time: Node
    expression: Expression


class Window(NamedTuple):
    """The `roots` are read at times from `begin` to `end`, and never if that is empty.

    If `knots` has the knots of a data series, the roots are read only at that series' own times.
    """

    roots: list[Node]
    begin: Node
    end: Node
    knots: tuple[Node, ...] = ()


def _inside(series: DataSeries, time: Node) -> Node:
    first, last = series.ends
    margin = _ROUNDING * maximum(abs(first), abs(last))
    return (time >= first - margin) & (time <= last + margin)


def _not_a_function(read: DataRead) -> InputError:
    name = read.series.name
    return read.expression.error(
        f"{name} can be read only row by row, as {name}(t) in sum_at(…, {name}) and outside change(…), "
        f"because {read.series.not_a_function}",
        name,
    )


@dataclass
class DataReads:
    """The reads of data series in one scope.

    A read at a fixed time adds to `checks`. One at a time that changes during a run is kept in `reads`, under its
    value, since only the program that holds it knows at which times it is made.
    """

    calendar: Calendar
    reads: dict[Node, DataRead] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)

    def read(self, series: DataSeries, expression: Expression, time: Node) -> Node:
        """A series' value at a time."""
        value = series.at(time)
        read = DataRead(series, time, expression)
        if series.not_a_function:
            if time is not T:
                raise _not_a_function(read)
            # sum_at puts its rows in this value's place. Any other use is refused with the margins.
            self.reads.setdefault(value, read)
            return value
        if series.holds:
            return value
        if Depends.RESULT in time.depends:
            # The time is not known until the run is over.
            return where(_inside(series, time), value, NAN)
        if is_static(time):
            self._require(read, _inside(series, time), time)
        else:
            self.reads.setdefault(value, read)
        return value

    def add_earlier(self, earlier: Mapping[Node, Node]) -> None:
        """Adds the reads that a delay makes. `earlier` maps the parts of an expression to what they were."""
        for node in [x for x in earlier if x in self.reads]:
            self.reads.setdefault(
                earlier[node], self.reads[node]._replace(time=earlier[self.reads[node].time])
            )

    def _require(self, read: DataRead, holds: Node, time: Node) -> None:
        series, calendar = read.series, self.calendar
        ends = "{} to {}" if series.space else " to ".join(map(calendar.describe, series.times[[0, -1]]))
        cause = f"{series.name} is read at the time {{}}, but it has values only from {ends}"
        remedy = 'Give it more rows, a period, or outside = "hold" to keep its first and last values.'
        if series.is_step:
            remedy = (
                "A step series ends at its last row. To cover the last interval, add a row at the end of it, with "
                'the same value. For other times, give it more rows, a period, or outside = "hold".'
            )
        values = (time, *series.ends) if series.space else (time,)
        self.checks.append(Check(holds, read.expression.place, cause, remedy, values, fatal=True))

    def margins(self, windows: Iterable[Window]) -> tuple[Node, ...]:
        """The margins that keep the windows' reads within their series.

        A read at a time that is linear in t adds `checks` at its window's ends. Any other gets a margin for a
        kernel to watch, which is -1 while the read is past the series' ends, and else 0.
        """
        if not self.reads:
            return ()
        linear = LinearForms()
        margins = []
        for roots, begin, end, knots in windows:
            for read in (self.reads[node] for node in walk(roots, is_static) if node in self.reads):
                if read.series.not_a_function:
                    raise _not_a_function(read)
                if read.time is T and read.series.knots in knots:
                    continue
                if not linear(read.time):
                    margins.append(-(~_inside(read.series, read.time) & (begin <= T) & (end >= T)))
                    continue
                for time in (substitute([read.time], {T: moment})[0] for moment in (end, begin)):
                    self._require(read, _inside(read.series, time) | ~(begin <= end), time)
        return tuple(dict.fromkeys(margins))
