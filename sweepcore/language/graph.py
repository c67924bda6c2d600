"""Expressions as a graph in which equal subexpressions are one object: the kinds of node, and their constructors.

A node has one *entry* for each position in its space. The nodes that combine different entries are in `couplings`.
"""

from __future__ import annotations

import enum
import math
import threading
import weakref
from collections.abc import Callable, Hashable, Iterable
from functools import cache, reduce
from typing import Any, Self, TypeAlias

import numpy as np

from sweepcore.base.dimensions import DIMENSIONS, Dimension
from sweepcore.language import operations as op
from sweepcore.language.operations import Array, Operation
from sweepcore.language.spaces import Dim, Space, covers, joined


class Depends(enum.Flag):
    """What a value can depend on: an axis of the sweep, t, a state, or a result that a kernel gives."""

    NOTHING = 0
    AXIS = enum.auto()
    TIME = enum.auto()
    STATE = enum.auto()
    RESULT = enum.auto()


class Scenario(enum.Enum):
    """Which run a result comes from: the point's own, its baseline's, or the one that a fit compares with the data."""

    POINT = enum.auto()
    BASELINE = enum.auto()
    FIT = enum.auto()


_NODES: weakref.WeakValueDictionary[Hashable, Node] = weakref.WeakValueDictionary()
_LOCK = threading.RLock()
# These take a fraction of the time of the flags' own operators, which planning would use thousands of times.
_both = cache(Depends.__or__)
_STATIC = (Depends.NOTHING, Depends.AXIS, Depends.RESULT, Depends.AXIS | Depends.RESULT)


def _as_key(field: object) -> object:
    """A float's text tells -0.0 from 0.0, and is equal for two NaNs. An array is known by its identity."""
    return repr(field) if isinstance(field, float) else id(field) if getattr(field, "ndim", 0) else field


def _operators(operation: Operation) -> tuple[Callable[[Node, Value], Node], Callable[[Node, Value], Node]]:
    """The method for a binary operator, and the one for its reflection, which swaps the operands."""
    return (lambda a, b: call(operation, a, b)), (lambda a, b: call(operation, b, a))


class Node:
    """An expression. Python's operators build larger ones, with `&`, `|` and `~` for and, or and not.

    Nodes are hash-consed: a class gives the same object for the same fields, which must be passed by position.

    Attributes:
        args: The nodes that this one is computed from.
        space: The patches and groups that the node has one entry for, or None for a scalar.
        depends: All that the node depends on, directly or through its arguments.
        sequences: The dimensions of the kernel results that the node reads, such as `time` for a series.
        known: The node's value if planning knows it to be one number for all points, and otherwise None.
        operation: The operation of an `Elementwise` node, and None for other kinds.
        fields: The arguments that the node's class was called with.
    """

    __array_ufunc__ = None  # Makes `np.float64 * node` call the node's operator.
    args: tuple[Node, ...] = ()
    space: Space | None = None
    depends: Depends = Depends.NOTHING
    sequences: tuple[Dimension, ...] = ()
    known: float | None = None
    operation: Operation | None = None
    fields: tuple[Any, ...]

    def __init_subclass__(cls) -> None:
        """Sets `__init__` aside, for `__new__` to call only on a new node. A metaclass would make `isinstance` slow."""
        if "__init__" in vars(cls):
            cls._initialise = vars(cls)["__init__"]  # type: ignore[method-assign]
            del cls.__init__

    def __new__(cls, *fields: Any) -> Self:
        key = fields if cls is Elementwise else (cls, *map(_as_key, fields))
        with _LOCK:
            if (node := _NODES.get(key)) is None:
                node = object.__new__(cls)
                node._initialise(*fields)
                node.fields, _NODES[key] = fields, node
        return node  # type: ignore[return-value]

    def _initialise(self, *fields: Any) -> None:
        """A subclass's `__init__`."""

    def _set_args(self, args: tuple[Node, ...], space: Space | None) -> None:
        self.args, self.space = args, space
        for arg in args:
            if arg.depends is not self.depends:
                self.depends = _both(self.depends, arg.depends)
            if arg.sequences:
                self.sequences = tuple(dim for dim in DIMENSIONS if dim in (*self.sequences, *arg.sequences))

    def with_args(self, args: Iterable[Node]) -> Node:
        """A node of this kind and operation, computed from other arguments."""
        args = tuple(args)
        return self if args == self.args else self._rebuilt(args)

    def _rebuilt(self, args: tuple[Node, ...]) -> Node:
        raise NotImplementedError

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self.fields

    def __bool__(self) -> bool:
        raise TypeError("an expression has no truth value until it is evaluated")

    def __neg__(self) -> Node:
        return call(op.NEGATE, self)

    def __abs__(self) -> Node:
        return call(op.ABS, self)

    def __invert__(self) -> Node:
        return call(op.NOT, self)

    __add__, __radd__ = _operators(op.ADD)
    __sub__, __rsub__ = _operators(op.SUBTRACT)
    __mul__, __rmul__ = _operators(op.MULTIPLY)
    __truediv__, __rtruediv__ = _operators(op.DIVIDE)
    __lt__, __gt__ = _operators(op.LESS)
    __le__, __ge__ = _operators(op.LESS_EQUAL)
    __and__, __rand__ = _operators(op.AND)
    __or__, __ror__ = _operators(op.OR)


Value: TypeAlias = Node | float


class Number(Node):
    """A number that is written into a kernel's code."""

    def __init__(self, value: float) -> None:
        self.value = self.known = value


class Literal(Node):
    """A finite number of the equations, which a kernel reads at this `index` in a list. Another value compiles nothing."""

    def __init__(self, index: int) -> None:
        self.index = index


class Constant(Node):
    """A fixed value from the sweep or the model. It is an input of the kernel, so a new value compiles nothing."""

    def __init__(self, name: str, value: float) -> None:
        self.name, self.known = name, value


class Column(Node):
    """A value that an axis of the sweep sets, and that therefore differs between points."""

    depends = Depends.AXIS

    def __init__(self, name: str) -> None:
        self.name = name


class Setting(Node):
    """A number that the method chooses after the plan is made, such as `dt`. Trying another compiles nothing."""

    def __init__(self, name: str) -> None:
        self.name = name


class FixedArray(Node):
    """Fixed numbers, one for each entry of a space."""

    def __init__(self, values: Array, space: Space) -> None:
        self.values, self.space = values, space


class FixedMatrix(Node):
    """A square matrix of fixed numbers along the dimension `rows`, held as a SciPy CSR array."""

    space: Space

    def __init__(self, csr: Any, rows: Dim) -> None:
        self.csr = csr
        self.space = Space((rows, rows.column))


class LookupTable(Node):
    """Numbers that all points share, and that a kernel reads by position. `backend.lookup` has their layout."""

    def __init__(self, values: Array) -> None:
        self.values = values


class Time(Node):
    """The time t. Its one instance is `T`."""

    depends = Depends.TIME


class State(Node):
    """A variable of the equations. `key` serves only to tell one state from another."""

    depends = Depends.STATE

    def __init__(self, key: Hashable, space: Space | None) -> None:
        self.space = space


class Result(Node):
    """A value that a kernel gives for each point. `index` numbers a scenario's results as outputs first mention them."""

    depends = Depends.RESULT

    def __init__(self, scenario: Scenario, index: int, space: Space | None, along: Dimension | None) -> None:
        self.scenario, self.index, self.space = scenario, index, space
        self.sequences = (along,) if along else ()


class Elementwise(Node):
    """An operation on each entry of its arguments, which are broadcast to one space. Make one with `call`."""

    operation: Operation

    def __init__(self, operation: Operation, args: tuple[Node, ...]) -> None:
        self.operation = operation
        self._set_args(args, space_of(*args))
        if operation.numpy and None not in (known := [arg.known for arg in args]):
            with np.errstate(all="ignore"):
                self.known = float(operation.evaluate(*np.array(known)[:, None])[0])

    def _rebuilt(self, args: tuple[Node, ...]) -> Node:
        return call(self.operation, *args)


class Broadcast(Node):
    """A value, repeated along further dimensions. Make one with `broadcast`."""

    def __init__(self, value: Node, space: Space | None) -> None:
        self._set_args((value,), space)

    def _rebuilt(self, args: tuple[Node, ...]) -> Node:
        return broadcast(args[0], self.space)


class Stack(Node):
    """A stack of expressions, one for each position `along` a dimension. None of them changes during a run."""

    def __init__(self, entries: tuple[Node, ...], along: Dim) -> None:
        self.along = along
        self._set_args(entries, joined(Space((along,)), space_of(*entries)))

    def _rebuilt(self, args: tuple[Node, ...]) -> Node:
        return Stack(args, self.along)


def number(value: Value) -> Node:
    """Wraps a Python number in a `Number`, and gives a node back unchanged."""
    return value if isinstance(value, Node) else Number(float(value))


def as_constant(node: Node, name: str) -> Node:
    """Turns a `Number` into a `Constant`, which is an input of the kernel. Gives any other node back unchanged."""
    return Constant(name, node.value) if isinstance(node, Number) else node


def fixed_array(values: Any, space: Space) -> Node:
    """A node that holds a copy of `values`, one for each entry of the space."""
    return FixedArray(np.array(values, float), space)


def entry_positions(space: Space | None) -> Node:
    """0, 1, 2 and so on, for the entries of a space."""
    return fixed_array(np.arange(space.size), space) if space else ZERO


ZERO, ONE, INF, NAN = map(number, (0, 1, math.inf, math.nan))
T = Time()


def call(operation: Operation, *values: Value) -> Node:
    """The node for an elementwise operation. Folds numbers, and applies exact identities such as x + 0 = x."""
    args = tuple([x if isinstance(x, Node) else Number(float(x)) for x in values])
    first, last = args[0], args[-1]
    adds, subtracts = operation is op.ADD, operation is op.SUBTRACT
    if isinstance(first, Number) and operation.numpy and all(isinstance(arg, Number) for arg in args):
        return number(Elementwise(operation, args).known or 0.0)  # -0.0 becomes ZERO too.
    if ((adds or subtracts) and last is ZERO) or (operation in (op.MULTIPLY, op.DIVIDE) and last is ONE):
        return first
    if (adds and first is ZERO) or (operation is op.MULTIPLY and first is ONE):
        return last
    if operation is op.NEGATE and first.operation is op.NEGATE:
        return first.args[0]
    if (adds or subtracts) and last.operation is op.NEGATE:
        return call(op.SUBTRACT if adds else op.ADD, first, last.args[0])
    if adds and first.operation is op.NEGATE:
        return call(op.SUBTRACT, last, first.args[0])
    return Elementwise(operation, args)


def is_fixed(node: Node) -> bool:
    """Whether a node has one value at all points and times."""
    return node.depends is Depends.NOTHING


def is_static(node: Node) -> bool:
    """Whether a node keeps one value throughout a run: neither t nor a state appears in it."""
    return node.depends in _STATIC


def is_autonomous(node: Node) -> bool:
    """Whether t itself is absent from a node. The node may still change with a state."""
    return Depends.TIME not in node.depends


def is_of_time_alone(node: Node) -> bool:
    """Whether t appears in a node, and no state does."""
    return Depends.TIME in node.depends and Depends.STATE not in node.depends


def space_of(*nodes: Node) -> Space | None:
    """The smallest space that covers the spaces of all the nodes."""
    spaces = [node.space for node in nodes if node.space]
    return joined(*spaces) if spaces else None


def where(condition: Value, yes: Value, no: Value) -> Node:
    """`yes` where the condition is not 0, and `no` elsewhere. The side that is not taken may be NaN."""
    return call(op.WHERE, condition, yes, no)


def equal(a: Value, b: Value) -> Node:
    return call(op.EQUAL, a, b)


def unequal(a: Value, b: Value) -> Node:
    return call(op.NOT_EQUAL, a, b)


def maximum(a: Value, b: Value) -> Node:
    """The greater of two values, or NaN if either is."""
    return call(op.MAXIMUM, a, b)


def minimum(a: Value, b: Value) -> Node:
    """The lesser of two values, or NaN if either is."""
    return call(op.MINIMUM, a, b)


def floor(x: Value) -> Node:
    return call(op.FLOOR, x)


def signum(x: Node) -> Node:
    """-1, 0 or 1, and NaN for NaN."""
    return where(x > 0, 1, where(x < 0, -1, x))


def ceil(x: Node) -> Node:
    return 0 - floor(-x)


def finite(x: Node) -> Node:
    """The condition that x is neither infinite nor NaN."""
    return abs(x) < INF


def fold(operation: Operation, values: Iterable[Value], empty: Value = 0) -> Node:
    """Combines values from left to right by a binary operation. Gives `empty` if there are none."""
    nodes = list(map(number, values))
    return reduce(lambda a, b: call(operation, a, b), nodes) if nodes else number(empty)


def broadcast(x: Value, space: Space | None) -> Node:
    """Broadcasts x: repeats it along whichever dimensions of the space it lacks."""
    node = number(x)
    if covers(node.space, space):
        return node
    return Broadcast(node.args[0] if isinstance(node, Broadcast) else node, joined(node.space, space))
