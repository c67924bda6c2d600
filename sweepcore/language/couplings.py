"""The nodes that read other entries than their own: sums, extremes, selections and products with fixed matrices."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweepcore.language import operations as op
from sweepcore.language.graph import Node, Value, fold, spread
from sweepcore.language.spaces import Coordinate, Dim, Selection, Space, dims_of, joined, without

# From these sizes on, a dense product can beat a sparse one. Between groups it also serves many patches at once.
_DENSE_PATCHES, _DENSE_GROUPS = 24, 4


@dataclass(frozen=True, eq=False)
class Matrix:
    """A fixed linear map from one dimension to another, held as a SciPy CSR array. No entry is negative."""

    csr: Any
    rows: Space
    columns: Space

    @property
    def dense(self) -> bool:
        """Whether a dense product is the quicker one."""
        least = _DENSE_GROUPS if self.rows.dims[0].order else _DENSE_PATCHES
        return self.rows.size >= least and bool(self.csr.nnz > 0.4 * self.rows.size * self.columns.size)


class Coupling(Node):
    """An operation that may read any entry of its one argument."""

    @property
    def source(self) -> Space:
        """The argument's space."""
        assert self.args[0].space
        return self.args[0].space

    def _rebuilt(self, args: tuple[Node, ...]) -> Node:
        kind: Callable[..., Node] = type(self)
        return kind(spread(args[0], self.source), *self.fields[1:])


class Aggregate(Coupling):
    """Combines the entries `along` one dimension, or all of them if that is None."""

    combination: op.Operation

    def __init__(self, x: Node, along: Dim | None) -> None:
        self.along = along
        self._computed_from((x,), without(x.space, along) if along else None)

    @property
    def extent(self) -> tuple[int, int]:
        """How many entries it combines into one, and how far apart they lie."""
        return (self.along.size, self.source.stride(self.along)) if self.along else (self.source.size, 1)


class Sum(Aggregate):
    """The sum of entries. Make one with `total`."""

    combination = op.ADD


class Largest(Aggregate):
    """The greatest of some entries. Make one with `largest`."""

    combination = op.MAXIMUM


class Gather(Coupling):
    """Each entry is one of its argument's."""

    def __init__(self, x: Node, selection: Selection) -> None:
        self.selection = selection
        self._computed_from((x,), selection.target)


class MatrixProduct(Coupling):
    """A fixed matrix times the entries, for each position along any other dimensions. Make one with `apply`."""

    def __init__(self, x: Node, matrix: Matrix) -> None:
        self.matrix = matrix
        self._computed_from((x,), joined(without(x.space, *matrix.columns.dims), matrix.rows))

    @property
    def stride(self) -> int:
        """How far apart the entries lie that one row of the matrix reads."""
        return self.source.stride(*self.matrix.columns.dims)


def _aggregate(kind: type[Aggregate], x: Node, along: Dim | None) -> Node:
    if not x.space or (along and along not in x.space.dims):
        return x
    return kind(x, along if len(x.space.dims) > 1 else None)


def total(x: Node, along: Dim | None = None) -> Node:
    """The sum of x's entries, or of those along one dimension. It is x if there are none."""
    return _aggregate(Sum, x, along)


def summed_to(x: Node, space: Space | None) -> Node:
    """The sum of x along whichever of its dimensions a space lacks."""
    if not space:
        return total(x)
    for dim in dims_of(without(x.space, *space.dims)):
        x = total(x, dim)
    return x


def largest(x: Node, along: Dim | None = None) -> Node:
    """The greatest of x's entries, or of those along one dimension. It is x if there are none."""
    return _aggregate(Largest, x, along)


def smallest(x: Node, along: Dim | None = None) -> Node:
    """The least of x's entries, or of those along one dimension. It is x if there are none."""
    return -largest(-x, along)


def combined(operation: op.Operation, aggregate: Callable[[Node], Node], values: Iterable[Node]) -> Node:
    """One value from many. Those of one space are folded entry by entry, and unlike spaces are never crossed."""
    by_space: dict[Space | None, list[Node]] = {}
    for value in values:
        by_space.setdefault(value.space, []).append(value)
    return fold(operation, (aggregate(fold(operation, alike)) for alike in by_space.values()))


def anywhere(conditions: Iterable[Node]) -> Node:
    """Whether any of these holds in any entry."""
    return combined(op.OR, largest, conditions)


def grand_total(values: Iterable[Node]) -> Node:
    """The sum of every entry of all of these."""
    return combined(op.ADD, total, values)


def apply(matrix: Matrix, x: Value) -> Node:
    """The matrix times x."""
    return MatrixProduct(spread(x, matrix.columns), matrix)


def selected(x: Node, target: Space | None, changed: dict[Dim, Coordinate] | None = None) -> Node:
    """x's entries in another space. Each of its dimensions follows itself, unless it is `changed`."""
    return Gather(x, Selection.of(x.space, target, changed)) if x.space else spread(x, target)


def picked(x: Node, dim: Dim, position: int) -> Node:
    """x at one position along a dimension."""
    if not x.space or dim not in x.space.dims:
        return x
    return selected(x, without(x.space, dim), {dim: Coordinate(None, position)})


def as_matrix(node: Gather | Aggregate | MatrixProduct) -> Any:
    """The SciPy CSR array that a coupling applies to all of its argument's entries. An extreme gets that of a sum."""
    from scipy import sparse

    if isinstance(node, Gather):
        return sparse.eye_array(node.source.size, format="csr")[node.selection.positions()]
    core, stride = (
        (node.matrix.csr, node.stride)
        if isinstance(node, MatrixProduct)
        else (np.ones((1, node.extent[0])), node.extent[1])
    )
    blocks = node.source.size // (core.shape[1] * stride)
    return sparse.kron(
        sparse.eye_array(blocks), sparse.kron(sparse.coo_array(core), sparse.eye_array(stride), "coo"), "csr"
    )
