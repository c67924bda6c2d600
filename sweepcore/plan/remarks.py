"""What is allowed in a sweep, but probably not what its author meant."""

from collections.abc import Iterator

from sweepcore.base.errors import listing
from sweepcore.language.graph import axes_of, nodes_in
from sweepcore.language.rhythm import hidden_switches
from sweepcore.plan.grid import Grid
from sweepcore.plan.job import Job
from sweepcore.plan.outputs import Outputs


def idle_axes(grid: Grid, job: Job) -> Iterator[str]:
    read = axes_of(nodes_in((job.runs, job.outputs)))
    if idle := [axis.name for axis in grid.axes if read.isdisjoint(axis.columns) and len(axis.labels) > 1]:
        yield f"No output depends on {listing(idle)}."


def timing_notes(point: Outputs) -> Iterator[str]:
    program, spec = point.program, point.scope.context.spec
    if program.saves and spec.time.save_every is None:
        yield f"Series are saved every {program.save_every.known:g}. To see anything faster, set time.save_every."
    start, stop = program.start.known, program.stop.known
    for position, event in enumerate(point.dynamics.events, 1):
        times = [time.known for time in event.times]
        if (
            times
            and start is not None
            and stop is not None
            and all(t is not None and not start <= t <= stop for t in times)
        ):
            yield f"Event {position} falls outside the run, from {start:g} to {stop:g}, and never fires."


def timing_warnings(point: Outputs) -> Iterator[str]:
    program = point.program
    switches = hidden_switches(program.integrands)
    if "eq" in switches:
        yield "A rate tests the time with ==, which holds for no length of time. For an impulse, use an event."
    if switches - {"eq"} and not program.breaks:
        yield (
            "A rate switches on a curve in t, at times that steps cannot find. The error may be well above its "
            "estimate. List those times in the model's breaks, or give a dt far below the gaps between them."
        )
