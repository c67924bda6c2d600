"""Builds the stepping program that computes some reductions of a bound model, by its rates or by jumps of individuals."""

from collections.abc import Callable, Iterator

from sweepcore.base import limits
from sweepcore.binding.data_reads import Window
from sweepcore.binding.delays import history_windows, with_history
from sweepcore.binding.dynamics import Dynamics
from sweepcore.binding.events import event_window
from sweepcore.binding.noise import with_kicks
from sweepcore.binding.perturbation import perturbation_of
from sweepcore.binding.pruning import pruned
from sweepcore.binding.scope import Scope
from sweepcore.language.checks import Check
from sweepcore.language.functions import rounded
from sweepcore.language.graph import ZERO, Depends, Node, as_constant, broadcast, equal, maximum
from sweepcore.language.noise import has_white_noise
from sweepcore.language.periodic import quarter_period
from sweepcore.language.traverse import nodes_in
from sweepcore.solver.faults import Cause
from sweepcore.solver.mechanisms.kicks import KICKS_IN_AN_INTERVAL
from sweepcore.solver.mechanisms.state_checks import Margin
from sweepcore.solver.methods.adaptive.method import HANDS_OVER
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
    windows = list(_windows(dynamics, equations, reductions))
    windows += [
        x for own in windows for x in history_windows(own, dynamics.histories, start, scope.data_reads)
    ]
    bounds = tuple(broadcast(x, scope.space) for x in dynamics.bounds)
    records: list[Record] = [
        *(record for event in dynamics.bound_events for record in event.records),
        Margin(Cause.TRAVEL, dynamics.shares),
        Margin(Cause.PAST_THE_DATA, scope.data_reads.margins(windows)),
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
    if dynamics.noises:
        problem, noise_checks = with_kicks(problem, dynamics.noises, dynamics.levels, scope)
        checks += noise_checks
    program = SteppingProgram(problem, reductions, method.stepper)
    program = with_history(program, dynamics.histories, scope.names, scope.model.place)
    program = pruned(program, scope.names, scope.model.place)
    _refuse_unsuited_method(program, method, scope)
    method.refuse(program.problem, dynamics.place)
    program = program._replace(problem=method.prepared(program.problem))
    settings = tuple((name, scope.called(name, node)) for name, node in _settings(program, method).items())
    periods = (stop - start) / (4 * quarter_period(program.stepped))
    cause = f"a sine or cosine of time has {{}} periods in the run, and the limit is {limits.MAX_PERIODS:,}"
    checks.append(Check(~(periods > limits.MAX_PERIODS), dynamics.place, cause, "Lengthen them.", (periods,)))
    return program._replace(settings=settings), checks


def _refuse_unsuited_method(program: SteppingProgram, method: Method, scope: Scope) -> None:
    place = scope.context.sweep.place / "time" / "method"
    if program.has_delays and (method.moves_individuals or method.stepper.is_stiff):
        remedy = 'Use "adaptive" or "rk4", or write the delay as a chain of stages.'
        raise place.error(f"delay() is not offered with the method {method.method!r}. {remedy}")
    if has_white_noise(*(flow.rate for flow in program.problem.flows)):
        cause = f"{method.method} cannot move individuals at a rate that has white noise."
        raise place.error(f"{cause} Give the noise a timescale.")
    if scope.model.noise and has_white_noise(*nodes_in(program)):
        raise scope.model.place.error(
            "only the rate of a state or a flow can read white noise. Give it a timescale."
        )


def _settings(program: SteppingProgram, method: Method) -> dict[str, Node]:
    settings = method.settings(program.stepped)
    if program.problem.has_noise:
        settings[KICKS_IN_AN_INTERVAL.name] = KICKS_IN_AN_INTERVAL
    if program.has_delays:
        settings.pop(HANDS_OVER, None)
    return settings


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
