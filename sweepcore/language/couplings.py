"""The nodes that combine different entries: sums, extremes, selections and products with fixed matrices."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweepcore.language import operations as op
from sweepcore.language.graph import Node, Value, broadcast, fold
from sweepcore.language.operations import Array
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
        least = _DENSE_PATCHES if self.rows.dims[0].order == 0 else _DENSE_GROUPS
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
        return kind(broadcast(args[0], self.source), *self.fields[1:])


class Aggregate(Coupling):
    """Combines the entries `along` one dimension, or all of them if that is None."""

    combination: op.Operation

    def __init__(self, x: Node, along: Dim | None) -> None:
        self.along = along
        self._set_args((x,), without(x.space, along) if along else None)

    @property
    def extent(self) -> tuple[int, int]:
        """The count and the stride of the argument's entries that are combined into one."""
        return (self.along.size, self.source.stride(self.along)) if self.along else (self.source.size, 1)


class Sum(Aggregate):
    """The sum of entries. Make one with `total`."""

    combination = op.ADD


class Largest(Aggregate):
    """The greatest of some entries. Make one with `largest`."""

    combination = op.MAXIMUM


class Gather(Coupling):
    """Copies entries of its argument, as a `Selection` says. Make one with `selected` or `picked`."""

    def __init__(self, x: Node, selection: Selection) -> None:
        self.selection = selection
        self._set_args((x,), selection.target)


class MatrixProduct(Coupling):
    """A fixed matrix times the entries, for each position along any other dimensions. Make one with `matrix_product`."""

    def __init__(self, x: Node, matrix: Matrix) -> None:
        self.matrix = matrix
        self._set_args((x,), joined(without(x.space, *matrix.columns.dims), matrix.rows))

    @property
    def stride(self) -> int:
        """How far apart the entries lie that one row of the matrix reads."""
        return self.source.stride(*self.matrix.columns.dims)


class MatrixFunction(Coupling):
    """A function of a whole matrix that is not linear in it. Its derivative counts as 0."""

    def compute(self, values: Array) -> Array:
        """Its values from its argument's, both as (entries, sequence, *points)."""
        raise NotImplementedError


def _aggregate(kind: type[Aggregate], x: Node, along: Dim | None) -> Node:
    if not x.space or (along and along not in x.space.dims):
        return x
    return kind(x, along if len(x.space.dims) > 1 else None)


def total(x: Node, along: Dim | None = None) -> Node:
    """The sum of x's entries, or of those `along` one dimension. Gives x itself if there is nothing to sum."""
    return _aggregate(Sum, x, along)


def summed_to(x: Node, space: Space | None) -> Node:
    """The sum of x along whichever of its dimensions a space lacks."""
    if not space:
        return total(x)
    for dim in dims_of(without(x.space, *space.dims)):
        x = total(x, dim)
    return x


def largest(x: Node, along: Dim | None = None) -> Node:
    """The greatest of x's entries, or of those `along` one dimension. See `total`."""
    return _aggregate(Largest, x, along)


def smallest(x: Node, along: Dim | None = None) -> Node:
    """The least of x's entries, or of those `along` one dimension. See `total`."""
    return -largest(-x, along)


def aggregate_all(operation: op.Operation, aggregate: Callable[[Node], Node], values: Iterable[Node]) -> Node:
    """Reduces all the values' entries to a scalar. Values of one space are folded first, and no two spaces are crossed."""
    by_space: dict[Space | None, list[Node]] = {}
    for value in values:
        by_space.setdefault(value.space, []).append(value)
    return fold(operation, (aggregate(fold(operation, alike)) for alike in by_space.values()))


def anywhere(conditions: Iterable[Node]) -> Node:
    """The condition that any of the conditions holds in any entry."""
    return aggregate_all(op.OR, largest, conditions)


def grand_total(values: Iterable[Node]) -> Node:
    """The sum of every entry of all the values."""
    return aggregate_all(op.ADD, total, values)


def matrix_product(matrix: Matrix, x: Value) -> Node:
    """The matrix times x."""
    return MatrixProduct(broadcast(x, matrix.columns), matrix)


def selected(x: Node, target: Space | None, changed: dict[Dim, Coordinate] | None = None) -> Node:
    """Gathers x's entries into the `target` space. A dimension keeps its position, unless `changed` gives another."""
    return Gather(x, Selection.of(x.space, target, changed)) if x.space else broadcast(x, target)


def picked(x: Node, dim: Dim, position: int) -> Node:
    """x at one position along a dimension."""
    if not x.space or dim not in x.space.dims:
        return x
    return selected(x, without(x.space, dim), {dim: Coordinate(None, position)})


def as_matrix(node: Gather | Aggregate | MatrixProduct) -> Any:
    """A coupling as a SciPy CSR array, (node's entries, argument's entries). An extreme gets the matrix of a sum.

    A matrix M that acts along one dimension becomes I ⊗ M ⊗ I, with identities for the dimensions before and after.
    """
    from scipy import sparse

    if isinstance(node, Gather):
        return sparse.eye_array(node.source.size, format="csr")[node.selection.positions()]
    if isinstance(node, MatrixProduct):
        matrix, stride = node.matrix.csr, node.stride
    else:
        count, stride = node.extent
        matrix = np.ones((1, count))
    before = sparse.eye_array(node.source.size // (matrix.shape[1] * stride))
    return sparse.kron(before, sparse.kron(sparse.coo_array(matrix), sparse.eye_array(stride), "coo"), "csr")
