"""`series(x)`: a value at evenly spaced times."""

from sweepcore.language.graph import INF, ZERO, Node, where
from sweepcore.solver.reductions.reducer import Reads, Reducer, Reduction, ReductionCall, ReductionFunction


class Series(Reducer):
    """The value at each saved time. Its one parameter is their spacing."""

    reads = Reads.AT_STOPS

    def prepare(self) -> None:
        (every,), length = self.reduction.parameters, self.reduction.length or 0
        self.saved = self.code.variable("saved", ZERO)
        self.next = where(self.saved < length, self.reduction.begin + self.saved * every, INF)
        self.clock.stop_at(self.next)

    def at_stop(self) -> None:
        due = self.clock.reached(self.next) & self.clock.at_stop
        with self.code.when(due):
            self.code.store_series(self.index, due, self.saved, self.system.now(self.reduction.value))
            self.code.set({self.saved: self.saved + 1}, only=due)


def _series(call: ReductionCall) -> Node:
    every, count = call.saved_times()
    return call.result(Reduction(Series, call.value, *call.window(), (every,), count))


SERIES = ReductionFunction("{}(x)", (1,), _series, keeps_units=True)
