"""Gives the names and calls of parsed text their meanings."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from sweepcore.base import limits
from sweepcore.base.errors import suggest
from sweepcore.language.graph import ZERO, Node, call, fold, rebuild, rewrite, where
from sweepcore.language.syntax import Expression


class Function(NamedTuple):
    """`build` gets bound arguments, or the parsed ones if the function binds them its `own` way."""

    usage: str
    counts: range | tuple[int, ...]
    build: Callable[..., Node]
    own: bool = False


_MANY = range(2, limits.EXPRESSION_LENGTH)
FUNCTIONS = {
    "where": Function("where(condition, a, b)", (3,), where),
    "min": Function(
        "min(a, b, …); the least value over time is trough(x)", _MANY, lambda *x: fold("min", x, ZERO)
    ),
    "max": Function(
        "max(a, b, …); the greatest value over time is peak(x)", _MANY, lambda *x: fold("max", x, ZERO)
    ),
    "clip": Function("clip(x, low, high)", (3,), lambda x, low, high: call("min", call("max", x, low), high)),
    **{
        name: Function(f"{name}(x)", (1,), partial(call, name))
        for name in ("abs", "sqrt", "exp", "log", "sin", "cos", "tanh", "floor")
    },
}
_OTHER_NAMES = {
    "ln": "log(x)",
    "log10": "log(x) / log(10)",
    "log2": "log(x) / log(2)",
    "pow": "a ^ b",
    "ifelse": "where(condition, a, b)",
    "tan": "sin(x) / cos(x)",
    "sinh": "(exp(x) - exp(-x)) / 2",
    "cosh": "(exp(x) + exp(-x)) / 2",
    "ceil": "-floor(-x)",
    "round": "floor(x + 0.5)",
    "mod": "a - b * floor(a / b)",
    "var": "mean(x^2) - mean(x)^2",
    **dict.fromkeys(("std", "sd"), "sqrt(mean(x^2) - mean(x)^2)"),
}


def bind(
    expression: Expression,
    lookup: Callable[[str, Expression], Node],
    functions: Mapping[str, Function],
    part: Node | None = None,
) -> Node:
    """The graph of an expression, or of one `part` of it."""

    def rule(node: Node, args: list[Node]) -> Node:
        if node.op == "name":
            return lookup(node.data, expression)
        if node.op != "call":
            return rebuild(node, args)
        name = node.data
        if name not in functions:
            hint = (
                f"Write {_OTHER_NAMES[name]}."
                if name in _OTHER_NAMES
                else f"A product needs a *. {suggest(name, functions)}"
            )
            raise expression.error(f"there is no function {name!r}. {hint}", name)
        if len(args) not in functions[name].counts:
            raise expression.error(f"wrong number of arguments. Write {functions[name].usage}.", name)
        return functions[name].build(*args)

    def own(node: Node) -> bool:
        return node.op == "call" and (node.data not in functions or functions[node.data].own)

    tree = expression.tree if part is None else part
    return rewrite([tree], rule, own)[tree]


class Trail:
    """The names being resolved, so that a circle is reported and not followed."""

    def __init__(self) -> None:
        self.names: list[str] = []

    @contextmanager
    def entering(self, name: str, used_in: Expression) -> Iterator[None]:
        if name in self.names:
            circle = " → ".join([*self.names[self.names.index(name) :], name])
            raise used_in.error(f"these are defined in a circle: {circle}. Break it.", name)
        if len(self.names) >= limits.NAME_CHAIN:
            raise used_in.error(
                f"{len(self.names) + 1} names here each need the next, and the limit is "
                f"{limits.NAME_CHAIN}. Merge some of them.",
                name,
            )
        self.names.append(name)
        try:
            yield
        finally:
            self.names.pop()
