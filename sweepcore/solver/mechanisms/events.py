"""Events: timed ones, which the clock fires, and triggered ones, which fire whenever their conditions turn true."""

from sweepcore.base import limits
from sweepcore.codegen.nodes import Variable, at_least
from sweepcore.language.couplings import largest, smallest
from sweepcore.language.graph import INF, ONE, ZERO, Node, ceil, equal, fold, space_of, unequal, where
from sweepcore.language.operations import MINIMUM, OR
from sweepcore.language.spaces import Space, simple_space
from sweepcore.solver.faults import Cause
from sweepcore.solver.mechanisms.mechanism import Mechanism, StepLoop
from sweepcore.solver.mechanisms.zeno import ZenoGuard
from sweepcore.solver.problem import Arrivals, Event, Period

# The dimension of a list of times. No group can have this name.
TIMES = "#times"


def times_space(count: int) -> Space:
    """The space of a long list of an event's times, which a kernel reads from memory."""
    return simple_space(TIMES, count)


class EventAction:
    """What an event does when it fires. `allowed` is false once an event that fires only once has done so."""

    def __init__(self, loop: StepLoop, event: Event) -> None:
        self._loop, self._event = loop, event
        self.allowed = loop.system.code.variable("unused", ONE, event.firing.space) if event.once else ONE

    def assignments(self, fires: Node) -> dict[Variable, Node]:
        """Tells the mechanisms where the event `fires`, and returns what to assign there, from the values before it."""
        system = self._loop.system
        variables = {state.symbol: state.value for state in system.states}
        changes = {variables[state]: system.on_stop(value) for state, value in self._event.changes}
        for mechanism in self._loop.mechanisms:
            changes |= mechanism.on_event(self._event, fires)
        return changes | {self.allowed: ZERO} if isinstance(self.allowed, Variable) else changes


class Timer(Mechanism):
    """Fires one event at listed times, with a period, or at the arrivals of a Poisson process.

    In each lane and entry, `_next` is its next time, after `_count` periods or arrivals.
    """

    @classmethod
    def create(cls, loop: StepLoop) -> list[Mechanism]:
        events = loop.system.problem.events
        return [cls(loop, event) for event in events if not (event.is_triggered or event.is_noise)]

    def __init__(self, loop: StepLoop, event: Event) -> None:
        super().__init__(loop)
        self._event, self._action = event, EventAction(loop, event)
        code, clock, space = self.code, self.clock, event.firing.space
        earliest = clock.start - clock.run_roundoff
        if period := event.period:
            skipped = at_least(ceil((earliest - period.first) / period.every), 0)
            self._count = code.variable("periods", skipped, space_of(skipped, period.until))
            self._next = code.variable("next_event", self._periodic_time(period, self._count))
        elif arrivals := event.arrivals:
            self._count = code.variable("arrivals", ZERO, space)
            self._next = code.variable("next_event", clock.start + self._wait(arrivals, ZERO), space)
        else:
            self._next = code.variable("next_event", self._first_listed([t >= earliest for t in event.times]))
        clock.stop_at(self._next)

    def fire_events(self) -> None:
        code, guard, due = self.code, self._event.condition, self.clock.reached(self._next)
        with code.when(due):
            if guard is None and not self._event.once:
                code.set(self._action.assignments(due) | self._advanced(), only=due)
                return
            fires = due & self._action.allowed & (ONE if guard is None else self.system.on_stop(guard))
            code.set(self._action.assignments(fires), only=fires)
            code.set(self._advanced(), only=due)

    def _periodic_time(self, period: Period, count: Node) -> Node:
        time = where(count > 0, period.first + count * period.every, period.first)
        return where(time <= period.until + self.clock.run_roundoff, time, INF)

    def _wait(self, arrivals: Arrivals, count: Node) -> Node:
        """The exponential wait after `count` arrivals, made long enough for the clock to tell the two times apart."""
        wait = arrivals.random_key.variate("exponential", count, arrivals.entry) / abs(arrivals.rate)
        return at_least(wait, 4 * self.clock.roundoff)

    def _first_listed(self, ahead: list[Node]) -> Node:
        """The earliest of the event's times, among those for which `ahead` holds."""
        times = [where(pending, time, INF) for pending, time in zip(ahead, self._event.times, strict=True)]
        firsts = (smallest(x) if x.space and x.space.dims[0].name == TIMES else x for x in times)
        return fold(MINIMUM, firsts, INF)

    def _advanced(self) -> dict[Variable, Node]:
        """The timer's variables once its time has come."""
        if period := self._event.period:
            return {self._count: self._count + 1, self._next: self._periodic_time(period, self._count + 1)}
        if arrivals := self._event.arrivals:
            wait = self._wait(arrivals, self._count + 1)
            return {self._count: self._count + 1, self._next: self._next + wait}
        return {self._next: self._first_listed([~self.clock.reached(time) for time in self._event.times])}


# A condition that holds just after a stop, but not on it, fires this many roundoffs later.
_JUST_AFTER = 64
# One event may fire this many times in a row at a frequency that would exceed `limits.MAX_EVENTS` in the run.
_MOST_RAPID_FIRINGS = 30


class _Trigger(EventAction):
    """One triggered event. It is `armed` once its `condition` has been false. `held` is that within a segment."""

    def __init__(self, loop: StepLoop, event: Event) -> None:
        super().__init__(loop, event)
        assert event.condition is not None
        system, code, space = loop.system, loop.system.code, event.firing.space
        self.condition = event.condition
        # Holding its switches makes a stop of every time at which it changes.
        held = system.switches.hold(system.clock.within_segment([self.condition]))
        (self.held,) = system.switches.with_signs(held)
        self.armed = code.variable("armed", ONE, space)
        system.trigger_changes.append(self.allowed & equal(self.armed, unequal(self.held, 0)))
        self._fired_at = code.variable("fired_at", -INF, space)
        self._rapid_firings = code.variable("rapid_firings", ZERO, space)

    def fire(self, fires: Node) -> None:
        code, clock = self._loop.system.code, self._loop.system.clock
        with code.when(fires):
            # Gaps that shrink to nothing may end by underflow, long before `ZenoGuard` has seen enough of them.
            is_rapid = (clock.t - self._fired_at) * limits.MAX_EVENTS < clock.span
            rapid_firings = where(is_rapid, self._rapid_firings + 1, 0)
            own = {self.armed: ZERO, self._fired_at: clock.t, self._rapid_firings: rapid_firings}
            code.set(self.assignments(fires) | own, only=fires)
            clock.fail(largest(self._rapid_firings) > _MOST_RAPID_FIRINGS, Cause.PILES_UP)


class Triggers(Mechanism):
    """Fires all the triggered events of a problem, which may set each other off."""

    may_pile_up = True

    @classmethod
    def create(cls, loop: StepLoop) -> list[Mechanism]:
        events = [event for event in loop.system.problem.events if event.is_triggered]
        return [cls(loop, events)] if events else []

    def __init__(self, loop: StepLoop, events: list[Event]) -> None:
        super().__init__(loop)
        self._triggers = [_Trigger(loop, event) for event in events]
        self._extra_stop = self.code.variable("trigger_time", INF)
        self.clock.stop_at(self._extra_stop)

    def fire_events(self) -> None:
        """Goes round the events in the file's order, until none is due. Each firing is seen by all the conditions."""
        code, clock, count = self.code, self.clock, len(self._triggers)
        last = code.variable("last_fired", -1)
        with code.loop():
            holds = [code.variable("holds", self.system.on_stop(t.condition)) for t in self._triggers]
            code.set({t.armed: t.armed | ~x for t, x in zip(self._triggers, holds, strict=True)})
            here = clock.at_stop & clock.running
            due = [t.armed & t.allowed & x & here for t, x in zip(self._triggers, holds, strict=True)]
            turns = (where(largest(x), where(last < i, i, i + count), INF) for i, x in enumerate(due))
            turn = code.variable("turn_to_fire", fold(MINIMUM, turns))
            code.leave_unless(turn < INF)
            code.assign({last: where(turn < count, turn, turn - count)})
            for position, (trigger, x) in enumerate(zip(self._triggers, due, strict=True)):
                trigger.fire(code.variable("fires", x & equal(last, position)))
            self.loop.the(ZenoGuard).count(turn < INF)

    def at_stop(self) -> None:
        """Reads the conditions just after the stop, and adds a stop there if one holds. `t > 5` is false at 5 itself."""
        held = self.system.at([t.held for t in self._triggers], self.clock.segment_start)
        pairs = list(zip(self._triggers, held, strict=True))
        is_due = fold(OR, (largest(t.armed & t.allowed & holds) for t, holds in pairs))
        extra_stop = where(is_due, self.clock.t + _JUST_AFTER * self.clock.roundoff, INF)
        self.code.set({t.armed: t.armed | ~holds for t, holds in pairs} | {self._extra_stop: extra_stop})
