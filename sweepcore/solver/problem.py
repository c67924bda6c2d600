"""An initial value problem, as named tuples of expression graphs."""

import enum
from collections.abc import Container, Mapping
from typing import Any, NamedTuple, Protocol, Self, TypeVar

from sweepcore.language.graph import Depends, Node, State, maximum
from sweepcore.language.random_keys import RandomKey
from sweepcore.language.spaces import Space

# Times closer than this, relative to the run's largest, differ by rounding alone and are one time.
SAME_TIME = 2.0**-48
# Below this a value has no relative accuracy left.
NEAR_UNDERFLOW = 1e-290
# A state that leaves zero like a high power of t has no relative accuracy at first, however short the
# step. Until it passes this share of the system's size, its error is measured against that.
FLOOR_FROM_ZERO = 1e-20


def changes_sign(before: Node, after: Node) -> Node:
    """Whether two values have opposite signs. One is scaled up, or the product of two small values would be 0."""
    return (1 / NEAR_UNDERFLOW * before) * after < -NEAR_UNDERFLOW


def roundoff_of(start: Node, stop: Node) -> Node:
    """The greatest difference between two times that count as one, in a run from `start` to `stop`."""
    return maximum(abs(start), abs(stop)) * SAME_TIME


class Reads(enum.Enum):
    """When a kernel reads an expression, which decides how that may be simplified and how steps are chosen."""

    # Only on stops, so steps ignore it.
    AT_STOPS = enum.auto()
    # Only for its space: the kernel holds a further state of that shape, which counts in the estimate of memory.
    AS_A_SHAPE = enum.auto()
    # From the pieces of its past, which count in the estimate of memory.
    FROM_THE_PAST = enum.auto()
    # As the time of a stop. Points that agree on it are put in one tile.
    AS_A_TIME = enum.auto()
    # At the end of each step. Steps land on its switches.
    AFTER_STEPS = enum.auto()
    # Anywhere within a step. Steps also resolve its pulses and its periods.
    WITHIN_STEPS = enum.auto()
    # As the rate of a component. It is treated as WITHIN_STEPS, and its products may be regrouped too.
    AS_A_RATE = enum.auto()


class Reader(Protocol):
    """A named tuple that says when a kernel reads its expressions."""

    @property
    def reads(self) -> Mapping[str, Reads]:
        """When each field is read, by its name. A field that is left out is read at stops."""

    def _replace(self, *_: Any, **fields: Any) -> Self: ...


class Record(Reader, Protocol):
    """What a problem asks of one mechanism of the step loop, such as an event or a margin to watch."""

    def pruned(self, needed: Container[Node]) -> Self | None:
        """The part that matters if only the `needed` states and firings are read, or None if no part does.

        Every state in what it returns is then needed too.
        """


R = TypeVar("R", bound=Reader)


class Equation(NamedTuple):
    """state' = rate, from its initial value."""

    state: Node
    initial: Node
    rate: Node

    @property
    def reads(self) -> Mapping[str, Reads]:
        return {"rate": Reads.AS_A_RATE}


class Period(NamedTuple):
    """The times first + k * every, up to `until`."""

    first: Node
    every: Node
    until: Node


class Arrivals(NamedTuple):
    """The times of a Poisson process with a fixed `rate`. `entry` numbers the patches or groups that have their own."""

    rate: Node
    random_key: RandomKey
    entry: Node


class Flow(NamedTuple):
    """Something that happens to individuals at a `rate`.

    Attributes:
        amount: Stands for how often it happens, in each entry of its space.
        changes: Pairs states with what that amount adds to them.
        source: The state that it takes individuals from one by one, if any.
        needs: Pairs states with what they must hold for it to happen once.
        bounds: The least and the greatest rate between the times FROM and TO, if the method needs them.
    """

    rate: Node
    amount: Node
    changes: tuple[tuple[Node, Node], ...]
    source: Node | None
    needs: tuple[tuple[Node, Node], ...]
    bounds: tuple[Node, ...] = ()


class RunningTotal(State):
    """How much of a flow there has been so far."""


class Firing(Node):
    """Stands for an event in a reduction. Its space is that of the event's times and condition."""

    depends = Depends.STATE

    def __init__(self, position: int, space: Space | None) -> None:
        self.space = space


class Event(NamedTuple):
    """The record of an event, whose `changes` pair states with their new values.

    A timed event fires at each of its `times`, or at those of its `period` or its `arrivals`, provided that any
    `condition` holds. An event with none of those is triggered: it fires whenever its condition turns true.
    One that `is_noise` is no event of the model's, but a kick by its noise.
    """

    times: tuple[Node, ...]
    period: Period | None
    changes: tuple[tuple[Node, Node], ...]
    condition: Node | None
    once: bool
    firing: Node
    arrivals: Arrivals | None = None
    is_noise: bool = False

    @property
    def is_triggered(self) -> bool:
        return not (self.times or self.period or self.arrivals or self.is_noise)

    @property
    def reads(self) -> Mapping[str, Reads]:
        if self.is_triggered:
            return {"condition": Reads.WITHIN_STEPS}
        return {"times": Reads.AS_A_TIME, "period": Reads.AS_A_TIME}

    def pruned(self, needed: Container[Node]) -> Self | None:
        changes = tuple((state, value) for state, value in self.changes if state in needed)
        return self._replace(changes=changes) if changes or self.firing in needed else None


class Problem(NamedTuple):
    """What a method must solve from `start` to `stop`.

    Attributes:
        records: What the mechanisms of the step loop must do. Each picks out its own with `records_of`.
        breaks: Further times that a step must land on.
        flows: For a stochastic method, what moves the states. It draws on its `random_key`.
    """

    equations: tuple[Equation, ...]
    records: tuple[Record, ...]
    breaks: tuple[Node, ...]
    start: Node
    stop: Node
    flows: tuple[Flow, ...] = ()
    random_key: RandomKey | None = None

    def records_of(self, kind: type[R]) -> tuple[R, ...]:
        return tuple(record for record in self.records if isinstance(record, kind))

    @property
    def events(self) -> tuple[Event, ...]:
        return self.records_of(Event)

    @property
    def has_noise(self) -> bool:
        return any(event.is_noise for event in self.events)
