"""Fails the points whose states have diverged, or have taken a margin below zero."""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, Self

from sweepcore.codegen.nodes import AT_MOST, Variable, at_least, at_most
from sweepcore.language.couplings import aggregate_all, anywhere, largest, smallest
from sweepcore.language.graph import ZERO, Node, broadcast, equal, finite, fold, maximum, number, where
from sweepcore.language.operations import ADD
from sweepcore.language.spaces import joined
from sweepcore.language.traverse import states_in
from sweepcore.solver.faults import LOOKS_CLOSER, Cause
from sweepcore.solver.mechanisms.mechanism import Mechanism, StepLoop
from sweepcore.solver.problem import FLOOR_FROM_ZERO, NEAR_UNDERFLOW, Reads
from sweepcore.solver.system import Instant

# How far below zero rounding may take a state's distance from its bound, as a share of that state's greatest size.
_BOUND_ROUNDING = 1e-12
# How far below zero rounding may take any other margin.
_MARGIN_ROUNDING = 1e-9


class Margin(NamedTuple):
    """The record of some `values` that must stay at or above zero, or else the point fails with this `cause`.

    Attributes:
        overshoot: The share of a state's greatest size by which the method may take a value of that state below zero.
        when: AFTER_STEPS, or AT_STOPS if only an event can take a value below zero.
    """

    cause: Cause
    values: tuple[Node, ...]
    overshoot: Node = ZERO
    when: Reads = Reads.AFTER_STEPS

    @property
    def reads(self) -> Mapping[str, Reads]:
        return {"values": self.when}

    def pruned(self, needed: Container[Node]) -> Self:
        return self


class _WatchedMargin(NamedTuple):
    """A margin's `least` value so far, its expressions on a stop and between stops, and the `slack` below zero."""

    cause: Cause
    least: Variable
    on_stop: Sequence[Node]
    within_segment: Sequence[Node]
    slack: Node

    def lowered(self, values: Iterable[Node]) -> Node:
        """The least value, with these too. It has each patch and group apart if the slack does."""
        lowest = fold(AT_MOST, values) if self.least.space else aggregate_all(AT_MOST, smallest, values)
        return at_most(self.least, lowest)


class StateChecks(Mechanism):
    """Keeps `system.size` and each margin's least value. Steps only record those, and a point fails at its next stop.

    `_greatest` has the greatest size so far of each entry of a state with a bound. Only its order of magnitude matters.
    """

    def __init__(self, loop: StepLoop) -> None:
        super().__init__(loop)
        self.code.assign({self.system.size: ZERO})
        self._greatest: dict[Node, Variable] = {}
        self._margins: list[_WatchedMargin] = []
        self._shared_bounds: _WatchedMargin | None = None
        for margin in self.system.problem.records_of(Margin):
            if margin.cause is Cause.OUT_OF_BOUNDS and self._can_share_bounds(margin):
                self._shared_bounds = self._watch(margin, margin.values, _BOUND_ROUNDING * self.system.size)
                self._margins.append(self._shared_bounds)
            elif margin.cause is Cause.OUT_OF_BOUNDS:
                self._margins += self._watch_bounds(margin)
            elif margin.values:
                self._margins.append(self._watch(margin, margin.values, number(_MARGIN_ROUNDING)))

    def _can_share_bounds(self, margin: Margin) -> bool:
        """Whether one least value may serve for all bounds, which is quicker. A slight excess then needs a closer look.

        That is rare, unless the method overshoots or a state can stop on a switch.
        """
        system = self.system
        may_stop = system.switches.all or any(event.is_triggered for event in system.problem.events)
        return (
            bool(margin.values)
            and margin.overshoot is ZERO
            and not (may_stop or LOOKS_CLOSER in self.loop.settings)
        )

    def _watch(self, margin: Margin, values: Sequence[Node], slack: Node) -> _WatchedMargin:
        least = self.code.variable("margin", ZERO, slack.space)
        within_segment = self.system.within_segment(values) if margin.when is Reads.AFTER_STEPS else []
        self.system.read_after_steps += within_segment
        return _WatchedMargin(margin.cause, least, values, within_segment, slack)

    def _watch_bounds(self, margin: Margin) -> Iterator[_WatchedMargin]:
        """Each entry of each state has a slack of its own, since they may be in unlike units.

        One that starts at 0 has no size of its own at first, and takes that of the state's largest entry.
        """
        system = self.system
        initials = {equation.state: equation.initial for equation in system.problem.equations}
        by_state: dict[Node, list[Node]] = {}
        for value in margin.values:
            (state,) = states_in(value)
            by_state.setdefault(state, []).append(value)
        for state, values in by_state.items():
            # An initial value such as 1 - 0.9 - 0.1 is past its bound by the rounding of terms that large.
            excess = -fold(AT_MOST, system.at(values, {}))
            greatest = self.code.in_memory(
                f"greatest_{self.code.names[state]}",
                at_least(excess, 0) * 2.0**52,
                joined(state.space, excess.space),
            )
            self._greatest[state] = greatest
            borrowed = at_least(largest(greatest), FLOOR_FROM_ZERO * system.size)
            size = where(equal(initials[state], 0), borrowed, greatest)
            slack = broadcast((_BOUND_ROUNDING + margin.overshoot) * size + NEAR_UNDERFLOW, greatest.space)
            yield self._watch(margin, values, slack)

    def _greatest_sizes(self) -> dict[Variable, Node]:
        pairs = zip(self._greatest.values(), self.system.at(self._greatest, {}), strict=True)
        return {greatest: at_least(greatest, abs(x)) for greatest, x in pairs}

    def _update_size(self) -> None:
        """A state that is not finite leaves the size so for good, even if an event then resets that state."""
        size, magnitudes = self.system.size, (abs(c.value) for c in self.system.solution)
        self.code.set({size: maximum(size, aggregate_all(ADD, largest, magnitudes))})

    def arrive(self) -> None:
        if self.system.problem.events:
            self._update_size()
            self.code.set(self._greatest_sizes())

    def check(self) -> None:
        """Of several causes, the first stands. Bounds come last, since a state that diverges passes them too."""
        system, clock = self.system, self.clock
        self._update_size()
        lows = {m.least: m.lowered(map(system.on_stop, m.on_stop)) for m in self._margins}
        self.code.set(lows | self._greatest_sizes())
        bounds = [margin for margin in self._margins if margin.cause is Cause.OUT_OF_BOUNDS]
        for margin in self._margins:
            if margin.cause is not Cause.OUT_OF_BOUNDS:
                clock.fail(margin.least < -margin.slack, margin.cause)
        clock.fail(~finite(system.size), Cause.DIVERGED)
        if bounds:
            is_past = aggregate_all(AT_MOST, smallest, (margin.least for margin in bounds)) < 0
            with self.code.when(is_past):
                clock.fail(anywhere(margin.least < -margin.slack for margin in bounds), Cause.OUT_OF_BOUNDS)
                if self._shared_bounds:
                    clock.fail(is_past, Cause.NEEDS_A_CLOSER_LOOK)

    def end_values(self, time: Instant, new: Sequence[Node]) -> dict[Variable, Node]:
        stepped = (margin for margin in self._margins if margin.within_segment)
        return {m.least: m.lowered(self.system.at(m.within_segment, time, new)) for m in stepped}

    def now_and_then(self, time: Node, due: Node) -> None:
        with self.code.only(due):
            self.code.set(self._greatest_sizes())
            if self._shared_bounds:
                self._update_size()
