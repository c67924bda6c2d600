"""Builds the run of one equilibrium or orbit from what has been asked of it."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

from sweepcore.binding.dynamics import Dynamics
from sweepcore.binding.scope import Scope
from sweepcore.codegen.layout import ResultShape
from sweepcore.language.graph import Node
from sweepcore.planner.computation import Work
from sweepcore.planner.equilibria.problem import BoundEquilibrium
from sweepcore.solver.equilibria.kernel import make_search_run
from sweepcore.solver.equilibria.program import LARGEST_DENSE, Quantity, Reading, SteadyProgram
from sweepcore.solver.problem import Record
from sweepcore.solver.program import Run
from sweepcore.solver.reductions.reducer import Reduction

_OF_STABILITY = {Quantity.EIGENVALUE, Quantity.FREQUENCY, Quantity.INVASION, Quantity.R0}


class BeforeStart(NamedTuple):
    """A state on an orbit, without the events that a `later_run` fires at its start."""

    state: Node
    later_run: Dynamics


# An unknown's symbol stands for its value.
Request: TypeAlias = Quantity | Node | Reduction | BeforeStart


def steady_work(
    bound: BoundEquilibrium,
    requests: Mapping[Request, Node],
    scope: Scope,
    branches: int,
    invaders_rates: Mapping[Node, Node] | None = None,
    invaders_records: tuple[Record, ...] = (),
) -> Work:
    """The work that gives each request's result. The requests' reductions were bound in `scope`.

    A result of all the roots in a box has so many `branches`. On an orbit, the run that follows an invasion may have
    other rates for the absent states, and further records.
    """
    problem, checks = bound.problem, list(bound.checks())
    search = invasion = None
    readings: list[Run] = []
    places: dict[Request, Reading] = {}
    if problem.period is not None:
        runs = bound.orbit_runs(scope)
        if bound.sought:
            search = runs.period_map(bound.sought, [x for x, inflows in bound.inflows.items() if inflows])
        if bound.absent and any(isinstance(x, Quantity) and x in _OF_STABILITY for x in requests):
            invasion = runs.invasion(bound.absent, invaders_rates or {}, *invaders_records)
        if reductions := [x for x in requests if isinstance(x, Reduction)]:
            places |= {x: Reading(len(readings), i) for i, x in enumerate(reductions)}
            readings.append(runs.readings(tuple(reductions)))
        if earlier := [x for x in requests if isinstance(x, BeforeStart)]:
            places |= {x: Reading(len(readings), i) for i, x in enumerate(earlier)}
            readings.append(runs.before_start([x.state for x in earlier], earlier[0].later_run))
        checks += runs.checks
    elif bound.sought and problem.size <= LARGEST_DENSE:
        search = make_search_run(problem, scope.names)

    def shape(request: Request, result: Node) -> ResultShape:
        own_length = request.length if isinstance(request, Reduction) else None
        return ResultShape(result.space, own_length or (branches if result.sequences else 1))

    asked = tuple(x if isinstance(x, Quantity | Node) else places[x] for x in requests)
    shapes = tuple(map(shape, requests, requests.values()))
    program = SteadyProgram(problem, search, invasion, tuple(readings), asked, shapes)
    run = Run(
        program,
        program.inputs,
        tuple(requests.values()),
        (),
        fewest_points=program.fewest_points,
        is_on_demand=True,
    )
    return Work((run,), (*scope.checks, *checks, *scope.data_reads.checks))
