"""Lets the run that checks another show whether rounding has decided the solution.

A share that is within a few digits of 1 stops moving, and so does a state that underflows. That is harmless until the
state should move away again. Shorter steps stall in the same way, so the two runs would agree on a wrong value. The
checking run therefore changes the last digits of such a state. If that changes an output, rounding has decided it.
"""

from sweepcore.codegen.nodes import Variable
from sweepcore.language.couplings import anywhere
from sweepcore.language.graph import ZERO, Node, equal, unequal, where
from sweepcore.solver.faults import Cause
from sweepcore.solver.linear.jacobian import jacobian_diagonal
from sweepcore.solver.mechanisms.mechanism import Mechanism, StepLoop
from sweepcore.solver.problem import NEAR_UNDERFLOW

# The name of the setting that is 1 in a checking run, and 0 in the sweep itself.
SHAKES = "shakes"
# With this value instead, a stall fails its point. That tells a warning whether to blame rounding.
FAIL_ON_STALL = 2
# A state has stalled if it is within the first share of a level that repels it. It is then moved by the second.
_STALLED, _LAST_DIGITS = 2.0**-30, 2.0**-50


class Stalls(Mechanism):
    """Shakes the states that have underflowed, or have come to rest where their own rate would magnify a change."""

    @classmethod
    def create(cls, loop: StepLoop) -> list[Mechanism]:
        return [cls(loop)] if SHAKES in loop.settings else []

    def now_and_then(self, time: Node, due: Node) -> None:
        system, code = self.system, self.code
        shaken: dict[Variable, Node] = {}
        stalls = []
        for c, equation in zip(system.solution, system.problem.equations, strict=True):
            if (growth := jacobian_diagonal(c.rate, c.symbol)) is not ZERO:
                x, (growth,) = c.value, system.at([growth], time)
                is_tiny = abs(x) < NEAR_UNDERFLOW
                # A state that began on the level is meant to stay there.
                is_stuck = (abs(c.slope) < _STALLED * abs(x) * growth) & unequal(x, equation.initial)
                shaken[x] = x * where(is_tiny, 2, where(is_stuck, 1 - _LAST_DIGITS, 1))
                stalls.append(where(is_tiny, (growth > 0) & unequal(x, 0), is_stuck))
        if shaken:
            mode = self.loop.settings[SHAKES]
            # A solution that rests on a switch must stay on it to the last digit.
            lanes = due & mode & ~anywhere(equal(switch.sign, 0) for switch in system.switches.all)
            with code.when(mode), code.only(lanes):
                self.clock.fail(equal(mode, FAIL_ON_STALL) & anywhere(stalls), Cause.STALLED)
                code.set(shaken)
