"""The classical Runge–Kutta method (Kutta, 1901), in equal steps from each stop to the next.

Equal steps need no clock inside the loop: it runs until the first lane has used up its own count.
"""

from sweepcore.kernel.interpolant import Step
from sweepcore.kernel.reductions import Reducer, observe
from sweepcore.kernel.system import Component, System
from sweepcore.kernel.writer import at_least, scalar
from sweepcore.language.graph import (
    ONE,
    TIME,
    ZERO,
    Node,
    T,
    call,
    ceil,
    equal,
    fold,
    largest,
    substitute,
    walk,
    where,
)

_IDLE = 2.0**60


class RK4:
    def __init__(self, system: System, observers: list[Reducer]) -> None:
        self.system, self.observers = system, observers
        code, line = system.code, system.clock.line
        self.h, self.left = code.variable("h", ZERO), code.variable("left", _IDLE)
        # Time enters through straight lines, such as a connectivity that falls evenly. Each is then one
        # multiplication away from its value at the segment's end, however it was written.
        self.lines = {
            node: (slope[0], code.variable("last", ZERO, node.space), code.variable("rise", ZERO, node.space))
            for node in walk(system.stepped(), line)
            if node.needs & TIME and (slope := line(node))
        }

    def depart(self) -> None:
        clock, program = self.system.clock, self.system.program
        length = clock.target - clock.t
        steps = at_least(ceil((length - clock.slack) / program.dt), 1) * program.refine
        h = where(clock.live, length / steps, 0)
        values = {self.h: h, self.left: where(clock.live, steps, _IDLE)}
        for node, (slope, last, rise) in self.lines.items():
            values |= {last: substitute([node], {T: clock.closing})[0], rise: slope * h}
        self.system.code.set(values)

    def advance(self) -> None:
        system, code = self.system, self.system.code
        if self.lines and not code.layout.matrices:
            # Where a tile's registers agree on the clock, what depends on time alone is computed for one.
            used = set(walk(system.stepped()))
            common = [self.h, self.left, *(v for _, *held in self.lines.values() for v in held)]
            common += [node for node in (*system.program.steady, *system.clock.sides) if node in used]
            shared = {node: call("leading", node) for node in common}
            with code.when(fold("or", (largest(call("ne", *pair)) for pair in shared.items()), ZERO)):
                self._steps(system.components, {})
            with code.otherwise():
                self._windowed(shared)
        else:
            self._windowed({})
        left = self.left - scalar("passes")
        code.set({self.left: left, system.clock.arrived: equal(left, 0)})

    def _windowed(self, shared: dict[Node, Node]) -> None:
        """Integrals are left out while no lane is inside their windows."""
        system, code = self.system, self.system.code
        if not system.windows or ONE in system.windows:
            self._steps(system.components, shared)
            return
        with code.when(fold("or", map(largest, system.windows), ZERO)):
            self._steps(system.components, shared)
        with code.otherwise():
            self._steps(system.states, shared)

    def _steps(self, advanced: list[Component], shared: dict[Node, Node]) -> None:
        system, code, h = self.system, self.system.code, self.h
        rates = [component.rate for component in system.components]
        x = [component.value for component in system.components]
        k1 = [component.slope for component in system.components]

        def moved(by: Node, slopes: list[Node]) -> list[Node]:
            return [value + by * slope for value, slope in zip(x, slopes, strict=True)]

        with code.repeat(self.left) as done:
            to_go = self.left - 1 - done
            end = {node: last - rise * to_go for node, (_, last, rise) in self.lines.items()}
            middle = {node: end[node] - 0.5 * rise for node, (_, _, rise) in self.lines.items()}
            k2 = system.at(rates, middle, moved(0.5 * h, k1))
            k3 = system.at(rates, middle, moved(0.5 * h, k2))
            k4 = system.at(rates, end, moved(h, k3))
            new = moved(
                h * (1 / 6), [a + 2 * b + 2 * c + d for a, b, c, d in zip(k1, k2, k3, k4, strict=True)]
            )
            # The next step's first slope is taken here: it shares this time's terms, and watches need it.
            values: dict[Node, Node] = {}
            for component, value, slope in zip(advanced, new, system.at(rates, end, new), strict=False):
                values |= {component.value: value, component.slope: slope}
            values |= system.watched(end, new) | system.margins(end, new)
            code.set(dict(zip(values, substitute(values.values(), shared), strict=True)))
            observe(system, self.observers, Step(system.clock.target - to_go * h, h, ONE))
