"""The functions that a sweep gives to an expression, beyond those that every expression has."""

from collections.abc import Callable
from functools import partial

from sweepcore.binding.context import Context
from sweepcore.inputs.equilibria import PROPERTIES
from sweepcore.language import advice
from sweepcore.language.functions import FUNCTIONS, NETWORK_FUNCTIONS, Signature
from sweepcore.language.graph import Node
from sweepcore.language.syntax import Expression
from sweepcore.model.definition import BUILT_IN_NAMES
from sweepcore.network.mixing import Mixing
from sweepcore.solver.reductions import REDUCTIONS


def network_calls(expression: Expression, mixing: Callable[[], Mixing] | None) -> dict[str, Signature]:
    """The functions `present`, `visited` and `exposure`. `mixing` gives the network's operators, if there is one."""

    def build(name: str, x: Node) -> Node:
        if mixing is None:
            raise expression.error(f"{name}() works on patches. Add a [network] to the sweep.", name)
        mixing().network.require_travel()
        result: Node = getattr(mixing(), name)(x)
        return result

    return {name: Signature(f"{name}(x)", (1,), partial(build, name)) for name in NETWORK_FUNCTIONS}


def refused_reductions(expression: Expression, context: Context) -> dict[str, Signature]:
    """Stand-ins that refuse each reduction, each equilibrium and `baseline`, for an expression that may hold none."""

    def refuse(name: str, *_: Node) -> Node:
        flows = " Only a flow's count can be read anywhere." if name == "count" else ""
        message = f"{name}() works only in [outputs], and not inside another reduction.{flows}"
        raise expression.error(message, name)

    equilibria = context.sweep.tables.equilibria
    names = (*REDUCTIONS, "baseline", *equilibria, *(PROPERTIES if equilibria else ()))
    return {name: Signature(name, range(9), partial(refuse, name), unbound=True) for name in names}


def refused_calls(expression: Expression, context: Context) -> dict[str, Signature]:
    """Stand-ins that refuse the declared names which are followed by a bracket, as in r(1 - x)."""
    model = context.sweep.model

    def refuse(name: str, *args: Node) -> Node:
        hint = advice.for_declared(name, args, is_state=name in model.states, is_defined=name in model.define)
        raise expression.error(f"{name} is not a function. {hint}", name)

    declared = (*context.names, *BUILT_IN_NAMES, *context.sweep.tables.outputs)
    return {
        name: Signature(name, range(len(expression.text)), partial(refuse, name), unbound=True)
        for name in expression.calls.intersection(declared).difference(FUNCTIONS)
    }
