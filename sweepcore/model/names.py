"""Checks the names in a model by itself, before any sweep has added its own parameters."""

from sweepcore.language import advice
from sweepcore.language.functions import FUNCTIONS, GROUP_FUNCTIONS, NETWORK_FUNCTIONS, YIELDING_FUNCTIONS
from sweepcore.language.syntax import Expression, UnboundCall, parse
from sweepcore.language.traverse import walk
from sweepcore.model.definition import BUILT_IN_NAMES, ModelDefinition

_OUTPUT_FUNCTIONS = ("final", "mean", "integral", "peak", "trough", "series", "baseline")


def undeclared_names(model: ModelDefinition) -> dict[str, str]:
    """The names that a sweep would have to give, each with a hint if it may be a slip. An unknown function is refused."""
    expressions = model.expressions
    series = _unknown_functions(model, expressions)
    expressions += model.epidemic.values()
    if table := model.reproduction:
        expressions += [*table.new.values(), *([table.period] if table.period else [])]
        at = table.place / "disease_free"
        expressions += [parse(x, at / name) for name, x in table.disease_free.items() if isinstance(x, str)]
    return _unknown_names(model, expressions) | series


def _unknown_functions(model: ModelDefinition, expressions: list[Expression]) -> dict[str, str]:
    """The unknown functions that may be a sweep's data series, with their hints. Any other is refused."""
    functions = [*FUNCTIONS, *NETWORK_FUNCTIONS, *GROUP_FUNCTIONS, *(["count"] if model.flows else [])]
    functions += YIELDING_FUNCTIONS
    series = {}
    for expression in expressions:
        for call in walk([expression.tree]):
            if not isinstance(call, UnboundCall) or (name := call.name) in functions:
                continue
            if name in model.declared_names:
                is_state, is_defined = name in model.states, name in model.define
                hint = advice.for_declared(name, call.args, is_state=is_state, is_defined=is_defined)
                raise expression.error(f"{name} is not a function. {hint}", name)
            if name in _OUTPUT_FUNCTIONS or not advice.may_be_data(call.args, model.states):
                hint = advice.for_unknown(name, call.args, functions)
                raise expression.error(f"a model's equations have no function {name!r}. {hint}", name)
            series[f"{name}(…)"] = advice.hint_for(name, call.args, functions)
    return series


def _unknown_names(model: ModelDefinition, expressions: list[Expression]) -> dict[str, str]:
    """The names that the model reads but does not declare, with a hint for each that is like a declared one."""
    declared = [*model.declared_names, *(name for event in model.events for name in event.draws)]
    known = {*declared, *BUILT_IN_NAMES, "patch", "distance", *model.groups, *model.dimension_names}
    read = dict.fromkeys(name for expression in expressions for name in sorted(expression.names))

    def hint(name: str) -> str:
        alike = (x for x in declared if advice.is_misspelling(name, x, is_unused=x not in read))
        return next((f"Did you mean {other!r}?" for other in alike), "")

    return {name: hint(name) for name in read if name not in known}
