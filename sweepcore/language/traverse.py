"""Walking, analysing and rewriting graphs. Nothing here recurses along an expression, which may be thousands deep."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Generic, TypeAlias, TypeVar

from sweepcore.language.graph import Column, Node, State, is_fixed

R = TypeVar("R")
# Maps each node that a rewrite visited to its replacement.
Rewritten: TypeAlias = dict[Node, Node]
# What the model calls some of the nodes. Generated code uses these names, and nothing else depends on them.
Names: TypeAlias = dict[Node, str]


def walk(roots: Iterable[Node], leaf: Callable[[Node], object] | None = None) -> list[Node]:
    """Every node under the roots once, each after its arguments. Skips the arguments of nodes for which `leaf` holds."""
    seen: set[Node] = set()
    order = []
    # Each entry is a node, and those of its arguments that have yet to be visited.
    stack: list[tuple[Node | None, Iterator[Node]]] = [(None, iter(roots))]
    while stack:
        parent, arguments = stack[-1]
        for node in arguments:
            if node not in seen:
                seen.add(node)
                if node.args and not (leaf and leaf(node)):
                    stack.append((node, iter(node.args)))
                    break
                order.append(node)
        else:
            stack.pop()
            if parent is not None:
                order.append(parent)
    return order


class Analysis(Generic[R]):
    """Gives a node's property as `rule(node, its arguments' properties)`, and remembers those of all the parts.

    A node for which `leaf` holds is treated as if it had no arguments. The properties in `given` need no rule.
    """

    def __init__(
        self,
        rule: Callable[[Node, list[R]], R],
        leaf: Callable[[Node], bool] = lambda node: False,
        given: Mapping[Node, R] | None = None,
    ) -> None:
        self._rule, self._is_leaf = rule, leaf
        self._found = dict(given or {})

    def __call__(self, root: Node) -> R:
        found = self._found
        for node in walk([root], lambda node: node in found or self._is_leaf(node)):
            if node not in found:
                found[node] = self._rule(node, [] if self._is_leaf(node) else [found[x] for x in node.args])
        return found[root]


def rewrite(
    roots: Iterable[Node],
    rule: Callable[[Node, list[Node]], Node],
    leaf: Callable[[Node], object] | None = None,
) -> Rewritten:
    """Maps each node to `rule(node, its rewritten arguments)`. A leaf keeps its own arguments."""
    new: Rewritten = {}
    for node in walk(roots, leaf):
        args = node.args
        new[node] = rule(node, [*args] if not args or (leaf and leaf(node)) else [new[a] for a in args])
    return new


def substitute(roots: Iterable[Node], values: Mapping[Node, Node], names: Names | None = None) -> list[Node]:
    """The roots, with each key of `values` replaced by its value. Adds the rebuilt nodes' names to `names`, if given."""
    roots = list(roots)
    new = rewrite(roots, lambda n, args: values[n] if n in values else n.with_args(args), values.__contains__)
    if names is not None:
        inherit_names(names, new)
    return [new[root] for root in roots]


def inherit_names(names: Names, rewritten: Rewritten) -> Rewritten:
    """Gives each new node the name of the one that it replaces, unless it has its own. Returns `rewritten`."""
    for old, new in rewritten.items():
        if old in names and new.args:
            names.setdefault(new, names[old])
    return rewritten


def map_nodes(record: R, change: Callable[[Node], Any]) -> R:
    """A copy of nested tuples, named or plain, in which each node is replaced by `change(node)`."""
    result: Any = record
    if isinstance(record, tuple):
        items = [change(x) if isinstance(x, Node) else map_nodes(x, change) for x in record]
        result = tuple.__new__(type(record), items)
    elif isinstance(record, Node):
        result = change(record)
    return result  # type: ignore[no-any-return]


def nodes_in(record: object) -> list[Node]:
    """The nodes that stand in nested tuples, without their arguments."""
    found: list[Node] = []

    def collect(items: tuple[object, ...]) -> None:
        for item in items:
            if isinstance(item, tuple):
                collect(item)
            elif isinstance(item, Node):
                found.append(item)

    collect((record,))
    return found


def columns_of(roots: Iterable[Node]) -> set[str]:
    """The names of the axes' columns that the roots read."""
    return {node.name for node in walk(roots, is_fixed) if isinstance(node, Column)}


def states_in(*roots: Node) -> set[Node]:
    return {node for node in walk(roots) if isinstance(node, State)}


def reachable(first: Iterable[R], neighbours: Callable[[R], set[R]]) -> set[R]:
    """All that can be reached from `first` by any number of steps to `neighbours`, with `first` included."""
    found = list(first)
    seen = set(found)
    for member in found:
        fresh = neighbours(member) - seen
        seen |= fresh
        found += fresh
    return seen
