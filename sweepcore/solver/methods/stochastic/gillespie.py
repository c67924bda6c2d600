"""Exact simulation, one event at a time: Gillespie's (1977) direct method.

Rates that change smoothly in time are thinned (Lewis and Shedler, 1979): events are proposed at a rate that interval
arithmetic shows to be an upper bound over a window of time, and each is kept with the chance of the true rate over that.
Neither the windows nor the random numbers depend on the stops, so a run is the same whatever is read from it.
"""

import math
from typing import Annotated, ClassVar

from pydantic import Field

from sweepcore.base import limits
from sweepcore.base.schema import Positive
from sweepcore.codegen.nodes import Variable, array_rows, at_least, at_most
from sweepcore.codegen.sequence import RandomSequence
from sweepcore.language.couplings import grand_total
from sweepcore.language.graph import INF, ZERO, Node, T, broadcast, finite, unequal, where
from sweepcore.language.intervals import HUGE, Bounds, Interval
from sweepcore.language.pulses import FROM, TO
from sweepcore.language.spaces import entry_count, entry_offsets
from sweepcore.language.switches import change_between_switches
from sweepcore.solver.faults import Cause
from sweepcore.solver.methods.accuracy import Calibration, Trials
from sweepcore.solver.methods.method import Tolerance
from sweepcore.solver.methods.stochastic.jumps import JumpMethod, JumpStepper
from sweepcore.solver.problem import Flow, Problem
from sweepcore.solver.program import Settings

# Where a rate may be negative or NaN, windows are cut to this share of the run, so that it is read often enough to tell.
_WINDOW_IF_MAYBE_INVALID = 2.0**-12
# Bounds never close in on a pole. In a window of this many roundoffs, the rates are taken to keep their first values.
_SHORTEST_WINDOW = 64
# A rate may pass its bound by this many events in a run, or by this share, through rounding.
_ROUNDING = 1e-6
# A run that has had this many events probably has as many to come, which is worth refilling the other lanes for.
_LONG_RUN = 64


class GillespieStepper(JumpStepper):
    """The next event comes when the total rate, integrated over time, reaches an exponential variate.

    Attributes:
        count: How many events a lane has had, with the proposals and windows that came to nothing.
        since: The time up to which the rate has been integrated, and taken off the variate.
        proposal_rate: The total rate from `since` on, or its bound if the flows are thinned.
    """

    most_lanes = 16
    refills_lanes = True

    def prepare(self) -> None:
        super().prepare()
        code, clock = self.code, self.clock
        self.count, self.proposal_rate = code.variable("events", ZERO), code.variable("proposal_rate", ZERO)
        self._random = RandomSequence(code, self.random_key)
        self.since = code.variable("since", clock.start)
        self._thins = any(flow.bounds for flow in self.flows)
        rates = [flow.rate for flow in self.flows]
        if self._thins:
            self._window = code.variable("window", clock.span / 16)
            self._window_end = self.since + self._window
            self._is_shortest = self._window <= _SHORTEST_WINDOW * clock.roundoff
        else:
            rates = clock.within_segment(rates)
        self._rates = [self.rate_of(*pair) for pair in zip(self.flows, rates, strict=True)]
        self._declare_sums()
        self._is_negative = code.declare("is_negative")
        if self._thins:
            self._is_bounded, self._is_proposed = code.declare("is_bounded"), code.declare("is_proposed")

    def _declare_sums(self) -> None:
        """For each flow, the sum of the rates before each of its entries, and up to it. Flows with a space come last."""
        code = self.code
        self._sums: dict[Flow, tuple[Node, Variable]] = {}
        lower = ZERO
        for flow in self.flows:
            if not flow.amount.space:
                upper = code.declare("rate_sum")
                self._sums[flow] = lower, upper
                lower = upper
        spaced = [flow for flow in self.flows if flow.amount.space]
        self._entries = sum(entry_count(flow.amount.space) for flow in spaced)
        self._total = code.declare("total_rate")
        if spaced:
            self._rows = code.array("rate_sums", code.reserve(self._entries + 1))
            for flow, first in zip(spaced, entry_offsets(flow.amount.space for flow in spaced), strict=False):
                lower, upper = (array_rows(self._rows, flow.amount.space, str(first + k)) for k in (0, 1))
                self._sums[flow] = lower, upper

    def _sum_rates(self, time: Node) -> None:
        """Assigns the running sums. Their last is the total, so a choice below that always falls on some flow."""
        code, rates = self.code, self.system.at(self._rates, time)
        values: dict[Variable, Node] = {}
        total = ZERO
        for flow, rate in zip(self.flows, rates, strict=True):
            if not flow.amount.space:
                rate = total = total + rate
            _, upper = self._sums[flow]
            values[upper] = rate
        code.assign(values | {self._total: total, self._is_negative: self.are_negative(rates)})
        if self._entries:
            code.assign({array_rows(self._rows, None): self._total})
            with code.counting("entry", self._entries) as k:
                row = array_rows(self._rows, None, f"{k} + 1")
                code.assign(dict.fromkeys((self._total, row), self._total + row))

    def _current_rate(self) -> Node:
        """The rate at which events are proposed from `since` on."""
        if not self._thins:
            self._sum_rates(self.since)
            return self._total
        code = self.code
        until = where(self._is_shortest, self.since, self._window_end)
        ends: dict[Node, Node] = {FROM: self.since, TO: until}
        lows, highs = (
            code.substitute(self.system.at([self.rate_of(f, f.bounds[end]) for f in self.flows], {}), ends)
            for end in (0, 1)
        )
        highs = [broadcast(at_least(x, 0), f.amount.space) for f, x in zip(self.flows, highs, strict=True)]
        bound = code.variable("rate_bound", grand_total(highs))
        is_watched = ~self.are_negative(lows) | (self._window <= _WINDOW_IF_MAYBE_INVALID * self.clock.span)
        code.assign({self._is_bounded: self._is_shortest | (finite(bound) & is_watched)})
        return bound

    def resume(self) -> None:
        """Where the rate has changed, what is left of the exponential variate is spent at the new rate."""
        clock, wait = self.clock, self._random.exponential
        left = at_least(wait - self.proposal_rate * (clock.t - self.since), 1e-300)
        changed = {wait: left, self.since: clock.t}
        if self._thins:
            changed[self._window] = at_least(self._window_end - clock.t, clock.roundoff)
        # At a stop that a jump has made, nothing is spent yet, and `proposal_rate` may be from either side of the jump.
        has_waited = (clock.t > self.since + 4 * clock.roundoff) & finite(self.proposal_rate)
        self.code.set(changed, only=has_waited & unequal(self._current_rate(), self.proposal_rate))

    def next_jump(self) -> Node:
        self.code.assign({self.proposal_rate: self._current_rate()})
        time = self.since + self._random.exponential / abs(self.proposal_rate)
        if not self._thins:
            return time
        self.code.assign({self._is_proposed: self._is_bounded & ~(time > self._window_end)})
        proposed = at_least(self.since, time)
        return where(self._is_proposed, proposed, where(self._is_bounded, self._window_end, self.since))

    def _check_sums(self, going: Variable) -> None:
        self.fail_where(going & (self._is_negative | ~(self._total < INF)), Cause.BAD_RATE, going)

    def check_rates(self, going: Variable) -> None:
        if not self._thins:
            self._check_sums(going)

    def has_far_to_go(self) -> Node:
        return self.count > _LONG_RUN

    def check_progress(self, going: Variable) -> None:
        is_over = self.count > self.settings["max_events"]
        self.fail_where(self.clock.running & is_over, Cause.TOO_MANY_EVENTS, going)

    def jump(self, due: Variable, time: Node) -> None:
        code, clock = self.code, self.clock
        if self._thins:
            self._sum_rates(time)
            self._check_sums(due)
            allowed = self.proposal_rate + _ROUNDING * (self.proposal_rate + 1 / clock.span)
            is_above = self._is_bounded & ~self._is_shortest & (self._total > allowed)
            self.fail_where(due & is_above, Cause.ABOVE_ITS_BOUND, due)
        happens = due & self._is_proposed if self._thins else due
        choice = code.variable("choice", where(happens, self._random.uniform * self.proposal_rate, INF))
        if self._thins:
            # Windows grow while they pass without an event, and shrink while their bounds are loose.
            factor = where(self._is_bounded & ~self._is_proposed, 2, where(choice < self._total, 1, 0.5))
            window = at_most(at_least(factor * self._window, clock.roundoff), clock.span)
            code.set({self._window: window}, only=due)
        code.set({self.since: time, self.count: self.count + 1} | self._random.next_values(), only=due)
        # Each entry's amount is 1 if the choice lies between its two sums, and else 0.
        amounts = {}
        for flow, (lower, upper) in self._sums.items():
            amounts[flow] = (choice < upper) - (ZERO if lower is ZERO else choice < lower)
        self.move(amounts)


class Gillespie(JumpMethod):
    """`method = "gillespie"`. A run that takes more than `max_events` fails.

    Other methods' keys are allowed, so that changing `method` alone is enough.
    """

    stepper: ClassVar = GillespieStepper
    setting_names: ClassVar = (*JumpMethod.setting_names, "max_events")

    max_events: Annotated[float, Field(ge=1, le=limits.MAX_STEPS)] = limits.MAX_RANDOM_EVENTS
    dt: Positive | None = None
    tolerance: Tolerance | None = None

    def notes(self, *, has_noise: bool) -> list[str]:
        unused = (
            key for key in ("dt", "tolerance") if getattr(self, key) and not (has_noise and key == "dt")
        )
        return [f"gillespie is exact, so time.{key} is not used." for key in unused]

    def prepared(self, problem: Problem) -> Problem:
        """The problem with the flows' bounds, if they need thinning."""
        if not change_between_switches([flow.rate for flow in problem.flows]):
            return problem
        bounds = Bounds({T: Interval(FROM, TO)}, math.inf)

        def with_bounds(flow: Flow) -> Flow:
            low, high = bounds(flow.rate)
            # A rate that may be NaN is watched like one that may be negative.
            return flow._replace(bounds=(low - bounds.may_lack_a_value(flow.rate) * HUGE, high))

        return problem._replace(flows=tuple(map(with_bounds, problem.flows)))

    @property
    def own_settings(self) -> Settings:
        return {"max_events": self.max_events}

    def calibrate(self, trials: Trials) -> Calibration:
        return self.calibrated(trials, {}, "one for each event")
