"""Walking, analysing and rewriting graphs. Nothing here recurses along an expression, which may be thousands deep."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Generic, TypeAlias, TypeVar

from sweepcore.language.graph import Column, Node, State

R = TypeVar("R")
# Maps each node that a rewrite visited to its replacement.
Rewritten: TypeAlias = dict[Node, Node]
# What the model calls some of the nodes. Generated code uses these names, and nothing else depends on them.
Names: TypeAlias = dict[Node, str]


def walk(roots: Iterable[Node], leaf: Callable[[Node], object] | None = None) -> list[Node]:
    """Every node under the roots once, each after its arguments. Skips the arguments of nodes for which `leaf` holds."""
    seen: set[Node] = set()
    order = []
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            if node.args and not (leaf and leaf(node)):
                stack.append((node, True))
                stack += [(arg, False) for arg in reversed(node.args) if arg not in seen]
            else:
                order.append(node)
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
        new[node] = rule(node, list(node.args) if leaf and leaf(node) else [new[a] for a in node.args])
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
    if isinstance(record, Node):
        result = change(record)
    elif isinstance(record, tuple):
        items = [map_nodes(item, change) for item in record]
        result = type(record)(*items) if hasattr(record, "_fields") else tuple(items)
    return result  # type: ignore[no-any-return]


def nodes_in(record: object) -> list[Node]:
    """The nodes that stand in nested tuples, without their arguments."""
    found, pending = [], [record]
    while pending:
        item = pending.pop()
        if isinstance(item, Node):
            found.append(item)
        elif isinstance(item, tuple):
            pending += item
    return found[::-1]


def columns_of(roots: Iterable[Node]) -> set[str]:
    """The names of the axes' columns that the roots read."""
    return {node.name for node in walk(roots) if isinstance(node, Column)}


def states_in(*roots: Node) -> set[Node]:
    return {node for node in walk(roots) if isinstance(node, State)}


def reachable(first: Iterable[Node], neighbours: Callable[[Node], set[Node]]) -> set[Node]:
    """The nodes that can be reached from `first` by any number of steps to `neighbours`, with `first` included."""
    found = list(first)
    seen = set(found)
    for member in found:
        fresh = neighbours(member) - seen
        seen |= fresh
        found += fresh
    return seen
