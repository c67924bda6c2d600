"""`series(x)`: a value at evenly spaced times. Within it, `change(x)` is x less its value at the time before."""

from sweepcore.language.functions import Signature
from sweepcore.language.graph import INF, ZERO, Node, call, where
from sweepcore.language.operations import Operation
from sweepcore.language.traverse import walk
from sweepcore.solver.reductions.reducer import Reads, Reducer, Reduction, ReductionCall, ReductionFunction

# NumPy is given only what is fixed during a run.
CHANGE = Operation("change", lambda x: x - x)


class Series(Reducer):
    """The value at each saved time. Its one parameter is their spacing."""

    reads = Reads.AT_STOPS

    def prepare(self) -> None:
        (every,), length = self.reduction.parameters, self.reduction.length or 0
        self.saved = self.code.variable("saved", ZERO)
        self.next = where(self.saved < length, self.reduction.begin + self.saved * every, INF)
        self.clock.stop_at(self.next)
        self.previous = {
            node: self.code.variable("previous", ZERO, node.space)
            for node in walk([self.reduction.value])
            if node.operation is CHANGE
        }

    def at_stop(self) -> None:
        code, due = self.code, self.clock.reached(self.next) & self.clock.at_stop
        with code.when(due):
            changes: dict[Node, Node] = {}
            for node, previous in self.previous.items():
                value = self.system.reading(code.substitute(node.args, changes)[0])
                changes[node] = change = code.declare("change", node.space)
                code.assign({change: where(self.saved > 0, value - previous, 0)})
                code.set({previous: value}, only=due)
            value = self.system.reading(code.substitute([self.reduction.value], changes)[0])
            code.store_series(self.index, due, self.saved, value)
            code.set({self.saved: self.saved + 1}, only=due)


def _series(call: ReductionCall) -> Node:
    every, count = call.saved_times()
    return call.result(Reduction(Series, call.value, *call.window(), (every,), count))


SERIES = ReductionFunction(
    "{}(x)",
    (1,),
    _series,
    keeps_units=True,
    within={"change": Signature("change(x)", (1,), lambda x: call(CHANGE, x))},
)
