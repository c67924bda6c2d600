"""The classical Runge–Kutta method (Kutta, 1901), in equal steps from each stop to the next.

Equal steps need no clock inside the loop: it runs until the first lane has used up its own count.
"""

from sweepcore.kernel.interpolant import Step
from sweepcore.kernel.reductions import Reducer, observe
from sweepcore.kernel.system import System
from sweepcore.kernel.writer import at_least, at_most, scalar
from sweepcore.language.graph import ONE, ZERO, Node, ceil, equal, where

_IDLE = 2.0**60


class RK4:
    def __init__(self, system: System, observers: list[Reducer]) -> None:
        self.system, self.observers = system, observers
        self.h = system.code.variable("h", ZERO)
        self.left = system.code.variable("left", _IDLE)

    def depart(self) -> None:
        clock, program = self.system.clock, self.system.program
        length = clock.target - clock.t
        steps = at_least(ceil((length - clock.slack) / program.dt), 1) * program.refine
        self.system.code.set(
            {self.h: where(clock.live, length / steps, 0), self.left: where(clock.live, steps, _IDLE)}
        )

    def advance(self) -> None:
        system, code, clock, h = self.system, self.system.code, self.system.clock, self.h
        rates = [component.rate for component in system.components]
        x = [component.value for component in system.components]
        k1 = [component.slope for component in system.components]

        def moved(by: Node, slopes: list[Node]) -> list[Node]:
            return [value + by * slope for value, slope in zip(x, slopes, strict=True)]

        with code.repeat(self.left) as done:
            end = clock.target - (self.left - 1 - done) * h
            middle, last = end - 0.5 * h, at_most(end, clock.closing)
            k2 = system.at(rates, middle, moved(0.5 * h, k1))
            k3 = system.at(rates, middle, moved(0.5 * h, k2))
            k4 = system.at(rates, last, moved(h, k3))
            new = moved(
                h * (1 / 6), [a + 2 * b + 2 * c + d for a, b, c, d in zip(k1, k2, k3, k4, strict=True)]
            )
            # The next step's first slope is taken here: it shares this time's terms, and watches need it.
            values = dict(zip(x + k1, new + system.at(rates, last, new), strict=True))
            code.set(values | system.watched(last, new) | system.margins(last, new))
            observe(system, self.observers, Step(end, h, ONE))
        left = self.left - scalar("passes")
        code.set({self.left: left, clock.arrived: equal(left, 0)})
