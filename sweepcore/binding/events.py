"""Binds a model's events, with their random rates and draws, and the checks of their times."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from sweepcore.base import limits
from sweepcore.binding.data_reads import Window
from sweepcore.binding.scope import Scope
from sweepcore.language.checks import Check, escape_braces
from sweepcore.language.couplings import largest, smallest
from sweepcore.language.delays import pasts_in
from sweepcore.language.graph import (
    INF,
    ZERO,
    Node,
    Number,
    State,
    T,
    as_constant,
    broadcast,
    ceil,
    entry_positions,
    equal,
    finite,
    fixed_array,
    floor,
    fold,
    is_static,
    maximum,
    minimum,
    space_of,
    where,
)
from sweepcore.language.noise import has_white_noise
from sweepcore.language.operations import MAXIMUM, MINIMUM
from sweepcore.language.random_keys import RandomKey
from sweepcore.language.spaces import Space, covers, crossed, describe_space, dims_of, joined, without
from sweepcore.language.switches import ChangesContinuously
from sweepcore.language.syntax import Expression
from sweepcore.language.traverse import nodes_in
from sweepcore.model.definition import EventDefinition
from sweepcore.solver.mechanisms.events import times_space
from sweepcore.solver.mechanisms.waits import Wait
from sweepcore.solver.problem import Arrivals, Equation, Event, Firing, Period, Record, roundoff_of

_LONGEST_WRITTEN_LIST = 8
# Each event has so many streams of random numbers, after those of the flows: one for its times, and one for each draw.
_STREAMS = 2**20


class BoundEvent(NamedTuple):
    """One of a model's events, in one scenario.

    Attributes:
        listed_times: The times in its `at`, one by one.
        equations: The equations of the states that a random event needs for itself.
        changing_rate: A random event's rate, if that changes during a run. A kernel must watch its sign.
        records: What a kernel needs of it. That is the `event` itself, unless it acts after a wait.
        wait: The length of that wait.
        shared_draws: For each draw without a `by`, the labels of the states that it sets which share it, if any do.
    """

    written: EventDefinition
    event: Event
    listed_times: tuple[Node, ...]
    equations: tuple[Equation, ...]
    changing_rate: Node | None
    records: tuple[Record, ...]
    wait: Node | None
    shared_draws: dict[str, Space]

    @property
    def has_delays(self) -> bool:
        """Whether it reads the past, or acts after a wait."""
        return self.wait is not None or bool(pasts_in(nodes_in(self.records)))

    def frequency_checks(self, start: Node, stop: Node) -> Iterator[Check]:
        """The checks that its period is above 0, that its rate and its wait are not below, and that it does not fire too often."""
        event, written = self.event, self.written
        limit = f"the limit is {limits.MAX_EVENTS:,}"
        if written.after and (wait := self.wait) is not None:
            yield Check(wait >= 0, written.after.place, "the wait is {}", "It must be 0 or more.", (wait,))
        if written.rate and event.arrivals:
            rate, place = event.arrivals.rate, written.rate.place
            yield Check((rate >= 0) & finite(rate), place, "the rate is {}", "It must be 0 or more.", (rate,))
            count = rate * (stop - start)
            cause = f"the rate is {{}}, which makes about {{}} events, and {limit}"
            yield Check(count <= limits.MAX_EVENTS, place, cause, "Lower it.", (rate, count))
        if written.every and event.period:
            first, every, until = event.period
            place, text = written.every.place, escape_braces(written.every.text)
            holds = (every > 0) & equal(first, first) & equal(until, until)
            cause = f"the period {text} is {{}}, from {{}} until {{}}"
            yield Check(holds, place, cause, "It must be above 0.", (every, first, until))
            last = minimum(until, stop) + roundoff_of(start, stop)
            count = (last - maximum(first, start)) / every
            holds = (count <= limits.MAX_EVENTS) & ((last - first) / every < 2.0**50) | equal(every, INF)
            cause = f"the period {text} is {{}}, which makes {{}} events, and {limit}"
            yield Check(holds, place, cause, "Lengthen it.", (every, count))


@dataclass
class _RandomEvent:
    """The random parts of the event at this `position`, whose times and condition have this `space`.

    The event may need states of its own, which have `equations` and take the values in `changes` when it fires,
    or in `later_changes` when it acts.
    """

    scope: Scope
    written: EventDefinition
    position: int
    space: Space | None
    equations: dict[Node, Equation] = field(default_factory=dict)
    changes: dict[Node, Node] = field(default_factory=dict)
    later_changes: dict[Node, Node] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._entry = entry_positions(self.space)

    def _random_key(self, stream: int) -> RandomKey:
        return self.scope.context.random_key.stream(_STREAMS * (self.position + 1) + stream)

    def _state(self, name: str, initial: Node, rate: Node) -> Node:
        state = State((name, self.position), self.space)
        self.scope.called(f"{self.written.name or 'event'}_{name}", state)
        self.equations.setdefault(state, Equation(state, initial, rate))
        return state

    def _firings(self) -> Node:
        count = self._state("firings", ZERO, ZERO)
        self.changes[count] = count + 1
        return count

    def _actions(self) -> Node:
        if self.written.after is None:
            return self._firings()
        count = self._state("actions", ZERO, ZERO)
        self.later_changes[count] = count + 1
        return count

    def draws(self) -> dict[str, Node]:
        """The event's draws by name. Each is fresh at each firing, and for each label that fires by itself or is in its `by`."""
        found = {}
        for stream, (name, draw) in enumerate(sorted(self.written.draws.items()), 1):
            place = self.scope.model.place / "events" / self.position / "draw" / name / "by"
            own = crossed(self.scope.context.dimensions.declared(draw.by or [], place))
            entry = entry_positions(joined(self.space, own)) if own else self._entry
            found[name] = self._random_key(stream).variate(draw.distribution, self._actions(), entry)
        return found

    def schedule(self, rate: Node, guard: Node | None) -> tuple[Arrivals | None, Node | None]:
        """The event's arrivals and its condition.

        At a fixed rate the gaps between its times are exponential variates. Otherwise the rate's integral is taken
        from an exponential variate, and the event is triggered when nothing is left.
        """
        if is_static(rate):
            return Arrivals(broadcast(rate, self.space), self._random_key(0), self._entry), guard
        first = self._random_key(0).variate("exponential", 0, self._entry)
        following = self._random_key(0).variate("exponential", self._firings() + 1, self._entry)
        wait = self._state("wait", first, -(rate if guard is None else where(guard, rate, 0)))
        self.changes[wait] = following
        return None, wait <= 0


def bind_event(scope: Scope, position: int, start: Node, changing: ChangesContinuously) -> BoundEvent:
    """Binds the model's event at this position. `changing` tells whether a value changes smoothly during a run."""
    written = scope.model.events[position]
    period = None
    if written.every:
        every = scope.static(written.every)
        first = scope.time(written.first) if written.first else start + every
        period = Period(first, every, scope.time(written.until) if written.until else INF)
    listed_times = tuple(map(scope.time, written.at))
    times = _packed(listed_times)
    if not (period or times or written.rate or written.is_triggered):
        # An empty list of times is an event that never fires.
        times = (INF,)
    condition = _bind_condition(scope, written.when, changing) if written.when else None
    rate = scope.bind(written.rate) if written.rate else None
    wait = as_constant(scope.static(written.after), written.after.place.keys) if written.after else None
    space = space_of(*listed_times, *nodes_in((period, condition, rate, wait)))
    for name, value in written.changes.items():
        if not covers(state := scope.states[name].space, space):
            cause = f"the event's times or condition are {describe_space(space)}, but {name} is {describe_space(state)}."
            remedy = "Make them the same for all of those with sum(…) or largest(…), or pick one label."
            raise value.error(f"{cause} {remedy}")
    firing = scope.called(written.name or "event", Firing(position, space))
    random = _RandomEvent(scope, written, position, space)
    draws = random.draws()
    changes = {scope.states[name]: scope.for_state(name, x, draws) for name, x in written.changes.items()}
    if has_white_noise(*changes.values(), *nodes_in((condition, rate))):
        raise (scope.model.place / "events" / position).error(
            "white noise has no value at any instant, so only a state's rate can read it. Give it a timescale, or use a draw."
        )
    shared = {}
    for name in (name for name, draw in written.draws.items() if draw.by is None):
        moved = (scope.states[state] for state, value in written.changes.items() if name in value.names)
        if labels := without(space_of(*moved), *dims_of(space)):
            shared[name] = labels
    arrivals = changing_rate = None
    if rate is not None:
        if not is_static(rate):
            changing_rate = rate if condition is None else where(condition, rate, 0)
        arrivals, condition = random.schedule(rate, condition)
    event = Event(
        times, period, (*changes.items(), *random.changes.items()), condition, written.once, firing, arrivals
    )
    records: tuple[Record, ...] = (event,)
    if wait is not None:
        alarm = event._replace(changes=tuple(random.changes.items()), firing=Firing(-2 - position, space))
        due = State(("due", position), space)
        action = Event((), None, (*changes.items(), *random.later_changes.items()), due <= T, False, firing)
        records = alarm, action, Wait(alarm.firing, firing, due, wait)
    equations = tuple(random.equations.values())
    return BoundEvent(written, event, listed_times, equations, changing_rate, records, wait, shared)


def _packed(times: tuple[Node, ...]) -> tuple[Node, ...]:
    """An event's times, with the bare numbers in one array if there are too many to write into a kernel."""
    numbers = [time.value for time in times if isinstance(time, Number)]
    if len(numbers) <= _LONGEST_WRITTEN_LIST:
        return times
    others = (time for time in times if not isinstance(time, Number))
    return fixed_array(numbers, times_space(len(numbers))), *others


def _bind_condition(scope: Scope, expression: Expression, changing: ChangesContinuously) -> Node:
    condition = scope.bind(expression)
    if isinstance(expression.tree, Number) and expression.tree.value not in (0, 1):
        raise expression.error("this must be a condition, such as pest >= 100. A time is given as at.")
    if changing(condition):
        raise expression.error("this must be a condition, such as pest >= 100.")
    return condition


def event_window(event: Event, start: Node, stop: Node) -> Window:
    """What an event reads, from the first time in the run that it can fire to the last."""
    roundoff = roundoff_of(start, stop)
    earliest, latest = start - roundoff, stop + roundoff
    begin, end = start, stop
    if event.period:
        first, every, until = event.period
        skipped = maximum(ceil((earliest - first) / every), 0)
        taken = floor((minimum(until + roundoff, latest) - first) / every)
        begin, end = (where(finite(every), first + count * every, first) for count in (skipped, taken))
        begin = where((begin >= earliest) & (begin <= latest), begin, INF)
    elif event.times:
        within = [(time, (time >= earliest) & (time <= latest)) for time in event.times]
        begin = fold(MINIMUM, (smallest(where(is_in, time, INF)) for time, is_in in within))
        end = fold(MAXIMUM, (largest(where(is_in, time, -INF)) for time, is_in in within))
    return Window(nodes_in((event.changes, event.condition)), begin, end)
