"""Timed events: when each is next due, and what it does then."""

from sweepcore.codegen.nodes import Variable, at_least
from sweepcore.language.graph import INF, Node, Space, ceil, fold, smallest, where
from sweepcore.language.operations import MINIMUM
from sweepcore.solver.problem import Event, Period
from sweepcore.solver.system import System

_TIMES = "times"


def times_space(count: int) -> Space:
    """The space of a long list of an event's times, which a kernel reads from memory."""
    return Space(_TIMES, count)


class Timer:
    """One event's next time, in each lane or patch."""

    def __init__(self, system: System, event: Event) -> None:
        self.system, self.event = system, event
        code, clock = system.code, system.clock
        earliest = clock.start - clock.roundoff
        if period := event.period:
            skipped = at_least(ceil((earliest - period.first) / period.every), 0)
            self.count = code.variable("periods", skipped, skipped.space or period.until.space)
            self.next = code.variable("next_event", self._periodic(period, self.count))
        else:
            self.next = code.variable("next_event", self._listed([time >= earliest for time in event.times]))
        clock.stop_at(self.next)

    def fire(self) -> None:
        """Makes the event's assignments where it is due, all from the values before it."""
        system, due = self.system, self.system.clock.reached(self.next)
        variables = {state.symbol: state.value for state in system.states}
        with system.code.when(due):
            changes = {variables[state]: system.now(value) for state, value in self.event.changes}
            system.code.set(changes | self._advanced(), only=due)

    def _periodic(self, period: Period, count: Node) -> Node:
        time = where(count > 0, period.first + count * period.every, period.first)
        return where(time <= period.until + self.system.clock.roundoff, time, INF)

    def _listed(self, ahead: list[Node]) -> Node:
        """The first of the listed times that are still ahead."""
        times = [where(pending, time, INF) for pending, time in zip(ahead, self.event.times, strict=True)]
        return fold(MINIMUM, (smallest(x) if x.space and x.space.name == _TIMES else x for x in times), INF)

    def _advanced(self) -> dict[Variable, Node]:
        """The timer's variables once the event has fired."""
        if period := self.event.period:
            return {self.count: self.count + 1, self.next: self._periodic(period, self.count + 1)}
        return {self.next: self._listed([~self.system.clock.reached(time) for time in self.event.times])}
