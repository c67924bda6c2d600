"""The equations as a stepper sees them: variables, their slopes, and what is watched along the way."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from sweepcore.kernel.clock import Clock
from sweepcore.kernel.writer import Writer, at_least, at_most
from sweepcore.language.calculus import derivative
from sweepcore.language.graph import (
    ONE,
    ZERO,
    Node,
    Space,
    T,
    finite,
    fold,
    intern,
    largest,
    smallest,
    substitute,
    walk,
)
from sweepcore.plan.faults import Cause
from sweepcore.plan.program import Stepping

# A time, or the values at some time of the expressions through which it enters.
Moment = Node | dict[Node, Node]
_ROUNDING = 1e-12
_SHARE_ROUNDING = 1e-9
_OVERSHOOT = 4


class Component(NamedTuple):
    """A state or an integral. `slope` holds `rate` at the start of the coming step."""

    symbol: Node
    rate: Node
    value: Node
    slope: Node


class Watch(NamedTuple):
    """An expression that is followed between steps, by its value and slope at both ends of each."""

    expression: Node
    rate: Node
    before: tuple[Node, Node]
    after: tuple[Node, Node]


class System:
    def __init__(self, code: Writer, clock: Clock, program: Stepping) -> None:
        self.code, self.clock, self.program = code, clock, program
        self.components: list[Component] = []
        self.watches: list[Watch] = []
        self.windows: list[Node] = []
        for equation, rate in zip(
            program.equations, clock.inside(e.rate for e in program.equations), strict=True
        ):
            self._add(equation.state, equation.initial, rate, "x")
        self.states = list(self.components)
        self.size = code.variable("size", ZERO)
        # The adaptive method may pass a bound by its own error, which is a share of the state's greatest size.
        bounded = [
            node for node in walk(program.bounds) if node.op == "state" and program.tolerance is not ZERO
        ]
        self._scales = {state: code.variable("scale", ZERO) for state in bounded}
        bounds = [self._loosened(bound) for bound in program.bounds]
        # For each kind of limit: the least margin seen so far, and the margins as at a stop and between.
        self._margins = {
            cause: (code.variable("margin", ZERO), margins, clock.inside(margins))
            for cause, margins in ((Cause.TRAVEL, program.shares), (Cause.OUT_OF_BOUNDS, bounds))
            if margins
        }

    def _loosened(self, bound: Node) -> Node:
        scales = [self._scales[node] for node in walk([bound]) if node in self._scales]
        return bound + _OVERSHOOT * self.program.tolerance * scales[0] if scales else bound

    def _add(self, symbol: Node, initial: Node, rate: Node, name: str) -> Node:
        value = self.code.variable(name, initial, symbol.space)
        self.components.append(Component(symbol, rate, value, self.code.variable("k", ZERO, symbol.space)))
        return value

    def integrate(self, integrand: Node, space: Space | None, wanted: Node) -> Node:
        """The variable that accumulates an integral, to the stepper's own order, at least while it is `wanted`."""
        self.windows.append(wanted)
        symbol = intern("state", data=("integral", len(self.components)), space=space)
        return self._add(symbol, ZERO, self.clock.inside([integrand])[0], "area")

    def watch(self, expression: Node) -> Watch:
        """Follow an expression, given as it is within a segment."""
        for watch in self.watches:
            if watch.expression is expression:
                return watch
        rate = derivative(expression, {T: ONE, **{state.symbol: state.rate for state in self.states}})
        g0, d0, g1, d1 = (self.code.variable(name, ZERO, expression.space) for name in "gdgd")
        self.watches.append(Watch(expression, rate, (g0, d0), (g1, d1)))
        return self.watches[-1]

    def at(self, roots: Iterable[Node], time: Moment, values: Iterable[Node] | None = None) -> list[Node]:
        """Expressions at a time, with the states at these values, or else at their present ones."""
        values = [c.value for c in self.components] if values is None else values
        states = {c.symbol: x for c, x in zip(self.states, values, strict=False)}
        return substitute(roots, states | ({T: time} if isinstance(time, Node) else time))

    def now(self, root: Node) -> Node:
        """An expression at the stop itself."""
        return self.at([self.clock.at_stop(root)], self.clock.t)[0]

    def stepped(self) -> list[Node]:
        """Every expression that is evaluated within a segment."""
        watched = [node for watch in self.watches for node in (watch.expression, watch.rate)]
        return [
            *(c.rate for c in self.components),
            *watched,
            *(m for *_, ms in self._margins.values() for m in ms),
        ]

    def begin(self) -> None:
        """Take the slopes afresh at the start of a segment."""
        rates = {c.slope: c.rate for c in self.components}
        for watch in self.watches:
            rates.update(zip(watch.before, (watch.expression, watch.rate), strict=True))
        self.code.set(self._evaluated(rates, self.clock.opening))

    def watched(self, time: Moment, values: list[Node]) -> dict[Node, Node]:
        """The watches' variables for the end of a step."""
        ends = {v: x for w in self.watches for v, x in zip(w.after, (w.expression, w.rate), strict=True)}
        return self._evaluated(ends, time, values)

    def shifted(self) -> dict[Node, Node]:
        """The watches' variables once the end of one step has become the start of the next."""
        return {old: new for w in self.watches for old, new in zip(w.before, w.after, strict=True)}

    def margins(self, time: Moment, values: list[Node]) -> dict[Node, Node]:
        """The least margins, taking in the end of a step."""
        lows = {low: _least(low, self.at(inside, time, values)) for low, _, inside in self._margins.values()}
        return lows | self._scaled(values)

    def _scaled(self, values: list[Node] | None = None) -> dict[Node, Node]:
        sizes = self.at(self._scales, {}, values)
        return {
            scale: at_least(scale, largest(abs(x)))
            for scale, x in zip(self._scales.values(), sizes, strict=True)
        }

    def _evaluated(
        self, nodes: Mapping[Node, Node], time: Moment, values: list[Node] | None = None
    ) -> dict[Node, Node]:
        return dict(zip(nodes, self.at(nodes.values(), time, values), strict=True))

    def measure(self) -> None:
        """Take in the size of the states. One that is not finite leaves it so for good."""
        size = largest(fold("add", (abs(state.value) for state in self.states), ZERO))
        self.code.set({self.size: fold("max", (self.size, size), ZERO)})

    def check(self) -> None:
        """Fail the lanes that have diverged or passed a limit."""
        self.measure()
        lows = {low: _least(low, map(self.now, margins)) for low, margins, _ in self._margins.values()}
        self.code.set(lows | self._scaled())
        if Cause.TRAVEL in self._margins:
            self.clock.fail(self._margins[Cause.TRAVEL][0] < -_SHARE_ROUNDING, Cause.TRAVEL)
        self.clock.fail(~finite(self.size), Cause.DIVERGED)
        if Cause.OUT_OF_BOUNDS in self._margins:
            allowed = self.size * _ROUNDING
            self.clock.fail(self._margins[Cause.OUT_OF_BOUNDS][0] < -allowed, Cause.OUT_OF_BOUNDS)


def _least(low: Node, margins: Iterable[Node]) -> Node:
    return at_most(low, smallest(fold("at_most", margins, ZERO)))
