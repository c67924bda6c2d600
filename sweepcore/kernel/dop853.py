"""Dormand and Prince's pair of order 8(5, 3), each lane with its own step.

Hairer, Nørsett and Wanner (1993), Solving Ordinary Differential Equations I, section II.10.
The coefficients are read from SciPy. The stages are a loop, so the rates are compiled once and not twelve times.
"""

import numpy as np

from sweepcore.base import limits
from sweepcore.kernel.interpolant import Step
from sweepcore.kernel.reductions import Reducer, observe
from sweepcore.kernel.system import System, Watch
from sweepcore.kernel.writer import Stack, at_least, at_most, scalar, verbatim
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
_ERROR_5, _ORDER_3, _STATE_GAP, _DENSE = range(_STAGES, _STAGES + 4)

_SAFETY, _SHRINK, _GROW = 0.85, 0.15, 8.0
_EPSILON, _NOISE_EVERY = 2.0**-52, 4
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
    weights[[_ERROR_5, _ORDER_3], : _SOLUTION + 1] = DOP853.E5, np.append(DOP853.B, 0) - DOP853.E3
    weights[_STATE_GAP] = weights[_SOLUTION] - weights[_SOLUTION - 1]
    weights[_DENSE:] = DOP853.D
    sparse = csr_array(weights)
    return {
        "STARTS": sparse.indptr.astype(np.uint32),
        "COLUMNS": sparse.indices.astype(np.uint32),
        "WEIGHTS": sparse.data,
        "NODES": np.concatenate([DOP853.C, [1], DOP853.C_EXTRA]),
    }


def _squares(nodes: list[Node]) -> Node:
    return fold("add", (node * node for node in nodes), ZERO)


class DormandPrince:
    """`stacks` has each stage's slope: of the states, then the integrals, then the curved watches."""

    def __init__(self, system: System, observers: list[Reducer]) -> None:
        self.system, self.observers = system, observers
        self.code, self.clock = code, clock = system.code, system.clock
        code.constants.update(_tableau())
        self.now, self.h = code.variable("now", clock.start), code.declare("h")
        self.longest = code.variable("longest", at_most((clock.stop - clock.start) / 8, system.program.dt))
        self.proposal = code.variable("proposal", self.longest / 8)
        self.attempts, self.forced, self.stiff = (
            code.variable(n, ZERO) for n in ("attempts", "forced", "stiff")
        )
        self.check_at = code.variable("check_at", _CHECK_EVERY)
        self.floors = [code.variable("floor", ZERO, c.value.space) for c in system.components]
        # A watch that is not linear in the states is integrated beside them, so the step resolves it too.
        seeds = {T: ONE, **{state.symbol: ONE for state in system.states}}
        self.curved = [w for w in system.watches if derivative(w.expression, seeds).needs & MOVING]
        self.rates = [c.rate for c in system.components] + [watch.rate for watch in self.curved]
        self.slopes = [c.slope for c in system.components] + [watch.before[1] for watch in self.curved]
        self.noises = [code.variable("noise", ZERO, slope.space) for slope in self.slopes]
        self.departed = code.variable("departed", ZERO)
        # One level more than the stages keeps the stacks off each other's cache sets.
        self.stacks = [code.stack(_STAGES + 1, slope.space) for slope in self.slopes]

    def depart(self) -> None:
        floor = _BIRTH * where(self.system.size > 0, self.system.size, 1)
        pairs = zip(self.floors, self.system.components, strict=True)
        self.code.set(
            {self.now: self.clock.t, self.departed: ONE}
            | {f: where(equal(c.value, 0), floor, f) for f, c in pairs}
        )

    def advance(self) -> None:
        code, clock, system, h = self.code, self.clock, self.system, self.h
        components = system.components
        with code.loop():
            code.leave_unless(clock.live)
            remaining = clock.target - self.now
            final = code.variable(
                "final", remaining <= at_most(1.05 * self.proposal, self.longest) + clock.slack
            )
            code.set({h: where(clock.live, where(final, remaining, self.proposal), 0)})
            code.set({stack.at(0): slope for stack, slope in zip(self.stacks, self.slopes, strict=True)})
            self._refresh_noises()
            # The last stage's state is the solution, so only the integrals have yet to be summed.
            sums = self._stages(range(1, _SOLUTION + 1))
            sums += self._weighed(_SOLUTION, self.stacks[len(sums) : len(components)])
            new = [code.declare("new", c.value.space) for c in components]
            code.set({x: c.value + h * slope for c, x, slope in zip(components, new, sums, strict=True)})
            end = where(final, clock.target, self.now + h)
            last = at_most(end, clock.closing)
            code.set(system.watched(last, new))
            error = code.variable("error", self._error(last, new))
            # At a jump that depends on the state, no step may meet the tolerance. The shortest is taken.
            forced = code.variable("cornered", ~(error <= 1) & (h <= 8 * clock.slack) & clock.live)
            taken = code.variable("taken", ((error <= 1) & clock.live) | forced)

            observe(system, self.observers, Step(end, h, taken), self._dense_output)
            values = {self.now: end} | system.margins(last, new)
            for c, x, stack, floor in zip(components, new, self.stacks, self.floors, strict=False):
                values |= {c.value: x, c.slope: stack.at(_SOLUTION), floor: where(abs(x) < floor, floor, 0)}
            code.set(values, only=taken)
            self._control(error, final & taken)
            self._give_up(forced)
            code.set({clock.arrived: final & taken & clock.live})
            code.leave_if(clock.arrived)

    def _weighed(self, row: int | str, stacks: list[Stack]) -> list[Node]:
        """Each stack's slopes, weighted by a row of the tableau."""
        code, sums, together = self.code, {}, {}
        for stack in stacks:
            if stack.space and not stack.space.tiny:
                slopes = f"work + ({stack.offset} + i), {stack.space.size}"
                sums[stack] = verbatim(f"weighed(STARTS, COLUMNS, WEIGHTS, {row}, {slopes})", stack.space)
            else:
                sums[stack] = together[stack] = code.variable("sum", ZERO, stack.space)
        # Sums that fit in registers share one loop, in which they hide each other's latency.
        if together:
            with code.loop(f"for entry in range(STARTS[{row}], STARTS[{row} + 1])"):
                code.line("level, weight = int(COLUMNS[entry]), WEIGHTS[entry]")
                code.set({x: x + scalar("weight") * stack.at("level") for stack, x in together.items()})
        return list(sums.values())

    def _stages(self, stages: range) -> list[Node]:
        """Fill these levels of the stacks. Returns the weighted slopes that gave the last one's states."""
        system, clock = self.system, self.clock
        with self.code.loop(f"for stage in range({stages.start}, {stages.stop})"):
            time = at_most(at_least(self.now + scalar("NODES[stage]") * self.h, clock.opening), clock.closing)
            sums = self._weighed("stage", self.stacks[: len(system.states)])
            values = [c.value + self.h * x for c, x in zip(system.states, sums, strict=True)]
            slopes = system.at(self.rates, time, values)
            self.code.set(
                {stack.at("stage"): slope for stack, slope in zip(self.stacks, slopes, strict=True)}
            )
        return sums

    def _refresh_noises(self) -> None:
        """The rounding of each rate. It is dear, and only its order of size counts, so it serves for a few steps.

        It is taken where the step starts: at the end of a step that blew up, it would excuse any error.
        """
        system, cycles = self.system, self.attempts / _NOISE_EVERY
        due = (self.departed | equal(call("floor", cycles), cycles)) & self.clock.live
        inexact = [T, *(state.symbol for state in system.states)]
        with self.code.when(due):
            time = at_least(self.now, self.clock.opening)
            noises = system.at([magnitude(rate, inexact) for rate in self.rates], time)
            self.code.set(dict(zip(self.noises, noises, strict=True)) | {self.departed: ZERO}, only=due)

    def _error(self, time: Node, new: list[Node]) -> Node:
        """The square of the step's error over what is allowed: a share of each value, or its rate's rounding."""
        system, h = self.system, self.h
        states = [state.symbol for state in system.states]
        sizes = [
            at_least(abs(c.value), abs(x)) + f
            for c, x, f in zip(system.components, new, self.floors, strict=True)
        ]
        terms = system.at([magnitude(watch.expression, states) for watch in self.curved], time, new)
        sizes += [abs(w.before[0]) + abs(w.after[0]) + x for w, x in zip(self.curved, terms, strict=True)]
        weights = [
            1 / (system.program.tolerance * size + (4 * _EPSILON * h) * noise + 1e-300)
            for size, noise in zip(sizes, self.noises, strict=True)
        ]
        rises = [x - c.value for c, x in zip(system.components, new, strict=True)]
        rises += [h * x for x in self._weighed(_SOLUTION, self.stacks[len(rises) :])]
        gaps = (
            [h * x for x in self._weighed(_ERROR_5, self.stacks)],
            [rise - h * x for rise, x in zip(rises, self._weighed(_ORDER_3, self.stacks), strict=True)],
        )
        # No step could mend an integral or a watch that starts undefined, and outside its window none need.
        integrals = system.components[len(states) :]
        counts = [ONE] * len(states)
        counts += [
            wanted & finite(c.value + c.slope) for c, wanted in zip(integrals, system.windows, strict=True)
        ]
        counts += [finite(watch.before[0] + watch.before[1]) for watch in self.curved]
        fifth, third = (
            largest(_squares([where(c, w * x, 0) for c, w, x in zip(counts, weights, gap, strict=True)]))
            for gap in gaps
        )
        return where(finite(third), fifth * (fifth / (fifth + 0.01 * third + 1e-300)), third)

    def _dense_output(self) -> dict[Watch, list[Node]]:
        """Three more stages give each watch four terms beyond the cubic, and order seven."""
        system = self.system
        self._stages(range(_SOLUTION + 1, _STAGES))
        terms: dict[Watch, list[Node]] = {watch: [] for watch in system.watches}
        for row in range(_DENSE, _DENSE + 4):
            sums = self._weighed(row, self.stacks)
            own = dict(zip(self.curved, sums[len(system.components) :], strict=True))
            of_states = {state.symbol: x for state, x in zip(system.states, sums, strict=False)}
            for watch, found in terms.items():
                found.append(
                    self.h * (own[watch] if watch in own else derivative(watch.expression, of_states))
                )
        return terms

    def _control(self, error: Node, landed: Node) -> None:
        # error^(-1/16) as (1 + x + x² / 2)^8. The next step waits for this, and four square roots are slow.
        x = at_least(call("rough_log", error) * (-1 / 128), -1)
        ideal = 1 + x * (1 + 0.5 * x)
        for _ in range(3):
            ideal = ideal * ideal
        proposal = self.h * at_most(at_least(_SAFETY * ideal, _SHRINK), _GROW)
        # A step that was cut short to land on a stop says little about the next.
        proposal = where(landed, at_least(proposal, self.proposal), proposal)
        proposal = at_most(at_least(proposal, 4 * self.clock.slack), self.longest)
        self.code.set({self.proposal: proposal, self.attempts: self.attempts + 1})

    def _give_up(self, forced: Node) -> None:
        """Now and then, stop the lanes that are stiff, stuck or diverged."""
        code, clock, states = self.code, self.clock, self.system.states
        stacks = self.stacks[: len(states)]
        due = ((self.attempts >= self.check_at) & clock.live) | forced
        with code.when(due):
            # The last two stages are at one time, so their gaps give h λ (Hairer and Wanner, IV.2).
            slope = total(_squares([stack.at(_SOLUTION) - stack.at(_SOLUTION - 1) for stack in stacks]))
            state = total(_squares(self._weighed(_STATE_GAP, stacks)))
            stiff = (slope > 9 * state) & (clock.stop - self.now > _STIFF_STEPS * self.h) & ~forced
            with code.only(code.variable("due", due)):
                counts = {self.stiff: where(stiff, self.stiff + 1, 0), self.forced: self.forced + forced}
                code.set(counts | {self.check_at: self.attempts + _CHECK_EVERY})
                clock.fail(~finite(total(fold("add", (abs(c.value) for c in states), ZERO))), Cause.DIVERGED)
                clock.fail(self.stiff >= _STIFF_CHECKS, Cause.STIFF)
                stuck = (self.forced > _FORCED_STEPS) | (self.attempts > limits.ADAPTIVE_STEPS)
                clock.fail(stuck, Cause.TOO_MANY_STEPS)
