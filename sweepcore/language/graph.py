"""Expressions as a graph in which equal subexpressions are one object."""

from __future__ import annotations

import math
import threading
import weakref
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from sweepcore.language.functions import ELEMENTWISE, Array

# What a value can depend on, as bits of Node.needs.
AXIS, TIME, STATE, RESULT, SERIES = (1 << bit for bit in range(5))
MOVING = TIME | STATE
_NEEDS = {
    "axis": AXIS,
    "t": TIME,
    "state": STATE,
    "result": RESULT,
    "series_result": RESULT | SERIES,
}
ACROSS = ("sum", "largest", "apply")


class Space(NamedTuple):
    """What a value has one entry for, such as the patches. A kernel writes a tiny one out in full."""

    name: str
    size: int
    tiny: bool = False


@dataclass(frozen=True, eq=False)
class Data:
    """Fixed numbers, one for each entry of a space."""

    values: Array


@dataclass(frozen=True, eq=False)
class Matrix:
    """A fixed linear map between two spaces."""

    csr: Any
    rows: Space
    columns: Space

    @property
    def dense(self) -> bool:
        """Whether a dense product is the quicker one."""
        return self.rows.size >= 24 and bool(self.csr.nnz > 0.4 * self.rows.size * self.columns.size)


class Node:
    """An operation on other nodes. `known` is its value where that is one fixed number."""

    __slots__ = ("__weakref__", "args", "data", "known", "needs", "op", "space")
    __array_ufunc__ = None
    op: str
    args: tuple[Node, ...]
    data: Any
    space: Space | None
    needs: int
    known: float | None

    def __reduce__(self) -> tuple[Any, ...]:
        return intern, (self.op, self.args, self.data, self.space)

    def __bool__(self) -> bool:
        raise TypeError("an expression has no truth value until it is evaluated")

    def __add__(self, other: Value) -> Node:
        return call("add", self, other)

    def __radd__(self, other: Value) -> Node:
        return call("add", other, self)

    def __sub__(self, other: Value) -> Node:
        return call("sub", self, other)

    def __rsub__(self, other: Value) -> Node:
        return call("sub", other, self)

    def __mul__(self, other: Value) -> Node:
        return call("mul", self, other)

    def __rmul__(self, other: Value) -> Node:
        return call("mul", other, self)

    def __truediv__(self, other: Value) -> Node:
        return call("div", self, other)

    def __rtruediv__(self, other: Value) -> Node:
        return call("div", other, self)

    def __neg__(self) -> Node:
        return call("neg", self)

    def __abs__(self) -> Node:
        return call("abs", self)

    def __lt__(self, other: Value) -> Node:
        return call("lt", self, other)

    def __le__(self, other: Value) -> Node:
        return call("le", self, other)

    def __gt__(self, other: Value) -> Node:
        return call("lt", other, self)

    def __ge__(self, other: Value) -> Node:
        return call("le", other, self)

    def __and__(self, other: Value) -> Node:
        return call("and", self, other)

    def __or__(self, other: Value) -> Node:
        return call("or", self, other)

    def __invert__(self) -> Node:
        return call("not", self)


Value: TypeAlias = Node | float
_NODES: weakref.WeakValueDictionary[Hashable, Node] = weakref.WeakValueDictionary()
_LOCK = threading.RLock()


def intern(op: str, args: tuple[Node, ...] = (), data: Any = None, space: Space | None = None) -> Node:
    """The one node with these fields."""
    key = (op, tuple(map(id, args)), repr(data) if op == "number" else data, space)
    with _LOCK:
        if (node := _NODES.get(key)) is None:
            node = Node()
            node.op, node.args, node.data, node.space = op, args, data, space
            node.needs = reduce(int.__or__, (arg.needs for arg in args), _NEEDS.get(op, 0))
            node.known = data if op == "number" else data[1] if op == "fixed" else _folded(op, args)
            _NODES[key] = node
    return node


def _folded(op: str, args: tuple[Node, ...]) -> float | None:
    if op not in ELEMENTWISE or any(arg.known is None for arg in args):
        return None
    with np.errstate(all="ignore"):
        return float(ELEMENTWISE[op](*(np.array([arg.known]) for arg in args))[0])


def number(value: Value) -> Node:
    return value if isinstance(value, Node) else intern("number", data=float(value))


def fixed(name: str, value: float) -> Node:
    """A setting. Unlike a number it is an input of the kernel, so a new value compiles nothing."""
    return intern("fixed", data=(name, float(value)))


def as_setting(node: Node, name: str) -> Node:
    return fixed(name, node.data) if node.op == "number" else node


def data(values: Any, space: Space) -> Node:
    return intern("data", data=Data(np.asarray(values, float)), space=space)


ZERO, ONE, INF, NAN = map(number, (0, 1, math.inf, math.nan))
T = intern("t")


def call(op: str, *values: Value) -> Node:
    """An elementwise operation, with the identities that change no value applied."""
    args = tuple(map(number, values))
    first, last = args[0], args[-1]
    if op in ELEMENTWISE and all(arg.op == "number" for arg in args):
        return number(_folded(op, args) or 0.0)
    if (op in ("add", "sub") and last is ZERO) or (op in ("mul", "div") and last is ONE):
        return first
    if (op == "add" and first is ZERO) or (op == "mul" and first is ONE):
        return last
    if op == "neg" and first.op == "neg":
        return first.args[0]
    if op in ("add", "sub") and last.op == "neg":
        return call("sub" if op == "add" else "add", first, last.args[0])
    if op == "add" and first.op == "neg":
        return call("sub", last, first.args[0])
    return intern(op, args, space=space_of(*args))


def entries(space: Space | None) -> int:
    return space.size if space else 1


def is_static(node: Node) -> bool:
    """Whether it keeps one value throughout a run."""
    return not node.needs & MOVING


def is_timeless(node: Node) -> bool:
    """Whether t itself does not appear in it. It may still follow a state."""
    return not node.needs & TIME


def space_of(*nodes: Node) -> Space | None:
    return next((node.space for node in nodes if node.space), None)


def where(condition: Value, yes: Value, no: Value) -> Node:
    return call("where", condition, yes, no)


def equal(a: Value, b: Value) -> Node:
    return call("eq", a, b)


def maximum(a: Value, b: Value) -> Node:
    return call("max", a, b)


def minimum(a: Value, b: Value) -> Node:
    return call("min", a, b)


def ceil(x: Node) -> Node:
    return -call("floor", -x)


def finite(x: Node) -> Node:
    return abs(x) < INF


def fold(op: str, values: Iterable[Value], empty: Value) -> Node:
    nodes = list(map(number, values))
    return reduce(lambda a, b: call(op, a, b), nodes) if nodes else number(empty)


def spread(x: Value, space: Space | None) -> Node:
    """x for every entry of a space."""
    node = number(x)
    return node if space is None or node.space else intern("spread", (node,), space=space)


def total(x: Node) -> Node:
    return intern("sum", (x,)) if x.space else x


def largest(x: Node) -> Node:
    return intern("largest", (x,)) if x.space else x


def smallest(x: Node) -> Node:
    return -largest(-x)


def apply(matrix: Matrix, x: Value) -> Node:
    return intern("apply", (spread(x, matrix.columns),), matrix, matrix.rows)


def rebuild(node: Node, args: Iterable[Node]) -> Node:
    """The same operation on other arguments."""
    args = tuple(args)
    if all(new is old for new, old in zip(args, node.args, strict=True)):
        return node
    if node.op in ACROSS:
        args = (spread(args[0], node.args[0].space),)
    elif node.op == "spread":
        return spread(args[0], node.space)
    elif node.op != "stack" and node.data is None:
        return call(node.op, *args)
    return intern(node.op, args, node.data, node.space)


def walk(roots: Iterable[Node], leaf: Callable[[Node], object] | None = None) -> list[Node]:
    """Every node once, arguments first. It does not look inside a `leaf`, and does not recurse."""
    seen: set[Node] = set()
    order = []
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            if not (leaf and leaf(node)):
                stack.extend((arg, False) for arg in reversed(node.args))
    return order


def rewrite(
    roots: Iterable[Node],
    rule: Callable[[Node, list[Node]], Node],
    leaf: Callable[[Node], object] | None = None,
) -> dict[Node, Node]:
    """Maps each node to `rule(node, its rewritten arguments)`. A leaf keeps its own arguments."""
    new: dict[Node, Node] = {}
    for node in walk(roots, leaf):
        new[node] = rule(node, list(node.args) if leaf and leaf(node) else [new[a] for a in node.args])
    return new


def substitute(roots: Iterable[Node], values: Mapping[Node, Node]) -> list[Node]:
    roots = list(roots)
    new = rewrite(roots, lambda n, args: values[n] if n in values else rebuild(n, args), values.__contains__)
    return [new[root] for root in roots]


R = TypeVar("R")


def mapped(record: R, change: Callable[[Node], Any]) -> R:
    """A copy of nested tuples, named or plain, with each node changed."""
    result: Any = record
    if isinstance(record, Node):
        result = change(record)
    elif isinstance(record, tuple):
        items = [mapped(item, change) for item in record]
        result = type(record)(*items) if hasattr(record, "_fields") else tuple(items)
    return result  # type: ignore[no-any-return]


def nodes_in(record: object) -> list[Node]:
    found: list[Node] = []
    mapped(record, found.append)
    return found


def axes_of(roots: Iterable[Node]) -> set[str]:
    """The axis columns that these nodes read."""
    return {node.data for node in walk(roots) if node.op == "axis"}
