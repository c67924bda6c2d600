"""Each lane's own time, and the stops that its steps must land on.

Between two stops lies a segment, in which nothing jumps and no event fires.
"""

from collections.abc import Iterable

from sweepcore.base import limits
from sweepcore.kernel.writer import Writer, at_least, at_most
from sweepcore.language.calculus import Lines
from sweepcore.language.functions import COMPARISONS
from sweepcore.language.graph import (
    INF,
    MOVING,
    TIME,
    ZERO,
    Node,
    T,
    call,
    ceil,
    equal,
    finite,
    fold,
    is_timeless,
    largest,
    rebuild,
    rewrite,
    smallest,
    substitute,
    where,
)
from sweepcore.plan.faults import Cause
from sweepcore.plan.program import SAME_TIME, Event, Stepping


class Clock:
    """`t` is a lane's last stop and `target` its next. `arrived` lanes are at a stop now."""

    def __init__(self, code: Writer, program: Stepping) -> None:
        self.code, self.start, self.stop = code, program.start, program.stop
        self.slack = code.variable("slack", at_least(abs(self.start), abs(self.stop)) * SAME_TIME)
        self.t = code.variable("t", self.start)
        self.target = code.variable("target", self.start)
        self.live = code.variable("live", equal(code.cause, Cause.NONE))
        self.arrived = code.variable("arrived", self.live)
        self.stops: list[Node] = []
        self._pieces: list[tuple[Node, Node]] = []
        self._frequencies: list[Node] = []
        self._inside: dict[Node, Node] = {}
        self.line = Lines()
        # Just inside the segment at each end, so that a stage sees its own side of a jump.
        self.opening = self.t + 2 * self.slack
        self.closing = self.target - 2 * self.slack

    @property
    def sides(self) -> list[Node]:
        """The variables that say which side of each jump a segment is on."""
        return [variable for variable, _ in self._pieces]

    def reached(self, time: Node) -> Node:
        return time <= self.t + self.slack

    def stop_at(self, time: Node) -> None:
        if time is not self.start and time is not self.stop:
            self.stops.append(where(self.reached(time), INF, time))

    def is_at(self, time: Node) -> Node:
        return abs(time - self.t) <= self.slack

    def fail(self, condition: Node, cause: Cause) -> None:
        self.code.set({self.code.cause: cause, self.live: ZERO}, only=self.live & condition)

    def depart(self) -> None:
        """Finish the lanes that are at the end, and give the others their next segment."""
        code = self.code
        for frequency in self._frequencies:
            self.fail(
                largest(abs(frequency)) * (self.stop - self.start) > limits.EVENTS, Cause.TOO_MANY_JUMPS
            )
        for variable, value in self._pieces:
            code.set({variable: value})
        target = self.stop
        for time in dict.fromkeys(self.stops):
            target = at_most(target, smallest(where(equal(time, time), time, INF) if time.space else time))
        code.set({self.target: target, self.live: self.live & ~self.reached(self.stop)})

    def at_stop(self, root: Node) -> Node:
        """An expression at the stop itself, which is on any jump that it misses by rounding alone."""

        def rule(node: Node, args: list[Node]) -> Node:
            node = rebuild(node, args) if node.needs & TIME else node
            if node.needs & MOVING != TIME:
                return node
            if node.op == "floor" and (line := self.line(args[0])):
                on_jump = call("floor", args[0] + 0.5)
                crossing = (on_jump - line[1]) / line[0]
            elif node.op in COMPARISONS and (line := self.line(args[0] - args[1])):
                on_jump, crossing = call(node.op, ZERO, ZERO), -line[1] / line[0]
            else:
                return node
            return substitute([where(self.is_at(crossing), on_jump, node)], {T: self.t})[0]

        return rewrite([root], rule, is_timeless)[root]

    def inside(self, roots: Iterable[Node]) -> list[Node]:
        """These expressions as they are within a segment.

        A comparison, floor, min, max or abs of something linear in t becomes a stop, and its side a
        variable that is set once a segment.
        """
        roots = list(roots)

        def rule(node: Node, args: list[Node]) -> Node:
            if node not in self._inside:
                self._inside[node] = self._resolved(rebuild(node, args))
            return self._inside[node]

        new = rewrite(roots, rule, is_timeless)
        return [new[root] for root in roots]

    def _resolved(self, node: Node) -> Node:
        if node.needs & MOVING != TIME or not node.args:
            return node
        a, b = node.args[0], node.args[-1]
        if node.op == "floor" and (line := self.line(a)):
            return self._floor(*line)
        if node.op in COMPARISONS and (line := self.line(a - b)):
            return self._comparison(node, *line)
        if node.op in ("min", "max") and (line := self.line(a - b)):
            lower = self._comparison(a < b, *line)
            return where(lower, a, b) if node.op == "min" else where(lower, b, a)
        if node.op == "abs" and (line := self.line(a)):
            return where(self._comparison(a < 0, *line), -a, a)
        return node

    def _piece(self, value: Node) -> Node:
        variable = self.code.variable("piece", ZERO, value.space)
        self._pieces.append((variable, value))
        return variable

    def _comparison(self, test: Node, slope: Node, offset: Node) -> Node:
        crossing = -offset / slope
        self.stop_at(crossing)
        # By the crossing time where there is one: the test itself may round to the wrong side of it.
        sign = where(self.reached(crossing), slope, -slope)
        by_crossing = call(test.op, sign, ZERO)
        if slope.op == "number" and slope is not ZERO:
            return self._piece(by_crossing & equal(offset, offset))
        return self._piece(where(finite(crossing), by_crossing, substitute([test], {T: self.opening})[0]))

    def _floor(self, slope: Node, offset: Node) -> Node:
        rising = slope > 0
        guess = call("floor", slope * self.opening + offset)
        passed = self.reached((guess + rising - offset) / slope) & ~equal(slope, 0)
        value = self._piece(guess + where(passed, where(rising, 1, -1), 0))
        self.stop_at((value + rising - offset) / slope)
        self._frequencies.append(slope)
        return value


class Timer:
    """When one event is next due, in each lane or patch."""

    def __init__(self, code: Writer, clock: Clock, event: Event) -> None:
        self.code, self.clock, self.event = code, clock, event
        earliest = clock.start - clock.slack
        if event.period:
            first, every, until = event.period
            skipped = at_least(ceil((earliest - first) / every), 0)
            self.count = code.variable("count", skipped, skipped.space or until.space)
            self.next = code.variable("next", self._periodic(self.count))
        else:
            self.next = code.variable("next", self._listed([time >= earliest for time in event.times]))
        self.due = clock.reached(self.next)
        clock.stop_at(self.next)

    def _periodic(self, count: Node) -> Node:
        first, every, until = self.event.period
        time = where(count > 0, first + count * every, first)
        return where(time <= until + self.clock.slack, time, INF)

    def _listed(self, ahead: list[Node]) -> Node:
        times = [where(pending, time, INF) for pending, time in zip(ahead, self.event.times, strict=True)]
        return fold("min", (smallest(x) if x.space and x.space.name == "times" else x for x in times), INF)

    def advanced(self) -> dict[Node, Node]:
        """The timer's variables once the event has fired."""
        if self.event.period:
            return {self.count: self.count + 1, self.next: self._periodic(self.count + 1)}
        return {self.next: self._listed([~self.clock.reached(time) for time in self.event.times])}
