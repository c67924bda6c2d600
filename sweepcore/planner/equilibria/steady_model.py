"""A model as an equilibrium or an orbit sees it: without the parts that do nothing, and without its running totals."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from sweepcore.binding.dynamics import Dynamics, at_rest
from sweepcore.binding.events import BoundEvent
from sweepcore.binding.scope import Scope
from sweepcore.language.calculus import derivative
from sweepcore.language.delays import pasts_in
from sweepcore.language.graph import INF, ONE, ZERO, Node
from sweepcore.language.noise import without_noise
from sweepcore.language.simplify import simplified
from sweepcore.language.traverse import nodes_in, reachable, states_in
from sweepcore.solver.problem import Equation


class SteadyModel(NamedTuple):
    """Every graph here has the values of the `constants` in their place.

    Attributes:
        equations: Those of the states that can be steady.
        events: All the model's, each with only its changes of those states.
        constants: The value of each state that nothing changes.
        delayed_rates: Each state's rate with its delays, for those that have any. Elsewhere a value is at its present one.
    """

    equations: tuple[Equation, ...]
    events: tuple[BoundEvent, ...]
    constants: Mapping[Node, Node]
    delayed_rates: Mapping[Node, Node]

    @property
    def has_delays(self) -> bool:
        return bool(self.delayed_rates) or any(x.has_delays for _, x in self.acting_events)

    @property
    def acting_events(self) -> list[tuple[int, BoundEvent]]:
        """The events that change something, with their positions."""
        return [(i, bound) for i, bound in enumerate(self.events) if bound.event.changes]


def _never_fires(bound: BoundEvent) -> bool:
    event = bound.event
    firsts = [event.period.first] if event.period else bound.listed_times
    is_timed = not (event.is_triggered or event.arrivals)
    return (
        (is_timed and all(time.known == INF.known for time in firsts))
        or (event.arrivals is not None and event.arrivals.rate.known == 0)
        or (event.condition is not None and event.condition.known == 0)
    )


def _simplified_event(bound: BoundEvent, values: Mapping[Node, Node]) -> BoundEvent:
    event = bound.event
    rested = {x: at_rest(x) for x in nodes_in((event.condition, *(value for _, value in event.changes)))}
    simpler = simplified(list(rested.values()), values)
    new = {written: simpler[x] for written, x in rested.items()}
    changes = tuple((state, new[value]) for state, value in event.changes if new[value] is not state)
    bound = bound._replace(event=event._replace(changes=changes, condition=new.get(event.condition)))  # type: ignore[arg-type]
    return bound._replace(event=bound.event._replace(changes=())) if _never_fires(bound) else bound


def steady_model(
    scope: Scope, dynamics: Dynamics, absent: Collection[Node], *, for_absent: bool
) -> SteadyModel:
    """The part of a model that can be steady. With `for_absent`, it is only the part that the `absent` states read."""
    written, events = dynamics.with_flows(scope), dynamics.bound_events
    equations = [e._replace(rate=at_rest(e.rate)) for e in written]
    constants: dict[Node, Node] = {}
    while True:
        rates = simplified([e.rate for e in equations], constants)
        equations = [e._replace(rate=rates[e.rate]) for e in equations]
        events = [_simplified_event(bound, constants) for bound in events]
        moving = {*absent, *(state for bound in events for state, _ in bound.event.changes)}
        if not (fixed := {e.state: e.initial for e in equations if e.rate is ZERO and e.state not in moving}):
            break
        constants |= fixed
        equations = [e for e in equations if e.state not in fixed]

    reads = {e.state: states_in(e.rate) for e in equations}
    for event in (bound.event for bound in events):
        for state, value in (change for change in event.changes if change[0] in reads):
            # Adding to a total does not read it. An event that resets a state lets it repeat, as if it did.
            only_adds = derivative(value, {state: ONE}) is ONE
            reads[state] |= states_in(*nodes_in((event.condition,))) | (states_in(value) - {state})
            reads[state] |= set() if only_adds else {state}
    kept = reachable(absent, lambda x: reads.get(x, set())) & reads.keys() if for_absent else set(reads)
    while unread := kept.difference(absent, *(reads[state] for state in kept)):
        kept -= unread

    def of_kept(bound: BoundEvent) -> BoundEvent:
        changes = tuple(change for change in bound.event.changes if change[0] in kept)
        return bound._replace(event=bound.event._replace(changes=changes))

    rates = simplified([without_noise(e.rate) for e in written], constants)
    delayed = {
        e.state: rate for e in written if e.state in kept and pasts_in([rate := rates[without_noise(e.rate)]])
    }
    return SteadyModel(
        tuple(e for e in equations if e.state in kept), tuple(map(of_kept, events)), constants, delayed
    )
