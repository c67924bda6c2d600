"""The pass that binds the outputs and the thresholds' conditions, and finds what they ask of each computation."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

from sweepcore.base.dimensions import DIMENSIONS
from sweepcore.base.errors import suggest
from sweepcore.binding.context import Context
from sweepcore.binding.scope import Scope
from sweepcore.inputs.sweep import Sweep
from sweepcore.language.binding import CycleGuard, bind
from sweepcore.language.functions import Signature
from sweepcore.language.graph import Node, Scenario, is_static
from sweepcore.language.spaces import dims_of
from sweepcore.language.syntax import Expression, is_name, parse
from sweepcore.model.definition import BUILT_IN_NAMES
from sweepcore.plan.plan import REMARK, Remark
from sweepcore.planner.computation import Computation
from sweepcore.planner.fit.observed import has_draws
from sweepcore.planner.models import BoundModel
from sweepcore.planner.registry import COMPUTATIONS
from sweepcore.planner.requests import Requests, Results, Use
from sweepcore.planner.thresholds import WrittenThreshold, check_condition, read_threshold


class Variable(NamedTuple):
    """An output or a threshold's condition, as it was written and as a graph."""

    expression: Expression
    node: Node

    @property
    def dims(self) -> tuple[str, ...]:
        """The dimensions that follow the grid's in the result."""
        entries = (dim.stored_name for dim in dims_of(self.node.space))
        return (*entries, *(dim.name for dim in self.node.sequences))


class BoundScenario(NamedTuple):
    """A model in one scenario, with what the outputs ask of each of its computations."""

    scope: Scope
    requests: Mapping[Computation, Requests]


class BoundOutputs(NamedTuple):
    """The variables that the engine computes, and the results that they are made of.

    Attributes:
        scenarios: The point, and then the baseline if an output reads it. The point's `used` names cover both.
        variables: The outputs, and then the conditions of the thresholds that read no summary.
    """

    context: Context
    scenarios: tuple[BoundScenario, ...]
    variables: Mapping[str, Variable]
    thresholds: Mapping[str, WrittenThreshold]
    results: Results

    @property
    def remarks(self) -> dict[str, Remark]:
        """The distinct remarks of both scenarios, each under the name by which a job computes its condition."""
        found: dict[Node, Remark] = {}
        for scope, requests in self.scenarios:
            ending = " in the control" if scope.scenario is Scenario.BASELINE else ""
            for remark in (x for asked in requests.values() for x in asked.remarks):
                found[remark.holds] = remark._replace(finding=remark.finding + ending)
        return {f"{REMARK}{i}": remark for i, remark in enumerate(found.values())}

    def is_random(self, name: str) -> bool:
        """Whether chance has a part in a variable."""
        node = self.variables[name].node
        return has_draws(node) or any(traits.is_random for traits in self.results.traits_in(node))


def parse_outputs(sweep: Sweep) -> dict[str, Expression]:
    return {name: parse(x.value, sweep.place / "outputs" / name) for name, x in sweep.outputs.items()}


def bind_outputs(
    expressions: Mapping[str, Expression], model: BoundModel, baseline_model: BoundModel | None
) -> BoundOutputs:
    """Binds the outputs' expressions and the thresholds' conditions."""
    context = model.scope.context
    sweep = context.sweep
    results = Results({model.scope.states[name]: state.units for name, state in sweep.model.states.items()})
    baseline = _OutputBinder(baseline_model, expressions, results, None) if baseline_model else None
    point = _OutputBinder(model, expressions, results, baseline)
    variables = {name: Variable(expression, point.output(name)) for name, expression in expressions.items()}
    if baseline and baseline.is_read and sweep.method.stops_change_draws:
        # The baseline must stop wherever its point does.
        for name in expressions:
            baseline.output(name)
    thresholds = {}
    for name in sweep.tables.thresholds:
        threshold = thresholds[name] = read_threshold(name, context)
        if not threshold.may_read_summaries:
            condition = point.bind(threshold.expression)
            check_condition(condition, threshold.expression)
            variables[threshold.planned.condition] = Variable(threshold.expression, condition)
    point.bind_initial_values()
    scenarios = [BoundScenario(point.scope, point.requests)]
    if baseline and baseline.is_read:
        baseline.bind_initial_values()
        scenarios.append(BoundScenario(baseline.scope, baseline.requests))
        point.scope.used |= baseline.scope.used
    results.labels = {dim: results.labels[dim] for dim in DIMENSIONS if dim in results.labels}
    return BoundOutputs(context, tuple(scenarios), variables, thresholds, results)


class _OutputBinder:
    """Binds expressions that may use computations and outputs, in one scenario. `is_read` says if it has bound any."""

    def __init__(
        self,
        model: BoundModel,
        expressions: Mapping[str, Expression],
        results: Results,
        baseline: _OutputBinder | None,
    ) -> None:
        self._expressions, self._results, self._baseline = expressions, results, baseline
        self.scope = model.scope.copy()
        self.requests = {computation: Requests() for computation in model.computations}
        self.is_read = False
        self._givers = {name: computation for computation in model.computations for name in computation.names}
        self.scope.changing_names = {
            name: x for kind in model.computations for name, x in kind.changing_names.items()
        }
        self._functions: dict[str, list[tuple[Computation, Signature]]] = {}
        for computation in model.computations:
            for name, function in computation.functions().items():
                self._functions.setdefault(name, []).append((computation, function))
        self._nodes: dict[str, Node] = {}
        self._cycles = CycleGuard()

    def output(self, name: str, used_in: Expression | None = None) -> Node:
        expression = self._expressions[name]
        if name not in self._nodes:
            with self._cycles.entering(name, used_in or expression):
                self._nodes[name] = self.bind(expression)
            if len(dims := self._nodes[name].sequences) > 1:
                message = f"this joins a series along {dims[0].name} and values along {dims[1].name}. Make two outputs."
                raise expression.error(message)
        return self._nodes[name]

    def bind(self, expression: Expression, part: Node | None = None) -> Node:
        """The graph of an expression, or of one `part` of it."""
        self.is_read = True
        functions = {
            name: Signature(
                givers[-1][1].usage, givers[-1][1].counts, partial(self._call, name, expression), unbound=True
            )
            for name, givers in self._functions.items()
        }
        build = partial(self._in_baseline, expression)
        functions["baseline"] = Signature("baseline(e)", (1,), build, unbound=True)
        year = self.scope.context.calendar.year
        return bind(expression, self._name, self.scope.functions(expression, functions), part, year)

    def _call(self, name: str, expression: Expression, *args: Node) -> Node:
        givers = self._functions[name]
        computation, function = next((x for x in givers if x[0].claims(args)), givers[-1])
        return function.build(
            Use(name, expression, self.scope, self.requests[computation], self._results), *args
        )

    def bind_initial_values(self) -> None:
        """Gives the values that `time.initial` names to each computation that starts from them, and that is needed."""
        sweep = self.scope.context.sweep
        takers = [
            asked
            for computation, asked in self.requests.items()
            if computation.takes_initial_values and asked.results
        ]
        if sweep.method.initial is None or not takers:
            return
        expression = parse(sweep.method.initial, sweep.place / "time" / "initial")
        for computation, requests in self.requests.items():
            values = computation.initial_values(
                Use(sweep.method.initial, expression, self.scope, requests, self._results)
            )
            for asked in takers:
                asked.initial_values |= values

    def _name(self, name: str, used_in: Expression) -> Node:
        """A name is first another output's, then the model's or the sweep's, and last a computation's."""
        if name in self._expressions and self._expressions[name] is not used_in:
            return self.output(name, used_in)
        context = self.scope.context
        declared = [*context.names, *context.dimensions.dims, *context.data, *self.scope.changing_names]
        if not is_name(name) or name in (*declared, *BUILT_IN_NAMES, "distance"):
            node = self.scope.name(name, used_in)
            if not is_static(node):
                choices = f"final({name}), mean({name}), peak({name}) or series({name})"
                message = f"{name} changes during a run. Say which value you mean: {choices}."
                raise used_in.error(message, name)
            return node
        if name in context.fitted:
            return context.fitted[name]
        if computation := self._givers.get(name):
            requests = self.requests[computation]
            if name not in requests.values:
                use = Use(name, used_in, self.scope, requests, self._results)
                requests.values[name] = computation.value(use)
            return requests.values[name]
        hints = {name: hint for kind in COMPUTATIONS for name, hint in kind.hints.items()}
        hints |= {
            x: f"It is an equilibrium. Say what you want of it: {x}(x), stable({x}) or count({x})."
            for x in context.sweep.equilibria
        }
        others = [other for other in self._expressions if other != name]
        hint = hints.get(name) or suggest(name, [*others, *declared, *self._givers])
        raise used_in.error(f"unknown name {name!r}. {hint}", name)

    def _in_baseline(self, expression: Expression, part: Node) -> Node:
        if self.scope.scenario is Scenario.BASELINE:
            return self.bind(expression, part)
        if self._baseline is None:
            message = "there is no control. Add a [baseline] table with what differs in it."
            raise expression.error(message, "baseline")
        if self.scope.context.sweep.method.stops_change_draws:
            # The point must stop wherever its baseline does.
            self.bind(expression, part)
        return self._baseline.bind(expression, part)
