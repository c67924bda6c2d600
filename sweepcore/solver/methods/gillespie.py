"""Exact simulation, one event at a time: Gillespie's (1977) direct method.

Rates that change smoothly in time are thinned (Lewis and Shedler, 1979): events are proposed at a rate that interval
arithmetic shows to be an upper bound over a window of time, and each is kept with the chance of the true rate over that.
Neither the windows nor the random numbers depend on the stops, so a run is the same whatever is read from it.
"""

from typing import Annotated, ClassVar

from pydantic import Field

from sweepcore.base import limits
from sweepcore.base.errors import Place
from sweepcore.codegen.nodes import Variable, array_rows, at_least, at_most
from sweepcore.language.checks import Check
from sweepcore.language.couplings import grand_total
from sweepcore.language.functions import LOG
from sweepcore.language.graph import INF, ZERO, Node, Setting, T, finite, spread, unequal, where
from sweepcore.language.intervals import Bounds, Interval
from sweepcore.language.pulses import FROM, TO
from sweepcore.language.spaces import entries
from sweepcore.language.switches import change_between_switches
from sweepcore.solver.faults import Cause
from sweepcore.solver.methods.accuracy import Calibration, Trials
from sweepcore.solver.methods.jumps import JumpMethod, JumpStepper
from sweepcore.solver.problem import Problem

# Where a rate may be negative, windows are cut to this share of the run, so that it is read often enough to tell.
_WINDOW_IN_DOUBT = 2.0**-12
# Bounds never close in on a pole. In a window of so many roundoffs, the rates are taken to keep their first values.
_SHORTEST_WINDOW = 64


class GillespieStepper(JumpStepper):
    """The next event comes when the total rate, integrated over time, reaches an exponential variate.

    Attributes:
        count: How many random events a lane has had, which picks its next random numbers.
        since, used: The time up to which the rate has been integrated, and that integral.
        pace: The total rate from then on, or its bound.
    """

    def prepare(self) -> None:
        super().prepare()
        code, clock = self.code, self.clock
        self.count, self.used, self.pace = (code.variable(name, ZERO) for name in ("events", "used", "pace"))
        self.since = code.variable("since", clock.start)
        self._thins = any(flow.bounds for flow in self.flows)
        rates = [flow.rate for flow in self.flows]
        if self._thins:
            self._window = code.variable("window", (clock.stop - clock.start) / 16)
        else:
            rates = clock.within_segment(rates)
        self._rates = [self.rate_of(*pair) for pair in zip(self.flows, rates, strict=True)]
        self._declare_sums()
        self._choice, self._is_negative = code.declare("choice"), code.declare("is_negative")
        if self._thins:
            self._is_bounded, self._is_proposed = code.declare("is_bounded"), code.declare("is_proposed")

    def _declare_sums(self) -> None:
        """For each flow, the sum of the rates before each of its entries, and up to it. Those with a space come last."""
        code, self._sums, last = self.code, {}, ZERO
        for flow in (flow for flow in self.flows if not flow.amount.space):
            self._sums[flow] = last, (upper := code.declare("rate_sum"))
            last = upper
        spaced = [flow for flow in self.flows if flow.amount.space]
        self._entries = sum(entries(flow.amount.space) for flow in spaced)
        self._total = code.declare("total_rate")
        if spaced:
            self._rows, first = code.array("rate_sums", code.reserve(self._entries + 1)), 0
            for flow in spaced:
                lower, upper = (array_rows(self._rows, flow.amount.space, str(first + k)) for k in (0, 1))
                self._sums[flow], first = (lower, upper), first + entries(flow.amount.space)

    def _sum_rates(self, time: Node) -> None:
        """Assigns the running sums. Their last is the total, so a choice below that always falls on some flow."""
        code, rates = self.code, self.system.at(self._rates, time)
        values, total = dict[Variable, Node](), ZERO
        for flow, rate in zip(self.flows, rates, strict=True):
            if not flow.amount.space:
                rate = total = total + rate
            values[self._sums[flow][1]] = rate
        code.assign(values | {self._total: total, self._is_negative: self.are_negative(rates)})
        if self._entries:
            code.assign({array_rows(self._rows, None): self._total})
            with code.counting("entry", self._entries) as k:
                row = array_rows(self._rows, None, f"{k} + 1")
                code.assign(dict.fromkeys((self._total, row), self._total + row))

    def _pace(self) -> Node:
        """The rate at which events are proposed from `since` on."""
        if not self._thins:
            self._sum_rates(self.since)
            return self._total
        code, clock, window = self.code, self.clock, self._window
        is_shortest = window <= _SHORTEST_WINDOW * clock.roundoff
        ends: dict[Node, Node] = {FROM: self.since, TO: where(is_shortest, self.since, self._window_end)}
        lows, highs = (
            code.substitute(self.system.at([self.rate_of(f, f.bounds[end]) for f in self.flows], {}), ends)
            for end in (0, 1)
        )
        highs = [spread(at_least(x, 0), f.amount.space) for f, x in zip(self.flows, highs, strict=True)]
        bound = code.variable("rate_bound", grand_total(highs))
        is_watched = ~self.are_negative(lows) | (window <= _WINDOW_IN_DOUBT * (clock.stop - clock.start))
        code.assign({self._is_bounded: is_shortest | (finite(bound) & is_watched)})
        return bound

    @property
    def _window_end(self) -> Node:
        return self.since + self._window

    def resume(self) -> None:
        pace = self._pace()
        spent = self.used + self.pace * at_least(self.clock.t - self.since, 0)
        changed = {self.used: spent, self.since: at_least(self.since, self.clock.t), self.pace: pace}
        if self._thins:
            # A window that begins anew has another bound.
            changed[self._window] = at_least(self._window_end - changed[self.since], self.clock.roundoff)
        self.code.set(changed, only=unequal(pace, self.pace))

    def next_jump(self) -> Node:
        code, pace = self.code, self._pace()
        u, v = self.luck.uniforms(self.count)
        time = code.declare("proposed_time")
        left = at_least(-LOG(u) - self.used, 1e-300)
        code.assign({self.pace: pace, self._choice: v * pace, time: self.since + left / abs(pace)})
        if not self._thins:
            return where(self._is_negative, self.since, time)
        code.assign({self._is_proposed: self._is_bounded & ~(time > self._window_end)})
        return where(self._is_proposed, time, where(self._is_bounded, self._window_end, self.since))

    def jump(self, due: Variable, time: Node) -> None:
        code = self.code
        if self._thins:
            self._sum_rates(time)
        is_wrong = self._is_negative | ~(self._total < INF)
        self.fail_where(
            due, {Cause.BAD_RATE: is_wrong, Cause.TOO_MANY_EVENTS: self.count >= self.settings["max_events"]}
        )
        happens = due & self._is_proposed if self._thins else due
        choice = code.variable("choice", where(happens, self._choice, INF))
        if self._thins:
            is_kept, idle = choice < self._total, self._is_bounded & ~self._is_proposed
            # Windows grow while they pass without an event, and shrink while their bounds are loose.
            window = where(idle, 2, where(is_kept, 1, 0.5)) * self._window
            used = where(happens, 0, where(idle, self.used + self.pace * self._window, self.used))
            window = at_most(at_least(window, self.clock.roundoff), self.clock.stop - self.clock.start)
            code.set({self._window: window, self.used: used}, only=due)
        else:
            code.set({self.used: ZERO}, only=due)
        code.set({self.since: time, self.count: self.count + happens}, only=due)
        self.move({flow: (choice < upper) & ~(choice < lower) for flow, (lower, upper) in self._sums.items()})


class Gillespie(JumpMethod):
    """`method = "gillespie"`. A run that takes more than `max_events` fails."""

    hints: ClassVar = JumpMethod.hints | dict.fromkeys(
        ("dt", "tolerance"),
        'The exact method has neither a step nor a tolerance. Remove it, or use method = "binomial" with a dt.',
    )
    stepper: ClassVar = GillespieStepper

    max_events: Annotated[float, Field(ge=1, le=limits.STEPS)] = limits.RANDOM_EVENTS

    def checks(self, span: Node, place: Place) -> list[Check]:
        return []

    def adapted(self, problem: Problem) -> Problem:
        """With the flows' bounds, if they need thinning."""
        if not change_between_switches([flow.rate for flow in problem.flows]):
            return problem
        bounds = Bounds({T: Interval(FROM, TO)})
        return problem._replace(flows=tuple(f._replace(bounds=tuple(bounds(f.rate))) for f in problem.flows))

    def settings(self, expressions: list[Node]) -> dict[str, Node]:
        return super().settings(expressions) | {"max_events": Setting("max_events")}

    def calibrate(self, trials: Trials) -> Calibration:
        return self.calibrated(trials, {"max_events": self.max_events}, {}, "one for each event")
