"""`change(x)`, within a reduction that reads its value at one time after another."""

from sweepcore.codegen.nodes import Variable
from sweepcore.language import operations as op
from sweepcore.language.calculus import derivative, has_fixed_slopes
from sweepcore.language.functions import Signature
from sweepcore.language.graph import ZERO, Node, call, is_autonomous, is_static
from sweepcore.language.operations import Operation
from sweepcore.language.spaces import Space, joined
from sweepcore.language.traverse import states_in, walk
from sweepcore.solver.mechanisms.mechanism import Mechanism, StepLoop
from sweepcore.solver.system import System

# NumPy is given only what is fixed during a run, and the change of that is 0.
CHANGE = Operation("change", lambda x: x - x)
# What a sum with fixed weights is made of. A state, and a node that only moves or adds entries, has no operation.
_ARITHMETIC = (None, op.ADD, op.SUBTRACT, op.NEGATE, op.MULTIPLY, op.DIVIDE, op.WHERE)
WITH_CHANGE = {"change": Signature("change(x)", (1,), lambda x: call(CHANGE, x))}


def has_change(value: Node) -> bool:
    return any(node.operation is CHANGE for node in walk([value]))


def _is_linear(value: Node, system: System) -> bool:
    """Whether a value is a sum of states with fixed weights, of which some have a rate."""
    parts = walk([value], is_static)
    if not is_autonomous(value) or not all(is_static(x) or x.operation in _ARITHMETIC for x in parts):
        return False
    rates = {c.symbol: c.rate for c in system.solution}
    return derivative(value, rates) is not ZERO and has_fixed_slopes(value, rates)


def _is_running_total(value: Node, system: System) -> bool:
    """Whether none of a value's states has a rate that reads that state. Others waver as they settle."""
    read = states_in(value)
    return all(c.symbol not in states_in(c.rate) for c in system.solution if c.symbol in read)


class Changes(Mechanism):
    """Follows each `change` in a value. Each entry of `space` may be read at its own times.

    The difference of two large totals loses a small change to rounding. So where the argument is linear in the states,
    its rate is integrated afresh from each reading, and what events do to it is added. Noise would swamp that gain.
    """

    def __init__(self, loop: StepLoop, value: Node, space: Space | None = None) -> None:
        super().__init__(loop)
        system, self._value = self.system, value
        self._previous = {
            node: self.code.variable("previous", 0, joined(node.space, space))
            for node in walk([value])
            if node.operation is CHANGE
        }
        self._areas: dict[Node, Variable] = {}
        for node, previous in self._previous.items():
            if _is_linear(x := node.args[0], system) and not system.problem.has_noise:
                is_total = _is_running_total(x, system)
                self._areas[node] = system.integrate_rate(x, previous.space, is_controlled=is_total)
        loop.mechanisms.append(self)

    def arrive(self) -> None:
        """For an integrated change, `_previous` is the value before this stop's events."""
        if self.system.problem.events:
            self.code.set({self._previous[node]: self._present(node) for node in self._areas})

    def choose_sides(self) -> None:
        """Adds what this stop's events did to the integrated changes, before any reducer reads them."""
        if self.system.problem.events:
            self.code.set(
                {x: x + (self._present(node) - self._previous[node]) for node, x in self._areas.items()}
            )

    def begin(self, at_start: Node) -> None:
        """At the first time that is read: takes the values from which the first changes count."""
        if self._previous:
            with self.code.when(at_start):
                nothing: dict[Node, Node] = dict.fromkeys(self._previous, ZERO)
                for node, previous in self._previous.items():
                    if node in self._areas:
                        self.code.set({self._areas[node]: ZERO}, only=at_start)
                    else:
                        self.code.set({previous: self._read(node.args[0], nothing)}, only=at_start)

    def value(self, due: Node) -> Node:
        """The value at this stop. Where that is `due`, later changes count from here."""
        code = self.code
        changes: dict[Node, Node] = {}
        for node, previous in self._previous.items():
            if node in self._areas:
                changes[node] = code.variable("change", self._areas[node])
                code.set({self._areas[node]: ZERO}, only=due)
            else:
                value = self._read(node.args[0], changes)
                changes[node] = code.variable("change", value - previous)
                code.set({previous: value}, only=due)
        return self._read(self._value, changes)

    def _present(self, change: Node) -> Node:
        return self.system.at([change.args[0]], self.clock.t)[0]

    def _read(self, root: Node, changes: dict[Node, Node]) -> Node:
        return self.system.reading(self.code.substitute([root], changes)[0])
