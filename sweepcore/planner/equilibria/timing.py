"""What the time may do: nothing at an equilibrium, and on an orbit only what repeats with its period."""

from collections.abc import Iterator

import numpy as np

from sweepcore.base.errors import Place
from sweepcore.language.checks import Check
from sweepcore.language.couplings import largest
from sweepcore.language.functions import rounded
from sweepcore.language.graph import (
    INF,
    Node,
    T,
    ceil,
    equal,
    finite,
    fold,
    is_autonomous,
    is_of_time_alone,
    where,
)
from sweepcore.language.operations import MAXIMUM
from sweepcore.language.traverse import nodes_in, substitute, walk
from sweepcore.language.variation import varies_in_time
from sweepcore.planner.equilibria.steady_model import SteadyModel
from sweepcore.solver.problem import Period

# A ratio of two times is whole if it is within this share of a whole number.
_WHOLE = 1e-9
# Functions of time are compared at so many phases, with their values so many periods later.
_PHASES, _LATER = 12, (1, 4001)
# They may differ by this share of their greatest size, for each period between.
_SAME = 1e-7
_TURN_OFF = "Or make the event do nothing here, with parameters = { … }."


def _expressions(model: SteadyModel) -> list[Node]:
    """All that the rates and the events compute."""
    events = (bound.event for _, bound in model.acting_events)
    return nodes_in((*(e.rate for e in model.equations), *((x.changes, x.condition) for x in events)))


def refuse_irregular_events(model: SteadyModel, place: Place, *, has_period: bool) -> None:
    """Refuses the events that leave a model without an equilibrium, or without an orbit if it `has_period`."""
    held = {e.state for e in model.equations if e.rate.known == 0}
    for position, bound in model.acting_events:
        written, event = bound.written, bound.event
        name = f"the event {written.name}" if written.name else f"event {position + 1}"
        if written.rate or written.draws:
            cause = f"{name} is random, so nothing repeats. Simulate the model."
        elif event.period and not has_period:
            cause = f"{name} fires regularly, so the model has no equilibrium. For its orbit, add a period."
        elif event.times or (event.once and has_period):
            cause = f"{name} fires only at some times, and does not repeat with any period. Remove it."
        elif not has_period and not held.isdisjoint(dict(event.changes)):
            cause = f"{name} sets a state that has no rate, so the equilibrium would depend on the past. Make that a parameter."
        else:
            continue
        raise place.error(f"{cause} {_TURN_OFF}")


def constancy_checks(model: SteadyModel, place: Place) -> Iterator[Check]:
    """The checks that nothing changes in time. They refuse the whole sweep."""
    cause = "the model changes in time, so it has no equilibrium"
    remedy = "For an orbit through its seasons, add a period. Or hold it still, with parameters = { … }."
    for root in _expressions(model):
        if not is_autonomous(root):
            yield Check(~largest(varies_in_time(root)), place, cause, remedy, fatal=True)


def periodicity_checks(model: SteadyModel, start: Node, period: Node, place: Place) -> Iterator[Check]:
    """The checks that the rates and the events repeat with the period."""
    yield Check((period > 0) & finite(period), place, "the period is {}", "It must be above 0.", (period,))
    for _, bound in model.acting_events:
        if times := bound.event.period:
            ratio = period / times.every
            holds = (abs(ratio - rounded(ratio)) <= _WHOLE * ratio) & (ratio > 0) | equal(times.first, INF)
            cause = "the period is {}, but an event fires every {}"
            yield Check(
                holds, place, cause, "Make the period a whole multiple of that.", (period, times.every)
            )
    phases = np.random.default_rng(0).uniform(size=_PHASES)
    cause = "the model's rates or events do not repeat after {}"
    remedy = "Give the period of its seasons to full precision, as with 2 * pi, and turn off any trend with parameters = { … }."
    for part in filter(is_of_time_alone, walk(_expressions(model), is_of_time_alone)):
        first, *later = (
            [substitute([part], {T: start + period * (k + x)})[0] for x in phases] for k in (0, *_LATER)
        )
        size = fold(MAXIMUM, map(abs, first))
        for count, values in zip(_LATER, later, strict=True):
            gap = fold(MAXIMUM, (abs(a - b) for a, b in zip(first, values, strict=True)))
            yield Check(~(gap > count * _SAME * size), place, cause, remedy, (period,))


def always_running(times: Period, start: Node, period: Node) -> Period:
    """An event's times as if it had always fired, and always would, from just after `start`. A period holds a whole number."""
    every = period / rounded(period / times.every)
    offset = (times.first - start) / times.every
    phase = offset - ceil(offset - _WHOLE) + 1
    first = start + every * where(phase > 1 - _WHOLE, 1, phase)
    return Period(where(finite(times.first), first, INF), where(finite(times.first), every, INF), INF)


def fires_at(times: Period, time: Node) -> Node:
    """The condition that an event fires at this time."""
    count = (time - times.first) / times.every
    return (abs(count - rounded(count)) <= _WHOLE) & (count > -_WHOLE) & (times.until >= time)
