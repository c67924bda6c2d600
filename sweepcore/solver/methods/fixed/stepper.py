"""The loop of a method with equal steps from each stop to the next."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, TypeAlias

from sweepcore.codegen.nodes import AT_MOST, LEADING, Variable, at_least, at_most, verbatim
from sweepcore.language.couplings import largest
from sweepcore.language.graph import (
    ONE,
    ZERO,
    Node,
    call,
    ceil,
    equal,
    fold,
    unequal,
    where,
)
from sweepcore.language.operations import OR
from sweepcore.language.traverse import walk
from sweepcore.solver.faults import Cause
from sweepcore.solver.interpolant import Step
from sweepcore.solver.mechanisms.singular_times import SingularTimes
from sweepcore.solver.methods.fixed.ramps import Ramps, StepAhead
from sweepcore.solver.methods.fixed.reruns import with_shorter_steps
from sweepcore.solver.methods.fixed.stability import FAIL_ON_OSCILLATION, StabilityTest
from sweepcore.solver.methods.method import MOST_STAGES, Stepper
from sweepcore.solver.methods.poles import Poles
from sweepcore.solver.reductions.reducer import Reducer
from sweepcore.solver.system import Component, Instant

# Gives the components' slopes at a share of the step, from 0 to 1, with the components at these values.
SlopesAt: TypeAlias = Callable[[float, list[Node]], list[Node]]
# The count of steps in a lane that has finished.
_IDLE = 2.0**60
# The last step to a stop may be longer by this share, to take up the rounding of the steps before it.
_LAST_STEP_SLACK = 1e-3


def moved(values: list[Node], by: Node, slopes: list[Node]) -> list[Node]:
    """value + by * slope, for each component."""
    return [value + by * slope for value, slope in zip(values, slopes, strict=True)]


class FixedStepper(Stepper):
    """Equal steps from each stop to the next. A subclass gives the formula for one step.

    The loop needs no clock, and runs until the first lane has used up its own count. Only a kernel
    with `locators` has a slower loop, in which each lane's steps can be cut short.
    """

    stability_test: ClassVar[type[StabilityTest] | None] = None

    has_equal_steps = True
    rerun = staticmethod(with_shorter_steps)

    @abstractmethod
    def step(self, x: list[Node], k1: list[Node], h: Node, slopes_at: SlopesAt) -> list[Node]:
        """The components after a step of length `h`, from their values `x` and their slopes `k1` at its start."""

    def prepare(self) -> None:
        code, system = self.code, self.system
        self.h = code.variable("h", ZERO)
        test = self.stability_test
        self.stability = test(system, self.settings[FAIL_ON_OSCILLATION], self.now_and_then) if test else None
        self._poles = Poles(system, self.settings)
        self._jumping = [mechanism for mechanism in self.loop.mechanisms if mechanism.jumps_between_steps]
        if self.locators:
            self.now = code.variable("now", self.clock.start)
            self.substeps_until = code.variable("substeps_until", self.clock.start)
            self.substep = code.variable("substep", ZERO)
            return
        self.steps_left = code.variable("steps_left", _IDLE)
        self.ramps = Ramps(system)

    def start_segment(self) -> None:
        clock = self.clock
        length = clock.next_stop - clock.t
        steps = at_least(ceil((length - clock.roundoff) / self.step_limit), 1) * self.settings["substeps"]
        h = where(clock.running, length / steps, 0)
        if self.locators:
            values = {self.h: h, self.now: clock.t, self.substeps_until: clock.t}
        else:
            values = {self.h: h, self.steps_left: where(clock.running, steps, _IDLE)}
            values |= self.ramps.for_segment(h)
        self.code.set(values)
        self._poles.start_segment()
        for singular in self.loop.every(SingularTimes):
            clock.fail(singular.is_too_steep_for_equal_steps(), Cause.LEAPT)
        if self.stability:
            self.stability.start_segment(self.h, self.imposed_limits)

    def advance(self) -> None:
        code, clock, stability = self.code, self.clock, self.stability
        if self.locators:
            self._advance_and_locate()
            return
        if not stability:
            self._advance_by(code.least("steps", self.steps_left))
            return
        with code.loop():
            stability.test(clock.next_stop - self.steps_left * self.h, self.h)
            code.assign({clock.at_stop: ZERO})
            code.leave_unless(clock.running)
            steps = at_most(self.steps_left, stability.steps_to_test)
            count = code.least("steps", where(clock.running, steps, _IDLE))
            self._advance_by(count)
            code.assign({stability.taken: stability.taken + verbatim(f"lanes({count})")})
            code.leave_if(clock.at_stop)

    def _advance_and_locate(self) -> None:
        """Steps until some lane is at its next stop, or at one that a locator has found."""
        code, clock, system = self.code, self.clock, self.system

        def slopes_at(share: float, values: list[Node]) -> list[Node]:
            return system.slopes(clock.inside_segment(self.now + share * h), values)

        with code.loop():
            unstable = ZERO
            if self.stability:
                near_stop = fold(OR, (locator.expects_stop_within(self.h) for locator in self.locators))
                unstable = self.stability.test(self.now, self.h, near_stop)
                code.assign({self.stability.taken: self.stability.taken + 1})
            code.assign({clock.at_stop: ZERO})
            code.leave_unless(clock.running)
            remaining = clock.next_stop - self.now
            usual = where(self.now < self.substeps_until, self.substep, self.h)
            lands = code.variable("lands", remaining <= (1 + _LAST_STEP_SLACK) * usual + clock.roundoff)
            h = code.variable("this_h", where(clock.running, where(lands, remaining, usual), 0))
            self.begin_step(self.now, h, lands)
            components = system.components
            stepped = self.step([c.value for c in components], [c.slope for c in components], h, slopes_at)
            new, slopes = self.declare_each("new_"), self.declare_each("new_d")
            code.assign(dict(zip(new, stepped, strict=True)))
            end = where(lands, clock.next_stop, self.now + h)
            time = clock.inside_segment(end)
            found = system.slopes(time, new)
            at_end = system.observed(time, new, found) | self._poles.end_values(time, new)
            code.assign(dict(zip(slopes, found, strict=True)) | at_end)
            step = Step(end, h, code.variable("accepted", clock.running))
            self.review(step, new)
            self._fail_leaps(step, [c.value for c in components], new)
            values = self.end_values(time, new)
            for c, value, slope in zip(components, new, slopes, strict=True):
                values |= {c.value: value, c.slope: slope}
            code.set(values, only=step.accepted)
            self.adjust_states(step, time)
            code.assign({clock.at_stop: lands & step.accepted & clock.running})
            for locator in self.locators:
                locator.end_step(step)
            found_stop = fold(OR, (locator.has_found_stop for locator in self.locators))
            clock.fail(unstable & step.accepted & ~self.is_aiming & ~found_stop, Cause.UNSTABLE)
            code.set({self.now: end}, only=step.accepted)
            self._divide_short_segment(~step.accepted)
            code.leave_if(clock.at_stop)

    def now_and_then(self, time: Node, due: Node) -> None:
        if self.stability:
            is_over = self.evaluations_per_step * self.stability.taken > self.settings[MOST_STAGES]
            with self.code.when(is_over):
                self.clock.fail(is_over, Cause.TOO_MANY_STEPS)
        super().now_and_then(time, due)

    def _fail_leaps(self, step: Step, old: Sequence[Node], new: Sequence[Node]) -> None:
        """Fails the lanes whose step has leapt a pole. `reruns` hands them to the stiff method."""
        if (leapt := self._poles.leapt(step, old, new)) is not ZERO:
            with self.code.when(leapt):
                self.clock.fail(leapt, Cause.LEAPT)
        self._poles.keep_step(step.accepted)

    def _divide_short_segment(self, rejected: Node) -> None:
        """Gives substeps to a segment that a located stop ends within one step, or a finer run would be no finer."""
        length = fold(AT_MOST, (locator.distance for locator in self.locators))
        substeps = self.settings["substeps"]
        first = rejected & (substeps > 1) & equal(self.now, self.clock.t) & (self.substeps_until <= self.now)
        substep = at_least(length / substeps, self.clock.roundoff)
        until = self.now + length - 0.5 * substep
        self.code.set({self.substep: substep, self.substeps_until: until}, only=first)

    def _advance_by(self, count: str) -> None:
        """Takes this many steps in every lane."""
        code, system = self.code, self.system
        # A jump's code is too long to be written more than once.
        if code.layout.compact or self._jumping:
            self._steps(count, system.components, {})
        elif self.ramps.variables and not code.layout.matrices and code.layout.registers > 1:
            # Where a tile's registers agree on the clock, what depends on time alone is computed for one of them.
            used = set(walk(system.stepped()))
            common: list[Node] = [self.h, self.steps_left, *self.ramps.variables]
            alike = (code.layout.inputs[i] for i in code.layout.alike_inputs)
            common += [node for node in (*alike, *self.clock.sides) if node in used]
            shared = {node: call(LEADING, node) for node in common}
            with code.when(fold(OR, (largest(unequal(*pair)) for pair in shared.items()))):
                self._steps_by_window(count, {})
            with code.otherwise():
                self._steps_by_window(count, shared)
        else:
            self._steps_by_window(count, {})
        steps_left = self.steps_left - verbatim(f"lanes({count})")
        code.set({self.steps_left: steps_left, self.clock.at_stop: equal(steps_left, 0) & self.clock.running})

    def _steps_by_window(self, count: str, shared: dict[Node, Node]) -> None:
        """Takes `count` steps, and leaves the integrals out while no lane is inside their windows."""
        code, system = self.code, self.system
        if not system.windows or ONE in system.windows:
            self._steps(count, system.components, shared)
            return
        with code.when(fold(OR, map(largest, system.windows))):
            self._steps(count, system.components, shared)
        with code.otherwise():
            self._steps(count, system.states, shared)

    def _shares(self) -> list[float]:
        """The shares of a step at which it takes slopes, and its end."""
        shares: list[float] = []

        def note(share: float, values: list[Node]) -> list[Node]:
            shares.append(share)
            return values

        self.step([ZERO], [ZERO], ZERO, note)
        return list(dict.fromkeys([*shares, 1]))

    def _steps(self, count: str, advanced: list[Component], shared: dict[Node, Node]) -> None:
        """One copy of the loop, which steps the `advanced` components, with `shared` nodes in place of others."""
        code, system, h = self.code, self.system, self.h
        ahead = StepAhead(system, self.ramps, self._shares(), self.steps_left - 1, shared)
        with code.counting("step", count) as done:
            code.leave_if_interrupted()
            code.assign(system.copies_of_states())
            to_go = self.steps_left - 1 - verbatim(f"lanes({done})")
            code.names |= {to_go: "to_go", 0.5 * h: "half_h"}
            self.before_step(self.clock.next_stop - (to_go + 1) * h, h)

            def instant(share: float) -> Instant:
                return self.ramps.at(share, to_go) | ahead.at(share)

            end = instant(1)
            x: list[Node] = [c.value for c in system.components]
            k1: list[Node] = [c.slope for c in system.components]
            new = self.step(x, k1, h, lambda share, stage: system.slopes(instant(share), stage))
            if code.layout.compact:
                # Several statements read the new values, and would each compute them.
                kept = self.declare_each("new_")
                code.assign(dict(zip(kept, new, strict=True)))
                new = list(kept)
            # The slopes at the step's end are the next step's first, and `peak` and `first_time` need them too.
            slopes = system.slopes(end, new)
            values: dict[Variable, Node] = {}
            for c, value, slope in zip(advanced, new, slopes, strict=False):
                values |= {c.value: value, c.slope: slope}
            copies, old = self._poles.copies()
            values |= system.observed(end, new, slopes) | self.end_values(end, new)
            values |= copies | self._poles.end_values(end, new)
            values = dict(zip(values, code.substitute(values.values(), shared), strict=True))
            code.set(values | ahead.values(to_go - 1))
            step = Step(self.clock.next_stop - to_go * h, h, ONE)
            self._fail_leaps(step, old, x)
            self.review(step, [])
            self.adjust_states(step, step.end)
            for mechanism in self._jumping:
                self._resume(mechanism.jump_between_steps(step))

    def _resume(self, jumped: Node) -> None:
        """Takes afresh what the next step starts from, in the lanes whose states have `jumped`."""
        with self.code.only(jumped):
            self.system.start_segment()
            self._poles.start_segment()
            for reducer in self.loop.every(Reducer):
                reducer.after_jump(self.clock.t)
