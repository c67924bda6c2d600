"""Notes on what stepping allows, but a sweep's author probably did not mean."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from sweepcore.backend.lookup import lookup_entries
from sweepcore.base.dimensions import TIME
from sweepcore.base.errors import listing
from sweepcore.binding.dynamics import Dynamics
from sweepcore.binding.events import BoundEvent
from sweepcore.binding.scope import Scope
from sweepcore.inputs.grid import Grid, into_blocks
from sweepcore.language.calculus import derivative
from sweepcore.language.delays import pasts_in
from sweepcore.language.evaluate import Evaluator
from sweepcore.language.graph import ONE, ZERO, LookupTable, Node, space_of
from sweepcore.language.operations import Array
from sweepcore.language.spaces import entry_count, widened
from sweepcore.language.traverse import columns_of, nodes_in, states_in, walk
from sweepcore.solver.problem import Reads
from sweepcore.solver.reductions.reducer import Reduction

_VALUES_AT_ONCE = 2**20


def stepping_notes(dynamics: Dynamics, scope: Scope, reductions: Sequence[Reduction]) -> Iterator[str]:
    """Notes on defaults that may hide something, and on events whose times are probably not as intended."""
    grid = scope.context.grid
    if dynamics.method.save_every is None and any(r.reducer.along is TIME for r in reductions):
        yield f"Series are saved every {dynamics.save_every:g}. To see anything faster, set time.save_every."
    if scope.context.sweep.is_random and not any(axis.is_rows for axis in grid.axes):
        yield "Each point is one random run, and all have the same luck. For chances and means, add [replicates] with an n."
    yield from dynamics.method.notes(has_noise=bool(dynamics.noises))
    yield from _shared_chance(dynamics, scope)
    yield from _readings_within_steps(dynamics, reductions)
    yield from _noise_that_events_switch(dynamics, scope)
    yield from _histories(dynamics, scope, reductions)
    if not dynamics.events:
        return
    yield from _repeated_times(dynamics, grid)
    yield from _counters_read_after_reset(dynamics, scope, reductions)
    start, stop = dynamics.start.known, dynamics.stop.known
    if start is None or stop is None:
        return
    for position, event in enumerate(dynamics.events, 1):
        if event.times and all(t.known is not None and not start <= t.known <= stop for t in event.times):
            yield f"Event {position} falls outside the run, from {start:g} to {stop:g}, and never fires."


def _histories(dynamics: Dynamics, scope: Scope, reductions: Sequence[Reduction]) -> Iterator[str]:
    """Notes on histories that nothing reads, and on flows that read states which have none."""

    def delayed_states(roots: Iterable[Node]) -> set[Node]:
        return set(states_in(*(x.value for x in pasts_in(roots))))

    if dynamics.histories:
        read = delayed_states(nodes_in((*dynamics.equations(scope), *dynamics.events, *reductions)))
        if idle := [scope.names[x] for x in dynamics.histories if x not in read]:
            yield f"No delay() reads {listing(idle)}, so the history there has no effect. A run starts from initial."
    elif scope.model.flows and dynamics.method.initial is None:
        read = delayed_states(map(scope.declared, scope.model.flows))
        if names := [name for name, state in scope.states.items() if state in read]:
            yield (
                f"A flow reads the past of {listing(names)}, and no state has a history. So the initial values count as "
                "having held for ever, and the flow runs from the start. For a new arrival, give history = 0."
            )


def _noise_that_events_switch(dynamics: Dynamics, scope: Scope) -> Iterator[str]:
    """A note if white noise is multiplied by a state that only events change."""
    white = {noise.symbol: ONE for noise in dynamics.noises if noise.timescale is None}
    equations = dynamics.with_flows(scope) if white else ()
    read = states_in(*(derivative(e.rate, white) for e in equations))
    held = {e.state for e in equations if e.rate is ZERO} & {x for e in dynamics.events for x, _ in e.changes}
    if names := [name for name, state in scope.states.items() if state in held and state in read]:
        yield (
            f"White noise reads {listing(names)} only in the middle of each step. "
            "Keep dt well below the time between the events that set it."
        )


def _shared_chance(dynamics: Dynamics, scope: Scope) -> Iterator[str]:
    """A note for each draw or noise without a `by` that moves a state which has patches or groups."""
    shared = {
        f"The draw {name}": space
        for bound in dynamics.bound_events
        for name, space in bound.shared_draws.items()
    }
    for name in (name for name, noise in scope.model.noise.items() if noise.by is None):
        moved = (e.state for e in dynamics.with_flows(scope) if scope.declared(name) in states_in(e.rate))
        if space := space_of(*moved):
            shared[f"The noise {name}"] = space
    for subject, space in shared.items():
        names = [dim.name for dim in space.dims if dim.size > 1 and not dim.is_column]
        if names:
            yield (
                f"{subject} is one number for all labels of {listing(names)}, so they rise and fall together. "
                f'For one each, give it by = "{names[0]}". If it is meant to be shared, write by = [].'
            )


def _readings_within_steps(dynamics: Dynamics, reductions: Sequence[Reduction]) -> Iterator[str]:
    """A note if an output reads a noisy run at a time that is not the end of a step."""
    dt, start = dynamics.method.step, dynamics.start.known
    if not (dynamics.noises and dt) or start is None:
        return
    readings = [r for r in reductions if r.reducer.reads is Reads.AT_STOPS]
    spans = [end - start for r in readings if (end := r.end.known) is not None and end != dynamics.stop.known]
    spans += [dynamics.save_every for r in readings if r.reducer.along is TIME]
    if any(abs(span / dt - round(span / dt)) > 1e-6 for span in spans):
        yield (
            "An output reads the run within a step, and so has the noise of up to half a step too much or too little. "
            "Make save_every, and the times that outputs read, whole multiples of dt."
        )


def _evaluated(nodes: list[Node], grid: Grid, points: int) -> list[Array]:
    """The nodes' values at up to this many of the grid's first points."""
    part = grid.restricted(columns_of(nodes))
    space = space_of(*nodes)
    evaluate = Evaluator(part.columns(into_blocks(part.shape, points // entry_count(space))[0]))
    return [widened(evaluate(node), node.space, space) for node in nodes]


def _repeated_times(dynamics: Dynamics, grid: Grid) -> Iterator[str]:
    """A note for each event with a time that stands twice in its `at`."""
    for position, event in enumerate(dynamics.bound_events, 1):
        times = event.listed_times
        if len(times) < 2:
            continue
        roundoff, *values = _evaluated([dynamics.roundoff, *times], grid, _VALUES_AT_ONCE // len(times))
        ordered = np.sort(np.broadcast_arrays(roundoff, *values)[1:], axis=0)
        with np.errstate(invalid="ignore"):
            twice = ordered[1:][np.diff(ordered, axis=0) <= roundoff]
        if len(twice):
            where = " at some points" if columns_of(times) else ""
            remedy = "For two doses at one time, write two events."
            yield f"Event {position} has the time {twice[0]:g} twice{where}, and fires there once. {remedy}"


def _counters_read_after_reset(
    dynamics: Dynamics, scope: Scope, reductions: Sequence[Reduction]
) -> Iterator[str]:
    """A note for each changing state that an event sets to 0 at a time when an output reads it."""
    names = {node: name for name, node in scope.states.items()}
    changing = {equation.state for equation in dynamics.equations(scope) if equation.rate is not ZERO}
    readings = [(r, set(walk([r.value]))) for r in reductions if r.reducer.reads is Reads.AT_STOPS]
    for bound in dynamics.bound_events:
        if bound.event.condition is not None:
            continue
        reset = {state for state, value in bound.event.changes if value.known == 0} & changing
        for reduction, read in readings:
            if reset & read and _fires_when_read(bound, reduction, dynamics, scope.context.grid):
                for name in sorted(names[state] for state in reset & read):
                    remedy = f"For the amount in each interval, leave out the reset and ask for series(change({name}))."
                    yield f"{name} is read just after an event sets it to 0, so it reads as 0 there. {remedy}"


def _fires_when_read(bound: BoundEvent, reduction: Reduction, dynamics: Dynamics, grid: Grid) -> bool:
    """Whether, at the grid's first point, a timed event fires at any of the times that a reduction reads."""
    period = bound.event.period
    nodes = [dynamics.start, dynamics.roundoff, reduction.end, *nodes_in((period,)), *bound.listed_times]
    start, roundoff, end, *schedule = (x.flat[0] for x in _evaluated(nodes, grid, 1))
    times = dynamics.saved_times if reduction.reducer.along is TIME else np.array([end])
    for knots in (x for x in reduction.parameters if isinstance(x, LookupTable)):
        times = lookup_entries(knots.values)[1:-1]
        times = times[(times > start) & (times <= end)]
    if not period:
        return any(abs(times - time).min(initial=np.inf) <= roundoff and time > start for time in schedule)
    first, every, until = schedule
    with np.errstate(all="ignore"):
        nearest = first + np.maximum(np.round((times - first) / every), 0) * every
    return bool(np.any((abs(times - nearest) <= 4 * roundoff) & (times <= until + roundoff)))
