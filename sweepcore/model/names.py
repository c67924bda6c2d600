"""Checks the names in a model by itself, before any sweep has added its own parameters."""

from collections.abc import Collection, Iterable, Sequence

from sweepcore.language import advice
from sweepcore.language.functions import FUNCTIONS, NETWORK_FUNCTIONS
from sweepcore.language.syntax import Expression, UnboundCall
from sweepcore.language.traverse import walk


def refuse_unknown_functions(
    expressions: Iterable[Expression],
    states: Collection[str],
    defined: Collection[str],
    declared: Collection[str],
) -> None:
    """`declared` has all of the model's names, of which some are `states` and some `defined`."""
    functions = [*FUNCTIONS, *NETWORK_FUNCTIONS]
    for expression in expressions:
        for call in walk([expression.tree]):
            if not isinstance(call, UnboundCall) or (name := call.name) in functions:
                continue
            if name in declared:
                hint = advice.for_declared(
                    name, call.args, is_state=name in states, is_defined=name in defined
                )
                raise expression.error(f"{name} is not a function. {hint}", name)
            hint = advice.for_unknown(name, call.args, functions)
            raise expression.error(f"a model's equations have no function {name!r}. {hint}", name)


def left_to_the_sweep(
    expressions: Sequence[Expression], declared: Collection[str], built_in: Collection[str]
) -> list[str]:
    """The names that the model reads but does not declare. One that is a misspelling of a declared name is refused."""
    read = {name for expression in expressions for name in expression.names}
    unknown = {}
    for expression in expressions:
        for name in sorted(expression.names.difference(declared, built_in)):
            unknown[name] = expression
            for other in declared:
                if advice.is_misspelling(name, other, is_idle=other not in read):
                    raise expression.error(f"unknown name {name!r}. Did you mean {other!r}?", name)
    return list(unknown)
