"""Binds all of a model in one scope, so that a mistake shows even in a part that no output needs."""

from sweepcore.binding.dynamics import Dynamics
from sweepcore.binding.scope import Scope
from sweepcore.language.checks import Check, escape_braces
from sweepcore.language.operations import CONDITIONS
from sweepcore.language.spaces import covers
from sweepcore.language.syntax import Expression, Symbol


def bind_whole_model(scope: Scope) -> Dynamics:
    """The model's dynamics. The scope gains every name's meaning, and the checks of the parameters and the network."""
    context, model = scope.context, scope.model
    if context.network:
        scope.bind_network()
        scope.coordinates()
    for name in (*model.parameters, *context.parameters.given, *model.define, *model.flows):
        scope.declared(name)
    scope.checks += [_requirement(scope, expression) for expression in model.require]
    return Dynamics(scope)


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
