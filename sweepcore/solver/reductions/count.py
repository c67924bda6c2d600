"""`count(event)`: how often a named event fires, in a window that includes both its ends."""

from sweepcore.language.graph import ZERO, Node
from sweepcore.solver.reductions.reducer import Reads, Reducer, Reduction, ReductionCall, ReductionFunction


class Count(Reducer):
    """Its value is the event's `Firing`."""

    reads = Reads.AT_STOPS

    def prepare(self) -> None:
        self.code.set({self.result: ZERO})

    def on_event(self, firing: Node, fires: Node) -> None:
        if firing is self.reduction.value:
            clock = self.clock
            inside = clock.reached(self.reduction.begin) & (self.closes | ~clock.reached(self.reduction.end))
            self.code.set({self.result: self.result + 1}, only=fires & inside)


def _count(call: ReductionCall) -> Node:
    return call.result(Reduction(Count, call.value, *call.window(*call.arguments)))


COUNT = ReductionFunction("{0}(event) or {0}(event, from, to)", (1, 3), _count, of_event=True)
