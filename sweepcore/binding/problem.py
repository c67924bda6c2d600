"""Builds the stepping program that computes some reductions of a bound model, by its rates or by jumps of individuals."""

from collections.abc import Callable, Iterator

from sweepcore.base import limits
from sweepcore.binding.data_reads import Window
from sweepcore.binding.dynamics import Dynamics
from sweepcore.binding.events import event_window
from sweepcore.binding.perturbation import perturbation_of
from sweepcore.binding.pruning import pruned
from sweepcore.binding.scope import Scope
from sweepcore.language.checks import Check
from sweepcore.language.functions import rounded
from sweepcore.language.graph import ZERO, Depends, Node, as_constant, broadcast, equal, maximum
from sweepcore.language.periodic import quarter_period
from sweepcore.solver.faults import Cause
from sweepcore.solver.mechanisms.state_checks import Margin
from sweepcore.solver.methods.method import Method
from sweepcore.solver.problem import Equation, Event, Problem, Reads, Record
from sweepcore.solver.reductions.reducer import LongRun, Reduction
from sweepcore.solver.stepping import SteppingProgram

# As in 0.1 * 30, arithmetic may miss a whole number by this share of it.
_ROUNDING = 1e-14


def build_program(
    dynamics: Dynamics,
    method: Method,
    scope: Scope,
    reductions: tuple[Reduction, ...],
    adjusted: Callable[[Problem], Problem],
) -> tuple[SteppingProgram, list[Check]]:
    """The program that computes the reductions, and the checks that its events and its method need of a point.

    The reductions were bound in `scope`, which gains the names of the program's nodes and the checks of its data.
    The model's problem is first `adjusted`, as it is to start from an equilibrium.
    """
    start, stop = dynamics.start, dynamics.stop
    checks = [check for event in dynamics.bound_events for check in event.frequency_checks(start, stop)]
    equations = dynamics.equations(scope)
    bounds = tuple(broadcast(x, scope.space) for x in dynamics.bounds)
    records: list[Record] = [
        *dynamics.events,
        Margin(Cause.TRAVEL, dynamics.shares),
        Margin(Cause.PAST_THE_DATA, scope.data_reads.margins(_windows(dynamics, equations, reductions))),
        Margin(Cause.BAD_RATE, dynamics.event_rates),
        Margin(Cause.OUT_OF_BOUNDS, bounds, method.overshoot),
    ]
    if any(reduction.reducer.long_run is LongRun.EXPONENT for reduction in reductions):
        records.append(perturbation_of(dynamics.with_flows(scope), dynamics.events))
    problem = adjusted(Problem(equations, tuple(records), dynamics.breaks, start, stop))
    scope.called("overshoot", method.overshoot)
    if method.moves_individuals:
        problem, jump_checks = _as_jumps(problem, scope)
        checks += jump_checks
    program = pruned(SteppingProgram(problem, reductions, method.stepper), scope.names, scope.model.place)
    method.refuse(program.problem, dynamics.place)
    program = program._replace(problem=method.prepared(program.problem))
    stepped = program.stepped
    settings = tuple((name, scope.called(name, node)) for name, node in method.settings(stepped).items())
    periods = (stop - start) / (4 * quarter_period(stepped))
    cause = f"a sine or cosine of time has {{}} periods in the run, and the limit is {limits.MAX_PERIODS:,}"
    checks.append(Check(~(periods > limits.MAX_PERIODS), dynamics.place, cause, "Lengthen them.", (periods,)))
    return program._replace(settings=settings), checks


def _windows(
    dynamics: Dynamics, equations: tuple[Equation, ...], reductions: tuple[Reduction, ...]
) -> Iterator[Window]:
    """What a run reads, and between which times."""
    start, stop = dynamics.start, dynamics.stop
    yield Window([*(equation.rate for equation in equations), *dynamics.shares], start, stop)
    yield from (event_window(event, start, stop) for event in dynamics.events)
    yield from (Window([r.value], r.begin, r.end, r.parameters) for r in reductions)


def _is_whole(x: Node) -> Node:
    return (abs(x - rounded(x)) <= _ROUNDING * maximum(abs(x), 100)) & (abs(x) <= limits.MAX_INDIVIDUALS)


def _whole_number_checks(scope: Scope, counts: dict[Node, Node]) -> list[Check]:
    """The checks that individuals are whole. `counts` has the initial value of each state that a flow changes."""
    model, method = scope.model, scope.context.sweep.method.method
    checks = []
    for name, state in scope.states.items():
        # An equilibrium's value is rounded.
        if state in counts and Depends.RESULT not in counts[state].depends:
            cause = f"{name} starts at {{}}, but {method} needs a whole number from 0 to {limits.MAX_INDIVIDUALS:.0e}"
            holds = _is_whole(counts[state]) & (counts[state] >= 0)
            place = model.place / "states" / name / "initial"
            remedy = "Count individuals, and use round(…) if need be."
            checks.append(Check(holds, place, cause, remedy, (counts[state],)))
    for flow in model.flows.values():
        for name, written in flow.changes.items():
            step = as_constant(scope.static(written), written.place.keys)
            cause = f"the flow changes {name} by {{}}, but {method} needs a whole number"
            checks.append(Check(equal(step, rounded(step)), written.place, cause, "Use round(…).", (step,)))
    return checks


def _as_jumps(problem: Problem, scope: Scope) -> tuple[Problem, list[Check]]:
    """The problem with its flows in place of their rates. States that no flow changes may hold any number."""
    model, method = scope.model, scope.context.sweep.method
    for name, state in model.states.items():
        if scope.for_state(name, state.rate).known != 0:
            cause = f"{method.method} moves whole individuals, and needs flows alone."
            remedy = f'Write the rate of {name} as [flows], such as death = {{ from = "X", rate = "mu * X" }}, or use method = "adaptive".'
            raise state.rate.place.error(f"{cause} {remedy}")
    # By name, so that their order in the file does not change a run.
    names = sorted(model.flows)
    drawn = [method.flow_to_draw(scope.flow(name), model.place / "flows" / name) for name in names]
    flows = tuple(flow for flow, _ in drawn)
    changed = {state for flow in flows for state, _ in flow.changes}
    counts = {state: initial for state, initial, _ in problem.equations if state in changed}

    def made_whole(event: Event) -> Event:
        changes = tuple((x, rounded(new) if x in counts else new) for x, new in event.changes)
        return event._replace(changes=changes)

    assigned = {state for event in problem.events for state, _ in event.changes}
    records = [made_whole(x) if isinstance(x, Event) else x for x in problem.records]
    assigned_counts = tuple(state for state in counts if state in assigned)
    records.append(Margin(Cause.NEGATIVE_COUNT, assigned_counts, when=Reads.AT_STOPS))
    equations = tuple(
        Equation(e.state, rounded(e.initial), ZERO) if e.state in counts else e for e in problem.equations
    )
    problem = problem._replace(equations=equations, records=tuple(records))
    problem = problem._replace(flows=flows, random_key=scope.context.random_key)
    return problem, [
        *_whole_number_checks(scope, counts),
        *(check for _, checks in drawn for check in checks),
    ]
