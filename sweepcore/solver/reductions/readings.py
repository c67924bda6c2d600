"""Values that are read on stops, after any event there: `final`, `at`, `series`, `strobe` and `sum_at`.

Within the last three, `change(x)` is x less its value at the time before.
"""

from sweepcore.base.dimensions import CYCLE, TIME
from sweepcore.language.graph import INF, NAN, ZERO, Node, T, equal, floor, maximum, where
from sweepcore.language.interpolation import look_up, piece
from sweepcore.language.spaces import covers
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


class SumAt(Reducer):
    """The value's sum over a data series' times. The parameters are their lookup table, and which columns have data at t."""

    reads = Reads.AT_STOPS

    def prepare(self) -> None:
        code, clock = self.code, self.clock
        knots, observed = self.reduction.parameters
        self.knot = code.variable("knot", piece(self.reduction.begin, knots))
        self.next = code.variable("next_knot", self.reduction.begin)
        clock.stop_at(self.next)
        self.changes = Changes(self.loop, self.reduction.value, observed.space)
        code.set({self.result: ZERO})

    def at_stop(self) -> None:
        code, clock = self.code, self.clock
        knots, observed = self.reduction.parameters
        self.changes.begin(clock.is_at(clock.start) & clock.at_stop)
        # Times closer than the clock can tell apart are all read at this stop.
        with code.loop():
            due = code.variable("reading_due", clock.reached(self.next) & clock.at_stop & clock.running)
            code.leave_unless(due)
            (counts,) = code.substitute([observed], {T: self.next})
            term = where(counts, self.changes.value(due & counts), 0)
            following = {self.knot: self.knot + 1, self.next: look_up(self.knot + 1, knots)}
            code.set({self.result: self.result + term} | following, only=due)


def _sum_at(call: ReductionCall) -> Node:
    data, first, last = call.data_times()
    if data.has_gaps and not covers(call.value.space, data.space):
        raise call.error(
            f"some columns of {data.name} lack a value where others have one, so each must be summed over its own "
            "times. Make this differ between those labels, and put any sum(…) around sum_at, not inside it."
        )
    return call.result(Reduction(SumAt, call.value, first, last, (data.knots, data.observed(T))))


FINAL = ReductionFunction("{}(x)", (1,), _reading, keeps_units=True)
AT = ReductionFunction("{}(x, time)", (2,), _reading, keeps_units=True)
SERIES = ReductionFunction("{}(x)", (1,), _series, keeps_units=True, within=WITH_CHANGE)
STROBE = ReductionFunction("{}(x, period, n)", (3,), _strobe, keeps_units=True, within=WITH_CHANGE)
SUM_AT = ReductionFunction("{}(e, data)", (2,), _sum_at, of_data=True, within=WITH_CHANGE)
