"""The pass that binds the whole model, at the point and in its baseline, whatever the outputs ask for."""

from typing import NamedTuple

from sweepcore.binding.context import Context
from sweepcore.binding.dynamics import Dynamics
from sweepcore.binding.scope import Scope
from sweepcore.language.checks import Check, escape_braces
from sweepcore.language.graph import Scenario
from sweepcore.language.operations import CONDITIONS
from sweepcore.language.spaces import covers
from sweepcore.language.syntax import Expression, Symbol
from sweepcore.planner.computation import Computation
from sweepcore.planner.registry import COMPUTATIONS


class BoundModel(NamedTuple):
    """A model in one scenario, with the computations that the sweep has."""

    scope: Scope
    computations: tuple[Computation, ...]


def bind_models(context: Context) -> tuple[BoundModel, BoundModel | None]:
    """The model at the point, and in the baseline if the sweep has one."""
    point = _bind_model(Scope(context, Scenario.POINT, {}))
    # The baseline's values are expressions of the point's.
    replaced = {
        name: point.scope.parameter_value(name, raw, context.parameters.in_baseline[name])
        for name, raw in context.sweep.tables.baseline.items()
    }
    return point, _bind_model(Scope(context, Scenario.BASELINE, replaced)) if replaced else None


def _bind_model(scope: Scope) -> BoundModel:
    context, model = scope.context, scope.model
    if context.network:
        scope.bind_network()
    for name in (*model.parameters, *context.parameters.given, *model.define, *model.flows):
        scope.declared(name)
    scope.checks += [_requirement(scope, expression) for expression in model.require]
    dynamics = Dynamics(scope)
    computations = tuple(kind(scope, dynamics) for kind in COMPUTATIONS if kind.is_in(context.sweep))
    return BoundModel(scope, computations)


def _requirement(scope: Scope, expression: Expression) -> Check:
    """One of the model's `require` conditions, as a check that shows the values in it."""
    holds = scope.static(expression)
    meanings = {name: scope.name(name, expression) for name in sorted(expression.names - {"pi"})}
    numeric = {name: x for name, x in meanings.items() if not isinstance(x, Symbol)}
    shown = {name: x for name, x in numeric.items() if covers(holds.space, x.space)}
    cause = f"the model needs {escape_braces(expression.text)}"
    if shown:
        cause += f" ({', '.join(f'{name} = {{}}' for name in shown)})"
    remedy = "Choose values that meet it."
    condition = holds if holds.operation in CONDITIONS else abs(holds) > 0
    return Check(condition, expression.place, cause, remedy, tuple(shown.values()))
