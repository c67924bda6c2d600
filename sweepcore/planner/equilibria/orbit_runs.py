"""The runs that step a model over one period, from states that the solver gives: its map, and what outputs read of it."""

from collections.abc import Callable, Collection, Mapping

from sweepcore.binding.dynamics import Dynamics
from sweepcore.binding.problem import build_program
from sweepcore.binding.scope import Scope
from sweepcore.language import operations as op
from sweepcore.language.checks import Check
from sweepcore.language.graph import INF, ONE, ZERO, Node, broadcast, is_static, where
from sweepcore.language.simplify import simplified
from sweepcore.language.traverse import rewrite, states_in, substitute
from sweepcore.planner.equilibria.steady_model import SteadyModel
from sweepcore.planner.equilibria.timing import always_running, fires_at
from sweepcore.solver.equilibria.period_map import FOLLOWS_DECAY, seed_of, start_of
from sweepcore.solver.equilibria.search import FLOOR
from sweepcore.solver.mechanisms.state_checks import Margin
from sweepcore.solver.mechanisms.tangent import Perturbation
from sweepcore.solver.methods.adaptive.method import AdaptiveMethod
from sweepcore.solver.problem import Equation, Event, Problem, Record
from sweepcore.solver.program import Run
from sweepcore.solver.reductions.perturbed import PerturbationGrowth, Perturbed
from sweepcore.solver.reductions.readings import Reading
from sweepcore.solver.reductions.reducer import Reduction
from sweepcore.solver.reductions.turning import RIPPLE
from sweepcore.solver.stepping import make_stepping_run


class OrbitRuns:
    """Makes the runs of one orbit, in a `scope` that gains their names. `checks` has what they need of a point.

    The `dynamics` are the model's over one `period`, with the orbit's method.
    """

    def __init__(
        self, scope: Scope, dynamics: Dynamics, period: Node, model: SteadyModel, absent: Collection[Node]
    ) -> None:
        self._scope, self._dynamics, self._absent = scope, dynamics, absent
        self._rates = {e.state: e.rate for e in model.equations}
        self.checks: list[Check] = []
        self._events = tuple(
            event._replace(period=event.period and always_running(event.period, dynamics.start, period))
            for event in (bound.event for bound in model.events)
            if event.changes or event.period or event.is_triggered
        )

    def _run(
        self, reductions: tuple[Reduction, ...], rates: Mapping[Node, Node], records: tuple[Record, ...]
    ) -> Run:
        """The run with these rates, and with these records in place of the model's events."""
        scope, method = self._scope, self._dynamics.method
        assert isinstance(method, AdaptiveMethod)
        scope.names |= {start_of(x): f"first_{scope.names[x]}" for x in rates}

        def adjusted(problem: Problem) -> Problem:
            equations = (
                Equation(x, ZERO if x in self._absent else start_of(x), rate) for x, rate in rates.items()
            )
            margins = (
                x._replace(values=tuple(value for value in x.values if states_in(value) <= rates.keys()))
                for x in problem.records_of(Margin)
            )
            return problem._replace(equations=tuple(equations), records=(*records, *margins))

        program, checks = build_program(self._dynamics, method, scope, reductions, adjusted)
        self.checks += checks
        settings = {**method.first_settings, RIPPLE.name: method.ripple}
        return make_stepping_run(program, (), scope.names)._replace(own_settings=tuple(settings.items()))

    def _with_new_values(self, new: Callable[[Node, Node], Node]) -> tuple[Event, ...]:
        """The events, with `new(state, value)` in place of each value that they set."""
        return tuple(
            x._replace(changes=tuple((state, new(state, value)) for state, value in x.changes))
            for x in self._events
        )

    def _map_results(self, perturbed: list[Node], read: list[Node]) -> tuple[Reduction, ...]:
        start, stop = self._dynamics.start, self._dynamics.stop
        return (
            Reduction(PerturbationGrowth, ZERO, start, stop),
            *(Reduction(Perturbed, x, stop, stop) for x in perturbed),
            *(Reduction(Reading, x, stop, stop) for x in read),
        )

    def period_map(self, sought: list[Node], watched: list[Node]) -> Run:
        """The map of the `sought` states. It also gives those absent ones that are `watched`, in case they leave 0."""
        zeros = {x: ZERO for x in self._absent if x not in watched}

        def without_absent(_: Node, value: Node) -> Node:
            return simplified([value], zeros)[value]

        rates = {x: without_absent(x, rate) for x, rate in self._rates.items()}
        perturbation = Perturbation(tuple(sought), tuple(map(seed_of, sought)), FOLLOWS_DECAY)
        records: tuple[Record, ...] = (*self._with_new_values(without_absent), perturbation)
        return self._run(self._map_results(sought, [*sought, *watched]), rates, records)

    def invasion(self, absent: list[Node], changed_rates: Mapping[Node, Node], *records: Record) -> Run:
        """The run that perturbs the absent states alone, some of which may have other rates.

        In their own equations, a condition such as I > 0 is read as it is once a few have arrived.
        """
        traces = {x: broadcast(FLOOR, x.space) for x in absent}

        def rule(node: Node, args: list[Node]) -> Node:
            is_on_absent = node.operation in op.SWITCHES and states_in(node) <= traces.keys()
            return substitute([node], traces)[0] if is_on_absent else node.with_args(args)

        def with_traces(state: Node, value: Node) -> Node:
            if state in traces:
                return rewrite([value], rule, is_static)[value]
            return simplified([value], dict.fromkeys(absent, ZERO))[value]

        rates = {x: with_traces(x, changed_rates.get(x, rate)) for x, rate in self._rates.items()}
        perturbation = Perturbation(tuple(absent), tuple(map(seed_of, absent)), ONE)
        return self._run(
            self._map_results(absent, []),
            rates,
            (*self._with_new_values(with_traces), perturbation, *records),
        )

    def readings(self, reductions: tuple[Reduction, ...]) -> Run:
        """The run that gives the outputs' reductions."""
        return self._run(reductions, self._rates, self._events)

    def before_start(self, states: list[Node], later_run: Dynamics) -> Run:
        """The run that gives the states without the events which a `later_run` fires at its start."""
        own, stop = {event.firing: event.period for event in later_run.events}, self._dynamics.stop
        events = []
        for event in self._events:
            if event.period and (times := own[event.firing]):
                until = where(fires_at(times, later_run.start), stop - 1e-6 * event.period.every, INF)
                event = event._replace(period=event.period._replace(until=until))
            events.append(event)
        return self._run(tuple(Reduction(Reading, x, stop, stop) for x in states), self._rates, tuple(events))
