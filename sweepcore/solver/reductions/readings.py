"""Values that are read on stops, after any event there: `final`, `at`, `series` and `strobe`.

Within the last two, `change(x)` is x less its value at the time before.
"""

from sweepcore.base.dimensions import CYCLE, TIME
from sweepcore.language.graph import INF, NAN, ZERO, Node, equal, floor, maximum, where
from sweepcore.solver.problem import Reads, roundoff_of
from sweepcore.solver.reductions.changes import WITH_CHANGE, Changes, has_change
from sweepcore.solver.reductions.reducer import LongRun, Reducer, Reduction, ReductionCall, ReductionFunction

# A strobe's period must be this many roundoffs of the clock, or two of its times could be one stop.
_SHORTEST_PERIOD = 64


class Reading(Reducer):
    """The value at the window's end."""

    reads = Reads.AT_STOPS

    def at_stop(self) -> None:
        with self.code.when(self.closes & self.clock.at_stop):
            self.code.set({self.result: self.system.reading(self.reduction.value)}, only=self.closes)


def _reading(call: ReductionCall) -> Node:
    _, time = call.window(*call.arguments)
    return call.result(Reduction(Reading, call.value, time, time))


class Series(Reducer):
    """The value at each saved time. Its one parameter is their spacing."""

    reads = Reads.AT_STOPS
    along = TIME

    def prepare(self) -> None:
        (every,) = self.reduction.parameters
        self.saved = self.code.variable("saved", ZERO)
        self.next = where(self.saved < self.length, self.reduction.begin + self.saved * every, INF)
        self.clock.stop_at(self.next)
        self.changes = Changes(self.loop, self.reduction.value)

    def at_stop(self) -> None:
        code, due = self.code, self.clock.reached(self.next) & self.clock.at_stop
        with code.when(due):
            self.changes.begin(due & equal(self.saved, 0))
            value = self.changes.value(due)
            code.store_series(self.index, due, self.saved, value)
            code.set({self.saved: self.saved + 1}, only=due)


def _series(call: ReductionCall) -> Node:
    every, count = call.saved_times()
    return call.result(Reduction(Series, call.value, *call.window(), (every,), count))


class Strobe(Reducer):
    """The value at the last n times start + k * period. The parameters are the period, and the first and the last k."""

    reads = Reads.AT_STOPS
    along = CYCLE
    long_run = LongRun.LEVELS
    may_be_missing = True

    def prepare(self) -> None:
        period, self.first, last = self.reduction.parameters
        self.k = self.code.variable("strobe_k", self.first, period.space)
        self.next = where(self.k <= last, self.clock.start + self.k * period, INF)
        self.position = self.k - last + (self.length - 1)
        self.clock.stop_at(self.next)
        self.changes = Changes(self.loop, self.reduction.value, period.space)
        self.code.fill_series(self.index, NAN)

    def at_stop(self) -> None:
        code, due = self.code, self.clock.reached(self.next) & self.clock.at_stop
        with code.when(due):
            self.changes.begin(due & equal(self.k, self.first))
            code.store_series(self.index, due & (self.position >= 0), self.position, self.changes.value(due))
            code.set({self.k: self.k + 1}, only=due)


def _strobe(call: ReductionCall) -> Node:
    start, stop = call.window()
    period, n = call.arguments
    count, roundoff = call.cycles(n), roundoff_of(start, stop)
    is_resolved = (period > _SHORTEST_PERIOD * roundoff) & (period < INF)
    remedy = "It must be finite, and above 0 by more than the clock's rounding."
    call.require(is_resolved, "the period of strobe is {}", remedy, period)
    last = floor((stop - start + 0.5 * roundoff) / period)
    # A change needs the value at the time before the first.
    first = maximum(last - (count - 1 + has_change(call.value)), 0)
    begin, end = start + first * period, start + last * period
    return call.result(Reduction(Strobe, call.value, begin, end, (period, first, last), count))


FINAL = ReductionFunction("{}(x)", (1,), _reading, keeps_units=True)
AT = ReductionFunction("{}(x, time)", (2,), _reading, keeps_units=True)
SERIES = ReductionFunction("{}(x)", (1,), _series, keeps_units=True, within=WITH_CHANGE)
STROBE = ReductionFunction("{}(x, period, n)", (3,), _strobe, keeps_units=True, within=WITH_CHANGE)
