"""What the stochastic methods share: states that hold still between jumps, and the loop that makes the jumps."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import ClassVar

from sweepcore.base.errors import Place
from sweepcore.codegen.nodes import AT_MOST, LEADING, Variable, at_least, at_most
from sweepcore.language.couplings import aggregate_all, anywhere, smallest
from sweepcore.language.graph import ONE, ZERO, Node, State, call, fold, is_autonomous, is_static, where
from sweepcore.language.operations import AND, MULTIPLY
from sweepcore.language.traverse import walk
from sweepcore.solver.faults import Cause
from sweepcore.solver.methods.accuracy import Calibration, Trials
from sweepcore.solver.methods.adaptive.dop853 import DOP853Stepper
from sweepcore.solver.methods.method import Method, Stepper
from sweepcore.solver.problem import Flow
from sweepcore.solver.program import Settings

# A lane at its stop waits for this many of the others' jumps, so that one pass through the stop serves several lanes.
_JUMPS_AT_ONCE = 16
# The adaptive method's settings, for whatever changes smoothly between jumps.
_TOLERANCE, _RESOLUTION = 1e-9, 0.25


def _vanishes_with(rate: Node, state: Node) -> bool:
    """Whether a rate is a product of this state, other states and fixed values, as in mass action."""
    factors = [x for x in walk([rate], lambda x: x.operation is not MULTIPLY) if x.operation is not MULTIPLY]
    return state in factors and all(is_static(x) or isinstance(x, State) for x in factors)


class JumpStepper(Stepper):
    """The loop of random jumps. A subclass says when the next one comes, and what it moves.

    Usually nothing changes between jumps, and they follow each other in a tight loop. If something does, as the
    integrand of `integral(I * exp(-t))` does, each jump is a stop, and the adaptive method steps from one to the next.
    """

    # Whether each segment ends with a jump of its own.
    jumps_at_stops: ClassVar[bool] = False

    def prepare(self) -> None:
        code, system, random_key = self.code, self.system, self.system.problem.random_key
        assert random_key
        self.flows = system.problem.flows
        # All lanes have one seed, so its round keys are computed for one register.
        low, high = (call(LEADING, word) for word in random_key.seed)
        self.random_key = random_key._replace(seed=(low, high))
        self.now = code.variable("jump_time", self.clock.start)
        followed = [*(c.rate for c in system.integrals), *(o.expression for o in system.observables)]
        holds_still = all(c.rate is ZERO for c in system.states) and all(map(is_autonomous, followed))
        self._smooth = None if holds_still and not self.locators else DOP853Stepper(self.loop)
        if self._smooth:
            self.longest_step = self._smooth.longest_step

    def resume(self) -> None:
        """Takes up the run after a stop, at which events and switches may have changed the rates."""

    @abstractmethod
    def next_jump(self) -> Node:
        """When the next jump may come, if nothing happens before it. It may write lines of the kernel."""

    @abstractmethod
    def jump(self, due: Variable, time: Node) -> None:
        """Makes the jump that `next_jump` announced, in the lanes where it is `due`."""

    def check_rates(self, going: Variable) -> None:
        """After `next_jump`: fails the lanes in which a rate was negative, infinite or NaN."""

    def check_progress(self, going: Variable) -> None:
        """After a few jumps: fails the lanes that have had too many."""

    def has_far_to_go(self) -> Node:
        """For a method that `refills_lanes`: whether a run that is under way will probably take many more jumps."""
        return ZERO

    def rate_of(self, flow: Flow, rate: Node) -> Node:
        """A flow's rate, or 0 where its states hold too little, even if the rate is then 0 / 0."""
        needs = []
        for held, needed in flow.needs:
            if not (needed is ONE and _vanishes_with(rate, held)):
                needs.append(held >= needed)
        return where(fold(AND, needs), rate, 0) if needs else rate

    def are_negative(self, rates: list[Node]) -> Node:
        return aggregate_all(AT_MOST, smallest, rates) < 0

    def fail_where(self, fails: Node, cause: Cause, going: Variable) -> None:
        """Ends some runs, which is rare, and takes them out of the lanes that are `going`."""
        with self.code.when(fails):
            self.clock.fail(fails, cause)
            self.code.assign({going: going & self.clock.running})

    def move(self, amounts: Mapping[Flow, Node]) -> None:
        """Changes the states by these amounts of some flows, in every lane."""
        states = self.system.states
        values: dict[Node, Node] = {c.symbol: c.value for c in states}
        for flow, amount in amounts.items():
            for state, change in flow.changes:
                values[state] += self.code.substitute([change], {flow.amount: amount})[0]
        self.code.assign({c.value: values[c.symbol] for c in states if values[c.symbol] is not c.value})

    def start_segment(self) -> None:
        code, clock = self.code, self.clock
        code.set({self.now: clock.t})
        self.resume()
        if self._smooth:
            time = at_least(self.next_jump(), clock.segment_start)
            code.set({clock.next_stop: time}, only=time < clock.segment_end)
            self._smooth.start_segment()
            self._smooth.forget_attempts()

    def advance(self) -> None:
        code, clock = self.code, self.clock
        if self._smooth:
            self._smooth.advance()
            self._jump_at_stop()
            self.leave_for_points(clock.running & self.has_far_to_go())
            return
        going = code.variable("going", clock.running)
        # The count is an input, since LLVM would unroll a loop of a constant length.
        turns = code.least("turns", self.settings["jumps_at_once"])
        with code.loop():
            with code.counting("jump", turns):
                self._wait_and_jump(going)
                code.leave_unless(going)
            self.check_progress(going)
            code.assign({clock.at_stop: clock.running & ~going})
            self.leave_for_points(going & self.has_far_to_go())
            code.leave_if(clock.at_stop)
            code.leave_unless(going)

    def _jump_at_stop(self) -> None:
        """Makes one jump at most, so that triggers see each, as they do in the tight loop."""
        code, clock = self.code, self.clock
        due = code.variable("jump_due", clock.at_stop & clock.running)
        time = code.variable("next_jump", self.next_jump())
        self.check_rates(due)
        code.assign({due: due & (time <= clock.next_stop + 2 * clock.roundoff)})
        self.jump(due, time)
        self.check_progress(due)
        code.assign({clock.at_stop: clock.at_stop & clock.running})

    def _wait_and_jump(self, going: Variable) -> None:
        """Takes the lanes that are `going` to their next jump. A lane that reaches a stop first leaves `going`."""
        code, clock, system = self.code, self.clock, self.system
        time = code.variable("next_jump", self.next_jump())
        self.check_rates(going)
        if system.integrals:
            end = at_most(time, clock.next_stop)
            pairs = zip(system.integrals, system.at([c.rate for c in system.integrals], {}), strict=True)
            areas = {c.value: c.value + slope * (end - self.now) for c, slope in pairs}
            code.set(areas | {self.now: end}, only=going)
        code.assign({going: going & (time <= clock.next_stop)})
        self.jump(going, time)
        with code.only(going):
            values = system.at([o.expression for o in system.observables], {})
            observed = {o.before.value: x for o, x in zip(system.observables, values, strict=True)}
            code.set(observed | self.end_values(time, []))
            for mechanism in self.loop.mechanisms:
                mechanism.after_jump(time)
        if system.trigger_changes:
            must_stop = code.variable("must_stop", going & anywhere(system.at(system.trigger_changes, {})))
            code.set({clock.next_stop: clock.as_next_stop(time), going: ZERO}, only=must_stop)
        if self.jumps_at_stops:
            code.assign({going: going & (time < clock.next_stop)})


class JumpMethod(Method):
    """A method that moves whole individuals at random. There is no error of stepping to estimate."""

    setting_names: ClassVar = (*Method.setting_names, "jumps_at_once")
    is_random: ClassVar = True
    moves_individuals: ClassVar = True
    controls_states: ClassVar = True

    @property
    @abstractmethod
    def own_settings(self) -> Settings:
        """The settings that come from a subclass's keys."""

    def untried_settings(self, place: Place) -> Settings:
        return self._settings

    @property
    def _settings(self) -> Settings:
        smooth = {"dt": math.inf, "tolerance": _TOLERANCE, "resolution": _RESOLUTION}
        return {**smooth, "jumps_at_once": _JUMPS_AT_ONCE, **self.own_settings}

    def calibrated(self, trials: Trials, attrs: dict[str, str | float], steps: str) -> Calibration:
        """Measures what a run costs."""
        seconds = trials.compare(self._settings, estimate=False).seconds_per_point
        return Calibration(self._settings, seconds, attrs=attrs, steps=steps)
