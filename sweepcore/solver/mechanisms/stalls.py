"""Lets the run that checks another show whether rounding has decided the solution.

A share that is within a few digits of 1 stops moving, and so does a state that underflows. That is harmless until the
state should move away again. Shorter steps stall in the same way, so the two runs would agree on a wrong value. The
checking run therefore changes the last digits of such a state, and does not let one that underflows reach 0. If that
changes an output, rounding has decided it. If a state that has underflowed comes back by its own growth, the checking
run fails: it has come back too early, and the outputs need not show that if it then settles at an equilibrium.
"""

from sweepcore.codegen.nodes import Variable, at_least
from sweepcore.language.couplings import anywhere
from sweepcore.language.graph import ZERO, Node, equal, signum, unequal, where
from sweepcore.solver.faults import LOOKS_CLOSER, Cause
from sweepcore.solver.linear.jacobian import jacobian_diagonal
from sweepcore.solver.mechanisms.mechanism import Mechanism, StepLoop
from sweepcore.solver.problem import NEAR_UNDERFLOW
from sweepcore.solver.system import Component

# The name of the setting that is 1 in a checking run, and 0 in the sweep itself.
SHAKES = "shakes"
# With this value instead, a stall fails its point. That tells a warning whether to blame rounding.
FAIL_ON_STALL = 2
# A state has stalled if it is within the first share of a level that repels it. It is then moved by the second.
_STALLED, _LAST_DIGITS = 2.0**-30, 2.0**-50
# A state that has underflowed is kept at the first size while it falls: that is below the error which any step may
# make, so it shortens none. It grows from the second, which steps do resolve, and has come back at the third.
_LEAST, _RESOLVED, _BACK = 1e-302, 2 * NEAR_UNDERFLOW, 1e-80
# A state has had no inflow if its own rate explains its slope to within this share, and it has not leapt by this factor.
_INFLOW, _LEAP = 1e-3, 1e80
# From below this, a state may reach 0 before it is next seen.
_LOW = 1e-230
# With more equations than this, the shaking is slow to compile, so it is left to the kernel that looks closer.
_MOST_EQUATIONS = 12


class Stalls(Mechanism):
    """Shakes the states that have underflowed, or have come to rest where their own rate would magnify a change."""

    def __init__(self, loop: StepLoop) -> None:
        super().__init__(loop)
        solution = self.system.solution
        self._shakes_here = len(solution) <= _MOST_EQUATIONS or LOOKS_CLOSER in loop.settings
        # The value last seen of each state that has underflowed and has had no inflow since. For any other it is 0,
        # or the state's sign if it is below `_LOW`.
        self._lost = {
            c.value: self.code.in_memory(f"lost_{c.name}", ZERO, c.value.space)
            for c in (solution if self._shakes_here else ())
        }

    @classmethod
    def create(cls, loop: StepLoop) -> list[Mechanism]:
        return [cls(loop)] if SHAKES in loop.settings else []

    def now_and_then(self, time: Node, due: Node) -> None:
        system, code = self.system, self.code
        watched = []
        for c, equation in zip(system.solution, system.problem.equations, strict=True):
            if (growth := jacobian_diagonal(c.rate, c.symbol)) is not ZERO:
                x, (growth,) = c.value, system.at([growth], time)
                # A state that began on the level is meant to stay there.
                is_stuck = (abs(c.slope) < _STALLED * abs(x) * growth) & unequal(x, equation.initial)
                watched.append((c, growth, is_stuck))
        if not watched:
            return
        mode = self.loop.settings[SHAKES]
        # A solution that rests on a switch must stay on it to the last digit.
        lanes = due & mode & ~anywhere(equal(switch.sign, 0) for switch in system.switches.all)
        with code.when(mode), code.only(lanes):
            if self._shakes_here:
                self._shake(watched, names_stalls=equal(mode, FAIL_ON_STALL))
            else:
                doubts = (stuck | (abs(c.value) < _LOW) & unequal(c.value, 0) for c, _, stuck in watched)
                self.clock.fail(anywhere(doubts), Cause.NEEDS_A_CLOSER_LOOK)

    def _shake(self, watched: list[tuple[Component, Node, Node]], names_stalls: Node) -> None:
        """Each state comes with its growth, which is its rate's derivative by itself, and with whether it is stuck."""
        shaken: dict[Variable, Node] = {}
        stalls, returns = [], []
        for c, growth, is_stuck in watched:
            x, lost = c.value, self._lost[c.value]
            is_tiny, sign = abs(x) < NEAR_UNDERFLOW, signum(where(equal(x, 0), lost, x))
            is_alone = abs(c.slope - growth * x) <= _INFLOW * abs(c.slope)
            regrows = is_tiny & is_alone & (growth > 0) & unequal(sign, 0)
            is_still_lost = is_alone & (abs(x) < _LEAP * abs(lost)) & (abs(lost) < _BACK)
            kept = sign * where(regrows, _RESOLVED, at_least(abs(x), _LEAST))
            shaken[x] = where(is_tiny, kept, x * where(is_stuck, 1 - _LAST_DIGITS, 1))
            shaken[c.slope] = where(regrows, growth * kept, c.slope)
            shaken[lost] = where(is_tiny, kept, where(is_still_lost, x, where(abs(x) < _LOW, sign, 0)))
            stalls.append(where(is_tiny, regrows, is_stuck))
            returns.append(is_still_lost & (abs(x) > _BACK))
        self.clock.fail(anywhere(returns) | names_stalls & anywhere(stalls), Cause.STALLED)
        self.code.set(shaken)
