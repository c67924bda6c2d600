"""The loop of a method with error control: each lane's own step, its acceptance, and the length of the next.

A step is accepted if its error, over what is allowed, is at most 1. The next is h · safety · error^(-1 / error_order),
within limits (Hairer, Nørsett and Wanner, 1993, section II.4).
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from sweepcore.base import limits
from sweepcore.codegen.nodes import ROUGH_LOG, Variable, at_least, at_most
from sweepcore.codegen.powers import with_quick_powers
from sweepcore.language.calculus import rounding_errors
from sweepcore.language.couplings import aggregate_all, anywhere, grand_total, largest
from sweepcore.language.functions import MAY_BE_SINGULAR
from sweepcore.language.graph import (
    INF,
    ONE,
    ZERO,
    Node,
    T,
    Value,
    call,
    equal,
    finite,
    floor,
    is_static,
    where,
)
from sweepcore.language.operations import ADD
from sweepcore.language.traverse import walk
from sweepcore.solver.faults import Cause
from sweepcore.solver.interpolant import HigherTerms, Observable, Step
from sweepcore.solver.mechanisms.stalls import SHAKES
from sweepcore.solver.methods.adaptive.signs import wrong_sign
from sweepcore.solver.methods.method import MOST_STAGES, Stepper
from sweepcore.solver.methods.poles import Poles
from sweepcore.solver.problem import FLOOR_FROM_ZERO

# The rounding error that a step may have, in units of each rate's terms.
ROUNDING = 4 * 2.0**-52
# The share of the ideal step that is proposed, and the least and the greatest ratio of a step to the one before.
_SAFETY, _SHRINK, _GROW = 0.72, 0.15, 8.0
# The most that one failed step holds back the step after the next, as the logarithm of its squared error.
_MOST_REMEMBERED_ERROR = 3
# Steps between looks at the rates' rounding, and at whether a lane is getting anywhere.
CHECK_EVERY = 8
# The fewest steps in a run. One that checks another takes more, so that it looks for stalled states often enough.
_FEWEST_STEPS, _FEWEST_IN_A_CHECK = 8, 64
# Lanes that have finished take new points only if another has about this many steps to go.
_STEPS_WORTH_A_REFILL = 32


class Attempt(NamedTuple):
    """The components at a step's end, their slopes there, and the square of its error over what is allowed."""

    new: list[Variable]
    slopes: Sequence[Node]
    error: Node


class ControlledStepper(Stepper):
    """Steps of length `h` from the time `now`. A subclass takes one, and estimates its error.

    Attributes:
        step_start: `now`, moved inside the segment if it is at its start.
        longest: The variable that holds `longest_step`.
        proposal: The length of the next step, unless a stop cuts that short.
        floors: For each component, a size below which its error is not relative. It is 0 once the component has passed it.
    """

    registers = 2
    rows_per_component = 30
    refills_lanes = True
    # The estimate of one step's error shrinks like h to this power.
    error_order: ClassVar[int]
    # A lane fails once this many of the shortest steps have missed the tolerance. A solution that blows up must
    # overflow before then to be reported as diverged, and at a lower order that takes more steps.
    most_forced_steps: ClassVar[int] = 1000
    # Why a lane fails if even its shortest step leaps a pole.
    cause_of_leap: ClassVar[Cause] = Cause.SINGULAR

    @abstractmethod
    def attempt(self, time: Node) -> Attempt:
        """Takes a step that ends at this time, and assigns the observables there."""

    def dense_output(self) -> HigherTerms:
        """Each observable's `higher_terms` beyond the cubic, as `Step.polynomial` takes them."""
        return {}

    def check_forced_step(self, forced: Node, new: Sequence[Node]) -> None:
        """May fail lanes whose shortest step has missed the tolerance. The others take it all the same."""

    def keep_step(self, accepted: Node) -> None:
        """Once the components hold the step's end: keeps whatever the next step needs of it."""

    def check_stiffness(self, due: Node) -> None:
        """Every few steps: may fail lanes that another method would finish far sooner, or limit their steps."""

    def prepare(self) -> None:
        code, clock, system = self.code, self.clock, self.system
        self.now, self.h = code.variable("now", clock.start), code.declare("h")
        self.step_start = at_least(self.now, clock.segment_start)
        self.shortest_step = 4 * clock.roundoff
        fewest_steps = where(self.settings.get(SHAKES, ZERO), _FEWEST_IN_A_CHECK, _FEWEST_STEPS)
        self.longest = code.variable("longest", at_most(clock.span / fewest_steps, self.settings["dt"]))
        self.longest_step = self.longest
        self.proposal = code.variable("proposal", self.longest_step / 8)
        self.attempts = code.variable("attempts", ZERO)
        self.forced_steps = code.variable("forced_steps", ZERO)
        self.new_segment = code.variable("new_segment", ZERO)
        cycles = self.attempts / CHECK_EVERY
        self.rounding_is_due = (self.new_segment | equal(floor(cycles), cycles)) & clock.running
        self._last_log_error = code.variable("last_log_error", -INF)
        self.check_at = code.variable("check_at", CHECK_EVERY)
        self.floors = [code.variable(f"floor_{c.name}", ZERO, c.value.space) for c in system.components]
        self._rounded_h = code.variable("rounded_h", ZERO)
        self._poles = Poles(system, self.settings)

    def start_segment(self) -> None:
        small = FLOOR_FROM_ZERO * where(self.system.size > 0, self.system.size, 1)
        pairs = zip(self.floors, self.system.components, strict=True)
        floors = {f: where(equal(c.value, 0), small, f) for f, c in pairs}
        self.code.set({self.now: self.clock.t, self.new_segment: ONE} | floors)
        self._poles.start_segment()
        if self.imposed_limits:
            self.code.set({self.proposal: at_most(self.proposal, self.step_limit)})

    def forget_attempts(self) -> None:
        """Counts the steps from this stop on, for a method whose stops have a limit of their own."""
        self.code.set({self.attempts: ZERO, self.check_at: CHECK_EVERY})

    def advance(self) -> None:
        code, clock, system, h = self.code, self.clock, self.system, self.h
        with code.loop():
            code.leave_unless(clock.running)
            remaining = clock.next_stop - self.now
            reach = at_most(1.05 * self.proposal, self.step_limit)
            lands = code.variable("lands", remaining <= reach + clock.roundoff)
            code.set({h: where(clock.running, where(lands, remaining, self.proposal), 0)})
            self.begin_step(self.now, h, lands)
            end = where(lands, clock.next_stop, self.now + h)
            time = at_most(end, clock.segment_end)
            new, slopes, estimate = self.attempt(time)
            error = code.variable("error", estimate)
            code.assign(self._poles.end_values(time, new))
            is_shortest = h <= 2 * self.shortest_step
            leapt = self._poles.leapt(
                Step(end, h, (error <= 1) | is_shortest), [c.value for c in system.solution], new
            )
            if refused := [x for x in (leapt, wrong_sign(system, new)) if x is not ZERO]:
                code.set({error: where(anywhere(refused), INF, error)})
            # Where a rate's slope is infinite, no step may meet the tolerance. The shortest is then accepted.
            forced = code.variable("forced", ~(error <= 1) & is_shortest & clock.running)
            with code.when(forced):
                self.check_forced_step(forced, new)
                if leapt is not ZERO:
                    clock.fail(forced & leapt, self.cause_of_leap)
            accepted = code.variable("accepted", ((error <= 1) | forced) & clock.running)

            step = Step(end, h, accepted)
            self.review(step, new, self.dense_output)
            values = self.end_values(time, new)
            for c, x, slope, small in zip(system.components, new, slopes, self.floors, strict=False):
                values |= {c.value: x, c.slope: slope, small: where(abs(x) < small, small, 0)}
            code.set(values, only=accepted)
            if (adjusted := self.adjust_states(step, time)) is not ZERO:
                # The rates' rounding is taken afresh there.
                code.set({self.new_segment: ONE}, only=adjusted)
            self._poles.keep_step(accepted)
            self.keep_step(accepted)
            cut_short = lands | self.is_aiming if self.locators else lands
            self._propose_step(error, cut_short & accepted)
            code.set({clock.at_stop: lands & accepted & clock.running})
            for locator in self.locators:
                locator.end_step(step)
            code.set({self.now: end}, only=accepted)
            self._check_progress(forced)
            code.leave_if(clock.at_stop)

    def time_within(self, share: Value) -> Node:
        """The time at this share of the step, kept inside the segment."""
        return self.clock.inside_segment(self.now + share * self.h)

    def update_rounding(
        self, rounding: Sequence[Variable], rates: list[Node], time: Node, new: Sequence[Node]
    ) -> None:
        """Estimates each rate's rounding error. That is expensive, and only its size counts, so it serves for a few steps.

        The estimate is taken where the step starts: at the end of a step that blew up, it would excuse any error. So it
        would where a rate is singular at the start. If one can be, the estimate at the step's end counts where it is
        less. That end is at this `time`, with the `new` components.
        """
        system, due = self.system, self.rounding_is_due
        errors = rounding_errors(rates, [T, *(state.symbol for state in system.states)])
        errors = with_quick_powers(errors, self.code.names)
        with self.code.when(due):
            found = system.at(errors, self.step_start)
            ends = zip(rates, found, system.at(errors, time, new), strict=True)
            least = [
                at_most(first, last) if has_fractional_power(rate) else first for rate, first, last in ends
            ]
            self.code.set(dict(zip(rounding, least, strict=True)) | {self.new_segment: ZERO}, only=due)

    def rounded_step(self) -> Variable:
        """The step for which the rates' rounding counts. A transient's must not excuse the far longer steps after it."""
        self.code.set(
            {self._rounded_h: where(self.rounding_is_due, self.h, at_most(self._rounded_h, self.h))}
        )
        return self._rounded_h

    def sizes(self, new: Sequence[Node]) -> list[Node]:
        """What each component's error is relative to."""
        parts = zip(self.system.components, new, self.floors, strict=True)
        return [at_least(abs(c.value), abs(x)) + small for c, x, small in parts]

    def observed_sizes(
        self, observables: Sequence[Observable], time: Node, new: Sequence[Node]
    ) -> list[Node]:
        """What each observable's error is relative to. A gap is near 0 at a switch, so its terms count too."""
        system = self.system
        terms = rounding_errors([o.expression for o in observables], [c.symbol for c in system.states])
        pairs = zip(observables, system.at(terms, time, new), strict=True)
        return [abs(o.before.value) + abs(o.after.value) + x for o, x in pairs]

    def counted_errors(self) -> list[Node]:
        """Whether each component's error counts.

        An integral's error does not count outside its window, or if the integral is NaN as the step starts, as from 0 / 0:
        no shorter step would make it a number.
        """
        system = self.system
        integrals = zip(system.integrals, system.windows, strict=True)
        counts = (
            ZERO if c.value in system.uncontrolled else x & finite(c.value + c.slope) for c, x in integrals
        )
        return [*[ONE] * len(system.states), *counts]

    def _propose_step(self, error: Node, cut_short: Node) -> None:
        # An estimate can be low by chance, so one that has fallen is averaged with the last. Fewer steps then fail.
        log_error = call(ROUGH_LOG, error)
        trusted = at_least(log_error, 0.5 * (log_error + self._last_log_error))
        # error^(-1 / (2 error_order)) as (1 + x + x² / 2)^8. The next step waits for this, and roots are slow.
        x = at_least(trusted * (-1 / (16 * self.error_order)), -1)
        ideal = 1 + x * (1 + 0.5 * x)
        for _ in range(3):
            ideal = ideal * ideal
        proposal = self.h * at_most(at_least(_SAFETY * ideal, _SHRINK), _GROW)
        # A step that was cut short to land on a stop or a switch says little about the next.
        proposal = where(cut_short, at_least(proposal, self.proposal), proposal)
        proposal = at_most(at_least(proposal, self.shortest_step), self.step_limit)
        remembered = at_most(log_error, _MOST_REMEMBERED_ERROR)
        attempts = self.attempts + 1
        self.code.set({self.proposal: proposal, self.attempts: attempts, self._last_log_error: remembered})

    def _check_progress(self, forced: Node) -> None:
        """Now and then, fails the lanes that are stiff, stuck or diverged."""
        code, clock = self.code, self.clock
        due = ((self.attempts >= self.check_at) | forced) & clock.running
        with code.when(due), code.only(due := code.variable("due", due)):
            next_check = self.attempts + CHECK_EVERY
            code.set({self.forced_steps: self.forced_steps + forced, self.check_at: next_check})
            clock.fail(~finite(grand_total(abs(c.value) for c in self.system.states)), Cause.DIVERGED)
            self.check_stiffness(due & ~forced)
            self.now_and_then(clock.inside_segment(self.now), due)
            clock.fail(self.forced_steps > self.most_forced_steps, Cause.SINGULAR)
            most_steps = at_most(
                limits.MAX_ADAPTIVE_STEPS,
                self.settings.get(MOST_STAGES, INF) * (1 / self.evaluations_per_step),
            )
            clock.fail(self.attempts > most_steps, Cause.TOO_MANY_STEPS)
            code.set({clock.at_stop: clock.at_stop & clock.running})
            # New points start as the others are checked, so that all lanes go on being checked together.
            is_far = clock.stop - self.now > _STEPS_WORTH_A_REFILL * self.proposal
            self.leave_for_points(due & clock.running & is_far)


def has_fractional_power(rate: Node) -> bool:
    """Whether a rate has a power, a root or a logarithm of anything that changes."""
    return any(node.operation in MAY_BE_SINGULAR for node in walk([rate], is_static) if not is_static(node))


def squared_norm(shares: Sequence[Node], counted: Sequence[Node]) -> Node:
    """The sum of the squares of those shares that are counted. Among patches and groups, the worst counts."""
    kept = [x if counts is ONE else where(counts, x, 0) for counts, x in zip(counted, shares, strict=True)]
    return aggregate_all(ADD, largest, [x * x for x in kept])
