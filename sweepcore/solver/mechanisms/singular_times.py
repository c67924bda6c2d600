"""Fails a point whose rate is so steep next to a stop that the clock cannot resolve it.

A hazard such as (t - day)^-0.9 is infinite on that day. Much of its integral lies within the rounding of the time
itself, where no step can go. A tighter run would miss the same part, so the run that checks another is given about
that much more. The estimate of the error then covers a part that is too small to fail the point.
"""

from sweepcore.codegen.nodes import Variable, at_least
from sweepcore.language.calculus import finite_derivatives, times_or_zero
from sweepcore.language.couplings import anywhere, largest
from sweepcore.language.delays import recalled_in
from sweepcore.language.functions import MAY_BE_SINGULAR
from sweepcore.language.graph import ZERO, Node, T, finite, is_static, number, where
from sweepcore.language.switches import ChangesContinuously
from sweepcore.language.traverse import walk
from sweepcore.solver.faults import Cause
from sweepcore.solver.mechanisms.mechanism import Mechanism, StepLoop
from sweepcore.solver.mechanisms.stalls import SHAKES
from sweepcore.solver.system import Component, System

# The share of a value's greatest size that may go unresolved, unless the tolerance is looser.
_MOST_UNRESOLVED = 1e-6


def _clocks(system: System) -> dict[Node, Node]:
    """The time, and each timer, with their rates. A timer's rate does not follow any state, though it may jump."""
    moving = {c.symbol: c.rate for c in system.solution if c.rate is not ZERO}
    follows = ChangesContinuously([*moving, *recalled_in(moving.values())])
    return {T: number(1)} | {state: rate for state, rate in moving.items() if not follows(rate)}


def _may_be_singular(system: System) -> list[Component]:
    """The components whose rates take a power, a root or a logarithm of a clock."""
    stepped = system.solution + system.integrals
    ticks = ChangesContinuously(_clocks(system), held=recalled_in(c.rate for c in stepped))

    def is_singular(node: Node) -> bool:
        return node.operation in MAY_BE_SINGULAR and ticks(node.args[0])

    return [c for c in stepped if any(map(is_singular, walk([c.rate], is_static)))]


class SingularTimes(Mechanism):
    """Adds up how much each rate changes within the clock's roundoff at both ends of each segment, times that roundoff."""

    @classmethod
    def create(cls, loop: StepLoop) -> list[Mechanism]:
        is_stepped = "tolerance" in loop.settings and not loop.system.problem.flows
        return [cls(loop)] if is_stepped and _may_be_singular(loop.system) else []

    def __init__(self, loop: StepLoop) -> None:
        super().__init__(loop)
        system, code = self.system, self.code
        self._components = _may_be_singular(system)
        self._changes = finite_derivatives([c.rate for c in self._components], _clocks(system))
        windows = {c.symbol: wanted for c, wanted in zip(system.integrals, system.windows, strict=True)}
        self._wanted = [windows.get(c.symbol, number(1)) for c in self._components]
        self._unresolved = [code.in_memory("unresolved", ZERO) for _ in self._components]
        self._greatest = [code.in_memory("greatest", ZERO) for _ in self._components]

    def _measure_sizes(self) -> dict[Variable, Node]:
        pairs = zip(self._greatest, self._components, strict=True)
        return {greatest: at_least(greatest, largest(abs(c.value))) for greatest, c in pairs}

    def _changes_at(self, time: Node) -> list[Node]:
        """How fast each rate changes at a time in the segment, with the timers moved on to that time."""
        system, clocks = self.system, _clocks(self.system)
        speeds = system.at([clocks.get(c.symbol, ZERO) for c in system.states], time)
        moved = (
            c.value + times_or_zero(time - self.clock.t, x)
            for c, x in zip(system.states, speeds, strict=True)
        )
        return system.at(self._changes, time, list(moved))

    def _add(self, time: Node, lanes: Node, outwards: int) -> None:
        """Adds what is unresolved at one end of a segment. `outwards` is -1 at its start, and 1 at its end."""
        inset, shakes = 2 * self.clock.roundoff, self.loop.settings.get(SHAKES, ZERO)
        values = self._measure_sizes()
        changes = self._changes_at(time)
        for c, total, change, wanted in zip(
            self._components, self._unresolved, changes, self._wanted, strict=True
        ):
            part = where(wanted & finite(change), outwards * inset * inset * change, 0)
            values[total] = total + largest(abs(part))
            # What is missed of t^(k - 1) is this part over k.
            values[c.value] = where(shakes, c.value + 2 * part, c.value)
        self.code.set(values, only=lanes)

    def is_too_steep_for_equal_steps(self) -> Node:
        """As a segment starts: whether a rate jumps within the roundoff at either end, by enough to matter in the run."""
        clock, steep = self.clock, []
        for time in (clock.segment_start, clock.segment_end):
            for change, wanted, size in zip(
                self._changes_at(time), self._wanted, self._greatest, strict=True
            ):
                allowed = _MOST_UNRESOLVED * where(size > 0, size, self.system.size)
                steep.append(wanted & (2 * clock.roundoff * clock.span * abs(change) > allowed))
        return anywhere(steep)

    def arrive(self) -> None:
        clock = self.clock
        self._add(clock.segment_end, clock.t > clock.start, 1)
        allowed = at_least(_MOST_UNRESOLVED, self.loop.settings["tolerance"])
        is_lost = anywhere(
            x > allowed * size for x, size in zip(self._unresolved, self._greatest, strict=True)
        )
        clock.fail(is_lost & clock.reached(clock.stop), Cause.UNRESOLVED)

    def after_jump(self, time: Node) -> None:
        self._add(self.clock.segment_start, self.clock.running, -1)

    def now_and_then(self, time: Node, due: Node) -> None:
        self.code.set(self._measure_sizes(), only=due)
