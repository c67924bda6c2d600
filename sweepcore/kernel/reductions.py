"""The reductions of a run, computed while stepping, for any stepper and any number of patches."""

from collections.abc import Callable

from sweepcore.kernel.interpolant import Step, descent, slope, value
from sweepcore.kernel.system import System, Watch
from sweepcore.language.functions import COMPARISONS, LOGICAL
from sweepcore.language.graph import (
    ACROSS,
    INF,
    MOVING,
    NAN,
    ONE,
    ZERO,
    Node,
    call,
    equal,
    finite,
    fold,
    maximum,
    minimum,
    substitute,
    walk,
    where,
)
from sweepcore.plan.program import Reduction


class Reducer:
    """Hooks, in the order that a kernel meets them."""

    def __init__(self, system: System, reduction: Reduction, index: int) -> None:
        self.system, self.code, self.clock = system, system.code, system.clock
        self.reduction, self.index, self.result = reduction, index, system.code.result(index)
        self.clock.stop_at(reduction.begin)
        self.clock.stop_at(reduction.end)
        self.opens, self.closes = self.clock.is_at(reduction.begin), self.clock.is_at(reduction.end)
        self.prepare()

    def prepare(self) -> None:
        """Before the first stop."""

    def at_stop(self) -> None:
        """At a stop, after its events."""

    def on_departure(self) -> None:
        """At the start of a segment."""

    def curious(self, step: Step) -> Node:
        """Whether something may have happened inside the step."""
        return ZERO

    def look_inside(self, step: Step) -> None:
        """Runs only if some reducer is curious in some lane."""

    def after_step(self, step: Step) -> None:
        """At the end of every step."""


class Reading(Reducer):
    def at_stop(self) -> None:
        with self.code.when(self.closes & self.clock.arrived):
            self.code.set({self.result: self.system.now(self.reduction.value)}, only=self.closes)


class Integral(Reducer):
    def prepare(self) -> None:
        _, integrand, begin, end = self.reduction
        whole = begin is self.clock.start and end is self.clock.stop
        wanted = ONE if whole else self.clock.reached(begin) & ~self.clock.reached(end) & self.clock.live
        self.area = self.system.integrate(integrand, self.reduction.space, wanted)

    def at_stop(self) -> None:
        self.code.set({self.area: ZERO}, only=self.opens)
        self.code.set({self.result: self.area}, only=self.closes)


class Series(Reducer):
    def prepare(self) -> None:
        program = self.system.program
        self.saved = self.code.variable("saved", ZERO)
        self.next = where(self.saved < program.saves, program.start + self.saved * program.save_every, INF)
        self.clock.stop_at(self.next)

    def at_stop(self) -> None:
        due = self.clock.reached(self.next) & self.clock.arrived
        with self.code.when(due):
            self.code.record(self.index, due, self.saved, self.system.now(self.reduction.value))
            self.code.set({self.saved: self.saved + 1}, only=due)


class Peak(Reducer):
    """The greatest value in a window, or the first time that it is reached."""

    def prepare(self) -> None:
        space = self.reduction.space
        self.watch = self.system.watch(self.clock.inside([self.reduction.value])[0])
        self.best = self.code.variable("best", -INF, space)
        self.open = self.code.variable("open", ZERO, space)
        self.timed = self.reduction.kind == "peak_time"
        self.answer = self.code.variable("when", NAN, space) if self.timed else self.best

    def _consider(self, height: Node, time: Node, only: Node = ONE) -> None:
        values = {self.best: maximum(self.best, height)}
        if self.timed:
            values[self.answer] = where(height > self.best, time, self.answer)
        self.code.set(values, only)

    def at_stop(self) -> None:
        self.code.set({self.best: -INF, self.open: ONE}, only=self.opens)
        self._consider(self.system.now(self.reduction.value), self.clock.t)
        answer = where(equal(self.best, self.best), self.answer, NAN)
        self.code.set({self.result: answer, self.open: ZERO}, only=self.closes)

    def on_departure(self) -> None:
        self._consider(self.watch.before[0], self.clock.t)

    def curious(self, step: Step) -> Node:
        (g0, d0), (_, d1) = self.watch.before, self.watch.after
        return (d0 >= 0) & (d1 < 0) & (g0 + step.reach(self.watch) > self.best) & self.open

    def look_inside(self, step: Step) -> None:
        polynomial, wanted = step.polynomial(self.watch), self.curious(step) & step.taken
        theta = descent(slope(polynomial), wanted)
        height = value(polynomial, theta)
        self._consider(height, step.time(theta), only=wanted & finite(height))

    def after_step(self, step: Step) -> None:
        self._consider(self.watch.after[0], step.end)


def _tests(condition: Node) -> list[Node]:
    """The parts that flip as a continuous value passes zero. The rest of the condition only combines them."""
    flowing: set[Node] = set()
    for node in walk([condition]):
        source = not node.args or node.op in ACROSS or not flowing.isdisjoint(node.args)
        if source and node.needs & MOVING and node.op not in (*COMPARISONS, *LOGICAL):
            flowing.add(node)

    def is_test(node: Node) -> bool:
        return node in flowing or (node.op in COMPARISONS and not flowing.isdisjoint(node.args))

    return list(filter(is_test, walk([condition], is_test)))


class FirstTime(Reducer):
    """Each comparison in the condition is followed apart: their combination has kinks, and they do not."""

    def prepare(self) -> None:
        self.condition = self.clock.inside([self.reduction.value])[0]
        self.tests = {}
        for part in _tests(self.condition):
            op, gap = (part.op, part.args[0] - part.args[1]) if part.op in COMPARISONS else ("ne", part)
            self.tests[part] = op, self.system.watch(gap)
        self.pending = self.code.variable("pending", ONE, self.reduction.space)
        self.code.set({self.result: NAN})

    def _found(self, holds: Node, time: Node) -> None:
        self.code.set({self.result: time, self.pending: ZERO}, only=holds & self.pending)

    def _holds(self, part: Node, *, after: bool) -> Node:
        op, watch = self.tests[part]
        return call(op, (watch.after if after else watch.before)[0], ZERO)

    def at_stop(self) -> None:
        self._found(self.system.now(self.reduction.value), self.clock.t)

    def on_departure(self) -> None:
        sides = {part: self._holds(part, after=False) for part in self.tests}
        self._found(substitute([self.condition], sides)[0] & self.clock.live, self.clock.t)

    def _changes(self, part: Node, step: Step) -> tuple[Node, Node, Node]:
        """The gap's sign at first, whether the test flips, and whether it may flip and flip back."""
        op, watch = self.tests[part]
        (g0, d0), (g1, d1) = watch.before, watch.after
        sign = where(where(equal(g0, 0), -g1, g0) < 0, -1, 1)
        flips = call("ne", self._holds(part, after=False), self._holds(part, after=True))
        if op == "eq":
            flips |= sign * g1 < 0
        return sign, flips, ~flips & (sign * d0 <= 0) & (sign * d1 > 0) & (abs(g0) < step.reach(watch))

    def curious(self, step: Step) -> Node:
        changes = (change for part in self.tests for change in self._changes(part, step)[1:])
        return fold("or", changes, ZERO) & self.pending & self.clock.live

    def look_inside(self, step: Step) -> None:
        wanted = self.curious(step) & step.taken
        spans = {}
        for part, (op, watch) in self.tests.items():
            sign, flips, dips = self._changes(part, step)
            gap = [sign * coefficient for coefficient in step.polynomial(watch)]
            until = where(dips, descent([-c for c in slope(gap)], dips & wanted), 1)
            crosses = (flips | (dips & (value(gap, until) < 0))) & wanted
            since = where(crosses, descent(gap, crosses, until), INF)
            spans[part] = since, where(equal(watch.before[0], 0), until, since) if op == "eq" else until
        first = INF
        for theta, _ in spans.values():
            sides = {
                part: call("ne", self._holds(part, after=False), (since <= theta) & (theta <= until))
                for part, (since, until) in spans.items()
            }
            first = minimum(first, where(substitute([self.condition], sides)[0], theta, INF))
        self._found(first < INF, step.time(first))


_REDUCERS: dict[str, type[Reducer]] = {
    "at": Reading,
    "integral": Integral,
    "series": Series,
    "peak": Peak,
    "peak_time": Peak,
    "first_time": FirstTime,
}


def reducers(system: System) -> list[Reducer]:
    return [_REDUCERS[r.kind](system, r, index) for index, r in enumerate(system.program.reductions)]


def observe(
    system: System, observers: list[Reducer], step: Step, higher: Callable[[], dict[Watch, list[Node]]] = dict
) -> None:
    """Show a step to the reducers. `higher` computes the terms of its polynomials beyond the cubic."""
    code = system.code
    curious = {observer: observer.curious(step) for observer in observers}
    curious = {observer: node for observer, node in curious.items() if node.op != "number"}
    if curious:
        with code.when(fold("or", curious.values(), ZERO) & step.taken):
            inside = step._replace(higher=higher())
            for observer in curious:
                observer.look_inside(inside)
    with code.only(step.taken):
        for observer in observers:
            observer.after_step(step)
        code.set(system.shifted())
