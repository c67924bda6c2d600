"""`first_time(condition)`, found between steps too."""

from typing import NamedTuple

from sweepcore.codegen.nodes import at_least, at_most
from sweepcore.language import operations as op
from sweepcore.language.couplings import Coupling
from sweepcore.language.graph import (
    INF,
    NAN,
    ONE,
    ZERO,
    Node,
    Number,
    call,
    equal,
    fold,
    is_static,
    minimum,
    unequal,
    where,
)
from sweepcore.language.switches import compared
from sweepcore.language.traverse import substitute, walk
from sweepcore.solver.interpolant import Endpoint, Observable, Step, falling_root, lowest_turn, value_at
from sweepcore.solver.mechanisms.bridges import Bridge
from sweepcore.solver.problem import Reads
from sweepcore.solver.reductions.reducer import Reducer, Reduction, ReductionCall, ReductionFunction
from sweepcore.solver.switches import gap_between


def _comparisons_in(condition: Node) -> list[Node]:
    """The parts of a condition that flip as a continuous value passes zero. The rest only combines them."""
    continuous: set[Node] = set()
    for node in walk([condition]):
        follows = not node.args or isinstance(node, Coupling) or not continuous.isdisjoint(node.args)
        if follows and not is_static(node) and node.operation not in op.CONDITIONS:
            continuous.add(node)

    def is_comparison(node: Node) -> bool:
        compares = node.operation in op.COMPARISONS and not continuous.isdisjoint(node.args)
        return compares or node in continuous

    return list(filter(is_comparison, walk([condition], is_comparison)))


def _as_gap(part: Node) -> tuple[op.Operation, Node]:
    """One of those parts as a comparison with zero, and the gap that it compares."""
    if part.operation and part.operation in op.COMPARISONS:
        return part.operation, gap_between(*compared(part))
    return op.NOT_EQUAL, part


class _Comparison(NamedTuple):
    """A comparison of a `gap` with zero."""

    comparison: op.Operation
    gap: Observable

    def holds(self, end: Endpoint) -> Node:
        return call(self.comparison, end.value, ZERO)

    @property
    def sign(self) -> Node:
        """The sign of the gap as the step begins."""
        before, after = self.gap.before.value, self.gap.after.value
        return where(where(equal(before, 0), -after, before) < 0, -1, 1)

    @property
    def flips(self) -> Node:
        """Whether the step's ends show that the comparison changed."""
        flips = unequal(self.holds(self.gap.before), self.holds(self.gap.after))
        return flips | (self.sign * self.gap.after.value < 0) if self.comparison is op.EQUAL else flips

    def may_flip_twice(self, step: Step) -> Node:
        """Whether the gap is near enough to zero to have crossed it and come back within the step."""
        ends = abs(self.gap.before.value), abs(self.gap.after.value)
        # A gap that is 0 at both ends is so throughout, and its slopes are only rounding.
        return (at_most(*ends) < step.bulge(self.gap)) & (at_least(*ends) > 0)

    def flipped_between(self, step: Step, wanted: Node) -> tuple[Node, Node]:
        """A range of θ in which the comparison is not as it was at θ = 0. An empty range starts at infinity."""
        gap = [self.sign * coefficient for coefficient in step.polynomial(self.gap)]
        turn = lowest_turn(gap, self.may_flip_twice(step) & wanted)
        dips = (turn < 1) & (value_at(gap, turn) < 0)
        until, crosses = where(dips, turn, 1), (self.flips | dips) & wanted
        since = where(crosses, falling_root(gap, crosses, until), INF)
        if self.comparison is op.EQUAL:
            # An equality that did not hold at first holds only at the instant of crossing.
            until = where(equal(self.gap.before.value, 0), until, since)
        return since, until


class FirstTime(Reducer):
    """Each comparison in the condition is followed apart: their combination has kinks, and they do not."""

    reads = Reads.WITHIN_STEPS
    gives_a_time = may_be_missing = True

    def prepare(self) -> None:
        # A step ends just past a switch that stops the solution, so only the held sign can say whether it was passed.
        (condition,) = self.clock.within_segment([self.reduction.value])
        switches, sliding = self.system.switches, self.system.sliding
        switches.hold([part for part in _comparisons_in(condition) if sliding.reads_a_level(part)])
        self.condition = switches.by_signs(condition, sliding.stopping)
        self.comparisons = {part: self._observed(part) for part in _comparisons_in(self.condition)}
        bridges = {part: Bridge.of(self.loop, _as_gap(part)[1]) for part in self.comparisons}
        self._bridges = {part: bridge for part, bridge in bridges.items() if bridge}
        self.pending = self.code.variable("pending", ONE, self.reduction.space)
        self.code.set({self.result: NAN})

    def _observed(self, part: Node) -> _Comparison:
        comparison, gap = _as_gap(part)
        return _Comparison(comparison, self.system.observe(self.system.between_switches([gap])[0]))

    def _found(self, holds: Node, time: Node) -> None:
        self.code.set({self.result: time, self.pending: ZERO}, only=holds & self.pending)

    def before_kick(self) -> None:
        for bridge in self._bridges.values():
            bridge.begin()

    def after_kick(self, due: Node) -> None:
        """Each comparison may have flipped within the kick, and flipped back. The others are read as they are now."""
        for part, bridge in self._bridges.items():
            bridge.end()
            towards_zero = where(bridge.before < 0, 1, -1)
            with bridge.when_it_may_pass(towards_zero, ZERO, due & self.pending):
                flipped = ~call(self.comparisons[part].comparison, bridge.before, ZERO)
                (holds,) = self.system.at(substitute([self.condition], {part: flipped}), self.clock.t)
                self._found(
                    holds & (bridge.highest(towards_zero) > 0) & unequal(bridge.before, 0), self.clock.t
                )

    def at_stop(self) -> None:
        self._found(self.system.on_stop(self.reduction.value), self.clock.t)

    def after_jump(self, time: Node) -> None:
        sides = {part: test.holds(test.gap.before) for part, test in self.comparisons.items()}
        self._found(substitute([self.condition], sides)[0] & self.clock.running, time)

    def needs_search(self, step: Step) -> Node:
        tests = self.comparisons.values()
        changes = (change for test in tests for change in (test.flips, test.may_flip_twice(step)))
        return fold(op.OR, changes) & self.pending & self.clock.running

    def search(self, step: Step) -> None:
        wanted = self.needs_search(step) & step.accepted
        spans = {part: test.flipped_between(step, wanted) for part, test in self.comparisons.items()}
        first = INF
        for theta, _ in spans.values():
            sides = {
                part: unequal(test.holds(test.gap.before), (since <= theta) & (theta <= until))
                for (part, test), (since, until) in zip(self.comparisons.items(), spans.values(), strict=True)
            }
            first = minimum(first, where(substitute([self.condition], sides)[0], theta, INF))
        self._found(first < INF, step.time(first))


def _first_time(call: ReductionCall) -> Node:
    window = call.window()
    if call.value.operation not in (*op.CONDITIONS, op.WHERE) and not isinstance(call.value, Number):
        raise call.error("first_time takes a condition, such as first_time(I > 100).")
    return call.result(Reduction(FirstTime, call.value, *window))


FIRST_TIME = ReductionFunction("{}(x > level)", (1,), _first_time)
