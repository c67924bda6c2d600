"""Dormand and Prince's pair of order 8(5, 3), each lane with its own step.

Hairer, Nørsett and Wanner (1993), Solving Ordinary Differential Equations I, section II.10.
The coefficients are read from SciPy.
"""

import numpy as np

from sweepcore.base import limits
from sweepcore.kernel.interpolant import Step
from sweepcore.kernel.reductions import Reducer, observe
from sweepcore.kernel.system import System, Watch
from sweepcore.kernel.writer import Stack, at_least, at_most, scalar
from sweepcore.language.calculus import derivative, magnitude
from sweepcore.language.functions import Array
from sweepcore.language.graph import (
    MOVING,
    ONE,
    ZERO,
    Node,
    T,
    call,
    equal,
    finite,
    fold,
    largest,
    total,
    where,
)
from sweepcore.plan.faults import Cause

# Rows of the matrix that weighs the stages. Rows 1 to 15 give the stages' own states.
_SOLUTION, _STAGES = 12, 16
_ERROR_5, _ERROR_3, _LAST_SLOPE, _SLOPE_GAP, _STATE_GAP, _DENSE = range(_STAGES, _STAGES + 6)

_SAFETY, _SHRINK, _GROW = 0.85, 0.15, 8.0
_EPSILON = 2.0**-52
# A state that leaves zero like a high power of t has no relative accuracy at first, however short the
# step. Until it passes this share of the system's size, its error is measured against that.
_BIRTH = 1e-20
_CHECK_EVERY, _STIFF_CHECKS, _STIFF_STEPS, _FORCED_STEPS = 500, 3, 1e5, 1000


def _tableau() -> dict[str, Array]:
    from scipy.integrate import DOP853
    from scipy.sparse import csr_array

    weights = np.zeros((_DENSE + len(DOP853.D), _STAGES))
    weights[:_SOLUTION, :_SOLUTION] = DOP853.A
    weights[_SOLUTION, :_SOLUTION] = DOP853.B
    weights[_SOLUTION + 1 : _STAGES] = DOP853.A_EXTRA
    weights[[_ERROR_5, _ERROR_3], : _SOLUTION + 1] = DOP853.E5, DOP853.E3
    weights[_LAST_SLOPE, _SOLUTION] = 1
    weights[_SLOPE_GAP, [_SOLUTION - 1, _SOLUTION]] = -1, 1
    weights[_STATE_GAP] = weights[_SOLUTION] - weights[_SOLUTION - 1]
    weights[_DENSE:] = DOP853.D
    sparse = csr_array(weights)
    return {
        "STARTS": sparse.indptr.astype(np.uint32),
        "COLUMNS": sparse.indices.astype(np.uint32),
        "WEIGHTS": sparse.data,
        "NODES": np.concatenate([DOP853.C, [1], DOP853.C_EXTRA]),
    }


class DormandPrince:
    def __init__(self, system: System, observers: list[Reducer]) -> None:
        self.system, self.observers = system, observers
        self.code, self.clock = code, clock = system.code, system.clock
        code.constants.update(_tableau())
        self.now = code.variable("now", clock.start)
        self.longest = code.variable("longest", at_most((clock.stop - clock.start) / 8, system.program.dt))
        self.proposal = code.variable("proposal", self.longest / 8)
        self.attempts, self.forced, self.stiff = (
            code.variable(n, ZERO) for n in ("attempts", "forced", "stiff")
        )
        self.check_at = code.variable("check_at", _CHECK_EVERY)
        self.floors = [code.variable("floor", ZERO, c.value.space) for c in system.components]
        # One row more than the stages keeps neighbouring stacks off each other's cache sets.
        self.stacks = [code.stack(_STAGES + 1, c.value.space) for c in system.components]
        # A watch that is not linear in the states is integrated beside them, so the step resolves it too.
        seeds = {T: ONE, **{state.symbol: ONE for state in system.states}}
        self.curved = {
            watch: code.stack(_STAGES + 1, watch.expression.space)
            for watch in system.watches
            if derivative(watch.expression, seeds).needs & MOVING
        }

    def depart(self) -> None:
        floor = _BIRTH * where(self.system.size > 0, self.system.size, 1)
        pairs = zip(self.floors, self.system.components, strict=True)
        self.code.set({self.now: self.clock.t} | {f: where(equal(c.value, 0), floor, f) for f, c in pairs})

    def advance(self) -> None:
        code, clock, system = self.code, self.clock, self.system
        with code.loop():
            code.leave_unless(clock.live)
            remaining = clock.target - self.now
            final = code.variable(
                "final", remaining <= at_most(1.05 * self.proposal, self.longest) + clock.slack
            )
            h = code.variable("h", where(clock.live, where(final, remaining, self.proposal), 0))
            slopes = {stack: c.slope for stack, c in zip(self.stacks, system.components, strict=True)}
            code.push(slopes | {stack: watch.before[1] for watch, stack in self.curved.items()}, 0)
            self._stages(h, range(1, _SOLUTION + 1))

            new = [code.declare("new", c.value.space) for c in system.components]
            code.set(dict(zip(new, self._moved(h, _SOLUTION), strict=True)))
            end = where(final, clock.target, self.now + h)
            last = at_most(end, clock.closing)
            code.set(system.watched(last, new))
            error = code.variable("error", self._error(h, last, new))
            # At a jump that depends on the state, no step may meet the tolerance. The shortest is taken.
            forced = code.variable("cornered", ~(error <= 1) & (h <= 8 * clock.slack) & clock.live)
            taken = code.variable("taken", ((error <= 1) & clock.live) | forced)

            step = Step(end, h, taken, lambda watch: self._higher(watch, h))  # noqa: B023
            observe(system, self.observers, step, lambda: self._stages(h, range(_SOLUTION + 1, _STAGES)))  # noqa: B023
            values = {self.now: end} | system.margins(last, new)
            for c, x, stack, floor in zip(system.components, new, self.stacks, self.floors, strict=True):
                values |= {
                    c.value: x,
                    c.slope: stack.combined(_LAST_SLOPE),
                    floor: where(abs(x) < floor, floor, 0),
                }
            code.set(values, only=taken)
            self._control(h, error, final & taken)
            self._give_up(h, forced)
            code.set({clock.arrived: final & taken & clock.live})
            code.leave_if(clock.arrived)

    def _moved(self, h: Node, row: int | str) -> list[Node]:
        return [
            c.value + h * s.combined(row) for c, s in zip(self.system.components, self.stacks, strict=True)
        ]

    def _stages(self, h: Node, stages: range) -> None:
        rates = [c.rate for c in self.system.components] + [watch.rate for watch in self.curved]
        with self.code.loop(f"for stage in range({stages.start}, {stages.stop})"):
            time = at_most(
                at_least(self.now + scalar("NODES[stage]") * h, self.clock.opening), self.clock.closing
            )
            slopes = self.system.at(rates, time, self._moved(h, "stage"))
            self.code.push(dict(zip([*self.stacks, *self.curved.values()], slopes, strict=True)), "stage")

    def _error(self, h: Node, time: Node, new: list[Node]) -> Node:
        """The step's error, over what is allowed: a share of each value, or the rounding of its rate."""
        system = self.system
        states = [state.symbol for state in system.states]
        sizes: dict[Stack, tuple[Node, Node]] = {}
        for c, x, stack, floor in zip(system.components, new, self.stacks, self.floors, strict=True):
            sizes[stack] = at_least(abs(c.value), abs(x)) + floor, c.rate
        for watch, stack in self.curved.items():
            ends = abs(watch.before[0]) + abs(watch.after[0])
            sizes[stack] = ends + system.at([magnitude(watch.expression, states)], time, new)[0], watch.rate
        noises = system.at([magnitude(rate, [T, *states]) for _, rate in sizes.values()], time, new)
        fifth = third = ZERO
        for (stack, (size, _)), noise in zip(sizes.items(), noises, strict=True):
            weight = h / (system.program.tolerance * size + (4 * _EPSILON * h) * noise + 1e-300)
            five, three = weight * stack.combined(_ERROR_5), weight * stack.combined(_ERROR_3)
            fifth, third = fifth + five * five, third + three * three
        fifth, third = largest(fifth), largest(third)
        return where(finite(third), fifth / call("sqrt", fifth + 0.01 * third + 1e-300), third)

    def _higher(self, watch: Watch, h: Node) -> list[Node]:
        rows = range(_DENSE, _DENSE + 4)
        if watch in self.curved:
            return [h * self.curved[watch].combined(row) for row in rows]
        pairs = list(zip(self.system.states, self.stacks, strict=False))
        return [
            h * derivative(watch.expression, {c.symbol: s.combined(row) for c, s in pairs}) for row in rows
        ]

    def _control(self, h: Node, error: Node, landed: Node) -> None:
        ideal = _SAFETY / call("sqrt", call("sqrt", call("sqrt", error)))
        proposal = h * at_most(at_least(_SHRINK, ideal), _GROW)
        # A step that was cut short to land on a stop says little about the next.
        proposal = where(landed, at_least(proposal, self.proposal), proposal)
        proposal = at_most(at_least(proposal, 4 * self.clock.slack), self.longest)
        self.code.set({self.proposal: proposal, self.attempts: self.attempts + 1})

    def _give_up(self, h: Node, forced: Node) -> None:
        """Now and then, stop the lanes that are stiff, stuck or diverged."""
        code, clock, states = self.code, self.clock, self.system.states
        due = ((self.attempts >= self.check_at) & clock.live) | forced
        with code.when(due), code.only(code.variable("due", due)):
            # The last two stages are at one time, so their gaps give h λ (Hairer and Wanner, IV.2).
            slope, state = (
                total(
                    fold("add", (s.combined(row) * s.combined(row) for s in self.stacks[: len(states)]), ZERO)
                )
                for row in (_SLOPE_GAP, _STATE_GAP)
            )
            stiff = (slope > 9 * state) & (clock.stop - self.now > _STIFF_STEPS * h) & ~forced
            counts = {self.stiff: where(stiff, self.stiff + 1, 0), self.forced: self.forced + forced}
            code.set(counts | {self.check_at: self.attempts + _CHECK_EVERY})
            clock.fail(~finite(total(fold("add", (abs(c.value) for c in states), ZERO))), Cause.DIVERGED)
            clock.fail(self.stiff >= _STIFF_CHECKS, Cause.STIFF)
            clock.fail(
                (self.forced > _FORCED_STEPS) | (self.attempts > limits.ADAPTIVE_STEPS), Cause.TOO_MANY_STEPS
            )
