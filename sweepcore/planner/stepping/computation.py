"""Stepping as a kind of computation. Every sweep has it, and its functions are the reductions."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

from sweepcore.binding.context import Context
from sweepcore.binding.problem import build_program
from sweepcore.binding.scope import Scope
from sweepcore.inputs.sweep import Sweep
from sweepcore.language import operations as op
from sweepcore.language.couplings import total
from sweepcore.language.functions import Signature
from sweepcore.language.graph import ZERO, Node, fold, is_static
from sweepcore.language.switches import tests_an_instant
from sweepcore.language.traverse import nodes_in, states_in, walk
from sweepcore.plan.job import HiddenResult, SecondResult
from sweepcore.planner.computation import Computation, Work
from sweepcore.planner.requests import Requests
from sweepcore.planner.stepping.call import bind_reduction
from sweepcore.planner.stepping.notes import stepping_notes
from sweepcore.solver.mechanisms.history_window import delayed_values
from sweepcore.solver.methods import second_method
from sweepcore.solver.problem import Problem
from sweepcore.solver.program import Run
from sweepcore.solver.reductions import REDUCTIONS, ties
from sweepcore.solver.reductions.extremes import PeakTime
from sweepcore.solver.reductions.nudge import NUDGE, READINGS, NudgedReadings
from sweepcore.solver.reductions.probe import PROBING, LastSize, Probe
from sweepcore.solver.reductions.reducer import Reduction
from sweepcore.solver.stepping import SteppingProgram, make_stepping_run

_MOST_PROBES, _MOST_READINGS = 8, 4
_FEW_POINTS, _LARGE_NETWORK_LINKS = 8, 10_000
_INSTANT = "A rate tests the time with ==, which holds for no length of time. For an impulse, use an event."


@dataclass(frozen=True, kw_only=True)
class SteppingWork(Work):
    """The work of stepping one scenario, with what trials and descriptions need to know of its run.

    Attributes:
        program: The run's program, in terms of the axes.
        reductions: The reduction behind each result that outputs ask for.
        tied_results: The results that choose between peaks which may be equal.
        probes, nudged_readings, last_sizes: The results that only trials read.
    """

    program: SteppingProgram
    reductions: Mapping[Node, Reduction]
    tied_results: tuple[Node, ...]
    probes: tuple[Node, ...]
    nudged_readings: tuple[Node, ...]
    last_sizes: tuple[Node, ...]

    @property
    def second_results(self) -> dict[Node, Node]:
        """For each result that outputs ask for, that of the other method, if one checks every point."""
        return {x: y for run in self.runs[1:] for x, y in zip(self.reductions, run.results, strict=False)}

    @property
    def second_failure(self) -> Node:
        """Where the other method has failed."""
        return self.runs[1].results[-1]


class Stepping(Computation):
    """Steps the model through time. A request is a `Reduction`, and one kernel gives all their results."""

    takes_initial_values = True

    @classmethod
    def is_in(cls, sweep: Sweep) -> bool:
        return True

    def functions(self) -> dict[str, Signature]:
        build = partial(bind_reduction, self.dynamics)
        return {name: Signature(x.usage.format(name), x.counts, build) for name, x in REDUCTIONS.items()}

    def work(self, requests: Requests, scope: Scope) -> SteppingWork:
        dynamics, method = self.dynamics, self.dynamics.method
        reductions = {node: reduction for reduction, node in requests.results.items()}
        tied = {
            node: reduction._replace(parameters=tuple(ties.settings_of(node)))
            for node, reduction in reductions.items()
            if reduction.reducer is PeakTime
        }
        asked = tuple((reductions | tied).values())
        from_start = partial(_starting_from, requests.initial_values)
        program, checks = build_program(dynamics, method, scope, asked, from_start)
        probes = () if method.controls_states else _probes(program)
        readings = () if method.is_random else _nudged_readings(program)
        last = (
            () if method.is_random else (Reduction(LastSize, ZERO, dynamics.stop, dynamics.stop, (PROBING,)),)
        )
        extra = probes + readings + last
        hidden = tuple(HiddenResult(scope.scenario, i, x.space, None) for i, x in enumerate(extra))
        most_points = _most_points(scope.context)
        program = program._replace(reductions=program.reductions + extra, most_points=most_points)
        runs = [make_stepping_run(program, (*reductions, *hidden), scope.names)]
        if method.estimate_error == "all":
            runs.append(
                self._second_run(scope, dict(zip(reductions, asked, strict=True)), from_start, most_points)
            )
        return SteppingWork(
            runs=tuple(runs),
            checks=(*dynamics.checks(), *requests.checks, *checks, *scope.data_reads.checks),
            warnings=(_INSTANT,) if tests_an_instant(program.integrands) else (),
            program=program,
            reductions=reductions,
            tied_results=tuple(tied),
            probes=hidden[: len(probes)],
            nudged_readings=hidden[len(probes) : len(probes) + len(readings)],
            last_sizes=hidden[len(probes) + len(readings) :],
        )

    def _second_run(
        self,
        scope: Scope,
        asked: Mapping[Node, Reduction],
        adjusted: Callable[[Problem], Problem],
        most_points: int | None,
    ) -> Run:
        """The run that gives the same results by another method."""
        first, place = self.dynamics.method, self.dynamics.place / "estimate_error"
        if first.is_random:
            raise place.error(
                f'"all" compares two methods, and no other draws the runs that {first.method} does.'
            )
        if not scope.context.replicates.keep:
            raise place.error('"all" stores an error beside each output, and keep = false stores no outputs.')
        method = second_method(first)
        program, _ = build_program(self.dynamics, method, scope, tuple(asked.values()), adjusted)
        results = [SecondResult(*node.fields) for node in asked]
        has_failed = SecondResult(scope.scenario, -1, None, None)
        run = make_stepping_run(
            program._replace(most_points=most_points), (*results, has_failed), scope.names
        )
        return run._replace(own_settings=tuple(method.first_settings.items()))

    def notes(self, requests: Requests, scope: Scope) -> Iterator[str]:
        if requests.results:
            yield from stepping_notes(self.dynamics, scope, list(requests.results))


def _starting_from(values: Mapping[Node, Node], problem: Problem) -> Problem:
    return problem._replace(
        equations=tuple(e._replace(initial=values.get(e.state, e.initial)) for e in problem.equations)
    )


def _most_points(context: Context) -> int | None:
    """For a few points on a large network, the least power of 2 that covers them.

    Elsewhere idle lanes cost less than compiling again when the sweep grows. Searches add points of their own.
    """
    tables, size = context.sweep.tables, context.grid.size
    is_large = context.network is not None and len(context.network.values) >= _LARGE_NETWORK_LINKS
    searches = tables.thresholds or tables.summaries or tables.samples
    is_narrowed = is_large and context.expected_points <= _FEW_POINTS and not searches
    return 1 << (size - 1).bit_length() if is_narrowed else None


def _probes(program: SteppingProgram) -> tuple[Reduction, ...]:
    """A probe for each changing state that is compared or rounded down during a run."""
    problem = program.problem
    parts = walk(nodes_in((problem.equations, problem.events, program.reductions)), is_static)
    read = states_in(*(part for part in parts if part.operation in op.SWITCHES))
    read |= states_in(*(value for symbol, value in delayed_values(problem).items() if symbol in read))
    states = [e.state for e in problem.equations if e.state in read and not is_static(e.rate)]
    return tuple(Reduction(Probe, x, problem.start, problem.stop, (PROBING,)) for x in states[:_MOST_PROBES])


def _nudged_readings(program: SteppingProgram) -> tuple[Reduction, ...]:
    """If a program asks about the long run, readings of each changing state, or of sums of them if there are many."""
    if not any(reduction.reducer.long_run for reduction in program.reductions):
        return ()
    problem = program.problem
    # Unequal weights, or a total that the model conserves would show nothing.
    changing = [(i, e.state) for i, e in enumerate(problem.equations, 1) if e.rate is not ZERO]
    sizes = [i**0.5 * total(abs(state)) for i, state in changing]
    sums = (fold(op.ADD, sizes[i::_MOST_READINGS]) for i in range(min(len(sizes), _MOST_READINGS)))
    window = problem.start, problem.stop
    return tuple(Reduction(NudgedReadings, x, *window, (PROBING, NUDGE), READINGS) for x in sums)
