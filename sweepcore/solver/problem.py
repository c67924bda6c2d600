"""An initial value problem, as plain records of expression graphs."""

from typing import NamedTuple

from sweepcore.language.graph import Depends, Node
from sweepcore.language.pulses import TimeScales
from sweepcore.language.spaces import Space

# Times closer than this, relative to the run's largest, differ by rounding alone and are one time.
SAME_TIME = 2.0**-48


class Equation(NamedTuple):
    """state' = rate, from its initial value."""

    state: Node
    initial: Node
    rate: Node


class Period(NamedTuple):
    """The times first + k * every, up to `until`."""

    first: Node
    every: Node
    until: Node


class Firing(Node):
    """Stands for an event in a reduction. Its space is that of the event's times and condition."""

    depends = Depends.STATE

    def __init__(self, position: int, space: Space | None) -> None:
        self.space = space


class Event(NamedTuple):
    """It fires at each of `times`, or at those of its `period`, or else whenever its `condition` turns true.

    With times or a period, the condition is a guard. `changes` pairs states with new values.
    """

    times: tuple[Node, ...]
    period: Period | None
    changes: tuple[tuple[Node, Node], ...]
    condition: Node | None
    once: bool
    firing: Node

    @property
    def is_triggered(self) -> bool:
        return not (self.times or self.period)


class Problem(NamedTuple):
    """What a method must solve from `start` to `stop`.

    Attributes:
        breaks: Further times that a step must land on.
        bounds: Each bounded state's distance from its bound, which must stay at or above zero.
        overshoot: The share of a state's greatest size by which the method may pass a bound.
        shares: A network's changing shares and weights, which must stay at or above zero too.
        within_data: Each is -1 while a data series is read past its ends, and else 0.
        time_scales: Those of the pulses in time, if there may be any.
        uniform: The inputs that are likely to be the same in all lanes of a tile.
    """

    equations: tuple[Equation, ...]
    events: tuple[Event, ...]
    breaks: tuple[Node, ...]
    bounds: tuple[Node, ...]
    overshoot: Node
    shares: tuple[Node, ...]
    start: Node
    stop: Node
    within_data: tuple[Node, ...] = ()
    time_scales: TimeScales | None = None
    uniform: tuple[Node, ...] = ()
