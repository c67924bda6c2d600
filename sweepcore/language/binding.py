"""Gives the names and calls of parsed text their meanings."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from sweepcore.base import limits
from sweepcore.language import advice, syntax
from sweepcore.language.functions import Signature
from sweepcore.language.graph import Node
from sweepcore.language.operations import EQUAL, NOT_EQUAL
from sweepcore.language.spaces import describe_space, joined, refuse_large_space
from sweepcore.language.syntax import Expression, Symbol, UnboundCall, UnboundName
from sweepcore.language.traverse import rewrite


def bind(
    expression: Expression,
    lookup: Callable[[str, Expression], Node],
    functions: Mapping[str, Signature],
    part: Node | None = None,
    origin_year: int | None = None,
) -> Node:
    """The graph of an expression, or of one `part` of its tree. `lookup(name, expression)` gives a name's node."""
    if part is None:
        expression = syntax.with_subtractions(expression, origin_year)
        if origin_year is not None:
            syntax.refuse_short_dates(expression, origin_year)

    def rule(node: Node, args: list[Node]) -> Node:
        if isinstance(node, UnboundName):
            return lookup(node.name, expression)
        if not isinstance(node, UnboundCall):
            is_equality = node.operation in (EQUAL, NOT_EQUAL)
            if is_equality and "==" in functions and any(isinstance(arg, Symbol) for arg in args):
                holds = functions["=="].build(*args)
                return holds if node.operation is EQUAL else ~holds
            _check_operands(args, expression)
            return node.with_args(args)
        name = node.name
        if name not in functions:
            hint = advice.for_unknown(name, args, functions)
            raise expression.error(f"there is no function {name!r}. {hint}", name)
        if len(args) not in functions[name].counts:
            hint = advice.for_wrong_count(name, args, functions[name].usage)
            raise expression.error(f"wrong number of arguments. {hint}", name)
        if not (functions[name].unbound or functions[name].takes_symbols):
            _check_operands(args, expression)
        return functions[name].build(*args)

    def takes_unbound_args(node: Node) -> bool:
        return isinstance(node, UnboundCall) and (node.name not in functions or functions[node.name].unbound)

    tree = expression.tree if part is None else part
    return as_value(rewrite([tree], rule, takes_unbound_args)[tree], expression)


def as_value(node: Node, expression: Expression) -> Node:
    """Gives the node back, but refuses a `Symbol`, which cannot stand for a number."""
    if isinstance(node, Symbol):
        raise expression.error(node.misuse, node.text)
    return node


def _check_operands(args: list[Node], expression: Expression) -> None:
    """Refuses symbols, values that cross into too many entries, and a matrix beside a value along its dimension."""
    spaces = [space for arg in args if (space := as_value(arg, expression).space)]
    if not spaces:
        return
    if (crossing := joined(*spaces)) not in spaces:
        refuse_large_space(crossing, limits.MAX_COMPUTED_ENTRIES, expression.place)
    for matrix, other in itertools.permutations(dict.fromkeys(spaces), 2):
        if any(dim.column in matrix.dims and dim.column not in other.dims for dim in other.dims):
            raise expression.error(
                f"this joins a matrix {describe_space(matrix)} and a value {describe_space(other)}, which could go "
                "with its rows or its columns. Say which, with rows(v) or columns(v). In a product, v * (C @ x) and C @ (v * x) are quicker."
            )


class CycleGuard:
    """Tracks the names being resolved, so that circular definitions are reported and not followed.

    `outer` counts the names that another guard is resolving around this one's.
    """

    def __init__(self) -> None:
        self.names: list[str] = []
        self.outer = 0

    @property
    def depth(self) -> int:
        return self.outer + len(self.names)

    @contextmanager
    def entering(self, name: str, used_in: Expression) -> Iterator[None]:
        """Marks a name as being resolved for the duration of the block."""
        if name in self.names:
            circle = " → ".join([*self.names[self.names.index(name) :], name])
            raise used_in.error(f"these are defined in a circle: {circle}. Break it.", name)
        limit = limits.MAX_NAME_CHAIN
        if self.depth >= limit:
            cause = f"{self.depth + 1} names here each need the next, and the limit is {limit}."
            raise used_in.error(f"{cause} Merge some of them.", name)
        self.names.append(name)
        try:
            yield
        except RecursionError:
            # Python's own limit can come first. Only the outermost name has room to say so.
            if self.depth > 1:
                raise
            raise used_in.error("too many names here each need the next. Merge some of them.", name) from None
        finally:
            self.names.pop()
